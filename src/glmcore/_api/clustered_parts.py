"""The parts of a streamed or Dask fit, opened again with their rows' clusters."""

from collections.abc import Mapping, Sequence
from typing import Any

from glmcore._base.progress import Passes
from glmcore._engine.sources.chunks import Chunked, Opener
from glmcore._engine.sources.parts import Loaded, Loader, Parts, counted_from
from glmcore._inputs.arrays import is_dask
from glmcore._inputs.labels import sorted_labels
from glmcore._inputs.row_labels import labels_along
from glmcore.errors import InputError


def names_among(ways: Sequence[Any], what: str) -> tuple[str, ...]:
    if not all(isinstance(way, str) for way in ways):
        raise InputError(f"for data in chunks, cluster must name {what}, and not be an array", "cluster")
    return tuple(ways)


def of_dicts(
    open_chunks: Opener, threads: int | None, passes: Passes, keys: Sequence[str], ways: Sequence[Any]
) -> Parts:
    """`keys` are those that the fit was told its chunks have, for clusters."""
    names = names_among(ways, "keys of the chunks")
    return Chunked(open_chunks, threads, passes=passes, other_keys=(*keys, *names), cluster_keys=names)


def of_dask_arrays(given: Mapping[str, Any], threads: int | None, ways: Sequence[Any]) -> Parts:
    from glmcore._engine.dask.partitions import Partitioned
    from glmcore._engine.dask.row_labels import check_lazy_rows
    from glmcore._engine.dask.rows import Aligned, ArrayLoader, cluster_arguments

    if any(isinstance(way, str) for way in ways):
        raise InputError("cluster can name a column only in a fit of a formula: give an array", "cluster")
    if any(is_dask(way) and (getattr(way, "ndim", 0) != 1 or way.dtype.kind not in "biuf") for way in ways):
        raise InputError(
            "a Dask cluster must be one column of numbers: for other labels, give glm the data frame and the "
            "column's name",
            "cluster",
        )
    check_lazy_rows(labels_along(0, **given, **cluster_arguments(ways)))
    columns = [way if is_dask(way) else sorted_labels("cluster", [way], None).codes for way in ways]
    aligned = Aligned({**given, **cluster_arguments(columns)})
    return Partitioned(aligned.inputs, ArrayLoader(aligned, given["X"]), threads)


def with_table_clusters(load: Loader, names: Sequence[str], table: Any, start: int) -> Loaded:
    """`load` makes the block of a formula, whose `positions` are known."""
    from glmcore._formula import column_at

    loaded = load(table, start)
    assert loaded.positions is not None
    try:
        clusters = tuple(column_at(table, name, loaded.positions - start, "cluster") for name in names)
    except InputError as error:
        raise counted_from(start, error) from None
    return loaded._replace(clusters=clusters)


def cluster_columns(table: Any, ways: Sequence[Any]) -> tuple[str, ...]:
    """Those of a streamed or Dask table."""
    from glmcore._formula.passes import column_names
    from glmcore._formula.tables import normal_name
    from glmcore._io.datafile import no_such_column

    names, known = tuple(map(normal_name, names_among(ways, "columns"))), column_names(table)
    for name in names:
        if name not in known:
            raise no_such_column(name, known, "cluster")
    return names
