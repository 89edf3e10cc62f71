"""The part of Tweedie's log-likelihood that does not depend on the means."""
from libc.math cimport log


include "kernel/stirling.pxi"
include "kernel/compound_poisson.pxi"


def saturated_sums(const double[::1] log_y not None, const double[::1] log_weights not None,
                   const double[::1] copies not None, double power, double log_dispersion):
    """The log-likelihood of positive responses at mean = y, and its two derivatives in log(dispersion)."""
    cdef Series series
    cdef Curve row, total = Curve(0, 0, 0)
    cdef Py_ssize_t i
    if not log_y.shape[0] == log_weights.shape[0] == copies.shape[0]:
        raise ValueError("the arrays differ in length")
    if not 1 < power < 2:
        raise ValueError("the power must be between 1 and 2")
    cdef double shift = log_dispersion + log(2 - power)
    with nogil:
        start_series(&series, power)
        for i in range(log_y.shape[0]):
            row = saturated_curve(&series, (2 - power) * log_y[i] + log_weights[i] - shift)
            total.value += copies[i] * (row.value - log_y[i])
            total.slope -= copies[i] * row.slope
            total.curvature += copies[i] * row.curvature
    return total.value, total.slope, total.curvature
