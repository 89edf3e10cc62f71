# Whether two well-determined sets of levels are connected only through cells of tiny weight. The contrast
# between the sets then has so little information that conjugate gradients with a diagonal preconditioner can
# stop without resolving it, and with less still it is lost in rounding.
#
# A link is an edge in the graph of levels: within a group, it joins the level of the heaviest cell to that of
# another cell. Levels are merged along links from the heaviest to the lightest, as in Kruskal's algorithm,
# and each link's weight is compared with that of the lighter of the two sets that it joins.
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t

from glmcore._core.base cimport NOT_CONVERGED, UNFINISHED, copy_vector


# As shares of the lighter set's weight. A link below the first needs the approximate Cholesky preconditioner,
# and one below the second cannot be resolved at all.
cdef double WEAK_LINK = 1e-8
cdef double LOST_LINK = 10 * SHIFT
# Links are not sorted, but taken in rounds that each span this ratio.
cdef double LINK_ROUND = 1e-3
# Rows within this many times the saturated weight are fitted to nine digits wherever such a contrast lies.
cdef double NEARLY_SATURATED = 1e3


cdef inline int64_t heaviest_cell(const Cells* cells, int64_t group) noexcept nogil:
    cdef int64_t cell, heaviest = cells.starts[group]
    for cell in range(heaviest + 1, cells.starts[group + 1]):
        if fabs(cells.weights[cell]) > fabs(cells.weights[heaviest]):
            heaviest = cell
    return heaviest


cdef double merge_links(Cells* cells, int other, double least, double* weakest) noexcept nogil:
    """Those of at least this weight. Returns the weight of the heaviest that is left."""
    cdef int64_t index, group, cell, heaviest
    cdef int32_t one, another
    cdef double weight, left = 0
    for index in range(cells.linking_count):
        group = cells.linking[index]
        heaviest = heaviest_cell(cells, group)
        for cell in range(cells.starts[group], cells.starts[group + 1]):
            one = find_root(cells.parents, cells.codes[heaviest * cells.others + other])
            another = find_root(cells.parents, cells.codes[cell * cells.others + other])
            weight = fabs(cells.weights[cell])
            if one != another and weight < least:
                left = max(left, weight)
            elif one != another:
                weakest[0] = min(weakest[0], weight / min(cells.volumes[one], cells.volumes[another]))
                cells.volumes[min(one, another)] += cells.volumes[max(one, another)]
                join(cells.parents, one, another)
    return left


cdef double weakest_link(Effects* effects) noexcept nogil:
    """By the latest pass, which must be of the likelihood. Any share above `WEAK_LINK` may stand for 1."""
    cdef Cells* cells = &effects.cells
    cdef double left, lightest = INFINITY, total = 0, weakest = 1
    cdef double ignored = max(NEARLY_SATURATED * saturated_weight(effects), LEAST_WEIGHT)
    cdef int64_t cell
    cdef int other
    for cell in range(cells.count):
        total += fabs(cells.weights[cell])
        if ignored < fabs(cells.weights[cell]) < lightest:
            lightest = fabs(cells.weights[cell])
    if lightest >= WEAK_LINK * total:
        return 1
    part_levels(cells)
    copy_vector(cells.levels, effects.fitted.weights + cells.groups, cells.volumes)
    for other in range(cells.others):
        left = merge_links(cells, other, max(WEAK_LINK * total, ignored), &weakest)
        while left > ignored:
            left = merge_links(cells, other, max(LINK_ROUND * left, ignored), &weakest)
    return weakest


cdef int check_links(Effects* effects) noexcept nogil:
    """UNFINISHED if the regressions are to be repeated with a better preconditioner, or else NOT_CONVERGED if
    they cannot be trusted."""
    cdef double weakest = weakest_link(effects)
    if weakest < WEAK_LINK and not effects.gradients.eliminates and can_eliminate(&effects.cells):
        effects.gradients.eliminates = True
        return UNFINISHED
    return NOT_CONVERGED if weakest < LOST_LINK else 0
