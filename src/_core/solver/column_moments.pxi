# What a penalized fit learns of each column before it starts: its spread, and so the units of its penalty.
from libc.math cimport fabs, frexp, ldexp, sqrt
from libc.stdint cimport int64_t

from glmcore._core.base cimport copy_vector
from glmcore._core.kernel cimport Moments, moments_of


# A variance below this share of the mean square has lost six digits, and is taken again about the mean.
cdef double FAINT_VARIANCE = 1e-6
# A column is constant if its standard deviation is no more than this share of its mean.
cdef double CONSTANT_SPREAD = 1e-12


cdef inline double penalty_weight(const Solver* solver, int64_t j) noexcept nogil:
    cdef const double* weights = solver.policy.penalty.weights
    if j < solver.source.intercept:
        return 0
    return 1 if weights == NULL else weights[j - solver.source.intercept]


cdef inline bint is_unpenalized(const Solver* solver, int64_t j) noexcept nogil:
    return penalty_weight(solver, j) == 0


cdef bint note_moments(Solver* solver, const double* centre) noexcept nogil:
    """From a pass with these centres, set the raw means and the deviations. Returns whether any is faint."""
    cdef ElasticNet* net = solver.net
    cdef Moments moments = moments_of(solver.summary)
    cdef int64_t j
    cdef double absent, zero, mean, square, weight = solver.totals.weight
    cdef bint is_faint = False
    for j in range(solver.source.intercept, solver.width):
        absent = max(weight - moments.weights[j], 0.0) if moments.counts[j] < solver.totals.rows else 0
        zero = -centre[j] * solver.scale[j]
        mean = (moments.sums[j] + absent * zero) / weight
        square = (moments.squares[j] + absent * zero * zero) / weight
        is_faint |= square - mean * mean < FAINT_VARIANCE * square
        net.means[j] = centre[j] + mean / solver.scale[j]
        net.deviations[j] = sqrt(max(square - mean * mean, 0.0))
        if net.deviations[j] <= CONSTANT_SPREAD * fabs(net.means[j]) * solver.scale[j]:
            net.deviations[j] = 0
    return is_faint


cdef void note_pattern(Solver* solver) noexcept nogil:
    """Count the entries, and find the run of columns with the most that never share a row."""
    cdef ElasticNet* net = solver.net
    cdef Moments moments = moments_of(solver.summary)
    cdef int64_t j, first = solver.source.intercept, filled = 0, most = 0
    net.stored = net.first_level = net.levels = 0
    for j in range(solver.source.intercept, solver.width):
        net.entries[j] = moments.counts[j]
        net.stored += moments.counts[j]
        # A neighbour of 0 may be the first column or none, and is taken as the first.
        while first < j and first <= moments.neighbours[j]:
            filled -= net.entries[first] > 0
            first += 1
        filled += net.entries[j] > 0
        if is_unpenalized(solver, j):
            first = j + 1
            filled = 0
        if filled > most:
            most = filled
            net.first_level = first
            net.levels = j + 1 - first


cdef void uncentre_sparse_columns(Solver* solver) noexcept nogil:
    """A few rows made them look full. Centring would fill them, and there is no room for that."""
    cdef int64_t j
    for j in range(solver.source.intercept, solver.width):
        if solver.net.entries[j] < solver.totals.rows and solver.centre[j] != 0:
            solver.reach[j] += fabs(solver.centre[j]) * solver.scale[j]
            solver.centre[j] = 0


cdef void set_units(Solver* solver) noexcept nogil:
    """A constant column can do nothing that the intercept cannot, and so stays at 0. Without an intercept
    the first stands in for it, and has no penalty if that is in standard deviations."""
    cdef ElasticNet* net = solver.net
    cdef int64_t j
    cdef bint standardize = solver.policy.penalty.standardize, has_constant = solver.source.intercept
    cdef double unit, mean
    if solver.source.intercept:
        net.lasso_units[0] = net.ridge_units[0] = 0
        net.deviations[0] = net.squares[0] = 1
    for j in range(solver.source.intercept, solver.width):
        unit = net.deviations[j] if standardize else solver.scale[j]
        net.lasso_units[j] = penalty_weight(solver, j) * unit
        net.ridge_units[j] = net.lasso_units[j] * unit
        mean = (net.means[j] - solver.centre[j]) * solver.scale[j]
        net.squares[j] = mean * mean + net.deviations[j] ** 2
        net.is_constant[j] = net.deviations[j] == 0
        if net.is_constant[j] and not is_unpenalized(solver, j):
            if has_constant:
                net.squares[j] = 0
            has_constant |= standardize and mean != 0
        if net.is_constant[j]:
            net.deviations[j] = sqrt(net.squares[j])


cdef void recentre(Solver* solver, int64_t j) noexcept nogil:
    """On the centre of the latest pass."""
    cdef int exponent
    solver.centre[j] = solver.net.second_centre[j]
    solver.reach[j] = solver.summary.reach[j]
    frexp(solver.reach[j], &exponent)
    rescale_column(solver, j, -exponent)
    solver.net.deviations[j] = ldexp(solver.net.deviations[j], -exponent)


cdef int measure_about_means(Solver* solver) noexcept nogil:
    """A column that is far from its centre would also be nearly the intercept, so it is centred better."""
    cdef ElasticNet* net = solver.net
    cdef int64_t j
    cdef double distance
    copy_vector(solver.width, net.means, net.second_centre)
    solver.request.centre = net.second_centre
    solver.request.measure = True
    cdef int status = run_request(solver)
    solver.request.centre = solver.centre
    if status:
        return status
    note_moments(solver, net.second_centre)
    if solver.source.intercept:
        for j in range(1, solver.width):
            distance = (net.means[j] - solver.centre[j]) * solver.scale[j]
            if (0 < net.deviations[j] ** 2 < FAINT_VARIANCE * distance * distance
                    and net.entries[j] == solver.totals.rows):
                recentre(solver, j)
    return 0


cdef int measure_columns(Solver* solver) noexcept nogil:
    cdef int status = sweep_moments(solver)
    if status:
        return status
    note_pattern(solver)
    if solver.source.intercept:
        solver.net.means[0] = 0
    if note_moments(solver, solver.centre):
        status = measure_about_means(solver)
    uncentre_sparse_columns(solver)
    set_units(solver)
    return status
