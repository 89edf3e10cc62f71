# What each kind of request gathers from a tile, and the walk over a range of tiles.

# A direction is scaled so that no row can move by more than 1 along it; a smaller move than this is a tie.
cdef double TIE = 1e-11


cdef inline const double* offsets(const Data* data, const Tile* tile) noexcept nogil:
    return &tile.offset[0] if data.offset.data != NULL else NULL


cdef void escape_sides(const Model* model, const Tile* tile, double* out) noexcept nogil:
    """The way that each row's eta could run off while its likelihood rises, or 0."""
    cdef int64_t i
    cdef double low = model.family.low, high = model.family.high
    cdef double down = model.escape_low, up = model.escape_high
    for i in range(tile.size):
        out[i] = down if tile.y[i] <= low else (up if tile.y[i] >= high else 0)


cdef void leave_out_separated(const Model* model, const Request* request, Block* block,
                              Scratch* scratch) noexcept nogil:
    cdef Tile* tile = scratch.tile
    cdef int64_t i, index
    escape_sides(model, tile, tile.spare[0])
    for index in range(request.direction_count):
        multiply(block, scratch, block.width, request.directions + index * block.width, NULL, tile.spare[1])
        for i in range(tile.size):
            if tile.spare[0][i] * tile.spare[1][i] > TIE:
                tile.weight[i] = 0
    count_live(block, tile)


cdef void gather(const Request* request, Block* block, Scratch* scratch, const double* weights,
                 const double* score, Summary* summary) noexcept nogil:
    if request.gather != SCORE_ONLY:
        summary.information += simd.sum(scratch.tile.size, weights)
    if request.gather == GRAM:
        add_gram(block, scratch, weights, score, summary)
    elif not block.direct:
        add_score(block, scratch, score, summary.score)
    if request.gather == TRIANGLE:
        add_triangle(block, scratch, weights, score, summary.matrix)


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


cdef int eta_from_data(const Model* model, const Data* data, const Request* request, const Block* block,
                       Tile* tile) noexcept nogil:
    cdef int64_t i
    cdef double fallback = 0.1 * request.typical if request.typical > 0 else 0.1
    cdef bint has_trials = data.trials.data != NULL, zero_is_pole = fabs(model.link.power - 1) > 0
    if data.means.data != NULL:
        load_vector(&data.means, block, 0, tile.mean)
    else:
        for i in range(tile.size):
            tile.mean[i] = model.family.start(tile.y[i], tile.trials[i] if has_trials else 1, request.typical)
    neutralise(block, tile, tile.mean)
    if (model.link.forward(link_context(model), tile.size, tile.mean, tile.eta)
            or model.link.forward(link_context(model), 1, &fallback, &fallback)):
        return ABORTED
    for i in range(tile.size):
        if not model.low < tile.eta[i] < model.high or (
                tile.eta[i] == 0 and zero_is_pole and model.link.power != 0):
            tile.eta[i] = fallback
    return 0


cdef int evaluate_tile(const Model* model, const Request* request, const Block* block, Tile* tile,
                       Summary* summary) noexcept nogil:
    """Run the link and the family on tile.eta, and add the deviance or mark the point out of range."""
    cdef double deviance
    neutralise(block, tile, tile.eta)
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
    if not isfinite(deviance) or (model.strict and not means_inside(model, tile)):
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


cdef void gather_likelihood(const Model* model, const Data* data, const Request* request, Block* block,
                            Scratch* scratch, Summary* summary) noexcept nogil:
    cdef Tile* tile = scratch.tile
    cdef int64_t i, lifted = 0, n = tile.size
    cdef double* weights = tile.fisher
    cdef double value, floor
    if request.observed and request.gather != SCORE_ONLY:
        weights = tile.spare[0]
        for i in range(n):
            tile.spare[0][i] = tile.fisher[i] - tile.score[i] * (tile.bend[i] - tile.tilt[i])
        if request.gather == TRIANGLE:
            # QR takes square roots. Overstating the curvature only makes the step cautious.
            for i in range(n):
                value = tile.spare[0][i]
                floor = 1e-4 * tile.fisher[i]
                lifted += value < floor
                tile.spare[0][i] = max(fabs(value), floor)
            summary.lifted += lifted
    elif request.gather != SCORE_ONLY or model.linear:
        for i in range(n):
            value = tile.score[i] / tile.fisher[i]
            tile.spare[0][i] = value if tile.score[i] != 0 else 0
        summary.pearson += simd.dot(n, tile.score, tile.spare[0])
    if request.from_data:
        multiply(block, scratch, block.width, request.coef, offsets(data, tile), tile.spare[1])
        neutralise(block, tile, tile.spare[1])
        for i in range(n):
            tile.score[i] += tile.fisher[i] * (tile.eta[i] - tile.spare[1][i])
    if request.barrier > 0 and isfinite(model.low):
        add_barrier(request, model.low, tile, weights, summary)
    if request.barrier > 0 and isfinite(model.high):
        add_barrier(request, model.high, tile, weights, summary)
    gather(request, block, scratch, weights, tile.score, summary)


cdef bint gather_logistic(const Request* request, Block* block, Scratch* scratch,
                          Summary* summary) noexcept nogil:
    """The fused form of `evaluate_tile` and `gather_likelihood`. False if it does not suit these rows."""
    cdef Tile* tile = scratch.tile
    cdef LogisticSums sums
    neutralise(block, tile, tile.y)
    neutralise(block, tile, tile.eta)
    if not simd.logistic(tile.size, tile.eta, tile.y, tile.weight, tile.score, tile.fisher, tile.spare[0],
                         tile.spare[1], &sums):
        block.logistic = False
        return False
    summary.deviance += sums.deviance
    summary.pearson += sums.pearson
    summary.low = min(summary.low, sums.low)
    summary.high = max(summary.high, sums.high)
    gather(request, block, scratch, tile.fisher, tile.score, summary)
    return True


cdef void gather_penalty(const Request* request, Block* block, Scratch* scratch,
                         Summary* summary) noexcept nogil:
    cdef Tile* tile = scratch.tile
    cdef int64_t i
    eta_variances(block, scratch, request.root, tile.spare[1], tile.spare[0])
    for i in range(tile.size):
        tile.spare[0][i] *= tile.fisher[i] * (tile.bend[i] - 0.5 * tile.tilt[i])
    add_score(block, scratch, tile.spare[0], summary.score)


cdef void gather_precise(const Data* data, const Request* request, Block* block, Scratch* scratch,
                         Summary* summary) noexcept nogil:
    """The columns are raw here, so that centring them can be exact too."""
    cdef Tile* tile = scratch.tile
    cdef int64_t j, n = tile.size
    cdef double* high = tile.eta
    cdef double* low = tile.spare[0]
    fill(high, 0, n, 0)
    fill(low, 0, n, 0)
    if data.offset.data != NULL:
        neutralise(block, tile, tile.offset)
        memcpy(high, tile.offset, n * sizeof(double))
    for j in range(block.width):
        simd.precise_add_column(n, scratch.columns[j], request.centre[j], request.coef[j] * request.scale[j],
                                high, low)
    neutralise(block, tile, high)
    simd.extent(n, high, &summary.low, &summary.high)
    summary.deviance += simd.precise_residuals(n, tile.y, tile.weight, high, low)
    summary.pearson = summary.deviance
    for j in range(block.width):
        simd.precise_add_dot(n, scratch.columns[j], request.centre[j], request.scale[j], high, low,
                             summary.score + j, summary.score_low + j)


cdef void gather_aim(const Model* model, const Request* request, Block* block, Scratch* scratch,
                     Summary* summary) noexcept nogil:
    cdef Tile* tile = scratch.tile
    cdef int64_t i
    cdef double pull, inner = 2 * request.margin
    for i in range(tile.size):
        pull = request.target - tile.eta[i]
        tile.fisher[i] = 1
        if request.margin > 0:
            pull = min(max(tile.eta[i], model.low + inner), model.high - inner) - tile.eta[i]
            tile.fisher[i] = 1 if pull != 0 else 1e-3
        tile.score[i] = pull if tile.weight[i] != 0 else 0
        tile.fisher[i] *= tile.weight[i] != 0
    gather(request, block, scratch, tile.fisher, tile.score, summary)


cdef void gather_design(const Request* request, Block* block, Scratch* scratch,
                        Summary* summary) noexcept nogil:
    cdef Tile* tile = scratch.tile
    cdef int64_t i
    multiply(block, scratch, block.width, request.coef, NULL, tile.score)
    for i in range(tile.size):
        tile.fisher[i] = tile.weight[i] != 0
        tile.score[i] *= tile.fisher[i]
    summary.deviance += simd.dot(tile.size, tile.score, tile.score)
    gather(request, block, scratch, tile.fisher, tile.score, summary)


cdef void gather_rest(const Model* model, const Data* data, const Request* request, Block* block,
                      Scratch* scratch, Summary* summary) noexcept nogil:
    cdef Tile* tile = scratch.tile
    cdef int64_t i
    cdef double side, move
    escape_sides(model, tile, tile.spare[0])
    multiply(block, scratch, block.width, request.coef, NULL, tile.spare[1])
    multiply(block, scratch, block.width, request.anchor, offsets(data, tile), tile.eta)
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
    gather(request, block, scratch, tile.fisher, tile.score, summary)


cdef void gather_saturated(const Model* model, const Data* data, const Request* request, Tile* tile,
                           Summary* summary) noexcept nogil:
    cdef int64_t i
    cdef double total = 0
    if data.trials.data == NULL:
        fill(tile.trials, 0, tile.size, 0)
    for i in range(tile.size):
        if tile.weight[i] != 0:
            total += model.family.saturated(tile, i, request.dispersion) if model.family.saturated else NAN
    summary.loglik += total


cdef int evaluate_and_gather(const Model* model, const Data* data, const Request* request, Block* block,
                             Scratch* scratch, Summary* summary) noexcept nogil:
    """The likelihood's sums at tile.eta."""
    if block.logistic and gather_logistic(request, block, scratch, summary):
        return 0
    settle_response(data, block, scratch.tile)
    if evaluate_tile(model, request, block, scratch.tile, summary):
        return ABORTED
    if not summary.out_of_range:
        gather_likelihood(model, data, request, block, scratch, summary)
    return 0


cdef int summarize_tile(const Model* model, const Data* data, const Request* request, bint direct,
                        Block* block, Scratch* scratch, Summary* summary) noexcept nogil:
    cdef Tile* tile = scratch.tile
    cdef int task = request.task
    load_vectors(data, block, tile)
    if task == SURVEY:
        survey_tile(model, data, request, block, tile, summary)
        return 0
    apply_trials(data, block, tile)
    if task == SATURATED:
        if block.live:
            settle_response(data, block, tile)
            gather_saturated(model, data, request, tile, summary)
        return 0
    # A row without weight may hold anything, and so must be packed to be made harmless.
    block.direct = direct and block.live == tile.size
    if block.direct:
        summary.rows += block.live
        direct_predictor(data, block, scratch)
        if evaluate_and_gather(model, data, request, block, scratch, summary):
            return ABORTED
        if not summary.out_of_range:
            direct_score(data, block, scratch)
        return 0
    if task == PRECISE:
        # The summary's frame was cleared to the identity.
        load_columns(data, summary.centre, summary.scale, block, scratch, summary, False, True)
    else:
        load_columns(data, request.centre, request.scale, block, scratch, summary, request.measure,
                     request.gather == TRIANGLE)
    if request.direction_count:
        leave_out_separated(model, request, block, scratch)
    summary.rows += block.live
    if block.live == 0 or summary.fault or summary.out_of_range or task == MEASURE:
        return 0
    if task == LIKELIHOOD and not request.from_data:
        multiply(block, scratch, block.width, request.coef, offsets(data, tile), tile.eta)
        return evaluate_and_gather(model, data, request, block, scratch, summary)
    settle_response(data, block, tile)
    if task == PRECISE:
        gather_precise(data, request, block, scratch, summary)
        return 0
    if task == DESIGN:
        gather_design(request, block, scratch, summary)
        return 0
    if task == REST:
        gather_rest(model, data, request, block, scratch, summary)
        return 0
    if not request.from_data:
        multiply(block, scratch, block.width, request.coef, offsets(data, tile), tile.eta)
    elif eta_from_data(model, data, request, block, tile):
        return ABORTED
    if task == AIM:
        gather_aim(model, request, block, scratch, summary)
        return 0
    if evaluate_tile(model, request, block, tile, summary):
        return ABORTED
    if summary.out_of_range:
        return 0
    if task == LIKELIHOOD:
        gather_likelihood(model, data, request, block, scratch, summary)
    elif task == PENALTY:
        gather_penalty(request, block, scratch, summary)
    else:
        theta_derivatives(tile, summary)
        add_score(block, scratch, tile.score, summary.score)
    return 0


cdef int summarize(const Model* model, const Data* data, const Request* request, int64_t first, int64_t last,
                   Scratch* scratch, Summary* summary) noexcept nogil:
    """Add rows first to last to the summary."""
    cdef Block block
    cdef double work = TILE * (20 + request.width * (1.0 if request.gather == SCORE_ONLY else request.width))
    cdef bint direct = begin_direct(model, data, request, scratch)
    cdef int64_t most = direct_rows(data) if direct else TILE
    block.logistic = (model.link.inverse == logit_inverse and model.family.deviance == binomial_deviance
                      and not model.strict)
    block.first = first
    block.stride = request.stride
    block.width = request.width
    scratch.tile.parameter = request.parameter
    scratch.tile.curved = request.observed or request.task == PENALTY
    scratch.tile.two_sided = model.family.has_trials
    while block.first < last and not summary.fault and (request.measure or not summary.out_of_range):
        block.count = min(most, last - block.first)
        if (summarize_tile(model, data, request, direct, &block, scratch, summary)
                or interrupted(scratch, work)):
            return ABORTED
        block.first += most
    if direct:
        end_direct(request, scratch, summary)
    summary.measured = request.measure and request.task != SURVEY
    return 0
