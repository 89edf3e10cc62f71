# The walk over a range of rows, a tile at a time.
from libc.stdint cimport int64_t

from glmcore._core.simd cimport Lookahead


cdef enum:
    # What a row's formulas cost, in multiplications.
    FORMULA_WORK = 20


cdef int evaluate_and_gather(const Model* model, const Data* data, const Request* request, Span* span,
                             Scratch* scratch, Summary* summary) noexcept nogil:
    """The likelihood's sums at tile.eta."""
    if span.logistic and gather_logistic(request, span, scratch, summary):
        return 0
    settle_response(data, span, scratch.tile)
    if evaluate_tile(model, span, scratch.tile, summary):
        return ABORTED
    if not summary.out_of_range:
        gather_likelihood(model, data, request, span, scratch, summary)
    return 0


cdef int summarize_in_place(const Model* model, const Data* data, const Request* request, Span* span,
                            Scratch* scratch, Summary* summary) noexcept nogil:
    cdef const Design* design = &data.design
    cdef Tile* tile = scratch.tile
    cdef int status
    summary.in_place = True
    summary.rows += span.live
    if request.task == PRODUCT:
        multiply_in_place(design, span, scratch, scratch.raw_anchor, offsets(data, tile), tile.eta)
        multiply_in_place(design, span, scratch, scratch.raw_coef, NULL, tile.move)
    elif request.selection.scope == CHOSEN_WITH_SCORES and not skips_zeros(design):
        load_for_products(design, request, span, scratch, summary)
        multiply(span, scratch, span.width, request.coef, offsets(data, tile), tile.eta)
    else:
        multiply_in_place(design, span, scratch, scratch.raw_coef, offsets(data, tile), tile.eta)
    if request.task == PRODUCT:
        status = gather_product(model, data, request, span, scratch, summary)
    else:
        status = evaluate_and_gather(model, data, request, span, scratch, summary)
    if status == 0 and not summary.out_of_range:
        add_score_in_place(design, span, scratch)
    return status


cdef inline int64_t width_in_use(const Request* request, const Span* span) noexcept nogil:
    """A fit starts from the intercept alone, and its first pass then needs no other column for eta."""
    cdef int64_t width = span.width
    while width > 1 and request.coef[width - 1] == 0 and not is_partial(request):
        width -= 1
    return width


cdef int summarize_tile(const Model* model, const Data* data, const Request* request, bint in_place,
                        Span* span, Scratch* scratch, Summary* summary) noexcept nogil:
    cdef Tile* tile = scratch.tile
    cdef int task = request.task
    load_vectors(data, span, tile)
    if task == SURVEY:
        survey_tile(model, data, span, tile, summary)
        return 0
    apply_trials(data, span, tile)
    if span.repeated:
        fill(tile.weight, 0, span.repeated, 0)
        count_live(span, tile)
    if scratch.absorbed != NULL:
        begin_absorbed_tile(scratch.absorbed, request, span, tile)
    if task == SATURATED:
        if span.live:
            settle_response(data, span, tile)
            gather_saturated(model, data, request, span, tile, summary)
        return 0
    # A row without weight may hold anything, and so must be packed to be made harmless.
    span.in_place = in_place and span.live and (
        span.count if request.may_read_raw else span.live) == tile.size
    if span.in_place:
        return summarize_in_place(model, data, request, span, scratch, summary)
    if task == PRECISE:
        load_raw_columns(&data.design, span, scratch, summary)
    else:
        load_for_products(&data.design, request, span, scratch, summary)
    if request.direction_count and scratch.absorbed == NULL:
        leave_out_separated(model, request, span, scratch)
    summary.rows += span.live
    if span.live == 0 or summary.fault or summary.out_of_range or task == MEASURE:
        return 0
    if task == LIKELIHOOD and not request.from_data:
        multiply(span, scratch, width_in_use(request, span), request.coef, offsets(data, tile), tile.eta)
        return evaluate_and_gather(model, data, request, span, scratch, summary)
    if task == PRODUCT:
        multiply(span, scratch, span.width, request.anchor, offsets(data, tile), tile.eta)
        multiply(span, scratch, span.width, request.coef, NULL, tile.move)
        return gather_product(model, data, request, span, scratch, summary)
    if task == MOMENTS:
        gather_moments(request, span, scratch, summary)
        return 0
    settle_response(data, span, tile)
    if task == PRECISE:
        gather_precise(data, request, span, scratch, summary)
        return 0
    if task in (UNWEIGHTED, PRIOR_WEIGHTED):
        gather_design(request, span, scratch, summary)
        return 0
    if task == LINEAR_START:
        gather_linear_start(request, span, scratch, summary)
        return 0
    if task == SEPARATION and scratch.absorbed != NULL:
        move_absorbed_rows(request, span, scratch)
        gather(request, span, scratch, tile.fisher, tile.score, summary)
        return 0
    if task == SEPARATION:
        gather_separation(model, data, request, span, scratch, summary)
        return 0
    if not request.from_data:
        multiply(span, scratch, span.width, request.coef, offsets(data, tile), tile.eta)
    elif eta_from_data(model, data, request, span, scratch):
        return ABORTED
    if task == FEASIBLE_START:
        gather_feasible_start(model, request, span, scratch, summary)
        return 0
    if evaluate_tile(model, span, tile, summary):
        return ABORTED
    if summary.out_of_range:
        return 0
    if task == LIKELIHOOD:
        gather_likelihood(model, data, request, span, scratch, summary)
    elif task == JEFFREYS:
        gather_jeffreys(request, span, scratch, summary)
    elif task == PIVOTAL_ROW:
        gather_pivotal_row(model, request, span, scratch, summary)
    else:
        gather_theta(model, request, span, scratch, summary)
    return 0


cdef inline void fill_vectors(Span* span) noexcept nogil:
    """Only whole vectors are read in place, and packing a wide design's last rows would cost much of the
    pass. They are made up to a vector with rows that are read again, without weight."""
    if span.count > LANES:
        span.count -= span.count % LANES
    elif span.first + span.count >= LANES:
        span.repeated = LANES - span.count
        span.first -= span.repeated
        span.count = LANES


cdef int summarize(const Model* model, const Data* data, const Request* request, int64_t first, int64_t last,
                   Scratch* scratch, Summary* summary) noexcept nogil:
    """Add rows first to last to the summary."""
    cdef Span span
    cdef double width = 0 if request.gather == SCORE_ONLY else matrix_width(request)
    cdef double work = TILE * (FORMULA_WORK + request.width + width * width)
    cdef bint in_place = begin_in_place(model, &data.design, request, scratch)
    cdef int64_t most = TILE
    # Where eta needs only the chosen columns, the rows are read once, and need not stay in cache.
    if in_place and request.selection.scope != CHOSEN_WITH_SCORES:
        most = STORAGE[data.design.storage].rows_in_place(&data.design)
    if request.gather != SCORE_ONLY and is_partial(request) and needs_entries(&data.design, request):
        place_chosen(request, scratch)
    span.design = &data.design
    span.request = request
    span.logistic = is_logistic(model)
    span.has_level_sums = False
    span.repeated = 0
    span.ahead = Lookahead(NULL, NULL, 0, 0, 0)
    span.first = first
    span.stride = request.stride
    span.width = request.width
    span.needs_columns = (request.gather == TRIANGLE and not request.precise_gram) or request.task == PRECISE
    span.needs_columns |= scratch.absorbed != NULL and request.gather != SCORE_ONLY
    set_parameter(model, request.parameter, last - first, scratch.tile)
    scratch.tile.curved = request.observed or reads_root(request)
    scratch.tile.two_sided = model.family.has_trials
    while span.first < last and not summary.fault and (request.measure or not summary.out_of_range):
        span.count = min(most, last - span.first)
        if in_place and is_partial(request):
            fill_vectors(&span)
        if (summarize_tile(model, data, request, in_place, &span, scratch, summary)
                or interrupted(&scratch.listener, work)):
            return ABORTED
        span.first += span.count
    if in_place:
        end_in_place(request, scratch, summary)
    if span.has_level_sums:
        end_level_sums(&span, scratch, summary)
    summary.measured = request.measure and request.task != SURVEY
    return 0
