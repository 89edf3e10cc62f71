# The inner loops of a penalized step. They touch no rows, but take much of a wide path's time.
from libc.stdint cimport int64_t


cdef double long_dot(int64_t count, const double* a, const double* b) noexcept nogil:
    cdef int64_t whole = count - count % LANES
    return simd.dot(whole, a, b) + dot(count - whole, a + whole, b + whole)


cdef void add_long(int64_t count, double factor, const double* x, double* out) noexcept nogil:
    add_multiple(count, factor, x, out)


cdef void add_long_pair(int64_t count, double first, const double* x, double second, const double* y,
                        double* out) noexcept nogil:
    cdef int64_t i
    for i in range(count):
        out[i] += first * x[i] + second * y[i]


cdef void rotate_long(int64_t count, double cosine, double sine, double sign, double* row,
                      double* x) noexcept nogil:
    """A row's part in adding sign x x' to the matrix of a Cholesky factor."""
    cdef int64_t i
    cdef double inverse = 1 / cosine
    for i in range(count):
        row[i] = (row[i] + sign * sine * x[i]) * inverse
        x[i] = cosine * x[i] - sine * row[i]
