from libc.stdint cimport int64_t

from glmcore._core.dmc_records cimport Layout, Records
from glmcore.capi cimport glmcore_dmc_function


cdef struct Controls:
    double scale, tol, eps
    long maxit

cdef struct Outputs:
    double* dev
    long* df
    double* b
    double* se
    double* cov
    double* model

cdef struct RecordOutputs:
    double* count
    double* se
    double* residual
    double* leverage


# These two return `info`, and name the record that it is about, if any.
cdef int fit_records(const Records* records, const Layout* layout, const Controls* controls,
                     const Outputs* out, int64_t* bad_record) noexcept nogil
cdef int apply_model(const Records* records, const double* stored, const RecordOutputs* out,
                     int64_t* bad_record) noexcept nogil

cdef void binomial_reg(
    long rec1, long nvar, long nrec, long dblk, double* data, glmcore_dmc_function dfun, char* comm,
    long chunksize, long nxvar, long* xvar, long yvar, double ycut, long bdvar, long iwts, long ioff,
    char link, double* dev, long* df, double* b, double* se, double* cov, double* model, double scale,
    double tol, double eps, long maxit, int* info) noexcept nogil
cdef void extr_reg(
    long rec1, long nvar, long nrec, long dblk, double* data, glmcore_dmc_function dfun, char* comm,
    long chunksize, const double* model, double* fitted, double* residual, double* leverage,
    int* info) noexcept nogil
cdef void predict_reg(
    long rec1, long nvar, long nrec, long dblk, double* data, glmcore_dmc_function dfun, char* comm,
    long chunksize, const double* model, double* pred, double* se, int* info) noexcept nogil
