"""The null deviance and the log-likelihood, by R's conventions."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from glmcore._block import Block
from glmcore._core import remote
from glmcore._estimate import NOT_CONVERGED, Estimate
from glmcore._inference.fitted import Fitted, prior_weights, theta_of
from glmcore._options import Options
from glmcore._problem import Problem
from glmcore._solve import solve


def _deviance(fitted: Fitted, block: Block) -> float:
    """NaN if a row's mean is out of range."""
    weights, (eta, deviance) = prior_weights(block), fitted.values(block, "eta", "deviance")
    low, high = fitted.model.handle().eta_range()
    counted = weights > 0
    return float(weights[counted] @ np.where((eta < low) | (eta > high), np.nan, deviance)[counted])


def null_deviance(problem: Problem, estimate: Estimate) -> float:
    """The null model keeps the offset, the intercept if there is one, and theta."""
    model = problem.options.model.at_theta(theta_of(problem.options.model, estimate))
    source = problem.source.without_columns()
    if not problem.options.intercept:
        nothing = Fitted(model, False, np.empty(0), np.empty((0, 0)), 1)
        return float(source.sum_blocks(partial(_deviance, nothing)))
    null = solve(Problem(source, Options(model, threads=problem.options.threads)))
    return null.deviance if null.status < NOT_CONVERGED else math.nan


def log_likelihood(problem: Problem, estimate: Estimate) -> float:
    """NaN for a quasi model, and for a family without a likelihood in closed form."""
    model = problem.options.model
    dispersion = 1.0
    if model.family == "tweedie" or not isinstance(model.family, str):
        return math.nan
    if not model.handle().fixed_dispersion:
        dispersion = estimate.deviance / (estimate.rows if model.family == "normal" else estimate.weight)
    elif estimate.dispersion_estimated:
        return math.nan
    if dispersion == 0:
        return math.inf
    sweep = partial(problem.source.without_columns().sweep, replace(problem.options, intercept=False))
    return remote.saturated_loglik(sweep, estimate.parameter, dispersion) - estimate.deviance / (
        2 * dispersion
    )


def parameter_count(options: Options, estimate: Estimate) -> int:
    return estimate.rank + (options.model.estimates_theta or not options.model.handle().fixed_dispersion)
