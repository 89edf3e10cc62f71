# What a batch keeps of each fit on request: the root of its covariance, its log-likelihood, and its rows'
# means and leverages. All come from the worker's data, model and result, and none from its solver.
from libc.math cimport INFINITY, NAN, fabs, isnan
from libc.stdint cimport int64_t
from libc.string cimport memset

from glmcore._core.base cimport ABORTED, Arena, add_multiple, clear_vector, copy_vector, dot, take_doubles
from glmcore._core.design cimport KIND_FLOAT64, Data, design_width, store_dense
from glmcore._core.kernel cimport (
    SATURATED, Request, RowValues, Scratch, Summary, plain_request, read_element)
from glmcore._core.model cimport Family, Model
from glmcore._core.passes cimport Source, clear_summary, take_scratch
from glmcore._core.solver cimport INFINITE, Result


# These three are those of a single fit, in the Python layer. A leverage this near 1 is worked out again.
cdef double NEAR_ONE = 0.1
# Separated rows have less leverage than this in all.
cdef double NO_LEVERAGE = 1e-5
# A smaller share of the terms of a row's product with a direction is rounding.
cdef double DIRECTION_ROUNDING = 1e-11


cdef inline bint needs_leverages(const Batch* batch) noexcept nogil:
    return batch.kept.leverage != NULL or batch.sandwich.is_wanted


cdef inline bint needs_rows(const Batch* batch) noexcept nogil:
    return batch.kept.fitted != NULL or needs_leverages(batch)


cdef inline bint is_penalized(const Batch* batch) noexcept nogil:
    """Such a fit has no root and no leverages, and its passes have no room for whole rows."""
    return batch.policy.penalty.alpha > 0


cdef void take_kept(Arena* arena, const Batch* batch, Worker* worker) noexcept nogil:
    cdef KeptBuffers* own = &worker.kept
    cdef int64_t width = design_width(&batch.largest.design), rows = batch.largest.design.rows
    if is_penalized(batch):
        if needs_rows(batch):
            take_scratch(arena, &batch.largest.design, &own.scratch)
    elif batch.kept.root != NULL or needs_rows(batch):
        worker.result.root = take_doubles(arena, width * width)
    if needs_rows(batch):
        own.coef = take_doubles(arena, width)
        own.row = take_doubles(arena, width)
        own.hat = take_doubles(arena, width)
        own.mean = take_doubles(arena, rows)
        own.leverage = take_doubles(arena, rows)
        own.fisher = take_doubles(arena, rows)
    if batch.sandwich.is_wanted:
        take_sandwich(arena, &batch.sandwich, width, own)


# ---- The log-likelihood

cdef int log_likelihood(Worker* worker, const Source* chunks, double* out) noexcept nogil:
    """By R's conventions, as for a single fit. `chunks` is null if the worker's data are the rows."""
    cdef const Result* result = &worker.result
    cdef const Family* family = &worker.model.family
    cdef Request request = plain_request(SATURATED, 0)
    cdef Data data = worker.data
    cdef Summary summary
    cdef int status
    out[0] = NAN
    if family.saturated == NULL or (family.fixed_dispersion and result.dispersion_estimated):
        return 0
    request.parameter = result.parameter
    request.dispersion = 1
    if not family.fixed_dispersion:
        request.dispersion = result.deviance / (
            result.rows if family.weights_are_precisions else result.weight)
    if request.dispersion == 0:
        out[0] = INFINITY
        return 0
    if chunks != NULL:
        status = chunks.sweep(chunks.context, &request, &summary)
    else:
        data.design.columns = data.design.intercept = 0
        store_dense(&data.design, NULL, KIND_FLOAT64, 0, 0)
        clear_summary(&summary, &request)
        status = worker.arrays.kernel.summarize(&worker.model, &data, &request, 0, data.design.rows,
                                                worker.arrays.scratches, &summary)
    if status:
        return ABORTED
    out[0] = summary.loglik - result.deviance / (2 * request.dispersion)
    return 0


# ---- Means and leverages

cdef double leverage_from_hat_row(Worker* worker, int64_t row) noexcept nogil:
    """The root comes from the weights before the last step, which leaves an error that can be all of
    1 - leverage. The squares in a row of the hat matrix sum to its diagonal element, so their share that is
    on the diagonal is that element too, and is exactly 1 where the others are 0."""
    cdef int64_t i, width = design_width(&worker.data.design)
    cdef const double* x = design_row(worker, row)
    cdef const double* root = worker.result.root
    cdef double* hat = worker.kept.hat
    cdef double information, others = 0, own = worker.kept.leverage[row] ** 2
    clear_vector(width, hat)
    for i in range(width):
        add_multiple(width, dot(width, root + i * width, x), root + i * width, hat)
    for i in range(worker.data.design.rows):
        information = row_information(worker, i)
        if i != row and information != 0:
            others += information * dot(width, design_row(worker, i), hat) ** 2
    return own / (own + row_information(worker, row) * others)


cdef bint is_moved(Worker* worker, int64_t index, int64_t row) noexcept nogil:
    """Whether a diverging direction of the fit moves this row."""
    cdef const double* x = design_row(worker, row)
    cdef const double* vector
    cdef Direction* direction
    cdef int64_t i, j, width = worker.directions.width
    cdef double terms
    cdef bint has_directions = False
    for i in range(worker.directions.count - 1, -1, -1):
        direction = direction_at(&worker.directions, i)
        if direction.fit != index:
            break
        if direction.kind == INFINITE:
            has_directions = True
            vector = direction_vector(direction)
            terms = 0
            for j in range(width):
                terms += fabs(x[j] * vector[j])
            if fabs(dot(width, x, vector)) > DIRECTION_ROUNDING * terms:
                return True
    if not has_directions:
        for j in range(width):
            if worker.result.flags[j] & INFINITE and fabs(x[j]) > 0:
                return True
    return False


cdef bint falls_short_of_limit(const Worker* worker) noexcept nogil:
    """Under a negative power the mean falls so slowly that no coefficients put a separated row at 0."""
    cdef int64_t j
    if worker.model.link.power < 0:
        for j in range(design_width(&worker.data.design)):
            if worker.result.flags[j] & INFINITE:
                return True
    return False


cdef int evaluate_rows(const Batch* batch, Worker* worker, int64_t index) noexcept nogil:
    cdef const Data* data = &worker.data
    cdef KeptBuffers* own = &worker.kept
    cdef Model model = worker.model
    cdef Scratch* scratch = &own.scratch if is_penalized(batch) else worker.arrays.scratches
    cdef RowValues values
    cdef int64_t i
    cdef bint needs_limits = batch.kept.fitted != NULL and falls_short_of_limit(worker)
    model.parameter = worker.result.parameter
    for i in range(design_width(&data.design)):
        own.coef[i] = 0 if isnan(worker.result.coef[i]) else worker.result.coef[i]
    memset(&values, 0, sizeof(RowValues))
    values.mean = own.mean
    if needs_leverages(batch) or (needs_limits and not is_penalized(batch)):
        values.leverage = own.leverage
        values.fisher = own.fisher
    if worker.arrays.kernel.row_values(&model, data, own.coef, worker.result.root, scratch, &values):
        return ABORTED
    if needs_limits:
        for i in range(data.design.rows):
            if read_element(worker.arrays.kernel, &data.y, i, 0) == 0 and is_moved(worker, index, i) and (
                    is_penalized(batch) or own.leverage[i] <= NO_LEVERAGE / worker.result.rows):
                own.mean[i] = 0
    if needs_leverages(batch):
        for i in range(data.design.rows):
            if fabs(1 - own.leverage[i]) < NEAR_ONE:
                own.leverage[i] = leverage_from_hat_row(worker, i)
    return 0


cdef void place_rows(const Many* many, const Worker* worker, int64_t index, const double* values,
                     double* out) noexcept nogil:
    """A group's go where its rows came from."""
    cdef int64_t i, rows = worker.data.design.rows
    cdef int64_t first = index * rows if many.bounds == NULL else many.bounds[index]
    cdef bint known = worker.result.has_estimates
    if out != NULL:
        for i in range(rows):
            out[first + i if many.order == NULL else many.order[first + i]] = values[i] if known else NAN


# ---- All of it

cdef int apply_sandwich(const Batch* batch, Worker* worker) noexcept nogil:
    """Replace the errors in the worker's own result, and add to its flags."""
    cdef Result* result = &worker.result
    return evaluate_rows(batch, worker, 0) or find_sandwich(&batch.sandwich, worker, result.se, result.flags)


cdef inline void note_fault(Worker* worker, int64_t index) noexcept nogil:
    cdef Fault* first = &worker.faults[worker.result.fault]
    if worker.result.fault and (not first.found or index < first.fit):
        first[0] = Fault(True, index, worker.result.fault_row)


cdef inline void keep_nothing(double* out, int64_t index, int64_t size) noexcept nogil:
    cdef int64_t i
    if out != NULL:
        for i in range(size):
            out[index * size + i] = NAN


cdef int keep_fit(const Batch* batch, Worker* worker, int64_t index) noexcept nogil:
    """For a batch that is a `Many`. Returns 0 or ABORTED."""
    cdef const Kept* kept = &batch.kept
    cdef int64_t square = batch.shown_width * batch.shown_width
    if worker.result.has_estimates:
        if kept.root != NULL:
            copy_vector(square, worker.result.root, kept.root + index * square)
        if kept.loglik != NULL and log_likelihood(worker, NULL, kept.loglik + index):
            return ABORTED
        if needs_rows(batch) and evaluate_rows(batch, worker, index):
            return ABORTED
        if batch.sandwich.is_wanted and record_sandwich(batch, worker, index):
            return ABORTED
    else:
        note_fault(worker, index)
        keep_nothing(kept.root, index, square)
        keep_nothing(kept.meat, index, square)
        keep_nothing(kept.floor, index, 1)
        keep_nothing(kept.loglik, index, 1)
    place_rows(<const Many*>batch, worker, index, worker.kept.mean, kept.fitted)
    place_rows(<const Many*>batch, worker, index, worker.kept.leverage, kept.leverage)
    return 0
