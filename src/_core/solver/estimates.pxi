# From the solver's frame to the caller's result: coefficients, covariance, null space and flags.
from libc.math cimport NAN, fabs, isinf, isnan, sqrt
from libc.stdint cimport int64_t

from glmcore._core.base cimport (
    BROKE_DOWN, CONVERGED, add_multiple, clear_vector, copy_vector, dot, orthonormalize, precise_add_product)
from glmcore._core.model cimport Model


# A smaller share of a null vector's reach is rounding.
cdef double NULL_ROUNDING = 1e-13
# Below this, a sum of squared responses has lost its small terms to underflow.
cdef double LEAST_SUM_OF_SQUARES = 1e-280


cdef void write_nothing(const Solver* solver, Result* result) noexcept nogil:
    cdef int64_t j
    result.rank = result.nullity = 0
    result.dispersion_estimated = False
    result.deviance = result.objective = result.pearson = result.dispersion = NAN
    for j in range(solver.width):
        result.coef[j] = result.se[j] = NAN
        result.flags[j] = 0
    if result.cov != NULL:
        for j in range(solver.width * solver.width):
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
            if solver.coef[j] != 0:
                precise_add_product(&high, &low, solver.coef[j], -shift)
            low -= solver.step[j] * shift
        out[0] = high + low


cdef inline double dispersion_rule(const Model* model, const Policy* policy) noexcept nogil:
    if policy.dispersion == DEFAULT_DISPERSION and model.family.fixed_dispersion:
        return 1
    return policy.dispersion


cdef void write_dispersion(const Model* model, const Policy* policy, Result* result) noexcept nogil:
    cdef double rule = dispersion_rule(model, policy)
    cdef int64_t freedom = result.rows - result.rank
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
            dependence(&solver.rank.design, j, vector)
            floor = NULL_ROUNDING * eta_bound(solver, vector)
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
    if solver.request.direction_count == 0:
        return
    for _round in range(count):
        for i in range(count):
            touches = False
            for j in range(width):
                if solver.separation.infinite[j] and null[i * width + j] != 0:
                    touches = True
            for j in range(width):
                if touches and null[i * width + j] != 0:
                    solver.separation.infinite[j] = True


cdef void project_out(int64_t width, int64_t count, const double* basis, double* vector) noexcept nogil:
    cdef int64_t i
    for i in range(count):
        add_multiple(width, -dot(width, basis + i * width, vector), basis + i * width, vector)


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
    if orthonormalize(width, count, null, solver.null_vector, solver.lapack):
        return BROKE_DOWN
    project_out(width, count, null, coef)
    for r in range(width):
        # The other rows are zeros.
        if solver.curvature.factor.reciprocal[r] != 0:
            project_out(width, count, null, solver.root + r * width)
    return 0


cdef void write_errors(Solver* solver, bint has_errors, Result* result) noexcept nogil:
    cdef int64_t i, j, width = solver.width
    cdef double* unscale = solver.raw
    cdef double value
    clear_vector(width, result.se)
    for j in range(width):
        unscale[j] = 1 / solver.scale[j]
    for i in range(width):
        for j in range(width):
            # In the frame's units the squares cannot overflow.
            value = solver.root[i * width + j] * unscale[j]
            result.se[j] += value * value
    for j in range(width):
        result.se[j] = sqrt(result.se[j]) * sqrt(result.dispersion) * solver.scale[j]
        result.flags[j] = INFINITE if solver.separation.infinite[j] else 0
        if solver.kinds[j] == DEPENDENT:
            result.flags[j] |= ALIASED
            if not solver.policy.min_norm:
                result.coef[j] = result.se[j] = NAN
        elif solver.kinds[j] & (HELD | IDLE):
            result.coef[j] = solver.policy.held[j]
        if solver.separation.infinite[j] or not has_errors:
            result.se[j] = NAN


cdef void blank_unknown(const double* se, int64_t width, double* cov) noexcept nogil:
    """A coefficient without a standard error has no covariances either."""
    cdef int64_t i, j
    for j in range(width):
        if isnan(se[j]):
            for i in range(width):
                cov[i * width + j] = cov[j * width + i] = NAN


cdef void write_statistics(Solver* solver, bint has_errors, Result* result) noexcept nogil:
    """All that follows once the result has its coefficients and rank, and `root` is for the raw columns."""
    result.deviance = solver.point.deviance
    result.pearson = solver.point.pearson
    result.objective = raw_objective(solver)
    write_dispersion(solver.model, solver.policy, result)
    write_errors(solver, has_errors, result)
    if result.cov != NULL:
        root_to_covariance(solver.width, solver.root, result.dispersion, result.cov)
        blank_unknown(result.se, solver.width, result.cov)
    if result.root != NULL:
        copy_vector(solver.width * solver.width, solver.root, result.root)


cdef bint left_range(const Solver* solver, const Result* result) noexcept nogil:
    """Whether the response's units made squares overflow or underflow, and so spoiled the fit."""
    cdef int64_t j
    cdef double typical = solver.request.typical
    cdef bint underflows = typical > 0 and typical * typical * solver.totals.weight < LEAST_SUM_OF_SQUARES
    if solver.ending != CONVERGED:
        return underflows and solver.model.family.variance_power == 0
    for j in range(solver.width):
        if isinf(result.se[j]):
            return True
    return underflows and solver.model.linear


cdef int write_estimates(Solver* solver, Result* result) noexcept nogil:
    """`root` must hold the inverse of the final factor."""
    cdef int64_t j, width = solver.width
    solver.null_space = solver.summary.matrix
    write_coefficients(solver, result.coef)
    result.rank = 0 if solver.effects == NULL else solver.effects.rank
    for j in range(width):
        result.rank += (solver.kinds[j] & (FREE | FROZEN)) != 0
        to_raw(solver, solver.root + j * width)
    result.nullity = raw_null_space(solver, solver.null_space)
    if result.null != NULL:
        copy_vector(result.nullity * width, solver.null_space, result.null)
    if result.nullity and solver.policy.min_norm:
        if take_minimum_norm(solver, result.nullity, solver.null_space, result.coef):
            return BROKE_DOWN
    write_statistics(solver, not solver.curvature.factor.dropped, result)
    return BROKE_DOWN if left_range(solver, result) else 0
