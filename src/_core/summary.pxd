from libc.stdint cimport int64_t

from glmcore._core.records cimport Arena, Request, Summary


cdef Summary* take_summary(Arena* arena, int64_t width) noexcept nogil
cdef void bind_summary(Summary* summary, int64_t width) noexcept nogil
cdef size_t summary_bytes(int64_t width, int gather) noexcept nogil
cdef void clear_summary(Summary* summary, const Request* request) noexcept nogil
cdef void merge_summary(Summary* total, Summary* part, const Request* request, int64_t first_row,
                        double* room) noexcept nogil
