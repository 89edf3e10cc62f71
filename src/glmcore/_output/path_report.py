"""A path as text."""

from collections import Counter

import numpy as np

from glmcore._inference.paths.result import PathResult, status_names
from glmcore._output.report import align, number, printable, why_dropped
from glmcore._output.report import heading as fit_heading

# So many alphas are shown, evenly spread, beside those that cross-validation chose.
_SHOWN = 6


def heading(path: PathResult) -> list[str]:
    """The formula, the model and the penalty."""
    result, options = path.last, path.last.problem.options
    share, count = options.l1_ratio, len(path.alphas)
    reason = why_dropped(result.origin and result.origin.spec)
    dropped = f" ({result.n_dropped} dropped for {reason})" * bool(result.n_dropped)
    penalty = {0.0: "ridge", 1.0: "lasso"}.get(share, f"elastic net (l1_ratio {share:g})")
    penalty += " on standardized columns" * options.standardize
    folds = "" if path.validation is None else f", {len(path.validation.weights)} folds"
    return [
        *([] if result.formula is None else [" ".join(result.formula.split())]),
        fit_heading(result) + dropped,
        f"{penalty}, {count} alpha{'s' * (count != 1)}{folds}",
    ]


def _rows(path: PathResult) -> list[list[str]]:
    chosen, counts = path.chosen(), path.n_nonzero
    measures = {"deviance": path.deviance}
    if path.validation is not None:
        measures |= {"cv deviance": path.validation.mean, "cv se": path.validation.se}
    spread = np.linspace(0, len(path.alphas) - 1, _SHOWN).round().astype(int)
    rows = [["", "alpha", "nonzero", *measures]]
    for at in sorted({*spread, *chosen.values()}):
        rules = ", ".join(rule for rule, place in chosen.items() if place == at)
        numbers = (number(values[at]) for values in measures.values())
        rows.append([f"{at} {rules}", f"{path.alphas[at]:.4g}", str(counts[at]), *numbers])
    return rows


def _tally(statuses: list[str]) -> str:
    return ", ".join(f"{count} {status}" for status, count in Counter(statuses).most_common())


def _footer(path: PathResult) -> list[str]:
    lines = [f"fits: {_tally(status_names(path.statuses).tolist())}"]
    if path.validation is not None:
        lines.append(f"fits of folds: {_tally(status_names(path.validation.statuses).ravel().tolist())}")
    for word, columns in (("aliased", path.last.aliased), ("diverging", path.last.infinite)):
        if columns.any():
            lines.append(f"{word}: {path.last.problem.listed(columns)}")
    if len(path.alphas) > 1 and path.chosen().get("min") == len(path.alphas) - 1:
        lines.append("cv deviance is least at the last alpha, so a smaller one may do better")
    return lines


def report(path: PathResult) -> str:
    above, below = (map(printable, lines) for lines in (heading(path), _footer(path)))
    return "\n".join([*above, "", align(_rows(path)), "", *below])
