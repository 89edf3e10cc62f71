/* glmcore's solver for C and C++ extensions. glmcore.get_include() is the folder of this file.
 *
 * Include it after Python.h, and call import_glmcore() once in each source file that uses it. There is
 * nothing to link. Every other function may then be called without the GIL, from any number of threads.
 *
 * A client built with this file works with every later release. Functions, statuses and fields are only ever
 * appended, and a struct that may grow starts with its size, which tells glmcore what the client knows of.
 */
#ifndef GLMCORE_H
#define GLMCORE_H

#ifndef Py_PYTHON_H
#error "include Python.h before glmcore.h"
#endif

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Rises whenever anything is appended. */
#define GLMCORE_API_VERSION 2

/* Clear a struct and set its size. Start each one so, but the options with glmcore_default_options. */
#define GLMCORE_INIT(pointer) (memset(pointer, 0, sizeof *(pointer)), (void)((pointer)->size = sizeof *(pointer)))

/* ---- Statuses. Later releases may add more of either sign. glmcore_message words each one. */

enum {
    GLMCORE_OK = 0, /* of a fit: it converged */

    /* Positive: there are results, but they need care. */
    GLMCORE_SEPARATED = 1,     /* coefficients flagged GLMCORE_INFINITE have no finite estimate */
    GLMCORE_BOUNDARY = 2,      /* the optimum is on the edge of the mean's range */
    GLMCORE_NOT_CONVERGED = 3, /* the estimates are the last iterate */
    GLMCORE_NOT_ESTIMABLE = 4, /* a prediction depends on how aliased columns were resolved */
    GLMCORE_CHECK_FITS = 5,    /* of a batch: the status of some fit is not GLMCORE_OK */

    /* Negative: there are no results. First, faults of the call. */
    GLMCORE_NOT_IMPORTED = -1,
    GLMCORE_BAD_STRUCT = -2,
    GLMCORE_BAD_SHAPE = -3,
    GLMCORE_BAD_ARRAY = -4,
    GLMCORE_BAD_FAMILY = -5,
    GLMCORE_BAD_LINK = -6,
    GLMCORE_BAD_OPTION = -7,
    GLMCORE_BAD_RESULT = -8,
    GLMCORE_BAD_WORKSPACE = -9,
    GLMCORE_BAD_SOURCE = -10,
    GLMCORE_NEEDS_OFFSET = -11,
    GLMCORE_UNWANTED_TRIALS = -12,
    /* Faults of a row, which `bad_row` names. */
    GLMCORE_BAD_WEIGHT = -13,
    GLMCORE_BAD_TRIALS = -14,
    GLMCORE_BAD_RESPONSE = -15,
    GLMCORE_BAD_OFFSET = -16,
    GLMCORE_BAD_X = -17,
    /* Fits that could not be made. */
    GLMCORE_NO_DATA = -18,
    GLMCORE_NO_START = -19,
    GLMCORE_INACCURATE = -20,
    GLMCORE_BREAKDOWN = -21,
    GLMCORE_ABORTED = -22, /* a callback returned nonzero */
    /* More faults of the call. A client built with version 1 of this file never gets them. */
    GLMCORE_BAD_PARAMETER = -23, /* theta, or Tweedie's power; version 1 has GLMCORE_BAD_FAMILY for it */
    GLMCORE_BAD_PENALTY = -24,
    GLMCORE_BAD_COVARIANCE = -25,
    GLMCORE_BAD_CLUSTER = -26, /* `bad_row` names the row, if one is at fault */
    GLMCORE_BAD_BATCH = -27,
    GLMCORE_OPTIONS_DIFFER = -28 /* glmcore_predict was not given the options of the fit */
};

/* ---- Data. It is read in place, never written to, and need not be aligned. */

enum {
    GLMCORE_FLOAT64 = 0,
    GLMCORE_FLOAT32 = 1,
    GLMCORE_INT8 = 2,
    GLMCORE_UINT8 = 3,
    GLMCORE_INT16 = 4,
    GLMCORE_INT32 = 5,
    GLMCORE_INT64 = 6
};

/* Strides are in bytes, and may be negative. A stride of 0 repeats one value, row or column, so take care to
 * set each one. Any other that is shorter than a value is refused, as it was probably counted in values. */
typedef struct glmcore_vector {
    const void *data; /* NULL if absent */
    int64_t stride;
    int64_t type;
} glmcore_vector;

typedef struct glmcore_matrix {
    const void *data; /* may be NULL if there are no columns */
    int64_t row_stride, column_stride;
    int64_t type;
} glmcore_matrix;

typedef struct glmcore_data {
    size_t size;
    int64_t rows;    /* at most 2^40 */
    int64_t columns; /* of x, which has no column of ones; at most 32767 */
    glmcore_matrix x;
    glmcore_vector y;       /* binomial: successes out of `trials`, or without them proportions */
    glmcore_vector trials;  /* optional, as are the next two */
    glmcore_vector weights; /* a row with weight 0, or 0 trials, is left out */
    glmcore_vector offset;
    /* Since version 2. */
    glmcore_vector cluster; /* if the options have `clusters`: each row's code, from 0 to clusters - 1 */
} glmcore_data;

/* Rows that are not all in memory. Each pass calls `read` with `first` 0, and then with the number of rows
 * given so far, until it gives none. Every pass must give the same rows in the same order; a sample
 * of them is checked, and a change gives GLMCORE_BAD_SOURCE.
 *
 * `chunk` arrives cleared, with `size` and `columns` set. Set `rows`, and point the arrays at memory that
 * stays valid until the next call. Return 0, or anything else to end the fit with GLMCORE_ABORTED. */
typedef struct glmcore_source {
    size_t size;
    int64_t most_rows; /* in one chunk */
    int64_t columns;
    int (*read)(void *context, int64_t first, glmcore_data *chunk);
    void *context;
} glmcore_source;

/* ---- Links and families of your own.
 *
 * Each function fills out[0] to out[count - 1], and returns 0, or anything else to end the call with
 * GLMCORE_ABORTED. It runs on the calling thread, and must not throw. The solver tries arguments outside the
 * domain, and infinite ones, on purpose: answer with NaN or the limit, as the C library does, and return 0. */

typedef int (*glmcore_unary)(void *context, int64_t count, const double *x, double *out);
typedef int (*glmcore_binary)(void *context, int64_t count, const double *y, const double *mean, double *out);

typedef struct glmcore_link {
    size_t size;
    glmcore_unary link;       /* eta from the mean; monotone */
    glmcore_unary inverse;    /* the mean from eta */
    glmcore_unary derivative; /* dmean/deta from eta */
    void *context;
} glmcore_link;

typedef struct glmcore_family {
    size_t size;
    glmcore_unary variance;  /* from the mean */
    glmcore_binary deviance; /* of each row, without its weight */
    void *context;
    double low, high;         /* the mean's range; both 0: it ends at 0, and at 1, if the variance vanishes there */
    int64_t fixed_dispersion; /* 1: the dispersion is 1 unless the options ask for an estimate */
} glmcore_family;

/* ---- Options. They mean what the arguments of glmcore.fit do. */

enum { GLMCORE_AUTO = 0, GLMCORE_QR = 1, GLMCORE_CHOLESKY = 2 };
enum { GLMCORE_NO_FIRTH = 0, GLMCORE_FIRTH = 1, GLMCORE_FIRTH_FALLBACK = 2 };
enum { GLMCORE_PEARSON = -1, GLMCORE_MEAN_DEVIANCE = -2 };
enum { GLMCORE_MODEL_COVARIANCE = 0, GLMCORE_HC0 = 1, GLMCORE_HC1 = 2, GLMCORE_HC2 = 3, GLMCORE_HC3 = 4 };

typedef struct glmcore_options {
    size_t size;
    /* "normal" (the default), "binomial", "poisson", "gamma", "inverse_gaussian", "negative_binomial" or
     * "tweedie". */
    const char *family;
    double family_parameter; /* theta, where the default of NaN estimates it; Tweedie's power; or else NaN */
    /* NULL (the default) for the family's own, or "identity", "log", "sqrt", "inverse", "inverse_squared",
     * "logit", "probit", "cloglog", "cauchit" or "power". */
    const char *link;
    double link_power;                   /* of "power", or else NaN */
    const glmcore_family *custom_family; /* if set, replaces `family`; a link must then be given */
    const glmcore_link *custom_link;     /* if set, replaces `link` */
    int64_t intercept;                   /* 1 (the default): coefficient 0 is an intercept */
    int64_t method;                      /* GLMCORE_AUTO, _QR or _CHOLESKY */
    int64_t min_norm;                    /* 1: the minimum-norm solution; 0: aliased columns get NaN */
    int64_t firth;                       /* GLMCORE_NO_FIRTH, _FIRTH or _FIRTH_FALLBACK; theta must be given */
    double dispersion;   /* a positive value, GLMCORE_PEARSON, GLMCORE_MEAN_DEVIANCE, or 0 for the family's rule */
    double tol, eps;     /* 0 for the defaults */
    int64_t maxit;       /* 0 for the default */
    const double *start; /* a value for each coefficient, or NULL; it may be the result's `coef` */
    /* Since version 2. Each is 0 by default. */
    /* The elastic net, if alpha is positive. It goes with none of method, min_norm, firth, covariance,
     * clusters and cox_reid. Such a fit has NaN for `se`, `cov`, `log_det` and an estimated dispersion, and
     * its `rank` counts the coefficients that were not removed. */
    double alpha, l1_ratio;
    const double *penalty_weights; /* one for each column of x, or NULL for all 1 */
    int64_t standardize;
    /* A sandwich covariance, which then gives `se`, `cov` and the standard errors of predictions. It is not
     * for glmcore_fit_source. */
    int64_t covariance; /* GLMCORE_MODEL_COVARIANCE, or GLMCORE_HC0 to _HC3 */
    int64_t clusters;   /* the number of codes, used or not; for glmcore_fit, with _HC0 or by default _HC1 */
    int64_t want_loglik; /* 1: a single fit finds `loglik`, at the cost of a pass over y */
    /* 1: an estimate of theta has Cox and Reid's adjustment; and if prior_variance is positive, a normal prior
     * on log(1 / theta). */
    int64_t cox_reid;
    double prior_mean, prior_variance;
} glmcore_options;

/* ---- Results. Output arrays are contiguous, and overlap neither each other, the data nor the workspace. */

/* The last is for a coefficient whose sandwich has no variance to show, so that its `se` is NaN: it rests on a
 * row or cluster of leverage 1, or on scores that are all 0. */
enum { GLMCORE_ALIASED = 1, GLMCORE_INFINITE = 2, GLMCORE_UNKNOWN_VARIANCE = 4 };

typedef struct glmcore_result {
    size_t size;
    /* Set by the caller. */
    int64_t width;        /* the number of coefficients: columns + intercept */
    double *coef, *se;    /* `width` values each */
    unsigned char *flags; /* optional, `width` values: the bits above */
    double *cov;          /* optional, width * width values */
    double *factor;       /* optional, 2 * width * width values for glmcore_predict; not to be read or stored */
    /* Set by a fit. After a negative status only the first two have a meaning. */
    int64_t status;
    int64_t bad_row; /* or -1 */
    int64_t n_obs;
    int64_t rank; /* a fit that found aliased columns can still be GLMCORE_OK: compare this with `width` */
    int64_t n_iter;
    int64_t used_qr, used_firth;
    int64_t has_offset; /* glmcore_predict then requires one; clear this to leave it out */
    double deviance, pearson_chi2, dispersion;
    double theta; /* NaN unless the family is the negative binomial */
    /* Since version 2. */
    /* With `want_loglik`, the log-likelihood at the estimates, as in glmcore.fit: with its constants, and
     * without Firth's or any other penalty. NaN for a custom family, for Tweedie's, and for a binomial, Poisson
     * or negative binomial fit that estimates a dispersion. */
    double loglik;
    /* log det(X'WX), the expected information at a dispersion of 1, over the intercept and the columns that are
     * not aliased. NaN for a fit that is separated, on the boundary or penalized, and under `min_norm` if any
     * column is aliased. */
    double log_det;
    int64_t used_penalty; /* 1 if alpha is positive, and some column has a penalty weight that is too */
    /* For glmcore_predict; not to be read or stored. */
    int64_t fingerprint;
    double least_variance;
} glmcore_result;

/* Each array is NULL, or has room for a value for each row. */
typedef struct glmcore_rows {
    size_t size;
    /* These read only x and the offset. A NaN among them gives NaN. A penalized fit has no standard errors
     * and no leverages, and gives NaN for them. */
    double *linear_predictor, *se_linear_predictor;
    double *mean, *se_mean; /* binomial: a probability. NaN where the link gives no valid mean */
    /* These are for rows of the fit, and also read y, trials and weights. They are 0 for a row left out. */
    double *deviance_residual, *pearson_residual, *leverage;
    int64_t bad_row; /* set by the call: the row at fault, the first that is not estimable, or -1 */
} glmcore_rows;

/* ---- Batches: many fits of one shape, with the same options. Since version 2. */

typedef struct glmcore_batch {
    size_t size;
    int64_t fits;              /* at most 2^40 */
    const glmcore_data *first; /* the data of fit 0 */
    /* The bytes from one fit's array to the next fit's. With 0 the fits share it, which saves work. */
    int64_t x_step, y_step, trials_step, weights_step, offset_step;
    int64_t start_step; /* of the options' `start`, which may be the result's `coef` unless this is 0 */
    /* Optional, for the negative binomial: `fits` values in place of `family_parameter`, which stays NaN. */
    const double *theta;
} glmcore_batch;

/* Each array holds the fits one after another, and means what the same field of glmcore_result does. A fit with
 * a negative status has NaN for its estimates, and stops no other. */
typedef struct glmcore_batch_result {
    size_t size;
    int64_t width;
    int64_t *status;   /* `fits` values */
    double *coef, *se; /* fits * width values each */
    /* The other arrays are optional. */
    unsigned char *flags; /* fits * width values */
    double *cov;          /* fits * width * width values */
    int64_t *bad_row, *n_obs, *rank, *n_iter, *used_firth; /* `fits` values each, as are the next */
    double *deviance, *dispersion, *theta;
    double *loglik, *log_det; /* asking here is enough, whatever `want_loglik` says */
    /* Set by the call: how many fits were made together with others, in the lanes of vector instructions or
     * with one factorization of a shared design. The rest were made singly. */
    int64_t shortcut_fits;
} glmcore_batch_result;

/* Writes `chunksize` records, from record `irec` on, to the row-major x. *ierr above 100 ends the call. */
typedef void (*glmcore_dmc_function)(long irec, long chunksize, double x[], char *comm, int *ierr);

/* ---- The table behind the functions below. Clients have no need to touch it. */

typedef struct glmcore_table {
    size_t size;
    int64_t version;
    const char *(*message)(int);
    int (*default_options)(glmcore_options *, size_t);
    size_t (*workspace_size)(const glmcore_options *, int64_t, int64_t);
    int (*fit)(const glmcore_options *, const glmcore_data *, glmcore_result *, void *, size_t);
    int (*fit_source)(const glmcore_options *, const glmcore_source *, glmcore_result *, void *, size_t);
    int (*predict)(const glmcore_options *, const glmcore_data *, const glmcore_result *, glmcore_rows *, void *,
                   size_t);
    void (*dmc_binomial_reg)(long, long, long, long, double *, glmcore_dmc_function, char *, long, long, long *,
                             long, double, long, long, long, char, double *, long *, double *, double *,
                             double *, double *, double, double, double, long, int *);
    void (*dmc_extr_reg)(long, long, long, long, double *, glmcore_dmc_function, char *, long, const double *,
                         double *, double *, double *, int *);
    void (*dmc_predict_reg)(long, long, long, long, double *, glmcore_dmc_function, char *, long,
                            const double *, double *, double *, int *);
    const char *(*describe)(int); /* in place of `message`, which words the statuses as version 1 has them */
    size_t (*batch_workspace_size)(const glmcore_options *, const glmcore_batch *);
    int (*fit_batch)(const glmcore_options *, const glmcore_batch *, glmcore_batch_result *, void *, size_t);
} glmcore_table;

static const glmcore_table *glmcore_api = NULL;

/* ---- Functions */

/* Call with the GIL, usually as the module is initialized. Returns 0, or -1 with an exception set: an
 * ImportError if glmcore is missing, or older than this file. */
static inline int import_glmcore(void) {
    const glmcore_table *table;
    PyObject *capsule, *module = PyImport_ImportModule("glmcore._capi");
    if (module == NULL)
        return -1;
    capsule = PyObject_CallMethod(module, "capsule", NULL);
    Py_DECREF(module);
    if (capsule == NULL)
        return -1;
    table = (const glmcore_table *)PyCapsule_GetPointer(capsule, "glmcore table");
    Py_DECREF(capsule);
    if (table == NULL)
        return -1;
    if (table->version < GLMCORE_API_VERSION || table->size < sizeof *table) {
        PyErr_Format(PyExc_ImportError,
                     "this module was built for version %d of glmcore's C interface, but the installed glmcore "
                     "has version %d: upgrade glmcore, or rebuild the module",
                     GLMCORE_API_VERSION, (int)table->version);
        return -1;
    }
    glmcore_api = table;
    return 0;
}

/* One line on any status. The text is static. */
static inline const char *glmcore_message(int status) {
    return glmcore_api ? glmcore_api->describe(status) : "import_glmcore() was not called in this source file";
}

/* Fill the options with the defaults of glmcore.fit. Returns a status. */
static inline int glmcore_default_options(glmcore_options *options) {
    return glmcore_api ? glmcore_api->default_options(options, sizeof *options) : GLMCORE_NOT_IMPORTED;
}

/* The bytes of workspace for a fit or a prediction on data, or chunks, of this shape or a smaller one; or 0 if an
 * argument is bad. It differs between releases, and depends on `intercept`, `covariance`, `clusters`, whether
 * there is a penalty, and how many of the `columns` penalty weights are 0. A workspace needs no alignment and no
 * clearing, keeps nothing between calls, and serves one call at a time. */
static inline size_t glmcore_workspace_size(const glmcore_options *options, int64_t rows, int64_t columns) {
    return glmcore_api ? glmcore_api->workspace_size(options, rows, columns) : 0;
}

/* Fit on the calling thread, with no allocation. Returns a status. With the same kernel and a one-thread
 * BLAS, the result has the same bits as that of glmcore.fit. */
static inline int glmcore_fit(const glmcore_options *options, const glmcore_data *data, glmcore_result *result,
                              void *workspace, size_t workspace_size) {
    return glmcore_api ? glmcore_api->fit(options, data, result, workspace, workspace_size) : GLMCORE_NOT_IMPORTED;
}

/* The same on rows from a callback. The result agrees with that on arrays to within `tol`. */
static inline int glmcore_fit_source(const glmcore_options *options, const glmcore_source *source,
                                     glmcore_result *result, void *workspace, size_t workspace_size) {
    return glmcore_api ? glmcore_api->fit_source(options, source, result, workspace, workspace_size)
                       : GLMCORE_NOT_IMPORTED;
}

/* Predictions for new rows, or per-row results for any run of the fitted ones. Returns a status.
 *
 * `result` must have a `factor`, unless the fit is penalized and has no aliased column. `options` are those of the
 * fit: another family, parameter, link, power, intercept, custom function or kind of covariance, or a penalty that
 * was added or dropped, gives GLMCORE_OPTIONS_DIFFER. The contexts of custom functions are not compared. */
static inline int glmcore_predict(const glmcore_options *options, const glmcore_data *data,
                                  const glmcore_result *result, glmcore_rows *rows, void *workspace,
                                  size_t workspace_size) {
    return glmcore_api ? glmcore_api->predict(options, data, result, rows, workspace, workspace_size)
                       : GLMCORE_NOT_IMPORTED;
}

/* The bytes of workspace for this batch, or 0 if an argument is bad. It serves any number of fits with the same
 * options, shape and steps. No data are read. */
static inline size_t glmcore_batch_workspace_size(const glmcore_options *options, const glmcore_batch *batch) {
    return glmcore_api ? glmcore_api->batch_workspace_size(options, batch) : 0;
}

/* Fit a batch as glmcore.fit_many does, on the calling thread, with no allocation. Returns GLMCORE_OK if that is
 * every fit's status, and else GLMCORE_CHECK_FITS; or a negative status, and then no output has a meaning. */
static inline int glmcore_fit_batch(const glmcore_options *options, const glmcore_batch *batch,
                                    glmcore_batch_result *result, void *workspace, size_t workspace_size) {
    return glmcore_api ? glmcore_api->fit_batch(options, batch, result, workspace, workspace_size)
                       : GLMCORE_NOT_IMPORTED;
}

/* ---- NAG DMC's calling convention; glmcore's docs/dmc.md has every argument and `info` code.
 *
 * Records rec1 to rec1 + nrec - 1, of `nvar` values each, come from the row-major `data` or else from `dfun`.
 * These routines allocate, but nothing that grows with `nrec`. Before import_glmcore(), `info` is 98. */

/* Binomial regression with an intercept. For p coefficients, `b` and `se` take p values, `cov` p(p + 1)/2, and
 * the optional `model` 3p(p + 1)/2 + nvar + 14. p is nxvar + 1; if `nxvar` is 0, it is 1 more than the number
 * of columns other than `yvar`, `bdvar`, `iwts` and `ioff`. */
static inline void glmcore_dmc_binomial_reg(long rec1, long nvar, long nrec, long dblk, double data[],
                                            void (*dfun)(long, long, double[], char *, int *), char *comm,
                                            long chunksize, long nxvar, long xvar[], long yvar, double ycut,
                                            long bdvar, long iwts, long ioff, char link, double *dev, long *df,
                                            double b[], double se[], double cov[], double model[], double scale,
                                            double tol, double eps, long maxit, int *info) {
    if (glmcore_api)
        glmcore_api->dmc_binomial_reg(rec1, nvar, nrec, dblk, data, dfun, comm, chunksize, nxvar, xvar, yvar, ycut,
                                      bdvar, iwts, ioff, link, dev, df, b, se, cov, model, scale, tol, eps, maxit,
                                      info);
    else if (info)
        *info = 98;
}

/* Fitted counts, deviance residuals and leverages of fitted records. Each output is NULL or takes nrec values. */
static inline void glmcore_dmc_extr_reg(long rec1, long nvar, long nrec, long dblk, double data[],
                                        glmcore_dmc_function dfun, char *comm, long chunksize,
                                        const double model[], double fitted[], double residual[],
                                        double leverage[], int *info) {
    if (glmcore_api)
        glmcore_api->dmc_extr_reg(rec1, nvar, nrec, dblk, data, dfun, comm, chunksize, model, fitted, residual,
                                  leverage, info);
    else if (info)
        *info = 98;
}

/* Predicted counts and their standard errors, for records laid out as the fitted ones were. */
static inline void glmcore_dmc_predict_reg(long rec1, long nvar, long nrec, long dblk, double data[],
                                           glmcore_dmc_function dfun, char *comm, long chunksize,
                                           const double model[], double pred[], double se[], int *info) {
    if (glmcore_api)
        glmcore_api->dmc_predict_reg(rec1, nvar, nrec, dblk, data, dfun, comm, chunksize, model, pred, se, info);
    else if (info)
        *info = 98;
}

#ifdef __cplusplus
}
#endif

#endif
