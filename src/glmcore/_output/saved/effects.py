"""The part of a model file that holds the absorbed effects' values. Their labels are in its design."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from glmcore._engine.estimate import EffectEstimates
from glmcore._inference.effects.directions import Direction
from glmcore._inference.effects.levels import Levels
from glmcore._inference.result import Result
from glmcore._output.saved.fields import Fields, plain, require


def _direction_to_json(direction: Direction | None) -> dict[str, Any] | None:
    if direction is None:
        return None
    levels = [plain(own) for own in direction.levels]
    return {"slopes": plain(direction.slopes), "levels": levels, "floor": direction.floor}


def describe_effects(result: Result) -> dict[str, Any]:
    assert result.estimate.effects is not None
    levels = result.levels
    return {
        "rank": result.estimate.effects.rank,
        "n_perfect": result.n_perfect,
        "values": [plain(own) for own in levels.values],
        "aliased": _direction_to_json(levels.aliased),
        "diverging": _direction_to_json(levels.diverging),
    }


def effect_estimates(fields: Fields) -> EffectEstimates | None:
    """From the whole file's fields."""
    if "effects" not in fields.document:
        return None
    require(fields.get("version") > 1, "'effects' is not part of version 1")
    return EffectEstimates((), Fields(fields.get("effects", dict)).whole("rank", 1))


def _direction(fields: Fields, name: str, width: int, sizes: Sequence[int]) -> Direction | None:
    if fields.get(name, dict, type(None)) is None:
        return None
    entry = Fields(fields.get(name))
    direction = Direction(
        entry.vector("slopes", width), entry.vectors("levels", sizes), entry.number("floor")
    )
    is_finite = np.isfinite(np.concatenate([direction.slopes, *direction.levels])).all()
    require(is_finite and 0 < direction.floor < np.inf, f"the effects' {name!r} must be finite")
    return direction


def read_levels(fields: Fields, result: Result) -> Levels:
    """`fields` are those that `describe_effects` wrote."""
    assert result.estimate.effects is not None
    width, sizes = len(result.names), [effect.size for effect in result.effects]
    levels = Levels(
        fields.vectors("values", sizes),
        _direction(fields, "aliased", width, sizes),
        _direction(fields, "diverging", width, sizes),
    )
    fitted = [np.count_nonzero(np.isfinite(own)) for own in levels.values]
    is_sound = min(fitted) > 0 and max(fitted) <= result.estimate.effects.rank <= sum(fitted)
    require(is_sound, "the effects' 'values' do not match their 'rank'")
    require(levels.aliased or not result.aliased.any(), "the effects' 'aliased' is missing")
    require(levels.diverging or result.status != "separated", "the effects' 'diverging' is missing")
    return levels
