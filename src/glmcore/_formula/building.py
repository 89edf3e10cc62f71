"""Learn a spec from a table, whole or in chunks."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import pandas as pd

from glmcore._formula.callers_code import warn_of_series
from glmcore._formula.coding import lay_out
from glmcore._formula.column_types import types_in
from glmcore._formula.design_warnings import warn_of_columns
from glmcore._formula.effects import learn_effects
from glmcore._formula.evaluation import Scope
from glmcore._formula.expressions import parse_expression
from glmcore._formula.keys import with_names_marked
from glmcore._formula.learning import learn_states
from glmcore._formula.level_warnings import warn_of_group_slips
from glmcore._formula.matrices import is_worth_coding, is_worth_sparse
from glmcore._formula.parsed import ParsedModel, parse_model, work_out
from glmcore._formula.passes import column_names, require_row_by_row, sweeper
from glmcore._formula.penalties import term_weights
from glmcore._formula.probing import whole_table_expressions
from glmcore._formula.spec import FormulaRows, Spec
from glmcore._formula.survey import Survey, conclude, survey
from glmcore._formula.tables import Table, normal_name
from glmcore._inputs.effects import unavailable
from glmcore._io.notes import Notes, notes_of
from glmcore.errors import InputError


def build_design(
    formula: str,
    data: Any,
    *,
    trials: Any = None,
    weights: Any = None,
    frequencies: Any = None,
    offset: Any = None,
    by: Any = None,
    trusted: bool = False,
    context: Mapping[str, Any] | None = None,
    sparse: bool | None = None,
    penalized: bool = False,
    penalty_weights: Any = None,
    folds: str | None = None,
) -> FormulaRows:
    """Turn a formula and a table in memory, or a file, into arrays to fit. `folds` names a column that a dot
    leaves out."""
    table = Table(data)
    by = with_names_marked(by, table)
    given = {"trials": trials, "weights": weights, "offset": offset, "frequencies": frequencies, "by": by}
    context = (context or {}) if trusted else None
    model = _parsed(formula, table.names, given, context, table.notes, folds)
    penalties = _penalties(model, table.names, context, penalized, penalty_weights)
    for name in model.context:
        if isinstance(value := (context or {})[name], pd.Series):
            warn_of_series(model.expressions(), name, value, table)
    states = learn_states(model, lambda function: [function(table)], frequencies)
    arrays = {name: given[name] for name in model.arrays}
    scope = Scope(table, model.context, states, types_in(list(model.expressions()), table))
    rows = work_out(model, scope, arrays, {}, None)
    spec = _spec(model, states, survey(model, rows, scope.types), sparse, penalties)
    spec = replace(spec, whole_table=whole_table_expressions(model, scope, rows))
    if not model.formula.effects:
        return spec.from_rows(rows, 0)
    effects, codes, keys = learn_effects(
        model.formula, rows.absorbed, rows.kept if spec.n_dropped else slice(None)
    )
    for name in keys:
        warn_of_group_slips(name, keys[name])
    rows, keys = replace(rows, absorbed={}), {}  # freed before the design is made
    return replace(replace(spec, effects=effects).from_rows(rows, 0), codes=codes)


def learn_spec(
    formula: str,
    source: Any,
    *,
    trials: str | float | None = None,
    weights: str | float | None = None,
    frequencies: str | float | None = None,
    offset: str | float | None = None,
    by: str | None = None,
    trusted: bool = False,
    context: Mapping[str, Any] | None = None,
    sparse: bool | None = None,
    penalized: bool = False,
    penalty_weights: Any = None,
) -> Spec:
    """The spec that `build_design` would learn from all the chunks together."""
    given = {"trials": trials, "weights": weights, "offset": offset, "frequencies": frequencies, "by": by}
    columns, context = column_names(source), (context or {}) if trusted else None
    model = _parsed(formula, columns, given, context, notes_of(source))
    penalties = _penalties(model, columns, context, penalized, penalty_weights)
    if model.formula.effects:
        raise unavailable("a fit in chunks or in Dask", "data", "give the table in memory")
    if model.arrays:
        name = model.arrays[0]
        raise InputError(f"for data in chunks, {name} must be a column or an expression, not an array", name)
    for expression in model.expressions():
        require_row_by_row(expression, model.context)
    sweep = sweeper(source, model.columns())
    states = learn_states(model, sweep)
    found = reduce(Survey.merge, sweep(partial(_survey_chunk, model, states)), Survey.empty())
    return _spec(model, states, found, sparse, penalties)


def check_formula(formula: str, columns: Sequence[str]) -> None:
    """Refuse an untrusted formula that breaks a rule or names no column of these. Nothing is run."""
    parse_model(formula, [normal_name(name) for name in columns], {}, None)


def check_expression(text: str, columns: Sequence[str], argument: str) -> None:
    """The same for the expression given as `argument`, such as "offset"."""
    parse_expression(text, [normal_name(name) for name in columns], argument, None)


def _parsed(
    formula: str,
    columns: Sequence[str],
    given: Mapping[str, Any],
    context: Any,
    notes: Notes,
    folds: str | None = None,
) -> ParsedModel:
    unused = notes.row_labels if folds is None else [*notes.row_labels, normal_name(folds)]
    model = parse_model(formula, columns, given, context, row_labels=unused)
    warn_of_columns(model, notes)
    return model


def _penalties(
    model: ParsedModel, columns: Sequence[str], context: Any, penalized: bool, given: Any
) -> tuple[float, ...]:
    """Each term's weight, or none at all if nothing is penalized. Those given are checked in any case."""
    if penalized and model.formula.effects:
        raise unavailable("a penalty (alpha > 0)", "alpha", "write the factors before the bar")
    weights = term_weights(model.formula, given, columns, context) if penalized or given is not None else ()
    return weights if penalized and any(weights) else ()


def _spec(
    model: ParsedModel,
    states: dict[str, Any],
    found: Survey,
    sparse: bool | None,
    penalties: tuple[float, ...],
) -> Spec:
    codings, response_levels = conclude(model, found)
    layout = lay_out(
        model.formula.terms, model.formula.has_constant, codings, model.limits.columns, penalties
    )
    sparse = is_worth_sparse(layout, found.n_kept) if sparse is None else sparse
    n_dropped = found.n_rows - found.n_kept
    spec = Spec(
        model, states, codings, response_levels, layout, sparse, found.n_rows, n_dropped, (), found.types
    )
    # Groups are often small, and the batches' shortcuts are quickest on an array.
    has_groups = bool(model.keys) or "by" in model.arrays
    coded = sparse or (not has_groups and is_worth_coding(layout, found.n_kept))
    return replace(spec, coded=coded, term_weights=penalties)


def _survey_chunk(model: ParsedModel, states: dict[str, Any], table: Table) -> Survey:
    rows = work_out(model, Scope(table, model.context, states), {}, {}, None)
    return survey(model, rows, types_in(list(model.expressions()), table))
