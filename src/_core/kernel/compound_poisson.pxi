# Tweedie's density for a power p between 1 and 2: that of a Poisson number of gamma amounts.
#
# The density at any mean is that at mean = y, times exp(-deviance / (2 dispersion)), so only the latter is
# needed, and it is 1 at y = 0. For y > 0, an amount has the shape (2 - p) / (p - 1), and their number has the
# rate y ** (2 - p) / (dispersion (2 - p)). Stirling's formula cancels the large parts of Dunn and Smyth's
# (2005) series on paper, and leaves
#
#     y density = sqrt(shape) / (2 pi) * sum over j >= 1 of exp(term(j))
#     term(j) = -(1 + shape) (j log(j / rate) - j + rate) - log_gamma_rest(j) - log_gamma_rest(j shape)
#
# The terms are concave in j. They peak near the rate, with the variance rate / (1 + shape).
from libc.math cimport exp, fabs, floor, log, log1p, sqrt


cdef enum:
    # Up to this rate and shape, each term is the last times a tabled ratio, which cannot overflow.
    TABLED_RATE = 200
    TABLED_SHAPE = 50
    # The terms of such a rate are negligible well before this.
    TABLED_TERMS = 400
    # To each side of the peak, which is never wider than two nodes outside the table.
    MOST_NODES = 40

cdef double NEGLIGIBLE_TERM = 1e-18
# From this variance on, the sum equals the integral over j, and so does a sum over fewer nodes.
cdef double SMOOTH_VARIANCE = 4
cdef double NODES_A_DEVIATION = 1.5
# From this (1 + shape) rate on, two terms of Laplace's expansion give that integral to rounding.
cdef double LAPLACE_SIZE = 1e7
cdef double LAPLACE_STEP = 1e-3
cdef double SMALL_EXCESS = 0.2

cdef struct Series:
    double shape
    double steepness  # 1 + shape
    double log_factor  # of sqrt(shape) / (2 pi)
    int tabled  # the last j of the tables so far
    double rests[TABLED_TERMS + 1]
    double ratios[TABLED_TERMS + 1]  # exp(term(j) - term(j - 1)) at a rate of 1

cdef struct Curve:
    # log(y density), with its derivatives in log(rate).
    double value, slope, curvature

cdef struct Moments:
    # Of the nodes' distances from the peak, under the terms relative to the peak's.
    double total, first, second


cdef void start_series(Series* series, double power) noexcept nogil:
    series.shape = (2 - power) / (power - 1)
    series.steepness = 1 / (power - 1)
    series.log_factor = 0.5 * log(series.shape) - 2 * LOG_ROOT_TWO_PI
    series.tabled = 0


cdef inline double rests_at(const Series* series, double count) noexcept nogil:
    return log_gamma_rest(count) + log_gamma_rest(count * series.shape)


cdef void extend_tables(Series* series, int last) noexcept nogil:
    cdef int j
    for j in range(series.tabled + 1, last + 1):
        series.rests[j] = rests_at(series, j)
        if j > 1:
            series.ratios[j] = exp(series.rests[j - 1] - series.rests[j] - series.steepness * (
                log(j) + (j - 1) * log1p(1. / (j - 1)) - 1))
        series.tabled = j


cdef inline double count_gap(double excess, double rate, double log_rate) noexcept nogil:
    """j log(j / rate) - j + rate, at j = rate + excess. Near the rate, by the series of atanh."""
    cdef double count = rate + excess, ratio = excess / (count + rate), square = ratio * ratio, tail = 0
    cdef int order
    if fabs(ratio) > SMALL_EXCESS:
        return count * (log(count) - log_rate) - excess
    for order in range(23, 1, -2):
        tail = square * (1. / order + tail)
    return ratio * (excess + 2 * count * tail)


cdef inline double series_term(Series* series, double count, double excess, double rate,
                               double log_rate) noexcept nogil:
    cdef double gap = series.steepness * count_gap(excess, rate, log_rate)
    if count > TABLED_TERMS or count != floor(count):
        return -gap - rests_at(series, count)
    if count > series.tabled:
        extend_tables(series, <int>count)
    return -gap - series.rests[<int>count]


cdef inline void add_node(Moments* moments, double term, double distance) noexcept nogil:
    moments.total += term
    moments.first += term * distance
    moments.second += term * distance * distance


cdef inline Curve curve_of(const Series* series, Moments moments, double peak_term, double excess,
                           double rate, double spacing) noexcept nogil:
    cdef double mean = moments.first / moments.total, variance = moments.second / moments.total - mean * mean
    return Curve(series.log_factor + peak_term + log(moments.total * spacing),
                 series.steepness * (excess + mean), series.steepness * (series.steepness * variance - rate))


cdef Curve sum_by_ratios(Series* series, double rate, double log_rate) noexcept nogil:
    cdef int j, peak = max(<int>(rate + 0.5), 1)
    cdef double peak_term = series_term(series, peak, peak - rate, rate, log_rate)
    cdef double growth = exp(series.steepness * log_rate), term = 1
    cdef Moments moments = Moments(1, 0, 0)
    for j in range(peak + 1, TABLED_TERMS + 1):
        if j > series.tabled:
            extend_tables(series, j)
        term *= growth * series.ratios[j]
        add_node(&moments, term, j - peak)
        if term < NEGLIGIBLE_TERM:
            break
    term = 1
    for j in range(peak, 1, -1):
        term *= 1 / (growth * series.ratios[j])
        add_node(&moments, term, j - 1 - peak)
        if term < NEGLIGIBLE_TERM:
            break
    return curve_of(series, moments, peak_term, peak - rate, rate, 1)


cdef Curve sum_by_nodes(Series* series, double peak, double spacing, double rate,
                        double log_rate) noexcept nogil:
    cdef double excess = peak - rate, peak_term = series_term(series, peak, excess, rate, log_rate)
    cdef double distance, term
    cdef Moments moments = Moments(1, 0, 0)
    cdef int side, node
    for side in range(-1, 2, 2):
        for node in range(1, MOST_NODES):
            distance = side * node * spacing
            if peak + distance < 1:
                break
            term = exp(series_term(series, peak + distance, excess + distance, rate, log_rate) - peak_term)
            add_node(&moments, term, distance)
            if term < NEGLIGIBLE_TERM:
                break
    return curve_of(series, moments, peak_term, excess, rate, spacing)


cdef Curve sum_by_laplace(const Series* series, double rate, double log_rate) noexcept nogil:
    """The amounts' total shape may still be small, near a power of 2, so the rests are not expanded."""
    cdef double rests = rests_at(series, rate)
    cdef double below = rests_at(series, rate * exp(-LAPLACE_STEP))
    cdef double above = rests_at(series, rate * exp(LAPLACE_STEP))
    cdef double slope = (below - above) / (2 * LAPLACE_STEP)
    cdef double curvature = (2 * rests - below - above) / (LAPLACE_STEP * LAPLACE_STEP)
    cdef double second = (0.5 * (curvature + slope * slope) - 1. / 24) / (series.steepness * rate)
    return Curve(
        series.log_factor + LOG_ROOT_TWO_PI + 0.5 * (log_rate - log(series.steepness)) - rests + second,
        0.5 + slope - second, curvature + second)


cdef Curve saturated_curve(Series* series, double log_rate) noexcept nogil:
    """The rate itself may underflow or overflow."""
    cdef double rate = exp(log_rate), variance = rate / series.steepness, peak = max(floor(rate), 1)
    if rate <= TABLED_RATE and series.shape <= TABLED_SHAPE:
        return sum_by_ratios(series, rate, log_rate)
    if variance < SMOOTH_VARIANCE:
        # Under a large shape, one neighbour of the rate can outweigh the other beyond the range of a double.
        if count_gap(peak - rate + 1, rate, log_rate) < count_gap(peak - rate, rate, log_rate):
            peak += 1
        return sum_by_nodes(series, peak, 1, rate, log_rate)
    if series.steepness * rate < LAPLACE_SIZE:
        return sum_by_nodes(series, rate, sqrt(variance) / NODES_A_DEVIATION, rate, log_rate)
    return sum_by_laplace(series, rate, log_rate)
