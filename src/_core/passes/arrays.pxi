# The sweep over arrays in memory. Rows fall into segments that depend on the shape alone and merge in
# order, so the result has the same bits on any number of threads.
from libc.stdint cimport int64_t

from glmcore._core.base cimport (
    ABORTED, Arena, Interrupt, Listener, copy_vector, run_jobs, take, take_doubles, whole_lines)
from glmcore._core.design cimport (
    LANES, Data, Design, can_pack, can_read_in_place, design_width, entries_a_row, has_groups, is_packed,
    is_thin, most_entries, packed_spacing, skips_zeros, store_packed)
from glmcore._core.kernel cimport (
    CHOSEN_ONLY, GRAM, PRECISE, RUN, SAMPLE, SCORE_ONLY, SURVEY, Request, Scratch, Summary, current_kernel,
    is_partial)
from glmcore._core.model cimport TILE, Model


cdef enum:
    MOST_SEGMENTS = 64
    SEGMENT_WORK = 1 << 17  # values in the smallest segment
    CACHE_SIZE = 1 << 16  # values in the largest design that is packed whole
    PARTS_SIZE = 1 << 22  # values in all the segments' summaries
    MERGE_WORK = 12  # values in a segment of groups, for each one in its matrix
    NARROWEST_ROUNDED = 40  # from here on, single precision saves a quarter of X'WX's time or more

# The cube of the width that Cholesky's factorization gets through in a nanosecond.
cdef double FACTOR_SPEED = 100
# And the square of the width that X'WX gets through, for one row.
cdef double GRAM_SPEED = 36


cdef int64_t count_segments(int64_t rows, int64_t width) noexcept nogil:
    cdef int64_t count = rows * (width + 8) // SEGMENT_WORK
    if count < 2:
        return 1
    # Summaries must stay small beside the data, and merging them cheap beside making them.
    count = min(count, rows // (8 * width + 8), max(PARTS_SIZE // (width * width + 1), 4))
    return max(1, min(count, <int64_t>MOST_SEGMENTS))


cdef int64_t count_partial_segments(const Design* design, const Request* request) noexcept nogil:
    """For a pass that chooses columns, whose summary may be large beside the values that it reads."""
    cdef int64_t chosen = request.selection.count, size = answer_bytes(request) // sizeof(double)
    cdef double values = chosen if request.selection.scope == CHOSEN_ONLY else request.width
    if skips_zeros(design):
        values = entries_a_row(design)
    elif request.gather != SCORE_ONLY:
        values += chosen * chosen / GRAM_SPEED
    cdef double count = design.rows * (values + 8) / max(<int64_t>SEGMENT_WORK, MERGE_WORK * size)
    return max(1, min(<int64_t>count, PARTS_SIZE // (size + LANES), <int64_t>MOST_SEGMENTS))


cdef int64_t segments_for(const Design* design, const Request* request, int64_t rows) noexcept nogil:
    """Groups add little to each row's share of X'WX, so clearing and merging a matrix soon costs more."""
    if is_partial(request):
        return count_partial_segments(design, request)
    cdef int64_t count = count_segments(rows, request.width)
    if has_groups(design) and request.gather == GRAM:
        count = min(count, rows * (most_entries(design) + 8) // (MERGE_WORK * (request.width + 1) ** 2))
    return max(count, 1)


cdef inline bint fits_cache(const Design* design) noexcept nogil:
    return can_pack(design) and 0 < design.rows * design.columns <= CACHE_SIZE


cdef size_t parts_bytes(const Design* largest, const Room* room, int threads) noexcept nogil:
    """On one thread the segments take turns with one summary."""
    cdef int64_t width = design_width(largest), segments = count_segments(largest.rows, width)
    cdef int64_t matrix = (width + 1) * (width + 1) if room == NULL else room.matrix
    cdef size_t part = whole_lines(summary_bytes(width, matrix)), all_parts = PARTS_SIZE * sizeof(double)
    if room == NULL:
        return part * <size_t>(segments if threads > 1 else min(segments - 1, 1))
    if threads == 1:
        return part if segments > 1 else min(part, all_parts)
    return max(min(part * <size_t>MOST_SEGMENTS, all_parts), part * <size_t>(segments if segments > 1 else 0))


cdef void take_arrays_with_room(Arena* arena, const Design* largest, const Room* room, int threads,
                                Interrupt* interrupt, ArraySource* arrays) noexcept nogil:
    """Take the buffers for a design like `largest`, with as many rows and columns or fewer. `room` is null
    unless the passes may choose columns."""
    cdef int64_t width = design_width(largest), segments = count_segments(largest.rows, width)
    cdef Scratch scratch
    cdef int thread
    if room != NULL:
        segments = min(largest.rows * (width + 8) // SEGMENT_WORK + 1, <int64_t>MOST_SEGMENTS)
    arrays.kernel = current_kernel()
    arrays.threads = <int>min(threads, segments)
    arrays.interrupt = interrupt
    arrays.scratches = <Scratch*>take(arena, arrays.threads * sizeof(Scratch) * 2)
    for thread in range(arrays.threads):
        if room == NULL:
            take_scratch(arena, largest, &scratch)
        else:
            take_choosing_scratch(arena, largest, room.columns, &scratch)
        scratch.listener = Listener(interrupt, thread == 0, 0)
        if arena.base != NULL:
            # Every other slot, so that no two threads write to one cache line.
            arrays.scratches[2 * thread] = scratch
    arrays.parts = <char*>take(arena, parts_bytes(largest, room, arrays.threads))
    arrays.frame = <Summary*>take(arena, summary_bytes(width, 0))
    arrays.cached_columns = <const double**>take(arena, width * sizeof(double*))
    arrays.cache = take_doubles(
        arena, min(largest.rows * largest.columns, <int64_t>CACHE_SIZE) + 2 * LANES * width)
    arrays.chosen.size = 0
    if room != NULL:
        take_chosen_cache(arena, largest, room.columns, &arrays.chosen)


cdef void take_arrays(Arena* arena, const Design* largest, int threads, Interrupt* interrupt,
                      ArraySource* arrays) noexcept nogil:
    take_arrays_with_room(arena, largest, NULL, threads, interrupt, arrays)


cdef void set_costs(Source* source, const Model* model, const Design* design) noexcept nogil:
    """The numbers are nanoseconds a row, or a value, as measured with AVX2. With each kernel's own, the
    kernels would take different steps."""
    cdef double width = source.width, formulas = 3 if model.canonical and model.family.has_trials else 7
    cdef double loading = 1, reading = 0.45 if can_read_in_place(design) else 1
    if is_packed(design) or fits_cache(design):
        loading = reading = 0.25
    source.gram_cost = (formulas + loading * width + width * width / GRAM_SPEED) / (
        formulas + reading * width)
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
    arrays.chosen.count = 0
    source.sweep = sweep_arrays
    source.context = arrays
    source.width = design_width(design)
    source.intercept = design.intercept
    source.can_sample = not (is_packed(design) or fits_cache(design))
    source.rounds_gram = source.width >= NARROWEST_ROUNDED and not skips_zeros(design)
    source.listener = &arrays.scratches.listener
    source.is_distant = False
    source.picks_columns = can_pack(design)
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
    cdef const Request* request = arrays.request
    if arrays.cached and request.task != PRECISE and not (request.reframed or is_partial(request)):
        store_packed(&data.design, arrays.cached_columns, NULL)
    arrays.scratches[2 * thread].cached_chosen = arrays.chosen.columns if arrays.holds_chosen else NULL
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
    arrays.part_size = whole_lines(answer_bytes(request))
    arrays.holds_chosen = is_partial(request) and hold_chosen(
        &arrays.chosen, arrays.kernel, &arrays.data, request, arrays.scratches)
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
