"""`fit` and `build_info`."""

from typing import Any

from numpy.typing import ArrayLike

from glmcore._api.chunks import fit_dask
from glmcore._api.fitting import fit_problem
from glmcore._api.start import StartLike, as_start, coefficients_for
from glmcore._base.blas import blas_controller
from glmcore._base.types import (
    ClusterLike,
    MatrixLike,
    Names,
    Positions,
)
from glmcore._core import kernel
from glmcore._core.bindings import SmallFit
from glmcore._engine.problem import Problem, unpack_small
from glmcore._engine.solve import tell_user
from glmcore._engine.sources.arrays import ArraySource
from glmcore._inference.result import Result
from glmcore._inputs.arrays import Block, are_plain, column_names, is_dask, make_block
from glmcore._inputs.covariance import sandwich_for
from glmcore._inputs.faults import check_block
from glmcore._inputs.names import coefficient_names
from glmcore._inputs.options import Options, check_options, options_among
from glmcore._inputs.penalty import PenaltyWeightsLike
from glmcore._inputs.row_labels import check_row_labels
from glmcore._inputs.start import with_start
from glmcore._version import __version__
from glmcore.families import FamilyLike, LinkLike
from glmcore.results import Fit

_new = object.__new__


def fit_block(
    block: Block,
    options: Options,
    names: Names | None = None,
    start: StartLike = None,
    owned: bool = False,
    row_labels: Positions | None = None,
    index: Any = None,
) -> Result:
    """Fit rows in memory. The last three arguments are `ArraySource`'s."""
    check_block(block, options.model)
    options = options.for_columns(names, block.X.shape[1])
    if options.alpha and isinstance(start, Fit):
        start = coefficients_for(start, coefficient_names(names, block.X.shape[1], options.intercept))
    block, coefficients = with_start(block, as_start(start), names, options.intercept)
    source = ArraySource(block, names, owned, row_labels, index)
    result = fit_problem(Problem(source, options, names), coefficients)
    if not source.owns_vectors:
        result.settle_totals()
    return result


def _troubled_small_fit(small: SmallFit, options: Options) -> Fit:
    problem, estimate = unpack_small(small, options)
    assert isinstance(problem.source, ArraySource)
    problem.source.check_rows(options, estimate)
    return Fit(Result(problem, tell_user(problem, estimate)))


def fit(
    X: MatrixLike | None,
    y: ArrayLike,
    family: FamilyLike = "normal",
    link: LinkLike = None,
    *,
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
    alpha: float = 0,
    l1_ratio: float = 0,
    penalty_weights: PenaltyWeightsLike = None,
    standardize: bool = False,
    cov: str | None = None,
    cluster: ClusterLike = None,
) -> Fit:
    """Fit one generalized linear model.

    X is (n, p) or (n,), dense or sparse, or None for the intercept alone; no column of ones is needed.
    For the binomial, y holds successes out of `trials`, or else proportions. A row with weight 0 is left out.
    A row's `frequencies` say how many rows it stands for: every result is that of the repeated rows.
    `cov`, "HC0" to "HC3", makes every standard error a sandwich's. `cluster` labels the rows' clusters.

    A positive `alpha` adds an elastic net, which `l1_ratio` takes from a ridge (0) to a lasso (1).
    `penalty_weights` multiply each column's penalty, and `standardize` penalizes each coefficient in units
    of its column's standard deviation. A penalized fit has no standard errors.

    Bad input raises `InputError`. A fit that did not converge, or dropped a column, warns once and says so in
    its `status` and `aliased`. docs/reference.md describes every argument.
    """
    if cov is not None or cluster is not None:
        given = dict(locals())
        kind = sandwich_for(options_among(family, link, given), given.pop("cov"), given.pop("cluster"))
        return fit(**given).with_cov(kind, cluster)
    # The other calls use `options_among`, which would add a fifth to the time of a small fit.
    options = check_options(
        family, link, intercept, dispersion, tol, eps, maxit, method, aliased, firth, threads,
        alpha, l1_ratio, penalty_weights, standardize,
    )  # fmt: skip
    fitter = options.small_fitter
    if (
        start is frequencies is None
        and fitter is not None
        and (small := fitter.fit(X, y, trials, weights, offset)) is not None
    ):
        if not small.is_ordinary:
            return _troubled_small_fit(small, options)
        packed = _new(Fit)
        packed.__dict__["_small"] = small, options
        return packed
    if are_plain(X, y, trials, weights, offset, frequencies):
        return Fit(fit_block(make_block(X, y, trials, weights, offset, frequencies), options, None, start))
    given = {
        "X": X,
        "y": y,
        "trials": trials,
        "weights": weights,
        "offset": offset,
        "frequencies": frequencies,
    }
    if is_dask(*given.values()):
        return Fit(fit_dask(given, options, start))
    block = make_block(**given)
    return Fit(fit_block(block, options, column_names(X), start, index=check_row_labels(**given)))


def build_info() -> dict[str, Any]:
    """The version, the instruction set in use, those that this machine could use, and the BLAS."""
    libraries = blas_controller().info()
    # NumPy may have loaded a BLAS of its own.
    ours = [library for library in libraries if "numpy" not in library["filepath"]] or libraries
    blas = f"{ours[0]['internal_api']} {ours[0]['version']}" if ours else "SciPy's"
    return {"version": __version__, "kernel": kernel.kernel_name(), "kernels": kernel.KERNELS, "blas": blas}
