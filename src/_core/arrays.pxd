from libc.stdint cimport int64_t

from glmcore._core.records cimport Arena, Data, Model, Request, Scratch, Source, Summary, Watch


cdef struct ArraySource:
    const Model* model
    Data data
    int threads
    Watch* watch
    Scratch* scratches  # one for each thread
    char* parts  # the segments' summaries
    size_t part_size
    double* cache  # room for the whole design if it is small, else null
    const double** cached_columns
    bint cached
    # The pass under way.
    const Request* request
    int64_t visited, segment_rows


cdef void take_scratch(Arena* arena, int64_t width, bint sparse, Scratch* scratch) noexcept nogil
cdef void take_arrays(Arena* arena, const Data* largest, int threads, Watch* watch,
                      ArraySource* arrays) noexcept nogil
cdef Source open_arrays(ArraySource* arrays, const Model* model, const Data* data) noexcept nogil
cdef int sweep_arrays(void* context, const Request* request, Summary* summary) noexcept nogil
