"""Dask collections and plain arrays, cut at the same rows."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import dask.array
import numpy as np
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph

from glmcore._engine.dask.partitions import Inputs
from glmcore._engine.sources.parts import Loaded, counted_from
from glmcore._inputs.arrays import as_matrix, as_numbers, as_vector, column_names, is_dask, make_block
from glmcore._inputs.labels import sorted_labels
from glmcore._pickles import storable
from glmcore.errors import InputError

_CLUSTER = "cluster"


def cluster_arguments(ways: Sequence[Any]) -> dict[str, Any]:
    """Under the names by which `ArrayLoader` knows the columns of clusters."""
    return {f"{_CLUSTER}[{at}]" if len(ways) > 1 else _CLUSTER: way for at, way in enumerate(ways)}


def is_frame(value: Any) -> bool:
    """A Dask data frame or series. The type is asked, as a `Delayed` claims to have every attribute."""
    return hasattr(type(value), "to_dask_array")


def _require_numbers(argument: str, frame: Any) -> None:
    for name, dtype in frame.dtypes.items() if frame.ndim == 2 else [(frame.name, frame.dtype)]:
        if dtype.kind not in "biuf":
            raise InputError(f"{argument} must hold real numbers, but {name!r} is {dtype}", argument)


def as_array(argument: str, value: Any) -> Any:
    """A Dask array from a Dask array, data frame or series."""
    if is_frame(value):
        _require_numbers(argument, value)
        return value.astype(np.float64).to_dask_array()
    if not isinstance(value, dask.array.Array):
        raise InputError(
            f"{argument} must be a Dask array or data frame, not {type(value).__name__}", argument
        )
    return value


def _require_equal_lengths(pieces: Mapping[str, Any]) -> None:
    if len({piece.shape[0] for piece in pieces.values()}) > 1:
        lengths = " and ".join(f"{piece.shape[0]} rows of {name}" for name, piece in pieces.items())
        raise InputError(
            f"the partitions must line up, but one has {lengths}: call compute_chunk_sizes() on arrays, "
            "or to_dask_array(lengths=True) on data frames",
            "y",
        )


@storable
def _side_by_side(*pieces: Any, arguments: Sequence[str]) -> Any:
    import pandas as pd

    _require_equal_lengths(dict(zip(arguments, pieces, strict=True)))
    # By columns, as pandas holds them.
    rows = np.vstack([piece.to_numpy(np.float64, na_value=np.nan).T for piece in pieces]).T
    return pd.DataFrame(rows, copy=False)


def _joined(frames: Mapping[str, Any]) -> dict[str, Any]:
    """Columns of one Dask data frame, as slices of one array. Converted apart, each would repeat the frame's
    shuffles and merges, which give their rows in no set order: X would meet another row's y."""
    import dask.dataframe

    for argument, frame in frames.items():
        _require_numbers(argument, frame)
    function = partial(_side_by_side, arguments=tuple(frames))
    meta = function(*(frame._meta for frame in frames.values()))
    whole = dask.dataframe.map_partitions(function, *frames.values(), meta=meta, enforce_metadata=False)
    array, arrays, start = whole.to_dask_array(), {}, 0
    for argument, frame in frames.items():
        stop = start + (len(frame.columns) if frame.ndim == 2 else 1)
        arrays[argument], start = array[:, start:stop] if frame.ndim == 2 else array[:, start], stop
    return arrays


def with_relatives_joined(given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments, with arrays in place of the frames and series that share their rows."""
    values = dict(given)
    frames = {name: value for name, value in given.items() if is_frame(value)}
    while len(frames) > 1:
        # The test that Dask's own arithmetic uses to pair partitions.
        from dask.dataframe.dask_expr._expr import are_co_aligned

        first = frames.pop(leader := next(iter(frames)))
        related = [name for name, frame in frames.items() if are_co_aligned(first.expr, frame.expr)]
        related = [name for name in related if frames[name].npartitions == first.npartitions]
        if related:
            values |= _joined({leader: first} | {name: frames.pop(name) for name in related})
    return values


def with_known_shape(array: Any) -> Any:
    """Unknown lengths cost a pass."""
    return array.copy().compute_chunk_sizes() if math.isnan(array.size) else array


def optimized_together(arrays: Sequence[Any]) -> list[Any]:
    """What the arrays share is then computed once. `dask.optimize` would fuse a copy of it into each."""
    graph = HighLevelGraph.merge(*(array.__dask_graph__() for array in arrays))
    graph = arrays[0].__dask_optimize__(graph, [array.__dask_keys__() for array in arrays])
    return [rebuild(graph, *state) for rebuild, state in (array.__dask_postpersist__() for array in arrays)]


def plain(piece: Any) -> Any:
    """Dask's sparse arrays are usually made of the `sparse` package's."""
    if not hasattr(piece, "to_scipy_sparse"):
        return piece
    return piece.to_scipy_sparse() if piece.ndim == 2 else piece.todense()


def _in_row_blocks(argument: str, value: Any) -> Any:
    array = as_array(argument, value)
    if array.ndim == 0 and argument not in ("X", "new", "y"):
        return array.compute()
    if argument in ("X", "new") and array.ndim not in (1, 2):
        raise InputError(
            f"{argument} must have shape (n, p) or (n,), not {array.shape}: fit_many takes batches", argument
        )
    if argument not in ("X", "new") and (array.ndim == 0 or array.shape[1:] not in ((), (1,))):
        raise InputError(f"{argument} must have shape (n,), not {array.shape}", argument)
    if array.ndim == 2 and array.numblocks[1] > 1:
        return (with_known_shape(array) if math.isnan(array.shape[1]) else array).rechunk({1: -1})
    return array


def _split(value: Any, lengths: Sequence[int]) -> Sequence[Any]:
    """Persisted, or every pass would send the values to the workers again."""
    bounds = pairwise(accumulate(lengths, initial=0))
    return dask.persist(*(dask.delayed(value[low:high], traverse=False) for low, high in bounds))  # type: ignore[no-any-return]


class Aligned:
    """Arguments with a row for each observation, of which at least one is Dask's. The first such sets the
    partitions, whose `lengths` are NaN where Dask does not know them."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        given = with_relatives_joined(given)
        values = {name: _in_row_blocks(name, v) if is_dask(v) else v for name, v in given.items()}
        lazy = {name: value for name, value in values.items() if is_dask(value)}
        local = {
            name: as_matrix(name, value) if name in ("X", "new") else as_numbers(name, value)
            for name, value in values.items()
            if name not in lazy and value is not None
        }
        self.constants = {name: local.pop(name) for name in list(local) if local[name].ndim == 0}
        if not lazy:
            raise InputError(
                "a single number must be a plain one, not a Dask collection", next(iter(self.constants))
            )
        # As in Dask's own arithmetic, partitions of unknown length are taken to match.
        self.paired = not local and len({array.numblocks[0] for array in lazy.values()}) == 1
        self.paired &= all(math.isnan(array.shape[0]) for array in lazy.values())
        if not self.paired:
            lazy = {name: with_known_shape(array) for name, array in lazy.items()}
        leader = next(iter(lazy))
        self.lengths = lazy[leader].chunks[0]
        if not self.paired:
            for name, value in (lazy | local).items():
                if value.shape[0] != sum(self.lengths):
                    raise InputError(
                        f"{name} must have the {sum(self.lengths)} rows of {leader}, not {value.shape[0]}",
                        name,
                    )
            lazy = {name: array.rechunk({0: self.lengths}) for name, array in lazy.items()}
        for name in local.keys() - {"X", "new"}:
            local[name] = as_vector(name, local[name], None)
        arrays = optimized_together(list(lazy.values()))
        pieces = [_split(value, self.lengths) for value in local.values()]
        keys = [list(flatten(array.__dask_keys__())) for array in arrays]
        keys += [[piece.key for piece in split] for split in pieces]
        self.inputs = Inputs(
            [*arrays, *(piece for split in pieces for piece in split)], list(zip(*keys, strict=True))
        )
        self.arguments = (*lazy, *local)


@storable
class ArrayLoader:
    def __init__(self, aligned: Aligned, X: Any) -> None:
        self._arguments, self._constants, self._paired = aligned.arguments, aligned.constants, aligned.paired
        # A Dask array's name is that of its tasks.
        self._names = None if isinstance(X, dask.array.Array) else column_names(X)

    def __call__(self, pieces: Sequence[Any], start: int) -> Loaded:
        given = dict(zip(self._arguments, map(plain, pieces), strict=True))
        if self._paired:
            _require_equal_lengths(given)
        ways = [given.pop(name) for name in sorted(given) if name.startswith(_CLUSTER)]
        try:
            block = make_block(**{"X": None, "y": None} | self._constants | given)
            clusters = tuple(sorted_labels(_CLUSTER, [way], block.X.shape[0]) for way in ways)
        except InputError as error:
            raise counted_from(start, error) from None
        return Loaded(block, self._names, block.X.shape[0], None, clusters)
