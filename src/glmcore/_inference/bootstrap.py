"""The bootstrap. A resample is a vector of weights, so the design is never copied."""

from dataclasses import replace

import numpy as np

from glmcore._base.checks import positive_count, random_generator
from glmcore._base.machine import count_threads
from glmcore._base.types import (
    ColumnLike,
    Floats,
    Mask,
    Positions,
    SeedLike,
)
from glmcore._base.warnings import warn
from glmcore._core.codes import ALIASED, INFINITE, NOT_CONVERGED, SEPARATED
from glmcore._engine.batches import fit_arrays, with_formula
from glmcore._engine.estimate import Estimate, Estimates, joined
from glmcore._engine.problem import Problem
from glmcore._inference.clusters import cluster_codes
from glmcore._inference.fitted import prior_weights
from glmcore._inference.refits import require_optimum
from glmcore._inference.result import Result
from glmcore._inputs.arrays import Block
from glmcore._inputs.design import Design, tiles
from glmcore._inputs.effects import USE_DUMMIES
from glmcore.errors import ConvergenceWarning, GLMWarning, InputError

_BATCH_WEIGHTS = 2**21
_MOST_DRAWS = 10**8
# So many draws and their counts stay in cache.
_DRAWS_AT_ONCE = 2**14


def _draw_counts(generator: np.random.Generator, units: int, places: Positions, out: Floats) -> None:
    """How often each resample has each row's unit. A row whose place is `units` is in none."""
    size = max(_DRAWS_AT_ONCE // len(places), 1)
    for first in range(0, len(out), size):
        part = out[first : first + size]
        draws = generator.integers(units, size=(len(part), units))
        draws += (units + 1) * np.arange(len(part))[:, None]
        counts = np.bincount(draws.ravel(), minlength=(units + 1) * len(part))
        part[:] = counts.reshape(len(part), -1).take(places, axis=1)


def _empty_columns(design: Design, intercept: bool, weights: Floats) -> Mask:
    """For each resample, the coefficients whose columns are all zero in it."""
    filled = np.zeros((len(weights), design.matrix.shape[1]))
    for tile in tiles(*design.matrix.shape):
        filled += design.take_rows(tile).pattern().t_dot(weights[:, tile].T).T
    return np.hstack([np.zeros((len(weights), int(intercept)), bool), filled == 0])


def _usable(fits: Estimates, problem: Problem, estimate: Estimate, block: Block, weights: Floats) -> Floats:
    flags = fits.flags
    spoilt = (fits.outcomes["status"] >= NOT_CONVERGED)[:, None] | (flags & INFINITE != 0)
    lost = (flags & ~estimate.flags) & ALIASED != 0
    if lost.any():
        # An empty column is lost alone. Any other, as when a reference level is absent, changes the rest.
        merged = lost & ~_empty_columns(block.design, problem.options.intercept, weights)
        spoilt |= lost | merged.any(axis=1)[:, None]
    return np.where(spoilt, np.nan, fits.coef)


def _as_repeated_rows(fits: Estimates, sizes: Floats) -> Estimates:
    """The core counts a row once whatever its weight, which would inflate an estimated dispersion."""
    outcomes = fits.outcomes.copy()
    with np.errstate(all="ignore"):
        ratio = (outcomes["rows"] - outcomes["rank"]) / (sizes - outcomes["rank"])
    ratio = np.where(outcomes["dispersion_estimated"], ratio, 1)
    outcomes["rows"] = sizes
    outcomes["dispersion"] *= ratio
    return fits._replace(se=fits.se * np.sqrt(ratio)[:, None], outcomes=outcomes)


def resample(result: Result, n: int, seed: SeedLike, cluster: ColumnLike | None) -> tuple[Estimates, Floats]:
    """The resamples' fits, and their coefficients with NaN for each that is no estimate."""
    result.refuse_penalty("bootstrap")
    result.refuse_absorbed("bootstrap", remedy=f"give cluster for clustered errors, or {USE_DUMMIES}")
    problem, estimate, generator = result.problem, result.estimate, random_generator(seed)
    if (positive_count("n", n) or np.inf) * len(estimate.coef) > _MOST_DRAWS:
        raise InputError(f"n times the number of coefficients must be from 1 to {_MOST_DRAWS:,}", "n")
    require_optimum(estimate, "bootstrap")
    block = problem.in_memory("bootstrap")
    if cluster is None and result.covariance is not None and result.covariance.cluster_counts:
        warn("the fit is clustered, but this bootstrap draws single rows: give it cluster= too", GLMWarning)
    counted = prior_weights(block) > 0
    codes = np.arange(counted.sum()) if cluster is None else cluster_codes(cluster, result, counted)
    units, fitted = codes.max() + 1, result.fitted
    options = replace(problem.options, model=fitted.model)
    start = None if estimate.status == SEPARATED else fitted.coef
    size = max(_BATCH_WEIGHTS // len(counted), count_threads(options.threads))
    places = np.full(len(counted), units)
    places[counted] = codes
    parts, usable = [], []
    for first in range(0, n, size):
        weights = np.empty((min(size, n - first), len(counted)))
        _draw_counts(generator, units, places, weights)
        sizes = weights.sum(axis=1)
        if block.weights is not None:
            weights *= np.where(counted, block.weights, 0)
        fits = fit_arrays(
            block.X, block.y, block.trials, weights, block.offset, options, start, names=problem.column_names
        )
        parts.append(_as_repeated_rows(fits, sizes))
        usable.append(_usable(fits, problem, estimate, block, weights))
    fits = joined((n,), [(slice(first, first + size),) for first in range(0, n, size)], parts)
    draws = np.concatenate(usable)
    expected = ~np.isnan(estimate.coef) & (estimate.flags & INFINITE == 0)
    if short := int(np.isnan(draws[:, expected]).any(axis=1).sum()):
        warn(
            f"{short} of the {n} resamples gave no estimate of some coefficient, being separated, aliased or "
            "not converged: draws is NaN there, cov leaves them out, and confint widens its limits",
            ConvergenceWarning,
        )
    return with_formula(fits._replace(sample=None), result.origin and result.origin.spec), draws
