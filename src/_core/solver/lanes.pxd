# The state of eight small fits that step together. Other layers load their rows, and read their results.
from libc.stdint cimport int64_t

from glmcore._core.design cimport LANES
from glmcore._core.kernel cimport WIDEST_LANES, LaneKernel, Lanes
from glmcore._core.model cimport Model


# Where a lane is.
cdef enum:
    STEPPING
    SETTLED  # its step is negligible, and it waits for a pass that gives its deviance
    FINISHED
    HANDED_OVER  # to the general loop

cdef struct Lane:
    int state
    int64_t iterations, limit
    double tolerance
    double start_eta
    bint expects_last  # its next step will probably be negligible
    bint has_easy_columns, is_separated
    Progress progress
    # The search for theta.
    Limit limit_fit
    Climb climb
    bint is_climbing

cdef struct LaneSolver:
    Lanes lanes
    double move[WIDEST_LANES][LANES]  # the latest change of the coefficients
    double direction[WIDEST_LANES][LANES]  # that separates
    double trial_direction[WIDEST_LANES][LANES]
    double fraction[LANES]  # of its step that each lane takes
    # For a separated lane: the columns that its ties cannot tell from earlier ones, and their null vectors.
    bint frozen[LANES][WIDEST_LANES]
    double null_vectors[LANES][WIDEST_LANES][WIDEST_LANES]
    Lane each[LANES]
    const LaneKernel* kernel
    const Model* model
    Model models[LANES]  # the same, with each lane's own theta or prior
    const Policy* policy
    # The caller's start for each lane, as raw coefficients, if `has_start`.
    double start[LANES][WIDEST_LANES]
    bint has_start
    # The fit of a shared design alone, if it has aliased columns; else null.
    const Result* shared_rank
    bint has_separated
