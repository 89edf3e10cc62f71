# Which columns are aliased. It is decided once, on the unweighted design, so that neither the weights nor the
# course of the iterations can make a column look aliased. That takes a pass, so it waits until a factor
# raises a doubt.
from libc.math cimport INFINITY, fabs, fmod, sqrt
from libc.stdint cimport int64_t

from glmcore._core.base cimport BROKE_DOWN, UNIT_ROUNDOFF, add_multiple, clear_vector, dot
from glmcore._core.effects cimport complete_vector, forget_projection
from glmcore._core.kernel cimport GRAM, PRIOR_WEIGHTED, SCORE_ONLY, TRIANGLE, UNWEIGHTED, Request


cdef double DEFAULT_EPS = 1e-12
# A regression on badly connected effects leaves more of a column that they span than rounding does.
cdef double ABSORBED_EPS = 1e-10
# A squared sine that X'X cannot be trusted to tell from 0.
cdef double GRAM_DOUBT = 1e-9
# With larger variance inflation factors, its rounding is magnified past that.
cdef double MOST_GRAM_INFLATION = GRAM_DOUBT / UNIT_ROUNDOFF
# A column this far from the origin, beside its spread, may be a constant with rounding errors.
cdef double SUSPECT_SHIFT = 1e7
# A column with a larger squared sine is more than the rounding of earlier ones.
cdef double CLEAR_OF_ROUNDING = 1e-4
# With a smaller one among the columns kept, QR's null vectors are too rough for the minimum norm.
cdef double WEAK_DESIGN = 1e-6
# The share of a sum's terms that each way to the triangle can leave of it by rounding.
cdef double QR_ROUNDING = 8 * UNIT_ROUNDOFF
cdef double PRECISE_GRAM_ROUNDING = 200 * UNIT_ROUNDOFF
# In passes for the score alone. Two such passes and X'X are then much the cheaper way.
cdef double DEAR_TRIANGLE = 10


cdef inline bint prefers_gram(const Solver* solver) noexcept nogil:
    """Whether QR is so dear that it pays to try X'X, and check the outcome by a further pass."""
    return solver.source.triangle_cost > DEAR_TRIANGLE and not solver.curvature.uses_qr


cdef bint hides_constant(const Solver* solver) noexcept nogil:
    """Centring would turn a constant column's rounding errors into a well-behaved covariate."""
    cdef int64_t j
    for j in range(solver.width):
        if fabs(solver.centre[j] * solver.scale[j]) > SUSPECT_SHIFT * solver.reach[j]:
            return True
    return False


cdef inline double rank_tolerance(const Solver* solver) noexcept nogil:
    if solver.policy.rank_tolerance > 0:
        return solver.policy.rank_tolerance
    return DEFAULT_EPS if solver.effects == NULL else ABSORBED_EPS


cdef int sweep_design(Solver* solver, int gather) noexcept nogil:
    """Gather the design, and set each column's floor: `eps` is relative to its length before centring."""
    cdef Rank* rank = &solver.rank
    cdef int64_t j, lead = solver.width + 1
    cdef const double* matrix
    cdef const double* row
    cdef double shift, square, total
    clear_vector(solver.width, rank.probe)
    cdef int status = sweep(solver, PRIOR_WEIGHTED if rank.weighted else UNWEIGHTED, gather, rank.probe)
    if status:
        return status
    if solver.effects != NULL and not solver.effects.probe.is_exact:
        return BROKE_DOWN
    matrix = solver.summary.matrix
    for j in range(solver.width):
        row = matrix + j * lead
        shift = solver.centre[j] * solver.scale[j]
        square = dot(j + 1, row, row) if gather == TRIANGLE else row[j]
        total = row[0] * matrix[0] if gather == TRIANGLE else row[0]
        rank.lengths[j] = sqrt(max(square + shift * (2 * total + shift * solver.summary.information), 0))
        if solver.effects != NULL:
            rank.lengths[j] = solver.effects.probe.lengths[j]
        rank.floors[j] = (rank_tolerance(solver) * rank.lengths[j]) ** 2
    return 0


cdef inline double irrational_share(int64_t j) noexcept nogil:
    """From 0 to 1. Such multiples of the columns cannot cancel by the design's own regularity."""
    return fmod(sqrt(j + 0.5), 1)


cdef bint is_ill_conditioned(Solver* solver) noexcept nogil:
    """Of the columns that X'X kept. A chain of moderate correlations can be so without any small pivot. One
    solve estimates the sum of their variance inflation factors."""
    cdef const Triangle* design = &solver.rank.design
    cdef int64_t j
    for j in range(solver.width):
        solver.whitened[j] = (2 * irrational_share(j) - 1) * sqrt(design.length[j])
    solve_lower(design, solver.whitened)
    return not dot(solver.width, solver.whitened, solver.whitened) < MOST_GRAM_INFLATION


cdef int rank_by_gram(Solver* solver) noexcept nogil:
    """Drop the columns in doubt, and confirm with one pass that a mixture of their residuals vanishes. The
    rank is left undecided if X'X has too few digits for that."""
    cdef Rank* rank = &solver.rank
    cdef int64_t j, suspects = 0
    cdef double residual
    cdef double* score
    cdef int status = sweep_design(solver, GRAM)
    if status:
        return status
    factorize(&rank.design, solver.summary, False, rank.tested, True, GRAM_DOUBT, rank.floors)
    if is_ill_conditioned(solver):
        return 0
    for j in range(solver.width):
        if rank.tested[j] and rank.design.reciprocal[j] == 0 and rank.design.length[j] > 0:
            dependence(&rank.design, j, solver.null_vector)
            add_multiple(solver.width, (1 + irrational_share(j)) / rank.lengths[j], solver.null_vector,
                         rank.probe)
            suspects += 1
    if suspects == 0:
        rank.factored = True
        return 0
    status = sweep(solver, UNWEIGHTED, SCORE_ONLY, rank.probe)
    if status:
        return status
    score = solver.summary.score
    solve_lower(&rank.design, score)
    residual = solver.summary.deviance - dot(solver.width, score, score)
    # A negative sum of squares is rounding, which could as well have hidden a positive one.
    rank.factored = fabs(residual) <= rank_tolerance(solver) ** 2
    return 0


cdef bint is_rounding(Solver* solver, int64_t column) noexcept nogil:
    """Whether the column differs from a sum of earlier ones by no more than the rounding in that sum."""
    cdef const Rank* rank = &solver.rank
    cdef int64_t j
    cdef double terms = 0, distance = fabs(1 / rank.design.reciprocal[column])
    if distance * distance > CLEAR_OF_ROUNDING * rank.design.length[column]:
        return False
    dependence(&rank.design, column, solver.null_vector)
    for j in range(column + 1):
        terms += fabs(solver.null_vector[j]) * rank.lengths[j]
    return distance <= (PRECISE_GRAM_ROUNDING if solver.request.precise_gram else QR_ROUNDING) * terms


cdef int rank_by_triangle(Solver* solver) noexcept nogil:
    cdef Rank* rank = &solver.rank
    cdef int64_t j
    cdef int status = sweep_design(solver, TRIANGLE)
    if status:
        return status
    factorize(&rank.design, solver.summary, True, rank.tested, True, 0, rank.floors)
    for j in range(solver.width):
        if rank.design.reciprocal[j] != 0 and is_rounding(solver, j):
            rank.floors[j] = INFINITY
            factorize(&rank.design, solver.summary, True, rank.tested, True, 0, rank.floors)
    rank.factored = True
    return 0


cdef int weigh_down_outliers(Solver* solver) noexcept nogil:
    """A row that is huge in two columns makes them look alike. If its prior weight makes up for its size,
    they are not."""
    cdef int64_t dropped = solver.rank.design.dropped
    cdef int status
    solver.rank.weighted = True
    status = rank_by_triangle(solver)
    if status or solver.rank.design.dropped < dropped:
        return status
    solver.rank.weighted = False
    return rank_by_triangle(solver)


cdef inline bint needs_exact_null_space(const Solver* solver) noexcept nogil:
    """The minimum norm is taken in the raw columns' units, which magnify a weak design's rounding."""
    cdef const Triangle* design = &solver.rank.design
    return (solver.policy.min_norm and design.dropped and design.weakest < WEAK_DESIGN
            and not (design.from_qr and solver.request.precise_gram))


cdef int factor_design(Solver* solver) noexcept nogil:
    """On all the rows, even if some have been set aside as separated."""
    cdef Request earlier = solver.request
    cdef int status = 0
    solver.request.direction_count = 0
    solver.rank.weighted = False
    if solver.effects != NULL:
        forget_projection(solver.effects, &solver.effects.probe)
    if prefers_gram(solver):
        status = rank_by_gram(solver)
    if status == 0 and not solver.rank.factored:
        status = rank_by_triangle(solver)
    if status == 0 and needs_exact_null_space(solver):
        solver.request.precise_gram = True
        status = rank_by_triangle(solver)
    if status == 0 and solver.rank.design.dropped and has_outlier(solver):
        status = weigh_down_outliers(solver)
    earlier.reframed = solver.request.reframed
    solver.request = earlier
    return status


cdef void drop_column(Solver* solver, int64_t j) noexcept nogil:
    """Pass its coefficient to the earlier columns and any effects, which leaves eta as it is."""
    cdef double* null_vector = solver.null_vector
    cdef int64_t count = j + 1
    if solver.kinds[j] == HELD:
        solver.kinds[j] = IDLE
        return
    solver.kinds[j] = DEPENDENT
    dependence(&solver.rank.design, j, null_vector)
    if solver.effects != NULL:
        complete_vector(solver.effects, &solver.effects.probe, 0, null_vector)
        count = solver.length
        # The test for separation decides the rank while a step is waiting to be taken.
        add_multiple(count, -solver.step[j], null_vector, solver.step)
    add_multiple(count, -solver.coef[j], null_vector, solver.coef)
    add_multiple(count, -solver.start[j], null_vector, solver.start)
    add_multiple(count, -solver.guess[j], null_vector, solver.guess)


cdef inline int factored_kinds(const Solver* solver) noexcept nogil:
    return FREE | HELD if solver.objective.traits & NEEDS_INFORMATION else FREE


cdef int rank_route(const Solver* solver) noexcept nogil:
    """Factorizations of one design by the same route have the same bits, and leave the solver as they found
    it. 0 if that cannot be said."""
    if solver.request.reframed or solver.measured != ALL_ROWS:
        return 0
    return 1 + solver.curvature.uses_qr + 2 * solver.request.precise_gram


cdef int find_rank(Solver* solver) noexcept nogil:
    """Drop the aliased columns. It takes no pass if an earlier solve has tested the same columns."""
    cdef Rank* rank = &solver.rank
    cdef int64_t j
    cdef int status, wanted = factored_kinds(solver)
    cdef bint tested
    for j in range(solver.width):
        tested = (solver.kinds[j] & (wanted | DEPENDENT)) != 0
        rank.factored = rank.factored and rank.tested[j] == tested
        rank.tested[j] = tested
    # A fit of a batch must not depend on those before it.
    if rank.inherited and not 0 < rank.route == rank_route(solver):
        rank.factored = False
    rank.inherited = False
    if not rank.factored:
        rank.route = rank_route(solver)
        status = factor_design(solver)
        if status:
            return status
    for j in range(solver.width):
        if solver.kinds[j] & wanted and rank.design.reciprocal[j] == 0:
            drop_column(solver, j)
    rank.applied = True
    solver.secant.pairs = 0
    return 0


cdef bint is_aliased_if_shifted(const Solver* solver, int64_t column, double shift) noexcept nogil:
    """For a column that the caller had centred: whether, with `shift` added back, it would have been within
    `eps` of the earlier ones."""
    if not solver.rank.applied or solver.kinds[column] == DEPENDENT:
        return False
    cdef double rows = solver.totals.weight if solver.rank.weighted else solver.totals.rows
    return rank_tolerance(solver) * sqrt(rows) * fabs(shift * solver.rank.design.reciprocal[column]) >= 1
