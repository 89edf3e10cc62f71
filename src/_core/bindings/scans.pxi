# Scans of NumPy arrays.
cimport numpy as cnp

from glmcore._core.base cimport Arena
from glmcore._core.design cimport can_pack
from glmcore._core.scans cimport Scan, begin_scan, plan_scan, take_scan


cdef class ScanRun(BatchRun):
    """The covariates are dense, and of full rank."""
    cdef Scan scan

    def __init__(self, block, bint intercept, ModelHandle handle not None, Settings settings not None,
                 cnp.ndarray candidates not None, theta, double missing, int test, int threads, priors=None):
        cdef Scan* scan = &self.scan
        cdef int status
        self.arrays = (block, candidates, theta, priors)
        read_data(block, intercept, 0, &scan.origin)
        if (cnp.PyArray_NDIM(candidates) != 2 or cnp.PyArray_DIM(candidates, 1) != scan.origin.design.rows
                or not can_pack(&scan.origin.design)):
            raise ValueError(f"expected dense covariates, and candidates of {scan.origin.design.rows} values")
        self.begin(&scan.batch, handle, settings, cnp.PyArray_DIM(candidates, 0), threads)
        scan.candidates = cnp.PyArray_BYTES(candidates)
        scan.candidate_stride = cnp.PyArray_STRIDE(candidates, 0)
        scan.value_stride = cnp.PyArray_STRIDE(candidates, 1)
        scan.kind = kind_of(candidates)
        scan.theta = read_doubles(theta, scan.batch.count)
        scan.priors = read_doubles(priors, 2 * scan.batch.count)
        scan.missing = missing
        scan.test = test
        plan_scan(scan)
        self.allocate(&scan.batch)
        with nogil:
            status = begin_scan(scan)
        if status:
            raise_aborted(handle, self.relay)

    cdef void take_buffers(self, Arena* arena) noexcept:
        take_scan(arena, &self.scan)
