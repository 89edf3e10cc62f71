"""Slopes and jumps of functions that can only be evaluated. Each gives a row of values for each point."""

from collections.abc import Callable

import numpy as np

from glmcore._base.types import Floats, Positions

# The values at some points, which stand in for these of the original ones.
Function = Callable[[Floats, Positions], Floats]

_EPSILON = np.finfo(np.float64).eps
# The first step, as a share of the scale. It is no round number, lest it keep in time with a staircase.
_FIRST_STEP = np.pi / 4096
_SHRINKING, _MOST_STEPS = 8, 40
# Of the error of a third-order slope. The fourth-order one, which is returned, is far better.
_TOLERANCE = 1e-8
# The multiple of a value's last digit that its error may be, and of a point's that a step must be.
_NOISE, _LEAST_STEP = 16, 1024
# Below this share of the usual slope, as that of x**5 near 0, relative accuracy is not sought.
_NEGLIGIBLE = 1e-12
# Times the rises over one to four steps, these give the slope and its error.
_STENCILS = np.array([[4, -3, 4 / 3, -1 / 4], [-1, 3 / 2, -1, 1 / 4]])

# An interval is cut into so many parts, so many times, to leave 1e-9 of it.
_PARTS, _CUTS = 8, 10
# A jump is this many times the rises beside it, and at least this share of the values' range.
_ABRUPT, _LEAST_JUMP = 1000, 1e-9


def one_sided_slopes(function: Function, x: Floats, scale: Floats | float, side: int) -> Floats:
    """Each point's step shrinks until the function is smooth across it, so neither a near pole nor a near
    kink spoils the slope. It is NaN where none is, as at a jump or at the end of the domain."""
    left = np.arange(len(x))
    here = function(x, left)
    slopes, least = np.full(here.shape, np.nan), _LEAST_STEP * _EPSILON * np.abs(x)
    steps, floor = np.maximum(_FIRST_STEP * scale, least), None
    left = left[np.isfinite(here).all(axis=1) & np.isfinite(x)]
    for _ in range(_MOST_STEPS):
        if not len(left):
            break
        points, values = x[left], here[left]
        step = (points + side * steps[left]) - points  # one that the points can take exactly
        rises = np.array([function(points + count * step, left) - values for count in range(1, 5)])
        found, error = np.tensordot(_STENCILS, rises, 1) / step[:, None]
        sizes = np.abs(found)
        if floor is None:
            usual = sizes[np.isfinite(sizes) & (sizes > 0)]
            floor = _NEGLIGIBLE * np.median(usual) if len(usual) else 0
        noise = _NOISE * _EPSILON * (np.abs(values) + np.abs(points)[:, None] * sizes) / np.abs(step)[:, None]
        is_settled = (np.isfinite(found) & (np.abs(error) <= _TOLERANCE * sizes + noise + floor)).all(axis=1)
        slopes[left[is_settled]] = found[is_settled]
        steps = steps / _SHRINKING
        left = left[~is_settled & (steps[left] >= least[left])]
    return slopes


def mean_of_sides(right: Floats, left: Floats) -> Floats:
    """The slope at a kink. Where only one side has a slope, it is that one."""
    return np.where(np.isfinite(right), np.where(np.isfinite(left), (right + left) / 2, right), left)


def has_jump(function: Function, lows: Floats, highs: Floats) -> bool:
    """Whether it jumps in any of these intervals. Each is narrowed to the part whose rise is most unusual."""
    each, shares = np.arange(len(lows)), np.linspace(0, 1, _PARTS + 1)
    least = None
    for _ in range(_CUTS):
        points = lows[:, None] + (highs - lows)[:, None] * shares
        points[:, -1] = highs
        values = function(points.ravel(), each.repeat(_PARTS + 1)).reshape(*points.shape, -1)
        if least is None:
            finite = values[np.isfinite(values)]
            least = _LEAST_JUMP * np.ptp(finite) if finite.size else 0
        rises = np.nan_to_num(np.diff(values, axis=1), nan=0, posinf=0, neginf=0)
        oddness = np.abs(rises - np.median(rises, axis=1, keepdims=True)).max(axis=2)
        # Where the points have few digits left, the parts are too uneven to be cut again.
        can_be_cut = highs - lows > _PARTS * _LEAST_STEP * _EPSILON * np.abs(highs)
        part = oddness.argmax(axis=1)
        lows = np.where(can_be_cut, points[each, part], lows)
        highs = np.where(can_be_cut, points[each, part + 1], highs)
    # The parts on either side are taken too, since all those of the last cut may lie on one side of a kink.
    width = highs - lows
    points = np.column_stack([lows - width, lows, highs, highs + width])
    values = function(points.ravel(), each.repeat(4)).reshape(*points.shape, -1)
    before, across, after = np.abs(np.diff(values, axis=1)).max(axis=2).T
    rounding = _NOISE * _EPSILON * np.abs(values[:, 1]).max(axis=1)
    return bool((across > _ABRUPT * np.fmax(before, after) + least + rounding).any())
