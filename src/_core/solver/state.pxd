# The solver's own state. Other layers hold a `Solver` but never look inside it.
# Coefficients are those of the centred and scaled columns, unless they are called raw.
from libc.stdint cimport int64_t, uint64_t

from glmcore._core.effects cimport Effects
from glmcore._core.kernel cimport Request, Summary
from glmcore._core.model cimport Model
from glmcore._core.passes cimport Source
from glmcore._core.quadratic cimport Quadratic


# The kinds of column, as bits so that several can be asked for.
cdef enum:
    FREE = 1
    HELD = 2  # at a value that the policy gives
    DEPENDENT = 4  # aliased
    FROZEN = 8  # by separation: the rows left cannot tell it from earlier ones
    IDLE = 16  # held, and no part of Jeffreys' penalty because it is aliased

# Which rows the columns' reach is known for.
cdef enum:
    NO_ROWS
    SAMPLED_ROWS
    ALL_ROWS

cdef enum:
    SECANT_PAIRS = 8
    MOST_TERMS = 2

cdef struct Solver

cdef struct Triangle:
    # A factor L. L L' is the matrix without the columns left out, whose `reciprocal` is 0, so that solves
    # give them 0.
    int64_t width
    double* lower  # row-major, with rows width + 1 long; from QR, the last row is the rotated response
    double* reciprocal  # of the diagonal
    double* length  # each column's squared length
    double* reflector  # a temporary
    bint from_qr  # or from a precise X'WX, which is as good
    int64_t dropped  # columns found to depend on earlier ones
    double weakest  # the least squared sine between a kept column and the earlier ones

cdef struct Totals:
    # From the survey.
    int64_t rows, thin_rows, repeats
    double weight, response, magnitude, offset, exposure, offset_low, offset_high

cdef struct Rank:
    Triangle design  # of the unweighted columns
    unsigned char* tested  # the columns that were offered to it
    bint weighted  # it is of the columns under their prior weights instead
    bint factored  # it lasts from one solve to the next
    bint inherited  # and from one fit to the next, of the same design
    int route  # by which it was factored: see `rank_route`
    bint applied  # this solve has dropped the aliased columns
    double* lengths  # of the columns before centring
    double* floors  # the squared distance from the earlier columns at which each counts as aliased
    double* probe  # a mixture of suspected null vectors

cdef struct Curvature:
    # X'WX, as the latest pass that gathered it found it.
    Triangle factor
    int64_t factor_age  # steps since then
    bint is_fresh  # the factor and the score come from one pass
    bint observed  # W is the observed information
    bint is_newton  # it is the objective's own second derivative
    double weight  # the sum of W
    bint uses_qr, insists_on_qr
    bint needs_doubles  # single precision was found too coarse even to steer by
    double* earlier_reciprocal  # the factor's at the current point, while trials are factored in its place
    double inflation  # the sum of the variance inflation factors, once the factor is inverted

cdef struct Secant:
    int64_t pairs  # stored since they were last forgotten
    double* moves  # of the coefficients
    double* changes  # of the score

cdef struct Term:
    # Something that is added to the deviance. A function that is null adds or changes nothing.
    double (*value)(const Solver* solver) noexcept nogil  # at the latest trial
    int (*add_score)(Solver* solver) noexcept nogil  # at the point just adopted, if the pass has not
    int (*propose_step)(Solver* solver) noexcept nogil  # in place of Newton's
    bint (*is_stationary)(const Solver* solver) noexcept nogil  # in place of the stopping rule
    # These two are for a term with its own curvature.
    double (*decrement)(const Solver* solver) noexcept nogil  # of the proposed step
    int (*plan_pass)(Solver* solver) noexcept nogil  # what the pass after it is to gather
    int traits

# A term's traits.
cdef enum:
    # Its value rests on the expected information of the free and held columns, so every trial must factor
    # that. The factor then lacks the term's own curvature.
    NEEDS_INFORMATION = 1
    KEEPS_FINITE = 2  # no estimate can diverge
    # The pass adds its curvature to the weights. That is large and changes fast, so no factor is kept.
    STIFF = 4
    # It keeps the information in a form of its own, and the solver has no factor.
    OWN_CURVATURE = 8

cdef struct Objective:
    # What is minimized: the deviance, plus these terms.
    const Term* terms[MOST_TERMS]
    int count
    int traits  # those of all its terms
    double trial_value  # infinite if the latest trial was out of range

cdef struct Barrier:
    bint tried
    double floor  # the weight below which it has no effect
    double distance  # from the edge, at the last stage's optimum

cdef struct Separation:
    Triangle rest  # of the rows that a direction does not separate
    unsigned char* infinite
    double* correction  # that projects a direction on their null space
    double* diverging  # square, or null if not wanted: a frozen column's row is its vector in that space
    # With absorbed effects
    bint is_complete  # every separated row is known to be set aside
    double* direction  # being tried
    double* floors  # as the rank's, for the ties
    double* escape  # takes every row that is set aside forward by 1 or more
    double escape_error  # the most that it moves any other row

cdef struct SingularRank:
    # Under NAG's rules.
    int64_t rank  # -1 before the first factor
    bint changed
    double* values

cdef struct Point:
    # What the pass at the current coefficients found.
    int quality
    double objective, deviance, pearson
    double low, high  # of eta
    int64_t rows

cdef struct Progress:
    # The course of the iterations since the objective last changed.
    double size  # a bound on the proposed step's change to any eta
    double likely_size  # the same, unless many columns' changes all fall the same way in one row
    double longest_term  # the most that one column's change moves any eta, if `size` is no less
    double typical  # its weighted root mean square
    double decrement  # twice the gain in log-likelihood that it promises
    double previous_size, previous_decrement, previous_deviance
    double contraction  # the next step's expected size, over this one's
    double unit  # what a change in eta is measured against, allowing for the nearest edge
    double broad_unit  # the same without edges
    double edge_distance  # or that to a pole
    int64_t steps, full_steps, slow_steps, next_look, blocked_steps, idle_steps, early_finals
    int64_t fisher_steps  # still to take before the observed information is tried again
    bint damped

cdef struct Rules:
    # The parts of a fit that NAG's routines do differently.
    bint centres_columns
    int (*solve)(Solver* solver) noexcept nogil  # from the start to the final factor; returns the ending
    int (*factor)(Solver* solver) noexcept nogil  # the latest pass
    int (*propose_step)(Solver* solver) noexcept nogil
    int (*judge_step)(const Solver* solver) noexcept nogil  # an ending, or UNFINISHED
    int (*take_step)(Solver* solver) noexcept nogil
    int (*report)(Solver* solver, Result* result) noexcept nogil

cdef struct FreeColumns:
    # Those without a penalty, which have a solver of their own: see free_columns.pxi.
    Solver* solver
    Policy policy
    int64_t room, count
    int64_t* columns
    double* coef  # these two are its vectors with a place for every column
    double* anchor
    double* start  # and these two are for its policy
    double* held
    bint sees_others  # its likelihood is that of the whole fit's current point
    int64_t diverging  # its number of such directions
    bint is_in_doubt  # they may be separated, although no direction was found

cdef struct ElasticNet:
    double alpha
    bint is_path
    int64_t cross_room
    FreeColumns free
    Quadratic quadratic
    # For each column, in the frame.
    double* means  # but these are raw
    double* second_centre  # for moments that are taken again
    double* deviations  # the standard deviation
    double* squares  # the mean square, or 0 if the column must not move
    unsigned char* is_constant
    double* entries  # how many the design stores
    double* lasso_units  # the two penalties' weights, but for alpha, l1_ratio and the total prior weight
    double* ridge_units
    double* lasso
    double* ridge
    double* merits  # a temporary, by which columns are chosen
    unsigned char* picked
    unsigned char* is_chosen
    int64_t* chosen
    # The choice of columns: see working_set.pxi.
    double stored  # entries in all
    int64_t first_level, levels  # the longest run of columns of which no row has two
    int64_t scope  # of a pass that gives every column's score
    bint has_loose
    # The current point.
    bint has_all_scores
    bint is_concluding  # the pass is to give Pearson's statistic too
    double imbalance  # the largest breach of the optimality conditions, on standardized columns
    double last_fall  # of the deviance, over the last step, which no pass follows
    double drift, farthest  # of a typical eta since the information was gathered, and by any one column

cdef struct Solver:
    # Set when the fit is opened.
    const Model* model
    const Policy* policy
    const Rules* rules
    Source source
    int64_t width
    # Absorbed effects have coefficients too, which follow the columns' in the vectors that hold a point or a
    # step. The score, the factors and all that is said of a column are of the columns less the effects.
    Effects* effects  # null for none
    int64_t length  # of those vectors
    ElasticNet* net  # null unless the buffers were taken for a penalty
    int opened  # how that ended
    Totals totals
    double* centre
    double* scale
    double* reach  # each column's largest magnitude
    int measured
    uint64_t checksum
    Rank rank
    PassCounts passes
    double* history
    int64_t history_size

    # The latest pass.
    Request request
    Summary* summary
    int64_t fault, fault_row

    # One solve.
    int ending
    bint has_estimates
    int64_t iterations, limit
    double tolerance
    double start_eta  # the link of a typical response
    bint at_null  # the coefficients are still the intercept-only start
    unsigned char* kinds
    double* coef
    double* score
    double* step
    double* trial
    double* start  # the first point that was in range
    double* guess  # the caller's start
    double* line  # the linear model's coefficients, as a way to a start
    double* best_coef  # while other starts are tried
    double* spread_response  # the coefficients' derivative in log(1 / theta), while that is estimated
    int64_t pivotal_rows, clearly_pivotal_rows  # under Jeffreys' penalty
    bint has_searched  # for other maxima of Firth's objective, which a move to QR need not repeat
    bint may_cross_pole
    bint better_beyond_pole  # some trial was
    Point point
    Progress progress
    Objective objective
    Curvature curvature
    Secant secant
    Barrier barrier
    Separation separation
    SingularRank singular

    # Temporaries: each lasts only within the function that fills it.
    double* null_vector
    double* whitened  # a vector times the factor, or its inverse
    double* raw
    double* lapack

    # Square blocks are most of the memory, so these two share theirs. The inverse of the factor takes that of
    # `separation.rest`, which lasts for one test or one slope in theta; the null space that of
    # `summary.matrix`, after the last pass.
    double* root
    double* null_space
