# The test for separation, by passes over the rows.
#
# A direction separates if along it some rows gain likelihood without end and no other row moves. The
# iterations suggest one; the rows that it fails are made ties by projecting it on their null space; and a
# pass checks every row's sign. So "separated" always rests on a certificate. The rows that it separates are
# then left out, and the fit of the others gives the limiting values.
from libc.math cimport fabs, isfinite, sqrt
from libc.stdint cimport int64_t

from glmcore._core.base cimport SEPARATED, Arena, add_multiple, copy_vector, take_doubles
from glmcore._core.effects cimport bring_back_rows
from glmcore._core.kernel cimport GRAM, SCORE_ONLY, SEPARATION, TRIANGLE, Request, Summary
from glmcore._core.model cimport Model


# A smaller share of a direction's reach is rounding.
cdef double NEGLIGIBLE = 1e-9
# The same in the rows that it leaves, and a hundredth of a tie.
cdef double ROUNDING = 1e-13
# Squared sines at which the rows left cannot tell a column from the earlier ones: by QR, and by Cholesky.
cdef double TIED_BY_QR = 1e-22
cdef double TIED_BY_CHOLESKY = 1e-11
# How many times its limit a separated row's eta may be pushed. Any farther, and a direction's rounding would
# disturb the ties; if there are none, only the direction's own digits set a bound.
cdef double FARTHEST_WITH_TIES = 1e7
cdef double FARTHEST = 1e12
# Where eta has the response's units, its limit is taken as this many times its typical size, and at least so
# many times that of any other row, beside which a separated row then has no leverage.
cdef double LIMIT_IN_UNITS = 1e6
cdef double BEYOND_OTHERS = 1e4

cdef enum:
    MOST_REFINEMENTS = 5  # of one direction's projection, which gains many digits each time


cdef inline bint can_separate(const Model* model) noexcept nogil:
    return model.escape_low != 0 or model.escape_high != 0


cdef void clear_rounding(const Solver* solver, double* vector) noexcept nogil:
    """Zero the terms of a null vector that are only rounding, which an outlying row would magnify."""
    cdef const Triangle* rest = &solver.separation.rest
    cdef int64_t j
    cdef double largest = 0
    for j in range(solver.width):
        largest = max(largest, fabs(vector[j]) * sqrt(rest.length[j]))
    for j in range(solver.width):
        if rest.reciprocal[j] != 0 and fabs(vector[j]) * sqrt(rest.length[j]) <= ROUNDING * largest:
            vector[j] = 0


cdef void mark_infinite(Solver* solver, double* vector) noexcept nogil:
    """Mark the coefficients of the raw columns that a null vector of the remaining rows moves."""
    cdef int64_t j
    cdef double term, intercept = vector[0], terms = 0, floor = NEGLIGIBLE * eta_bound(solver, vector)
    for j in range(solver.source.intercept, solver.width):
        if fabs(vector[j]) * solver.reach[j] > floor:
            solver.separation.infinite[j] = True
            term = vector[j] * solver.scale[j] * solver.centre[j]
            intercept -= term
            terms += fabs(term)
    if solver.source.intercept and fabs(intercept) > floor + 10 * ROUNDING * terms:
        solver.separation.infinite[0] = True


cdef void freeze_column(Solver* solver, int64_t j, double* null_vector) noexcept nogil:
    solver.kinds[j] = FROZEN
    mark_infinite(solver, null_vector)
    if solver.separation.diverging != NULL:
        copy_vector(solver.width, null_vector, solver.separation.diverging + j * solver.width)


cdef void freeze_untold_columns(Solver* solver) noexcept nogil:
    """Those that the rows left cannot tell from earlier ones."""
    cdef int64_t j
    for j in range(solver.width):
        if solver.kinds[j] & (FREE | FROZEN) and solver.separation.rest.reciprocal[j] == 0:
            dependence(&solver.separation.rest, j, solver.null_vector)
            clear_rounding(solver, solver.null_vector)
            freeze_column(solver, j, solver.null_vector)


cdef void take_diverging(Arena* arena, int64_t width, int64_t most, Solver* solver) noexcept nogil:
    solver.separation.diverging = take_doubles(arena, most * width)


cdef int64_t list_diverging(Solver* solver) noexcept nogil:
    """Turn `diverging` into rows that span the changes of the raw coefficients which move only separated
    rows. Returns their number, or 0 if every infinite coefficient is such a direction by itself."""
    cdef int64_t i, j, count = 0, infinite = 0, width = solver.width
    cdef double floor
    cdef double* vector
    if solver.request.direction_count == 0:
        return 0
    for j in range(width):
        infinite += solver.separation.infinite[j]
        if solver.kinds[j] == FROZEN:
            vector = solver.separation.diverging + count * width
            if count < j:
                copy_vector(width, solver.separation.diverging + j * width, vector)
            floor = ROUNDING * eta_bound(solver, vector)
            for i in range(width):
                if fabs(vector[i]) * solver.reach[i] <= floor:
                    vector[i] = 0
            to_raw(solver, vector)
            for i in range(width):
                if not solver.separation.infinite[i] or (
                        i == 0 and solver.source.intercept and fabs(vector[0]) <= floor):
                    vector[i] = 0
            count += 1
    return count if count < infinite else 0


cdef int try_direction(Solver* solver, const double* candidate) noexcept nogil:
    cdef Summary* summary = solver.summary
    cdef int64_t j, frozen = 0, nullity = solver.width + 1, refinements = 0, projected = 0
    cdef double* direction = solver.request.directions + solver.request.direction_count * solver.width
    cdef Triangle* rest = &solver.separation.rest
    cdef double* correction = solver.separation.correction
    cdef double bound
    cdef bint is_rounding_left, by_qr = not prefers_gram(solver)
    cdef int status
    for j in range(solver.width):
        direction[j] = candidate[j] if solver.kinds[j] & (FREE | FROZEN) else 0
        frozen += solver.kinds[j] == FROZEN
    bound = eta_bound(solver, direction)
    solver.request.anchor = solver.coef
    # Each round either removes a dimension or refines the projection.
    while 0 < bound and isfinite(bound) and refinements < MOST_REFINEMENTS:
        for j in range(solver.width):
            direction[j] /= bound
        status = sweep(solver, SEPARATION, TRIANGLE if by_qr else GRAM, direction)
        if status or summary.strict == 0:
            return status
        factorize(rest, summary, by_qr, solver.kinds, FREE | FROZEN,
                  TIED_BY_QR if by_qr else TIED_BY_CHOLESKY, NULL)
        if rest.dropped <= frozen:
            return 0
        least_squares(rest, summary.score, correction)
        # A term too small to move the ties can still move an outlier, so the rows that count as separated
        # must stay so once the ties are exact.
        is_rounding_left = eta_bound(solver, correction) <= ROUNDING
        if summary.violated == 0 and (summary.strict == projected or is_rounding_left):
            # The push to the limit would magnify even that, and move ties whose eta is near a pole.
            if is_rounding_left:
                add_multiple(solver.width, 1, correction, direction)
            solver.request.direction_count += 1
            freeze_untold_columns(solver)
            return SEPARATED
        refinements += rest.dropped >= nullity
        nullity = rest.dropped
        projected = summary.strict
        add_multiple(solver.width, 1, correction, direction)
        clear_rounding(solver, direction)
        bound = eta_bound(solver, direction)
        if bound < NEGLIGIBLE:
            return 0
    return 0


cdef void forget_separation(Solver* solver) noexcept nogil:
    cdef int64_t j
    if solver.effects != NULL:
        bring_back_rows(solver.effects)
        solver.separation.is_complete = False
    solver.request.direction_count = 0
    for j in range(solver.width):
        solver.separation.infinite[j] = False
        if solver.kinds[j] == FROZEN:
            solver.kinds[j] = FREE


cdef double saturated_eta(const Model* model) noexcept nogil:
    """How far out a separated row must lie for its deviance to vanish. That of a zero falls as
    mean ** (2 - variance power), which can be far more slowly than the mean."""
    cdef double saturation = model.link.saturation_eta, power = model.family.variance_power
    return saturation / (2 - power) if 1 < power < 2 else saturation


cdef double limit_eta(const Solver* solver) noexcept nogil:
    if solver.model.link.saturation_eta == 0:
        return max(LIMIT_IN_UNITS * fabs(solver.start_eta), BEYOND_OTHERS * largest_eta(solver))
    return saturated_eta(solver.model)


cdef int push_to_limit(Solver* solver) noexcept nogil:
    """Move out along the directions until the separated rows' means are at their limits."""
    cdef Request* request = &solver.request
    cdef int64_t index, count = request.direction_count
    cdef double most = FARTHEST_WITH_TIES if solver.point.rows else FARTHEST
    cdef double* direction
    cdef int status = 0
    request.anchor = solver.coef
    request.target = limit_eta(solver)
    # A later direction ignores the rows of earlier ones, so those must have the last word.
    for index in range(count - 1, -1, -1):
        direction = request.directions + index * solver.width
        request.direction_count = index
        status = sweep(solver, SEPARATION, SCORE_ONLY, direction)
        if status:
            break
        add_multiple(solver.width, min(solver.summary.push, most * request.target), direction, solver.coef)
    request.direction_count = count
    return status
