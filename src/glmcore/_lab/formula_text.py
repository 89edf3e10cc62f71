"""A formula's text cut into parts, whatever mistakes it holds. Nothing in it is dropped."""

import re

from glmcore._formula.expressions import QUOTED

_MARK = re.compile(rf"{QUOTED}|.", re.DOTALL)


def sides(formula: str) -> tuple[str, str]:
    """The response and the terms. Without a ~, a lone part is taken for the response."""
    for mark in _MARK.finditer(formula):
        if mark[0] == "~":
            return formula[: mark.start()].strip(), formula[mark.end() :].strip()
    return (formula.strip(), "") if len(cut(formula, "+")) == 1 else ("", formula.strip())


def cut(text: str, signs: str) -> list[tuple[str, str]]:
    """The parts between those of the signs that are outside all brackets, each after its sign."""
    parts, sign, start, depth = [], "", 0, 0
    for mark in _MARK.finditer(text):
        depth = max(depth + (mark[0] in ("(", "[", "{")) - (mark[0] in (")", "]", "}")), 0)
        if not depth and len(mark[0]) == 1 and mark[0] in signs:
            parts.append((sign, text[start : mark.start()].strip()))
            sign, start = mark[0], mark.end()
    return [*parts, (sign, text[start:].strip())]
