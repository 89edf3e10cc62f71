"""`glm`: a formula and a table, to a fit."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from glmcore._api.absorbed import fit_absorbed
from glmcore._api.batches import split_theta
from glmcore._api.chunks import fit_parts, table_parts
from glmcore._api.single import fit_block
from glmcore._api.start import StartLike, as_start
from glmcore._api.tables import formula_arguments, in_formula_terms, opened, options_for, prepare
from glmcore._base.checks import flag
from glmcore._base.immutable import frozen
from glmcore._base.progress import Passes
from glmcore._base.types import (
    ClusterLike,
    ColumnLike,
    Names,
    TableLike,
)
from glmcore._engine.batches import (
    KeepLike,
    check_keep,
    fit_block_groups,
    tell_user_of_batch,
    with_formula,
    with_key_names,
)
from glmcore._inference.origin import Origin
from glmcore._inference.sandwich import check_streamed
from glmcore._inputs.arrays import is_dask
from glmcore._inputs.covariance import sandwich_for
from glmcore._inputs.options import Options, options_among
from glmcore._inputs.penalty import PenaltyWeightsLike
from glmcore.errors import InputError
from glmcore.families import FamilyLike, LinkLike
from glmcore.fits import Fits
from glmcore.results import Fit


class GlmOptions(TypedDict, total=False):
    """For the overloads, which tell a type checker whether a `Fit` or `Fits` comes back."""

    trials: ColumnLike | None
    weights: ColumnLike | None
    frequencies: ColumnLike | None
    offset: ColumnLike | None
    intercept: bool
    dispersion: float | str | None
    start: StartLike
    tol: float | None
    eps: float | None
    maxit: int | None
    method: str
    aliased: str
    firth: bool | str
    threads: int | None
    alpha: float
    l1_ratio: float
    penalty_weights: PenaltyWeightsLike
    standardize: bool
    cov: str | None
    header_line: int | None
    chunk_rows: int | None
    progress: bool
    trusted: bool
    context: Mapping[str, Any] | None


@overload
def glm(
    formula: str,
    data: TableLike,
    family: FamilyLike = ...,
    link: LinkLike = ...,
    *,
    by: None = ...,
    cluster: ClusterLike = ...,
    **options: Unpack[GlmOptions],
) -> Fit: ...
@overload
def glm(
    formula: str,
    data: TableLike,
    family: FamilyLike = ...,
    link: LinkLike = ...,
    *,
    by: ColumnLike | Sequence[str],
    keep: KeepLike = ...,
    **options: Unpack[GlmOptions],
) -> Fits: ...
def glm(
    formula: str,
    data: TableLike,
    family: FamilyLike = "normal",
    link: LinkLike = None,
    *,
    trials: ColumnLike | None = None,
    weights: ColumnLike | None = None,
    frequencies: ColumnLike | None = None,
    offset: ColumnLike | None = None,
    by: ColumnLike | Sequence[str] | None = None,
    keep: KeepLike = (),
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
    cluster: ClusterLike = None,
    header_line: int | None = None,
    chunk_rows: int | None = None,
    progress: bool = False,
    trusted: bool = True,
    context: Mapping[str, Any] | None = None,
) -> Fit | Fits:
    """Fit a formula, such as "dead ~ log(dose) + sex", to a table.

    The terms after a bar, as in "trade ~ rta | exporter:year + pair", are absorbed as fixed effects.

    `data` is a pandas, polars or Arrow table, a dict of columns or a file's path. `trials`, `weights`,
    `frequencies` and `offset` take a column, an expression or an array. Rows with a missing value are
    dropped. `by` fits each group of a column apart, or each combination of a list of columns, and returns
    `Fits`; `keep` is then that of `fit_many`. `cluster` may name a column, or a list of them. The other
    options are those of `fit`.

    `header_line` is the line of a text file, or the row of a sheet, that names the columns, counting from 1.
    By default it is found.

    `chunk_rows` streams a CSV or Parquet file that many rows at a time, and a Dask data frame is fitted where
    its partitions are: see docs/large-data.md.

    `penalty_weights` is a dict from terms, the others being 1. A penalized factor keeps all its levels.

    The formula may use the caller's variables and functions, or in their place those of the dict `context`.
    Pass `trusted=False` for text from anyone else: it may then hold only columns, arithmetic and the
    functions that docs/formulas.md lists.
    """
    family, varying = (family, {}) if by is None else split_theta(family)
    options, keep = options_among(family, link, locals()), check_keep(keep)
    if by is not None:
        options.model.refuse_estimated_power("by")
    if keep and by is None:
        raise InputError("keep is for the Fits that by returns: a single Fit has all of these", "keep")
    if cluster is not None and by is not None:
        raise InputError("cluster is for a single fit, not for by: fit each group's rows apart", "cluster")
    kind = sandwich_for(options, cov, cluster)
    if isinstance(formula, str) and not options.intercept:
        formula += " - 1"
    vectors = {"trials": trials, "weights": weights, "offset": offset, "frequencies": frequencies, "by": by}
    given = formula_arguments(options, sys._getframe(1), context, trusted, **vectors)
    data = opened(data, header_line, [formula, *vectors.values(), cluster], chunk_rows is not None)
    if chunk_rows is not None or is_dask(data):
        return _fit_in_parts(formula, data, given, options, chunk_rows, start, progress, kind, cluster)
    found = _fit_in_memory(formula, data, given, options, varying, start, keep, progress, kind)
    return found.with_cov(kind, cluster) if kind and isinstance(found, Fit) else found


def _fit_in_parts(
    formula: str,
    data: TableLike,
    given: Mapping[str, Any],
    options: Options,
    chunk_rows: int | None,
    start: StartLike,
    progress: bool,
    kind: str | None,
    cluster: ClusterLike,
) -> Fit:
    check_streamed(kind, cluster)
    with Passes(flag("progress", progress)) as passes:
        spec, open_parts = table_parts(formula, data, given, chunk_rows, options.threads, passes, cluster)
        try:
            result = fit_parts(open_parts(()), options_for(spec, options), start, open_parts)
        except InputError as error:
            raise in_formula_terms(error, spec) from None
        return Fit(result.with_origin(Origin(spec))).with_cov(kind, cluster)


def _fit_in_memory(
    formula: str,
    data: TableLike,
    given: Mapping[str, Any],
    options: Options,
    varying: Mapping[str, ArrayLike],
    start: StartLike,
    keep: Names,
    progress: bool,
    kind: str | None,
) -> Fit | Fits:
    from glmcore._formula.design_warnings import warn_of_shifted_groups
    from glmcore._formula.level_warnings import warn_of_group_slips

    design, block, options, table, index = prepare(formula, data, given, options)
    spec = design.spec
    if spec.effects:
        try:
            return Fit(fit_absorbed(design, block, options, start, table, index))
        except InputError as error:
            raise in_formula_terms(error, spec) from None
    if (
        isinstance(start, Fit)
        and start.formula is not None
        and (design.groups is not None or not options.alpha)
        and not np.array_equal(np.asarray(start.rows), design.rows)
    ):
        raise InputError("start must be a fit of the same rows: give its coefficients instead", "start")
    if design.groups is not None:
        for name, key in design.keys.items():
            warn_of_group_slips(name, key)
        problems = block, design.groups, options, spec.names, varying, as_start(start)
        fits = fit_block_groups(*problems, keep, progress, may_copy=True, cov=kind)
        warn_of_shifted_groups(design, fits)
        fits = with_formula(with_key_names(fits, tuple(design.keys)), spec, design.rows)
        return Fits(tell_user_of_batch(fits, options), spec.n_dropped)
    try:
        result = fit_block(block, options, spec.names, start, owned=True, row_labels=design.rows, index=index)
    except InputError as error:
        raise in_formula_terms(error, spec) from None
    return Fit(result.with_origin(Origin(spec, frozen(design.rows), table)))
