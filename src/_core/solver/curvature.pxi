# The information X'WX, as a factor that can be trusted: Cholesky's while that will do, else QR's.
from libc.math cimport fabs, log, sqrt
from libc.stdint cimport int64_t

from glmcore._core.base cimport NOT_CONVERGED
from glmcore._core.effects cimport complete_vector
from glmcore._core.kernel cimport GRAM, TRIANGLE, Request


# These six are squared sines between a weighted column and the earlier ones. Below this the rank is in
# doubt.
cdef double RANK_DOUBT = 1e-7
# Below these the column is left out. Steps solve for an increment, so a factor with only a few good digits
# slows them but does not move their limit.
cdef double CHOLESKY_LIMIT = 1e-10
cdef double QR_LIMIT = 1e-29
# Below this, rounding in the heavy rows' residuals swamps QR's step for what only light rows can tell. A
# linear model is refined instead.
cdef double QR_STEP_LIMIT = 1e-11
# Below this, X'WX in single precision leaves a step fewer than two digits.
cdef double SINGLE_PRECISION_LIMIT = 1e-5
# Above this the weights have recovered, and Cholesky is tried again.
cdef double RECOVERED = 1e-4
# Cholesky leaves the standard errors eight digits while the variance inflation factors sum to less.
cdef double MOST_INFLATION = 4e6
# Single precision can hold the weighted squares of columns whose reach is within this factor of 1.
cdef double WIDEST_SINGLE_REACH = 1e8

cdef enum:
    # Steps with the expected information, after the observed was found not to be positive definite.
    FISHER_STEPS = 2
    MANY_STEPS = 20
    # On wider dense rows a precise pass costs several times QR's. It is then kept for the power links, under
    # which ordinary data have weights that differ by many orders.
    WIDEST_PRECISE = 100
    # A barrier makes every factor weak, in directions where its steps need few digits.
    WIDEST_PRECISE_AT_EDGE = 12


cdef inline int full_gather(const Solver* solver) noexcept nogil:
    return TRIANGLE if solver.curvature.uses_qr else GRAM


cdef inline int steering_gather(const Solver* solver) noexcept nogil:
    """In place of `full_gather`, for a pass that is not expected to be the last."""
    cdef const Curvature* curvature = &solver.curvature
    if not solver.source.rounds_gram or curvature.uses_qr or curvature.needs_doubles:
        return full_gather(solver)
    # A linear model gathers its information only once, and a term's own sums may need every digit.
    return GRAM if solver.model.linear or solver.objective.count else ROUGH_GRAM


cdef inline double renewal_cost(const Solver* solver) noexcept nogil:
    """Of a pass that gathers the information, in passes for the score alone."""
    return solver.source.triangle_cost if solver.curvature.uses_qr else solver.source.gram_cost


cdef void factor_columns(Solver* solver, int kinds) noexcept nogil:
    cdef bint by_qr = solver.request.gather == TRIANGLE
    factorize(&solver.curvature.factor, solver.summary, by_qr, solver.kinds, kinds,
              QR_LIMIT if by_qr else CHOLESKY_LIMIT, NULL)


cdef inline bint prefers_precise_gram(const Solver* solver) noexcept nogil:
    """To QR, for speed: most rows are thin, and they are enough to pay for its dearer factorization."""
    return 2 * solver.totals.thin_rows > max(solver.totals.rows, 2 * solver.width)


cdef bint needs_precise_gram(const Solver* solver) noexcept nogil:
    """Whether rounding spoils the steps. Several weak pivots together can hide a direction that is weaker
    than any of them, so a fit that drags on is evidence too."""
    cdef const Triangle* factor = &solver.curvature.factor
    cdef bint drags = solver.progress.steps >= MANY_STEPS and solver.policy.method != CHOLESKY
    if solver.width > WIDEST_PRECISE and solver.model.link.saturation_eta > 0:
        return False
    if solver.width > WIDEST_PRECISE_AT_EDGE and solver.objective.traits & STIFF:
        return False
    if not factor.from_qr:
        return drags and factor.weakest < RECOVERED
    return (drags or factor.weakest < QR_STEP_LIMIT) and not (
        solver.request.precise_gram or solver.model.linear)


cdef bint is_nearly_absorbed(const Solver* solver) noexcept nogil:
    """What the effects leave of a column that they span is rounding, which would pass for a covariate."""
    cdef int64_t j
    if solver.effects == NULL:
        return False
    for j in range(solver.width):
        if solver.curvature.factor.length[j] < RANK_DOUBT * solver.effects.fitted.lengths[j] ** 2:
            return True
    return False


cdef bint is_beyond_single_precision(const Solver* solver, bint in_doubt) noexcept nogil:
    """A factor that is in doubt may be so for an aliased column, which is soon dropped."""
    cdef int64_t j
    for j in range(solver.width):
        if solver.reach[j] > WIDEST_SINGLE_REACH or 0 < solver.reach[j] < 1 / WIDEST_SINGLE_REACH:
            return True
    return not in_doubt and solver.curvature.factor.weakest < SINGLE_PRECISION_LIMIT


cdef int factor_information(Solver* solver) noexcept nogil:
    """Factor the latest pass, and repeat the pass more safely for as long as the factor shows the need."""
    cdef Request* request = &solver.request
    cdef Curvature* curvature = &solver.curvature
    cdef const Triangle* factor = &curvature.factor
    cdef bint in_doubt
    cdef int status
    while True:
        factor_columns(solver, factored_kinds(solver))
        in_doubt = factor.dropped or factor.weakest < RANK_DOUBT or needs_precise_gram(solver)
        if request.single_precision and is_beyond_single_precision(solver, in_doubt):
            curvature.needs_doubles = True
        elif is_sampling(solver):
            return NOT_CONVERGED if in_doubt else 0
        # Under a stiff term the expected information is no help: it is the term that strains Cholesky.
        elif request.observed and factor.dropped and (factor.from_qr or not solver.objective.traits & STIFF):
            request.observed = False
            solver.progress.fisher_steps = FISHER_STEPS
        elif not solver.rank.applied and (in_doubt or hides_constant(solver) or is_nearly_absorbed(solver)):
            status = find_rank(solver)
            if status:
                return status
        elif request.single_precision and in_doubt:
            curvature.needs_doubles = True
        elif factor.dropped and not factor.from_qr:
            curvature.uses_qr = True
        elif needs_precise_gram(solver):
            curvature.uses_qr = request.precise_gram = True
        else:
            break
        status = sweep(solver, request.task, full_gather(solver), request.coef)
        if status:
            return status
        if solver.summary.out_of_range:
            return NOT_CONVERGED
    if factor.from_qr and factor.weakest > RECOVERED and not factor.dropped:
        curvature.uses_qr = curvature.insists_on_qr
    return 0


cdef inline void whiten(const Solver* solver, double* vector) noexcept nogil:
    """Afterwards its squared length is v' (X'WX)^-1 v."""
    solve_lower(&solver.curvature.factor, vector)


cdef inline void unwhiten(const Solver* solver, double* vector) noexcept nogil:
    """After `whiten`, this leaves (X'WX)^-1 v."""
    solve_upper(&solver.curvature.factor, vector)


cdef inline void solve_pass(const Solver* solver, const double* score, double* step) noexcept nogil:
    """(X'WX)^-1 score, for the score of the pass that made the factor."""
    least_squares(&solver.curvature.factor, score, step)
    if solver.effects != NULL:
        complete_vector(solver.effects, &solver.effects.fitted, 1, step)


cdef inline void invert_information(Solver* solver) noexcept nogil:
    """Set `root`, so that root' root is the inverse."""
    solver.curvature.inflation = invert_factor(&solver.curvature.factor, solver.root)


cdef inline bint needs_qr(const Solver* solver) noexcept nogil:
    """By the latest inverse of the information."""
    cdef const Curvature* curvature = &solver.curvature
    return not curvature.factor.from_qr and not curvature.inflation <= MOST_INFLATION + solver.width


cdef double log_determinant(const Solver* solver) noexcept nogil:
    cdef const Triangle* factor = &solver.curvature.factor
    cdef int64_t j
    cdef double total = 0
    for j in range(solver.width):
        if factor.reciprocal[j] != 0:
            total -= 2 * log(fabs(factor.reciprocal[j]))
    return total


cdef void scale_information(Solver* solver, double multiple) noexcept nogil:
    cdef Triangle* factor = &solver.curvature.factor
    cdef int64_t j
    cdef double root = sqrt(multiple)
    solver.curvature.weight *= multiple
    for j in range((solver.width + 1) * solver.width):
        factor.lower[j] *= root
    for j in range(solver.width):
        factor.reciprocal[j] /= root
