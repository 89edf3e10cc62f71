# A rare candidate's effect while the covariates stay at the reference, which depends on its carriers alone.
from libc.math cimport INFINITY, copysign, fabs, log, sqrt
from libc.stdint cimport int64_t

from glmcore._core.base cimport ABORTED
from glmcore._core.kernel cimport GRAM, JEFFREYS, LIKELIHOOD, SCORE_ONLY, Candidate
from glmcore._core.model cimport Model


# These are moves of eta. Firth's search is finer, since its last secant serves as the curvature afterwards.
cdef double LONGEST_LONE_MOVE = 2
cdef double LONE_TOLERANCE = 0.03
cdef double PENALIZED_LONE_TOLERANCE = 0.003
cdef double GRID_MOVE = 0.5
# A secant is believed within this factor of the information.
cdef double MOST_PENALTY_RATIO = 4
# No other minimum is looked for beyond a rise of this much in the penalized deviance.
cdef double HIGHEST_RIDGE = 12
# The general loop takes a carrier with a far smaller value than the largest for a tie.
cdef double LEAST_SEPARATED_SHARE = 1e-6

cdef enum:
    MOST_LONE_STEPS = 30
    MOST_GRID_POINTS = 200


cdef double separating_effect(const Shortcuts* shortcuts, const Model* model,
                              const Candidate* candidate) noexcept nogil:
    """If every carrier gains likelihood without end as the effect runs one way, that is a certificate of
    separation: returns an effect that puts them all at their limit. Else 0."""
    cdef int64_t i, row
    cdef double value, side, y, way = 0, farthest = 0
    for i in range(candidate.carriers):
        row = candidate.carrier_rows[i]
        value = candidate.carrier_values[i]
        y = shortcuts.y[row]
        side = (y <= model.family.low) * model.escape_low + (y >= model.family.high) * model.escape_high
        if i == 0:
            way = side * copysign(1, value)
        if not side * value * way > LEAST_SEPARATED_SHARE * candidate.reach:
            return 0
        farthest = max(farthest, max(model.link.saturation_eta - side * shortcuts.first.eta[row], 1.0)
                       / fabs(value))
    return way * farthest


cdef double carriers_information(const Shortcuts* shortcuts, const Candidate* candidate) noexcept nogil:
    """If they are separated, the deviance falls by more than this."""
    cdef int64_t i
    cdef double total = 0
    for i in range(candidate.carriers):
        total += shortcuts.basis.weights[candidate.carrier_rows[i]]
    return total


cdef inline int sweep_carriers(const Work* work, double effect) noexcept nogil:
    return sweep_rows(work.worker, &work.visited.carriers, LIKELIHOOD, GRAM, &effect, NULL, work.part)


cdef int fit_effect_alone(const Work* work, Solution* solution) noexcept nogil:
    """Newton's method inside a bracket, as the start of the whole fit."""
    cdef bint is_penalized = solution.reference.is_penalized
    cdef double tolerance = PENALIZED_LONE_TOLERANCE if is_penalized else LONE_TOLERANCE
    cdef double reach = solution.candidate.reach, low = -INFINITY, high = INFINITY
    cdef double effect = 0, last_effect = 0, last_score = 0, score, information, root, step
    cdef int steps
    for steps in range(MOST_LONE_STEPS):
        if sweep_carriers(work, effect):
            return ABORTED
        score = work.part.score[0]
        information = work.part.matrix[0]
        if work.part.out_of_range or not information > 0:
            return HANDED_OVER
        if is_penalized:
            root = 1 / sqrt(information)
            if sweep_rows(work.worker, &work.visited.carriers, JEFFREYS, SCORE_ONLY, &effect, &root,
                          work.part):
                return ABORTED
            score += work.part.score[0]
            if effect != last_effect:
                solution.penalty_ratio = min(
                    max((last_score - score) / (effect - last_effect) / information, 1 / MOST_PENALTY_RATIO),
                    MOST_PENALTY_RATIO)
        step = score / (information * solution.penalty_ratio)
        if fabs(step) * reach <= tolerance and (steps or not is_penalized):
            solution.coef[work.width] = effect + step
            return 0
        if score > 0:
            low = effect
        else:
            high = effect
        last_effect = effect
        last_score = score
        effect += copysign(min(max(fabs(step), tolerance / reach), LONGEST_LONE_MOVE / reach), step)
        if not low < effect < high:
            effect = (low + high) / 2
    return HANDED_OVER


cdef int check_one_maximum(const Work* work, const Solution* solution) noexcept nogil:
    """Jeffreys' penalty can give a few unlike carriers several maxima. The other rows pin the covariates, so
    those would show along the effect alone."""
    cdef double move, objective, previous, least
    cdef int _side, point
    move = GRID_MOVE / solution.candidate.reach
    for _side in range(2):
        move = -move
        previous = least = -INFINITY
        for point in range(1, MOST_GRID_POINTS + 1):
            if sweep_carriers(work, solution.coef[work.width] + point * move):
                return ABORTED
            objective = work.part.deviance - log(work.part.matrix[0])
            if work.part.out_of_range or not objective > previous or point == MOST_GRID_POINTS:
                return HANDED_OVER
            if point == 1:
                least = objective
            if objective > least + HIGHEST_RIDGE:
                break
            previous = objective
    return 0
