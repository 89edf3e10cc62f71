from libc.stdint cimport int64_t

from glmcore.capi cimport glmcore_data, glmcore_options, glmcore_result, glmcore_rows, glmcore_source


cdef size_t workspace_size(const glmcore_options* given, int64_t rows, int64_t columns) noexcept nogil
cdef int fit(const glmcore_options* options, const glmcore_data* data, glmcore_result* result,
             void* workspace, size_t size) noexcept nogil
cdef int fit_source(const glmcore_options* options, const glmcore_source* source, glmcore_result* result,
                    void* workspace, size_t size) noexcept nogil
cdef int predict(const glmcore_options* given_options, const glmcore_data* given_data,
                 const glmcore_result* given_result, glmcore_rows* given_rows, void* workspace,
                 size_t size) noexcept nogil
