# One fit. It takes no lock and allocates nothing.
from libc.stdint cimport int64_t, uint64_t

from glmcore._core.base cimport Arena
from glmcore._core.design cimport Data, Design
from glmcore._core.effects cimport Effects
from glmcore._core.kernel cimport Responses, Scratch, Summary
from glmcore._core.model cimport Model, Tile
from glmcore._core.passes cimport Room, Source

include "solver/policy.pxd"
include "solver/spread.pxd"
include "solver/state.pxd"
include "solver/lanes.pxd"


# Take the buffers for fits of this many coefficients, or fewer.
cdef void take_solver(Arena* arena, int64_t width, Solver* solver) noexcept nogil
# Or for fits under this policy, which may have a penalty. Without a design, the rows may be of any kind.
# Returns the room that their passes need, which is null if they choose no columns.
cdef const Room* take_solver_for(Arena* arena, int64_t width, bint intercept, const Design* largest,
                                 const Policy* policy, Solver* solver, Room* room) noexcept nogil
cdef int64_t most_aliased(int64_t width, bint intercept, const Policy* policy) noexcept nogil
# And that for `diverging_directions`, afterwards.
cdef void take_diverging(Arena* arena, int64_t width, int64_t most, Solver* solver) noexcept nogil

# A fit in three parts: see fit.pxi. `fit_model` is all three.
cdef void open_fit(Solver* solver, const Model* model, const Policy* policy, Source source) noexcept nogil
cdef void reopen_fit(Solver* solver, Source source) noexcept nogil
cdef int solve_fit(Solver* solver) noexcept nogil
cdef int report_fit(Solver* solver, Result* result) noexcept nogil
cdef int fit_model(Solver* solver, const Model* model, const Policy* policy, Source source,
                   Result* result) noexcept nogil

# A fit with absorbed effects: see absorbed_fit.pxi.
cdef void take_absorbed_solver(Arena* arena, const Effects* effects, Solver* solver) noexcept nogil
cdef int fit_absorbed_model(Solver* solver, const Model* model, const Policy* policy, Source source,
                            Effects* effects, Result* result) noexcept nogil
cdef void write_effect(const Solver* solver, int effect, double* values, double* projection) noexcept nogil

# The rules for a policy with a penalty; and a path of such fits, once one is open. See penalized_fit.pxi.
cdef const Rules* penalized_rules() noexcept nogil
cdef int begin_path(Solver* solver, double* largest_alpha) noexcept nogil
cdef int follow_path(Solver* solver, double alpha, Result* result) noexcept nogil

# Questions about an open fit.
cdef int take_checksum(Solver* solver, uint64_t* checksum) noexcept nogil
cdef bint is_aliased_if_shifted(const Solver* solver, int64_t column, double shift) noexcept nogil
cdef int score_held(Solver* solver, HeldScore* held) noexcept nogil
cdef int64_t diverging_directions(Solver* solver, const double** directions) noexcept nogil

# The decisions of the search for theta: see spread.pxi.
cdef double ROUGH_SPREAD_TOLERANCE
cdef bint lacks_maximum(const Model* model, const Limit* limit) noexcept nogil
cdef bint limit_is_maximum(const Model* model, const Limit* limit) noexcept nogil
cdef double first_spread(const Model* model, const Limit* limit) noexcept nogil
cdef Climb begin_climb(const Model* model, const Limit* limit, double spread, double tolerance) noexcept nogil
cdef int step_climb(Climb* climb, double slope, double curvature) noexcept nogil
cdef double least_rival(const Model* model, const Limit* limit, double spread, double pearson) noexcept nogil

# Triangular factors: see factor.pxi.
cdef void take_triangle(Arena* arena, int64_t width, Triangle* factor) noexcept nogil
cdef void factorize(Triangle* factor, const Summary* summary, bint by_qr, const unsigned char* kinds,
                    int wanted, double least_ratio, const double* floors) noexcept nogil
cdef void solve_lower(const Triangle* factor, double* x) noexcept nogil
cdef void solve_upper(const Triangle* factor, double* x) noexcept nogil
cdef double factor_norm(const Triangle* factor, const double* x, double* product) noexcept nogil
cdef void dependence(const Triangle* factor, int64_t column, double* out) noexcept nogil
cdef double invert_factor(const Triangle* factor, double* root) noexcept nogil
cdef void root_to_covariance(int64_t width, double* root, double scale, double* out) noexcept nogil
cdef void blank_unknown(const double* se, int64_t width, double* cov) noexcept nogil

# The shortcuts for batches. A report that returns False leaves that fit to the general loop.
cdef bint allows_shortcuts(const Model* model, const Policy* policy) noexcept nogil
cdef bint suits_lanes(const Model* model, const Policy* policy, int64_t width) noexcept nogil
cdef LaneSolver* take_lanes(Arena* arena, const Model* model, const Policy* policy, const Data* data,
                            int64_t most_rows, Tile* tile) noexcept nogil
cdef void solve_lanes(LaneSolver* solver, bint with_design) noexcept nogil
cdef bint report_lane(const LaneSolver* solver, int lane, int64_t repeats, Solver* general,
                      Result* result) noexcept nogil
cdef double MOST_ONE_PASS_LOSS
cdef bint is_moderate(double size) noexcept nogil
cdef bint keeps_its_digits(double inflation, double terms, double weight, double deviance) noexcept nogil
cdef void write_dispersion(const Model* model, const Policy* policy, Result* result) noexcept nogil
cdef bint can_share_factor(const Solver* design, const Result* result) noexcept nogil
cdef int regress_responses(const Solver* design, const Data* data, Responses* responses,
                           Scratch* scratch) noexcept nogil
cdef bint report_response(const Solver* design, const Result* shared, const Responses* responses, int index,
                          const Model* model, const Policy* policy, Result* result) noexcept nogil

# NAG's rules, for a policy; and what stands in for `complete_model` under them.
cdef const Rules* nag_rules() noexcept nogil
cdef int complete_nag_model(Model* model) noexcept nogil
