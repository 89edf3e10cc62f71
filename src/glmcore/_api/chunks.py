"""Fits of more rows than memory holds: `fit_chunks`, and what `fit` and `glm` do with Dask and long files."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from glmcore._api import clustered_parts
from glmcore._api.fitting import fit_problem
from glmcore._api.start import StartLike, coefficients_for
from glmcore._base.checks import flag
from glmcore._base.progress import Passes
from glmcore._engine.problem import Problem
from glmcore._engine.sources.chunks import Chunked, opener
from glmcore._engine.sources.parts import Loaded, Loader, Parts
from glmcore._engine.sources.passes import PartedSource, Reopener
from glmcore._inference.clusters import ways_of
from glmcore._inference.result import Result
from glmcore._inference.sandwich import check_streamed
from glmcore._inputs.arrays import is_dask
from glmcore._inputs.covariance import sandwich_for
from glmcore._inputs.options import Options, options_among
from glmcore._inputs.penalty import PenaltyWeightsLike
from glmcore._inputs.row_labels import labels_along
from glmcore._inputs.start import check_start
from glmcore._pickles import storable
from glmcore.errors import InputError
from glmcore.families import FamilyLike, LinkLike
from glmcore.results import Fit

if TYPE_CHECKING:
    from glmcore._formula import Spec
    from glmcore._io import HeaderHints


def fit_parts(parts: Parts, options: Options, start: StartLike, reopen: Reopener) -> Result:
    source = PartedSource(parts, options, start is None, reopen)
    problem = Problem(source, options.for_columns(source.layout.names, source.columns), source.layout.names)
    coefficients = None
    if isinstance(start, Fit):
        # Its fitted values would have to travel with the rows, so its coefficients stand in for them.
        coefficients = coefficients_for(start, problem.names)
    elif start is not None:
        coefficients = check_start(start, problem.column_names, source.columns, options.intercept)
    return fit_problem(problem, coefficients)


def fit_chunks(
    source: Callable[[], Iterable[Mapping[str, Any]]] | Iterable[Mapping[str, Any]],
    family: FamilyLike = "normal",
    link: LinkLike = None,
    *,
    intercept: bool = True,
    dispersion: float | str | None = None,
    start: StartLike = None,
    tol: float | None = None,
    eps: float | None = None,
    maxit: int | None = None,
    method: str = "auto",
    aliased: str = "drop",
    firth: bool | str = False,
    threads: int | None = None,
    alpha: float = 0,
    l1_ratio: float = 0,
    penalty_weights: PenaltyWeightsLike = None,
    standardize: bool = False,
    cov: str | None = None,
    cluster: str | Sequence[str] | None = None,
    progress: bool = False,
) -> Fit:
    """Fit rows that come in chunks, with a few of them in memory at a time. The result is the exact fit.

    `source` is a function that returns a fresh iterator of dicts, with the keys X and y and optionally
    trials, weights, frequencies and offset; a list of such dicts will do too. It is read once for each pass,
    and must give the same chunks each time. The options are those of `fit`, and `progress` shows a bar.
    `cluster` names a further key of the dicts, or several, which holds the rows' labels.
    """
    options = options_among(family, link, locals())
    kind, open_chunks = sandwich_for(options, cov, cluster), opener(source)
    check_streamed(kind, cluster)
    keys = () if cluster is None else clustered_parts.names_among(ways_of(cluster, ()), "keys of the chunks")
    with Passes(flag("progress", progress)) as passes:
        parts = Chunked(open_chunks, options.threads, passes=passes, other_keys=keys)
        reopen = partial(clustered_parts.of_dicts, open_chunks, options.threads, passes, keys)
        return Fit(fit_parts(parts, options, start, reopen)).with_cov(kind, cluster)


def dask_parts(given: Mapping[str, Any], threads: int | None) -> Parts:
    """`given` holds X and the rows' vectors, of which one at least is a Dask collection."""
    from glmcore._engine.dask.partitions import Partitioned
    from glmcore._engine.dask.row_labels import check_lazy_rows
    from glmcore._engine.dask.rows import Aligned, ArrayLoader

    if given["y"] is None:
        raise InputError("y must have shape (n,), not be None", "y")
    aligned = Aligned(given)
    check_lazy_rows(labels_along(0, **given))
    return Partitioned(aligned.inputs, ArrayLoader(aligned, given["X"]), threads)


def fit_dask(given: Mapping[str, Any], options: Options, start: StartLike) -> Result:
    parts = dask_parts(given, options.threads)
    return fit_parts(parts, options, start, partial(clustered_parts.of_dask_arrays, given, options.threads))


@storable
def _design(spec: "Spec", table: Any, start: int) -> Loaded:
    design = spec.design(table, start)
    return Loaded(design.block(), spec.names, len(design.rows) + design.n_dropped, design.rows)


@storable
def _design_of_partition(spec: "Spec", pieces: Sequence[Any], start: int) -> Loaded:
    return _design(spec, pieces[0], start)


class LongFile(NamedTuple):
    """A file to stream, with how to read it. A `client` spreads it over workers."""

    path: str | os.PathLike[str]
    header: "HeaderHints"
    decimal: str | None = None
    client: Any = None


def _open_table(data: Any, chunk_rows: Any, passes: Passes) -> Any:
    """A file's chunks, or a table of partitions."""
    from glmcore._io import read_chunks

    if is_dask(data):
        from glmcore._engine.dask.rows import is_frame

        if chunk_rows is not None:
            raise InputError(
                "chunk_rows is for a file: a Dask data frame has its own partitions", "chunk_rows"
            )
        if not is_frame(data) or data.ndim != 2:
            raise InputError(f"data must be a Dask data frame, not {type(data).__name__}", "data")
        return data
    if not isinstance(data, LongFile):
        raise InputError(
            f"chunk_rows is for a file, so data must be a path, not {type(data).__name__}", "chunk_rows"
        )
    chunks = read_chunks(data.path, chunk_rows, decimal=data.decimal, header=data.header, watch=passes.track)
    if data.client is None:
        return chunks
    from glmcore._api.dask.files import SpreadFile

    return SpreadFile(chunks, data.client)


def _on_first_piece(load: Loader, pieces: Sequence[Any], start: int) -> Loaded:
    return load(pieces[0], start)


def _parts_of(table: Any, spec: "Spec", threads: int | None, passes: Passes, ways: Sequence[Any]) -> Parts:
    from glmcore._formula.passes import needed_columns
    from glmcore._io import Chunks

    clusters = clustered_parts.cluster_columns(table, ways)
    needed = needed_columns(table, (*spec.columns, *clusters))
    load: Loader = partial(_design, spec)
    if clusters:
        load = partial(clustered_parts.with_table_clusters, load, clusters)
    if isinstance(table, Chunks):
        return Chunked(partial(iter, table.select(needed)), threads, load)
    from glmcore._engine.dask.partitions import Inputs, Partitioned

    partitions = table[needed].to_delayed()
    inputs = Inputs(partitions, [[partition.key] for partition in partitions])
    load = partial(_on_first_piece, load) if clusters else partial(_design_of_partition, spec)
    return Partitioned(inputs, load, threads, passes)


def table_parts(
    formula: str,
    data: Any,
    given: Mapping[str, Any],
    chunk_rows: Any,
    threads: int | None,
    passes: Passes,
    cluster: Any,
) -> tuple["Spec", Reopener]:
    """A formula's design over a Dask data frame, or over a file in chunks: a function that opens its parts,
    with any clusters. `given` is for `learn_spec`, and `cluster` is only checked."""
    from glmcore._formula import learn_spec

    if given["by"] is not None:
        raise InputError("by needs the table in memory: fit each group's rows apart", "by")
    table = _open_table(data, chunk_rows, passes)
    if cluster is not None:
        clustered_parts.cluster_columns(table, ways_of(cluster, ()))
    spec = learn_spec(formula, table, **given)
    return spec, partial(_parts_of, table, spec, threads, passes)
