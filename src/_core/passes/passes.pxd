# Whole passes over the rows, wherever they are.
from libc.stdint cimport int64_t, uint64_t

from glmcore._core.base cimport Arena, Interrupt, Listener
from glmcore._core.design cimport Data, Design
from glmcore._core.kernel cimport Kernel, Request, Scratch, Summary
from glmcore._core.model cimport Model


ctypedef int (*Sweep)(void* context, const Request* request, Summary* summary) noexcept nogil

cdef struct Source:
    # The solver's only view of the rows. `sweep` makes one pass and fills the summary, or returns ABORTED.
    Sweep sweep
    void* context
    int64_t width
    bint intercept
    bint can_sample
    bint rounds_gram  # it can gather X'WX in single precision, and is wide enough to gain by that
    Listener* listener  # for long work between passes; null if only they can hear an interrupt
    bint is_distant  # every pass costs much the same
    bint picks_columns  # one over a few chosen columns costs much less than one over all
    double gram_cost, triangle_cost  # of such a pass, in passes for the score alone

cdef struct Room:
    # The most that will be asked in passes that choose columns.
    int64_t columns
    int64_t matrix  # doubles, as `matrix_size` counts them


# summary.pxi
cdef size_t summary_bytes(int64_t width, int64_t matrix) noexcept nogil
cdef size_t answer_bytes(const Request* request) noexcept nogil
cdef Summary* take_summary(Arena* arena, int64_t width) noexcept nogil
cdef void bind_summary(Summary* summary, int64_t width) noexcept nogil
cdef void clear_summary(Summary* summary, const Request* request) noexcept nogil
cdef void merge_summary(Summary* total, Summary* part, const Request* request, int64_t first_row,
                        double* lapack) noexcept nogil
cdef void complete_summary(Summary* summary, const Request* request) noexcept nogil


# scratch.pxi
cdef void take_scratch(Arena* arena, const Design* design, Scratch* scratch) noexcept nogil


# chosen_cache.pxi
cdef struct ChosenCache:
    int64_t size  # in doubles
    double* values  # a slot for each column that is held
    int64_t count
    int64_t* held  # in ascending order
    int64_t* slots  # of each
    int64_t* earlier_slots
    unsigned char* is_taken  # each slot
    const double** columns


# arrays.pxi
cdef struct ArraySource:
    const Kernel* kernel
    const Model* model
    Data data
    int threads
    Interrupt* interrupt
    Scratch* scratches  # one for each thread
    char* parts  # the segments' summaries
    double* cache  # for the whole design, packed, if it is small
    const double** cached_columns
    bint cached
    Summary* frame  # what the survey found as it filled the cache
    ChosenCache chosen
    # The pass under way.
    const Request* request
    int64_t visited, segment_rows
    size_t part_size
    bint holds_chosen

cdef void take_arrays_with_room(Arena* arena, const Design* largest, const Room* room, int threads,
                                Interrupt* interrupt, ArraySource* arrays) noexcept nogil
cdef void take_arrays(Arena* arena, const Design* largest, int threads, Interrupt* interrupt,
                      ArraySource* arrays) noexcept nogil
cdef Source open_arrays(ArraySource* arrays, const Model* model, const Data* data) noexcept nogil
cdef Source reopen_arrays(ArraySource* arrays, const Model* model, const Data* data) noexcept nogil


# stream.pxi
# Describes the rows from `first` on: none at the end. Returns nonzero to end the fit.
ctypedef int (*ChunkReader)(void* context, int64_t first, Data* chunk) noexcept nogil

cdef struct Stream:
    ChunkReader read
    void* context
    const Model* model
    ArraySource arrays
    Summary* part
    double* lapack
    double* row
    int64_t rows  # in a whole pass; -1 before the first
    uint64_t checksum  # of a sample of them
    bint changed  # a later pass had another number, or another checksum

cdef Source distant_source(Sweep sweep, void* context, int64_t columns, bint intercept) noexcept nogil
cdef void take_stream(Arena* arena, const Design* largest, const Room* room, Stream* stream) noexcept nogil
cdef Source open_stream(Stream* stream, const Model* model, const Design* largest, ChunkReader read,
                        void* context) noexcept nogil
