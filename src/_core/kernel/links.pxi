# Each link's formulas, and then the records. `inverse` fills a tile's mean, slope, rate and dlog_slope, and
# for a two-sided family also its complement and complement_rate.
from libc.math cimport INFINITY, M_1_PI, M_LN2, M_PI, NAN, exp, expm1, fabs, fmin, log, log1p, pow, sqrt, tan
from libc.stdint cimport int64_t


cdef int power_forward(const void* context, int64_t count, const double* mean, double* eta) noexcept nogil:
    cdef double power = (<const Link*>context).power
    cdef int64_t i
    for i in range(count):
        eta[i] = mean[i] if power == 1 else pow(mean[i], power)
    return 0


cdef int power_inverse(const void* context, Tile* tile) noexcept nogil:
    cdef double power = (<const Link*>context).power, root = 1 / power, reciprocal
    cdef int64_t i, n = tile.size
    if power == 1:
        for i in range(n):
            tile.mean[i] = tile.eta[i]
            tile.slope[i] = 1
            tile.rate[i] = 1 / tile.eta[i]
            tile.dlog_slope[i] = 0
    else:
        if power == 0.5:
            for i in range(n):
                tile.mean[i] = tile.eta[i] * tile.eta[i]
        elif power == -1:
            for i in range(n):
                tile.mean[i] = 1 / tile.eta[i]
        elif power == -2:
            for i in range(n):
                tile.mean[i] = 1 / sqrt(tile.eta[i])
        else:
            simd.log(n, tile.eta, tile.mean)
            for i in range(n):
                tile.mean[i] *= root
            simd.exp(n, tile.mean, tile.mean)
        for i in range(n):
            reciprocal = 1 / tile.eta[i]
            tile.rate[i] = root * reciprocal
            tile.slope[i] = tile.mean[i] * tile.rate[i]
            tile.dlog_slope[i] = (root - 1) * reciprocal
    if tile.two_sided:
        for i in range(n):
            tile.complement[i] = 1 - tile.mean[i]
            tile.complement_rate[i] = tile.slope[i] / tile.complement[i]
    return 0


cdef int log_forward(const void* context, int64_t count, const double* mean, double* eta) noexcept nogil:
    cdef int64_t i
    for i in range(count):
        eta[i] = log(mean[i])
    return 0


cdef int log_inverse(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i, n = tile.size
    simd.exp(n, tile.eta, tile.mean)
    for i in range(n):
        tile.slope[i] = tile.mean[i]
        tile.rate[i] = 1
        tile.dlog_slope[i] = 1
    if tile.two_sided:
        simd.expm1(n, tile.eta, tile.complement)
        for i in range(n):
            tile.complement[i] = -tile.complement[i]
            tile.complement_rate[i] = tile.mean[i] / tile.complement[i]
    return 0


cdef double log_tail(double eta, bint complement) noexcept nogil:
    return log(-expm1(eta)) if complement else eta


cdef int logit_forward(const void* context, int64_t count, const double* mean, double* eta) noexcept nogil:
    cdef int64_t i
    for i in range(count):
        eta[i] = log(mean[i] / (1 - mean[i]))
    return 0


cdef int logit_inverse(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i, n = tile.size
    cdef double large, small, mean, complement
    # exp(-|eta|) cannot overflow, and neither tail needs a subtraction.
    for i in range(n):
        tile.slope[i] = -fabs(tile.eta[i])
    simd.exp(n, tile.slope, tile.slope)
    for i in range(n):
        large = 1 / (1 + tile.slope[i])
        small = tile.slope[i] * large
        mean = small if tile.eta[i] < 0 else large
        complement = large if tile.eta[i] < 0 else small
        tile.mean[i] = mean
        tile.complement[i] = complement
        tile.slope[i] = small * large
        tile.rate[i] = complement
        tile.complement_rate[i] = mean
        tile.dlog_slope[i] = complement - mean
    return 0


cdef double logit_tail(double eta, bint complement) noexcept nogil:
    return fmin(-eta if complement else eta, 0) - log1p(exp(-fabs(eta)))


cdef double mills_ratio(double x) noexcept nogil:
    cdef double lanes[8]
    cdef int i
    for i in range(8):
        lanes[i] = x
    simd.mills(8, lanes, lanes)
    return lanes[0]


cdef double probit_tail(double eta, bint complement) noexcept nogil:
    cdef double small = log(mills_ratio(eta)) - 0.5 * eta * eta - LOG_ROOT_TWO_PI
    return small if (eta > 0) == complement else log1p(-exp(small))


cdef int probit_forward(const void* context, int64_t count, const double* mean, double* eta) noexcept nogil:
    cdef int64_t i
    cdef double target, x, ratio, step
    for i in range(count):
        # Newton's method on the log of the tail, which is concave, falls steadily from this start.
        target = log(mean[i] if mean[i] < 0.5 else 1 - mean[i])
        x = sqrt(-2 * (target + M_LN2))
        step = -x
        while -INFINITY < step < -1e-9:
            ratio = mills_ratio(x)
            step = ratio * (log(ratio) - 0.5 * x * x - LOG_ROOT_TWO_PI - target)
            x += step
        eta[i] = -x if mean[i] < 0.5 else x
    return 0


cdef int probit_inverse(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i, n = tile.size
    cdef double large, small, both, small_rate, large_rate
    for i in range(n):
        tile.slope[i] = -0.5 * tile.eta[i] * tile.eta[i]
    simd.exp(n, tile.slope, tile.slope)
    simd.mills(n, tile.eta, tile.rate)
    for i in range(n):
        tile.slope[i] *= 0.3989422804014327
        small = tile.slope[i] * tile.rate[i]
        large = 1 - small
        both = 1 / (tile.rate[i] * large)
        small_rate = large * both
        large_rate = small * both
        tile.mean[i] = small if tile.eta[i] < 0 else large
        tile.complement[i] = large if tile.eta[i] < 0 else small
        tile.rate[i] = small_rate if tile.eta[i] < 0 else large_rate
        tile.complement_rate[i] = large_rate if tile.eta[i] < 0 else small_rate
        tile.dlog_slope[i] = -tile.eta[i]
    return 0


cdef int cloglog_forward(const void* context, int64_t count, const double* mean, double* eta) noexcept nogil:
    cdef int64_t i
    for i in range(count):
        eta[i] = log(-log1p(-mean[i]))
    return 0


cdef int cloglog_inverse(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i, n = tile.size
    cdef double ratio
    # 1 - mean is 0 long before this cap, which only keeps 0 times the hazard from being NaN.
    for i in range(n):
        tile.complement_rate[i] = 300 if tile.eta[i] > 300 else tile.eta[i]
    simd.exp(n, tile.complement_rate, tile.complement_rate)
    for i in range(n):
        tile.dlog_slope[i] = -tile.complement_rate[i]
    simd.exp(n, tile.dlog_slope, tile.complement)
    simd.expm1(n, tile.dlog_slope, tile.mean)
    for i in range(n):
        tile.mean[i] = 0.0 - tile.mean[i]
        tile.slope[i] = tile.complement_rate[i] * tile.complement[i]
        ratio = tile.slope[i] / tile.mean[i]
        tile.rate[i] = ratio if tile.eta[i] > -40 else 1
        tile.dlog_slope[i] += 1
    return 0


cdef double cloglog_tail(double eta, bint complement) noexcept nogil:
    if complement:
        return -exp(eta)
    return eta if eta < -40 else log(-expm1(-exp(eta)))


cdef int cauchit_forward(const void* context, int64_t count, const double* mean, double* eta) noexcept nogil:
    cdef int64_t i
    for i in range(count):
        if not 0 <= mean[i] <= 1:
            eta[i] = NAN
        else:
            eta[i] = -1 / tan(M_PI * mean[i]) if mean[i] < 0.5 else 1 / tan(M_PI * (1 - mean[i]))
    return 0


cdef int cauchit_inverse(const void* context, Tile* tile) noexcept nogil:
    cdef int64_t i, n = tile.size
    cdef double large, small, density
    simd.arccot(n, tile.eta, tile.mean)
    for i in range(n):
        small = tile.mean[i] * M_1_PI
        large = 1 - small
        density = 1 / (1 + tile.eta[i] * tile.eta[i])
        tile.mean[i] = small if tile.eta[i] < 0 else large
        tile.complement[i] = large if tile.eta[i] < 0 else small
        tile.slope[i] = density * M_1_PI
        tile.rate[i] = tile.slope[i] / tile.mean[i]
        tile.complement_rate[i] = tile.slope[i] / tile.complement[i]
        tile.dlog_slope[i] = -2 * tile.eta[i] * density
    return 0


cdef enum:
    MOST_LINKS = 31

cdef Link LINKS[MOST_LINKS + 1]
cdef Link* link


cdef Link* new_link(const char* name) except NULL:
    cdef Link* row = LINKS
    while row.name != NULL:
        row += 1
    if row - LINKS == MOST_LINKS:
        raise ImportError("the table of links is full")
    clear_link(row, name)
    return row


cdef Link* new_power_link(const char* name, double power) except NULL:
    cdef Link* row = new_link(name)
    row.forward = power_forward
    row.inverse = power_inverse
    row.power = power
    return row


cdef Link* new_probability_link(const char* name, double saturation_eta) except NULL:
    cdef Link* row = new_link(name)
    row.low = 0
    row.high = 1
    row.saturation_eta = saturation_eta
    return row


link = new_power_link("identity", 1)

link = new_link("log")
link.forward = log_forward
link.inverse = log_inverse
link.log_tail = log_tail
link.low = 0
link.power = 0
link.saturation_eta = 30

link = new_power_link("sqrt", 0.5)
link.low = 0

link = new_power_link("inverse", -1)
link.synonym = "reciprocal"
link.has_pole = True

link = new_power_link("inverse_squared", -2)
link.low = 0

link = new_probability_link("logit", 30)
link.forward = logit_forward
link.inverse = logit_inverse
link.log_tail = logit_tail
link.log_concave = True

link = new_probability_link("probit", 8)
link.forward = probit_forward
link.inverse = probit_inverse
link.log_tail = probit_tail
link.log_concave = True

link = new_probability_link("cloglog", 30)
link.forward = cloglog_forward
link.inverse = cloglog_inverse
link.log_tail = cloglog_tail
link.log_concave = True

link = new_probability_link("cauchit", 1e6)
link.forward = cauchit_forward
link.inverse = cauchit_inverse

link = new_power_link("power", NAN)
link.low = 0
link.takes_power = True
