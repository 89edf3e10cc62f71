"""A column of labels, in whatever holds it, as its distinct values and a code for each row."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from glmcore._base.types import Array
from glmcore._inputs.arrays import decoded
from glmcore.errors import InputError


def _from_sequence(labels: Sequence[Any]) -> Array:
    """As objects wherever NumPy's choice of a type could make two labels one, such as 1 and "1"."""
    kinds = set(map(type, labels))
    if any(hasattr(kind, "as_py") for kind in kinds):  # Arrow's scalars, whose nulls would be a label
        return _from_sequence([one.as_py() if hasattr(one, "as_py") else one for one in labels])
    if len(kinds) <= 1 and not any(issubclass(kind, tuple) for kind in kinds):
        array = np.asarray(labels)
        # Integers on both sides of 2**63 become floats, and text loses any zeros at its end.
        is_rounded = array.dtype.kind == "f" and any(issubclass(kind, int) for kind in kinds)
        is_cut = kinds in ({str}, {bytes}) and np.strings.str_len(array).sum() != sum(map(len, labels))
        if not (is_rounded or is_cut):
            return array
    return np.fromiter(labels, object, len(labels))


def as_array(labels: Any) -> Array:
    if type(labels).__module__.startswith("polars") and str(getattr(labels, "dtype", "")).endswith("Int128"):
        labels = labels.to_list()  # NumPy has no such type
    if isinstance(labels, Sequence) and not isinstance(labels, str | bytes):
        return _from_sequence(labels)
    if isinstance(labels, np.ma.MaskedArray) and np.ma.is_masked(labels):
        return np.where(labels.mask, np.array(None), labels.data)
    return np.asarray(decoded(labels))


def _of_objects(argument: str, labels: Array) -> tuple[Array, Array]:
    seen: dict[Any, int] = {}
    try:
        codes = np.fromiter((seen.setdefault(label, len(seen)) for label in labels), np.intp, len(labels))
    except TypeError as error:
        raise InputError(f"{argument} must hold labels that can be hashed: {error}", argument) from None
    return np.fromiter(seen, object, len(seen)), codes


def factorize(argument: str, values: Any, rows: int | None) -> tuple[Array, Array]:
    """The values, in no order and perhaps with some that are missing or unused, and each row's among them."""
    labels = as_array(values)
    if labels.ndim != 1 or rows not in (None, len(labels)):
        each = "each row" if rows is None else f"each of the {rows} rows"
        raise InputError(f"{argument} must have one label for {each}, not shape {labels.shape}", argument)
    if labels.dtype == object:
        return _of_objects(argument, labels)
    return np.unique(labels, return_inverse=True)
