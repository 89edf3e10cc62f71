# Each family's formulas, followed by its record. Unit deviances are built from gap(t) = t - log(1 + t), so
# that none subtracts nearly equal terms. Saturated log-likelihoods follow R's conventions for weights.
from libc.math cimport INFINITY, NAN, isnan, log, log1p
from libc.stdint cimport int64_t


cdef enum:
    MOST_FAMILIES = 31

cdef Family FAMILIES[MOST_FAMILIES + 1]
cdef Family* family


cdef Family* new_family(const char* name, const char* default_link) except NULL:
    cdef Family* row = FAMILIES
    while row.name != NULL:
        row += 1
    if row - FAMILIES == MOST_FAMILIES:
        raise ImportError("the table of families is full")
    clear_family(row, name)
    row.default_link = default_link
    return row


# ---- Normal

cdef int normal_information(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i
    cdef double weighted
    for i in range(tile.size):
        weighted = tile.weight[i] * tile.slope[i]
        tile.score[i] = weighted * (tile.y[i] - tile.mean[i])
        tile.fisher[i] = weighted * tile.slope[i]
        tile.dlog_variance[i] = 0
    return 0


cdef int normal_deviance(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i
    for i in range(tile.size):
        tile.deviance[i] = (tile.y[i] - tile.mean[i]) * (tile.y[i] - tile.mean[i])
    return 0


cdef double normal_saturated(const Tile* tile, int64_t i, double dispersion) noexcept nogil:
    return 0.5 * log(tile.weight[i] / dispersion) - LOG_ROOT_TWO_PI


cdef int normal_pearson(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i
    for i in range(tile.size):
        tile.pearson[i] = (tile.y[i] - tile.mean[i]) * (tile.y[i] - tile.mean[i])
    return 0


family = new_family("normal", "identity")
family.synonym = "gaussian"
family.information = normal_information
family.deviance = normal_deviance
family.pearson = normal_pearson
family.saturated = normal_saturated
family.weights_are_precisions = True
family.nag_errno = 4
family.canonical_link = "identity"
family.variance_power = 0
family.steep_at_infinity = True


# ---- Binomial

cdef int binomial_information(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i
    cdef double rate, other
    for i in range(tile.size):
        rate = tile.rate[i]
        other = tile.complement_rate[i]
        tile.score[i] = tile.weight[i] * (tile.y[i] * rate - tile.failures[i] * other)
        tile.fisher[i] = tile.weight[i] * rate * other
        tile.dlog_variance[i] = rate - other
    return 0


cdef inline void count_gap(int64_t n, const double* count, const double* mean, const double* excess,
                           double* ratio, double* out) noexcept nogil:
    """Half a Poisson deviance, given excess = mean - count to full precision."""
    cdef int64_t i
    cdef double reciprocal, product
    for i in range(n):
        reciprocal = 1 / count[i]
        ratio[i] = mean[i] * reciprocal
        out[i] = excess[i] * reciprocal
    simd.log_gap(n, ratio, out, out)
    for i in range(n):
        product = count[i] * out[i]
        reciprocal = mean[i]
        out[i] = product if count[i] > 1e-150 * reciprocal else reciprocal


cdef int binomial_deviance(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i, n = tile.size
    cdef double mean, complement
    if tile.binary:
        for i in range(n):
            mean = tile.mean[i]
            complement = tile.complement[i]
            tile.spare[0][i] = mean if tile.y[i] != 0 else complement
            tile.spare[1][i] = -(complement if tile.y[i] != 0 else mean)
        simd.log_ratio(n, tile.spare[0], tile.spare[1], tile.deviance)
        for i in range(n):
            tile.deviance[i] *= -2
        return 0
    for i in range(n):
        tile.spare[0][i] = tile.mean[i] * tile.failures[i] - tile.complement[i] * tile.y[i]
        tile.spare[1][i] = -tile.spare[0][i]
    count_gap(n, tile.y, tile.mean, tile.spare[0], tile.spare[2], tile.deviance)
    count_gap(n, tile.failures, tile.complement, tile.spare[1], tile.spare[2], tile.spare[3])
    for i in range(n):
        tile.deviance[i] = 2 * (tile.deviance[i] + tile.spare[3][i])
    return 0


cdef inline double log_ratio_term(double count, double log_mean) noexcept nogil:
    return count * (log(count) - log_mean) if count > 0 else 0


cdef double binomial_tail(const Tile* tile, int64_t i, double log_mean, double log_rest) noexcept nogil:
    return 2 * (log_ratio_term(tile.y[i], log_mean) + log_ratio_term(tile.failures[i], log_rest))


cdef double binomial_saturated(const Tile* tile, int64_t i, double dispersion) noexcept nogil:
    # Without trials, the weights stand for them.
    cdef double trials = tile.trials[i] if tile.trials[i] > 0 else tile.weight[i]
    if tile.y[i] == 0 or tile.failures[i] == 0:
        return 0
    return tile.weight[i] / trials * (
        log_factorial_rest(trials) - log_factorial_rest(trials * tile.y[i])
        - log_factorial_rest(trials * tile.failures[i]))


cdef int binomial_pearson(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i
    cdef double residual, term
    for i in range(tile.size):
        residual = tile.y[i] * tile.complement[i] - tile.failures[i] * tile.mean[i]
        term = residual * (residual / (tile.mean[i] * tile.complement[i]))
        tile.pearson[i] = term if residual != 0 else 0
    return 0


family = new_family("binomial", "logit")
family.start = proportion_start
family.information = binomial_information
family.deviance = binomial_deviance
family.pearson = binomial_pearson
family.tail_deviance = binomial_tail
family.saturated = binomial_saturated
family.low = 0
family.high = 1
family.low_allowed = family.has_trials = family.fixed_dispersion = True
family.nag_errno = 5
family.canonical_link = "logit"
family.concave_under = LOG_LINK | ROOT_LINKS | LOG_CONCAVE_LINKS
family.has_steady_weights = family.allows_firth = True


# ---- Poisson

cdef int poisson_information(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i
    cdef double weighted
    for i in range(tile.size):
        weighted = tile.weight[i] * tile.rate[i]
        tile.score[i] = weighted * (tile.y[i] - tile.mean[i])
        tile.fisher[i] = weighted * tile.slope[i]
        tile.dlog_variance[i] = tile.rate[i]
    return 0


cdef int poisson_deviance(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i, n = tile.size
    for i in range(n):
        tile.spare[0][i] = tile.mean[i] - tile.y[i]
    count_gap(n, tile.y, tile.mean, tile.spare[0], tile.spare[1], tile.deviance)
    for i in range(n):
        tile.deviance[i] *= 2
    return 0


cdef double poisson_tail(const Tile* tile, int64_t i, double log_mean, double log_rest) noexcept nogil:
    return 2 * (log_ratio_term(tile.y[i], log_mean) - tile.y[i] + tile.mean[i])


cdef double poisson_saturated(const Tile* tile, int64_t i, double dispersion) noexcept nogil:
    return -tile.weight[i] * log_factorial_rest(tile.y[i])


cdef inline double count_pearson(double y, double mean, double variance) noexcept nogil:
    cdef double residual = y - mean, term = residual * (residual / variance)
    return term if residual != 0 else 0


cdef int poisson_pearson(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i
    for i in range(tile.size):
        tile.pearson[i] = count_pearson(tile.y[i], tile.mean[i], tile.mean[i])
    return 0


family = new_family("poisson", "log")
family.title = "Poisson"
family.start = count_start
family.information = poisson_information
family.deviance = poisson_deviance
family.pearson = poisson_pearson
family.tail_deviance = poisson_tail
family.saturated = poisson_saturated
family.low = 0
family.low_allowed = family.fixed_dispersion = True
family.nag_errno = 4
family.canonical_link = "log"
family.concave_under = LOG_LINK | ROOT_LINKS
family.variance_power = 1
family.steep_at_infinity = family.has_steady_weights = family.allows_firth = True


# ---- What the variances mean ** power share

cdef inline void relative_residuals(Tile* tile) noexcept nogil:
    """Put y / mean in spare[0] and (y - mean) / mean in spare[1]."""
    cdef int64_t i
    cdef double reciprocal
    for i in range(tile.size):
        reciprocal = 1 / tile.mean[i]
        tile.spare[0][i] = tile.y[i] * reciprocal
        tile.spare[1][i] = (tile.y[i] - tile.mean[i]) * reciprocal


cdef inline void power_information(Tile* tile, double power) noexcept nogil:
    """For the variance mean ** power, given mean ** (2 - power) in `variance_term`."""
    cdef int64_t i
    cdef double weighted
    for i in range(tile.size):
        weighted = tile.weight[i] * tile.rate[i] * tile.variance_term[i]
        tile.score[i] = weighted * ((tile.y[i] - tile.mean[i]) / tile.mean[i])
        tile.fisher[i] = weighted * tile.rate[i]
        tile.dlog_variance[i] = power * tile.rate[i]


cdef int power_pearson(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i
    cdef double relative, term
    for i in range(tile.size):
        relative = (tile.y[i] - tile.mean[i]) / tile.mean[i]
        term = relative * tile.variance_term[i] * relative
        tile.pearson[i] = term if tile.y[i] != tile.mean[i] else 0
    return 0


cdef Family* new_power_family(const char* name, const char* default_link, double power) except NULL:
    cdef Family* row = new_family(name, default_link)
    row.start = positive_start
    row.pearson = power_pearson
    row.low = 0
    row.variance_power = power
    row.steep_at_infinity = power <= 2
    return row


# ---- Gamma

cdef int gamma_information(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i
    for i in range(tile.size):
        tile.variance_term[i] = 1
    power_information(tile, 2)
    return 0


cdef int gamma_deviance(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i
    relative_residuals(tile)
    simd.log_gap(tile.size, tile.spare[0], tile.spare[1], tile.deviance)
    for i in range(tile.size):
        tile.deviance[i] *= 2
    return 0


cdef int adjusted_gamma_deviance(const void* context, Tile* tile) noexcept nogil:
    """NAG's form, without the terms in y alone, so that y may be 0."""
    cdef int64_t i
    simd.log(tile.size, tile.mean, tile.deviance)
    for i in range(tile.size):
        tile.deviance[i] = 2 * (tile.deviance[i] + tile.y[i] / tile.mean[i])
    return 0


cdef double gamma_saturated(const Tile* tile, int64_t i, double dispersion) noexcept nogil:
    return -tile.weight[i] * (
        log(tile.y[i]) + 0.5 * log(dispersion) + LOG_ROOT_TWO_PI + log_gamma_rest(1 / dispersion))


family = new_power_family("gamma", "inverse", 2)
family.information = gamma_information
family.deviance = gamma_deviance
family.saturated = gamma_saturated
family.nag_errno = 4
family.canonical_link = "inverse"
family.concave_under = LOG_LINK

family = new_power_family("adjusted_gamma", "inverse", 2)
family.is_internal = True  # for NAG's routines
family.information = gamma_information
family.deviance = adjusted_gamma_deviance
family.low_allowed = True
family.canonical_link = "inverse"


# ---- Inverse Gaussian

cdef int inverse_gaussian_information(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i
    for i in range(tile.size):
        tile.variance_term[i] = 1 / tile.mean[i]
    power_information(tile, 3)
    return 0


cdef int inverse_gaussian_deviance(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i
    relative_residuals(tile)
    for i in range(tile.size):
        tile.deviance[i] = tile.spare[1][i] * tile.spare[1][i] / tile.y[i]
    return 0


cdef double inverse_gaussian_saturated(const Tile* tile, int64_t i, double dispersion) noexcept nogil:
    return -tile.weight[i] * (1.5 * log(tile.y[i]) + 0.5 * log(dispersion) + LOG_ROOT_TWO_PI)


family = new_power_family("inverse_gaussian", "inverse_squared", 3)
family.title = "inverse Gaussian"
family.information = inverse_gaussian_information
family.deviance = inverse_gaussian_deviance
family.saturated = inverse_gaussian_saturated
family.canonical_link = "inverse_squared"


# ---- Negative binomial. Its parameter is kept as the spread, 1 / theta, so that 0 is the Poisson limit.

cdef int negative_binomial_information(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i
    cdef double damping, weighted
    for i in range(tile.size):
        damping = 1 / (1 + tile.spread[i] * tile.mean[i])
        weighted = tile.weight[i] * tile.rate[i] * damping
        tile.score[i] = weighted * (tile.y[i] - tile.mean[i])
        tile.fisher[i] = weighted * tile.slope[i]
        tile.dlog_variance[i] = tile.rate[i] * (2 - damping)
    return 0


cdef int negative_binomial_deviance(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i, n = tile.size
    cdef double damping, spread, extra
    # This only saves time: the rest gives the same bits at the limit.
    if tile.spread[0] == 0 and simd.sum(n, tile.spread) == 0:
        return poisson_deviance(context, tile)
    # With m = (y + theta) / (mean + theta), it is a Poisson deviance at mean * m plus theta gap(m - 1).
    for i in range(n):
        spread = tile.spread[i]
        damping = 1 / (1 + spread * tile.mean[i])
        tile.spare[0][i] = (1 + spread * tile.y[i]) * damping
        tile.spare[1][i] = (tile.mean[i] - tile.y[i]) * damping
        tile.spare[2][i] = -spread * tile.spare[1][i]
        tile.spare[3][i] = tile.mean[i] * tile.spare[0][i]
    simd.log_gap(n, tile.spare[0], tile.spare[2], tile.spare[2])
    count_gap(n, tile.y, tile.spare[3], tile.spare[1], tile.spare[0], tile.deviance)
    for i in range(n):
        extra = tile.spare[2][i] / tile.spread[i]
        tile.deviance[i] = 2 * (tile.deviance[i] + (extra if tile.spread[i] > 0 else 0))
    return 0


cdef double negative_binomial_tail(const Tile* tile, int64_t i, double log_mean,
                                   double log_rest) noexcept nogil:
    cdef double y = tile.y[i], theta = 1 / tile.spread[i]
    if tile.spread[i] == 0:
        return poisson_tail(tile, i, log_mean, log_rest)
    return 2 * (log_ratio_term(y, log_mean) - (y + theta) * (log1p(y / theta) - log1p(tile.mean[i] / theta)))


cdef double negative_binomial_saturated(const Tile* tile, int64_t i, double dispersion) noexcept nogil:
    cdef double y = tile.y[i], theta = 1 / tile.spread[i], extra = 0
    if tile.spread[i] > 0 and y > 0:
        extra = log_gamma_rest(y + theta) - log_gamma_rest(theta) - 0.5 * log1p(y / theta)
    return tile.weight[i] * extra + poisson_saturated(tile, i, dispersion)


cdef int negative_binomial_pearson(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i
    cdef double mean
    for i in range(tile.size):
        mean = tile.mean[i]
        tile.pearson[i] = count_pearson(tile.y[i], mean, mean * (1 + tile.spread[i] * mean))
    return 0


cdef bint set_theta(Model* model, double theta) noexcept nogil:
    """A positive number, or NaN to estimate it."""
    model.estimates_theta = isnan(theta)
    model.parameter = 0 if model.estimates_theta else 1 / theta
    return 0 <= model.parameter < INFINITY and theta != -INFINITY


family = new_family("negative_binomial", "log")
family.title = "negative binomial"
family.start = count_start
family.information = negative_binomial_information
family.deviance = negative_binomial_deviance
family.pearson = negative_binomial_pearson
family.tail_deviance = negative_binomial_tail
family.saturated = negative_binomial_saturated
family.low = 0
family.low_allowed = family.fixed_dispersion = True
family.concave_under = LOG_LINK
family.steep_at_infinity = family.allows_firth = True
family.parameter_name = "theta"
family.set_parameter = set_theta
family.has_theta = True


# ---- Tweedie

cdef inline void tweedie_scale(Tile* tile, double* out) noexcept nogil:
    """mean ** (2 - power)"""
    cdef int64_t i
    cdef double order = 2 - tile.parameter
    simd.log(tile.size, tile.mean, out)
    for i in range(tile.size):
        out[i] *= order
    simd.exp(tile.size, out, out)


cdef int tweedie_information(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i
    cdef double score
    tweedie_scale(tile, tile.variance_term)
    power_information(tile, tile.parameter)
    for i in range(tile.size):
        score = tile.score[i]
        tile.score[i] = score if tile.mean[i] + tile.y[i] > 0 else 0
    return 0


cdef int tweedie_deviance(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i, n = tile.size
    cdef double order = 2 - tile.parameter, factor = 2 / (order * (order - 1)), positive, zero = 2 / order
    # With u = y / mean and b = 2 - power: u ** b - 1 - b (u - 1) = gap(u ** b - 1) - b gap(u - 1).
    relative_residuals(tile)
    simd.log_gap(n, tile.spare[0], tile.spare[1], tile.deviance)
    simd.log_ratio(n, tile.spare[0], tile.spare[1], tile.spare[2])
    for i in range(n):
        tile.spare[2][i] *= order
    simd.exp(n, tile.spare[2], tile.spare[0])
    simd.expm1(n, tile.spare[2], tile.spare[1])
    simd.log_gap(n, tile.spare[0], tile.spare[1], tile.spare[2])
    tweedie_scale(tile, tile.spare[3])
    for i in range(n):
        positive = factor * (tile.spare[2][i] - order * tile.deviance[i])
        tile.deviance[i] = tile.spare[3][i] * (positive if tile.y[i] > 0 else zero)
    return 0


cdef bint set_tweedie_power(Model* model, double power) noexcept nogil:
    """0, or at least 1."""
    cdef Family* tweedie = &model.family
    cdef const Family* simple = FAMILIES
    model.parameter = tweedie.variance_power = power
    tweedie.low_allowed = power < 2
    tweedie.steep_at_infinity = power <= 2
    tweedie.concave_under = LOG_LINK if power < 2 else 0
    # The general formulas divide by zero at some of the powers that have a family of their own, and are
    # slower at all of them.
    while simple.name != NULL and simple.variance_power != power:
        simple += 1
    if simple.name != NULL:
        tweedie.start = simple.start
        tweedie.information = simple.information
        tweedie.deviance = simple.deviance
        tweedie.pearson = simple.pearson
        tweedie.tail_deviance = simple.tail_deviance
        tweedie.low = simple.low
        tweedie.low_allowed = simple.low_allowed
        tweedie.canonical_link = simple.canonical_link
        tweedie.concave_under = simple.concave_under
    return power == 0 or 1 <= power < INFINITY


family = new_power_family("tweedie", "log", NAN)
family.title = "Tweedie"
family.information = tweedie_information
family.deviance = tweedie_deviance
family.parameter_name = "power"
family.set_parameter = set_tweedie_power
