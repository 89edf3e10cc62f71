# Planning a scan, taking its buffers, and preparing it.
from libc.math cimport NAN
from libc.stdint cimport int64_t

from glmcore._core.base cimport ABORTED, MOST_THREADS, Arena, take
from glmcore._core.batches cimport Batch, Worker, plan_batch, take_workers
from glmcore._core.design cimport design_width, packed_spacing
from glmcore._core.solver cimport NO_FIRTH


cdef int scan_one(const Batch* batch, Worker* worker, int64_t place) noexcept nogil:
    cdef const Scan* scan = <const Scan*>batch
    cdef ScanBuffers* own = buffers_of(worker)
    read_candidate(&scan.candidates, &own.reader, candidate_at(scan, place), &own.candidate)
    return scan_generally(scan, worker, place, &own.candidate, NULL, 0)


cdef void plan_scan(Scan* scan) noexcept nogil:
    scan.batch.largest = scan.origin
    scan.batch.largest.design.columns += 1 + has_partner(scan)
    scan.batch.threads = scan.threads = min(scan.threads, <int>MOST_THREADS)
    scan.width = design_width(&scan.batch.largest.design)
    scan.spacing = packed_spacing(scan.origin.design.rows)


cdef void take_scan(Arena* arena, Scan* scan) noexcept nogil:
    cdef ScanBuffers own
    cdef ScanBuffers* place
    cdef int thread
    take_shared(arena, scan)
    take_workers(arena, &scan.batch)
    for thread in range(scan.threads):
        place = <ScanBuffers*>take(arena, sizeof(ScanBuffers))
        take_scan_buffers(arena, scan, &own)
        if arena.base != NULL:
            place[0] = own
            scan.batch.workers[thread].buffers = place
    take_shortcuts(arena, scan)


cdef int begin_scan(Scan* scan) noexcept nogil:
    """Returns 0 or ABORTED."""
    cdef Worker* first = scan.batch.workers[0]
    cdef int64_t j
    cdef int thread
    pack_covariates(scan, first.arrays.kernel, first.arrays.scratches)
    scan.candidates.weights = scan.weights
    scan.candidates.is_centred = scan.origin.design.intercept
    for thread in range(scan.threads):
        share_covariates(scan, scan.batch.workers[thread])
    if has_partner(scan):
        pack_partner(scan, first)
    for j in range(scan.width):
        scan.held[j] = NAN
    scan.held[scan.width - 1] = 0
    if needs_second_null(scan) and fit_null(scan, first, NO_FIRTH, &scan.unpenalized):
        return ABORTED
    if fit_null(scan, first, scan.batch.policy.firth, &scan.null):
        return ABORTED
    return begin_shortcuts(scan)


cdef void plan_run(Scan* scan) noexcept nogil:
    open_candidates(&scan.candidates)
    scan.batch.threads = scan.threads
    plan_shortcuts(scan)
    plan_batch(&scan.batch, scan_one, 1)
