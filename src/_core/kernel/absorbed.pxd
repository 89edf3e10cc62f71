# Absorbed effects, as a pass over the rows sees them. The method is at the head of effects/projection.pxi.
from libc.stdint cimport int32_t, int64_t


cdef extern from "kernel/effect_limits.h":
    enum:
        MOST_EFFECTS

cdef enum:
    # A table has this many lanes for each level. Wider rows are split among several tables, which follow each
    # other: first the slopes' lanes, then the score's, then the weight's.
    QUAD = 4

# What has become of a row.
cdef enum:
    WEIGHTLESS
    TIED  # in the fit. While a direction is tried for separation, it must not move.
    OPEN  # in the fit, and may be separated by that direction
    SET_ASIDE  # as separated

cdef struct Codes:
    # The largest effect comes first. Each level has a coefficient, and these follow the slopes.
    int count
    const int32_t* of_rows[MOST_EFFECTS]
    int64_t first[MOST_EFFECTS + 1]  # of each effect's levels among them all
    int64_t levels

cdef struct Absorbed:
    Codes codes
    const unsigned char* states
    const signed char* sides  # the way that each row can run off, or 0
    const int32_t* cells  # of each row; null for one effect
    bint lifts  # raise the observed information to make it positive
    const double* projection  # the tables that have a slope: what is taken from each column
    # A pass that gathers a matrix adds to these.
    double* sums  # tables
    double* cell_weights
    double* reach  # of the projected columns
    double total_score  # in magnitude
    double* row_weights  # null if not wanted
    double* moves  # SEPARATION: each row's along the direction

cdef struct CellKernel:
    # See simd/effects.h.
    void (*take_groups)(int count, int64_t groups, const int32_t* starts, const int32_t* codes,
                        const double* weights, const double* values, double* out) noexcept nogil
    void (*schur_product)(int count, int64_t listed, const int32_t* groups, const int32_t* starts,
                          const int32_t* codes, const double* weights, const double* reciprocals,
                          const double* values, double* out) noexcept nogil
    double (*centre_groups)(int count, int64_t groups, const int32_t* starts, const int32_t* codes,
                            const double* weights, const double* reciprocals, const double* values, int lane,
                            double* out) noexcept nogil


cdef inline int64_t count_quads(int64_t lanes) noexcept nogil:
    return (lanes + QUAD - 1) // QUAD


cdef inline int64_t lane_start(const Codes* codes, int64_t lane) noexcept nogil:
    """Of the first level's entry in the tables. The next level's is QUAD farther on."""
    return lane // QUAD * QUAD * codes.levels + lane % QUAD
