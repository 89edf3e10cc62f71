# The saddlepoint tail of a logistic score (Dey, Schmidt, Abecasis and Lee, 2017), in logarithms.
#
# Let r be the candidate less its regression on the covariates. Under the null fit, r'y has the cumulant
# generating function K(t) = sum of log(1 + exp(eta + t r)), less the same at t = 0. That is half the deviance
# of responses that are all 0, with r as the design and eta as the offset. So one pass of the kernel gives K,
# and as its score and information K' and K''.
#
# A tail needs the tilt t at which K' is the observed value. The search starts from that of a stand-in, in
# which only the rows with large residuals are exact and the rest are normal. Every figure that is reported
# comes from all the rows.
from libc.math cimport INFINITY, M_PI, M_SQRT1_2, NAN, erfc, exp, fabs, isfinite, isnan, log, log1p, sqrt
from libc.stdint cimport int64_t

from glmcore._core.base cimport UNIT_ROUNDOFF, clear_vector
from glmcore._core.batches cimport Worker
from glmcore._core.design cimport Data, doubles_vector, padded, shape_data, store_packed
from glmcore._core.kernel cimport GRAM, LIKELIHOOD, Request, Summary, list_room, plain_request
from glmcore._core.passes cimport clear_summary


# Within so many standard deviations the normal tail is used.
cdef double NORMAL_RANGE = 2
# Beyond this erfc nears underflow, and four terms of its asymptotic series are exact to rounding.
cdef double FAR_DEVIATE = 37
# The error that the search may leave in a tail's logarithm.
cdef double TAIL_TOLERANCE = 1e-7
# A tail whose logarithm is this far below the other's adds less than that.
cdef double NEGLIGIBLE_TAIL = 20
# A row is exact in the stand-in if the normal approximation's tilt would move its eta by more than this.
cdef double HEAVY_MOVE = 0.1
# If a tilt moves no eta by more than this, K'' is as good as a quadratic, and K is a small difference.
cdef double SLIGHT_MOVE = 1e-3
# The share of a long sum's terms that rounding can leave, and the most that this may change a tail's log,
# unless that is within the tolerance relative to the log itself.
cdef double SUM_ROUNDING = 16 * UNIT_ROUNDOFF
cdef double WORST_TAIL_ROUNDING = 1e-3
# A score this near the edge of its range, relative to itself, is at the edge. One that is further beyond it
# than the second cannot have been observed.
cdef double EDGE_MARGIN = 1e-9
cdef double IMPOSSIBLE_MARGIN = 1e-6
# Until the root is bracketed, a step multiplies the tilt by at most this.
cdef double WIDEST_GROWTH = 4

cdef enum:
    MOST_TILTS = 200

# How the search for a tilt ends.
cdef enum:
    TILT_FOUND
    TILT_NEGLIGIBLE
    TILT_FAILED

cdef struct Cumulants:
    double value, slope, curvature  # K, K' and K''

cdef struct Generator:
    # Of a score's cumulants, from some rows and a normal remainder.
    int64_t rows
    const double* eta
    const double* residual
    const double* repeats
    double remainder  # its variance
    Cumulants origin  # of the rows at t = 0

cdef struct Support:
    double reach  # the largest |r|
    double least, most  # of r'y

cdef struct Saddle:
    # Of the upper tail of the score times `side`, beyond `target`.
    double side, target
    double floor  # a tail whose logarithm is surely lower is negligible
    double tilt, curvature
    double skew  # the derivative of log K''
    double exponent  # t target - K(t), so that the tail is at most exp(-exponent)
    double rounding  # in that


cdef inline bint needs_saddlepoint(double score, double variance) noexcept nogil:
    return score * score >= NORMAL_RANGE * NORMAL_RANGE * variance


cdef double normal_log_tail(double deviate) noexcept nogil:
    cdef double small = 1 / (deviate * deviate)
    if not deviate > FAR_DEVIATE:
        return log(erfc(deviate * M_SQRT1_2) / 2)
    return (log1p(-small * (1 - 3 * small * (1 - 5 * small * (1 - 7 * small))))
            - deviate * deviate / 2 - log(deviate * sqrt(2 * M_PI)))


cdef inline double normal_log_p(double score, double variance) noexcept nogil:
    return log(2) + normal_log_tail(fabs(score) / sqrt(variance))


# ---- The generating function

cdef bint sum_cumulants(Worker* worker, const Generator* generator, double tilt,
                        Cumulants* out) noexcept nogil:
    """Of the rows alone, and with K not yet 0 at the origin. False if that failed."""
    cdef Summary* summary = buffers_of(worker).tail.summary
    cdef Request request = plain_request(LIKELIHOOD, 1)
    cdef const double* column = generator.residual
    cdef Data data
    shape_data(&data, generator.rows, 1, False)
    store_packed(&data.design, &column, NULL)
    data.weights = doubles_vector(generator.repeats)
    data.offset = doubles_vector(generator.eta)
    request.gather = GRAM
    request.coef = &tilt
    clear_summary(summary, &request)
    if worker.arrays.kernel.summarize(&worker.model, &data, &request, 0, generator.rows,
                                      worker.arrays.scratches, summary):
        return False
    out[0] = Cumulants(summary.deviance / 2, -summary.score[0], summary.matrix[0])
    return not summary.out_of_range and isfinite(out.value + out.slope + out.curvature)


cdef const double* count_repeats(const Scan* scan, Worker* worker, const double* weights) noexcept nogil:
    cdef double* repeats = buffers_of(worker).tail.repeats
    cdef int64_t i
    if scan.origin.trials.data == NULL:
        return weights
    for i in range(scan.origin.design.rows):
        repeats[i] = weights[i] * scan.trials[i] if weights[i] != 0 else 0
    return repeats


cdef Support survey_residuals(Worker* worker, const Generator* whole, double heavy,
                              Generator* stand_in) noexcept nogil:
    """The stand-in gets the rows whose |r| exceeds `heavy`, or none if they are too many."""
    cdef TailBuffers* tail = &buffers_of(worker).tail
    cdef int64_t i, count = 0, room = list_room(whole.rows)
    cdef double size, reach = 0, total = 0, sizes = 0
    for i in range(whole.rows):
        if whole.repeats[i] == 0:
            continue
        size = fabs(whole.residual[i])
        total += whole.repeats[i] * whole.residual[i]
        sizes += whole.repeats[i] * size
        reach = max(reach, size)
        if size > heavy:
            if count < room:
                tail.heavy_eta[count] = whole.eta[i]
                tail.heavy_residual[count] = whole.residual[i]
                tail.heavy_repeats[count] = whole.repeats[i]
            count += 1
    count = count if count <= room else 0
    clear_vector(padded(count) - count, tail.heavy_residual + count)
    stand_in.rows = count
    stand_in.eta = tail.heavy_eta
    stand_in.residual = tail.heavy_residual
    stand_in.repeats = tail.heavy_repeats
    return Support(reach, (total - sizes) / 2, (total + sizes) / 2)


# ---- One tail

cdef inline double step_to_close(double gap, double curvature, double skew) noexcept nogil:
    """The change of tilt that raises K' by `gap`, if log K'' is linear. NaN or infinite if none does."""
    cdef double plain = gap / curvature, bend = plain * skew
    return plain if bend == 0 else plain * log1p(bend) / bend


cdef int find_saddle(Worker* worker, const Generator* generator, const Support* support,
                     Saddle* saddle) noexcept nogil:
    """Search from the saddle's tilt, within a bracket. |skew| never exceeds the reach, which bounds the
    error that the last step leaves."""
    cdef const Cumulants* origin = &generator.origin
    cdef double low = 0, high = INFINITY, tilt = saddle.tilt, earlier_tilt = NAN, earlier_curvature = NAN
    cdef double reach = support.reach, rest = generator.remainder, gap, step, skew, doubt
    cdef double least_gap = SUM_ROUNDING * (support.most - support.least)
    cdef Cumulants found
    cdef int _round
    for _round in range(MOST_TILTS):
        if not sum_cumulants(worker, generator, saddle.side * tilt, &found):
            return TILT_FAILED
        gap = saddle.target - saddle.side * (found.slope - origin.slope) - rest * tilt
        saddle.tilt = tilt
        saddle.curvature = found.curvature + rest
        saddle.exponent = (tilt * (saddle.target + saddle.side * origin.slope - rest * tilt / 2)
                           - (found.value - origin.value))
        saddle.rounding = SUM_ROUNDING * (found.value + origin.value)
        if saddle.rounding - saddle.exponent < saddle.floor:
            return TILT_NEGLIGIBLE
        skew = log(saddle.curvature / earlier_curvature) / (tilt - earlier_tilt)
        doubt = 1
        if fabs(skew) <= reach:
            saddle.skew = skew
            doubt = min(fabs(tilt - earlier_tilt) * reach, 1)
        step = step_to_close(gap, saddle.curvature, saddle.skew)
        if fabs(step) * reach * max(doubt, fabs(step) * reach) <= TAIL_TOLERANCE:
            saddle.tilt += step
            saddle.curvature *= exp(saddle.skew * step)
            saddle.exponent += gap * step / 2
            return TILT_FOUND
        if fabs(gap) <= least_gap:
            return TILT_FOUND
        if gap > 0:
            low = tilt
        else:
            high = tilt
        earlier_tilt, earlier_curvature = tilt, saddle.curvature
        tilt += step
        if high == INFINITY:
            tilt = tilt if low < tilt < WIDEST_GROWTH * low else WIDEST_GROWTH * low
        elif not low < tilt < high:
            tilt = (low + high) / 2
    return TILT_FAILED


cdef double log_tail(Worker* worker, const Generator* whole, const Generator* stand_in,
                     const Support* support, double score, double floor) noexcept nogil:
    """Of a score as far out as this one, on its side. It may be given as -inf if it is below `floor`."""
    cdef double variance = whole.origin.curvature, size = fabs(score), side = 1 if score > 0 else -1
    cdef double edge = side * ((support.most if score > 0 else support.least) - whole.origin.slope)
    cdef double margin = EDGE_MARGIN * size + 4 * SUM_ROUNDING * (support.most - support.least)
    cdef double move = size * support.reach / variance, root, deviate
    cdef bint is_at_edge = size > edge - margin
    cdef Saddle saddle, guess
    cdef int ending
    if size > edge + margin + IMPOSSIBLE_MARGIN * size:
        return -INFINITY
    # At the edge itself the tilt would be infinite. K'' grows no faster than exp(t reach), so the second of
    # these starts is never too far.
    saddle = Saddle(side, min(size, edge - margin), floor,
                    (move if move < 1 else log1p(move)) / support.reach, 0, 0, 0, 0)
    if not saddle.target > 0:
        return NAN
    guess = saddle
    if stand_in.rows and find_saddle(worker, stand_in, support, &guess) != TILT_FAILED:
        saddle = guess
    ending = find_saddle(worker, whole, support, &saddle)
    if ending != TILT_FOUND:
        return -INFINITY if ending == TILT_NEGLIGIBLE else NAN
    if saddle.tilt * support.reach < SLIGHT_MOVE:
        # The integral of t K''(t).
        saddle.exponent = saddle.tilt * (saddle.target / 2 + saddle.tilt * (saddle.curvature - variance) / 12)
    elif saddle.rounding > max(WORST_TAIL_ROUNDING, TAIL_TOLERANCE * saddle.exponent):
        return NAN
    root = sqrt(2 * saddle.exponent)
    deviate = root + log(saddle.tilt * sqrt(saddle.curvature) / root) / root
    # Barndorff-Nielsen's formula grows without end near the edge, where Chernoff's bound is the tail itself.
    return -saddle.exponent if is_at_edge or not deviate > 0 else normal_log_tail(deviate)


cdef double saddlepoint_log_p(const Scan* scan, Worker* worker, const double* eta, const double* residual,
                              const double* weights, double score, double variance) noexcept nogil:
    """Of the score's tail and its mirror image's together; NaN if either cannot be found. The arrays have all
    the rows, and are padded. `weights` are the prior ones, with 0 for a missing row."""
    cdef Generator whole, stand_in
    cdef Support support
    cdef double near, mirror
    whole.rows = scan.origin.design.rows
    whole.eta = eta
    whole.residual = residual
    whole.repeats = count_repeats(scan, worker, weights)
    whole.remainder = 0
    if not sum_cumulants(worker, &whole, 0, &whole.origin):
        return NAN
    support = survey_residuals(worker, &whole, HEAVY_MOVE * variance / fabs(score), &stand_in)
    if not sum_cumulants(worker, &stand_in, 0, &stand_in.origin):
        return NAN
    stand_in.remainder = max(whole.origin.curvature - stand_in.origin.curvature, 0)
    near = log_tail(worker, &whole, &stand_in, &support, score, -INFINITY)
    if not isfinite(near):
        return NAN
    mirror = log_tail(worker, &whole, &stand_in, &support, -score, near - NEGLIGIBLE_TAIL)
    if isnan(mirror):
        return NAN
    return min(max(near, mirror) + log1p(exp(-fabs(near - mirror))), 0)
