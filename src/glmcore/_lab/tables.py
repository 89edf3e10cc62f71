"""The further tables of a fit, each straight from a member of `Fit`. This runs in the worker."""

from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from glmcore._inputs.design import Design
from glmcore.errors import InputError
from glmcore.results import Fit

_MOST_CELLS = 20_000_000
_WALD = "The limits are 95% Wald limits."


class Table(NamedTuple):
    title: str
    about: str
    make: Callable[..., pd.DataFrame]  # of the fit, and for marginal effects of `by` too
    needs_rows: bool = False
    by_coefficient: bool = False
    margins: str | None = None  # the scale, for marginal effects
    limits: str = ""  # said only of a fit that has them


def _limits(fit: Fit, exp: bool) -> pd.DataFrame:
    table: pd.DataFrame = fit.table(exp).drop(columns=["aliased", "infinite"])
    if fit.alpha:  # which has no errors or limits
        return table.iloc[:, :1]
    return table.rename(columns={"statistic": "t" if fit._estimate.dispersion_estimated else "z"})


def _margins(title: str, about: str, scale: str) -> Table:
    def make(fit: Fit, by: str | None) -> pd.DataFrame:
        table = fit.margins(scale=scale, by=by).set_index("variable")
        return table.loc[:, :"estimate"] if fit.alpha else table

    return Table(title, about, make, True, margins=scale, limits="The limits are at 95%.")


def _named_test(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(columns={"statistic": table.attrs["test"]})


def _by_term(fit: Fit, matrix: Any) -> pd.DataFrame:
    return pd.DataFrame(matrix, pd.Index(fit.names, name="term"), list(fit.names))


def _iterations(fit: Fit) -> pd.DataFrame:
    history = fit.deviance_history
    return pd.DataFrame({"deviance": history}, pd.RangeIndex(1, len(history) + 1, name="iteration"))


def _design(fit: Fit) -> pd.DataFrame:
    if len(fit.rows) * len(fit.names) > _MOST_CELLS:
        raise InputError(f"the design has over {_MOST_CELLS:,} cells: call fit.design_matrix() in Python")
    X = fit.design_matrix()
    return pd.DataFrame(Design.of(X).to_dense(), pd.Index(fit.rows, name="row"), list(fit.names))


TABLES = {
    "limits": Table(
        "Confidence limits",
        "The estimates.",
        lambda fit: _limits(fit, False),
        by_coefficient=True,
        limits=_WALD,
    ),
    "ratios": Table(
        "Ratios",
        "The exponentials of the estimates: odds ratios under the logit link, and "
        "ratios of means or rates under the log link. Under other links they have no such meaning.",
        lambda fit: _limits(fit, True),
        by_coefficient=True,
        limits=_WALD,
    ),
    "margins": _margins(
        "Marginal effects",
        "Each variable's effect on the mean, averaged over the rows: the slope for a "
        "number, and for a factor each level less the first.",
        "difference",
    ),
    "marginal-ratios": _margins(
        "Marginal ratios",
        "The marginal effects as ratios of average means, such as risk ratios.",
        "ratio",
    ),
    "anova": Table(
        "Analysis of deviance",
        "Each term, tested after those above it.",
        lambda fit: _named_test(fit.anova()),
        True,
    ),
    "drop1": Table(
        "Drop one term",
        "Each term, tested after all the others. Terms inside an interaction are left out.",
        lambda fit: _named_test(fit.drop1()),
        True,
    ),
    "covariance": Table(
        "Covariance",
        "The covariance of the estimates.",
        lambda fit: _by_term(fit, fit.cov),
        by_coefficient=True,
    ),
    "differences": Table(
        "Errors of differences",
        "The standard error of the difference between each two estimates.",
        lambda fit: _by_term(fit, fit.pairwise_se),
        by_coefficient=True,
    ),
    "iterations": Table("Deviance by iteration", "The deviance as the fit went on.", _iterations),
    "design": Table("Design matrix", "The columns that the formula stands for.", _design, True),
}
