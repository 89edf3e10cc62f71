"""The null deviance and the log-likelihood, by R's conventions."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from glmcore._base.warnings import warn
from glmcore._core import bindings
from glmcore._core.codes import NOT_CONVERGED
from glmcore._engine.estimate import Estimate
from glmcore._engine.problem import Problem
from glmcore._engine.solve import solve
from glmcore._engine.tweedie.dispersion import greatest_loglik
from glmcore._engine.tweedie.positives import Saturated
from glmcore._inference.fitted import Fitted, prior_weights, theta_of
from glmcore._inputs.arrays import Block
from glmcore._inputs.model import Model
from glmcore._inputs.options import Options
from glmcore.errors import InputError


def _deviance(fitted: Fitted, block: Block) -> float:
    """NaN if a row's mean is out of range."""
    weights, (eta, deviance) = prior_weights(block), fitted.values(block, "eta", "deviance")
    low, high = fitted.model.traits.eta_low, fitted.model.traits.eta_high
    counted = weights > 0
    return float(weights[counted] @ np.where((eta < low) | (eta > high), np.nan, deviance)[counted])


def null_deviance(problem: Problem, estimate: Estimate) -> float:
    """The null model keeps the offset, theta, and an intercept if the model has one or absorbs effects."""
    model = problem.options.model.at_theta(theta_of(problem.options.model, estimate))
    source = problem.source.without_columns()
    if not (problem.options.intercept or estimate.effects):
        nothing = Fitted(model, False, np.empty(0), np.empty((0, 0)), 1)
        return float(source.sum_blocks(partial(_deviance, nothing)))
    null = solve(Problem(source, Options(model, threads=problem.options.threads)))
    return null.deviance if null.status < NOT_CONVERGED else math.nan


def _series_likelihood(problem: Problem, estimate: Estimate) -> float:
    """A fit must still print and save once its rows are gone, and this is the one total that needs them."""
    try:
        return greatest_loglik(Saturated.of(problem.source), estimate.parameter, estimate.deviance)
    except (InputError, OSError) as error:
        warn(f"loglik, aic and bic are NaN, as Tweedie's likelihood needs the fitted rows: {error}")
        return math.nan


def log_likelihood(problem: Problem, estimate: Estimate) -> float:
    """NaN for a quasi model, and for a family whose density is not known."""
    if problem.options.model.is_compound_poisson:
        return _series_likelihood(problem, estimate)
    family = problem.options.model.traits.family
    dispersion = 1.0
    if not family.has_likelihood:
        return math.nan
    if not family.fixed_dispersion:
        dispersion = estimate.deviance / (estimate.rows if family.weights_are_precisions else estimate.weight)
    elif estimate.dispersion_estimated:
        return math.nan
    if dispersion == 0:
        return math.inf
    sweep = partial(problem.source.without_columns().sweep, replace(problem.options, intercept=False))
    return bindings.saturated_loglik(sweep, estimate.parameter, dispersion) - estimate.deviance / (
        2 * dispersion
    )


def parameter_count(model: Model, rank: int) -> int:
    return rank + (model.estimates_theta or not model.traits.family.fixed_dispersion) + model.estimates_power
