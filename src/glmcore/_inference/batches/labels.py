"""How a batch's fits are named, in tables and in messages."""

from typing import Any

import numpy as np

from glmcore._base.optional import require
from glmcore._base.types import Names
from glmcore._engine.estimate import Estimates


def _level(pandas: Any, labels: Any) -> Any:
    # Left to infer a type, pandas would round large integers that stand beside a float.
    is_mixed = float in map(type, labels)
    return pandas.Index(labels, dtype=object, tupleize_cols=False) if is_mixed else labels


def _keyed_index(pandas: Any, fits: Estimates, terms: Names | None) -> Any:
    assert fits.groups is not None
    keys = [[group[at] for group in fits.groups] for at in range(len(fits.key_names))]
    # Only beside other types do floats need to be objects.
    keys = [key if len(set(map(type, key))) == 1 else _level(pandas, key) for key in keys]
    index = pandas.MultiIndex.from_arrays(keys, names=fits.key_names)
    if terms is None:
        return index
    rows = pandas.MultiIndex.from_product([range(len(index)), terms])
    levels = [*index.levels, rows.levels[1]]
    codes = [*(np.repeat(codes, len(terms)) for codes in index.codes), rows.codes[1]]
    name = "term"
    while name in fits.key_names:  # pandas cannot select or reset a level whose name is repeated
        name += "_"
    return pandas.MultiIndex(levels, codes, names=[*fits.key_names, name])


def fit_index(fits: Estimates, terms: Names | None = None) -> Any:
    """A pandas index with a row for each fit, or for each of these terms in each fit."""
    pandas = require("pandas", "formula")
    if fits.key_names:
        return _keyed_index(pandas, fits, terms)
    levels: list[Any] = [np.arange(size) for size in fits.outcomes.shape]
    labels = [f"axis{axis}" for axis in range(len(levels))]
    if fits.groups is not None:
        levels, labels = [_level(pandas, fits.groups)], ["group"]
    elif fits.test:
        labels = ["response", "candidate"][-len(levels) :]
    elif len(levels) == 1:
        labels = ["fit"]
    if terms is not None:
        return pandas.MultiIndex.from_product([*levels, terms], names=[*labels, "term"])
    if len(levels) > 1:
        return pandas.MultiIndex.from_product(levels, names=labels)
    return pandas.Index(levels[0], name=labels[0]) if levels else pandas.RangeIndex(1, name="fit")


def fit_name(fits: Estimates, number: Any) -> str:
    """Of a fit, from its position in the flattened batch."""
    if fits.groups is not None:
        return f"group {fits.groups[number]}"
    place = tuple(map(int, np.unravel_index(number, fits.outcomes.shape or (1,))))
    return f"fit {place[0] if len(place) == 1 else place}"


def some_fits(fits: Estimates, chosen: Any) -> str:
    """How many the mask chooses, and the first."""
    first = fit_name(fits, np.argmax(chosen))
    return f"{np.count_nonzero(chosen):,} of the {np.size(chosen):,} fits (first {first})"
