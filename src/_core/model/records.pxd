# All that is true of a family or a link stands in its record, and no code asks for its name. A record that
# has only been cleared claims nothing, so a trait that is left out costs speed and never an answer.
from libc.stdint cimport int64_t


cdef enum:
    TILE = 256  # rows, few enough for all their arrays to stay in cache
    # A cache line more than a tile, so that neighbouring columns fall in different cache sets.
    SPACING = 264

cdef struct Tile:
    # Some rows. A row left out of the fit, or padding, has weight 0 and the values of a row that is in it.
    # The arrays come first, so that each starts on a cache line.
    double y[SPACING]  # a proportion, for the binomial
    double failures[SPACING]  # 1 - y, for the binomial
    double weight[SPACING]  # prior weight times trials
    double eta[SPACING]
    # From the link. Ratios stay finite in the tails, where the mean and its slope underflow.
    double mean[SPACING]
    double complement[SPACING]  # 1 - mean
    double slope[SPACING]  # dmean/deta
    double rate[SPACING]  # slope / mean
    double complement_rate[SPACING]  # slope / complement
    double dlog_slope[SPACING]  # dlog(slope)/deta
    # From the family, whose variance function is V.
    double deviance[SPACING]  # without the weight
    double pearson[SPACING]  # (y - mean)^2 / V, without the weight
    double score[SPACING]  # dloglik/deta = weight (y - mean) slope / V
    double fisher[SPACING]  # the expected information, weight slope^2 / V
    double dlog_variance[SPACING]  # dlog(V)/deta
    double variance_term[SPACING]  # what the family's `information` leaves for its `pearson`
    double observed[SPACING]  # the observed information
    double spare[4][SPACING]  # temporaries: nothing lasts here across a call to the link or the family
    double offset[SPACING]
    double trials[SPACING]
    double root_weight[SPACING]  # these two are of the information, for a triangle
    double weight_sign[SPACING]
    double prior_weight[SPACING]  # `weight`, while that is 1 for unweighted results
    double spread[SPACING]  # 1 / theta, for a family that has one. The rows may belong to different fits.
    # For estimating theta, with the weight: see kernel/theta.pxi.
    double spread_slope[SPACING]  # the objective's derivative
    double spread_curvature[SPACING]  # the negative of its second
    double spread_cross[SPACING]  # the derivative of `score`
    double moment[SPACING]  # at the Poisson limit, ((y - mean)^2 - y) / (1 + mean)^2
    double move[SPACING]  # of eta, along the vector that X'WX is to multiply
    double eta_variance[SPACING]
    double jeffreys_score[SPACING]
    int64_t size  # a multiple of 8
    bint binary  # every y is 0 or 1
    bint two_sided  # the family needs `complement` and `complement_rate`
    bint curved  # `dlog_slope` and `dlog_variance` will be read
    double parameter  # the family's, unless that is theta: Tweedie's power

ctypedef int (*TileFunction)(const void* context, Tile* tile) noexcept nogil

cdef struct Link:
    const char* name
    const char* synonym
    # eta from the mean, on `count` values; this and `inverse` return nonzero on failure.
    int (*forward)(const void* context, int64_t count, const double* mean, double* eta) noexcept nogil
    TileFunction inverse
    # log(mean), or log(1 - mean), where it underflows. Null if it cannot.
    double (*log_tail)(double eta, bint complement) noexcept nogil
    double low, high  # the means that it can give
    # How far out eta must go for a mean to be at its limit; 0 if eta has the response's units.
    double saturation_eta
    double power  # of a power link, with 0 for the log; else NaN
    bint takes_power  # from the user
    bint has_pole  # the mean is infinite at eta = 0, and changes its sign there
    bint log_concave  # a probability whose logarithm, and that of its complement, are concave in eta

# The links, besides the canonical one, under which a family's log-likelihood is concave in eta.
cdef enum:
    LOG_LINK = 1
    ROOT_LINKS = 2  # powers above 0 and up to 1
    LOG_CONCAVE_LINKS = 4

cdef struct Model

cdef struct Family:
    const char* name
    const char* title  # as it is written in a sentence
    const char* synonym
    const char* default_link
    bint is_internal  # users cannot ask for it by name

    # Formulas. The first four are required.
    double (*start)(double y, double trials, double typical) noexcept nogil
    TileFunction information  # score, fisher and dlog_variance
    TileFunction deviance
    TileFunction pearson  # called after `information`
    # The unit deviance from log(mean) and log(1 - mean). Null if the mean cannot underflow.
    double (*tail_deviance)(const Tile* tile, int64_t i, double log_mean, double log_rest) noexcept nogil
    # A row's log-likelihood at mean = y. Null if there is none in closed form.
    double (*saturated)(const Tile* tile, int64_t i, double dispersion) noexcept nogil

    # The response.
    double low, high  # the range of the mean
    bint low_allowed  # whether y may equal `low`
    bint has_trials
    bint fixed_dispersion
    bint weights_are_precisions  # in the log-likelihood; else they count as repeats, as in R
    int nag_errno  # NAG's number for a response out of range, if NAG has the family

    # The likelihood.
    const char* canonical_link
    int concave_under
    double variance_power  # if V is mean ** power; else NaN
    bint steep_at_infinity  # the deviance grows without bound as the mean does
    # V is mean or mean (1 - mean). Under the canonical link, no derivative in eta of a row's information
    # then exceeds it, up to the third; and if the first is k times it, the second is (3 k^2 - 1) / 2 times.
    bint has_steady_weights
    bint allows_firth  # if it has a theta, then only at a given one

    # Its parameter, if it has one. The function stores a value in the model, and adapts the traits to it;
    # it returns False for one that is out of range.
    const char* parameter_name
    bint (*set_parameter)(Model* model, double value) noexcept nogil
    bint has_theta  # the parameter is the negative binomial's, which can be estimated

cdef struct Model:
    Family family
    Link link
    const void* family_context
    const void* link_context  # null for a built-in link, which is handed itself
    double parameter
    bint estimates_theta
    bint adjusts_theta  # by Cox and Reid's term, if it is estimated
    double prior_mean, prior_variance  # of log(1 / theta) under that estimate; a variance of 0 for no prior
    bint canonical  # observed and expected information coincide
    bint linear  # and neither depends on the coefficients
    bint concave  # the log-likelihood has one maximum, to which every start leads
    double low, high  # the open range of eta
    bint checks_means  # that range is not known, and a mean that underflows counts as outside its own
    bint has_boundary  # the deviance can stay finite at an end of the range
    bint edge_repels  # but it climbs to that end infinitely steeply, so the optimum is never there
    # Which way eta may run off for a response at the low or high end of the range: -1, 1, or 0 for neither.
    double escape_low, escape_high
