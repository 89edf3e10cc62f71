"""The covariances of a batch, whether the model's or sandwiches."""

import numpy as np

from glmcore._base.types import Floats, Mask
from glmcore._core.codes import INFINITE, LEANING, VANISHING
from glmcore._engine.estimate import Estimates
from glmcore._inference.spread import unit_parts


def scaled_by_meat(fits: Estimates, loadings: Floats) -> Floats:
    """From rows whose inner products are covariances under the unscaled model, those for the batch's own."""
    if fits.cov_kind is None:
        return np.asarray(loadings * np.sqrt(fits.outcomes["dispersion"])[..., None, None])
    meats = fits.kept["meat"]
    known = np.isfinite(meats).all(axis=(-2, -1), keepdims=True)
    values, vectors = np.linalg.eigh(np.where(known, meats, 0))
    return np.where(known, loadings @ vectors * np.sqrt(np.maximum(values, 0))[..., None, :], np.nan)


def covariances(fits: Estimates, roots: Floats) -> Floats:
    with np.errstate(all="ignore"):
        if fits.cov_kind is None:
            cov: Floats = np.einsum("...ki,...kj->...ij", roots, roots)
            cov *= fits.outcomes["dispersion"][..., None, None]
        else:
            cov = roots.swapaxes(-1, -2) @ fits.kept["meat"] @ roots
            cov = (cov + cov.swapaxes(-1, -2)) / 2
    unknown = np.isnan(fits.se)
    cov[unknown[..., None] | unknown[..., None, :]] = np.nan
    return cov


def unknown_coefficients(fits: Estimates) -> Mask:
    """Those that leave any function of them without a variance. An infinite one need not."""
    unknown = np.isnan(fits.se) & ~np.isnan(fits.coef) & (fits.flags & INFINITE == 0)
    return np.asarray(unknown | (fits.flags & (LEANING | VANISHING) != 0))


def are_rounding(fits: Estimates, loadings: Floats, unscaled: Floats) -> Mask:
    """For each function, whether its sandwich variance is only the rounding of 0."""
    variances, own = (loadings**2).sum(axis=-1), (unscaled**2).sum(axis=-1)
    return np.asarray((variances <= fits.kept["floor"][..., None] * own) & (own > 0))


def are_singular(fits: Estimates, loadings: Floats, unscaled: Floats) -> Mask:
    """For each fit, whether its sandwich has no variance for a combination that has some under the model."""
    known = np.asarray(np.isfinite(loadings).all(axis=(-2, -1)))
    loadings, unscaled = (np.where(known[..., None, None], one, 0) for one in (loadings, unscaled))
    lengths, vectors, values = unit_parts(unscaled)
    # These combinations are independent under the model, with a variance of 1.
    combinations = vectors.swapaxes(-1, -2) / np.where(values > 0, values, np.inf)[..., None]
    errors = np.linalg.svd(combinations @ (loadings / lengths[..., None]), compute_uv=False)
    seen = np.count_nonzero(errors**2 > fits.kept["floor"][..., None], axis=-1)
    return np.asarray(known & (seen < np.count_nonzero(values, axis=-1)))
