# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
from libc.math cimport NAN, exp, expm1, fabs, fmax, log, log1p
from libc.stdint cimport int64_t

from glmcore.capi cimport (
    GLMCORE_FLOAT64, GLMCORE_INIT, GLMCORE_OK, glmcore_batch, glmcore_batch_result,
    glmcore_batch_workspace_size, glmcore_data, glmcore_default_options, glmcore_fit, glmcore_fit_batch,
    glmcore_link, glmcore_matrix, glmcore_message, glmcore_options, glmcore_predict, glmcore_result,
    glmcore_rows, glmcore_vector, glmcore_workspace_size, import_glmcore)

import numpy as np


import_glmcore()


# A link of our own: the mean is log(1 + exp(eta)), which is positive but grows only linearly.
cdef int softplus_link(void* context, int64_t count, const double* mean, double* out) noexcept nogil:
    for i in range(count):
        out[i] = mean[i] + log(-expm1(-mean[i]))
    return 0


cdef int softplus_inverse(void* context, int64_t count, const double* eta, double* out) noexcept nogil:
    for i in range(count):
        out[i] = fmax(eta[i], 0) + log1p(exp(-fabs(eta[i])))
    return 0


cdef int softplus_derivative(void* context, int64_t count, const double* eta, double* out) noexcept nogil:
    for i in range(count):
        out[i] = 1 / (1 + exp(-eta[i]))
    return 0


def leave_one_out(const double[:, :] X not None, const double[:] y not None, bint softplus=False):
    """Each row's mean as predicted by a fit of the others, or NaN where that fit has anything amiss."""
    cdef Py_ssize_t i, count = X.shape[0], width = X.shape[1] + 1
    cdef glmcore_options options
    cdef glmcore_link link
    cdef glmcore_data data, one_row
    cdef glmcore_result result
    cdef glmcore_rows rows
    cdef int status
    if y.shape[0] != count:
        raise ValueError("X and y must have as many rows")

    glmcore_default_options(&options)
    options.family = "poisson"
    if softplus:
        GLMCORE_INIT(&link)
        link.link, link.inverse, link.derivative = softplus_link, softplus_inverse, softplus_derivative
        options.custom_link = &link

    cdef double[::1] weights = np.ones(count), means = np.empty(count), factor = np.empty(2 * width * width)
    cdef double[::1] start = np.empty(width), coef = np.empty(width), se = np.empty(width)
    cdef size_t size = glmcore_workspace_size(&options, count, width - 1)
    cdef unsigned char[::1] workspace = np.empty(size, np.uint8)

    GLMCORE_INIT(&data)
    data.rows, data.columns = count, width - 1
    data.x = glmcore_matrix(&X[0, 0], X.strides[0], X.strides[1], GLMCORE_FLOAT64)
    data.y = glmcore_vector(&y[0], y.strides[0], GLMCORE_FLOAT64)
    data.weights = glmcore_vector(&weights[0], sizeof(double), GLMCORE_FLOAT64)
    GLMCORE_INIT(&result)
    result.width, result.coef, result.se, result.factor = width, &start[0], &se[0], &factor[0]
    GLMCORE_INIT(&rows)

    with nogil:
        status = glmcore_fit(&options, &data, &result, &workspace[0], size)
    if status < 0:
        place = f": see row {result.bad_row}" if result.bad_row >= 0 else ""
        raise ValueError(glmcore_message(status).decode() + place)

    # The fit of all the rows is a close start for each of the others.
    options.start, result.coef = &start[0], &coef[0]
    one_row = data
    one_row.rows = 1
    with nogil:
        for i in range(count):
            weights[i] = 0
            one_row.x.data, rows.mean = &X[i, 0], &means[i]
            status = glmcore_fit(&options, &data, &result, &workspace[0], size)
            if status == GLMCORE_OK:
                status = glmcore_predict(&options, &one_row, &result, &rows, &workspace[0], size)
            if status != GLMCORE_OK:
                means[i] = NAN
            weights[i] = 1
    return np.asarray(means)


def fit_folds(const double[:, :] X not None, const double[:] y not None, const double[:, :] weights not None):
    """The statuses and coefficients of one batch, with a fit for each row of weights."""
    cdef Py_ssize_t folds = weights.shape[0], width = X.shape[1] + 1
    cdef glmcore_options options
    cdef glmcore_data first
    cdef glmcore_batch batch
    cdef glmcore_batch_result result
    cdef int status
    if not X.shape[0] == y.shape[0] == weights.shape[1]:
        raise ValueError("X, y and each fold's weights must have as many rows")

    glmcore_default_options(&options)
    options.family = "poisson"

    GLMCORE_INIT(&first)
    first.rows, first.columns = X.shape[0], X.shape[1]
    first.x = glmcore_matrix(&X[0, 0], X.strides[0], X.strides[1], GLMCORE_FLOAT64)
    first.y = glmcore_vector(&y[0], y.strides[0], GLMCORE_FLOAT64)
    first.weights = glmcore_vector(&weights[0, 0], weights.strides[1], GLMCORE_FLOAT64)
    # The other steps stay 0, so the fits share X and y.
    GLMCORE_INIT(&batch)
    batch.fits, batch.first, batch.weights_step = folds, &first, weights.strides[0]

    cdef int64_t[::1] statuses = np.empty(folds, np.int64)
    cdef double[:, ::1] coef = np.empty((folds, width)), se = np.empty((folds, width))
    GLMCORE_INIT(&result)
    result.width, result.status, result.coef, result.se = width, &statuses[0], &coef[0, 0], &se[0, 0]

    cdef size_t size = glmcore_batch_workspace_size(&options, &batch)
    cdef unsigned char[::1] workspace = np.empty(size, np.uint8)
    with nogil:
        status = glmcore_fit_batch(&options, &batch, &result, &workspace[0], size)
    if status < 0:
        raise ValueError(glmcore_message(status).decode())
    return np.asarray(statuses), np.asarray(coef)
