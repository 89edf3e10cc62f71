"""From a problem to the result of a user's own fit."""

from glmcore._base.types import Floats
from glmcore._engine.problem import Problem
from glmcore._engine.solve import solve, tell_user
from glmcore._inference.power import at_power, estimate_power
from glmcore._inference.result import Result


def fit_problem(problem: Problem, start: Floats | None) -> Result:
    """Raises if there are no estimates, and warns once about anything amiss."""
    estimate = solve(problem, start)
    if not problem.options.model.estimates_power or estimate.root is None:
        return Result(problem, tell_user(problem, estimate))
    estimate, totals, concerns = estimate_power(problem, estimate)
    problem = at_power(problem, estimate.parameter)
    return Result(problem, tell_user(problem, estimate, concerns)).with_totals(totals)
