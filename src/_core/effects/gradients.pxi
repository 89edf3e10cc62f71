# The equations of the effects but the largest, once that is eliminated: preconditioned conjugate gradients,
# for the four lanes of a table at once.
from libc.stdint cimport int64_t
from libc.string cimport memset

from glmcore._core.base cimport (
    ABORTED, BROKE_DOWN, NOT_CONVERGED, Arena, clear_vector, copy_vector, interrupted, take_doubles)
from glmcore._core.kernel cimport QUAD


# The equations are singular, since the effects share constants, and rounding leaves them slightly
# inconsistent. This share of each level's weight on the diagonal keeps the solution bounded. The next pass
# corrects the rest.
cdef double SHIFT = 1e-13
# One solve cannot take the squares of a residual below this share of their first size.
cdef double FIRST_ROUNDING = 1e-19
# Rounding builds up in the residual, and after so many iterations has doubled its squares.
cdef double ROUNDING_ITERATIONS = 50

cdef enum:
    # The diagonal is judged after each so many iterations. It is given up if, at that rate, it needs more
    # than so many rounds more, by when a factorization would have cost less.
    ROUND_ITERATIONS = 20
    MOST_ROUNDS_LEFT = 8
    MOST_ITERATIONS = 5000

cdef struct Goal:
    # A lane is done when the weighted sum of squares of its error is below `share` times what its regression
    # leaves of `squares`, or times `least_squares`; or when its residual's is down to `rounding`.
    double share, squares, least_squares, rounding
    bint is_relative  # the share is of the first error instead
    bint is_wanted


cdef void take_gradients(Arena* arena, const Cells* cells, int64_t rows, Gradients* gradients) noexcept nogil:
    gradients.diagonal = take_doubles(arena, cells.levels)
    gradients.in_group = take_doubles(arena, cells.levels)
    gradients.direction = take_doubles(arena, QUAD * cells.levels)
    gradients.product = take_doubles(arena, QUAD * cells.levels)
    gradients.preconditioned = take_doubles(arena, QUAD * cells.levels)
    gradients.eliminates = False
    gradients.iterations = 0
    take_elimination(arena, cells, rows, &gradients.elimination)


cdef bint begin_gradients(Effects* effects) noexcept nogil:
    """For the weights of a new pass. Leaves the diagonal's reciprocals, unless one is negative."""
    cdef const Cells* cells = &effects.cells
    cdef double* diagonal = effects.gradients.diagonal
    cdef double* in_group = effects.gradients.in_group
    cdef int64_t index, group, cell, level
    cdef int other, others = cells.others
    cdef double total, weight, reciprocal
    effects.gradients.is_eliminated = False
    for level in range(cells.levels):
        diagonal[level] = in_group[level] = 0
    for index in range(cells.linking_count):
        group = cells.linking[index]
        reciprocal = effects.reciprocals[group]
        total = 0
        for cell in range(cells.starts[group], cells.starts[group + 1]):
            weight = cells.weights[cell]
            total += weight
            for other in range(others):
                in_group[cells.codes[cell * others + other]] += weight
        for cell in range(cells.starts[group] * <int64_t>others, cells.starts[group + 1] * <int64_t>others):
            level = cells.codes[cell]
            weight = in_group[level]
            diagonal[level] += weight * reciprocal * (total - weight)
            in_group[level] = 0
    for level in range(cells.levels):
        if diagonal[level] < 0:
            return False
        # A level that is a union of groups has no equation, but only rounding.
        if diagonal[level] > 0:
            weight = effects.level_weights[cells.groups + level]
            diagonal[level] = reciprocal_of(diagonal[level] + SHIFT * weight)
    return True


cdef inline void lane_dots(int64_t levels, const double* a, const double* b, double* out) noexcept nogil:
    cdef double totals[QUAD]
    cdef int64_t level, lane
    clear_vector(QUAD, totals)
    for level in range(levels):
        for lane in range(QUAD):
            totals[lane] += a[QUAD * level + lane] * b[QUAD * level + lane]
    copy_vector(QUAD, totals, out)


cdef inline void combine_lanes(int64_t levels, const double* a, const double* multiples, const double* b,
                               double* out) noexcept nogil:
    """out = a + multiples b"""
    cdef double by[QUAD]
    cdef double row[QUAD]
    cdef int64_t level, lane
    copy_vector(QUAD, multiples, by)
    for level in range(levels):
        for lane in range(QUAD):
            row[lane] = a[QUAD * level + lane] + by[lane] * b[QUAD * level + lane]
        copy_vector(QUAD, row, out + QUAD * level)


cdef inline void scale_levels(int64_t levels, const double* factors, double multiple, const double* table,
                              double* out) noexcept nogil:
    cdef double row[QUAD]
    cdef int64_t level, lane
    for level in range(levels):
        for lane in range(QUAD):
            row[lane] = multiple * factors[level] * table[QUAD * level + lane]
        copy_vector(QUAD, row, out + QUAD * level)


cdef void precondition(Effects* effects, const double* residual, double* sizes) noexcept nogil:
    """`sizes` gets the residuals' products with the outcome, which estimate the errors' sums of squares."""
    cdef Gradients* gradients = &effects.gradients
    cdef const Cells* cells = &effects.cells
    if not gradients.eliminates:
        scale_levels(cells.levels, gradients.diagonal, 1, residual, gradients.preconditioned)
    else:
        if not gradients.is_eliminated:
            eliminate(&effects.absorbed.codes, cells, effects.level_weights + cells.groups, SHIFT,
                      &gradients.elimination)
            gradients.is_eliminated = True
        copy_vector(QUAD * cells.levels, residual, gradients.preconditioned)
        solve_eliminated(&gradients.elimination, cells.levels, gradients.preconditioned)
    lane_dots(cells.levels, residual, gradients.preconditioned, sizes)


cdef void multiply_direction(Effects* effects, double* curvatures) noexcept nogil:
    cdef Gradients* gradients = &effects.gradients
    cdef const Cells* cells = &effects.cells
    scale_levels(cells.levels, effects.level_weights + cells.groups, SHIFT, gradients.direction,
                 gradients.product)
    effects.arrays.kernel.cells.schur_product(
        cells.others, cells.linking_count, cells.linking, cells.starts, cells.codes, cells.weights,
        effects.reciprocals, gradients.direction, gradients.product)
    lane_dots(cells.levels, gradients.direction, gradients.product, curvatures)
    gradients.iterations += 1


cdef inline double allowed_error(const Goal* goal) noexcept nogil:
    return goal.share * max(goal.squares, goal.least_squares)


cdef inline bint crawls(const Goal* goal, double round_ago, double size) noexcept nogil:
    return size * (size / round_ago) ** MOST_ROUNDS_LEFT > max(allowed_error(goal), goal.rounding)


cdef int run_gradients(Effects* effects, Goal* goals, bint may_give_up, double* residual,
                       double* solution) noexcept nogil:
    cdef Gradients* gradients = &effects.gradients
    cdef int64_t lane, iteration, levels = effects.cells.levels
    cdef double sizes[QUAD]
    cdef double earlier[QUAD]
    cdef double lengths[QUAD]
    cdef double longest[QUAD]
    cdef double round_ago[QUAD]
    cdef bint is_active[QUAD]
    cdef bint any_active
    cdef double growth
    precondition(effects, residual, sizes)
    copy_vector(QUAD * levels, gradients.preconditioned, gradients.direction)
    for lane in range(QUAD):
        is_active[lane] = goals[lane].is_wanted
        longest[lane] = 1
        round_ago[lane] = sizes[lane]
        goals[lane].rounding = max(goals[lane].rounding, FIRST_ROUNDING * sizes[lane])
        if goals[lane].is_relative:
            goals[lane].least_squares = sizes[lane]
            goals[lane].is_relative = False
    for iteration in range(MOST_ITERATIONS):
        any_active = False
        growth = 1 + (iteration / ROUNDING_ITERATIONS) ** 2
        for lane in range(QUAD):
            # A long step shows a weak direction, along which the error is that much larger than it looks.
            is_active[lane] &= sizes[lane] * longest[lane] > allowed_error(goals + lane)
            is_active[lane] &= sizes[lane] > goals[lane].rounding * growth
            any_active |= is_active[lane]
        if not any_active:
            return 0
        if may_give_up and iteration and iteration % ROUND_ITERATIONS == 0:
            for lane in range(QUAD):
                if is_active[lane] and crawls(goals + lane, round_ago[lane], sizes[lane]):
                    return NOT_CONVERGED
                round_ago[lane] = sizes[lane]
        multiply_direction(effects, lengths)
        for lane in range(QUAD):
            if is_active[lane] and not lengths[lane] > 0:
                return BROKE_DOWN
            lengths[lane] = sizes[lane] / lengths[lane] if is_active[lane] else 0
            longest[lane] = max(longest[lane], lengths[lane])
            goals[lane].squares -= lengths[lane] * sizes[lane]
            earlier[lane] = sizes[lane]
        combine_lanes(levels, solution, lengths, gradients.direction, solution)
        for lane in range(QUAD):
            lengths[lane] = -lengths[lane]
        combine_lanes(levels, residual, lengths, gradients.product, residual)
        precondition(effects, residual, sizes)
        for lane in range(QUAD):
            lengths[lane] = sizes[lane] / earlier[lane] if is_active[lane] else 0
        combine_lanes(levels, gradients.preconditioned, lengths, gradients.direction, gradients.direction)
        if interrupted(&effects.arrays.scratches.listener, QUAD * <double>(effects.cells.count + levels)):
            return ABORTED
    return NOT_CONVERGED


cdef int solve_levels(Effects* effects, Goal* goals, double* residual, double* solution) noexcept nogil:
    """`residual` starts as the right-hand sides. Returns NOT_CONVERGED if the goals were not reached, and
    BROKE_DOWN if the equations are not positive definite."""
    cdef Gradients* gradients = &effects.gradients
    cdef int status
    memset(solution, 0, QUAD * effects.cells.levels * sizeof(double))
    if not gradients.eliminates and can_eliminate(&effects.cells):
        status = run_gradients(effects, goals, True, residual, solution)
        if status != NOT_CONVERGED:
            return status
        gradients.eliminates = True
    return run_gradients(effects, goals, False, residual, solution)
