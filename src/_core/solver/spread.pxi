# The decisions of the search for the negative binomial's theta, as functions of plain numbers, so that any
# driver can follow them. The search is in spread = 1 / theta, where the Poisson limit is an ordinary
# point, 0.
#
# A driver fits at the limit, fills a `Limit` and asks for `first_spread`. From there it fits at
# `climb.spread` and calls `step_climb`, until that ends. `least_rival` then says whether to look further.
from libc.math cimport INFINITY, M_E, exp, fabs, log, sqrt

from glmcore._core.base cimport CONVERGED, NOT_CONVERGED, UNFINISHED
from glmcore._core.model cimport Model


# One step multiplies the spread by a factor between these.
cdef double LEAST_RATIO = 0.1
cdef double MOST_RATIO = 5
# As shares of the Poisson variance at a typical count: an excess that is lost in rounding, and a first try.
cdef double NO_EXCESS = 1e-13
cdef double FIRST_EXCESS = 0.01
# A prior keeps the maximum away from the limit, but the derivatives need the square of theta.
cdef double LEAST_PRIOR_SPREAD = 1e-100
# Moments exaggerate a large spread, so the search starts no higher.
cdef double MOST_FIRST_SPREAD = 10
# Small weights can sum to less than the rank, so this share of them is always left as degrees of freedom.
cdef double LEAST_FREEDOM = 0.1
# An adjusted likelihood that still rises at this spread, for each row to a positive count, has no maximum.
cdef double RUNAWAY_SPREAD = 1e6
# The search ends when log(spread) would move by this share of the fit's tolerance or by its own rounding, or
# when the bracket is this narrow.
cdef double SPREAD_TOLERANCE = 0.02
cdef double SPREAD_ROUNDING = 1e-12
cdef double NARROWEST_BRACKET = 1e-10
# A looser fit can get the sign of the slope wrong beside a low hill.
ROUGH_SPREAD_TOLERANCE = 1e-3
# After a shorter move in log(spread), the error of a rough fit would be most of what is left.
cdef double LEAST_ROUGH_MOVE = 0.1
# The change of slope over a move tells the curvature. Over a move shorter than these, from an exact fit or
# a rough one, it is noise; and over a longer one than the third the curvature changes too much.
cdef double LEAST_SECANT_MOVE = 1e-7
cdef double LEAST_ROUGH_SECANT_MOVE = 0.01
cdef double MOST_SECANT_MOVE = 0.3
# Beside the limit, a pass can overstate the adjusted curvature many times. This share of it is always kept.
cdef double LEAST_CURVATURE_SHARE = 1e-4
# In seeded fits a higher maximum was only seen where the means that are not small differed by far more than
# this.
cdef double WIDE_MEANS = 30
cdef double SMALL_COUNT = 0.3
# One spread suits all the rows if the moments of the large counts, and of all alike, are within this factor
# of it, and Pearson's statistic is no more than this for each row.
cdef double DISAGREEMENT = 10
cdef double MOST_PEARSON = 1.5
# The grid starts at this share of the largest count's Poisson variance, and rises by this factor.
cdef double GRID_START = 0.1
cdef double GRID_RATIO = 3

cdef enum:
    MOST_SPREADS = 300  # to try: enough to cross every spread, or to close any bracket by halving
    MOST_ROUGH_FITS = 4  # they do not narrow the bracket, and so could cycle


cdef inline bint has_prior(const Model* model) noexcept nogil:
    return model.prior_variance > 0


cdef double log_prior(const Model* model, double spread) noexcept nogil:
    """Less its value at the mean."""
    return -0.5 * (log(spread) - model.prior_mean) ** 2 / model.prior_variance if has_prior(model) else 0


cdef inline double least_spread(const Model* model, const Limit* limit) noexcept nogil:
    return LEAST_PRIOR_SPREAD if has_prior(model) else NO_EXCESS / (1 + limit.typical)


cdef inline double most_spread(const Model* model, const Limit* limit) noexcept nogil:
    if model.adjusts_theta and not has_prior(model):
        return RUNAWAY_SPREAD * limit.weight / limit.positive_weight
    return INFINITY


cdef bint limit_is_maximum(const Model* model, const Limit* limit) noexcept nogil:
    """If only a local one."""
    return limit.slope <= 0 and not has_prior(model)


cdef bint lacks_maximum(const Model* model, const Limit* limit) noexcept nogil:
    """Far out, each positive count costs log(spread), and the adjustment gives back half of that for each
    coefficient."""
    return model.adjusts_theta and not has_prior(model) and 0 < 2 * limit.positive_weight < limit.rank


cdef inline double degrees_left(const Model* model, const Limit* limit) noexcept nogil:
    if model.adjusts_theta:
        return max(limit.weight - limit.rank, LEAST_FREEDOM * limit.weight)
    return limit.weight


cdef inline double spread_by_moments(const Model* model, const Limit* limit) noexcept nogil:
    return limit.moment / degrees_left(model, limit)


cdef double between_data_and_prior(const Model* model, const Limit* limit, double spread) noexcept nogil:
    """The mean of their logarithms, by precision."""
    cdef double excess = spread * limit.typical, centre = model.prior_mean, odds
    if excess > 0:
        odds = 0.5 * degrees_left(model, limit) * (excess / (1 + excess)) ** 2 * model.prior_variance
        centre = log(spread) + (centre - log(spread)) / (1 + odds)
    return max(exp(centre), LEAST_PRIOR_SPREAD)


cdef double first_spread(const Model* model, const Limit* limit) noexcept nogil:
    """Where to climb from, or 0 to stay at the limit. The small counts can ask for a climb though the limit
    is a maximum, and the two must then be compared."""
    cdef double spread = spread_by_moments(model, limit)
    if has_prior(model):
        spread = between_data_and_prior(model, limit, spread)
    elif limit.typical == 0:
        # Zeros alone say nothing of the spread.
        return 0
    elif not spread > least_spread(model, limit):
        return FIRST_EXCESS / (1 + limit.typical) if limit.slope > 0 else 0
    return min(spread, MOST_FIRST_SPREAD)


cdef Climb begin_climb(const Model* model, const Limit* limit, double spread,
                       double tolerance) noexcept nogil:
    """`tolerance` is the fit's."""
    return Climb(
        spread=spread, is_rough=True, move=0, model=model, low=0, high=INFINITY,
        least=least_spread(model, limit), most=most_spread(model, limit),
        tolerance=SPREAD_TOLERANCE * tolerance + SPREAD_ROUNDING, slope=0, curvature=0, was_rough=True,
        missing_curvature=0, attempts=0)


cdef inline double prior_slope(const Model* model, double spread) noexcept nogil:
    return (model.prior_mean - log(spread)) / model.prior_variance if has_prior(model) else 0


cdef double newton_ratio(double slope, double curvature) noexcept nogil:
    """The factor by which the spread should change."""
    cdef double ratio
    # Near the limit the likelihood is quadratic in the spread itself, and far from it in the logarithm.
    if slope < 0 < curvature + slope:
        ratio = 1 + slope / (curvature + slope)
        if ratio > LEAST_RATIO:
            return ratio
    if curvature > 0:
        return min(max(exp(slope / curvature), LEAST_RATIO), MOST_RATIO)
    return MOST_RATIO if slope > 0 else LEAST_RATIO


cdef double corrected_curvature(Climb* climb, double slope, double curvature) noexcept nogil:
    """A pass leaves out some of the curvature, which would make the steps shrink only linearly."""
    if fabs(climb.move) > MOST_SECANT_MOVE:
        climb.missing_curvature = 0
    elif fabs(climb.move) > (LEAST_ROUGH_SECANT_MOVE if climb.was_rough else LEAST_SECANT_MOVE):
        climb.missing_curvature = (climb.slope - slope) / climb.move - 0.5 * (curvature + climb.curvature)
    climb.slope = slope
    climb.curvature = curvature
    climb.was_rough = climb.is_rough
    return curvature + max(climb.missing_curvature, (LEAST_CURVATURE_SHARE - 1) * fabs(curvature))


cdef int step_climb(Climb* climb, double slope, double curvature) noexcept nogil:
    """Newton's method inside a bracket. Takes the slope in log(spread) at `climb.spread`, and the negative of
    its derivative, both with any adjustment but without the prior. Returns UNFINISHED to ask for another fit,
    or else CONVERGED or NOT_CONVERGED. It converges at the latest fit, or at the limit if the spread is 0."""
    cdef double spread = climb.spread, ratio
    if has_prior(climb.model):
        slope += prior_slope(climb.model, spread)
        curvature += 1 / climb.model.prior_variance
    ratio = newton_ratio(slope, corrected_curvature(climb, slope, curvature))
    climb.attempts += 1
    if not climb.is_rough:
        if slope > 0:
            climb.low = spread
        else:
            climb.high = spread
        if fabs(ratio - 1) <= climb.tolerance or climb.high <= climb.low * (1 + NARROWEST_BRACKET):
            return CONVERGED
        if spread * ratio < climb.least and climb.low == 0:
            climb.spread = 0
            return CONVERGED
    if climb.attempts == MOST_SPREADS or climb.low > climb.most or slope != slope:
        return NOT_CONVERGED
    climb.spread *= ratio
    if not climb.low < climb.spread < climb.high:
        climb.spread = sqrt(spread * (climb.high if slope > 0 else climb.low))
    climb.move = log(climb.spread / spread)
    climb.is_rough = climb.attempts < MOST_ROUGH_FITS and fabs(climb.move) > LEAST_ROUGH_MOVE
    return UNFINISHED


cdef bint prior_may_have_hill(const Model* model, const Limit* limit, double spread) noexcept nogil:
    """Where the counts hardly feel the spread, the likelihood is convex in its logarithm, by no more than its
    slope. So a valley between the prior's maximum and the data's lies over 1 beyond the prior's mean, where
    some count is still small beside theta, and has a slope of more than the prior's precision."""
    cdef double valley = M_E * exp(model.prior_mean), farthest = max(spread, spread_by_moments(model, limit))
    return (valley < farthest and valley * limit.least_mean < 1
            and limit.slope * farthest * model.prior_variance > 1)


cdef double rival_among_counts(const Limit* limit, double spread, double pearson) noexcept nogil:
    """A count feels a spread only from about 1 / mean on, so counts of very different sizes can each make
    their own maximum."""
    cdef double large_counts = limit.slope / limit.curvature
    cdef double least = GRID_START / limit.largest_mean
    if limit.largest_mean < WIDE_MEANS * max(limit.least_mean, SMALL_COUNT):
        return 0
    if spread == 0 or not spread < DISAGREEMENT * large_counts:
        return least
    if limit.moment < DISAGREEMENT * spread * limit.weight and pearson < MOST_PEARSON * limit.weight:
        return 0
    return max(least, GRID_RATIO * spread)


cdef double least_rival(const Model* model, const Limit* limit, double spread, double pearson) noexcept nogil:
    """Where to start looking for a higher maximum than one at this spread, whose fit has this Pearson
    statistic; 0 if there is no sign of one."""
    cdef double start
    if limit.typical == 0:
        return 0
    # With fewer positive counts than coefficients, the adjustment can outweigh the likelihood anywhere.
    if model.adjusts_theta and not has_prior(model) and limit.positive_weight < limit.rank:
        return GRID_START / limit.largest_mean
    start = rival_among_counts(limit, 0 if limit_is_maximum(model, limit) else spread, pearson)
    if has_prior(model) and prior_may_have_hill(model, limit, spread):
        return max(min(exp(model.prior_mean), start if start > 0 else INFINITY), LEAST_PRIOR_SPREAD)
    return start
