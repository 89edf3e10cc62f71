"""A trusted formula's text as a saved model must hold it: the same, without the caller's names."""

import ast
import math
import re
from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Any

import numpy as np

from glmcore._formula.bands import CAPS
from glmcore._formula.expressions import (
    BANDS_AND_CAPS,
    ELEMENTWISE,
    INFINITIES,
    NOT_A_VALUE,
    TOKEN,
    Expression,
    called,
    dotted,
    shortened,
    value_named,
)
from glmcore._formula.parsed import ParsedModel
from glmcore.errors import InputError

_PIECE = re.compile(rf"""\bfloat\(\s*["'](-?inf)["']\s*\)|{TOKEN.pattern}""", re.DOTALL)
_POWER = re.compile(r"\s*(\*\*|\^)")


class Respelling:
    """Writes np.log( and its like as our own functions, which are the same ones, and the caller's numbers and
    lists in a band or a cap as their values. Refuses a model that would load with another meaning."""

    def __init__(self, model: ParsedModel) -> None:
        self.columns = model.formula.mentioned.union(model.columns())
        self.infinity = next((name for name in INFINITIES if name not in self.columns), "float('inf')")
        self.functions: dict[str, str] = {}
        self.values: dict[str, str] = {}
        for expression in model.expressions():
            for call in _calls(expression):
                self._note(call, expression, model.context)
        self.reads_float = "float" not in model.context
        if unwritten := [name for name in INFINITIES if name in model.context and name not in self.values]:
            raise InputError(f"it uses your own {unwritten[0]}", "formula")

    def __call__(self, text: str) -> str:
        def respell(match: re.Match[str]) -> str:
            if match[1]:
                value = self._literal(float(match[1])) if self.reads_float else None
            elif NOT_A_VALUE.match(text, match.end()):
                return self.functions.get(match[0], match[0])
            else:
                value = self.values.get(match[0])
            if value is None:
                return match[0]
            return f"({value})" if value[0] == "-" and _POWER.match(text, match.end()) else value

        return text if text in self.columns else _PIECE.sub(respell, text)

    def _note(self, call: ast.Call, expression: Expression, context: Mapping[str, Any]) -> None:
        written = called(call) or ""
        name = written.rpartition(".")[2]
        if expression.function(call) is None:
            is_numpy = name in (*ELEMENTWISE, *CAPS) and value_named(
                call.func, expression, context
            ) is getattr(np, name)
            # NumPy hands a column to pandas' clip, which takes a missing bound for no bound.
            bounds = [*call.args[1:], *(option.value for option in call.keywords)] * (name == "clip")
            if is_numpy and not any(expression.part(bound).columns for bound in bounds):
                self.functions[written] = name
            elif is_numpy or written in BANDS_AND_CAPS:
                raise InputError(
                    f"{shortened(ast.unparse(call))} calls your own {written}, where a saved model would "
                    f"call glmcore's; to use glmcore's, write {name}(...) and give a context without yours",
                    "formula",
                )
        for node in ast.walk(call) if name in BANDS_AND_CAPS else ():
            is_named = isinstance(node, ast.Name) or (
                isinstance(node, ast.Attribute)
                and isinstance(value_named(node.value, expression, context), ModuleType)
            )
            if is_named and (text := self._literal(value_named(node, expression, context))):
                self.values[dotted(node) or ""] = text

    def _literal(self, value: Any) -> str | None:
        """As `ast.unparse` would write it. None unless it is a number, a text or a list of them."""
        if isinstance(value, np.generic | np.ndarray) and value.dtype.kind in "biufUO":
            value = value.tolist()
        if isinstance(value, list | tuple | range):
            items = [self._literal(item) for item in value]
            return f"[{', '.join(filter(None, items))}]" if all(items) else None
        if isinstance(value, float) and math.isinf(value):
            return "-" * (value < 0) + self.infinity
        is_plain = type(value) in (str, int, bool) or (type(value) is float and not math.isnan(value))
        return repr(value) if is_plain else None


def _calls(expression: Expression) -> Iterator[ast.Call]:
    return (node for node in ast.walk(expression.tree) if isinstance(node, ast.Call))
