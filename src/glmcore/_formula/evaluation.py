"""Work out an expression on a table. Only a trusted one can reach Python's own evaluation."""

import ast
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import reduce
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from glmcore._formula.expressions import (
    ARITHMETIC,
    COMPARISONS,
    CONTRASTS,
    ELEMENTWISE,
    LOGIC,
    Expression,
    called,
    dotted,
    outside_value,
    shortened,
)
from glmcore._formula.tables import Table
from glmcore._formula.transforms import TRANSFORMS, Transform
from glmcore._formula.values import Columns, Factor, Flags, Floats, as_levels, factor, is_numeric, numbers
from glmcore.errors import InputError

_MISPLACED = {"offset": "offset(...) must be a term of its own", "cbind": "cbind(...) must be the response"}


@dataclass(frozen=True)
class Scope:
    """A table, the caller's values, and each transform's state under the text of its call."""

    table: Table
    context: Mapping[str, Any]
    states: dict[str, Any]


@dataclass(frozen=True)
class Result:
    """`missing` marks the rows without a value; `undefined` counts those whose columns had values."""

    value: Columns | Factor
    missing: Flags
    undefined: int


def evaluate(expression: Expression, scope: Scope, *, as_factor: bool | None = None) -> Result:
    """By default text gives a factor and numbers give columns; `as_factor` insists on one."""
    walk = _Walk(expression, scope)
    with explained(expression):
        value = walk.as_variable(walk.raw(expression.tree), as_factor)
    missing = value.missing()
    if isinstance(expression.tree, ast.Name):
        return Result(value, missing, 0)
    gaps = np.zeros(scope.table.n_rows, bool)
    for name in expression.columns.values():
        gaps |= scope.table.column(name).isna().to_numpy()
    # The caller's own function may fill gaps, so there only the result counts.
    missing = missing | walk.unknown | (gaps if expression.plain else False)
    return Result(value, missing, int(np.count_nonzero(missing & ~gaps)))


def transform_calls(expression: Expression) -> Iterator[ast.Call]:
    for node in ast.walk(expression.tree):
        if isinstance(node, ast.Call) and called(node) in TRANSFORMS:
            yield node


def transform_of(call: ast.Call, expression: Expression, scope: Scope) -> Transform:
    """The call's transform, with its options."""
    with explained(expression):
        return _Walk(expression, scope).transform(call)


def finite_argument(call: ast.Call, expression: Expression, scope: Scope) -> Floats:
    """The values from which a transform learns."""
    walk = _Walk(expression, scope)
    with explained(expression):
        x = walk.floats(split_call(call)[0])
    return x[np.isfinite(x) & ~walk.unknown]


def split_call(call: ast.Call) -> tuple[ast.expr, list[ast.expr], list[ast.keyword]]:
    """The data argument and the options."""
    if call.args:
        return call.args[0], call.args[1:], call.keywords
    for option in call.keywords:
        if option.arg in ("x", "data"):
            return option.value, [], [other for other in call.keywords if other is not option]
    raise InputError(f"{called(call)}() needs a column as its first argument", "formula")


@contextmanager
def explained(expression: Expression) -> Iterator[None]:
    """Name the expression in whatever goes wrong. NaN and infinite results are judged later."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0].rpartition("__() ")[2]
        raise expression.error(cause[:300] or type(error).__name__) from error


class _Walk:
    """Values are constants, pandas columns, `Columns` or `Factor`s."""

    def __init__(self, expression: Expression, scope: Scope) -> None:
        self.expression, self.scope, self.table = expression, scope, scope.table
        # True and False have no room for "missing", so such rows are noted here.
        self.unknown = np.zeros(scope.table.n_rows, bool)

    def as_variable(self, value: Any, as_factor: bool | None) -> Columns | Factor:
        label, argument = self.expression.label, self.expression.argument
        if isinstance(value, Real | np.bool_):
            value = self.table.aligned(value, label, argument)
        if isinstance(value, pd.Series):
            text = not is_numeric(value) and value.dtype.kind not in "mM"
            if text if as_factor is None else as_factor:
                return factor(value, declared=False)
            return Columns(numbers(value, label, self.table.start, argument)[:, None])
        if isinstance(value, Factor) and as_factor is not False:
            return value
        if isinstance(value, Columns) and not as_factor:
            return value
        raise ValueError("it must give a number for each row")

    def raw(self, node: ast.expr) -> Any:
        """As `value`, but a column keeps a type that can hold both integers and gaps."""
        key = ast.unparse(node) if called(node) == "Q" else getattr(node, "id", "")
        if name := self.expression.columns.get(key):
            return self.table.column(name)
        return self.value(node)

    def value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(constant):
                return constant
            case ast.Name(name) if name in self.expression.columns:
                return self.column(self.expression.columns[name])
            case ast.Name() | ast.Attribute() if (contrast := dotted(node) or "") in CONTRASTS:
                return CONTRASTS[contrast]
            case ast.BinOp(left, op, right) if type(op) in ARITHMETIC:
                return self.arithmetic(op, self.numeric(left), self.numeric(right))
            case ast.BinOp(left, op, right) if type(op) in LOGIC:
                return LOGIC[type(op)](self.truth(left), self.truth(right))
            case ast.BoolOp(op, parts):
                return reduce(LOGIC[type(op)], map(self.truth, parts))
            case ast.UnaryOp(ast.Not() | ast.Invert(), operand):
                return np.logical_not(self.truth(operand))
            case ast.UnaryOp(op, operand):
                sign = np.int64(-1 if isinstance(op, ast.USub) else 1)
                return self.arithmetic(ast.Mult(), sign, self.numeric(operand))
            case ast.Compare(left, ops, others):
                pairs = zip(ops, [left, *others], others, strict=False)
                return reduce(np.logical_and, (self.compare(*pair) for pair in pairs))
            case ast.List(parts) | ast.Tuple(parts):
                items = [self.value(part) for part in parts]
                return items if isinstance(node, ast.List) else tuple(items)
            case ast.Dict(keys, parts) if None not in keys:
                return dict(zip(map(self.value, filter(None, keys)), map(self.value, parts), strict=True))
            case ast.Call():
                return self.call(node)
        return self.python(node)

    def column(self, name: str) -> pd.Series:
        series = self.table.column(name)
        if series.dtype == "boolean":
            self.unknown |= series.isna().to_numpy()
            return series.fillna(False).astype(bool)
        return series.astype(np.float64) if series.dtype in ("Int64", "UInt64", np.uint64) else series

    def numeric(self, node: ast.expr, value: Any = None) -> Any:
        """A NumPy scalar or a column, of int64 or float64."""
        value = self.value(node) if value is None else value
        if isinstance(value, Real | np.bool_):
            whole = isinstance(value, Integral | np.bool_) and abs(int(value)) < 2**63
            return np.int64(value) if whole else np.float64(value)  # type: ignore[arg-type]
        name = shortened(ast.unparse(node))
        if not isinstance(value, pd.Series):
            raise ValueError(f"{name} is neither a number nor one of the table's columns of numbers")
        if value.dtype in (bool, np.int64):
            return value.astype(np.int64)
        return pd.Series(numbers(value, name, self.table.start, self.expression.argument), copy=False)

    def floats(self, node: ast.expr) -> Floats:
        return np.broadcast_to(np.asarray(self.numeric(node), np.float64), self.table.n_rows)

    def arithmetic(self, op: ast.operator, left: Any, right: Any) -> Any:
        """Integers stay integers, which name levels better, unless they would wrap round."""
        function = ARITHMETIC[type(op)]
        result = function(left * 1.0, right * 1.0)
        whole = left.dtype == right.dtype == np.int64 and not isinstance(op, ast.Div)
        if whole and np.all(np.abs(result) < 2**62) and not (isinstance(op, ast.Pow) and np.any(right < 0)):
            result = function(left, right)
        if isinstance(result, pd.Series):
            return result
        if not np.isfinite(result):
            raise ValueError("a constant in it is not a finite number")
        return result.item()

    def truth(self, node: ast.expr) -> Any:
        value = self.value(node)
        if isinstance(value, pd.Series) and value.isna().all():
            self.unknown[:] = True
            return value.notna()
        if not isinstance(value, bool | np.bool_) and getattr(value, "dtype", None) != np.dtype(bool):
            raise ValueError(
                f"{ast.unparse(node)} is not true or false; write (a > 1) & (b < 2) with brackets"
            )
        return value

    def compare(self, op: ast.cmpop, *nodes: ast.expr) -> Any:
        sides = [self.value(node) for node in nodes]
        columns = [side for side in sides if isinstance(side, pd.Series)]
        gaps = np.any([side.isna().to_numpy() for side in columns], axis=0)
        self.unknown |= gaps
        if columns and gaps.all():
            return pd.Series(~gaps)
        if isinstance(op, ast.In | ast.NotIn):
            if not isinstance(sides[1], list | tuple | set | np.ndarray) or not len(sides[1]):
                raise ValueError("`in` needs a list of values")
            tests = (self.compared(ast.Eq(), nodes, [sides[0], item]) for item in sides[1])
            return reduce(np.logical_or, tests) ^ isinstance(op, ast.NotIn)
        return self.compared(op, nodes, sides)

    def compared(self, op: ast.cmpop, nodes: tuple[ast.expr, ...], sides: list[Any]) -> Any:
        function = COMPARISONS[type(op)]
        if any(
            isinstance(side, Real) or (isinstance(side, pd.Series) and is_numeric(side)) for side in sides
        ):
            # Text never equals a number, which would hide a stray word or needless quotes.
            return function(*map(self.numeric, nodes, sides))
        if not all(isinstance(side, str | pd.Series) or not self.expression.plain for side in sides):
            raise ValueError("only numbers and text can be compared")
        return pd.Series(function(*sides), range(self.table.n_rows)).fillna(False).astype(bool)

    def call(self, node: ast.Call) -> Any:
        name = called(node) or ""
        if name in _MISPLACED:
            raise ValueError(_MISPLACED[name])
        if name == "Q":
            return self.column(self.expression.columns[ast.unparse(node)])
        if name in CONTRASTS:
            return self.with_options(CONTRASTS[name], node.args, node.keywords)
        if name not in ("C", "fac", "I", *ELEMENTWISE, *TRANSFORMS):
            return self.python(node)
        data, options, keywords = split_call(node)
        if name in ("C", "fac"):
            column = self.raw(data)
            if not isinstance(column, pd.Series):
                raise ValueError(f"{name}() needs one column")
            return self.with_options(_Declare(column), options, keywords)
        if name in TRANSFORMS:
            return self.transformed(node, self.floats(data))
        if options or keywords:
            raise ValueError(f"{name}() takes one argument")
        if name == "I":
            return self.value(data)
        number = self.numeric(data)
        return ELEMENTWISE[name](number if name == "abs" else number * 1.0)

    def with_options(self, function: Any, options: list[ast.expr], keywords: list[ast.keyword]) -> Any:
        for option in (*options, *(keyword.value for keyword in keywords)):
            if self.expression.part(option).columns:
                raise ValueError(f"an option cannot depend on a column, as {ast.unparse(option)} does")
        named = {keyword.arg or "**": self.value(keyword.value) for keyword in keywords}
        return function(*map(self.value, options), **named)

    def transform(self, node: ast.Call) -> Transform:
        _, options, keywords = split_call(node)
        transform: Transform = self.with_options(TRANSFORMS[called(node) or ""], options, keywords)
        return transform

    def transformed(self, node: ast.Call, x: Floats) -> Any:
        usable = np.isfinite(x) & ~self.unknown
        result = self.transform(node).apply(x[usable], self.scope.states[ast.unparse(node)])
        if not usable.all():
            values = np.repeat(np.where(self.unknown, np.nan, x)[:, None], result.values.shape[1], axis=1)
            values[usable] = result.values
            result = replace(result, values=values)
        return pd.Series(result.values[:, 0], copy=False) if result.labels is None else result

    def python(self, node: ast.expr) -> Any:
        """The caller's names, functions and methods."""
        if self.expression.plain:
            raise ValueError(f"{shortened(ast.unparse(node))} is not allowed")
        match node:
            case ast.Name(name):
                return outside_value(name, self.scope.context)
            case ast.Attribute(owner, attribute):
                return self.adopted(getattr(self.lent(owner), attribute))
            case ast.Subscript(owner, index):
                return self.adopted(self.lent(owner)[self.lent(index)])
            case ast.Call(callee, given, keywords) if not _unpacks(node):
                function = self.value(callee)
                named = {keyword.arg or "": self.lent(keyword.value) for keyword in keywords}
                if getattr(function, "__is_stateful_transform__", False):
                    named["_state"] = self.scope.states.setdefault(ast.unparse(node), {})
                return self.adopted(function(*map(self.lent, given), **named))
            case ast.Slice(lower, upper, step):
                return slice(*(part and self.value(part) for part in (lower, upper, step)))
        columns = {key: self.column(name).copy() for key, name in self.expression.columns.items()}
        code = compile(ast.Expression(node), "<formula>", "eval")
        outside = {name: outside_value(name, self.scope.context) for name in self.expression.outside}
        return self.adopted(eval(code, {**ELEMENTWISE, **outside, **columns}))

    def lent(self, node: ast.expr) -> Any:
        """A value for the caller's code, which must not be able to change the table."""
        value = self.value(node)
        if isinstance(value, Columns):
            return value.values
        return value.copy() if isinstance(value, pd.Series) else value

    def adopted(self, value: Any) -> Any:
        """What the caller's code returned, as one of our kinds if it has a value for each row."""
        metadata = getattr(value, "__formulaic_metadata__", None)
        value = value if metadata is None else value.__wrapped__
        if metadata is not None and isinstance(value, dict):
            value = pd.DataFrame(value)
        shape = getattr(value, "shape", ())
        if isinstance(value, list) and len(value) == self.table.n_rows and self.expression.columns:
            shape = (len(value),)
        if not isinstance(shape, tuple) or shape[:1] != (self.table.n_rows,) or len(shape) > 2:
            return value
        if len(shape) == 2:
            labels = getattr(value, "columns", getattr(metadata, "column_names", None) or range(shape[1]))
            return Columns(np.asarray(value, np.float64), tuple(map(str, labels)))
        series = self.table.aligned(value, self.expression.label, self.expression.argument)
        return series.astype("category") if metadata and metadata.kind.value == "categorical" else series


@dataclass(frozen=True)
class _Declare:
    """C() and fac(), given their column."""

    column: pd.Series

    def __call__(self, contrasts: Any = None, *, levels: Any = None, spans_intercept: bool = True) -> Factor:
        if isinstance(levels, str):
            raise ValueError("levels must be a list")
        required = None if levels is None else as_levels(levels)
        found = factor(self.column, declared=True)
        return replace(found, contrasts=contrasts, required=required, spans_intercept=bool(spans_intercept))


def _unpacks(call: ast.Call) -> bool:
    starred = any(isinstance(given, ast.Starred) for given in call.args)
    return starred or any(keyword.arg is None for keyword in call.keywords)
