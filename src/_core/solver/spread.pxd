# The records of a search for the negative binomial's spread, 1 / theta. spread.pxi makes its decisions.
from libc.stdint cimport int64_t

from glmcore._core.model cimport Model


cdef struct Limit:
    # What the Poisson fit tells of the spread. The first three are sums of a tile's `limit_terms`, adjusted
    # if the model says so, and the slope allows for the coefficients' response.
    double slope, curvature, moment
    double least_mean, largest_mean
    double weight, positive_weight  # of all the rows, and of those whose count is not 0
    double typical  # the mean count
    int64_t rank

cdef struct Climb:
    # The way to one maximum.
    double spread  # at which to fit next
    bint is_rough  # that fit only steers, and may stop at ROUGH_SPREAD_TOLERANCE
    double move  # by how much log(spread) has just changed
    # The rest is the search's own.
    const Model* model
    double low, high  # the bracket
    double least, most  # a smaller spread is 0, and a larger one has run off
    double tolerance
    double slope, curvature  # before the latest move
    bint was_rough
    double missing_curvature  # what the changes of slope show that `curvature` leaves out
    int attempts
