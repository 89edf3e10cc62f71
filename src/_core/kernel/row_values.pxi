# Per-row values at given coefficients: fitted values, the makings of residuals, and leverages.
from libc.math cimport NAN
from libc.stdint cimport int64_t
from libc.string cimport memcpy


cdef inline void put(double* out, const Span* span, const double* values) noexcept nogil:
    if out != NULL:
        memcpy(out + span.first, values, span.count * sizeof(double))


cdef int row_values_tile(const Model* model, const Data* data, const double* coef, const double* root,
                         Span* span, Scratch* scratch, RowValues* out) noexcept nogil:
    cdef Tile* tile = scratch.tile
    cdef int64_t i
    cdef double weight
    multiply(span, scratch, span.width, coef, offsets(data, tile), tile.eta)
    neutralise(span, tile, tile.eta)
    settle_response(data, span, tile)
    put(out.eta, span, tile.eta)
    if model.link.inverse(link_context(model), tile):
        return ABORTED
    put(out.mean, span, tile.mean)
    put(out.slope, span, tile.slope)
    put(out.rate, span, tile.rate)
    if not tile.two_sided:
        for i in range(tile.size):
            tile.complement[i] = 1 - tile.mean[i]
    put(out.complement, span, tile.complement)
    if out.complement_rate != NULL and not tile.two_sided:
        fill(tile.complement_rate, 0, tile.size, NAN)
    put(out.complement_rate, span, tile.complement_rate)
    if out.deviance != NULL:
        if model.family.deviance(model.family_context, tile):
            return ABORTED
        mend_tails(model, tile)
        put(out.deviance, span, tile.deviance)
    if out.score != NULL or out.fisher != NULL or out.leverage != NULL or out.pearson != NULL:
        memcpy(tile.prior_weight, tile.weight, tile.size * sizeof(double))
        fill(tile.weight, 0, tile.size, 1)
        if model.family.information(model.family_context, tile):
            return ABORTED
        put(out.score, span, tile.score)
        put(out.fisher, span, tile.fisher)
    if out.pearson != NULL:
        model.family.pearson(model.family_context, tile)
        put(out.pearson, span, tile.pearson)
    if out.leverage != NULL or out.eta_variance != NULL:
        eta_variances(span, scratch, root, tile.spare[1], tile.spare[0])
        put(out.eta_variance, span, tile.spare[0])
    if out.leverage != NULL:
        # It is that of one copy of the row.
        load_frequencies(data, span, tile.prior_weight, tile.spare[1])
        for i in range(span.count):
            weight = tile.prior_weight[i] / tile.spare[1][i]
            out.leverage[span.first + i] = weight * tile.fisher[i] * tile.spare[0][i] if weight != 0 else 0
    return 0


cdef int row_values(const Model* model, const Data* data, const double* coef, const double* root,
                    Scratch* scratch, RowValues* out) noexcept nogil:
    """`coef` and `root` are for the raw columns, with 0 for a dropped one."""
    cdef Span span
    cdef Summary faults
    cdef int64_t width = design_width(&data.design)
    faults.fault = NO_FAULT
    span.first = 0
    span.stride = 1
    span.width = width
    span.needs_columns = False
    set_parameter(model, model.parameter, data.design.rows, scratch.tile)
    scratch.tile.curved = False
    scratch.tile.two_sided = model.family.has_trials
    while span.first < data.design.rows:
        span.count = min(<int64_t>TILE, data.design.rows - span.first)
        load_vectors(data, &span, scratch.tile)
        apply_trials(data, &span, scratch.tile)
        # A row without weight still gets its values.
        span.live = span.count
        span.first_live = 0
        load_raw_columns(&data.design, &span, scratch, &faults)
        if faults.fault:
            return INVALID
        if (row_values_tile(model, data, coef, root, &span, scratch, out)
                or interrupted(&scratch.listener, TILE * (FORMULA_WORK + <double>width * width))):
            return ABORTED
        span.first += TILE
    return 0
