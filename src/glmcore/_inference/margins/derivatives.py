"""The derivative of a formula's expression in one column.

Arithmetic, the listed smooth functions and the transforms are differentiated exactly, by the chain rule. Any
other call is differenced. A comparison is held at its value, so a row on a break has its own side's slope.
"""

import ast
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from glmcore._base.types import Floats, Positions
from glmcore._formula.evaluation import split_call, transform_of
from glmcore._formula.expressions import LOGIC, Expression, called
from glmcore._formula.transforms import TRANSFORMS, BasisSpline, NaturalSpline, Poly, Scale, State
from glmcore._inference.margins.cells import Cells, Column
from glmcore._inference.margins.differences import Function, mean_of_sides, one_sided_slopes
from glmcore.errors import InputError

_SMOOTH: dict[str, Callable[[Floats], Any]] = {
    "I": np.ones_like,
    "log": lambda x: 1 / x,
    "log2": lambda x: 1 / (x * np.log(2)),
    "log10": lambda x: 1 / (x * np.log(10)),
    "log1p": lambda x: 1 / (1 + x),
    "exp": np.exp,
    "sqrt": lambda x: 0.5 / np.sqrt(x),
    "sin": np.cos,
    "cos": lambda x: -np.sin(x),
}
_KINKED = ("abs", "minimum", "maximum", "clip")
_CUBIC = 3
# So small a share of a polynomial's argument that its square is lost in rounding.
_IMAGINARY_STEP = 1e-30


def nodes_with(expression: Expression, column: str) -> Iterator[ast.expr]:
    """The parts of the expression that depend on the column, other than the column itself."""
    for node in ast.walk(expression.tree):
        if not isinstance(node, ast.expr) or expression.column_named(node):
            continue
        if column in expression.part(node).columns.values():
            yield node


def is_step(node: ast.expr) -> bool:
    """Whether it is constant between its breaks, whatever is inside it."""
    match node:
        case ast.Compare() | ast.BoolOp() | ast.UnaryOp(ast.Not() | ast.Invert()):
            return True
        case ast.BinOp(op=op):
            return isinstance(op, ast.FloorDiv) or type(op) in LOGIC
    return False


def is_continuous(node: ast.expr, expression: Expression, cells: Cells) -> bool:
    """Whether this one operation is known to have no jumps."""
    if isinstance(node, ast.BinOp | ast.UnaryOp):
        return not (is_step(node) or isinstance(node.op, ast.Mod))
    if isinstance(node, ast.Call) and called(node) in TRANSFORMS:
        transform = transform_of(node, expression, cells.take(np.arange(0)).scope(expression))
        if isinstance(transform, BasisSpline | NaturalSpline):
            return transform.extrapolation != "zero" and getattr(transform, "degree", _CUBIC) > 0
        return isinstance(transform, Scale | Poly)
    return expression.function(node) in (*_SMOOTH, *_KINKED)


def as_function(expression: Expression, column: str, cells: Cells) -> Function:
    """Of one column, with the others as in the rows of the cells."""

    def values(points: Floats, rows: Positions) -> Floats:
        return cells.take(rows).having(column, Column.of(column, points)).numbers(expression)

    return values


def _spline_slopes(spline: BasisSpline | NaturalSpline, state: State, x: Floats, rises: Any) -> Floats:
    """Each piece is a polynomial, which a few of its values give exactly. A bound belongs to the inside, and
    any other knot to the side toward which x moves."""
    knots, degree = np.unique(state["knots"]), getattr(spline, "degree", _CUBIC)
    low, high = knots[[0, -1]]
    pieces = np.where(rises, np.searchsorted(knots, x, "right"), np.searchsorted(knots, x, "left"))
    pieces = np.where((x < low) | (x > high), pieces, pieces.clip(1, len(knots) - 1))
    ends = np.r_[2 * low - high, knots, 2 * high - low]
    slopes = np.full((len(x), spline.apply(knots[:1], state).values.shape[1]), np.nan)
    for piece in np.unique(pieces[np.isfinite(x)]):
        start, half = ends[piece], (ends[piece + 1] - ends[piece]) / 2
        nodes = start + half * (1 + chebyshev.chebpts1(degree + 1))
        values = spline.apply(nodes, state).values
        series = np.linalg.solve(chebyshev.chebvander((nodes - start) / half - 1, degree), values - values[0])
        rows = (pieces == piece) & np.isfinite(x)
        slopes[rows] = chebyshev.chebval((x[rows] - start) / half - 1, chebyshev.chebder(series)).T / half
    return slopes


def _times(factor: Any, slope: Floats | None) -> Floats | None:
    """What does not move has no slope, even where the factor is infinite."""
    return None if slope is None else np.where(slope == 0, 0, factor * slope)


def _sum(*terms: Floats | None) -> Floats | None:
    present = [term for term in terms if term is not None]
    return sum(present[1:], present[0]) if present else None


class _Derivative:
    """On one side of each row's value. None stands for 0. `scale` is the spread of the column."""

    def __init__(self, expression: Expression, column: str, cells: Cells, scale: float, side: int) -> None:
        self.expression, self.column, self.cells = expression, column, cells
        self.scale, self.side, self.sides_may_differ = scale, side, False

    def value(self, node: ast.expr) -> Floats:
        return self.cells.numbers(self.expression.part(node))

    def slope(self, node: ast.expr) -> Floats | None:
        if self.column not in self.expression.part(node).columns.values() or is_step(node):
            return None
        if self.expression.column_named(node):
            return np.ones((len(self.cells.rows), 1))
        match node:
            case ast.UnaryOp(op, operand):
                return _times(-1 if isinstance(op, ast.USub) else 1, self.slope(operand))
            case ast.BinOp(left, op, right):
                return self.arithmetic(node, left, op, right)
            case ast.Call() if (name := called(node) or "") in _SMOOTH:
                inner = split_call(node)[0]
                slope = self.slope(inner)
                return (
                    slope if slope is None or name == "I" else _times(_SMOOTH[name](self.value(inner)), slope)
                )
            case ast.Call() if called(node) in TRANSFORMS:
                return self.transformed(node)
        return self.differenced(node)

    def arithmetic(self, node: ast.expr, left: ast.expr, op: ast.operator, right: ast.expr) -> Floats | None:
        first, second = self.slope(left), self.slope(right)
        if isinstance(op, ast.Add | ast.Sub):
            return _sum(first, _times(-1 if isinstance(op, ast.Sub) else 1, second))
        a, b = self.value(left), self.value(right)
        match op:
            case ast.Mult():
                factors = b, a
            case ast.Div():
                factors = 1 / b, -a / b / b
            case ast.Mod():
                factors = np.ones_like(a), -(a // b)
            case ast.Pow():
                factors = np.where(b == 0, 0, b * a ** (b - 1)), np.where(a == 0, 0, a**b * np.log(a))
            case _:
                return self.differenced(node)
        return _sum(*map(_times, factors, (first, second)))

    def transformed(self, node: ast.Call) -> Floats | None:
        inner = split_call(node)[0]
        if (slope := self.slope(inner)) is None:
            return None
        transform = transform_of(node, self.expression, self.cells.scope(self.expression))
        x, state = self.value(inner)[:, 0], self.cells.spec.states[ast.unparse(node)]
        if isinstance(transform, BasisSpline | NaturalSpline):
            self.sides_may_differ |= bool(np.isin(x, state["knots"][1:-1]).any())
            return _times(_spline_slopes(transform, state, x, self.side * slope[:, 0] > 0), slope)
        if isinstance(transform, Scale | Poly):
            # A polynomial's imaginary part, just off the real line, is its slope without any subtraction.
            step = _IMAGINARY_STEP * (np.abs(x).max() or 1)
            nearby: Any = x + 1j * step
            return _times(transform.apply(nearby, state).values.imag / step, slope)
        return self.differenced(node)

    def differenced(self, node: ast.expr) -> Floats:
        self.sides_may_differ = True
        function = as_function(self.expression.part(node), self.column, self.cells)
        x = self.cells.column(self.column).floats()
        return one_sided_slopes(forgiving(function, x, x), x, self.scale, self.side)


def forgiving(function: Function, x: Floats, known: Floats) -> Function:
    """A function that refuses a point outside its domain gives NaN instead: first for the points beyond
    the `known` ones, and failing that for all. `x` is each row's own point."""
    known = known[np.isfinite(known)]

    def values(points: Floats, rows: Positions) -> Floats:
        try:
            return function(points, rows)
        except InputError:
            inside = (points >= known.min(initial=np.inf)) & (points <= known.max(initial=-np.inf))
        try:
            return np.where(inside[:, None], function(np.where(inside, points, x[rows]), rows), np.nan)
        except InputError:
            return function(x[rows], rows) * np.nan

    return values


def slopes(expression: Expression, column: str, cells: Cells, scale: float) -> Floats | None:
    """For each row and each of the expression's columns, or None if it is constant between its breaks."""
    derivative = _Derivative(expression, column, cells, scale, 1)
    right = derivative.slope(expression.tree)
    if right is None:
        return None
    if derivative.sides_may_differ:
        left = _Derivative(expression, column, cells, scale, -1).slope(expression.tree)
        assert left is not None
        right = mean_of_sides(right, left)
    # A row was fitted with a gap only if its mean does not depend on the column.
    gaps = np.isnan(cells.column(column).floats())
    return np.where(gaps[:, None], 0, right) if gaps.any() else right
