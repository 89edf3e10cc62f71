# What every other layer stands on.
from libc.stdint cimport int64_t

include "base/status.pxd"
include "base/arena.pxd"
include "base/interrupt.pxd"
include "base/once.pxd"
include "base/vectors.pxd"


# threads.pxi
ctypedef int (*Job)(void* context, int64_t item, int thread) noexcept nogil

cdef enum:
    MOST_THREADS = 256

cdef int run_jobs(Job job, void* context, int64_t items, int threads, Interrupt* interrupt) noexcept nogil


# lapack.pxi
cdef enum:
    QR_BLOCK = 8
    # Below this, a call to LAPACK costs more than the work, and calls from several threads take turns.
    LAPACK_WIDTH = 40


cdef inline int64_t lapack_work_size(int64_t width) noexcept nogil:
    """Doubles of workspace that suffice for any call here, on up to width + 1 columns."""
    return 2 * QR_BLOCK * (width + 1) + 64


cdef void stack_rows(int64_t size, double* triangle, int64_t count, double* rows, int64_t lead,
                     bint triangular, double* work) noexcept nogil
cdef int householder(int64_t rows, int64_t columns, double* matrix, double* scales, double* work,
                     int64_t work_size) noexcept nogil
cdef int orthonormalize(int64_t rows, int64_t columns, double* matrix, double* scales,
                        double* work) noexcept nogil
cdef int cholesky(int64_t size, double* matrix) noexcept nogil
cdef int cholesky_lower(int64_t size, double* matrix, int64_t lead) noexcept nogil
cdef void subtract_squares(int64_t size, int64_t count, double* vectors, double* matrix,
                           int64_t lead) noexcept nogil
cdef int invert_triangle(int64_t size, double* matrix) noexcept nogil
cdef void cross_product(int64_t size, double* rows, double* out) noexcept nogil
cdef int left_vectors(int64_t rows, int64_t columns, double* matrix, double* values, bint wanted,
                      double* work) noexcept nogil
