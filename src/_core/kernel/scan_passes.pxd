# The passes of a scan's shortcuts. Their rows have the basis as a packed design, the eta of a fit without a
# candidate as the offset, and no trials. Every vector is of doubles, padded, and harmless where the weight
# is 0.
from libc.stdint cimport int64_t


# The sums of a thin pass, each over the basis's columns and then the residual.
cdef enum:
    THIN_SCORE
    THIN_CROSS  # of the information with the residual
    THIN_SLOPE  # the derivative of the residual's information
    THIN_SUMS

cdef struct ThinPass:
    # O(p) a row. The residual is the candidate less its regression on the basis.
    const Candidate* candidate
    const double* eta  # in place of the rows' offset
    const double* coef  # the basis's, and then the candidate's
    const double* negated_regression
    const double* eta_variances  # if not null, the score has Jeffreys' term for these, held fixed
    bint has_candidate  # if not, its carriers are left out
    double* sums  # a row for each
    double deviance, residual_reach
    bint out_of_range

cdef struct ScanKernel:
    # `is_binary` says that every response and every weight is 0 or 1.
    int (*sweep_thin)(const Model* model, const Data* rows, bint is_binary, int count, ThinPass** passes,
                      Scratch* scratch) noexcept nogil
    int (*sum_derivatives)(const Model* model, const Data* rows, const double* eta_variances,
                           double* third, double* contracted_fourth, Scratch* scratch) noexcept nogil
    # Every row's eta at the coefficients; and the candidate's values become its residual.
    void (*shift_and_regress)(const Data* rows, const double* coef, const double* negated_regression,
                              double* eta, double* values) noexcept nogil
    void (*combine)(int64_t size, int64_t count, const double** vectors, const double* coef,
                    double* out) noexcept nogil
    void (*add_dots)(int64_t size, int64_t count, const double** vectors, const double* other,
                     double* out) noexcept nogil


cdef inline int64_t squares_before(int64_t count) noexcept nogil:
    """The values in square matrices of 1, 2, ... `count` rows."""
    return count * (count + 1) * (2 * count + 1) // 6
