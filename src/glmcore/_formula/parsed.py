"""A formula with its trials, weights, offset and groups: what to compute from a table."""

import importlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from glmcore._base.types import Positions
from glmcore._formula.effects import key_of
from glmcore._formula.evaluation import Result, Scope, evaluate
from glmcore._formula.expressions import Expression, column_expression, parse_expression
from glmcore._formula.keys import KeyNames, given_keys, named_keys
from glmcore._formula.limits import Limits, limits
from glmcore._formula.syntax import Formula, parse_formula
from glmcore._formula.tables import Table
from glmcore._formula.values import Columns, Flags, Floats, numbers
from glmcore._inputs.effects import unavailable
from glmcore._inputs.labels import Labels
from glmcore._io.datafile import listing
from glmcore._pickles import storable
from glmcore.errors import InputError


@storable
class Context(dict[str, Any]):
    """The caller's values that a trusted formula uses. Modules are pickled by name."""

    def __getstate__(self) -> dict[str, Any]:
        modules = {name: value.__name__ for name, value in self.items() if isinstance(value, ModuleType)}
        return {
            "values": {name: value for name, value in self.items() if name not in modules},
            "modules": modules,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.update(restored_context(**state))


def restored_context(values: dict[str, Any], modules: dict[str, str]) -> Context:
    return Context(values | {name: importlib.import_module(module) for name, module in modules.items()})


@storable
@dataclass(frozen=True)
class ParsedModel:
    """`given` holds the text of trials, weights, frequencies, offset and by; `arrays` names the others.

    `keys` are the columns that `by` names.
    """

    formula: Formula
    given: Mapping[str, str]
    extras: Mapping[str, Expression]
    arrays: tuple[str, ...]
    context: Context
    limits: Limits
    keys: tuple[Expression, ...] = ()

    def expressions(self) -> Iterator[Expression]:
        yield from self.formula.response
        yield from self.formula.variables.values()
        yield from self.formula.offsets
        yield from self.formula.absorbed
        yield from self.extras.values()
        yield from self.keys

    def offsets(self) -> list[Expression]:
        return [*self.formula.offsets, *([self.extras["offset"]] if "offset" in self.extras else [])]

    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for one in self.expressions() for name in one.columns.values()))


@dataclass(frozen=True)
class Rows:
    """A model worked out on one table. `results` holds everything that can be missing, by name."""

    variables: Mapping[str, Result]
    response: Sequence[Result]
    extras: Mapping[str, Any]
    keys: Mapping[str, Labels]
    results: Mapping[str, Result]
    complete: Flags
    absorbed: Mapping[str, Labels]

    @cached_property
    def kept(self) -> Positions:
        return np.arange(self.complete.size) if self.complete.all() else np.flatnonzero(self.complete)


def parse_model(
    text: str,
    columns: Sequence[str],
    given: Mapping[str, Any],
    context: Mapping[str, Any] | None,
    dot: Sequence[str] | None = None,
    row_labels: Collection[str] = (),
) -> ParsedModel:
    """Nothing is run. Without a `context`, everything is untrusted."""
    known: Collection[str] = dict.fromkeys(columns)
    for name, value in given.items():
        if isinstance(value, bool) or (isinstance(value, float) and not np.isfinite(value)):
            raise InputError(f"{name} cannot be {value}", name)
    texts = {name: str(value) for name, value in given.items() if isinstance(value, str | Real)}
    extras = {
        name: parse_expression(value, known, name, context) for name, value in texts.items() if name != "by"
    }
    by = given.get("by")
    names = by if isinstance(by, KeyNames) else [texts["by"]] if "by" in texts else []
    keys = tuple(column_expression(name.strip("`"), known, "by") for name in names)
    if len({key.label for key in keys}) < len(keys):
        raise InputError(f"by must name each column once, not {listing(names)}", "by")
    if keys:
        texts["by"] = ", ".join(names)
    if dot is None:
        used = {name for one in (*extras.values(), *keys) for name in one.columns.values()}
        dot = [name for name in columns if name not in used and name not in row_labels]
    formula = parse_formula(text, known, dot, context)
    if len(formula.response) == 2 and given.get("trials") is not None:
        raise InputError("cbind(successes, failures) gives the trials already; leave out trials", "trials")
    if formula.effects and by is not None:
        raise unavailable("by", "by", "fit each group's rows apart")
    arrays = tuple(name for name, value in given.items() if value is not None and name not in texts)
    model = ParsedModel(formula, texts, extras, arrays, Context(), limits(context is not None), keys)
    for expression in model.expressions():
        _capture(expression, context or {}, model.context)
    return model


def _capture(expression: Expression, context: Mapping[str, Any], into: dict[str, Any]) -> None:
    """Keep the caller's values as they are now, so that later predictions do not drift."""
    for name in expression.outside:
        if isinstance(value := context.get(name), np.ndarray | pd.Series):
            into[name] = np.array(value)
        elif name in context:
            into[name] = list(value) if type(value) is list else value


def work_out(
    model: ParsedModel,
    scope: Scope,
    arrays: Mapping[str, Any],
    factors: Mapping[str, bool],
    text: bool | None,
) -> Rows:
    """`factors` and `text` say which variables, and whether the response, are known to be factors."""
    table, formula = scope.table, model.formula
    if all(one.plain for one in model.expressions()):
        # A spline or polynomial has about as many columns as its state has numbers.
        width = sum(len(values) for state in scope.states.values() for values in state.values())
        check_cells(model, table.n_rows, width + len(formula.variables))
    evaluated = {}
    if (frequencies := model.extras.get("frequencies", arrays.get("frequencies"))) is not None:
        evaluated["frequencies"] = column_or_array(frequencies, "frequencies", scope)
        # The repeated rows would not hold a row of frequency 0, so bands and splines need not cover it.
        scope = replace(scope, excused=vector(evaluated["frequencies"]) == 0)
    variables = {
        label: evaluate(one, scope, as_factor=factors.get(label)) for label, one in formula.variables.items()
    }
    if len(formula.response) == 2:
        response = [one_column(part, scope) for part in formula.response]
    else:
        response = [evaluate(formula.response[0], scope, as_factor=text)]
    results = {**variables, **{one.label: got for one, got in zip(formula.response, response, strict=True)}}
    extras: dict[str, Any] = {}
    parts = [("offset", one) for one in formula.offsets] + list(model.extras.items())
    parts += [(name, values) for name, values in arrays.items() if name != "by"]
    for name, source in parts:
        label = source.label if isinstance(source, Expression) else f"the {name} array"
        got = evaluated[name] if name in evaluated else column_or_array(source, name, scope)
        with np.errstate(invalid="ignore"):
            extras[name] = extras.get(name, 0) + vector(got)
        results.setdefault(label, got)
    keys = given_keys(table, arrays["by"]) if "by" in arrays else named_keys(table, model.keys)
    for name, key in keys.items():
        label = "the by array" if "by" in arrays and len(keys) == 1 else name
        results.setdefault(label, Result(Columns(np.empty((0, 1))), key.missing(), 0))
    absorbed = {}
    for one in formula.absorbed:
        absorbed[one.label], got = key_of(one, scope)
        results.setdefault(one.label, got)
    if "frequencies" in extras:
        # The repeated rows lack a row of frequency 0, so it must give the model no level and no group.
        results["a positive frequency"] = Result(Columns(np.empty((0, 1))), extras["frequencies"] == 0, 0)
    complete = np.ones(table.n_rows, bool)
    for result in results.values():
        complete &= ~result.missing
    return Rows(variables, response, extras, keys, results, complete, absorbed)


def column_or_array(given: Any, name: str, scope: Scope) -> Result:
    return one_column(given, scope) if isinstance(given, Expression) else array(given, name, scope.table)


def copies_of(frequencies: Any, scope: Scope) -> Floats:
    """0 for a frequency that is missing, or that the fit will refuse."""
    given = vector(column_or_array(frequencies, "frequencies", scope))
    return np.where(np.isfinite(given) & (given > 0), given, 0)


def check_cells(model: ParsedModel, n_rows: int, width: int) -> None:
    if n_rows * width > model.limits.cells:
        raise InputError(
            f"the design would hold {n_rows * width:,} numbers; the limit is {model.limits.cells:,}, "
            "so read the data in chunks",
            "formula",
        )


def one_column(expression: Expression, scope: Scope) -> Result:
    result = evaluate(expression, scope, as_factor=False)
    if not isinstance(result.value, Columns) or result.value.values.shape[1] != 1:
        raise expression.error("it must give one number for each row")
    return result


def array(values: Any, name: str, table: Table) -> Result:
    column = Columns(numbers(table.given(values, name, name), name, table.start, name)[:, None])
    return Result(column, column.missing(), 0)


def vector(result: Result) -> Any:
    assert isinstance(result.value, Columns)
    return result.value.values[:, 0]
