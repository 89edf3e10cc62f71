# What a caller asks of a fit, and what it gets back.
from libc.stdint cimport int64_t, uint64_t


cdef enum:
    AUTO
    QR
    CHOLESKY

cdef enum:
    NO_FIRTH
    FIRTH
    FIRTH_FALLBACK

cdef enum:
    DEFAULT_DISPERSION = 0
    PEARSON = -1
    MEAN_DEVIANCE = -2

ctypedef int (*Monitor)(void* context, int64_t iteration, double deviance, const double* coef,
                        int64_t rank) noexcept nogil

cdef struct Rules

cdef struct Penalty:
    # The elastic net's, on the mean half deviance. There is none if alpha is 0.
    double alpha, l1_ratio
    const double* weights  # one for each column but the intercept, or null for all 1
    bint standardize

cdef struct Policy:
    # Zero means the default throughout.
    const Rules* rules
    int method
    int firth
    bint min_norm
    double dispersion  # a positive value, or one of the rules above
    double tolerance, rank_tolerance
    int64_t most_iterations
    const double* start  # coefficients
    bint start_is_close  # use it without trying the default
    bint start_from_means
    bint framed  # the columns are already centred and scaled
    const double* held  # a value for each coefficient to hold fixed, NaN for the others
    Monitor monitor  # NAG's rules call it after each iteration
    void* monitor_context
    Penalty penalty

# A coefficient's flags. Users' pickles hold these numbers.
cdef enum:
    ALIASED = 1
    INFINITE = 2

cdef struct PassCounts:
    # Since the fit was opened. The first three are the passes over the likelihood, by their quality.
    int64_t exact, rough, sample
    int64_t other  # the survey, and those for the rank, separation and so on
    int64_t in_place, fused  # of all these, how many took each of the kernel's shortcuts

cdef struct Result:
    int status
    int64_t fault, fault_row
    int64_t rows, rank, nullity, iterations
    bint has_estimates, used_qr, used_firth, rank_changed, dispersion_estimated
    uint64_t checksum
    double deviance, pearson, dispersion, parameter
    double weight  # in all
    double objective  # the deviance with any penalty, which for Firth's is -log det(information)
    double next_step  # a bound on how far one more step would have moved any linear predictor
    PassCounts passes
    # The caller's memory. All but `coef`, `se` and `flags` may be null, and a penalized fit has no squares.
    double* coef
    double* se
    unsigned char* flags
    double* cov
    double* root  # square; the unscaled covariance is root' root
    double* null  # `most_aliased` rows, of which the first `nullity` span the design's null space
    double* history  # the deviance after each iteration; only `fit_model` fills it
    int64_t history_size

cdef struct HeldScore:
    # A held column's, given the others and before the dispersion; NaN if it has no information of its own.
    double score, information
    # These are in the solver's frame, and last until its next solve.
    int64_t width
    const double* coef
    const double* residual_coef  # give the column less its weighted regression on the others
    const double* directions  # that separate the rows which are left out
    int64_t direction_count
