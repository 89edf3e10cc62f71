"""Predictions, residuals and leverages for C clients, from the kernel's row values."""
from libc.math cimport NAN, copysign, fabs, isnan, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from glmcore._core.arrays cimport take_scratch
from glmcore._core.records cimport (
    FAULT_OFFSET, FAULT_RESPONSE, FAULT_TRIALS, FAULT_WEIGHT, SCORE_ONLY, SURVEY, TILE, Arena, Data, Model,
    Request, RowValues, Vector, take_doubles)
from glmcore._core.summary cimport clear_summary, take_summary
from glmcore.capi cimport (
    GLMCORE_ABORTED, GLMCORE_BAD_OFFSET, GLMCORE_BAD_RESPONSE, GLMCORE_BAD_TRIALS, GLMCORE_BAD_WEIGHT,
    GLMCORE_BAD_X, GLMCORE_NOT_ESTIMABLE, glmcore_rows)


# A row is estimable while its product with each null vector is this small beside the product's terms.
cdef double ESTIMABLE = 1e-7

cdef enum:
    ETA
    MEAN
    COMPLEMENT
    SLOPE
    DEVIANCE
    SCORE
    FISHER
    VARIANCE
    TILES


cdef void take_predictor(Arena* arena, int64_t width, Predictor* predictor) noexcept nogil:
    take_scratch(arena, width, False, &predictor.scratch)
    predictor.summary = take_summary(arena, width)
    predictor.coef = take_doubles(arena, width)
    predictor.frame = take_doubles(arena, 2 * width)
    predictor.row = take_doubles(arena, width)
    predictor.tiles = take_doubles(arena, TILES * TILE)


cdef bint wants_responses(const glmcore_rows* out) noexcept nogil:
    return out.deviance_residual != NULL or out.pearson_residual != NULL or out.leverage != NULL


cdef int fault_status(int64_t fault) noexcept nogil:
    return (GLMCORE_BAD_WEIGHT if fault == FAULT_WEIGHT else GLMCORE_BAD_TRIALS if fault == FAULT_TRIALS
            else GLMCORE_BAD_RESPONSE if fault == FAULT_RESPONSE
            else GLMCORE_BAD_OFFSET if fault == FAULT_OFFSET else GLMCORE_BAD_X)


cdef int check_responses(Predictor* predictor, const Model* model, const Data* data,
                         int64_t* bad_row) noexcept nogil:
    cdef Request request
    memset(&request, 0, sizeof(Request))
    request.task = SURVEY
    request.gather = SCORE_ONLY
    request.stride = 1
    request.width = data.columns + data.intercept
    clear_summary(predictor.summary, &request)
    model.kernel.summarize(model, data, &request, 0, data.rows, &predictor.scratch, predictor.summary)
    if not predictor.summary.fault:
        return 0
    bad_row[0] = predictor.summary.fault_row
    return fault_status(predictor.summary.fault)


cdef inline void advance(Vector* vector, int64_t rows) noexcept nogil:
    if vector.data != NULL:
        vector.data += rows * vector.stride


cdef Data tile_of(const Data* data, int64_t first) noexcept nogil:
    cdef Data tile = data[0]
    tile.rows = min(<int64_t>TILE, data.rows - first)
    if tile.x != NULL:
        tile.x += first * tile.row_stride
    advance(&tile.y, first)
    advance(&tile.trials, first)
    advance(&tile.weights, first)
    advance(&tile.offset, first)
    return tile


cdef inline double element(const Model* model, const Vector* vector, int64_t row) noexcept nogil:
    cdef double value = 1
    if vector.data != NULL:
        model.kernel.read(1, vector.data + row * vector.stride, vector.kind, 0, 0, 1, &value)
    return value


cdef RowValues needed_values(double* tiles, const glmcore_rows* out, int64_t first) noexcept nogil:
    cdef RowValues values
    memset(&values, 0, sizeof(RowValues))
    values.eta = tiles + ETA * TILE
    values.mean = tiles + MEAN * TILE
    values.complement = tiles + COMPLEMENT * TILE
    values.slope = tiles + SLOPE * TILE
    if out.se_linear_predictor != NULL or out.se_mean != NULL:
        values.eta_variance = tiles + VARIANCE * TILE
    if out.deviance_residual != NULL:
        values.deviance = tiles + DEVIANCE * TILE
    if out.pearson_residual != NULL:
        values.score = tiles + SCORE * TILE
        values.fisher = tiles + FISHER * TILE
    if out.leverage != NULL:
        values.leverage = out.leverage + first
    return values


cdef bint is_estimable(const Fitted* fitted, int64_t width, const double* row) noexcept nogil:
    cdef int64_t i, j
    cdef double total, size
    for i in range(fitted.nullity):
        total = size = 0
        for j in range(width):
            total += row[j] * fitted.null[i * width + j]
            size += fabs(row[j] * fitted.null[i * width + j])
        if fabs(total) > ESTIMABLE * size:
            return False
    return True


cdef inline bint lacks_error(const Fitted* fitted, int64_t j) noexcept nogil:
    """Whether the coefficient is in the model, and yet has no standard error."""
    return fitted.se != NULL and isnan(fitted.se[j]) and not isnan(fitted.coef[j])


cdef int64_t inspect_rows(Predictor* predictor, const Fitted* fitted, const Data* tile,
                          double* variance) noexcept nogil:
    """Blank the variances that rest on a missing one. Returns the first row that is not estimable, or -1."""
    cdef int64_t i, j, found = -1, width = tile.columns + tile.intercept
    cdef double* row = predictor.row
    for i in range(tile.rows):
        row[0] = 1
        if tile.columns:
            fitted.model.kernel.read(tile.columns, tile.x + i * tile.row_stride, tile.kind,
                                     tile.column_stride, 0, 1, row + tile.intercept)
        if found < 0 and not is_estimable(fitted, width, row):
            found = i
        for j in range(width if variance != NULL else 0):
            if row[j] != 0 and lacks_error(fitted, j):
                variance[i] = NAN
    return found


cdef void write_predictions(const Fitted* fitted, const RowValues* values, int64_t count, glmcore_rows* out,
                            int64_t first) noexcept nogil:
    cdef int64_t i
    cdef double se
    cdef bint valid
    if out.linear_predictor != NULL:
        memcpy(out.linear_predictor + first, values.eta, count * sizeof(double))
    for i in range(count):
        valid = fitted.model.low <= values.eta[i] <= fitted.model.high
        se = sqrt(values.eta_variance[i] * fitted.dispersion) if values.eta_variance != NULL else NAN
        if out.se_linear_predictor != NULL:
            out.se_linear_predictor[first + i] = se
        if out.mean != NULL:
            out.mean[first + i] = values.mean[i] if valid else NAN
        if out.se_mean != NULL:
            out.se_mean[first + i] = fabs(values.slope[i]) * se if valid else NAN


cdef void write_residuals(const Model* model, const Data* tile, const RowValues* values, glmcore_rows* out,
                          int64_t first) noexcept nogil:
    cdef int64_t i
    cdef double trials, weight, y, side, size
    cdef bint live
    for i in range(tile.rows):
        trials = element(model, &tile.trials, i)
        weight = element(model, &tile.weights, i)
        live = weight != 0 and trials != 0
        y = element(model, &tile.y, i) / trials
        side = values.complement[i] if y == 1 else y - values.mean[i]
        if out.deviance_residual != NULL:
            size = 0 if values.deviance[i] < 0 else sqrt(values.deviance[i])
            out.deviance_residual[first + i] = sqrt(weight * trials) * copysign(size, side) if live else 0
        if out.pearson_residual != NULL:
            size = 0 if values.score[i] == 0 else values.score[i] / sqrt(values.fisher[i])
            out.pearson_residual[first + i] = sqrt(weight * trials) * copysign(size, side) if live else 0


cdef int predict_rows(Predictor* predictor, const Fitted* fitted, const Data* data,
                      glmcore_rows* out) noexcept nogil:
    cdef const Model* model = fitted.model
    cdef int64_t j, found, first = 0, width = data.columns + data.intercept
    cdef bint doubtful = fitted.nullity > 0
    cdef RowValues values
    cdef Data tile
    cdef int status
    out.bad_row = -1
    status = check_responses(predictor, model, data, &out.bad_row) if wants_responses(out) else 0
    if status:
        return status
    for j in range(width):
        predictor.coef[j] = 0 if isnan(fitted.coef[j]) else fitted.coef[j]
        doubtful |= lacks_error(fitted, j)
    while first < data.rows:
        tile = tile_of(data, first)
        values = needed_values(predictor.tiles, out, first)
        if model.kernel.row_values(model, &tile, predictor.coef, fitted.root, predictor.frame,
                                   &predictor.scratch, &values):
            return GLMCORE_ABORTED
        found = inspect_rows(predictor, fitted, &tile, values.eta_variance) if doubtful else -1
        if found >= 0 and out.bad_row < 0:
            out.bad_row = first + found
        write_predictions(fitted, &values, tile.rows, out, first)
        if out.deviance_residual != NULL or out.pearson_residual != NULL:
            write_residuals(model, &tile, &values, out, first)
        first += TILE
    return GLMCORE_NOT_ESTIMABLE if out.bad_row >= 0 else 0
