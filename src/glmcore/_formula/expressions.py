"""Read one expression, such as log(dose + 1), and refuse what an untrusted one may not hold."""

import ast
import builtins
import keyword
import math
import operator
import re
import unicodedata
import warnings
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from types import ModuleType
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS as FORMULAIC_NAMES

from glmcore._formula.bands import CAPS
from glmcore._formula.hints import CONSTANTS, function_hint, syntax_hint
from glmcore._formula.limits import limits
from glmcore._formula.tables import normal_name
from glmcore._formula.transforms import TRANSFORMS
from glmcore._io.cells import NUMBER
from glmcore._io.datafile import no_such_column
from glmcore._pickles import storable
from glmcore.errors import InputError

ELEMENTWISE = {
    name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos")
}
CONTRASTS = {
    **{name: FORMULAIC_NAMES[name] for name in ("Treatment", "Sum", "Helmert", "Diff", "Poly")},
    **{
        f"contr.{name}": getattr(FORMULAIC_NAMES["contr"], name)
        for name in ("treatment", "SAS", "sum", "helmert", "diff", "poly", "custom")
    },
}
FUNCTIONS = ("C", "fac", "I", "Q", "offset", "cbind", *ELEMENTWISE, *TRANSFORMS)
# These give way to the caller's own, since formulas from before they were added may call such functions.
BANDS_AND_CAPS = ("cut", *CAPS)
# Beside a band or a cap, and unless a column or the caller has the name.
INFINITIES = ("inf", "Inf")
ARITHMETIC: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
}
COMPARISONS: dict[type, Any] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
LOGIC: dict[type, Any] = {
    ast.BitAnd: operator.and_,
    ast.And: operator.and_,
    ast.BitOr: operator.or_,
    ast.Or: operator.or_,
}
_LEFT_TO_PYTHON = ast.Lambda | ast.IfExp | ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp

QUOTED = r"""`[^`]*`|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
WORD = r"[\w.\u0300-\u036f]+"
TOKEN = re.compile(rf"{QUOTED}|{WORD}|\^|[\r\n]", re.DOTALL)
NOT_A_VALUE = re.compile(r"\s*(\(|=(?!=))")


@storable
@dataclass(frozen=True)
class Expression:
    """`columns` maps each name in `tree` that is a column to the table's name for it.

    `outside` lists the caller's names that it uses. `plain` says that an untrusted formula may hold it.
    `provided` has those of its bands, caps and infinities that are ours; an older pickle has none.
    """

    label: str
    tree: ast.expr
    columns: Mapping[str, str]
    outside: tuple[str, ...]
    plain: bool
    argument: str
    provided: tuple[str, ...] = ()

    def part(self, tree: ast.expr) -> "Expression":
        names = set(_value_names(tree))
        names |= {ast.unparse(node) for node in ast.walk(tree) if called(node) == "Q"}
        columns = {name: column for name, column in self.columns.items() if name in names}
        label = columns.get(tree.id, tree.id) if isinstance(tree, ast.Name) else ast.unparse(tree)
        return replace(self, label=label, tree=tree, columns=columns)

    def function(self, node: ast.AST) -> str | None:
        """The function, if this part of the tree calls one of ours."""
        name = called(node)
        return name if name in FUNCTIONS or (name in BANDS_AND_CAPS and name in self.provided) else None

    def column_named(self, node: ast.expr) -> str | None:
        """The column, if this part of the tree is one and nothing more."""
        return self.columns.get(ast.unparse(node) if called(node) == "Q" else getattr(node, "id", ""))

    def error(self, problem: str, row: int | None = None) -> InputError:
        return InputError(f"{shortened(self.label)}: {problem}", self.argument, row)


def column_expression(name: str, columns: Collection[str], argument: str) -> Expression:
    name = normal_name(name)
    if name not in columns:
        raise no_such_column(name, columns, argument)
    return Expression(name, ast.Name(name, ast.Load()), {name: name}, (), True, argument)


def parse_expression(
    text: str, columns: Collection[str], argument: str, context: Mapping[str, Any] | None
) -> Expression:
    """Nothing is run. Without a `context`, the expression is untrusted."""
    check_length(text, argument, context is not None)
    text = text.strip()
    if text.startswith("{") and text.endswith("}"):
        text = text[1:-1].strip()
    elif normal_name(text) in columns or re.fullmatch(r"[^\W\d][\w.]*", text):
        return column_expression(text, columns, argument)
    if re.fullmatch("`[^`]*`", text):
        return column_expression(text[1:-1], columns, argument)
    tree, found = _tree(text, columns, argument, context is not None)
    functions = [name for name in map(called, ast.walk(tree)) if name in BANDS_AND_CAPS]
    outside = [name for name in functions if callable((context or {}).get(name))]
    provided = [name for name in functions if name not in outside]
    for name in _value_names(tree):
        if name in columns or name in found:
            found.setdefault(name, name)
        elif functions and name in INFINITIES and name not in (context or {}):
            provided.append(name)
        elif context is not None:
            outside.append(name)
    for node in ast.walk(tree):
        if called(node) == "Q":
            name = _quoted_column(node, columns, argument)
            found[ast.unparse(node)] = name
    try:
        _check(tree, found, provided, columns, argument)
    except InputError:
        if context is None:
            raise
        _check_names(tree, outside, found, columns, argument, context)
        return Expression(ast.unparse(tree), tree, found, tuple(outside), False, argument, tuple(provided))
    return Expression(ast.unparse(tree), tree, found, (), True, argument, tuple(provided))


def check_length(text: object, argument: str, trusted: bool) -> None:
    if not isinstance(text, str):
        raise InputError(f"{argument} must be text, not {type(text).__name__}", argument)
    if len(text) > (most := limits(trusted).characters):
        raise InputError(f"{argument} has {len(text):,} characters; the limit is {most:,}", argument)


def called(node: ast.AST) -> str | None:
    """The name of the function that a node calls, such as "log" or "contr.sum"."""
    return dotted(node.func) if isinstance(node, ast.Call) else None


def dotted(node: ast.AST) -> str | None:
    if isinstance(node, ast.Attribute) and (owner := dotted(node.value)):
        return f"{owner}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


def comparisons_in(node: ast.AST) -> Iterator[ast.Compare]:
    """Those that we work out ourselves, and not Python, each with two sides."""
    if isinstance(node, ast.Compare):
        yield from pairs_of(node)
    if not isinstance(node, _LEFT_TO_PYTHON):
        for child in ast.iter_child_nodes(node):
            yield from comparisons_in(child)


def pairs_of(node: ast.Compare) -> list[ast.Compare]:
    """a < b < c as a < b and b < c."""
    steps = zip([node.left, *node.comparators], node.ops, node.comparators, strict=False)
    return [ast.Compare(left, [op], [right]) for left, op, right in steps]


def is_ordering(pair: ast.Compare) -> bool:
    return isinstance(pair.ops[0], ast.Lt | ast.LtE | ast.Gt | ast.GtE)


def outside_value(name: str, context: Mapping[str, Any]) -> Any:
    for names in (context, FORMULAIC_NAMES, vars(builtins)):
        if name in names:
            return names[name]
    raise KeyError(name)


def value_named(node: ast.AST, expression: Expression, context: Mapping[str, Any]) -> Any:
    """The caller's value that this names, by itself or within a module. Otherwise None."""
    root, *attributes = (dotted(node) or "").split(".")
    value = outside_value(root, context) if root in expression.outside else None
    for attribute in attributes:
        value = getattr(value, attribute, None) if isinstance(value, ModuleType) else None
    return value


def shortened(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= 80 else text[:77] + "..."


def _tree(
    text: str, columns: Collection[str], argument: str, trusted: bool
) -> tuple[ast.expr, dict[str, str]]:
    """Python's tree for the text. Names that Python cannot spell go through its parser in disguise."""
    disguised: dict[str, tuple[str, str]] = {}

    def disguise(match: re.Match[str]) -> str:
        token = match[0]
        if token in "^\r\n":
            return "**" if token == "^" else " "
        if token[0] == "`":
            name = column_expression(token[1:-1], columns, argument).label
        else:
            name = normal_name(token)
            spelt = token.isidentifier() and unicodedata.is_normalized("NFKC", token)
            awkward = keyword.iskeyword(token) or not (spelt or token[0] in "\"'." or NUMBER.fullmatch(token))
            if not awkward or name not in columns or NOT_A_VALUE.match(text, match.end()):
                return token
        alias = f"_glmcore_{len(disguised)}"
        disguised[alias] = (token, name)
        return f" {alias} "

    most = limits(trusted).nesting
    too_deep = InputError(f"{argument} is nested more than {most} deep: {shortened(text)}", argument)
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(TOKEN.sub(disguise, text).strip(), mode="eval").body
    except InputError:
        raise
    except (RecursionError, MemoryError):
        raise too_deep from None
    except (SyntaxError, ValueError) as error:
        cause = getattr(error, "msg", error)
        if "too many nested" in str(cause):
            raise too_deep from None
        spaced = [name for name in columns if not name.isidentifier() and name and name in text]
        advice = f"write `{spaced[0]}` in backticks" if spaced and "`" not in text else syntax_hint(text)
        hint = f"; {advice}" if advice else ""
        raise InputError(f"cannot read {shortened(text)!r} in {argument}: {cause}{hint}", argument) from None
    layer: list[ast.AST] = [tree]
    for _ in range(most + 2):
        layer = [child for node in layer for child in ast.iter_child_nodes(node)]
    if layer:
        raise too_deep
    found = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node.id in disguised:
            node.id, name = disguised[node.id]
            found[node.id] = name
        if isinstance(node, ast.Compare) and _has_bare_logic(node):
            raise InputError(
                f"{shortened(text)}: & and | bind first, so write (a > 1) & (b < 2) with brackets",
                argument,
            )
    return tree, found


def _has_bare_logic(node: ast.Compare) -> bool:
    """R reads a | b == 0 as a | (b == 0), and Python as (a | b) == 0. Brackets leave no node, only a gap."""
    first, *middle, last = node.left, *node.comparators
    bare = [*middle, *[first] * (first.col_offset == node.col_offset)]
    bare += [last] * (last.end_col_offset == node.end_col_offset)
    return any(isinstance(side, ast.BinOp) and type(side.op) in LOGIC for side in bare)


def _unknown_name(name: str, columns: Collection[str], argument: str) -> InputError:
    if name in ("np.inf", "math.inf"):
        return InputError(
            f"there is no column {name!r}; in a band or a cap, infinity is written inf", argument
        )
    if name in CONSTANTS:
        return InputError(f"there is no column {name!r}; the constant is written {CONSTANTS[name]}", argument)
    return no_such_column(name, columns, argument)


def _value_names(node: ast.AST) -> Iterator[str]:
    """Every name but those of our functions where they are called, so a column may be called `C`."""
    if isinstance(node, ast.Name):
        yield node.id
    listed = (*FUNCTIONS, *BANDS_AND_CAPS, *CONTRASTS)
    own = node.func if isinstance(node, ast.Call) and called(node) in listed else None
    for child in ast.iter_child_nodes(node):
        if child is not own:
            yield from _value_names(child)


def _quoted_column(node: Any, columns: Collection[str], argument: str) -> str:
    given = [*node.args, *(option.value for option in node.keywords)]
    if len(given) != 1 or not isinstance(getattr(given[0], "value", None), str):
        raise InputError('Q takes a column\'s name in quotes, as in Q("body mass")', argument)
    return column_expression(given[0].value, columns, argument).label


def _check(
    node: ast.AST, found: Collection[str], provided: Collection[str], columns: Collection[str], argument: str
) -> Any:
    """Refuse all but columns, literals, operators and our functions. Returns a constant number's value."""

    def refuse(problem: str) -> InputError:
        return InputError(f"{argument} may not hold {shortened(ast.unparse(node))}: {problem}", argument)

    def check(*children: ast.AST) -> list[Any]:
        return [_check(child, found, provided, columns, argument) for child in children]

    def finite(value: Any) -> Any:
        if not abs(value) < 1e308 or math.isnan(value):
            raise refuse("it is not a finite number")
        return np.float64(value)

    match node:
        case ast.Constant(value=str() | None):
            pass
        case ast.Constant(value=int() | float() as value):
            return finite(value)
        case ast.Name() | ast.Attribute() if name := dotted(node):
            if name not in found and name not in CONTRASTS and not (name in INFINITIES and name in provided):
                if name.partition(".")[0] in found:
                    raise refuse("attributes are not allowed")
                raise _unknown_name(name, columns, argument)
        case ast.BinOp(left, op, right) if type(op) in ARITHMETIC or type(op) in LOGIC:
            for side in (left, right):
                if isinstance(side, ast.List | ast.Tuple) or isinstance(getattr(side, "value", 0), str):
                    raise refuse("arithmetic needs numbers")
            first, second = check(left, right)
            if first is not None and second is not None and type(op) in ARITHMETIC:
                with np.errstate(all="ignore"):
                    return finite(ARITHMETIC[type(op)](first, second))
        case ast.UnaryOp(op, operand):
            (number,) = check(operand)
            return -number if number is not None and isinstance(op, ast.USub) else number
        case ast.Compare(left, ops, others) if not any(isinstance(op, ast.Is | ast.IsNot) for op in ops):
            check(left, *others)
        case ast.BoolOp(values=parts) | ast.List(elts=parts) | ast.Tuple(elts=parts):
            check(*parts)
        case ast.Dict(keys, parts) if None not in keys:
            check(*filter(None, keys), *parts)
        case ast.Call(args=given, keywords=options):
            if called(node) not in (*FUNCTIONS, *CONTRASTS, *set(provided).difference(INFINITIES)):
                raise refuse(_unknown_function(called(node) or ""))
            if any(option.arg is None or option.arg.startswith("_") for option in options):
                raise refuse("arguments must be written out, under their public names")
            check(*given, *(option.value for option in options))
        case _:
            raise refuse("only columns, literals, arithmetic, comparisons and listed functions are allowed")
    return None


def _check_names(
    tree: ast.expr,
    outside: list[str],
    found: Collection[str],
    columns: Collection[str],
    argument: str,
    context: Mapping[str, Any],
) -> None:
    """A trusted expression may use the caller's names, but a misspelt one still gets a suggestion."""
    nodes = list(ast.walk(tree))
    bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
    bound |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    outside[:] = [name for name in outside if name not in bound]
    functions = {(called(node) or "").partition(".")[0]: called(node) or "" for node in nodes}
    for name in outside:
        try:
            value = outside_value(name, context)
        except KeyError:
            if name in functions:
                raise InputError(
                    f"{functions[name]}: {_unknown_function(functions[name])}", argument
                ) from None
            raise _unknown_name(name, columns, argument) from None
        if not found and name not in functions and not np.isscalar(value) and value is not np:
            raise no_such_column(name, columns, argument)


def _unknown_function(name: str) -> str:
    if name == "makefac":
        return "its pattern would not follow new rows; add glmcore.makefac(...) to the data as a column"
    if hint := function_hint(name):
        return f"that is not a known function; {hint}"
    known = (*FUNCTIONS, *BANDS_AND_CAPS)
    if close := get_close_matches(name.rpartition(".")[2], known, n=1, cutoff=0.7):
        return f"that is not a known function; did you mean {close[0]}()?"
    return f"that is not a known function; they are {', '.join(known)} and the contrasts"
