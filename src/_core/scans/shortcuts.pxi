# Logistic and Poisson scans, with work in proportion to what a candidate changes.
#
# A candidate needs up to three maximizations: without it for a score test, the fit itself, and without it
# for a likelihood ratio. A rare candidate's are made from its carriers (rare.pxi), and any other's by thin
# passes (thin_steps.pxi). Each ends only when a bound on its error is small enough, or else the general loop
# takes the candidate. Under Jeffreys' penalty the last step's error is estimated, as it is in that loop.
# Candidates that need all the rows wait in slots, so that several share each reading of the basis.
#
# docs/methods.md has the method, and docs/architecture.md a glossary of the names.
from libc.math cimport NAN, fabs, sqrt
from libc.stdint cimport int64_t

from glmcore._core.base cimport (
    ABORTED, CONVERGED, MADE, NOT_MADE, SEPARATED, add_multiple, clear_vector, copy_vector, dot, interrupted,
    load_state, must_make, store_state)
from glmcore._core.batches cimport Batch, Outcome, Worker
from glmcore._core.kernel cimport Candidate, Kernel, Products, Reader, ThinPass
from glmcore._core.solver cimport ALIASED, FIRTH, FIRTH_FALLBACK, INFINITE


# A candidate's squares must not overflow, nor its spread be lost in its own rounding.
cdef double LARGEST_REACH = 1e50
cdef double MOST_BASE_REACHES = 1e6

cdef enum:
    SLOTS = 12  # at most MOST_CROSSED

cdef enum:
    SCORE_STAGE
    FIT_STAGE
    RATIO_STAGE
    FINISHED

cdef struct Slot:
    int64_t place
    int stage
    int waits_for  # NEEDS_PRODUCTS, NEEDS_THIN_PASS, or 0 if the slot is free
    Candidate candidate
    Products products
    bint has_products
    Solution solution
    ThinPass thin
    double far_effect  # if the carriers are separated; else 0
    double objective, ratio_root  # of the fit
    int way  # the dearest of its stages'

cdef struct Queue:
    # One thread's.
    const Scan* scan
    Work work
    Slot slots[SLOTS]


cdef inline bint is_empty(const Slot* slot) noexcept nogil:
    """Such a candidate is aliased, and needs no other certificate."""
    return slot.candidate.carriers == 0


cdef inline bint is_rare(const Shortcuts* shortcuts, const Candidate* candidate) noexcept nogil:
    return shortcuts.have_expansion and candidate.carriers <= shortcuts.basis.rows // ROWS_A_CARRIER


cdef bint suits_shortcuts(const Candidate* candidate) noexcept nogil:
    return candidate.lists_absent and (candidate.carriers == 0 or (
        1 / LARGEST_REACH < candidate.reach < LARGEST_REACH
        and fabs(candidate.base) <= MOST_BASE_REACHES * candidate.reach))


# ---- The end of a stage

cdef inline void write_outcome(const Scan* scan, const Slot* slot, double deviance,
                               bint is_penalized) noexcept nogil:
    cdef Outcome* outcome = scan.batch.outcomes + slot.place
    outcome[0] = Outcome(
        deviance, scan.shortcuts.dispersion, scan.batch.model.parameter,
        outcome.statistic if slot.stage == FIT_STAGE and tests_score(scan) else NAN,
        scan.candidates.live_rows - slot.candidate.absent,
        <int>scan.shortcuts.basis.width + (not is_empty(slot)),
        slot.solution.iterations if slot.stage == FIT_STAGE else 0, CONVERGED, is_penalized, False, False)


cdef inline void write_effect(const Scan* scan, const Slot* slot, double effect, double information,
                              int flags) noexcept nogil:
    scan.batch.coef[slot.place] = effect
    scan.batch.se[slot.place] = sqrt(scan.shortcuts.dispersion / information)
    scan.batch.flags[slot.place] = flags


cdef double saddlepoint_tail(Queue* queue, Slot* slot) noexcept nogil:
    cdef Work* work = &queue.work
    cdef const Solution* solution = &slot.solution
    cdef const Kernel* kernel = work.worker.arrays.kernel
    hold_values(&queue.scan.candidates, &slot.candidate)
    kernel.load_candidate(&slot.candidate, 0, work.shortcuts.basis.rows, queue.scan.weights, work.values,
                          work.weights)
    kernel.scans.shift_and_regress(&solution.reference.rows, solution.coef, solution.negated_regression,
                                   work.eta, work.values)
    return saddlepoint_log_p(queue.scan, work.worker, work.eta, work.values, work.weights, solution.score,
                             solution.information)


cdef void end_score_stage(Queue* queue, Slot* slot) noexcept nogil:
    cdef const Scan* scan = queue.scan
    cdef const Solution* solution = &slot.solution
    cdef double score = solution.score, information = solution.information
    write_outcome(scan, slot, solution.deviance, False)
    if is_empty(slot):
        write_effect(scan, slot, NAN, NAN, ALIASED)
        score = NAN
    else:
        write_effect(scan, slot, score / information, information, 0)
    scan.batch.outcomes[slot.place].statistic = score * score / information / scan.shortcuts.dispersion
    if scan.test == SADDLEPOINT:
        scan.log_p[slot.place] = (saddlepoint_tail(queue, slot) if needs_saddlepoint(score, information)
                                  else normal_log_p(score, information))
    slot.stage = FIT_STAGE if scan.wants_fits else FINISHED


cdef inline double objective_of(const Solution* solution) noexcept nogil:
    return solution.deviance - solution.log_determinant


cdef void end_fit_stage(const Queue* queue, Slot* slot) noexcept nogil:
    cdef const Scan* scan = queue.scan
    cdef const Solution* solution = &slot.solution
    write_outcome(scan, slot, solution.deviance, solution.reference.is_penalized)
    if is_empty(slot):
        write_effect(scan, slot, NAN, NAN, ALIASED)
    elif solution.has_candidate:
        write_effect(scan, slot, solution.coef[scan.shortcuts.basis.width], solution.information, 0)
    else:
        write_effect(scan, slot, slot.far_effect, NAN, INFINITE)
        scan.batch.outcomes[slot.place].status = SEPARATED
    slot.objective = objective_of(solution)
    slot.ratio_root = expected_root(&queue.work, solution)
    slot.stage = RATIO_STAGE if scan.test == LIKELIHOOD_RATIO and not is_empty(slot) else FINISHED


cdef void end_stage(Queue* queue, Slot* slot) noexcept nogil:
    slot.way = max(slot.way, slot.solution.way)
    if slot.stage == SCORE_STAGE:
        end_score_stage(queue, slot)
    elif slot.stage == FIT_STAGE:
        end_fit_stage(queue, slot)
    else:
        queue.scan.batch.outcomes[slot.place].statistic = (
            max(objective_of(&slot.solution) - slot.objective, 0.0) / queue.scan.shortcuts.dispersion)
        slot.stage = FINISHED


# ---- The beginning of a stage

cdef void pose_problem(const Scan* scan, Slot* slot) noexcept nogil:
    cdef const Shortcuts* shortcuts = &scan.shortcuts
    cdef Solution* solution = &slot.solution
    cdef int firth = scan.batch.policy.firth
    cdef bint is_penalized = False
    if slot.stage == FIT_STAGE:
        slot.far_effect = 0
        if firth != FIRTH and is_rare(shortcuts, &slot.candidate):
            slot.far_effect = separating_effect(shortcuts, scan.batch.model, &slot.candidate)
    if slot.stage != SCORE_STAGE:
        is_penalized = firth == FIRTH or (firth == FIRTH_FALLBACK and slot.far_effect != 0)
    solution.reference = &shortcuts.penalized if is_penalized else &shortcuts.plain
    solution.holds_effect = slot.stage != FIT_STAGE
    solution.has_candidate = not is_empty(slot) and (
        solution.holds_effect or is_penalized or slot.far_effect == 0)
    solution.is_for_ratio = scan.test == LIKELIHOOD_RATIO and not is_empty(slot)
    solution.ratio_root = slot.ratio_root if slot.stage == RATIO_STAGE else 0
    if solution.is_for_ratio and not solution.has_candidate:
        solution.ratio_root = sqrt(null_information_of_carriers(shortcuts, &slot.candidate))
    solution.penalty_ratio = 1
    solution.log_determinant = 0
    solution.iterations = solution.thin_passes = 0
    solution.way = BY_SCORE
    clear_vector(shortcuts.basis.width + 1, solution.coef)


cdef int find_products(Queue* queue, Slot* slot) noexcept nogil:
    if slot.has_products:
        return 0
    if not slot.candidate.lists_carriers:
        hold_values(&queue.scan.candidates, &slot.candidate)
        return NEEDS_PRODUCTS
    cross_carriers(&queue.scan.shortcuts.basis, &slot.candidate, &slot.products)
    slot.has_products = True
    return 0


cdef int stay_at_reference(Queue* queue, Slot* slot) noexcept nogil:
    """With complete calls and no penalty, the fit without the candidate is known."""
    cdef Solution* solution = &slot.solution
    cdef const Products* products = &slot.products
    cdef int64_t j, width = queue.work.width
    solution.deviance = solution.reference.whole.deviance
    if slot.stage != SCORE_STAGE or is_empty(slot):
        return 0
    if find_products(queue, slot):
        return NEEDS_PRODUCTS
    solution.score = score_given_covariates(solution.reference, width, products)
    solution.information = products.squares - dot(width, products.cross, products.cross)
    for j in range(width):
        solution.negated_regression[j] = -products.cross[j]
    return 0 if solution.information > LEAST_SQUARED_SINE * products.squares else HANDED_OVER


cdef int need_expansion(const Work* work, Reference* reference) noexcept nogil:
    """It takes as long as a few general fits, and many scans have no use for it."""
    cdef int* state = &reference.expansion.state
    cdef int status
    if must_make(state, &work.worker.arrays.scratches.listener):
        status = make_expansion(work.shortcuts, work.worker, work.visited.zeros, work.weights, reference)
        store_state(state, NOT_MADE if status else MADE)
    return 0 if load_state(state) == MADE else ABORTED


cdef int begin_stage(Queue* queue, Slot* slot) noexcept nogil:
    cdef Solution* solution = &slot.solution
    pose_problem(queue.scan, slot)
    if not solution.reference.is_usable:
        return HANDED_OVER
    if slot.candidate.absent == 0 and not solution.reference.is_penalized and (
            solution.holds_effect or is_empty(slot)):
        return stay_at_reference(queue, slot)
    if is_rare(&queue.scan.shortcuts, &slot.candidate):
        if need_expansion(&queue.work, <Reference*>solution.reference):
            return ABORTED
        return fit_rare(&queue.work, &queue.scan.candidates, solution)
    if find_products(queue, slot):
        return NEEDS_PRODUCTS
    hold_values(&queue.scan.candidates, &slot.candidate)
    return start_common(&queue.work, solution, &slot.products)


# ---- The queue

cdef int hand_over(Queue* queue, Slot* slot) noexcept nogil:
    """What thin passes have found is a good start."""
    cdef const Solution* solution = &slot.solution
    cdef const Basis* basis = &queue.scan.shortcuts.basis
    cdef double* start = NULL
    cdef int64_t j
    if slot.stage == FIT_STAGE and solution.thin_passes and solution.has_candidate:
        start = queue.work.step
        copy_vector(basis.width, solution.reference.coef, start)
        for j in range(basis.width):
            add_multiple(j + 1, solution.coef[j], basis.root + j * basis.width, start)
    return scan_generally(queue.scan, queue.work.worker, slot.place, &slot.candidate, start,
                          solution.coef[basis.width] if start != NULL else 0)


cdef int carry_on(Queue* queue, Slot* slot, int status) noexcept nogil:
    """From how the slot's stage has just ended, until it must wait or is free. Returns 0 or ABORTED."""
    while status == 0:
        end_stage(queue, slot)
        if slot.stage == FINISHED:
            note_candidate(queue.scan, slot.place, &slot.candidate)
            queue.work.finished[slot.way] += 1
            break
        status = begin_stage(queue, slot)
    slot.waits_for = status if status in (NEEDS_PRODUCTS, NEEDS_THIN_PASS) else 0
    if status == HANDED_OVER:
        return hand_over(queue, slot)
    return ABORTED if status == ABORTED else 0


cdef int serve_products(Queue* queue) noexcept nogil:
    cdef Candidate* candidates[SLOTS]
    cdef Products* products[SLOTS]
    cdef Slot* slot
    cdef int index, count = 0
    for index in range(SLOTS):
        if queue.slots[index].waits_for == NEEDS_PRODUCTS:
            candidates[count] = &queue.slots[index].candidate
            products[count] = &queue.slots[index].products
            count += 1
    if count and cross_rows(&queue.scan.shortcuts.basis, count, candidates, products, queue.scan.wants_fits,
                            queue.work.worker.arrays.scratches):
        return ABORTED
    for index in range(SLOTS):
        slot = &queue.slots[index]
        if slot.waits_for == NEEDS_PRODUCTS:
            slot.has_products = True
            if carry_on(queue, slot, begin_stage(queue, slot)):
                return ABORTED
    return 0


cdef int serve_thin_passes(Queue* queue) noexcept nogil:
    cdef const Shortcuts* shortcuts = queue.work.shortcuts
    cdef Worker* worker = queue.work.worker
    cdef ThinPass* passes[SLOTS]
    cdef Slot* slot
    cdef int index, status, count = 0
    for index in range(SLOTS):
        slot = &queue.slots[index]
        if slot.waits_for == NEEDS_THIN_PASS:
            ask_thin_pass(&slot.solution, &slot.thin)
            passes[count] = &slot.thin
            count += 1
    if count and worker.arrays.kernel.scans.sweep_thin(
            &worker.model, &shortcuts.first.rows, shortcuts.is_binary, count, passes,
            worker.arrays.scratches):
        return ABORTED
    for index in range(SLOTS):
        slot = &queue.slots[index]
        if slot.waits_for == NEEDS_THIN_PASS:
            status = step_thinly(&queue.work, &slot.solution, &slot.thin)
            if status == 0 and slot.solution.reference.is_penalized:
                status = finish_penalized(&queue.work, &slot.solution)
            if carry_on(queue, slot, status):
                return ABORTED
    return 0


cdef int count_waiting(const Queue* queue, Slot** free) noexcept nogil:
    cdef int index, count = 0
    for index in range(SLOTS - 1, -1, -1):
        if queue.slots[index].waits_for:
            count += 1
        else:
            free[0] = <Slot*>&queue.slots[index]
    return count


cdef int serve_slots(Queue* queue, int most_waiting, Slot** free) noexcept nogil:
    while count_waiting(queue, free) > most_waiting:
        if serve_products(queue) or serve_thin_passes(queue):
            return ABORTED
    return 0


cdef int scan_by_shortcuts(const Batch* batch, Worker* worker, int64_t first, int64_t last) noexcept nogil:
    cdef const Scan* scan = <const Scan*>batch
    cdef Queue* queue = <Queue*>buffers_of(worker).queue
    cdef Reader* reader = &buffers_of(worker).reader
    cdef Slot* slot = NULL
    cdef int64_t place
    cdef int index, status
    for index in range(SLOTS):
        queue.slots[index].waits_for = 0  # an interrupt may have left some
    for place in range(first, last):
        if (slot == NULL or slot.waits_for) and serve_slots(queue, SLOTS - 1, &slot):
            return ABORTED
        read_candidate(&scan.candidates, reader, candidate_at(scan, place), &slot.candidate)
        slot.place = place
        slot.stage = SCORE_STAGE if tests_score(scan) else FIT_STAGE
        slot.has_products = False
        slot.way = BY_SCORE
        slot.solution.thin_passes = 0
        status = begin_stage(queue, slot) if suits_shortcuts(&slot.candidate) else HANDED_OVER
        if carry_on(queue, slot, status):
            return ABORTED
        if interrupted(&worker.arrays.scratches.listener, (slot.candidate.carriers + 1.0) * scan.width):
            return ABORTED
    return serve_slots(queue, 0, &slot)
