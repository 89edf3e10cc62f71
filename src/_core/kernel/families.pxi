# Family formulas and their table. Unit deviances are built from gap(t) = t - log(1 + t), so that none
# subtracts nearly equal terms. Saturated log-likelihoods follow R's conventions for weights.

cdef double start_at_response(double y, double trials, double typical) noexcept nogil:
    return y


cdef int normal_information(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i
    cdef double weighted
    for i in range(tile.size):
        weighted = tile.weight[i] * tile.slope[i]
        tile.score[i] = weighted * (tile.y[i] - tile.mean[i])
        tile.fisher[i] = weighted * tile.slope[i]
        tile.tilt[i] = 0
    return 0


cdef int normal_deviance(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i
    for i in range(tile.size):
        tile.deviance[i] = (tile.y[i] - tile.mean[i]) * (tile.y[i] - tile.mean[i])
    return 0


cdef double normal_saturated(const Tile* tile, int64_t i, double dispersion) noexcept nogil:
    return 0.5 * log(tile.weight[i] / dispersion) - LOG_ROOT_TWO_PI


cdef double binomial_start(double y, double trials, double typical) noexcept nogil:
    return (y * trials + 0.5) / (trials + 1)


cdef int binomial_information(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i
    cdef double rate, other
    for i in range(tile.size):
        rate = tile.rate[i]
        other = tile.complement_rate[i]
        tile.score[i] = tile.weight[i] * (tile.y[i] * rate - tile.failures[i] * other)
        tile.fisher[i] = tile.weight[i] * rate * other
        tile.tilt[i] = rate - other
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


cdef double count_start(double y, double trials, double typical) noexcept nogil:
    return y if y > 0 else 0.5


cdef int poisson_information(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i
    cdef double weighted
    for i in range(tile.size):
        weighted = tile.weight[i] * tile.rate[i]
        tile.score[i] = weighted * (tile.y[i] - tile.mean[i])
        tile.fisher[i] = weighted * tile.slope[i]
        tile.tilt[i] = tile.rate[i]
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


# The negative binomial's parameter is 1 / theta, so that 0 is the Poisson limit.
cdef int negative_binomial_information(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i
    cdef double damping, weighted, spread = tile.parameter
    for i in range(tile.size):
        damping = 1 / (1 + spread * tile.mean[i])
        weighted = tile.weight[i] * tile.rate[i] * damping
        tile.score[i] = weighted * (tile.y[i] - tile.mean[i])
        tile.fisher[i] = weighted * tile.slope[i]
        tile.tilt[i] = tile.rate[i] * (2 - damping)
    return 0


cdef int negative_binomial_deviance(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i, n = tile.size
    cdef double damping, spread = tile.parameter, theta = 1 / spread
    if spread == 0:
        return poisson_deviance(context, tile)
    # With m = (y + theta) / (mean + theta), it is a Poisson deviance at mean * m plus theta gap(m - 1).
    for i in range(n):
        damping = 1 / (1 + spread * tile.mean[i])
        tile.spare[0][i] = (1 + spread * tile.y[i]) * damping
        tile.spare[1][i] = (tile.mean[i] - tile.y[i]) * damping
        tile.spare[2][i] = -spread * tile.spare[1][i]
        tile.spare[3][i] = tile.mean[i] * tile.spare[0][i]
    simd.log_gap(n, tile.spare[0], tile.spare[2], tile.spare[2])
    count_gap(n, tile.y, tile.spare[3], tile.spare[1], tile.spare[0], tile.deviance)
    for i in range(n):
        tile.deviance[i] = 2 * (tile.deviance[i] + theta * tile.spare[2][i])
    return 0


cdef double negative_binomial_tail(const Tile* tile, int64_t i, double log_mean,
                                   double log_rest) noexcept nogil:
    cdef double y = tile.y[i], theta = 1 / tile.parameter
    if tile.parameter == 0:
        return poisson_tail(tile, i, log_mean, log_rest)
    return 2 * (log_ratio_term(y, log_mean) - (y + theta) * (log1p(y / theta) - log1p(tile.mean[i] / theta)))


cdef double negative_binomial_saturated(const Tile* tile, int64_t i, double dispersion) noexcept nogil:
    cdef double y = tile.y[i], theta = 1 / tile.parameter, extra = 0
    if tile.parameter > 0 and y > 0:
        extra = log_gamma_rest(y + theta) - log_gamma_rest(theta) - 0.5 * log1p(y / theta)
    return tile.weight[i] * extra + poisson_saturated(tile, i, dispersion)


cdef void theta_derivatives(Tile* tile, Summary* summary) noexcept nogil:
    """Add the derivatives in theta. Leaves the derivative of `score` in theta in its place."""
    cdef int64_t i, n = tile.size
    cdef double theta = 1 / tile.parameter, y, residual, total, first, second, base_first, base_second
    if tile.parameter == 0:
        for i in range(n):
            residual = tile.y[i] - tile.mean[i]
            tile.spare[0][i] = residual * residual - tile.y[i]
            tile.spare[1][i] = tile.spare[0][i] / ((1 + tile.mean[i]) * (1 + tile.mean[i]))
        summary.limit_score += simd.dot(n, tile.weight, tile.spare[0])
        summary.moment += simd.dot(n, tile.weight, tile.spare[1])
        return
    for i in range(n):
        total = 1 / (tile.mean[i] + theta)
        tile.spare[0][i] = (tile.y[i] + theta) * total
        tile.spare[1][i] = (tile.y[i] - tile.mean[i]) * total
        tile.score[i] *= tile.mean[i] * total * tile.parameter
    simd.log_gap(n, tile.spare[0], tile.spare[1], tile.spare[2])
    digamma_rest(theta, &base_first, &base_second)
    for i in range(n):
        y = tile.y[i]
        total = 1 / (y + theta)
        first = base_first
        second = base_second
        if y > 0 and tile.weight[i] > 0:
            digamma_rest(y + theta, &first, &second)
        residual = 0.5 * y * total * tile.parameter
        tile.spare[2][i] = residual + (base_first - first) - tile.spare[2][i]
        tile.spare[3][i] = (residual * (total + tile.parameter) - (base_second - second)
                            - tile.spare[1][i] * tile.spare[1][i] * total)
    summary.theta_score += simd.dot(n, tile.weight, tile.spare[2])
    summary.theta_information += simd.dot(n, tile.weight, tile.spare[3])


cdef double positive_start(double y, double trials, double typical) noexcept nogil:
    return y if y > 0 else 0.1 * typical


cdef inline void relative_residuals(Tile* tile) noexcept nogil:
    """Put y / mean in spare[0] and (y - mean) / mean in spare[1]."""
    cdef int64_t i
    cdef double reciprocal
    for i in range(tile.size):
        reciprocal = 1 / tile.mean[i]
        tile.spare[0][i] = tile.y[i] * reciprocal
        tile.spare[1][i] = (tile.y[i] - tile.mean[i]) * reciprocal


cdef inline void power_information(Tile* tile, double power) noexcept nogil:
    """For the variance mean ** power, given mean ** (2 - power) in `fisher`."""
    cdef int64_t i
    cdef double weighted
    for i in range(tile.size):
        weighted = tile.weight[i] * tile.rate[i] * tile.fisher[i]
        tile.score[i] = weighted * ((tile.y[i] - tile.mean[i]) / tile.mean[i])
        tile.fisher[i] = weighted * tile.rate[i]
        tile.tilt[i] = power * tile.rate[i]


cdef int gamma_information(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i
    for i in range(tile.size):
        tile.fisher[i] = 1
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


cdef int inverse_gaussian_information(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i
    for i in range(tile.size):
        tile.fisher[i] = 1 / tile.mean[i]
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
    tweedie_scale(tile, tile.fisher)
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


cdef Family FAMILIES[9]
# name, default_link, start, information, deviance,
# tail_deviance, saturated, low, high, low_allowed, fixed_dispersion, has_trials
FAMILIES[:] = [
    Family("normal", "identity", start_at_response, normal_information, normal_deviance,
           NULL, normal_saturated, -INFINITY, INFINITY, False, False, False),
    Family("binomial", "logit", binomial_start, binomial_information, binomial_deviance,
           binomial_tail, binomial_saturated, 0, 1, True, True, True),
    Family("poisson", "log", count_start, poisson_information, poisson_deviance,
           poisson_tail, poisson_saturated, 0, INFINITY, True, True, False),
    Family("gamma", "inverse", positive_start, gamma_information, gamma_deviance,
           NULL, gamma_saturated, 0, INFINITY, False, False, False),
    Family("inverse_gaussian", "inverse_squared", positive_start, inverse_gaussian_information,
           inverse_gaussian_deviance, NULL, inverse_gaussian_saturated, 0, INFINITY, False, False, False),
    Family("negative_binomial", "log", count_start, negative_binomial_information, negative_binomial_deviance,
           negative_binomial_tail, negative_binomial_saturated, 0, INFINITY, True, True, False),
    Family("tweedie", "log", positive_start, tweedie_information, tweedie_deviance,
           NULL, NULL, 0, INFINITY, True, False, False),
    Family("adjusted_gamma", "inverse", positive_start, gamma_information, adjusted_gamma_deviance,
           NULL, NULL, 0, INFINITY, True, False, False),
    Family(NULL, NULL, NULL, NULL, NULL, NULL, NULL, 0, 0, False, False, False),
]
