"""The levels of absorbed effects. There may be millions, so they stay in arrays."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from glmcore._base.types import Array, Names, Positions
from glmcore._inputs.labels import Labels, as_labels, occurring, sorting_order
from glmcore._inputs.options import Options
from glmcore._pickles import storable
from glmcore.errors import InputError

# For each effect, each row's level.
Codes: TypeAlias = tuple[NDArray[np.int32], ...]

# With more effects than this, their rank is a bound.
MOST_WITH_EXACT_RANK = 2

USE_DUMMIES = "write the factors before the |, as in C(a)"


def unavailable(what: str, argument: str, remedy: str = USE_DUMMIES) -> InputError:
    return InputError(f"{what} is not available with absorbed effects: {remedy}", argument)


@storable
class Effect(NamedTuple):
    """One term after the bar. `labels` has the distinct values of each variable, in no order.

    The levels of one variable are its labels, and it has no `places`. Those of an interaction are the
    combinations that occur, and `places` has each one's position among each variable's labels.
    `ordered` names the variables, such as bands, whose labels are in an order that sorting would spoil.
    """

    variables: Names
    labels: tuple[Array, ...]
    places: Codes = ()
    ordered: Names = ()

    @property
    def name(self) -> str:
        return ":".join(self.variables)

    @property
    def size(self) -> int:
        return len((self.places or self.labels)[0])

    def order(self) -> Positions:
        """The levels, sorted by their labels."""
        orders = [
            np.arange(len(labels)) if name in self.ordered else sorting_order(labels)
            for name, labels in zip(self.variables, self.labels, strict=True)
        ]
        if not self.places:
            return orders[0]
        ranks = [np.argsort(order)[places] for order, places in zip(orders, self.places, strict=True)]
        return np.lexsort(ranks[::-1])

    def levels_at(self, places: Sequence[Array]) -> Array:
        """For rows with these positions among each variable's labels; -1 for a new combination."""
        if not self.places:
            return places[0]
        # Numbered together, a level and its rows get the same code.
        joined = [np.concatenate(pair, dtype=np.int64) for pair in zip(self.places, places, strict=True)]
        codes, parts = _combinations(joined, [len(labels) for labels in self.labels])
        levels = np.full(len(parts[0]), -1)
        levels[codes[: self.size]] = np.arange(self.size)
        return levels[codes[self.size :]]


def _combinations(columns: Sequence[Array], sizes: Sequence[int]) -> tuple[Array, list[Array]]:
    """Each row's code among the combinations that occur, and each combination's value in each column."""
    codes, parts = columns[0], [np.arange(sizes[0])]
    for column, size in zip(columns[1:], sizes[1:], strict=True):
        # The pairs are numbered afresh after each column, so that no product exceeds the rows squared.
        pairs = codes * size
        pairs += column
        found = occurring("formula", as_labels("formula", pairs))
        earlier, own = np.divmod(found.distinct, size)
        codes, parts = found.codes, [*(part[earlier] for part in parts), own]
    return codes, parts


def coded_effect(variables: Names, keys: Sequence[Labels]) -> tuple[Effect, NDArray[np.int32]]:
    """An effect and each row's level, from keys in which no label is missing or unused."""
    labels = tuple(key.distinct for key in keys)
    if len(keys) == 1:
        return Effect(variables, labels), keys[0].codes.astype(np.int32)
    codes, parts = _combinations([key.codes for key in keys], [len(one) for one in labels])
    return Effect(variables, labels, tuple(part.astype(np.int32) for part in parts)), codes.astype(np.int32)


def check_absorbable(options: Options) -> None:
    """These need the information of every coefficient, which absorbing never forms."""
    if options.firth:
        raise unavailable("firth", "firth")
    if options.model.adjusts_theta:
        raise unavailable('theta by method="cox_reid"', "family", f'use "ml", or {USE_DUMMIES}')
    if options.aliased != "drop":
        raise unavailable(f'aliased="{options.aliased}"', "aliased")
