"""`fit_path` and `glm_path`: penalized fits along falling alphas, with cross-validation."""

import sys
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from glmcore._api.chunks import dask_parts, table_parts
from glmcore._api.start import StartLike, coefficients_for
from glmcore._api.tables import formula_arguments, in_formula_terms, opened, options_for, prepare
from glmcore._base.checks import flag, random_generator
from glmcore._base.immutable import frozen
from glmcore._base.progress import Passes, Progress, bar_of_fits
from glmcore._base.types import ClusterLike, ColumnLike, Floats, MatrixLike, SeedLike, TableLike
from glmcore._engine.paths import check_alphas, follow, path_concerns, require_estimates, spaced
from glmcore._engine.problem import Problem
from glmcore._engine.solve import warn_once
from glmcore._engine.sources.arrays import ArraySource
from glmcore._engine.sources.passes import PartedSource
from glmcore._inference.origin import Origin
from glmcore._inference.paths.folds import check_cv
from glmcore._inference.paths.result import PathResult
from glmcore._inference.paths.validation import cross_validate
from glmcore._inference.result import Result
from glmcore._inputs.arrays import column_names, is_dask, make_block
from glmcore._inputs.faults import check_block
from glmcore._inputs.options import Options, options_among
from glmcore._inputs.penalty import PenaltyWeightsLike
from glmcore._inputs.row_labels import check_row_labels
from glmcore._inputs.start import check_start
from glmcore.errors import InputError
from glmcore.families import FamilyLike, LinkLike
from glmcore.paths import Path
from glmcore.results import Fit


class _Request(NamedTuple):
    """What is asked of a path, beside the options of its fits."""

    alphas: int | Floats
    cv: Any
    random: "np.random.Generator"
    start: StartLike
    progress: bool


def _checked(given: Mapping[str, Any]) -> tuple[Options, _Request]:
    """From a public call's `locals()`. The options' alpha says only that there is a penalty."""
    options = options_among(given["family"], given["link"], {**given, "alpha": 1.0})
    if options.model.estimates_theta:
        raise InputError(
            "a path needs a given theta, since deviances under different thetas cannot be compared: "
            "estimate it in a single fit, and use NegativeBinomial(theta)",
            "family",
        )
    for name in ("cov", "cluster"):
        if given[name] is not None:
            options.refuse_penalty(name)
    alphas, random = check_alphas(given["alphas"]), random_generator(given["seed"])
    return options, _Request(alphas, given["cv"], random, given["start"], flag("progress", given["progress"]))


def _refuse_cv_in_parts(request: _Request) -> None:
    if request.cv is not None:
        raise InputError(
            "cv needs the rows in memory, not in Dask or in chunks: choose alpha on a sample, or score "
            "the path's predictions on rows that it has not seen",
            "cv",
        )


def _path(problem: Problem, origin: Origin | None, request: _Request) -> Path:
    source, options, names = problem
    if not options.alpha:
        if not source.columns:
            raise InputError("a path needs a column to penalize", "X" if origin is None else "formula")
        raise InputError(
            "a path needs a column to penalize, but penalty_weights are all 0", "penalty_weights"
        )
    given = (
        coefficients_for(request.start, problem.names) if isinstance(request.start, Fit) else request.start
    )
    start = None if given is None else check_start(given, names, source.columns, options.intercept)
    choose = partial(spaced, request.alphas, source.columns)
    with ExitStack() as bars:

        def open_bar(total: int) -> Progress:
            return bars.enter_context(bar_of_fits(total)) if request.progress else None

        if request.cv is None:
            count = request.alphas if isinstance(request.alphas, int) else len(request.alphas)
            course, validation = follow(problem, start, choose, open_bar(count)), None
            require_estimates(problem, course)
        else:
            assert isinstance(source, ArraySource)
            cv = check_cv(request.cv, request.random, source, origin)
            course, validation = cross_validate(problem, start, choose, cv, open_bar)
    alphas, coef, outcomes, last = course
    problem = problem._replace(options=replace(options, alpha=float(alphas[-1])))
    warn_once(path_concerns(problem, course) + (validation.concerns(alphas) if validation else []))
    deviance, statuses = outcomes["deviance"].copy(), outcomes["status"].copy()
    return Path(PathResult(Result(problem, last, origin), alphas, coef, deviance, statuses, validation))


def fit_path(
    X: MatrixLike,
    y: ArrayLike,
    family: FamilyLike = "normal",
    link: LinkLike = None,
    *,
    alphas: int | ArrayLike = 100,
    l1_ratio: float = 0,
    cv: int | ArrayLike | None = None,
    seed: SeedLike = None,
    penalty_weights: PenaltyWeightsLike = None,
    standardize: bool = False,
    trials: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    frequencies: ArrayLike | None = None,
    offset: ArrayLike | None = None,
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
    cov: str | None = None,
    cluster: ClusterLike = None,
    progress: bool = False,
) -> Path:
    """Fit a ridge (l1_ratio=0), lasso (1) or elastic net at many strengths of its penalty.

    `alphas` is those strengths, or how many to take, from the least that removes every penalized coefficient
    downwards. `cv` is a number of folds, drawn with `seed`, or a fold's label for each row. `progress` shows
    a bar. The other options are those of `fit`, which refuses the same ones under a penalty.
    docs/penalties.md has the objective and an example.
    """
    options, request = _checked(locals())
    given = {
        "X": X,
        "y": y,
        "trials": trials,
        "weights": weights,
        "offset": offset,
        "frequencies": frequencies,
    }
    if is_dask(*given.values()):
        _refuse_cv_in_parts(request)
        parted = PartedSource(dask_parts(given, options.threads), options, False)
        names = parted.layout.names
        return _path(Problem(parted, options.for_columns(names, parted.columns), names), None, request)
    block, names = make_block(**given), column_names(X)
    check_block(block, options.model)
    source = ArraySource(block, names, index=check_row_labels(**given))
    return _path(Problem(source, options.for_columns(names, source.columns), names), None, request)


def glm_path(
    formula: str,
    data: TableLike,
    family: FamilyLike = "normal",
    link: LinkLike = None,
    *,
    alphas: int | ArrayLike = 100,
    l1_ratio: float = 0,
    cv: int | ColumnLike | None = None,
    seed: SeedLike = None,
    penalty_weights: PenaltyWeightsLike = None,
    standardize: bool = False,
    trials: ColumnLike | None = None,
    weights: ColumnLike | None = None,
    frequencies: ColumnLike | None = None,
    offset: ColumnLike | None = None,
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
    cov: str | None = None,
    cluster: ClusterLike = None,
    header_line: int | None = None,
    chunk_rows: int | None = None,
    progress: bool = False,
    trusted: bool = True,
    context: Mapping[str, Any] | None = None,
) -> Path:
    """`fit_path` for a formula and a table, as `glm` takes them.

    `penalty_weights` is a dict from terms, the others being 1. A penalized factor keeps all its levels.
    `cv` may also name a column of the folds' labels.
    """
    options, request = _checked(locals())
    if isinstance(formula, str) and not options.intercept:
        formula += " - 1"
    vectors = {"trials": trials, "weights": weights, "offset": offset, "frequencies": frequencies}
    given = formula_arguments(options, sys._getframe(1), context, trusted, **vectors)
    data = opened(data, header_line, [formula, *vectors.values(), cv], chunk_rows is not None)
    if chunk_rows is not None or is_dask(data):
        _refuse_cv_in_parts(request)
        spec, open_parts = table_parts(formula, data, given, chunk_rows, options.threads, Passes(), None)
        options, origin = options_for(spec, options), Origin(spec)
        source: Any = PartedSource(open_parts(()), options, False)
    else:
        given["folds"] = cv if isinstance(cv, str) else None
        design, block, options, table, index = prepare(formula, data, given, options)
        spec, origin = design.spec, Origin(design.spec, frozen(design.rows), table)
        check_block(block, options.model)
        source = ArraySource(block, spec.names, True, design.rows, index)
    try:
        return _path(Problem(source, options, spec.names), origin, request)
    except InputError as error:
        raise in_formula_terms(error, spec) from None
