# Scans of a linear model, for several responses at once.
from libc.stdint cimport int64_t

cimport numpy as cnp

from glmcore._core.base cimport MOST_THREADS, Interrupt, add_count
from glmcore._core.batches cimport Outcome
from glmcore._core.design cimport can_pack, design_width
from glmcore._core.scans cimport (
    LIKELIHOOD_RATIO, SCORE, WALD, LinearScan, begin_linear_scan, run_linear_scan, take_linear_scan)

import numpy as np


cdef class LinearScanner:
    """Prepared once, and run on any number of blocks. The covariates are dense, and of full rank; y and the
    offset have a row for each response."""
    cdef LinearScan scan
    cdef ModelHandle handle
    cdef Settings settings
    cdef Relay relay
    cdef Interrupt interrupt
    cdef Workspace workspace
    cdef object progress
    cdef int64_t reported
    cdef bint is_ready

    def __init__(self, block, bint intercept, ModelHandle handle not None, Settings settings not None,
                 double missing, int test, int threads):
        cdef LinearScan* scan = &self.scan
        cdef int status
        self.read_block(block, intercept)
        if not handle.model.linear or test not in (WALD, LIKELIHOOD_RATIO, SCORE):
            raise ValueError("expected a linear model, and a test that it has")
        refuse_penalty(settings)
        check_settings(settings, design_width(&scan.origin.design) + 1, intercept)
        self.handle = handle
        self.settings = settings
        self.relay = Relay()
        self.interrupt = self.relay.interrupt()
        scan.model = &handle.model
        scan.policy = &settings.policy
        scan.interrupt = &self.interrupt
        scan.threads = max(1, min(threads, <int>MOST_THREADS))
        scan.test = test
        scan.candidates.missing = missing
        self.workspace = Workspace()
        take_linear_scan(&self.workspace.arena, scan)
        self.workspace.allocate()
        take_linear_scan(&self.workspace.arena, scan)
        with nogil:
            status = begin_linear_scan(scan)
        if status:
            raise_aborted(handle, self.relay)
        self.is_ready = True

    cdef int read_block(self, block, bint intercept) except -1:
        """Its arrays are not read again once the scan has begun."""
        cdef LinearScan* scan = &self.scan
        X, y, trials, weights, offset, means, frequencies = block
        read_data((X, None, trials, weights, None, means, frequencies), intercept, 0, &scan.origin)
        read_vector(y, scan.origin.design.rows, 1, &scan.origin.y)
        read_vector(offset, scan.origin.design.rows, 1, &scan.origin.offset)
        if not (can_pack(&scan.origin.design) and len(y) and (offset is None or len(offset) == len(y))):
            raise ValueError("expected dense covariates, some responses, and an offset for each or none")
        scan.response_count = len(y)
        scan.y_stride = y.strides[0]
        scan.offset_stride = 0 if offset is None else offset.strides[0]
        return 0

    def report(self):
        cdef int64_t done = add_count(&self.scan.done, 0)
        self.progress(done - self.reported)
        self.reported = done

    cdef dict make_outputs(self):
        """A candidate's results lie together, since they are made together."""
        cdef LinearScan* scan = &self.scan
        count = scan.candidates.values.rows
        shape = count, scan.response_count
        out = {"coef": np.empty(shape), "se": np.empty(shape), "flags": np.zeros(shape, np.uint8),
               "outcomes": np.zeros(shape, OUTCOME), "left": np.zeros(shape, bool),
               "mean": np.empty(count), "lowest": np.empty(count)}
        scan.coef = <double*>cnp.PyArray_DATA(out["coef"])
        scan.se = <double*>cnp.PyArray_DATA(out["se"])
        scan.flags = <unsigned char*>cnp.PyArray_DATA(out["flags"])
        scan.outcomes = <Outcome*>cnp.PyArray_DATA(out["outcomes"])
        scan.left = <unsigned char*>cnp.PyArray_DATA(out["left"])
        scan.mean = <double*>cnp.PyArray_DATA(out["mean"])
        scan.lowest = <double*>cnp.PyArray_DATA(out["lowest"])
        return {name: array.T for name, array in out.items()}

    cdef int run_block(self, progress) except -1:
        cdef int status
        self.progress = progress
        self.reported = self.interrupt.stop = 0
        self.relay.on_poll = None if progress is None else self.report
        with nogil:
            status = run_linear_scan(&self.scan)
        self.relay.on_poll = None
        if status or self.interrupt.stop:
            raise_aborted(self.handle, self.relay)
        if progress is not None:
            self.report()
        return 0

    def run(self, candidates, *, bint fits=True, progress=None):
        """`mean` and `lowest` have a value for each candidate, and the others a row of them for each
        response, in Fortran order. `left` marks the fits that only the general loop can make. `progress` is
        told, now and then, how many more candidates are done."""
        if not self.is_ready:
            raise RuntimeError("the scanner is already running")
        if not (fits or self.scan.test == SCORE):
            raise ValueError("only the score test can do without the fits")
        self.is_ready = False
        try:
            read_candidates(candidates, self.scan.origin.design.rows, &self.scan.candidates.values)
            self.scan.wants_fits = fits
            out = self.make_outputs()
            self.run_block(progress)
            return out
        finally:
            self.is_ready = True
