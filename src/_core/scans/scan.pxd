# One response's scan.
cdef enum:
    WALD
    LIKELIHOOD_RATIO
    SCORE

cdef struct NullFit:
    # The fit without a candidate.
    bint is_start  # each fit may start from it
    double deviance  # NaN unless it can serve every ratio test
    double* coef  # with 0 for the candidate
    double* root
    double* score  # this and the next are each row's, weighted
    double* fisher
    double information  # their total; 0 if they are not known

cdef struct Scan:
    # Shared covariates, of full rank, with one candidate column at a time.
    Batch batch
    Data origin
    const char* candidates
    int kind
    int64_t candidate_stride, value_stride
    double missing
    const double* theta  # may be null
    const double* priors  # a mean and a variance for each candidate, or null
    int test
    # The scan's own.
    int64_t width, spacing
    double* covariates  # packed
    Summary* summary  # of their packing
    bint covariates_are_finite
    double* weights  # with 0 for every row that is left out of all the fits
    double* trials
    double* held  # the candidate's coefficient, at 0
    NullFit null

cdef void plan_scan(Scan* scan) noexcept nogil
cdef void take_scan(Arena* arena, Scan* scan) noexcept nogil
cdef int begin_scan(Scan* scan) noexcept nogil
