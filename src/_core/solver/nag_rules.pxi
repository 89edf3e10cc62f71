# The rules of NAG's routines, for the one loop: undamped Fisher scoring from the data, on the raw columns,
# with QR; a test on the change of deviance; and the rank from the SVD of each weighted triangle.
from libc.math cimport fabs, isfinite, sqrt
from libc.stdint cimport int64_t

from glmcore._core.base cimport (
    ABORTED, BOUNDARY, BROKE_DOWN, CONVERGED, NOT_CONVERGED, UNFINISHED, UNIT_ROUNDOFF, add_multiple,
    clear_vector, copy_vector, dot, left_vectors)
from glmcore._core.kernel cimport RESPONSES, TRIANGLE
from glmcore._core.model cimport Model, check_pair


cdef int complete_nag_model(Model* model) noexcept nogil:
    """NAG puts no limits on eta: it stops when a mean reaches the end of its range."""
    model.checks_means = True
    return check_pair(model)


cdef int64_t count_above(Solver* solver, double ratio, bint unit_columns) noexcept nogil:
    """Count the triangle's singular values above `ratio` times the largest, or return -1 on failure.
    The unscaled call leaves the right vectors in the rows of `root`."""
    cdef int64_t i, j, count = 0, width = solver.width
    cdef const double* squares = solver.curvature.factor.length
    cdef double* values = solver.singular.values
    cdef const double* row
    cdef double length
    for j in range(width):
        if not isfinite(squares[j]):
            return -1
        row = solver.summary.matrix + j * (width + 1)
        length = sqrt(squares[j]) if unit_columns and squares[j] > 0 else 1
        for i in range(width):
            solver.root[i * width + j] = row[i] / length if i <= j else 0
    if left_vectors(width, width, solver.root, values, not unit_columns, solver.lapack):
        return -1
    for j in range(width):
        count += values[j] > ratio * values[0]
    return count


cdef int find_singular_rank(Solver* solver) noexcept nogil:
    """The lesser of NAG's documented count and that of the triangle with unit columns, which sees exact
    dependence through the rounding of a long QR."""
    cdef Triangle* factor = &solver.curvature.factor
    cdef int64_t j, width = solver.width, rank = width
    cdef double eps = max(solver.policy.rank_tolerance, UNIT_ROUNDOFF), total = 0
    cdef double noise = 2 * UNIT_ROUNDOFF * max(solver.totals.rows, width)
    factorize(factor, solver.summary, True, solver.kinds, FREE, 0, NULL)
    invert_information(solver)
    for j in range(width):
        total += factor.length[j]
    # Frobenius norms bound both condition numbers, which spares most fits the SVD.
    if factor.dropped or not (width * solver.curvature.inflation * noise * noise < 1
                              and total * dot(width * width, solver.root, solver.root) * eps * eps < 1):
        rank = count_above(solver, noise, True)
        rank = min(rank, count_above(solver, eps, False), width - factor.dropped)
    if rank < 0:
        return BROKE_DOWN
    solver.singular.changed |= 0 <= solver.singular.rank != rank
    solver.singular.rank = rank
    return 0


cdef int scoring_step(Solver* solver) noexcept nogil:
    """To the least-squares solution; of least norm, if the rank is not full."""
    cdef const SingularRank* singular = &solver.singular
    cdef int64_t j, width = solver.width
    cdef double amount
    cdef const double* vector
    if singular.rank == width:
        solve_pass(solver, solver.score, solver.step)
        return 0
    clear_vector(width, solver.step)
    for j in range(width):
        vector = solver.root + j * width
        if j < singular.rank:
            amount = dot(width, vector, solver.score) / singular.values[j] / singular.values[j]
        else:
            amount = -dot(width, vector, solver.coef)
        add_multiple(width, amount, vector, solver.step)
    return 0


cdef int test_deviance(const Solver* solver) noexcept nogil:
    """NAG's test, and the same without cancellation: at tight tolerances the first drowns in rounding.
    Both do when the residuals are far below a large response, so a step within eta's rounding ends it too."""
    cdef const Progress* progress = &solver.progress
    cdef double size = 1 + fabs(solver.point.deviance)
    # Any step looks small beside a deviance that it has blown up.
    cdef double lesser = min(size, 1 + fabs(progress.previous_deviance))
    cdef double terms = eta_bound(solver, solver.coef) + offset_bound(solver)
    if solver.iterations >= 2 and (
            fabs(solver.point.deviance - progress.previous_deviance) < solver.tolerance * size
            or progress.previous_decrement < 10 * UNIT_ROUNDOFF * lesser
            or progress.typical <= 4 * UNIT_ROUNDOFF * terms):
        return CONVERGED
    return UNFINISHED


cdef int take_whole_step(Solver* solver) noexcept nogil:
    cdef const Policy* policy = solver.policy
    cdef int status
    if not isfinite(solver.progress.size):
        return BOUNDARY
    status = try_fraction(solver, 1, TRIANGLE, False)
    if status:
        return status
    if not trial_is_in_range(solver):
        return BOUNDARY
    status = move_to_trial(solver, 1)
    if status == 0 and policy.monitor != NULL and policy.monitor(
            policy.monitor_context, solver.iterations, solver.point.deviance, solver.coef,
            solver.singular.rank):
        return ABORTED
    return status


cdef int solve_by_scoring(Solver* solver) noexcept nogil:
    cdef int status
    solver.singular.rank = -1
    solver.curvature.uses_qr = True
    solver.request.precise_gram = False
    solver.request.from_data = RESPONSES
    status = settle_point(solver)
    solver.request.from_data = 0
    if status:
        return BOUNDARY if status == NOT_CONVERGED else status
    status = iterate(solver)
    solver.has_estimates = status in (CONVERGED, BOUNDARY, NOT_CONVERGED)
    # The last step is not taken.
    clear_vector(solver.width, solver.step)
    if solver.has_estimates and solver.singular.rank == solver.width:
        invert_information(solver)
    return status


cdef int write_nag_estimates(Solver* solver, Result* result) noexcept nogil:
    """If the rank is not full, the root is NAG's P*: the right vectors over their singular values."""
    cdef int64_t i, j, width = solver.width, rank = solver.singular.rank
    cdef double* root = solver.root
    write_coefficients(solver, result.coef)
    result.rank = rank
    result.nullity = width - rank
    if rank < width:
        if result.null != NULL:
            copy_vector(result.nullity * width, root + rank * width, result.null)
        for i in range(width):
            for j in range(width):
                root[i * width + j] = root[i * width + j] / solver.singular.values[i] if i < rank else 0
    write_statistics(solver, True, result)
    return 0


cdef Rules NAG_RULES = Rules(
    centres_columns=False, solve=solve_by_scoring, factor=find_singular_rank, propose_step=scoring_step,
    judge_step=test_deviance, take_step=take_whole_step, report=write_nag_estimates)


cdef const Rules* nag_rules() noexcept nogil:
    return &NAG_RULES
