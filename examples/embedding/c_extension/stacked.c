/* A C extension that fits a stack of small regressions, without the GIL and in one workspace.
 *
 *     statuses = stacked.fit("binomial", X, y, coef, se)
 *
 * X is (fits, rows, columns) and y is (fits, rows), with any strides. coef and se are (fits, columns + 1) and
 * contiguous, and are filled. All hold doubles. A fit with a negative status has NaN, and stops no other.
 */
#include <Python.h>

#include <glmcore.h>
#include <math.h>

enum { X, Y, COEF, SE, ARRAYS };

static void fit_stack(const glmcore_options *options, const Py_buffer *views, int *statuses, void *workspace,
                      size_t workspace_size) {
    glmcore_data data;
    glmcore_result result;

    GLMCORE_INIT(&data);
    data.rows = views[X].shape[1];
    data.columns = views[X].shape[2];
    data.x.type = data.y.type = GLMCORE_FLOAT64;
    data.x.row_stride = views[X].strides[1];
    data.x.column_stride = views[X].strides[2];
    data.y.stride = views[Y].strides[1];
    GLMCORE_INIT(&result);
    result.width = data.columns + 1;

    for (Py_ssize_t i = 0; i < views[X].shape[0]; i++) {
        data.x.data = (const char *)views[X].buf + i * views[X].strides[0];
        data.y.data = (const char *)views[Y].buf + i * views[Y].strides[0];
        result.coef = (double *)views[COEF].buf + i * result.width;
        result.se = (double *)views[SE].buf + i * result.width;
        statuses[i] = glmcore_fit(options, &data, &result, workspace, workspace_size);
        for (int64_t j = 0; statuses[i] < 0 && j < result.width; j++)
            result.coef[j] = result.se[j] = NAN;
    }
}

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

static PyObject *as_list(const int *values, Py_ssize_t count) {
    PyObject *list = PyList_New(count);
    for (Py_ssize_t i = 0; list != NULL && i < count; i++) {
        PyObject *value = PyLong_FromLong(values[i]);
        if (value == NULL)
            Py_CLEAR(list);
        else
            PyList_SET_ITEM(list, i, value);
    }
    return list;
}

static PyObject *fit_views(const char *family, const Py_buffer *views) {
    glmcore_options options;
    PyObject *list;

    if (!shapes_agree(views))
        return PyErr_Format(PyExc_ValueError, "X, y, coef and se must hold doubles, and agree in shape");
    glmcore_default_options(&options);
    options.family = family;
    size_t workspace_size = glmcore_workspace_size(&options, views[X].shape[1], views[X].shape[2]);
    if (workspace_size == 0)
        return PyErr_Format(PyExc_ValueError, "%s", glmcore_message(GLMCORE_BAD_SHAPE));

    /* Each call has its own workspace, so calls from several threads share nothing. */
    void *workspace = PyMem_Malloc(workspace_size);
    int *statuses = PyMem_New(int, views[X].shape[0]);
    if (workspace == NULL || statuses == NULL) {
        list = PyErr_NoMemory();
    } else {
        Py_BEGIN_ALLOW_THREADS
        fit_stack(&options, views, statuses, workspace, workspace_size);
        Py_END_ALLOW_THREADS
        list = as_list(statuses, views[X].shape[0]);
    }
    PyMem_Free(workspace);
    PyMem_Free(statuses);
    return list;
}

static PyObject *fit(PyObject *Py_UNUSED(module), PyObject *arguments) {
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
        list = fit_views(family, views);
    while (held > 0)
        PyBuffer_Release(&views[--held]);
    return list;
}

static PyObject *message(PyObject *Py_UNUSED(module), PyObject *arguments) {
    int status;
    return PyArg_ParseTuple(arguments, "i", &status) ? PyUnicode_FromString(glmcore_message(status)) : NULL;
}

static PyMethodDef functions[] = {
    {"fit", fit, METH_VARARGS, "fit(family, X, y, coef, se): fill coef and se, and return each fit's status."},
    {"message", message, METH_VARARGS, "message(status): one line on a status."},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = "stacked", .m_methods = functions};

PyMODINIT_FUNC PyInit_stacked(void) {
    return import_glmcore() < 0 ? NULL : PyModule_Create(&module);
}
