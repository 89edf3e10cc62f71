# One response's scan. It is prepared once, and then run on any number of blocks of candidates.
cdef enum:
    WALD
    LIKELIHOOD_RATIO
    SCORE
    SADDLEPOINT

cdef struct NullFit:
    # The fit without a candidate.
    int64_t width  # of the covariates, with the intercept
    Outcome outcome
    bint is_start  # each fit may start from it
    bint can_test  # its root is exact at its coefficients, so a score test needs no fit of its own
    double deviance  # NaN unless it converged without a penalty
    double* coef  # with 0 for the columns that a candidate adds
    double* root
    double* eta  # each row's, with its offset
    double* score  # this and the next are each row's, weighted
    double* fisher
    double information  # their total; 0 if these three are not known, or the fit is Firth's

cdef struct Partner:
    # What each candidate is multiplied by, in a scan of interactions.
    Vector given  # null in any other scan
    double centre
    double* values  # less the centre, and 0 in the rows of no weight
    bint is_covariate

cdef struct Scan:
    # Shared covariates, of full rank, with one candidate at a time.
    Batch batch  # its outputs are indexed by place in the run
    # The caller sets these once, with the candidates' `missing` and the partner's `given`.
    Data origin
    int test
    int threads
    const double* known_null  # the raw coefficients of the fit without a penalty or a candidate; may be null
    # And these for each run, with the candidates' `values`.
    Candidates candidates
    const int64_t* chosen  # the candidates to do; null for all
    const double* theta  # for each candidate, or null
    const double* priors  # a mean and a variance for each candidate, or null
    bint wants_fits  # else the score test alone, and its one step
    double* mean
    double* lowest
    double* log_p  # of the saddlepoint test
    # The scan's own.
    int64_t width, spacing
    double* covariates  # packed
    Summary* summary  # of their packing
    bint covariates_are_finite
    double* weights  # with 0 for every row that is left out of all the fits
    double* trials
    double* held  # the reported coefficient, at 0
    Partner partner
    NullFit null
    NullFit unpenalized  # only if that is Firth's and there are score tests
    NullFit fallback  # Firth's, for the shortcuts of candidates that separate
    Shortcuts shortcuts


cdef inline int64_t candidate_at(const Scan* scan, int64_t place) noexcept nogil:
    return place if scan.chosen == NULL else scan.chosen[place]


cdef inline bint tests_score(const Scan* scan) noexcept nogil:
    return scan.test == SCORE or scan.test == SADDLEPOINT


cdef inline bint has_partner(const Scan* scan) noexcept nogil:
    return scan.partner.given.data != NULL


# In this order. The last comes before each run of the batch.
cdef void plan_scan(Scan* scan) noexcept nogil
cdef void take_scan(Arena* arena, Scan* scan) noexcept nogil
cdef int begin_scan(Scan* scan) noexcept nogil
cdef void plan_run(Scan* scan) noexcept nogil

cdef int64_t count_finished(const Scan* scan, int way) noexcept nogil
