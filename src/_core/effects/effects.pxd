# Factors that are absorbed: their levels have coefficients, but no columns and no place in a matrix.
from libc.stdint cimport int32_t, int64_t, uint64_t

from glmcore._core.base cimport Arena, Interrupt
from glmcore._core.design cimport Data, Design, Vector
from glmcore._core.kernel cimport Absorbed, Codes
from glmcore._core.model cimport Model
from glmcore._core.passes cimport ArraySource, Source, Sweep


cdef struct Cells:
    # The rows that have weight, merged where all their levels agree, and sorted into groups: the levels of
    # the largest effect. The other effects' levels are numbered together from 0.
    int others
    int64_t groups, levels, count
    int32_t* starts  # of each group's cells
    int32_t* codes  # `others` for each cell
    double* weights
    int32_t* of_rows  # one past the last cell, for a row without weight
    int32_t* linking  # the groups of more than one cell. Only those tell the other levels apart.
    int64_t linking_count
    # Temporaries
    int32_t* cursors
    int32_t* merged  # in the memory of `weights`
    int32_t* latest
    int32_t* parents
    double* volumes

cdef struct Neighbour:
    double weight
    int32_t level, half_edge

cdef struct Elimination:
    # An approximate Cholesky factor, with a column for each of the cells' levels.
    int32_t* order
    double* reciprocals  # of the pivots, by level
    int64_t* ends  # of the columns' entries, in that order
    int32_t* rows
    double* shares
    int64_t room, used
    # The graph while it is eliminated. Edge e has the halves 2 e and 2 e + 1, each in the list of one end.
    int64_t edges
    double* edge_weights
    int32_t* targets
    int32_t* next_halves
    int32_t* first_halves
    double* excess  # of each level's diagonal over its edges
    Neighbour* neighbours
    double* tails  # the sums of their weights, from each to the last
    int32_t* places  # of each level among the neighbours, or -1
    # The levels that are left, in a doubly linked list for each degree.
    int32_t* degrees
    int32_t* before
    int32_t* after
    int32_t* buckets
    int64_t least_bucket
    uint64_t random

cdef struct Gradients:
    # Conjugate gradients over the cells' levels. Each vector is one table.
    double* diagonal
    double* in_group  # a temporary
    double* direction
    double* product
    double* preconditioned
    bint eliminates  # the diagonal has proved too weak a preconditioner
    bint is_eliminated  # for the weights of this pass
    Elimination elimination
    int64_t iterations  # in all

cdef struct Projection:
    # What the latest pass of one kind found.
    double* tables  # each column's weighted regression on the effects
    double* reach  # the largest magnitude in each column, once that is subtracted
    double* lengths  # of the columns, and of what was taken from them
    double* weights  # of the levels
    double* step  # of the effects, if the slopes take none
    double move  # the most that it changes any eta
    double decrement  # its product with the effects' score
    double resolution  # a decrement so small may have been overlooked
    bint is_exact  # to the accuracy that a result needs

cdef struct Effects:
    ArraySource arrays
    Sweep sweep_rows
    Absorbed absorbed
    int64_t width, rows, rank
    double least_weight  # of a row that has any
    double slack  # the relative error allowed in the next pass's regressions; 0 for as little as can matter
    int failures  # the model's passes whose regressions did not get there
    Projection fitted  # under the model's weights
    Projection probe  # under those of the tests for rank and separation
    unsigned char* states
    signed char* sides  # the way that each row's eta can run off, or 0
    double* row_weights
    double* kept_moves
    double* level_weights  # those of the latest pass
    double* level_scores
    double* reciprocals  # of the groups' weights
    double* group_moves  # the latest that each proposed
    double* change  # one table of the projection's
    double* residual  # of its equations, for the cells' levels
    double* scale  # the columns' scales when the projections were made
    double* squares  # of the projected columns, before the latest correction
    double* taken  # from those by it
    Cells cells
    Gradients gradients

cdef struct Moves:
    # Along a direction. A move is forward if it is the way that the row can run off.
    double farthest, nearest  # forward, among the open rows
    double worst  # of a tie either way, or of an open row backward

cdef struct Perfect:
    # For `find_perfect_rows`.
    Vector frequencies
    unsigned char* states
    signed char* sides
    int32_t* tallies  # for each level, its rows and the sum of their sides
    int32_t* first_rows  # each level's rows are a linked list
    int32_t* next_rows
    int32_t* queue


# perfect.pxi
cdef void take_perfect(Arena* arena, const Codes* codes, int64_t rows, Perfect* perfect) noexcept nogil
cdef int64_t find_perfect_rows(const Model* model, const Data* data, const Codes* codes, Perfect* perfect,
                               unsigned char* left_out) noexcept nogil

# projection.pxi
cdef void complete_vector(const Effects* effects, const Projection* projection, double share,
                          double* vector) noexcept nogil
cdef double effects_slope(const Effects* effects, const double* vector) noexcept nogil
cdef double effects_bound(const Effects* effects, const double* vector) noexcept nogil
cdef void forget_projection(const Effects* effects, Projection* projection) noexcept nogil

# weak_connections.pxi
cdef int check_links(Effects* effects) noexcept nogil

# ties.pxi
cdef void open_all_rows(Effects* effects) noexcept nogil
cdef int64_t open_faint_rows(Effects* effects) noexcept nogil
cdef bint has_lost_level(const Effects* effects) noexcept nogil
cdef Moves measure_moves(const Effects* effects) noexcept nogil
cdef void keep_moves(Effects* effects) noexcept nogil
cdef double best_fraction(Effects* effects, double tie, bint* is_minimum) noexcept nogil
cdef int64_t tie_rows(Effects* effects, double margin) noexcept nogil
cdef double least_move_aside(const Effects* effects) noexcept nogil
cdef void set_aside_open_rows(Effects* effects) noexcept nogil
cdef void bring_back_rows(Effects* effects) noexcept nogil

# source.pxi
cdef void take_effects(Arena* arena, const Design* design, const Codes* codes, Interrupt* interrupt,
                       Effects* effects) noexcept nogil
cdef Source open_effects(Effects* effects, const Model* model, const Data* data) noexcept nogil
