"""Profile limits: where holding a coefficient raises the scaled deviance by a chi-squared quantile."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from glmcore._block import Block, is_sparse
from glmcore._estimate import ALIASED, Estimate
from glmcore._inference.design import tiles
from glmcore._inference.distributions import critical_value
from glmcore._inference.fitted import prior_weights
from glmcore._inference.refits import refit, require_optimum, rise, same_likelihood, warn_of_failures
from glmcore._problem import Problem
from glmcore._types import Floats

_MOST_REFITS = 80
_TOLERANCE = 1e-6  # in the height, and so about the same in standard errors
_FAR = 1000  # first steps, beyond which a level profile is taken to stay so


class _Point(NamedTuple):
    """`height` is the root of the scaled rise, which is nearly linear in the distance from the estimate."""

    distance: float
    height: float
    coef: Floats


class _Side:
    """One coefficient's profile, on one side of its estimate."""

    def __init__(self, problem: Problem, estimate: Estimate, position: int, sign: int) -> None:
        self.problem, self.estimate, self.position, self.sign = problem, estimate, position, sign
        self.origin = _Point(0, 0, np.nan_to_num(estimate.coef))
        # An aliased column would otherwise take over from the one that is held.
        self.held = np.where(estimate.flags & ALIASED, 0, np.nan)
        with np.errstate(all="ignore"):
            covariances = estimate.root[:, position] @ estimate.root
            self.trend = np.nan_to_num(sign * covariances / covariances[position], posinf=0, neginf=0)

    def at(self, distance: float, near: _Point) -> _Point | None:
        self.held[self.position] = self.origin.coef[self.position] + self.sign * distance
        fit = refit(self.problem, self.held, near.coef + (distance - near.distance) * self.trend)
        height = math.sqrt(rise(fit, self.estimate) / self.estimate.dispersion)
        return (
            None if fit is None or math.isnan(height) else _Point(distance, height, np.nan_to_num(fit.coef))
        )

    def crossing(self, target: float, first: float) -> float:
        """The distance at which the height is `target`: infinite if it levels off below, NaN on failure."""
        inside = latest = self.origin
        distance, beyond, level_steps, slow_steps = first, math.inf, 0, 0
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
            else:
                beyond = distance
            if beyond == math.inf:
                if level_steps >= 2 and distance >= _FAR * first:
                    return math.inf
                distance = proposal if distance < proposal < 4 * distance else 4 * distance
            elif beyond - inside.distance <= 1e-12 * beyond:
                break  # at a jump, or at the edge of the values that can be fitted
            elif inside.distance < proposal < beyond and slow_steps < 2:
                distance = proposal
            else:
                distance = (inside.distance + beyond) / 2
        return math.nan


def _sums_of_squares(block: Block) -> Floats:
    counted, total = prior_weights(block) > 0, np.zeros(block.X.shape[1])
    for tile in tiles(len(counted), len(total)):
        X = block.X[tile][counted[tile]].astype(np.float64)
        total += np.ravel((X.multiply(X) if is_sparse(X) else X * X).sum(axis=0))
    return total


def _first_steps(problem: Problem, estimate: Estimate, target: float) -> Floats:
    """The Wald distance; for a coefficient that diverges, its size, or what moves eta by about 1."""
    steps = target * estimate.se
    if (np.isnan(steps) & ~np.isnan(estimate.coef)).any():
        squares = np.append(
            [estimate.rows] * problem.options.intercept, problem.source.sum_blocks(_sums_of_squares)
        )
        with np.errstate(divide="ignore"):
            steps = np.where(
                np.isnan(steps), np.fmax(np.abs(estimate.coef), np.sqrt(estimate.rows / squares)), steps
            )
    return steps


def profile_limits(problem: Problem, estimate: Estimate, level: float, positions: Sequence[int]) -> Floats:
    target = critical_value(level, math.inf)
    require_optimum(estimate, "a profile")
    limits = np.full((len(positions), 2), np.nan)
    if math.isnan(estimate.dispersion):
        return limits
    undefined = np.isnan(estimate.coef)
    if estimate.null is not None and problem.options.aliased == "min_norm":
        undefined = np.asarray(estimate.null.any(axis=0))
    side = partial(_Side, same_likelihood(problem, estimate), estimate)
    steps, failed = _first_steps(problem, estimate, target), []
    for row, j in enumerate(positions):
        if undefined[j]:
            continue
        # A fit that is exact but for rounding has no profile to search.
        exact = steps[j] <= 1e-9 * abs(estimate.coef[j])
        for column, sign in enumerate((-1, 1)):
            distance = steps[j] if exact else side(j, sign).crossing(target, steps[j])
            limits[row, column] = estimate.coef[j] + sign * distance
        if np.isnan(limits[row]).any():
            failed.append(problem.names[j])
    warn_of_failures("a profile limit", failed)
    return limits
