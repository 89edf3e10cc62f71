"""The short texts that describe a fit, on its card and above its estimates."""

from glmcore._inputs.effects import MOST_WITH_EXACT_RANK
from glmcore._lab.entries import Entry
from glmcore._lab.menus import PENALTIES, RULES
from glmcore._output import report
from glmcore.results import Fit


def degrees(fit: Fit) -> str:
    """What follows the deviance."""
    if fit.alpha:
        return ""
    return f" on {fit.df_residual:,} df" + " or more" * (len(fit._result.effects) > MOST_WITH_EXACT_RANK)


def scale(fit: Fit) -> str:
    line = next(line for line in report.footer(fit._result) if line.startswith("dispersion "))
    return "" if fit.alpha and line.startswith("dispersion NaN") else line.removeprefix("dispersion ")


def parameter(entry: Entry) -> str:
    """Theta, or Tweedie's power."""
    result = entry.fit._result
    if not (name := result.model.traits.family.parameter_name):
        return ""
    return f"{name}: {result.parameter:.6g}" + ("" if entry.form.parameter.strip() else " (estimated)")


def errors(fit: Fit) -> str:
    return "".join(report.errors(fit._result)).removeprefix("std. errors ")


def penalty(entry: Entry) -> str:
    form, fit = entry.form, entry.fit
    if not fit.alpha:
        return ""
    name = PENALTIES[form.penalty].lower() + f" ({fit.l1_ratio:g} lasso)" * (0 < fit.l1_ratio < 1)
    chosen = f" ({RULES[form.rule].lower()}, {form.folds.strip()} folds)" if entry.path else ""
    return f"{name}, alpha {fit.alpha:.6g}{chosen}" + ", standardized" * form.standardize
