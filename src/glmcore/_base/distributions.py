"""Reference distributions: the normal where the dispersion is known (`df` infinite), else Student's t."""

from typing import Any

import numpy as np
import scipy

from glmcore._base.checks import is_number
from glmcore._base.types import Floats
from glmcore.errors import InputError

# Below this logarithm a tail is near underflow, and is summed from its series instead.
_FAR_TAIL = -600
# That far out each term is under 0.6 of the last, even for thousands of constraints.
_TAIL_TERMS = 60


def two_sided_p(statistic: Any, df: Any) -> Floats:
    size = -np.abs(statistic)
    if np.all(np.isinf(df)):
        return np.asarray(2 * scipy.special.ndtr(size))
    return np.asarray(2 * np.where(np.isinf(df), scipy.special.ndtr(size), scipy.special.stdtr(df, size)))


def log10_two_sided_p(statistic: Floats, df: Floats) -> Floats:
    """Accurate where the p-value itself underflows."""
    with np.errstate(all="ignore"):
        result: Floats = np.log(two_sided_p(statistic, df))
        normal = np.isinf(df)
        result[normal] = np.log(2) + scipy.special.log_ndtr(-np.abs(statistic[normal]))
        far = ~normal & (result < _FAR_TAIL) & np.isfinite(statistic)
        result[far] = _log_f_tail(np.abs(statistic[far]), 1, df[far])
    return np.asarray(result / np.log(10))


def _log_f_tail(root: Floats, count: Any, df: Floats) -> Floats:
    """Beyond F = root**2 / count. The tail is I_x(df / 2, count / 2) at x = df / (df + root**2). Pfaff's
    transformation turns its series into one in -df / root**2, whose terms fall fast this far out."""
    half, shape, ratio = df / 2, count / 2, df / root / root
    term, series = np.ones_like(ratio), np.ones_like(ratio)
    for k in range(_TAIL_TERMS):
        term = term * ratio * (shape - 1 - k) / (half + 1 + k)
        series += term
    log_x = np.log(df) - 2 * np.log(root) - np.log1p(ratio)
    scale = np.log(half) + scipy.special.betaln(half, shape)
    return np.asarray(half * log_x + (1 - shape) * np.log1p(ratio) - scale + np.log(series))


def _log_chi2_tail(chi2: Floats, count: Floats) -> Floats:
    """By the asymptotic series of the incomplete gamma function."""
    half, shape = chi2 / 2, count / 2
    term, series = np.ones_like(half), np.ones_like(half)
    for k in range(_TAIL_TERMS):
        term = term * (shape - 1 - k) / half
        series += term
    return np.asarray((shape - 1) * np.log(half) - half - scipy.special.gammaln(shape) + np.log(series))


def joint_p(chi2: Any, count: Any, df: Any) -> Floats:
    """Of `count` constraints at once: from chi-squared, or from F at chi2 / count."""
    with np.errstate(all="ignore"):
        if np.all(np.isinf(df)):
            return np.asarray(scipy.special.chdtrc(count, chi2))
        by_f = scipy.special.fdtrc(count, df, np.divide(chi2, count))
        return np.asarray(np.where(np.isinf(df), scipy.special.chdtrc(count, chi2), by_f))


def log10_joint_p(p_value: Floats, chi2: Floats, count: Floats, df: Floats) -> Floats:
    """Accurate where the p-value, from `joint_p`, underflows."""
    with np.errstate(all="ignore"):
        result: Floats = np.log(p_value)
        far = (result < _FAR_TAIL) & np.isfinite(chi2)
        by_chi2, by_f = far & np.isinf(df), far & ~np.isinf(df)
        result[by_chi2] = _log_chi2_tail(chi2[by_chi2], count[by_chi2])
        result[by_f] = _log_f_tail(np.sqrt(chi2[by_f]), count[by_f], df[by_f])
    return np.asarray(result / np.log(10))


def tail_of(level: float) -> float:
    if not (is_number(level) and 0 < level < 1):
        raise InputError(f"level must lie strictly between 0 and 1, not {level!r}", "level")
    return (1 - float(level)) / 2


def critical_value(level: float, df: float) -> float:
    """The multiple of a standard error that a two-sided interval spans on each side."""
    tail = tail_of(level)
    return -float(scipy.special.ndtri(tail) if np.isinf(df) else scipy.special.stdtrit(df, tail))


def critical_values(level: float, df: Floats) -> Floats:
    """The fits of a batch have few distinct `df`, and each quantile takes a search."""
    tail_of(level)  # even if there are no fits
    distinct, places = np.unique(df, return_inverse=True)
    return np.array([critical_value(level, one) for one in distinct])[places].reshape(df.shape)
