"""The columns that divide a table's rows into groups."""

from collections.abc import Iterable, Sized
from typing import Any

import numpy as np
import pandas as pd

from glmcore._formula.expressions import Expression
from glmcore._formula.tables import Table, normal_name
from glmcore._inputs.labels import Labels, key_columns, key_names
from glmcore.errors import InputError


class KeyNames(tuple[str, ...]):
    """A list given as `by` that names columns, and does not label the rows."""


def with_names_marked(by: Any, table: Table) -> Any:
    """A list with an item for each row labels the rows, even if its items are names of columns too."""
    is_array = isinstance(by, np.ndarray | pd.Index) and by.ndim == 1
    if not (is_array or isinstance(by, list | tuple)) or len(by) == table.n_rows:
        return by
    if is_array:  # such as a part of data.columns
        return with_names_marked(by.tolist(), table) if 0 < len(by) <= len(table.names) else by
    if not by:
        raise InputError("by must name at least one column, or be None", "by")
    if any(
        not isinstance(item, str) and isinstance(item, Sized) and len(item) == table.n_rows for item in by
    ):
        raise InputError("by takes several keys as a list of names or as a data frame, not as arrays", "by")
    if not all(isinstance(item, str) for item in by):
        return by
    # A few misspelt names get the error for a column, and many labels the error for their number.
    is_short = len(by) <= len(table.names) and len(set(by)) == len(by)
    return KeyNames(by) if is_short or all(normal_name(item) in table.names for item in by) else by


def named_keys(table: Table, keys: Iterable[Expression]) -> dict[str, Labels]:
    return {key.label: table.labels(key.label) for key in keys}


def given_keys(table: Table, by: Any) -> dict[str, Labels]:
    """Of an array, or of a data frame of keys."""
    names, columns = key_names(by) or ("by",), key_columns("by", by)
    if len(set(names)) < len(names):
        raise InputError("by must not have two columns of the same name", "by")
    return {name: table.given_labels(column, name, "by") for name, column in zip(names, columns, strict=True)}
