# What each kind of request gathers from a tile.
from libc.math cimport INFINITY, NAN, fabs, fmax, isfinite, isnan
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from glmcore._core.simd cimport LogisticSums


# QR takes the weights' square roots, so an observed one is at least this share of the expected. Overstating
# the curvature only makes the step cautious.
cdef double LEAST_OBSERVED = 1e-4
# The weight with which a row that is in range resists those that are being drawn into it.
cdef double RESISTANCE = 1e-3


cdef inline const double* offsets(const Data* data, Tile* tile) noexcept nogil:
    return &tile.offset[0] if data.offset.data != NULL else NULL


cdef void escape_sides(const Model* model, const Tile* tile, double* out) noexcept nogil:
    """The way that each row's eta could run off while its likelihood rises, or 0."""
    cdef int64_t i
    cdef double low = model.family.low, high = model.family.high
    cdef double down = model.escape_low, up = model.escape_high
    for i in range(tile.size):
        out[i] = down if tile.y[i] <= low else (up if tile.y[i] >= high else 0)


cdef void leave_out_separated(const Model* model, const Request* request, Span* span,
                              Scratch* scratch) noexcept nogil:
    cdef Tile* tile = scratch.tile
    cdef int64_t i, index
    escape_sides(model, tile, tile.spare[0])
    for index in range(request.direction_count):
        multiply(span, scratch, span.width, request.directions + index * span.width, NULL, tile.spare[1])
        for i in range(tile.size):
            if tile.spare[0][i] * tile.spare[1][i] > TIE:
                tile.weight[i] = 0
    count_live(span, tile)


cdef void gather(const Request* request, Span* span, Scratch* scratch, const double* weights,
                 const double* score, Summary* summary) noexcept nogil:
    if request.gather != SCORE_ONLY:
        summary.information += simd.sum(scratch.tile.size, weights)
        if scratch.absorbed != NULL:
            absorb_tile(scratch.absorbed, span, scratch, weights, score)
        if is_partial(request) and not span.as_groups:
            add_score(span, scratch, score, summary.score)
            add_chosen_matrix(request, span, scratch, weights, score, summary)
            return
    if request.single_precision and simd.suit_singles(scratch.tile.size, weights):
        add_rough_gram(span, scratch, weights, score, summary)
    elif request.gather == GRAM:
        add_gram(span, scratch, weights, score, summary)
    elif not span.in_place:
        add_score(span, scratch, score, summary.score)
    if request.gather == TRIANGLE:
        add_triangle(span, scratch, weights, score, request.precise_gram, summary)


cdef void mend_tails(const Model* model, Tile* tile) noexcept nogil:
    """Work out in log space the deviances whose mean, or its complement, underflowed."""
    cdef int64_t i
    if model.link.log_tail == NULL or model.family.tail_deviance == NULL:
        return
    for i in range(tile.size):
        if not tile.deviance[i] < 1e100:
            tile.deviance[i] = model.family.tail_deviance(
                tile, i, model.link.log_tail(tile.eta[i], False), model.link.log_tail(tile.eta[i], True))


cdef bint means_inside(const Model* model, const Tile* tile) noexcept nogil:
    cdef double low = INFINITY, high = -INFINITY
    if tile.two_sided:
        simd.extent(tile.size, tile.complement, &low, &high)
    return simd.extent(tile.size, tile.mean, &low, &high) and low > fmax(model.family.low, model.link.low)


cdef int eta_from_data(const Model* model, const Data* data, const Request* request, Span* span,
                       Scratch* scratch) noexcept nogil:
    cdef Tile* tile = scratch.tile
    cdef int64_t i
    cdef double fallback = 0.1 * request.typical if request.typical > 0 else 0.1
    cdef bint has_trials = data.trials.data != NULL
    # At eta = 0 the slope of a power link, other than the identity and the log, is 0 or infinite.
    cdef bint avoids_zero = not isnan(model.link.power) and model.link.power not in (0, 1)
    if request.from_data == ANCHOR:
        multiply(span, scratch, span.width, request.anchor, NULL, tile.mean)
    elif data.means.data != NULL:
        load_vector(&data.means, span, 0, tile.mean)
    else:
        for i in range(tile.size):
            tile.mean[i] = model.family.start(tile.y[i], tile.trials[i] if has_trials else 1, request.typical)
    neutralise(span, tile, tile.mean)
    if (model.link.forward(link_context(model), tile.size, tile.mean, tile.eta)
            or model.link.forward(link_context(model), 1, &fallback, &fallback)):
        return ABORTED
    for i in range(tile.size):
        if not model.low < tile.eta[i] < model.high or (tile.eta[i] == 0 and avoids_zero):
            tile.eta[i] = fallback
    return 0


cdef int evaluate_tile(const Model* model, const Span* span, Tile* tile, Summary* summary) noexcept nogil:
    """Run the link and the family on tile.eta, and add the deviance or mark the point out of range."""
    cdef double deviance
    neutralise(span, tile, tile.eta)
    if not (simd.extent(tile.size, tile.eta, &summary.low, &summary.high)
            and model.low < summary.low and summary.high < model.high):
        summary.out_of_range = True
        return 0
    if model.link.inverse(link_context(model), tile) or model.family.deviance(model.family_context, tile):
        return ABORTED
    deviance = simd.dot(tile.size, tile.weight, tile.deviance)
    if not isfinite(deviance):
        mend_tails(model, tile)
        deviance = simd.dot(tile.size, tile.weight, tile.deviance)
    if not isfinite(deviance) or (model.checks_means and not means_inside(model, tile)):
        summary.out_of_range = True
        return 0
    summary.deviance += deviance
    return ABORTED if model.family.information(model.family_context, tile) else 0


cdef void add_barrier(const Request* request, double edge, Tile* tile, double* weights,
                      Summary* summary) noexcept nogil:
    cdef int64_t i
    cdef double pull
    for i in range(tile.size):
        pull = 1 / (tile.eta[i] - edge) if tile.weight[i] != 0 else 0
        tile.score[i] += request.barrier * pull
        weights[i] += request.barrier_curvature * pull * pull
        tile.spare[1][i] = fabs(pull) if tile.weight[i] != 0 else 1
    simd.log(tile.size, tile.spare[1], tile.spare[1])
    summary.barrier += 2 * simd.sum(tile.size, tile.spare[1])


cdef inline void add_barriers(const Model* model, const Request* request, Tile* tile, double* weights,
                              Summary* summary) noexcept nogil:
    if request.barrier > 0 and isfinite(model.low):
        add_barrier(request, model.low, tile, weights, summary)
    if request.barrier > 0 and isfinite(model.high):
        add_barrier(request, model.high, tile, weights, summary)


cdef inline double excess_information(const Tile* tile, int64_t i) noexcept nogil:
    """The expected less the observed."""
    return tile.score[i] * (tile.dlog_slope[i] - tile.dlog_variance[i])


cdef inline void observe_information(Tile* tile) noexcept nogil:
    cdef int64_t i
    for i in range(tile.size):
        tile.observed[i] = tile.fisher[i] - excess_information(tile, i)


cdef inline void clip_observed(Tile* tile) noexcept nogil:
    cdef int64_t i
    for i in range(tile.size):
        tile.observed[i] = max(tile.observed[i], LEAST_OBSERVED * tile.fisher[i])


cdef inline double weighted_sum(const Tile* tile, double* values) noexcept nogil:
    """A row without weight adds nothing, even if its value is infinite."""
    cdef int64_t i
    cdef double value, total = simd.dot(tile.size, tile.weight, values)
    if isnan(total):
        for i in range(tile.size):
            value = values[i]
            values[i] = value if tile.weight[i] != 0 else 0
        total = simd.dot(tile.size, tile.weight, values)
    return total


cdef inline bint wants_more_than_score(const Request* request) noexcept nogil:
    return request.gather != SCORE_ONLY or request.quality == EXACT


cdef void gather_likelihood(const Model* model, const Data* data, const Request* request, Span* span,
                            Scratch* scratch, Summary* summary) noexcept nogil:
    cdef Tile* tile = scratch.tile
    cdef int64_t i, lifted = 0, n = tile.size
    cdef double* weights = tile.fisher
    cdef double value, floor
    if request.observed and request.gather != SCORE_ONLY:
        weights = tile.observed
        observe_information(tile)
        if request.clips_observed:
            clip_observed(tile)
        elif (request.gather == TRIANGLE and not request.precise_gram) or absorbs_positive_weights(scratch):
            for i in range(n):
                value = tile.observed[i]
                floor = LEAST_OBSERVED * tile.fisher[i]
                lifted += value < floor
                tile.observed[i] = max(fabs(value), floor)
            summary.lifted += lifted
    elif wants_more_than_score(request):
        model.family.pearson(model.family_context, tile)
        summary.pearson += weighted_sum(tile, tile.pearson)
    if request.from_data:
        multiply(span, scratch, span.width, request.coef, offsets(data, tile), tile.spare[1])
        neutralise(span, tile, tile.spare[1])
        for i in range(n):
            tile.score[i] += tile.fisher[i] * (tile.eta[i] - tile.spare[1][i])
    add_barriers(model, request, tile, weights, summary)
    gather(request, span, scratch, weights, tile.score, summary)


cdef int gather_product(const Model* model, const Data* data, const Request* request, Span* span,
                        Scratch* scratch, Summary* summary) noexcept nogil:
    """From tile.eta and tile.move."""
    cdef Tile* tile = scratch.tile
    cdef double* weights = &tile.observed[0] if request.observed else &tile.fisher[0]
    cdef int64_t i
    settle_response(data, span, tile)
    if evaluate_tile(model, span, tile, summary):
        return ABORTED
    if summary.out_of_range:
        return 0
    if request.observed:
        observe_information(tile)
        clip_observed(tile)
    add_barriers(model, request, tile, weights, summary)
    neutralise(span, tile, tile.move)
    for i in range(tile.size):
        tile.score[i] = weights[i] * tile.move[i]
    gather(request, span, scratch, weights, tile.score, summary)
    return 0


cdef inline bint is_logistic(const Model* model) noexcept nogil:
    return (model.link.inverse == logit_inverse and model.family.deviance == binomial_deviance
            and not model.checks_means)


cdef bint gather_logistic(const Request* request, Span* span, Scratch* scratch,
                          Summary* summary) noexcept nogil:
    """The fused form of `evaluate_tile` and `gather_likelihood`. False if it does not suit these rows."""
    cdef Tile* tile = scratch.tile
    cdef LogisticSums sums
    cdef double* fisher = &tile.fisher[0] if wants_more_than_score(request) else NULL
    neutralise(span, tile, tile.y)
    neutralise(span, tile, tile.eta)
    if not simd.logistic(tile.size, tile.eta, tile.y, tile.weight, tile.score, fisher, tile.spare[0],
                         tile.spare[1], &sums, &span.ahead):
        span.logistic = False
        return False
    summary.fused = True
    summary.deviance += sums.deviance
    summary.pearson += sums.pearson
    summary.low = min(summary.low, sums.low)
    summary.high = max(summary.high, sums.high)
    gather(request, span, scratch, tile.fisher, tile.score, summary)
    return True


cdef void gather_precise(const Data* data, const Request* request, Span* span, Scratch* scratch,
                         Summary* summary) noexcept nogil:
    """The columns are raw here, so that centring them can be exact too."""
    cdef Tile* tile = scratch.tile
    cdef int64_t j, n = tile.size
    cdef double* high = tile.eta
    cdef double* low = tile.spare[0]
    fill(high, 0, n, 0)
    fill(low, 0, n, 0)
    if data.offset.data != NULL:
        neutralise(span, tile, tile.offset)
        memcpy(high, tile.offset, n * sizeof(double))
    for j in range(span.width):
        simd.precise_add_column(n, scratch.columns[j], request.centre[j], request.coef[j] * request.scale[j],
                                high, low)
    neutralise(span, tile, high)
    simd.extent(n, high, &summary.low, &summary.high)
    summary.deviance += simd.precise_residuals(n, tile.y, tile.weight, high, low)
    summary.pearson = summary.deviance
    for j in range(span.width):
        simd.precise_add_dot(n, scratch.columns[j], request.centre[j], request.scale[j], high, low,
                             summary.score + j, summary.score_low + j)


cdef void gather_feasible_start(const Model* model, const Request* request, Span* span, Scratch* scratch,
                                Summary* summary) noexcept nogil:
    cdef Tile* tile = scratch.tile
    cdef int64_t i
    cdef double pull, inner = 2 * request.margin
    for i in range(tile.size):
        pull = request.target - tile.eta[i]
        tile.fisher[i] = 1
        if request.margin > 0:
            pull = min(max(tile.eta[i], model.low + inner), model.high - inner) - tile.eta[i]
            tile.fisher[i] = 1 if pull != 0 else RESISTANCE
        tile.score[i] = pull if tile.weight[i] != 0 else 0
        tile.fisher[i] *= tile.weight[i] != 0
    gather(request, span, scratch, tile.fisher, tile.score, summary)


cdef void gather_linear_start(const Request* request, Span* span, Scratch* scratch,
                              Summary* summary) noexcept nogil:
    """From coefficients of 0."""
    cdef Tile* tile = scratch.tile
    cdef int64_t i
    for i in range(tile.size):
        tile.score[i] = tile.weight[i] * tile.y[i]
    gather(request, span, scratch, tile.weight, tile.score, summary)


cdef void gather_design(const Request* request, Span* span, Scratch* scratch,
                        Summary* summary) noexcept nogil:
    cdef Tile* tile = scratch.tile
    cdef int64_t i
    multiply(span, scratch, span.width, request.coef, NULL, tile.eta)
    for i in range(tile.size):
        tile.fisher[i] = tile.weight[i] if request.task == PRIOR_WEIGHTED else <double>(tile.weight[i] != 0)
        tile.score[i] = tile.eta[i] * tile.fisher[i]
    summary.deviance += simd.dot(tile.size, tile.score, tile.eta)
    gather(request, span, scratch, tile.fisher, tile.score, summary)


cdef void gather_separation(const Model* model, const Data* data, const Request* request, Span* span,
                            Scratch* scratch, Summary* summary) noexcept nogil:
    cdef Tile* tile = scratch.tile
    cdef int64_t i
    cdef double side, move
    escape_sides(model, tile, tile.spare[0])
    multiply(span, scratch, span.width, request.coef, NULL, tile.spare[1])
    multiply(span, scratch, span.width, request.anchor, offsets(data, tile), tile.eta)
    for i in range(tile.size):
        side = tile.spare[0][i]
        move = tile.spare[1][i]
        tile.fisher[i] = tile.score[i] = 0
        if tile.weight[i] == 0:
            continue
        if side * move > TIE:
            summary.strict += 1
            summary.push = max(summary.push, (request.target - side * tile.eta[i]) / (side * move))
        else:
            summary.violated += fabs(move) > TIE
            tile.fisher[i] = 1
            tile.score[i] = -move
    gather(request, span, scratch, tile.fisher, tile.score, summary)


cdef void gather_saturated(const Model* model, const Data* data, const Request* request, const Span* span,
                           Tile* tile, Summary* summary) noexcept nogil:
    cdef double* copies = tile.spare[0]
    cdef int64_t i
    cdef double total = 0
    if data.trials.data == NULL:
        fill(tile.trials, 0, tile.size, 0)
    load_frequencies(data, span, tile.weight, copies)
    for i in range(tile.size):
        if tile.weight[i] != 0:
            tile.weight[i] /= copies[i]
            total += copies[i] * (
                model.family.saturated(tile, i, request.dispersion) if model.family.saturated else NAN)
    summary.loglik += total
