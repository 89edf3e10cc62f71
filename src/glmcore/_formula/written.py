"""Where the way in which a text was written matters: codes that look like numbers, accents and names."""

import ast
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from glmcore._base.accents import composed
from glmcore._formula.expressions import QUOTED, WORD, Expression, called
from glmcore._formula.tables import Table, normal_name
from glmcore._formula.values import Factor, as_levels, factor
from glmcore._io import HeaderHints

# A name in Q() or backticks; a quoted level or a function, which are passed over; or a bare name.
_NAME = re.compile(rf"""Q\(\s*["']([^"']*)["']|`([^`]*)`|{QUOTED}|{WORD}\s*\(|({WORD})""")


def header_hints(line: int | None, model_parts: Iterable[Any]) -> HeaderHints:
    """The columns that a formula, its weights and so on seem to name, before the file's own are known."""
    texts: list[str] = []
    for part in model_parts:
        # A list that repeats nothing names columns. As labels, it would give each row a group of its own.
        items = part if isinstance(part, list | tuple) else [part]
        if all(isinstance(item, str) for item in items) and len(set(items)) == len(items):
            texts += items
    names = ["".join(match.groups("")) for text in texts for match in _NAME.finditer(text)]
    return HeaderHints(line, frozenset(map(normal_name, filter(None, [*texts, *names]))))


def declared_column(expression: Expression) -> str | None:
    """The column x of C(x)."""
    tree = expression.tree
    if isinstance(tree, ast.Call) and called(tree) in ("C", "fac") and tree.args:
        return expression.column_named(tree.args[0])
    return None


def as_written(found: Factor, expression: Expression, table: Table) -> Factor:
    """A factor of numbers that a workbook stores as text, with that text. Codes take it for their levels."""
    name = declared_column(expression) or expression.column_named(expression.tree)
    if name is None or name not in table.notes.written:
        return found
    text = factor(table.notes.written[name], declared=found.declared)
    levels = text.levels
    if name not in table.notes.codes:
        codes, first = np.unique(text.codes, return_index=True)
        levels = as_levels(table.column(name).iloc[first[codes >= 0]])
    return replace(found, codes=text.codes, levels=levels, written=text.levels)


def with_composed_accents(value: Any) -> Any:
    """One side of a comparison: a text, a list or a column."""
    if isinstance(value, list | tuple | set):
        return list(map(composed, value))
    if not isinstance(value, pd.Series) or value.dtype.kind != "O":
        return composed(value)
    is_category = isinstance(value.dtype, pd.CategoricalDtype)
    if not is_category and _is_ascii(value):
        return value
    distinct = (value.cat.categories if is_category else value.dropna().unique()).tolist()
    if all(composed(one) == one for one in distinct):
        return value
    result = value.astype(object).map(composed)
    if is_category:
        categories = list(dict.fromkeys(map(composed, distinct)))
        return result.astype(pd.CategoricalDtype(categories, value.cat.ordered))
    return result


def _is_ascii(column: pd.Series) -> bool:
    with suppress(pa.ArrowException, UnicodeError, OverflowError):  # it is not all valid text
        return bool(pc.all(pc.string_is_ascii(pa.array(column))).as_py())
    return False
