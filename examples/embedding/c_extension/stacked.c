/* A C extension that fits a stack of small regressions, without the GIL and in one workspace.
 *
 *     statuses = stacked.fit("binomial", X, y, coef, se)
 *     statuses = stacked.fit_batch("binomial", X, y, coef, se)
 *
 * The first makes the fits one at a time. The second hands glmcore all of them, which is much faster for small
 * fits; it is left out if this is built against version 1 of the header.
 *
 * X is (fits, rows, columns) and y is (fits, rows), with any strides. coef and se are (fits, columns + 1) and
 * contiguous, and are filled. All hold doubles. A fit with a negative status has NaN, and stops no other.
 */
#include <Python.h>

#include <glmcore.h>
#include <math.h>
#include <stdlib.h>

enum { X, Y, COEF, SE, ARRAYS };

/* Fills the outputs, or returns a negative status. It runs without the GIL. */
typedef int (*StackFitter)(const glmcore_options *options, const Py_buffer *views, int64_t *statuses);

static glmcore_data first_fit(const Py_buffer *views) {
    glmcore_data data;
    GLMCORE_INIT(&data);
    data.rows = views[X].shape[1];
    data.columns = views[X].shape[2];
    data.x = (glmcore_matrix){views[X].buf, views[X].strides[1], views[X].strides[2], GLMCORE_FLOAT64};
    data.y = (glmcore_vector){views[Y].buf, views[Y].strides[1], GLMCORE_FLOAT64};
    return data;
}

static int fit_in_turn(const glmcore_options *options, const Py_buffer *views, int64_t *statuses) {
    glmcore_data data = first_fit(views);
    glmcore_result result;

    GLMCORE_INIT(&result);
    result.width = data.columns + 1;
    size_t size = glmcore_workspace_size(options, data.rows, data.columns);
    if (size == 0)
        return GLMCORE_BAD_SHAPE;
    /* Each call has its own workspace, so calls from several threads share nothing. */
    void *workspace = malloc(size);
    if (workspace == NULL)
        return GLMCORE_BAD_WORKSPACE;

    for (Py_ssize_t i = 0; i < views[X].shape[0]; i++) {
        data.x.data = (const char *)views[X].buf + i * views[X].strides[0];
        data.y.data = (const char *)views[Y].buf + i * views[Y].strides[0];
        result.coef = (double *)views[COEF].buf + i * result.width;
        result.se = (double *)views[SE].buf + i * result.width;
        statuses[i] = glmcore_fit(options, &data, &result, workspace, size);
        for (int64_t j = 0; statuses[i] < 0 && j < result.width; j++)
            result.coef[j] = result.se[j] = NAN;
    }
    free(workspace);
    return GLMCORE_OK;
}

#if GLMCORE_API_VERSION >= 2
static int fit_together(const glmcore_options *options, const Py_buffer *views, int64_t *statuses) {
    glmcore_data first = first_fit(views);
    glmcore_batch batch;
    glmcore_batch_result result;

    GLMCORE_INIT(&batch);
    batch.fits = views[X].shape[0];
    batch.first = &first;
    batch.x_step = views[X].strides[0]; /* 0 if X was broadcast, and the fits then share the work on it */
    batch.y_step = views[Y].strides[0];

    GLMCORE_INIT(&result);
    result.width = first.columns + 1;
    result.status = statuses;
    result.coef = views[COEF].buf;
    result.se = views[SE].buf;

    /* If the size is 0 or there is no memory, the call says what is wrong. */
    size_t size = glmcore_batch_workspace_size(options, &batch);
    void *workspace = malloc(size);
    int status = glmcore_fit_batch(options, &batch, &result, workspace, size);
    free(workspace);
    return status;
}
#endif

static int shapes_agree(const Py_buffer *views) {
    for (int i = 0; i < ARRAYS; i++) {
        if (strcmp(views[i].format, "d") != 0 || views[i].ndim != (i == X ? 3 : 2))
            return 0;
        if (views[i].shape[0] != views[X].shape[0])
            return 0;
        if (views[i].shape[1] != (i < COEF ? views[X].shape[1] : views[X].shape[2] + 1))
            return 0;
    }
    return 1;
}

static PyObject *as_list(const int64_t *values, Py_ssize_t count) {
    PyObject *list = PyList_New(count);
    for (Py_ssize_t i = 0; list != NULL && i < count; i++) {
        PyObject *value = PyLong_FromLongLong(values[i]);
        if (value == NULL)
            Py_CLEAR(list);
        else
            PyList_SET_ITEM(list, i, value);
    }
    return list;
}

static PyObject *fit_views(StackFitter fitter, const char *family, const Py_buffer *views) {
    glmcore_options options;
    PyObject *list;
    int status;

    if (!shapes_agree(views))
        return PyErr_Format(PyExc_ValueError, "X, y, coef and se must hold doubles, and agree in shape");
    glmcore_default_options(&options);
    options.family = family;
    int64_t *statuses = PyMem_New(int64_t, views[X].shape[0]);
    if (statuses == NULL)
        return PyErr_NoMemory();

    Py_BEGIN_ALLOW_THREADS
    status = fitter(&options, views, statuses);
    Py_END_ALLOW_THREADS
    if (status == GLMCORE_BAD_WORKSPACE)
        list = PyErr_NoMemory();
    else if (status < 0)
        list = PyErr_Format(PyExc_ValueError, "%s", glmcore_message(status));
    else
        list = as_list(statuses, views[X].shape[0]);
    PyMem_Free(statuses);
    return list;
}

static PyObject *fit_arguments(StackFitter fitter, PyObject *arguments) {
    const char *family;
    PyObject *arrays[ARRAYS], *list = NULL;
    Py_buffer views[ARRAYS];
    int held = 0;

    if (!PyArg_ParseTuple(arguments, "sOOOO", &family, &arrays[X], &arrays[Y], &arrays[COEF], &arrays[SE]))
        return NULL;
    for (; held < ARRAYS; held++) {
        int layout = held < COEF ? PyBUF_STRIDES : PyBUF_C_CONTIGUOUS | PyBUF_WRITABLE;
        if (PyObject_GetBuffer(arrays[held], &views[held], layout | PyBUF_FORMAT) < 0)
            break;
    }
    if (held == ARRAYS)
        list = fit_views(fitter, family, views);
    while (held > 0)
        PyBuffer_Release(&views[--held]);
    return list;
}

static PyObject *fit(PyObject *Py_UNUSED(module), PyObject *arguments) {
    return fit_arguments(fit_in_turn, arguments);
}

#if GLMCORE_API_VERSION >= 2
static PyObject *fit_batch(PyObject *Py_UNUSED(module), PyObject *arguments) {
    return fit_arguments(fit_together, arguments);
}
#endif

static PyObject *message(PyObject *Py_UNUSED(module), PyObject *arguments) {
    int status;
    return PyArg_ParseTuple(arguments, "i", &status) ? PyUnicode_FromString(glmcore_message(status)) : NULL;
}

static PyMethodDef functions[] = {
    {"fit", fit, METH_VARARGS, "fit(family, X, y, coef, se): fill coef and se, and return each fit's status."},
#if GLMCORE_API_VERSION >= 2
    {"fit_batch", fit_batch, METH_VARARGS, "fit_batch(family, X, y, coef, se): the same, in one batch."},
#endif
    {"message", message, METH_VARARGS, "message(status): one line on a status."},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = "stacked", .m_methods = functions};

PyMODINIT_FUNC PyInit_stacked(void) {
    return import_glmcore() < 0 ? NULL : PyModule_Create(&module);
}
