"""Penalized fits along falling alphas, each started from the one before, and what to tell the user."""

from collections.abc import Callable
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from glmcore._base.blas import one_blas_thread
from glmcore._base.machine import check_width, count_threads
from glmcore._base.progress import Progress
from glmcore._base.types import Floats
from glmcore._core import bindings
from glmcore._core.codes import BOUNDARY, NOT_CONVERGED, SEPARATED
from glmcore._engine.estimate import Estimate
from glmcore._engine.problem import Problem
from glmcore._engine.solve import Concern, concerns, refusal
from glmcore._engine.sources.arrays import ArraySource
from glmcore._inputs.arrays import as_numbers
from glmcore.errors import BoundaryWarning, ConvergenceWarning, GLMWarning, InputError, SeparationWarning

# The last alpha over the first, as in glmnet. With more columns than rows, smaller ones only interpolate.
_LEAST_SHARE, _LEAST_SHARE_IF_WIDE = 1e-4, 1e-2
MOST_ALPHAS = 10_000

# Gives the alphas, from the least that removes every penalized coefficient and the number of rows.
Chooser: TypeAlias = Callable[[float, int], Floats]

_TROUBLES: dict[int, Concern] = {
    NOT_CONVERGED: (
        ConvergenceWarning,
        "the fit did not converge {}, so those estimates are only the last iterate: raise maxit, or leave "
        "out the smallest alphas",
    ),
    BOUNDARY: (
        BoundaryWarning,
        "the best fit puts a mean on the edge of its range {}: choose a link that cannot reach the edge",
    ),
    SEPARATED: (SeparationWarning, "the unpenalized columns separate the data {}"),
}


class Course(NamedTuple):
    """`outcomes` holds each fit's status, deviance and iterations. `last` is the whole of the last fit."""

    alphas: Floats
    coef: Floats
    outcomes: NDArray[np.void]
    last: Estimate


def check_alphas(alphas: Any) -> int | Floats:
    """A count, or the values from the largest down."""
    values = as_numbers("alphas", alphas)
    if values.ndim == 0:
        if isinstance(alphas, bool) or not (isinstance(alphas, Integral) and 0 < int(alphas) <= MOST_ALPHAS):
            raise InputError(
                f"alphas must be a count from 1 to {MOST_ALPHAS:,}, or a list of values, not {alphas!r}",
                "alphas",
            )
        return int(alphas)
    if values.ndim != 1 or not 0 < len(values) <= MOST_ALPHAS:
        raise InputError(
            f"alphas must be a list of 1 to {MOST_ALPHAS:,} values, not have shape {values.shape}", "alphas"
        )
    if len(bad := np.flatnonzero(~(np.isfinite(values) & (values > 0)))):
        hint = "; fit or glm gives the fit without a penalty" * bool(values[bad[0]] == 0)
        raise InputError(
            f"alphas must be positive and finite: alphas[{bad[0]}] is {values[bad[0]]}{hint}", "alphas"
        )
    return np.sort(values.astype(np.float64))[::-1].copy()


def spaced(alphas: int | Floats, columns: int, largest: float, rows: int) -> Floats:
    """With its first two arguments, a `Chooser`."""
    if not isinstance(alphas, int):
        return alphas
    share = _LEAST_SHARE_IF_WIDE if columns > rows else _LEAST_SHARE
    # If no penalized column can improve the fit, every alpha gives the same one.
    return (largest or 1.0) * np.geomspace(1, share, alphas)


def follow(problem: Problem, start: Floats | None, choose: Chooser, progress: Progress) -> Course:
    """Any statuses may come back. A bad row raises InputError."""
    source, options, _ = problem
    check_width(options.free_columns(source.columns))
    arguments = options.intercept, options.model.handle(), options.new_settings(start)
    with one_blas_thread:
        if isinstance(source, ArraySource):
            found = bindings.path_block(
                source.block, *arguments, count_threads(options.threads), choose, progress
            )
        else:
            found = bindings.path_through(
                lambda request: source.sweep(options, request), source.columns, *arguments, choose, progress
            )
    course = Course(*found[:3], Estimate(*found[3]))
    if isinstance(source, ArraySource):
        source.accept(options, course.last)
    return course


def require_estimates(problem: Problem, course: Course) -> None:
    if course.last.root is not None:
        return
    error = refusal(problem, course.last)
    if first := int(np.argmax(course.outcomes["status"] > NOT_CONVERGED)):
        raise InputError(
            f"at alpha {course.alphas[first]:.3g}, {error}, or give only larger alphas", error.argument
        )
    raise error


def at_which(alphas: Floats, chosen: Any) -> str:
    """For a message about some of the alphas."""
    if chosen.all():
        return f"at the {len(alphas)} alphas" if len(alphas) > 1 else f"at alpha {alphas[0]:.3g}"
    return f"at {chosen.sum()} of the {len(alphas)} alphas, first at {alphas[chosen.argmax()]:.3g}"


def path_concerns(problem: Problem, course: Course) -> list[Concern]:
    """What is amiss with a path, gravest first. Separation and aliasing are those of the unpenalized columns,
    so the last fit names the columns for all."""
    of_last = dict(concerns(problem, course.last))
    found: dict[type[GLMWarning], str] = {}
    for status, (category, message) in _TROUBLES.items():
        if (chosen := course.outcomes["status"] == status).any():
            found[category] = message.format(at_which(course.alphas, chosen))
    of_last.pop(ConvergenceWarning, None)
    of_last.pop(BoundaryWarning, None)
    return list((found | of_last).items())
