"""Labels of clusters, as numbers."""

from collections.abc import Iterator, Sequence, Sized
from itertools import combinations
from typing import Any, NamedTuple, TypeVar

import numpy as np

from glmcore._base.types import Mask, Positions
from glmcore._engine.sources.absorbed import AbsorbedSource
from glmcore._engine.sources.arrays import ArraySource
from glmcore._inference.origin import Origin
from glmcore._inference.result import Result
from glmcore._inputs.arrays import column_names, computed, is_dask
from glmcore._inputs.factorize import factorize
from glmcore._inputs.labels import Labels, in_order, key_columns, key_names, sorted_labels
from glmcore._inputs.row_labels import check_against_fit
from glmcore.errors import InputError

# Inclusion and exclusion take a sandwich for each subset of the clusterings.
MOST_CLUSTERINGS = 8

_Way = TypeVar("_Way")


class Clustering(NamedTuple):
    """One way to divide a fit's rows. Each code, counting from 0, is that of some row with weight."""

    name: str | None
    codes: Positions  # for each row of the fit; -1 if it has no weight
    n_clusters: int

    def within(self, other: "Clustering") -> "Clustering":
        """The intersections of the two's clusters."""
        pairs = np.where(self.codes < 0, -1, self.codes * other.n_clusters + other.codes)
        distinct, codes = factorize("cluster", pairs, None)
        present = (distinct >= 0) & (Labels(distinct, codes).counts() > 0)
        return Clustering(None, np.where(present, present.cumsum() - 1, -1).take(codes), int(present.sum()))


def subsets(ways: Sequence[_Way]) -> Iterator[tuple[int, tuple[_Way, ...]]]:
    """Each that is not empty, from the single ways up, with its sign in inclusion and exclusion."""
    for size in range(1, len(ways) + 1):
        for some in combinations(ways, size):
            yield (1 if size % 2 else -1), some


def _is_column(item: Any, lengths: Sequence[int]) -> bool:
    return isinstance(item, str) or is_dask(item) or (isinstance(item, Sized) and len(item) in lengths)


def ways_of(cluster: Any, lengths: Sequence[int]) -> list[Any]:
    """A column's name or a column of labels for each way of clustering. `lengths` are those that a column may
    have: a list with an item for each row labels the rows, even if its items are names of columns too."""
    if key_names(cluster) is not None:
        ways = key_columns("cluster", cluster)
    elif not isinstance(cluster, list | tuple) or len(cluster) in lengths:
        ways = [cluster]
    elif not cluster:
        raise InputError("cluster must name at least one column, or be None", "cluster")
    else:
        names = [item for item in cluster[: MOST_CLUSTERINGS + 1] if isinstance(item, str)]
        # Text that repeats itself is more likely the wrong number of labels, and gets the error for that.
        is_list = len(set(names)) == len(names) and all(_is_column(item, lengths) for item in cluster)
        ways = list(cluster) if is_list else [cluster]
    if len(ways) > MOST_CLUSTERINGS:
        raise InputError(
            f"cluster must have a label for each row, or at most {MOST_CLUSTERINGS} columns, not {len(ways)}",
            "cluster",
        )
    return ways


def row_labels(argument: str, cluster: Any, origin: Origin | None, rows: int) -> Any:
    """A label for each of the fit's rows, from a column's name or labels of the fit's or the table's rows."""
    named = isinstance(cluster, str)
    if origin is None or origin.table is None:
        if named:
            raise InputError(
                f"{argument} can name a column only in a fit of a formula: give an array", argument
            )
        return cluster
    # A Series as long as the table has its row labels checked against the table's.
    labelled = hasattr(cluster, "iloc") and rows == origin.spec.n_rows
    if not named and not labelled and hasattr(cluster, "__len__") and len(cluster) == rows:
        return cluster
    from glmcore._formula import column_at

    return column_at(origin.table, cluster, origin.rows, argument)


def _clustering(way: Any, name: str | None, result: Result, counted: Mask) -> Clustering:
    labels = row_labels("cluster", computed(way), result.origin, len(counted))
    found = sorted_labels("cluster", [labels], len(counted))
    assert isinstance(result.problem.source, ArraySource | AbsorbedSource)
    check_against_fit("cluster", labels, result.problem.source.index)
    if not counted.all():
        numbers = np.arange(len(found.distinct))
        found = in_order("cluster", Labels(numbers, np.where(counted, found.codes, -1)))
    require_two(len(found.distinct))
    return Clustering(name, found.codes.astype(np.intp, copy=False), len(found.distinct))


def require_two(count: int) -> None:
    if count < 2:
        raise InputError("cluster must have at least two different labels among the rows fitted", "cluster")


def _name_of(way: Any) -> str | None:
    if isinstance(way, str):
        return way
    # A Dask array's name is that of its tasks.
    return None if hasattr(way, "numblocks") else next(iter(column_names(way) or ()), None)


def named_ways(cluster: Any, lengths: Sequence[int] = ()) -> tuple[tuple[str | None, ...], list[Any]]:
    """As `ways_of`, after their names."""
    ways = ways_of(cluster, lengths)
    return key_names(cluster) or tuple(map(_name_of, ways)), ways


def clusterings(cluster: Any, result: Result, counted: Mask) -> list[Clustering]:
    """`cluster` is a column's name, or has a label for each row of the table or of the fit; or it is a list
    or a data frame of such columns. `counted` marks the fit's rows that have weight."""
    lengths = [len(counted), *([result.origin.spec.n_rows] if result.origin else [])]
    names, ways = named_ways(computed(cluster), lengths)
    return [_clustering(way, name, result, counted) for way, name in zip(ways, names, strict=True)]


def cluster_codes(cluster: Any, result: Result, counted: Mask) -> Positions:
    """0, 1 and so on, for the counted rows alone."""
    first, *others = clusterings(cluster, result, counted)
    if others:
        raise InputError("a bootstrap draws the clusters of one column, not of several", "cluster")
    return first.codes[counted]
