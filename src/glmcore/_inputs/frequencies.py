"""Rows that each stand for several."""

import numpy as np

from glmcore._base.types import Array, Mask
from glmcore.errors import InputError

# Doubles count exactly up to here.
_MOST_OBSERVATIONS = 2**53


def are_counts(frequencies: Array) -> Mask:
    if frequencies.dtype.kind != "f":
        return np.asarray(frequencies >= 0)
    with np.errstate(invalid="ignore"):
        return np.asarray((frequencies >= 0) & (np.rint(frequencies) - frequencies == 0))


def weights_of_copies(weights: Array | None, frequencies: Array) -> Array:
    """Each row's weight times its frequency, along the last axis. A frequency that is no count gives NaN,
    which the core then finds as it does any other bad row."""
    valid = are_counts(frequencies)
    copies = frequencies if valid.all() else np.where(valid, frequencies, np.nan)
    if float(np.fmax.reduce(copies, None, initial=0)) * frequencies.size > _MOST_OBSERVATIONS:
        totals = np.sum(np.atleast_1d(frequencies), -1, np.float64, where=valid)
        if totals.max() > _MOST_OBSERVATIONS:
            raise InputError(
                f"frequencies must add up to at most 2**53, not {totals.max():.3g}", "frequencies"
            )
    if weights is None:
        return copies
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where((weights == 0) | (copies == 0), 0, np.multiply(weights, copies, dtype=np.float64))
