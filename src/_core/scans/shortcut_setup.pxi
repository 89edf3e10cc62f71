# Whether a scan takes the shortcuts, and what they share.
from libc.math cimport sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from glmcore._core.base cimport ABORTED, Arena, take, take_doubles
from glmcore._core.batches cimport Worker
from glmcore._core.design cimport design_width, padded
from glmcore._core.kernel cimport PANEL_BYTES, THIN_SUMS
from glmcore._core.model cimport Model
from glmcore._core.solver cimport (
    DEFAULT_DISPERSION, FIRTH, FIRTH_FALLBACK, FREE, NO_FIRTH, Policy, allows_shortcuts)


# A caller who asks for a tighter tolerance than the general loop's own gets that loop.
cdef double TIGHTEST_SHORTCUT_TOLERANCE = 2e-7

cdef enum:
    # With fewer rows a candidate moves the others too far, and the general loop is quick anyway.
    LEAST_SHORTCUT_ROWS = 200
    # Values of the covariates that make it worth a thread to do a few candidates.
    THREAD_VALUES = 1 << 15
    # A long job has enough common candidates to fill the slots. Short ones keep threads and progress even.
    MOST_FITTED_PANELS = 2
    MOST_TESTED_PANELS = 8
    JOBS_A_THREAD = 8


cdef bint can_take_shortcuts(const Scan* scan) noexcept nogil:
    """An estimated dispersion needs Pearson's statistic, which the expansion does not give."""
    cdef const Model* model = scan.batch.model
    cdef const Policy* policy = scan.batch.policy
    return (model.canonical and model.family.has_steady_weights and allows_shortcuts(model, policy)
            and policy.dispersion >= 0 and not 0 < policy.tolerance < TIGHTEST_SHORTCUT_TOLERANCE
            and not has_partner(scan) and design_width(&scan.origin.design) > 0
            and scan.origin.design.rows >= LEAST_SHORTCUT_ROWS)


cdef inline bint needs_plain(const Scan* scan) noexcept nogil:
    return scan.batch.policy.firth != FIRTH or tests_score(scan)


cdef void take_expanded(Arena* arena, const Shortcuts* shortcuts, Reference* reference) noexcept nogil:
    take_reference(arena, shortcuts.basis.rows, shortcuts.basis.width, reference)
    if shortcuts.have_expansion:
        take_expansion(arena, shortcuts.basis.rows, shortcuts.basis.width, &reference.expansion)


cdef void take_queue(Arena* arena, Scan* scan, int thread) noexcept nogil:
    cdef const Basis* basis = &scan.shortcuts.basis
    cdef Queue* place = <Queue*>take(arena, sizeof(Queue))
    cdef Queue queue
    cdef Slot* slot
    cdef int index
    memset(&queue, 0, sizeof(Queue))
    take_work(arena, basis.rows, basis.width, &queue.work)
    for index in range(SLOTS):
        slot = &queue.slots[index]
        take_candidate(arena, basis.rows, &slot.candidate)
        take_solution(arena, basis.width, &slot.solution)
        slot.products.cross = take_doubles(arena, basis.lead)
        slot.thin.sums = take_doubles(arena, THIN_SUMS * (basis.width + 1))
    if place == NULL:
        return
    queue.scan = scan
    queue.work.shortcuts = &scan.shortcuts
    queue.work.worker = scan.batch.workers[thread]
    queue.work.intercept = scan.origin.design.intercept
    queue.work.error_unit = min(1.0, sqrt(scan.shortcuts.dispersion))
    for index in range(SLOTS):
        queue.slots[index].solution.candidate = &place.slots[index].candidate
    place[0] = queue
    buffers_of(queue.work.worker).queue = place


cdef void take_shortcuts(Arena* arena, Scan* scan) noexcept nogil:
    """After the workers' own buffers."""
    cdef Shortcuts* shortcuts = &scan.shortcuts
    cdef const Policy* policy = scan.batch.policy
    cdef int64_t rows = scan.origin.design.rows, width = scan.null.width
    cdef int thread
    if not can_take_shortcuts(scan):
        return
    shortcuts.have_expansion = suits_expansion(rows, width)
    shortcuts.dispersion = 1 if policy.dispersion == DEFAULT_DISPERSION else policy.dispersion
    take_basis(arena, rows, width, 1, &shortcuts.basis)
    shortcuts.y = take_doubles(arena, padded(rows))
    shortcuts.weights = take_doubles(arena, padded(rows))
    shortcuts.kinds = <unsigned char*>take(arena, width + 1)
    if needs_plain(scan):
        take_expanded(arena, shortcuts, &shortcuts.plain)
    if policy.firth != NO_FIRTH:
        take_expanded(arena, shortcuts, &shortcuts.penalized)
    if policy.firth == FIRTH_FALLBACK:
        take_null(arena, scan, &scan.fallback)
    for thread in range(scan.threads):
        take_queue(arena, scan, thread)


cdef void read_proportions(Scan* scan, const Kernel* kernel) noexcept nogil:
    cdef Shortcuts* shortcuts = &scan.shortcuts
    cdef int64_t i
    read_or_ones(kernel, &scan.origin.y, shortcuts.basis.rows, shortcuts.y)
    shortcuts.is_binary = True
    for i in range(padded(shortcuts.basis.rows)):
        if scan.weights[i] != 0:
            shortcuts.y[i] /= scan.trials[i]
            shortcuts.weights[i] = scan.weights[i] * scan.trials[i]
            shortcuts.is_binary &= shortcuts.weights[i] == 1 and shortcuts.y[i] in (0, 1)
        else:
            shortcuts.y[i] = shortcuts.weights[i] = 0


cdef int begin_shortcuts(Scan* scan) noexcept nogil:
    """After the null fits. Returns 0 or ABORTED."""
    cdef Shortcuts* shortcuts = &scan.shortcuts
    cdef Worker* worker = scan.batch.workers[0]
    cdef const NullFit* null = tested_null(scan)
    cdef int firth = scan.batch.policy.firth
    cdef Reference* first = &shortcuts.plain if needs_plain(scan) else &shortcuts.penalized
    if not (can_take_shortcuts(scan) and can_refer_to(null, not needs_plain(scan), shortcuts.basis.rows)
            and make_first_basis(&shortcuts.basis, worker, null)):
        return 0
    cdef const Work* work = &(<Queue*>buffers_of(worker).queue).work
    memset(shortcuts.kinds, FREE, scan.width)
    read_proportions(scan, worker.arrays.kernel)
    shortcuts.first = first
    if complete_reference(shortcuts, worker, work.visited.zeros, work.part, null, first):
        return ABORTED
    shortcuts.are_taken = first.is_usable
    if firth == NO_FIRTH or first.is_penalized:
        return 0
    null = &scan.null
    if firth == FIRTH_FALLBACK:
        null = &scan.fallback
        if fit_null(scan, worker, FIRTH, &scan.fallback):
            return ABORTED
    shortcuts.penalized.is_penalized = True
    if not can_refer_to(null, True, shortcuts.basis.rows):
        return 0
    return complete_reference(shortcuts, worker, work.visited.zeros, work.part, null, &shortcuts.penalized)


cdef int64_t candidates_in_job(const Scan* scan) noexcept nogil:
    """Whole panels of the reader's, unless that would leave threads idle."""
    cdef int64_t even_share = (scan.batch.count - 1) // scan.threads + 1
    cdef int64_t most = MOST_FITTED_PANELS if scan.wants_fits else MOST_TESTED_PANELS
    if even_share < PANEL_BYTES and scan.origin.design.rows * scan.width > THREAD_VALUES:
        return max(even_share, 1)
    return PANEL_BYTES * min(max(even_share // (PANEL_BYTES * JOBS_A_THREAD), 1), most)


cdef void plan_shortcuts(Scan* scan) noexcept nogil:
    """For one run."""
    if scan.shortcuts.are_taken:
        scan.batch.shortcut = scan_by_shortcuts
        scan.batch.shortcut_count = scan.batch.count
        scan.batch.shortcut_share = candidates_in_job(scan)


cdef int64_t count_finished(const Scan* scan, int way) noexcept nogil:
    cdef int64_t count = 0
    cdef int thread
    if not scan.shortcuts.are_taken:
        return 0
    for thread in range(scan.threads):
        count += (<Queue*>buffers_of(scan.batch.workers[thread]).queue).work.finished[way]
    return count
