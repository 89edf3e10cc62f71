# Which rows have weight, and which way each can run off.
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from glmcore._core.design cimport Data
from glmcore._core.kernel cimport TIED, WEIGHTLESS, Kernel, current_kernel, read_or_ones
from glmcore._core.model cimport SPACING, TILE, Model


# The reciprocal of a smaller weight could overflow in a product.
cdef double LEAST_WEIGHT = 1e-280


cdef double classify_rows(const Model* model, const Data* data, unsigned char* states,
                          signed char* sides) noexcept nogil:
    """Returns the least weight that a row has, trials included."""
    cdef const Kernel* kernel = current_kernel()
    cdef double y[SPACING]
    cdef double trials[SPACING]
    cdef double weights[SPACING]
    cdef double low = model.family.low, high = model.family.high, weight, least = INFINITY
    cdef int down = <int>model.escape_low, up = <int>model.escape_high
    cdef int64_t i, count, first = 0
    while first < data.design.rows:
        count = min(<int64_t>TILE, data.design.rows - first)
        read_or_ones(kernel, &data.y, first, count, y)
        read_or_ones(kernel, &data.trials, first, count, trials)
        read_or_ones(kernel, &data.weights, first, count, weights)
        for i in range(count):
            # A row without one of them may hold anything as the other.
            weight = weights[i] * trials[i]
            states[first + i] = TIED if weight > 0 else WEIGHTLESS
            least = weight if 0 < weight < least else least
            sides[first + i] = down * (y[i] <= low * trials[i]) + up * (y[i] >= high * trials[i])
        first += TILE
    return least


cdef inline double reciprocal_of(double weight) noexcept nogil:
    """0 for a level whose weight has vanished, so that it takes no step."""
    return 1 / weight if weight > LEAST_WEIGHT else 0
