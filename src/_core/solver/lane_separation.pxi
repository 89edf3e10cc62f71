# Separation in lanes, since cells of zeros are ordinary in count data.
#
# The certificate is that of separation.pxi: a direction along which some rows gain likelihood without end,
# and no other row moves. Those rows are set aside, and the lane goes on with the rest. If that fit converges,
# no other row can be separated. Only clear cases are taken: in any other the lane keeps stepping until it
# is handed over.
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t
from libc.string cimport memset

from glmcore._core.base cimport copy_vector
from glmcore._core.design cimport LANES
from glmcore._core.kernel cimport WIDEST_LANES, Lanes


# Newton's step moves a separated row's eta by about 1, and a row that it moves by this much is a suspect.
cdef double SUSPECT_MOVE = 0.1
# As shares of a direction's reach: the least move of a separated row, and the most of all the ties together.
cdef double CLEAR_MOVE = 1e-6
cdef double EXACT_TIES = 1e-13
# The ties must tell each other column from the earlier ones by this squared sine, and be this share of its
# reach long. The rounding in a null vector is then too small to make a coefficient look infinite.
cdef double CLEAR_SINE = 1e-3
cdef double CLEAR_LENGTH = 1e-3

cdef enum:
    # A lane looks after so many steps, and then after every so many more, if its steps have not shrunk.
    FIRST_LANE_LOOK = 2
    LANE_LOOK_INTERVAL = 2
    MOST_PROJECTIONS = 3
    # The rest of the rows get this many more steps.
    STEPS_AFTER_SEPARATION = 3


cdef inline bint is_suspect(const LaneSolver* solver, int lane) noexcept nogil:
    cdef const Lane* own = &solver.each[lane]
    if solver.fraction[lane] == 0 or own.is_separated:
        return False
    return (own.iterations >= FIRST_LANE_LOOK and (own.iterations - FIRST_LANE_LOOK) % LANE_LOOK_INTERVAL == 0
            and own.progress.size > max(SLOW_CONTRACTION * own.progress.previous_size, SUSPECT_MOVE))


cdef bint project_on_ties(LaneSolver* solver, int lane) noexcept nogil:
    """And scale it to a reach of 1. False if nothing is left of it."""
    cdef const Lanes* lanes = &solver.lanes
    cdef int64_t j
    cdef double reach = 0
    for j in range(lanes.width):
        solver.trial_direction[j][lane] += lanes.ties.step[j][lane]
        reach += fabs(solver.trial_direction[j][lane]) * lanes.reach[j][lane]
    for j in range(lanes.width):
        solver.trial_direction[j][lane] /= reach
    return CLEAR_MOVE < reach < INFINITY


cdef bint ties_are_clear(const Lanes* lanes, int lane) noexcept nogil:
    cdef int64_t j
    for j in range(lanes.width):
        if (lanes.ties.reciprocal[j][lane] != 0
                and lanes.ties.gram[j * (j + 3) // 2][lane] < (CLEAR_LENGTH * lanes.reach[j][lane]) ** 2):
            return False
    return lanes.ties.weakest[lane] > CLEAR_SINE


cdef int certify_lanes(LaneSolver* solver, double* least_move) noexcept nogil:
    """Turn the suspects' steps into separating directions. A lane that is no suspect, or gets none, has an
    infinite `least_move`. Returns how many got one."""
    cdef Lanes* lanes = &solver.lanes
    cdef int lane, projections = 0, unsure = 1, certain = 0
    copy_vector(lanes.width * LANES, lanes.information.step[0], solver.trial_direction[0])
    while unsure:
        solver.kernel.find_ties(solver.model, lanes, solver.trial_direction[0], least_move, TIED_BY_CHOLESKY)
        unsure = certain = 0
        for lane in range(LANES):
            if least_move[lane] == INFINITY:
                continue
            least_move[lane] = INFINITY
            if not (lanes.strict[lane] and lanes.ties.dropped[lane] and ties_are_clear(lanes, lane)):
                continue
            if projections and lanes.tie_move[lane] <= EXACT_TIES ** 2 * lanes.counts[lane]:
                least_move[lane] = CLEAR_MOVE
                certain += 1
            elif projections < MOST_PROJECTIONS and project_on_ties(solver, lane):
                least_move[lane] = CLEAR_MOVE
                unsure += 1
        projections += 1
    return certain


cdef inline bint is_tied(const Lanes* lanes, int64_t column, int lane) noexcept nogil:
    return lanes.wanted[column][lane] != 0 and lanes.ties.reciprocal[column][lane] == 0


cdef void find_lane_null_vectors(LaneSolver* solver, double* least_move) noexcept nogil:
    """They say which coefficients are infinite. Cholesky cannot tell a small pivot from 0, so each is checked
    on the rows."""
    cdef Lanes* lanes = &solver.lanes
    cdef int64_t i, j
    cdef int lane
    cdef double reach
    cdef bint is_wanted
    cdef double vector[WIDEST_LANES][LANES]
    for j in range(lanes.width):
        is_wanted = False
        for lane in range(LANES):
            is_wanted |= least_move[lane] < INFINITY and is_tied(lanes, j, lane)
        if not is_wanted:
            continue
        solver.kernel.null_vector(solver.model, lanes, j, solver.trial_direction[0], least_move, vector[0])
        for lane in range(LANES):
            if least_move[lane] < INFINITY and is_tied(lanes, j, lane):
                reach = 0
                for i in range(lanes.width):
                    solver.null_vectors[lane][j][i] = vector[i][lane]
                    reach += fabs(vector[i][lane]) * lanes.reach[i][lane]
                if not lanes.tie_move[lane] <= (EXACT_TIES * reach) ** 2 * lanes.counts[lane]:
                    least_move[lane] = INFINITY


cdef void freeze_lane(LaneSolver* solver, int lane) noexcept nogil:
    """The step that was planned still serves the other rows."""
    cdef Lanes* lanes = &solver.lanes
    cdef Lane* own = &solver.each[lane]
    cdef int64_t j
    for j in range(lanes.width):
        solver.direction[j][lane] = solver.trial_direction[j][lane]
        solver.frozen[lane][j] = is_tied(lanes, j, lane)
        if solver.frozen[lane][j]:
            lanes.wanted[j][lane] = 0
    own.is_separated = True
    own.limit += STEPS_AFTER_SEPARATION
    # Firth's penalty is for the general loop.
    if solver.policy.firth == FIRTH_FALLBACK:
        own.state = HANDED_OVER


cdef void look_for_separated_lanes(LaneSolver* solver) noexcept nogil:
    """Call when the steps are planned and not yet taken."""
    cdef Lanes* lanes = &solver.lanes
    cdef double least_move[LANES]
    cdef int lane, suspects = 0
    for lane in range(LANES):
        least_move[lane] = SUSPECT_MOVE if is_suspect(solver, lane) else INFINITY
        suspects += least_move[lane] < INFINITY
    if suspects == 0 or certify_lanes(solver, least_move) == 0:
        return
    find_lane_null_vectors(solver, least_move)
    if not solver.has_separated:
        solver.has_separated = True
        memset(lanes.separated, 0, lanes.rows * LANES * sizeof(double))
        memset(solver.direction, 0, lanes.width * LANES * sizeof(double))
    solver.kernel.set_aside(solver.model, lanes, solver.trial_direction[0], least_move)
    for lane in range(LANES):
        if least_move[lane] < INFINITY:
            freeze_lane(solver, lane)


cdef void push_lanes_to_limit(LaneSolver* solver) noexcept nogil:
    """Move out along the directions until the separated rows' means are at their limits."""
    cdef Lanes* lanes = &solver.lanes
    cdef double push[LANES]
    cdef int64_t j
    cdef int lane
    solver.kernel.find_push(lanes, solver.direction[0], saturated_eta(solver.model), push)
    for lane in range(LANES):
        if not solver.each[lane].is_separated:
            continue
        for j in range(lanes.width):
            lanes.coef[j][lane] += push[lane] * solver.direction[j][lane]
        if not push[lane] < FARTHEST_WITH_TIES:
            solver.each[lane].state = HANDED_OVER
