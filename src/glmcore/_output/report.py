"""A fit as text."""

import html
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from glmcore._base.types import Floats, Mask
from glmcore._inference.result import Result
from glmcore._inputs.effects import MOST_WITH_EXACT_RANK
from glmcore._inputs.model import POWER_RANGE, Model
from glmcore._inputs.options import Options
from glmcore._inputs.penalty import WHY_NO_ERRORS

# A penalized fit may have more coefficients than rows.
_MOST_PRINTED = 40


def number(value: float) -> str:
    """Six decimals where they show at least four digits and no noise; else scientific notation."""
    if math.isnan(value):
        return "NaN"
    return f"{value:.6f}" if value == 0 or 1e-3 <= abs(value) < 1e9 else f"{value:.5e}"


def printable(text: str) -> str:
    """A name from a file must not break a line or drive the terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def align(rows: Sequence[Sequence[str]]) -> str:
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows
    )


def _printed(coef: Floats, infinite: Mask) -> list[int]:
    """Of too many coefficients: any that are amiss, then the first of those that are not 0."""
    if len(coef) <= _MOST_PRINTED:
        return list(range(len(coef)))
    left = np.flatnonzero(coef)
    is_sound = ~(np.isnan(coef) | infinite)[left]
    return sorted(left[np.argsort(is_sound, kind="stable")[:_MOST_PRINTED]].tolist())


def penalized_rows(names: Sequence[str], coef: Floats, infinite: Mask) -> list[list[str]]:
    rows, printed = [["", "estimate", "std. error", "p-value"]], _printed(coef, infinite)
    for j in printed:
        if math.isnan(coef[j]):
            rows.append([names[j], "aliased", "", ""])
        else:
            rows.append([names[j], number(coef[j]), *(["diverges", ""] if infinite[j] else ["NaN", "NaN"])])
    if hidden := len(coef) - len(printed):
        rows.append([f"({hidden:,} more)", "", "", ""])
    return rows


def penalty(options: Options) -> str:
    notes = ["standardized"] * options.standardize + ["weighted"] * (options.penalty_weights is not None)
    return ", ".join([f"penalty alpha {options.alpha:g}", f"l1_ratio {options.l1_ratio:g}", *notes])


def coefficient_rows(result: Result) -> list[list[str]]:
    estimate = result.estimate
    if result.is_penalized:
        return penalized_rows(result.names, estimate.coef, result.infinite)
    letter = "t" if estimate.dispersion_estimated else "z"
    rows = [["", "estimate", "std. error", letter, "p-value"]]
    for j, name in enumerate(result.names):
        if math.isnan(estimate.coef[j]):
            rows.append([name, "aliased", "", "", ""])
        elif result.infinite[j]:
            rows.append([name, number(estimate.coef[j]), "diverges", "", ""])
        else:
            tests = f"{result.statistic[j]:.3f}", f"{result.p_value[j]:.3g}"
            rows.append([name, number(estimate.coef[j]), number(result.se[j]), *tests])
    return rows


def _estimation(model: Model) -> str:
    if model.estimates_power:
        return ", estimated" + ", at the end of its range" * (model.parameter in POWER_RANGE)
    if not model.adjusts_theta:
        return ", estimated" if model.estimates_theta else ""
    prior = "" if model.theta_prior is None else " with prior ({:g}, {:g})".format(*model.theta_prior)
    return f", estimated by Cox-Reid{prior}"


def heading(result: Result) -> str:
    model = result.model
    family = f"{model.family_name} family"
    if name := model.traits.family.parameter_name:
        family += f" ({name} {result.parameter:g}{_estimation(model)})"
    penalty = ", bias-reduced" if result.estimate.used_firth else ""
    return f"{family}, {model.link_name} link{penalty}, {result.estimate.rows} rows"


def _absorbed(result: Result) -> list[str]:
    if not result.effects:
        return []
    counts = zip(result.effects, result.level_counts, strict=True)
    terms = ", ".join(f"{effect.name} ({count} level{'s' * (count != 1)})" for effect, count in counts)
    perfect = [f"left out as perfectly fitted: {result.n_perfect} of the rows"] * bool(result.n_perfect)
    return [f"absorbed: {terms}", *perfect]


def why_dropped(spec: Any) -> str:
    """`spec` is the formula's, or None."""
    has_frequencies = spec is not None and "frequencies" in (*spec.given, *spec.model.arrays)
    return "missing values" + " or a frequency of 0" * has_frequencies


def description(result: Result) -> list[str]:
    """The formula, what went with it, and the rows that were left out."""
    if result.origin is None:
        return [heading(result)]
    spec = result.origin.spec
    given = {**spec.given, **dict.fromkeys(spec.model.arrays, "an array")}
    notes = [
        f"{name}: {given[name]}" for name in ("trials", "weights", "frequencies", "offset") if name in given
    ]
    if spec.response_levels is not None:
        failure, success = spec.response_levels
        notes.append(f"success: {success}, against {failure}")
    dropped = f" ({spec.n_dropped} dropped for {why_dropped(spec)})" if spec.n_dropped else ""
    return [" ".join(spec.formula.split()), *notes, *_absorbed(result), heading(result) + dropped]


def errors(result: Result) -> list[str]:
    """A line on the standard errors, unless they are the model's."""
    if (chosen := result.covariance) is None:
        return []
    has_own_df = chosen.cluster_counts and math.isfinite(result.test_df)
    return [
        printable(f"std. errors {chosen.description}") + f" (t on {result.test_df} df)" * bool(has_own_df)
    ]


def _criterion(result: Result) -> list[str]:
    """A line with the AIC, if the model has one. Printing never reads a file or starts Dask's workers."""
    aic = result.criterion(2) if result.has_loglik_at_hand else math.nan
    return [] if math.isnan(aic) else [f"AIC {number(aic)}"]


def _penalized_footer(result: Result, steps: str) -> list[str]:
    estimate = result.estimate
    zeros = f"{np.count_nonzero(estimate.coef == 0):,} of {len(estimate.coef):,} coefficients are 0"
    rule = "not estimated under a penalty" if math.isnan(estimate.dispersion) else "fixed"
    return [
        f"{penalty(result.problem.options)}: {zeros}",
        WHY_NO_ERRORS,
        f"deviance {number(estimate.deviance)}",
        f"dispersion {number(estimate.dispersion)} ({rule})",
        f"status {result.status} after {steps}",
    ]


def footer(result: Result) -> list[str]:
    estimate = result.estimate
    rule, steps = "fixed", f"{estimate.iterations} iteration{'s' * (estimate.iterations != 1)}"
    if result.is_penalized:
        return _penalized_footer(result, steps)
    if estimate.dispersion_estimated:
        rule = "mean deviance" if result.problem.options.dispersion == "deviance" else "Pearson"
    if result.model.estimates_power and result.problem.options.dispersion is None:
        rule = "maximum likelihood"
    if math.isnan(estimate.dispersion):
        rule = "no residual df to estimate it from"
    bound = " or more" * (len(result.effects) > MOST_WITH_EXACT_RANK)
    return [
        f"deviance {number(estimate.deviance)} on {result.df_residual} df{bound}",
        f"dispersion {number(estimate.dispersion)} ({rule})",
        *_criterion(result),
        *errors(result),
        f"status {result.status} after {steps} ({estimate.method})",
    ]


def report(result: Result) -> str:
    return "\n".join(
        [*map(printable, description(result)), "", align(coefficient_rows(result)), "", *footer(result)]
    )


def html_report(result: Result) -> str:
    def lines(texts: Sequence[str]) -> str:
        return f"<p>{'<br>'.join(map(html.escape, texts))}</p>"

    head, *body = ([html.escape(cell) for cell in row] for row in coefficient_rows(result))
    columns = "".join(f'<th scope="col">{cell}</th>' for cell in head)
    rows = "".join(
        f'<tr><th scope="row" style="text-align: left">{name}</th><td>{"</td><td>".join(cells)}</td></tr>'
        for name, *cells in body
    )
    table = f"<table><thead><tr>{columns}</tr></thead><tbody>{rows}</tbody></table>"
    # The classes keep a notebook from reading dollar signs in names as mathematics.
    opening = '<div class="tex2jax_ignore mathjax_ignore">'
    return f"{opening}{lines(description(result))}{table}{lines(footer(result))}</div>"
