from libc.stdint cimport int64_t

from glmcore._core.custom cimport CustomFamily, CustomLink
from glmcore._core.records cimport Data, Model, Policy
from glmcore.capi cimport glmcore_data, glmcore_options, glmcore_result, glmcore_rows, glmcore_source


cdef struct ClientModel:
    # The model points at the other two, so this must not be copied.
    Model model
    CustomFamily family
    CustomLink link


# Each returns 0 or a status of glmcore.h.
cdef int write_defaults(glmcore_options* given, size_t size) noexcept nogil
cdef int copy_options(const glmcore_options* given, glmcore_options* out) noexcept nogil
cdef int copy_source(const glmcore_source* given, glmcore_source* out) noexcept nogil
cdef int copy_result(const glmcore_result* given, glmcore_result* out) noexcept nogil
cdef int copy_rows(const glmcore_rows* given, glmcore_rows* out) noexcept nogil
cdef int check_result(const glmcore_result* result, int64_t width) noexcept nogil
cdef int read_shape(int64_t rows, int64_t columns, bint intercept, Data* out) noexcept nogil
cdef int read_arrays(const glmcore_data* given, const Model* model, bint intercept, bint responses,
                     Data* out) noexcept nogil
cdef int read_model(const glmcore_options* options, ClientModel* out) noexcept nogil
cdef int read_policy(const glmcore_options* options, int64_t width, Policy* out) noexcept nogil
