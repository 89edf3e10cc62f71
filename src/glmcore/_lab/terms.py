"""A formula as the lists of the form, and back."""

import ast
import keyword
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from glmcore._formula.expressions import Expression, called
from glmcore._formula.parsed import parse_model
from glmcore._io import notes_of
from glmcore._lab.datasets import Dataset


@dataclass(frozen=True)
class Term:
    """The text of each variable. `kind` is the list that shows it: covariates, factors or interactions."""

    variables: tuple[str, ...]
    kind: str

    @property
    def text(self) -> str:
        return ":".join(self.variables)


@dataclass(frozen=True)
class Terms:
    """`chosen` keeps the formula's order, which decides what is aliased. `offsets` are its offset(...).
    `effects` are its terms after the bar, which only the formula's text can change."""

    response: str = ""
    chosen: tuple[Term, ...] = ()
    offsets: tuple[str, ...] = ()
    intercept: bool = True
    effects: tuple[str, ...] = ()

    @property
    def formula(self) -> str:
        if self == Terms():
            return ""
        parts = [term.text for term in self.chosen] + [f"offset({offset})" for offset in self.offsets]
        if not (parts and self.intercept):
            parts.insert(0, "1" if self.intercept else "0")
        absorbed = f" | {' + '.join(self.effects)}" if self.effects else ""
        return f"{self.response} ~ {' + '.join(parts)}{absorbed}".lstrip()

    def listed(self, kind: str) -> list[Term]:
        return [term for term in self.chosen if term.kind == kind]

    def with_list(self, kind: str, picked: Sequence[Term]) -> "Terms":
        """A variable that leaves the model takes its interactions with it."""
        removed = [term for term in self.listed(kind) if term not in picked]
        gone = {term.text for term in removed}
        kept = [term for term in self.chosen if term not in removed and gone.isdisjoint(term.variables)]
        chosen = kept + [term for term in picked if term not in kept]
        return replace(self, chosen=tuple(sorted(chosen, key=lambda term: len(term.variables))))


def quoted(column: str) -> str:
    """A column's name as a formula spells it."""
    if column.isidentifier() and not keyword.iskeyword(column):
        return column
    return f"Q({column!r})" if "`" in column else f"`{column}`"


def read_terms(formula: str, data: Dataset, given: dict[str, str]) -> Terms:
    """`given` holds the trials, weights and offset, whose columns "." leaves out. Nothing is run."""
    labels = notes_of(data.table).row_labels
    parsed = parse_model(
        formula, data.names, given if "." in formula else {}, None, row_labels=labels
    ).formula
    response = ", ".join(map(_text, parsed.response))
    absorbed = {one.label: _variable(one) for one in parsed.absorbed}
    chosen = []
    for labels in parsed.terms:
        variables = [parsed.variables[label] for label in labels]
        kind = "factors" if _is_factor(variables[0], data) else "covariates"
        chosen.append(Term(tuple(map(_variable, variables)), "interactions" if len(labels) > 1 else kind))
    return Terms(
        f"cbind({response})" if len(parsed.response) == 2 else response,
        tuple(chosen),
        tuple(map(_text, parsed.offsets)),
        parsed.has_constant,
        tuple(":".join(absorbed[label] for label in term) for term in parsed.effects),
    )


def offered(kind: str, terms: Terms, data: Dataset) -> dict[Term, str]:
    """What a list offers, with the label of each."""
    if kind == "interactions":
        found = {term: term.text for term in _interactions(terms)}
    else:
        found = {
            Term((f"C({quoted(name)})" if kind == "factors" and numeric else quoted(name),), kind): name
            for name, numeric in zip(data.names, data.numeric, strict=True)
            if (numeric or kind == "factors") and quoted(name) != terms.response
        }
    return found | {term: term.text for term in terms.listed(kind) if term not in found}


def _interactions(terms: Terms, most: int = 1000) -> Iterable[Term]:
    """Each term of the model with each main effect, so that higher orders open up one by one."""
    found = {frozenset(term.variables): term for term in terms.listed("interactions")}
    order: list[Term] = []
    for term in terms.chosen:
        for other in terms.chosen:
            if len(other.variables) == 1 and other.text not in term.variables and len(order) < most:
                variables = (*term.variables, other.text)
                order.append(found.setdefault(frozenset(variables), Term(variables, "interactions")))
    return order


def _column(expression: Expression) -> str | None:
    is_column = isinstance(expression.tree, ast.Name) or called(expression.tree) == "Q"
    return next(iter(expression.columns.values()), None) if is_column else None


def _text(expression: Expression) -> str:
    column = _column(expression)
    return expression.label if column is None else quoted(column)


def _variable(expression: Expression) -> str:
    is_bare = not isinstance(expression.tree, ast.Name | ast.Call)
    return f"{{{expression.label}}}" if is_bare else _text(expression)


def _is_factor(expression: Expression, data: Dataset) -> bool:
    column = _column(expression)
    if column is None:
        return called(expression.tree) in ("C", "fac")
    return not data.numeric[data.names.index(column)]
