"""Signs that missing calls are being fitted as values. Each function returns a warning's text, or None."""

import math
from typing import Any

import numpy as np

from glmcore._base.types import Array, Matrix
from glmcore._inputs.design import Design

# bed-reader's, and that of PLINK's own libraries.
_CODES = (-127, -9)
# Genotypes are counted from 0, or from -1 if they are centred.
_LOWEST_GENOTYPE = -1
# So many of the candidates that hold a code are read again, to see whether the rest is like genotypes.
_MOST_READ = 4


def _integer_range(stored: np.dtype[Any]) -> tuple[int, int]:
    return (0, 1) if stored.kind == "b" else (np.iinfo(stored).min, np.iinfo(stored).max)


def impossible_code(missing: float | None, stored: np.dtype[Any]) -> str | None:
    if missing is None or math.isnan(missing):
        return None
    hint = ""
    if stored.kind == "f":
        if math.isinf(missing) or abs(float(missing)) <= float(np.finfo(stored).max):
            return None
    elif float(missing).is_integer():
        least, most = _integer_range(stored)
        if least <= int(missing) <= most:
            return None
        if stored.kind != "b":
            hint = f" (a cast to {stored} makes it {(int(missing) - least) % (most - least + 1) + least})"
    return (
        f"missing={missing} cannot occur in candidates of type {stored}, so it marks none of their calls: "
        f"give the code as it is stored{hint}, or leave it out if no call is missing"
    )


def _describe(candidate: int, found: int, missing: float | None) -> str:
    cause = (
        f"candidate {candidate} holds {found}, which usually marks a missing call, but it was fitted as a "
        "value"
    )
    if missing is None:
        return f"{cause}: give missing={found}, or missing=np.nan if it is one"
    return (
        f"{cause}, since missing is {missing}: give missing={found} if that is the code, or else mark the "
        "missing calls with NaN and give missing=np.nan"
    )


def find_suspect(values: Matrix, lowest: Array, first: int, missing: float | None, code: float) -> str | None:
    """`lowest` is each candidate's least value but for the missing ones, `first` is the first one's number,
    and `code` is `missing` as the values hold it."""
    if missing is not None and math.isnan(missing):
        return None
    (negative,) = (lowest < _LOWEST_GENOTYPE).nonzero()
    if not len(negative):
        return None
    coded = negative[np.isin(lowest[negative], _CODES)]
    # Where negative numbers are ordinary data, some candidates' least will be a code by chance.
    if 2 * len(coded) < len(negative):
        return None
    for candidate in coded[:_MOST_READ].tolist():
        held = Design.of(values).take_rows(slice(candidate, candidate + 1)).to_dense()
        if np.isin(held[held < _LOWEST_GENOTYPE], [*_CODES, code]).all():
            return _describe(first + candidate, int(lowest[candidate]), missing)
    return None
