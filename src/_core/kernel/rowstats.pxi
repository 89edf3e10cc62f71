# Per-row values at given coefficients: fitted values, the makings of residuals, and leverages.

cdef inline void put(double* out, const Block* block, const double* values) noexcept nogil:
    if out != NULL:
        memcpy(out + block.first, values, block.count * sizeof(double))


cdef int row_values_tile(const Model* model, const Data* data, const double* coef, const double* root,
                         Block* block, Scratch* scratch, RowValues* out) noexcept nogil:
    cdef Tile* tile = scratch.tile
    cdef int64_t i
    cdef bint needs_information = out.score != NULL or out.fisher != NULL or out.leverage != NULL
    multiply(block, scratch, block.width, coef, offsets(data, tile), tile.eta)
    neutralise(block, tile, tile.eta)
    settle_response(data, block, tile)
    put(out.eta, block, tile.eta)
    if model.link.inverse(link_context(model), tile):
        return ABORTED
    put(out.mean, block, tile.mean)
    put(out.slope, block, tile.slope)
    if not tile.two_sided:
        for i in range(tile.size):
            tile.complement[i] = 1 - tile.mean[i]
    put(out.complement, block, tile.complement)
    if out.deviance != NULL:
        if model.family.deviance(model.family_context, tile):
            return ABORTED
        mend_tails(model, tile)
        put(out.deviance, block, tile.deviance)
    if needs_information:
        memcpy(tile.trials, tile.weight, tile.size * sizeof(double))
        fill(tile.weight, 0, tile.size, 1)
        if model.family.information(model.family_context, tile):
            return ABORTED
        put(out.score, block, tile.score)
        put(out.fisher, block, tile.fisher)
    if out.leverage != NULL or out.eta_variance != NULL:
        eta_variances(block, scratch, root, tile.spare[1], tile.spare[0])
        put(out.eta_variance, block, tile.spare[0])
    if out.leverage != NULL:
        for i in range(block.count):
            out.leverage[block.first + i] = (
                tile.trials[i] * tile.fisher[i] * tile.spare[0][i] if tile.trials[i] != 0 else 0)
    return 0


cdef int row_values(const Model* model, const Data* data, const double* coef, const double* root,
                    double* frame, Scratch* scratch, RowValues* out) noexcept nogil:
    """`coef` and `root` are for the raw columns, with 0 for a dropped one; `frame` is room for 2 width."""
    cdef Block block
    cdef Summary faults
    cdef int64_t width = data.columns + data.intercept
    faults.fault = NO_FAULT
    fill(frame, 0, width, 0)
    fill(frame, width, 2 * width, 1)
    block.first = 0
    block.stride = 1
    block.width = width
    scratch.tile.parameter = model.parameter
    scratch.tile.curved = False
    scratch.tile.two_sided = model.family.has_trials
    while block.first < data.rows:
        block.count = min(<int64_t>TILE, data.rows - block.first)
        load_vectors(data, &block, scratch.tile)
        apply_trials(data, &block, scratch.tile)
        # A row without weight still gets its values.
        block.live = block.count
        block.first_live = 0
        load_columns(data, frame, frame + width, &block, scratch, &faults, False, False)
        if faults.fault:
            return INVALID
        if (row_values_tile(model, data, coef, root, &block, scratch, out)
                or interrupted(scratch, TILE * (20.0 + width * width))):
            return ABORTED
        block.first += TILE
    return 0
