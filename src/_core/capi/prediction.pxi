# Predictions, residuals and leverages for C clients, from the kernel's row values.
from libc.math cimport NAN, copysign, fabs, isnan, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from glmcore._core.base cimport Arena, copy_vector, dot, take, take_doubles
from glmcore._core.design cimport Data, Design, design_width, keep_rows
from glmcore._core.kernel cimport (
    SURVEY, Kernel, Request, RowValues, Scratch, Summary, current_kernel, plain_request, read_element)
from glmcore._core.model cimport TILE, Model
from glmcore._core.passes cimport answer_bytes, clear_summary, take_scratch
from glmcore.capi cimport GLMCORE_ABORTED, GLMCORE_NOT_ESTIMABLE, glmcore_rows


# A row is estimable while its product with each null vector is this small beside the product's terms.
cdef double ESTIMABLE = 1e-7

cdef enum:
    ETA
    MEAN
    COMPLEMENT
    SLOPE
    DEVIANCE
    PEARSON_TERM
    VARIANCE
    TILES

cdef struct Fitted:
    const Model* model  # with theta fixed
    const double* coef
    const double* se  # null if none is missing
    const double* root  # null for a penalized fit
    const double* null
    int64_t nullity
    double dispersion
    const double* meat  # a sandwich's, as `pack_meat` leaves it; or null
    double least_variance  # as a multiple of the unscaled one, below which a sandwich's is the rounding of 0

cdef struct Predictor:
    const Kernel* kernel
    Scratch scratch
    Summary* summary
    double* coef
    double* row
    double* whitened
    double* tiles


cdef void take_predictor(Arena* arena, const Design* design, Predictor* predictor) noexcept nogil:
    cdef int64_t width = design_width(design)
    cdef Request survey = plain_request(SURVEY, width)
    predictor.kernel = current_kernel()
    take_scratch(arena, design, &predictor.scratch)
    predictor.summary = <Summary*>take(arena, answer_bytes(&survey))
    predictor.coef = take_doubles(arena, width)
    predictor.row = take_doubles(arena, width)
    predictor.whitened = take_doubles(arena, width)
    predictor.tiles = take_doubles(arena, TILES * TILE)


cdef bint wants_responses(const glmcore_rows* out) noexcept nogil:
    return out.deviance_residual != NULL or out.pearson_residual != NULL or out.leverage != NULL


cdef int check_responses(Predictor* predictor, const Model* model, const Data* data,
                         int64_t* bad_row) noexcept nogil:
    cdef Request request = plain_request(SURVEY, design_width(&data.design))
    clear_summary(predictor.summary, &request)
    predictor.kernel.summarize(model, data, &request, 0, data.design.rows, &predictor.scratch,
                               predictor.summary)
    if not predictor.summary.fault:
        return 0
    bad_row[0] = predictor.summary.fault_row
    return fault_status(predictor.summary.fault)


cdef RowValues needed_values(double* tiles, const glmcore_rows* out, int64_t first,
                             bint has_root) noexcept nogil:
    cdef RowValues values
    memset(&values, 0, sizeof(RowValues))
    values.eta = tiles + ETA * TILE
    values.mean = tiles + MEAN * TILE
    values.complement = tiles + COMPLEMENT * TILE
    values.slope = tiles + SLOPE * TILE
    if has_root and (out.se_linear_predictor != NULL or out.se_mean != NULL):
        values.eta_variance = tiles + VARIANCE * TILE
    if out.deviance_residual != NULL:
        values.deviance = tiles + DEVIANCE * TILE
    if out.pearson_residual != NULL:
        values.pearson = tiles + PEARSON_TERM * TILE
    if has_root and out.leverage != NULL:
        values.leverage = out.leverage + first
    return values


cdef bint is_all_zero(int64_t count, const double* values) noexcept nogil:
    cdef int64_t i
    for i in range(count):
        if values[i] != 0:
            return False
    return True


cdef void pack_meat(int64_t width, int64_t nullity, const double* root, const double* meat,
                    double* out) noexcept nogil:
    """Only the rows for which the root has one that is not 0. They fit in a square with the null vectors."""
    cdef int64_t r, count = 0
    for r in range(width):
        if count < width - nullity and not is_all_zero(width, root + r * width):
            copy_vector(width, meat + r * width, out + count * width)
            count += 1


cdef void use_sandwich(Predictor* predictor, const Fitted* fitted, const Design* tile,
                       double* variances) noexcept nogil:
    """Replace the rows' unscaled variances by the sandwich's."""
    cdef int64_t i, r, count, width = design_width(tile)
    cdef double* whitened = predictor.whitened
    cdef double variance
    for i in range(tile.rows):
        predictor.row[0] = 1
        predictor.kernel.read_row(tile, i, predictor.row + tile.intercept)
        for r in range(width):
            whitened[r] = dot(width, fitted.root + r * width, predictor.row)
        variance = count = 0
        for r in range(width):
            if count < width - fitted.nullity and not is_all_zero(width, fitted.root + r * width):
                variance += whitened[r] * dot(width, fitted.meat + count * width, whitened)
                count += 1
        if variances[i] > 0:
            variances[i] = variance if variance > fitted.least_variance * variances[i] else NAN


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


cdef int64_t inspect_rows(Predictor* predictor, const Fitted* fitted, const Design* tile,
                          double* variance) noexcept nogil:
    """Blank the variances that rest on a missing one. Returns the first row that is not estimable, or -1."""
    cdef int64_t i, j, found = -1, width = design_width(tile)
    cdef double* row = predictor.row
    for i in range(tile.rows):
        row[0] = 1
        predictor.kernel.read_row(tile, i, row + tile.intercept)
        if found < 0 and not is_estimable(fitted, width, row):
            found = i
        for j in range(width):
            if variance != NULL and row[j] != 0 and lacks_error(fitted, j):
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


cdef void write_residuals(const Kernel* kernel, const Data* tile, const RowValues* values, glmcore_rows* out,
                          int64_t first) noexcept nogil:
    cdef int64_t i
    cdef double trials, weight, y, side, size
    cdef bint live
    for i in range(tile.design.rows):
        trials = read_element(kernel, &tile.trials, i, 1)
        weight = read_element(kernel, &tile.weights, i, 1)
        live = weight != 0 and trials != 0
        y = read_element(kernel, &tile.y, i, 0) / trials
        side = values.complement[i] if y == 1 else y - values.mean[i]
        if out.deviance_residual != NULL:
            size = 0 if values.deviance[i] < 0 else sqrt(values.deviance[i])
            out.deviance_residual[first + i] = sqrt(weight * trials) * copysign(size, side) if live else 0
        if out.pearson_residual != NULL:
            size = sqrt(values.pearson[i])
            out.pearson_residual[first + i] = sqrt(weight * trials) * copysign(size, side) if live else 0


cdef int predict_rows(Predictor* predictor, const Fitted* fitted, const Data* data,
                      glmcore_rows* out) noexcept nogil:
    cdef const Model* model = fitted.model
    cdef int64_t j, found, first = 0, width = design_width(&data.design)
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
    if fitted.root == NULL:
        fill_with_nan(data.design.rows, out.leverage)
    while first < data.design.rows:
        tile = data[0]
        keep_rows(&tile, first, min(<int64_t>TILE, data.design.rows - first))
        values = needed_values(predictor.tiles, out, first, fitted.root != NULL)
        if predictor.kernel.row_values(
                model, &tile, predictor.coef, fitted.root, &predictor.scratch, &values):
            return GLMCORE_ABORTED
        if fitted.meat != NULL and values.eta_variance != NULL:
            use_sandwich(predictor, fitted, &tile.design, values.eta_variance)
        found = inspect_rows(predictor, fitted, &tile.design, values.eta_variance) if doubtful else -1
        if found >= 0 and out.bad_row < 0:
            out.bad_row = first + found
        write_predictions(fitted, &values, tile.design.rows, out, first)
        if out.deviance_residual != NULL or out.pearson_residual != NULL:
            write_residuals(predictor.kernel, &tile, &values, out, first)
        first += TILE
    return GLMCORE_NOT_ESTIMABLE if out.bad_row >= 0 else 0
