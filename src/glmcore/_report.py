"""A fit as text."""

import html
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from glmcore.results import Fit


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


def coefficient_rows(fit: "Fit") -> list[list[str]]:
    letter = "t" if fit._estimate.dispersion_estimated else "z"
    rows = [["", "estimate", "std. error", letter, "p-value"]]
    for j, name in enumerate(fit.names):
        if math.isnan(fit.coef[j]):
            rows.append([name, "aliased", "", "", ""])
        elif fit.infinite[j]:
            rows.append([name, number(fit.coef[j]), "diverges", "", ""])
        else:
            tests = f"{fit.statistic[j]:.3f}", f"{fit.p_value[j]:.3g}"
            rows.append([name, number(fit.coef[j]), number(fit.se[j]), *tests])
    return rows


def heading(fit: "Fit") -> str:
    model = fit._problem.options.model
    family = f"{model.family_name} family"
    if model.family == "tweedie":
        family += f" (power {model.parameter:g})"
    elif fit.theta is not None:
        family += f" (theta {fit.theta:.6g}{', estimated' if model.estimates_theta else ''})"
    return f"{family}, {model.link_name} link{', bias-reduced' if fit.firth else ''}, {fit.n_obs} rows"


def description(fit: "Fit") -> list[str]:
    """The formula, what went with it, and the rows that were left out."""
    if fit._origin is None:
        return [heading(fit)]
    spec = fit._origin.spec
    given = {**spec.given, **dict.fromkeys(spec.model.arrays, "an array")}
    notes = [f"{name}: {given[name]}" for name in ("trials", "weights", "offset") if name in given]
    if spec.response_levels is not None:
        failure, success = spec.response_levels
        notes.append(f"success: {success}, against {failure}")
    dropped = f" ({spec.n_dropped} dropped for missing values)" if spec.n_dropped else ""
    return [" ".join(spec.formula.split()), *notes, heading(fit) + dropped]


def footer(fit: "Fit") -> list[str]:
    rule = "fixed"
    if fit._estimate.dispersion_estimated:
        rule = "mean deviance" if fit._problem.options.dispersion == "deviance" else "Pearson"
    if math.isnan(fit.dispersion):
        rule = "no residual df to estimate it from"
    return [
        f"deviance {number(fit.deviance)} on {fit.df_residual} df",
        f"dispersion {number(fit.dispersion)} ({rule})",
        f"status {fit.status} after {fit.n_iter} iteration{'s' * (fit.n_iter != 1)} ({fit.method})",
    ]


def report(fit: "Fit") -> str:
    return "\n".join([*map(printable, description(fit)), "", align(coefficient_rows(fit)), "", *footer(fit)])


def html_report(fit: "Fit") -> str:
    def lines(texts: Sequence[str]) -> str:
        return f"<p>{'<br>'.join(map(html.escape, texts))}</p>"

    head, *body = ([html.escape(cell) for cell in row] for row in coefficient_rows(fit))
    columns = "".join(f'<th scope="col">{cell}</th>' for cell in head)
    rows = "".join(
        f'<tr><th scope="row" style="text-align: left">{name}</th><td>{"</td><td>".join(cells)}</td></tr>'
        for name, *cells in body
    )
    table = f"<table><thead><tr>{columns}</tr></thead><tbody>{rows}</tbody></table>"
    # The classes keep a notebook from reading dollar signs in names as mathematics.
    opening = '<div class="tex2jax_ignore mathjax_ignore">'
    return f"{opening}{lines(description(fit))}{table}{lines(footer(fit))}</div>"
