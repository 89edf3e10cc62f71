# A linear model's scan. With the covariates orthonormal and taken out of the responses, a candidate's
# products with both give every fit. Its missing rows are subtracted from those sums, so the fits are exact.
# Whatever would lose digits that way is left to the general loop.
from libc.math cimport INFINITY, NAN, fabs, sqrt
from libc.stdint cimport int64_t
from libc.stdlib cimport llabs
from libc.string cimport memset

from glmcore._core.base cimport (
    ABORTED, CONVERGED, Arena, Listener, add_count, dot, interrupted, run_jobs, take, take_doubles,
    take_large)
from glmcore._core.batches cimport Outcome
from glmcore._core.design cimport Design, design_width, packed_spacing, padded, skips_zeros
from glmcore._core.kernel cimport (
    MOST_CROSSED, PANEL_BYTES, Basis, Candidate, Products, Reader, Scratch, absent_sums_size, current_kernel)
from glmcore._core.passes cimport take_scratch, take_summary
from glmcore._core.solver cimport (
    ALIASED, MOST_ONE_PASS_LOSS, Result, factorize, invert_factor, is_moderate, keeps_its_digits,
    write_dispersion)


cdef enum:
    # A job has at least so many values, so that a thread pays for itself, and at most so many candidates.
    LEAST_LINEAR_JOB = 1 << 18
    MOST_LINEAR_SHARE = 1024
    LINEAR_JOBS_A_THREAD = 4

# The most roundings that a candidate's own sum of squares may lose, as a difference of larger ones.
cdef double MOST_CANDIDATE_LOSS = 1e6
# And that the covariates' factor may, when the missing rows are taken from it.
cdef double MOST_ABSENCE_LOSS = 1e3

cdef struct LinearWorker:
    Reader reader
    Scratch scratch
    # Those with many carriers wait here for one another. The first free place serves for the rest.
    Candidate candidates[MOST_CROSSED]
    Products products[MOST_CROSSED]
    int waiting
    # For a candidate with missing rows.
    double* absent_sums
    Cholesky cholesky
    double* floors  # of its squared pivots
    LostColumns lost
    double* root
    double* whitened
    double* lost_squares  # by each response

cdef struct Adjusted:
    # A candidate given the covariates, on its own rows.
    int64_t rows, rank  # the rank is the covariates'
    double squares
    double loss, absence_loss  # in roundings: of `squares`, and of whatever the covariates' factor gives
    double roundings  # that the covariates' values are off by
    double size  # bounds the terms that a coefficient of 1 adds to eta
    const double* scores  # its products with each response
    const double* lost_squares  # or null


# ---- One candidate

cdef int remove_absent(const LinearScan* scan, LinearWorker* own, Candidate* candidate, double* cross,
                       Adjusted* adjusted) noexcept nogil:
    """Bring the products into a basis that is orthonormal on the candidate's rows, with zeros for the
    covariates that are aliased there. Returns 0 or ABORTED."""
    cdef const Basis* basis = &scan.basis
    cdef double* gram = own.cholesky.gram.matrix
    cdef int64_t i, j, width = basis.width
    cdef double roundings
    if current_kernel().candidates.sum_absent(basis, &scan.candidates, candidate, &own.scratch,
                                              own.absent_sums):
        return ABORTED
    for i in range(width):
        for j in range(i + 1):
            gram[i * (width + 1) + j] = (i == j) - own.absent_sums[j * basis.lead + i]
    adjusted.absence_loss = NAN
    factorize(&own.cholesky.factor, &own.cholesky.gram, False, own.cholesky.kinds, 1, 0, own.floors)
    if own.cholesky.factor.dropped:
        if certify_dropped(scan, candidate, &own.cholesky.factor, &own.lost, &own.scratch, &roundings):
            return ABORTED
        if roundings == INFINITY:
            return 0
        adjusted.roundings += roundings
        adjusted.rank -= own.cholesky.factor.dropped
    invert_factor(&own.cholesky.factor, own.root)
    # No eigenvalue of the inverse is below 1, so this bounds the largest.
    adjusted.absence_loss = dot(width * width, own.root, own.root) - adjusted.rank + 1
    for i in range(width):
        own.whitened[i] = dot(i + 1, own.root + i * width, cross)
    for i in range(width):
        cross[i] = own.whitened[i]
    current_kernel().candidates.refit_extras(basis, own.absent_sums, own.root, &own.scratch, cross,
                                             own.lost_squares)
    adjusted.lost_squares = own.lost_squares
    return 0


cdef bint is_clearly_independent(const LinearScan* scan, const Candidate* candidate, const Products* products,
                                 Adjusted* adjusted) noexcept nogil:
    """The rank is decided without weights, where the heaviest one bounds its distance from the others."""
    cdef double least = LEAST_RELATIVE_SPREAD * (fabs(candidate.base) + candidate.reach)
    adjusted.squares = products.squares - dot(scan.basis.width, products.cross, products.cross)
    adjusted.loss = adjusted.absence_loss * products.squares / adjusted.squares
    adjusted.size = candidate.reach + sqrt(scan.basis.inflation * products.squares / scan.weight)
    return (is_moderate(candidate.reach) and adjusted.loss <= MOST_CANDIDATE_LOSS
            and adjusted.squares > least * least * adjusted.rows * scan.heaviest)


cdef inline void leave_fit(const LinearScan* scan, int64_t place) noexcept nogil:
    scan.left[place] = True
    scan.coef[place] = scan.se[place] = NAN


cdef void leave_candidate(const LinearScan* scan, int64_t index) noexcept nogil:
    cdef int64_t response
    for response in range(scan.response_count):
        leave_fit(scan, index * scan.response_count + response)


cdef inline double dispersion_of(const LinearScan* scan, double deviance, int64_t rank,
                                 Result* result) noexcept nogil:
    result.deviance = result.pearson = deviance
    result.rank = rank
    write_dispersion(scan.model, scan.policy, result)
    return result.dispersion


cdef inline bint write_linear_fit(const LinearScan* scan, const Adjusted* adjusted, bint is_aliased,
                                  int64_t index, int64_t place) noexcept nogil:
    """Of the response at this index. False if it would lose digits."""
    cdef const LinearResponse* response = scan.responses + index
    cdef int64_t rank = adjusted.rank
    cdef double null = response.squares, coef = 0, gain = 0, deviance, rounded, terms, statistic = NAN
    cdef Result result
    if adjusted.lost_squares != NULL:
        null -= adjusted.lost_squares[index]
    if not is_aliased:
        coef = adjusted.scores[index] / adjusted.squares
        gain = coef * adjusted.scores[index]
    deviance = null - gain if scan.wants_fits else null
    rounded = response.squares * adjusted.absence_loss + gain * adjusted.loss
    terms = adjusted.roundings * (response.terms + fabs(coef) * adjusted.size)
    if not (response.is_usable and rounded < MOST_ONE_PASS_LOSS * deviance
            and keeps_its_digits(1, terms, scan.weight, deviance)):
        return False
    result.rows = adjusted.rows
    if scan.test == SCORE or is_aliased:
        statistic = gain / dispersion_of(scan, null, rank, &result)
    if scan.wants_fits and not is_aliased:
        dispersion_of(scan, deviance, rank + 1, &result)
    if scan.test == LIKELIHOOD_RATIO:
        statistic = gain / result.dispersion
    if is_aliased:
        scan.coef[place] = scan.se[place] = statistic = NAN
        scan.flags[place] = ALIASED
    else:
        scan.coef[place] = coef
        scan.se[place] = sqrt(result.dispersion / adjusted.squares)
    scan.outcomes[place] = Outcome(
        deviance, result.dispersion, scan.model.parameter, statistic, adjusted.rows,
        <int>rank + (not is_aliased), 2 * scan.wants_fits, CONVERGED, False, result.dispersion_estimated,
        False)
    return True


cdef int finish_linear(const LinearScan* scan, LinearWorker* own, Candidate* candidate,
                       Products* products) noexcept nogil:
    """Without carriers, it is a multiple of the intercept, or all zeros."""
    cdef int64_t index, first = candidate.index * scan.response_count
    cdef bint is_aliased = candidate.carriers == 0
    cdef Adjusted adjusted = Adjusted(scan.candidates.live_rows - candidate.absent, scan.basis.width, 0, 0, 1,
                                      1, 0, products.cross + scan.basis.width, NULL)
    if candidate.absent and remove_absent(scan, own, candidate, products.cross, &adjusted):
        return ABORTED
    if not (adjusted.absence_loss <= MOST_ABSENCE_LOSS
            and (is_aliased or is_clearly_independent(scan, candidate, products, &adjusted))):
        leave_candidate(scan, candidate.index)
        return 0
    for index in range(scan.response_count):
        if not write_linear_fit(scan, &adjusted, is_aliased, index, first + index):
            leave_fit(scan, first + index)
    return 0


# ---- A job's candidates

cdef int finish_waiting(const LinearScan* scan, LinearWorker* own) noexcept nogil:
    cdef Candidate* candidates[MOST_CROSSED]
    cdef Products* products[MOST_CROSSED]
    cdef int at, count = own.waiting
    own.waiting = 0
    for at in range(count):
        candidates[at] = &own.candidates[at]
        products[at] = &own.products[at]
    if count and cross_rows(&scan.basis, count, candidates, products, False, &own.scratch):
        return ABORTED
    for at in range(count):
        if finish_linear(scan, own, candidates[at], products[at]):
            return ABORTED
    return 0


cdef int take_up_linear(const LinearScan* scan, LinearWorker* own, int64_t index) noexcept nogil:
    cdef Candidate* candidate = &own.candidates[own.waiting]
    cdef Products* products = &own.products[own.waiting]
    read_candidate(&scan.candidates, &own.reader, index, candidate)
    scan.mean[index] = candidate.mean
    scan.lowest[index] = candidate.lowest
    if interrupted(&own.scratch.listener, <double>candidate.carriers * scan.basis.lead + scan.basis.rows):
        return ABORTED
    if not scan.is_usable or scan.candidates.live_rows - candidate.absent <= scan.basis.width + 1:
        leave_candidate(scan, index)
        return 0
    if not (candidate.lists_carriers and candidate.lists_absent):
        hold_values(&scan.candidates, candidate)
    if candidate.lists_carriers:
        cross_carriers(&scan.basis, candidate, products)
        return finish_linear(scan, own, candidate, products)
    own.waiting += 1
    return finish_waiting(scan, own) if own.waiting == MOST_CROSSED else 0


cdef int run_linear_job(void* context, int64_t job, int thread) noexcept nogil:
    cdef LinearScan* scan = <LinearScan*>context
    cdef LinearWorker* own = <LinearWorker*>scan.workers[thread]
    cdef int64_t index, first = job * scan.share, last = min(first + scan.share, scan.candidates.values.rows)
    own.waiting = 0
    for index in range(first, last):
        if take_up_linear(scan, own, index):
            return ABORTED
    if finish_waiting(scan, own):
        return ABORTED
    add_count(&scan.done, last - first)
    return 0


cdef int run_linear_scan(LinearScan* scan) noexcept nogil:
    """The flags, the outcomes and `left` must hold zeros."""
    cdef const Design* block = &scan.candidates.values
    cdef int64_t share = block.rows // (LINEAR_JOBS_A_THREAD * scan.threads)
    open_candidates(&scan.candidates)
    share = min(max(share, LEAST_LINEAR_JOB // (block.columns + 1) + 1), <int64_t>MOST_LINEAR_SHARE)
    if not skips_zeros(block) and llabs(block.row_stride) < llabs(block.column_stride):
        share += -share & (PANEL_BYTES - 1)
    scan.share = share
    scan.done = 0
    return run_jobs(run_linear_job, scan, (block.rows + share - 1) // share, scan.threads, scan.interrupt)


# ---- Buffers

cdef LinearWorker* take_linear_worker(Arena* arena, const LinearScan* scan, bint polls) noexcept nogil:
    """Null while the arena is being measured."""
    cdef const Basis* basis = &scan.basis
    cdef LinearWorker* place = <LinearWorker*>take(arena, sizeof(LinearWorker))
    cdef LinearWorker own
    cdef int64_t j
    cdef int at
    memset(&own, 0, sizeof(LinearWorker))
    take_reader(arena, basis.rows, &own.reader)
    take_scratch(arena, &scan.origin.design, &own.scratch)
    own.scratch.listener = Listener(scan.interrupt, polls, 0)
    for at in range(MOST_CROSSED):
        take_candidate(arena, basis.rows, &own.candidates[at])
        own.products[at].cross = take_doubles(arena, basis.lead)
    own.absent_sums = take_doubles(arena, absent_sums_size(basis))
    take_cholesky(arena, basis.width, &own.cholesky)
    own.floors = take_doubles(arena, basis.width)
    take_lost_columns(arena, basis, &own.lost)
    own.root = take_doubles(arena, basis.width * basis.width)
    own.whitened = take_doubles(arena, basis.width)
    own.lost_squares = take_doubles(arena, padded(basis.extra))
    if place != NULL:
        for j in range(basis.width):
            own.floors[j] = 1 / MOST_ABSENCE_LOSS
        place[0] = own
    return place


cdef void take_linear_scan(Arena* arena, LinearScan* scan) noexcept nogil:
    cdef int64_t rows = scan.origin.design.rows, width = design_width(&scan.origin.design)
    cdef LinearWorker* worker
    cdef int thread
    scan.weights = take_doubles(arena, packed_spacing(rows))
    scan.candidates.weights = scan.weights
    scan.candidates.is_centred = scan.origin.design.intercept
    take_candidates(arena, rows, &scan.candidates)
    scan.packing = take_summary(arena, width)
    take_basis(arena, rows, width, scan.response_count, &scan.basis)
    scan.covariates = <double*>take_large(
        arena, scan.origin.design.columns * scan.basis.spacing * sizeof(double))
    scan.responses = <LinearResponse*>take(arena, scan.response_count * sizeof(LinearResponse))
    scan.projections = take_doubles(arena, 2 * scan.response_count * width)
    scan.workers = <void**>take(arena, scan.threads * sizeof(void*))
    for thread in range(scan.threads):
        worker = take_linear_worker(arena, scan, thread == 0)
        if worker != NULL:
            scan.workers[thread] = worker


cdef int begin_linear_scan(LinearScan* scan) noexcept nogil:
    return prepare_responses(scan, &(<LinearWorker*>scan.workers[0]).scratch)
