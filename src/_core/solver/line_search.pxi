# Shorten a step until it stays in range and lowers the objective.
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.stdint cimport int64_t

from glmcore._core.base cimport NOT_CONVERGED, copy_vector
from glmcore._core.kernel cimport SCORE_ONLY


# Armijo's condition: a step must give this share of the fall that its slope promises.
cdef double SUFFICIENT_FALL = 1e-4
# Each cut leaves between these shares of the step.
cdef double LEAST_SHARE = 0.1
cdef double MOST_SHARE = 0.5
# No step is wanted that is this many times as long as the largest eta.
cdef double LONGEST_STEP = 10
# A first try moves a typical eta no farther than this, over which a weight can change 150 times.
cdef double LONGEST_TYPICAL_MOVE = 5
# A column may move an eta this far, in its units, without a look at what becomes of the weights. A longer
# move may make a standard error this many times larger, as a weight that falls by exp(-SAFE_MOVE) would.
cdef double SAFE_MOVE = 6
cdef double MOST_ERROR_GROWTH = 20
# For normal covariates, R^2 is this many times mean (1 - mean) times a row's share of the first decrement,
# less a tenth for caution. No step is more than doubled.
cdef double EXPLAINED = 3.6
cdef double MOST_EXPLAINED = 0.5

cdef enum:
    MOST_CUTS = 60  # each at least halves the step, so this leaves only rounding
    MOST_IDLE_STEPS = 5  # that were cut and still gained nothing
    # Passes that were wrongly taken for the last, and so gathered the expected information, before guessing
    # ends.
    MOST_EARLY_FINALS = 2


cdef bint wants_observed(Solver* solver, bint maybe_last) noexcept nogil:
    """Fisher scoring can crawl or cycle under a link that is not canonical, so steps use the observed
    information. But the last pass is to give the expected, which is the one reported."""
    cdef Progress* progress = &solver.progress
    if not can_use_observed(solver):
        return False
    if has_own_curvature(solver):
        return True
    if progress.fisher_steps:
        progress.fisher_steps -= 1
        return False
    progress.early_finals += maybe_last
    return not maybe_last or progress.early_finals > MOST_EARLY_FINALS or solver.objective.traits & STIFF


cdef inline double sigmoid_stretch(double mean, double decrement_share) noexcept nogil:
    """From the intercept alone, Newton's step for a sigmoid link is least squares, which falls short.
    Discriminant analysis says by how much: 1 - R^2 for normal covariates and balanced classes."""
    return 1 / (1 - min(EXPLAINED * mean * (1 - mean) * decrement_share, MOST_EXPLAINED))


cdef double first_stretch(const Solver* solver) noexcept nogil:
    cdef const Totals* totals = &solver.totals
    if not (solver.at_null and solver.model.family.has_trials and solver.model.link.high == 1):
        return 1
    if solver.objective.traits & NEEDS_INFORMATION:
        return 1
    return sigmoid_stretch(totals.response / totals.weight,
                           solver.progress.decrement * totals.rows / (totals.weight * solver.point.rows))


cdef double first_fraction(const Solver* solver) noexcept nogil:
    if solver.model.link.saturation_eta == 0:
        return 1
    cdef double longest = max(LONGEST_TYPICAL_MOVE, largest_eta(solver))
    return min(first_stretch(solver), longest / solver.progress.typical)


cdef double shorten(const Solver* solver, double fraction) noexcept nogil:
    cdef const Progress* progress = &solver.progress
    cdef double promised = 2 * fraction * progress.decrement, share = MOST_SHARE
    cdef double span = LONGEST_STEP * max(progress.broad_unit, largest_eta(solver))
    if trial_is_in_range(solver):
        # The minimum of the parabola through the two values and the slope.
        share = 0.5 * promised / (solver.objective.trial_value - solver.point.objective + promised)
        share = min(max(share, LEAST_SHARE), MOST_SHARE)
    # Where the weights have vanished, Newton's step can be astronomical. But its size is only a bound, which
    # an outlier or collinear columns inflate, and a cut to it at once would leave the fit crawling.
    return min(fraction * share, max(span / progress.size, LEAST_SHARE * fraction * fraction))


cdef bint is_acceptable(const Solver* solver, double fraction) noexcept nogil:
    cdef const Progress* progress = &solver.progress
    cdef double objective = solver.point.objective, promised = 2 * fraction * progress.decrement
    if not trial_is_in_range(solver):
        return False
    cdef double shortfall = solver.objective.trial_value - (objective - SUFFICIENT_FALL * promised)
    if shortfall <= 0 or fraction * progress.size <= SHORT * progress.unit:
        return True
    # Without the objective's own curvature, steps that are let off for rounding wander.
    return shortfall <= objective_rounding(solver) and not solver.objective.traits & NEEDS_INFORMATION


cdef bint crosses_pole(const Solver* solver) noexcept nogil:
    """The deviance is infinite there, so whatever lies beyond is left to another descent."""
    return is_beside_pole(solver) and not solver.may_cross_pole and (
        solver.summary.low < 0 < solver.point.high or solver.point.low < 0 < solver.summary.high)


cdef inline double safe_fraction(const Solver* solver) noexcept nogil:
    """Of the step. No weight can vanish over it; and a term that needs the information will not let one."""
    if solver.model.linear or solver.objective.traits & (NEEDS_INFORMATION | OWN_CURVATURE):
        return INFINITY
    return SAFE_MOVE * solver.progress.broad_unit / solver.progress.longest_term


cdef bint overshoots(Solver* solver) noexcept nogil:
    """Whether the latest trial has lost the information in some direction. A small group can be thrown so far
    that its weights vanish while the total deviance falls, and then no step brings it back."""
    cdef const double* earlier = solver.curvature.earlier_reciprocal
    cdef const double* reciprocal = solver.curvature.factor.reciprocal
    cdef int64_t j
    factor_columns(solver, FREE)
    for j in range(solver.width):
        if earlier[j] != 0 and not 0 < fabs(reciprocal[j]) <= MOST_ERROR_GROWTH * fabs(earlier[j]):
            return True
    return False


cdef double share_within_reach(const Solver* solver) noexcept nogil:
    """Of the latest trial's step. With no factor to show that a small group has lost its weights, the
    farthest eta may at most double."""
    cdef double growth = max(-solver.summary.low, solver.summary.high) - largest_eta(solver)
    if not has_own_curvature(solver) or solver.model.link.saturation_eta == 0 or solver.point.rows == 0:
        return 1
    return max(SAFE_MOVE, largest_eta(solver)) / growth if growth > 0 else 1


cdef int try_fraction(Solver* solver, double fraction, int gather, bint observed) noexcept nogil:
    cdef int64_t j
    for j in range(solver.length):
        solver.trial[j] = solver.coef[j] + fraction * solver.step[j]
    return try_point(solver, solver.trial, gather, observed)


cdef void count_iteration(Solver* solver) noexcept nogil:
    if not is_sampling(solver) and solver.iterations < solver.history_size:
        solver.history[solver.iterations] = solver.point.deviance
    solver.iterations += 1


cdef int move_to_trial(Solver* solver, double fraction) noexcept nogil:
    cdef Progress* progress = &solver.progress
    cdef bint is_slow = progress.size > SLOW_CONTRACTION * progress.previous_size
    cdef int status
    progress.slow_steps = progress.slow_steps + 1 if is_slow else 0
    progress.damped = fraction < 1
    progress.previous_size = progress.size
    progress.previous_decrement = progress.decrement
    progress.previous_deviance = solver.point.deviance
    progress.steps += 1
    progress.full_steps += solver.curvature.factor_age == 0
    status = adopt_point(solver)
    if status == 0:
        count_iteration(solver)
    return status


cdef int accept_trial(Solver* solver, double fraction) noexcept nogil:
    cdef bint had_rank = solver.rank.applied
    cdef int status
    if has_own_curvature(solver):
        return move_to_trial(solver, fraction)
    begin_pair(solver)
    status = move_to_trial(solver, fraction)
    # Dropping aliased columns has moved the coefficients too.
    if solver.rank.applied == had_rank:
        end_pair(solver, fraction)
    return status


cdef int search_line(Solver* solver) noexcept nogil:
    cdef Progress* progress = &solver.progress
    cdef double size = progress.likely_size / progress.unit, fraction = first_fraction(solver)
    cdef double safe = safe_fraction(solver)
    cdef int cuts, status, gather = next_gather(solver, size, progress.contraction)
    cdef int renewal = renewing_gather(solver, size * progress.contraction)
    cdef bint observed
    if not isfinite(progress.size):
        return NOT_CONVERGED
    if fraction > safe:
        gather = renewal
        copy_vector(solver.width, solver.curvature.factor.reciprocal, solver.curvature.earlier_reciprocal)
    observed = gather != SCORE_ONLY and wants_observed(
        solver, size * progress.contraction <= solver.tolerance)
    # In other models the observed information can vanish at points that are sound.
    if fraction > safe and (solver.model.has_boundary or not solver.model.concave):
        observed = False
    solver.at_null = False
    for cuts in range(MOST_CUTS):
        status = try_fraction(solver, fraction, gather, observed)
        if status:
            return status
        if crosses_pole(solver):
            solver.better_beyond_pole |= solver.objective.trial_value < solver.point.objective
            solver.objective.trial_value = INFINITY
        if not is_acceptable(solver, fraction):
            progress.blocked_steps += cuts == 0 and not trial_is_in_range(solver)
            fraction = shorten(solver, fraction)
        elif fraction > safe and overshoots(solver):
            fraction = max(safe, min(sqrt(safe * fraction), MOST_SHARE * fraction))
        elif share_within_reach(solver) < 1:
            fraction *= min(share_within_reach(solver), MOST_SHARE)
        else:
            progress.idle_steps += cuts > 0 and solver.objective.trial_value >= solver.point.objective
            status = accept_trial(solver, fraction)
            return NOT_CONVERGED if status == 0 and progress.idle_steps > MOST_IDLE_STEPS else status
        gather = renewal
    return NOT_CONVERGED
