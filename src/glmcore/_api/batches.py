"""`fit_many` and `fit_groups`."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glmcore._api.start import StartLike, as_start
from glmcore._base.types import MatrixLike
from glmcore._engine.batches import as_theta, fit_arrays, fit_block_groups
from glmcore._inputs.arrays import column_names, computed, is_dask, make_block
from glmcore._inputs.options import options_among
from glmcore._inputs.row_labels import (
    batch_rows,
    check_row_labels,
    labels_along,
    reordered_pair,
    warn_of_pair,
)
from glmcore.errors import InputError
from glmcore.families import FamilyLike, LinkLike, NegativeBinomial
from glmcore.fits import Fits


def split_theta(family: FamilyLike) -> tuple[FamilyLike, ArrayLike | None]:
    """A family that can be checked once, and the thetas that vary over the batch."""
    if not isinstance(family, NegativeBinomial) or family.theta is None or np.ndim(family.theta) == 0:
        return family, None
    return replace(family, theta=1.0), family.theta


def in_memory(call: str, **row_arguments: object) -> dict[str, Any]:
    """Computed one at a time, the columns of a shuffled Dask frame would each come in their own order."""
    lazy = [argument for argument, value in row_arguments.items() if is_dask(value)]
    if len(lazy) > 1:
        raise InputError(
            f"{call} needs {' and '.join(lazy)} in memory: compute the Dask table, then take its columns",
            lazy[0],
        )
    return {argument: computed(value) for argument, value in row_arguments.items()}


def check_fit_labels(theta: object, **stacked: object) -> None:
    """The labels along the batch itself, such as the genes' names in tables of counts and of offsets."""
    warn_of_pair(reordered_pair(labels_along(-2, **stacked) + labels_along(-1, theta=theta)), "batch")


def fit_many(
    X: MatrixLike | None,
    y: ArrayLike,
    family: FamilyLike = "normal",
    link: LinkLike = None,
    *,
    trials: ArrayLike | None = None,
    weights: ArrayLike | None = None,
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
    progress: bool = False,
) -> Fits:
    """Fit a model for each index of the leading axes, which broadcast.

    X is (..., n, p); y, trials, weights and offset are (..., n). The options are those of `fit`. Only wrong
    shapes and options raise: trouble in one fit is its `status`.
    """
    family, theta = split_theta(family)
    options = options_among(family, link, locals())
    vectors = {"y": y, "trials": trials, "weights": weights, "offset": offset}
    check_fit_labels(theta, **vectors, start=start)
    if isinstance(X, list | tuple):
        warn_of_pair(reordered_pair(labels_along(-1, X=X)), "column")
    theta, rows = as_theta(theta), batch_rows(X, **vectors)
    if is_dask(X, *vectors.values()):
        from glmcore._api.dask import batches
        from glmcore._engine.dask.row_labels import check_lazy_rows

        check_lazy_rows(rows)
        given = {"X": X, **vectors, "theta": theta, "start": as_start(start)}
        return Fits(batches.fit_many(given, options, progress))
    warn_of_pair(reordered_pair(rows))
    return Fits(fit_arrays(X, y, trials, weights, offset, options, theta, as_start(start), progress))


def fit_groups(
    X: MatrixLike | None,
    y: ArrayLike,
    groups: ArrayLike,
    family: FamilyLike = "normal",
    link: LinkLike = None,
    *,
    trials: ArrayLike | None = None,
    weights: ArrayLike | None = None,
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
    progress: bool = False,
) -> Fits:
    """Fit a model to the rows of each distinct label in `groups`, which need not be sorted.

    The results follow the sorted labels, which are in their `groups`. A data frame of several keys gives a
    fit for each combination, labelled by a tuple. The options are those of `fit_many`.
    """
    family, theta = split_theta(family)
    options = options_among(family, link, locals())
    given = in_memory("fit_groups", X=X, y=y, groups=groups, trials=trials, weights=weights, offset=offset)
    check_row_labels(**given)
    groups, names = given.pop("groups"), column_names(given["X"])
    return Fits(
        fit_block_groups(make_block(**given), groups, options, names, theta, as_start(start), progress)
    )
