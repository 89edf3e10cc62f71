from libc.stdint cimport int64_t

from glmcore._core.records cimport Watch


ctypedef int (*Job)(void* context, int64_t item, int worker) noexcept nogil

cdef enum:
    MOST_THREADS = 256

cdef int run_jobs(Job job, void* context, int64_t items, int threads, Watch* watch) noexcept nogil
