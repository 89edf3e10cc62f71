"""Batches of arrays and of groups: shapes are settled here, and every fit runs in the core."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from glmcore._base.blas import one_blas_thread
from glmcore._base.checks import choose, flag
from glmcore._base.machine import check_width, count_threads, is_small_in_memory, workspace_size
from glmcore._base.progress import bar_of_fits
from glmcore._base.types import (
    Array,
    MatrixLike,
    Names,
)
from glmcore._base.warnings import warn
from glmcore._core.bindings import BatchRun, ManyRun
from glmcore._core.codes import FAULT_OFFSET, FAULT_TRIALS, FAULT_WEIGHT, INFINITE, LEANING, VANISHING
from glmcore._engine.estimate import BatchModel, Estimates
from glmcore._engine.resamples import WEIGHING, start_of_resamples
from glmcore._engine.samples import one_fit, sample_of_arrays, sample_of_groups
from glmcore._engine.solve import warn_of_few_degrees
from glmcore._engine.tweedie.batches import fill_logliks
from glmcore._inputs.arrays import Block, as_design, as_numbers, column_names
from glmcore._inputs.covariance import LEVERAGE_POWERS
from glmcore._inputs.design import Design, is_sparse
from glmcore._inputs.faults import check_trials, fault_error
from glmcore._inputs.frequencies import weights_of_copies
from glmcore._inputs.labels import key_names, sort_groups
from glmcore._inputs.names import by_name, coefficient_names
from glmcore._inputs.options import Options
from glmcore._inputs.regroup import is_worth_regrouping, regrouped
from glmcore._inputs.start import Means, Start, check_start, with_start
from glmcore.errors import GLMWarning, InputError

KeepLike: TypeAlias = str | Iterable[str] | None
# What the core keeps, for each thing that a user may ask it to.
KEPT_AS = {"cov": "root", "loglik": "loglik", "fitted": "fitted", "leverage": "leverage"}
_OF_EACH_ROW = ("fitted", "leverage")
_FAULTS_OF_VECTORS = {"weights": FAULT_WEIGHT, "trials": FAULT_TRIALS, "offset": FAULT_OFFSET}


def check_keep(keep: KeepLike) -> Names:
    """The core's names for it."""
    if keep is None or (isinstance(keep, tuple) and not keep):
        return ()
    asked = keep if isinstance(keep, Iterable) and not isinstance(keep, str) else [keep]
    return tuple([KEPT_AS[choose("keep", name, KEPT_AS, " or several of them")] for name in asked])


def _warn_of_lost_errors(fits: Estimates) -> None:
    for reason, rows in (LEANING, "a row with a leverage of 1"), (VANISHING, "rows whose scores are all 0"):
        if (lost := fits.flags & (reason | INFINITE) == reason).any():
            some = f"{np.count_nonzero(lost.any(axis=-1)):,} of the {fits.outcomes.size:,} fits"
            warn(
                f"{fits.cov_kind} is NaN for some coefficients in {some}: "
                f"each rests on {rows}, so its variance is unknown",
                GLMWarning,
            )


def tell_user_of_batch(fits: Estimates, options: Options) -> Estimates:
    """For a user's own batch: warn of what is amiss with it as a whole."""
    if fits.fault:
        warn(f"{fits.fault}. The fits share that value, so each one that uses its row is invalid")
    if fits.cov_kind:
        _warn_of_lost_errors(fits)
    if options.model.least_degrees and not (fits.model and fits.model.options.alpha):
        warn_of_few_degrees(options.model, fits.df_residual[fits.has_estimates])
    return fits


def run_batch(batch: BatchRun, progress: bool) -> None:
    with one_blas_thread:
        if not flag("progress", progress):
            return batch.run()
        with bar_of_fits(len(batch.outcomes)) as advance:
            batch.run(advance)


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


def as_parameters(given: Mapping[str, ArrayLike]) -> dict[str, Array]:
    """Those of the family that vary over a batch: theta, or prior_mean and prior_variance."""
    parameters = {name: np.array(as_numbers(name, value), np.float64) for name, value in given.items()}
    if (theta := parameters.get("theta")) is not None:
        theta[theta == -np.inf] = np.nan  # the core takes reciprocals, and would see the Poisson limit
    return parameters


def theta_and_prior(parameters: Mapping[str, Array], shape: tuple[int, ...]) -> tuple[Any, Any]:
    """As the core takes them."""
    if not parameters:
        return None, None
    whole = {name: broadcast_to_batch(name, array, shape) for name, array in parameters.items()}
    prior = (whole["prior_mean"], whole["prior_variance"]) if "prior_mean" in whole else None
    return whole.get("theta"), prior


def _run_many(
    block: Block,
    options: Options,
    shape: tuple[int, ...],
    parameters: Mapping[str, Array],
    start: Array | None,
    keep: Names,
    progress: bool,
    cov: str | None,
    bounds: Array | None = None,
    order: Array | None = None,
    **common: Any,
) -> ManyRun:
    """`common` says what the fits have in common, in the terms of `ManyRun`."""
    width, threads = block.X.shape[-1] + options.intercept, count_threads(options.threads)
    if block.trials is not None:
        check_trials(options.model)
    for name, kept in KEPT_AS.items():
        if kept in keep and name != "fitted":
            options.refuse_penalty(f'keep="{name}"', "keep")
    check_width(options.free_columns(block.X.shape[-1]) + options.intercept, min(threads, math.prod(shape)))
    theta, prior = theta_and_prior(parameters, shape)
    start = broadcast_to_batch("start", start, (*shape, width))
    shared = block, options.intercept, options.model.handle(), options.settings
    if cov is not None:
        common["sandwich"] = LEVERAGE_POWERS[cov], cov == "HC1"
        keep += ("meat", "floor") if "root" in keep else ()
    batch = ManyRun(*shared, shape, theta, start, bounds, order, threads, prior, keep, **common)
    run_batch(batch, progress)
    if "loglik" in keep and options.model.is_compound_poisson:
        fill_logliks(batch, block, shape, bounds, order)
    return batch


def _estimates(
    batch: ManyRun,
    block: Block,
    options: Options,
    names: Names | None,
    shape: tuple[int, ...],
    rows: tuple[int, ...],
    **others: Any,
) -> Estimates:
    """`rows` is the shape of a value for each row."""
    columns = block.X.shape[-1]
    each = (*shape, columns + options.intercept)
    shapes = {"root": (*each, each[-1]), "meat": (*each, each[-1]), "floor": shape, "loglik": shape}
    return Estimates(
        names=coefficient_names(names, columns, options.intercept),
        coef=batch.coef.reshape(each),
        se=batch.se.reshape(each),
        flags=batch.flags.reshape(each),
        outcomes=batch.outcomes.reshape(shape),
        has_theta=options.model.traits.family.has_theta,
        test=None,
        kept={name: values.reshape(shapes.get(name, rows)) for name, values in batch.kept.items()},
        directions=batch.directions,
        model=BatchModel(options, names, block.offset is not None),
        **others,
    )


def shared_arguments(leading: Mapping[str, tuple[int, ...]], shape: tuple[int, ...]) -> set[str]:
    """Those that are the same for every fit. A stack of one is its fit's own."""
    has_several = math.prod(shape) > 1
    return {name for name, axes in leading.items() if not axes or (has_several and math.prod(axes) == 1)}


def _repeated(block: Block, shape: tuple[int, ...]) -> set[str]:
    """The arguments that are one array seen many times, even if the caller broadcast them."""
    axes = [axis for axis, size in enumerate(shape) if size > 1]
    arrays = {name: array for name, array in block._asdict().items() if isinstance(array, np.ndarray)}
    return {name for name, array in arrays.items() if axes and not any(array.strides[axis] for axis in axes)}


def _shared_fault(
    batch: ManyRun,
    block: Block,
    options: Options,
    names: Names | None,
    shape: tuple[int, ...],
    shared: Collection[str],
) -> str | None:
    """What `fit` would raise for the first fit that a shared argument made invalid."""
    for (index, row), fault in sorted((place, fault) for fault, place in batch.faults.items()):
        rows = one_fit(block, tuple(map(int, np.unravel_index(index, shape))))
        error = fault_error(fault, row, rows, options.model, None, names)
        assert rows.y is not None
        has_own_trials = rows.trials is not None and "trials" not in shared
        if error.argument == "y" and has_own_trials and 0 <= rows.y[row] < np.inf:
            continue  # this fit's trials are too few
        if error.argument in shared:
            return str(error)
    return None


def batch_shape(leading: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    shape: tuple[int, ...] = ()
    for argument, axes in leading.items():
        try:
            shape = np.broadcast_shapes(shape, axes) if shape and axes else shape or axes
        except ValueError:
            raise InputError(
                f"the batch axes of {argument}, {axes}, must broadcast with the others', {shape}", argument
            ) from None
    return shape


def as_responses(y: Any) -> Any:
    """An array, or a CSR matrix with a row for each response."""
    if not is_sparse(y):
        return as_numbers("y", y)
    matrix = as_design("y", y)
    return Design.of(matrix).to_dense()[:, 0] if y.ndim == 1 else matrix


def fit_arrays(
    X: MatrixLike | None,
    y: MatrixLike | None,
    trials: ArrayLike | None,
    weights: ArrayLike | None,
    offset: ArrayLike | None,
    options: Options,
    start: Start = None,
    keep: Names = (),
    progress: bool = False,
    shared: Collection[str] | None = None,
    names: Names | None = None,
    cov: str | None = None,
    frequencies: ArrayLike | None = None,
    **parameters: Array,
) -> Estimates:
    """`fit_many`, once the options are checked. For a block of a larger batch, `shared` names the arguments
    that all of that shares, and `names` are X's."""
    given = {"trials": trials, "weights": weights, "offset": offset, "frequencies": frequencies}
    vectors = {"y": as_responses(y)} | {k: as_numbers(k, v) for k, v in given.items() if v is not None}
    if vectors["y"].ndim == 0:
        raise InputError("y must have shape (..., n), not be a single number", "y")
    design = np.empty((vectors["y"].shape[-1], 0)) if X is None else as_design("X", X)
    rows, columns = design.shape[-2:]
    for argument, vector in vectors.items():
        if vector.shape[-1:] not in ([(rows,)] if argument == "y" else [(rows,), (1,), ()]):
            raise InputError(
                f"{argument} must have shape (..., {rows}), with the rows last, not {vector.shape}", argument
            )
    names, coefficients = names or column_names(X), None
    options = options.for_columns(names, columns)
    if isinstance(start, Means):
        vectors["means"] = start.for_rows(rows)
    elif start is not None:
        coefficients = check_start(start, names, columns, options.intercept, batched=True)
    leading = {"X": design.shape[:-2]} | {argument: vector.shape[:-1] for argument, vector in vectors.items()}
    leading |= {name: array.shape for name, array in parameters.items()}
    if coefficients is not None:
        leading["start"] = coefficients.shape[:-1]
    shape = batch_shape(leading)
    varying = {name for name, axes in leading.items() if axes}
    if start is None and varying and varying <= WEIGHING:
        coefficients = start_of_resamples(design, vectors, options)
    if frequencies is not None:
        copies = np.broadcast_to(vectors["frequencies"], (*leading["frequencies"], rows))
        vectors["weights"] = weights_of_copies(vectors.get("weights"), copies)
    for argument, vector in vectors.items():
        if isinstance(vector, np.ndarray) and vector.shape != (*shape, rows):
            vectors[argument] = np.broadcast_to(vector, (*shape, rows))
    block = Block(Design.of(design).broadcast(shape), **vectors)
    problems = block, options, shape, parameters, coefficients, keep, progress, cov
    batch = _run_many(
        *problems,
        # A shared design is fitted alone first, in a workspace of its own.
        shares_design=not (leading["X"] or options.alpha) and is_small_in_memory(workspace_size(columns)),
        shares_weights=not varying & WEIGHING,
        start_is_close=start is None and coefficients is not None,
    )
    fault = None
    if batch.faults:
        shared = shared_arguments(leading, shape) | _repeated(block, shape) if shared is None else shared
        fault = _shared_fault(batch, block, options, names, shape, shared)
    sample = None if options.alpha else sample_of_arrays(block, shape, len(batch.outcomes))
    return _estimates(
        batch,
        block,
        options,
        names,
        shape,
        (*shape, rows),
        groups=None,
        sample=sample,
        fault=fault,
        cov_kind=cov,
    )


def _fault_in_number(batch: ManyRun, block: Block, options: Options) -> str | None:
    """Groups share no rows, but one number may stand for all the trials, weights or offsets."""
    for argument, fault in _FAULTS_OF_VECTORS.items():
        vector = getattr(block, argument)
        if fault in batch.faults and len(vector) > 1 and vector.strides == (0,):
            return str(fault_error(fault, 0, block, options.model))
    return None


def fit_block_groups(
    block: Block,
    groups: ArrayLike,
    options: Options,
    names: Names | None,
    parameters: Mapping[str, ArrayLike],
    start: Start = None,
    keep: Names = (),
    progress: bool = False,
    *,
    may_copy: bool = False,
    cov: str | None = None,
) -> Estimates:
    """`fit_groups`, once the arrays and options are checked. `may_copy` spends memory to save time."""
    rows, columns = block.X.shape
    options = options.for_columns(names, columns)
    check_width(options.free_columns(columns))  # before X is copied
    labels, order, bounds = sort_groups(groups, rows)
    if getattr(start, "ndim", 0) == 2:
        start = by_name("start", start, coefficient_names(names, columns, options.intercept), labels)
    block, coefficients = with_start(block, start, names, options.intercept, batched=True)
    arrays = as_parameters({name: by_name(name, value, labels) for name, value in parameters.items()})
    # Each thread gathers a group at a time, unless room for the largest in each would outgrow one copy.
    threads = min(count_threads(options.threads), len(labels))
    problems = options, labels.shape, arrays, coefficients, keep, progress, cov, bounds
    regroups = may_copy and is_worth_regrouping(block)
    if order is not None and (
        regroups
        or not block.design.is_strided
        or (threads > 2 and int(np.diff(bounds).max()) * threads > 2 * rows)
    ):
        batch = _run_many(regrouped(block, order) if regroups else block.take_rows(order), *problems)
        for name in batch.kept.keys() & _OF_EACH_ROW:
            batch.kept[name][order] = batch.kept[name].copy()
    else:
        batch = _run_many(block, *problems, order)
    sample = None if options.alpha else sample_of_groups(block, bounds, order)
    fault = _fault_in_number(batch, block, options)
    fits = _estimates(
        batch,
        block,
        options,
        names,
        labels.shape,
        (rows,),
        groups=labels,
        sample=sample,
        fault=fault,
        cov_kind=cov,
    )
    return with_key_names(fits, key_names(groups) or ())


def with_key_names(fits: Estimates, names: Names) -> Estimates:
    return fits._replace(key_names=names) if len(names) > 1 else fits


def with_formula(fits: Estimates, spec: object, rows: Array | None = None) -> Estimates:
    """`rows` are the positions in the table of those that were fitted."""
    assert fits.model is not None
    has_rows = rows is not None and fits.kept.keys() & _OF_EACH_ROW
    kept: Any = {**fits.kept, "rows": rows} if has_rows else fits.kept
    return fits._replace(model=fits.model._replace(spec=spec), kept=kept)
