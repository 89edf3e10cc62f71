"""Effective doses: the value of one covariate at which the mean reaches a given level."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from glmcore._base.checks import choose, is_number
from glmcore._base.types import Floats
from glmcore._core.bindings import apply_link
from glmcore._engine.problem import Problem
from glmcore._inference.contrasts import estimable_rows, position_of
from glmcore._inference.fitted import Fitted
from glmcore._inference.refits import warn_if_not_converged
from glmcore._inference.result import Result
from glmcore._inference.sandwich import with_named_cov
from glmcore._inference.spread import Spread
from glmcore._inputs.arrays import as_numbers
from glmcore._inputs.design import Design
from glmcore.errors import InputError


class EffectiveDose(NamedTuple):
    """Each has the shape of `p`. `se` is the delta method's, whichever method gave the limits."""

    dose: Any
    se: Any
    lower: Any
    upper: Any


def _choose_dose(dose: Any, candidates: list[str]) -> str:
    if not candidates:
        raise InputError("the model has no numeric covariate, of one column, that could be a dose", "dose")
    return candidates[0] if dose is None and len(candidates) == 1 else choose("dose", dose, candidates)


def _rows_of_arrays(problem: Problem, dose: Any, at: Mapping[Any, Any], offset: Any) -> tuple[Any, Any]:
    names = problem.names[problem.options.intercept :]
    varied = position_of(_choose_dose(dose, list(names)), names, "dose")
    row = np.full(len(names), np.nan)
    for name, value in at.items():
        row[position_of(name, names, "at")] = value if is_number(value) else np.nan
    rows = np.array([row, row])
    rows[:, varied] = 0, 1
    if not np.isfinite(rows).all():
        raise InputError(f"at must give a number for {names[np.argmin(np.isfinite(rows[0]))]!r}", "at")
    if offset is None and problem.source.has_offset:
        raise InputError("the model was fitted with an offset, so give one: 0 leaves it out", "offset")
    return rows, offset


def line_of(
    result: Result, dose: str | None, at: Mapping[Any, Any] | None, offset: float | None
) -> tuple[Floats, Floats, float]:
    """The design's row at a dose of 0, its change for each unit of dose, and the offset."""
    result.refuse_absorbed("effective_dose")
    problem, origin = result.problem, result.origin
    at = {} if at is None else at
    if not (isinstance(at, Mapping) and all(np.ndim(value) == 0 for value in at.values())):
        raise InputError("at must be a dict with one value for each of the other covariates", "at")
    if offset is not None and not (is_number(offset) and np.isfinite(offset)):
        raise InputError(f"offset must be a finite number, not {offset!r}", "offset")
    if origin is None:
        X, offset = _rows_of_arrays(problem, dose, at, offset)
    else:
        rows = origin.spec.along(_choose_dose(dose, origin.spec.numbers), at, offset)
        X, offset = rows.X, None if rows.offset is None else rows.offset[0]
    ends = Design.of(Design.of(X).with_intercept(problem.options.intercept)).to_dense()
    return ends[0], ends[1] - ends[0], float(offset or 0)


def _targets(fitted: Fitted, p: Any) -> Floats:
    means, traits = np.array(as_numbers("p", p), np.float64, order="C"), fitted.model.traits
    low, high, least, most = traits.family.low, traits.family.high, traits.eta_low, traits.eta_high
    eta = apply_link(fitted.model.handle(), means.ravel()).reshape(means.shape)
    if not ((low < means) & (means < high) & (least <= eta) & (eta <= most) & np.isfinite(eta)).all():
        raise InputError(f"p must lie strictly between {low:g} and {high:g}, where the link is defined", "p")
    return eta


def effective_dose(
    result: Result,
    line: tuple[Floats, Floats, float],
    p: ArrayLike,
    level: float,
    method: str,
    cov: ArrayLike | None,
) -> EffectiveDose:
    choose("method", method, ("delta", "fieller"))
    result, cov = with_named_cov(result, cov)
    fitted, estimate, multiple = result.fitted, result.estimate, result.multiple(level)
    base, direction, offset = line
    targets, spread, rows = _targets(fitted, p), Spread.of(result, cov), np.array([base, direction])
    if not estimable_rows(estimate, rows, False).all():
        raise InputError("the dose is not estimable, as it rests on aliased columns: remove them", "dose")
    if spread.diverge(rows).any():
        raise InputError("the dose is not estimable, as the data are separated: use firth=True", "dose")
    warn_if_not_converged(estimate, "the dose")
    (height, slope), (height_loadings, slope_loadings) = rows @ fitted.coef, spread.loadings(rows)
    with np.errstate(all="ignore"):
        dose = (targets - offset - height) / slope
        loadings = height_loadings + np.multiply.outer(dose, slope_loadings)
        variance = (loadings * loadings).sum(axis=-1)
        se = np.sqrt(variance) / abs(slope)
        limits = dose - multiple * se, dose + multiple * se
        if method == "fieller":
            # The shifts t of the dose at which (slope t)**2 is multiple**2 times the variance of eta.
            leading = (slope / multiple) ** 2 - slope_loadings @ slope_loadings
            middle = loadings @ slope_loadings
            reach = np.sqrt(middle**2 + leading * variance)
            limits = dose + (middle - reach) / leading, dose + (middle + reach) / leading
            if leading <= 0:
                limits = np.full_like(dose, -np.inf), np.full_like(dose, np.inf)
    return EffectiveDose._make(one if targets.ndim else float(one) for one in (dose, se, *limits))
