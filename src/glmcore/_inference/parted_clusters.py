"""Clustered sandwiches of rows that come in chunks or partitions, over which a cluster may be spread.

One pass totals each cluster's scores and leverages under its label. Only if that leaves a leverage of 1 in
doubt does a second gather the information of the few clusters that could have one.
"""

import operator
from collections.abc import Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from glmcore._base.types import Array, Floats
from glmcore._engine.sources.parts import Part, Parts
from glmcore._inference.clusters import Clustering, require_two, subsets
from glmcore._inference.fitted import Fitted, frequencies_of, information_sizes, prior_weights
from glmcore._inference.leverages import cluster_leverages, information_of, sharpened_by
from glmcore._inference.result import Result
from glmcore._inference.sandwich_sums import (
    joint_exact_variances,
    leverage_error,
    needs_sharp_root,
    regular_sums,
)
from glmcore._inference.score_sums import Sums, cluster_totals, meat_of_totals, score_noise
from glmcore._inputs.design import Design
from glmcore._inputs.labels import Labels, as_labels, as_objects, group_positions, in_order

# A share of the information below this is rounding.
_NO_INFORMATION = 1e-14


class _Labelled(NamedTuple):
    """Rows of numbers, each with a label for every way of clustering that they are totals over."""

    labels: list[Array]
    values: Floats


def _crossed(keys: Sequence[Labels]) -> tuple[Clustering, list[Array]]:
    """The intersections of these clusters, and each one's labels. A negative code is in none."""
    keys = [in_order("cluster", key) for key in keys]
    crossed = reduce(Clustering.within, (Clustering(None, key.codes, len(key.distinct)) for key in keys))
    rows, members = np.flatnonzero(crossed.codes >= 0), np.empty(crossed.n_clusters, np.intp)
    members[crossed.codes[rows]] = rows
    return crossed, [key.distinct[key.codes[members]] for key in keys]


def _joined_labels(pieces: Sequence[Array]) -> Labels:
    # NumPy's common type could make two labels one, such as 1 and "1".
    is_mixed = len({piece.dtype for piece in pieces}) > 1
    return as_labels("cluster", np.concatenate([as_objects(one) if is_mixed else one for one in pieces]))


def _merged(pieces: Sequence[_Labelled]) -> _Labelled:
    """With one row for each cluster."""
    crossed, labels = _crossed(list(map(_joined_labels, zip(*(one.labels for one in pieces), strict=True))))
    values = np.concatenate([piece.values for piece in pieces])
    rows = np.arange(len(values))
    totals = Design.of(values).group_sums(crossed.codes, rows, np.ones(len(rows)), False)
    return _Labelled(labels, totals.to_dense())


def _gathered(earlier: list[_Labelled], later: list[_Labelled]) -> list[_Labelled]:
    """Pieces wait until they outnumber what is merged already, so that the work is linear in the rows."""
    pieces = earlier + later
    is_due = sum(len(piece.values) for piece in pieces[1:]) > len(pieces[0].values)
    return [_merged(pieces)] if is_due else pieces


class _Totals(NamedTuple):
    """For each subset of the ways, its clusters' scores with their leverages as a last column."""

    pieces: list[list[_Labelled]]
    noise: float

    def __add__(self, other: Any) -> "_Totals":
        return _Totals(list(map(_gathered, self.pieces, other.pieces)), self.noise + other.noise)


def _totals_of(fitted: Fitted, part: Part) -> _Totals | None:
    block, pieces = part.block, []
    counted, leverage = prior_weights(block) > 0, fitted.value("leverage", block)
    if not counted.any():
        return None
    keys = [Labels(key.distinct, np.where(counted, key.codes, -1)) for key in part.clusters]
    for _, some in subsets(keys):
        (_, codes, count), labels = _crossed(some)
        traces = np.bincount(codes[counted], (leverage * frequencies_of(block))[counted], count)
        pieces.append(
            [_Labelled(labels, np.column_stack([cluster_totals(fitted, block, codes, count), traces]))]
        )
    return _Totals(pieces, score_noise(fitted, block, leverage))


# For a way and the place of one of its clusters, a root of that cluster's share of the information.
_Shares = dict[tuple[int, int], Floats]


def _short_root(values: Floats, vectors: Floats) -> Floats:
    kept = values > _NO_INFORMATION
    return np.asarray(np.sqrt(values[kept, None]) * vectors[kept])


def _decomposed(root: Floats) -> tuple[Floats, Floats]:
    _, values, vectors = np.linalg.svd(root, full_matrices=False)
    return values**2, vectors


def _shares_of(fitted: Fitted, doubted: Sequence[Array], part: Part) -> _Shares:
    design, sizes, shares = part.block.design, information_sizes(fitted, part.block), {}
    for way, (labels, key) in enumerate(zip(doubted, part.clusters, strict=True)):
        places = np.where(sizes > 0, group_positions(labels, key), -1)
        for place in np.unique(places[places >= 0]).tolist():
            rows = np.flatnonzero(places == place)
            shares[way, place] = _short_root(*cluster_leverages(fitted, design.take_rows(rows), sizes[rows]))
    return shares


def _added_shares(earlier: _Shares, later: _Shares) -> _Shares:
    both = earlier.keys() & later.keys()
    sums = {key: _short_root(*_decomposed(np.vstack([earlier[key], later[key]]))) for key in both}
    return earlier | later | sums


def _exact_variances(fitted: Fitted, parts: Parts, ways: Sequence[_Labelled], error: float) -> Floats:
    # A cluster's eigenvalues sum to its rows' leverages, and those to the rank, so few can be in doubt.
    doubted = [way.labels[0][way.values[:, -1] * (1 + error) >= 1] for way in ways]
    shares = parts.fold(partial(_shares_of, fitted, doubted), _added_shares) if any(map(len, doubted)) else {}
    found = [_decomposed(shares[key]) for key in sorted(shares)]
    return joint_exact_variances(found, fitted.root, error)


def _information(fitted: Fitted, part: Part) -> Floats:
    return information_of(fitted, part.block)


def parted_sums(result: Result, parts: Parts, n_ways: int) -> tuple[Fitted, Sums, list[int]]:
    """For parts that carry their rows' clusters. Also gives the model that the sums are for, and the number
    of clusters of each way."""
    fitted, n_parts = result.fitted, len(parts.marks)
    if needs_sharp_root(result, 0):
        fitted = sharpened_by(fitted, parts.fold(partial(_information, fitted), operator.add))
    found = parts.fold(partial(_totals_of, fitted), operator.add)
    if len(parts.marks) > n_parts:
        raise parts.visitor.changed(f"there are more than the {n_parts} chunks of before")
    totals = list(map(_merged, found.pieces))
    counts = [len(way.values) for way in totals[:n_ways]]
    require_two(min(counts))
    meats = [meat_of_totals(fitted, Design.of(one.values[:, :-1])) for one in totals]
    meat = sum(sign * one for (sign, _), one in zip(subsets(counts), meats, strict=True))
    exact, noise = np.zeros(len(fitted.root)), 0.0
    if np.isfinite(meat).all() and not all(regular_sums(result, one) for one in meats[:n_ways]):
        exact = _exact_variances(fitted, parts, totals[:n_ways], leverage_error(result, 0))
        noise = found.noise
    return fitted, Sums(np.asarray(meat), exact, noise), counts
