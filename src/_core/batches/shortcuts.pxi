# Which fits of a `Many` take a shortcut, and the drivers that feed the shortcuts. A fit's way depends on its
# own shape and on what the caller shares, never on the other fits.
from libc.stdint cimport int64_t
from libc.string cimport memset

from glmcore._core.base cimport (
    ABORTED, CACHE_LINE, CONVERGED, Arena, interrupted, prefetch, take, take_doubles)
from glmcore._core.design cimport KIND_FLOAT64, LANES, Data, Design, Vector, design_width
from glmcore._core.kernel cimport MOST_RESPONSES, Kernel, Lanes, least_squares_model, read_or_ones
from glmcore._core.model cimport SPACING, TILE
from glmcore._core.solver cimport (
    AUTO, LaneSolver, Policy, can_share_factor, regress_responses, report_lane, report_response, solve_lanes,
    suits_lanes, take_lanes)


cdef enum:
    # Values in the largest design that a lane takes. Past this, the general loop is as fast.
    MOST_LANE_VALUES = 3500
    # Past this, a linear model's shared factor saves more than lanes do.
    MOST_LINEAR_LANE_VALUES = 400
    # Lanes have few fixed costs, so a job takes more fits.
    LANE_JOB_WORK = 8 * JOB_WORK

cdef double ZERO = 0


cdef inline int64_t group_size(const Many* many, int64_t index) noexcept nogil:
    return many.bounds[index + 1] - many.bounds[index]


cdef inline double* sparse_response(const Many* many, const ManyBuffers* own, int place) noexcept nogil:
    """Where one of the fits that are made together has its y, if that is sparse."""
    return own.sparse_responses + place * many.sparse_y.columns


cdef inline int finish_shortcut(const Many* many, Worker* worker, int64_t index) noexcept nogil:
    """Record the worker's result."""
    worker.shortcut_fits += 1
    if many.batch.kept.loglik != NULL or needs_rows(&many.batch):
        point_at_fit(many, worker, index)
    return finish_fit(&many.batch, worker, index)


# ---- Lanes

cdef void point_lane(const Many* many, Worker* worker, int64_t index, int lane) noexcept nogil:
    cdef const ManyBuffers* own = <ManyBuffers*>worker.buffers
    cdef LaneSolver* solver = own.lanes
    cdef Lanes* lanes = &solver.lanes
    cdef int64_t offsets[OPERANDS]
    find_offsets(many, index, offsets)
    if many.order != NULL:
        lanes.orders[lane] = many.order + many.bounds[index]
        lanes.counts[lane] = group_size(many, index)
    else:
        point_at_rows(many, worker.arrays.kernel, index, offsets, sparse_response(many, own, lane),
                      &lanes.data[lane])
        lanes.counts[lane] = lanes.data[lane].design.rows
    if many.batch.model.family.has_theta:
        set_parameters(many, offsets, &solver.models[lane])
    if many.start != NULL:
        read_start(many, worker, offsets, solver.start[lane])


cdef inline void fetch_run(const char* first, int64_t size) noexcept nogil:
    cdef const char* line = first
    while line < first + size:
        prefetch(line)
        line += CACHE_LINE


cdef inline void fetch_vector(const Vector* vector, int64_t offset, int64_t rows) noexcept nogil:
    if offset and 0 < vector.stride <= <int64_t>sizeof(double):
        fetch_run(vector.data + offset, rows * vector.stride)


cdef void fetch_fit(const Many* many, int64_t index) noexcept nogil:
    """Ask for a later fit's rows where they lie together. Eight short runs at once are more than the
    processor can foresee."""
    cdef const Data* data = &many.origin
    cdef const Design* design = &data.design
    cdef int64_t j, first, rows = design.rows
    cdef int64_t offsets[OPERANDS]
    if many.bounds == NULL:
        find_offsets(many, index, offsets)
    else:
        first = many.bounds[index]
        rows = group_size(many, index)
        offsets[<int>OF_DESIGN] = first * design.row_stride
        offsets[<int>OF_Y] = first * data.y.stride
        offsets[<int>OF_TRIALS] = first * data.trials.stride
        offsets[<int>OF_WEIGHTS] = first * data.weights.stride
        offsets[<int>OF_OFFSET] = first * data.offset.stride
    fetch_vector(&data.y, offsets[<int>OF_Y], rows)
    fetch_vector(&data.trials, offsets[<int>OF_TRIALS], rows)
    fetch_vector(&data.weights, offsets[<int>OF_WEIGHTS], rows)
    fetch_vector(&data.offset, offsets[<int>OF_OFFSET], rows)
    if not offsets[<int>OF_DESIGN] or design.row_stride > design.columns * <int64_t>sizeof(double):
        return
    for j in range(design.columns if design.column_stride > design.row_stride else 1):
        fetch_run(design.values + offsets[<int>OF_DESIGN] + j * design.column_stride,
                  rows * design.row_stride)


cdef int64_t count_repeats(const Many* many, Worker* worker, int64_t index) noexcept nogil:
    """The copies of a fit's rows beyond the first of each. Lanes see only the weights."""
    cdef const Data* data = &worker.data
    cdef const Kernel* kernel = worker.arrays.kernel
    cdef double weights[SPACING]
    cdef double trials[SPACING]
    cdef double copies[SPACING]
    cdef double repeats = 0
    cdef int64_t i, count, first = 0
    if many.origin.frequencies.data == NULL:
        return 0
    point_at_fit(many, worker, index)
    while first < data.design.rows:
        count = min(<int64_t>TILE, data.design.rows - first)
        read_or_ones(kernel, &data.weights, first, count, weights)
        read_or_ones(kernel, &data.trials, first, count, trials)
        read_or_ones(kernel, &data.frequencies, first, count, copies)
        for i in range(count):
            repeats += copies[i] - 1 if weights[i] * trials[i] > 0 else 0
        first += TILE
    return <int64_t>repeats


cdef int fit_in_lanes(const Batch* batch, Worker* worker, int64_t first, int64_t last) noexcept nogil:
    cdef const Many* many = <const Many*>batch
    cdef ManyBuffers* own = <ManyBuffers*>worker.buffers
    cdef LaneSolver* solver = own.lanes
    cdef int64_t index
    cdef int lane, status
    while first < last:
        # Spare lanes repeat the last fit, and so need no more steps than it does.
        for lane in range(LANES):
            point_lane(many, worker, fit_at(batch, min(first + lane, last - 1)), lane)
        solve_lanes(solver, not own.holds_design)
        own.holds_design = many.repeats_design
        for lane in range(min(<int64_t>LANES, last - first)):
            if first + lane + LANES < last and many.order == NULL:
                fetch_fit(many, fit_at(batch, first + lane + LANES))
            index = fit_at(batch, first + lane)
            if report_lane(solver, lane, count_repeats(many, worker, index), &worker.solver, &worker.result):
                status = finish_shortcut(many, worker, index)
            else:
                status = fit_one_of_many(batch, worker, index)
            if status == ABORTED:
                return status
        first += LANES
    return ABORTED if interrupted(&worker.arrays.scratches.listener, LANE_JOB_WORK) else 0


# ---- One factor

cdef int fit_responses(const Many* many, Worker* worker, int64_t first, int count) noexcept nogil:
    cdef ManyBuffers* own = <ManyBuffers*>worker.buffers
    cdef const Worker* design = many.design_fit
    cdef int64_t offsets[OPERANDS]
    cdef int at, status
    cdef Data data = many.origin
    own.responses.count = count
    for at in range(count):
        find_offsets(many, first + at, offsets)
        point_at_rows(many, worker.arrays.kernel, first + at, offsets, sparse_response(many, own, at), &data)
        own.responses.y[at] = data.y
        own.responses.offset[at] = data.offset
    if regress_responses(&design.solver, &many.origin, &own.responses, worker.arrays.scratches):
        return ABORTED
    for at in range(count):
        if report_response(&design.solver, &design.result, &own.responses, at, many.batch.model,
                           many.batch.policy, &worker.result):
            worker.solver.request.direction_count = 0
            status = finish_shortcut(many, worker, first + at)
        else:
            status = fit_one_of_many(&many.batch, worker, first + at)
        if status == ABORTED:
            return status
    return 0


cdef int fit_with_shared_factor(const Batch* batch, Worker* worker, int64_t first,
                                int64_t last) noexcept nogil:
    cdef const Many* many = <const Many*>batch
    if not can_share_factor(&many.design_fit.solver, &many.design_fit.result):
        return fit_in_turn(batch, worker, first, last)
    while first < last:
        if fit_responses(many, worker, first, <int>min(<int64_t>MOST_RESPONSES, last - first)):
            return ABORTED
        first += MOST_RESPONSES
    return 0


# ---- Planning

cdef void plan_lanes(Many* many) noexcept nogil:
    cdef Batch* batch = &many.batch
    cdef int64_t index, size, count = batch.count, width = design_width(&many.origin.design)
    cdef int64_t limit = MOST_LANE_VALUES // width
    many.lane_rows = many.origin.design.rows
    if many.bounds != NULL:
        many.lane_rows = count = 0
        for index in range(batch.count):
            size = group_size(many, index)
            if 0 < size <= limit:
                count += 1
                many.lane_rows = max(many.lane_rows, size)
    if 0 < many.lane_rows <= limit:
        batch.shortcut = fit_in_lanes
        batch.shortcut_count = count
        batch.shortcut_share = LANES * max(1, fits_in_job(many.lane_rows, width, LANE_JOB_WORK) // LANES)


cdef void plan_many(Many* many) noexcept nogil:
    cdef Batch* batch = &many.batch
    cdef const Policy* policy = batch.policy
    cdef int64_t width = design_width(&many.origin.design), values = many.origin.design.rows * width
    cdef bint is_plain = policy.rules == NULL and policy.method == AUTO and not 0 < policy.most_iterations < 2
    cdef bint has_lanes = suits_lanes(batch.model, policy, width)
    measure_many(many)
    if (batch.model.linear and is_plain and many.shares_design and many.shares_weights and values
            and not (has_lanes and values <= MOST_LINEAR_LANE_VALUES)):
        batch.shortcut = fit_with_shared_factor
        batch.shortcut_count = batch.count
        # A job of large fits is kept short, so that a few of them still spread over the threads.
        batch.shortcut_share = max(
            min(<int64_t>MOST_RESPONSES, (batch.count + batch.threads - 1) // batch.threads),
            fits_in_job(many.origin.design.rows, width, LANE_JOB_WORK))
    elif has_lanes:
        plan_lanes(many)
    plan_batch(batch, fit_one_of_many, width)


cdef inline bint needs_design_fit(const Many* many) noexcept nogil:
    return many.shares_design and many.batch.shortcut_count > 0


cdef void take_shortcut(Arena* arena, const Many* many, Worker* worker, ManyBuffers* own) noexcept nogil:
    cdef const Batch* batch = &many.batch
    cdef int64_t width = batch.shown_width
    if batch.shortcut == fit_in_lanes:
        own.lanes = take_lanes(arena, batch.model, batch.policy, &many.origin, many.lane_rows,
                               worker.arrays.scratches.tile if arena.base != NULL else NULL)
        own.sparse_responses = take_doubles(arena, LANES * many.sparse_y.columns)
    elif batch.shortcut == fit_with_shared_factor:
        own.responses.negated_coef = take_doubles(arena, MOST_RESPONSES * width)
        own.responses.score = take_doubles(arena, MOST_RESPONSES * width)
        own.sparse_responses = take_doubles(arena, MOST_RESPONSES * many.sparse_y.columns)


cdef void take_many(Arena* arena, Many* many) noexcept nogil:
    """Call once `batch.kept` and `batch.sandwich` are set."""
    cdef Batch* batch = &many.batch
    cdef int64_t width = batch.shown_width
    cdef ManyBuffers buffers
    cdef Worker unplaced
    cdef Worker* worker = &unplaced
    cdef int thread
    take_workers(arena, batch)
    for thread in range(batch.threads):
        if arena.base != NULL:
            worker = batch.workers[thread]
        worker.buffers = take(arena, sizeof(ManyBuffers))
        memset(&buffers, 0, sizeof(ManyBuffers))
        take_fit_buffers(arena, many, worker, &buffers)
        take_shortcut(arena, many, worker, &buffers)
        if arena.base != NULL:
            (<ManyBuffers*>worker.buffers)[0] = buffers
    if many.bounds != NULL and batch.shortcut_count:
        batch.sequence = <int64_t*>take(arena, batch.count * sizeof(int64_t))
        many.size_starts = <int64_t*>take(arena, (many.lane_rows + 2) * sizeof(int64_t))
    if needs_design_fit(many):
        many.design_fit = take_worker(arena, batch, True)
        worker = many.design_fit if arena.base != NULL else &unplaced
        worker.result.root = take_doubles(arena, width * width)
        worker.result.null = take_doubles(arena, width * width)


cdef inline int64_t size_class(const Many* many, int64_t index) noexcept nogil:
    """0 for a group that no lane takes, and then one for each size from the largest down."""
    cdef int64_t size = group_size(many, index)
    return many.lane_rows + 1 - size if 0 < size <= many.lane_rows else 0


cdef void sort_by_size(Many* many) noexcept nogil:
    """Lanes take as long as their longest fit. The large fits go first, so that no thread is left with one
    at the end."""
    cdef int64_t* starts = many.size_starts
    cdef int64_t index, place
    memset(starts, 0, (many.lane_rows + 2) * sizeof(int64_t))
    for index in range(many.batch.count):
        starts[size_class(many, index) + 1] += 1
    for place in range(many.lane_rows + 1):
        starts[place + 1] += starts[place]
    for index in range(many.batch.count):
        place = size_class(many, index)
        many.batch.sequence[starts[place]] = index
        starts[place] += 1


cdef int fit_design(const Many* many) noexcept nogil:
    """To a response of zeros, at a dispersion of 1."""
    cdef Worker* worker = many.design_fit
    cdef Data* data = &worker.data
    least_squares_model(&worker.model)
    worker.policy.firth = worker.policy.most_iterations = 0
    worker.policy.dispersion = 1
    memset(data, 0, sizeof(Data))
    data.design = many.origin.design
    data.y = Vector(<const char*>&ZERO, 0, KIND_FLOAT64)
    if many.shares_weights:
        data.weights = many.origin.weights
        data.frequencies = many.origin.frequencies
    return ABORTED if fit_worker(worker) == ABORTED else 0


cdef int begin_many(Many* many) noexcept nogil:
    """Do the work that the fits share."""
    cdef Batch* batch = &many.batch
    cdef const Result* design = &many.design_fit.result if needs_design_fit(many) else NULL
    cdef LaneSolver* solver
    cdef int thread
    if batch.sequence != NULL:
        sort_by_size(many)
    if design != NULL and fit_design(many):
        return ABORTED
    for thread in range(batch.threads):
        solver = (<ManyBuffers*>batch.workers[thread].buffers).lanes
        if solver != NULL:
            solver.has_start = many.start != NULL
            if design != NULL and design.status == CONVERGED and design.nullity:
                solver.shared_rank = design
    return 0
