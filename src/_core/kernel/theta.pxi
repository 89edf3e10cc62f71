# The rows' part in estimating the negative binomial's theta: derivatives in the spread, 1 / theta.
#
# Each function follows the link's `inverse` and the family's `information`, and leaves weighted terms in the
# tile for the caller to sum. No row's terms depend on another's, so the rows may belong to different fits.
from libc.stdint cimport int64_t


# Without residual degrees of freedom, the adjustment's slope at the Poisson limit cancels the likelihood's.
# It is shortened by this share, so that the error in the means does not decide the sign.
cdef double LIMIT_MARGIN = 1e-6


cdef void limit_terms(Tile* tile) noexcept nogil:
    """At a spread of 0, where the derivatives are in the spread itself and the curvature is the expected."""
    cdef int64_t i
    cdef double mean, residual, excess
    for i in range(tile.size):
        mean = tile.mean[i]
        residual = tile.y[i] - mean
        excess = tile.weight[i] * (residual * residual - tile.y[i])
        tile.spread_slope[i] = 0.5 * excess
        tile.spread_curvature[i] = 0.5 * tile.weight[i] * mean * mean
        tile.spread_cross[i] = -mean * tile.score[i]
        tile.moment[i] = excess / ((1 + mean) * (1 + mean))


cdef void digamma_changes(Tile* tile, const double* theta, double* first, double* second) noexcept nogil:
    """digamma_rest at theta less the same at y + theta, and the derivative of that."""
    cdef int64_t i, n = tile.size, changes = 0
    cdef double* base_first = tile.spread_slope
    cdef double* base_second = tile.spread_curvature
    for i in range(n):
        first[i] = tile.y[i] + theta[i]
    simd.digamma_rest(n, first, first, second)
    # The thetas of one fit, or of one fit to a lane, repeat.
    for i in range(LANES, n):
        changes += theta[i] != theta[i - LANES]
    simd.digamma_rest(n if changes else LANES, theta, base_first, base_second)
    if not changes:
        for i in range(LANES, n):
            tile.spread_slope[i] = tile.spread_slope[i - LANES]
            tile.spread_curvature[i] = tile.spread_curvature[i - LANES]
    for i in range(n):
        first[i] = base_first[i] - first[i]
        second[i] = base_second[i] - second[i]


cdef void spread_terms(Tile* tile) noexcept nogil:
    """The derivatives in log(spread), which are 0 for a row at the Poisson limit."""
    cdef int64_t i, n = tile.size
    cdef double spread, theta, damping, residual, count_damping, half_share, slope, curvature
    for i in range(n):
        spread = tile.spread[i]
        tile.spare[0][i] = 1 / (spread if spread > 0 else 1)
    digamma_changes(tile, tile.spare[0], tile.spare[1], tile.spare[2])
    for i in range(n):
        spread = tile.spread[i]
        damping = 1 / (1 + spread * tile.mean[i])
        tile.spare[3][i] = (1 + spread * tile.y[i]) * damping
        tile.spread_curvature[i] = spread * (tile.y[i] - tile.mean[i]) * damping
        tile.spread_cross[i] = -spread * tile.mean[i] * damping * tile.score[i]
    simd.log_gap(n, tile.spare[3], tile.spread_curvature, tile.spread_slope)
    for i in range(n):
        spread = tile.spread[i]
        theta = tile.spare[0][i]
        residual = tile.spread_curvature[i]
        count_damping = 1 / (1 + spread * tile.y[i])
        half_share = 0.5 * spread * tile.y[i] * count_damping
        slope = theta * (tile.spread_slope[i] - tile.spare[1][i]) - half_share
        curvature = slope + half_share * (1 + count_damping) - theta * (
            theta * tile.spare[2][i] + residual * residual * count_damping)
        slope *= tile.weight[i]
        curvature *= tile.weight[i]
        tile.spread_slope[i] = slope if spread > 0 else 0
        tile.spread_curvature[i] = curvature if spread > 0 else 0


# ---- Cox and Reid's adjustment, -log det(X'WX) / 2
#
# Both functions take each row's x'(X'WX)^-1 x in `eta_variance`, and need a `curved` tile. They add the
# derivatives at fixed coefficients, and leave in `jeffreys_score` that of log det(X'WX) / 2 in eta.

cdef void adjust_limit_terms(Tile* tile) noexcept nogil:
    """After `limit_terms`."""
    cdef int64_t i
    cdef double mean, leverage, lost
    for i in range(tile.size):
        mean = tile.mean[i]
        leverage = tile.eta_variance[i] * tile.fisher[i]
        lost = (1 - LIMIT_MARGIN) * leverage * mean
        tile.spread_slope[i] += 0.5 * lost
        tile.moment[i] += lost / ((1 + mean) * (1 + mean))
        tile.jeffreys_score[i] = leverage * half_dlog_weight(tile, i)


cdef void adjust_spread_terms(Tile* tile) noexcept nogil:
    """After `spread_terms`. The curvature takes the leverages as fixed, so it is only near the true one."""
    cdef int64_t i
    cdef double excess, damping, leverage, slope
    for i in range(tile.size):
        excess = tile.spread[i] * tile.mean[i]
        damping = 1 / (1 + excess)
        leverage = tile.eta_variance[i] * tile.fisher[i]
        slope = 0.5 * leverage * excess * damping
        tile.spread_slope[i] += slope
        tile.spread_curvature[i] -= slope * damping
        tile.jeffreys_score[i] = leverage * half_dlog_weight(tile, i)


cdef void theta_terms(Tile* tile, bint at_limit, bint adjusted) noexcept nogil:
    if at_limit:
        limit_terms(tile)
    else:
        spread_terms(tile)
    if adjusted and at_limit:
        adjust_limit_terms(tile)
    elif adjusted:
        adjust_spread_terms(tile)


# ---- The pass of one fit

cdef void gather_limit(Tile* tile, Summary* summary) noexcept nogil:
    cdef int64_t i
    for i in range(tile.size):
        tile.spare[0][i] = tile.y[i] > 0
    summary.positive_weight += simd.dot(tile.size, tile.weight, tile.spare[0])
    summary.moment += simd.sum(tile.size, tile.moment)
    simd.extent(tile.size, tile.mean, &summary.least_mean, &summary.largest_mean)


cdef void gather_theta(const Model* model, const Request* request, Span* span, Scratch* scratch,
                       Summary* summary) noexcept nogil:
    """The score is the cross derivative, and a matrix is the observed information."""
    cdef Tile* tile = scratch.tile
    cdef bint at_limit = request.parameter == 0
    cdef bint adjusted = request.task == ADJUSTED_THETA
    cdef const double* weights = tile.observed
    if adjusted:
        eta_variances(span, scratch, request.root, tile.spare[0], tile.eta_variance)
    theta_terms(tile, at_limit, adjusted)
    if adjusted:
        add_score(span, scratch, tile.jeffreys_score, summary.jeffreys_score)
        observe_information(tile)
        add_barriers(model, request, tile, tile.observed, summary)
    if at_limit:
        gather_limit(tile, summary)
    summary.spread_slope += simd.sum(tile.size, tile.spread_slope)
    summary.spread_curvature += simd.sum(tile.size, tile.spread_curvature)
    if scratch.absorbed != NULL:
        # The effects' part of the information must be of the same kind as the factor of the slopes'.
        if request.observed and not scratch.absorbed.lifts:
            observe_information(tile)
        else:
            weights = tile.fisher
    gather(request, span, scratch, weights, tile.spread_cross, summary)
