"""Optima on or near an edge of the mean's range. Halved steps would jam against the edge short of the
optimum, so a logarithmic barrier keeps the fit inside and is lowered stage by stage. The optimum is on the
edge if the fit follows the barrier all the way down."""
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from glmcore._core.point cimport adopt_point, forget_progress, settle_point, try_point
from glmcore._core.records cimport BOUNDARY, NOT_CONVERGED, SCORE_ONLY
from glmcore._core.state cimport Solver, full_gather


cdef bint can_raise_barrier(const Solver* solver) noexcept nogil:
    return (solver.model.has_boundary and not solver.barrier_tried and not solver.policy.plain
            and solver.request.stride == 1 and solver.iterations < solver.limit)


cdef bint presses_edge(const Solver* solver) noexcept nogil:
    return can_raise_barrier(solver) and (
        solver.progress.blocked_steps >= 4 or solver.progress.steps >= 25
        or solver.progress.edge_distance <= 1e-6 * solver.progress.broad_unit)


cdef int raise_barrier(Solver* solver) noexcept nogil:
    cdef int64_t j
    cdef int status
    solver.barrier_tried = True
    for j in range(solver.width):
        solver.coef[j] += 0.1 * (solver.start[j] - solver.coef[j])
    status = try_point(solver, solver.coef, SCORE_ONLY, False)
    if status or solver.found == INFINITY:
        return status or NOT_CONVERGED
    solver.request.barrier = 0.01 * solver.summary.deviance / solver.summary.rows
    solver.request.barrier_curvature = solver.request.barrier
    solver.barrier_floor = 1e-15 * solver.request.barrier
    solver.barrier_distance = INFINITY
    return settle_point(solver)


cdef int lower_barrier(Solver* solver) noexcept nogil:
    """Call at a stage's optimum. Returns BOUNDARY, or 0 to go on: without the barrier if it is spent."""
    cdef double distance = solver.progress.edge_distance
    cdef bint follows = distance < 0.9 * solver.barrier_distance
    cdef bint spent = solver.request.barrier <= solver.barrier_floor
    cdef int status
    if follows and solver.barrier_distance < INFINITY and (
            spent or distance <= 1e-10 * solver.progress.broad_unit):
        return BOUNDARY
    if spent:
        solver.request.barrier = 0
        return settle_point(solver)
    solver.barrier_distance = distance
    # With the old weight's curvature, the first step follows the path instead of overshooting the edge.
    solver.request.barrier *= 0.1
    status = try_point(solver, solver.coef, full_gather(solver), not (solver.model.canonical or solver.firth))
    forget_progress(solver)
    status = status or (NOT_CONVERGED if solver.found == INFINITY else adopt_point(solver))
    solver.request.barrier_curvature = solver.request.barrier
    return status
