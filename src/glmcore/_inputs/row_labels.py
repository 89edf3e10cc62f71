"""Arguments are paired row by row, by position. This warns where their pandas labels say otherwise.

It does not reorder them, since the position may be what was meant: a permutation test shuffles y alone, and
a transformed X often comes back with a fresh index.
"""

from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from glmcore._base.types import Array
from glmcore._base.warnings import warn
from glmcore._inputs.arrays import are_plain, is_dask, is_pandas_table

# Arguments' names, each with a pandas or Dask index. The name of a list comes once for each member.
Labelled: TypeAlias = list[tuple[str, Any]]
Pair: TypeAlias = tuple[str, str]

_MODULUS = 2**64
# A look at this many labels usually spares hashing them all.
_SAMPLED_LABELS = 32


def has_labels(value: object) -> bool:
    """Whether it is a pandas or Dask table or series. The type is asked, as a `Delayed` has every name."""
    return hasattr(type(value), "axes")


def labels_along(axis: int, **given: Any) -> Labelled:
    """The labels of each argument that has some on this axis. A negative axis also looks into a list."""
    found: Labelled = []
    if are_plain(*given.values()):
        return found
    for argument, value in given.items():
        is_stack = axis < 0 and isinstance(value, list | tuple) and any(map(has_labels, value[:1]))
        for member in value if is_stack else [value]:
            if has_labels(member) and member.ndim >= -axis:
                found.append((argument, member.axes[axis]))
    return found


def is_count(index: Any) -> bool:
    """Whether the labels only number the rows, as pandas does where it is given none."""
    if index.dtype.kind not in "iu" or not len(index) or not index.is_monotonic_increasing:
        return False
    return bool(int(index[-1]) - int(index[0]) == len(index) - 1 and index.is_unique)


def frame_labels(value: Any) -> Array | None:
    """A copy of a pandas table's index, unless that only gives the positions."""
    if not is_pandas_table(value) or not len(value) or (is_count(value.index) and value.index[0] == 0):
        return None
    return np.array(value.index.to_flat_index())


def _are_reordered(one: Any, other: Any) -> bool:
    if len(one) != len(other) or one.nlevels != other.nlevels:
        return False
    if one.nlevels > 1 and len(set(one.names) & set(other.names)) == one.nlevels:
        other = other.reorder_levels(one.names)
    if one.is_monotonic_increasing and other.is_monotonic_increasing:
        return False
    # A count that stands beside other labels was made afresh, so the few that they share mean nothing.
    for count, labels in ((one, other), (other, one)):
        if is_count(count):
            may_be_same = all(label in count for label in labels[:_SAMPLED_LABELS])
            return bool(may_be_same and labels.is_unique and labels.isin(count).all())
    first, second = np.split(one.append(other).factorize(use_na_sentinel=False)[0], 2)
    shared = [first[np.isin(first, second)], second[np.isin(second, first)]]
    if len(shared[0]) != len(shared[1]):
        # Repeated labels, unevenly shared: only the order in which they first appear can be compared.
        shared = [codes[np.sort(np.unique(codes, return_index=True)[1])] for codes in shared]
    return not np.array_equal(shared[0], shared[1])


def distinct(found: Labelled) -> Labelled:
    """One of each set of equal indexes, among those in memory."""
    kept: Labelled = []
    for argument, index in found:
        if not is_dask(index) and not any(index.equals(other) for _, other in kept):
            kept.append((argument, index))
    return kept


def reordered_pair(found: Labelled) -> Pair | None:
    """The first two arguments that have the labels which they share in different orders."""
    pairs = combinations(distinct(found), 2) if len(found) > 1 else ()
    return next(((one[0], other[0]) for one, other in pairs if _are_reordered(one[1], other[1])), None)


def warn_of_pair(pair: Pair | None, noun: str = "row") -> bool:
    if pair is not None:
        first, second = pair
        subject = f"one member of {second} has another's" if first == second else f"{second} has {first}'s"
        warn(
            f"{subject} {noun} labels in another order, but they were paired by position: "
            "match them with .loc or .reindex, or give .to_numpy() if the position is meant"
        )
    return pair is not None


def check_row_labels(**given: Any) -> Any:
    """For arguments whose first axis is the rows. Returns the first one's labels, or None."""
    found = labels_along(0, **given)
    warn_of_pair(reordered_pair(found))
    return found[0][1] if found else None


def batch_rows(X: Any, **vectors: Any) -> Labelled:
    """The labels of the rows in a batch, where they are the last axis of every argument but X."""
    return (labels_along(-2, X=X) or labels_along(0, X=X)) + labels_along(-1, **vectors)


class Fingerprint(NamedTuple):
    """Stands for labels that are not kept: the sum of their hashes, and of those times their positions."""

    rows: int = 0
    total: int = 0
    moment: int = 0

    @classmethod
    def of(cls, index: Any) -> "Fingerprint":
        if isinstance(index, Fingerprint):
            return index
        from pandas.util import hash_pandas_object

        try:
            hashes = hash_pandas_object(index).to_numpy()
        except (TypeError, ValueError):  # labels of several types
            hashes = hash_pandas_object(index.to_flat_index().map(str)).to_numpy()
        return cls(len(hashes), int(hashes.sum()), int(hashes @ np.arange(len(hashes), dtype=np.uint64)))

    def then(self, later: "Fingerprint") -> "Fingerprint":
        """Of these labels followed by the later ones."""
        moment = self.moment + later.moment + self.rows * later.total
        return Fingerprint(self.rows + later.rows, (self.total + later.total) % _MODULUS, moment % _MODULUS)


def reordered_prints(prints: Iterable[tuple[str, Fingerprint]]) -> Pair | None:
    """As `reordered_pair`, but this sees only arguments that have all the same labels."""
    for (first, one), (second, other) in combinations(prints, 2):
        if (one.rows, one.total) == (other.rows, other.total) and one.moment != other.moment:
            return first, second
    return None


def check_against_fit(argument: str, value: Any, fitted: Any) -> None:
    """`fitted` is the index of the fit's rows, its fingerprint once the fit has been pickled, or None."""
    if fitted is None or not has_labels(value):
        return
    if isinstance(fitted, Fingerprint):
        warn_of_pair(reordered_prints([("the fit", fitted), (argument, Fingerprint.of(value.index))]))
    else:
        warn_of_pair(reordered_pair([("the fit", fitted), (argument, value.index)]))


class ChunkLabels:
    """Follows one pass over chunks, since a label may have moved from one chunk to another."""

    def __init__(self) -> None:
        self._pair: Pair | None = None
        self._prints: dict[str, Fingerprint] = {}

    def add(self, chunk: Mapping[str, Any]) -> None:
        found = labels_along(0, **chunk)
        if self._pair is None and len(distinct(found)) > 1:
            self._pair = reordered_pair(found)
            for argument, index in found:
                self._prints[argument] = self._prints.get(argument, Fingerprint()).then(Fingerprint.of(index))

    def check(self) -> None:
        warn_of_pair(self._pair or reordered_prints(self._prints.items()))
