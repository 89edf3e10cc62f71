"""Wald tests of the same linear functions in every fit of a batch."""

import numpy as np
from numpy.typing import ArrayLike

from glmcore._base.distributions import critical_values
from glmcore._base.types import Floats, Mask
from glmcore._base.warnings import warn
from glmcore._engine.estimate import Estimates
from glmcore._inference.batches import sandwiches
from glmcore._inference.batches.functions import Functions, warn_if_not_converged
from glmcore._inference.batches.labels import some_fits
from glmcore._inference.contrasts import Contrast, each_test, joint_chi2, joint_test, read_hypothesis
from glmcore._inference.spread import warn_of_zero_variance
from glmcore._inputs.design import Design
from glmcore.errors import AliasingWarning, GLMWarning, SeparationWarning


def _tell_user(fits: Estimates, inestimable: Mask, diverging: Mask) -> None:
    if inestimable.any():
        warn(
            f"in {some_fits(fits, inestimable.any(axis=-1))} a row of L is not estimable, so its results are "
            "NaN: its value depends on how the aliased columns were resolved",
            AliasingWarning,
        )
    warn_if_not_converged(fits, "contrasts")
    if diverging.any():
        warn(
            f"in {some_fits(fits, diverging.any(axis=-1))} a row of L has no finite estimate, as the data "
            "are separated: its value is only a point along the way, and it has no test",
            SeparationWarning,
        )


def contrast(fits: Estimates, roots: Floats, L: object, value: ArrayLike, level: float) -> Contrast:
    df = fits.test_df
    multiples = critical_values(level, df)
    rows, values, is_single = read_hypothesis(L, value, fits.names)
    functions, shape = Functions(Design.of(rows), False), (*fits.outcomes.shape, len(rows))
    inestimable = functions.inestimable(fits).reshape(shape)
    diverging = functions.diverging(fits).reshape(shape) & ~inestimable
    _tell_user(fits, inestimable, diverging)
    estimable = ~inestimable & fits.has_estimates[..., None]
    estimates = np.where(estimable, functions.values(fits).reshape(shape), np.nan)
    lost = (
        ~estimable | diverging | functions.using(fits, sandwiches.unknown_coefficients(fits)).reshape(shape)
    )
    with np.errstate(all="ignore"):
        unscaled = np.tensordot(roots, rows, (-1, -1)).swapaxes(-1, -2)
        loadings = sandwiches.scaled_by_meat(fits, unscaled)
        loadings[lost] = np.nan
        if fits.cov_kind and (zero := sandwiches.are_rounding(fits, loadings, unscaled)).any():
            warn_of_zero_variance(f"a row of L in {some_fits(fits, zero.any(axis=-1))}")
            loadings[zero] = np.nan
        each = [*each_test(estimates, values, loadings, multiples[..., None], df[..., None]), estimable]
        chi2, count = joint_chi2(estimates - values, loadings)
        if (
            fits.cov_kind
            and len(rows) > 1
            and (singular := sandwiches.are_singular(fits, loadings, unscaled)).any()
        ):
            warn(
                f"in {some_fits(fits, singular)} the joint test is NaN, as cov gives a combination of the "
                "rows of L a variance of 0",
                GLMWarning,
            )
            chi2 = np.where(singular, np.nan, chi2)
            count = np.where(singular, joint_chi2(estimates - values, unscaled)[1], count)
        joint = joint_test(chi2, count, df)
    return Contrast._make([*(one[..., 0] if is_single else one for one in each), *joint])
