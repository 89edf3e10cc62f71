"""A spec as plain JSON values, and back. What is read is untrusted."""

import ast
import math
from typing import Any

import numpy as np

from glmcore._formula.coding import Coding, FactorCoding, NumberCoding, lay_out
from glmcore._formula.column_types import ColumnTypes, compared_columns
from glmcore._formula.effects import label_array, plain_levels, with_bands_in_order
from glmcore._formula.evaluation import Scope, explained, transform_calls, transform_of
from glmcore._formula.expressions import comparisons_in
from glmcore._formula.parsed import ParsedModel, parse_model
from glmcore._formula.readings import DATES, READINGS, SPELLING
from glmcore._formula.respelling import Respelling
from glmcore._formula.spec import Spec
from glmcore._formula.tables import NARROW_FLOATS, Table
from glmcore._formula.text_comparisons import TextState, text_comparisons
from glmcore._formula.transforms import State, check_state
from glmcore._formula.values import Level
from glmcore._inputs.effects import Effect
from glmcore.errors import InputError

_EXTRAS = {"trials", "weights", "frequencies", "offset", "by"}


def spec_to_json(spec: Spec) -> dict[str, Any]:
    """Refuses a spec that `spec_from_json` would, such as one that calls the user's functions.

    np.log and its like are written as log, and the caller's breaks as their values, in the names too.
    """
    try:
        document = _written(spec)
        _read(document)
    except InputError as error:
        raise InputError(
            f"this model cannot be saved, as it could not be loaded: {error}", "formula"
        ) from None
    return document


def _written(spec: Spec) -> dict[str, Any]:
    model, spelt = spec.model, Respelling(spec.model)
    codings = {spelt(name): coding for name, coding in spec.codings.items()}
    _require(len(codings) == len(spec.codings), "it spells one variable in two ways")
    terms = tuple(tuple(map(spelt, term)) for term in model.formula.terms)
    pairs = {ast.unparse(pair) for one in model.expressions() for pair in comparisons_in(one.tree)}
    learned = {spelt(key): state for key, state in spec.states.items() if key not in pairs}
    layout = lay_out(terms, model.formula.has_constant, codings, model.limits.columns, spec.term_weights)
    document = {
        "formula": spelt(spec.formula),
        "columns": sorted(model.formula.mentioned.union(spec.columns)),
        "dot": list(model.formula.dot),
        "given": {name: spelt(text) for name, text in model.given.items()},
        "arrays": list(model.arrays),
        "response_levels": None if spec.response_levels is None else list(spec.response_levels),
        "variables": {name: _coding_to_json(coding) for name, coding in codings.items()},
        "transforms": {key: dict(state) for key, state in learned.items()},
        "names": list(layout.names),
        "sparse": bool(spec.sparse),
        "n_rows": spec.n_rows,
        "n_dropped": spec.n_dropped,
    }
    compared = compared_columns(model.expressions())
    types = {name: one for name, one in (spec.types or {}).items() if one and name in compared}
    optional: dict[str, Any] = {
        "penalty_weights": list(spec.term_weights),
        "effects": [_effect_to_json(effect) for effect in spec.effects],
        "column_types": {name: one if isinstance(one, str) else list(one) for name, one in types.items()},
        "comparisons": {
            spelt(key): state["readings"] for key, state in spec.states.items() if key in pairs and state
        },
    }
    return document | {key: entries for key, entries in optional.items() if entries}


def spec_from_json(document: Any) -> Spec:
    try:
        return _read(document)
    except InputError as error:
        raise InputError(f"the saved design is damaged or not allowed: {error}", "model") from None


def _coding_to_json(coding: Coding) -> dict[str, Any]:
    shared = {"spans_intercept": coding.spans_intercept}
    if isinstance(coding, NumberCoding):
        return {"labels": None if coding.labels is None else list(coding.labels), **shared}
    if coding.matrix is None:
        return {"levels": list(coding.levels), "base": coding.base, **shared}
    contrasts = {"contrasts": coding.matrix.tolist(), "labels": list(coding.labels)}
    return {"levels": list(coding.levels), **contrasts, **shared}


def _effect_to_json(effect: Effect) -> list[dict[str, Any]]:
    """An entry for each variable."""
    entries: list[dict[str, Any]] = [{"levels": plain_levels(labels)} for labels in effect.labels]
    for entry, places in zip(entries, effect.places, strict=False):
        entry["places"] = places.tolist()
    return entries


def _read(document: Any) -> Spec:
    given, arrays = _field(document, "given", dict), _items(document, "arrays", str)
    valid = {*given, *arrays} <= _EXTRAS and not given.keys() & arrays
    _require(valid and all(isinstance(text, str) for text in given.values()), "'given' or 'arrays' is wrong")
    columns = _items(document, "columns", str)
    model = parse_model(
        _field(document, "formula", str),
        columns,
        {**given, **dict.fromkeys(arrays, ())},
        None,
        _items(document, "dot", str),
    )
    variables = _field(document, "variables", dict)
    _require(variables.keys() == model.formula.variables.keys(), "'variables' does not match the formula")
    codings = {name: _coding(variables[name]) for name in model.formula.variables}
    weights = _term_weights(model, document)
    layout = lay_out(model.formula.terms, model.formula.has_constant, codings, model.limits.columns, weights)
    _require(list(layout.names) == _items(document, "names", str), "'names' does not match the variables")
    response_levels = None
    if _field(document, "response_levels", list, type(None)) is not None:
        response_levels = _levels(document, "response_levels")
        _require(len(response_levels) == 2, "'response_levels' must be two")
    n_rows, n_dropped = _field(document, "n_rows", int), _field(document, "n_dropped", int)
    _require(0 <= n_dropped < n_rows, "'n_dropped' must be less than 'n_rows'")
    states = _states(model, _field(document, "transforms", dict)) | _readings(model, document)
    sparse = _field(document, "sparse", bool)
    spec = Spec(
        model,
        states,
        codings,
        response_levels,
        layout,
        sparse,
        n_rows,
        n_dropped,
        (),
        _types(model, document),
        effects=_effects(model, document),
        term_weights=weights,
    )
    # A table with no rows shows whether each expression gives the columns on record.
    spec.apply({name: np.empty(0) for name in columns}, offset=0 if "offset" in arrays else None)
    return spec


def _term_weights(model: ParsedModel, document: Any) -> tuple[float, ...]:
    if "penalty_weights" not in document:
        return ()
    weights = _numbers(document, "penalty_weights")
    is_sound = len(weights) == len(model.formula.terms) and any(weights) and min(weights) >= 0
    _require(is_sound and not model.formula.effects, "'penalty_weights' does not match the formula")
    return tuple(weights)


def _coding(entry: Any) -> Coding:
    spans = _field(entry, "spans_intercept", bool)
    if "levels" not in entry:
        if _field(entry, "labels", list, type(None)) is None:
            _require(not spans, "one column cannot span the intercept")
            return NumberCoding(None, spans)
        labels = _items(entry, "labels", str)
        _require(labels, "'labels' is empty")
        return NumberCoding(tuple(labels), spans)
    levels = _levels(entry, "levels")
    if "contrasts" not in entry:
        _require(0 <= _field(entry, "base", int) < len(levels), "'base' is not one of the levels")
        return FactorCoding(levels, entry["base"], spans_intercept=spans)
    labels = _items(entry, "labels", str)
    matrix = [_numbers({"contrasts": row}, "contrasts") for row in _items(entry, "contrasts", list)]
    shaped = len(matrix) == len(levels) and all(len(row) == len(labels) for row in matrix)
    _require(shaped, "'contrasts' needs a row for each level and a column for each label")
    return FactorCoding(levels, None, np.array(matrix), tuple(labels), spans)


def _effects(model: ParsedModel, document: Any) -> tuple[Effect, ...]:
    terms, entries = model.formula.effects, _items(document, "effects", list) if "effects" in document else []
    _require(list(map(len, entries)) == list(map(len, terms)), "'effects' does not match the formula")
    return tuple(with_bands_in_order(effect, model.formula) for effect in map(_effect, terms, entries))


def _effect(variables: tuple[str, ...], entries: list[Any]) -> Effect:
    labels = tuple(label_array(_levels(entry, "levels")) for entry in entries)
    if len(entries) == 1:
        return Effect(variables, labels)
    places = [_items(entry, "places", int) for entry in entries]
    for own, known in zip(places, labels, strict=True):
        is_sound = len(own) == len(places[0]) > 0 and min(own) >= 0 and max(own) < len(known)
        _require(is_sound, "'places' must give each combination one of the levels")
    effect = Effect(variables, labels, tuple(np.array(own, np.int32) for own in places))
    _require(
        (effect.levels_at(effect.places) == np.arange(effect.size)).all(), "'places' repeats a combination"
    )
    return effect


def _states(model: ParsedModel, entries: dict[str, Any]) -> dict[str, State]:
    states = {}
    scope = Scope(Table({}), {}, {})
    for expression in model.expressions():
        for call in transform_calls(expression):
            key = ast.unparse(call)
            entry = _field(entries, key, dict)
            states[key] = {name: _numbers(entry, name) for name in entry}
            with explained(expression):
                check_state(transform_of(call, expression, scope), states[key])
    _require(states.keys() == entries.keys(), "'transforms' does not match the formula")
    return states


def _readings(model: ParsedModel, document: Any) -> dict[str, TextState]:
    entries = _field(document, "comparisons", dict) if "comparisons" in document else {}
    keys = {ast.unparse(pair) for one in model.expressions() for pair in text_comparisons(one, {})}
    _require(entries.keys() <= keys, "'comparisons' does not match the formula")
    known = [list(DATES), *([reading] for reading in (*READINGS, SPELLING))]
    _require(all(readings in known for readings in entries.values()), "'comparisons' has an unknown reading")
    return {key: {"readings": readings} for key, readings in entries.items()}


def _types(model: ParsedModel, document: Any) -> ColumnTypes:
    entries = _field(document, "column_types", dict) if "column_types" in document else {}
    _require(entries.keys() <= set(model.columns()), "'column_types' does not match the formula")
    return {name: one if one in NARROW_FLOATS else _levels(entries, name) for name, one in entries.items()}


def _levels(entry: Any, name: str) -> tuple[Level, ...]:
    levels = _items(entry, name, str, int, float, bool)
    finite = all(math.isfinite(level) for level in levels if isinstance(level, float))
    _require(levels and finite and len(set(levels)) == len(levels), f"{name!r} must be distinct and finite")
    return tuple(levels)


def _numbers(entry: Any, name: str) -> list[float]:
    values = _items(entry, name, int, float)
    _require(all(abs(value) < 1e308 for value in values), f"{name!r} must be finite numbers")
    return [float(value) for value in values]


def _items(entry: Any, name: str, *kinds: type) -> list[Any]:
    items: list[Any] = _field(entry, name, list)
    _require(all(type(item) in kinds for item in items), f"{name!r} holds a value of the wrong type")
    return items


def _field(entry: Any, name: str, *kinds: type) -> Any:
    _require(isinstance(entry, dict) and name in entry, f"{name!r} is missing")
    _require(type(entry[name]) in kinds, f"{name!r} has the wrong type")
    return entry[name]


def _require(condition: object, problem: str) -> None:
    if not condition:
        raise InputError(problem)
