# The columns of a penalized fit that have no penalty. A penalty keeps the other coefficients finite and
# determined, so only these can be aliased or separated, and whether they are does not depend on the others.
# The ordinary fit of these alone therefore settles both questions. It is also the start.
from libc.math cimport NAN, fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from glmcore._core.base cimport (
    ABORTED, BOUNDARY, CONVERGED, NO_START, NOT_CONVERGED, Arena, add_multiple, clear_vector, copy_vector,
    take, take_doubles)
from glmcore._core.kernel cimport (
    CHOSEN_ONLY, CHOSEN_WITH_OTHERS, LIKELIHOOD, SCORE_ONLY, SEPARATION, SURVEY, Request, Selection,
    Summary, plain_request)
from glmcore._core.passes cimport bind_summary, distant_source
from glmcore._core.quadratic cimport pick_largest


# So tight that the path's first alpha, which comes from this fit's score, lets no coefficient in by rounding.
cdef double FREE_TOLERANCE = 1e-9


cdef void take_free_columns(Arena* arena, int64_t width, int64_t room, FreeColumns* free) noexcept nogil:
    cdef Solver solver
    free.room = room
    free.solver = <Solver*>take(arena, sizeof(Solver))
    take_solver(arena, room, &solver)
    take_diverging(arena, room, room, &solver)
    free.columns = <int64_t*>take(arena, room * sizeof(int64_t))
    free.coef = take_doubles(arena, width)
    free.anchor = take_doubles(arena, width)
    free.start = take_doubles(arena, room)
    free.held = take_doubles(arena, room)
    if free.solver != NULL:
        free.solver[0] = solver


cdef inline void pick_free(const FreeColumns* free, const double* whole, double* out) noexcept nogil:
    cdef int64_t place
    for place in range(free.count):
        out[place] = whole[free.columns[place]]


cdef inline void place_free(const FreeColumns* free, const double* own, double* out) noexcept nogil:
    cdef int64_t place
    for place in range(free.count):
        out[free.columns[place]] = own[place]


cdef void widen_rows(const Solver* solver, int64_t count, const double* rows, double* out) noexcept nogil:
    cdef int64_t row
    clear_vector(count * solver.width, out)
    for row in range(count):
        place_free(&solver.net.free, rows + row * solver.net.free.count, out + row * solver.width)


cdef int sweep_free(void* context, const Request* request, Summary* summary) noexcept nogil:
    """The free columns' source: a pass of the whole design's that chooses them."""
    cdef Solver* solver = <Solver*>context
    cdef FreeColumns* free = &solver.net.free
    cdef Request whole = request[0]
    cdef int64_t count = free.count
    whole.width = solver.width
    whole.selection = Selection(CHOSEN_ONLY, count, 0, 0, free.columns)
    whole.centre = solver.centre
    whole.scale = solver.scale
    whole.coef = free.coef
    whole.anchor = free.anchor
    whole.directions = solver.request.directions
    if free.sees_others and request.task == LIKELIHOOD:
        whole.selection.scope = CHOSEN_WITH_OTHERS
        whole.coef = solver.coef
    else:
        place_free(free, request.coef, whole.coef)
    if request.task == SEPARATION:
        place_free(free, request.anchor, whole.anchor)
    widen_rows(solver, request.direction_count, request.directions, whole.directions)
    if solver.source.sweep(solver.source.context, &whole, solver.summary):
        return ABORTED
    solver.passes.other += 1
    summary[0] = solver.summary[0]
    bind_summary(summary, count)
    pick_free(free, solver.summary.score, summary.score)
    if request.gather != SCORE_ONLY:
        copy_vector(count, solver.summary.score_low, summary.score_low)
        copy_vector((count + 1) * (count + 1), solver.summary.matrix, summary.matrix)
    return 0


cdef inline bint is_free_column(const Solver* solver, int64_t j) noexcept nogil:
    """Unpenalized by the caller's weights, or as a constant that stands in for the intercept."""
    return is_unpenalized(solver, j) or (
        solver.policy.penalty.standardize and solver.net.is_constant[j] and solver.net.squares[j] > 0)


cdef void open_free(Solver* solver, const unsigned char* extras) noexcept nogil:
    """In the whole design's frame, and with its survey. `extras` marks any penalized columns to be added."""
    cdef FreeColumns* free = &solver.net.free
    cdef Solver* own = free.solver
    cdef double* directions = own.request.directions
    cdef int64_t j
    free.count = 0
    for j in range(solver.width):
        if is_free_column(solver, j) or (extras != NULL and extras[j]):
            free.columns[free.count] = j
            free.count += 1
    free.sees_others = False
    clear_vector(solver.width, free.coef)
    clear_vector(solver.width, free.anchor)
    memset(&free.policy, 0, sizeof(Policy))
    free.policy.tolerance = FREE_TOLERANCE
    free.policy.rank_tolerance = solver.policy.rank_tolerance
    attach(own, solver.model, &free.policy, distant_source(
        sweep_free, solver, free.count - solver.source.intercept, solver.source.intercept))
    own.request = plain_request(SURVEY, free.count)
    own.request.directions = directions
    own.request.typical = solver.request.typical
    own.request.centre = own.centre
    own.request.scale = own.scale
    own.totals = solver.totals
    own.measured = ALL_ROWS
    pick_free(free, solver.centre, own.centre)
    pick_free(free, solver.scale, own.scale)
    pick_free(free, solver.reach, own.reach)


cdef int borrow_columns(Solver* solver) noexcept nogil:
    """Without an intercept, only penalized columns may be able to bring the means into range. Find a start
    with those that are most like a constant, and hold them there."""
    cdef ElasticNet* net = solver.net
    cdef FreeColumns* free = &net.free
    cdef int64_t j
    for j in range(solver.width):
        net.merits[j] = -1
        if net.squares[j] > 0 and not is_free_column(solver, j):
            net.merits[j] = fabs(net.means[j]) * solver.scale[j] / sqrt(net.squares[j])
    pick_largest(solver.width, net.merits, -1, free.room - free.count, net.picked)
    open_free(solver, net.picked)
    begin_solve(free.solver)
    cdef int status = find_start(free.solver)
    if status:
        return status
    for j in range(free.count):
        free.start[j] = free.solver.coef[j] * free.solver.scale[j]
        free.held[j] = NAN if is_free_column(solver, free.columns[j]) else free.start[j]
    free.policy.start = free.start
    free.policy.held = free.held
    free.policy.start_is_close = True
    begin_solve(free.solver)
    return find_start(free.solver)


cdef void inherit_from_free(Solver* solver, int ending) noexcept nogil:
    cdef FreeColumns* free = &solver.net.free
    cdef Solver* own = free.solver
    cdef int64_t j, place
    solver.start_eta = own.start_eta
    place_free(free, own.start, solver.start)
    if ending == CONVERGED and own.progress.size < 0.5 * own.progress.edge_distance:
        add_multiple(free.count, 1, own.step, own.coef)
    place_free(free, own.coef if ending == CONVERGED else own.start, solver.coef)
    for place in range(free.count):
        j = free.columns[place]
        solver.separation.infinite[j] = own.separation.infinite[place]
        if own.kinds[place] & (DEPENDENT | FROZEN):
            solver.kinds[j] = own.kinds[place]
            solver.net.squares[j] = 0
    solver.request.direction_count = own.request.direction_count
    widen_rows(solver, own.request.direction_count, own.request.directions, solver.request.directions)
    free.is_in_doubt = ending == NOT_CONVERGED and solver.model.concave and can_separate(solver.model)
    free.diverging = list_diverging(own)


cdef int fit_free_columns(Solver* solver) noexcept nogil:
    """Leave the coefficients at a start, with the aliased and the diverging ones fixed."""
    cdef Solver* own = solver.net.free.solver
    open_free(solver, NULL)
    begin_solve(own)
    cdef int status = find_start(own)
    if status == NO_START and not solver.source.intercept:
        status = borrow_columns(solver)
    if status:
        return status
    status = optimize(own)
    if status not in (CONVERGED, BOUNDARY, NOT_CONVERGED):
        return status
    inherit_from_free(solver, status)
    return 0


cdef int confirm_free_columns(Solver* solver) noexcept nogil:
    """Where the likelihood is not concave, some rows can lose their weight without being separated, and the
    steps then vanish too. Returns CONVERGED only if the free columns still have their information."""
    cdef FreeColumns* free = &solver.net.free
    cdef Solver* own = free.solver
    if solver.model.concave or free.count == 0 or solver.point.rows == 0:
        return CONVERGED
    free.sees_others = True
    pick_free(free, solver.coef, own.coef)
    own.request.parameter = solver.request.parameter
    forget_barrier(own)
    own.curvature.uses_qr = own.curvature.insists_on_qr = True
    cdef int status = settle_point(own)
    if status:
        return status
    invert_information(own)
    return CONVERGED if is_sound(own) else NOT_CONVERGED


cdef int64_t write_null_space(Solver* solver, double* out) noexcept nogil:
    cdef Solver* own = solver.net.free.solver
    own.null_space = own.summary.matrix
    cdef int64_t nullity = raw_null_space(own, own.null_space)
    if out != NULL:
        widen_rows(solver, nullity, own.null_space, out)
    return nullity


cdef int64_t diverging_directions(Solver* solver, const double** directions) noexcept nogil:
    """As `list_diverging` gives them. Once for each report."""
    directions[0] = solver.separation.diverging
    if solver.net == NULL:
        return list_diverging(solver)
    cdef const FreeColumns* free = &solver.net.free
    widen_rows(solver, free.diverging, free.solver.separation.diverging, solver.separation.diverging)
    return free.diverging
