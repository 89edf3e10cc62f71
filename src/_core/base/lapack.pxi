# Every BLAS and LAPACK call, by value. Matrices are column-major here: an upper triangle is the lower
# triangle of the row-major matrices that the rest of the core keeps.
from libc.stdint cimport int64_t
from scipy.linalg.cython_blas cimport dsyrk
from scipy.linalg.cython_lapack cimport dgeqrf, dgesvd, dorgqr, dpotrf, dtpqrt, dtrtri


cdef void stack_rows(int64_t size, double* triangle, int64_t count, double* rows, int64_t lead,
                     bint triangular, double* work) noexcept nogil:
    """Replace an upper triangle by that of the QR of it stacked on `rows`, which are destroyed."""
    cdef int m = <int>count, n = <int>size, trapezoid = m if triangular else 0, ldb = <int>lead
    cdef int block = min(n, <int>QR_BLOCK), info = 0
    dtpqrt(&m, &n, &trapezoid, &block, triangle, &n, rows, &ldb, work, &block, work + block * n, &info)


cdef int householder(int64_t rows, int64_t columns, double* matrix, double* scales, double* work,
                     int64_t work_size) noexcept nogil:
    cdef int m = <int>rows, n = <int>columns, size = <int>work_size, info = 0
    dgeqrf(&m, &n, matrix, &m, scales, work, &size, &info)
    return info


cdef int orthonormalize(int64_t rows, int64_t columns, double* matrix, double* scales,
                        double* work) noexcept nogil:
    """Replace independent columns by an orthonormal basis of their span."""
    cdef int m = <int>rows, n = <int>columns, size = <int>lapack_work_size(rows)
    cdef int info = householder(rows, columns, matrix, scales, work, size)
    if info == 0:
        dorgqr(&m, &n, &n, matrix, &m, scales, work, &size, &info)
    return info


cdef int cholesky(int64_t size, double* matrix) noexcept nogil:
    cdef int n = <int>size, info = 0
    dpotrf("U", &n, matrix, &n, &info)
    return info


cdef int cholesky_lower(int64_t size, double* matrix, int64_t lead) noexcept nogil:
    cdef int n = <int>size, lda = <int>lead, info = 0
    dpotrf("L", &n, matrix, &lda, &info)
    return info


cdef void subtract_squares(int64_t size, int64_t count, double* vectors, double* matrix,
                           int64_t lead) noexcept nogil:
    """Take each vector's outer product from the lower triangle."""
    cdef int n = <int>size, k = <int>count, ldc = <int>lead
    cdef double one = 1, minus_one = -1
    dsyrk("L", "N", &n, &k, &minus_one, vectors, &n, &one, matrix, &ldc)


cdef int invert_triangle(int64_t size, double* matrix) noexcept nogil:
    cdef int n = <int>size, info = 0
    dtrtri("U", "N", &n, matrix, &n, &info)
    return info


cdef void cross_product(int64_t size, double* rows, double* out) noexcept nogil:
    """The upper triangle of A A'."""
    cdef int n = <int>size
    cdef double one = 1, zero = 0
    dsyrk("U", "N", &n, &n, &one, rows, &n, &zero, out, &n)


cdef int left_vectors(int64_t rows, int64_t columns, double* matrix, double* values, bint wanted,
                      double* work) noexcept nogil:
    """Singular values of a tall matrix, which is overwritten: by its left singular vectors, if wanted."""
    cdef int m = <int>rows, n = <int>columns, one = 1, size = <int>lapack_work_size(rows), info = 0
    cdef double unused = 0
    cdef char job = b"O" if wanted else b"N"
    dgesvd(&job, "N", &m, &n, matrix, &m, values, &unused, &one, &unused, &one, work, &size, &info)
    return info
