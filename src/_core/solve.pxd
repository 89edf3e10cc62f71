from libc.stdint cimport int64_t

from glmcore._core.records cimport Arena, Summary


cdef struct Factor:
    # L L' is the matrix without the columns left out, whose `reciprocal` is 0, so that solves give them 0.
    int64_t width
    double* lower  # row-major, with rows width + 1 long; from QR, the last row is the rotated response
    double* reciprocal  # of the diagonal
    double* length  # each column's squared length
    bint from_triangle
    int64_t dropped  # columns found to depend on earlier ones
    double weakest  # the least squared sine between a kept column and the earlier ones


cdef inline double dot(int64_t count, const double* a, const double* b) noexcept nogil:
    cdef double first = 0, second = 0, third = 0, fourth = 0
    cdef int64_t i = 0
    while i + 4 <= count:
        first += a[i] * b[i]
        second += a[i + 1] * b[i + 1]
        third += a[i + 2] * b[i + 2]
        fourth += a[i + 3] * b[i + 3]
        i += 4
    while i < count:
        first += a[i] * b[i]
        i += 1
    return (first + second) + (third + fourth)


cdef inline void add_multiple(int64_t count, double factor, const double* x, double* out) noexcept nogil:
    cdef int64_t i
    for i in range(count):
        out[i] += factor * x[i]


cdef void take_factor(Arena* arena, int64_t width, Factor* factor) noexcept nogil
cdef void factorize(Factor* factor, const Summary* summary, bint triangle, const unsigned char* kinds,
                    int wanted, double least_ratio, const double* floors) noexcept nogil
cdef void solve_lower(const Factor* factor, double* x) noexcept nogil
cdef void solve_upper(const Factor* factor, double* x) noexcept nogil
cdef void least_squares(const Factor* factor, const double* score, double* step) noexcept nogil
cdef double factor_norm(const Factor* factor, const double* x, double* spare) noexcept nogil
cdef void dependence(const Factor* factor, int64_t column, double* out) noexcept nogil
cdef double invert_factor(const Factor* factor, double* root) noexcept nogil
cdef void root_to_covariance(int64_t width, double* root, double scale, double* out) noexcept nogil
