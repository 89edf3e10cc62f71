"""A column of labels, in whatever holds it, as its distinct values and a code for each row."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from glmcore._base.types import Array
from glmcore._core.bindings import code_arrow_text, code_items, code_numpy_text, code_strings
from glmcore._inputs.arrays import decoded
from glmcore.errors import InputError

# Distinct values, and each row's position among them as int64. That of a missing value may be -1.
Coded: TypeAlias = tuple[Array, Array]

# With fewer rows than this for each integer in their range, the unused ones are taken out at once: every
# later table of the labels would rival the rows in size.
_WIDE_RANGE = 8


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
    if _polars_type(labels) in ("Int128", "UInt128"):
        labels = labels.to_list()  # NumPy has no such type
    if isinstance(labels, Sequence) and not isinstance(labels, str | bytes):
        return _from_sequence(labels)
    if isinstance(labels, np.ma.MaskedArray) and np.ma.is_masked(labels):
        return np.where(labels.mask, np.array(None), labels.data)
    return np.asarray(decoded(labels))


def _of_objects(argument: str, labels: Array) -> Coded:
    seen: dict[Any, int] = {}
    try:
        codes = np.fromiter((seen.setdefault(label, len(seen)) for label in labels), np.int64, len(labels))
    except TypeError as error:
        raise InputError(f"{argument} must hold labels that can be hashed: {error}", argument) from None
    return np.fromiter(seen, object, len(seen)), codes


def _of_items(labels: Array) -> Coded:
    if labels.dtype.kind in "iu" and len(labels):
        low, high = int(labels.min()), int(labels.max())
        if high - low < len(labels) and high < 2**63:  # a narrow range needs no hashing
            codes = np.subtract(labels, low, dtype=np.int64, casting="unsafe")
            if _WIDE_RANGE * (high - low) < len(labels):
                return (np.arange(high - low + 1) + low).astype(labels.dtype), codes
            occurs = np.zeros(high - low + 1, bool)
            occurs[codes] = True
            used = np.flatnonzero(occurs)
            places = np.empty(len(occurs), np.min_scalar_type(len(used)))
            places[used] = np.arange(len(used))
            codes[:] = places.take(codes)
            return (used + low).astype(labels.dtype), codes
    firsts, codes = code_items(labels)
    if labels.dtype.kind in "iuSU":
        return labels[firsts], codes
    # Equal values may differ in their bytes, as 0.0 and -0.0 do.
    distinct, places = np.unique(labels[firsts], return_inverse=True)
    return distinct, places.take(codes)


def _objects(texts: list[str]) -> Array:
    return np.fromiter(texts, object, len(texts))


def _of_numpy_text(labels: Array) -> Coded:
    texts, codes = code_numpy_text(labels if labels.flags.aligned else labels.copy())
    # The type may say that its nulls stand for some text. Without a null of its own, they are empty text.
    if isinstance(null := getattr(labels.dtype, "na_object", ""), str) and (nulls := codes < 0).any():
        texts += [null] * (null not in texts)
        codes[nulls] = texts.index(null)
    return np.array(texts, labels.dtype), codes


def _polars_type(column: Any) -> str | None:
    is_column = type(column).__module__.startswith("polars") and hasattr(column, "dtype")
    return type(column.dtype).__name__ if is_column else None


def _of_polars_text(column: Any) -> Coded | None:
    kind = _polars_type(column)
    if kind == "String" and hasattr(column, "__arrow_c_stream__") and (found := code_arrow_text(column)):
        return _objects(found[0]), found[1]
    if kind not in ("Categorical", "Enum"):
        return None
    numbers = column.to_physical()
    firsts, codes = code_items(
        (numbers.cast(int).fill_null(-1) if column.null_count() else numbers).to_numpy()
    )
    return _objects(column.gather(firsts).to_list()), codes


def _of_arrow_text(column: Any) -> Coded | None:
    import pyarrow as pa

    column = pa.chunked_array([column]) if isinstance(column, pa.Array) else column
    if not isinstance(column, pa.ChunkedArray):
        return None
    if pa.types.is_dictionary(column.type):
        return _of_arrow_dictionary(column)
    found = code_arrow_text(column)
    return found and (_objects(found[0]), found[1])


def _of_arrow_dictionary(column: Any) -> Coded | None:
    """Each chunk has its own dictionary, which may repeat a value or hold a null. Often they are equal."""
    import pyarrow as pa

    dictionaries: list[Any] = []
    indices, start = [np.empty(0, np.int64)], 0
    for chunk in column.chunks:
        if not dictionaries or not chunk.dictionary.equals(dictionaries[-1]):
            start += len(dictionaries[-1]) if dictionaries else 0
            dictionaries.append(chunk.dictionary)
        own = chunk.indices.cast(pa.int64()).fill_null(-1 - start) if chunk.null_count else chunk.indices
        indices.append(np.add(own.to_numpy(), start, dtype=np.int64, casting="unsafe"))
    found = _of_arrow_text(pa.chunked_array(dictionaries, column.type.value_type))
    return found and (found[0], np.append(found[1], -1).take(np.concatenate(indices)))


def _of_pandas_text(column: Any) -> Coded | None:
    if getattr(column, "ndim", 0) != 1 or hasattr(column, "levels"):
        return None
    if getattr(column.dtype, "storage", "").startswith("pyarrow"):
        return _of_arrow_text(getattr(column, "array", column).__arrow_array__())
    is_objects = column.dtype == object or column.dtype.name in ("str", "string")
    return text_codes(np.asarray(column)) if is_objects else None


def text_codes(values: Any) -> Coded | None:
    """As `factorize`, without a Python object for each row. None for what is not known to be plain text."""
    package = type(values).__module__.partition(".")[0]
    if package == "polars":
        return _of_polars_text(values)
    if package == "pyarrow":
        return _of_arrow_text(values)
    if package == "pandas":
        return _of_pandas_text(values)
    if isinstance(values, list | tuple):
        values = np.fromiter(values, object, len(values)) if values else None
    if type(values) is not np.ndarray or values.ndim != 1:
        return None
    if values.dtype == object:
        found = code_strings(np.require(values, requirements=["C", "A"]))
        return found and (_objects(found[0]), found[1])
    if values.dtype.kind == "T":
        return _of_numpy_text(values)
    return _of_items(values) if values.dtype.kind == "U" else None


def _of_category(values: Any) -> Coded | None:
    if not type(values).__module__.startswith("pandas") or str(getattr(values, "dtype", "")) != "category":
        return None
    category = getattr(values, "array", values)
    return np.asarray(category.categories), category.codes.astype(np.int64)


def _of_nullable(argument: str, values: Any) -> Coded | None:
    """The nulls are set aside first. For their sake NumPy would make floats of integers, and merge some."""
    package = type(values).__module__.partition(".")[0]
    if _polars_type(values) and values.null_count():
        gaps, present = values.is_null(), values.drop_nulls()
    elif package == "pyarrow" and getattr(values := decoded(values), "null_count", False):
        gaps, present = values.is_null(), values.drop_null()
    elif package == "pandas" and getattr(values, "ndim", 0) == 1 and not isinstance(values.dtype, np.dtype):
        gaps, present = values.isna(), values.dropna()
    else:
        return None
    if len(present) == len(values):
        return None
    codes = np.full(len(values), -1)
    distinct, codes[~np.asarray(gaps)] = factorize(argument, present, None)
    return distinct, codes


def factorize(argument: str, values: Any, rows: int | None) -> Coded:
    """The distinct values are in no order, and may include some that are missing or that no row has."""
    found = text_codes(values) or _of_category(values) or _of_nullable(argument, values)
    labels = found[1] if found else as_array(values)
    if labels.ndim != 1 or rows not in (None, len(labels)):
        each = "each row" if rows is None else f"each of the {rows} rows"
        raise InputError(f"{argument} must have one label for {each}, not shape {labels.shape}", argument)
    if found := found or text_codes(labels):
        # The labels have the type that NumPy would give to the whole column.
        is_fixed_width = isinstance(values, Sequence) or _polars_type(values) == "String"
        return (_from_sequence(found[0].tolist()), found[1]) if is_fixed_width else found
    if labels.dtype == object:
        return _of_objects(argument, labels)
    return np.unique(labels, return_inverse=True) if labels.dtype.hasobject else _of_items(labels)
