"""How glmcore's objects are pickled. Users' files name `restore`, so neither it nor this module may move.

A pickle holds each class or function under a lasting name. To move or rename one, change its row below. To
change what one stores, raise VERSION and bring the older states up to date in `restore`.
"""

from collections.abc import Callable
from functools import update_wrapper
from importlib import import_module
from typing import Any, SupportsIndex, TypeVar, cast

from glmcore.errors import InputError

VERSION = 3

_PLACES = {
    "fit": "results:Fit",
    "fits": "fits:Fits",
    "bootstrap": "fits:Bootstrap",
    "batch model": "_engine.estimate:BatchModel",
    "result": "_inference.result:Result",
    "covariance": "_inference.covariance:Covariance",
    "origin": "_inference.origin:Origin",
    "problem": "_engine.problem:Problem",
    "estimate": "_engine.estimate:Estimate",
    "options": "_inputs.options:Options",
    "model": "_inputs.model:Model",
    "progress": "_base.progress:Passes",
    # Paths
    "path": "paths:Path",
    "path result": "_inference.paths.result:PathResult",
    "validation": "_inference.paths.validation:Validation",
    # Where the rows are
    "rows in arrays": "_engine.sources.arrays:ArraySource",
    "coded matrix": "_inputs.coded:CodedMatrix",
    "no rows": "_engine.sources.absent:NoRows",
    "rows in parts": "_engine.sources.passes:PartedSource",
    "part shape": "_engine.sources.parts:PartShape",
    "part mark": "_engine.sources.parts:Mark",
    "part visitor": "_engine.sources.parts:Visitor",
    "chunks": "_engine.sources.chunks:Chunked",
    "load a dict": "_engine.sources.chunks:_as_loaded",
    "reopen chunks": "_engine.sources.chunks:_reopen",
    "partitions": "_engine.dask.partitions:Partitioned",
    "partition inputs": "_engine.dask.partitions:Inputs",
    "load arrays": "_engine.dask.rows:ArrayLoader",
    "join columns": "_engine.dask.rows:_side_by_side",
    "load a table": "_api.chunks:_design",
    "load a partition": "_api.chunks:_design_of_partition",
    "read a piece": "_api.dask.files:_read_piece",
    # Formulas
    "spec": "_formula.spec:Spec",
    "parsed model": "_formula.parsed:ParsedModel",
    "context": "_formula.parsed:Context",
    "formula": "_formula.syntax:Formula",
    "expression": "_formula.expressions:Expression",
    "limits": "_formula.limits:Limits",
    "number coding": "_formula.coding:NumberCoding",
    "factor coding": "_formula.coding:FactorCoding",
    "term": "_formula.coding:Term",
    "layout": "_formula.coding:Layout",
    # Absorbed effects
    "effect": "_inputs.effects:Effect",
    "rows with effects": "_engine.sources.absorbed:AbsorbedSource",
    "effect estimates": "_engine.estimate:EffectEstimates",
    "fitted levels": "_inference.effects.levels:Levels",
    "free direction": "_inference.effects.directions:Direction",
    # Streamed files
    "data file": "_io.datafile:DataFile",
    "file chunks": "_io.reader:Chunks",
    "watch batches": "_io.reader:_watched",
    "convert batches": "_io.reader:_converted",
    "column notes": "_io.notes:Notes",
    "column type": "_io.cells:ColumnType",
    "text file": "_io.text:TextFile",
    "text folder": "_io.text:TextFolder",
    "parquet files": "_io.parquet:ParquetFiles",
}
_NAMES = {f"glmcore.{place}": name for name, place in _PLACES.items()}
_Stored = TypeVar("_Stored", bound=Callable[..., Any])


def restore(version: int, name: str, state: dict[str, Any] | None) -> Any:
    """An instance with this state, or without one the function itself."""
    if version > VERSION:
        raise InputError(
            f"the pickle has format version {version}, newer than the {VERSION} that this glmcore reads: "
            "upgrade glmcore"
        )
    module, _, attribute = _PLACES[name].partition(":")
    kind = getattr(import_module(f"glmcore.{module}"), attribute)
    if state is None:
        return kind
    if issubclass(kind, tuple):
        return kind(**state)
    instance = kind.__new__(kind)
    if hasattr(kind, "__setstate__"):
        instance.__setstate__(state)
    else:
        vars(instance).update(state)
    return instance


class _StoredFunction:
    def __init__(self, function: Callable[..., Any], name: str) -> None:
        update_wrapper(self, function)
        self._function, self._name = function, name

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._function(*arguments, **keywords)

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (VERSION, self._name, None)


def storable(stored: _Stored) -> _Stored:
    """Marks a class or function that a pickled fit can hold. Its state is a dict, from `__getstate__`."""
    name = _NAMES[f"{stored.__module__}:{stored.__qualname__}"]
    if not isinstance(stored, type):
        return cast(_Stored, _StoredFunction(stored, name))

    def reduce(instance: Any, protocol: SupportsIndex) -> Any:
        if type(instance) is not stored:  # a user's subclass
            return object.__reduce_ex__(instance, protocol)
        state = instance._asdict() if hasattr(instance, "_asdict") else instance.__getstate__()
        return restore, (VERSION, name, state or {})

    stored.__reduce_ex__ = reduce  # type: ignore[method-assign, assignment]
    return stored
