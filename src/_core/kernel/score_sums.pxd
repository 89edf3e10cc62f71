# What a pass for a sandwich covariance is given, and what it adds to.
from libc.stdint cimport int64_t

from glmcore._core.base cimport Arena, take, take_doubles
from glmcore._core.model cimport SPACING


cdef struct ScoreSums:
    const double* coef  # these two are for the raw columns, with 0 for a dropped one
    const double* root
    # Without leverages, no score is corrected and no row is known to have a leverage of 1.
    const double* leverage
    double power  # each score is divided by 1 - leverage to this: 0, 1/2 or 1

    # The sum over the rows of their scores' squares, or null. It is lower, with rows width + 1 long.
    double* meat
    bint whitens  # the meat is of the rows times the root, and not of the raw ones
    double* exact  # with a meat and leverages: each coefficient's unscaled variance from rows of leverage 1

    # Each cluster's total score, in the raw columns, or null. A row with any other code is passed over.
    double* totals
    const int64_t* codes
    int64_t clusters
    # For each cluster, no less than the sum of its rows' leverages; or null. It needs root' root.
    double* traces
    const double* cov

    # What rounding alone could add to the meat's trace, if there are leverages; and the most that it could
    # for each unit of leverage.
    bint wants_noise
    double noise, most_noise

    # Buffers.
    double* unscaled  # each coefficient's variance under the model, from `measure_root`
    double* whitened
    const double** whitened_columns
    double* row
    double* direction
    double* unused_score


cdef inline void take_score_buffers(Arena* arena, int64_t width, ScoreSums* sums) noexcept nogil:
    """Call once `whitens` is set."""
    sums.whitened = take_doubles(arena, width * SPACING if sums.whitens else 0)
    sums.whitened_columns = <const double**>take(arena, width * sizeof(double*))
    sums.unscaled = take_doubles(arena, width)
    sums.row = take_doubles(arena, width)
    sums.direction = take_doubles(arena, width)
    sums.unused_score = take_doubles(arena, width)


cdef inline void measure_root(int64_t width, ScoreSums* sums) noexcept nogil:
    cdef int64_t r, j
    for j in range(width):
        sums.unscaled[j] = 0
    for r in range(width):
        for j in range(width):
            sums.unscaled[j] += sums.root[r * width + j] * sums.root[r * width + j]
