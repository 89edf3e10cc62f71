"""The bootstrap. A resample is a vector of weights, so the design is never copied."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from glmcore._batches import fit_arrays
from glmcore._block import Block, is_sparse
from glmcore._estimate import ALIASED, INFINITE, NOT_CONVERGED, SEPARATED, Estimate
from glmcore._immutable import frozen
from glmcore._inference.clusters import cluster_codes
from glmcore._inference.design import in_memory, tiles
from glmcore._inference.fitted import Fitted, prior_weights
from glmcore._inference.refits import require_optimum
from glmcore._machine import count_threads
from glmcore._options import positive_count
from glmcore._origin import Origin
from glmcore._problem import Problem
from glmcore._solve import warn
from glmcore._types import Floats, Mask
from glmcore.errors import ConvergenceWarning, InputError
from glmcore.fits import Fits

_BATCH_WEIGHTS = 2**21
_MOST_DRAWS = 10**8


class Bootstrap(Fits):
    """The fits of resampled rows. `draws` is `coef`, with NaN wherever a resample gave no estimate of that
    coefficient."""

    draws: Floats

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"draws": self.draws}

    @cached_property
    def cov(self) -> Floats:
        """Over the resamples in which both coefficients have an estimate."""
        known = np.isfinite(self.draws).astype(np.float64)
        pairs = known.T @ known
        with np.errstate(all="ignore"):
            gaps = np.nan_to_num(self.draws - np.nansum(self.draws, axis=0) / np.diag(pairs))
            return frozen(np.where(pairs > 1, gaps.T @ gaps / (pairs - 1), np.nan))

    def confint(self, level: float = 0.95) -> Floats:
        """Percentile limits. A resample without an estimate counts as beyond both, so it widens them."""
        from glmcore._inference.distributions import tail_of

        tail, missing = tail_of(level), np.isnan(self.draws)
        lower = np.quantile(np.where(missing, -np.inf, self.draws), tail, axis=0, method="lower")
        upper = np.quantile(np.where(missing, np.inf, self.draws), 1 - tail, axis=0, method="higher")
        return np.where(missing.all(axis=0), np.nan, [lower, upper]).T


def _empty_columns(X: Any, intercept: bool, weights: Floats) -> Mask:
    """For each resample, the coefficients whose columns are all zero in it."""
    filled = np.zeros((len(weights), X.shape[1]))
    for tile in tiles(*X.shape):
        marks = X[tile] != 0
        filled += (marks.T @ weights[:, tile].T).T if is_sparse(X) else weights[:, tile] @ marks
    return np.hstack([np.zeros((len(weights), int(intercept)), bool), filled == 0])


def _usable(fits: Fits, problem: Problem, estimate: Estimate, block: Block, weights: Floats) -> Floats:
    flags = fits._flags
    spoilt = (fits._outcomes["status"] >= NOT_CONVERGED)[:, None] | (flags & INFINITE != 0)
    lost = (flags & ~estimate.flags) & ALIASED != 0
    if lost.any():
        # An empty column is lost alone. Any other, as when a reference level is absent, changes the rest.
        merged = lost & ~_empty_columns(block.X, problem.options.intercept, weights)
        spoilt |= lost | merged.any(axis=1)[:, None]
    return np.where(spoilt, np.nan, fits.coef)


def _as_repeated_rows(fits: Fits, sizes: Any) -> dict[str, Any]:
    """The core counts a row once whatever its weight, which would inflate an estimated dispersion."""
    state = fits.__getstate__()
    outcomes = state["_outcomes"] = fits._outcomes.copy()
    with np.errstate(all="ignore"):
        ratio = np.where(outcomes["dispersion_estimated"], fits.df_residual / (sizes - fits.rank), 1)
    outcomes["rows"], outcomes["dispersion"] = sizes, fits.dispersion * ratio
    return state | {"se": fits.se * np.sqrt(ratio)[:, None]}


def bootstrap(
    problem: Problem, estimate: Estimate, origin: Origin | None, n: int, generator: Any, cluster: Any
) -> Bootstrap:
    if (positive_count("n", n) or np.inf) * len(estimate.coef) > _MOST_DRAWS:
        raise InputError(f"n times the number of coefficients must be from 1 to {_MOST_DRAWS:,}", "n")
    require_optimum(estimate, "bootstrap")
    block = in_memory(problem, "bootstrap")
    counted = prior_weights(block) > 0
    codes = np.arange(counted.sum()) if cluster is None else cluster_codes(cluster, origin, counted)
    units, fitted = codes.max() + 1, Fitted.of(problem.options, estimate)
    options = replace(problem.options, model=fitted.model)
    start = None if estimate.status == SEPARATED else fitted.coef
    size = max(_BATCH_WEIGHTS // len(counted), count_threads(options.threads))
    parts = []
    for first in range(0, n, size):
        weights = np.zeros((min(size, n - first), len(counted)))
        for resample in weights:
            resample[counted] = np.bincount(generator.integers(units, size=units), minlength=units)[codes]
        sizes = weights.sum(axis=1)
        if block.weights is not None:
            weights[:, counted] *= block.weights[counted]
        fits = fit_arrays(block.X, block.y, block.trials, weights, block.offset, options, None, start)
        parts.append(
            _as_repeated_rows(fits, sizes) | {"draws": _usable(fits, problem, estimate, block, weights)}
        )
    arrays = [name for name, value in parts[0].items() if isinstance(value, np.ndarray)]
    joined = {name: np.concatenate([part[name] for part in parts]) for name in arrays}
    result = Bootstrap.__new__(Bootstrap)
    result.__setstate__(parts[0] | joined | {"names": problem.names})
    expected = ~np.isnan(estimate.coef) & (estimate.flags & INFINITE == 0)
    if short := int(np.isnan(result.draws[:, expected]).any(axis=1).sum()):
        warn(
            f"{short} of the {n} resamples gave no estimate of some coefficient, being separated, aliased or "
            "not converged: draws is NaN there, cov leaves them out, and confint widens its limits",
            ConvergenceWarning,
        )
    return result
