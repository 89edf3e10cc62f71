# Arithmetic on vectors of any length. The kernel has its own, for padded tiles.
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset


cdef extern from "base/precise.h" nogil:
    void precise_add_product(double* high, double* low, double a, double b)

    ctypedef struct PreciseGram:
        int64_t size
        double* square
        double* last_low

    void precise_add_gram(PreciseGram total, PreciseGram part)

cdef extern from *:
    """
    #define UNIT_ROUNDOFF 0x1p-53
    /* GCC drops a function or a loop that only prefetches, unless it seems to do something more. */
    #define prefetch_line(address) do { __builtin_prefetch(address); __asm__ __volatile__(""); } while (0)
    """
    const double UNIT_ROUNDOFF
    void prefetch "prefetch_line"(const void* address) noexcept nogil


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


cdef inline void copy_vector(int64_t count, const double* x, double* out) noexcept nogil:
    memcpy(out, x, count * sizeof(double))


cdef inline void clear_vector(int64_t count, double* out) noexcept nogil:
    memset(out, 0, count * sizeof(double))
