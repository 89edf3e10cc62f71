"""`fit_many` and `scan` over a Dask batch axis: each block of the batch is one task, run by the core."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise, product
from operator import call
from typing import Any

import dask.array
from dask.highlevelgraph import HighLevelGraph

from glmcore._base.checks import flag
from glmcore._base.machine import count_threads
from glmcore._base.progress import bar_of_fits
from glmcore._base.types import (
    Names,
)
from glmcore._engine.batches import as_responses, batch_shape, fit_arrays, shared_arguments
from glmcore._engine.dask.rows import (
    as_array,
    optimized_together,
    plain,
    with_known_shape,
    with_relatives_joined,
)
from glmcore._engine.dask.watching import compute_watched
from glmcore._engine.estimate import Estimates, joined
from glmcore._engine.scans.matrices import scan_matrix
from glmcore._engine.scans.results import Gathered, Scanned
from glmcore._engine.scans.study import Study
from glmcore._inputs.arrays import as_design, as_numbers, column_names, is_dask
from glmcore._inputs.candidates import as_candidates, check_candidates
from glmcore._inputs.names import by_name, coefficient_names
from glmcore._inputs.options import Options
from glmcore._inputs.start import Means
from glmcore.errors import InputError

# How many trailing axes belong to one fit.
_OWN_AXES = {"X": 2, "y": 1, "trials": 1, "weights": 1, "offset": 1, "candidates": 1, "start": 1}
_OWN_AXES |= {"frequencies": 1, "theta": 0, "prior_mean": 0, "prior_variance": 0}


def _leading(argument: str, array: Any) -> tuple[int, ...]:
    return tuple(array.shape[: max(array.ndim - _OWN_AXES[argument], 0)])


def _whole_fits(argument: str, array: Any) -> Any:
    axes = len(_leading(argument, array))
    if all(count == 1 for count in array.numblocks[axes:]):
        return array
    return array.rechunk(["auto" if axis < axes else -1 for axis in range(array.ndim)])


def _prepared(argument: str, value: Any) -> Any:
    if is_dask(value):
        return _whole_fits(argument, with_known_shape(value))
    if argument == "y":
        return as_responses(value)
    return as_design(argument, value) if argument == "X" else as_numbers(argument, value)


def _with_shared_computed(given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that all the fits share are computed here, once and together."""
    values = {
        name: as_array(name, v) if is_dask(v) else v for name, v in with_relatives_joined(given).items()
    }
    shared = {name: value for name, value in values.items() if is_dask(value) and not _leading(name, value)}
    return values | dict(zip(shared, map(plain, dask.compute(*shared.values())), strict=True))


def _fit_block(
    function: Callable[..., Estimates], arguments: Sequence[str], *pieces: Any
) -> Estimates | InputError:
    try:
        return function(**dict(zip(arguments, map(plain, pieces), strict=True)))
    except InputError as error:
        return error  # to be raised once, and not logged by every worker


def _compute(tasks: Sequence[Any], sizes: Sequence[int], progress: bool) -> Sequence[Any]:
    if not flag("progress", progress):
        return dask.compute(*tasks)  # type: ignore[no-any-return]
    size_of = {task.key: size for task, size in zip(tasks, sizes, strict=True)}
    graph = HighLevelGraph.merge(*(task.dask for task in tasks))
    with bar_of_fits(sum(sizes)) as advance:
        return compute_watched(graph, list(size_of), size_of, advance)


def _spread(function: Callable[..., Estimates], arrays: Mapping[str, Any], progress: bool) -> Estimates:
    """Call the function on each block of the batch, and put the results in their places."""
    leading = {argument: _leading(argument, array) for argument, array in arrays.items()}
    shape = batch_shape(leading)
    # The axes of the batch along which each argument varies, by their place among its own.
    varying = {
        argument: {own: own + len(shape) - len(axes) for own, size in enumerate(axes) if size != 1}
        for argument, axes in leading.items()
    }
    lazy = {argument: array for argument, array in arrays.items() if is_dask(array)}
    chunks = [(size,) for size in shape]
    for argument, array in reversed(lazy.items()):
        for own, axis in varying[argument].items():
            chunks[axis] = max(tuple(filter(None, array.chunks[own])) or (0,), chunks[axis], key=len)
    for argument, array in lazy.items():
        lazy[argument] = array.rechunk(
            {
                own: chunks[varying[argument][own]] if own in varying[argument] else -1
                for own in range(array.ndim)
            }
        )
    blocks = {
        argument: array.to_delayed(optimize_graph=False)
        for argument, array in zip(lazy, optimized_together(list(lazy.values())), strict=True)
    }
    slices = [[slice(*bounds) for bounds in pairwise(accumulate(sizes, initial=0))] for sizes in chunks]
    sent: dict[Any, Any] = {}

    def piece(argument: str, index: tuple[int, ...]) -> Any:
        array, axes = arrays[argument], varying[argument]
        place = tuple(index[axes[own]] if own in axes else 0 for own in range(array.ndim))
        if argument in blocks:
            return blocks[argument][place]
        if (argument, place) not in sent:
            cut = tuple(slices[axes[own]][at] if own in axes else slice(None) for own, at in enumerate(place))
            sent[argument, place] = dask.delayed(array[*cut, ...] if axes else array, traverse=False)
        return sent[argument, place]

    shared = dask.delayed(function, traverse=False)
    indices = list(product(*(range(len(sizes)) for sizes in chunks)))
    task = dask.delayed(_fit_block, name="glmcore-fit")
    tasks = [task(shared, tuple(arrays), *(piece(name, index) for name in arrays)) for index in indices]
    places = [tuple(slices[axis][at] for axis, at in enumerate(index)) for index in indices]
    sizes = [math.prod(cut.stop - cut.start for cut in place) for place in places]
    results = _compute(tasks, sizes, progress)
    for result in results:
        if isinstance(result, InputError):
            raise result
    return joined(shape, places, results)


def _on_workers(options: Options) -> Options:
    """A worker's threads are Dask's to use."""
    return replace(options, threads=options.threads or 1)


def fit_many(
    given: Mapping[str, Any], options: Options, keep: Names, progress: bool, cov: str | None
) -> Estimates:
    """`given` holds X, the rows' vectors, start, and the family's parameters that vary."""
    values = _with_shared_computed(given)
    names = None if isinstance(given["X"], dask.array.Array) else column_names(given["X"])
    arrays = {
        name: _prepared(name, value)
        for name, value in values.items()
        if value is not None and not isinstance(value, Means)
    }
    if "start" in arrays and not is_dask(values["start"]):
        columns = arrays["X"].shape[-1] if "X" in arrays else 0
        start = by_name("start", values["start"], coefficient_names(names, columns, options.intercept))
        arrays["start"] = _prepared("start", start)
    function = partial(
        fit_arrays, keep=keep, cov=cov, **{name: given[name] for name in given.keys() - arrays.keys()}
    )
    if any(map(is_dask, arrays.values())):
        leading = {argument: _leading(argument, array) for argument, array in arrays.items()}
        shared = shared_arguments(leading, batch_shape(leading))
        function = partial(function, options=_on_workers(options), shared=shared, names=names)
        return _spread(function, arrays, progress)
    return function(**arrays, options=options, progress=progress, names=names)


def _scan_block(study: Study, first: int, piece: Any) -> Scanned | InputError:
    study = study._replace(threads=count_threads(study.options.threads))  # of this worker's machine
    try:
        return scan_matrix(study, as_candidates(plain(piece), study.rows), first)
    except InputError as error:
        return error  # to be raised once, and not logged by every worker


def scan(study: Study, candidates: Any, progress: bool) -> Scanned:
    array = as_array("candidates", candidates)
    array = with_known_shape(array[None] if array.ndim == 1 else array)
    check_candidates(array.shape, study.rows)
    study.check_parameters(array.shape[0])
    array = _whole_fits("candidates", array)
    shared = dask.delayed(
        partial(_scan_block, study._replace(options=_on_workers(study.options))), traverse=False
    )
    task, counts = dask.delayed(call, name="glmcore-scan"), array.chunks[0]
    blocks = zip(accumulate(counts, initial=0), array.to_delayed()[:, 0], strict=False)
    tasks = [task(shared, first, block) for first, block in blocks]
    parts = list(_compute(tasks, [study.responses.size * count for count in counts], progress))
    gathered = Gathered(study)
    while parts:
        if isinstance(part := parts.pop(0), InputError):
            raise part
        gathered.add(part)
    return gathered.finish()
