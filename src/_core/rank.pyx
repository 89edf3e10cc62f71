"""Which columns are aliased. The default decides once, on the unweighted design, so that neither the
weights nor the course of the iterations can change it. NAG's rule takes the SVD of each weighted triangle."""
from libc.math cimport INFINITY, fabs, fmod, isfinite, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from glmcore._core.lapack cimport left_vectors
from glmcore._core.records cimport DESIGN, GRAM, SCORE_ONLY, SVD_FAILED, TRIANGLE, Request
from glmcore._core.solve cimport Factor, add_multiple, dependence, dot, factorize, invert_factor, solve_lower
from glmcore._core.state cimport DEPENDENT, FREE, HELD, IDLE, Solver, sweep


cdef double DEFAULT_EPS = 1e-12
# A squared sine that X'X cannot be trusted to tell from 0.
cdef double GRAM_DOUBT = 1e-9
cdef double UNIT_ROUNDOFF = 2.0 ** -53


cdef bint prefers_gram(const Solver* solver) noexcept nogil:
    """Whether QR is so dear that it pays to try X'X, and check the outcome by a further pass."""
    return solver.source.triangle_cost > 10 and not solver.uses_qr


cdef bint hides_constant(const Solver* solver) noexcept nogil:
    """Centring would turn a constant column's rounding errors into a well-behaved covariate."""
    cdef int64_t j
    for j in range(solver.width):
        if fabs(solver.centre[j] * solver.scale[j]) > 1e7 * solver.reach[j]:
            return True
    return False


cdef inline double rank_tolerance(const Solver* solver) noexcept nogil:
    return solver.policy.rank_tolerance if solver.policy.rank_tolerance > 0 else DEFAULT_EPS


cdef void set_floors(Solver* solver, double* lengths) noexcept nogil:
    """`eps` is relative to a column's length before centring."""
    cdef int64_t j, lead = solver.width + 1
    cdef const double* matrix = solver.summary.matrix
    cdef const double* row
    cdef double shift, square, total
    for j in range(solver.width):
        row = matrix + j * lead
        shift = solver.centre[j] * solver.scale[j]
        square = dot(j + 1, row, row) if solver.request.gather == TRIANGLE else row[j]
        total = row[0] * matrix[0] if solver.request.gather == TRIANGLE else row[0]
        lengths[j] = sqrt(max(square + shift * (2 * total + shift * solver.totals.rows), 0))
        solver.floors[j] = (rank_tolerance(solver) * lengths[j]) ** 2


cdef int rank_by_gram(Solver* solver, int wanted, double* lengths, bint* settled) noexcept nogil:
    """Drop the columns in doubt, and confirm with one pass that a mixture of their residuals vanishes."""
    cdef int64_t j, suspects = 0
    cdef double* probe = solver.rest.length
    cdef int status = sweep(solver, DESIGN, GRAM, solver.spare)
    if status:
        return status
    set_floors(solver, lengths)
    factorize(&solver.design, solver.summary, False, solver.kinds, wanted, GRAM_DOUBT, solver.floors)
    memset(probe, 0, solver.width * sizeof(double))
    for j in range(solver.width):
        if solver.kinds[j] & wanted and solver.design.reciprocal[j] == 0 and solver.design.length[j] > 0:
            dependence(&solver.design, j, solver.spare)
            # Irrational multiples cannot cancel by the design's own regularity.
            add_multiple(solver.width, (1 + fmod(sqrt(j + 0.5), 1)) / lengths[j], solver.spare, probe)
            suspects += 1
    settled[0] = True
    if suspects:
        status = sweep(solver, DESIGN, SCORE_ONLY, probe)
        solve_lower(&solver.design, solver.summary.score)
        settled[0] = (solver.summary.deviance - dot(solver.width, solver.summary.score, solver.summary.score)
                      <= rank_tolerance(solver) ** 2)
    return status


cdef bint is_rounding(Solver* solver, int64_t column, const double* lengths) noexcept nogil:
    """Whether the column differs from a sum of earlier ones by no more than the rounding in that sum."""
    cdef int64_t j
    cdef double terms = 0, distance = fabs(1 / solver.design.reciprocal[column])
    if distance * distance > 1e-4 * solver.design.length[column]:
        return False
    dependence(&solver.design, column, solver.spare)
    for j in range(column + 1):
        terms += fabs(solver.spare[j]) * lengths[j]
    return distance <= 8 * UNIT_ROUNDOFF * terms


cdef int rank_by_triangle(Solver* solver, int wanted, double* lengths) noexcept nogil:
    cdef int64_t j
    cdef int status
    memset(solver.spare, 0, solver.width * sizeof(double))
    status = sweep(solver, DESIGN, TRIANGLE, solver.spare)
    if status:
        return status
    set_floors(solver, lengths)
    factorize(&solver.design, solver.summary, True, solver.kinds, wanted, 0, solver.floors)
    for j in range(solver.width):
        if solver.design.reciprocal[j] != 0 and is_rounding(solver, j, lengths):
            solver.floors[j] = INFINITY
            factorize(&solver.design, solver.summary, True, solver.kinds, wanted, 0, solver.floors)
    return 0


cdef void drop_column(Solver* solver, int64_t j) noexcept nogil:
    """Pass its coefficient to the earlier columns, which leaves eta as it is."""
    if solver.kinds[j] == HELD:
        solver.kinds[j] = IDLE
        return
    solver.kinds[j] = DEPENDENT
    dependence(&solver.design, j, solver.spare)
    add_multiple(j + 1, -solver.coef[j], solver.spare, solver.coef)
    add_multiple(j + 1, -solver.start[j], solver.spare, solver.start)
    add_multiple(j + 1, -solver.guess[j], solver.spare, solver.guess)


cdef int find_rank(Solver* solver) noexcept nogil:
    cdef int64_t j
    cdef int status = 0, wanted = FREE | HELD if solver.firth else FREE
    cdef bint settled = False
    cdef Request earlier = solver.request
    memset(solver.spare, 0, solver.width * sizeof(double))
    solver.request.direction_count = 0
    if prefers_gram(solver):
        status = rank_by_gram(solver, wanted, solver.rest.reciprocal, &settled)
    if status == 0 and not settled:
        status = rank_by_triangle(solver, wanted, solver.rest.reciprocal)
    earlier.reframed = solver.request.reframed
    solver.request = earlier
    if status:
        return status
    for j in range(solver.width):
        if solver.kinds[j] & wanted and solver.design.reciprocal[j] == 0:
            drop_column(solver, j)
    solver.rank_known = True
    solver.progress.pairs = 0
    return 0


cdef int64_t count_above(Solver* solver, double ratio, bint unit_columns) noexcept nogil:
    """Count the triangle's singular values above `ratio` times the largest, or return -1 on failure.
    The unscaled call leaves them in `floors`, and the right vectors in the rows of `root`."""
    cdef int64_t i, j, count = 0, width = solver.width
    cdef const double* row
    cdef double length
    for j in range(width):
        row = solver.summary.matrix + j * (width + 1)
        length = sqrt(solver.factor.length[j]) if unit_columns and solver.factor.length[j] > 0 else 1
        if not isfinite(solver.factor.length[j]):
            return -1
        for i in range(width):
            solver.root[i * width + j] = row[i] / length if i <= j else 0
    if left_vectors(width, width, solver.root, solver.floors, not unit_columns, solver.lapack):
        return -1
    for j in range(width):
        count += solver.floors[j] > ratio * solver.floors[0]
    return count


cdef int find_singular_rank(Solver* solver) noexcept nogil:
    """The lesser of NAG's documented count and that of the triangle with unit columns, which sees exact
    dependence through the rounding of a long QR."""
    cdef Factor* factor = &solver.factor
    cdef int64_t j, width = solver.width, rank = width
    cdef double eps = max(solver.policy.rank_tolerance, UNIT_ROUNDOFF), total = 0
    cdef double noise = 2 * UNIT_ROUNDOFF * max(solver.totals.rows, width)
    factorize(factor, solver.summary, True, solver.kinds, FREE, 0, NULL)
    solver.inflation = invert_factor(factor, solver.root)
    for j in range(width):
        total += factor.length[j]
    # Frobenius norms bound both condition numbers, which spares most fits the SVD.
    if factor.dropped or not (width * solver.inflation * noise * noise < 1
                              and total * dot(width * width, solver.root, solver.root) * eps * eps < 1):
        rank = count_above(solver, noise, True)
        rank = min(rank, count_above(solver, eps, False), width - factor.dropped)
    if rank < 0:
        return SVD_FAILED
    solver.rank_changed |= 0 <= solver.singular_rank != rank
    solver.singular_rank = rank
    return 0


cdef void singular_step(Solver* solver) noexcept nogil:
    """The step to the minimum-norm solution."""
    cdef int64_t j, width = solver.width
    cdef double amount
    cdef const double* vector
    memset(solver.step, 0, width * sizeof(double))
    for j in range(width):
        vector = solver.root + j * width
        if j < solver.singular_rank:
            amount = dot(width, vector, solver.score) / solver.floors[j] / solver.floors[j]
        else:
            amount = -dot(width, vector, solver.coef)
        add_multiple(width, amount, vector, solver.step)
