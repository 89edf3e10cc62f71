"""The covariance on which Wald tests rest: the fit's own, or one that the caller gives."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from glmcore._base.types import Array, Floats, Mask
from glmcore._base.warnings import warn
from glmcore._inference.covariance import Covariance
from glmcore._inference.divergence import moved_rows
from glmcore._inference.result import Result
from glmcore._inputs.arrays import as_numbers
from glmcore._inputs.design import Design
from glmcore._inputs.names import covariance_by_name
from glmcore.errors import GLMWarning, InputError

# A standard error below this share of the fit's own is the rounding of 0.
_LEAST_ERROR = 1e-7
# When a standard error's terms cancel, a matrix of doubles leaves about the first share of them as rounding,
# and a sandwich up to the second. Between the two it counts as 0 only if the fit's own cancels much less.
_ROUNDING, _MOST_ROUNDING, _MUCH_LESS = 3e-8, 1e-6, 0.1
# The sine below which functions depend on one another.
_DEPENDENT = 1e-11


def _given(result: Result, cov: ArrayLike) -> Array:
    """In the order of the coefficients."""
    return as_numbers("cov", covariance_by_name(cov, result.names))


def _least_share(result: Result) -> float:
    """Of the fit's own standard error, below which a given one is the rounding of 0."""
    estimate = result.estimate
    # Under a fixed dispersion the fit's errors depend on the scale of the weights, and a sandwich's do not.
    scale = np.fmin(1, estimate.pearson / estimate.rows / np.float64(estimate.dispersion or np.nan))
    return float(_LEAST_ERROR * np.sqrt(scale))


def standard_errors(result: Result, cov: ArrayLike | None) -> Floats:
    """The fit's own, unless a covariance is given."""
    estimate = result.estimate
    if cov is None:
        return result.se
    matrix, width = _given(result, cov), len(estimate.coef)
    if matrix.shape != (width, width):
        raise InputError(
            f"cov must be a {width} by {width} covariance, such as robust_cov gives, not {matrix.shape}",
            "cov",
        )
    if np.isinf(matrix).any():
        raise InputError("cov must be finite, or NaN where it is unknown", "cov")
    variances = np.diag(matrix).astype(np.float64)
    if (variances < 0).any():
        j = int(np.argmax(variances < 0))
        raise InputError(
            f"cov gives {result.names[j]} a negative variance, {variances[j]:.3g}: "
            "make it NaN to test the other coefficients",
            "cov",
        )
    se = np.sqrt(variances)
    if (zero := se < _least_share(result) * estimate.se).any():
        names = result.problem.listed(zero)
        warn(
            f"cov gives {names} a variance of 0, from which no test can be made: it is taken as NaN",
            GLMWarning,
        )
    return np.where(zero, np.nan, se)


def warn_of_zero_variance(what: str) -> None:
    warn(
        f"cov gives {what} a variance of 0, as a sandwich does where the scores are 0 or the clusters few, "
        "so its standard error is NaN",
        GLMWarning,
    )


def unit_parts(loadings: Floats) -> tuple[Floats, Floats, Floats]:
    """The rows' lengths; and at unit length, their left singular vectors and values, with 0 for a value that
    is rounding. There may be leading axes."""
    lengths = np.linalg.norm(loadings, axis=-1)
    values, lengths = (lengths > 0).astype(np.float64), np.where(lengths == 0, 1, lengths)
    if loadings.shape[-2] == 1:
        return lengths, np.ones((*lengths.shape, 1)), values
    vectors, values, _ = np.linalg.svd(loadings / lengths[..., None], full_matrices=False)
    return lengths, vectors, np.where(values > _DEPENDENT, values, 0)


def _shares_left(functions: Floats, root: Floats) -> Floats:
    """Each function's standard error, over what it would be if none of its terms cancelled."""
    with np.errstate(all="ignore"):
        lengths = np.linalg.norm(functions @ root.T, axis=1)
        return np.asarray(lengths / (np.abs(functions) @ np.linalg.norm(root, axis=0)))


class Spread(NamedTuple):
    """A covariance as root' root, which cannot cancel, and the coefficients that have none."""

    result: Result
    root: Floats
    unknown: Mask
    is_given: bool  # by the caller, or as the fit's sandwich: either may be singular
    sandwich: Covariance | None = None

    @classmethod
    def of(cls, result: Result, cov: ArrayLike | None = None) -> "Spread":
        if cov is None:
            root, dispersion = result.cov_root
            sandwich = result.covariance
            return cls(result, root * np.sqrt(dispersion), result.unknown, sandwich is not None, sandwich)
        cov = _given(result, cov)
        se = standard_errors(result, cov)
        unknown = np.isnan(se) & ~np.isnan(result.estimate.coef)
        scale = np.where(se > 0, se, np.inf)
        known = np.outer(se > 0, se > 0)
        correlations = np.where(known, np.asarray(cov, np.float64), 0) / scale / scale[:, None]
        if not np.allclose(correlations, correlations.T, 0, 1e-6):
            raise InputError("cov must be symmetric", "cov")
        values, vectors = np.linalg.eigh(correlations)
        if values.min(initial=0) < -1e-6:
            raise InputError(
                "cov must be positive semidefinite: it gives some contrast a negative variance",
                "cov",
            )
        values[values < 1e-15 * len(values)] = 0
        return cls(result, np.sqrt(values)[:, None] * vectors.T * np.nan_to_num(se), unknown, True)

    def diverge(self, functions: Floats) -> Mask:
        return moved_rows(self.result.diverging, Design.of(functions), False)

    def _vanish(self, functions: Floats) -> Mask:
        own_root = self.result.estimate.root
        if self.sandwich is not None:
            variances, unscaled = (((functions @ root.T) ** 2).sum(axis=1) for root in (self.root, own_root))
            return self.sandwich.is_rounding(variances, unscaled)
        own = _shares_left(functions, own_root)
        return _shares_left(functions, self.root) < np.clip(_MUCH_LESS * own, _ROUNDING, _MOST_ROUNDING)

    def loadings(self, functions: Floats) -> Floats:
        """A row for each function, whose inner products are their covariances."""
        lost = functions[:, self.unknown].any(axis=1) | self.diverge(functions)
        if self.is_given and (zero := self._vanish(functions) & ~lost).any():
            warn_of_zero_variance("a function of the coefficients")
            lost |= zero
        return np.where(lost[:, None], np.nan, functions @ self.root.T)

    def is_singular_on(self, functions: Floats) -> bool:
        """Whether a given covariance has no variance for a combination to which the fit's own gives some."""
        if not self.is_given:
            return False
        own = functions @ self.result.estimate.root.T
        if not (np.isfinite(own).all() and own.any()):
            return False
        lengths, vectors, values = unit_parts(own)
        independent = (vectors[:, values > 0] / values[values > 0]).T @ (functions / lengths[:, None])
        weakest = np.linalg.svd(independent @ self.root.T, full_matrices=False)[0][:, -1]
        return bool(self._vanish((weakest @ independent)[None])[0])


def with_matrix(result: Result, cov: ArrayLike | None) -> Result:
    """The fit with the caller's covariance kept as a sandwich would be, on the same degrees of freedom."""
    if cov is None:
        return result
    spread, own = Spread.of(result, cov), result.covariance
    floor = float(np.nan_to_num(_least_share(result) ** 2 * result.estimate.dispersion))
    clusters = ((), ()) if own is None else (own.cluster_names, own.cluster_counts)
    return result.with_covariance(Covariance("given", spread.root, spread.unknown, floor, *clusters))
