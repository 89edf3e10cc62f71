"""The dispersion that maximizes the log-likelihood, at a given power and deviance."""

import heapq
import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from glmcore._base.types import Floats
from glmcore._engine.tweedie.positives import SAMPLE_ROWS, Point, Saturated

# From this power on there is one maximum, whatever the data. Nearer to 1 the amounts are so alike that the
# density has a peak for each number of them, and the likelihood has one wherever those peaks meet the data.
SMOOTH_POWER = 1.25
# The next four are in log(dispersion). What is left after such a step is about its cube.
_LAST_STEP = 1e-5
_LONGEST_STEP = 8.0
_FIRST_SPACING = 1.0
# So far below the saddlepoint estimate, the deviance costs more than any peak can give.
_SEARCHED_BELOW = 4
_LOG_HUGE = 700
# In the variance of a row's number of amounts: where the density's peaks begin to merge, and how fast.
_FULL_RIPPLE, _RIPPLE_DECAY = 0.2, 15
_MOST_STEPS = 100
_MOST_PROBES = 2000
_MOST_FIRST_PROBES = 100
# An interval is split until it could beat the best probe by no more than this for each positive row.
_PROBE_GAP = 0.01
_MOST_CLIMBS = 6
# In standard errors of a sum over the sample, if each row's term has a deviation of 1.
_SAMPLE_DOUBT = 3


class Peak(NamedTuple):
    loglik: float
    log_dispersion: float


class Curve(NamedTuple):
    """The log-likelihood as a function of log(dispersion)."""

    rows: Saturated
    power: float
    deviance: float

    def misfit(self, place: float) -> float:
        """Half the deviance over the dispersion."""
        return _exp(math.log(self.deviance / 2) - place)

    def at(self, place: float) -> tuple[float, float, float]:
        """With its two derivatives."""
        value, slope, curvature = self.rows.sums(Point(self.power, place))[0].tolist()
        misfit = self.misfit(place)
        return value - misfit, slope + misfit, curvature - misfit

    @property
    def saddlepoint(self) -> float:
        return math.log(self.deviance) - math.log(self.rows.count)

    @property
    def sampled(self) -> "Curve":
        return self._replace(rows=self.rows.sample)


def _exp(x: float) -> float:
    return math.exp(min(x, _LOG_HUGE))


def sample_doubt(rows: Saturated) -> float:
    """By how much the sample may misjudge a difference of log-likelihoods."""
    return _SAMPLE_DOUBT * rows.count / math.sqrt(SAMPLE_ROWS) if rows.sample.is_sample else 0.0


def climb(curve: Curve, place: float, reach: float = _LONGEST_STEP) -> Peak:
    """Newton's method in a bracket, to a maximum near `place`. No step is longer than `reach`, which grows.

    A step is exact for -a log(dispersion) - b / dispersion, as the curve is for small or large dispersions.
    """
    low, high, best = -math.inf, math.inf, Peak(-math.inf, place)
    for _ in range(_MOST_STEPS):
        value, slope, curvature = curve.at(place)
        best = max(best, Peak(value, place))
        is_modelled = curvature < 0 and slope < -curvature
        step = -math.log1p(slope / curvature) if is_modelled else math.copysign(math.inf, slope)
        # A narrow peak has a large curvature for each row, and needs a shorter last step.
        if abs(step) * max(1, math.sqrt(abs(curvature) / curve.rows.count)) < _LAST_STEP:
            return Peak(value + slope * step / 2, place + step)
        low, high = (place, high) if slope > 0 else (low, place)
        place += max(-reach, min(step, reach))
        reach = min(2 * reach, _LONGEST_STEP)
        if not low < place < high:
            place = (low + high) / 2
            if not low < place < high:
                break
    return best


def sharpest_bend(power: float, widest: Floats, narrowest: Floats) -> Floats:
    """A bound on minus a row's curvature, while the variance of its number of amounts is between these.

    That is at most variance / (power - 1) ** 2. The density's peaks merge as the variance nears 1.
    """
    ripple = np.exp(-_RIPPLE_DECAY * np.maximum(narrowest - _FULL_RIPPLE, 0))
    return np.asarray(1 + widest * ripple / (power - 1) ** 2)


def _probes(curve: Curve, floor: float) -> list[Peak]:
    """Points in order, which are close together wherever the curve could be highest, and above `floor`."""
    power, rows = curve.power, curve.rows.positives
    log_sizes = rows.log_weights + (2 - power) * rows.log_y - math.log(2 - power)

    def variances(place: float) -> Floats:
        return np.exp(np.minimum(log_sizes + (math.log(power - 1) - place), _LOG_HUGE / 2))

    def probe(place: float) -> Peak:
        return Peak(curve.at(place)[0], place)

    def interval(left: Peak, right: Peak) -> tuple[float, Peak, Peak]:
        width, rise = right.log_dispersion - left.log_dispersion, right.loglik - left.loglik
        bends = sharpest_bend(power, variances(left.log_dispersion), variances(right.log_dispersion))
        bulge = (float(rows.copies @ bends) + curve.misfit(left.log_dispersion)) * width**2 / 2
        share = min(max((1 + rise / bulge) / 2, 0), 1) if bulge else float(rise > 0)
        return -(left.loglik + share * rise + bulge * share * (1 - share)), left, right

    # Each positive response has an amount at least, so the curve falls beyond this.
    log_amounts = np.logaddexp.reduce(log_sizes + np.log(rows.copies))
    log_misfit = math.log(curve.deviance / 2) + math.log(power - 1)
    last = float(np.logaddexp(log_amounts, log_misfit)) - math.log(rows.count)
    first = min(curve.saddlepoint, last) - _SEARCHED_BELOW
    steps = min(math.ceil((last - first) / _FIRST_SPACING), _MOST_FIRST_PROBES)
    found = [probe(first + (last - first) * step / steps) for step in range(steps + 1)]
    queue, best = sorted(interval(*pair) for pair in pairwise(found)), max(found).loglik
    while len(found) < _MOST_PROBES and -queue[0][0] > max(floor, best + _PROBE_GAP * rows.count):
        _, left, right = heapq.heappop(queue)
        found.append(middle := probe((left.log_dispersion + right.log_dispersion) / 2))
        best = max(best, middle.loglik)
        heapq.heappush(queue, interval(left, middle))
        heapq.heappush(queue, interval(middle, right))
    return sorted(found, key=lambda peak: peak.log_dispersion)


def lattice_places(curve: Curve) -> set[float]:
    """Where one amount is a weighted response of 1, or the least one. Counts have a narrow peak there."""
    shift = (curve.power - 1) * curve.rows.centre + math.log(2 - curve.power)
    return {-shift, curve.rows.positives.log_least - shift}


def highest(curve: Curve, floor: float = -math.inf) -> Peak:
    """The highest maximum. No trouble is taken over one that is below `floor`."""
    few = curve.sampled
    if curve.power >= SMOOTH_POWER:
        start = climb(few, curve.saddlepoint)
        return (
            climb(curve, start.log_dispersion) if few.rows.is_sample and not curve.rows.is_sample else start
        )
    probes = _probes(few, floor)
    padded = [probes[0], *probes, probes[-1]]
    tops = [probe for at, probe in enumerate(probes) if probe == max(padded[at : at + 3])]
    tops += [Peak(few.at(place)[0], place) for place in lattice_places(curve)]
    tops.sort(reverse=True)
    if tops[0].loglik < floor:
        return tops[0]
    reach = curve.power - 1
    least = tops[0].loglik - curve.rows.count
    peaks = [climb(few, top.log_dispersion, reach) for top in tops[:_MOST_CLIMBS] if top.loglik >= least]
    if curve.rows.is_sample or not few.rows.is_sample:
        return max(peaks)
    least = max(peaks).loglik - sample_doubt(curve.rows)
    places = {round(peak.log_dispersion, 4) for peak in peaks if peak.loglik >= least}
    return max(climb(curve, place, reach) for place in places)


def greatest_loglik(rows: Saturated, power: float, deviance: float) -> float:
    if not math.isfinite(deviance):
        return math.nan
    if not rows.count:
        return 0.0  # zeros become certain as the dispersion grows
    return highest(Curve(rows, power, deviance)).loglik if deviance > 0 else math.inf
