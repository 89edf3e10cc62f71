# glmcore_predict: from a client's result back to the fitted model.
from libc.math cimport isnan
from libc.stdint cimport int64_t
from libc.string cimport memset

from glmcore._core.base cimport Arena
from glmcore._core.design cimport Data, design_width
from glmcore._core.model cimport Model
from glmcore.capi cimport (
    GLMCORE_BAD_RESULT, GLMCORE_BAD_STRUCT, GLMCORE_NEEDS_OFFSET, GLMCORE_OPTIONS_DIFFER, glmcore_data,
    glmcore_options, glmcore_result, glmcore_rows)


cdef struct PredictCall:
    glmcore_options options
    glmcore_result result
    ClientModel client
    Data data
    Fitted fitted
    Predictor predictor


cdef void take_for_prediction(Arena* arena, void* context) noexcept nogil:
    cdef PredictCall* call = <PredictCall*>context
    take_predictor(arena, &call.data.design, &call.predictor)


cdef int compare_options(const PredictCall* call) noexcept nogil:
    """A result has no fingerprint if it is of version 1, or was put together by the client, and is then
    good only for what version 1 could do. Options that estimate theta take the result's, however that came
    about."""
    cdef const Model* model = &call.client.model
    if call.result.fingerprint == 0:
        return GLMCORE_BAD_RESULT if call.options.alpha != 0 or covariance_kind(&call.options) else 0
    if call.result.fingerprint != take_fingerprint(&call.options, &call.client):
        return GLMCORE_OPTIONS_DIFFER
    if model.family.has_theta and not (
            model.estimates_theta or call.options.family_parameter == call.result.theta):
        return GLMCORE_OPTIONS_DIFFER
    return 0


cdef int64_t count_nullity(const glmcore_result* result) noexcept nogil:
    """A penalized fit's rank leaves out the coefficients that are 0 too."""
    cdef int64_t j, count = 0
    if not result.used_penalty:
        return result.width - result.rank
    for j in range(result.width):
        count += isnan(result.coef[j]) != 0
    return count


cdef int read_fitted(PredictCall* call) noexcept nogil:
    cdef const glmcore_result* result = &call.result
    cdef Fitted* fitted = &call.fitted
    cdef int64_t width = design_width(&call.data.design)
    if (check_result(result, width) or result.status < 0 or result.n_obs < 1 or not 0 <= result.rank <= width
            or (call.client.model.estimates_theta and not result.theta > 0)):
        return GLMCORE_BAD_RESULT
    memset(fitted, 0, sizeof(Fitted))
    fitted.nullity = count_nullity(result)
    if result.factor == NULL and (fitted.nullity or not result.used_penalty):
        return GLMCORE_BAD_RESULT
    if result.has_offset and call.data.design.rows and call.data.offset.data == NULL:
        return GLMCORE_NEEDS_OFFSET
    if call.client.model.estimates_theta:
        call.client.model.parameter = 1 / result.theta
    fitted.model = &call.client.model
    fitted.coef = result.coef
    fitted.dispersion = result.dispersion
    if result.factor != NULL:
        fitted.null = result.factor + width * width
    if result.used_penalty:
        return 0
    fitted.se = result.se
    fitted.root = result.factor
    if covariance_kind(&call.options):
        fitted.meat = fitted.null + fitted.nullity * width
        fitted.least_variance = result.least_variance
        fitted.dispersion = 1
    return 0


cdef int predict(const glmcore_options* given_options, const glmcore_data* given_data,
                 const glmcore_result* given_result, glmcore_rows* given_rows, void* workspace,
                 size_t size) noexcept nogil:
    cdef PredictCall call
    cdef glmcore_data data
    cdef glmcore_rows rows
    cdef Arena arena
    cdef int status = copy_rows(given_rows, &rows)
    if status == GLMCORE_BAD_STRUCT:
        return status
    rows.bad_row = -1
    status = (
        status or copy_result(given_result, &call.result) or copy_options(given_options, &call.options)
        or read_model(&call.options, &call.client) or compare_options(&call) or copy_data(given_data, &data)
        or read_arrays(&data, &call.client.model, call.options.intercept, wants_responses(&rows), &call.data)
        or read_fitted(&call) or lay_out(take_for_prediction, &call, workspace, size, &arena))
    if status == 0:
        status = predict_rows(&call.predictor, &call.fitted, &call.data, &rows)
        hand_back(&arena)
    given_rows.bad_row = rows.bad_row
    return status
