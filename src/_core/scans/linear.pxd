# A linear model's scan, for several responses with one set of weights.
from glmcore._core.base cimport Interrupt
from glmcore._core.batches cimport Outcome
from glmcore._core.model cimport Model
from glmcore._core.solver cimport Policy


cdef struct LinearResponse:
    bint is_usable
    double squares  # of its residuals on the covariates
    double terms  # a bound on the sizes of what was taken from it to leave those

cdef struct LinearScan:
    # The caller sets these, and the candidates' `missing`.
    const Model* model
    const Policy* policy
    Interrupt* interrupt
    int threads, test
    Data origin  # dense covariates of full rank, with the first response
    int64_t response_count, y_stride, offset_stride
    # And these for each block, with the candidates' `values`.
    Candidates candidates
    bint wants_fits
    double* mean
    double* lowest
    double* coef  # these five have a row for each candidate, and a column for each response
    double* se
    unsigned char* flags
    Outcome* outcomes
    unsigned char* left  # to the general loop
    # The scan's own.
    bint is_usable
    double* weights
    double weight, heaviest  # their sum, and the largest
    double* covariates  # as given, in columns that are spaced as the basis's are
    Summary* packing
    Basis basis  # whose extra columns are the residuals
    LinearResponse* responses
    double* projections  # the responses' coefficients on the basis, and room for as many more
    void** workers
    int64_t share, done

cdef void take_linear_scan(Arena* arena, LinearScan* scan) noexcept nogil
# These two return 0 or ABORTED. The first is called once, and the second for each block.
cdef int begin_linear_scan(LinearScan* scan) noexcept nogil
cdef int run_linear_scan(LinearScan* scan) noexcept nogil
