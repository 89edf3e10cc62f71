# What every kind of batch shares: its workers, the queue of fits, and the record of each.
from libc.math cimport NAN
from libc.stdint cimport int64_t
from libc.string cimport memset

from glmcore._core.base cimport ABORTED, MOST_THREADS, Arena, add_count, run_jobs, take, take_doubles
from glmcore._core.design cimport Design, design_width
from glmcore._core.passes cimport Room, open_arrays, take_arrays_with_room
from glmcore._core.solver cimport Result, open_fit, report_fit, solve_fit, take_solver_for


cdef enum:
    # Values that a job covers, so that tiny fits do not fight over the queue and a thread pays for itself.
    JOB_WORK = 1 << 15
    # A fit's fixed costs, as so many more rows and columns.
    OVERHEAD_ROWS = 64
    OVERHEAD_COLUMNS = 8


cdef inline int64_t fits_in_job(int64_t rows, int64_t width, int64_t work) noexcept nogil:
    return max(1, work // ((rows + OVERHEAD_ROWS) * (width + OVERHEAD_COLUMNS)))


cdef inline int64_t count_jobs(int64_t fits, int64_t share) noexcept nogil:
    return (fits + share - 1) // share if fits else 0


cdef void plan_batch(Batch* batch, FitOne fit_one, int64_t shown_width) noexcept nogil:
    """Call once `largest`, and any shortcut, are set."""
    batch.fit_one = fit_one
    batch.shown_width = shown_width
    batch.share = fits_in_job(batch.largest.design.rows, design_width(&batch.largest.design), JOB_WORK)
    cdef int64_t jobs = (batch.count - batch.shortcut_count) // batch.share
    jobs += count_jobs(batch.shortcut_count, batch.shortcut_share)
    batch.threads = <int>max(1, min(<int64_t>batch.threads, jobs, <int64_t>MOST_THREADS))
    batch.done = 0


cdef Worker* take_worker(Arena* arena, const Batch* batch, bint polls) noexcept nogil:
    """Null while the arena is being measured."""
    cdef const Design* largest = &batch.largest.design
    cdef int64_t width = design_width(largest)
    cdef Room room
    cdef Worker* place = <Worker*>take(arena, sizeof(Worker))
    cdef Worker worker
    memset(&worker, 0, sizeof(Worker))
    cdef const Room* choosing = take_solver_for(
        arena, width, largest.intercept, largest, batch.policy, &worker.solver, &room)
    take_arrays_with_room(arena, largest, choosing, 1, batch.interrupt, &worker.arrays)
    worker.result.coef = take_doubles(arena, width)
    worker.result.se = take_doubles(arena, width)
    worker.result.flags = <unsigned char*>take(arena, width)
    if place != NULL:
        worker.arrays.scratches.listener.polls = polls
        worker.model = batch.model[0]
        worker.policy = batch.policy[0]
        worker.data = batch.largest
        place[0] = worker
    return place


cdef void take_workers(Arena* arena, Batch* batch) noexcept nogil:
    cdef int thread
    cdef Worker* worker
    batch.workers = <Worker**>take(arena, batch.threads * sizeof(Worker*))
    for thread in range(batch.threads):
        worker = take_worker(arena, batch, thread == 0)
        if worker != NULL:
            batch.workers[thread] = worker


cdef int solve_again(Worker* worker) noexcept nogil:
    """The same rows and columns, with the worker's model and policy as they now are."""
    solve_fit(&worker.solver)
    return report_fit(&worker.solver, &worker.result)


cdef int fit_worker(Worker* worker) noexcept nogil:
    open_fit(&worker.solver, &worker.model, &worker.policy,
             open_arrays(&worker.arrays, &worker.model, &worker.data))
    return solve_again(worker)


cdef Outcome outcome_of(const Result* result) noexcept nogil:
    return Outcome(
        result.deviance, result.dispersion, result.parameter if result.has_estimates else NAN, NAN,
        result.rows, <int>result.rank, <int>result.iterations, result.status, result.used_firth,
        result.dispersion_estimated, result.used_qr)


cdef void record(const Batch* batch, const Worker* worker, int64_t index) noexcept nogil:
    cdef const Result* result = &worker.result
    cdef int64_t j, shown = batch.shown_width, skipped = design_width(&worker.data.design) - shown
    for j in range(shown):
        batch.coef[index * shown + j] = result.coef[skipped + j]
        batch.se[index * shown + j] = result.se[skipped + j]
        batch.flags[index * shown + j] = result.flags[skipped + j]
    batch.outcomes[index] = outcome_of(result)


cdef int fit_in_turn(const Batch* batch, Worker* worker, int64_t first, int64_t last) noexcept nogil:
    cdef int64_t place
    for place in range(first, last):
        if batch.fit_one(batch, worker, fit_at(batch, place)) == ABORTED:
            return ABORTED
    return 0


cdef int run_share(void* context, int64_t job, int thread) noexcept nogil:
    cdef Batch* batch = <Batch*>context
    cdef int64_t general = batch.count - batch.shortcut_count, first = job * batch.share
    cdef int64_t last = min(first + batch.share, general)
    cdef FitRange fit_range = fit_in_turn
    if first >= general:
        first = general + (job - count_jobs(general, batch.share)) * batch.shortcut_share
        last = min(first + batch.shortcut_share, batch.count)
        fit_range = batch.shortcut
    if fit_range(batch, batch.workers[thread], first, last):
        return ABORTED
    add_count(&batch.done, last - first)
    return 0


cdef int run_batch(Batch* batch) noexcept nogil:
    cdef int64_t jobs = (count_jobs(batch.count - batch.shortcut_count, batch.share)
                         + count_jobs(batch.shortcut_count, batch.shortcut_share))
    return run_jobs(run_share, batch, jobs, batch.threads, batch.interrupt)
