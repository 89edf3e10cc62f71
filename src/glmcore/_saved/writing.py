"""A fit as plain JSON values."""

import math
from typing import Any

import numpy as np

from glmcore._inference.fitted import Fitted
from glmcore._inference.prediction import means_at
from glmcore._types import Floats
from glmcore.families import Family, Link
from glmcore.results import Fit


def _plain(values: Any) -> Any:
    """JSON has no NaN or infinity."""
    array = np.asarray(values, np.float64)
    cells = array.astype(object)
    cells[np.isnan(array)], cells[array == math.inf], cells[array == -math.inf] = None, "inf", "-inf"
    return cells.tolist()


def link_samples(fitted: Fitted) -> Floats:
    """Means by which a user's link is known again."""
    return means_at(fitted, np.array([-2, -0.5, 0.25, 0.75, 3]))


def _design(fit: Fit) -> dict[str, Any] | None:
    if fit._origin is None:
        return None
    from glmcore._formula import spec_to_json

    return spec_to_json(fit._origin.spec)


def describe(fit: Fit) -> dict[str, Any]:
    (source, options, column_names), estimate, design = fit._problem, fit._estimate, _design(fit)
    model = options.model
    link: Any = model.link
    if isinstance(link, Link):
        link = {"custom": link.name, "means": _plain(link_samples(fit._fitted))}
    numbers = ("deviance", "null_deviance", "pearson_chi2", "dispersion", "loglik", "deviance_history")
    return {
        "family": {"custom": fit.family} if isinstance(model.family, Family) else model.family,
        "link": link,
        "power": model.parameter if model.family == "tweedie" else None,
        "theta": _plain(math.nan if fit.theta is None else fit.theta),
        "theta_estimated": model.estimates_theta,
        "intercept": options.intercept,
        "offset": bool(source.has_offset),
        "dispersion_rule": (options.dispersion or "pearson") if estimate.dispersion_estimated else "fixed",
        "aliased_rule": options.aliased,
        "firth": bool(fit.firth),
        "status": fit.status,
        "method": fit.method,
        "n_iter": fit.n_iter,
        "n_obs": fit.n_obs,
        "rank": fit.rank,
        **{name: _plain(getattr(fit, name)) for name in numbers},
        "names": list(fit.names) if design is None else [*fit.names[: options.intercept], *design["names"]],
        "named": column_names is not None,
        "coef": _plain(fit.coef),
        "se": _plain(fit.se),
        "aliased": fit.aliased.tolist(),
        "infinite": fit.infinite.tolist(),
        "root": _plain(estimate.root),
        "null": [] if estimate.null is None else _plain(estimate.null),
        "design": design,
    }
