# Eliminate the effects from the sums of a pass, so that the solver sees a matrix of the slopes alone.
#
# With D the effects' dummies, Newton's step for the slopes is that of the columns less their weighted
# regression on D, which is X - D A. The effects' step is their own, (D'WD)^- D'r for the rows' scores r, less
# A times the slopes' step. So the effects are coefficients like any other, and the line search is unchanged.
#
# A pass takes the last A from the columns, and sums what is left both in the matrix and by level. The
# regressions of those level sums correct A, and with it the matrix. One pass is thus enough unless the
# correction is most of the matrix. The largest effect has a diagonal D'WD and is eliminated exactly; the
# others are left to conjugate gradients.
from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t

from glmcore._core.base cimport ABORTED, BROKE_DOWN, add_multiple, clear_vector, copy_vector, dot
from glmcore._core.kernel cimport (
    GRAM, QUAD, TRIANGLE, Codes, Request, Summary, count_quads, has_precise_gram, lane_start)


# A regression's relative error, when a result rests on it. A sandwich feels it to first order.
cdef double LEAST_SLACK = 1e-8
# Rounding, as a share of the length of a projected column's terms, and of the scores'.
cdef double COLUMN_ROUNDING = 4e-15
cdef double SCORE_ROUNDING = 1e-13
# A pass is repeated if the correction leaves less than this share of a column's squares: where the result
# rests on it, and where it only steers.
cdef double LEAST_LEFT = 1e-3
cdef double LEAST_LEFT_TO_STEER = 1e-8
# The triangle cannot be corrected, so the correction must be within this many times the rounding, or this
# share of the column's squares.
cdef double NEGLIGIBLE_CORRECTION = 30
cdef double NEGLIGIBLE_SHARE = 1e-22


cdef inline int64_t table_size(const Effects* effects, int64_t lanes) noexcept nogil:
    return QUAD * count_quads(lanes) * effects.absorbed.codes.levels


cdef void forget_projection(const Effects* effects, Projection* projection) noexcept nogil:
    clear_vector(table_size(effects, effects.width), projection.tables)


cdef void complete_vector(const Effects* effects, const Projection* projection, double share,
                          double* vector) noexcept nogil:
    """Give the effects what best undoes the vector's slopes, and this share of their own step."""
    cdef const Codes* codes = &effects.absorbed.codes
    cdef double* values = vector + effects.width
    cdef const double* column
    cdef double slope
    cdef int64_t j, level
    for level in range(codes.levels):
        values[level] = share * projection.step[level] if share else 0
    for j in range(effects.width):
        column = projection.tables + lane_start(codes, j)
        slope = vector[j]
        if slope != 0:
            for level in range(codes.levels):
                values[level] -= slope * column[QUAD * level]


cdef double effects_slope(const Effects* effects, const double* vector) noexcept nogil:
    """What the effects add to the product of the latest pass's score with any vector."""
    cdef const Codes* codes = &effects.absorbed.codes
    cdef const double* column
    cdef double total = dot(codes.levels, effects.level_scores, vector + effects.width)
    cdef int64_t j, level
    for j in range(effects.width):
        column = effects.fitted.tables + lane_start(codes, j)
        for level in range(codes.levels):
            total += vector[j] * column[QUAD * level] * effects.level_scores[level]
    return total


cdef double effects_bound(const Effects* effects, const double* vector) noexcept nogil:
    """No row's sum of its effects is larger."""
    cdef const Codes* codes = &effects.absorbed.codes
    cdef double largest, bound = 0
    cdef int64_t level
    cdef int effect
    for effect in range(codes.count):
        largest = 0
        for level in range(codes.first[effect], codes.first[effect + 1]):
            largest = max(largest, fabs(vector[effects.width + level]))
        bound += largest
    return bound


# ---- One pass's correction

cdef bint read_levels(Effects* effects) noexcept nogil:
    """Move the weights and scores out of the tables. False if the effects' equations are indefinite."""
    cdef const Codes* codes = &effects.absorbed.codes
    cdef const double* scores = effects.absorbed.sums + lane_start(codes, effects.width)
    cdef double* weights = effects.absorbed.sums + lane_start(codes, effects.width + 1)
    cdef int64_t level
    for level in range(codes.levels):
        effects.level_scores[level] = scores[QUAD * level]
        effects.level_weights[level] = weights[QUAD * level]
        weights[QUAD * level] = 0
        if effects.level_weights[level] < 0:
            return False
    for level in range(effects.cells.groups):
        effects.reciprocals[level] = reciprocal_of(effects.level_weights[level])
    return effects.cells.others == 0 or begin_gradients(effects)


cdef double column_squares(const Request* request, const Summary* summary, int64_t j) noexcept nogil:
    cdef const double* row = summary.matrix + j * (summary.width + 1)
    return fabs(row[j]) if request.gather == GRAM or has_precise_gram(request) else dot(j + 1, row, row)


cdef void measure_columns(Effects* effects, const Request* request, const Summary* summary,
                          Projection* projection) noexcept nogil:
    cdef const Codes* codes = &effects.absorbed.codes
    cdef const double* column
    cdef double total
    cdef int64_t j, level
    for j in range(effects.width):
        column = projection.tables + lane_start(codes, j)
        total = effects.squares[j] = column_squares(request, summary, j)
        for level in range(codes.levels):
            total += effects.level_weights[level] * column[QUAD * level] ** 2
        projection.lengths[j] = sqrt(total)


cdef inline double slack_of(const Effects* effects, const Request* request) noexcept nogil:
    return LEAST_SLACK if request.gather == TRIANGLE else max(effects.slack, LEAST_SLACK)


cdef Goal goal_for(const Effects* effects, const Request* request, const Summary* summary,
                   const Projection* projection, int64_t j, double explained) noexcept nogil:
    """`explained` is the part of the lane's squares that the groups account for."""
    cdef Goal goal = Goal(slack_of(effects, request) ** 2, 0, 0, 0, True, j <= effects.width)
    if j == effects.width and summary.information != 0:
        goal.rounding = (SCORE_ROUNDING * effects.absorbed.total_score) ** 2 / fabs(summary.information)
    if j < effects.width:
        goal.rounding = (COLUMN_ROUNDING * projection.lengths[j]) ** 2
        if request.gather == GRAM:
            goal.is_relative = False
            goal.squares = effects.squares[j] - explained
            # What is left of less than this is found again by another pass.
            goal.least_squares = LEAST_LEFT_TO_STEER * effects.squares[j]
    return goal


cdef void subtract_products(const Effects* effects, int64_t first_level, int64_t quad, int64_t other_quad,
                            bint is_residual, Summary* summary) noexcept nogil:
    """Take the products of the change in one table's lanes with another's sums from the lower triangle: from
    the change's columns, or from its rows if the sums have become residuals."""
    cdef const Codes* codes = &effects.absorbed.codes
    cdef const double* sums = effects.absorbed.sums + lane_start(codes, QUAD * other_quad)
    cdef const double* change = effects.change
    cdef double products[QUAD][QUAD]
    cdef int64_t level, lane, other, row, column
    clear_vector(QUAD * QUAD, &products[0][0])
    for level in range(first_level, codes.levels):
        for lane in range(QUAD):
            for other in range(QUAD):
                products[lane][other] += change[QUAD * level + lane] * sums[QUAD * level + other]
    for lane in range(QUAD):
        for other in range(QUAD):
            row = QUAD * quad + lane if is_residual else QUAD * other_quad + other
            column = QUAD * other_quad + other if is_residual else QUAD * quad + lane
            if column <= row < effects.width:
                summary.matrix[row * (effects.width + 1) + column] -= products[lane][other]


cdef int regress_on_others(Effects* effects, Goal* goals, int64_t quad, double* farthest) noexcept nogil:
    """`change` holds the groups' means, and is left with the regression on the other effects, centred within
    the groups."""
    cdef const Cells* cells = &effects.cells
    cdef const double* sums = effects.absorbed.sums + lane_start(&effects.absorbed.codes, QUAD * quad)
    cdef double* residual = effects.residual
    cdef double* solution = effects.change + QUAD * cells.groups
    cdef int64_t level, lane = effects.width % QUAD
    cdef int status
    copy_vector(QUAD * cells.levels, sums + QUAD * cells.groups, residual)
    effects.arrays.kernel.cells.take_groups(
        cells.others, cells.groups, cells.starts, cells.codes, cells.weights, effects.change, residual)
    status = solve_levels(effects, goals, residual, solution)
    if quad == effects.width // QUAD and effects.slack <= LEAST_SLACK:
        # A level may be too light to count in a sum of squares, and must still settle.
        for level in range(cells.levels):
            solution[QUAD * level + lane] += effects.gradients.diagonal[level] * residual[QUAD * level + lane]
    farthest[0] = effects.arrays.kernel.cells.centre_groups(
        cells.others, cells.groups, cells.starts, cells.codes, cells.weights, effects.reciprocals, solution,
        <int>lane, effects.change)
    return status


cdef int regress_quad(Effects* effects, const Request* request, const Summary* summary, int64_t quad,
                      Projection* projection) noexcept nogil:
    """Leave in `change` the regressions of one table's columns. That of the score becomes the step."""
    cdef const Cells* cells = &effects.cells
    cdef const double* sums = effects.absorbed.sums + lane_start(&effects.absorbed.codes, QUAD * quad)
    cdef double explained[QUAD]
    cdef Goal goals[QUAD]
    cdef const Goal* goal
    cdef double farthest = 0
    cdef int64_t level, lane
    cdef int status = 0
    if cells.others:
        scale_levels(cells.groups, effects.reciprocals, 1, sums, effects.change)
        lane_dots(cells.groups, sums, effects.change, explained)
        for lane in range(QUAD):
            goals[lane] = goal_for(effects, request, summary, projection, QUAD * quad + lane, explained[lane])
        status = regress_on_others(effects, goals, quad, &farthest)
    else:
        clear_vector(QUAD * cells.groups, effects.change)
    if quad == effects.width // QUAD:
        set_step(effects, request, farthest, projection)
        goal = goals + effects.width % QUAD
        projection.resolution = max(allowed_error(goal), goal.rounding) if cells.others else 0
    for level in range(cells.groups):
        for lane in range(QUAD):
            effects.change[QUAD * level + lane] += effects.reciprocals[level] * sums[QUAD * level + lane]
    if quad == effects.width // QUAD:
        for level in range(effects.absorbed.codes.levels):
            effects.change[QUAD * level + effects.width % QUAD] = 0
    return status


cdef void correct_quad(Effects* effects, const Request* request, int64_t quad, Projection* projection,
                       Summary* summary) noexcept nogil:
    """With c the change, b the sums and e their residuals, the product of columns j and k falls by
    c_k'b_j + c_j'e_k. That holds however rough the regressions are."""
    cdef const Codes* codes = &effects.absorbed.codes
    cdef double* sums = effects.absorbed.sums + lane_start(codes, QUAD * quad)
    cdef double taken[QUAD]
    cdef int64_t other, level, lane, j, groups = effects.cells.groups
    lane_dots(codes.levels, effects.change, sums, taken)
    for lane in range(min(<int64_t>QUAD, effects.width - QUAD * quad)):
        j = QUAD * quad + lane
        effects.taken[j] = taken[lane]
        for level in range(codes.levels):
            summary.score[j] -= effects.change[QUAD * level + lane] * effects.level_scores[level]
    if request.gather == GRAM:
        for other in range(quad, count_quads(effects.width)):
            subtract_products(effects, 0, quad, other, False, summary)
        copy_vector(QUAD * effects.cells.levels, effects.residual, sums + QUAD * groups)
        for other in range(quad + 1):
            subtract_products(effects, groups, quad, other, True, summary)
    add_multiple(QUAD * codes.levels, 1, effects.change, projection.tables + lane_start(codes, QUAD * quad))


cdef bint is_too_large(const Effects* effects, const Request* request,
                       const Projection* projection) noexcept nogil:
    """Whether the matrix is not to be trusted after this correction."""
    cdef double least_left = LEAST_LEFT if effects.slack <= LEAST_SLACK else LEAST_LEFT_TO_STEER
    cdef double allowed
    cdef int64_t j
    for j in range(effects.width):
        allowed = (NEGLIGIBLE_CORRECTION * COLUMN_ROUNDING * projection.lengths[j]) ** 2
        if request.gather == GRAM:
            allowed = max(allowed, (1 - least_left) * effects.squares[j])
        else:
            allowed = max(allowed, NEGLIGIBLE_SHARE * effects.squares[j])
        if effects.taken[j] > allowed:
            return True
    return False


cdef int correct_pass(Effects* effects, const Request* request, Projection* projection,
                      Summary* summary) noexcept nogil:
    """Returns the worst of the regressions' statuses."""
    cdef int64_t quad
    cdef int status, worst = 0
    if not read_levels(effects):
        return BROKE_DOWN
    measure_columns(effects, request, summary, projection)
    for quad in range(count_quads(effects.width + 1)):
        status = regress_quad(effects, request, summary, quad, projection)
        if status in (ABORTED, BROKE_DOWN):
            return status
        worst = max(worst, status)
        if QUAD * quad < effects.width:
            correct_quad(effects, request, quad, projection, summary)
    return worst
