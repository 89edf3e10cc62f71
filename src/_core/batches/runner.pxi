# What every kind of batch shares: its workers, the queue of fits, and the record of each.
from libc.math cimport NAN
from libc.stdint cimport int64_t
from libc.string cimport memset

from glmcore._core.base cimport ABORTED, MOST_THREADS, Arena, add_count, run_jobs, take, take_doubles
from glmcore._core.design cimport design_width
from glmcore._core.passes cimport open_arrays, take_arrays
from glmcore._core.solver cimport Result, open_fit, report_fit, solve_fit, take_solver


cdef enum:
    # Values that a job covers, so that tiny fits do not fight over the queue and a thread pays for itself.
    JOB_WORK = 1 << 15
    # A fit's fixed costs, as so many more rows and columns.
    OVERHEAD_ROWS = 64
    OVERHEAD_COLUMNS = 8


cdef void plan_batch(Batch* batch, FitOne fit_one, int64_t shown_width) noexcept nogil:
    """Call once `largest` is set."""
    cdef int64_t rows = batch.largest.design.rows, width = design_width(&batch.largest.design)
    batch.fit_one = fit_one
    batch.shown_width = shown_width
    batch.share = max(1, JOB_WORK // ((rows + OVERHEAD_ROWS) * (width + OVERHEAD_COLUMNS)))
    cdef int64_t jobs = batch.count // batch.share
    batch.threads = <int>max(1, min(<int64_t>batch.threads, jobs, <int64_t>MOST_THREADS))
    batch.done = 0


cdef void take_workers(Arena* arena, Batch* batch) noexcept nogil:
    cdef int64_t width = design_width(&batch.largest.design)
    cdef int thread
    cdef Worker worker
    cdef Worker* place
    batch.workers = <Worker**>take(arena, batch.threads * sizeof(Worker*))
    for thread in range(batch.threads):
        place = <Worker*>take(arena, sizeof(Worker))
        memset(&worker, 0, sizeof(Worker))
        take_solver(arena, width, &worker.solver)
        take_arrays(arena, &batch.largest.design, 1, batch.interrupt, &worker.arrays)
        worker.result.coef = take_doubles(arena, width)
        worker.result.se = take_doubles(arena, width)
        worker.result.flags = <unsigned char*>take(arena, width)
        if arena.base != NULL:
            worker.arrays.scratches.listener.polls = thread == 0
            worker.model = batch.model[0]
            worker.policy = batch.policy[0]
            worker.data = batch.largest
            place[0] = worker
            batch.workers[thread] = place


cdef inline int solve_again(Worker* worker) noexcept nogil:
    """The same rows and columns, with the worker's model and policy as they now are."""
    solve_fit(&worker.solver)
    return report_fit(&worker.solver, &worker.result)


cdef int fit_worker(Worker* worker) noexcept nogil:
    open_fit(&worker.solver, &worker.model, &worker.policy,
             open_arrays(&worker.arrays, &worker.model, &worker.data))
    return solve_again(worker)


cdef void record(const Batch* batch, const Worker* worker, int64_t index) noexcept nogil:
    cdef const Result* result = &worker.result
    cdef int64_t j, shown = batch.shown_width, skipped = design_width(&worker.data.design) - shown
    for j in range(shown):
        batch.coef[index * shown + j] = result.coef[skipped + j]
        batch.se[index * shown + j] = result.se[skipped + j]
        batch.flags[index * shown + j] = result.flags[skipped + j]
    batch.outcomes[index] = Outcome(
        result.deviance, result.dispersion, result.parameter if result.has_estimates else NAN, NAN,
        result.rows, <int>result.rank, <int>result.iterations, result.status, result.used_firth,
        result.dispersion_estimated, result.used_qr)


cdef int run_share(void* context, int64_t job, int thread) noexcept nogil:
    cdef Batch* batch = <Batch*>context
    cdef int64_t index, first = job * batch.share, last = min(first + batch.share, batch.count)
    for index in range(first, last):
        if batch.fit_one(batch, batch.workers[thread], index) == ABORTED:
            return ABORTED
    add_count(&batch.done, last - first)
    return 0


cdef int run_batch(Batch* batch) noexcept nogil:
    return run_jobs(run_share, batch, (batch.count + batch.share - 1) // batch.share, batch.threads,
                    batch.interrupt)
