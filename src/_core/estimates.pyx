"""From the solver's frame to the caller's result: coefficients, covariance, null space and flags."""
from libc.math cimport NAN, fabs, log, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset, strcmp

from glmcore._core.lapack cimport left_vectors
from glmcore._core.records cimport (
    ALIASED, DEFAULT_DISPERSION, INFINITE, MEAN_DEVIANCE, SVD_FAILED, Result)
from glmcore._core.solve cimport add_multiple, dependence, dot, root_to_covariance
from glmcore._core.state cimport DEPENDENT, FREE, FROZEN, HELD, IDLE, Solver, eta_bound, to_raw


cdef extern from "simd/precise.h" nogil:
    void precise_add_product(double* high, double* low, double a, double b)


cdef void write_nothing(const Solver* solver, Result* result) noexcept nogil:
    cdef int64_t j
    result.rank = 0
    result.deviance = result.objective = result.pearson = result.dispersion = NAN
    for j in range(solver.width):
        result.coef[j] = result.se[j] = NAN
        result.flags[j] = 0
    for j in range(solver.width * solver.width if result.cov != NULL else 0):
        result.cov[j] = NAN


cdef void write_coefficients(const Solver* solver, double* out) noexcept nogil:
    """The last step is still apart, since the intercept can be a small difference of large terms."""
    cdef int64_t j
    cdef double high, low, shift
    for j in range(solver.width):
        out[j] = (solver.coef[j] + solver.step[j]) * solver.scale[j]
    if solver.source.intercept:
        high = solver.coef[0]
        low = solver.step[0]
        for j in range(1, solver.width):
            shift = solver.scale[j] * solver.centre[j]
            precise_add_product(&high, &low, solver.coef[j], -shift)
            low -= solver.step[j] * shift
        out[0] = high + low


cdef void write_dispersion(const Solver* solver, Result* result) noexcept nogil:
    cdef double rule = solver.policy.dispersion
    cdef int64_t freedom = result.rows - result.rank
    if rule == DEFAULT_DISPERSION and solver.model.family.fixed_dispersion:
        rule = 1
    result.dispersion_estimated = rule <= 0
    result.dispersion = rule
    if rule <= 0:
        result.dispersion = NAN
        if freedom > 0:
            result.dispersion = (result.deviance if rule == MEAN_DEVIANCE else result.pearson) / freedom


cdef int64_t raw_null_space(Solver* solver, double* out) noexcept nogil:
    """One row for each aliased column, with exact zeros for the columns that it does not involve."""
    cdef int64_t i, j, count = 0, width = solver.width
    cdef double floor
    cdef double* vector
    for j in range(width):
        if solver.kinds[j] == DEPENDENT:
            vector = out + count * width
            dependence(&solver.design, j, vector)
            floor = 1e-13 * eta_bound(solver, vector)
            for i in range(j):
                if fabs(vector[i]) * solver.reach[i] <= floor:
                    vector[i] = 0
            to_raw(solver, vector)
            if solver.source.intercept and j and fabs(vector[0]) <= floor:
                vector[0] = 0
            count += 1
    return count


cdef void spread_infinite(Solver* solver, int64_t count, const double* null) noexcept nogil:
    """The minimum-norm solution shares a diverging coefficient among the columns aliased with it."""
    cdef int64_t _round, i, j, width = solver.width
    cdef bint touches
    for _round in range(count if solver.request.direction_count else 0):
        for i in range(count):
            touches = False
            for j in range(width):
                if solver.infinite[j] and null[i * width + j] != 0:
                    touches = True
            for j in range(width if touches else 0):
                if null[i * width + j] != 0:
                    solver.infinite[j] = True


cdef int take_minimum_norm(Solver* solver, int64_t count, double* null, double* coef) noexcept nogil:
    cdef int64_t i, r, width = solver.width
    cdef double size
    cdef double* vector
    spread_infinite(solver, count, null)
    for i in range(count):
        vector = null + i * width
        size = 0
        for r in range(width):
            size = max(size, fabs(vector[r]))
        for r in range(width):
            vector[r] /= size
    if left_vectors(width, count, null, solver.floors, True, solver.lapack):
        return SVD_FAILED
    for i in range(count):
        vector = null + i * width
        add_multiple(width, -dot(width, vector, coef), vector, coef)
        for r in range(width):
            add_multiple(width, -dot(width, vector, solver.root + r * width), vector, solver.root + r * width)
    return 0


cdef int64_t split_singular_vectors(Solver* solver, double* null) noexcept nogil:
    """NAG's P*: the right vectors over their singular values, and then the null space."""
    cdef int64_t i, j, width = solver.width, rank = solver.singular_rank
    memcpy(null, solver.root + rank * width, (width - rank) * width * sizeof(double))
    for i in range(width):
        for j in range(width):
            solver.root[i * width + j] = solver.root[i * width + j] / solver.floors[i] if i < rank else 0
    return width - rank


cdef void write_errors(Solver* solver, Result* result) noexcept nogil:
    cdef int64_t i, j, width = solver.width
    cdef double value
    memset(result.se, 0, width * sizeof(double))
    for j in range(width):
        solver.spare[j] = 1 / solver.scale[j]
    for i in range(width):
        for j in range(width):
            # In the frame's units the squares cannot overflow.
            value = solver.root[i * width + j] * solver.spare[j]
            result.se[j] += value * value
    for j in range(width):
        result.se[j] = sqrt(result.se[j]) * sqrt(result.dispersion) * solver.scale[j]
        result.flags[j] = INFINITE if solver.infinite[j] else 0
        if solver.kinds[j] == DEPENDENT:
            result.flags[j] |= ALIASED
            if not solver.policy.min_norm:
                result.coef[j] = result.se[j] = NAN
        elif solver.kinds[j] & (HELD | IDLE):
            result.coef[j] = solver.policy.held[j]
        if solver.infinite[j] or (solver.factor.dropped and not solver.policy.plain):
            result.se[j] = NAN
    if result.cov != NULL:
        root_to_covariance(width, solver.root, result.dispersion, result.cov)
        for j in range(width):
            for i in range(width if result.se[j] != result.se[j] else 0):
                result.cov[i * width + j] = result.cov[j * width + i] = NAN


cdef int write_estimates(Solver* solver, Result* result) noexcept nogil:
    """`root` must hold the inverse of the final factor, or under NAG's rules its singular vectors."""
    cdef int64_t j, nullity, width = solver.width
    cdef double* null = solver.summary.matrix
    result.rank = 0
    for j in range(width):
        result.rank += (solver.kinds[j] & (FREE | FROZEN)) != 0
    write_coefficients(solver, result.coef)
    if solver.policy.plain and solver.singular_rank < width:
        result.rank = solver.singular_rank
        nullity = split_singular_vectors(solver, null)
    else:
        for j in range(width):
            to_raw(solver, solver.root + j * width)
        nullity = raw_null_space(solver, null)
    result.nullity = nullity
    if result.null != NULL:
        memcpy(result.null, null, nullity * width * sizeof(double))
    if nullity and solver.policy.min_norm and not solver.policy.plain:
        if take_minimum_norm(solver, nullity, null, result.coef):
            return SVD_FAILED
    result.deviance = solver.point.deviance
    # The pass's sum is of score^2 / information, which loses a normal row whose slope has underflowed.
    result.pearson = result.deviance if strcmp(solver.model.family.name, "normal") == 0 else (
        solver.point.pearson)
    result.objective = solver.point.objective if solver.firth else result.deviance
    for j in range(width if solver.firth else 0):
        if solver.kinds[j] & (FREE | HELD):
            result.objective += 2 * log(solver.scale[j])
    write_dispersion(solver, result)
    write_errors(solver, result)
    if result.root != NULL:
        memcpy(result.root, solver.root, width * width * sizeof(double))
    return 0
