"""Passes over a table that comes in chunks or Dask partitions."""

import ast
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from glmcore._base.optional import require
from glmcore._formula.bands import CAPS
from glmcore._formula.evaluation import split_call
from glmcore._formula.expressions import (
    CONTRASTS,
    Expression,
    called,
    dotted,
    shortened,
    value_named,
)
from glmcore._formula.tables import Table, normal_name
from glmcore._io import Chunks
from glmcore.errors import InputError

# Applies a function to each chunk's table, and gives the answers in order.
Sweep = Callable[[Callable[[Table], Any]], Iterable[Any]]

_ROW_BY_ROW = (np.where, np.clip, np.round)


def column_names(source: Any) -> list[str]:
    if isinstance(source, Chunks) or _is_dask(source):
        return [normal_name(name) for name in source.columns]
    if isinstance(source, Iterator):
        raise InputError(
            "the chunks are read several times, so give a list or a function, not a generator", "data"
        )
    for chunk in source() if callable(source) else source:
        return list(Table(chunk).names)
    raise InputError("data has no rows", "data")


def needed_columns(source: Any, columns: Sequence[str]) -> list[Any]:
    """These columns as a file or a Dask data frame spells them."""
    return [name for name in source.columns if normal_name(name) in columns]


def sweeper(source: Any, columns: Sequence[str]) -> Sweep:
    """Passes that read only these columns, where the source allows it."""
    if isinstance(source, Chunks) or _is_dask(source):
        needed = needed_columns(source, columns)
        if _is_dask(source):
            return partial(_sweep_partitions, source[needed].to_delayed())
        source = source.select(needed)
    return partial(_sweep_chunks, source)


def require_row_by_row(expression: Expression, context: Mapping[str, Any]) -> None:
    """Refuse the caller's code unless it is known to treat each row alone; x.mean() does not."""

    def visit(node: ast.AST) -> None:
        match node:
            case ast.Call() if called(node) in CONTRASTS:
                return None
            case ast.Call() if expression.function(node) not in (None, *CAPS):
                return visit(split_call(node)[0])
            case ast.Call(callee, given, keywords):
                function = value_named(callee, expression, context)
                by_row = isinstance(function, np.ufunc | np.vectorize) and function.signature is None
                allowed = (
                    by_row or expression.function(node) in CAPS or any(function is one for one in _ROW_BY_ROW)
                )
                children = [*given, *(keyword.value for keyword in keywords)]
            case ast.Name() | ast.Attribute():
                is_ours = dotted(node) in (*expression.columns, *expression.provided)
                allowed, children = is_ours or np.isscalar(value_named(node, expression, context)), []
            case _:
                kinds = (
                    ast.Constant | ast.BinOp | ast.UnaryOp | ast.BoolOp | ast.Compare | ast.List | ast.Tuple
                )
                allowed = isinstance(node, kinds)
                children = [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]
        if not allowed:
            raise InputError(
                f"{shortened(ast.unparse(node))} may need all the rows at once, so it cannot be used with "
                "chunks; add it to the data as a column, or use center, scale, poly, bs, cr or cut",
                expression.argument,
            )
        for child in children:
            visit(child)

    if not expression.plain:
        visit(expression.tree)


def _is_dask(source: object) -> bool:
    return hasattr(source, "to_delayed") and hasattr(source, "columns")


def _sweep_chunks(source: Any, function: Callable[[Table], Any]) -> Iterator[Any]:
    start = 0
    for chunk in source() if callable(source) else source:
        table = Table(chunk, start)
        yield function(table)
        start += table.n_rows


def _sweep_partitions(partitions: Sequence[Any], function: Callable[[Table], Any]) -> Any:
    dask = require("dask", "dask")
    task = dask.delayed(partial(_on_partition, function), pure=False)
    return dask.compute(*(task(partition, at) for at, partition in enumerate(partitions)))


def _on_partition(function: Callable[[Table], Any], partition: Any, number: int) -> Any:
    try:
        return function(Table(partition))
    except InputError as error:
        if error.row is None:
            raise
        raise InputError(f"{error} (counting rows within partition {number})", error.argument) from None
