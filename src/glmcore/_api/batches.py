"""`fit_many` and `fit_groups`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glmcore._api.start import StartLike, as_start
from glmcore._base.types import MatrixLike
from glmcore._engine.batches import (
    KeepLike,
    as_parameters,
    check_keep,
    fit_arrays,
    fit_block_groups,
    tell_user_of_batch,
)
from glmcore._inputs.arrays import are_plain, column_names, computed, is_dask, make_block
from glmcore._inputs.covariance import sandwich_for
from glmcore._inputs.model import is_pair
from glmcore._inputs.options import options_among
from glmcore._inputs.penalty import PenaltyWeightsLike
from glmcore._inputs.row_labels import (
    Labelled,
    batch_rows,
    check_row_labels,
    labels_along,
    reordered_pair,
    warn_of_pair,
)
from glmcore.errors import InputError
from glmcore.families import FamilyLike, LinkLike, NegativeBinomial
from glmcore.fits import Fits


def _varies(value: Any) -> bool:
    return isinstance(value, list | tuple) or np.ndim(value) > 0


def split_theta(family: FamilyLike) -> tuple[FamilyLike, dict[str, ArrayLike]]:
    """A family that can be checked once, and the thetas or the priors that vary over the batch."""
    if not isinstance(family, NegativeBinomial):
        return family, {}
    if family.theta is not None and _varies(family.theta):
        return replace(family, theta=1.0), {"theta": family.theta}
    if family.prior is None or not is_pair(family.prior) or not any(map(_varies, family.prior)):
        return family, {}
    mean, variance = family.prior
    checked = 0.0 if _varies(mean) else mean, 1.0 if _varies(variance) else variance
    return replace(family, prior=checked), {"prior_mean": mean, "prior_variance": variance}


def in_memory(call: str, **row_arguments: object) -> dict[str, Any]:
    """Computed one at a time, the columns of a shuffled Dask frame would each come in their own order."""
    if are_plain(*row_arguments.values()):
        return row_arguments
    lazy = [argument for argument, value in row_arguments.items() if is_dask(value)]
    if len(lazy) > 1:
        raise InputError(
            f"{call} needs {' and '.join(lazy)} in memory: compute the Dask table, then take its columns",
            lazy[0],
        )
    return {argument: computed(value) for argument, value in row_arguments.items()}


def check_fit_labels(parameters: Mapping[str, object], **stacked: object) -> None:
    """The labels along the batch itself, such as the genes' names in tables of counts and of offsets."""
    warn_of_pair(reordered_pair(labels_along(-2, **stacked) + labels_along(-1, **parameters)), "batch")


def fit_many(
    X: MatrixLike | None,
    y: MatrixLike,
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
    progress: bool = False,
    keep: KeepLike = (),
    cov: str | None = None,
) -> Fits:
    """Fit a model for each index of the leading axes, which broadcast.

    X is (..., n, p); y and the other vectors are (..., n), and y may be a SciPy sparse (m, n). The
    options are those of `fit`. Only wrong shapes and options raise: trouble in one fit is its `status`.

    `keep` asks for more of each fit: any of "cov", "loglik", "fitted" and "leverage". `cov`, "HC0" to
    "HC3", makes the standard errors those of each fit's sandwich.
    """
    family, varying = split_theta(family)
    options = options_among(family, link, locals())
    options.model.refuse_estimated_power("fit_many")
    vectors = {"y": y, "trials": trials, "weights": weights, "offset": offset, "frequencies": frequencies}
    rows: Labelled = []
    if not are_plain(X, y, trials, weights, offset, frequencies, start, *varying.values()):
        check_fit_labels(varying, **vectors, start=start)
        if isinstance(X, list | tuple):
            warn_of_pair(reordered_pair(labels_along(-1, X=X)), "column")
        rows = batch_rows(X, **vectors)
    parameters, keep, cov = as_parameters(varying), check_keep(keep), sandwich_for(options, cov)
    if is_dask(X, *vectors.values()):
        from glmcore._api.dask import batches
        from glmcore._engine.dask.row_labels import check_lazy_rows

        check_lazy_rows(rows)
        given = {"X": X, **vectors, **parameters, "start": as_start(start)}
        fits = batches.fit_many(given, options, keep, progress, cov)
    else:
        warn_of_pair(reordered_pair(rows))
        arguments: dict[str, Any] = {"start": as_start(start), "keep": keep, "cov": cov, **parameters}
        fits = fit_arrays(
            X, y, trials, weights, offset, options, progress=progress, frequencies=frequencies, **arguments
        )
    return Fits(tell_user_of_batch(fits, options))


def fit_groups(
    X: MatrixLike | None,
    y: ArrayLike,
    groups: ArrayLike,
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
    progress: bool = False,
    keep: KeepLike = (),
    cov: str | None = None,
) -> Fits:
    """Fit a model to the rows of each distinct label in `groups`, which need not be sorted.

    The results follow the sorted labels, which are in their `groups`. A data frame of several keys gives a
    fit for each combination, labelled by a tuple. The options are those of `fit_many`.
    """
    family, varying = split_theta(family)
    options = options_among(family, link, locals())
    options.model.refuse_estimated_power("fit_groups")
    vectors = {"trials": trials, "weights": weights, "offset": offset, "frequencies": frequencies}
    given = in_memory("fit_groups", X=X, y=y, groups=groups, **vectors)
    check_row_labels(**given)
    groups, names = given.pop("groups"), column_names(given["X"])
    block, keep, cov = make_block(**given), check_keep(keep), sandwich_for(options, cov)
    fits = fit_block_groups(block, groups, options, names, varying, as_start(start), keep, progress, cov=cov)
    return Fits(tell_user_of_batch(fits, options))
