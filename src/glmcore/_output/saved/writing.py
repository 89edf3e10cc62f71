"""A fit as plain JSON values."""

import math
from typing import Any

import numpy as np

from glmcore._base.types import Floats
from glmcore._inference.covariance import Covariance
from glmcore._inference.fitted import Fitted, means_at
from glmcore._inference.result import Result
from glmcore._inputs.options import Options
from glmcore._output.saved.effects import describe_effects
from glmcore._output.saved.fields import plain
from glmcore.families import Family, Link


def link_samples(fitted: Fitted) -> Floats:
    """Means by which a user's link is known again."""
    return means_at(fitted.model, np.array([-2, -0.5, 0.25, 0.75, 3]))


def _design(result: Result) -> dict[str, Any] | None:
    if result.origin is None:
        return None
    from glmcore._formula import spec_to_json

    return spec_to_json(result.origin.spec)


def _covariance(chosen: Covariance) -> dict[str, Any]:
    pairs = zip(chosen.cluster_names, chosen.cluster_counts, strict=True)
    return {
        "kind": chosen.kind,
        "clusters": [{"name": name, "count": count} for name, count in pairs],
        "root": plain(chosen.root),
        "unknown": chosen.unknown.tolist(),
        "floor": plain(chosen.floor),
    }


def _penalty(options: Options) -> dict[str, Any]:
    return {
        "alpha": options.alpha,
        "l1_ratio": options.l1_ratio,
        "standardize": options.standardize,
        "weights": None if options.penalty_weights is None else plain(options.penalty_weights),
    }


def _dispersion_rule(options: Options) -> object:
    return options.dispersion or ("likelihood" if options.model.estimates_power else "pearson")


def describe(result: Result) -> dict[str, Any]:
    (source, options, column_names), estimate, design = result.problem, result.estimate, _design(result)
    model = options.model
    link: Any = model.link
    if isinstance(link, Link):
        link = {"custom": link.name, "means": plain(link_samples(result.fitted))}
    numbers = {
        "deviance": estimate.deviance,
        "null_deviance": result.null_deviance,
        "pearson_chi2": estimate.pearson,
        "dispersion": estimate.dispersion,
        "loglik": result.loglik,
        "deviance_history": estimate.history,
    }
    return {
        "family": {"custom": result.model.family_name} if isinstance(model.family, Family) else model.family,
        "link": link,
        "power": result.power,
        **({"power_estimated": True, "power_se": plain(estimate.power_se)} if model.estimates_power else {}),
        "theta": plain(math.nan if result.theta is None else result.theta),
        "theta_estimated": model.estimates_theta,
        **({"theta_method": model.theta_method} if model.adjusts_theta else {}),
        **({"theta_prior": list(model.theta_prior)} if model.theta_prior else {}),
        "intercept": options.intercept,
        "offset": bool(source.has_offset),
        **({"weighting": list(source.weighting)} if source.weighting and design is None else {}),
        "dispersion_rule": _dispersion_rule(options) if estimate.dispersion_estimated else "fixed",
        "aliased_rule": options.aliased,
        "firth": bool(estimate.used_firth),
        **({"penalty": _penalty(options)} if options.alpha else {}),
        "status": result.status,
        "method": estimate.method,
        "n_iter": estimate.iterations,
        "n_obs": estimate.rows,
        "rank": estimate.rank,
        **{name: plain(value) for name, value in numbers.items()},
        "names": list(result.names)
        if design is None
        else [*result.names[: options.intercept], *design["names"]],
        "named": column_names is not None,
        "coef": plain(estimate.coef),
        "se": plain(estimate.se),
        "aliased": result.aliased.tolist(),
        "infinite": result.infinite.tolist(),
        "root": plain(estimate.root),
        "null": [] if estimate.null is None else plain(estimate.null),
        **({"diverging": plain(result.diverging)} if result.infinite.any() else {}),
        **({"covariance": _covariance(result.covariance)} if result.covariance else {}),
        **({"effects": describe_effects(result)} if result.effects else {}),
        "design": design,
    }
