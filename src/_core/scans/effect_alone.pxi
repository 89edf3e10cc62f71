# A rare candidate's effect while the covariates stay at the reference, which depends on its carriers alone.
from libc.math cimport INFINITY, copysign, fabs, log, sqrt
from libc.stdint cimport int64_t

from glmcore._core.base cimport ABORTED
from glmcore._core.design cimport Data
from glmcore._core.kernel cimport GRAM, JEFFREYS, LIKELIHOOD, SCORE_ONLY, Candidate
from glmcore._core.model cimport Model


# These are moves of eta. Firth's search is finer, since its last secant serves as the curvature afterwards.
cdef double LONGEST_LONE_MOVE = 2
cdef double LONE_TOLERANCE = 0.03
cdef double PENALIZED_LONE_TOLERANCE = 0.003
cdef double GRID_MOVE = 0.5
# A secant is believed within this factor of the information.
cdef double MOST_PENALTY_RATIO = 4
# Less curvature than this share of the information is a sign of another maximum nearby.
cdef double LEAST_SURE_RATIO = 0.5
# No other minimum is looked for beyond a rise of this much in the penalized deviance.
cdef double HIGHEST_RIDGE = 12
# A carrier with a far smaller value than the largest may be a tie for the general loop, so that decides.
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


cdef double null_information_of_carriers(const Shortcuts* shortcuts,
                                         const Candidate* candidate) noexcept nogil:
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


cdef double farthest_peak(const Work* work, double effect, double move) noexcept nogil:
    """How many such moves of the effect take the last carrier through an eta of 0, where a logistic row has
    the most information. Until then the penalty can fall again, however far it has risen."""
    cdef const Data* carriers = &work.visited.carriers
    cdef const double* eta = <const double*>carriers.offset.data
    cdef int64_t i
    cdef double most = 0
    for i in range(carriers.design.rows):
        most = max(most, (-eta[i] / carriers.design.packed[0][i] - effect) / move)
    return most


cdef int check_side(const Work* work, double effect, double move) noexcept nogil:
    """That the penalized deviance only rises as the effect moves this way."""
    cdef double objective, previous = -INFINITY, least = 0, peak = farthest_peak(work, effect, move)
    cdef int point
    for point in range(MOST_GRID_POINTS):
        if sweep_carriers(work, effect + point * move):
            return ABORTED
        objective = work.part.deviance - log(work.part.matrix[0])
        if work.part.out_of_range or not objective > previous:
            break
        if point == 0:
            least = objective
        if point >= peak and objective > least + HIGHEST_RIDGE:
            return 0
        previous = objective
    return HANDED_OVER


cdef int check_one_maximum(const Work* work, const Solution* solution) noexcept nogil:
    """Jeffreys' penalty can give a few unlike carriers several maxima. If the other rows pin the covariates,
    those show along the effect alone. Two that a grid would miss leave little curvature between them."""
    cdef double effect = solution.coef[work.width], move = GRID_MOVE / solution.candidate.reach
    cdef int status
    if solution.penalty_ratio < LEAST_SURE_RATIO:
        return HANDED_OVER
    status = check_side(work, effect, move)
    return status if status else check_side(work, effect, -move)
