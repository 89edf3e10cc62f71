"""The sweep over chunks that a C function supplies, one after another."""
from libc.stdint cimport int64_t
from libc.string cimport memset

from glmcore._core.arrays cimport open_arrays, sweep_arrays, take_arrays
from glmcore._core.lapack cimport lapack_room
from glmcore._core.records cimport ABORTED, SURVEY, Arena, Data, Model, Request, Source, Summary, take_doubles
from glmcore._core.summary cimport clear_summary, merge_summary, take_summary


cdef void take_stream(Arena* arena, const Data* largest, Stream* stream) noexcept nogil:
    cdef int64_t width = largest.columns + largest.intercept
    take_arrays(arena, largest, 1, NULL, &stream.arrays)
    stream.part = take_summary(arena, width)
    stream.room = take_doubles(arena, lapack_room(width))


cdef int sweep_stream(void* context, const Request* request, Summary* summary) noexcept nogil:
    cdef Stream* stream = <Stream*>context
    cdef Request each = request[0]
    cdef Data chunk
    cdef int64_t first = 0
    # The survey's `measure` would have each chunk packed in a frame of its own.
    each.measure = request.measure and request.task != SURVEY
    clear_summary(summary, request)
    while True:
        if stream.read(stream.context, first, &chunk):
            return ABORTED
        if chunk.rows == 0 or 0 <= stream.rows < first + chunk.rows:
            break
        open_arrays(&stream.arrays, stream.model, &chunk)
        if sweep_arrays(&stream.arrays, &each, stream.part):
            return ABORTED
        merge_summary(summary, stream.part, &each, first, stream.room)
        if summary.fault:
            return 0
        first += chunk.rows
    stream.changed = 0 <= stream.rows != first + chunk.rows
    stream.rows = first
    return ABORTED if stream.changed else 0


cdef Source open_stream(Stream* stream, const Model* model, const Data* largest, ChunkReader read,
                        void* context) noexcept nogil:
    cdef Source source
    stream.read = read
    stream.context = context
    stream.model = model
    stream.rows = -1
    stream.changed = False
    memset(&source, 0, sizeof(Source))
    source.sweep = sweep_stream
    source.context = stream
    source.width = largest.columns + largest.intercept
    source.intercept = largest.intercept
    # Fetching the rows costs so much that every pass might as well renew the factor.
    source.gram_cost = 1
    source.triangle_cost = 1 + source.width / 50.0
    return source
