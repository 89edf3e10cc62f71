# The table of functions that glmcore.h imports.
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
        void* describe
        void* batch_workspace_size
        void* fit_batch


cdef glmcore_table table
table.size = sizeof(glmcore_table)
table.version = capi.GLMCORE_API_VERSION
PUBLISH(table.message, first_message)
PUBLISH(table.default_options, write_defaults)
PUBLISH(table.workspace_size, workspace_size)
PUBLISH(table.fit, fit_arrays)
PUBLISH(table.fit_source, fit_source)
PUBLISH(table.predict, predict)
PUBLISH(table.dmc_binomial_reg, binomial_reg)
PUBLISH(table.dmc_extr_reg, extr_reg)
PUBLISH(table.dmc_predict_reg, predict_reg)
PUBLISH(table.describe, status_message)
PUBLISH(table.batch_workspace_size, batch_workspace_size)
PUBLISH(table.fit_batch, fit_batch)

capsule = PyCapsule_New(&table, "glmcore table", NULL)
# For numba, which links by name.
addresses = {
    "glmcore_workspace_size": <uintptr_t>table.workspace_size,
    "glmcore_fit": <uintptr_t>table.fit,
    "glmcore_predict": <uintptr_t>table.predict,
    "glmcore_batch_workspace_size": <uintptr_t>table.batch_workspace_size,
    "glmcore_fit_batch": <uintptr_t>table.fit_batch,
}
# The header's codes for the values of Python's options.
METHODS = {"auto": capi.GLMCORE_AUTO, "qr": capi.GLMCORE_QR, "cholesky": capi.GLMCORE_CHOLESKY}
FIRTH_RULES = {
    False: capi.GLMCORE_NO_FIRTH, True: capi.GLMCORE_FIRTH, "fallback": capi.GLMCORE_FIRTH_FALLBACK}
DISPERSION_RULES = {"pearson": capi.GLMCORE_PEARSON, "deviance": capi.GLMCORE_MEAN_DEVIANCE}
COVARIANCES = {
    None: capi.GLMCORE_MODEL_COVARIANCE, "HC0": capi.GLMCORE_HC0, "HC1": capi.GLMCORE_HC1,
    "HC2": capi.GLMCORE_HC2, "HC3": capi.GLMCORE_HC3}


def message(int status):
    return status_message(status).decode()
