"""The passes in which transforms and comparisons of text learn from all the rows."""

import ast
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from glmcore._formula.evaluation import (
    Scope,
    comparison_evidence,
    explained,
    finite_argument,
    transform_calls,
    transform_of,
)
from glmcore._formula.expressions import Expression
from glmcore._formula.parsed import ParsedModel, copies_of
from glmcore._formula.passes import Sweep
from glmcore._formula.tables import Table
from glmcore._formula.text_comparisons import TextState, conclude_reading, merge_evidence, text_comparisons
from glmcore._formula.transforms import Learning, Request, Transform, check_state

Node = ast.Call | ast.Compare
# The last part says whether each row counts by its frequency.
Task = tuple[Node, Expression, Callable[[Any], Any], bool]


def learn_states(model: ParsedModel, sweep: Sweep, frequencies: Any = None) -> dict[str, Any]:
    """What each learned, under its text. All share each pass; one that holds another waits for it.
    `frequencies` is their array, if they are not an expression of the model."""
    states: dict[str, Any] = {}
    scope = Scope(Table({}), model.context, states)
    learners = [_Learner(node, one, scope) for one in model.expressions() for node in _nodes(one, scope)]
    waiting = {learner.key: learner for learner in learners}
    frequencies = model.extras.get("frequencies", frequencies if "frequencies" in model.arrays else None)
    if frequencies is not None:
        nodes = _nodes(frequencies, scope) if isinstance(frequencies, Expression) else []
        needed = set(map(ast.unparse, nodes))
        for learner in waiting.values():
            if isinstance(learner.node, ast.Call) and learner.key not in needed:
                learner.inner |= needed
                learner.counts_copies = True
    while waiting:
        asking: list[tuple[_Learner, Request]] = []
        for learner in [one for one in waiting.values() if one.inner <= states.keys()]:
            step = learner.advance()
            if isinstance(step, Request):
                asking.append((learner, step))
            else:
                states[waiting.pop(learner.key).key] = step
        tasks = [(one.node, one.expression, request.summarize, one.counts_copies) for one, request in asking]
        for at, answers in enumerate(
            sweep(partial(_summaries, tasks, model.context, states, frequencies)) if tasks else ()
        ):
            for (learner, request), answer in zip(asking, answers, strict=True):
                with explained(learner.expression):
                    learner.answer = request.merge(learner.answer, answer) if at else answer
    return states


class _Learner:
    """One transform's call or one comparison, and how far its learning has come."""

    def __init__(self, node: Node, expression: Expression, scope: Scope) -> None:
        self.node, self.expression, self.key = node, expression, ast.unparse(node)
        self.inner = {ast.unparse(one) for one in _nodes(expression.part(node), scope)} - {self.key}
        self.steps: Generator[Request, Any, Any] = (
            _reading(node)
            if isinstance(node, ast.Compare)
            else _checked(transform_of(node, expression, scope))
        )
        self.answer: Any = None
        self.counts_copies = False

    def advance(self) -> Any:
        """A request for a pass, or the state."""
        with explained(self.expression):
            try:
                return self.steps.send(self.answer)
            except StopIteration as finished:
                return finished.value


def _nodes(expression: Expression, scope: Scope) -> list[Node]:
    return [*transform_calls(expression), *text_comparisons(expression, scope.context)]


def _checked(transform: Transform) -> Learning:
    state = yield from transform.learn()
    check_state(transform, state)
    return state


def _reading(pair: ast.Compare) -> Generator[Request, Any, TextState]:
    return conclude_reading(pair, (yield Request(_unchanged, merge_evidence)))


def _unchanged(evidence: Any) -> Any:
    return evidence


def _summaries(
    tasks: Sequence[Task], context: Mapping[str, Any], states: dict[str, Any], frequencies: Any, table: Table
) -> list[Any]:
    scope = Scope(table, context, states)
    copies = copies_of(frequencies, scope) if any(counts_copies for *_, counts_copies in tasks) else None
    if copies is not None:
        scope = replace(scope, excused=copies == 0)
    answers = []
    for node, expression, summarize, counts_copies in tasks:
        with explained(expression):
            if isinstance(node, ast.Compare):
                answers.append(summarize(comparison_evidence(node, expression, scope)))
            else:
                answers.append(
                    summarize(finite_argument(node, expression, scope, copies if counts_copies else None))
                )
    return answers
