"""What the complete rows hold: a mergeable summary, and the codings that follow from it."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from glmcore._base.accents import composed, respellings
from glmcore._base.warnings import warn
from glmcore._core.bindings import tally_levels
from glmcore._formula.coding import Coding, FactorCoding, NumberCoding, factor_coding
from glmcore._formula.column_types import ColumnTypes, merge_types
from glmcore._formula.evaluation import explained
from glmcore._formula.expressions import Expression
from glmcore._formula.level_warnings import warn_of_slips, warn_of_stray_word, warn_of_twins
from glmcore._formula.limits import MAX_DISTINCT
from glmcore._formula.parsed import ParsedModel, Rows
from glmcore._formula.values import Columns, Factor, Level, looks_like_number, why_not_numbers
from glmcore._inputs.labels import warn_of_rounded_labels
from glmcore._io.datafile import listing
from glmcore.errors import InputError


@dataclass(frozen=True)
class Levels:
    """A factor's levels with their counts, and for undeclared text the first row of each.

    `order` is the user's order, unused levels included, unless that is just the sorted one.
    """

    sample: Factor
    counts: Counter[Level]
    first: dict[Level, int]
    order: dict[Level, None]
    is_sorted: bool


@dataclass(frozen=True)
class Survey:
    n_rows: int
    n_kept: int
    variables: dict[str, Levels | NumberCoding]
    missing: Counter[str]
    undefined: Counter[str]
    types: ColumnTypes

    @staticmethod
    def empty() -> "Survey":
        return Survey(0, 0, {}, Counter(), Counter(), {})

    def merge(self, later: "Survey") -> "Survey":
        variables = self.variables | later.variables
        for name in self.variables.keys() & later.variables.keys():
            variables[name] = _merge(name, self.variables[name], later.variables[name], self.n_rows)
        if not self.variables:
            variables = {name: _shifted(one, self.n_rows) for name, one in variables.items()}
        return Survey(
            self.n_rows + later.n_rows,
            self.n_kept + later.n_kept,
            variables,
            self.missing + later.missing,
            self.undefined + later.undefined,
            merge_types(self.types, later.types),
        )


def survey(model: ParsedModel, rows: Rows, types: ColumnTypes) -> Survey:
    kept = rows.kept
    variables: dict[str, Levels | NumberCoding] = {}
    for name in (*rows.variables, model.formula.response[0].label) if kept.size else ():
        value = rows.results[name].value
        if isinstance(value, Columns):
            variables[name] = NumberCoding(value.labels, value.spans_intercept)
        else:
            variables[name] = _levels(value if kept.size == rows.complete.size else value.take(kept), kept)
    missing = Counter({name: int(np.count_nonzero(one.missing)) for name, one in rows.results.items()})
    undefined = Counter({name: one.undefined for name, one in rows.results.items()})
    return Survey(rows.complete.size, kept.size, variables, +missing, +undefined, types)


def conclude(model: ParsedModel, found: Survey) -> tuple[dict[str, Coding], tuple[Level, ...] | None]:
    """Each variable's coding, and the response's two levels if it is text."""
    if not found.n_kept:
        worst = [f"{name} is missing in {count:,}" for name, count in found.missing.most_common(3)]
        problem = f"no row is complete: of {found.n_rows:,} rows, {', '.join(worst)}"
        raise InputError(problem if found.n_rows else "data has no rows", "data")
    codings = {name: _coding(one, found.variables[name]) for name, one in model.formula.variables.items()}
    response = model.formula.response[0]
    outcome = found.variables[response.label]
    levels = None
    if isinstance(outcome, Levels):
        levels = tuple(_ordered(response, outcome))
        if len(levels) != 2:
            raise response.error(f"a text response must have two levels, and it has {listing(levels)}")
    elif outcome.width(False) != 1:
        raise response.error("the response must be one column, or cbind(successes, failures)")
    for name, count in found.undefined.items():
        warn(f"{name} is not a number in {count:,} of the rows, which are left out; check its range")
    return codings, levels


def _levels(found: Factor, rows: Any) -> Levels:
    counts, earliest = tally_levels(found.codes, len(found.levels))
    used = np.flatnonzero(counts)
    levels = [found.levels[at] for at in used.tolist()]
    first = {} if found.declared else dict(zip(levels, rows[earliest[used]].tolist(), strict=True))
    return Levels(
        replace(found, codes=np.empty(0, np.intp), levels=[]),
        Counter(dict(zip(levels, counts[used].tolist(), strict=True))),
        first,
        dict.fromkeys(found.levels if found.ordered else ()),
        not found.ordered or found.levels == _sorted(found.levels),
    )


def _shifted(one: Levels | NumberCoding, rows: int) -> Any:
    if isinstance(one, NumberCoding):
        return one
    return replace(one, first={level: row + rows for level, row in one.first.items()})


def _merge(name: str, one: Any, later: Any, rows: int) -> Levels | NumberCoding:
    if isinstance(one, NumberCoding) and one == later:
        return one
    if not isinstance(one, Levels) or not isinstance(later, Levels) or _is_text(one) != _is_text(later):
        raise InputError(f"{name} holds numbers in some chunks and text in others; give it one type", "data")
    counts = one.counts.copy()
    counts.update(later.counts)
    if len(counts) > MAX_DISTINCT:
        raise InputError(f"{name} has more than {MAX_DISTINCT:,} levels", "data")
    if any(isinstance(level, float) for part in (one, later) for level in part.counts):
        counts = Counter({_as_float(level): count for level, count in counts.items()})
    first = _shifted(later, rows).first | one.first
    return Levels(one.sample, counts, first, one.order | later.order, one.is_sorted and later.is_sorted)


def _is_text(levels: Levels) -> bool:
    return any(isinstance(level, str) for level in levels.counts)


def _as_float(level: Level) -> Level:
    """A gap turns a chunk's integers into floats, as it would those of the whole column."""
    return float(level) if type(level) is int else level


def _sorted(levels: Any) -> list[Level]:
    return sorted(levels, key=lambda level: (isinstance(level, str), level))


def _coding(expression: Expression, found: Levels | NumberCoding) -> Coding:
    if isinstance(found, NumberCoding):
        return found
    levels = _ordered(expression, found)
    with explained(expression):
        coding: FactorCoding = factor_coding(levels, found.sample.contrasts, found.sample.spans_intercept)
    return coding


def _ordered(expression: Expression, found: Levels) -> list[Level]:
    """The levels that occur, in the user's order or else sorted."""
    if (required := found.sample.required) is not None:
        if len(listed := set(map(composed, required))) < len(required):
            raise expression.error("its list of levels repeats one")
        if extra := [level for level in found.counts if composed(level) not in listed]:
            raise expression.error(f"the data also have {listing(_sorted(extra))}; add it to levels")
        return required
    found = _with_accents_joined(found)
    if not found.sample.declared:
        _refuse_numbers(expression, found)
    elif not found.sample.ordered:
        warn_of_stray_word(expression.label, found.counts)
    order = _sorted(found.counts) if found.is_sorted else found.order | dict.fromkeys(found.counts)
    levels = [level for level in order if level in found.counts]
    warn_of_twins(expression.label, levels)
    warn_of_slips(expression.label, found.counts)
    warn_of_rounded_labels(expression.label, np.array([one for one in levels if isinstance(one, float)]))
    if blank := sum(found.counts[level] for level in levels if isinstance(level, str) and not level.strip()):
        warn(
            f"{expression.label} is blank in {blank:,} of the rows; that is kept as a level, "
            "so set it to None if it means missing"
        )
    return levels


def _with_accents_joined(found: Levels) -> Levels:
    """The chunks may differ in how they store an accent, so this waits until all are merged."""
    if not (joined := respellings(found.counts)):
        return found
    counts = Counter[Level]()
    for level, count in found.counts.items():
        counts[joined.get(level, level)] += count
    return replace(found, counts=counts, order=dict.fromkeys(joined.get(one, one) for one in found.order))


def _refuse_numbers(expression: Expression, found: Levels) -> None:
    """Text that is mostly numbers is a number column gone wrong, unless it is all plain codes."""
    numeric = [level for level in found.counts if looks_like_number(level)]
    cells = sum(found.counts[level] for level in numeric)
    if 2 * len(numeric) <= len(found.counts) and 2 * cells <= found.counts.total():
        return
    if all(re.fullmatch("-?[0-9]+", str(level)) for level in found.counts):
        return
    name = expression.label
    row, problem = why_not_numbers(name, list(found.first), list(found.first.values()))
    spelt = name if name.isidentifier() or name not in expression.columns else f"`{name}`"
    raise InputError(f"{name} looks like numbers, but {problem}. For a factor, write C({spelt})", "data", row)
