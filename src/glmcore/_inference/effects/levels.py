"""What a fit knows of each level of its effects: all that predictions need, and so all that is saved."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from glmcore._base.immutable import frozen
from glmcore._base.optional import require
from glmcore._base.types import Floats, Mask, Positions
from glmcore._core.codes import ALIASED, INFINITE
from glmcore._engine.estimate import Estimate
from glmcore._engine.problem import Problem
from glmcore._engine.sources.absorbed import AbsorbedSource
from glmcore._inference.effects.directions import Direction, free_direction
from glmcore._inference.effects.linear import aliased_at_zero, informative_rows
from glmcore._inference.effects.references import with_references
from glmcore._inference.fitted import Fitted, counted_rows, means_at, responses
from glmcore._inputs.effects import MOST_WITH_EXACT_RANK, Codes, Effect
from glmcore._pickles import storable

if TYPE_CHECKING:
    import pandas as pd


@storable
class Levels(NamedTuple):
    """`values` are finite for the levels in the fit. That of a level left out is its infinite limit, or NaN.

    A row is estimable unless `aliased` moves it, and finite unless `diverging` does. None moves no row.
    """

    values: tuple[Floats, ...]
    aliased: Direction | None
    diverging: Direction | None


def value_series(effects: Sequence[Effect], values: Sequence[Floats]) -> dict[str, "pd.Series[float]"]:
    pandas = require("pandas", "formula")
    found = {}
    for effect, own in zip(effects, values, strict=True):
        order = effect.order()
        order = order[np.isfinite(own[order])]
        index: Any
        if effect.places:
            columns = [
                labels[places[order]] for labels, places in zip(effect.labels, effect.places, strict=True)
            ]
            index = pandas.MultiIndex.from_arrays(columns, names=effect.variables)
        else:
            index = pandas.Index(effect.labels[0][order], name=effect.name)
        found[effect.name] = pandas.Series(own[order], index, name=effect.name)
    return found


def fitted_levels(source: AbsorbedSource) -> tuple[Codes, list[Mask]]:
    """The levels of the fit's rows with weight, and for each level whether it is among them."""
    counted = counted_rows(source.block)
    if source.left_out is not None:
        counted &= ~source.left_out
    codes = source.codes if counted.all() else tuple(levels[counted] for levels in source.codes)
    return codes, [
        np.bincount(own, minlength=count) > 0 for own, count in zip(codes, source.counts, strict=True)
    ]


def fitted_values(source: AbsorbedSource, effects: Sequence[Effect]) -> tuple[Floats, ...]:
    """With references, and NaN for the levels that are not in the fit."""
    codes, fitted = fitted_levels(source)
    values = with_references(effects, source.values, codes, fitted)
    return tuple(frozen(np.where(known, own, np.nan)) for known, own in zip(fitted, values, strict=True))


class _Witnesses(NamedTuple):
    """Rows that were left out with their linear predictor at a `limit`, though all their levels but one
    are in the fit. That level, of the effect numbered `owners`, must then be at the limit itself."""

    rows: AbsorbedSource
    owners: Positions
    limits: Floats


def _witnesses(source: AbsorbedSource, fitted: Fitted, values: Sequence[Floats]) -> _Witnesses:
    left_out = np.empty(0, np.intp) if source.left_out is None else np.flatnonzero(source.left_out)
    rows = source.take_rows(left_out)
    absent = np.array([np.isnan(own[levels]) for own, levels in zip(values, rows.codes, strict=True)])
    limits, traits = np.full(len(left_out), np.nan), fitted.model.traits
    ends = np.array([end for end in (traits.eta_low, traits.eta_high) if np.isinf(end)])
    for end, mean in zip(ends, means_at(fitted.model, ends), strict=True):
        limits[responses(rows.block) == mean] = end
    chosen = np.flatnonzero((absent.sum(axis=0) == 1) & np.isinf(limits) & (counted_rows(rows.block)))
    return _Witnesses(rows.take_rows(chosen), absent.argmax(axis=0)[chosen], limits[chosen])


def _extended(direction: Direction, witnesses: _Witnesses) -> Direction:
    """A level at its limit is tied to the fit through a witness, which the direction must then not move."""
    rows, levels = witnesses.rows, tuple(own.copy() for own in direction.levels)
    moves = direction.moves(rows.block.design, rows.codes)
    for number, (own, codes) in enumerate(zip(levels, rows.codes, strict=True)):
        mine = witnesses.owners == number
        own[codes[mine]] -= moves[mine]
    return direction._replace(levels=levels)


def _leaves_rows_undetermined(estimate: Estimate, values: Sequence[Floats]) -> bool:
    """One effect, or two that are connected, determine every row of their levels."""
    assert estimate.effects is not None
    most = sum(np.count_nonzero(np.isfinite(own)) for own in values) - (len(values) - 1)
    return (
        estimate.null is not None or len(values) > MOST_WITH_EXACT_RANK or bool(estimate.effects.rank < most)
    )


def levels_of(problem: Problem, estimate: Estimate, values: Sequence[Floats]) -> Levels:
    """`values` are those of `fitted_values`."""
    source, options, _ = problem
    assert isinstance(source, AbsorbedSource) and estimate.effects is not None
    witnesses = _witnesses(source, Fitted.of(problem, estimate), values)

    def direction(rows: AbsorbedSource, counted: Mask, flags: int) -> Direction:
        free = estimate.flags & flags != 0
        return _extended(free_direction(rows, options, counted, free, aliased_at_zero(estimate)), witnesses)

    aliased = diverging = None
    if _leaves_rows_undetermined(estimate, values):
        rows = source.kept()
        aliased = direction(rows, counted_rows(rows.block), ALIASED)
    if estimate.effects.separated is not None:
        rows = source.kept()
        diverging = direction(rows, informative_rows(rows.block, estimate), INFINITE)
    with_limits = tuple(own.copy() for own in values)
    for number, (own, codes) in enumerate(zip(with_limits, witnesses.rows.codes, strict=True)):
        mine = witnesses.owners == number
        own[codes[mine]] = witnesses.limits[mine]
    return Levels(with_limits, aliased, diverging)
