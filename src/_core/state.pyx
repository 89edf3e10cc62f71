"""A fit's workspace, its frame of centred and scaled columns, and its one way to the rows."""
from libc.math cimport frexp, isnan, ldexp
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from glmcore._core.lapack cimport lapack_room
from glmcore._core.records cimport (
    ABORTED, INVALID, LIKELIHOOD, MOST_DIRECTIONS, NO_DATA, SCORE_ONLY, SURVEY, Arena, Request, Summary, take,
    take_doubles)
from glmcore._core.solve cimport take_factor
from glmcore._core.summary cimport take_summary


cdef void take_solver(Arena* arena, int64_t width, Solver* solver) noexcept nogil:
    """Take room for fits of this many coefficients, or fewer."""
    solver.summary = take_summary(arena, width)
    take_factor(arena, width, &solver.factor)
    take_factor(arena, width, &solver.design)
    take_factor(arena, width, &solver.rest)
    solver.root = solver.rest.lower
    solver.kinds = <unsigned char*>take(arena, width)
    solver.infinite = <unsigned char*>take(arena, width)
    solver.centre = take_doubles(arena, width)
    solver.scale = take_doubles(arena, width)
    solver.reach = take_doubles(arena, width)
    solver.coef = take_doubles(arena, width)
    solver.score = take_doubles(arena, width)
    solver.step = take_doubles(arena, width)
    solver.trial = take_doubles(arena, width)
    solver.start = take_doubles(arena, width)
    solver.guess = take_doubles(arena, width)
    solver.spare = take_doubles(arena, width)
    solver.floors = take_doubles(arena, width)
    solver.moves = take_doubles(arena, SECANT_PAIRS * width)
    solver.changes = take_doubles(arena, SECANT_PAIRS * width)
    solver.request.directions = take_doubles(arena, MOST_DIRECTIONS * width)
    solver.lapack = take_doubles(arena, lapack_room(width))


cdef int run_request(Solver* solver) noexcept nogil:
    if solver.source.sweep(solver.source.context, &solver.request, solver.summary):
        return ABORTED
    solver.fault = solver.summary.fault
    solver.fault_row = solver.summary.fault_row
    return INVALID if solver.fault else 0


cdef void reframe(Solver* solver, int64_t j, int exponent) noexcept nogil:
    solver.scale[j] = ldexp(solver.scale[j], exponent)
    solver.reach[j] = ldexp(solver.reach[j], exponent)
    solver.coef[j] = ldexp(solver.coef[j], -exponent)
    solver.trial[j] = ldexp(solver.trial[j], -exponent)
    solver.start[j] = ldexp(solver.start[j], -exponent)
    solver.guess[j] = ldexp(solver.guess[j], -exponent)
    solver.step[j] = ldexp(solver.step[j], -exponent)
    solver.score[j] = ldexp(solver.score[j], exponent)
    solver.progress.pairs = 0
    solver.request.reframed = True


cdef bint note_measures(Solver* solver) noexcept nogil:
    """Returns whether a column had to be rescaled, because the few rows that chose its scale missed
    values whose squares would overflow or underflow."""
    cdef int64_t j
    cdef int exponent
    memcpy(solver.reach, solver.summary.reach, solver.width * sizeof(double))
    solver.measured = True
    if solver.request.stride > 1:
        return False
    solver.checksum += solver.summary.checksum
    for j in range(solver.width if solver.request.centred else 0):
        if solver.reach[j] > 1e100 or 0 < solver.reach[j] < 1e-50:
            frexp(solver.reach[j], &exponent)
            reframe(solver, j, 330 - exponent if exponent > 0 else min(-exponent, 1000))
    return solver.request.reframed


cdef int survey(Solver* solver) noexcept nogil:
    """Make the first pass, which checks the row vectors and chooses the frame."""
    cdef Request* request = &solver.request
    cdef Summary* summary = solver.summary
    cdef double* directions = request.directions
    cdef size_t size = solver.width * sizeof(double)
    cdef int status
    memset(request, 0, sizeof(Request))
    memset(solver.coef, 0, size)
    request.directions = directions
    request.task = SURVEY
    request.gather = SCORE_ONLY
    request.stride = 1
    request.width = solver.width
    request.measure = True
    request.parameter = solver.model.parameter
    request.centred = not (solver.policy.plain or solver.policy.framed)
    request.keep_origin = solver.width and solver.policy.held != NULL and not isnan(solver.policy.held[0])
    request.centre = solver.centre
    request.scale = solver.scale
    solver.measured = solver.sampled = solver.at_null = False
    status = run_request(solver)
    if status:
        return status
    solver.totals = Totals(summary.rows, summary.weight, summary.response, summary.magnitude, summary.offset,
                           summary.exposure, summary.low, summary.high)
    if summary.rows == 0:
        return NO_DATA
    request.typical = summary.magnitude / summary.weight
    memcpy(solver.centre, summary.centre, size)
    memcpy(solver.scale, summary.scale, size)
    solver.checksum = 0 if summary.measured else summary.checksum
    if summary.measured:
        note_measures(solver)
    return 0


cdef int sweep(Solver* solver, int task, int gather, double* coef) noexcept nogil:
    """Fill the summary. X is checked and measured during the first pass that packs it."""
    cdef int status
    solver.request.task = task
    solver.request.gather = gather
    solver.request.coef = coef
    solver.request.measure = not (
        solver.measured or (solver.sampled and task == LIKELIHOOD and gather == SCORE_ONLY))
    status = run_request(solver)
    if status == 0 and solver.request.measure and note_measures(solver):
        return sweep(solver, task, gather, coef)
    return status


cdef void to_frame(const Solver* solver, const double* raw, double* out) noexcept nogil:
    """NaN, as of an aliased column, counts as 0."""
    cdef int64_t j
    cdef double value
    for j in range(solver.width):
        value = 0 if isnan(raw[j]) else raw[j]
        out[j] = value / solver.scale[j]
        out[0] += value * solver.centre[j]


cdef void to_raw(const Solver* solver, double* coef) noexcept nogil:
    cdef int64_t j
    cdef double shift = 0
    for j in range(solver.width):
        coef[j] *= solver.scale[j]
        shift += coef[j] * solver.centre[j]
    if shift != 0:
        coef[0] -= shift
