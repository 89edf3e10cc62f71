# Scans of NumPy arrays and CSR matrices.
from libc.stdint cimport int64_t

cimport numpy as cnp

from glmcore._core.base cimport Arena
from glmcore._core.design cimport Design, can_pack, design_width
from glmcore._core.scans cimport (
    BY_CARRIERS, BY_FULL_PASSES, BY_SCORE, BY_THIN_PASSES, SADDLEPOINT, Scan, begin_scan, count_finished,
    plan_run, plan_scan, take_scan, tests_score)
from glmcore._core.solver cimport DEFAULT_DISPERSION


cdef int read_candidates(object candidates, int64_t rows, Design* design) except -1:
    if cnp.PyArray_Check(candidates):
        read_dense(<cnp.ndarray>candidates, 0, design)
    else:
        read_csr(candidates, design)
    if design.columns != rows:
        raise ValueError(f"expected candidates of {rows} values")
    return 0


cdef const int64_t* read_chosen(cnp.ndarray chosen, int64_t count) except? NULL:
    if chosen is None:
        return NULL
    cdef const int64_t* positions = read_positions(chosen, len(chosen))
    if len(chosen) and not 0 <= chosen.min() <= chosen.max() < count:
        raise ValueError("the chosen are not among the candidates")
    return positions


cdef class Scanner(BatchRun):
    """One response's scan, prepared once and then run on any number of blocks. The covariates are dense, and
    of full rank. With `interact`, each candidate's product with it joins too, and is reported. `null` has the
    coefficients of the unpenalized fit without a candidate, if they are known."""
    cdef Scan scan
    cdef bint is_ready

    def __init__(self, block, bint intercept, ModelHandle handle not None, Settings settings not None,
                 double missing, int test, int threads, interact=None, null=None):
        cdef Scan* scan = &self.scan
        cdef int status
        self.arrays = (*block, interact, null)
        read_data(block, intercept, 0, &scan.origin)
        read_vector(interact, scan.origin.design.rows, 0, &scan.partner.given)
        if not can_pack(&scan.origin.design):
            raise ValueError("expected dense covariates")
        if test == SADDLEPOINT and not (handle.model.canonical and handle.model.family.has_trials
                                        and settings.policy.dispersion in (DEFAULT_DISPERSION, 1)):
            raise ValueError("the saddlepoint test is for logistic models with a dispersion of 1")
        refuse_penalty(settings)
        self.begin(&scan.batch, handle, settings, 0, threads)
        scan.candidates.missing = missing
        scan.test = test
        scan.known_null = read_doubles(null, design_width(&scan.origin.design))
        scan.threads = scan.batch.threads
        plan_scan(scan)
        self.allocate(&scan.batch)
        with nogil:
            status = begin_scan(scan)
        if status:
            raise_aborted(handle, self.relay)
        self.is_ready = True

    cdef void take_buffers(self, Arena* arena) noexcept:
        take_scan(arena, &self.scan)

    @property
    def shortcut_fits(self):
        """How many each shortcut has finished without the general loop."""
        ways = {"score": BY_SCORE, "carriers": BY_CARRIERS, "thin": BY_THIN_PASSES, "full": BY_FULL_PASSES}
        return {name: count_finished(&self.scan, way) for name, way in ways.items()}

    def run(self, candidates, *, bint fits=True, cnp.ndarray chosen=None, theta=None, priors=None,
            progress=None):
        """Returns arrays with an entry for each candidate, or for each that `chosen` lists. `theta` and
        `priors` are for all of them. Without `fits`, the estimates are one step from the null fit."""
        cdef Scan* scan = &self.scan
        cdef dict out = dict.fromkeys(["mean", "lowest"] + ["log_p"] * (scan.test == SADDLEPOINT))
        if not self.is_ready:
            raise RuntimeError("the scanner is already running")
        if not (fits or tests_score(scan)):
            raise ValueError("only a score test can do without the fits")
        self.is_ready = False
        try:
            read_candidates(candidates, scan.origin.design.rows, &scan.candidates.values)
            count = scan.candidates.values.rows
            scan.theta = read_doubles(theta, count)
            scan.priors = read_doubles(priors, 2 * count)
            scan.chosen = read_chosen(chosen, count)
            scan.wants_fits = fits
            scan.batch.count = count if chosen is None else len(chosen)
            scan.mean = wanted_output(out, "mean", scan.batch.count)
            scan.lowest = wanted_output(out, "lowest", scan.batch.count)
            scan.log_p = wanted_output(out, "log_p", scan.batch.count)
            plan_run(scan)
            self.make_outputs(&scan.batch)
            BatchRun.run(self, progress)
            out.update(coef=self.coef[:, 0], se=self.se[:, 0], flags=self.flags[:, 0], outcomes=self.outcomes)
            return out
        finally:
            self.is_ready = True
