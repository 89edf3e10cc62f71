# Small fits' rows into their lanes, checked, totalled and centred.
from libc.math cimport INFINITY, isfinite
from libc.stdint cimport int64_t


cdef inline void pick(const Vector* vector, int64_t count, const int64_t* rows, double* out,
                      int64_t spacing) noexcept nogil:
    simd.lanes_pick(count, rows, vector.data, vector.kind, vector.stride, out, spacing)


cdef inline void pick_or_ones(const Vector* vector, int64_t count, const int64_t* rows,
                              double* out) noexcept nogil:
    if vector.data == NULL:
        fill(out, 0, count, 1)
    else:
        pick(vector, count, rows, out, 1)


cdef int64_t list_live_rows(Lanes* lanes, int lane, const Data* data, const int64_t* order,
                            int64_t count) noexcept nogil:
    """Load their weights, and their trials in the place of the failures. Returns their number."""
    cdef int64_t i, live = 0
    cdef double weight, trials
    cdef bint is_live, is_valid = True
    cdef double* weights = lanes.weight + lane
    cdef double* failures = lanes.failures + lane
    cdef int64_t* rows = lanes.live_rows
    pick_or_ones(&data.weights, count, order, lanes.given_weights)
    pick_or_ones(&data.trials, count, order, lanes.given_trials)
    # Which rows are live cannot be predicted, so each is written and only the live ones are kept.
    for i in range(count):
        weight = lanes.given_weights[i]
        trials = lanes.given_trials[i]
        is_live = (weight != 0) & (trials != 0)
        is_valid &= (weight * trials > 0) & (trials > 0) | (not is_live)
        weights[live * LANES] = weight * trials
        failures[live * LANES] = trials
        rows[live] = i if order == NULL else order[i]
        live += is_live
    lanes.is_valid[lane] = is_valid
    return live


cdef void load_lane_design(Lanes* lanes, int lane, const Design* design, const int64_t* rows,
                           int64_t count) noexcept nogil:
    cdef int64_t i, j, spacing = lanes.width * LANES
    cdef double* out = lanes.x + lane + design.intercept * LANES
    cdef double row[WIDEST_LANES]
    if can_pack(design):
        for j in range(design.columns):
            simd.lanes_pick(count, rows, design.values + j * design.column_stride, design.kind,
                            design.row_stride, out + j * LANES, spacing)
        return
    for i in range(count):
        read_row(design, i if rows == NULL else rows[i], row)
        for j in range(design.columns):
            out[i * spacing + j * LANES] = row[j]


cdef void load_lane(Lanes* lanes, int lane, const Data* data, const int64_t* order, int64_t count,
                    bint with_design) noexcept nogil:
    """The `count` rows that `order` lists, or the first ones. Without `with_design`, the lane already holds
    the same rows of the same design."""
    cdef int64_t live
    lanes.is_valid[lane] = True
    if lanes.is_weighted:
        live = list_live_rows(lanes, lane, data, order, count)
        if live < count:
            order = lanes.live_rows
        count = live
    lanes.counts[lane] = count
    pick(&data.y, count, order, lanes.y + lane, LANES)
    if lanes.has_offset:
        pick(&data.offset, count, order, lanes.offset + lane, LANES)
    if with_design:
        load_lane_design(lanes, lane, &data.design, order, count)


cdef void pad_lane(Lanes* lanes, int lane, bint with_design) noexcept nogil:
    cdef int64_t i, j, width = lanes.width
    for i in range(lanes.counts[lane], lanes.rows):
        lanes.weight[i * LANES + lane] = 0
        lanes.y[i * LANES + lane] = lanes.y[lane]
        lanes.failures[i * LANES + lane] = lanes.failures[lane]
        lanes.offset[i * LANES + lane] = lanes.offset[lane]
        if with_design:
            for j in range(lanes.intercept, width):
                lanes.x[(i * width + j) * LANES + lane] = lanes.x[j * LANES + lane]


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
        lanes.is_valid[lane] &= not (row_fault(family, column.low[lane], 1, 1, column.mean[lane])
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


cdef void survey_lanes(const Model* model, Lanes* lanes, bint with_design) noexcept nogil:
    """Call once every lane is loaded."""
    cdef int lane
    lanes.rows = 0
    lanes.tile_holds_rows = False
    for lane in range(LANES):
        lanes.rows = max(lanes.rows, lanes.counts[lane])
    if not lanes.is_weighted:
        fill(lanes.weight, 0, lanes.rows * LANES, 1)
    lanes.has_uneven_weights = lanes.is_weighted
    for lane in range(LANES):
        lanes.has_uneven_weights |= lanes.counts[lane] < lanes.rows
        lanes.total_weight[lane] = 0 if lanes.is_weighted else lanes.counts[lane]
        pad_lane(lanes, lane, with_design)
    if lanes.is_weighted:
        simd.lanes_sum(lanes.rows, lanes.weight, lanes.total_weight)
    survey_responses(&model.family, lanes)
    if with_design:
        centre_lanes(lanes)
