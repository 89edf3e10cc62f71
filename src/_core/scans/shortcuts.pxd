# The shortcuts of logistic and Poisson scans: see shortcuts.pxi. Coefficients are those of the basis, as a
# shift from a reference, and then the candidate's, which is called its effect.
from libc.stdint cimport int64_t


cdef struct Expansion:
    # The likelihood of the bulk of the rows as a cubic in the shift: see expansion.pxi.
    int state  # it is made when it is first needed
    double* weights  # with 0 for the outliers
    int64_t* outliers
    int64_t outlier_count
    double largest_variance  # of eta, in the bulk
    # With q a row's variance and w its information, this bounds the eigenvalues of the bulk's sum of w q z z.
    # It can stand for the largest variance inside a sum over the rows, and is usually half as large.
    double summed_variance
    double outlier_variance  # the root of their sum of w q^2
    Summary* bulk  # at the reference
    double* squares  # the third derivatives, as the kernel sums them
    double* third  # the same as a packed lower triangle for each coefficient
    const double** slices  # where each of those begins
    double* contracted_fourth

cdef struct Reference:
    # A fit without a candidate, from which the others are a short way.
    bint is_usable, is_penalized
    const double* coef  # of the packed covariates
    const double* eta
    double* eta_variances
    double largest_variance
    Data rows  # as the kernel's scan passes take them
    Summary* whole
    Triangle factor  # of the information, which sets the length of a shift
    double* root
    double* inverse
    double stretch, inverse_stretch  # at least the largest eigenvalues of the information and its inverse
    double* drift  # the shift that makes up for noise of unit variance in every eta
    Expansion expansion

# Why a shortcut finished a candidate, for the tests.
cdef enum:
    BY_SCORE
    BY_CARRIERS
    BY_THIN_PASSES
    BY_FULL_PASSES
    WAYS

cdef struct Shortcuts:
    bint are_taken, have_expansion
    Basis basis  # whose extra column is the working residual
    double* y  # as proportions
    double* weights  # times the trials
    bint is_binary  # all of both are 0 or 1
    unsigned char* kinds  # every coefficient's is FREE
    double dispersion
    Reference plain, penalized
    const Reference* first  # the one that the basis is made for
