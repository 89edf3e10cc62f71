# The columns whose part of X'WX a penalized fit gathers. There are four ways:
#
#     whole      few columns: all of them
#     screened   a lasso: those that are not 0, and those that may soon not be. The others are held at 0,
#                and only a pass that gives every column's score can end the fit.
#     levels     all but one large factor, whose own part is diagonal. The steps are still Newton's.
#     loose      too many for any of these: a few, and the rest are left to conjugate gradients
from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from glmcore._core.base cimport clear_vector
from glmcore._core.kernel cimport (
    CHOSEN_ONLY, CHOSEN_WITH_OTHERS, CHOSEN_WITH_SCORES, EVERY_COLUMN, SCORE_ONLY, Selection)
from glmcore._core.quadratic cimport ENTRY_MARGIN, pick_largest


# Conjugate gradients take about this many products where one X'WX would do, and many more under a lasso. A
# multiplication costs that many times as much in a product.
cdef double RIDGE_PRODUCTS = 100
cdef double LASSO_PRODUCTS = 300
cdef double PRODUCT_SLOWNESS = 15
# Each row and each column adds as much to a product as so many entries.
cdef double PRODUCT_OVERHEAD = 8
cdef double ELIMINATIONS = 10  # in a lasso's step
# Past this share of the columns, screening saves too little.
cdef double MOST_SCREENED = 0.6
# A column is chosen if its score is this share of what would move it from 0.
cdef double NEAR_ENTRY = 0.9

cdef enum:
    FEW_COLUMNS = 256
    LEAST_ROOM = 1024
    MOST_CHOSEN = 2048
    # A lasso keeps no more columns than there are rows, and as many again may be about to come in.
    CHOSEN_A_ROW = 3
    FEWEST_NEWCOMERS = 64
    FEWEST_LEVELS = 400
    MOST_CROSS = 1 << 21  # values where the levels meet the chosen columns
    # With fewer entries in a row, the whole of X'WX costs no more than a part.
    THIN_ROW = 32


cdef inline int64_t most_chosen(int64_t width, int64_t free, int64_t rows) noexcept nogil:
    return min(width, free + min(<int64_t>MOST_CHOSEN, max(<int64_t>LEAST_ROOM, CHOSEN_A_ROW * rows)))


cdef inline int64_t chosen_limit(const Solver* solver) noexcept nogil:
    return most_chosen(solver.width, solver.net.free.room, solver.totals.rows)


cdef inline bint has_lasso(const Solver* solver) noexcept nogil:
    return solver.policy.penalty.l1_ratio > 0


cdef inline bint is_screening(const Solver* solver) noexcept nogil:
    return solver.net.scope == CHOSEN_WITH_SCORES


cdef inline bint can_skip_scores(const Solver* solver) noexcept nogil:
    """Whether a pass is much cheaper for leaving out the columns that are not chosen. Under a barrier any
    pass may end a stage, and so must give every score."""
    return is_screening(solver) and solver.source.picks_columns and not solver.model.has_boundary


cdef inline double product_work(const Solver* solver) noexcept nogil:
    return PRODUCT_SLOWNESS * (solver.net.stored + PRODUCT_OVERHEAD * (solver.totals.rows + solver.width))


cdef bint is_worth_gathering(const Solver* solver, int64_t count) noexcept nogil:
    cdef double rows = solver.totals.rows, entries = min(<double>count, solver.net.stored / rows)
    cdef double products = LASSO_PRODUCTS if has_lasso(solver) else RIDGE_PRODUCTS
    if count > chosen_limit(solver):
        return False
    return count <= FEW_COLUMNS or solver.source.is_distant or (
        count ** 3 / 6.0 + rows * entries * entries / 2 <= products * product_work(solver))


cdef void select_marked(Solver* solver, int64_t scope, int64_t levels) noexcept nogil:
    cdef ElasticNet* net = solver.net
    cdef int64_t j, count = 0
    for j in range(solver.width):
        if net.is_chosen[j]:
            net.chosen[count] = j
            count += 1
    net.scope = scope
    net.has_loose = scope == CHOSEN_WITH_OTHERS and count + levels < solver.width
    solver.request.selection = Selection(scope, count, net.first_level if levels else 0, levels, net.chosen)


cdef void select_whole(Solver* solver) noexcept nogil:
    memset(solver.net.is_chosen, True, solver.width)
    select_marked(solver, EVERY_COLUMN, 0)


cdef int64_t mark_free(Solver* solver) noexcept nogil:
    """With any that its start borrowed. Returns their number."""
    cdef const FreeColumns* free = &solver.net.free
    cdef int64_t place
    memset(solver.net.is_chosen, False, solver.width)
    for place in range(free.count):
        solver.net.is_chosen[free.columns[place]] = True
    return free.count


cdef void mark_best(Solver* solver, double floor, int64_t most) noexcept nogil:
    cdef ElasticNet* net = solver.net
    cdef int64_t j
    pick_largest(solver.width, net.merits, floor, most, net.picked)
    for j in range(solver.width):
        net.is_chosen[j] |= net.picked[j]


cdef int64_t usable_levels(const Solver* solver) noexcept nogil:
    cdef const ElasticNet* net = solver.net
    if net.levels < FEWEST_LEVELS or net.levels * net.free.count > net.cross_room:
        return 0
    return 0 if net.free.policy.held != NULL else net.levels


cdef int64_t most_beside_levels(const Solver* solver, int64_t levels) noexcept nogil:
    """Columns. Eliminating the levels costs their square, and a lasso must do it at each change of face."""
    cdef double work = RIDGE_PRODUCTS * product_work(solver) / (ELIMINATIONS if has_lasso(solver) else 1)
    cdef int64_t most = solver.net.cross_room // levels
    return most if solver.source.is_distant else min(most, <int64_t>sqrt(2 * work / levels))


cdef bint suits_levels(const Solver* solver) noexcept nogil:
    cdef int64_t levels = usable_levels(solver), rest = solver.width - levels
    return levels > 0 and rest <= most_beside_levels(solver, levels) and is_worth_gathering(solver, rest)


cdef void select_with_others(Solver* solver) noexcept nogil:
    """Of a sparse design, the fullest columns are the ones that meet most."""
    cdef ElasticNet* net = solver.net
    cdef int64_t j, levels = usable_levels(solver), free = mark_free(solver)
    cdef int64_t most = min(free + <int64_t>FEW_COLUMNS, chosen_limit(solver))
    if suits_levels(solver):
        most = solver.width
    elif levels:
        most = max(min(most, most_beside_levels(solver, levels)), free)
    elif net.stored == solver.totals.rows * <double>(solver.width - solver.source.intercept):
        most = free
    for j in range(solver.width):
        net.merits[j] = -1 if net.is_chosen[j] or 0 <= j - net.first_level < levels else net.entries[j]
    mark_best(solver, -1, most - free)
    select_marked(solver, CHOSEN_WITH_OTHERS, levels)


cdef inline double entry_ratio(const Solver* solver, int64_t j) noexcept nogil:
    """A column at 0 should leave it if this exceeds 1."""
    return fabs(solver.score[j]) / solver.net.lasso[j] if solver.net.squares[j] > 0 else 0


cdef inline double least_move(const Solver* solver) noexcept nogil:
    """Of eta, that is more than rounding."""
    return max(eta_rounding(solver), ETA_ACCURACY * broad_unit(solver))


cdef bint leaves_out(const Solver* solver, double ratio) noexcept nogil:
    """Whether a column that is not chosen has a larger one."""
    cdef const ElasticNet* net = solver.net
    cdef int64_t j
    cdef double excess, rounding = 0
    if not (is_screening(solver) and net.has_all_scores):
        return False
    ratio *= 1 + ENTRY_MARGIN
    for j in range(solver.width):
        excess = fabs(solver.score[j]) - ratio * net.lasso[j]
        if excess > 0 and net.squares[j] > 0 and not net.is_chosen[j]:
            # After a perfect fit the scores are only rounding.
            rounding = rounding or least_move(solver)
            if excess > solver.curvature.weight * net.deviations[j] * rounding:
                return True
    return False


cdef void select_screened(Solver* solver, double ratio) noexcept nogil:
    """The columns that are not 0, and the best of those with a larger ratio than this. The number at most
    doubles, since most of a crowd that pulls one way are satisfied once a few have moved."""
    cdef ElasticNet* net = solver.net
    cdef int64_t j, kept = mark_free(solver), newcomers = 0
    for j in range(solver.width):
        if solver.coef[j] != 0 and not net.is_chosen[j]:
            net.is_chosen[j] = True
            kept += 1
        net.merits[j] = 0 if net.is_chosen[j] else entry_ratio(solver, j)
        newcomers += net.merits[j] > ratio
    cdef int64_t spare = chosen_limit(solver) - kept
    newcomers = min(newcomers, max(kept, <int64_t>FEWEST_NEWCOMERS), max(spare, <int64_t>FEWEST_NEWCOMERS))
    if kept + newcomers > MOST_SCREENED * solver.width and is_worth_gathering(solver, solver.width):
        select_whole(solver)
    elif is_worth_gathering(solver, kept + newcomers):
        mark_best(solver, ratio, newcomers)
        select_marked(solver, CHOSEN_WITH_SCORES, 0)
    else:
        select_with_others(solver)


cdef int gather_chosen(Solver* solver) noexcept nogil:
    """At the current point, for a new choice of columns."""
    if can_skip_scores(solver):
        solver.request.selection.scope = CHOSEN_ONLY
    return restart_at_point(solver, can_use_observed(solver))


cdef int screen(Solver* solver, double ratio) noexcept nogil:
    """Choose again if a column with more than this ratio is left out."""
    if not leaves_out(solver, ratio):
        return 0
    select_screened(solver, NEAR_ENTRY * ratio)
    return gather_chosen(solver)


cdef int choose_first_columns(Solver* solver) noexcept nogil:
    """Leave the solver at its coefficients, with every column's score."""
    cdef ElasticNet* net = solver.net
    cdef bint is_thin = net.stored < THIN_ROW * <double>solver.totals.rows
    cdef int status
    if suits_levels(solver):
        select_with_others(solver)
    elif is_worth_gathering(solver, solver.width) and (
            solver.width <= FEW_COLUMNS or is_thin or not has_lasso(solver)):
        select_whole(solver)
    elif has_lasso(solver):
        clear_vector(solver.width, solver.score)
        select_screened(solver, 1)
    else:
        select_with_others(solver)
    status = gather_chosen(solver)
    if status or net.has_all_scores:
        return status
    status = try_point(solver, solver.coef, SCORE_ONLY, False)
    return status if status else adopt_point(solver)
