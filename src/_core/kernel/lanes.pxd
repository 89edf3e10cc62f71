# Eight small fits of one model, one to a vector lane. Every array's last axis is the lane.
from libc.stdint cimport int64_t

from glmcore._core.design cimport LANES, Data
from glmcore._core.model cimport Model, Tile


cdef enum:
    WIDEST_LANES = 16  # coefficients; as in simd/lanes.h
    LANE_TRIANGLE = WIDEST_LANES * (WIDEST_LANES + 1) // 2

cdef struct LaneSystem:
    # Normal equations and their solution. Triangles are packed by rows.
    double gram[LANE_TRIANGLE][LANES]
    double lower[LANE_TRIANGLE][LANES]  # with the next, gram = L D L'
    double reciprocal[WIDEST_LANES][LANES]  # 1 / D, or 0 for a column that is left out
    double score[WIDEST_LANES][LANES]
    double step[WIDEST_LANES][LANES]
    double weakest[LANES]  # the least squared sine between a kept column and the earlier ones
    double dropped[LANES]  # wanted columns that were found to depend on earlier ones
    double decrement[LANES]  # score' step
    # How far the step moves any eta: a bound, a likely bound, and the most that one column does.
    double size[LANES]
    double likely_size[LANES]
    double longest_term[LANES]

cdef struct LaneTheta:
    # The sums of theta.pxi.
    double cross[WIDEST_LANES][LANES]
    double jeffreys_score[WIDEST_LANES][LANES]
    double response[WIDEST_LANES][LANES]  # of the coefficients to log(spread)
    double response_gain[LANES]  # cross' response
    double slope[LANES]
    double curvature[LANES]
    # At the Poisson limit.
    double moment[LANES]
    double positive_weight[LANES]
    double least_mean[LANES]
    double largest_mean[LANES]

cdef struct Lanes:
    # The arrays come first, so that each starts on a cache line.
    LaneSystem information  # at the coefficients
    LaneSystem ties  # of the rows that a direction does not separate
    LaneSystem expected  # for Cox and Reid's adjustment
    LaneTheta theta
    double root[LANE_TRIANGLE][LANES]  # root' root is the inverse of the information
    double centre[WIDEST_LANES][LANES]
    double reach[WIDEST_LANES][LANES]  # each centred column's largest magnitude
    double wanted[WIDEST_LANES][LANES]  # 1 for a column that is fitted, else 0
    double coef[WIDEST_LANES][LANES]  # of the centred columns
    double raw_coef[WIDEST_LANES][LANES]  # at the end, of the columns as they were given
    double error[WIDEST_LANES][LANES]  # of the raw coefficients, at a dispersion of 1
    double spread[LANES]  # 1 / theta
    double observed[LANES]  # 1 to gather the observed information, 0 for the expected
    # From the survey: the prior weight, the mean response and offset, and their ranges.
    double total_weight[LANES]
    double mean_y[LANES]
    double largest_y[LANES]
    double mean_offset[LANES]
    double largest_offset[LANES]
    double fractions[LANES]  # positive if some binomial response is neither 0 nor 1
    # From the latest pass that gave them.
    double low[LANES]  # of eta; these two only where it has edges or the response's units
    double high[LANES]
    double information_weight[LANES]
    double deviance[LANES]
    double pearson[LANES]
    double inflation[LANES]
    double terms[LANES]  # a bound on the sum of the sizes of eta's terms, in the columns as they were given
    double strict[LANES]  # rows that a direction separates
    double tie_move[LANES]  # the sum of its squared moves of the others

    # The caller sets these three before each loading. The data differ only in where their arrays start.
    Data data[LANES]
    const int64_t* orders[LANES]  # which of those rows the fits have; all null if they have the first ones
    int64_t counts[LANES]  # their number, at least 1. Loading leaves that of the rows with weight.
    bint is_valid[LANES]
    int64_t rows  # the most of them. A shorter fit is padded with its first row, at weight 0.
    int64_t width
    bint intercept, has_offset, has_trials
    bint is_weighted  # by weights or trials
    bint has_uneven_weights  # by those, or by padding
    bint needs_range, needs_pearson
    # A row for each of the fits' rows.
    double* x  # centred, with the intercept's ones
    double* y
    double* failures
    double* weight
    double* offset
    double* separated  # the way that a row which was set aside runs off, or 0
    int64_t* listed  # where the row is in the data
    Tile* tile
    bint tile_holds_rows  # all their responses and weights, so that a pass need not copy them

# What a pass over the lanes does, besides the score and the information.
cdef enum:
    WITH_TOTALS = 1  # the deviance and Pearson's statistic
    FROM_DATA = 2  # evaluate at means near the responses, and aim the coefficients there

cdef struct LaneKernel:
    void (*load)(const Model* model, Lanes* lanes, bint with_design) noexcept nogil
    void (*sweep)(const Model* model, Lanes* lanes, int parts, double least_sine) noexcept nogil
    void (*regress)(Lanes* lanes, bint with_design, double least_sine) noexcept nogil
    void (*sweep_theta)(const Model* model, Lanes* lanes, bint at_limit, double least_sine) noexcept nogil
    void (*invert)(Lanes* lanes) noexcept nogil
    void (*conclude)(Lanes* lanes) noexcept nogil
    void (*find_ties)(const Model* model, Lanes* lanes, const double* direction, const double* least_move,
                      double least_sine) noexcept nogil
    void (*set_aside)(const Model* model, Lanes* lanes, const double* direction,
                      const double* least_move) noexcept nogil
    void (*null_vector)(const Model* model, Lanes* lanes, int64_t column, const double* direction,
                        const double* least_move, double* out) noexcept nogil
    void (*find_push)(Lanes* lanes, const double* direction, double target, double* out) noexcept nogil
