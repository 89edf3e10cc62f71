"""The test for separation, by passes over the rows.

A direction separates if along it some rows gain likelihood without end and no other row moves. The
iterations suggest one; the rows that it fails are made ties by projecting it on their null space; and a pass
checks every row's sign. So "separated" always rests on a certificate. The rows that it separates are then
left out, and the fit of the others gives the limiting values.
"""
from libc.math cimport fabs, isfinite, sqrt
from libc.stdint cimport int64_t

from glmcore._core.rank cimport find_rank, prefers_gram
from glmcore._core.records cimport GRAM, MOST_DIRECTIONS, REST, SCORE_ONLY, SEPARATED, TRIANGLE, Summary
from glmcore._core.solve cimport add_multiple, dependence, factorize, least_squares
from glmcore._core.state cimport FREE, FROZEN, Solver, eta_bound, sweep


# A smaller share of a direction's reach is rounding.
cdef double NEGLIGIBLE = 1e-9
# The same in the rows that it leaves, and a hundredth of a tie.
cdef double ROUNDING = 1e-13


cdef void clear_rounding(const Solver* solver, double* vector) noexcept nogil:
    """Zero the terms of a null vector that are only rounding, which an outlying row would magnify."""
    cdef int64_t j
    cdef double largest = 0
    for j in range(solver.width):
        largest = max(largest, fabs(vector[j]) * sqrt(solver.rest.length[j]))
    for j in range(solver.width):
        if solver.rest.reciprocal[j] != 0 and (
                fabs(vector[j]) * sqrt(solver.rest.length[j]) <= ROUNDING * largest):
            vector[j] = 0


cdef void mark_infinite(Solver* solver, double* vector) noexcept nogil:
    """Mark the coefficients of the raw columns that a null vector of the remaining rows moves."""
    cdef int64_t j
    cdef double term, intercept = vector[0], terms = 0, floor = NEGLIGIBLE * eta_bound(solver, vector)
    for j in range(solver.source.intercept, solver.width):
        if fabs(vector[j]) * solver.reach[j] > floor:
            solver.infinite[j] = True
            term = vector[j] * solver.scale[j] * solver.centre[j]
            intercept -= term
            terms += fabs(term)
    if solver.source.intercept and fabs(intercept) > floor + 1e-3 * NEGLIGIBLE * terms:
        solver.infinite[0] = True


cdef void accept_direction(Solver* solver) noexcept nogil:
    cdef int64_t j
    solver.request.direction_count += 1
    for j in range(solver.width):
        if solver.kinds[j] & (FREE | FROZEN) and solver.rest.reciprocal[j] == 0:
            solver.kinds[j] = FROZEN
            dependence(&solver.rest, j, solver.spare)
            clear_rounding(solver, solver.spare)
            mark_infinite(solver, solver.spare)


cdef int try_direction(Solver* solver, const double* candidate) noexcept nogil:
    cdef Summary* summary = solver.summary
    cdef int64_t j, frozen = 0, nullity = solver.width + 1, refinements = 0, projected = 0
    cdef double* direction = solver.request.directions + solver.request.direction_count * solver.width
    cdef double bound
    cdef bint triangle = not prefers_gram(solver)
    cdef int status
    for j in range(solver.width):
        direction[j] = candidate[j] if solver.kinds[j] & (FREE | FROZEN) else 0
        frozen += solver.kinds[j] == FROZEN
    bound = eta_bound(solver, direction)
    solver.request.anchor = solver.coef
    # Each round either removes a dimension or refines the projection.
    while 0 < bound and isfinite(bound) and refinements < 5:
        for j in range(solver.width):
            direction[j] /= bound
        status = sweep(solver, REST, TRIANGLE if triangle else GRAM, direction)
        if status or summary.strict == 0:
            return status
        factorize(&solver.rest, summary, triangle, solver.kinds, FREE | FROZEN,
                  1e-22 if triangle else 1e-11, NULL)
        if solver.rest.dropped <= frozen:
            return 0
        least_squares(&solver.rest, summary.score, solver.spare)
        # A term too small to move the ties can still move an outlier, so the rows that count as separated
        # must stay so once the ties are exact.
        if summary.violated == 0 and (
                summary.strict == projected or eta_bound(solver, solver.spare) <= ROUNDING):
            accept_direction(solver)
            return SEPARATED
        refinements += solver.rest.dropped >= nullity
        nullity = solver.rest.dropped
        projected = summary.strict
        add_multiple(solver.width, 1, solver.spare, direction)
        clear_rounding(solver, direction)
        bound = eta_bound(solver, direction)
        if bound < NEGLIGIBLE:
            return 0
    return 0


cdef int find_separation(Solver* solver) noexcept nogil:
    """Returns SEPARATED if it sets more rows aside."""
    if (solver.firth or solver.request.stride > 1 or solver.request.direction_count == MOST_DIRECTIONS
            or solver.model.escape_low == solver.model.escape_high == 0):
        return 0
    cdef int status = try_direction(solver, solver.step) or try_direction(solver, solver.coef)
    # The rows left may tempt a later rank test to call a frozen column aliased, so the design's comes now.
    if status == SEPARATED and not solver.rank_known:
        return find_rank(solver) or SEPARATED
    return status


cdef int push_to_limit(Solver* solver) noexcept nogil:
    """Move out along the directions until the separated rows' means are at their limits."""
    cdef int64_t index, count = solver.request.direction_count
    # Any farther, and a direction's rounding would disturb the ties, if there are any.
    cdef double far = solver.model.link.far, most = 1e7 if solver.point.rows else 1e12
    cdef double* direction
    cdef int status = 0
    solver.request.anchor = solver.coef
    solver.request.target = far if far > 0 else 1e6 * fabs(solver.start_eta)
    # A later direction ignores the rows of earlier ones, so those must have the last word.
    for index in range(count - 1, -1, -1):
        direction = solver.request.directions + index * solver.width
        solver.request.direction_count = index
        status = status or sweep(solver, REST, SCORE_ONLY, direction)
        add_multiple(solver.width, min(solver.summary.push, most * solver.request.target), direction,
                     solver.coef)
    solver.request.direction_count = count
    return status
