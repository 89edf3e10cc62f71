"""Predictions from every fit of a batch, or for each new row from its own group's."""

from typing import Any

import numpy as np

from glmcore._base.checks import choose
from glmcore._base.types import ColumnLike, Floats, Mask, TableLike
from glmcore._base.warnings import first_few, warn
from glmcore._engine.batches import broadcast_to_batch
from glmcore._engine.estimate import BatchModel, Estimates
from glmcore._inference.batches.functions import Functions, warn_if_not_converged
from glmcore._inference.batches.labels import fit_name
from glmcore._inference.fitted import Fitted
from glmcore._inference.prediction import block_of_new_rows, valid_means
from glmcore._inputs.arrays import Block, as_numbers, is_dask
from glmcore._inputs.design import Design
from glmcore._inputs.labels import group_positions
from glmcore._inputs.names import columns_by_name
from glmcore.errors import AliasingWarning, InputError, SeparationWarning


def _which(fits: Estimates, functions: Functions, chosen: Mask, shape: tuple[int, ...]) -> str:
    first = int(np.argmax(chosen))
    number, row = divmod(first, shape[-1])
    name = fit_name(fits, number if functions.owners is None else functions.owners[first])
    return f"{np.count_nonzero(chosen):,} of the predictions, first that of row {row} by {name},"


def _tell_user(fits: Estimates, functions: Functions, known: Any, shape: tuple[int, ...]) -> None:
    """`known` marks the predictions that are numbers."""
    used: Any = True
    if functions.owners is not None:
        used = (
            np.bincount(functions.owners[known], minlength=fits.outcomes.size).reshape(fits.outcomes.shape)
            > 0
        )
    warn_if_not_converged(fits, "predictions", used)
    if (inestimable := functions.inestimable(fits) & known).any():
        warn(
            f"{_which(fits, functions, inestimable, shape)} are not estimable: they depend on how the "
            "aliased columns were resolved, as when a group lacks a level, so do not rely on them",
            AliasingWarning,
        )
    if (diverging := functions.diverging(fits) & known).any():
        warn(
            f"some fits were separated, and {_which(fits, functions, diverging, shape)} rest on coefficients "
            "with no finite estimate. Such a prediction is a limit or arbitrary",
            SeparationWarning,
        )


def _predictors(fits: Estimates, functions: Functions, offset: Any, shape: tuple[int, ...]) -> Floats:
    values = functions.values(fits)
    eta = values.reshape(shape)
    if offset is not None:
        broadcast_to_batch("offset", offset, shape)  # for its error
        with np.errstate(invalid="ignore"):
            eta = eta + offset
    _tell_user(fits, functions, ~np.isnan(eta).reshape(values.shape), shape)
    return np.ascontiguousarray(eta)


def _new_block(fits: Estimates, model: BatchModel, new: TableLike, offset: Any, unseen: str) -> Block:
    columns = len(fits.names) - model.options.intercept
    return block_of_new_rows(model.spec, columns, model.columns, model.has_offset, new, offset, unseen)


def _by_own_group(
    fits: Estimates, model: BatchModel, new: TableLike, offset: ColumnLike | None, unseen: str
) -> Floats:
    assert fits.groups is not None
    labels = model.spec.groups_of(new)
    block, owners = _new_block(fits, model, new, offset, unseen), group_positions(fits.groups, labels)
    if (unfitted := (owners < 0) & ~labels.missing()).any():
        # Quotes tell the text "2001" from the number, which may well have been fitted.
        absent = labels.distinct[np.unique(labels.codes[unfitted])]
        names = [repr(str(label)) if isinstance(label, str) else str(label) for label in absent]
        warn(
            f"{np.count_nonzero(unfitted):,} of the predictions, first that of row {np.argmax(unfitted)}, "
            f"are NaN, as their groups were not fitted: {first_few(names)}"
        )
    offsets = np.where(owners < 0, np.nan, 0 if block.offset is None else block.offset)
    functions = Functions(block.design, model.options.intercept, np.maximum(owners, 0))
    return _predictors(fits, functions, offsets, owners.shape)


def _is_stack(new: Any) -> bool:
    """Whether it has axes before those of the rows and columns."""
    depth = 0
    while isinstance(new, list | tuple) and new:
        depth, new = depth + 1, new[0]
    return depth + int(getattr(new, "ndim", 0)) > 2


def _by_every_fit(fits: Estimates, model: BatchModel, new: Any, offset: Any, unseen: str) -> Floats:
    """As in `fit_many`, arrays may have leading axes, which broadcast to the batch's."""
    batch, intercept, stacked = fits.outcomes.shape, model.options.intercept, None
    if model.spec is None and offset is not None and (offsets := as_numbers("offset", offset)).ndim > 1:
        stacked, offset = offsets, 0
        new = np.empty((stacked.shape[-1], 0)) if new is None else new
    if model.spec is None and _is_stack(new):
        if model.columns and isinstance(new, list | tuple):
            new = [columns_by_name(member, model.columns) for member in new]
        designs = as_numbers("new", new)
        rows, columns = designs.shape[-2:]
        # No rows at all are enough to check the columns, and the need of an offset.
        _new_block(fits, model, np.empty((0, columns)), None if offset is None else 0, unseen)
        whole = broadcast_to_batch("new", designs, (*batch, rows, columns))
        assert whole is not None
        owners = np.repeat(np.arange(fits.outcomes.size), rows)
        functions = Functions(Design.of(whole.reshape(len(owners), columns)), intercept, owners)
        offset = None if offset is None else as_numbers("offset", offset)
    else:
        block = _new_block(fits, model, new, offset, unseen)
        functions, rows, offset = Functions(block.design, intercept), block.X.shape[0], block.offset
    return _predictors(fits, functions, offset if stacked is None else stacked, (*batch, rows))


def predict(fits: Estimates, new: TableLike, offset: ColumnLike | None, scale: str, unseen: str) -> Floats:
    model = fits.model
    assert model is not None
    choose("scale", scale, ("mean", "link"))
    if is_dask(new):
        raise InputError("a batch predicts rows in memory: compute new, or use its map_partitions", "new")
    has_own_groups = model.spec is not None and fits.groups is not None
    eta = (_by_own_group if has_own_groups else _by_every_fit)(fits, model, new, offset, unseen)
    if scale == "link":
        return eta
    link = Fitted(model.options.model, False, np.empty(0), np.empty((0, 0)), 1)
    return valid_means(link, Block(np.empty((eta.size, 0)), None, offset=eta.ravel())).reshape(eta.shape)
