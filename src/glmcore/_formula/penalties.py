"""Which of a formula's terms a penalty covers."""

from collections.abc import Mapping, Sequence
from typing import Any

from glmcore._formula.syntax import Formula, parse_formula
from glmcore._inputs.penalty import named_weights
from glmcore._io.datafile import listing
from glmcore.errors import InputError

_RESPONSE = "response of the penalty's terms"


def term_weights(
    formula: Formula, given: Any, columns: Sequence[str], context: Mapping[str, Any] | None
) -> tuple[float, ...]:
    """One for each term: as `given` has it, or else 1."""
    names = [":".join(term) for term in formula.terms]
    places: dict[object, int] = {frozenset(term): at for at, term in enumerate(formula.terms)}
    places |= {name: at for at, name in enumerate(names)}
    weights: dict[int, float] = {}
    for name, weight in ({} if given is None else named_weights(given)).items():
        # As a fit prints it, with its variables in any order, or as a formula would spell it.
        at = places.get(name, places.get(frozenset(name.split(":"))))
        if at is None:
            at = places.get(_variables(name, columns, context))
        if at is None:
            hint = "; the intercept is never penalized" * (name in ("Intercept", "1"))
            raise InputError(
                f"penalty_weights names {name!r}, which is not a term of the formula{hint}: "
                f"its terms are {listing(names)}",
                "penalty_weights",
            )
        if at in weights:
            raise InputError(f"penalty_weights names the term {names[at]} twice", "penalty_weights")
        weights[at] = weight
    return tuple(weights.get(at, 1.0) for at in range(len(names)))


def _variables(text: str, columns: Sequence[str], context: Mapping[str, Any] | None) -> frozenset[str] | None:
    """Those of the one term that the text spells, in whatever order and spacing."""
    try:
        terms = parse_formula(f"`{_RESPONSE}` ~ {text}", {*columns, _RESPONSE}, [], context).terms
    except InputError:
        return None
    return frozenset(terms[0]) if len(terms) == 1 else None
