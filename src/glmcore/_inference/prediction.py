"""Predictions for new rows, with their standard errors."""

from typing import Any, NamedTuple

import numpy as np

from glmcore._block import Block, as_matrix, as_vector, column_names, is_sparse
from glmcore._estimate import INFINITE, Estimate
from glmcore._inference.contrasts import estimable_rows
from glmcore._inference.design import product
from glmcore._inference.fitted import Fitted
from glmcore._solve import warn
from glmcore._types import Floats
from glmcore.errors import AliasingWarning, InputError


class Prediction(NamedTuple):
    """`lower` and `upper` bound the mean: they are the link scale's limits, transformed."""

    link: Floats
    se_link: Floats
    mean: Floats
    se_mean: Floats
    lower: Floats
    upper: Floats


def _by_name(new: Any, names: tuple[str, ...]) -> Any:
    given = column_names(new) or ()
    if given == names:
        return new
    if missing := [name for name in names if given.count(name) != 1]:
        raise InputError(f"new must have one column named {missing[0]!r}, as the fitted X had", "new")
    positions = [given.index(name) for name in names]
    if hasattr(new, "iloc"):
        return new.iloc[:, positions]
    return new.select(list(names))


def new_block(
    new: Any, offset: Any, columns: int, names: tuple[str, ...] | None, needs_offset: bool
) -> Block:
    """A data frame's columns are matched by name if the fit has names."""
    if needs_offset and offset is None:
        raise InputError(
            "the model was fitted with an offset, so give one for new: 0 leaves it out", "offset"
        )
    if names and hasattr(new, "columns"):
        new = _by_name(new, names)
    if new is None and columns == 0:
        new = np.empty((np.size(offset) if offset is not None else 1, 0))
    X = as_matrix("new", [new] if np.isscalar(new) else new)
    if not is_sparse(X) and X.shape == (columns, 1) and np.ndim(new) == 1:
        X = X.T  # one row
    if X.shape[1] != columns:
        raise InputError(f"new must have the {columns} columns of X, not {X.shape[1]}", "new")
    return Block(X, None, offset=None if offset is None else as_vector("offset", offset, X.shape[0]))


def flag_inestimable(estimate: Estimate, intercept: bool, block: Block) -> None:
    rows = np.flatnonzero(~estimable_rows(estimate, block.X, intercept))
    if len(rows):
        warn(
            f"{len(rows)} of the predictions are not estimable, first that of row {rows[0]}: they depend on "
            "how the aliased columns were resolved, so do not rely on them; estimable(new) marks the others",
            AliasingWarning,
        )


def _in_range(fitted: Fitted, eta: Floats) -> Floats:
    low, high = fitted.model.handle().eta_range()
    return np.where((eta < low) | (eta > high), np.nan, eta)


def means_at(fitted: Fitted, eta: Floats) -> Floats:
    bare = fitted._replace(intercept=False, coef=np.empty(0), root=np.empty((0, 0)))
    return bare.value("mean", Block(np.empty((len(eta), 0)), None, offset=eta))


def predict_means(fitted: Fitted, block: Block) -> Floats:
    """NaN where the linear predictor leaves the range in which the link gives a valid mean."""
    eta, mean = fitted.values(block, "eta", "mean")
    return np.where(np.isnan(_in_range(fitted, eta)), np.nan, mean)


def predict_interval(fitted: Fitted, estimate: Estimate, block: Block, multiple: float) -> Prediction:
    eta, slope, variance = fitted.values(block, "eta", "slope", "eta_variance")
    mean, se = predict_means(fitted, block), np.sqrt(variance * fitted.dispersion)
    unknown = (estimate.flags & INFINITE != 0) | (np.isnan(estimate.se) & ~np.isnan(estimate.coef))
    if unknown.any():
        se[product(abs(block.X), unknown[None].astype(np.float64), fitted.intercept)[:, 0] != 0] = np.nan
    low, high = fitted.model.handle().eta_range()
    if fitted.model.link == "inverse" and low < 0:  # the interval must not cross the pole
        low, high = np.where(eta > 0, 0.0, low), np.where(eta > 0, high, -0.0)  # type: ignore[assignment]
    with np.errstate(all="ignore"):
        ends = [
            means_at(fitted, np.where(end < low, low, np.where(end > high, high, end)))
            for end in (eta - multiple * se, eta + multiple * se)
        ]
        blank = np.where(np.isnan(mean), np.nan, 0)
        return Prediction(
            eta, se, mean, np.abs(slope) * se + blank, np.minimum(*ends) + blank, np.maximum(*ends) + blank
        )
