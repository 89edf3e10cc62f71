"""The options for average marginal effects, and their way to `Fit.margins`."""

import argparse
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from glmcore._base.distributions import tail_of
from glmcore._cli.arguments import require_in_memory, require_with
from glmcore._cli.streams import typed_text
from glmcore._inference.margins import SCALES
from glmcore._output.report import align, number
from glmcore.errors import InputError
from glmcore.results import Fit

if TYPE_CHECKING:
    import pandas as pd

_DEFAULTS = {"scale": "difference", "level": 0.95}
_TRUTHS = {"true": True, "false": False}
_NUMBERS = ("estimate", "se", "p_value", "lower", "upper")


def _setting(text: str) -> tuple[str, str]:
    """A value may hold an equals sign, as ">=65" does, and so may a name in backticks."""
    text = typed_text(text)
    name, sign, value = text[1:].partition("`=") if text.startswith("`") else text.partition("=")
    if not (name.strip() and sign and value):
        raise argparse.ArgumentTypeError(f"expected a variable and its value, as in age=40, not {text!r}")
    return name.strip(), value


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("marginal effects").add_argument
    which = "each variable's average effect on the mean, or one variable's; repeat it for several"
    add("--margins", type=typed_text, nargs="?", action="append", metavar="VARIABLE", help=which)
    add("--margins-scale", choices=SCALES, metavar="S", help=f"{' or '.join(SCALES)} (default: difference)")
    groups = "average within each group of a column; repeat it for several"
    add("--margins-by", type=typed_text, action="append", metavar="COLUMN", help=groups)
    held = "hold a variable at a value; repeat it for other values and variables"
    add("--margins-at", type=_setting, action="append", metavar="NAME=V", help=held)
    add("--margins-weights", type=typed_text, metavar="COLUMN", help="weigh the averages by a column")
    add("--margins-level", type=float, metavar="P", help="of the limits (default: 0.95)")
    add("--margins-output", metavar="FILE", help="write the table: .csv, .tsv, .txt, .xlsx or .parquet")


def check(arguments: argparse.Namespace) -> None:
    require_with(arguments, "margins", [name for name in vars(arguments) if name.startswith("margins_")])
    require_in_memory(arguments, "margins")
    if len(set(by := arguments.margins_by or [])) < len(by):
        raise InputError("--margins-by must name each column once", "margins_by")
    if arguments.margins and None in arguments.margins and any(arguments.margins):
        raise InputError("--margins without a variable gives them all, so name none or each", "margins")
    tail_of(_option(arguments, "level"))


def _option(arguments: argparse.Namespace, name: str) -> Any:
    given = getattr(arguments, f"margins_{name}")
    return _DEFAULTS[name] if given is None else given


def _cell(text: str, name: str, data: Any) -> Any:
    """A value of the column's own kind, so that a code such as 01 stays text."""
    from glmcore._formula.tables import Table, normal_name
    from glmcore._formula.values import is_numeric

    table, name = Table(data), normal_name(name)
    if name not in table.names or name in table.notes.codes or not is_numeric(table.column(name)):
        return text
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    if text.lower() not in _TRUTHS:
        raise InputError(f"--margins-at must give {name} one number at a time, not {text!r}", "at")
    return _TRUTHS[text.lower()]


def table(fit: Fit, arguments: argparse.Namespace, data: Any) -> "pd.DataFrame":
    at: dict[str, list[Any]] = {}
    for name, text in arguments.margins_at or ():
        at.setdefault(name, []).append(_cell(text, name, data))
    return fit.margins(
        None if None in arguments.margins else arguments.margins,
        scale=_option(arguments, "scale"),
        by=arguments.margins_by,
        at=at or None,
        weights=arguments.margins_weights,
        level=_option(arguments, "level"),
    )


def document(margins: "pd.DataFrame") -> dict[str, list[Any]]:
    return {str(name): column.tolist() for name, column in margins.items()}


def text(margins: "pd.DataFrame", arguments: argparse.Namespace) -> str:
    def cells(name: str, values: list[Any]) -> list[str]:
        if name == "p_value":
            return ["p-value", *(f"{value:.3g}".replace("nan", "NaN") for value in values)]
        return ["std. error" if name == "se" else name, *map(number if name in _NUMBERS else str, values)]

    columns = [cells(name, values) for name, values in document(margins).items()]
    title = f"average marginal effects, as {_option(arguments, 'scale')}s"
    limits = f"{100 * _option(arguments, 'level'):g}% limits"
    return f"{title}, with {limits}\n\n{align(list(zip(*columns, strict=True)))}"
