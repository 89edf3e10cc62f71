"""Profile limits: where holding a coefficient raises the scaled deviance by a chi-squared quantile."""

import math
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from glmcore._base.distributions import critical_value
from glmcore._base.types import Floats
from glmcore._core.codes import ALIASED, INFINITE, SEPARATED
from glmcore._engine.estimate import Estimate
from glmcore._engine.problem import Problem
from glmcore._inference.divergence import column_sizes, count_separated, diverging_directions
from glmcore._inference.refits import refit, require_optimum, rise, same_likelihood, warn_of_failures

_MOST_REFITS = 80
_TOLERANCE = 1e-6  # in the height, and so about the same in standard errors
_FAR = 1000  # first steps, beyond which a level profile is taken to stay so
_LEVEL = 1e-3  # a smaller height may be rounding
_GROWTH = 3  # a step away from 0, as a multiple of the way already gone
_RUNAWAY = (
    10  # a refit's diverging coefficients, as a multiple of the fit's, beyond which they are drawn back
)
_NARROWED = 8  # a bracket's far end is tried again once a start this many times nearer is known


class _Point(NamedTuple):
    """`height` is the root of the scaled rise, which is nearly linear in the distance from the estimate."""

    distance: float
    height: float
    coef: Floats


def _height(fit: Estimate | None, estimate: Estimate) -> float:
    with np.errstate(all="ignore"):
        return float(np.sqrt(np.divide(rise(fit, estimate), estimate.dispersion)))


class _Side:
    """One coefficient's profile, on one side of its estimate or of a refit `inside` the limits."""

    def __init__(
        self, problem: Problem, estimate: Estimate, position: int, sign: int, inside: Estimate | None = None
    ) -> None:
        self.problem, self.estimate, self.position, self.sign = problem, estimate, position, sign
        height = _height(inside, estimate) if inside else 0
        self.origin = _Point(0, height, np.nan_to_num((inside or estimate).coef))
        # An aliased column would otherwise take over from the one that is held.
        self.held = np.where(estimate.flags & ALIASED, 0, np.nan)
        with np.errstate(all="ignore"):
            covariances = estimate.root[:, position] @ estimate.root
            self.trend = np.nan_to_num(sign * covariances / covariances[position], posinf=0, neginf=0)

    def at(self, distance: float, near: _Point) -> _Point | None:
        self.held[self.position] = self.origin.coef[self.position] + self.sign * distance
        start = near.coef + (distance - near.distance) * self.trend
        fit = refit(self.problem, self.held, start)
        if self.estimate.status == SEPARATED:
            # Rows have no weight at their limits, so a refit that starts there may never bring them back.
            found = [one for one in (fit, refit(self.problem, self.held)) if one]
            fit = min(found, key=attrgetter("objective"), default=None)
        height = _height(fit, self.estimate)
        return None if fit is None or math.isnan(height) else _Point(distance, height, self._start_at(fit))

    def _start_at(self, fit: Estimate) -> Floats:
        """Each refit pushes diverging coefficients further than its start. Under a link with heavy tails a
        chain of them would leave no digits for the finite sums of those coefficients."""
        coef, reach = np.nan_to_num(fit.coef), np.nanmax(np.abs(self.estimate.coef))
        if not (np.abs(coef[fit.flags & INFINITE != 0]) > _RUNAWAY * reach).any():
            return coef
        directions = diverging_directions(self.problem, fit)
        runaway = np.linalg.lstsq(directions.T, coef, rcond=None)[0] @ directions
        return np.asarray(coef - runaway * (1 - reach / max(np.abs(runaway).max(), reach)))

    def crossing(self, target: float, first: float) -> float:
        """The distance at which the height is `target`: infinite if it levels off below, NaN on failure."""
        inside = latest = self.origin
        distance, beyond, level_steps, slow_steps = first, math.inf, 0, 0
        leap = math.inf  # to `beyond`, from the point at which its refit started
        for _ in range(_MOST_REFITS):
            point, proposal = self.at(distance, inside), math.nan
            if point is not None:
                gain = point.height - latest.height
                if gain:
                    proposal = distance + (target - point.height) * (distance - latest.distance) / gain
                if abs(point.height - target) <= _TOLERANCE:
                    return proposal if abs(proposal - distance) < 1e-3 * distance else distance
                level_steps = level_steps + 1 if abs(point.height**2 - latest.height**2) < 1e-5 else 0
                slow_steps = (
                    slow_steps + 1 if abs(point.height - target) > abs(latest.height - target) / 2 else 0
                )
                latest = point
            if point is not None and point.height < target:
                inside = point
                if distance == beyond:
                    beyond, slow_steps = math.inf, 0
            else:
                beyond, leap = distance, distance - inside.distance
            if beyond == math.inf:
                if level_steps >= 2 and distance >= _FAR * first:
                    return math.inf
                distance = proposal if distance < proposal < 4 * distance else 4 * distance
            elif beyond - inside.distance <= 1e-12 * beyond:
                break  # at a jump, or at the edge of the values that can be fitted
            elif inside.distance < proposal < beyond and slow_steps < 2:
                distance = proposal
            elif _NARROWED * (beyond - inside.distance) <= leap:
                distance = beyond  # from so far away, its refit may have found a worse optimum, or none
            else:
                distance = (inside.distance + beyond) / 2
        return math.nan


def _diverging_limits(
    problem: Problem, estimate: Estimate, position: int, target: float, unit: float
) -> Floats:
    """The profile of an infinite coefficient falls all the way to its open side. Its `coef` may be 1e12,
    where refits keep no digits, so the search starts from 0. `unit` moves eta by about 1."""
    side, coef = partial(_Side, problem, estimate, position), estimate.coef[position]
    held = side(1).held
    held[position] = 0
    inside = refit(problem, held)
    if (
        inside
        and inside.status == SEPARATED
        and count_separated(problem, inside) == count_separated(problem, estimate)
    ):
        return np.array([-math.inf, math.inf])  # the other coefficients can separate the same rows
    height = _height(inside, estimate)
    if inside and height < _LEVEL:  # the rows are at their limits already, so 0 does not show the open side
        below, above = (side(sign, inside).crossing(target, max(unit, abs(coef))) for sign in (-1, 1))
        if math.isfinite(below) != math.isfinite(above):
            return np.array([-below, math.inf] if math.isfinite(below) else [-math.inf, above])
        return np.array([-below, above])
    outward, gap = (1 if coef > 0 else -1), unit
    while inside is not estimate and not (inside and height < target):
        gap = max(_GROWTH * abs(held[position]), unit)
        held[position] += outward * gap
        inside = refit(problem, held) if abs(held[position]) < abs(coef) else estimate
        height = _height(inside, estimate)
    assert inside
    limit = inside.coef[position] - outward * side(-outward, inside).crossing(target, gap / 2)
    return np.array([limit, math.inf] if outward > 0 else [-math.inf, limit])


def profile_limits(problem: Problem, estimate: Estimate, level: float, positions: list[int]) -> Floats:
    target = critical_value(level, math.inf)
    require_optimum(estimate, "a profile")
    limits = np.full((len(positions), 2), np.nan)
    if math.isnan(estimate.dispersion):
        return limits
    undefined = np.isnan(estimate.coef)
    if estimate.null is not None and problem.options.aliased == "min_norm":
        undefined = np.asarray(estimate.null.any(axis=0))
    problem, steps, failed = same_likelihood(problem, estimate), target * estimate.se, []
    if (np.isnan(steps) & ~undefined)[positions].any():
        with np.errstate(divide="ignore"):
            steps = np.where(np.isnan(steps), 1 / column_sizes(problem, estimate), steps)
    for row, j in enumerate(positions):
        if undefined[j]:
            continue
        if estimate.flags[j] & INFINITE:
            limits[row] = _diverging_limits(problem, estimate, j, target, steps[j])
        else:
            # A fit that is exact but for rounding has no profile to search.
            exact = steps[j] <= 1e-9 * abs(estimate.coef[j])
            for column, sign in enumerate((-1, 1)):
                distance = steps[j] if exact else _Side(problem, estimate, j, sign).crossing(target, steps[j])
                limits[row, column] = estimate.coef[j] + sign * distance
        if np.isnan(limits[row]).any():
            failed.append(problem.names[j])
    warn_of_failures("a profile limit", failed)
    return limits
