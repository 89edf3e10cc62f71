"""From a formula and a table to rows and options that are ready to fit."""

import os
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace
from types import FrameType
from typing import TYPE_CHECKING, Any, NamedTuple

from glmcore._api.chunks import LongFile
from glmcore._base.checks import flag
from glmcore._base.machine import TooWideError
from glmcore._base.types import TableLike
from glmcore._inference.origin import with_source_named
from glmcore._inputs.arrays import Block
from glmcore._inputs.options import Options
from glmcore._inputs.row_labels import check_row_labels
from glmcore.errors import InputError

if TYPE_CHECKING:
    from glmcore._formula import FormulaRows, Spec


class Prepared(NamedTuple):
    """`options` have the formula's intercept and a penalty weight for each column. `index` has the table's
    labels of the complete rows, or is None."""

    design: "FormulaRows"
    block: Block
    options: Options
    table: Any
    index: Any


def formula_arguments(
    options: Options, caller: FrameType, context: Mapping[str, Any] | None, trusted: bool, **vectors: Any
) -> dict[str, Any]:
    """What `build_design` and `learn_spec` both take. `vectors` are trials, weights and the like."""
    if context is not None and not isinstance(context, Mapping):
        raise InputError(
            f"context must be a dict from names to values, not {type(context).__name__}", "context"
        )
    if not (trusted := flag("trusted", trusted)):
        if context:
            raise InputError("context is for a trusted formula: leave out it or trusted=False", "context")
        context = None
    elif context is None:
        context = ChainMap(caller.f_locals, caller.f_globals)
    penalty = {"penalized": options.alpha > 0, "penalty_weights": options.penalty_weights}
    return {"by": None, **vectors, "trusted": trusted, "context": context, **penalty}


def opened(data: Any, header_line: int | None, texts: list[Any], streamed: bool) -> Any:
    """The table that a path names, or else the data. `texts` may name columns, and so show the header."""
    if not isinstance(data, str | os.PathLike):
        if header_line is not None:
            raise InputError("header_line is for a file, so data must be a path", "header_line")
        return data
    from glmcore._formula.written import header_hints
    from glmcore._io import read_table

    header = header_hints(header_line, texts)
    return LongFile(data, header) if streamed else read_table(data, header=header)


def prepare(formula: str, data: TableLike, given: Mapping[str, Any], options: Options) -> Prepared:
    """For a table in memory. `given` is from `formula_arguments`."""
    from glmcore._formula import build_design, snapshot
    from glmcore._formula.design_warnings import warn_of_proportions

    table = snapshot(data) if given["by"] is None else data  # `Fits` keep no table
    design = build_design(formula, table, **given)
    spec, options = design.spec, options_for(design.spec, options)
    # The table has refused its own labels in another order. This sees what else can be amiss with them.
    labelled = (
        {f"data[{name!r}]": table[name] for name in spec.columns if name in table}
        if isinstance(table, dict)
        else {"data": table}
    )
    index = check_row_labels(**labelled, **{name: given[name] for name in spec.model.arrays})
    if index is not None and spec.n_dropped:
        index = index[design.rows]
    if options.model.traits.family.has_trials:
        warn_of_proportions(design)
    return Prepared(design, design.block(), options, table, index)


def options_for(spec: "Spec", options: Options) -> Options:
    """The formula decides the intercept and each column's penalty, and some responses need the binomial."""
    if not options.model.traits.family.has_trials:
        needs = f'so it needs family="binomial", not {options.model.family_name}'
        if spec.response_levels is not None:
            levels = " and ".join(map(repr, spec.response_levels))
            raise InputError(f"the response {spec.response} has the two levels {levels}, {needs}", "family")
        if len(spec.model.formula.response) == 2:
            raise InputError(f"the response {spec.response} is successes and failures, {needs}", "family")
    if options.has_penalty_options:
        alpha = options.alpha if spec.term_weights else 0.0
        options = replace(options, alpha=alpha, penalty_weights=spec.penalty_weights)
    return options if options.intercept == spec.intercept else replace(options, intercept=spec.intercept)


def in_formula_terms(error: InputError, spec: "Spec") -> InputError:
    """The core's complaint about a row or about the design's width, as the formula's author would put it."""
    if isinstance(error, TooWideError) and spec.terms:
        return TooWideError(f"{error}{spec.hint_to_absorb()}", error.argument)
    return with_source_named(error, spec)
