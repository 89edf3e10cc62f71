"""Batches of arrays and of groups: shapes are settled here, and every fit runs in the core."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glmcore._base.blas import one_blas_thread
from glmcore._base.checks import flag
from glmcore._base.machine import check_width, count_threads
from glmcore._base.optional import require
from glmcore._base.types import (
    Array,
    MatrixLike,
    Names,
)
from glmcore._core.bindings import BatchRun, ManyRun
from glmcore._engine.estimate import Estimates
from glmcore._inputs.arrays import Block, as_design, as_numbers, column_names
from glmcore._inputs.design import Design
from glmcore._inputs.faults import check_trials
from glmcore._inputs.labels import sort_groups
from glmcore._inputs.names import by_name, coefficient_names
from glmcore._inputs.options import Options
from glmcore._inputs.start import Means, Start, check_start, with_start
from glmcore.errors import InputError


def run_batch(batch: BatchRun, progress: bool) -> None:
    with one_blas_thread:
        if not flag("progress", progress):
            return batch.run()
        with require("tqdm.auto", "formula").tqdm(total=len(batch.outcomes), unit="fit") as bar:
            batch.run(bar.update)


def broadcast_to_batch(argument: str, array: Array | None, shape: tuple[int, ...]) -> Array | None:
    """Aligned too, which an array that came over a network may not be."""
    try:
        return (
            None if array is None else np.broadcast_to(array if array.flags.aligned else array.copy(), shape)
        )
    except ValueError:
        assert array is not None
        raise InputError(
            f"{argument} must broadcast to shape {shape}, not have {array.shape}", argument
        ) from None


def as_theta(theta: ArrayLike | None) -> Array | None:
    if theta is None:
        return None
    values = np.array(as_numbers("theta", theta), np.float64)
    values[values == -np.inf] = np.nan  # the core takes reciprocals, and would see the Poisson limit
    return values


def _run_many(
    block: Block,
    options: Options,
    shape: tuple[int, ...],
    theta: Array | None,
    start: Array | None,
    names: Names | None,
    progress: bool,
    groups: tuple[Array, Array, Array | None] | None = None,
    **shared: Any,
) -> Estimates:
    columns, threads = block.X.shape[-1], count_threads(options.threads)
    width = columns + options.intercept
    if block.trials is not None:
        check_trials(options.model)
    check_width(width, min(threads, math.prod(shape)))
    labels, bounds, order = groups or (None, None, None)
    theta, start = (
        broadcast_to_batch("theta", theta, shape),
        broadcast_to_batch("start", start, (*shape, width)),
    )
    handle = options.model.handle()
    batch = ManyRun(
        block,
        options.intercept,
        handle,
        options.settings,
        shape,
        theta,
        start,
        bounds,
        order,
        threads,
        **shared,
    )
    run_batch(batch, progress)
    return Estimates(
        coefficient_names(names, columns, options.intercept),
        labels,
        batch.coef.reshape(*shape, width),
        batch.se.reshape(*shape, width),
        batch.flags.reshape(*shape, width),
        batch.outcomes.reshape(shape),
        options.model.traits.family.has_theta,
        None,
    )


def batch_shape(leading: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    shape: tuple[int, ...] = ()
    for argument, axes in leading.items():
        try:
            shape = np.broadcast_shapes(shape, axes)
        except ValueError:
            raise InputError(
                f"the batch axes of {argument}, {axes}, must broadcast with the others', {shape}", argument
            ) from None
    return shape


def fit_arrays(
    X: MatrixLike | None,
    y: ArrayLike | None,
    trials: ArrayLike | None,
    weights: ArrayLike | None,
    offset: ArrayLike | None,
    options: Options,
    theta: Array | None = None,
    start: Start = None,
    progress: bool = False,
) -> Estimates:
    """`fit_many`, once the options are checked."""
    given = {"trials": trials, "weights": weights, "offset": offset}
    vectors = {"y": as_numbers("y", y)} | {k: as_numbers(k, v) for k, v in given.items() if v is not None}
    if vectors["y"].ndim == 0:
        raise InputError("y must have shape (..., n), not be a single number", "y")
    design = np.empty((vectors["y"].shape[-1], 0)) if X is None else as_design("X", X)
    rows, columns = design.shape[-2:]
    for argument, vector in vectors.items():
        if vector.shape[-1:] not in ([(rows,)] if argument == "y" else [(rows,), (1,), ()]):
            raise InputError(
                f"{argument} must have shape (..., {rows}), with the rows last, not {vector.shape}", argument
            )
    names, coefficients = column_names(X), None
    if isinstance(start, Means):
        vectors["means"] = start.for_rows(rows)
    elif start is not None:
        coefficients = check_start(start, names, columns, options.intercept, batched=True)
    shape = batch_shape(
        {"X": design.shape[:-2]}
        | {argument: vector.shape[:-1] for argument, vector in vectors.items()}
        | {
            "theta": () if theta is None else theta.shape,
            "start": () if coefficients is None else coefficients.shape[:-1],
        }
    )
    block = Block(
        Design.of(design).broadcast(shape),
        **{argument: np.broadcast_to(vector, (*shape, rows)) for argument, vector in vectors.items()},
    )
    shared: dict[str, Any] = {
        "shares_design": design.ndim == 2,
        "shares_weights": np.ndim(vectors.get("weights", 1)) < 2,
    }
    return _run_many(block, options, shape, theta, coefficients, names, progress, **shared)


def fit_block_groups(
    block: Block,
    groups: ArrayLike,
    options: Options,
    names: Names | None,
    theta: ArrayLike | None = None,
    start: Start = None,
    progress: bool = False,
) -> Estimates:
    """`fit_groups`, once the arrays and options are checked."""
    rows, columns = block.X.shape
    check_width(columns)  # before X is copied
    labels, order, bounds = sort_groups(groups, rows)
    if getattr(start, "ndim", 0) == 2:
        start = by_name("start", start, coefficient_names(names, columns, options.intercept), labels)
    block, coefficients = with_start(block, start, names, options.intercept, batched=True)
    theta = as_theta(by_name("theta", theta, labels))
    # Each thread gathers a group at a time, unless room for the largest in each would outgrow one copy.
    threads = min(count_threads(options.threads), len(labels))
    if order is not None and (not block.design.is_strided or int(np.diff(bounds).max()) * threads > 2 * rows):
        block, order = block.take_rows(order), None
    return _run_many(
        block, options, labels.shape, theta, coefficients, names, progress, (labels, bounds, order)
    )
