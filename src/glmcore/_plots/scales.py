"""The constant-information scale of the mean, and normal scores."""

import numpy as np
from scipy import special

from glmcore._inference.fitted import Fitted
from glmcore._inference.transforms import _variance, _variance_power
from glmcore._types import Floats

# The multiples are McCullagh and Nelder's.
_POWER_LABELS = {0: "μ", 1: "2 √μ", 2: "2 log μ", 3: "−2 / √μ"}  # noqa: RUF001


def constant_information(fitted: Fitted, mean: Floats) -> tuple[Floats, str]:
    """The integral of V**(-1/2), with its formula."""
    power = _variance_power(fitted)
    if power is not None:
        order = 1 - power / 2
        values = mean**order / order if order else 2 * np.log(mean)
        return values, _POWER_LABELS.get(power, f"μ^{order:g} / {order:g}")  # type: ignore[call-overload]
    if fitted.model.family == "binomial":
        return 2 * np.arcsin(np.sqrt(mean)), "2 arcsin √μ"
    if fitted.model.family == "negative_binomial":
        theta = fitted.model.parameter
        return 2 * np.sqrt(theta) * np.arcsinh(np.sqrt(mean / theta)), "2 √θ arsinh √(μ/θ)"
    # Quantiles follow means that span many powers of ten, and even steps fill the gaps between them.
    quantiles = np.quantile(mean, np.linspace(0, 1, 1000))
    grid = np.union1d(quantiles, np.linspace(quantiles[0], quantiles[-1], 1000))
    steps = np.diff(grid) / np.sqrt(_variance(fitted, (grid[1:] + grid[:-1]) / 2))
    return np.interp(mean, grid, np.concatenate([[0], np.cumsum(steps)])), "∫ dμ / √V(μ)"


def normal_scores(count: int) -> Floats:
    """Blom's approximation to the expected order statistics of a normal sample."""
    return np.asarray(special.ndtri((np.arange(count) + 5 / 8) / (count + 1 / 4)))
