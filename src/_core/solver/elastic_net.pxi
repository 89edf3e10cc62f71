# The elastic net's penalty as a term of the objective. The loop's step becomes a proximal Newton step: the
# minimum of the penalty plus the deviance's quadratic model, which the layer `quadratic` finds. The score
# stays the likelihood's alone.
from libc.math cimport INFINITY, copysign, fabs, isnan, sqrt
from libc.stdint cimport int64_t

from glmcore._core.base cimport NOT_CONVERGED, UNIT_ROUNDOFF
from glmcore._core.kernel cimport CHOSEN_ONLY, CHOSEN_WITH_OTHERS, EVERY_COLUMN, GRAM, PRODUCT, SCORE_ONLY
from glmcore._core.quadratic cimport (
    ENTRY_MARGIN, Quadratic, Strengths, damped_share, expected_fall, learn_from_move, load_information,
    minimize, set_point, weakest_pivot)


# There are no standard errors to keep accurate, and the step that is shorter than this is still taken.
cdef double PENALIZED_TOLERANCE = 1e-5
# By default the optimality conditions must hold to this share of it before that step.
cdef double BALANCE_SHARE = 0.05
# The longest move of any eta is about this many times the typical one.
cdef double LONGEST_OVER_TYPICAL = 3
# Steps that have stopped shrinking are rounding if a typical move, and any one column's, are below these. The
# second is large because dependent columns can trade with one another at next to no cost.
cdef double TYPICAL_ROUNDING = 1e-9
cdef double TRADED_ROUNDING = 1e-3
# A linear model's step is wrong by about this many times the damping, over the weakest pivot.
cdef double DAMPING_ERROR = 100
# A step that leaves more of the error than this says too little of the distance to the optimum.
cdef double MOST_DAMPED_SHARE = 0.5
# On the coefficients' relative error before the last step. The true error is far less.
cdef double RIDGE_BOUND = 1e-3
# A deviance that is found by subtraction must keep this share.
cdef double LEAST_REMAINDER = 1e-4
# The information is gathered again once a typical eta has drifted too far. The dearer that is, the farther it
# may drift: by the first of these for each extra pass that it costs, within the next two. One column alone
# may move an eta the last of these times as far, and MOST_DRIFT more.
cdef double DRIFT_A_PASS = 0.05
cdef double LEAST_DRIFT = 1e-3
cdef double MOST_DRIFT = 0.3
cdef double COLUMN_DRIFT = 5
# Of a pass that gathers it for chosen columns, in passes for the score.
cdef double CHOSEN_GRAM_COST = 6
# What conjugate gradients leave of a step: far from the optimum, and near it.
cdef double ROUGH_ACCURACY = 0.1
cdef double FINE_ACCURACY = 0.01
cdef double MOST_SLACK_ON_PATH = 10
# The fastest contraction that is counted on, when a wrong guess would waste a pass over all the columns.
cdef double SURE_CONTRACTION = 0.03

cdef enum:
    # If the columns are fewer than this many times those chosen, such a pass wastes little.
    SKIPPED_MULTIPLE = 3


cdef void set_alpha(Solver* solver, double alpha) noexcept nogil:
    """The weights are for half the deviance, as the score is."""
    cdef ElasticNet* net = solver.net
    cdef double total = alpha * solver.totals.weight, share = solver.policy.penalty.l1_ratio
    cdef int64_t j
    net.alpha = alpha
    for j in range(solver.width):
        net.lasso[j] = total * share * net.lasso_units[j]
        net.ridge[j] = total * (1 - share) * net.ridge_units[j]


cdef inline int64_t count_moving(const Solver* solver) noexcept nogil:
    """The columns that can be other than 0."""
    return solver.request.selection.count if is_screening(solver) else solver.width


cdef inline int64_t moving_column(const Solver* solver, int64_t place) noexcept nogil:
    return solver.net.chosen[place] if is_screening(solver) else place


cdef double penalty_at(const Solver* solver, const double* coef) noexcept nogil:
    cdef int64_t j, place
    cdef double total = 0
    for place in range(count_moving(solver)):
        j = moving_column(solver, place)
        if coef[j] != 0:
            total += fabs(coef[j]) * (2 * solver.net.lasso[j] + solver.net.ridge[j] * fabs(coef[j]))
    return total


cdef double net_value(const Solver* solver) noexcept nogil:
    return penalty_at(solver, solver.request.coef)


cdef double net_decrement(const Solver* solver) noexcept nogil:
    """The fall that the step's slope promises, with the lasso's whole change in place of its slope."""
    cdef const ElasticNet* net = solver.net
    cdef int64_t j, place
    cdef double coef, step, growth, total = 0
    for place in range(count_moving(solver)):
        j = moving_column(solver, place)
        coef = solver.coef[j]
        step = solver.step[j]
        if step != 0:
            # Subtracting the two sizes would lose a short step's digits.
            growth = copysign(1, coef) * step if coef * (coef + step) > 0 else fabs(coef + step) - fabs(coef)
            total += step * (solver.score[j] - net.ridge[j] * coef) - net.lasso[j] * growth
    return fabs(total)


cdef inline double breach_of(const Solver* solver, int64_t j) noexcept nogil:
    """Of one column's optimality condition. It is negative if that holds with room to spare."""
    cdef const ElasticNet* net = solver.net
    cdef double coef = solver.coef[j]
    if coef == 0:
        return fabs(solver.score[j]) - (1 + ENTRY_MARGIN) * net.lasso[j]
    return fabs(solver.score[j] - net.ridge[j] * coef - copysign(net.lasso[j], coef))


cdef double find_imbalance(const Solver* solver) noexcept nogil:
    """`leaves_out` checks the columns that are screened out."""
    cdef const ElasticNet* net = solver.net
    cdef int64_t j, place
    cdef double breach, largest = 0
    for place in range(count_moving(solver)):
        j = moving_column(solver, place)
        breach = breach_of(solver, j)
        if net.squares[j] > 0 and not breach <= largest * net.deviations[j]:
            if isnan(breach):
                return INFINITY
            largest = breach / net.deviations[j]
    return largest / solver.totals.weight


cdef int load_net_information(Solver* solver) noexcept nogil:
    load_information(&solver.net.quadratic, &solver.request, solver.summary, solver.net.has_loose)
    solver.net.drift = solver.net.farthest = 0
    return 0


cdef int note_point(Solver* solver) noexcept nogil:
    cdef ElasticNet* net = solver.net
    # Over a step that rounding could hide, the change in the score says nothing.
    if not (solver.curvature.is_fresh or solver.model.linear) and (
            solver.progress.typical > TYPICAL_ROUNDING * solver.progress.broad_unit):
        learn_from_move(&net.quadratic, solver.coef, solver.score)
    set_point(&net.quadratic, solver.coef, solver.score)
    net.has_all_scores = solver.request.selection.scope != CHOSEN_ONLY
    solver.request.selection.scope = net.scope
    return 0


cdef int multiply_information(void* context, const double* vector, const double** out) noexcept nogil:
    cdef Solver* solver = <Solver*>context
    solver.request.anchor = solver.coef
    solver.request.observed = can_use_observed(solver)
    cdef int status = sweep(solver, PRODUCT, SCORE_ONLY, <double*>vector)
    out[0] = solver.summary.score
    return status


cdef int propose_net_step(Solver* solver) noexcept nogil:
    cdef ElasticNet* net = solver.net
    cdef const Progress* progress = &solver.progress
    cdef int status = screen(solver, 1)
    if status:
        return status
    net.imbalance = find_imbalance(solver)
    if not net.imbalance < INFINITY:
        return NOT_CONVERGED
    cdef bint is_near = progress.steps and progress.typical < ROUGH_ACCURACY * progress.unit
    net.quadratic.accuracy = FINE_ACCURACY if is_near or solver.model.linear else ROUGH_ACCURACY
    return minimize(&net.quadratic, Strengths(net.lasso, net.ridge, net.squares), solver.step)


cdef inline double longest_move(const Progress* progress) noexcept nogil:
    """Of any eta, as near as can be told. A bound would grow with the number of columns."""
    return max(progress.longest_term, min(LONGEST_OVER_TYPICAL * progress.typical, progress.size))


cdef inline double most_imbalance(const Solver* solver) noexcept nogil:
    return solver.tolerance if solver.policy.tolerance > 0 else BALANCE_SHARE * solver.tolerance


cdef double path_slack(const Solver* solver) noexcept nogil:
    """A path saves a pass for most alphas by counting on the last step, which leaves no more of the error
    than the share by which the weights have changed. A tolerance that the caller gave is a bound."""
    cdef const ElasticNet* net = solver.net
    if not (net.is_path and solver.model.concave and solver.policy.tolerance == 0):
        return 1
    if solver.model.has_boundary or solver.model.linear or net.scope == CHOSEN_WITH_OTHERS:
        return 1
    return max(1 / max(net.drift, 0.5 * net.farthest, 1 / MOST_SLACK_ON_PATH), 1.0)


cdef inline double unit_within_noise(const Solver* solver, double unit) noexcept nogil:
    """A response far from 0 makes eta's own unit far larger than anything that there is to fit."""
    cdef double noise = sqrt(fabs(solver.point.objective) / solver.curvature.weight)
    return noise if noise < unit else unit


cdef bint meets_ridge_bound(const Solver* solver) noexcept nogil:
    """Conjugate gradients can overlook the directions that only the ridge decides. But no coefficient can be
    wrong by much more than its breach over its ridge."""
    cdef const ElasticNet* net = solver.net
    cdef int64_t j
    cdef double errors = 0, sizes = 0
    for j in range(solver.width):
        if net.squares[j] > 0 and net.ridge[j] > 0:
            errors += (max(breach_of(solver, j), 0.0) / sqrt(net.ridge[j])) ** 2
            sizes += net.ridge[j] * solver.coef[j] ** 2
    return errors <= RIDGE_BOUND ** 2 * sizes + SUM_ROUNDING ** 2 * fabs(solver.point.objective)


cdef bint ridge_is_felt(const Solver* solver) noexcept nogil:
    """Whether it has chosen among the solutions of dependent columns. A very slight one is lost in rounding,
    and the optimality conditions then hold for wrong coefficients too."""
    if solver.net.has_loose:
        return meets_ridge_bound(solver)
    return damped_share(&solver.net.quadratic) < MOST_DAMPED_SHARE


cdef bint is_within_tolerance(const Solver* solver, double contraction) noexcept nogil:
    """Whether the step and the imbalance would be, once they had shrunk so much."""
    cdef double share = contraction / path_slack(solver)
    cdef double allowed = solver.tolerance * unit_within_noise(solver, solver.progress.unit)
    return (share * solver.net.imbalance <= most_imbalance(solver)
            and share * longest_move(&solver.progress) <= allowed + eta_rounding(solver))


cdef bint step_is_exact(const Solver* solver) noexcept nogil:
    """A linear model is its own quadratic model, so with all of X'WX no pass need confirm a step."""
    cdef const Quadratic* quadratic = &solver.net.quadratic
    if not (solver.model.linear and solver.net.scope == EVERY_COLUMN and quadratic.is_solved):
        return False
    cdef double error = DAMPING_ERROR * quadratic.face.damping / weakest_pivot(quadratic)
    return (error <= BALANCE_SHARE * solver.tolerance
            and error * solver.net.imbalance <= most_imbalance(solver)
            and expected_fall(quadratic) < (1 - LEAST_REMAINDER) * solver.point.deviance)


cdef double imbalance_rounding(const Solver* solver) noexcept nogil:
    """What the rounding of eta and of the rows' scores can leave. It is not allowed for beside an edge, where
    the weights can be large enough to excuse anything."""
    cdef const Progress* progress = &solver.progress
    cdef double weight = solver.curvature.weight / solver.totals.weight
    cdef double scores = sqrt(weight) * sqrt(fabs(solver.point.objective) / solver.totals.weight)
    if progress.edge_distance < NEAR_EDGE * progress.broad_unit:
        return 0
    return MOST_MAGNIFIED * (weight * least_move(solver) + UNIT_ROUNDOFF * scores)


cdef bint net_step_is_rounding(const Solver* solver) noexcept nogil:
    cdef const Progress* progress = &solver.progress
    cdef double unit = progress.broad_unit
    if solver.model.has_boundary and progress.size > CLEAR_OF_EDGE * progress.edge_distance:
        return False
    if solver.net.imbalance > most_imbalance(solver) + imbalance_rounding(solver):
        return False
    return (has_stalled(progress) and progress.longest_term <= TRADED_ROUNDING * unit
            and progress.typical <= TYPICAL_ROUNDING * unit_within_noise(solver, unit) + eta_rounding(solver))


cdef bint net_is_stationary(const Solver* solver) noexcept nogil:
    if not solver.net.has_all_scores or leaves_out(solver, 1):
        return False
    if step_is_exact(solver) or net_step_is_rounding(solver):
        return True
    return is_within_tolerance(solver, 1) and (not solver.net.has_loose or meets_ridge_bound(solver))


cdef bint information_is_stale(const Solver* solver) noexcept nogil:
    cdef const ElasticNet* net = solver.net
    cdef double cost = solver.source.gram_cost
    if solver.model.linear:
        return False
    if solver.objective.traits & STIFF or solver.progress.damped:
        return True
    if net.scope != EVERY_COLUMN and not solver.source.is_distant:
        cost = CHOSEN_GRAM_COST
    cdef double allowed = min(max(DRIFT_A_PASS * (cost - 1), LEAST_DRIFT), MOST_DRIFT)
    # With levels no move updates it, and with no loose columns no pass corrects it, so it ages faster.
    if net.scope == CHOSEN_WITH_OTHERS and not net.has_loose:
        allowed /= CHOSEN_GRAM_COST
    return net.drift > allowed or net.farthest > (
        DRIFT_A_PASS if solver.progress.slow_steps else COLUMN_DRIFT * allowed + MOST_DRIFT)


cdef bint may_be_last(const Solver* solver) noexcept nogil:
    cdef const Progress* progress = &solver.progress
    cdef double contraction = 1
    if progress.steps:
        contraction = min(max(progress.size / progress.previous_size, SURE_CONTRACTION), 1.0)
    return solver.model.linear or has_stalled(progress) or is_within_tolerance(solver, contraction)


cdef int plan_net_pass(Solver* solver) noexcept nogil:
    cdef ElasticNet* net = solver.net
    cdef const Progress* progress = &solver.progress
    net.drift += progress.typical / progress.unit
    net.farthest += progress.longest_term / progress.unit
    cdef bint renews = information_is_stale(solver)
    if can_skip_scores(solver) and SKIPPED_MULTIPLE * solver.request.selection.count < solver.width and (
            renews or not may_be_last(solver)):
        solver.request.selection.scope = CHOSEN_ONLY
    return GRAM if renews else SCORE_ONLY


cdef Term ELASTIC_NET = Term(
    value=net_value, add_score=note_point, propose_step=propose_net_step, is_stationary=net_is_stationary,
    decrement=net_decrement, plan_pass=plan_net_pass, traits=KEEPS_FINITE | OWN_CURVATURE)
