"""The effects' values with a reference level of 0, as only their sums over a row's levels are determined."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from glmcore._base.types import Array, Floats, Mask
from glmcore._inputs.effects import Codes, Effect


class _Components(NamedTuple):
    """Of the graph in which a row joins its levels of two effects. Each level has its component's number."""

    partner: int
    own: Array
    partners: Array
    size: int  # of those that have rows


def _components(codes: Codes, fitted: Sequence[Mask], own: int, partner: int) -> _Components:
    split, total = len(fitted[own]), len(fitted[own]) + len(fitted[partner])
    edges = np.ones(len(codes[own]), bool), (codes[own], codes[partner] + split)
    graph = scipy.sparse.coo_array(edges, (total, total))
    count, numbers = scipy.sparse.csgraph.connected_components(graph, directed=False)
    without_rows = total - np.count_nonzero(fitted[own]) - np.count_nonzero(fitted[partner])
    return _Components(partner, numbers[:split], numbers[split:], int(count - without_rows))


def with_references(
    effects: Sequence[Effect], values: Sequence[Floats], codes: Codes, fitted: Sequence[Mask]
) -> tuple[Floats, ...]:
    """Each later effect is paired with the earlier one with which it forms the most components. Its first
    level in each is made 0, and the earlier one takes up the difference. `codes` are of rows with weight."""
    values = list(values)
    for own in range(len(effects) - 1, 0, -1):
        found = max(
            (_components(codes, fitted, own, earlier) for earlier in range(own)), key=lambda one: one.size
        )
        order = effects[own].order()
        numbers, firsts = np.unique(found.own[order], return_index=True)
        shifts = np.zeros(len(found.own) + len(found.partners))
        shifts[numbers] = values[own][order[firsts]]
        values[own] = values[own] - shifts[found.own]
        values[found.partner] = values[found.partner] + shifts[found.partners]
    return tuple(values)
