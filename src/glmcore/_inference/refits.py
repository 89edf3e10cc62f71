"""Fits of the same rows with some coefficients held, on which tests and profiles rest."""

from dataclasses import replace
from typing import Any

import numpy as np

from glmcore._base.types import Floats
from glmcore._base.warnings import first_few, warn
from glmcore._core.codes import NOT_CONVERGED
from glmcore._engine.estimate import Estimate
from glmcore._engine.problem import Problem
from glmcore._engine.solve import solve
from glmcore._inference.fitted import theta_of
from glmcore.errors import ConvergenceWarning, InputError


def require_optimum(estimate: Estimate, purpose: str) -> None:
    if estimate.status >= NOT_CONVERGED:
        raise InputError(f"{purpose} needs a fit that has converged: raise maxit and fit again", "fit")


def warn_if_not_converged(estimate: Estimate, what: str) -> None:
    """The fit warned too, but perhaps in another program, before it was saved."""
    if estimate.status >= NOT_CONVERGED:
        warn(
            f"the fit did not converge, so {what} rests on its last iterate and not on estimates: "
            "raise maxit and fit again",
            ConvergenceWarning,
        )


def same_likelihood(problem: Problem, estimate: Estimate) -> Problem:
    """The problem with theta, and the choice of a penalty, fixed as the fit left them."""
    options = problem.options
    model = options.model.at_theta(theta_of(options.model, estimate))
    method = "qr" if options.method == "qr" else "auto"
    fixed = replace(options, model=model, firth=estimate.used_firth, aliased="drop", method=method)
    return problem._replace(options=fixed)


def refit(problem: Problem, held: Floats, start: Floats | None = None) -> Estimate | None:
    """None unless it reached an optimum, be that at infinity or on the boundary."""
    estimate = solve(problem, start, held)
    if estimate.status >= NOT_CONVERGED and start is not None:
        estimate = solve(problem, None, held)
    return estimate if estimate.status < NOT_CONVERGED and np.isfinite(estimate.objective) else None


def rise(smaller: Estimate | None, larger: Estimate | None) -> float:
    """What a constraint adds to the deviance, or to the penalized one. NaN if a fit failed, or if the
    constraint lowers it, which shows that the larger model stopped at a local optimum."""
    if smaller is None or larger is None:
        return np.nan
    return float(gain(smaller.objective, larger.objective, larger.dispersion))


def objective_rounding(objective: Any, dispersion: Any) -> Any:
    return 1e-7 * (np.abs(objective) + np.nan_to_num(dispersion))


def gain(smaller: Any, larger: Any, dispersion: Any) -> Floats:
    """`rise`, from the objectives of one pair of fits or of many."""
    change = smaller - larger
    return np.where(change >= -objective_rounding(larger, dispersion), np.maximum(change, 0.0), np.nan)


def warn_of_failures(what: str, names: list[str]) -> None:
    if names:
        warn(
            f"{what} is NaN for {first_few(names)}, as a refit reached no optimum that could be relied on: "
            "raise maxit, or choose a link that gives a valid mean for any coefficients",
            ConvergenceWarning,
        )
