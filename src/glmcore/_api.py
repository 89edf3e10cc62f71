"""`fit` and `build_info`."""

from typing import Any

import numpy as np

from glmcore._block import Block, column_names, is_dask, make_block
from glmcore._core import models
from glmcore._faults import check_trials
from glmcore._large import fit_dask
from glmcore._machine import blas_controller
from glmcore._options import Options, check_options
from glmcore._problem import Problem, check_start
from glmcore._solve import solve_and_warn
from glmcore._sources.arrays import ArraySource
from glmcore._version import __version__
from glmcore.errors import InputError
from glmcore.families import FamilyLike, LinkLike
from glmcore.results import Fit

_new = object.__new__


def starting_means(start: Fit, rows: int) -> Any:
    means = np.asarray(start.fitted)
    if len(means) != rows:
        raise InputError(f"start must be a fit of the same {rows} rows, not of {len(means)}", "start")
    return means


def fit_block(
    block: Block,
    options: Options,
    names: Any = None,
    start: Any = None,
    owned: bool = False,
    row_labels: Any = None,
) -> Fit:
    """Fit rows in memory. The last two arguments are `ArraySource`'s."""
    rows, columns = block.X.shape
    if rows == 0:
        raise InputError("there are no rows to fit", "y")
    if block.trials is not None:
        check_trials(options.model)
    if isinstance(start, Fit):
        block, start = block._replace(means=starting_means(start, rows)), None
    elif start is not None:
        start = check_start(start, columns + options.intercept)
    source = ArraySource(block, names, owned, row_labels)
    problem = Problem(source, options, names)
    result = Fit(problem, solve_and_warn(problem, start))
    if not source.owns_vectors:
        # Only per-row results may fail once the caller has changed the arrays.
        _ = result.null_deviance, result.loglik
    return result


def fit(
    X: Any,
    y: Any,
    family: FamilyLike = "normal",
    link: LinkLike = None,
    *,
    trials: Any = None,
    weights: Any = None,
    offset: Any = None,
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
) -> Fit:
    """Fit one generalized linear model.

    X is (n, p) or (n,), dense or sparse, or None for the intercept alone; no column of ones is needed.
    For the binomial, y holds successes out of `trials`, or else proportions. A row with weight 0 is left out.

    Bad input raises `InputError`. A fit that did not converge, or dropped a column, warns once and says so in
    its `status` and `aliased`. docs/reference.md describes every argument.
    """
    options = check_options(
        family, link, intercept, dispersion, tol, eps, maxit, method, aliased, firth, threads
    )
    if start is None and (small := options.small_fitter.fit(X, y, trials, weights, offset)) is not None:
        result = _new(Fit)
        result.__dict__["_small"] = small, options
        return result
    if is_dask(X, y, trials, weights, offset):
        return fit_dask(
            {"X": X, "y": y, "trials": trials, "weights": weights, "offset": offset}, options, start
        )
    names = None if type(X) is np.ndarray else column_names(X)
    return fit_block(make_block(X, y, trials, weights, offset), options, names, start)


def build_info() -> dict[str, Any]:
    """The version, the instruction set in use, those that this machine could use, and the BLAS."""
    libraries = blas_controller().info()
    # NumPy may have loaded a BLAS of its own.
    ours = [library for library in libraries if "numpy" not in library["filepath"]] or libraries
    blas = f"{ours[0]['internal_api']} {ours[0]['version']}" if ours else "SciPy's"
    return {"version": __version__, "kernel": models.kernel_name(), "kernels": models.KERNELS, "blas": blas}
