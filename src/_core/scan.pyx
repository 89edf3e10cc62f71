"""Shared covariates with one candidate column at a time. The covariates are centred, scaled and packed
once, and each fit starts one step on from the fit without a candidate."""
from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset, strcmp

cimport numpy as cnp

from glmcore._core.batch cimport Batch, Outcome, Worker, fit_worker
from glmcore._core.handles cimport (
    ModelHandle, Settings, empty, kind_of, raise_aborted, read_data, read_doubles)
from glmcore._core.point cimport try_point
from glmcore._core.records cimport (
    ABORTED, ALIASED, BOUNDARY, CONVERGED, FIRTH, KIND_FLOAT64, NO_FIRTH, NOT_CONVERGED, SEPARATED, TRIANGLE,
    Data, Kernel, Model, Request, RowValues, Summary, Vector, padded)
from glmcore._core.solve cimport add_multiple, dot, factorize, solve_lower
from glmcore._core.state cimport DEPENDENT, FREE, HELD, Solver, full_gather
from glmcore._core.summary cimport clear_summary


cnp.import_array()

cdef enum:
    WALD
    LIKELIHOOD_RATIO
    SCORE

cdef double DEFAULT_EPS = 1e-12  # as in rank.pyx


cdef inline bint has_optimum(int status) noexcept nogil:
    return status == CONVERGED or status == SEPARATED or status == BOUNDARY


cdef bint is_concave(const Model* model, bint penalized) noexcept nogil:
    """Whether the log-likelihood is known to have one maximum, so that every start leads to it."""
    cdef const char* family = model.family.name
    cdef double power = model.link.power
    if model.family_context != NULL or model.link_context != NULL:
        return False
    if model.canonical:
        return True
    if penalized:
        return False
    if model.family.has_trials:
        return 0 <= power <= 1 or (isnan(power) and strcmp(model.link.name, "cauchit") != 0)
    if strcmp(family, "poisson") == 0:
        return 0 <= power <= 1
    return power == 0 and (strcmp(family, "gamma") == 0 or strcmp(family, "negative_binomial") == 0
                           or (strcmp(family, "tweedie") == 0 and model.parameter < 2))


cdef class Scan(Batch):
    """An outcome's `statistic` is the ratio or score test's. The covariates are dense, of full rank."""
    cdef tuple arrays
    cdef Data origin
    cdef const char* candidates
    cdef int64_t candidate_stride, value_stride, spacing, width
    cdef int kind, test
    cdef double missing, null_deviance
    cdef bint starts_at_null, shared_are_finite
    cdef double* weights  # with 0 for every row that is left out of all the fits
    cdef double* null_coef
    cdef double* null_root
    cdef double* null_score  # this and the next are each row's, weighted
    cdef double* null_fisher
    cdef double null_information
    cdef double* held
    cdef const double* theta

    def __init__(self, block, bint intercept, ModelHandle handle not None,
                 Settings settings not None, cnp.ndarray candidates not None, theta, double missing,
                 int test, int threads):
        cdef Data largest
        self.handle = handle
        self.settings = settings
        read_data(block, intercept, 0, &self.origin)
        if (cnp.PyArray_NDIM(candidates) != 2 or cnp.PyArray_DIM(candidates, 1) != self.origin.rows
                or self.origin.starts != NULL):
            raise ValueError(f"expected dense covariates, and candidates of {self.origin.rows} values")
        self.candidates = cnp.PyArray_BYTES(candidates)
        self.candidate_stride = cnp.PyArray_STRIDE(candidates, 0)
        self.value_stride = cnp.PyArray_STRIDE(candidates, 1)
        self.kind = kind_of(candidates)
        self.theta = read_doubles(theta, cnp.PyArray_DIM(candidates, 0))
        self.missing = missing
        self.test = test
        self.spacing = padded(self.origin.rows) | 8
        self.width = self.origin.columns + intercept + 1
        shared = empty((self.origin.columns + 3) * self.spacing + (self.width + 4) * self.width + 8, -1,
                       cnp.NPY_DOUBLE)
        self.arrays = (block, candidates, theta, shared)
        largest = self.origin
        largest.columns += 1
        self.prepare(&largest, cnp.PyArray_DIM(candidates, 0), 1, 2 * self.spacing + 6 * self.width, threads)
        self.share_covariates(<double*>((<size_t>cnp.PyArray_DATA(shared) + 63) & ~<size_t>63))

    cdef int share_covariates(self, double* packed) except -1:
        cdef Worker* worker = self.workers[0]
        cdef const Data* origin = &self.origin
        cdef Summary* summary = worker.solver.summary
        cdef Request request
        cdef int64_t i, j
        cdef int thread
        self.weights = packed + origin.columns * self.spacing
        self.null_score = self.weights + self.spacing
        self.null_fisher = self.null_score + self.spacing
        self.null_coef = self.null_fisher + self.spacing
        self.held = self.null_coef + self.width
        self.null_root = self.held + self.width
        self.read(&origin.weights, self.weights)
        self.read(&origin.trials, worker.values)
        for i in range(origin.rows):
            if worker.values[i] == 0:
                self.weights[i] = 0
        memset(&request, 0, sizeof(Request))
        request.width = self.width - 1
        request.centred = True
        clear_summary(summary, &request)
        for i in range(origin.rows):
            summary.rows += self.weights[i] != 0
        worker.model.kernel.choose_frame(origin, &request, worker.arrays.scratches, summary)
        worker.model.kernel.pack_all(origin, worker.arrays.scratches, summary, packed, self.spacing)
        self.shared_are_finite = not summary.fault
        for thread in range(self.threads):
            worker = self.workers[thread]
            for j in range(origin.columns):
                worker.columns[j] = packed + j * self.spacing
            worker.columns[origin.columns] = worker.values
            worker.data.packed = worker.columns
            worker.policy.framed = True
            memcpy(self.reach_of(worker), summary.reach + origin.intercept, origin.columns * sizeof(double))
        worker.data.columns -= 1
        worker.result.root = self.null_root
        with nogil:
            fit_worker(worker)
        worker.result.root = NULL
        if worker.result.status == ABORTED or self.keep_null_rows(worker):
            raise_aborted(self.handle, self.relay)
        worker.data.columns += 1
        self.starts_at_null = worker.result.status == CONVERGED and is_concave(
            &worker.model, worker.policy.firth != NO_FIRTH)
        self.null_deviance = worker.result.deviance if worker.result.status == CONVERGED else NAN
        if worker.result.used_firth or self.theta != NULL:
            self.null_deviance = NAN
        for j in range(self.width):
            self.null_coef[j] = worker.result.coef[j] if j < self.width - 1 else 0
            self.held[j] = NAN if j < self.width - 1 else 0
        return 0

    cdef int keep_null_rows(self, Worker* worker) noexcept:
        cdef RowValues values
        cdef int64_t i
        self.null_information = 0
        if worker.result.status != CONVERGED or worker.model.linear or worker.result.used_firth:
            return 0
        memset(&values, 0, sizeof(RowValues))
        values.score = self.null_score
        values.fisher = self.null_fisher
        worker.model.parameter = worker.result.parameter
        if worker.model.kernel.row_values(
                &worker.model, &worker.data, worker.result.coef, self.null_root,
                self.null_root + self.width * self.width, worker.arrays.scratches, &values):
            return ABORTED
        worker.model.parameter = self.handle.model.parameter
        self.read(&self.origin.trials, worker.values)
        for i in range(padded(self.origin.rows)):
            if i < self.origin.rows and self.weights[i] != 0:
                self.null_score[i] *= self.weights[i] * worker.values[i]
                self.null_fisher[i] *= self.weights[i] * worker.values[i]
            else:
                self.null_score[i] = self.null_fisher[i] = 0
            self.null_information += self.null_fisher[i]
        return 0

    cdef inline double* reach_of(self, Worker* worker) noexcept nogil:
        return worker.values + 2 * self.spacing

    cdef const double* first_step(self, Worker* worker) noexcept nogil:
        """The null fit moved by a scoring step, which costs no pass as the covariates' factor is known.
        Missing rows are taken to hold an even share of the information: this is only a start."""
        cdef int64_t j, last = self.width - 1
        cdef double* start = self.reach_of(worker) + self.width
        cdef double* cross = start + self.width
        cdef double* score = cross + self.width
        cdef double* turned_cross = score + self.width
        cdef double* turned_score = turned_cross + self.width
        cdef const double* weights = worker.values + self.spacing
        cdef double share = 1, curvature, effect
        cdef const Kernel* kernel = worker.model.kernel
        if not self.null_information > 0 or worker.model.link.far == 0:
            return self.null_coef
        kernel.cross_rows(&worker.data, worker.values, self.null_fisher, False, worker.arrays.scratches,
                          cross)
        if worker.data.weights.data == <const char*>weights:
            kernel.cross_rows(&worker.data, self.null_score, weights, True, worker.arrays.scratches, score)
            share = self.live_information(weights) / self.null_information
        else:
            memset(score, 0, last * sizeof(double))
            score[last] = dot(self.origin.rows, worker.values, self.null_score)
        for j in range(last):
            turned_cross[j] = dot(last, self.null_root + j * last, cross)
            turned_score[j] = dot(last, self.null_root + j * last, score)
        curvature = cross[last] - dot(last, turned_cross, turned_cross) / share
        effect = (score[last] - dot(last, turned_cross, turned_score) / share) / curvature
        if not (share > 0.7 and curvature > 1e-3 * cross[last] and fabs(effect) < 0.7):
            return self.null_coef
        memcpy(start, self.null_coef, last * sizeof(double))
        start[last] = effect
        for j in range(last):
            add_multiple(last, (turned_score[j] - effect * turned_cross[j]) / share,
                         self.null_root + j * last, start)
        return start

    cdef double live_information(self, const double* weights) noexcept nogil:
        cdef int64_t i
        cdef double lost = 0
        for i in range(self.origin.rows):
            if weights[i] == 0:
                lost += self.null_fisher[i]
        return self.null_information - lost

    cdef void read(self, const Vector* vector, double* out) noexcept nogil:
        cdef int64_t i
        if vector.data != NULL:
            self.handle.model.kernel.read(self.origin.rows, vector.data, vector.kind, vector.stride, 0, 1,
                                          out)
        else:
            for i in range(self.origin.rows):
                out[i] = 1

    cdef double load_candidate(self, Worker* worker, int64_t index) noexcept nogil:
        """Pack it, and give its missing rows no weight. Returns its scale."""
        cdef double* weights = worker.values + self.spacing
        cdef double* reach = self.reach_of(worker)
        cdef double scale
        worker.model.kernel.read(self.origin.rows, self.candidates + index * self.candidate_stride, self.kind,
                                 self.value_stride, 0, 1, worker.values)
        worker.data.weights = self.origin.weights
        if worker.model.kernel.frame_candidate(
                self.origin.rows, self.missing, self.origin.intercept, self.weights, worker.values, weights,
                &scale, reach + self.origin.columns):
            worker.data.weights = Vector(<const char*>weights, sizeof(double), KIND_FLOAT64)
        worker.data.reach = reach if self.shared_are_finite and isfinite(reach[self.origin.columns]) else NULL
        return scale

    cdef bint hides_dependence(self, Worker* worker, int64_t index, double scale) noexcept nogil:
        """`eps` is relative to the candidate's length before centring, which the solver has not seen."""
        cdef const Solver* solver = &worker.solver
        cdef const double* weights = worker.values + self.spacing
        cdef double centre, eps = worker.policy.rank_tolerance or DEFAULT_EPS
        cdef int64_t first = 0
        if not (self.origin.intercept and solver.rank_known and solver.kinds[self.width - 1] != DEPENDENT):
            return False
        while weights[first] == 0:
            first += 1
        worker.model.kernel.read(
            1, self.candidates + index * self.candidate_stride + first * self.value_stride, self.kind, 0, 0,
            scale, &centre)
        return eps * sqrt(solver.totals.rows) * fabs(centre * solver.design.reciprocal[self.width - 1]) >= 1

    cdef void fit_afresh(self, Worker* worker) noexcept nogil:
        worker.policy.start = NULL
        worker.policy.start_is_close = False
        fit_worker(worker)

    cdef int fit_null(self, Worker* worker) noexcept nogil:
        """Fit the same rows, by the same likelihood, with the candidate's coefficient held at 0."""
        worker.policy.held = self.held
        worker.policy.firth = FIRTH if worker.result.used_firth and self.test != SCORE else NO_FIRTH
        fit_worker(worker)
        worker.policy.held = NULL
        worker.policy.firth = self.settings.policy.firth
        return worker.result.status

    cdef int score_test(self, Worker* worker, Outcome* outcome) noexcept nogil:
        cdef Solver* solver = &worker.solver
        cdef int64_t j
        if not has_optimum(self.fit_null(worker)):
            return worker.result.status
        for j in range(self.width):
            solver.coef[j] += solver.step[j]
        if try_point(solver, solver.coef, full_gather(solver), False) == ABORTED:
            return ABORTED
        factorize(&solver.factor, solver.summary, solver.request.gather == TRIANGLE, solver.kinds,
                  FREE | HELD,
                  1e-13, NULL)
        memcpy(solver.spare, solver.summary.score, self.width * sizeof(double))
        solve_lower(&solver.factor, solver.spare)
        if solver.found < INFINITY and solver.factor.reciprocal[self.width - 1] != 0:
            outcome.statistic = solver.spare[self.width - 1] ** 2 / worker.result.dispersion
        return 0

    cdef int ratio_test(self, Worker* worker, Outcome* outcome) noexcept nogil:
        cdef double objective = worker.result.objective, null = self.null_deviance, scale = outcome.dispersion
        cdef bint estimates_theta = worker.model.estimates_theta
        if (isnan(null) or worker.result.used_firth or estimates_theta
                or worker.data.weights.data != self.origin.weights.data):
            # As in an analysis of deviance, theta is held at the larger model's estimate.
            worker.model.parameter = worker.result.parameter
            worker.model.estimates_theta = False
            null = worker.result.objective if has_optimum(self.fit_null(worker)) else NAN
            worker.model.parameter = self.handle.model.parameter
            worker.model.estimates_theta = estimates_theta
        outcome.statistic = (0 if null < objective else null - objective) / scale
        return worker.result.status

    cdef int fit_one(self, Worker* worker, int64_t index) noexcept nogil:
        cdef Outcome* outcome = self.outcomes_out + index
        cdef double scale = self.load_candidate(worker, index)
        if self.theta != NULL:
            worker.model.parameter = 1 / self.theta[index]
        worker.policy.start = self.first_step(worker) if self.starts_at_null else NULL
        worker.policy.start_is_close = self.starts_at_null
        if fit_worker(worker) != ABORTED and self.hides_dependence(worker, index, scale):
            memset(worker.values, 0, self.origin.rows * sizeof(double))
            self.reach_of(worker)[self.origin.columns] = 0
            self.fit_afresh(worker)
        elif worker.result.status == NOT_CONVERGED and self.starts_at_null:
            self.fit_afresh(worker)
        self.record(worker, index)
        self.coef_out[index] *= scale
        self.se_out[index] *= scale
        if not worker.result.has_estimates or self.flags_out[index] & ALIASED:
            self.coef_out[index] = self.se_out[index] = NAN
            return worker.result.status
        if self.test == SCORE:
            return self.score_test(worker, outcome)
        if self.test == LIKELIHOOD_RATIO:
            return self.ratio_test(worker, outcome) if has_optimum(outcome.status) else 0
        return 0
