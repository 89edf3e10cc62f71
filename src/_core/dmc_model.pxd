from libc.stdint cimport int64_t

from glmcore._core.dmc_records cimport Layout, Reader
from glmcore._core.prediction cimport Fitted
from glmcore._core.records cimport Result


cdef enum:
    HEADER_SIZE = 14


cdef inline int64_t model_size(int64_t width, int64_t nvar) noexcept nogil:
    return 3 * width * (width + 1) // 2 + nvar + HEADER_SIZE


cdef void store_model(const Reader* reader, const Result* result, double* model) noexcept nogil
cdef int64_t stored_size(const double* model) noexcept nogil
cdef int load_layout(const double* model, long nvar, Layout* layout, long* columns) noexcept nogil
cdef bint load_fit(const double* model, Reader* reader, double* root, Fitted* fitted) noexcept nogil
