# The pass for a sandwich covariance: the rows' scores, summed as squares or within clusters.
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t, uint64_t


cdef enum:
    # A scattered cluster's totals are fetched this many rows ahead.
    TOTALS_AHEAD = 16

cdef double FULL_LEVERAGE = 1 - 1e-10
# A leverage that falls short of 1 can give any coefficient a share of up to this many times the shortfall.
cdef double SHARE_PER_SHORTFALL = 10
# Rounding, as a share of a sum of squared scores, and of a mean.
cdef double ROUNDING_OF_SUMS = 1e-12
cdef double ROUNDING_OF_MEANS = 1e-14


cdef void add_noise(const Span* span, Tile* tile, ScoreSums* sums) noexcept nogil:
    cdef double* terms = tile.spare[0]
    cdef int64_t i
    cdef double least, term, share, low = 0
    for i in range(tile.size):
        least = ROUNDING_OF_MEANS * (fabs(tile.eta[i]) + fabs(tile.mean[i] / tile.slope[i]))
        term = ROUNDING_OF_SUMS * tile.score[i] * (tile.score[i] / tile.fisher[i])
        term += tile.fisher[i] * least * least
        terms[i] = term if term < INFINITY else 0
    simd.extent(tile.size, terms, &low, &sums.most_noise)
    if sums.leverage != NULL:
        for i in range(span.count):
            share = sums.leverage[span.first + i]
            terms[i] *= share if fabs(share) < INFINITY else 0
        sums.noise += simd.sum(tile.size, terms)


cdef void add_exact_row(const Design* design, int64_t row, double information,
                        ScoreSums* sums) noexcept nogil:
    """What a row of leverage 1 adds to each coefficient's unscaled variance."""
    cdef int64_t r, j, width = design_width(design)
    cdef double part, unscaled
    if design.intercept:
        sums.row[0] = 1
    read_row(design, row, sums.row + design.intercept)
    for r in range(width):
        sums.direction[r] = sqrt(information) * dot(width, sums.root + r * width, sums.row)
    fill(sums.row, 0, width, 0)
    for r in range(width):
        add_multiple(width, sums.direction[r], sums.root + r * width, sums.row)
    for j in range(width):
        part = sums.row[j] * sums.row[j]
        if part > SHARE_PER_SHORTFALL * fabs(1 - sums.leverage[row]) * sums.unscaled[j]:
            sums.exact[j] += part


cdef void correct_scores(const Design* design, const Span* span, Tile* tile, ScoreSums* sums) noexcept nogil:
    cdef const double* leverage = sums.leverage + span.first
    cdef int64_t i
    if sums.power == 1:
        for i in range(span.count):
            tile.score[i] /= fabs(1 - leverage[i])
    elif sums.power != 0:
        for i in range(span.count):
            tile.score[i] /= sqrt(fabs(1 - leverage[i]))
    for i in range(span.count):
        if leverage[i] >= FULL_LEVERAGE:
            tile.score[i] = 0
            add_exact_row(design, span.first + i, tile.fisher[i], sums)


cdef void split_among_copies(const Data* data, const Span* span, Tile* tile) noexcept nogil:
    """Each of f copies has 1 / f of the row's score, so their squares sum to 1 / f of its square."""
    cdef int64_t i
    load_frequencies(data, span, tile.weight, tile.spare[0])
    for i in range(tile.size):
        tile.score[i] /= sqrt(tile.spare[0][i])


cdef void add_raw_meat(Span* span, const Scratch* scratch, ScoreSums* sums) noexcept nogil:
    cdef Tile* tile = scratch.tile
    cdef Summary summary
    cdef int64_t i
    summary.matrix = sums.meat
    summary.score = sums.unused_score
    for i in range(tile.size):
        tile.spare[0][i] = tile.score[i] * tile.score[i]
    add_gram(span, scratch, tile.spare[0], tile.score, &summary)


cdef void add_whitened_meat(Span* span, const Scratch* scratch, ScoreSums* sums) noexcept nogil:
    cdef const Tile* tile = scratch.tile
    cdef const double* line
    cdef double* column
    cdef int64_t i, r, used, width = span.width
    for r in range(width):
        line = sums.root + r * width
        used = width
        while used and line[used - 1] == 0:
            used -= 1
        column = sums.whitened + r * SPACING
        sums.whitened_columns[r] = column
        multiply(span, scratch, used, line, NULL, column)
        for i in range(tile.size):
            column[i] *= tile.score[i]
    simd.gram(tile.size, width, sums.whitened_columns, scratch.ones, tile.score, sums.unused_score, sums.meat,
              width + 1, scratch.weighted, SPACING, &span.ahead)


cdef inline void add_rows_to_totals(int64_t width, const Span* span, const Scratch* scratch,
                                    const ScoreSums* sums) noexcept nogil:
    cdef const int64_t* codes = sums.codes + span.first
    cdef const double* scores = scratch.tile.score
    cdef const double** columns = scratch.columns
    cdef double* totals = sums.totals
    cdef double* line
    cdef double score
    cdef uint64_t ahead, clusters = sums.clusters
    cdef int64_t i, j, count = span.count
    for i in range(count):
        ahead = codes[min(i + TOTALS_AHEAD, count - 1)]
        prefetch(totals + (ahead if ahead < clusters else 0) * width)
        if <uint64_t>codes[i] < clusters:
            line = totals + codes[i] * width
            score = scores[i]
            for j in range(width):
                line[j] += score * columns[j][i]


cdef void add_totals(const Span* span, const Scratch* scratch, const ScoreSums* sums) noexcept nogil:
    cdef const int64_t* codes = sums.codes + span.first
    cdef double* line
    cdef int64_t i, entry
    if not span.as_entries:
        # With a constant width, the loop over a few columns is unrolled.
        if span.width == 1:
            add_rows_to_totals(1, span, scratch, sums)
        elif span.width == 2:
            add_rows_to_totals(2, span, scratch, sums)
        elif span.width == 3:
            add_rows_to_totals(3, span, scratch, sums)
        elif span.width == 4:
            add_rows_to_totals(4, span, scratch, sums)
        else:
            add_rows_to_totals(span.width, span, scratch, sums)
        return
    for i in range(span.count):
        if <uint64_t>codes[i] < <uint64_t>sums.clusters:
            line = sums.totals + codes[i] * span.width
            for entry in range(span.starts[i], span.starts[i + 1]):
                line[scratch.entry_columns[entry]] += scratch.tile.score[i] * scratch.entry_values[entry]


cdef double most_eta_variance(const Span* span, const Scratch* scratch, const ScoreSums* sums,
                              int64_t i) noexcept nogil:
    """Of a row of entries, from their pairs. That is far cheaper than its product with the root, but its
    terms can cancel, so their rounding is added."""
    cdef const double* values = scratch.entry_values
    cdef const int* columns = scratch.entry_columns
    cdef const double* line
    cdef int64_t entry, other
    cdef double variance = 0, reach = 0
    for entry in range(span.starts[i], span.starts[i + 1]):
        line = sums.cov + columns[entry] * span.width
        reach += fabs(values[entry]) * sqrt(line[columns[entry]])
        for other in range(span.starts[i], span.starts[i + 1]):
            variance += values[entry] * values[other] * line[columns[other]]
    return variance + ROUNDING_OF_SUMS * reach * reach


cdef void add_traces(Span* span, const Scratch* scratch, const ScoreSums* sums) noexcept nogil:
    cdef const int64_t* codes = sums.codes + span.first
    cdef Tile* tile = scratch.tile
    cdef double* variances = tile.spare[0]
    cdef int64_t i
    if span.as_entries:
        for i in range(span.count):
            variances[i] = most_eta_variance(span, scratch, sums, i)
    else:
        eta_variances(span, scratch, sums.root, tile.spare[1], variances)
    for i in range(span.count):
        if <uint64_t>codes[i] < <uint64_t>sums.clusters:
            sums.traces[codes[i]] += tile.fisher[i] * variances[i]


cdef int sum_tile_scores(const Model* model, const Data* data, Span* span, Scratch* scratch,
                         ScoreSums* sums) noexcept nogil:
    cdef Tile* tile = scratch.tile
    multiply(span, scratch, span.width, sums.coef, offsets(data, tile), tile.eta)
    neutralise(span, tile, tile.eta)
    settle_response(data, span, tile)
    if model.link.inverse(link_context(model), tile) or model.family.information(model.family_context, tile):
        return ABORTED
    if sums.wants_noise:
        add_noise(span, tile, sums)
    if sums.totals != NULL:
        add_totals(span, scratch, sums)
    if sums.traces != NULL:
        add_traces(span, scratch, sums)
    if sums.meat == NULL:
        return 0
    if data.frequencies.data != NULL:
        split_among_copies(data, span, tile)
    if sums.leverage != NULL:
        correct_scores(&data.design, span, tile, sums)
    if sums.whitens:
        add_whitened_meat(span, scratch, sums)
    else:
        add_raw_meat(span, scratch, sums)
    return 0


cdef int sum_scores(const Model* model, const Data* data, Scratch* scratch, ScoreSums* sums) noexcept nogil:
    """Returns 0, ABORTED, or INVALID for a design that points outside itself."""
    cdef Span span
    cdef Summary faults
    cdef int64_t width = design_width(&data.design)
    cdef bint is_quadratic = sums.meat != NULL or sums.traces != NULL
    cdef double work = TILE * (FORMULA_WORK + <double>width * (width if is_quadratic else 1))
    faults.fault = NO_FAULT
    span.first = 0
    span.stride = 1
    span.width = width
    span.needs_columns = False
    set_parameter(model, model.parameter, data.design.rows, scratch.tile)
    scratch.tile.curved = False
    scratch.tile.two_sided = model.family.has_trials
    fill(sums.unused_score, 0, width, 0)
    while span.first < data.design.rows:
        span.count = min(<int64_t>TILE, data.design.rows - span.first)
        load_vectors(data, &span, scratch.tile)
        apply_trials(data, &span, scratch.tile)
        if span.live:
            load_raw_columns(&data.design, &span, scratch, &faults)
            if faults.fault:
                return INVALID
            if sum_tile_scores(model, data, &span, scratch, sums) or interrupted(&scratch.listener, work):
                return ABORTED
        span.first += TILE
    return 0
