# What a pass over the rows is asked, and what it answers.
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memset

from glmcore._core.base cimport PreciseGram


cdef enum:
    # A sample of the rows is made of runs this long.
    RUN = 16
    MOST_DIRECTIONS = 16

# A direction is scaled so that no row can move by more than 1 along it; a smaller move than this is a tie.
cdef extern from *:
    const double TIE "1e-11"

# The task.
cdef enum:
    SURVEY  # check the row vectors, total them, and choose each column's centre and scale
    MEASURE  # nothing beyond `measure`
    LIKELIHOOD  # deviance, score and information
    PRECISE  # a linear model's deviance and score in extended precision
    JEFFREYS  # the score of Jeffreys' penalty
    PIVOTAL_ROW  # as the score, the pull of the row whose promise is the highest below `target`
    THETA  # derivatives in the negative binomial's spread, 1 / theta
    ADJUSTED_THETA  # the same with Cox and Reid's adjustment
    SATURATED  # the saturated log-likelihood
    FEASIBLE_START  # least squares that draws the linear predictor toward `target`
    LINEAR_START  # least squares of the responses themselves
    UNWEIGHTED  # unit weights; with coefficients v, also |Xv|^2 and X'Xv
    PRIOR_WEIGHTED  # the same under the prior weights
    SEPARATION  # judge the coefficients as a separating direction, and gather the rows that it leaves
    MOMENTS  # of each column, under the prior weights: see `Moments`
    PRODUCT  # as the score, X'WX times the coefficients, with the weights W of those in `anchor`

# What to gather.
cdef enum:
    SCORE_ONLY
    GRAM  # X'WX too
    TRIANGLE  # the R of a QR of W^(1/2) X too

# The quality of a pass.
cdef enum:
    EXACT  # all the rows, centred and scaled. Only such a pass may end a fit.
    ROUGH  # all the rows, but only to steer: digits may be lost, and the information is rounded or left out
    SAMPLE  # one run of rows in every `stride`

# Where a pass takes the rows' means from, if not from the coefficients.
cdef enum:
    RESPONSES = 1
    ANCHOR = 2  # X times the request's `anchor`

# The columns that a pass is about. A penalized fit may have too many for the whole of X'WX, so it chooses
# some, and the matrix is of those alone. Every vector still has a place for each column.
cdef enum:
    EVERY_COLUMN
    CHOSEN_ONLY  # the others' coefficients are 0, and their score need not be summed
    CHOSEN_WITH_SCORES  # the others' coefficients are 0
    CHOSEN_WITH_OTHERS  # they may be anything, and the matrix is followed by the `OtherSums`

cdef struct Selection:
    int64_t scope
    int64_t count
    # A run of the other columns of which no row has more than one, as with a factor's levels.
    int64_t first_level, levels
    int64_t* chosen  # in ascending order, with the intercept

cdef struct Request:
    int task
    int gather
    int quality
    bint observed  # the observed information, in place of the expected
    int from_data  # 0, or else evaluate at those means, and aim the coefficients there
    bint measure  # also check X, and take its reach and checksum
    bint centred  # SURVEY: choose centres and scales, or leave the columns as they are
    bint keep_origin  # SURVEY: scale but do not centre
    bint reframed  # the scales are no longer those that the survey chose
    bint precise_gram  # TRIANGLE: find it from X'WX in twice the precision, and not by QR
    bint may_read_raw  # a pass for the score alone may skip centring, and read the rows without weight
    bint clips_observed  # no row's observed information is to be negative
    # A request's bytes serve as a key, so the fields above must leave no gap before these.
    int64_t single_precision  # GRAM, if the source `rounds_gram`: seven digits will do
    int64_t stride  # 1 unless this is a sample
    int64_t width
    int64_t direction_count
    double parameter
    double dispersion
    double typical  # the mean of |y|
    double barrier, barrier_curvature  # the weight of -log(distance to an edge) in score and information
    double target  # FEASIBLE_START: the eta wanted. SEPARATION: how far out a separated row should lie
    double margin  # FEASIBLE_START: if positive, draw only the rows this near an edge, and only just inside
    Selection selection
    double* centre
    double* scale
    double* coef
    double* anchor  # SEPARATION: the current coefficients. With means from ANCHOR: a linear model's
    double* directions  # rows that these separate are left out
    double* root  # if `reads_root`, the inverse of the information's factor

cdef struct Summary:
    int64_t width
    int64_t rows  # with positive weight
    int64_t thin_rows  # SURVEY: those of them that are in a thin design
    int64_t repeats  # SURVEY: their copies beyond the first of each
    int64_t fault, fault_row
    int64_t lifted  # rows whose observed information was raised to make it positive
    int64_t strict, violated  # SEPARATION: rows on the right side of the direction, and on the wrong side
    int64_t pivotal, clearly_pivotal  # JEFFREYS: rows that could give the objective another minimum
    uint64_t checksum
    bint out_of_range
    bint measured
    bint in_place, fused  # some tile was read without a copy; some went through the logistic loop
    double deviance, pearson, barrier, information
    double weight, response, magnitude, offset, exposure  # SURVEY: sums of w, w y, w |y|, w o, w exp(o)
    double loglik
    double spread_slope, spread_curvature  # for theta: sums of the tile's
    double moment, positive_weight, least_mean, largest_mean  # and these too at the Poisson limit
    double low, high  # of eta; of the offset in a SURVEY
    double push  # SEPARATION: how far along the direction every separated row reaches its limit
    double promise  # PIVOTAL_ROW: how far the objective might fall
    double* score
    double* score_low  # PRECISE: the rounding error of `score`. A precise X'WX: that of its last row
    double* jeffreys_score  # ADJUSTED_THETA
    double* reach  # each column's largest magnitude
    double* centre
    double* scale
    # Row-major and lower, with rows width + 1 long: X'WX, or R' with the working response as last row.
    double* matrix

cdef struct OtherSums:
    double* cross  # one more row of the matrix for each level: its part of X'WX in the chosen columns
    double* diagonal  # of X'WX, for every column that is not chosen

cdef struct Moments:
    # In place of the matrix. They are sums over the entries that the design stores.
    double* sums
    double* squares
    double* weights
    double* counts
    double* neighbours  # the last earlier column with which each shares a row, or 0

cdef enum:
    MOMENT_VECTORS = 5


cdef inline bint is_partial(const Request* request) noexcept nogil:
    return request.selection.scope != EVERY_COLUMN


cdef inline int64_t matrix_width(const Request* request) noexcept nogil:
    return request.selection.count if is_partial(request) else request.width


cdef inline int64_t others_size(const Request* request) noexcept nogil:
    cdef const Selection* selection = &request.selection
    if selection.scope != CHOSEN_WITH_OTHERS:
        return 0
    return selection.levels * (selection.count + 1) + request.width


cdef inline int64_t matrix_size(const Request* request) noexcept nogil:
    """The doubles that the answer has from `matrix` on."""
    cdef int64_t lead = matrix_width(request) + 1
    if request.task == MOMENTS:
        return MOMENT_VECTORS * request.width
    return 0 if request.gather == SCORE_ONLY else lead * lead + others_size(request)


cdef inline OtherSums other_sums(const Summary* summary, const Request* request) noexcept nogil:
    cdef int64_t lead = request.selection.count + 1
    return OtherSums(summary.matrix + lead * lead, summary.matrix + (lead + request.selection.levels) * lead)


cdef inline Moments moments_of(const Summary* summary) noexcept nogil:
    cdef double* first = summary.matrix
    cdef int64_t width = summary.width
    return Moments(first, first + width, first + 2 * width, first + 3 * width, first + 4 * width)


cdef inline bint reads_root(const Request* request) noexcept nogil:
    """Whether the task is about the determinant of the information."""
    return request.task in (JEFFREYS, PIVOTAL_ROW, ADJUSTED_THETA)


cdef inline bint has_precise_gram(const Request* request) noexcept nogil:
    return request.gather == TRIANGLE and request.precise_gram


cdef inline PreciseGram precise_gram(const Summary* summary, int64_t width) noexcept nogil:
    """What a matrix of this width holds until the whole pass is over, when it becomes the triangle."""
    return PreciseGram(width + 1, summary.matrix, summary.score_low)


cdef inline Request plain_request(int task, int64_t width) noexcept nogil:
    """An exact pass that gathers no matrix."""
    cdef Request request
    memset(&request, 0, sizeof(Request))
    request.task = task
    request.stride = 1
    request.width = width
    return request
