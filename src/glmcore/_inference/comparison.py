"""`compare`: the analysis of deviance of nested fits."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from glmcore._estimate import Estimate
from glmcore._inference import nesting
from glmcore._inference.refits import refit, require_optimum, same_likelihood
from glmcore._sources.arrays import ArraySource
from glmcore.errors import InputError
from glmcore.results import Fit


def _likelihood(fit: Fit) -> dict[str, object]:
    model = fit._problem.options.model
    parameter = None if np.isnan(model.parameter) else model.parameter
    return {"family": (model.family, parameter), "link": model.link, "use of firth": fit.firth}


def _extra_columns(larger: Fit, smaller: Fit, labels: tuple[str, str]) -> list[int]:
    extra = nesting.extra_columns(larger._problem, smaller._problem)
    if extra is None:
        raise InputError(
            f"{labels[0]} is not seen to be nested in {labels[1]}: streamed and bias-reduced fits must have "
            "the same offset, and the same columns under the same names",
            "fits",
        )
    return extra


def _check_nested(smaller: Fit, larger: Fit, labels: tuple[str, str]) -> None:
    if smaller.firth or not all(isinstance(one._problem.source, ArraySource) for one in (smaller, larger)):
        _extra_columns(larger, smaller, labels)
    elif not nesting.spans(larger._problem, smaller._problem):
        raise InputError(f"{labels[0]} is not nested in {labels[1]}: compare their aic instead", "fits")


def _by_likelihood_of(full: Fit, fit: Fit) -> Estimate | None:
    """Deviances can be subtracted only under one theta and one penalty, so both are the full model's."""
    from glmcore._inference.deviance import is_tangled, without

    if fit is not full and fit.firth:
        extra = _extra_columns(full, fit, ("a fit", "the largest"))
        if is_tangled(full._estimate, extra):
            raise InputError("remove the aliased columns before comparing bias-reduced fits", "fits")
        return without(full._problem, full._estimate, extra)
    if fit.theta == full.theta:
        return fit._estimate
    problem = same_likelihood(fit._problem, fit._estimate)
    options = replace(problem.options, model=full._fitted.model)
    return refit(problem._replace(options=options), np.full(len(fit.coef), np.nan))


def compare(*fits: Fit, test: str | None = None) -> Any:
    """Test each of some nested fits of the same rows against the next smaller one.

    Returns a data frame like that of `Fit.anova`, with a row for each fit from the smallest up. `test` is
    "chi2" or "F"; by default F if the largest fit estimated its dispersion, which scales every test.
    """
    from glmcore._inference.deviance import Line, choose_test, deviance_table, warn_of_failed_lines

    if len(fits) < 2 or not all(isinstance(fit, Fit) for fit in fits):
        raise InputError("compare takes two or more fits, each as its own argument", "fits")
    labels = [fit.formula or "" for fit in fits]
    if "" in labels or len(set(labels)) < len(labels):
        labels = [f"model {number}" for number in range(1, len(fits) + 1)]
    ordered = sorted(zip(labels, fits, strict=True), key=lambda pair: pair[1].rank)
    full = ordered[-1][1]
    test = choose_test(test, full._estimate)
    for fit in fits:
        require_optimum(fit._estimate, "compare")
        if differing := [
            name for name, value in _likelihood(fit).items() if value != _likelihood(full)[name]
        ]:
            raise InputError(f"the fits must have the same {differing[0]}", "fits")
        if fit.n_obs != full.n_obs:
            raise InputError(f"{nesting.OTHER_ROWS} (they have {fit.n_obs} and {full.n_obs} rows)", "fits")
    for (inner, smaller), (outer, larger) in pairwise(ordered):
        _check_nested(smaller, larger, (inner, outer))
    estimates = [None, *(_by_likelihood_of(full, fit) for _, fit in ordered)]
    lines = [
        Line(label, estimates[k], estimates[k + 1], estimates[k + 1]) for k, (label, _) in enumerate(ordered)
    ]
    warn_of_failed_lines("compare", lines[1:])
    return deviance_table(lines, full._estimate, test, "model")
