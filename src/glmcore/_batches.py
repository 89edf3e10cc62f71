"""`fit_many`, `fit_groups` and `scan`: shapes are settled here, and every fit runs in the core."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from glmcore._api import starting_means
from glmcore._block import Array, Block, as_design, as_numbers, column_names, is_dask, is_sparse, make_block
from glmcore._core.batch import Batch, Many
from glmcore._core.scan import Scan
from glmcore._estimate import ALIASED, INVALID, NO_DATA
from glmcore._faults import check_trials
from glmcore._machine import check_width, count_threads, one_blas_thread
from glmcore._model import choose, is_number
from glmcore._optional import require
from glmcore._options import Options, check_options, flag
from glmcore._problem import check_start, coefficient_names
from glmcore._sources.arrays import ArraySource
from glmcore.errors import InputError
from glmcore.families import FamilyLike, LinkLike, NegativeBinomial
from glmcore.fits import Fits
from glmcore.results import Fit

_TESTS = ("wald", "lrt", "score")


def split_theta(family: FamilyLike) -> tuple[FamilyLike, Array | None]:
    """A family that can be checked once, and the thetas that vary over the batch."""
    if not isinstance(family, NegativeBinomial) or family.theta is None or np.ndim(family.theta) == 0:
        return family, None
    theta = np.array(as_numbers("theta", family.theta), np.float64)
    theta[theta == -np.inf] = np.nan  # the core takes reciprocals, and would see the Poisson limit
    return NegativeBinomial(1.0), theta


def _run(batch: Batch, progress: bool) -> None:
    with one_blas_thread:
        if not flag("progress", progress):
            return batch.run()
        with require("tqdm.auto", "formula").tqdm(total=len(batch.outcomes), unit="fit") as bar:
            batch.run(bar.update)


def _broadcast(argument: str, array: Array | None, shape: tuple[int, ...]) -> Array | None:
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


def _run_many(
    block: Block,
    options: Options,
    shape: tuple[int, ...],
    theta: Array | None,
    start: Array | None,
    names: tuple[str, ...] | None,
    progress: bool,
    groups: tuple[Array, Array, Array | None] | None = None,
) -> Fits:
    columns, threads = block.X.shape[-1], count_threads(options.threads)
    width = columns + options.intercept
    if block.trials is not None:
        check_trials(options.model)
    check_width(width, min(threads, math.prod(shape)))
    labels, bounds, order = groups or (None, None, None)
    theta, start = _broadcast("theta", theta, shape), _broadcast("start", start, (*shape, width))
    handle = options.model.handle()
    batch = Many(
        block, options.intercept, handle, options.settings, shape, theta, start, bounds, order, threads
    )
    _run(batch, progress)
    return Fits(
        coefficient_names(names, columns, options.intercept),
        labels,
        *(array.reshape(*shape, width) for array in (batch.coef, batch.se, batch.flags)),
        batch.outcomes.reshape(shape),
        options.model.family == "negative_binomial",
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


def fit_many(
    X: Any,
    y: Any,
    family: FamilyLike = "normal",
    link: LinkLike = None,
    *,
    trials: Any = None,
    weights: Any = None,
    offset: Any = None,
    intercept: bool = True,
    dispersion: float | str | None = None,
    start: Any = None,
    tol: float | None = None,
    eps: float | None = None,
    maxit: int | None = None,
    method: str = "auto",
    aliased: str = "drop",
    firth: bool | str = False,
    threads: int | None = None,
    progress: bool = False,
) -> Fits:
    """Fit a model for each index of the leading axes, which broadcast.

    X is (..., n, p); y, trials, weights and offset are (..., n). The options are those of `fit`. Only wrong
    shapes and options raise: trouble in one fit is its `status`.
    """
    family, theta = split_theta(family)
    options = check_options(
        family, link, intercept, dispersion, tol, eps, maxit, method, aliased, firth, threads
    )
    if is_dask(X, y, trials, weights, offset):
        from glmcore._dask import batches

        given = {"X": X, "y": y, "trials": trials, "weights": weights, "offset": offset}
        return batches.fit_many(given | {"theta": theta, "start": start}, options, progress)
    return fit_arrays(X, y, trials, weights, offset, options, theta, start, progress)


def fit_arrays(
    X: Any,
    y: Any,
    trials: Any,
    weights: Any,
    offset: Any,
    options: Options,
    theta: Array | None = None,
    start: Any = None,
    progress: bool = False,
) -> Fits:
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
    if isinstance(start, Fit):
        vectors["means"], start = starting_means(start, rows), None
    elif start is not None:
        start = check_start(start, columns + options.intercept, batched=True)
    shape = batch_shape(
        {"X": design.shape[:-2]}
        | {argument: vector.shape[:-1] for argument, vector in vectors.items()}
        | {"theta": () if theta is None else theta.shape, "start": np.shape(start)[:-1]}
    )
    block = Block(
        design if is_sparse(design) else np.broadcast_to(design, (*shape, rows, columns)),
        **{argument: np.broadcast_to(vector, (*shape, rows)) for argument, vector in vectors.items()},
    )
    return _run_many(block, options, shape, theta, start, column_names(X), progress)


def _is_missing(label: Any) -> bool:
    return label is None or type(label).__name__ == "NAType" or bool(label != label)


def _sort_objects(groups: Array) -> tuple[Array, Array]:
    """Hashing first, because comparing Python objects is slow."""
    seen: dict[Any, int] = {}
    try:
        codes = np.fromiter((seen.setdefault(label, len(seen)) for label in groups), np.intp, len(groups))
    except TypeError as error:
        raise InputError(f"groups must hold labels that can be hashed: {error}", "groups") from None
    known = [label for label in seen if not _is_missing(label)]
    try:
        known.sort()
    except TypeError:
        known.sort(key=lambda label: (type(label).__name__, label if is_number(label) else str(label)))
    ranks = np.full(len(seen), -1)
    ranks[[seen[label] for label in known]] = np.arange(len(known))
    return np.fromiter(known, object, len(known)), ranks[codes]


def _sort_groups(groups: Any, rows: int) -> tuple[Array, Array | None, Array]:
    """The sorted labels, the order that brings their rows together (None if they are), and the bounds."""
    if (
        isinstance(groups, list | tuple)
        and len(set(map(type, groups))) + isinstance([*groups, 0][0], tuple) > 1
    ):
        groups = np.fromiter(groups, object, len(groups))  # or NumPy would make 1 and "1" the same
    if isinstance(groups, np.ma.MaskedArray) and np.ma.is_masked(groups):
        groups = np.where(groups.mask, np.array(None), groups.data)
    groups = np.asarray(groups)
    if groups.shape != (rows,):
        raise InputError(
            f"groups must have one label for each of the {rows} rows, not shape {groups.shape}", "groups"
        )
    labels, keys = _sort_objects(groups) if groups.dtype == object else (None, groups)
    missing = keys != keys if labels is None else keys < 0
    if missing.any():
        row = int(np.argmax(missing))
        raise InputError(f"groups must have no missing label: groups[{row}] is {groups[row]}", "groups", row)
    order = None
    if keys.dtype.kind == "V" or not (keys[1:] >= keys[:-1]).all():
        # NumPy sorts 16-bit keys by radix, many times faster.
        narrow = keys.dtype.kind in "iu" and int(keys.max()) - int(keys.min()) < 2**16
        order = np.argsort((keys - keys.min()).astype(np.uint16) if narrow else keys, kind="stable")
        keys = keys[order]
    firsts = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]])[:rows])
    return keys[firsts] if labels is None else labels, order, np.append(firsts, rows).astype(np.int64)


def _require_in_memory(call: str, **row_arguments: Any) -> None:
    """Computed one at a time, the columns of a shuffled Dask frame would each come in their own order."""
    lazy = [argument for argument, value in row_arguments.items() if is_dask(value)]
    if len(lazy) > 1:
        raise InputError(
            f"{call} needs {' and '.join(lazy)} in memory: compute the Dask table, then take its columns",
            lazy[0],
        )


def fit_groups(
    X: Any,
    y: Any,
    groups: Any,
    family: FamilyLike = "normal",
    link: LinkLike = None,
    *,
    trials: Any = None,
    weights: Any = None,
    offset: Any = None,
    intercept: bool = True,
    dispersion: float | str | None = None,
    start: Any = None,
    tol: float | None = None,
    eps: float | None = None,
    maxit: int | None = None,
    method: str = "auto",
    aliased: str = "drop",
    firth: bool | str = False,
    threads: int | None = None,
    progress: bool = False,
) -> Fits:
    """Fit a model to the rows of each distinct label in `groups`, which need not be sorted.

    The results follow the sorted labels, which are in their `groups`. The options are those of `fit_many`.
    """
    family, theta = split_theta(family)
    options = check_options(
        family, link, intercept, dispersion, tol, eps, maxit, method, aliased, firth, threads
    )
    _require_in_memory("fit_groups", X=X, y=y, groups=groups, trials=trials, weights=weights, offset=offset)
    block = make_block(X, y, trials, weights, offset)
    return fit_block_groups(block, groups, options, column_names(X), theta, start, progress)


def fit_block_groups(
    block: Block,
    groups: Any,
    options: Options,
    names: tuple[str, ...] | None,
    theta: Array | None = None,
    start: Any = None,
    progress: bool = False,
) -> Fits:
    """`fit_groups`, once the arrays and options are checked."""
    rows, columns = block.X.shape
    if isinstance(start, Fit):
        block, start = block._replace(means=starting_means(start, rows)), None
    elif start is not None:
        start = check_start(start, columns + options.intercept, batched=True)
    check_width(columns)  # before X is copied
    labels, order, bounds = _sort_groups(groups, rows)
    # Each thread gathers a group at a time, unless room for the largest in each would outgrow one copy.
    threads = min(count_threads(options.threads), len(labels))
    if order is not None and (is_sparse(block.X) or int(np.diff(bounds).max()) * threads > 2 * rows):
        X = block.X[order] if is_sparse(block.X) else block.X.take(order, axis=0)
        block = Block(X, *(None if vector is None else vector.take(order) for vector in block[1:]))
        order = None
    return _run_many(block, options, labels.shape, theta, start, names, progress, (labels, bounds, order))


def _independent_columns(block: Block, options: Options) -> Any:
    """The covariates without those that are aliased, which is decided on their raw values."""
    X = block.X.toarray() if is_sparse(block.X) else block.X
    probe = replace(options, maxit=1, method="auto", firth=False)
    try:
        estimate = ArraySource(block._replace(X=X), owned=True).fit(probe, probe.settings)
    except InputError:
        return X  # each fit reports it in its status
    if estimate.status in (INVALID, NO_DATA) or estimate.null is None:
        return X
    return X[:, estimate.flags[options.intercept :] & ALIASED == 0]


def scan(
    X: Any,
    y: Any,
    candidates: Any,
    family: FamilyLike = "normal",
    link: LinkLike = None,
    *,
    trials: Any = None,
    weights: Any = None,
    offset: Any = None,
    intercept: bool = True,
    dispersion: float | str | None = None,
    start: Any = None,
    tol: float | None = None,
    eps: float | None = None,
    maxit: int | None = None,
    method: str = "auto",
    aliased: str = "drop",
    firth: bool | str = False,
    threads: int | None = None,
    progress: bool = False,
    missing: float | None = None,
    test: str = "wald",
) -> Fits:
    """Add each row of `candidates`, (m, n), to X in turn, and report its coefficient and test.

    NaN, or the `missing` code, drops that row from that fit. `test` is "wald", "lrt" or "score". Each fit
    chooses its own start, so `start` is only checked. The other options are those of `fit`.
    """
    family, theta = split_theta(family)
    options = check_options(
        family, link, intercept, dispersion, tol, eps, maxit, method, aliased, firth, threads
    )
    _require_in_memory("scan", X=X, y=y, trials=trials, weights=weights, offset=offset)
    block = make_block(X, y, trials, weights, offset)
    if is_dask(candidates):
        from glmcore._dask import batches

        return batches.scan(
            block, candidates, options, theta, progress, start=start, missing=missing, test=test
        )
    return scan_block(block, candidates, options, theta, start, progress, missing, test)


def scan_block(
    block: Block,
    candidates: Any,
    options: Options,
    theta: Array | None,
    start: Any,
    progress: bool,
    missing: float | None,
    test: str,
) -> Fits:
    """`scan`, once the arrays and options are checked."""
    rows, columns = block.X.shape
    choose("test", test, _TESTS)
    if missing is not None and not is_number(missing):
        raise InputError(f"missing must be a number or None, not {missing!r}", "missing")
    if block.trials is not None:
        check_trials(options.model)
    if start is not None and not isinstance(start, Fit):
        check_start(start, columns + options.intercept)
    values = as_numbers("candidates", candidates)
    values = values[None] if values.ndim == 1 else values
    if values.ndim != 2 or values.shape[1] != rows:
        raise InputError(
            f"candidates must have shape (m, {rows}), with a row for each, not {values.shape}", "candidates"
        )
    # A code such as -9.9 was rounded when it was stored.
    stored = candidates.dtype if isinstance(candidates, np.ndarray) else values.dtype
    code = math.nan if missing is None else float(stored.type(missing) if stored.kind == "f" else missing)
    threads = count_threads(options.threads)
    check_width(columns + 2, threads)
    options = replace(options, aliased="drop")
    block = block._replace(X=_independent_columns(block, options))
    theta = _broadcast("theta", theta, values.shape[:1])
    with one_blas_thread:
        shared = block, options.intercept, options.model.handle(), options.settings
        batch = Scan(
            *shared, values, None if theta is None else theta.copy(), code, _TESTS.index(test), threads
        )
        _run(batch, progress)
    results = (array[:, 0] for array in (batch.coef, batch.se, batch.flags))
    return Fits(
        ("candidate",), None, *results, batch.outcomes, options.model.family == "negative_binomial", test
    )
