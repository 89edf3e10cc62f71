"""Read a formula as a response, terms, offsets and absorbed effects. formulaic expands the operators."""

import ast
import copy
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Operator, OrderedSet, Term

from glmcore._core.bindings import MOST_EFFECTS
from glmcore._formula.expressions import (
    QUOTED,
    WORD,
    Expression,
    called,
    check_length,
    column_expression,
    parse_expression,
    shortened,
)
from glmcore._formula.limits import MAX_INTERACTION, Limits, limits
from glmcore._formula.tables import normal_name
from glmcore._inputs.effects import unavailable
from glmcore._pickles import storable
from glmcore.errors import InputError

_REMEMBERED_SKELETONS = 32
_PIECE = re.compile(rf"{QUOTED}|{WORD}|\*\*|%in%|\S", re.DOTALL)
_OPERATORS = {"@": ":", "%in%": "%in%", "**": "**", **{sign: sign for sign in "+-*/:^()"}}
_SUBSCRIPTED = re.compile(rf"(?:(?:C|fac)\s*\(.*\)|`([^`]*)`|({WORD}))\s*\[.*\]", re.DOTALL)
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


@storable
@dataclass(frozen=True)
class Formula:
    """`response` has two parts for cbind. Terms name their variables, and come lowest order first.

    `dot` is the columns that "." stood for, and `mentioned` every column that the text needs to be read.
    `effects` are the terms after a bar, as written, and `absorbed` their variables.
    """

    text: str
    response: tuple[Expression, ...]
    variables: Mapping[str, Expression]
    terms: tuple[tuple[str, ...], ...]
    offsets: tuple[Expression, ...]
    intercept: bool
    dot: tuple[str, ...]
    mentioned: frozenset[str]
    effects: tuple[tuple[str, ...], ...] = ()
    absorbed: tuple[Expression, ...] = ()

    @property
    def has_constant(self) -> bool:
        """Whether the model can shift all rows alike, so that a factor leaves out a level."""
        return self.intercept or bool(self.effects)


def parse_formula(
    text: str, columns: Collection[str], dot: Sequence[str], context: Mapping[str, Any] | None
) -> Formula:
    """Nothing is run. "." stands for those of `dot` that the response, offsets and effects do not use."""
    check_length(text, "formula", context is not None)
    bounds = limits(context is not None)
    pieces = list(_PIECE.finditer(text))
    tildes = [at for at in _outermost(pieces, bounds) if pieces[at][0] == "~"]
    if len(tildes) != 1 or tildes[0] in (0, len(pieces) - 1):
        raise _error(f'must look like "response ~ terms", with one ~: {shortened(text)!r}')
    response = _response(parse_expression(text[: pieces[tildes[0]].start()], columns, "formula", context))

    # formulaic runs parts of an expression while it parses, so it sees only a token for each.
    atoms: dict[str, Expression] = {}
    tokens: dict[str, str] = {}

    def token(atom: Expression) -> str:
        key = tokens.setdefault(atom.label, f"v{len(tokens)}")
        if {*atoms.setdefault(key, atom).columns.values()} != {*atom.columns.values()}:
            raise _error(f"has both a column and an expression called {atom.label}; rename the column")
        return key

    slopes, after_bar = _split_at_bar(text, pieces[tildes[0] + 1 :], columns, bounds)
    effects, absorbed = _effects(text, after_bar, columns, context) if after_bar else ((), ())
    skeleton: list[str] = []
    for piece, is_atom in _right_side(text, slopes, columns, bounds):
        skeleton.append(token(parse_expression(piece, columns, "formula", context)) if is_atom else piece)
    offsets = {key: _offset(atom) for key, atom in atoms.items() if called(atom.tree) == "offset"}
    used = {name for part in (*response, *offsets.values(), *absorbed) for name in part.columns.values()}
    dot = [name for name in dot if name not in used] if "." in skeleton else []
    available = [token(column_expression(name, columns, "formula")) for name in dot]
    expanded = sorted(_expand(" ".join(skeleton), available, text, bounds), key=len)
    if any(len(term) > 1 and offsets.keys() & set(term) for term in expanded):
        raise _error("has offset(...) inside an interaction; add it as a term of its own")
    if dropped := [key for key in offsets if (key,) not in expanded]:
        raise _error(f"removes {atoms[dropped[0]].label}; to subtract it, put the minus sign inside")
    terms = [term for term in expanded if term and term[0] not in offsets]
    variables = {atoms[key].label: atoms[key] for term in terms for key in term}
    for atom in (*variables.values(), *absorbed):
        if not atom.columns:
            raise atom.error("a term must use a column")
        if len(response) == 1 and atom.label == response[0].label:
            raise _error(f"has {atom.label} on both sides")
    return Formula(
        text,
        response,
        variables,
        tuple(tuple(atoms[key].label for key in term) for term in terms),
        tuple(offsets.values()),
        () in expanded and not effects,
        tuple(dot),
        frozenset(used.union(*(atom.columns.values() for atom in atoms.values()))),
        effects,
        absorbed,
    )


def _split_at_bar(
    text: str, pieces: list[re.Match[str]], columns: Collection[str], bounds: Limits
) -> tuple[list[re.Match[str]], list[re.Match[str]]]:
    """The pieces before a | that is outside all brackets, and those after it."""
    bars = [at for at in _outermost(pieces, bounds) if pieces[at][0] == "|"] if "|" in text else []
    if not bars:
        return pieces, []
    bare = normal_name(re.sub(QUOTED, "", text))
    if names := [name for name in columns if "|" in name.strip("|") and name in bare]:
        raise _error(f"cannot have | inside a name; write `{names[0]}` in backticks")
    if len(bars) > 1:
        raise _error("has more than one |; join the absorbed effects with +, as there are no instruments")
    if bars[0] == 0:
        raise _error("needs a term before the |; write 1 for the absorbed effects alone")
    if bars[0] == len(pieces) - 1:
        raise _error("needs a factor to absorb after the |")
    return pieces[: bars[0]], pieces[bars[0] + 1 :]


def _effects(
    text: str, pieces: list[re.Match[str]], columns: Collection[str], context: Mapping[str, Any] | None
) -> tuple[tuple[tuple[str, ...], ...], tuple[Expression, ...]]:
    """The terms after the bar, and their variables."""
    bounds = limits(context is not None)
    atoms: dict[str, Expression] = {}
    skeleton: list[str] = []
    for piece, is_atom in _right_side(text, pieces, columns, bounds):
        if piece == "." and not is_atom:
            raise _error('cannot have "." after the |; name the factors to absorb')
        if is_atom and skeleton[-1:] == ["^"]:
            raise _error(
                f"has ^{shortened(piece)} after the |; write a:b for the combinations of two factors"
            )
        if is_atom:
            atom = _absorbed(piece, columns, context)
            if {*atoms.setdefault(atom.label, atom).columns.values()} != {*atom.columns.values()}:
                raise _error(f"has both a column and an expression called {atom.label}; rename the column")
        skeleton.append(f"v{list(atoms).index(atom.label)}" if is_atom else piece)
    labels = {f"v{at}": label for at, label in enumerate(atoms)}
    expanded = _expand(" ".join(skeleton), [], text, bounds)
    terms = tuple(tuple(labels[key] for key in term) for term in expanded if term)
    if not terms:
        raise _error("needs a factor to absorb after the |")
    if len(terms) > MOST_EFFECTS:
        raise _error(f"has {len(terms):,} terms after the |; the limit is {MOST_EFFECTS}")
    if len({":".join(term) for term in terms}) < len(terms):
        raise _error("has two terms of the same name after the |; rename a column")
    return terms, tuple(atom for label, atom in atoms.items() if any(label in term for term in terms))


def _absorbed(text: str, columns: Collection[str], context: Mapping[str, Any] | None) -> Expression:
    if (match := _SUBSCRIPTED.fullmatch(text)) and (match[2] is None or normal_name(match[2]) in columns):
        raise unavailable(f"the varying slope {shortened(text)}", "formula", "write C(a):x before the |")
    atom = parse_expression(text, columns, "formula", context)
    function = called(atom.tree)
    if function == "offset":
        raise _error(f"has {shortened(atom.label)} after the |; put it before")
    if (
        isinstance(call := atom.tree, ast.Call)
        and function in ("C", "fac")
        and len([*call.args, *call.keywords]) > 1
    ):
        raise atom.error("an absorbed effect takes no contrasts or list of levels")
    return atom


def _error(problem: str) -> InputError:
    return InputError(f"formula {problem}", "formula")


def _too_many_terms(bounds: Limits) -> InputError:
    return _error(f"expands to more than {bounds.terms:,} terms")


def _outermost(pieces: Sequence[re.Match[str]], bounds: Limits) -> Iterator[int]:
    """The positions of the pieces after which no bracket is open."""
    expected: list[str] = []
    for at, piece in enumerate(match[0] for match in pieces):
        if piece in _CLOSERS:
            expected.append(_CLOSERS[piece])
            if len(expected) > bounds.nesting:
                raise _error(f"is nested more than {bounds.nesting} deep")
        elif piece in _CLOSERS.values() and (not expected or expected.pop() != piece):
            raise _error(f"has a {piece} that closes nothing, at character {pieces[at].end()}")
        elif piece in ("`", '"', "'"):
            raise _error(f"has a {piece} that is not closed, at character {pieces[at].end()}")
        if not expected:
            yield at
    if expected:
        raise _error(f"lacks a closing {expected[-1]}")


def _right_side(
    text: str, pieces: list[re.Match[str]], columns: Collection[str], bounds: Limits
) -> Iterator[tuple[str, bool]]:
    """Operators and the expressions between them, each with whether it is an expression."""
    at, previous = 0, "+"
    while at < len(pieces):
        piece, first = pieces[at][0], pieces[at]
        if piece in _OPERATORS:
            yield _OPERATORS[piece], False
        elif piece in (".", "0", "1") or (previous in ("**", "^") and re.fullmatch("[0-9]{1,9}", piece)):
            yield piece, False
        elif re.fullmatch(r"[0-9.]+", piece):
            raise _error(f"has the number {piece[:20]} as a term; put arithmetic inside I(...)")
        elif piece == "{" or piece[0] == "`" or re.fullmatch(WORD, piece):
            at = _end_of_atom(pieces, at, bounds)
            yield text[first.start() : pieces[at].end()], True
        else:
            names = [name for name in columns if piece in name and name in normal_name(text)]
            hint = (
                f"write `{names[0]}` in backticks"
                if names
                else "join terms with +, and put arithmetic in I(...)"
            )
            if piece == "|" and not names:
                hint = "there are no random effects; for fixed ones write y ~ x | a, without brackets"
            raise _error(f"cannot have {shortened(piece)} at character {first.start() + 1}; {hint}")
        if previous not in _OPERATORS.keys() - {")"} and piece not in _OPERATORS.keys() - {"("}:
            raise _error(f"needs an operator such as + before {shortened(text[first.start() :])!r}")
        at, previous = at + 1, piece


def _end_of_atom(pieces: list[re.Match[str]], at: int, bounds: Limits) -> int:
    """The last piece of a name, a {...} or a chain of calls, subscripts and attributes."""
    while True:
        if pieces[at][0] in _CLOSERS:
            at += next(_outermost(pieces[at:], bounds))
        following = pieces[at + 1] if at + 1 < len(pieces) else None
        attribute = following and following[0][0] == "." and following.start() == pieces[at].end()
        if following is None or not (attribute or following[0] in ("(", "[")):
            return at
        at += 1


def _response(response: Expression) -> tuple[Expression, ...]:
    if not response.columns:
        raise response.error("the response must use a column")
    if called(response.tree) != "cbind":
        return (response,)
    assert isinstance(response.tree, ast.Call)
    parts = [*response.tree.args, *(option.value for option in response.tree.keywords)]
    if len(parts) != 2:
        raise response.error("cbind takes two columns, the successes and the failures")
    if [option.arg for option in response.tree.keywords] == ["failures", "successes"]:
        parts.reverse()
    return tuple(map(response.part, parts))


def _offset(atom: Expression) -> Expression:
    assert isinstance(atom.tree, ast.Call)
    parts = [*atom.tree.args, *(option.value for option in atom.tree.keywords)]
    if len(parts) != 1:
        raise atom.error("offset takes one expression")
    return atom.part(parts[0])


def _expand(skeleton: str, dot: list[str], text: str, bounds: Limits) -> list[tuple[str, ...]]:
    """The terms as tuples of tokens; the intercept is the empty one."""
    try:
        return list(_terms(skeleton, tuple(dot), bounds))
    except InputError:
        raise
    except (FormulaicError, TypeError, StopIteration):
        raise _error(f"has an operator without a term on each side: {shortened(text)!r}") from None


# This is a fifth of the time of a small fit, and formulas of one shape share a skeleton.
@lru_cache(maxsize=_REMEMBERED_SKELETONS)
def _terms(skeleton: str, dot: tuple[str, ...], bounds: Limits) -> tuple[tuple[str, ...], ...]:
    parser = DefaultFormulaParser(operator_resolver=_BoundedOperators(bounds, dot))
    found: Any = parser.get_terms(skeleton, context={"__formulaic_variables_available__": list(dot)})
    terms: dict[frozenset[str], tuple[str, ...]] = {}
    for term in found.root:
        keys = tuple(factor.expr for factor in term.factors if factor.expr != "1")
        terms.setdefault(frozenset(keys), keys)
    return tuple(terms.values())


def _without_ones(terms: Any) -> Any:
    """1:x is x, though formulaic would count them as two terms."""
    return OrderedSet(
        Term([one for one in term.factors if one.expr != "1"] or term.factors) for term in terms
    )


class _BoundedOperators(DefaultOperatorResolver):  # type: ignore[misc]
    """formulaic's operators, made to stop before an expansion runs away."""

    def __init__(self, bounds: Limits, dot: Collection[str]) -> None:
        super().__init__()
        self._dot = frozenset(dot)
        self._bounds = bounds
        self._work = 0

    @property
    def operators(self) -> list[Operator]:
        operators = [copy.copy(one) for one in super().operators]
        for one in operators:
            if one.arity == 2 and not one.structural:
                original = partial(copy.copy(one).to_terms, context={})
                one._to_terms = partial(self._apply, one.symbol, original)
        return operators

    def _apply(self, symbol: str, original: Callable[..., Any], left: Any, right: Any) -> Any:
        if symbol in ("**", "^"):
            return self._power(left, right)
        if symbol in ("+", "-"):
            return self._checked(original(left, right))
        self._spend(len(left) * len(right))
        return self._checked(_without_ones(original(left, right)))

    def _power(self, base: Any, exponent: Any) -> Any:
        text = "+".join(map(str, exponent))
        if not text.isdigit() or not int(text):
            raise _error("needs a positive whole number after ^ or **")
        if len(base) == 1:
            raise _error(f"raises one term to a power, which leaves it as it is; write I(x**{text})")
        terms = base
        for _ in range(min(int(text), len(base)) - 1):
            self._spend(len(terms) * len(base))
            terms = self._checked(_without_ones(one * other for one in terms for other in base))
        return terms

    def _spend(self, products: int) -> None:
        self._work += products
        if self._work > 30 * self._bounds.terms:
            raise _too_many_terms(self._bounds)

    def _count(self, terms: Any) -> int:
        """Without the columns that "." stands for: the table bounds them, and a lasso may take them all."""
        return sum(len(term.factors) > 1 or term.factors[0].expr not in self._dot for term in terms)

    def _checked(self, terms: Any) -> Any:
        if len(terms) > self._bounds.terms + 1 and self._count(terms) > self._bounds.terms + 1:
            raise _too_many_terms(self._bounds)
        if any(len(term.factors) > MAX_INTERACTION for term in terms):
            raise _error(f"has an interaction of more than {MAX_INTERACTION} variables")
        return terms
