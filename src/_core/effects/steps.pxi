# The step in the effects' own coefficients. The deviance is far from quadratic in a level that has few rows,
# and shortening the whole step for that level's sake would make the fit very slow. So each group (a level of
# the largest effect) has its step limited separately. The groups' steps are orthogonal to each other and to
# the rest, so the whole is still a descent direction; near the optimum it is Newton's step.
from libc.math cimport atanh, copysign, fabs, log1p
from libc.stdint cimport int64_t

from glmcore._core.base cimport dot
from glmcore._core.kernel cimport LIKELIHOOD, QUAD, Request
from glmcore._core.model cimport Model


# The limit on a group's first step, under links whose eta has no units. It may double while the steps keep
# their sign.
cdef double LONGEST_MOVE = 4
# As shares of the least weight of a row. Below the first, all the rows of a binomial group are in the tails.
# Below the second their probabilities are 0 or 1 to twelve digits, and the group has no more to gain.
cdef double IN_THE_TAILS = 1e-2
cdef double SATURATED = 1e-12
# A group in the tails whose score exceeds its weight by more has a row on the wrong side.
cdef double RIGHT_SIDE = 1.1


cdef inline double saturated_weight(const Effects* effects) noexcept nogil:
    """0 unless rows can be at their limits on both sides of a finite optimum."""
    cdef const Model* model = effects.arrays.model
    if model.concave and model.escape_low != 0 and model.escape_high != 0:
        return SATURATED * effects.least_weight
    return 0


cdef double group_move(const Effects* effects, int64_t group, double newton, double previous) noexcept nogil:
    """Under a canonical link the best step has a closed form wherever the weights are exponential in eta."""
    cdef const Model* model = effects.arrays.model
    cdef double longest = max(LONGEST_MOVE, fabs(previous) * (2 if newton * previous > 0 else 0.5))
    if model.canonical and model.link.power == 0:
        newton = log1p(newton) if newton > -1 else -longest
    elif (model.canonical and model.family.has_trials and fabs(newton) < RIGHT_SIDE
          and effects.level_weights[group] < IN_THE_TAILS * effects.least_weight):
        newton = atanh(newton) if fabs(newton) < 1 else newton * longest
    return copysign(min(fabs(newton), longest), newton)


cdef void set_step(Effects* effects, const Request* request, double farthest,
                   Projection* projection) noexcept nogil:
    """`change` holds the other effects' step, centred within the groups, which moves an eta by `farthest`."""
    cdef const double* change = effects.change + effects.width % QUAD
    cdef bint is_adjusted = (request.task == LIKELIHOOD and not request.from_data
                             and effects.arrays.model.link.saturation_eta > 0)
    cdef double move, score, longest = 0, share = 1, saturated = saturated_weight(effects) * is_adjusted
    cdef int64_t level
    if is_adjusted and farthest > LONGEST_MOVE:
        share = LONGEST_MOVE / farthest
    for level in range(effects.cells.groups):
        score = effects.level_scores[level]
        move = score * effects.reciprocals[level]
        if max(effects.level_weights[level], fabs(score)) < saturated:
            move = 0
        if is_adjusted:
            move = effects.group_moves[level] = group_move(effects, level, move, effects.group_moves[level])
        projection.step[level] = move + share * change[QUAD * level]
        longest = max(longest, fabs(move))
    for level in range(effects.cells.groups, effects.absorbed.codes.levels):
        projection.step[level] = share * change[QUAD * level]
    projection.move = longest + share * farthest
    projection.decrement = dot(effects.absorbed.codes.levels, projection.step, effects.level_scores)
