"""Predictions for new rows, with their standard errors."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from glmcore._base.checks import choose
from glmcore._base.types import (
    ColumnLike,
    Floats,
    Mask,
    Matrix,
    Names,
    TableLike,
)
from glmcore._base.warnings import warn
from glmcore._engine.solve import separation_remedy
from glmcore._inference.absorbed_prediction import absorbed_rows, warn_of_rows, warn_of_unseen_rows
from glmcore._inference.contrasts import estimable_rows
from glmcore._inference.divergence import moved_rows
from glmcore._inference.fitted import Fitted, means_at
from glmcore._inference.refits import warn_if_not_converged
from glmcore._inference.result import Result
from glmcore._inference.sandwich import with_named_cov
from glmcore._inference.spread import warn_of_zero_variance, with_matrix
from glmcore._inputs.arrays import Block, as_matrix, as_vector, computed, is_dask
from glmcore._inputs.design import Design
from glmcore._inputs.effects import USE_DUMMIES
from glmcore._inputs.model import Model
from glmcore._inputs.names import columns_by_name
from glmcore._inputs.row_labels import check_row_labels
from glmcore.errors import AliasingWarning, InputError, SeparationWarning

if TYPE_CHECKING:
    from glmcore._formula import Spec

# A mean can move the wrong way by this share of itself through rounding in the link alone.
_ROUNDING = 1e-9
UNSEEN_RULES = ("raise", "nan", "base")


class Prediction(NamedTuple):
    """`lower` and `upper` bound the mean: they are the link scale's limits, transformed."""

    link: Floats
    se_link: Floats
    mean: Floats
    se_mean: Floats
    lower: Floats
    upper: Floats


def _block_of_arrays(
    new: Any, offset: Any, columns: int, names: tuple[str, ...] | None, needs_offset: bool
) -> Block:
    """The columns of a data frame or of one labelled row are matched by name if the fit has names."""
    if needs_offset and offset is None:
        raise InputError(
            "the model was fitted with an offset, so give one for new: 0 leaves it out", "offset"
        )
    if names:
        new = columns_by_name(new, names)
    if new is None and columns == 0:
        new = np.empty((np.size(offset) if offset is not None else 1, 0))
    X = as_matrix("new", [new] if np.isscalar(new) else new)
    if X.shape == (columns, 1) and np.ndim(new) == 1:
        X = np.reshape(Design.of(X).to_dense(), (1, -1))  # one row
    if X.shape[1] != columns:
        raise InputError(f"new must have the {columns} columns of X, not {X.shape[1]}", "new")
    offset = computed(offset)
    check_row_labels(new=new, offset=offset)
    return Block(X, None, offset=None if offset is None else as_vector("offset", offset, X.shape[0]))


def block_of_new_rows(
    spec: "Spec | None",
    columns: int,
    names: Names | None,
    has_offset: bool,
    new: TableLike,
    offset: ColumnLike | None,
    unseen: str = "raise",
) -> Block:
    choose("unseen", unseen, UNSEEN_RULES)
    if spec is None:
        return _block_of_arrays(new, offset, columns, names, has_offset)
    # A row with a missing value holds NaN, which carries through to its prediction.
    offset = computed(offset)
    rows = spec.apply(new, offset=offset, unseen=unseen)
    check_row_labels(new=new, offset=offset)
    return Block(as_matrix("new", rows.X), None, offset=rows.offset)


def new_block(result: Result, new: TableLike, offset: ColumnLike | None, unseen: str = "raise") -> Block:
    source, _, names = result.problem
    spec = None if result.origin is None else result.origin.spec
    return block_of_new_rows(spec, source.columns, names, source.has_offset, new, offset, unseen)


def _flag_inestimable(result: Result, block: Block) -> None:
    rows = np.flatnonzero(~estimable_rows(result.estimate, block.X, result.fitted.intercept))
    if len(rows):
        warn(
            f"{len(rows)} of the predictions are not estimable, first that of row {rows[0]}: they depend on "
            "how the aliased columns were resolved, so do not rely on them; estimable(new) marks the others",
            AliasingWarning,
        )


def _warn_of_separation(result: Result, which: str) -> None:
    names = result.problem.listed(result.infinite)
    remedy = separation_remedy(result.problem.options, result.infinite, "those columns")
    warn(
        f"the data were separated, and {which} on coefficients with no finite estimate ({names}). Such a "
        f"prediction is a limit or arbitrary, and has no standard error: {remedy}",
        SeparationWarning,
    )


def flag_unreliable(result: Result, block: Block) -> Mask:
    """Warns of all that is amiss, and returns the rows whose linear predictor has no finite estimate."""
    if result.status == "converged" and result.estimate.null is None:
        return np.zeros(block.X.shape[0], bool)
    warn_if_not_converged(result.estimate, "each prediction")
    _flag_inestimable(result, block)
    diverging = moved_rows(result.diverging, block.design, result.fitted.intercept)
    if diverging.any():
        _warn_of_separation(
            result, f"{diverging.sum()} of the predictions, first that of row {np.argmax(diverging)}, rest"
        )
    return diverging


def checked_new_block(
    result: Result, new: TableLike, offset: ColumnLike | None, unseen: str = "raise"
) -> Block:
    """New rows, after a warning about any whose predictions cannot be relied on."""
    block = new_block(result, new, offset, unseen)
    flag_unreliable(result, block)
    return block


def flag_in_advance(result: Result) -> None:
    """Lazy rows are not seen until a worker has them, and its warnings may never reach the caller."""
    warn_if_not_converged(result.estimate, "each prediction")
    if result.effects:
        warn_of_unseen_rows(result)
    elif result.infinite.any():
        _warn_of_separation(result, "some predictions may rest")


def valid_means(fitted: Fitted, block: Block) -> Floats:
    """NaN where the linear predictor leaves the range in which the link gives a valid mean."""
    traits, (eta, mean) = fitted.model.traits, fitted.values(block, "eta", "mean")
    return np.where((eta < traits.eta_low) | (eta > traits.eta_high), np.nan, mean)


def valid_means_at(model: Model, eta: Floats) -> Floats:
    traits = model.traits
    return np.where((eta < traits.eta_low) | (eta > traits.eta_high), np.nan, means_at(model, eta))


def _limit_of_mean(fitted: Fitted, mean: Floats, slope: Floats, end: Floats, side: int) -> Floats:
    """The mean at one end of eta's interval, which lies on this side of eta.

    A link is monotone, so a mean that is missing there, or has moved the wrong way, shows that a pole or the
    end of the link's range lies between. The mean then reaches the end of its own range on the way.
    """
    traits, rises = fitted.model.traits, side * np.copysign(1, slope) > 0
    limit = means_at(fitted.model, np.clip(end, traits.eta_low, traits.eta_high))
    low, high = max(traits.family.low, traits.link.low), min(traits.family.high, traits.link.high)
    allowance = _ROUNDING * np.abs(mean)
    is_sound = np.where(rises, limit >= mean - allowance, limit <= mean + allowance) | np.isnan(end)
    return np.where(is_sound, limit, np.where(rises, high, low))


def _link_errors(result: Result, block: Block, unscaled: Floats, diverging: Mask) -> Floats:
    """Under the chosen covariance, given each row's variance under the model's unscaled one."""
    fitted, lost = result.fitted, diverging
    if (unknown := result.unknown).any():
        shares = block.design.magnitudes().dot(unknown[None].astype(np.float64), fitted.intercept)
        lost = lost | (shares[:, 0] != 0)
    if result.covariance is None:
        return np.where(lost, np.nan, np.sqrt(unscaled * fitted.dispersion))
    variances = fitted._replace(root=result.cov_root[0]).value("eta_variance", block)
    if (zero := result.covariance.is_rounding(variances, unscaled) & ~lost).any():
        warn_of_zero_variance(f"the prediction of row {np.argmax(zero)}")
    return np.where(lost | zero, np.nan, np.sqrt(variances))


def _interval(result: Result, block: Block, multiple: float, diverging: Mask) -> Prediction:
    fitted = result.fitted
    eta, slope, unscaled = fitted.values(block, "eta", "slope", "eta_variance")
    mean, se = valid_means(fitted, block), _link_errors(result, block, unscaled, diverging)
    with np.errstate(all="ignore"):
        ends = [_limit_of_mean(fitted, mean, slope, eta + side * multiple * se, side) for side in (-1, 1)]
        blank = np.where(np.isnan(mean), np.nan, 0)
        return Prediction(
            eta, se, mean, np.abs(slope) * se + blank, np.minimum(*ends) + blank, np.maximum(*ends) + blank
        )


def _lazily(
    function: Callable[..., Any],
    fields: Names,
    result: Result,
    new: TableLike,
    offset: ColumnLike | None,
    **options: object,
) -> list[Any]:
    """A Dask collection for each of the function's fields. The workers get the model without its rows."""
    from glmcore._engine.dask.prediction import predict

    predictor = partial(function, result.without_rows(), **options)
    return predict(predictor, fields, result.problem.source.columns, new, offset)


def estimable(result: Result, new: TableLike, offset: None = None) -> Mask:
    if is_dask(new):
        return cast(Mask, _lazily(estimable, ("estimable",), result, new, None)[0].astype(bool))
    if result.effects:
        rows = absorbed_rows(result, new, 0)
        return ~(rows.unknown | rows.aliased)
    return estimable_rows(result.estimate, new_block(result, new, 0).X, result.fitted.intercept)


def check_unseen(result: Result, unseen: str) -> None:
    if choose("unseen", unseen, UNSEEN_RULES) == "base":
        result.refuse_absorbed('unseen="base"', "unseen", 'use unseen="nan"')


def design_matrix(result: Result, new: TableLike | None, unseen: str) -> Matrix:
    """Of the fitted rows, if `new` is None."""
    check_unseen(result, unseen)
    if new is None:
        return result.problem.design_matrix()
    if is_dask(new):
        raise InputError("design_matrix needs new in memory: give new.compute(), or one part", "new")
    return new_block(result, new, 0, unseen).design.with_intercept(result.problem.options.intercept)


def predict(result: Result, new: TableLike, offset: ColumnLike | None, scale: str, unseen: str) -> Floats:
    check_unseen(result, unseen)
    choose("scale", scale, ("mean", "link"))
    if is_dask(new):
        flag_in_advance(result)
        return cast(Floats, _lazily(predict, (scale,), result, new, offset, scale=scale, unseen=unseen)[0])
    if result.effects:
        rows = absorbed_rows(result, new, offset, unseen)
        warn_if_not_converged(result.estimate, "each prediction")
        warn_of_rows(rows)
        block = rows.block
    else:
        block = checked_new_block(result, new, offset, unseen)
    return result.fitted.value("eta", block) if scale == "link" else valid_means(result.fitted, block)


def predict_interval(
    result: Result,
    new: TableLike,
    offset: ColumnLike | None,
    level: float,
    unseen: str,
    cov: ArrayLike | None = None,
) -> Prediction:
    result.refuse_penalty("predict_interval", remedy="use predict")
    result.refuse_absorbed("predict_interval", remedy=f"use predict, or {USE_DUMMIES}")
    check_unseen(result, unseen)
    result = with_matrix(*with_named_cov(result, cov))
    multiple = result.multiple(level)
    if is_dask(new):
        flag_in_advance(result)
        options = {"level": level, "unseen": unseen}
        return Prediction(*_lazily(predict_interval, Prediction._fields, result, new, offset, **options))
    block = new_block(result, new, offset, unseen)
    return _interval(result, block, multiple, flag_unreliable(result, block))
