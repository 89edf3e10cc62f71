# Small fits' rows into their lanes, checked, totalled and centred.
from libc.math cimport INFINITY, NAN, isfinite
from libc.stdint cimport int64_t


cdef enum:
    # A design is gathered so many rows at a time, which stay in cache from one column to the next.
    GATHERED_ROWS = 32


cdef inline const Vector* vector_at(const Data* data, size_t field) noexcept nogil:
    return <const Vector*>(<const char*>data + field)


cdef void gather_vector(Lanes* lanes, const Vector* first, const int64_t* rows, double* out) noexcept nogil:
    """`first` is the vector in the first lane's data."""
    cdef size_t field = <const char*>first - <const char*>&lanes.data[0]
    cdef const char* sources[LANES]
    cdef int lane
    if first.data == NULL:
        fill(out, 0, lanes.rows * LANES, 1)
        return
    for lane in range(LANES):
        sources[lane] = vector_at(&lanes.data[lane], field).data
    simd.lanes_gather(lanes.rows, rows, sources, 0, first.kind, first.stride, out, 1)


cdef void gather_lane_design(Lanes* lanes, const int64_t* rows) noexcept nogil:
    cdef const Design* design = &lanes.data[0].design
    cdef int64_t j, count, shift, first = 0, width = lanes.width
    cdef double* out = lanes.x + lanes.intercept * LANES
    cdef const char* sources[LANES]
    cdef int lane
    for lane in range(LANES):
        sources[lane] = lanes.data[lane].design.values
    while first < lanes.rows:
        count = min(<int64_t>GATHERED_ROWS, lanes.rows - first)
        shift = first * design.row_stride if rows == NULL else 0
        for j in range(design.columns):
            simd.lanes_gather(count, rows, sources, shift + j * design.column_stride, design.kind,
                              design.row_stride, out + (first * width + j) * LANES, width)
        if rows != NULL:
            rows += count * LANES
        first += count


cdef void read_lane_design(Lanes* lanes, const int64_t* rows) noexcept nogil:
    """For a design in any storage."""
    cdef int64_t i, j, width = lanes.width
    cdef int lane
    cdef double row[WIDEST_LANES]
    for i in range(lanes.rows):
        for lane in range(LANES):
            read_row(&lanes.data[lane].design, i if rows == NULL else rows[i * LANES + lane], row)
            for j in range(lanes.intercept, width):
                lanes.x[(i * width + j) * LANES + lane] = row[j - lanes.intercept]


cdef bint is_ragged(Lanes* lanes) noexcept nogil:
    """Also set `rows`."""
    cdef int64_t least = lanes.counts[0]
    cdef int lane
    lanes.rows = least
    for lane in range(LANES):
        lanes.rows = max(lanes.rows, lanes.counts[lane])
        least = min(least, lanes.counts[lane])
    return least < lanes.rows


cdef void list_rows(Lanes* lanes) noexcept nogil:
    cdef int64_t i
    cdef int lane
    cdef const int64_t* order
    cdef int64_t* rows
    for lane in range(LANES):
        order = lanes.orders[lane]
        rows = lanes.listed + lane
        for i in range(lanes.counts[lane]):
            rows[i * LANES] = i if order == NULL else order[i]


cdef void pad_lanes(Lanes* lanes) noexcept nogil:
    cdef int64_t i
    cdef int lane
    for lane in range(LANES):
        for i in range(lanes.counts[lane], lanes.rows):
            lanes.listed[i * LANES + lane] = lanes.listed[lane]
            lanes.failures[i * LANES + lane] = lanes.failures[lane]
            lanes.weight[i * LANES + lane] = 0


cdef bint weigh_rows(Lanes* lanes) noexcept nogil:
    """Multiply the weights by the trials, which are in the place of the failures. Returns whether every row
    then has a positive weight."""
    cdef int64_t i, others = 0
    cdef double weight, trials, product
    cdef double* weights = lanes.weight
    cdef const double* failures = lanes.failures
    for i in range(lanes.rows * LANES):
        weight = weights[i]
        trials = failures[i]
        product = weight * trials if (weight * trials > 0) & (trials > 0) else NAN
        weights[i] = product if (weight != 0) & (trials != 0) else 0
        others += weights[i] == 0
    return others == 0


cdef void drop_weightless_rows(Lanes* lanes) noexcept nogil:
    """Which they are cannot be predicted, so every row is written and only the others are kept."""
    cdef int64_t i, at, live
    cdef int lane
    cdef double weight
    for lane in range(LANES):
        live = lane
        for i in range(lanes.counts[lane]):
            at = i * LANES + lane
            weight = lanes.weight[at]
            lanes.weight[live] = weight
            lanes.failures[live] = lanes.failures[at]
            lanes.listed[live] = lanes.listed[at]
            live += LANES * (weight != 0)
        lanes.counts[lane] = live // LANES


cdef const int64_t* choose_rows(Lanes* lanes) noexcept nogil:
    """Load the weights, with NaN for a bad one. Returns the list of the rows that have weight, or null if
    they are all the rows in their own order."""
    cdef const Data* data = &lanes.data[0]
    cdef bint is_listed = is_ragged(lanes) or lanes.orders[0] != NULL
    if is_listed:
        list_rows(lanes)
        pad_lanes(lanes)
    gather_vector(lanes, &data.weights, lanes.listed if is_listed else NULL, lanes.weight)
    if lanes.is_weighted:
        gather_vector(lanes, &data.trials, lanes.listed if is_listed else NULL, lanes.failures)
        if not weigh_rows(lanes):
            if not is_listed:
                list_rows(lanes)
            is_listed = True
            drop_weightless_rows(lanes)
    lanes.has_uneven_weights = is_ragged(lanes) or lanes.is_weighted
    if not is_listed:
        return NULL
    pad_lanes(lanes)
    return lanes.listed


cdef struct Column:
    # Of each lane, under the prior weights. The mean is not finite if some value is not.
    double mean[LANES]
    double low[LANES]
    double high[LANES]


cdef inline void survey_column(const Lanes* lanes, const double* values, int64_t step,
                               Column* column) noexcept nogil:
    cdef int lane
    fill(column.mean, 0, LANES, 0)
    fill(column.low, 0, LANES, INFINITY)
    fill(column.high, 0, LANES, -INFINITY)
    simd.lanes_dot(lanes.rows, values, step, lanes.weight, column.mean)
    simd.lanes_extent(lanes.rows, values, step, column.low, column.high)
    for lane in range(LANES):
        column.mean[lane] /= lanes.total_weight[lane]


cdef void centre_lanes(Lanes* lanes) noexcept nogil:
    """A constant column becomes exact zeros. A value that is not finite leaves a NaN in the reach."""
    cdef int64_t i, j, width = lanes.width
    cdef int lane
    cdef double centre
    cdef Column column
    if lanes.intercept:
        for i in range(lanes.rows):
            fill(lanes.x + i * width * LANES, 0, LANES, 1)
        fill(lanes.centre[0], 0, LANES, 0)
        fill(lanes.reach[0], 0, LANES, 1)
    for j in range(lanes.intercept, width):
        survey_column(lanes, lanes.x + j * LANES, width, &column)
        for lane in range(LANES):
            centre = column.low[lane] if column.low[lane] == column.high[lane] else column.mean[lane]
            centre = centre if lanes.intercept else 0
            lanes.centre[j][lane] = centre
            lanes.reach[j][lane] = (max(column.high[lane] - centre, centre - column.low[lane])
                                    + 0 * column.mean[lane])
        if lanes.intercept:
            simd.lanes_shift(lanes.rows, lanes.x + j * LANES, width, lanes.centre[j])


cdef void settle_proportions(Lanes* lanes) noexcept nogil:
    cdef int64_t i, size = lanes.rows * LANES
    cdef double* y = lanes.y
    cdef double* failures = lanes.failures
    cdef double trials
    if lanes.has_trials:
        for i in range(size):
            trials = failures[i]
            failures[i] = (trials - y[i]) / trials
            y[i] /= trials
    else:
        for i in range(size):
            failures[i] = 1 - y[i]
    fill(lanes.fractions, 0, LANES, 0)
    simd.lanes_dot(lanes.rows, y, 1, failures, lanes.fractions)


cdef void survey_responses(const Family* family, Lanes* lanes) noexcept nogil:
    """A lane with a row that breaks a rule is only marked. The general loop says which row and rule."""
    cdef int lane
    cdef Column column
    if family.has_trials:
        settle_proportions(lanes)
    survey_column(lanes, lanes.y, 1, &column)
    for lane in range(LANES):
        lanes.mean_y[lane] = column.mean[lane]
        lanes.largest_y[lane] = max(column.high[lane], -column.low[lane])
        lanes.is_valid[lane] = not (row_fault(family, column.low[lane], 1, 1, column.mean[lane])
                                    | row_fault(family, column.high[lane], 1, 1, 0))
    if lanes.has_trials:
        # A count just above its trials can round to a proportion of 1.
        survey_column(lanes, lanes.failures, 1, &column)
        for lane in range(LANES):
            lanes.is_valid[lane] &= column.low[lane] >= 0
    if lanes.has_offset:
        survey_column(lanes, lanes.offset, 1, &column)
    for lane in range(LANES):
        lanes.mean_offset[lane] = column.mean[lane] if lanes.has_offset else 0
        lanes.largest_offset[lane] = max(column.high[lane], -column.low[lane]) if lanes.has_offset else 0
        lanes.is_valid[lane] &= isfinite(lanes.mean_offset[lane])


cdef void load_lanes(const Model* model, Lanes* lanes, bint with_design) noexcept nogil:
    """From each lane's `data`, `orders` and `counts`. Without `with_design`, the lanes already hold the same
    rows of the same design."""
    cdef const Data* data = &lanes.data[0]
    cdef const int64_t* rows = choose_rows(lanes)
    cdef int lane
    lanes.tile_holds_rows = False
    for lane in range(LANES):
        lanes.total_weight[lane] = 0 if lanes.is_weighted else lanes.counts[lane]
    if lanes.is_weighted:
        simd.lanes_sum(lanes.rows, lanes.weight, lanes.total_weight)
    gather_vector(lanes, &data.y, rows, lanes.y)
    if lanes.has_offset:
        gather_vector(lanes, &data.offset, rows, lanes.offset)
    survey_responses(&model.family, lanes)
    if not with_design:
        return
    if can_pack(&data.design):
        gather_lane_design(lanes, rows)
    else:
        read_lane_design(lanes, rows)
    centre_lanes(lanes)
