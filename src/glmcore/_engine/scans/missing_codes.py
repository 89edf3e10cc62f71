"""Integer candidates that seem to hold a code for missing calls, when none was given."""

from typing import NamedTuple

import numpy as np

from glmcore._base.types import Array, Matrix
from glmcore._base.warnings import warn
from glmcore._inputs.design import Design

# bed-reader's, and that of PLINK's own libraries.
_CODES = (-127, -9)
# Genotypes are counted from 0, or from -1 if they are centred.
_LOWEST_GENOTYPE = -1
# So many of the candidates that hold a code are read again, to see whether the rest is like genotypes.
_MOST_READ = 4


class Suspect(NamedTuple):
    candidate: int
    code: int


def find_suspect(values: Matrix, lowest: Array, first: int) -> Suspect | None:
    """`lowest` is each candidate's least value, and `first` is the first one's number."""
    (negative,) = (lowest < _LOWEST_GENOTYPE).nonzero()
    if not len(negative):
        return None
    coded = negative[np.isin(lowest[negative], _CODES)]
    # Where negative numbers are ordinary data, some candidates' least will be a code by chance.
    if 2 * len(coded) < len(negative):
        return None
    for candidate in coded[:_MOST_READ].tolist():
        held = Design.of(values).take_rows(slice(candidate, candidate + 1)).to_dense()
        if np.isin(held[held < _LOWEST_GENOTYPE], _CODES).all():
            return Suspect(first + candidate, int(lowest[candidate]))
    return None


def warn_of_suspect(suspect: Suspect | None) -> None:
    if suspect is not None:
        candidate, code = suspect
        warn(
            f"candidate {candidate} holds {code}, which usually marks a missing call, but it was fitted as a "
            f"value: give missing={code}, or missing=np.nan if it is one"
        )
