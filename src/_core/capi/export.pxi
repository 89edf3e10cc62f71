# The table of functions that glmcore.h imports, and the wording of its statuses.
from cpython.pycapsule cimport PyCapsule_New
from libc.stdint cimport int64_t, uintptr_t

cimport glmcore.capi as capi


cdef extern from "glmcore.h":
    # Assigned through a macro, so that the C compiler holds each function to the header's own type.
    """
    #define PUBLISH(field, function) (field = function)
    """
    void PUBLISH(...)
    ctypedef struct glmcore_table:
        size_t size
        int64_t version
        void* message
        void* default_options
        void* workspace_size
        void* fit
        void* fit_source
        void* predict
        void* dmc_binomial_reg
        void* dmc_extr_reg
        void* dmc_predict_reg


cdef const char* status_message(int status) noexcept nogil:
    if status == capi.GLMCORE_OK:
        return "success"
    if status == capi.GLMCORE_SEPARATED:
        return "the data are separated, so some coefficients have no finite estimate"
    if status == capi.GLMCORE_BOUNDARY:
        return "the best fit puts a mean on the edge of its range, where standard errors do not hold"
    if status == capi.GLMCORE_NOT_CONVERGED:
        return "the fit did not converge, so the estimates are only the last iterate"
    if status == capi.GLMCORE_NOT_ESTIMABLE:
        return "some predictions are not estimable: they depend on how the aliased columns were resolved"
    if status == capi.GLMCORE_NOT_IMPORTED:
        return "import_glmcore() was not called in this source file"
    if status == capi.GLMCORE_BAD_STRUCT:
        return "a struct is NULL or has a wrong size: start it with GLMCORE_INIT or glmcore_default_options"
    if status == capi.GLMCORE_BAD_SHAPE:
        return "the arrays must agree in shape, with 0 to 2^40 rows and 0 to 32767 columns"
    if status == capi.GLMCORE_BAD_ARRAY:
        return ("x or y is NULL, or an array has an unknown type or a bad stride: strides are in bytes, "
                "and at least as long as one value")
    if status == capi.GLMCORE_BAD_FAMILY:
        return ("the family is unknown, family_parameter is out of range or set for a family without one, or "
                "a custom family lacks a function or has a bad field")
    if status == capi.GLMCORE_BAD_LINK:
        return ("the link is missing or unknown, lacks a function, or gives no mean that the family allows; "
                'link_power is for the link "power", and no other')
    if status == capi.GLMCORE_BAD_OPTION:
        return ("one of intercept, method, min_norm, firth, dispersion, tol, eps, maxit and start is out of "
                "range; firth is for the binomial and Poisson families, and the negative binomial with a "
                "given theta")
    if status == capi.GLMCORE_BAD_RESULT:
        return ("the result needs a width of columns + intercept, a coef and an se, and to predict also the "
                "factor of a fit with estimates; all outputs must be aligned")
    if status == capi.GLMCORE_BAD_WORKSPACE:
        return "the workspace is NULL, or smaller than glmcore_workspace_size asks for"
    if status == capi.GLMCORE_BAD_SOURCE:
        return ("the source needs a read function and a positive most_rows, chunks that keep to its shape, "
                "and the same rows in every pass")
    if status == capi.GLMCORE_NEEDS_OFFSET:
        return "the model was fitted with an offset, so the rows need one"
    if status == capi.GLMCORE_UNWANTED_TRIALS:
        return "trials are for the binomial family: use weights, or an offset for exposure"
    if status == capi.GLMCORE_BAD_WEIGHT:
        return "weights must be finite and not negative"
    if status == capi.GLMCORE_BAD_TRIALS:
        return "trials must be finite and not negative"
    if status == capi.GLMCORE_BAD_RESPONSE:
        return "y must be finite and in the family's range, which for the binomial is 0 to trials"
    if status == capi.GLMCORE_BAD_OFFSET:
        return "the offset must be finite"
    if status == capi.GLMCORE_BAD_X:
        return "x must be finite, and not span so many orders of magnitude in a column that it overflows"
    if status == capi.GLMCORE_NO_DATA:
        return "there are no rows with positive weights and trials to fit"
    if status == capi.GLMCORE_NO_START:
        return ("no coefficients were found that give every row a valid mean: add an intercept, give start, "
                "or choose another link")
    if status == capi.GLMCORE_INACCURATE:
        return "Cholesky would be inaccurate, as the weighted columns are nearly dependent"
    if status == capi.GLMCORE_BREAKDOWN:
        return "the fit broke down in floating point: rescale x, y and the weights"
    if status == capi.GLMCORE_ABORTED:
        return "a callback reported a failure"
    return "unknown status"


cdef glmcore_table table
table.size = sizeof(glmcore_table)
table.version = capi.GLMCORE_API_VERSION
PUBLISH(table.message, status_message)
PUBLISH(table.default_options, write_defaults)
PUBLISH(table.workspace_size, workspace_size)
PUBLISH(table.fit, fit_arrays)
PUBLISH(table.fit_source, fit_source)
PUBLISH(table.predict, predict)
PUBLISH(table.dmc_binomial_reg, binomial_reg)
PUBLISH(table.dmc_extr_reg, extr_reg)
PUBLISH(table.dmc_predict_reg, predict_reg)

capsule = PyCapsule_New(&table, "glmcore table", NULL)
# For numba, which links by name.
addresses = {
    "glmcore_workspace_size": <uintptr_t>table.workspace_size,
    "glmcore_fit": <uintptr_t>table.fit,
    "glmcore_predict": <uintptr_t>table.predict,
}
# The header's codes for the values of Python's options.
METHODS = {"auto": capi.GLMCORE_AUTO, "qr": capi.GLMCORE_QR, "cholesky": capi.GLMCORE_CHOLESKY}
FIRTH_RULES = {
    False: capi.GLMCORE_NO_FIRTH, True: capi.GLMCORE_FIRTH, "fallback": capi.GLMCORE_FIRTH_FALLBACK}
DISPERSION_RULES = {"pearson": capi.GLMCORE_PEARSON, "deviance": capi.GLMCORE_MEAN_DEVIANCE}


def message(int status):
    return status_message(status).decode()
