# The sweep over arrays in memory. Rows fall into segments that depend on the shape alone and merge in
# order, so the result has the same bits on any number of threads.
from libc.stdint cimport int64_t

from glmcore._core.base cimport (
    ABORTED, Arena, Interrupt, Listener, copy_vector, lapack_work_size, run_jobs, take, take_doubles,
    whole_lines)
from glmcore._core.design cimport (
    LANES, Data, Design, can_pack, can_read_in_place, design_width, entries_a_row, has_groups, is_packed,
    is_thin, most_entries, packed_spacing, padded, skips_zeros, spare_places, store_packed)
from glmcore._core.kernel cimport (
    FRAME_ROWS, GRAM, OWN_SUMS, PRECISE, RUN, SAMPLE, SCORE_ONLY, SURVEY, Request, Scratch, Summary,
    current_kernel)
from glmcore._core.model cimport SPACING, TILE, Model, Tile


cdef enum:
    MOST_SEGMENTS = 64
    SEGMENT_WORK = 1 << 17  # values in the smallest segment
    CACHE_SIZE = 1 << 16  # values in the largest design that is packed whole
    PARTS_SIZE = 1 << 22  # values in all the segments' summaries
    MERGE_WORK = 12  # values in a segment of groups, for each one in its matrix

# The cube of the width that Cholesky's factorization gets through in a nanosecond.
cdef double FACTOR_SPEED = 100


cdef int64_t count_segments(int64_t rows, int64_t width) noexcept nogil:
    cdef int64_t count = rows * (width + 8) // SEGMENT_WORK
    if count < 2:
        return 1
    # Summaries must stay small beside the data, and merging them cheap beside making them.
    count = min(count, rows // (8 * width + 8), max(PARTS_SIZE // (width * width + 1), 4))
    return max(1, min(count, <int64_t>MOST_SEGMENTS))


cdef int64_t segments_for(const Design* design, const Request* request, int64_t rows) noexcept nogil:
    """Groups add little to each row's share of X'WX, so clearing and merging a matrix soon costs more."""
    cdef int64_t count = count_segments(rows, request.width)
    if has_groups(design) and request.gather == GRAM:
        count = min(count, rows * (most_entries(design) + 8) // (MERGE_WORK * (request.width + 1) ** 2))
    return max(count, 1)


cdef inline bint fits_cache(const Design* design) noexcept nogil:
    return can_pack(design) and 0 < design.rows * design.columns <= CACHE_SIZE


cdef void take_group_scratch(Arena* arena, const Design* design, Scratch* scratch) noexcept nogil:
    cdef int64_t whole = most_entries(design) - design.coded_groups
    scratch.coded_columns = <int*>take(arena, design.coded_groups * SPACING * sizeof(int))
    scratch.coded_values = <const double**>take(arena, design.coded_groups * sizeof(double*))
    scratch.upcoming = <const double**>take(arena, design.group_count * sizeof(double*))
    scratch.multipliers = take_doubles(arena, TILE)
    scratch.whole_places = <int64_t*>take(arena, (whole + 1) * sizeof(int64_t))
    scratch.whole_coef = take_doubles(arena, whole)
    scratch.whole_score = take_doubles(arena, whole)
    scratch.whole_gram = take_doubles(arena, whole * whole)
    scratch.level_terms = take_doubles(arena, LANES * TILE)
    scratch.level_sums = take_doubles(arena, padded(OWN_SUMS + whole) * design_width(design))


cdef void take_scratch(Arena* arena, const Design* design, Scratch* scratch) noexcept nogil:
    cdef int64_t i, width = design_width(design)
    cdef int64_t entries = most_entries(design) * TILE if skips_zeros(design) else 0
    if has_groups(design):
        take_group_scratch(arena, design, scratch)
    scratch.tile = <Tile*>take(arena, sizeof(Tile))
    scratch.columns = <const double**>take(arena, width * sizeof(double*))
    scratch.ones = take_doubles(arena, SPACING)
    scratch.packed = take_doubles(arena, width * SPACING)
    # X'WX weights four columns at a time.
    scratch.weighted = take_doubles(arena, max(width + 1, 4) * SPACING)
    scratch.entry_values = take_doubles(arena, entries)
    scratch.entry_columns = <int*>take(arena, entries * sizeof(int))
    scratch.raw_coef = take_doubles(arena, width + spare_places(design))
    scratch.raw_score = take_doubles(arena, width + spare_places(design))
    scratch.frame_rows = take_doubles(arena, FRAME_ROWS * width)
    scratch.no_centre = take_doubles(arena, width)
    scratch.no_scale = take_doubles(arena, width)
    scratch.lapack = take_doubles(arena, lapack_work_size(width))
    scratch.listener = Listener(NULL, False, 0)
    scratch.absorbed = NULL
    if arena.base != NULL:
        for i in range(TILE):
            scratch.ones[i] = 1


cdef void take_arrays(Arena* arena, const Design* largest, int threads, Interrupt* interrupt,
                      ArraySource* arrays) noexcept nogil:
    """Take the buffers for a design like `largest`, with as many rows and columns or fewer."""
    cdef int64_t width = design_width(largest), segments = count_segments(largest.rows, width)
    cdef Scratch scratch
    cdef int thread
    arrays.kernel = current_kernel()
    arrays.threads = <int>min(threads, segments)
    arrays.interrupt = interrupt
    arrays.scratches = <Scratch*>take(arena, arrays.threads * sizeof(Scratch) * 2)
    for thread in range(arrays.threads):
        take_scratch(arena, largest, &scratch)
        scratch.listener = Listener(interrupt, thread == 0, 0)
        if arena.base != NULL:
            # Every other slot, so that no two threads write to one cache line.
            arrays.scratches[2 * thread] = scratch
    arrays.part_size = whole_lines(summary_bytes(width, GRAM))
    if arrays.threads == 1:
        segments = 1 if segments > 1 else 0
    arrays.parts = <char*>take(arena, arrays.part_size * segments)
    arrays.frame = <Summary*>take(arena, summary_bytes(width, SCORE_ONLY))
    arrays.cached_columns = <const double**>take(arena, width * sizeof(double*))
    arrays.cache = take_doubles(
        arena, min(largest.rows * largest.columns, <int64_t>CACHE_SIZE) + 2 * LANES * width)


cdef void set_costs(Source* source, const Model* model, const Design* design) noexcept nogil:
    """The numbers are nanoseconds a row, or a value, as measured with AVX2. With each kernel's own, the
    kernels would take different steps."""
    cdef double width = source.width, formulas = 3 if model.canonical and model.family.has_trials else 7
    cdef double loading = 1, reading = 0.45 if can_read_in_place(design) else 1
    if is_packed(design) or fits_cache(design):
        loading = reading = 0.25
    source.gram_cost = (formulas + loading * width + width * width / 36) / (formulas + reading * width)
    source.triangle_cost = 2 + width * width / (50 + 3 * width)
    if skips_zeros(design):
        source.gram_cost = 2 + entries_a_row(design) / 4
        source.triangle_cost *= 5
    if has_groups(design):
        source.gram_cost = 1.5 + entries_a_row(design) / 10
        # With thousands of levels, it is the factorization that makes a renewal dear.
        source.gram_cost += width ** 3 / (FACTOR_SPEED * (formulas + entries_a_row(design)) * design.rows + 1)
    if is_thin(design):
        source.triangle_cost = source.gram_cost + entries_a_row(design) + width ** 3 / (300 * design.rows + 1)


cdef Source open_arrays(ArraySource* arrays, const Model* model, const Data* data) noexcept nogil:
    cdef const Design* design = &data.design
    cdef Source source
    arrays.model = model
    arrays.data = data[0]
    arrays.cached = False
    source.sweep = sweep_arrays
    source.context = arrays
    source.width = design_width(design)
    source.intercept = design.intercept
    source.can_sample = not (is_packed(design) or fits_cache(design))
    set_costs(&source, model, design)
    return source


cdef Source reopen_arrays(ArraySource* arrays, const Model* model, const Data* data) noexcept nogil:
    """For the design that was last opened, with weight in the same rows. It is not framed or packed again,
    and so is no part of the checksum."""
    cdef bint cached = arrays.cached and not arrays.frame.fault
    cdef Source source = open_arrays(arrays, model, data)
    arrays.cached = cached
    return source


cdef int summarize_segment(void* context, int64_t segment, int thread) noexcept nogil:
    cdef ArraySource* arrays = <ArraySource*>context
    cdef Summary* part = <Summary*>(arrays.parts + (segment if arrays.threads > 1 else 0) * arrays.part_size)
    return summarize_range(arrays, segment * arrays.segment_rows, thread, part)


cdef int summarize_range(ArraySource* arrays, int64_t first, int thread, Summary* summary) noexcept nogil:
    cdef Data data = arrays.data
    if arrays.cached and arrays.request.task != PRECISE and not arrays.request.reframed:
        store_packed(&data.design, arrays.cached_columns, NULL)
    clear_summary(summary, arrays.request)
    return arrays.kernel.summarize(
        arrays.model, &data, arrays.request, first, min(first + arrays.segment_rows, arrays.visited),
        arrays.scratches + 2 * thread, summary)


cdef int sweep_segments(ArraySource* arrays, int64_t segments, Summary* summary) noexcept nogil:
    cdef int64_t segment, slot = 0
    arrays.segment_rows = (arrays.visited + segments * TILE - 1) // (segments * TILE) * TILE
    segments = (arrays.visited + arrays.segment_rows - 1) // arrays.segment_rows
    clear_summary(summary, arrays.request)
    if arrays.threads > 1 and run_jobs(summarize_segment, arrays, segments, arrays.threads, arrays.interrupt):
        return ABORTED
    for segment in range(segments):
        if arrays.threads > 1:
            slot = segment
        elif summarize_segment(arrays, segment, 0):
            return ABORTED
        merge_summary(summary, <Summary*>(arrays.parts + slot * arrays.part_size), arrays.request, 0,
                      arrays.scratches.lapack)
    return 0


cdef void copy_frame(const Summary* source, Summary* out) noexcept nogil:
    copy_vector(source.width, source.centre, out.centre)
    copy_vector(source.width, source.scale, out.scale)
    copy_vector(source.width, source.reach, out.reach)
    out.fault = source.fault
    out.measured = True


cdef void fill_cache(ArraySource* arrays, Summary* survey) noexcept nogil:
    cdef int64_t j, spacing = packed_spacing(arrays.data.design.rows)
    arrays.kernel.pack_all(&arrays.data, arrays.scratches, survey, arrays.cache, spacing)
    for j in range(arrays.data.design.columns):
        arrays.cached_columns[j] = arrays.cache + j * spacing
    arrays.cached = True
    bind_summary(arrays.frame, survey.width)
    copy_frame(survey, arrays.frame)


cdef int sweep_arrays(void* context, const Request* request, Summary* summary) noexcept nogil:
    cdef ArraySource* arrays = <ArraySource*>context
    cdef int64_t segments
    cdef int status
    arrays.request = request
    arrays.visited = arrays.data.design.rows
    if request.quality == SAMPLE:
        arrays.visited = arrays.data.design.rows // (RUN * request.stride) * RUN
    segments = segments_for(&arrays.data.design, request, arrays.visited)
    arrays.segment_rows = arrays.visited
    if segments == 1:
        status = summarize_range(arrays, 0, 0, summary)
    else:
        status = sweep_segments(arrays, segments, summary)
    if status:
        return ABORTED
    if request.task != SURVEY or summary.fault:
        return 0
    if arrays.cached:
        copy_frame(arrays.frame, summary)
    else:
        arrays.kernel.choose_frame(&arrays.data, request, arrays.scratches, summary)
        # `measure` says that the later passes will come to this same source, in this frame.
        if request.measure and summary.rows and fits_cache(&arrays.data.design):
            fill_cache(arrays, summary)
    return 0
