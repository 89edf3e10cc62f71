# The sweep over chunks that a C function supplies, one after another.
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

from glmcore._core.base cimport ABORTED, Arena, lapack_work_size, take, take_doubles
from glmcore._core.design cimport Data, Design, design_width
from glmcore._core.kernel cimport SURVEY, Kernel, Request, Summary, read_element
from glmcore._core.model cimport Model


cdef enum:
    # The checksum takes the first rows and then one in so many, so that it costs little beside the pass.
    CHECKED_HEAD = 256
    CHECKED_STRIDE = 31
    ROW_VECTORS = 4  # weights, trials, offset and y


cdef Source distant_source(Sweep sweep, void* context, int64_t columns, bint intercept) noexcept nogil:
    """Rows that cost so much to fetch that every pass might as well renew the factor."""
    cdef int64_t width = columns + intercept
    return Source(sweep=sweep, context=context, width=width, intercept=intercept, can_sample=False,
                  rounds_gram=False, listener=NULL, is_distant=True, picks_columns=False, gram_cost=1,
                  triangle_cost=1 + width / 50.0)


cdef void take_stream(Arena* arena, const Design* largest, const Room* room, Stream* stream) noexcept nogil:
    cdef int64_t width = design_width(largest)
    cdef int64_t matrix = (width + 1) * (width + 1) if room == NULL else room.matrix
    take_arrays_with_room(arena, largest, room, 1, NULL, &stream.arrays)
    stream.part = <Summary*>take(arena, summary_bytes(width, matrix))
    stream.lapack = take_doubles(arena, lapack_work_size(width))
    stream.row = take_doubles(arena, largest.columns + ROW_VECTORS)


cdef uint64_t extend_checksum(Stream* stream, const Data* chunk, int64_t first,
                              uint64_t checksum) noexcept nogil:
    """It does not depend on where the chunks end, nor on what a row that is left out holds."""
    cdef int64_t i = 0, j
    cdef const Kernel* kernel = stream.arrays.kernel
    cdef double* row = stream.row
    cdef uint64_t word
    while True:
        if first + i >= CHECKED_HEAD:
            i += (CHECKED_STRIDE - (first + i) % CHECKED_STRIDE) % CHECKED_STRIDE
        if i >= chunk.design.rows:
            return checksum
        row[0] = read_element(kernel, &chunk.weights, i, 1)
        row[1] = read_element(kernel, &chunk.trials, i, 1)
        if row[0] != 0 and row[1] != 0:
            row[2] = read_element(kernel, &chunk.offset, i, 0)
            row[3] = read_element(kernel, &chunk.y, i, 0)
            kernel.read_row(&chunk.design, i, row + ROW_VECTORS)
            for j in range(chunk.design.columns + ROW_VECTORS):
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
        if chunk.design.rows == 0 or 0 <= stream.rows < first + chunk.design.rows:
            break
        open_arrays(&stream.arrays, stream.model, &chunk)
        if sweep_arrays(&stream.arrays, &each, stream.part):
            return ABORTED
        merge_summary(summary, stream.part, &each, first, stream.lapack)
        if summary.fault:
            return 0
        checksum = extend_checksum(stream, &chunk, first, checksum)
        first += chunk.design.rows
    stream.changed = stream.rows >= 0 and (
        stream.rows != first + chunk.design.rows or stream.checksum != checksum)
    stream.rows = first
    stream.checksum = checksum
    return ABORTED if stream.changed else 0


cdef Source open_stream(Stream* stream, const Model* model, const Design* largest, ChunkReader read,
                        void* context) noexcept nogil:
    stream.read = read
    stream.context = context
    stream.model = model
    stream.rows = -1
    stream.changed = False
    return distant_source(sweep_stream, stream, largest.columns, largest.intercept)
