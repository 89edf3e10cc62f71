"""From a problem to an estimate, and what to tell the user about it."""

import sys
import warnings
from pathlib import Path

import numpy as np

from glmcore._estimate import (
    ALIASED,
    BOUNDARY,
    INACCURATE,
    INFINITE,
    NO_DATA,
    NO_START,
    NOT_CONVERGED,
    SEPARATED,
    Estimate,
)
from glmcore._faults import NAG_FAMILIES
from glmcore._problem import Problem
from glmcore._types import Floats
from glmcore.errors import (
    AliasingWarning,
    BoundaryWarning,
    ConvergenceWarning,
    GLMWarning,
    InputError,
    SeparationWarning,
)

_PACKAGE = str(Path(__file__).parent)


def solve(problem: Problem, start: Floats | None = None, held: Floats | None = None) -> Estimate:
    """Fit, with each coefficient that is not NaN in `held` fixed. Any status may come back."""
    source, options, _ = problem
    return source.fit(
        options, options.settings if start is held is None else options.new_settings(start, held)
    )


def _refuse(problem: Problem, estimate: Estimate) -> Exception:
    model = problem.options.model
    if estimate.status == NO_DATA:
        errno = 3 if model.family in NAG_FAMILIES else 1
        return InputError("there are no rows with positive weights and trials to fit", "weights", None, errno)
    if estimate.status == INACCURATE:
        return InputError(
            'method="cholesky" would be inaccurate, as the weighted columns are nearly dependent: '
            'use method="auto" or "qr"',
            "method",
        )
    if estimate.status == NO_START:
        return InputError(
            f"no coefficients were found that give every row a valid mean and a finite deviance under the "
            f"{model.family_name} family with the {model.link_name} link: add an intercept, give start, "
            "rescale y or choose another link",
            "link",
        )
    return InputError("the fit broke down in floating point: rescale X, y and the weights", "X")


def _listed(problem: Problem, estimate: Estimate, flag: int) -> str:
    names = [name for name, flags in zip(problem.names, estimate.flags, strict=True) if flags & flag]
    return ", ".join(names[:10]) + (f" and {len(names) - 10} more" if len(names) > 10 else "")


def concerns(problem: Problem, estimate: Estimate) -> list[tuple[type[GLMWarning], str]]:
    """What is amiss with a fit, gravest first, each with its remedy."""
    found: list[tuple[type[GLMWarning], str]] = []
    options = problem.options
    if estimate.status == NOT_CONVERGED:
        message = (
            f"the fit did not converge in {estimate.iterations} iteration{'s' * (estimate.iterations != 1)}, "
            "so the estimates are only the last iterate: "
            "raise maxit, or check that the family and link suit the data"
        )
        found.append((ConvergenceWarning, message))
    if estimate.status == BOUNDARY:
        message = (
            "the best fit puts a mean on the edge of its range, where standard errors and tests do not hold: "
            f"choose a link that cannot reach the edge in place of {options.model.link_name}, "
            "or bootstrap"
        )
        found.append((BoundaryWarning, message))
    if estimate.status == SEPARATED or np.any(estimate.flags & INFINITE):
        remedy = "use firth=True, or " if options.model.family in ("binomial", "poisson") else ""
        message = (
            f"the data are separated, so there is no finite estimate of "
            f"{_listed(problem, estimate, INFINITE)}: "
            f"{remedy}drop or merge the columns that predict some rows perfectly"
        )
        found.append((SeparationWarning, message))
    if estimate.null is not None and options.aliased == "drop":
        message = (
            f"dropped as aliased with earlier columns: {_listed(problem, estimate, ALIASED)}; "
            'remove them from the model, or use aliased="min_norm"'
        )
        found.append((AliasingWarning, message))
    return found


def warn(message: str | Warning, category: type[Warning]) -> None:
    """Warn at the line that called the package."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def solve_and_warn(problem: Problem, start: Floats | None = None) -> Estimate:
    """A user's own fit: it raises if there are no estimates, and warns once about anything amiss."""
    estimate = solve(problem, start)
    if estimate.status or estimate.null is not None:
        if estimate.root is None:
            raise _refuse(problem, estimate)
        if found := concerns(problem, estimate):
            warn(". Also, ".join(message for _, message in found), found[0][0])
    return estimate
