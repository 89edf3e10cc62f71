"""The columns that divide a table's rows into groups."""

from collections.abc import Iterable
from typing import Any

from glmcore._formula.expressions import Expression
from glmcore._formula.tables import Table, normal_name
from glmcore._inputs.labels import Labels, key_columns, key_names
from glmcore.errors import InputError


class KeyNames(tuple[str, ...]):
    """A list given as `by` that names columns, and does not label the rows."""


def with_names_marked(by: Any, table: Table) -> Any:
    """A list with an item for each row labels the rows, even if its items are names of columns too."""
    if not isinstance(by, list | tuple) or len(by) == table.n_rows:
        return by
    if not by:
        raise InputError("by must name at least one column, or be None", "by")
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
