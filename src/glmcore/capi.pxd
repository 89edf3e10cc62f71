# glmcore's C interface for Cython. This only declares glmcore.h, which documents it.
# Call import_glmcore() once at the top level of each module that uses it.
from libc.stdint cimport int64_t


cdef extern from "glmcore.h":
    int import_glmcore() except -1

cdef extern from "glmcore.h" nogil:
    enum:
        GLMCORE_API_VERSION

    enum:
        GLMCORE_OK
        GLMCORE_SEPARATED
        GLMCORE_BOUNDARY
        GLMCORE_NOT_CONVERGED
        GLMCORE_NOT_ESTIMABLE
        GLMCORE_CHECK_FITS
        GLMCORE_NOT_IMPORTED
        GLMCORE_BAD_STRUCT
        GLMCORE_BAD_SHAPE
        GLMCORE_BAD_ARRAY
        GLMCORE_BAD_FAMILY
        GLMCORE_BAD_LINK
        GLMCORE_BAD_OPTION
        GLMCORE_BAD_RESULT
        GLMCORE_BAD_WORKSPACE
        GLMCORE_BAD_SOURCE
        GLMCORE_NEEDS_OFFSET
        GLMCORE_UNWANTED_TRIALS
        GLMCORE_BAD_WEIGHT
        GLMCORE_BAD_TRIALS
        GLMCORE_BAD_RESPONSE
        GLMCORE_BAD_OFFSET
        GLMCORE_BAD_X
        GLMCORE_NO_DATA
        GLMCORE_NO_START
        GLMCORE_INACCURATE
        GLMCORE_BREAKDOWN
        GLMCORE_ABORTED
        GLMCORE_BAD_PARAMETER
        GLMCORE_BAD_PENALTY
        GLMCORE_BAD_COVARIANCE
        GLMCORE_BAD_CLUSTER
        GLMCORE_BAD_BATCH
        GLMCORE_OPTIONS_DIFFER

    enum:
        GLMCORE_FLOAT64
        GLMCORE_FLOAT32
        GLMCORE_INT8
        GLMCORE_UINT8
        GLMCORE_INT16
        GLMCORE_INT32
        GLMCORE_INT64

    enum:
        GLMCORE_AUTO
        GLMCORE_QR
        GLMCORE_CHOLESKY
        GLMCORE_NO_FIRTH
        GLMCORE_FIRTH
        GLMCORE_FIRTH_FALLBACK
        GLMCORE_PEARSON
        GLMCORE_MEAN_DEVIANCE
        GLMCORE_MODEL_COVARIANCE
        GLMCORE_HC0
        GLMCORE_HC1
        GLMCORE_HC2
        GLMCORE_HC3
        GLMCORE_ALIASED
        GLMCORE_INFINITE
        GLMCORE_UNKNOWN_VARIANCE

    ctypedef struct glmcore_vector:
        const void* data
        int64_t stride
        int64_t type

    ctypedef struct glmcore_matrix:
        const void* data
        int64_t row_stride, column_stride
        int64_t type

    ctypedef struct glmcore_data:
        size_t size
        int64_t rows, columns
        glmcore_matrix x
        glmcore_vector y, trials, weights, offset, cluster

    ctypedef struct glmcore_source:
        size_t size
        int64_t most_rows, columns
        int (*read)(void* context, int64_t first, glmcore_data* chunk) noexcept nogil
        void* context

    ctypedef int (*glmcore_unary)(void* context, int64_t count, const double* x, double* out) noexcept nogil
    ctypedef int (*glmcore_binary)(void* context, int64_t count, const double* y, const double* mean,
                                   double* out) noexcept nogil

    ctypedef struct glmcore_link:
        size_t size
        glmcore_unary link, inverse, derivative
        void* context

    ctypedef struct glmcore_family:
        size_t size
        glmcore_unary variance
        glmcore_binary deviance
        void* context
        double low, high
        int64_t fixed_dispersion

    ctypedef struct glmcore_options:
        size_t size
        const char* family
        double family_parameter
        const char* link
        double link_power
        const glmcore_family* custom_family
        const glmcore_link* custom_link
        int64_t intercept, method, min_norm, firth
        double dispersion, tol, eps
        int64_t maxit
        const double* start
        double alpha, l1_ratio
        const double* penalty_weights
        int64_t standardize, covariance, clusters, want_loglik, cox_reid
        double prior_mean, prior_variance

    ctypedef struct glmcore_result:
        size_t size
        int64_t width
        double* coef
        double* se
        unsigned char* flags
        double* cov
        double* factor
        int64_t status, bad_row, n_obs, rank, n_iter, used_qr, used_firth, has_offset
        double deviance, pearson_chi2, dispersion, theta, loglik, log_det
        int64_t used_penalty, fingerprint
        double least_variance

    ctypedef struct glmcore_rows:
        size_t size
        double* linear_predictor
        double* se_linear_predictor
        double* mean
        double* se_mean
        double* deviance_residual
        double* pearson_residual
        double* leverage
        int64_t bad_row

    ctypedef struct glmcore_batch:
        size_t size
        int64_t fits
        const glmcore_data* first
        int64_t x_step, y_step, trials_step, weights_step, offset_step, start_step
        const double* theta

    ctypedef struct glmcore_batch_result:
        size_t size
        int64_t width
        int64_t* status
        double* coef
        double* se
        unsigned char* flags
        double* cov
        int64_t* bad_row
        int64_t* n_obs
        int64_t* rank
        int64_t* n_iter
        int64_t* used_firth
        double* deviance
        double* dispersion
        double* theta
        double* loglik
        double* log_det
        int64_t shortcut_fits

    ctypedef void (*glmcore_dmc_function)(long irec, long chunksize, double* x, char* comm,
                                          int* ierr) noexcept nogil

    # Takes the address of a struct.
    void GLMCORE_INIT(...)

    const char* glmcore_message(int status)
    int glmcore_default_options(glmcore_options* options)
    size_t glmcore_workspace_size(const glmcore_options* options, int64_t rows, int64_t columns)
    int glmcore_fit(const glmcore_options* options, const glmcore_data* data, glmcore_result* result,
                    void* workspace, size_t workspace_size)
    int glmcore_fit_source(const glmcore_options* options, const glmcore_source* source,
                           glmcore_result* result, void* workspace, size_t workspace_size)
    int glmcore_predict(const glmcore_options* options, const glmcore_data* data,
                        const glmcore_result* result, glmcore_rows* rows, void* workspace,
                        size_t workspace_size)
    size_t glmcore_batch_workspace_size(const glmcore_options* options, const glmcore_batch* batch)
    int glmcore_fit_batch(const glmcore_options* options, const glmcore_batch* batch,
                          glmcore_batch_result* result, void* workspace, size_t workspace_size)

    void glmcore_dmc_binomial_reg(
        long rec1, long nvar, long nrec, long dblk, double* data, glmcore_dmc_function dfun, char* comm,
        long chunksize, long nxvar, long* xvar, long yvar, double ycut, long bdvar, long iwts, long ioff,
        char link, double* dev, long* df, double* b, double* se, double* cov, double* model, double scale,
        double tol, double eps, long maxit, int* info)
    void glmcore_dmc_extr_reg(
        long rec1, long nvar, long nrec, long dblk, double* data, glmcore_dmc_function dfun, char* comm,
        long chunksize, const double* model, double* fitted, double* residual, double* leverage, int* info)
    void glmcore_dmc_predict_reg(
        long rec1, long nvar, long nrec, long dblk, double* data, glmcore_dmc_function dfun, char* comm,
        long chunksize, const double* model, double* pred, double* se, int* info)
