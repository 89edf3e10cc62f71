"""The parts of a trusted expression that are the caller's own Python: what they are lent, and give back."""

import ast
import inspect
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from types import FunctionType, MethodType
from typing import Any, Protocol

import numpy as np
import pandas as pd

from glmcore._base.warnings import warn
from glmcore._formula.column_types import holds
from glmcore._formula.expressions import (
    ELEMENTWISE,
    Expression,
    dotted,
    outside_value,
    shortened,
)
from glmcore._formula.large_numbers import as_floats, is_wide
from glmcore._formula.tables import Table
from glmcore._formula.text_comparisons import spelling_misleads
from glmcore._formula.values import Columns, Flags
from glmcore._formula.written import with_composed_accents

_LOGIC = {np.logical_or: ast.Or(), np.logical_and: ast.And()}
_ABOUT_GAPS = ("fillna", "isna", "isnull", "notna", "notnull")
_ORDERINGS = ("between", "lt", "le", "gt", "ge", "less", "less_equal", "greater", "greater_equal")
_EQUALITIES = ("isin", "eq", "ne")
_LIBRARIES = ("formulaic", "numpy", "pandas", "scipy")
# Well within the whole numbers that float16 holds exactly, which end at 2,048.
_LARGEST_CODE = 100


class Walk(Protocol):
    """What is needed of the interpreter."""

    expression: Expression
    table: Table
    context: Mapping[str, Any]
    states: dict[str, Any]
    unknown: Flags

    def value(self, node: ast.expr) -> Any: ...
    def column(self, name: str) -> pd.Series: ...
    def precisions(self, name: str) -> list[str]: ...
    def apart(self, work: Any, node: ast.expr) -> tuple[Any, Flags]: ...
    def combine(self, op: ast.boolop, parts: list[tuple[Any, Flags]]) -> Any: ...
    def comparing(self, node: ast.expr) -> AbstractContextManager[None]: ...


def warn_of_row_labels(values: Any, name: str, table: Table) -> None:
    if table.is_shuffled(values):
        warn(
            f"{shortened(name)} has the data's row labels in another order, and is matched by position; "
            "add it to the data as a column to match by label, or give .to_numpy() to go by position"
        )


def warn_of_series(model: Iterable[Expression], name: str, series: pd.Series, table: Table) -> None:
    """A model keeps only the values of a caller's Series, so whatever its labels say is lost."""
    warn_of_row_labels(series, name, table)
    owners = (node.value for one in model for node in ast.walk(one.tree) if isinstance(node, ast.Subscript))
    has_other_numbers = series.index.dtype.kind in "iu" and not series.index.equals(
        pd.RangeIndex(len(series))
    )
    if has_other_numbers and not table.is_shuffled(series) and name in map(dotted, owners):
        warn(
            f"{name}[...] goes by position, and not by the labels of {name}; use column.map() with a dict "
            "to go by label, or give .to_numpy() to go by position"
        )


def _has_moved_rows(value: Any, n_rows: int) -> bool:
    """Columns are lent with the labels 0, 1, 2 and so on, which a grouped result keeps as its last level."""
    if not isinstance(value, pd.Series | pd.DataFrame) or len(value) != n_rows:
        return False
    labels = value.index.get_level_values(-1)
    # Labels with a name are a column's values, as those of groups are.
    if labels.dtype.kind != "i" or labels.name is not None or labels.is_monotonic_increasing:
        return False
    return np.array_equal(np.sort(labels), np.arange(n_rows))


def _is_column_method(function: Any) -> bool:
    return isinstance(function, MethodType) and isinstance(function.__self__, pd.Series)


def _warn_of_ordered_text(function: Any, given: list[Any], node: ast.Call) -> None:
    """pandas' and NumPy's own comparisons know only the spelling."""
    is_method = _is_column_method(function)
    if not (is_method or isinstance(function, np.ufunc)) or function.__name__ not in _ORDERINGS:
        return
    left, *thresholds = [function.__self__, *given] if is_method else given
    if any(spelling_misleads(ast.GtE(), [left, threshold]) for threshold in thresholds[:2]):
        warn(
            f"{shortened(ast.unparse(node))} compares text by its spelling, which may not be its order; "
            "write it with <, <=, > or >=, which read dates and numbers"
        )


class CallersCode:
    def __init__(self, walk: Walk) -> None:
        self.walk, self.expression, self.table = walk, walk.expression, walk.table

    def value(self, node: ast.expr) -> Any:
        if isinstance(node, ast.Name):
            return outside_value(node.id, self.walk.context)
        is_outside = not self.expression.part(node).columns
        value = self.run(node, is_outside)
        if is_outside:
            warn_of_row_labels(value, ast.unparse(node), self.table)
        elif isinstance(node, ast.Call) and _has_moved_rows(value, self.table.n_rows):
            warn(
                f"{shortened(ast.unparse(node))} gives the rows in another order, and is matched by "
                "position; work it out beforehand, and add it to the data as a column"
            )
        return self.adopted(value)

    def run(self, node: ast.expr, is_outside: bool) -> Any:
        """Where no column takes part, the caller's objects keep their row labels from step to step."""

        def owner(part: ast.expr) -> Any:
            is_step = isinstance(part, ast.Attribute | ast.Subscript | ast.Call)
            is_whole = is_outside and is_step and not self.expression.function(part)
            return self.run(part, True) if is_whole else self.lent(part)

        match node:
            case ast.Attribute(part, attribute):
                return getattr(self.with_gaps(part) if attribute in _ABOUT_GAPS else owner(part), attribute)
            case ast.Subscript(part, index):
                return owner(part)[self.lent(index)]
            case ast.Call(callee) if not _unpacks(node):
                with self.walk.comparing(node):
                    function = self.function(callee, is_outside)
                return self.call(function, node)
            case ast.Slice(lower, upper, step):
                return slice(*(part and self.walk.value(part) for part in (lower, upper, step)))
        with self.walk.comparing(node):
            columns = {key: self.walk.column(name).copy() for key, name in self.expression.columns.items()}
        code = compile(ast.Expression(node), "<formula>", "eval")
        outside = {name: outside_value(name, self.walk.context) for name in self.expression.outside}
        return eval(code, {**ELEMENTWISE, **outside, **columns})

    def function(self, callee: ast.expr, is_outside: bool) -> Any:
        if isinstance(callee, ast.Attribute):
            return self.run(callee, is_outside)
        # A column may have the same name.
        return self.value(callee) if dotted(callee) in self.expression.outside else self.walk.value(callee)

    def call(self, function: Any, node: ast.Call) -> Any:
        match node.args:
            case [test, yes, no] if function is np.where:
                return self.choose(lambda tests, values: np.where(*tests, *values), [test], [yes, no])
            case [ast.List(tests), ast.List(branches), *rest] if function is np.select:
                default = [*rest, *(keyword.value for keyword in node.keywords)] or [ast.Constant(0)]
                return self.choose(_select, tests, [*branches, *default])
        is_ufunc = isinstance(function, np.ufunc)
        if is_ufunc and function in _LOGIC and len(node.args) == 2 and not node.keywords:
            return self.walk.combine(_LOGIC[function], [self.condition(part) for part in node.args])
        lend = self.with_gaps if function is pd.isna or function is pd.notna else self.lent
        with nullcontext() if is_ufunc and "dd->?" not in function.types else self.walk.comparing(node):
            given = [lend(part) for part in node.args]
            named = {keyword.arg or "": lend(keyword.value) for keyword in node.keywords}
        if getattr(function, "__is_stateful_transform__", False):
            named["_state"] = self.walk.states.setdefault(ast.unparse(node), {})
        if is_ufunc:
            given = list(map(as_floats, given))
        elif _is_column_method(function) and function.__name__ in _EQUALITIES and given:
            function = getattr(with_composed_accents(function.__self__), function.__name__)
            given = list(map(with_composed_accents, given))
        _warn_of_ordered_text(function, given, node)
        result = _exact_or_in_floats(function, given, named)
        is_own = (
            isinstance(function, FunctionType) and str(function.__module__).split(".")[0] not in _LIBRARIES
        )
        if is_own:
            self.warn_of_series_inside(function)
        if is_own and any(narrow := [self.narrow_type(part) for part in node.args]) and _is_discrete(result):
            # It may hold a threshold that the formula does not show, which only the column's own type meets.
            pairs = zip(map(self.lent, node.args), narrow, strict=True)
            return function(
                *(one.astype(precision) if precision else one for one, precision in pairs), **named
            )
        return result

    def warn_of_series_inside(self, function: FunctionType) -> None:
        """pandas would match such a Series against our positions, and not the data's labels."""
        try:
            held = inspect.getclosurevars(function)
        except ValueError:  # one of its variables has no value yet
            return
        for name, value in {**held.globals, **held.nonlocals}.items():
            if not isinstance(value, pd.Series) or len(value) != self.table.n_rows:
                continue
            by_position = Table(pd.DataFrame(index=range(len(value))))
            if self.table.is_shuffled(value) or by_position.is_shuffled(value):
                warn(
                    f"{function.__name__} uses {name}, whose row labels may not meet the right rows, since "
                    "columns are given to it labelled 0, 1, 2 and so on; add it to the data as a column"
                )

    def narrow_type(self, node: ast.expr) -> str | None:
        """The precision of a column of narrow floats, if this is one."""
        name = self.expression.column_named(node)
        if name is None or self.walk.column(name).dtype != np.float64:
            return None
        return next(
            (one for one in self.walk.precisions(name) if holds(self.table.column(name), one).all()), None
        )

    def condition(self, node: ast.expr) -> tuple[Any, Flags]:
        """Its truth, and the rows where that is unknown. NumPy would take NaN for true."""
        value, unknown = self.walk.apart(self.lent, node)
        if not isinstance(value, pd.Series):
            return np.asarray(value, bool), unknown
        gaps = value.isna().to_numpy()
        return np.asarray(
            value.to_numpy(object, na_value=False) if gaps.any() else value, bool
        ), unknown | gaps

    def choose(self, function: Any, conditions: list[ast.expr], branches: list[ast.expr]) -> Any:
        """Each row takes the branch of its first true condition, or the last. Later gaps leave it known."""
        tests = [self.condition(part) for part in conditions]
        values = [self.walk.apart(self.lent, part) for part in branches]
        unknown = values[-1][1]
        for (test, test_unknown), (_, own) in reversed(list(zip(tests, values, strict=False))):
            unknown = test_unknown | (np.where(test, own, unknown) if test.ndim < 2 else own | unknown)
        self.walk.unknown |= unknown
        return function([test for test, _ in tests], [value for value, _ in values])

    def lent(self, node: ast.expr) -> Any:
        """A value for the caller's code, which must not be able to change the table."""
        value = self.walk.value(node)
        if isinstance(value, Columns):
            return value.values
        return value.copy() if isinstance(value, pd.Series) else value

    def with_gaps(self, node: ast.expr) -> Any:
        """As `lent`, for code that finds or fills gaps: true and false have theirs put back."""
        value, unknown = self.walk.apart(self.lent, node)
        if isinstance(value, pd.Series) and unknown.any():
            return (value.astype("boolean") if value.dtype == bool else value).mask(unknown)
        self.walk.unknown |= unknown
        return value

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


def _exact_or_in_floats(function: Any, given: list[Any], named: dict[str, Any]) -> Any:
    """Wide integers are tried as they are, but much of NumPy takes neither Python's own nor pandas' gaps."""
    try:
        return function(*given, **named)
    except (TypeError, ValueError):
        if isinstance(function, MethodType):
            function, given = function.__func__, [function.__self__, *given]
        if not any(map(is_wide, (*given, *named.values()))):
            raise
    return function(*map(as_floats, given), **{key: as_floats(one) for key, one in named.items()})


def _select(tests: list[Any], values: list[Any]) -> Any:
    return np.select(tests, values[:-1], values[-1])


def _is_discrete(values: Any) -> bool:
    """Truths, labels or small codes, which lose no accuracy when worked out in a narrow type."""
    values = np.asarray(values)
    if values.dtype.kind not in "fiu":
        return True
    codes = values.astype(np.float64).round().clip(-_LARGEST_CODE, _LARGEST_CODE)
    return np.array_equal(values, codes, equal_nan=True)


def _unpacks(call: ast.Call) -> bool:
    starred = any(isinstance(given, ast.Starred) for given in call.args)
    return starred or any(keyword.arg is None for keyword in call.keywords)
