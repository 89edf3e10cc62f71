"""Learn a spec from a table, whole or in chunks."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

from glmcore._formula.coding import lay_out
from glmcore._formula.evaluation import Scope, explained, finite_argument, transform_calls, transform_of
from glmcore._formula.expressions import Expression, parse_expression
from glmcore._formula.matrices import is_worth_sparse
from glmcore._formula.model import Model, parse_model, work_out
from glmcore._formula.passes import Sweep, column_names, require_row_by_row, sweeper
from glmcore._formula.probing import whole_table_expressions
from glmcore._formula.spec import Design, Spec
from glmcore._formula.survey import Survey, conclude, survey
from glmcore._formula.tables import Table, normal_name
from glmcore._formula.transforms import Learning, Request, State, Transform, check_state
from glmcore.errors import InputError


def build_design(
    formula: str,
    data: Any,
    *,
    trials: Any = None,
    weights: Any = None,
    offset: Any = None,
    by: Any = None,
    trusted: bool = False,
    context: Mapping[str, Any] | None = None,
    sparse: bool | None = None,
) -> Design:
    """Turn a formula and a table in memory, or a file, into arrays to fit."""
    table = Table(data)
    given = {"trials": trials, "weights": weights, "offset": offset, "by": by}
    model = parse_model(formula, table.names, given, (context or {}) if trusted else None)
    states = _learn_transforms(model, lambda function: [function(table)])
    arrays = {name: given[name] for name in model.arrays}
    scope = Scope(table, model.context, states)
    rows = work_out(model, scope, arrays, {}, None)
    spec = _spec(model, states, survey(model, rows), sparse)
    return replace(spec, whole_table=whole_table_expressions(model, scope, rows)).from_rows(rows, 0)


def learn_spec(
    formula: str,
    source: Any,
    *,
    trials: str | float | None = None,
    weights: str | float | None = None,
    offset: str | float | None = None,
    by: str | None = None,
    trusted: bool = False,
    context: Mapping[str, Any] | None = None,
    sparse: bool | None = None,
) -> Spec:
    """The spec that `build_design` would learn from all the chunks together."""
    given = {"trials": trials, "weights": weights, "offset": offset, "by": by}
    model = parse_model(formula, column_names(source), given, (context or {}) if trusted else None)
    if model.arrays:
        name = model.arrays[0]
        raise InputError(f"for data in chunks, {name} must be a column or an expression, not an array", name)
    for expression in model.expressions():
        require_row_by_row(expression, model.context)
    sweep = sweeper(source, model.columns())
    states = _learn_transforms(model, sweep)
    found = reduce(Survey.merge, sweep(partial(_survey_chunk, model, states)), Survey.empty())
    return _spec(model, states, found, sparse)


def check_formula(formula: str, columns: Sequence[str]) -> None:
    """Refuse an untrusted formula that breaks a rule or names no column of these. Nothing is run."""
    parse_model(formula, [normal_name(name) for name in columns], {}, None)


def check_expression(text: str, columns: Sequence[str], argument: str) -> None:
    """The same for the expression given as `argument`, such as "offset"."""
    parse_expression(text, [normal_name(name) for name in columns], argument, None)


def _spec(model: Model, states: dict[str, Any], found: Survey, sparse: bool | None) -> Spec:
    codings, response_levels = conclude(model, found)
    layout = lay_out(model.formula.terms, model.formula.intercept, codings, model.limits.columns)
    sparse = is_worth_sparse(layout, found.n_kept) if sparse is None else sparse
    return Spec(
        model, states, codings, response_levels, layout, sparse, found.n_rows, found.n_rows - found.n_kept
    )


def _survey_chunk(model: Model, states: dict[str, Any], table: Table) -> Survey:
    return survey(model, work_out(model, Scope(table, model.context, states), {}, {}, None))


class _Learner:
    """One transform's call, and how far its learning has come."""

    def __init__(self, call: ast.Call, expression: Expression, scope: Scope) -> None:
        self.call, self.expression, self.key = call, expression, ast.unparse(call)
        self.inner = {ast.unparse(one) for one in transform_calls(expression.part(call))} - {self.key}
        self.transform: Transform = transform_of(call, expression, scope)
        self.steps: Learning = self.transform.learn()
        self.answer: Any = None

    def advance(self) -> Request | State:
        with explained(self.expression):
            try:
                return self.steps.send(self.answer)
            except StopIteration as finished:
                state: State = finished.value
                check_state(self.transform, state)
                return state


def _learn_transforms(model: Model, sweep: Sweep) -> dict[str, Any]:
    """All transforms share each pass; one that holds another waits for it."""
    states: dict[str, Any] = {}
    scope = Scope(Table({}), model.context, states)
    learners = [_Learner(call, one, scope) for one in model.expressions() for call in transform_calls(one)]
    waiting = {learner.key: learner for learner in learners}
    while waiting:
        asking: list[tuple[_Learner, Request]] = []
        for learner in [one for one in waiting.values() if one.inner <= states.keys()]:
            step = learner.advance()
            if isinstance(step, Request):
                asking.append((learner, step))
            else:
                states[waiting.pop(learner.key).key] = step
        tasks = [(learner.call, learner.expression, request.summarize) for learner, request in asking]
        for at, answers in enumerate(
            sweep(partial(_summaries, tasks, model.context, states)) if tasks else ()
        ):
            for (learner, request), answer in zip(asking, answers, strict=True):
                with explained(learner.expression):
                    learner.answer = request.merge(learner.answer, answer) if at else answer
    return states


def _summaries(tasks: Any, context: Mapping[str, Any], states: dict[str, Any], table: Table) -> list[Any]:
    scope = Scope(table, context, states)
    answers = []
    for call, expression, summarize in tasks:
        with explained(expression):
            answers.append(summarize(finite_argument(call, expression, scope)))
    return answers
