"""Linear functions of the coefficients, and their Wald tests."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np

from glmcore._block import as_numbers
from glmcore._estimate import Estimate
from glmcore._inference.design import product, tiles
from glmcore._model import is_number
from glmcore._solve import warn
from glmcore._types import Floats, Mask
from glmcore.errors import AliasingWarning, InputError


class Contrast(NamedTuple):
    """The first seven are single values for one function, else arrays. The last three test all at once:
    by chi-squared, or by F where the dispersion is estimated."""

    estimate: Any
    se: Any
    statistic: Any
    p_value: Any
    lower: Any
    upper: Any
    estimable: Any
    joint_statistic: float
    joint_df: int
    joint_p_value: float


class Spread(NamedTuple):
    """A covariance as root' root, which cannot cancel, and the coefficients that have none."""

    root: Floats
    unknown: Mask

    @classmethod
    def of(cls, estimate: Estimate, cov: Any = None) -> "Spread":
        dropped = np.isnan(estimate.coef)
        if cov is None:
            return cls(estimate.root * np.sqrt(estimate.dispersion), np.isnan(estimate.se) & ~dropped)
        se = standard_errors(estimate, cov)
        scale = np.where(se > 0, se, np.inf)
        known = np.outer(se > 0, se > 0)
        correlations = np.where(known, np.asarray(cov, np.float64), 0) / scale / scale[:, None]
        if not np.allclose(correlations, correlations.T, 0, 1e-6):
            raise InputError("cov must be symmetric", "cov")
        values, vectors = np.linalg.eigh(correlations)
        if values.min(initial=0) < -1e-6:
            raise InputError("cov must be positive semidefinite", "cov")
        values[values < 1e-15 * len(values)] = 0
        return cls(np.sqrt(values)[:, None] * vectors.T * np.nan_to_num(se), np.isnan(se) & ~dropped)

    def loadings(self, functions: Floats) -> Floats:
        """A row for each function, whose inner products are their covariances."""
        return np.where(
            functions[:, self.unknown].any(axis=1, keepdims=True), np.nan, functions @ self.root.T
        )


def standard_errors(estimate: Estimate, cov: Any) -> Floats:
    """The fit's own, unless a covariance is given."""
    if cov is None:
        return estimate.se
    matrix, width = as_numbers("cov", cov), len(estimate.coef)
    if matrix.shape != (width, width) or np.isinf(matrix).any() or (np.diag(matrix) < 0).any():
        raise InputError(f"cov must be a {width} by {width} covariance, such as robust_cov gives", "cov")
    return np.sqrt(np.diag(matrix).astype(np.float64))


def position_of(name: Any, names: Sequence[str], argument: str) -> int:
    """Of a coefficient that is given by its name or its position."""
    if isinstance(name, int | np.integer) and is_number(name) and -len(names) <= name < len(names):
        return int(name) % len(names)
    if isinstance(name, str) and names.count(name) == 1:
        return names.index(name)
    close = get_close_matches(name, names, 1) if isinstance(name, str) and name not in names else []
    hint = f"did you mean {close[0]!r}?" if close else "see the fit's names"
    raise InputError(f"{argument} must name one coefficient, not {name!r}: {hint}", argument)


def estimable_rows(estimate: Estimate, X: Any, intercept: bool) -> Mask:
    """Those in the span of the fitted rows. The value of any other depends on which column was dropped."""
    estimable = np.ones(X.shape[0], bool)
    if estimate.null is not None:
        for tile in tiles(X.shape[0], len(estimate.coef)):
            part = X[tile].astype(np.float64)
            size = product(abs(part), np.abs(estimate.null), intercept)
            estimable[tile] = ~(np.abs(product(part, estimate.null, intercept)) > 1e-7 * size).any(axis=1)
    return estimable


def _spelt_out(function: Any, names: Sequence[str]) -> Any:
    function = {function: 1} if isinstance(function, str) else function
    if not (isinstance(function, Mapping) or _is_named_series(function)):
        return function
    row: list[Any] = [0] * len(names)
    for name, multiplier in function.items():
        row[position_of(name, names, "L")] = multiplier
    return row


def _is_named_series(value: Any) -> bool:
    return hasattr(value, "iloc") and value.ndim == 1 and any(isinstance(name, str) for name in value.index)


def _functions(L: Any, names: Sequence[str]) -> Floats:
    if hasattr(L, "iterrows"):
        L = [row for _, row in L.iterrows()]
    given = [_spelt_out(one, names) for one in L] if isinstance(L, list | tuple) else _spelt_out(L, names)
    functions = as_numbers("L", given).astype(np.float64)
    if functions.ndim not in (1, 2) or functions.shape[-1] != len(names) or not functions.size:
        raise InputError(
            f"L must have a multiplier for each of the {len(names)} coefficients in each row, "
            f"not shape {functions.shape}",
            "L",
        )
    if not np.isfinite(functions).all():
        raise InputError("L must be finite", "L")
    return functions


def _joint_chi2(differences: Floats, loadings: Floats) -> tuple[float, int]:
    """With the number of independent functions. NaN if dependent ones are given contradictory values."""
    if not (np.isfinite(differences).all() and np.isfinite(loadings).all()):
        return np.nan, len(differences)
    lengths = np.linalg.norm(loadings, axis=1)
    lengths[lengths == 0] = 1
    vectors, values, _ = np.linalg.svd(loadings / lengths[:, None], full_matrices=False)
    vectors, values, scaled = vectors[:, values > 1e-11], values[values > 1e-11], differences / lengths
    parts = scaled @ vectors
    consistent = len(values) and np.allclose(vectors @ parts, scaled, 0, 1e-6 * (1 + np.abs(scaled).max()))
    return float(((parts / values) ** 2).sum()) if consistent else np.nan, len(values)


def contrast(
    estimate: Estimate, names: Sequence[str], L: Any, value: Any, level: float, df: float, cov: Any
) -> Contrast:
    from glmcore._inference.distributions import critical_value, joint_p, two_sided_p

    multiple, spread, given = critical_value(level, df), Spread.of(estimate, cov), _functions(L, names)
    functions, value = np.atleast_2d(given), as_numbers("value", value)
    if value.shape not in ((), (len(functions),)) or not np.isfinite(value).all():
        raise InputError("value must be a finite number, or one for each row of L", "value")
    estimable = estimable_rows(estimate, functions, False)
    if not estimable.all():
        warn(
            f"row {np.argmin(estimable)} of L is not estimable, so its results are NaN: its value depends on "
            "how the aliased columns were resolved",
            AliasingWarning,
        )
    estimates = np.where(estimable, functions @ np.nan_to_num(estimate.coef), np.nan)
    loadings = np.where(estimable[:, None], spread.loadings(functions), np.nan)
    se = np.linalg.norm(loadings, axis=1)
    with np.errstate(all="ignore"):
        statistic = (estimates - value) / se
    chi2, count = _joint_chi2(estimates - value, loadings)
    limits = estimates - multiple * se, estimates + multiple * se
    each = [estimates, se, statistic, two_sided_p(statistic, df), *limits, estimable]
    joint = chi2 if np.isinf(df) else chi2 / max(count, 1), count, float(joint_p(chi2, count, df))
    return Contrast._make([*(one if given.ndim == 2 else one.item() for one in each), *joint])


def pairwise_se(estimate: Estimate, cov: Floats) -> Floats:
    sums = np.add.outer(np.diag(cov), np.diag(cov))
    variances = sums - 2 * cov
    for j, cancelled in enumerate(variances < 1e-6 * sums):
        gaps = estimate.root[:, cancelled] - estimate.root[:, [j]]
        variances[j, cancelled] = estimate.dispersion * (gaps * gaps).sum(axis=0)
    return np.asarray(np.sqrt(variances))
