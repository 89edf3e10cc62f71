"""The sweep over chunks that a C function supplies, one after another."""
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memset

from glmcore._core.arrays cimport open_arrays, sweep_arrays, take_arrays
from glmcore._core.lapack cimport lapack_room
from glmcore._core.records cimport (
    ABORTED, SURVEY, Arena, Data, Model, Request, Source, Summary, Vector, take_doubles)
from glmcore._core.summary cimport clear_summary, merge_summary, take_summary


cdef enum:
    # The checksum takes the first rows and then one in so many, so that it costs little beside the pass.
    CHECKED_HEAD = 256
    CHECKED_STRIDE = 31


cdef void take_stream(Arena* arena, const Data* largest, Stream* stream) noexcept nogil:
    cdef int64_t width = largest.columns + largest.intercept
    take_arrays(arena, largest, 1, NULL, &stream.arrays)
    stream.part = take_summary(arena, width)
    stream.room = take_doubles(arena, lapack_room(width))
    stream.row = take_doubles(arena, largest.columns + 4)


cdef inline void read_element(const Model* model, const Vector* vector, int64_t row, double absent,
                              double* out) noexcept nogil:
    out[0] = absent
    if vector.data != NULL:
        model.kernel.read(1, vector.data + row * vector.stride, vector.kind, 0, 0, 1, out)


cdef uint64_t extend_checksum(Stream* stream, const Data* chunk, int64_t first,
                              uint64_t checksum) noexcept nogil:
    """It does not depend on where the chunks end, nor on what a row that is left out holds."""
    cdef int64_t i = 0, j
    cdef double* row = stream.row
    cdef uint64_t word
    while True:
        if first + i >= CHECKED_HEAD:
            i += (CHECKED_STRIDE - (first + i) % CHECKED_STRIDE) % CHECKED_STRIDE
        if i >= chunk.rows:
            return checksum
        read_element(stream.model, &chunk.weights, i, 1, row)
        read_element(stream.model, &chunk.trials, i, 1, row + 1)
        if row[0] != 0 and row[1] != 0:
            read_element(stream.model, &chunk.offset, i, 0, row + 2)
            read_element(stream.model, &chunk.y, i, 0, row + 3)
            if chunk.columns:
                stream.model.kernel.read(chunk.columns, chunk.x + i * chunk.row_stride, chunk.kind,
                                         chunk.column_stride, 0, 1, row + 4)
            for j in range(chunk.columns + 4):
                memcpy(&word, row + j, sizeof(double))
                checksum = (checksum ^ (checksum >> 31) ^ word) * 0x5851f42d + 1
        i += 1


cdef int sweep_stream(void* context, const Request* request, Summary* summary) noexcept nogil:
    cdef Stream* stream = <Stream*>context
    cdef Request each = request[0]
    cdef Data chunk
    cdef int64_t first = 0
    cdef uint64_t checksum = 0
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
        checksum = extend_checksum(stream, &chunk, first, checksum)
        first += chunk.rows
    stream.changed = stream.rows >= 0 and (stream.rows != first + chunk.rows or stream.checksum != checksum)
    stream.rows = first
    stream.checksum = checksum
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
