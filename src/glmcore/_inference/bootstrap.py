"""The bootstrap. A resample is a vector of frequencies, so the design is never copied."""

from dataclasses import replace
from functools import partial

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
from glmcore._inference.count_tables import warn_of_counts_as_weights
from glmcore._inference.fitted import frequencies_of, own_weights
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


def _draw_counts(generator: np.random.Generator, units: int, places: Positions, out: Positions) -> None:
    """How often each resample has each row's unit. A row whose place is `units` is in none."""
    size = max(_DRAWS_AT_ONCE // len(places), 1)
    for first in range(0, len(out), size):
        part = out[first : first + size]
        draws = generator.integers(units, size=(len(part), units))
        draws += (units + 1) * np.arange(len(part))[:, None]
        counts = np.bincount(draws.ravel(), minlength=(units + 1) * len(part))
        part[:] = counts.reshape(len(part), -1).take(places, axis=1)


def _empty_columns(design: Design, intercept: bool, counts: Positions) -> Mask:
    """For each resample, the coefficients whose columns are all zero in it."""
    filled = np.zeros((len(counts), design.matrix.shape[1]))
    for tile in tiles(*design.matrix.shape):
        filled += design.take_rows(tile).pattern().t_dot(counts[:, tile].T.astype(np.float64)).T
    return np.hstack([np.zeros((len(counts), int(intercept)), bool), filled == 0])


def _usable(fits: Estimates, problem: Problem, estimate: Estimate, block: Block, counts: Positions) -> Floats:
    flags = fits.flags
    spoilt = (fits.outcomes["status"] >= NOT_CONVERGED)[:, None] | (flags & INFINITE != 0)
    lost = (flags & ~estimate.flags) & ALIASED != 0
    if lost.any():
        # An empty column is lost alone. Any other, as when a reference level is absent, changes the rest.
        merged = lost & ~_empty_columns(block.design, problem.options.intercept, counts)
        spoilt |= lost | merged.any(axis=1)[:, None]
    return np.where(spoilt, np.nan, fits.coef)


def _counts_of_resamples(
    generator: np.random.Generator, copies: Floats, clusters: Positions | None, resamples: int
) -> Positions:
    """How often each resample has each row. `clusters` are those of the rows that have copies."""
    counted = copies > 0
    total, counts = int(copies.sum()), np.zeros((resamples, len(copies)), np.int64)
    if clusters is None and total > np.count_nonzero(counted):
        counts[:, counted] = generator.multinomial(total, copies[counted] / total, resamples)
        return counts
    codes = np.arange(total) if clusters is None else clusters
    places = np.full(len(copies), units := codes.max() + 1)
    places[counted] = codes
    _draw_counts(generator, units, places, counts)
    return counts * copies.astype(np.int64) if total > len(codes) else counts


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
    if cluster is None:
        warn_of_counts_as_weights(result, "the bootstrap")
    copies, fitted = frequencies_of(block), result.fitted
    clusters = None if cluster is None else cluster_codes(cluster, result, copies > 0)
    weights = None if block.weights is None else own_weights(block._replace(trials=None))
    options = replace(problem.options, model=fitted.model)
    start = None if estimate.status == SEPARATED else fitted.coef
    size = max(_BATCH_WEIGHTS // len(copies), count_threads(options.threads))
    refit = partial(fit_arrays, block.X, block.y, block.trials, weights, block.offset, options, start)
    parts, usable = [], []
    for first in range(0, n, size):
        counts = _counts_of_resamples(generator, copies, clusters, min(size, n - first))
        parts.append(refit(names=problem.column_names, frequencies=counts))
        usable.append(_usable(parts[-1], problem, estimate, block, counts))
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
