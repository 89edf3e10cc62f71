"""The sweep over arrays in memory. Rows fall into segments that depend on the shape alone and merge in
order, so the result has the same bits on any number of threads."""
from libc.stdint cimport int64_t

from glmcore._core.lapack cimport lapack_room
from glmcore._core.records cimport (
    ABORTED, GRAM, PRECISE, RUN, SPACING, SURVEY, TILE, Arena, Data, Model, Request, Scratch, Source, Summary,
    Tile, Watch, padded, reads_directly, take, take_doubles)
from glmcore._core.summary cimport clear_summary, merge_summary, summary_bytes
from glmcore._core.threads cimport run_jobs


cdef enum:
    MOST_SEGMENTS = 64
    SEGMENT_WORK = 1 << 17  # values in the smallest segment
    CACHE_SIZE = 1 << 16  # values in the largest design that is packed whole
    PARTS_SIZE = 1 << 22  # values in all the segments' summaries


cdef int64_t count_segments(int64_t rows, int64_t width) noexcept nogil:
    cdef int64_t count = rows * (width + 8) // SEGMENT_WORK
    if count < 2:
        return 1
    # Summaries must stay small beside the data, and merging them cheap beside making them.
    count = min(count, rows // (8 * width + 8), max(PARTS_SIZE // (width * width + 1), 4))
    return max(1, min(count, <int64_t>MOST_SEGMENTS))


cdef inline bint fits_cache(const Data* data) noexcept nogil:
    return data.starts == NULL and data.packed == NULL and 0 < data.rows * data.columns <= CACHE_SIZE


cdef void take_scratch(Arena* arena, int64_t width, bint sparse, Scratch* scratch) noexcept nogil:
    cdef int64_t i
    scratch.tile = <Tile*>take(arena, sizeof(Tile))
    scratch.columns = <const double**>take(arena, width * sizeof(double*))
    scratch.ones = take_doubles(arena, SPACING)
    scratch.block = take_doubles(arena, width * SPACING)
    scratch.weighted = take_doubles(arena, max(width + 1, 4) * SPACING)
    scratch.indices = <int*>take(arena, width * TILE * sizeof(int) if sparse else 0)
    scratch.lapack = take_doubles(arena, lapack_room(width))
    scratch.watch = NULL
    scratch.polls = False
    scratch.work = 0
    if arena.base != NULL:
        for i in range(TILE):
            scratch.ones[i] = 1


cdef void take_arrays(Arena* arena, const Data* largest, int threads, Watch* watch,
                      ArraySource* arrays) noexcept nogil:
    """Take room for data with the columns of `largest`, and as many rows or fewer."""
    cdef int64_t width = largest.columns + largest.intercept
    cdef int64_t segments = count_segments(largest.rows, width)
    cdef Scratch scratch
    cdef int thread
    arrays.threads = <int>min(threads, segments)
    arrays.watch = watch
    arrays.scratches = <Scratch*>take(arena, arrays.threads * sizeof(Scratch) * 2)
    for thread in range(arrays.threads):
        take_scratch(arena, width, largest.starts != NULL, &scratch)
        scratch.watch = watch
        scratch.polls = thread == 0
        if arena.base != NULL:
            # Every other slot, so that no two threads write to one cache line.
            arrays.scratches[2 * thread] = scratch
    arrays.part_size = (summary_bytes(width, GRAM) + 63) & ~<size_t>63
    if arrays.threads == 1:
        segments = 1 if segments > 1 else 0
    arrays.parts = <char*>take(arena, arrays.part_size * segments)
    arrays.cached_columns = <const double**>take(arena, width * sizeof(double*))
    arrays.cache = take_doubles(arena, min(largest.rows * largest.columns, <int64_t>CACHE_SIZE) + 16 * width)


cdef void set_costs(Source* source, const Model* model, const Data* data) noexcept nogil:
    """From nanoseconds a row with AVX2. Using the kernel's own would make its iterations differ."""
    cdef double width = source.width, formulas = 3 if model.canonical and model.family.has_trials else 7
    cdef double loading = 0.25 if data.packed != NULL or fits_cache(data) else 1
    cdef double reading = 0.45 if loading == 1 and reads_directly(data) else loading
    source.gram_cost = (formulas + loading * width + width * width / 36) / (formulas + reading * width)
    source.triangle_cost = 2 + width * width / (50 + 3 * width)
    if data.starts != NULL:
        source.gram_cost = 2 + data.stored / (4.0 * data.rows + 1)
        source.triangle_cost *= 5


cdef Source open_arrays(ArraySource* arrays, const Model* model, const Data* data) noexcept nogil:
    cdef Source source
    arrays.model = model
    arrays.data = data[0]
    arrays.cached = False
    source.sweep = sweep_arrays
    source.context = arrays
    source.width = data.columns + data.intercept
    source.intercept = data.intercept
    source.can_sample = data.packed == NULL and not fits_cache(data)
    set_costs(&source, model, data)
    return source


cdef int summarize_segment(void* context, int64_t segment, int worker) noexcept nogil:
    cdef ArraySource* arrays = <ArraySource*>context
    cdef Summary* part = <Summary*>(arrays.parts + (segment if arrays.threads > 1 else 0) * arrays.part_size)
    return summarize_range(arrays, segment * arrays.segment_rows, worker, part)


cdef int summarize_range(ArraySource* arrays, int64_t first, int worker, Summary* summary) noexcept nogil:
    cdef Data data = arrays.data
    if arrays.cached and arrays.request.task != PRECISE and not arrays.request.reframed:
        data.packed = arrays.cached_columns
        data.reach = NULL
    clear_summary(summary, arrays.request)
    return arrays.model.kernel.summarize(
        arrays.model, &data, arrays.request, first, min(first + arrays.segment_rows, arrays.visited),
        arrays.scratches + 2 * worker, summary)


cdef int sweep_segments(ArraySource* arrays, int64_t segments, Summary* summary) noexcept nogil:
    cdef int64_t segment, slot = 0
    arrays.segment_rows = (arrays.visited + segments * TILE - 1) // (segments * TILE) * TILE
    segments = (arrays.visited + arrays.segment_rows - 1) // arrays.segment_rows
    clear_summary(summary, arrays.request)
    if arrays.threads > 1 and run_jobs(summarize_segment, arrays, segments, arrays.threads, arrays.watch):
        return ABORTED
    for segment in range(segments):
        if arrays.threads > 1:
            slot = segment
        elif summarize_segment(arrays, segment, 0):
            return ABORTED
        merge_summary(summary, <Summary*>(arrays.parts + slot * arrays.part_size), arrays.request, 0,
                      arrays.scratches.lapack)
    return 0


cdef void fill_cache(ArraySource* arrays, Summary* survey) noexcept nogil:
    # An odd number of cache lines keeps the columns in different cache sets.
    cdef int64_t j, spacing = padded(arrays.data.rows) | 8
    arrays.model.kernel.pack_all(&arrays.data, arrays.scratches, survey, arrays.cache, spacing)
    for j in range(arrays.data.columns):
        arrays.cached_columns[j] = arrays.cache + j * spacing
    arrays.cached = True


cdef int sweep_arrays(void* context, const Request* request, Summary* summary) noexcept nogil:
    cdef ArraySource* arrays = <ArraySource*>context
    cdef int64_t segments
    arrays.request = request
    arrays.visited = arrays.data.rows
    if request.stride > 1:
        arrays.visited = arrays.data.rows // (RUN * request.stride) * RUN
    segments = count_segments(arrays.visited, request.width)
    arrays.segment_rows = arrays.visited
    if summarize_range(arrays, 0, 0, summary) if segments == 1 else sweep_segments(arrays, segments, summary):
        return ABORTED
    if request.task == SURVEY and not summary.fault:
        arrays.model.kernel.choose_frame(&arrays.data, request, arrays.scratches, summary)
        # `measure` says that the later passes will come to this same source, in this frame.
        if request.measure and summary.rows and fits_cache(&arrays.data):
            fill_cache(arrays, summary)
    return 0
