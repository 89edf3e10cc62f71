from libc.math cimport fabs
from libc.stdint cimport int64_t, uint64_t

from glmcore._core.records cimport GRAM, TRIANGLE, Arena, Model, Policy, Request, Source, Summary
from glmcore._core.solve cimport Factor


# The kinds of column, as bits so that several can be asked for.
cdef enum:
    FREE = 1
    HELD = 2  # at a value that the policy gives
    DEPENDENT = 4  # aliased
    FROZEN = 8  # by separation: the rows left cannot tell it from earlier ones
    IDLE = 16  # held, and no part of Jeffreys' penalty because it is aliased

cdef enum:
    SECANT_PAIRS = 8

cdef struct Totals:
    int64_t rows
    double weight, response, magnitude, offset, exposure, offset_low, offset_high

cdef struct Point:
    # What the pass at the current coefficients found.
    double objective, deviance, pearson
    double low, high  # of eta
    int64_t rows

cdef struct Progress:
    # The course of the iterations since the objective last changed.
    double size  # a bound on the proposed step's change to any eta
    double likely_size  # the same, unless many columns' changes all fall the same way in one row
    double typical  # its weighted root mean square
    double decrement  # twice the gain in log-likelihood that it promises
    double previous_size, previous_decrement, previous_deviance
    double contraction  # the next step's expected size, over this one's
    double unit  # what a change in eta is measured against, allowing for the nearest edge
    double broad_unit  # the same without edges
    double edge_distance
    int64_t steps, full_steps, slow_steps, next_look, blocked_steps, idle_steps, early_finals
    int64_t fisher_steps  # still to take before the observed information is tried again
    int64_t pairs  # secant pairs ever stored
    bint damped

cdef struct Solver:
    # One fit's state. Coefficients are for the centred and scaled columns.
    const Model* model
    const Policy* policy
    Source source
    Request request
    Summary* summary
    Totals totals
    Point point
    Progress progress
    int64_t width, iterations, limit
    double tolerance
    double start_eta  # the link of a typical response
    double found  # the objective of the latest trial; infinite if it was out of range
    double information  # the sum of the weights behind `factor`
    int64_t age  # steps since `factor` was made
    bint observed, exact  # `factor` is of the observed information; it gives Newton's step
    bint sampled  # `reach` is a sample's, which will do until a pass gathers a matrix
    bint at_null  # the coefficients are still the intercept-only start
    bint measured, rank_known, firth, uses_qr, insists_on_qr, barrier_tried, rank_changed
    double barrier_floor, barrier_distance
    double inflation
    int64_t singular_rank  # under NAG's rules; -1 before the first factor
    int64_t fault, fault_row
    uint64_t checksum
    double* history
    int64_t history_size
    Factor factor
    Factor design  # unweighted, once the rank is known
    Factor rest  # of the rows that a direction does not separate; borrows `root`
    double* root
    unsigned char* kinds
    unsigned char* infinite
    double* centre
    double* scale
    double* reach
    double* coef
    double* score
    double* step
    double* trial
    double* start
    double* guess
    double* spare
    double* floors
    double* moves  # the secant pairs
    double* changes
    double* lapack


cdef inline int full_gather(const Solver* solver) noexcept nogil:
    return TRIANGLE if solver.uses_qr else GRAM


cdef inline double eta_bound(const Solver* solver, const double* coef) noexcept nogil:
    """No row's x'coef is larger."""
    cdef int64_t j
    cdef double bound = 0
    for j in range(solver.width):
        bound += fabs(coef[j]) * solver.reach[j]
    return bound


cdef void take_solver(Arena* arena, int64_t width, Solver* solver) noexcept nogil
cdef int survey(Solver* solver) noexcept nogil
cdef int sweep(Solver* solver, int task, int gather, double* coef) noexcept nogil
cdef void to_frame(const Solver* solver, const double* raw, double* out) noexcept nogil
cdef void to_raw(const Solver* solver, double* coef) noexcept nogil
