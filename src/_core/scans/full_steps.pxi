# Newton's method with the whole information, summed either by the expansion and the visited rows, or by a
# pass over all the rows. It has no line search: the start is near, and a fit that strays is handed over.
from libc.math cimport INFINITY, exp, fabs, log
from libc.stdint cimport int64_t

from glmcore._core.base cimport ABORTED, add_multiple, clear_vector, copy_vector, dot
from glmcore._core.design cimport Data
from glmcore._core.kernel cimport GRAM, JEFFREYS, LIKELIHOOD, SCORE_ONLY
from glmcore._core.solver cimport Triangle, factor_norm, solve_lower, solve_upper


# The share of the error allowed that the last step may leave.
cdef double STEP_SHARE = 0.3
cdef double LONGEST_MOVE = 1
# Beyond a move of 1 the expansion gives rows negative information.
cdef double FARTHEST_EXPANDED = 0.9
# Penalized steps shrink only linearly. No faster rate than this is believed from two of them.
cdef double BEST_SEEN_CONTRACTION = 0.05

cdef enum:
    MOST_FULL_STEPS = 20


cdef void open_all_rows(Work* work, const Solution* solution) noexcept nogil:
    """The candidate must be held."""
    cdef const Shortcuts* shortcuts = work.shortcuts
    cdef int64_t i, rows = shortcuts.basis.rows
    work.worker.arrays.kernel.load_candidate(solution.candidate, 0, rows, shortcuts.weights, work.values,
                                             work.weights)
    if not solution.has_candidate:
        for i in range(rows):
            if work.values[i] != 0:
                work.values[i] = work.weights[i] = 0
    for i in range(work.width):
        work.columns[i] = shortcuts.basis.columns[i]
    work.columns[work.width] = work.values
    work.all_rows = packed_rows(rows, work.width + 1, work.columns, shortcuts.y, work.weights,
                                solution.reference.eta)


cdef double defect_term(const Work* work, const Solution* solution, const double* score) noexcept nogil:
    """The change, since the defect was found, in a function with this derivative."""
    cdef int64_t j
    cdef double change = 0
    for j in range(work.width + 1):
        change += score[j] * (solution.coef[j] - work.defect.coef[j])
    return change


cdef int sum_likelihood(Work* work, const Solution* solution, bint is_exact) noexcept nogil:
    cdef const Data* rows = &work.all_rows if is_exact else &work.visited.added
    if sweep_rows(work.worker, rows, LIKELIHOOD, GRAM, solution.coef, NULL, work.total):
        return ABORTED
    if is_exact:
        return 0
    if sweep_rows(work.worker, &work.visited.removed, LIKELIHOOD, GRAM, solution.coef, NULL, work.part):
        return ABORTED
    add_sums(work.part, -1, work.total)
    add_bulk(&solution.reference.expansion, work.worker.arrays.kernel, solution.coef, work.triangle,
             work.total)
    if work.defect.is_known:
        add_sums(work.defect.sums, 1, work.total)
        work.total.deviance -= 2 * defect_term(work, solution, work.defect.sums.score)
    return 0


cdef int sum_slope(Work* work, const Solution* solution, bint is_exact, double* out) noexcept nogil:
    """Half the derivative of trace(information times `inverse`), which must be root' root."""
    cdef const Data* rows = &work.all_rows if is_exact else &work.visited.added
    if sweep_rows(work.worker, rows, JEFFREYS, SCORE_ONLY, solution.coef, work.root, work.part):
        return ABORTED
    copy_vector(work.width + 1, work.part.score, out)
    work.pivotal = work.part.pivotal
    if is_exact:
        return 0
    if sweep_rows(work.worker, &work.visited.removed, JEFFREYS, SCORE_ONLY, solution.coef, work.root,
                  work.part):
        return ABORTED
    add_multiple(work.width, -1, work.part.score, out)
    add_bulk_slope(&solution.reference.expansion, work.worker.arrays.kernel, work.inverse, work.triangle, out)
    return 0


cdef int sum_penalty(Work* work, Solution* solution, bint is_exact) noexcept nogil:
    """Once the information is factored."""
    cdef int64_t j
    invert_total(work, solution)
    if sum_slope(work, solution, is_exact, work.penalty_score):
        return ABORTED
    solution.log_determinant = 0
    for j in range(work.width + 1):
        solution.log_determinant -= 2 * log(solution.factor.reciprocal[j])
    if is_exact:
        return 0
    solution.log_determinant += add_bulk_curvature(&solution.reference.expansion, solution.coef,
                                                   work.penalty_score)
    if work.defect.is_known:
        add_multiple(work.width + 1, 1, work.defect.penalty_score, work.penalty_score)
        solution.log_determinant += (work.defect.log_determinant
                                     + 2 * defect_term(work, solution, work.defect.penalty_score))
    return 0


cdef double solve_step(Solution* solution, double* vector) noexcept nogil:
    """From a score to its step. Returns the effect's score given the covariates."""
    cdef int64_t last = solution.factor.width - 1
    solve_lower(&solution.factor, vector)
    cdef double score = vector[last] / solution.factor.reciprocal[last]
    vector[last] = 0 if solution.holds_effect else vector[last] / solution.penalty_ratio
    solve_upper(&solution.factor, vector)
    return score


cdef void find_regression(Solution* solution) noexcept nogil:
    cdef const Triangle* factor = &solution.factor
    cdef int64_t last = factor.width - 1
    clear_vector(last, solution.negated_regression)
    solution.negated_regression[last] = 1 / factor.reciprocal[last]
    solve_upper(factor, solution.negated_regression)


cdef int find_error_slope(Work* work, const Solution* solution, bint is_exact) noexcept nogil:
    """The effect's information is 1 over the last entry of the inverse, so the root's last row gives its
    derivative. `root` and `inverse` are overwritten with that row's part of each."""
    cdef int64_t i, j, size = work.width + 1, pivotal = work.pivotal
    cdef double* last = work.root + work.width * size
    clear_vector(size, work.slope)
    if not solution.has_candidate:
        return 0
    clear_vector(work.width * size, work.root)
    for i in range(size):
        last[i] = solution.negated_regression[i] * solution.factor.reciprocal[work.width]
        for j in range(i + 1):
            work.inverse[i * size + j] = last[i] * last[j]
    if sum_slope(work, solution, is_exact, work.slope):
        return ABORTED
    work.pivotal = pivotal
    return 0


cdef bint is_last_step(const Work* work, const Solution* solution, double move, double size,
                       double previous_move) noexcept nogil:
    """Newton's step leaves an error of second order, as does its correction of the standard error. A
    penalized step lacks the penalty's curvature: at most the information times eta's largest variance."""
    cdef double allowed = STEP_SHARE * MOST_ERROR, contraction = 0
    if solution.reference.is_penalized:
        contraction = (solution.reference.largest_variance + fabs(1 / solution.penalty_ratio - 1)
                       + (solution.candidate.reach * solution.factor.reciprocal[work.width]) ** 2)
        contraction = min(contraction, max(move / previous_move, BEST_SEEN_CONTRACTION)
                          if previous_move < INFINITY else 1.0)
    contraction += move
    if is_score_test(solution):
        size += move * fabs(solution.score) * solution.factor.reciprocal[work.width]
    return contraction * move <= allowed and contraction * size <= allowed * work.error_unit


cdef int take_last_step(Work* work, Solution* solution, bint is_exact, double size) noexcept nogil:
    cdef int64_t count = work.width + 1
    find_regression(solution)
    if find_error_slope(work, solution, is_exact):
        return ABORTED
    solution.information = (exp(2 * dot(count, work.slope, work.step))
                            / solution.factor.reciprocal[work.width] ** 2)
    solution.deviance = work.total.deviance - 2 * dot(count, work.total.score, work.step) + size * size
    if solution.reference.is_penalized:
        solution.log_determinant += 2 * dot(count, work.penalty_score, work.step)
    copy_vector(count, solution.coef, solution.anchor)
    add_multiple(count, 1, work.step, solution.coef)
    return 0


cdef int iterate_fully(Work* work, Solution* solution, bint is_exact, double* change) noexcept nogil:
    """`change` gets the last `inverse_change`."""
    cdef const Reference* reference = solution.reference
    cdef int64_t count = work.width + 1
    cdef double move, size, previous_move = INFINITY
    cdef int _step
    work.pivotal = 0
    for _step in range(MOST_FULL_STEPS):
        if sum_likelihood(work, solution, is_exact):
            return ABORTED
        if not factor_total(work, solution):
            return HANDED_OVER
        copy_vector(count, work.total.score, work.step)
        if reference.is_penalized:
            if sum_penalty(work, solution, is_exact):
                return ABORTED
            add_multiple(count, 1, work.penalty_score, work.step)
        solution.score = solve_step(solution, work.step)
        solution.iterations += 1
        move = move_of(work, solution, work.step, solution.candidate.reach)
        size = factor_norm(&solution.factor, work.step, work.spare)
        if is_last_step(work, solution, move, size, previous_move):
            if not reference.is_penalized:
                invert_total(work, solution)
            change[0] = inverse_change(work, reference)
            return take_last_step(work, solution, is_exact, size)
        if not move < INFINITY:
            return HANDED_OVER
        add_multiple(count, min(1.0, LONGEST_MOVE / move), work.step, solution.coef)
        previous_move = move
        if not is_exact and largest_move(measure(work, solution, solution.coef),
                                         reference.expansion.largest_variance) > FARTHEST_EXPANDED:
            return HANDED_OVER
    return HANDED_OVER
