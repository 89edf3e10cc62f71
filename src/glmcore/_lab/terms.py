"""A formula as the lists of the form, and back."""

import ast
import keyword
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from glmcore._formula.expressions import Expression, called
from glmcore._formula.parsed import parse_model
from glmcore._formula.syntax import Formula, parse_formula
from glmcore._io import notes_of
from glmcore._lab.datasets import Dataset
from glmcore._lab.formula_text import cut, sides
from glmcore.errors import InputError

LISTS = ("covariates", "factors", "interactions")
_MOST_OFFERED = 1000  # interactions
_ANY_RESPONSE = "response of the salvaged terms"
_DOT = re.compile(r"(?<![\w.])\.(?![\w.])")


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
    """`chosen` keeps the formula's order, which decides what is aliased. `offsets` are its offset(...), and
    `effects` its terms after the bar.

    `unread` holds the parts that no list can show, such as those with a mistake, each after its sign.
    `typed` is the right side as it was typed, until a list changes it.
    """

    response: str = ""
    chosen: tuple[Term, ...] = ()
    offsets: tuple[str, ...] = ()
    intercept: bool = True
    effects: tuple[str, ...] = ()
    unread: tuple[str, ...] = ()
    typed: str | None = field(default=None, compare=False)

    @property
    def formula(self) -> str:
        if self == Terms() and not self.typed:
            return ""
        return f"{self.response} ~ {self.typed or self._right_side}".lstrip()

    @property
    def _right_side(self) -> str:
        parts = [term.text for term in self.chosen] + [f"offset({offset})" for offset in self.offsets]
        if not self.intercept or not (parts or self.unread):
            parts.insert(0, "1" if self.intercept else "0")
        slopes = " ".join([*(f"+ {part}" for part in parts), *self.unread]).removeprefix("+ ")
        return slopes + (f" | {' + '.join(self.effects)}" if self.effects else "")

    def listed(self, kind: str) -> list[Term]:
        return [term for term in self.chosen if term.kind == kind]

    def with_list(self, kind: str, picked: Sequence[Term]) -> "Terms":
        """A variable that leaves the model takes its interactions with it."""
        removed = [term for term in self.listed(kind) if term not in picked]
        gone = {term.text for term in removed}
        kept = [term for term in self.chosen if term not in removed and gone.isdisjoint(term.variables)]
        chosen = kept + [term for term in picked if term not in kept]
        return replace(self, chosen=tuple(sorted(chosen, key=lambda term: len(term.variables))), typed=None)


def quoted(column: str) -> str:
    """A column's name as a formula spells it."""
    if column.isidentifier() and not keyword.iskeyword(column):
        return column
    return f"Q({column!r})" if "`" in column else f"`{column}`"


def read_terms(formula: str, data: Dataset, given: dict[str, str]) -> Terms:
    """`given` holds the trials, weights and offset, whose columns "." leaves out. Nothing is run."""
    labels = notes_of(data.table).row_labels
    parsed = parse_model(formula, data.names, given if "." in formula else {}, None, row_labels=labels)
    response, typed = sides(formula)
    return replace(_slopes(parsed.formula, data), response=response, effects=_effects(typed), typed=typed)


def salvage_terms(formula: str, data: Dataset) -> Terms:
    """For a formula with a mistake: the lists get the parts that can be read, and the others are kept."""
    response, typed = sides(formula)
    known = {*data.names, _ANY_RESPONSE}

    def read(parts: list[str]) -> Terms | None:
        try:
            return _slopes(parse_formula(f"`{_ANY_RESPONSE}` ~ 1 {' '.join(parts)}", known, [], None), data)
        except InputError:
            return None

    parts = [f"{sign or '+'} {text}" for sign, text in cut(cut(typed, "|")[0][1], "+-") if text]
    # What a "." or a removal comes to depends on the parts that cannot be read.
    plain = [part for part in parts if part == "- 1" or (part[0] == "+" and not _DOT.search(part))]
    sound = plain if read(plain) else [part for part in plain if read([part])]
    if (terms := read(sound)) is None:
        terms, sound = Terms(), []
    unread = tuple(part for part in parts if part not in sound)
    return replace(terms, response=response, effects=_effects(typed), unread=unread, typed=typed)


def _slopes(parsed: Formula, data: Dataset) -> Terms:
    chosen = []
    for labels in parsed.terms:
        variables = [parsed.variables[label] for label in labels]
        kind = "factors" if _is_factor(variables[0], data) else "covariates"
        chosen.append(Term(tuple(map(_variable, variables)), "interactions" if len(labels) > 1 else kind))
    return Terms("", tuple(chosen), tuple(map(_text, parsed.offsets)), parsed.has_constant)


def _effects(right_side: str) -> tuple[str, ...]:
    after_bar = " | ".join(text for _, text in cut(right_side, "|")[1:])
    return tuple(dict.fromkeys(text for _, text in cut(after_bar, "+") if text))


def successes(response: str, data: Dataset) -> tuple[dict[str, str], str | None]:
    """For a column of two values: the response that makes each the success, and the one that is meant now."""

    def plain(text: str) -> str:
        return "".join(text.split()).replace('"', "'")

    for name, (first, second) in data.two_valued.items():
        spelt = {
            f"C({quoted(name)}, levels={[failure, success]!r})": str(success)
            for failure, success in ((second, first), (first, second))
        }
        if response.strip() in (name, quoted(name)):
            is_second = not data.numeric[data.names.index(name)] or (first, second) == (0, 1)
            return spelt, list(spelt)[1] if is_second else None
        if meant := [text for text in spelt if plain(text) == plain(response)]:
            return spelt, meant[0]
    return {}, None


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


def _interactions(terms: Terms) -> Iterable[Term]:
    """Each term of the model with each main effect, so that higher orders open up one by one."""
    found = {frozenset(term.variables): term for term in terms.listed("interactions")}
    order: list[Term] = []
    for term in terms.chosen:
        for other in terms.chosen:
            if len(other.variables) == 1 and other.text not in term.variables and len(order) < _MOST_OFFERED:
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
    return column in data.names and not data.numeric[data.names.index(column)]
