"""`scan`."""

import numpy as np
from numpy.typing import ArrayLike

from glmcore._api.batches import check_fit_labels, in_memory, split_theta
from glmcore._api.start import StartLike
from glmcore._base.types import MatrixLike
from glmcore._engine.batches import as_parameters, tell_user_of_batch
from glmcore._engine.scan import scan_block
from glmcore._inputs.arrays import column_names, computed, is_dask, make_block
from glmcore._inputs.options import options_among
from glmcore._inputs.row_labels import has_labels, labels_along, reordered_pair, warn_of_pair
from glmcore._inputs.start import check_start
from glmcore.families import FamilyLike, LinkLike
from glmcore.fits import Fits
from glmcore.results import Fit


def scan(
    X: MatrixLike | None,
    y: ArrayLike,
    candidates: ArrayLike,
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
    missing: float | None = None,
    test: str = "wald",
) -> Fits:
    """Add each row of `candidates`, (m, n), to X in turn, and report its coefficient and test.

    NaN, or the `missing` code, drops that row from that fit. `test` is "wald", "lrt" or "score". Each fit
    chooses its own start, so `start` is only checked. The other options are those of `fit`.
    """
    family, varying = split_theta(family)
    options = options_among(family, link, locals())
    given = in_memory("scan", X=X, y=y, trials=trials, weights=weights, offset=offset)
    if has_labels(candidates) and np.ndim(candidates) == 1:
        candidates = computed(candidates)  # one Dask series, whose labels are those of the rows
    block = make_block(**given)
    warn_of_pair(reordered_pair(labels_along(0, **given) + labels_along(-1, candidates=candidates)))
    check_fit_labels(varying, candidates=candidates)
    parameters, names = as_parameters(varying), column_names(given["X"])
    if start is not None and not isinstance(start, Fit):
        check_start(start, names, block.X.shape[1], options.intercept)
    if is_dask(candidates):
        from glmcore._api.dask import batches

        fits = batches.scan(block, candidates, options, names, progress, missing, test, **parameters)
    else:
        fits = scan_block(block, candidates, options, names, progress, missing, test, **parameters)
    return Fits(tell_user_of_batch(fits, options))
