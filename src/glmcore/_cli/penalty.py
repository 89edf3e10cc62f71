"""The options of a penalty, whose strength is given or chosen by cross-validation."""

import argparse
import re
from typing import Any

from glmcore._api.paths import glm_path
from glmcore._base.warnings import warn
from glmcore._cli.arguments import flag_of, numbers, require_in_memory, require_with
from glmcore._cli.streams import typed_text
from glmcore._inference.paths.result import RULES
from glmcore.errors import InputError
from glmcore.paths import Path

_DEFAULT_RULE = "min"


def _term_weight(text: str) -> tuple[str, float]:
    term, _, weight = typed_text(text).rpartition("=")
    try:
        if term.strip():
            return term.strip(), float(weight)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a term and its weight, as in age=0, not {text!r}")


def _folds(text: str) -> int | str:
    """Backticks mark a column whose name is a number."""
    return int(text) if re.fullmatch(r"[-+]?[0-9]+", text) else typed_text(text).strip("`")


def _alphas(text: str) -> int | list[float]:
    return int(text) if re.fullmatch("[0-9]+", text) else numbers(text)


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("penalty").add_argument
    add("--alpha", type=float, metavar="A", help="the strength of an elastic net (default: none)")
    add("--l1-ratio", type=float, metavar="R", help="from 0, a ridge, to 1, a lasso (default: 0)")
    weights = "multiply a term's penalty, where 0 frees it; repeat it for several (default: 1)"
    add("--penalty-weight", type=_term_weight, action="append", metavar="TERM=W", help=weights)
    add("--standardize", action="store_true", help="penalize in units of each column's standard deviation")
    folds = "choose alpha by cross-validation: a number of folds, or a column of their labels"
    add("--cv", type=_folds, metavar="K", help=folds)
    rules = (
        "min, the least held-out deviance, or 1se, the largest alpha within a standard error (default: min)"
    )
    add("--cv-rule", choices=RULES, metavar="RULE", help=rules)
    add("--alphas", type=_alphas, metavar="N", help="how many alphas --cv tries, or A,A,... (default: 100)")
    add("--cv-plot", metavar="FILE", help="draw the coefficients and the held-out deviance against alpha")


def options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those that `glm` and `glm_path` share."""
    require_with(arguments, "cv", ("cv_rule", "alphas", "cv_plot"))
    if arguments.cv is not None and arguments.alpha is not None:
        raise InputError("--cv chooses alpha: leave out --alpha, or list the candidates in --alphas", "alpha")
    require_in_memory(arguments, "cv")
    for name in ("l1_ratio", "penalty_weight", "standardize"):
        if getattr(arguments, name) and arguments.cv is None and arguments.alpha is None:
            warn(f"{flag_of(name)} has no effect without --alpha or --cv, so the fit is not penalized")
    pairs = arguments.penalty_weight or []
    if len(dict(pairs)) < len(pairs):
        raise InputError("--penalty-weight must name each term once", "penalty_weights")
    return {
        "l1_ratio": arguments.l1_ratio or 0,
        "penalty_weights": dict(pairs) or None,
        "standardize": arguments.standardize,
    }


def cross_validated(arguments: argparse.Namespace, **given: Any) -> Path:
    if arguments.alphas is not None:
        given["alphas"] = arguments.alphas
    return glm_path(arguments.formula, cv=arguments.cv, seed=arguments.seed, trusted=False, **given)


def rule(arguments: argparse.Namespace) -> str:
    return arguments.cv_rule or _DEFAULT_RULE
