# From where the iterations ended to the point that is reported, and the inverse of its expected information.
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from glmcore._core.base cimport CONVERGED, INACCURATE, UNFINISHED, UNIT_ROUNDOFF, add_multiple, clear_vector
from glmcore._core.effects cimport has_lost_level


# The most that rounding may change an eta, as a share of its distance from an edge.
cdef double COARSEST_MEAN = 1e-3
# With a standard error of this many units, an eta is moved past the tolerance by the rounding of its score.
cdef double WIDEST_ERROR = 1e10
# The heavy rows' rounding caps that error, so precise data are judged as if their etas had this much noise.
cdef double LEAST_NOISE = 1e-3


cdef int close_step(Solver* solver) noexcept nogil:
    """Take the last, negligible step. It costs a pass only if the factor is not the one to report; else it
    stays in `step`, to be added when the coefficients are written."""
    if not solver.progress.size < 0.5 * solver.progress.edge_distance:
        clear_vector(solver.length, solver.step)
    elif not solver.curvature.observed and solver.objective.count == 0:
        solver.point.deviance = max(solver.point.deviance - solver.progress.decrement, 0.0)
        if solver.model.linear:
            solver.point.pearson = solver.point.deviance
        return 0
    add_multiple(solver.length, 1, solver.step, solver.coef)
    clear_vector(solver.length, solver.step)
    return settle_point(solver)


cdef double summed_variances(const Solver* solver) noexcept nogil:
    """Of the columns' terms in eta. A rare column may have been left in units that make its values tiny."""
    cdef int64_t i, j, width = solver.width
    cdef double total = 0
    for i in range(width):
        for j in range(i + 1):
            total += (solver.root[i * width + j] * min(solver.reach[j], 1.0)) ** 2
    return total


cdef bint has_run_off(Solver* solver) noexcept nogil:
    """Whether some rows have lost their weight so far that only rounding stopped them. In a concave model
    that takes separation, which has its own test."""
    cdef int64_t j, width = solver.width
    cdef double variance = 0, widest = WIDEST_ERROR * broad_unit(solver)
    cdef double dispersion = solver.point.pearson / solver.point.rows
    if solver.model.concave:
        return False
    if solver.model.link.saturation_eta > 0:
        dispersion = max(dispersion, LEAST_NOISE ** 2 * solver.curvature.weight / solver.point.rows)
    # What overflows here is refused when the errors are written.
    if not widest * widest < dispersion * summed_variances(solver) < INFINITY:
        return False
    if not solver.rank.applied:
        return True
    # Nearly dependent columns have large errors too, but these cancel in eta.
    for j in range(width):
        variance += factor_norm(&solver.rank.design, solver.root + j * width, solver.whitened) ** 2
    return dispersion * variance > widest * widest


cdef bint is_sound(Solver* solver) noexcept nogil:
    """Whether a concluded fit has standard errors, and coefficients that can give its means. Those near an
    edge or a pole can be lost in the rounding of a large intercept."""
    cdef int64_t j
    cdef double intercept = solver.coef[0] if solver.source.intercept else 0, raw = intercept
    for j in range(1, solver.width):
        raw -= solver.coef[j] * solver.scale[j] * solver.centre[j]
    if solver.effects != NULL and (has_lost_level(solver.effects) or not solver.effects.fitted.is_exact):
        return False
    return not solver.curvature.factor.dropped and not has_run_off(solver) and (
        UNIT_ROUNDOFF * max(fabs(intercept), fabs(raw)) <= COARSEST_MEAN * edge_distance(solver))


cdef int move_to_qr(Solver* solver) noexcept nogil:
    cdef int status = 0
    solver.curvature.uses_qr = solver.curvature.insists_on_qr = True
    if not solver.rank.applied:
        status = find_rank(solver)
    return status if status else settle_point(solver)


cdef int conclude(Solver* solver, int ending) noexcept nogil:
    """Leave the inverse in `root`, or return UNFINISHED if the iterations must go on with QR."""
    cdef const Curvature* curvature = &solver.curvature
    cdef int status
    if ending == CONVERGED:
        status = close_step(solver)
    else:
        clear_vector(solver.length, solver.step)
        remove_barrier(solver)
        status = settle_point(solver)
    if status:
        return status
    invert_information(solver)
    if needs_qr(solver):
        status = move_to_qr(solver)
        if status:
            return status
        if ending == CONVERGED:
            return UNFINISHED
        invert_information(solver)
    if curvature.factor.from_qr and solver.policy.method == CHOLESKY:
        return INACCURATE
    if ending != CONVERGED:
        return 0
    if needs_refinement(solver):
        status = refine(solver)
    if status == 0:
        count_iteration(solver)
    return status
