# What to do with a move that would take some variables through 0, where the lasso has its kinks.
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from glmcore._core.base cimport dot


# A projection that gains too little is tried again at this share of its length.
cdef double SHORTER = 0.3

cdef enum:
    MOST_PROJECTIONS = 4


cdef int64_t find_kinks(Quadratic* quadratic) noexcept nogil:
    """Set the fraction of the move at which each variable reaches 0. Returns how many do within it."""
    cdef int64_t j, count = 0
    for j in range(quadratic.size):
        quadratic.kinks[j] = INFINITY
        if quadratic.lasso[j] > 0 and quadratic.signs[j] * quadratic.move[j] < 0:
            quadratic.kinks[j] = fabs(quadratic.value[j] / quadratic.move[j])
            count += quadratic.kinks[j] < 1
    return count


cdef double best_fraction(const Quadratic* quadratic, double* gain) noexcept nogil:
    """The exact minimum along the move, on which variables may change their signs. The derivative is linear,
    but for a jump at each kink."""
    cdef const double* kinks = quadratic.kinks
    cdef int64_t j, size = quadratic.size
    cdef double slope = dot(size, quadratic.slope, quadratic.move)
    cdef double curvature = max(dot(size, quadratic.move, quadratic.image), 0.0)
    cdef double low = -1, high = 1, passed = 0, tried, jumps, fraction
    while True:
        tried = -1
        for j in range(size):
            if low < kinks[j] < high and fabs(2 * kinks[j] - low - high) < fabs(2 * tried - low - high):
                tried = kinks[j]
        if tried < 0:
            break
        jumps = 0
        for j in range(size):
            if kinks[j] <= tried:
                jumps += 2 * quadratic.lasso[j] * fabs(quadratic.move[j])
        if tried * curvature + jumps < slope:
            low = tried
            passed = jumps
        else:
            high = tried
    fraction = high if high * curvature <= slope - passed else max((slope - passed) / curvature, 0.0)
    gain[0] = fraction * (slope - 0.5 * fraction * curvature)
    for j in range(size):
        if kinks[j] < fraction:
            gain[0] -= 2 * quadratic.lasso[j] * fabs(quadratic.move[j]) * (fraction - kinks[j])
    return fraction


cdef void apply_move(Quadratic* quadratic, double fraction, const double* move,
                     const double* image) noexcept nogil:
    """A variable that it takes to its kink is left at exactly 0."""
    cdef int64_t j
    for j in range(quadratic.size):
        quadratic.pull[j] -= fraction * image[j]
        quadratic.value[j] = 0 if quadratic.kinks[j] == fraction else quadratic.value[j] + fraction * move[j]
        if quadratic.lasso[j] > 0 and quadratic.signs[j]:
            quadratic.signs[j] = (quadratic.value[j] > 0) - (quadratic.value[j] < 0)


cdef int try_projection(Quadratic* quadratic, double fraction, double* gain) noexcept nogil:
    """Set `trial` to this fraction of the move, with each variable stopped at its kink."""
    cdef int64_t j, size = quadratic.size
    cdef double* trial = quadratic.trial
    for j in range(size):
        trial[j] = -quadratic.value[j] if quadratic.kinks[j] <= fraction else fraction * quadratic.move[j]
    cdef int status = multiply(quadratic, trial, quadratic.trial_image)
    gain[0] = dot(size, quadratic.slope, trial) - 0.5 * dot(size, trial, quadratic.trial_image)
    return status


cdef int move_past_kinks(Quadratic* quadratic, int64_t kinks, double* taken) noexcept nogil:
    """The minimum along the move sets at most one variable to 0. A projection, if it gains more, sets many.
    `taken` is the fraction of the move."""
    cdef double line_gain, gain, line = best_fraction(quadratic, &line_gain)
    cdef int _projection, status
    taken[0] = 1
    if kinks > 1 or line == 0:
        for _projection in range(MOST_PROJECTIONS):
            status = try_projection(quadratic, taken[0], &gain)
            if status:
                return status
            if gain > line_gain:
                apply_move(quadratic, 1, quadratic.trial, quadratic.trial_image)
                return 0
            taken[0] *= SHORTER
            if taken[0] <= line:
                break
    taken[0] = line
    apply_move(quadratic, line, quadratic.move, quadratic.image)
    return 0
