"""Tweedie's power and dispersion by maximum likelihood.

A survey of the whole range finds roughly where the profile likelihood has its maxima, and Newton's method
climbs each that could be the highest. The coefficients are orthogonal to both parameters, so the means of one
fit serve for the powers around it, and each step needs only one refit, from a close start.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from glmcore._base.immutable import frozen
from glmcore._base.types import Floats
from glmcore._core.codes import CONVERGED, NOT_CONVERGED
from glmcore._engine.estimate import Estimate
from glmcore._engine.problem import Problem
from glmcore._engine.solve import Concern, solve
from glmcore._engine.sources.absorbed import AbsorbedSource
from glmcore._engine.sources.arrays import ArraySource
from glmcore._engine.tweedie.dispersion import SMOOTH_POWER, Curve, Peak, climb, highest, sample_doubt
from glmcore._engine.tweedie.positives import Point, Saturated
from glmcore._inference.fitted import Fitted, prior_weights, values_at
from glmcore._inputs.arrays import Block
from glmcore._inputs.model import POWER_RANGE, Model
from glmcore.errors import BoundaryWarning, ConvergenceWarning, DataWarning, InputError

_LOWEST, _HIGHEST = POWER_RANGE
_SURVEYED = (
    *(_LOWEST, 1.003, 1.008, 1.02, 1.04, 1.07, 1.11, 1.17),
    *(1.25, 1.37, 1.5, 1.65, 1.8, 1.9, 1.97, _HIGHEST),
)
# The next four are in logit(power - 1), in which the likelihood is far closer to a quadratic.
_DIFFERENCE = 5e-4
_LAST_STEP = 1e-6
_LONGEST_STEP = 1.0
_SHORTEST_SECANT = 1e-4
_MOST_STEPS = 40
# A maximum whose log-likelihood is further below the highest is no rival to it.
_RIVAL_GAP = 10.0
_SAME_POWER = 1e-3
# For each positive response: how far a maximum between two surveyed powers may stand above them both.
_UNSURVEYED_RISE = 0.05
# With fewer rows than this for each coefficient, the means depend on the power enough to mislead the survey.
_ROWS_FOR_FIXED_MEANS = 100
# With fewer positive responses than this for each coefficient, the dispersion is badly understated.
_FEW_POSITIVES = 4
# Here the density of responses on a lattice is as high as rounding lets it be.
_NEARLY_ONE = 1 + 1e-12
# An exact fit leaves a deviance below this share of the responses' own scale.
_EXACT_FIT = 1e-24

_NO_MAXIMUM: Concern = (
    ConvergenceWarning,
    "the search for Tweedie's power reached no maximum, so neither that nor the dispersion is an estimate",
)


class Found(NamedTuple):
    """A fit at a maximum of the profile likelihood, or wherever the search for one ended."""

    peak: Peak
    estimate: Estimate
    power_se: float = math.nan
    is_maximum: bool = True

    @property
    def power(self) -> float:
        return self.estimate.parameter


def _deviances(fitted: Fitted, powers: Sequence[float], block: Block) -> Floats:
    weights, eta, y = prior_weights(block), fitted.value("eta", block), block.y
    assert y is not None
    if not weights.all():
        counted = weights > 0
        weights, eta, y = weights[counted], eta[counted], y[counted]
    models = (Model(fitted.model.family, fitted.model.link, power) for power in powers)
    return np.array([weights @ values_at(model, eta, y, "deviance")[0] for model in models])


def at_power(problem: Problem, power: float) -> Problem:
    options = problem.options
    return problem._replace(options=replace(options, model=replace(options.model, parameter=power)))


class _Profile:
    def __init__(self, problem: Problem) -> None:
        if isinstance(source := problem.source, ArraySource):
            # Nothing can change the arrays during the search, so no refit needs to check them.
            problem = problem._replace(source=ArraySource(source.block, owned=True))
        self._problem = problem
        self.rows = Saturated.of(problem.source)

    def refit(self, power: float, near: Estimate) -> Estimate:
        if power == near.parameter:
            return near
        problem = at_power(self._problem, power)
        if near.status == CONVERGED:
            estimate = solve(problem, np.nan_to_num(near.coef))
            if estimate.status == CONVERGED:
                return estimate
        return solve(problem)

    def deviances(self, powers: Sequence[float], near: Estimate, refits: bool = False) -> Floats:
        """Of the means of `near`, unless those are no stationary point, or refits are asked for."""
        source = self._problem.source
        if refits or near.status != CONVERGED or (near.effects and near.effects.separated is not None):
            fits = (self.refit(power, near) for power in powers)
            return np.array([fit.deviance if fit.status < NOT_CONVERGED else math.nan for fit in fits])
        if isinstance(source, AbsorbedSource) and near.effects:
            source = replace(source, values=near.effects.values)
        return np.asarray(source.sum_blocks(partial(_deviances, Fitted.of(self._problem, near), powers)))

    def survey(self, first: Estimate) -> list[Point]:
        """Roughly, the maxima that could be the highest or its rivals."""
        refits = first.rows < _ROWS_FOR_FIXED_MEANS * first.rank
        deviances, gap = self.deviances(_SURVEYED, first, refits), _RIVAL_GAP + sample_doubt(self.rows)
        peaks = [Peak(-math.inf, 0.0)] * len(_SURVEYED)
        # Downwards, so that the costly powers near 1 come when there is a height to beat.
        for at in reversed(range(len(_SURVEYED))):
            if 0 < deviances[at] < math.inf:
                curve = Curve(self.rows.sample, _SURVEYED[at], float(deviances[at]))
                peaks[at] = highest(curve, max(peaks).loglik - gap)
        least = max(peaks).loglik - gap - _UNSURVEYED_RISE * self.rows.count
        return [
            _vertex(peaks, at)
            for at, peak in enumerate(peaks)
            if peak.loglik > least and peak == max(peaks[max(at - 1, 0) : at + 2])
        ]

    def carried(self, start: Point, power: float) -> Point:
        """To another power, with the same variance at a typical response."""
        return Point(power, start.log_dispersion - (power - start.power) * self.rows.centre)

    def _derivatives(self, estimate: Estimate, peak: Peak) -> tuple[float, float, float]:
        """In logit(power - 1): the profile's slope and curvature, and the drift of log(dispersion)."""
        here = Point(estimate.parameter, peak.log_dispersion)
        place = float(logit(here.power - 1))
        points = [self.carried(here, _power_at(place + side * _DIFFERENCE)) for side in (-1, 1)]
        points.insert(1, here)
        deviances = self.deviances([point.power for point in points], estimate)
        misfits = np.exp(np.log(deviances / 2) - [point.log_dispersion for point in points])
        values, slopes, curvatures = self.rows.sums(*points).T + np.outer([-1, 1, -1], misfits)
        cross = (slopes[2] - slopes[0]) / (2 * _DIFFERENCE)
        drift = -cross / curvatures[1]
        slope = (values[2] - values[0]) / (2 * _DIFFERENCE) + drift * slopes[1]
        return slope, (values[2] - 2 * values[1] + values[0]) / _DIFFERENCE**2 + drift * cross, drift

    def ascend(self, point: Point, estimate: Estimate) -> Found:
        low, high, found = -math.inf, math.inf, Found(Peak(-math.inf, math.nan), estimate, is_maximum=False)
        previous, response = None, 0.0
        for _ in range(_MOST_STEPS):
            power, estimate = point.power, self.refit(point.power, estimate)
            if estimate.status >= NOT_CONVERGED:
                break
            curve = Curve(self.rows, power, estimate.deviance)
            peak = climb(curve, point.log_dispersion, power - 1)
            found = Found(peak, estimate, is_maximum=False)
            place, (slope, curvature, drift) = float(logit(power - 1)), self._derivatives(estimate, peak)
            if not math.isfinite(slope + curvature):
                break
            if power == (_HIGHEST if slope > 0 else _LOWEST):
                return Found(peak, estimate)
            if previous and abs(place - previous[0]) > _SHORTEST_SECANT:
                # The curvature that the coefficients' own move adds, which only the secant sees.
                response = (slope - previous[1]) / (place - previous[0]) - (curvature + previous[2]) / 2
            previous = place, slope, curvature
            whole = curvature + response if curvature + response < 0 else curvature
            step = -slope / whole if whole < 0 else math.copysign(math.inf, slope)
            low, high = (place, high) if slope > 0 else (low, place)
            if min(abs(step), high - low) < _LAST_STEP:
                power_se = (power - 1) * (2 - power) / math.sqrt(-whole) if whole < 0 else math.nan
                return Found(peak, estimate, power_se)
            target = place + max(-_LONGEST_STEP, min(step, _LONGEST_STEP))
            target = target if low < target < high else (low + high) / 2
            following = min(max(_power_at(target), _LOWEST), _HIGHEST)
            shift = drift * (float(logit(following - 1)) - place)
            point = self.carried(Point(power, peak.log_dispersion + shift), following)
        return found

    def maximum_near(self, start: Point, first: Estimate) -> Found:
        found = self.ascend(start, first)
        # The climb follows one peak of the dispersion's, and near a power of 1 another may outgrow it.
        for _ in range(_MOST_STEPS):
            if found.power >= SMOOTH_POWER or not found.is_maximum:
                return found
            other = highest(Curve(self.rows, found.power, found.estimate.deviance))
            if other.loglik < found.peak.loglik + _LAST_STEP * self.rows.count:
                return found
            found = self.ascend(Point(found.power, other.log_dispersion), found.estimate)
        return found._replace(is_maximum=False)

    def is_unbounded(self, best: Found) -> bool:
        """Whether the responses are on a lattice, and so near to Poisson counts that this matters."""
        units = {0.0, self.rows.positives.log_least}
        points = [Point(_NEARLY_ONE, unit) for unit in units]
        if (self.rows.sample.sums(*points)[:, 0] < best.peak.loglik - sample_doubt(self.rows)).all():
            return False
        deviance = float(self.deviances([1.0], best.estimate)[0])
        heights = self.rows.sums(*points)[:, 0] - [deviance / 2 * math.exp(-unit) for unit in units]
        return bool((heights > best.peak.loglik).any())


def _power_at(place: float) -> float:
    return 1 + float(expit(place))


def _vertex(peaks: list[Peak], at: int) -> Point:
    """Of the parabola through a surveyed maximum and its neighbours, where the likelihood is smooth."""
    if not (_SURVEYED[at] > SMOOTH_POWER and at + 1 < len(peaks)):
        return Point(_SURVEYED[at], peaks[at].log_dispersion)
    places, (heights, dispersions) = (
        logit(np.array(_SURVEYED[at - 1 : at + 2]) - 1),
        np.array(peaks[at - 1 : at + 2]).T,
    )
    if not np.isfinite(heights).all() or heights.min() == heights.max():
        return Point(_SURVEYED[at], peaks[at].log_dispersion)
    square, linear, _ = np.polyfit(places, heights - heights[1], 2)
    top = -linear / (2 * square)
    return Point(_power_at(top), float(np.polyval(np.polyfit(places, dispersions, 2), top)))


def _concerns(profile: _Profile, best: Found, others: list[Found]) -> list[Concern]:
    found: list[Concern] = []
    if profile.is_unbounded(best):
        message = (
            "Tweedie's likelihood grows without bound as the power falls to 1, since the responses times "
            f"their weights are multiples of one number, so the power {best.power:g} is no true estimate: "
            "for counts, use the Poisson, quasi-Poisson or negative binomial family, or give a power"
        )
        found.append((BoundaryWarning, message))
    elif best.power in POWER_RANGE:
        message = f"Tweedie's likelihood is highest at the end of the range, a power of {best.power:g}: " + (
            "the responses are like multiples of one amount, so consider the quasi-Poisson family"
            if best.power == _LOWEST
            else "use the gamma family, or give a power above 2 if there are no zeros"
        )
        found.append((BoundaryWarning, message))
    rivals = {
        f"{other.power:.3f}"
        for other in others
        if abs(other.power - best.power) > _SAME_POWER and other.peak.loglik > best.peak.loglik - _RIVAL_GAP
    }
    if rivals:
        message = (
            f"Tweedie's likelihood has several maxima: the highest is at the power {best.power:.3f}, and it "
            f"is nearly as high at {' and '.join(sorted(rivals))}, so compare the fits at those powers"
        )
        found.append((DataWarning, message))
    if not all(other.is_maximum for other in others):
        message = (
            "Tweedie's likelihood may have a higher maximum at another power, where a fit did not converge: "
            "raise maxit, or compare fits at given powers"
        )
        found.append((ConvergenceWarning, message))
    if profile.rows.count < _FEW_POSITIVES * best.estimate.rank:
        message = (
            f"Tweedie's power and dispersion were estimated from fewer than {_FEW_POSITIVES} positive "
            "responses for each coefficient, which biases both and can make the standard errors too small: "
            "give a power"
        )
        found.append((DataWarning, message))
    return found


def _refuse_degenerate(rows: Saturated, first: Estimate) -> None:
    if not rows.count:
        raise InputError("Tweedie's power cannot be estimated, as every response is 0", "y")
    scale = first.weight * math.exp((2 - first.parameter) * rows.centre)
    if first.rows <= first.rank or first.deviance <= _EXACT_FIT * scale:
        raise InputError(
            "Tweedie's power cannot be estimated, as the model fits every response exactly: give a power",
            "family",
        )


def estimate_power(problem: Problem, first: Estimate) -> tuple[Estimate, dict[str, float], list[Concern]]:
    """From a fit at any power: that at the best, the totals known of it, and what is amiss with the power."""
    if first.status >= NOT_CONVERGED:
        return first, {}, [_NO_MAXIMUM]
    profile = _Profile(problem)
    _refuse_degenerate(profile.rows, first)
    maxima = [profile.maximum_near(start, first) for start in profile.survey(first)]
    best = max(maxima, key=lambda found: found.peak, default=None)
    if best is None or not best.is_maximum:
        return (best.estimate if best else first)._replace(status=NOT_CONVERGED), {}, [_NO_MAXIMUM]
    estimate = best.estimate._replace(power_se=best.power_se)
    if problem.options.dispersion is None:
        dispersion = math.exp(best.peak.log_dispersion)
        se = frozen(estimate.se * math.sqrt(dispersion / estimate.dispersion))
        estimate = estimate._replace(dispersion=dispersion, se=se)
    return estimate, {"loglik": best.peak.loglik}, _concerns(profile, best, maxima)
