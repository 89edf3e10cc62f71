"""Labels of groups and clusters. Each row has a code, so only the distinct labels are compared or sorted."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from glmcore._base.accents import composed, respellings
from glmcore._base.checks import is_number
from glmcore._base.types import Array, Mask, Names
from glmcore._base.warnings import warn
from glmcore._core.bindings import count_codes, order_by_codes
from glmcore._inputs.arrays import column_names
from glmcore._inputs.factorize import as_array, factorize
from glmcore.errors import InputError

_NANOSECOND = np.timedelta64(1, "ns")
# Up to so many integers are sorted in less time than the steps of coding them take to start.
_FEW_ROWS = 500


@dataclass(frozen=True, eq=False)
class Labels:
    """Each row's position in `distinct`, or -1 if its label is missing. It reads as an array of the labels.

    Once `is_sorted`, the distinct labels are in order, and each is some row's.
    """

    distinct: Array
    codes: Array
    is_sorted: bool = False

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, row: int) -> Any:
        return None if self.codes[row] < 0 else self.distinct[self.codes[row]]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        values = np.append(as_objects(self.distinct), np.array(None)) if self.has_gaps() else self.distinct
        return np.asarray(values[self.codes], dtype)

    def has_gaps(self) -> bool:
        return bool(self.codes.min(initial=0) < 0)

    def missing(self) -> Mask:
        return self.codes < 0

    def take(self, rows: slice | Array) -> "Labels":
        return Labels(self.distinct, np.ascontiguousarray(self.codes[rows]))

    def counts(self) -> Array:
        """Of each distinct label."""
        return count_codes(self.codes, len(self.distinct))

    def per_row(self, places: Array) -> Array:
        """Each row's place, given each distinct label's. A missing label's is -1."""
        if np.array_equal(places, np.arange(len(places))):
            return self.codes
        return np.append(places, -1).take(self.codes)


def as_objects(labels: Array) -> Array:
    """Times stay NumPy's, as `astype` would make integers of nanoseconds."""
    return np.fromiter(labels, object, len(labels)) if labels.dtype.kind in "mM" else labels.astype(object)


def _is_missing(label: Any) -> bool:
    return label is None or type(label).__name__ == "NAType" or bool(label != label)


def _are_missing(distinct: Array) -> Mask:
    if distinct.dtype.kind not in "OT":
        return np.asarray(distinct != distinct)
    labels = distinct.tolist()
    if set(map(type, labels)) <= {str}:
        return np.zeros(len(labels), bool)
    return np.fromiter(map(_is_missing, labels), bool, len(labels))


def as_labels(argument: str, values: Any, rows: int | None = None) -> Labels:
    """Of one column."""
    if isinstance(values, Labels):
        return values
    return from_codes(*factorize(argument, values, rows))


def from_codes(distinct: Array, codes: Array) -> Labels:
    """Any missing value among the distinct ones is taken out."""
    labels = Labels(distinct, codes)
    present = ~_are_missing(labels.distinct)
    if present.all():
        return labels
    return Labels(labels.distinct[present], labels.per_row(np.where(present, present.cumsum() - 1, -1)))


def warn_of_rounded_labels(argument: str, labels: Array) -> None:
    """Whole numbers that reach us as floats may have been merged already, and nothing can part them."""
    if labels.dtype.kind != "f":
        return
    large = labels[np.isfinite(labels) & (np.abs(labels) >= 2.0 ** (np.finfo(labels.dtype).nmant + 1))]
    if len(large):
        warn(
            f"{argument} has labels such as {large[0]:.0f} that are too large for {labels.dtype} to tell "
            "from their neighbours, so some may have been merged: read them as integers or as text"
        )


def sorting_order(distinct: Array) -> Array:
    if distinct.dtype != object:
        return np.argsort(distinct, kind="stable")
    labels = distinct.tolist()
    try:
        order = sorted(range(len(labels)), key=labels.__getitem__)
    except TypeError:
        keys = [(type(label).__name__, label if is_number(label) else str(label)) for label in labels]
        order = sorted(range(len(labels)), key=keys.__getitem__)
    return np.array(order, np.intp)


def in_order(argument: str, labels: Labels) -> Labels:
    """As `occurring`, and sorted."""
    return labels if labels.is_sorted else _renumbered(argument, labels, True)


def occurring(argument: str, labels: Labels) -> Labels:
    """Without the labels that no row has, and with the spellings of an accent joined."""
    return _renumbered(argument, labels, False)


def _renumbered(argument: str, labels: Labels, sort: bool) -> Labels:
    used = np.flatnonzero(labels.counts())
    distinct, places = labels.distinct[used], np.full(len(labels.distinct), -1)
    if distinct.dtype.kind in "OUT" and (joined := respellings(spelt := distinct.tolist())):
        respelt = np.fromiter((joined.get(one, one) for one in spelt), object, len(spelt))
        distinct, places[used] = factorize(argument, respelt, None)
        return _renumbered(argument, Labels(distinct, labels.per_row(places)), sort)
    order = sorting_order(distinct) if sort else np.arange(len(distinct))
    distinct = distinct[order]
    warn_of_rounded_labels(argument, distinct)
    places[used[order]] = np.arange(len(order))
    return Labels(distinct, labels.per_row(places), sort)


def combined(argument: str, keys: Sequence[Labels]) -> Labels:
    """The combinations of these sorted keys that occur, as tuples. A single key keeps its own labels."""
    if len(keys) == 1:
        return keys[0]
    codes, parts = keys[0].codes, [np.arange(len(keys[0].distinct))]
    for key in keys[1:]:
        # The pairs are numbered afresh after each key, so that no product exceeds the rows' number squared.
        size = max(len(key.distinct), 1)
        pairs = np.where((codes < 0) | key.missing(), -1, codes * size + key.codes)
        found = as_labels(argument, pairs)
        found = in_order(argument, Labels(found.distinct, np.where(pairs < 0, -1, found.codes)))
        earlier, own = np.divmod(found.distinct, size)
        codes, parts = found.codes, [*(part[earlier] for part in parts), own]
    columns = [as_objects(key.distinct)[part].tolist() for key, part in zip(keys, parts, strict=True)]
    return Labels(np.fromiter(zip(*columns, strict=True), object, len(parts[0])), codes, True)


def key_names(groups: Any) -> Names | None:
    """The columns' names, if the labels are a data frame of keys. A Dask series has `columns` too."""
    is_frame = hasattr(type(groups), "columns") and getattr(groups, "ndim", None) != 1
    return column_names(groups) if is_frame else None


def key_columns(argument: str, groups: Any) -> list[Any]:
    """Those of a data frame of keys, or else the one column."""
    if (names := key_names(groups)) is None:
        return [groups]
    if not names:
        raise InputError(f"{argument} must have at least one column of labels", argument)
    if hasattr(groups, "iloc"):
        return [groups.iloc[:, at] for at in range(len(names))]
    columns = list(groups.get_columns() if hasattr(groups, "get_columns") else groups.columns)
    # A lazy table gives only its columns' names, which would pass for those of the fitted table.
    if isinstance(columns[0], str):
        kind = type(groups).__name__
        raise InputError(f"{argument} must be a pandas, polars or Arrow table, not a {kind}", argument)
    return columns


def sorted_labels(argument: str, columns: Sequence[Any], rows: int | None) -> Labels:
    """Of one column or several, in which no label may be missing."""
    keys = [as_labels(argument, column, rows) for column in columns]
    for at, key in enumerate(keys):
        if key.has_gaps():
            row = int(key.codes.argmin())
            place = f"{row}, {at}" if len(keys) > 1 else row
            shown = f"{argument}[{place}] is {as_array(columns[at])[row]}"
            raise InputError(f"{argument} must have no missing label: {shown}", argument, row)
    return combined(argument, [in_order(argument, key) for key in keys])


def _sort_few_integers(groups: Array) -> tuple[Array, Array | None, Array]:
    order = groups.argsort(kind="stable")
    ordered, is_bound = groups[order], np.empty(len(groups) + 1, bool)
    is_bound[0] = is_bound[-1] = True
    np.not_equal(ordered[1:], ordered[:-1], out=is_bound[1:-1])
    bounds = is_bound.nonzero()[0]
    return ordered[bounds[:-1]], order if np.count_nonzero(ordered != groups) else None, bounds


def sort_groups(groups: Any, rows: int) -> tuple[Array, Array | None, Array]:
    """The sorted labels, the order that brings their rows together (None if they are), and the bounds."""
    if (
        type(groups) is np.ndarray
        and groups.dtype.kind in "iub"
        and groups.shape == (rows,)
        and rows <= _FEW_ROWS
    ):
        return _sort_few_integers(groups)
    labels = sorted_labels("groups", key_columns("groups", groups), rows)
    codes, bounds = labels.codes, np.append(0, labels.counts().cumsum())
    return labels.distinct, None if (codes[1:] >= codes[:-1]).all() else order_by_codes(codes, bounds), bounds


def _plain_form(label: Any) -> Any:
    """One form for the labels that are equal but hash apart: by their accents, or by their kind of time."""
    if isinstance(label, tuple):
        return tuple(map(_plain_form, label))
    if isinstance(label, datetime.date) and getattr(label, "tzinfo", None) is None:
        label = label.to_datetime64() if hasattr(label, "to_datetime64") else np.datetime64(label)
    elif isinstance(label, datetime.timedelta):
        label = label.to_timedelta64() if hasattr(label, "to_timedelta64") else np.timedelta64(label)
    if isinstance(label, np.datetime64 | np.timedelta64):
        microseconds = label.astype(f"{label.dtype.kind}8[us]")
        return (
            label.dtype.kind,
            int(microseconds.astype(np.int64)),
            float((label - microseconds) / _NANOSECOND),
        )
    return composed(label)


def group_positions(labels: Array, new_labels: Any) -> Array:
    """For each new label, its position among a batch's sorted `labels`: -1 if it is unseen or missing."""
    keys = [as_labels("groups", column) for column in key_columns("groups", new_labels)]
    new = keys[0] if len(keys) == 1 else combined("groups", [in_order("groups", key) for key in keys])
    known, sought = as_objects(labels).tolist(), as_objects(new.distinct).tolist()
    exact = dict(zip(known, range(len(known)), strict=True))
    places = np.array([exact.get(label, -1) for label in sought], np.intp)
    if (unseen := np.flatnonzero(places < 0)).size:
        plain = {_plain_form(label): at for at, label in enumerate(known)}
        places[unseen] = [plain.get(_plain_form(sought[at]), -1) for at in unseen]
    return new.per_row(places)
