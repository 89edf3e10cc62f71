"""`glm`: a formula and a table, to a fit."""

import sys
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from glmcore._api import fit_block
from glmcore._batches import fit_block_groups, split_theta
from glmcore._block import is_dask, make_block
from glmcore._immutable import frozen
from glmcore._large import fit_parts, table_parts
from glmcore._options import Options, check_options, flag
from glmcore._origin import Origin
from glmcore._progress import Passes
from glmcore.errors import InputError
from glmcore.families import FamilyLike, LinkLike
from glmcore.fits import Fits
from glmcore.results import Fit

if TYPE_CHECKING:
    from glmcore._formula import Spec


@overload
def glm(
    formula: str, data: Any, family: FamilyLike = ..., link: LinkLike = ..., *, by: None = ..., **options: Any
) -> Fit: ...
@overload
def glm(
    formula: str, data: Any, family: FamilyLike = ..., link: LinkLike = ..., *, by: Any, **options: Any
) -> Fits: ...
def glm(  # type: ignore[misc]
    formula: str,
    data: Any,
    family: FamilyLike = "normal",
    link: LinkLike = None,
    *,
    trials: Any = None,
    weights: Any = None,
    offset: Any = None,
    by: Any = None,
    intercept: bool = True,
    dispersion: float | str | None = None,
    start: Any = None,
    tol: float | None = None,
    eps: float | None = None,
    maxit: int | None = None,
    method: str = "auto",
    aliased: str = "drop",
    firth: bool | str = False,
    threads: int | None = None,
    chunk_rows: int | None = None,
    progress: bool = False,
    trusted: bool = True,
) -> Fit | Fits:
    """Fit a formula, such as "dead ~ log(dose) + sex", to a table.

    `data` is a pandas, polars or Arrow table, a dict of columns or a file's path. `trials`, `weights` and
    `offset` take a column, an expression or an array. Rows with a missing value are dropped. `by` fits each
    group of a column apart, and returns `Fits`. The other options are those of `fit`.

    `chunk_rows` streams a CSV or Parquet file that many rows at a time, and a Dask data frame is fitted where
    its partitions are: see docs/large-data.md.

    The formula may use the caller's variables and functions. Pass `trusted=False` for text from anyone else:
    it may then hold only columns, arithmetic and the functions that docs/formulas.md lists.
    """
    family, theta = (family, None) if by is None else split_theta(family)
    options = check_options(
        family, link, intercept, dispersion, tol, eps, maxit, method, aliased, firth, threads
    )
    caller = sys._getframe(1)
    context = ChainMap(caller.f_locals, caller.f_globals) if flag("trusted", trusted) else None
    if isinstance(formula, str) and not options.intercept:
        formula += " - 1"
    # What `build_design` and `learn_spec` both take.
    given = {"trials": trials, "weights": weights, "offset": offset, "by": by}
    given |= {"trusted": context is not None, "context": context}
    if chunk_rows is not None or is_dask(data):
        return _fit_in_parts(formula, data, given, options, chunk_rows, start, progress)
    return _fit_in_memory(formula, data, given, options, theta, start, progress)


def _fit_in_parts(
    formula: str,
    data: Any,
    given: Mapping[str, Any],
    options: Options,
    chunk_rows: int | None,
    start: Any,
    progress: bool,
) -> Fit:
    with Passes(flag("progress", progress)) as passes:
        spec, parts = table_parts(formula, data, given, chunk_rows, options.threads, passes)
        try:
            fit = fit_parts(parts, options_for(spec, options), start)
        except InputError as error:
            raise in_formula_terms(error, spec) from None
    return Fit(fit._problem, fit._estimate, Origin(spec))


def _fit_in_memory(
    formula: str,
    data: Any,
    given: Mapping[str, Any],
    options: Options,
    theta: Any,
    start: Any,
    progress: bool,
) -> Fit | Fits:
    from glmcore._formula import build_design, snapshot
    from glmcore._formula.doubts import warn_of_proportions, warn_of_shifted_groups

    table = snapshot(data)
    design = build_design(formula, table, **given)
    spec, options = design.spec, options_for(design.spec, options)
    has_rows = isinstance(start, Fit) and start.formula is not None
    if has_rows and not np.array_equal(np.asarray(start.rows), design.rows):
        raise InputError("start must be a fit of the same rows: give its coefficients instead", "start")
    block = make_block(design.X, design.y, design.trials, design.weights, design.offset)
    if options.model.handle().has_trials:
        warn_of_proportions(design)
    if design.groups is not None:
        fits = fit_block_groups(block, design.groups, options, spec.names, theta, start, progress)
        warn_of_shifted_groups(design, fits)
        return fits._replace(n_dropped=spec.n_dropped)
    try:
        fit = fit_block(block, options, spec.names, start, owned=True, row_labels=design.rows)
    except InputError as error:
        raise in_formula_terms(error, spec) from None
    return Fit(fit._problem, fit._estimate, Origin(spec, frozen(design.rows), table))


def options_for(spec: "Spec", options: Options) -> Options:
    """The formula decides the intercept, and some responses need the binomial family."""
    if not options.model.handle().has_trials:
        needs = f'so it needs family="binomial", not {options.model.family_name}'
        if spec.response_levels is not None:
            levels = " and ".join(map(repr, spec.response_levels))
            raise InputError(f"the response {spec.response} has the two levels {levels}, {needs}", "family")
        if len(spec.model.formula.response) == 2:
            raise InputError(f"the response {spec.response} is successes and failures, {needs}", "family")
    return options if options.intercept == spec.intercept else replace(options, intercept=spec.intercept)


def in_formula_terms(error: InputError, spec: "Spec") -> InputError:
    """The core's complaint about a row, with the column or expression that its array came from."""
    offsets = " + ".join(one.label for one in spec.model.offsets())
    source = {**spec.given, "y": spec.response, "offset": offsets}.get(error.argument or "")
    if error.row is None or not source or source == error.argument:
        return error
    return InputError(f"{error} ({error.argument} is {source})", error.argument, error.row, error.errno)
