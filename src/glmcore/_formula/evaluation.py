"""Work out an expression on a table. Only a trusted one can reach Python's own evaluation."""

import ast
import math
from collections.abc import Callable, Iterator, Mapping, Sized
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import reduce
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from glmcore._formula.bands import CAPS, NUMPY_BOUNDS, Cut
from glmcore._formula.callers_code import CallersCode
from glmcore._formula.column_types import ColumnTypes, Order, in_order, numbers_in, order_of, snapped
from glmcore._formula.comparisons import compare_numbers, compare_plainly, deciding_order, ranks
from glmcore._formula.expressions import (
    ARITHMETIC,
    COMPARISONS,
    CONTRASTS,
    ELEMENTWISE,
    INFINITIES,
    LOGIC,
    Expression,
    called,
    dotted,
    is_ordering,
    pairs_of,
    shortened,
)
from glmcore._formula.large_numbers import exact_arithmetic, is_whole, is_wide
from glmcore._formula.tables import Table
from glmcore._formula.text_comparisons import Evidence, compare_as_read, evidence_of, warn_of_unlearned
from glmcore._formula.transforms import TRANSFORMS, State, Transform, Values
from glmcore._formula.values import Columns, Factor, Flags, Floats, as_levels, factor, is_numeric, numbers
from glmcore._formula.written import as_written, with_composed_accents
from glmcore.errors import InputError

# The end of its range, less far more than the rounding of the floats that are held against it.
_SURELY_INT64 = 2.0**63 - 2.0**20
_LEARNERS: dict[str, Callable[..., Transform]] = {**TRANSFORMS, "cut": Cut}
_MISPLACED = {"offset": "offset(...) must be a term of its own", "cbind": "cbind(...) must be the response"}


@dataclass(frozen=True)
class Scope:
    """A table, the caller's values, what each transform and comparison learned under its text, and the types
    that the columns had in the fit. In the `excused` rows, a value outside its bands or its spline's
    range is missing, and no error."""

    table: Table
    context: Mapping[str, Any]
    states: dict[str, Any]
    types: ColumnTypes = field(default_factory=dict)
    excused: Flags | np.bool_ = np.False_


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
        walk.require_rows(missing, "it")
    if isinstance(value, Factor):
        value = as_written(value, expression, scope.table)
    if isinstance(expression.tree, ast.Name):
        return Result(value, missing, 0)
    gaps = np.zeros(scope.table.n_rows, bool)
    for name in expression.columns.values():
        gaps |= scope.table.gaps(name)
    missing = missing | walk.unknown
    return Result(value, missing, int(np.count_nonzero(missing & ~gaps & ~scope.excused)))


def transform_calls(expression: Expression) -> Iterator[ast.Call]:
    for node in ast.walk(expression.tree):
        if isinstance(node, ast.Call) and expression.function(node) in _LEARNERS:
            yield node


def transform_of(call: ast.Call, expression: Expression, scope: Scope) -> Transform:
    """The call's transform, with its options."""
    with explained(expression):
        return _Walk(expression, scope).transform(call)


def finite_argument(call: ast.Call, expression: Expression, scope: Scope, copies: Floats | None) -> Values:
    """The values from which a transform learns."""
    walk = _Walk(expression, scope)
    with explained(expression):
        x = walk.floats(split_call(call)[0])
    known = np.isfinite(x) & ~walk.unknown & (copies is None or copies > 0)
    return Values(x[known], None if copies is None else copies[known])


def comparison_evidence(pair: ast.Compare, expression: Expression, scope: Scope) -> Evidence | None:
    """What a comparison learns from a table."""
    with explained(expression):
        return evidence_of(pair, _Walk(expression, scope).sides(pair))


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
        self.expression, self.table, self.context = expression, scope.table, scope.context
        self.states, self.types, self.excused = scope.states, scope.types, scope.excused
        # True and False have no room for "missing", so such rows are noted here.
        self.unknown: Flags = np.zeros(scope.table.n_rows, bool)
        # The comparison or call being worked out, whose numbers may be thresholds.
        self.comparison: ast.expr | None = None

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

    def require_rows(self, values: Sized, name: str) -> None:
        """pandas would match a caller's Series of another length by its labels, against our positions."""
        if len(values) != self.table.n_rows:
            raise ValueError(
                f"{name} has {len(values):,} values but the data have {self.table.n_rows:,} rows"
            )

    def raw(self, node: ast.expr) -> Any:
        """As `value`, but a column keeps a type that can hold both integers and gaps."""
        if name := self.expression.column_named(node):
            return self.table.column(name)
        return self.value(node)

    def value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(constant):
                return constant
            case ast.Name(name) if name in self.expression.columns:
                return self.column(self.expression.columns[name])
            case ast.Name(name) if name in INFINITIES and name in self.expression.provided:
                return math.inf
            case ast.Name() | ast.Attribute() if (contrast := dotted(node) or "") in CONTRASTS:
                return CONTRASTS[contrast]
            case ast.BinOp(left, op, right) if type(op) in ARITHMETIC:
                sides = [self.value(left), self.value(right)]
                rounded = list(map(self.numeric, (left, right), sides))
                exact = exact_arithmetic(ARITHMETIC[type(op)], sides)
                return self.arithmetic(op, *rounded) if exact is None else exact
            case ast.BinOp(left, op, right) if type(op) in LOGIC:
                return self.combine(op, [self.apart(self.truth, part) for part in (left, right)])
            case ast.BoolOp(op, parts):
                return self.combine(op, [self.apart(self.truth, part) for part in parts])
            case ast.UnaryOp(ast.Not() | ast.Invert(), operand):
                return np.logical_not(self.truth(operand))
            case ast.UnaryOp(op, operand):
                sign = np.int64(-1 if isinstance(op, ast.USub) else 1)
                number = self.numeric(operand)
                if not isinstance(number, pd.Series) and np.isinf(number):
                    return float(sign * number)
                return self.arithmetic(ast.Mult(), sign, number)
            case ast.Compare():
                return self.combine(ast.And(), [self.apart(self.compare, pair) for pair in pairs_of(node)])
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
        # The caller's own function may fill gaps, so there only the result counts.
        if self.expression.plain or series.dtype == "boolean":
            self.unknown |= self.table.gaps(name)
        if order := self.fitted_order(name):
            return in_order(series, order)
        if series.dtype == "boolean":
            return series.fillna(False).astype(bool)
        if self.comparison is not None:
            for precision in self.precisions(name):
                series = snapped(series, precision, numbers_in(self.comparison, self.context))
        is_awkward = series.dtype.kind in "iu" and series.dtype != np.int64
        return series.astype(np.float64) if is_awkward and not is_wide(series) else series

    def fitted_order(self, name: str | None) -> Order:
        fitted = self.types.get(name or "")
        return fitted if isinstance(fitted, tuple) else ()

    def precisions(self, name: str) -> list[str]:
        """The narrow floats that the column is, or was in the fit."""
        return sorted(
            {one for one in (self.table.precision(name), self.types.get(name)) if isinstance(one, str)}
        )

    @contextmanager
    def comparing(self, node: ast.expr) -> Iterator[None]:
        outer, self.comparison = self.comparison, node
        yield
        self.comparison = outer

    def apart(self, work: Callable[[Any], Any], node: ast.expr) -> tuple[Any, Flags]:
        """A value, with the rows where it is unknown, which are not yet held against the whole."""
        outer, self.unknown = self.unknown, np.zeros(self.table.n_rows, bool)
        value = work(node)
        own, self.unknown = self.unknown, outer
        return value, own

    def combine(self, op: ast.operator | ast.boolop, parts: list[tuple[Any, Flags]]) -> Any:
        """`and` or `or`. One true part settles `or`, and one false part `and`, whatever else is unknown."""
        unknown = reduce(np.logical_or, (own for _, own in parts))
        if unknown.any():
            settling = isinstance(op, ast.Or | ast.BitOr)
            for value, own in parts:
                unknown = unknown & (own | (np.asarray(value) != settling))
            self.unknown |= unknown
        return reduce(LOGIC[type(op)], (value for value, _ in parts))

    def numeric(self, node: ast.expr, value: Any = None) -> Any:
        """A NumPy scalar or a column, of int64 or float64."""
        value = self.value(node) if value is None else value
        if isinstance(value, Real | np.bool_):
            whole = isinstance(value, Integral | np.bool_) and abs(int(value)) < 2**63
            return np.int64(value) if whole else np.float64(value)  # type: ignore[arg-type]
        name = shortened(ast.unparse(node))
        if not isinstance(value, pd.Series):
            raise ValueError(f"{name} is neither a number nor one of the table's columns of numbers")
        self.require_rows(value, name)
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
        fits = whole and np.all(np.abs(result) < _SURELY_INT64)
        if fits and not (isinstance(op, ast.Pow) and np.any(right < 0)):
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
        if isinstance(value, pd.Series) and value.dtype == "boolean":
            self.unknown |= value.isna().to_numpy()
            return value.fillna(False).astype(bool)
        if not isinstance(value, bool | np.bool_) and getattr(value, "dtype", None) != np.dtype(bool):
            raise ValueError(
                f"{ast.unparse(node)} is not true or false; write (a > 1) & (b < 2) with brackets"
            )
        return value

    def sides(self, pair: ast.Compare) -> list[Any]:
        nodes = (pair.left, *pair.comparators)
        with self.comparing(pair):
            sides = [with_composed_accents(self.value(node)) for node in nodes]
        exact = [
            self.raw(node) if self.expression.column_named(node) else side
            for node, side in zip(nodes, sides, strict=True)
        ]
        is_ranked = any(order_of(side) for side in sides)
        return [
            one if is_whole(one) and not is_ranked else side for one, side in zip(exact, sides, strict=True)
        ]

    def compare(self, pair: ast.Compare) -> Any:
        (op,), (right,) = pair.ops, pair.comparators
        is_membership, is_negated = isinstance(op, ast.In | ast.NotIn), isinstance(op, ast.NotIn)
        # Among columns, one match settles it. The left side is worked out for each, so it must be simple.
        is_simple = isinstance(pair.left, ast.Constant) or self.expression.column_named(pair.left)
        items = right.elts if is_membership and isinstance(right, ast.List | ast.Tuple) else []
        if items and is_simple and self.expression.part(right).columns:
            each = [ast.Compare(pair.left, [ast.Eq()], [item]) for item in items]
            return self.combine(ast.Or(), [self.apart(self.compare, one) for one in each]) ^ is_negated
        sides = self.sides(pair)
        columns = [side for side in sides if isinstance(side, pd.Series)]
        gaps = np.any([side.isna().to_numpy() for side in columns], axis=0)
        self.unknown |= gaps
        if columns and gaps.all():
            return pd.Series(~gaps)
        if readings := self.states.get(ast.unparse(pair), {}).get("readings"):
            result = compare_as_read(pair, sides, readings, self.table.start)
            if result is not None:
                return result
        if not is_membership:
            return self.compared(pair, sides)
        if not isinstance(sides[1], list | tuple | set | np.ndarray) or not len(sides[1]):
            raise ValueError("`in` needs a list of values")
        equality = ast.Compare(pair.left, [ast.Eq()], [right])
        tests = (self.compared(equality, [sides[0], item]) for item in sides[1])
        return reduce(np.logical_or, tests) ^ is_negated

    def compared(self, pair: ast.Compare, sides: list[Any]) -> Any:
        function, nodes = COMPARISONS[type(pair.ops[0])], (pair.left, *pair.comparators)
        if is_ordering(pair):
            fitted = [self.fitted_order(self.expression.column_named(node)) for node in nodes]
            orders = [order or order_of(side) for order, side in zip(fitted, sides, strict=True)]
            if order := deciding_order(sides, orders):
                return function(
                    *(ranks(*one, order, self.table.start) for one in zip(sides, nodes, strict=True))
                )
        if all(map(is_whole, sides)) and any(isinstance(side, pd.Series) for side in sides):
            return compare_plainly(function, sides, self.table.n_rows)
        if any(
            isinstance(side, Real) or (isinstance(side, pd.Series) and is_numeric(side)) for side in sides
        ):
            names = self.expression.part(pair).columns.values()
            columns = [(self.table.column(name), self.precisions(name)) for name in names]
            # Text never equals a number, which would hide a stray word or needless quotes.
            left, right = map(self.numeric, nodes, sides)
            return compare_numbers(function, left, right, columns)
        if not all(isinstance(side, str | pd.Series) or not self.expression.plain for side in sides):
            raise ValueError("only numbers and text can be compared")
        if is_ordering(pair):
            warn_of_unlearned(pair, sides)
        return compare_plainly(function, sides, self.table.n_rows)

    def call(self, node: ast.Call) -> Any:
        name = called(node) or ""
        if name in _MISPLACED:
            raise ValueError(_MISPLACED[name])
        if name == "Q":
            return self.column(self.expression.columns[ast.unparse(node)])
        if name in CONTRASTS:
            return self.with_options(CONTRASTS[name], node.args, node.keywords)
        if not self.expression.function(node):
            return self.python(node)
        if name in CAPS:
            return self.capped(name, node)
        data, options, keywords = split_call(node)
        if name in ("C", "fac"):
            column = self.raw(data)
            if not isinstance(column, pd.Series):
                raise ValueError(f"{name}() needs one column")
            return self.with_options(_Declare(column), options, keywords)
        if name == "cut":
            return self.banded(node, data)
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
        transform: Transform = self.with_options(_LEARNERS[called(node) or ""], options, keywords)
        return transform

    def state(self, node: ast.Call) -> State:
        if (key := ast.unparse(node)) not in self.states:
            raise ValueError(f"{called(node)}() learns from the fitted rows, and the model has no such call")
        state: State = self.states[key]
        return state

    def transformed(self, node: ast.Call, x: Floats) -> Any:
        transform, state = self.transform(node), self.state(node)
        if self.excused.any():
            self.unknown |= self.excused & transform.refuses(x, state)
        usable = np.isfinite(x) & ~self.unknown
        result = transform.apply(x[usable], state)
        if not usable.all():
            values = np.repeat(np.where(self.unknown, np.nan, x)[:, None], result.values.shape[1], axis=1)
            values[usable] = result.values
            result = replace(result, values=values)
        return pd.Series(result.values[:, 0], copy=False) if result.labels is None else result

    def banded(self, node: ast.Call, data: ast.expr) -> pd.Series:
        with self.comparing(node):
            x, unknown = self.apart(self.floats, data)
        cut = self.transform(node)
        assert isinstance(cut, Cut)
        state = {} if cut.given else self.state(node)
        x = np.where(unknown, np.nan, x)
        bands = cut.apply(x, state).values[:, 0]
        if (outside := np.isnan(bands) & ~np.isnan(x) & ~self.excused).any():
            at = int(outside.argmax())
            name, row = shortened(self.expression.part(data).label), self.table.start + at
            raise self.expression.error(f"{name}[{row}] {cut.why_outside(x[at], state)}", row)
        self.unknown |= np.isnan(bands)
        return cut.column(bands, state)

    def capped(self, name: str, node: ast.Call) -> Any:
        def side(part: ast.expr) -> Any:
            return None if (value := self.value(part)) is None else self.numeric(part, value)

        named = {NUMPY_BOUNDS.get(one.arg or "", one.arg or "**"): side(one.value) for one in node.keywords}
        if len(named) < len(node.keywords):
            raise ValueError("it gives one bound twice")
        result = CAPS[name](*map(side, node.args), **named)
        return result if isinstance(result, pd.Series) else result.item()

    def python(self, node: ast.expr) -> Any:
        """The caller's names, functions and methods."""
        if self.expression.plain:
            raise ValueError(f"{shortened(ast.unparse(node))} is not allowed")
        return CallersCode(self).value(node)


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
