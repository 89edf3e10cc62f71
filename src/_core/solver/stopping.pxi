# How long a step is, and when it is too short to matter. Steps are measured in the linear predictor: a change
# of deviance depends on units, and is also small while a coefficient diverges.
from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t

from glmcore._core.base cimport UNIT_ROUNDOFF, dot


# Over a step this short, in eta's units, the quadratic model is surer than a difference of deviances.
cdef double SHORT = 1e-5
# Newton's next step is about half the square of this one, under a link whose log slope changes as eta does.
# A little more is expected, since the longest moves count for most.
cdef double NEWTON_CONTRACTION = 0.7
# Steps with other curvature shrink only linearly, and seldom faster than this.
cdef double BEST_LINEAR_CONTRACTION = 0.02
# No more is expected of a new factor, however long its step.
cdef double WORST_NEW_CONTRACTION = 0.3
# Below this, a sum of squares may have underflowed.
cdef double LEAST_SQUARES = 1e-290
# A fit goes on until the deviance is good to this many times the tolerance's square, or eta to its rounding.
cdef double DEVIANCE_ACCURACY = 100
cdef double ETA_ACCURACY = 1e-15
# An outlier's eta keeps moving by this share of itself through rounding, up to a move that could matter.
cdef double OUTLIER_ROUNDING = 1e-9
cdef double MOST_OUTLIER_ROUNDING = 0.01
# A step that has stopped shrinking is rounding only if it promises no more than this share of the deviance.
cdef double NEGLIGIBLE_GAIN = 1e-12
# Rounding leaves a step no more than this many times eta's own.
cdef double MOST_MAGNIFIED = 1e4
# A step of this share of the distance to an edge is not pressing on it.
cdef double CLEAR_OF_EDGE = 0.1
# The share of the objective that the rounding of its sum can change, and the most that is put down to eta's.
cdef double SUM_ROUNDING = 1e-14
cdef double MOST_ROUNDING = 1e-8
# A sample's fit stops one step early if that step is expected to shrink the next ten times over.
cdef double SAMPLE_CAUTION = 100


cdef inline double largest_eta(const Solver* solver) noexcept nogil:
    return max(-solver.point.low, solver.point.high)


cdef inline bint is_beside_pole(const Solver* solver) noexcept nogil:
    """Whether the link has one, and every eta is on the same side of it."""
    return solver.model.link.has_pole and (solver.point.low > 0 or solver.point.high < 0)


cdef double edge_distance(const Solver* solver) noexcept nogil:
    cdef double distance = min(solver.point.low - solver.model.low, solver.model.high - solver.point.high)
    return min(distance, max(solver.point.low, -solver.point.high)) if is_beside_pole(solver) else distance


cdef inline double typical_unit(const Solver* solver) noexcept nogil:
    """For a typical move. The largest eta will not do: it may be that of a row whose weight has vanished."""
    return 1 if solver.model.link.saturation_eta > 0 else fabs(solver.start_eta)


cdef inline double broad_unit(const Solver* solver) noexcept nogil:
    return 1 if solver.model.link.saturation_eta > 0 else max(largest_eta(solver), fabs(solver.start_eta))


cdef void expect_contraction(Solver* solver) noexcept nogil:
    cdef Progress* progress = &solver.progress
    cdef int64_t age = solver.curvature.factor_age
    cdef double ratio = sqrt(progress.decrement / progress.previous_decrement)
    if age == 0:
        progress.contraction = NEWTON_CONTRACTION * progress.typical / progress.unit
        if not solver.curvature.is_newton:
            progress.contraction = max(progress.contraction, ratio, BEST_LINEAR_CONTRACTION)
    elif progress.steps:
        # The last step had a factor of the right point, and the next has not.
        progress.contraction = 2 * ratio if age == 1 else ratio
    progress.contraction = min(progress.contraction, WORST_NEW_CONTRACTION if age == 0 else 1.0)


cdef double newton_decrement(Solver* solver) noexcept nogil:
    cdef const Curvature* curvature = &solver.curvature
    if has_own_curvature(solver):
        return solver.objective.terms[0].decrement(solver)
    # A factor this weak would magnify the rounding in the score.
    if curvature.factor.weakest < QR_STEP_LIMIT and curvature.is_fresh and solver.secant.pairs == 0:
        return factor_norm(&curvature.factor, solver.step, solver.whitened) ** 2
    return fabs(dot(solver.width, solver.step, solver.score))


cdef void measure_step(Solver* solver) noexcept nogil:
    cdef Progress* progress = &solver.progress
    cdef double move, size = 0, squares = 0, longest = 0
    cdef const double* reach = solver.reach if solver.effects == NULL else solver.effects.fitted.reach
    cdef int64_t j
    for j in range(solver.width):
        move = solver.step[j] * reach[j]
        size += fabs(move)
        squares += move * move
        longest = max(longest, fabs(move))
    progress.size = size
    if solver.rank.applied and not solver.rank.weighted:
        # Nearly dependent columns take large steps that cancel.
        progress.size = min(progress.size, factor_norm(&solver.rank.design, solver.step, solver.whitened))
    progress.longest_term = min(longest, progress.size)
    progress.decrement = newton_decrement(solver)
    if solver.effects != NULL:
        progress.size += solver.effects.fitted.move
        squares += solver.effects.fitted.move ** 2
        progress.decrement += fabs(solver.effects.fitted.decrement)
    # A tolerance that the caller gave is a bound.
    progress.likely_size = progress.size
    if solver.policy.tolerance == 0 and squares > LEAST_SQUARES:
        progress.likely_size = min(progress.size, sqrt(squares))
    progress.typical = sqrt(progress.decrement / solver.curvature.weight) if progress.decrement else 0
    progress.broad_unit = broad_unit(solver)
    progress.edge_distance = edge_distance(solver)
    progress.unit = min(progress.broad_unit, progress.edge_distance)
    expect_contraction(solver)


cdef bint suits_sample(const Solver* solver) noexcept nogil:
    """Whether the step is within the distance between a sample's optimum and that of all the rows."""
    cdef const Progress* progress = &solver.progress
    cdef double decrement = progress.decrement * min(SAMPLE_CAUTION * progress.contraction ** 2, 1.0)
    return decrement * solver.point.rows <= solver.width * solver.point.deviance


cdef inline bint has_stalled(const Progress* progress) noexcept nogil:
    return progress.decrement >= progress.previous_decrement


cdef inline bint promises_no_digits(double decrement, double tolerance, double deviance) noexcept nogil:
    return decrement <= DEVIANCE_ACCURACY * tolerance ** 2 * deviance


cdef bint deviance_is_accurate(const Progress* progress, double tolerance, double deviance,
                               double unit) noexcept nogil:
    """A nearly exact fit must go on until its deviance, and so its dispersion, is accurate too. The unit is
    that of a typical move."""
    return (promises_no_digits(progress.decrement, tolerance, deviance)
            or progress.typical <= ETA_ACCURACY * unit
            or (has_stalled(progress) and progress.typical <= SHORT * unit))


cdef double objective_rounding(const Solver* solver) noexcept nogil:
    """What rounding can change it by. Where large coefficients cancel, most of that is eta's, times the rows'
    scores."""
    cdef const Point* point = &solver.point
    cdef double deviance = fabs(point.deviance)
    cdef double scores = sqrt(solver.curvature.weight * deviance / max(point.rows, 1))
    return SUM_ROUNDING * fabs(point.objective) + min(eta_rounding(solver) * scores, MOST_ROUNDING * deviance)


cdef bint promises_nothing(const Solver* solver) noexcept nogil:
    return has_stalled(&solver.progress) and solver.progress.decrement <= max(
        NEGLIGIBLE_GAIN * solver.point.deviance, objective_rounding(solver))


cdef bint step_is_rounding(const Solver* solver) noexcept nogil:
    """Whether a step above the tolerance is only what rounding leaves."""
    cdef const Progress* progress = &solver.progress
    cdef double noise = SHORT, magnified
    if not promises_nothing(solver):
        return False
    if solver.model.link.saturation_eta > 0:
        noise = max(noise, min(OUTLIER_ROUNDING * largest_eta(solver), MOST_OUTLIER_ROUNDING))
    magnified = min(MOST_MAGNIFIED * eta_rounding(solver), noise * progress.broad_unit)
    # Where the deviance is infinite at an edge, a small decrement implies that no row is pressing on it.
    if solver.model.has_boundary:
        magnified = min(magnified, CLEAR_OF_EDGE * progress.edge_distance)
    return progress.size <= max(noise * progress.unit, magnified)


cdef bint outruns_cholesky(const Solver* solver) noexcept nogil:
    """A term made of the information carries its factor's rounding. Once Cholesky's hides the rest of the
    fall, the fit is concluded with QR."""
    return (solver.objective.traits & NEEDS_INFORMATION and needs_qr(solver)
            and solver.progress.decrement <= UNIT_ROUNDOFF * solver.curvature.inflation)
