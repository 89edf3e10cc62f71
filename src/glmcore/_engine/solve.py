"""From a problem to an estimate, and what to tell the user about it."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from glmcore._base.types import Floats, Mask
from glmcore._base.warnings import warn
from glmcore._core.codes import (
    ALIASED,
    BOUNDARY,
    INACCURATE,
    INFINITE,
    NO_DATA,
    NO_START,
    NOT_CONVERGED,
    SEPARATED,
)
from glmcore._engine import effect_concerns
from glmcore._engine.estimate import Estimate
from glmcore._engine.problem import Problem
from glmcore._inputs.faults import NO_ROWS_ERRNO, nag_errno
from glmcore._inputs.model import Model
from glmcore._inputs.options import Options
from glmcore.errors import (
    AliasingWarning,
    BoundaryWarning,
    ConvergenceWarning,
    DataWarning,
    GLMWarning,
    InputError,
    SeparationWarning,
)

Concern: TypeAlias = tuple[type[GLMWarning], str]


def solve(problem: Problem, start: Floats | None = None, held: Floats | None = None) -> Estimate:
    """Fit, with each coefficient that is not NaN in `held` fixed. Any status may come back."""
    source, options, _ = problem
    return source.fit(
        options, options.settings if start is held is None else options.new_settings(start, held)
    )


def refusal(problem: Problem, estimate: Estimate) -> InputError:
    """Why a fit gave no estimates."""
    model = problem.options.model
    if estimate.status == NO_DATA:
        errno = nag_errno(model, NO_ROWS_ERRNO)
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


def firth_remedy(model: Model) -> str:
    """The words with which advice on separation begins, if Firth's penalty would help."""
    if not model.traits.family.allows_firth:
        return ""
    return f"use firth=True{' with a given theta' * model.estimates_theta}, or "


def separation_remedy(options: Options, infinite: Mask, columns: str) -> str:
    if not options.alpha:
        return f"{firth_remedy(options.model)}drop or merge {columns}"
    if not infinite[options.intercept :].any():
        return "the intercept is never penalized, so the fit needs rows with another response"
    return f"give positive penalty_weights to {columns}, or drop them"


def _few_degrees(model: Model, df: ArrayLike, absorbs: bool = False) -> str | None:
    if not model.least_degrees:
        return None
    few = int(np.count_nonzero(np.less(df, model.least_degrees)))
    if not few:
        return None
    which = f" in {few:,} of {np.size(df):,} fits" if np.ndim(df) else ""
    if model.adjusts_theta:
        return (
            f"there are no residual degrees of freedom to estimate theta from{which}, so the p-values may be "
            "far too small: give a prior, or theta"
        )
    return (
        f"theta was estimated by maximum likelihood on fewer than {model.least_degrees} residual degrees of "
        f"freedom{which}, which makes it too large and the p-values too small: "
        + ("" if absorbs else 'use NegativeBinomial(method="cox_reid"), with a prior if there is one, or ')
        + "give theta"
    )


def warn_of_few_degrees(model: Model, df: ArrayLike) -> None:
    """`df` holds the residual degrees of freedom of each fit that has estimates."""
    if message := _few_degrees(model, df):
        warn(message, DataWarning)


def concerns(problem: Problem, estimate: Estimate) -> list[Concern]:
    """What is amiss with a fit, gravest first, each with its remedy."""
    found: list[Concern] = []
    options = problem.options
    if estimate.status == NOT_CONVERGED:
        message = (
            f"the fit did not converge in {estimate.iterations} iteration{'s' * (estimate.iterations != 1)}, "
            "so the estimates are only the last iterate: "
            "raise maxit, or check that the family and link suit the data"
        )
        traits = options.model.traits
        if traits.family.low < traits.link.low:
            message += " (there may be no finite estimate if y averages less than the link can give)"
        if options.alpha:
            message += (
                " (nearly dependent columns need a larger alpha or standardize=True; if they are "
                "unpenalized, centre or orthogonalize them)"
            )
        if options.model.adjusts_theta and options.model.theta_prior is None:
            message += (
                " (with few positive counts, or small weights, there may be no Cox-Reid estimate of theta: "
                "give a prior)"
            )
        found.append((ConvergenceWarning, message))
    if estimate.status == BOUNDARY:
        message = (
            "the best fit puts a mean on the edge of its range"
            + ("" if options.alpha else ", where standard errors and tests do not hold")
            + f": choose a link that cannot reach the edge in place of {options.model.link_name}"
            + ("" if estimate.effects or options.alpha else ", or bootstrap")
        )
        found.append((BoundaryWarning, message))
    if estimate.status == SEPARATED or np.any(estimate.flags & INFINITE):
        infinite = estimate.flags & INFINITE != 0
        message = (
            f"the data are separated, so there is no finite estimate of {problem.listed(infinite)}: "
            + separation_remedy(options, infinite, "the columns that predict some rows perfectly")
        )
        if estimate.effects:
            message = effect_concerns.separation_message(problem, estimate)
        found.append((SeparationWarning, message))
    if estimate.null is not None and options.aliased == "drop":
        message = (
            f"dropped as aliased with earlier columns: {problem.listed(estimate.flags & ALIASED != 0)}; "
            "remove them from the model, or "
            + ("give them positive penalty_weights" if options.alpha else 'use aliased="min_norm"')
        )
        if estimate.effects:
            message = effect_concerns.aliasing_message(problem, estimate)
        found.append((AliasingWarning, message))
    if biased := effect_concerns.bias_message(problem, estimate):
        found.append((DataWarning, biased))
    few = _few_degrees(options.model, estimate.rows - estimate.rank, bool(estimate.effects))
    if few and not options.alpha:  # which has neither degrees of freedom nor p-values
        found.append((DataWarning, few))
    return found


def warn_once(found: list[Concern]) -> None:
    """Of them all, if there are any, as the gravest."""
    if found:
        warn(". Also, ".join(message for _, message in found), found[0][0])


def tell_user(problem: Problem, estimate: Estimate, others: Sequence[Concern] = ()) -> Estimate:
    """For a user's own fit: raise if there are no estimates, and warn once about anything amiss."""
    has_few_degrees = estimate.rows - estimate.rank < problem.options.model.least_degrees
    if estimate.status or estimate.null is not None or has_few_degrees or estimate.effects or others:
        if estimate.root is None:
            raise refusal(problem, estimate)
        warn_once([*concerns(problem, estimate), *others])
    return estimate
