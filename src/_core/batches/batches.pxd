# Many fits, with one workspace for each thread: no Python, lock or allocation for an ordinary fit. Each kind
# of batch is planned, takes its buffers from an arena, and is then run.
from libc.stdint cimport int64_t

from glmcore._core.base cimport FAULTS, Arena, Interrupt
from glmcore._core.design cimport Data, Design
from glmcore._core.kernel cimport ScoreSums, Scratch
from glmcore._core.model cimport Model
from glmcore._core.passes cimport ArraySource, Source
from glmcore._core.solver cimport Policy, Result, Solver


# directions.pxi
cdef struct Direction:
    # Followed by its vector. The bindings describe both to NumPy.
    int64_t fit, kind

cdef struct Directions:
    char* records  # the only memory that a running batch allocates
    int64_t width, count, capacity
    bint exhausted  # there was no memory for more


cdef inline size_t direction_bytes(const Directions* directions) noexcept nogil:
    return sizeof(Direction) + directions.width * sizeof(double)


cdef inline Direction* direction_at(const Directions* directions, int64_t i) noexcept nogil:
    return <Direction*>(directions.records + i * direction_bytes(directions))


cdef inline double* direction_vector(Direction* direction) noexcept nogil:
    return <double*>(direction + 1)


cdef void free_directions(Directions* directions) noexcept nogil


# clusters.pxi
cdef struct ClusterBuffers:
    double* totals  # of each cluster's scores
    double* traces  # of its leverages
    double* information  # these three are for one cluster at a time
    double* leverages
    double* lapack


# sandwich.pxi
cdef struct Sandwich:
    bint is_wanted
    bint scales  # by rows / (rows - rank)
    double power  # as in `ScoreSums`; 0 with clusters
    int64_t clusters  # the number of codes; 0 if the rows are independent
    int64_t filled_clusters  # those that have a row with weight, at least 2
    const int64_t* codes  # each row's cluster, or -1 if it has no weight

# Further flags of a coefficient, beside the solver's, for why its sandwich gives it no variance. Users'
# pickles hold these numbers.
cdef enum:
    LEANING = 4  # it rests on a row of leverage 1
    VANISHING = 8  # its scores are all 0


# kept.pxi
cdef struct Kept:
    # Each is null unless it is wanted.
    double* root  # a square for each fit
    double* meat  # a square too: a sandwich is root' meat root
    double* floor  # below which a multiple of the unscaled variance is the rounding of a sandwich's 0
    double* loglik
    double* fitted  # these two have a value for each row of each fit
    double* leverage

cdef struct KeptBuffers:
    double* coef  # with 0 for a dropped column
    double* row  # of the design
    double* hat  # its product with any other is their element of the unweighted hat matrix
    double* mean  # these three are as long as the rows
    double* leverage
    double* fisher
    ScoreSums scores
    ClusterBuffers clusters
    double* meat  # these two are as in `Kept`, for the latest fit
    double floor
    Scratch scratch  # for a penalized fit

cdef struct Fault:
    # The first fit that had a bad row of some kind.
    bint found
    int64_t fit, row


# runner.pxi
cdef struct Outcome:
    # One fit's numbers. The bindings describe them to NumPy.
    double deviance, dispersion, parameter
    double statistic  # of a scan's ratio or score test
    int64_t rows
    int rank, iterations
    unsigned char status, firth, dispersion_estimated, qr

cdef struct Worker:
    # One thread's fit: copies of the batch's records, to be pointed at each problem in turn.
    Solver solver
    ArraySource arrays
    Model model
    Policy policy
    Data data
    Result result
    Directions directions
    KeptBuffers kept
    Fault faults[<int>FAULTS]
    int64_t shortcut_fits  # that it has finished without the general loop
    void* buffers  # those of the kind of batch

cdef struct Batch

ctypedef int (*FitOne)(const Batch* batch, Worker* worker, int64_t index) noexcept nogil
# Of the fits at these places in the batch's sequence. It returns 0 or ABORTED.
ctypedef int (*FitRange)(const Batch* batch, Worker* worker, int64_t first, int64_t last) noexcept nogil

cdef struct Batch:
    # The caller sets these.
    const Model* model
    const Policy* policy
    Interrupt* interrupt
    int64_t count
    int threads  # the most; planning may lower it
    double* coef  # these three have `shown_width` values for each fit
    double* se
    unsigned char* flags
    Outcome* outcomes
    Kept kept
    Sandwich sandwich
    # If set, a `Many` hands it each fit in the worker, in place of filling the outputs above, and allocates
    # nothing. The worker has that fit's rows only if `kept` or `sandwich` asks for what needs them.
    FitOne deliver
    # Planning sets these.
    FitOne fit_one
    Data largest  # the shape of the largest problem
    int64_t shown_width  # the last so many coefficients are kept
    int64_t share  # fits in a job
    int64_t* sequence  # in which the fits are taken; null for their own order
    FitRange shortcut  # for the last so many of them, in jobs of their own size
    int64_t shortcut_count, shortcut_share
    Worker** workers
    int64_t done

cdef void plan_batch(Batch* batch, FitOne fit_one, int64_t shown_width) noexcept nogil
cdef void take_workers(Arena* arena, Batch* batch) noexcept nogil
cdef int fit_worker(Worker* worker) noexcept nogil
cdef int solve_again(Worker* worker) noexcept nogil
cdef Outcome outcome_of(const Result* result) noexcept nogil
cdef void record(const Batch* batch, const Worker* worker, int64_t index) noexcept nogil
cdef int run_batch(Batch* batch) noexcept nogil


cdef inline int64_t fit_at(const Batch* batch, int64_t place) noexcept nogil:
    return place if batch.sequence == NULL else batch.sequence[place]


# What follows a worker's fit, if that has estimates. The last two return 0 or ABORTED.
cdef void take_kept(Arena* arena, const Batch* batch, Worker* worker) noexcept nogil
cdef int log_likelihood(Worker* worker, const Source* chunks, double* out) noexcept nogil
cdef int apply_sandwich(const Batch* batch, Worker* worker) noexcept nogil


# many.pxi
cdef enum:
    MOST_AXES = 64

# The arrays that can vary over a batch.
cdef enum:
    OF_DESIGN
    OF_Y
    OF_TRIALS
    OF_WEIGHTS
    OF_OFFSET
    OF_MEANS
    OF_FREQUENCIES
    OF_THETA
    OF_PRIOR_MEAN
    OF_PRIOR_VARIANCE
    OF_START
    OPERANDS

cdef struct Many:
    # Fits of arrays that are broadcast to the same leading axes, or of groups of rows.
    Batch batch
    Data origin  # the first problem, or all the groups' rows
    Design sparse_y  # if it has rows, each is a response, and y's strides count them
    int axes
    int64_t shape[MOST_AXES]
    int64_t strides[MOST_AXES][OPERANDS]
    const char* theta  # this and the next five may be null
    const char* prior_mean
    const char* prior_variance
    const char* start
    # Fit i is of the rows from bounds[i] to bounds[i + 1], or of those that this stretch of `order` lists.
    const int64_t* bounds
    const int64_t* order
    int64_t start_stride
    bint shares_design, shares_weights  # the caller gave one for all the fits, or no weights
    bint start_is_close  # as in a policy
    # Planning sets these.
    int64_t row_buffer  # the doubles that `point_at_rows` needs
    bint repeats_design  # every fit has the same one, with the same weights and trials
    int64_t lane_rows  # of the largest fit that goes to a lane
    int64_t* size_starts  # for sorting the groups
    Worker* design_fit  # of a shared design alone

cdef void set_prior(Model* model, double mean, double variance) noexcept nogil


# shortcuts.pxi
cdef void plan_many(Many* many) noexcept nogil
cdef void take_many(Arena* arena, Many* many) noexcept nogil
cdef int begin_many(Many* many) noexcept nogil
