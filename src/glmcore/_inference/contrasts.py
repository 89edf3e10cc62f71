"""Linear functions of the coefficients, and their Wald tests."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from glmcore._base.checks import is_number
from glmcore._base.distributions import critical_value, joint_p, two_sided_p
from glmcore._base.types import (
    Floats,
    Mask,
    Matrix,
)
from glmcore._base.warnings import warn
from glmcore._engine.estimate import Estimate
from glmcore._inference.divergence import moved_rows
from glmcore._inference.refits import warn_if_not_converged
from glmcore._inference.result import Result
from glmcore._inference.sandwich import with_named_cov
from glmcore._inference.spread import Spread, unit_parts, warn_of_zero_variance
from glmcore._inputs.arrays import as_numbers
from glmcore._inputs.design import Design
from glmcore._inputs.names import by_name
from glmcore._inputs.row_labels import has_labels
from glmcore.errors import AliasingWarning, GLMWarning, InputError, SeparationWarning

# A smaller share of the terms of a row's product with a null vector is rounding.
NULL_ROUNDING = 1e-7


class Contrast(NamedTuple):
    """The first seven are single values for one function, else arrays. The last three test all at once:
    by chi-squared, or by F where the dispersion is estimated. From `Fits`, the batch's axes come first."""

    estimate: Any
    se: Any
    statistic: Any
    p_value: Any
    lower: Any
    upper: Any
    estimable: Any
    joint_statistic: Any
    joint_df: Any
    joint_p_value: Any


def position_of(name: Any, names: Sequence[str], argument: str) -> int:
    """Of a coefficient that is given by its name or its position."""
    if isinstance(name, int | np.integer) and is_number(name) and -len(names) <= name < len(names):
        return int(name) % len(names)
    if isinstance(name, str) and names.count(name) == 1:
        return names.index(name)
    close = get_close_matches(name, names, 1) if isinstance(name, str) and name not in names else []
    hint = f"did you mean {close[0]!r}?" if close else "see the fit's names"
    raise InputError(f"{argument} must name one coefficient, not {name!r}: {hint}", argument)


def estimable_rows(estimate: Estimate, X: Matrix, intercept: bool) -> Mask:
    """Those in the span of the fitted rows. The value of any other depends on which column was dropped."""
    if estimate.null is None:
        return np.ones(X.shape[0], bool)
    return ~moved_rows(estimate.null, Design.of(X), intercept, NULL_ROUNDING)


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
    elif hasattr(L, "columns"):
        L = by_name("L", L, names)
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


def read_hypothesis(L: object, value: ArrayLike, names: Sequence[str]) -> tuple[Floats, Floats, bool]:
    """The functions as rows, their values, and whether L is a single function."""
    given = _functions(L, names)
    if has_labels(L) and given.ndim == 2:
        value = by_name("value", value, list(L.index))  # type: ignore[attr-defined]
    functions, values = np.atleast_2d(given), as_numbers("value", value)
    if values.shape not in ((), (len(functions),)) or not np.isfinite(values).all():
        raise InputError("value must be a finite number, or one for each row of L", "value")
    return functions, values, given.ndim == 1


def joint_chi2(differences: Floats, loadings: Floats) -> tuple[Any, Any]:
    """With the number of independent functions. NaN if dependent ones are given contradictory values. There
    may be leading axes."""
    known = np.asarray(np.isfinite(differences).all(axis=-1) & np.isfinite(loadings).all(axis=(-2, -1)))
    lengths, vectors, values = unit_parts(np.where(known[..., None, None], loadings, 0))
    scaled, count = np.where(known[..., None], differences, 0) / lengths, np.count_nonzero(values, axis=-1)
    parts = np.einsum("...i,...ij->...j", scaled, vectors) * (values > 0)
    misses = np.abs(np.einsum("...ij,...j->...i", vectors, parts) - scaled).max(axis=-1)
    consistent = (count > 0) & (misses <= 1e-6 * (1 + np.abs(scaled).max(axis=-1)))
    chi2 = ((parts / np.where(values > 0, values, 1)) ** 2).sum(axis=-1)
    return np.where(consistent, chi2, np.nan), np.where(known, count, differences.shape[-1])


def each_test(estimates: Floats, values: Floats, loadings: Floats, multiple: Any, df: Any) -> list[Floats]:
    """The first six fields of a `Contrast`."""
    se = np.linalg.norm(loadings, axis=-1)
    with np.errstate(all="ignore"):
        statistic = (estimates - values) / se
        limits = estimates - multiple * se, estimates + multiple * se
    return [estimates, se, statistic, two_sided_p(statistic, df), *limits]


def joint_test(chi2: Any, count: Any, df: Any) -> list[Any]:
    """The last three."""
    return [np.where(np.isinf(df), chi2, chi2 / np.maximum(count, 1)), count, joint_p(chi2, count, df)]


def contrast(result: Result, L: object, value: ArrayLike, level: float, cov: ArrayLike | None) -> Contrast:
    result.refuse_penalty("contrast")
    result, cov = with_named_cov(result, cov)
    estimate, df = result.estimate, result.test_df
    multiple, spread = critical_value(level, df), Spread.of(result, cov)
    functions, value, is_single = read_hypothesis(L, value, result.names)
    estimable = estimable_rows(estimate, functions, False)
    if not estimable.all():
        warn(
            f"row {np.argmin(estimable)} of L is not estimable, so its results are NaN: its value depends on "
            "how the aliased columns were resolved",
            AliasingWarning,
        )
    warn_if_not_converged(estimate, "the contrast")
    if (diverging := spread.diverge(functions) & estimable).any():
        warn(
            f"row {np.argmax(diverging)} of L has no finite estimate, as the data are separated: "
            "its value is only a point along the way, and it has no test",
            SeparationWarning,
        )
    estimates = np.where(estimable, functions @ np.nan_to_num(estimate.coef), np.nan)
    loadings = np.where(estimable[:, None], spread.loadings(functions), np.nan)
    chi2, count = joint_chi2(estimates - value, loadings)
    if len(functions) > 1 and np.isfinite(loadings).all() and spread.is_singular_on(functions):
        warn(
            "the joint test is NaN, as cov gives a combination of the rows of L a variance of 0: "
            "a sandwich of G clusters can test at most G - 1 functions at once",
            GLMWarning,
        )
        chi2, count = np.nan, joint_chi2(estimates - value, functions @ estimate.root.T)[1]
    each = [*each_test(estimates, value, loadings, multiple, df), estimable]
    joint = [one.item() for one in joint_test(chi2, count, df)]
    return Contrast._make([*(one.item() if is_single else one for one in each), *joint])


def _difference_variances(cov: Floats, root: Floats, scale: float) -> Floats:
    sums = np.add.outer(np.diag(cov), np.diag(cov))
    variances = sums - 2 * cov
    for j, cancelled in enumerate(variances < 1e-6 * sums):
        gaps = root[:, cancelled] - root[:, [j]]
        variances[j, cancelled] = scale * (gaps * gaps).sum(axis=0)
    return np.asarray(variances)


def pairwise_se(result: Result) -> Floats:
    result.refuse_penalty("pairwise_se")
    variances = _difference_variances(result.cov, *result.cov_root)
    if result.covariance is not None:
        root = result.estimate.root
        unscaled = _difference_variances(root.T @ root, root, 1)
        if (zero := result.covariance.is_rounding(variances, unscaled)).any():
            warn_of_zero_variance("a difference of coefficients")
            variances[zero] = np.nan
    return np.asarray(np.sqrt(variances))
