"""The analysis of deviance of nested fits."""

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from glmcore._engine.estimate import Estimate
from glmcore._inference import nesting
from glmcore._inference.absorbed_comparison import comparable, warn_of_bounded_ranks
from glmcore._inference.deviance import (
    Line,
    choose_test,
    deviance_table,
    is_tangled,
    warn_if_robust,
    warn_of_failed_lines,
    without,
)
from glmcore._inference.likelihood import log_likelihood
from glmcore._inference.refits import refit, require_optimum, same_likelihood
from glmcore._inference.result import Result
from glmcore._inputs.penalty import USE_CV
from glmcore.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def _likelihood(fit: Result, full: Result, frees_power: bool) -> dict[str, object]:
    """That by which `fit` enters the comparison."""
    model = fit.problem.options.model
    given = full.theta if model.adjusts_theta else model.parameter
    parameter = None if frees_power or given is None or np.isnan(given) else given
    return {"family": (model.family, parameter), "link": model.link, "use of firth": fit.estimate.used_firth}


def _check_likelihoods(fit: Result, full: Result, frees_power: bool) -> None:
    own, largest = (_likelihood(one, full, frees_power) for one in (fit, full))
    if (
        fit.model.estimates_theta
        and full.model.estimates_theta
        and fit.model.adjusts_theta != full.model.adjusts_theta
    ):
        raise InputError("the fits must estimate theta by the same method", "fits")
    if own["family"] != largest["family"] and fit.power is not None and full.power is not None:
        raise InputError(
            f"the fits must have the same family, but deviances at the powers {fit.power:g} and "
            f"{full.power:g} cannot be compared: give all one power, let all estimate it, or compare "
            "their aic",
            "fits",
        )
    if differing := [name for name, value in own.items() if value != largest[name]]:
        raise InputError(f"the fits must have the same {differing[0]}", "fits")


def _extra_columns(larger: Result, smaller: Result, labels: tuple[str, str]) -> list[int]:
    extra = nesting.extra_columns(larger.problem, smaller.problem)
    if extra is None:
        raise InputError(
            f"{labels[0]} is not seen to be nested in {labels[1]}: streamed and bias-reduced fits must have "
            "the same offset, and the same columns under the same names",
            "fits",
        )
    return extra


def _check_nested(smaller: Result, larger: Result, labels: tuple[str, str]) -> None:
    if smaller.estimate.used_firth or not all(
        isinstance(one.problem.source, nesting.InMemory) for one in (smaller, larger)
    ):
        _extra_columns(larger, smaller, labels)
    elif not nesting.spans(larger.problem, smaller.problem):
        raise InputError(f"{labels[0]} is not nested in {labels[1]}: compare their aic instead", "fits")


def _by_likelihood_of(full: Result, fit: Result) -> Estimate | None:
    """The fit with an objective that can be subtracted from the others'. Any penalty is the full model's."""
    if fit is not full and fit.estimate.used_firth:
        extra = _extra_columns(full, fit, ("a fit", "the largest"))
        if is_tangled(full.estimate, extra):
            raise InputError("remove the aliased columns before comparing bias-reduced fits", "fits")
        return without(full.problem, full.estimate, extra)
    if fit is not full and fit.model.adjusts_theta:
        # Such a theta does not maximize the likelihood, so a ratio needs one theta for all: the full model's.
        return refit(same_likelihood(fit.problem, full.estimate), np.full(len(fit.estimate.coef), np.nan))
    if not fit.model.estimates_theta or fit.model.adjusts_theta:
        return fit.estimate
    # Each theta has its own saturated model, so deviances will not do. A dispersion comes in with the test.
    loglik = log_likelihood(fit.problem, fit.estimate._replace(dispersion_estimated=False))
    return fit.estimate._replace(objective=-2 * loglik)


def comparison_table(fits: Sequence[Result], test: str | None) -> "pd.DataFrame":
    for fit in fits:
        fit.refuse_penalty("compare", "fits", USE_CV)
    labels = [fit.formula or "" for fit in fits]
    if "" in labels or len(set(labels)) < len(labels):
        labels = [f"model {number}" for number in range(1, len(fits) + 1)]
    absorbs = any(fit.effects for fit in fits)
    fits = comparable(fits) if absorbs else fits
    ordered = sorted(zip(labels, fits, strict=True), key=lambda pair: pair[1].estimate.rank)
    full = ordered[-1][1]
    # Each estimated power has its own saturated model and dispersion, so only likelihoods can be subtracted.
    by_likelihood = all(fit.model.estimates_power for fit in fits)
    scale = (
        full.estimate._replace(dispersion=1, dispersion_estimated=False) if by_likelihood else full.estimate
    )
    test = choose_test(test, scale.dispersion_estimated)
    for fit in fits:
        require_optimum(fit.estimate, "compare")
        _check_likelihoods(fit, full, by_likelihood)
        if not absorbs and fit.estimate.rows != full.estimate.rows:
            raise InputError(
                f"{nesting.OTHER_ROWS} (they have {fit.estimate.rows} and {full.estimate.rows} rows)", "fits"
            )
    for (inner, smaller), (outer, larger) in pairwise(ordered):
        _check_nested(smaller, larger, (inner, outer))
    warn_of_bounded_ranks(fits)
    warn_if_robust("compare", (fit.cov_kind for fit in fits))
    estimates: list[Estimate | None] = [None]
    for _, fit in ordered:
        estimates.append(
            fit.estimate._replace(objective=-2 * fit.loglik, dispersion=1)
            if by_likelihood
            else _by_likelihood_of(full, fit)
        )
    lines = [
        Line(label, estimates[k], estimates[k + 1], estimates[k + 1]) for k, (label, _) in enumerate(ordered)
    ]
    warn_of_failed_lines("compare", lines[1:])
    return deviance_table(lines, scale, test, "model")
