"""Analysis of deviance: terms added in order, or dropped one at a time."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from glmcore._base.checks import choose
from glmcore._base.distributions import joint_p
from glmcore._base.optional import require
from glmcore._base.warnings import warn
from glmcore._engine.estimate import Estimate
from glmcore._engine.problem import Problem
from glmcore._inference.origin import Origin
from glmcore._inference.refits import refit, require_optimum, rise, same_likelihood, warn_of_failures
from glmcore._inference.result import Result
from glmcore.errors import AliasingWarning, GLMWarning

if TYPE_CHECKING:
    import pandas as pd


class TestedTerm(NamedTuple):
    name: str
    positions: range  # among the coefficients
    marginal: bool


class Line(NamedTuple):
    """A test of `smaller` against `larger`, either of which may have failed. `shown` gives the residual
    deviance."""

    name: str
    smaller: Estimate | None
    larger: Estimate | None
    shown: Estimate | None


def terms_of(problem: Problem, origin: Origin | None) -> list[TestedTerm]:
    """Without a formula, each column is a term."""
    first = int(problem.options.intercept)
    if origin is None:
        return [
            TestedTerm(name, range(j, j + 1), False) for j, name in enumerate(problem.names) if j >= first
        ]
    return [
        TestedTerm(term.name, range(term.columns.start + first, term.columns.stop + first), term.marginal)
        for term in origin.spec.terms
    ]


def choose_test(test: str | None, dispersion_estimated: bool) -> str:
    require("pandas", "formula")  # before any refit is spent
    if test is None:
        return "F" if dispersion_estimated else "chi2"
    return choose("test", test, ("chi2", "F"))


def warn_if_robust(purpose: str, kinds: Iterable[str | None]) -> None:
    """`kinds` are those of the fits' sandwich covariances."""
    if kind := next(filter(None, kinds), None):
        warn(
            f"{purpose} rests on the likelihood, so its tests ignore the {kind} covariance and trust the "
            "model's: contrast gives a robust test, and a fit without cov gives these without a warning",
            GLMWarning,
        )


def without(problem: Problem, estimate: Estimate, positions: Iterable[int]) -> Estimate | None:
    """The fit with these coefficients at 0. Its matrices are let go, as a table keeps one fit a term."""
    held = np.full(len(estimate.coef), np.nan)
    held[list(positions)] = 0
    if np.isnan(held).all():
        return estimate
    reduced = refit(same_likelihood(problem, estimate), held)
    return reduced and reduced._replace(root=np.empty((0, 0)), null=None, effects=None)


def deviance_table(lines: Sequence[Line], full: Estimate, test: str, label: str = "term") -> "pd.DataFrame":
    """Every test is scaled by the dispersion of the `full` model."""
    rows = [
        (
            larger.rank - smaller.rank if smaller and larger else np.nan,
            smaller.deviance - larger.deviance if smaller and larger else np.nan,
            shown.rows - shown.rank if shown else np.nan,
            shown.deviance if shown else np.nan,
            rise(smaller, larger),
        )
        for _, smaller, larger, shown in lines
    ]
    df, change, resid_df, resid_deviance, gain = np.array(rows, np.float64).reshape(-1, 5).T
    with np.errstate(all="ignore"):
        chi2 = np.where(df > 0, gain / full.dispersion, np.nan)
        statistic = chi2 / df if test == "F" else chi2
    test_df = full.rows - full.rank if test == "F" and full.dispersion_estimated else np.inf
    pandas = require("pandas", "formula")
    table: pd.DataFrame = pandas.DataFrame(
        {
            "df": _counts(df),
            "deviance": np.where(df == 0, 0, change if full.used_firth else gain),
            "resid_df": _counts(resid_df),
            "resid_deviance": resid_deviance,
            "statistic": statistic,
            "p_value": joint_p(chi2, df, test_df),
        },
        pandas.Index([line.name for line in lines], name=label),
    )
    table.attrs["test"] = test
    return table


def _counts(values: Any) -> Any:
    return values if np.isnan(values).any() else values.astype(np.int64)


def warn_of_failed_lines(purpose: str, lines: Iterable[Line]) -> None:
    warn_of_failures(purpose, [line.name for line in lines if np.isnan(rise(line.smaller, line.larger))])


def anova(result: Result, test: str | None) -> "pd.DataFrame":
    result.refuse_penalty("anova")
    problem, estimate, terms = result.problem, result.estimate, terms_of(result.problem, result.origin)
    test = choose_test(test, estimate.dispersion_estimated)
    require_optimum(estimate, "anova")
    warn_if_robust("anova", [result.cov_kind])
    width = len(estimate.coef)
    fits = [*(without(problem, estimate, range(term.positions.start, width)) for term in terms), estimate]
    lines = [Line(term.name, fits[k], fits[k + 1], fits[k + 1]) for k, term in enumerate(terms)]
    warn_of_failed_lines("anova", lines)
    return deviance_table(lines, estimate, test)


def is_tangled(estimate: Estimate, positions: Iterable[int]) -> bool:
    """Whether a bias-reduced fit has an aliased column that could stand in for these. The penalty keeps
    their places, so a refit would not let it."""
    if not estimate.used_firth or estimate.null is None:
        return False
    inside = np.zeros(len(estimate.coef), bool)
    inside[list(positions)] = True
    return any(vector[inside].any() and not inside[np.flatnonzero(vector)[-1]] for vector in estimate.null)


def drop1(result: Result, test: str | None) -> "pd.DataFrame":
    result.refuse_penalty("drop1")
    problem, estimate, terms = result.problem, result.estimate, terms_of(result.problem, result.origin)
    test = choose_test(test, estimate.dispersion_estimated)
    require_optimum(estimate, "drop1")
    warn_if_robust("drop1", [result.cov_kind])
    terms = [term for term in terms if not term.marginal]
    tangled = [term.name for term in terms if is_tangled(estimate, term.positions)]
    fits = [None if term.name in tangled else without(problem, estimate, term.positions) for term in terms]
    lines = [Line(term.name, fit, estimate, fit) for term, fit in zip(terms, fits, strict=True)]
    if tangled:
        warn(
            f"drop1 is NaN for {', '.join(tangled)}: a bias-reduced fit cannot test a term on which a later, "
            "aliased column depends, so remove that column",
            AliasingWarning,
        )
    warn_of_failed_lines("drop1", (line for line in lines if line.name not in tangled))
    return deviance_table(lines, estimate, test)
