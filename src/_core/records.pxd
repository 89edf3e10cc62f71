# The plain records that the core's modules pass to one another.
from libc.stdint cimport int64_t, uint64_t


cdef extern from "simd/kinds.h":
    enum:
        KIND_FLOAT64
        KIND_FLOAT32
        KIND_INT8
        KIND_UINT8
        KIND_INT16
        KIND_INT32
        KIND_INT64

cdef extern from "redzones.h" nogil:
    enum:
        RED_ZONE
    void poison_workspace(char* base, size_t size)
    void open_piece(char* piece, size_t size)
    void check_red_zones(char* base, size_t size)

cdef enum:
    TILE = 256
    # A cache line more than a tile, so that neighbouring columns fall in different cache sets.
    SPACING = 264
    # A sample of the rows is made of runs this long.
    RUN = 16
    MOST_DIRECTIONS = 16

# How a fit or one of its parts ended. Parts return CONVERGED, which is 0, for "carry on".
cdef enum:
    CONVERGED
    SEPARATED
    BOUNDARY
    NOT_CONVERGED
    INVALID  # a row breaks a rule: see the fault
    NO_DATA
    NO_START  # no coefficients were found that keep every mean in range
    INACCURATE  # Cholesky was demanded and would lose digits
    SVD_FAILED
    ABORTED  # by Ctrl-C, a callback or the source
    AGAIN  # between parts only: something changed, so optimize once more

cdef enum:
    NO_FAULT
    FAULT_WEIGHT
    FAULT_TRIALS
    FAULT_RESPONSE
    FAULT_OFFSET
    FAULT_DESIGN
    FAULT_INDEX  # a sparse matrix points outside itself


# ---- The model

cdef struct Tile:
    # One block of rows. A row left out of the fit, or padding, has weight 0 and a live row's values.
    int64_t size  # a multiple of 8
    bint binary  # every y is 0 or 1
    bint two_sided  # the family needs `complement` and `complement_rate`
    bint curved  # `bend` and `tilt` will be read
    double parameter  # the family's: 1 / theta, or Tweedie's power
    double reserved[4]  # starts the arrays on a cache line
    double y[SPACING]  # a proportion, for the binomial
    double failures[SPACING]  # 1 - y, for the binomial
    double weight[SPACING]  # prior weight times trials
    double eta[SPACING]
    # From the link. Ratios stay finite in the tails, where the mean and its slope underflow.
    double mean[SPACING]
    double complement[SPACING]  # 1 - mean
    double slope[SPACING]  # dmean/deta
    double rate[SPACING]  # slope / mean
    double complement_rate[SPACING]  # slope / complement
    double bend[SPACING]  # dlog(slope)/deta
    # From the family.
    double deviance[SPACING]  # without the weight
    double score[SPACING]  # dloglik/deta
    double fisher[SPACING]  # expected information
    double tilt[SPACING]  # dlog(variance)/deta
    double spare[4][SPACING]
    double offset[SPACING]
    double trials[SPACING]

ctypedef int (*TileFunction)(const void* context, Tile* tile) noexcept nogil

cdef struct Link:
    const char* name
    # eta from the mean, on `count` values; this and `inverse` return nonzero on failure.
    int (*forward)(const void* context, int64_t count, const double* mean, double* eta) noexcept nogil
    TileFunction inverse
    # log(mean), or log(1 - mean), where it underflows. Null if it cannot.
    double (*log_tail)(double eta, bint complement) noexcept nogil
    double low, high  # the means that it can give
    # How far out eta must go for a mean to be at its limit; 0 if eta has the response's units.
    double far
    double power  # of a power link, else NaN

cdef struct Family:
    const char* name
    const char* default_link
    double (*start)(double y, double trials, double typical) noexcept nogil
    TileFunction information  # score, fisher and tilt
    TileFunction deviance
    # The unit deviance from log(mean) and log(1 - mean). Null if the mean cannot underflow.
    double (*tail_deviance)(const Tile* tile, int64_t i, double log_mean, double log_rest) noexcept nogil
    # A row's log-likelihood at mean = y. Null if there is none in closed form.
    double (*saturated)(const Tile* tile, int64_t i, double dispersion) noexcept nogil
    double low, high  # the range of the mean
    bint low_allowed  # whether y may equal `low`
    bint fixed_dispersion
    bint has_trials


# ---- The data

cdef struct Vector:
    const char* data  # null if absent
    int64_t stride  # in bytes
    int kind

cdef struct Data:
    int64_t rows
    int64_t columns  # without the intercept
    bint intercept
    const char* x
    int kind
    int64_t row_stride, column_stride
    # Compressed sparse rows, if `starts` is set: `x` then holds `stored` contiguous values.
    const char* starts
    const char* indices
    bint wide_indices
    int64_t stored
    # If set, padded columns that are already centred and scaled, read in place of `x`.
    const double** packed
    const double* reach  # if set, of the packed columns, which are then known to be finite
    Vector y, trials, weights, offset
    Vector means  # to start from


# ---- One pass

cdef enum:
    SURVEY  # check the row vectors, total them, and choose each column's centre and scale
    MEASURE  # nothing beyond `measure`
    LIKELIHOOD  # deviance, score and information
    PRECISE  # a linear model's deviance and score in extended precision
    PENALTY  # the score of Jeffreys' penalty
    THETA  # derivatives in the negative binomial's theta
    SATURATED  # the saturated log-likelihood
    AIM  # least squares that draws the linear predictor toward `target`
    DESIGN  # unit weights; with coefficients v, also |Xv|^2 and X'Xv
    REST  # judge the coefficients as a separating direction, and gather the rows that it leaves

cdef enum:
    SCORE_ONLY
    GRAM
    TRIANGLE

cdef struct Request:
    int task
    int gather
    bint observed  # the observed information, in place of the expected
    bint from_data  # evaluate at each row's starting mean, and aim the coefficients there
    bint measure  # also check X, and take its reach and checksum
    bint centred  # SURVEY: choose centres and scales, or leave the columns as they are
    bint keep_origin  # SURVEY: scale but do not centre
    bint reframed  # the scales are no longer those that the survey chose
    int64_t stride  # visit one run of rows in this many
    int64_t width
    int64_t direction_count
    double parameter
    double dispersion
    double typical  # the mean of |y|
    double barrier, barrier_curvature  # the weight of -log(distance to an edge) in score and information
    double target  # AIM: the linear predictor wanted. REST: how far out a separated row should lie
    double margin  # AIM: if positive, draw only the rows this near an edge, and only just inside
    double* centre
    double* scale
    double* coef
    double* anchor  # REST: the current coefficients
    double* directions  # rows that these separate are left out
    double* root  # PENALTY: the inverse of the information's factor

cdef struct Summary:
    int64_t width
    int64_t rows  # with positive weight
    int64_t fault, fault_row
    int64_t lifted  # rows whose observed information was raised to make it positive
    int64_t strict, violated  # REST: rows on the right side of the direction, and on the wrong side
    uint64_t checksum
    bint out_of_range
    bint measured
    double deviance, pearson, barrier, information
    double weight, response, magnitude, offset, exposure  # SURVEY: sums of w, w y, w |y|, w o, w exp(o)
    double loglik, theta_score, theta_information, limit_score, moment
    double low, high  # of eta; of the offset in a SURVEY
    double push  # REST: how far along the direction every separated row reaches its limit
    double* score
    double* score_low  # PRECISE: the rounding error of `score`
    double* reach  # each column's largest magnitude
    double* centre
    double* scale
    # Row-major and lower, with rows width + 1 long: X'WX, or R' with the working response as last row.
    double* matrix

cdef struct Watch:
    # Lets a long computation be stopped. Only the calling thread polls; workers just read `stop`.
    int (*poll)(void* context) noexcept nogil
    void* context
    double last
    int stop

cdef struct Scratch:
    # One thread's room for a pass.
    Tile* tile
    const double** columns
    double* ones
    double* block  # the packed tile
    double* weighted  # a second tile with one more column, for LAPACK
    int* indices  # of a sparse tile, whose values borrow `weighted`
    double* lapack
    Watch* watch
    bint polls
    double work  # since the last look at the clock

cdef struct RowValues:
    # Per-row outputs, each null or as long as the data. Only `leverage` depends on the weights.
    double* eta
    double* mean
    double* complement
    double* slope
    double* deviance
    double* score
    double* fisher
    double* leverage
    double* eta_variance

cdef struct Kernel

cdef struct Model:
    const Kernel* kernel
    Family family
    Link link
    const void* family_context
    const void* link_context  # null for a built-in link, which is handed itself
    double parameter
    bint estimates_theta
    bint strict  # NAG's rule: a mean that underflows has reached the boundary
    bint canonical  # observed and expected information coincide
    bint linear  # and neither depends on the coefficients
    double low, high  # the open range of eta
    bint has_boundary  # the deviance can stay finite at an end of that range
    # Which way eta may run off for a response at the low or high end of the range: -1, 1, or 0 for neither.
    double escape_low, escape_high

cdef struct Kernel:
    # The row-level code of one instruction set.
    Link* links  # each table ends with a null name
    Family* families
    int (*summarize)(const Model* model, const Data* data, const Request* request, int64_t first,
                     int64_t last, Scratch* scratch, Summary* summary) noexcept nogil
    void (*choose_frame)(const Data* data, const Request* request, Scratch* scratch,
                         Summary* summary) noexcept nogil
    void (*pack_all)(const Data* data, Scratch* scratch, Summary* summary, double* out,
                     int64_t spacing) noexcept nogil
    int (*row_values)(const Model* model, const Data* data, const double* coef, const double* root,
                      double* frame, Scratch* scratch, RowValues* out) noexcept nogil
    void (*read)(int64_t count, const char* source, int kind, int64_t stride, double centre, double scale,
                 double* out) noexcept nogil
    bint (*frame_candidate)(int64_t count, double missing, bint centred, const double* shared, double* values,
                            double* weights, double* scale, double* reach) noexcept nogil
    void (*cross_rows)(const Data* data, const double* values, const double* factors, bint as_mask,
                       Scratch* scratch, double* out) noexcept nogil


# ---- One fit

cdef struct Source:
    # The loop's only view of the rows. `sweep` fills the summary, or returns ABORTED.
    int (*sweep)(void* context, const Request* request, Summary* summary) noexcept nogil
    void* context
    int64_t width
    bint intercept
    bint can_sample
    double gram_cost, triangle_cost  # of such a pass, in passes for the score alone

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

cdef struct Policy:
    # Zero means the default throughout.
    bint plain  # NAG's rules: undamped scoring from the data, the deviance test, rank by SVD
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
    Monitor monitor
    void* monitor_context

cdef enum:
    ALIASED = 1
    INFINITE = 2

cdef struct Result:
    int status
    int64_t fault, fault_row
    int64_t rows, rank, nullity, iterations
    bint has_estimates, used_qr, used_firth, rank_changed, dispersion_estimated
    uint64_t checksum
    double deviance, pearson, dispersion, parameter
    double weight  # in all
    double objective  # the deviance, less the log determinant of the information in a bias-reduced fit
    # The caller's memory. All but `coef`, `se` and `flags` may be null.
    double* coef
    double* se
    unsigned char* flags
    double* cov
    double* root  # square; the unscaled covariance is root' root
    double* null  # square; its first `nullity` rows span the design's null space
    double* history
    int64_t history_size

cdef struct Arena:
    # Hands out a workspace piece by piece; with a null base it only measures.
    char* base
    size_t used


cdef inline void* take(Arena* arena, size_t size) noexcept nogil:
    cdef size_t first = arena.used
    arena.used += (size + RED_ZONE + 63) & ~<size_t>63
    if arena.base == NULL:
        return NULL
    cdef char* piece = arena.base + first + (-<size_t>arena.base & 63)
    open_piece(piece, size)
    return piece


cdef inline double* take_doubles(Arena* arena, int64_t count) noexcept nogil:
    return <double*>take(arena, count * sizeof(double))


cdef inline size_t arena_size(const Arena* arena) noexcept nogil:
    """The bytes to allocate, with room to align the base."""
    return arena.used + 64


cdef inline int64_t padded(int64_t count) noexcept nogil:
    return (count + 7) & ~<int64_t>7


cdef inline bint reads_directly(const Data* data) noexcept nogil:
    """Whether X is floats whose columns, or whose rows of at least a vector, are contiguous."""
    cdef int64_t size = 8 if data.kind == KIND_FLOAT64 else 4
    return (data.packed == NULL and data.starts == NULL and data.columns > 0
            and (data.kind == KIND_FLOAT64 or data.kind == KIND_FLOAT32)
            and (data.row_stride == size or (data.column_stride == size and data.columns >= 8)))


cdef inline const void* link_context(const Model* model) noexcept nogil:
    return model.link_context if model.link_context != NULL else <const void*>&model.link
