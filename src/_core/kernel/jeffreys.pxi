# The rows' part in Jeffreys' penalty: its score, and the rows that could give it another maximum.
from libc.math cimport INFINITY, log, log1p
from libc.stdint cimport int64_t


# A row is pivotal if it holds much of the information about its own eta, and the others would leave that
# vague: leverage times eta's variance is above the first of these, and the variance without the row above the
# second. In seeded fits with skewed covariates, 99% of the lesser maxima had such a row.
cdef double PIVOTAL_PULL = 1.5
cdef double VAGUE_WITHOUT_ROW = 10
# Nearer to leverage 1, the row has a coefficient of its own, and no other row can take its place.
cdef double LEAST_OTHERS = 1e-10
# A row without weight could gain it if its eta has this variance, and is within so many standard errors of 0.
cdef double VAGUE = 20
cdef double WITHIN_REACH = 4
# Among many small cells some row always passes those tests. So past this many coefficients, a row is clearly
# pivotal only if its variances are larger in proportion.
cdef double USUAL_WIDTH = 4
# A row is far out beyond the first eta, and is brought back to the second. Under the logit link it then has
# this information and this deviance, which are near enough for choosing a start under the others.
cdef double FAR_ETA = 2.5
cdef double NEAR_ETA = 1
cdef double NEAR_INFORMATION = 0.2
cdef double NEAR_DEVIANCE = 0.6
# A row with less leverage has little to lose.
cdef double LEAST_LEVERAGE = 0.1


cdef inline double half_dlog_weight(const Tile* tile, int64_t i) noexcept nogil:
    return tile.dlog_slope[i] - 0.5 * tile.dlog_variance[i]


cdef inline double steep_variance(const Tile* tile, int64_t i, double variance) noexcept nogil:
    """Under a link whose weights fall faster than the logit's, a smaller variance counts for as much."""
    cdef double slope = half_dlog_weight(tile, i)
    return variance * max(4 * slope * slope, 1.0)


cdef bint is_pivotal(const Tile* tile, int64_t i, double variance, double margin) noexcept nogil:
    cdef double leverage = variance * tile.fisher[i], steep = steep_variance(tile, i, variance)
    # Trials that all went one way shrink the variance, but hold the row no better than one would.
    cdef double trials = max(tile.weight[i], 1.0) if tile.y[i] == 0 or tile.y[i] == 1 else 1
    if variance > margin * VAGUE and tile.eta[i] ** 2 < WITHIN_REACH ** 2 * variance:
        return tile.weight[i] != 0
    return (leverage * steep * trials > PIVOTAL_PULL and 1 - leverage > LEAST_OTHERS
            and steep > margin * VAGUE_WITHOUT_ROW * (1 - leverage))


cdef void gather_jeffreys(const Request* request, Span* span, Scratch* scratch,
                          Summary* summary) noexcept nogil:
    cdef Tile* tile = scratch.tile
    cdef int64_t i, suspects = 0
    cdef double margin = max(span.width / USUAL_WIDTH, 1.0)
    eta_variances(span, scratch, request.root, tile.spare[1], tile.spare[0])
    for i in range(tile.size):
        tile.spare[1][i] = tile.spare[0][i] * tile.fisher[i] * half_dlog_weight(tile, i)
        # Most tiles have no row that comes near the full test.
        suspects += steep_variance(tile, i, tile.spare[0][i]) * max(tile.weight[i], 1.0) > PIVOTAL_PULL
    if suspects:
        for i in range(tile.size):
            if is_pivotal(tile, i, tile.spare[0][i], 1):
                summary.pivotal += 1
                summary.clearly_pivotal += is_pivotal(tile, i, tile.spare[0][i], margin)
    add_score(span, scratch, tile.spare[1], summary.score)


cdef double row_promise(const Tile* tile, int64_t i, double side, double variance,
                        double* pull) noexcept nogil:
    """Roughly how far the objective would fall if a row that is far out came back, or if one with leverage
    were let go, in the direction `side`. `pull` gets the score in its eta that would do that."""
    cdef double leverage = variance * tile.fisher[i], others = max(1 - leverage, LEAST_OTHERS)
    cdef double move = side * NEAR_ETA - tile.eta[i]
    cdef double held_by = tile.score[i] + leverage * half_dlog_weight(tile, i)
    if leverage > LEAST_LEVERAGE and side * held_by < 0:
        pull[0] = -held_by / others
        return held_by * held_by * variance / others + tile.weight[i] * tile.deviance[i] + log(others)
    if side * tile.eta[i] > FAR_ETA and variance > VAGUE:
        pull[0] = move / variance
        return (log1p(NEAR_INFORMATION * tile.weight[i] * variance) - NEAR_DEVIANCE * tile.weight[i]
                - move * move / variance)
    return -INFINITY


cdef void gather_pivotal_row(const Model* model, const Request* request, Span* span, Scratch* scratch,
                             Summary* summary) noexcept nogil:
    cdef Tile* tile = scratch.tile
    cdef int64_t i, best = -1
    cdef double promise, pull = 0, best_pull = 0
    eta_variances(span, scratch, request.root, tile.spare[1], tile.spare[0])
    escape_sides(model, tile, tile.spare[1])
    for i in range(tile.size):
        promise = row_promise(tile, i, tile.spare[1][i], tile.spare[0][i], &pull)
        if tile.weight[i] != 0 and summary.promise < promise < request.target:
            summary.promise = promise
            best = i
            best_pull = pull
    if best >= 0:
        fill(tile.score, 0, tile.size, 0)
        tile.score[best] = best_pull
        fill(summary.score, 0, span.width, 0)
        add_score(span, scratch, tile.score, summary.score)
