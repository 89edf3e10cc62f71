# What is left of log-gamma after its leading terms. Likelihoods of large counts, and of a large theta, are
# differences of those leading terms, which must cancel on paper and not in rounding.
from libc.math cimport log


cdef double LOG_ROOT_TWO_PI = 0.9189385332046728


cdef double log_gamma_rest(double x) noexcept nogil:
    """lgamma(x) - (x - 1/2) log(x) + x - log(2 pi) / 2"""
    cdef double shifted = x, product = 1, r, square, series
    while shifted < 12:
        product *= shifted
        shifted += 1
    r = 1 / shifted
    square = r * r
    series = r * (1. / 12 - square * (1. / 360 - square * (1. / 1260 - square * (
        1. / 1680 - square * (1. / 1188 - square * 691. / 360360)))))
    if shifted == x:
        return series
    return series + (shifted - 0.5) * log(shifted) - (shifted - x) - log(product) - (x - 0.5) * log(x)


cdef inline double log_factorial_rest(double x) noexcept nogil:
    """log(x!) - x log(x) + x"""
    return 0.5 * log(x) + LOG_ROOT_TWO_PI + log_gamma_rest(x) if x > 0 else 0
