"""Slopes and jumps of functions that can only be evaluated. Each gives a row of values for each point."""

from collections.abc import Callable

import numpy as np

from glmcore._base.types import Floats, Positions

# The values at some points, which stand in for these of the original ones.
Function = Callable[[Floats, Positions], Floats]

_EPSILON = np.finfo(np.float64).eps
# The first step, as a share of the scale.
_FIRST_STEP = 1e-3
_SHRINKING, _MOST_STEPS = 8, 40
# Multiples of a step. No staircase keeps in time with them, and so passes for a straight line.
_NODES = np.sqrt([0.6, 3, 6.5, 10])
# Of the error of a third-order slope; the fourth-order one, which is returned, is far better. The second is
# for a function whose own rounding makes shorter steps worse.
_TOLERANCE, _ROUGH_TOLERANCE = 1e-8, 1e-3
# The multiple of a value's last digit that its error may be, and of a point's that a step must be.
_NOISE, _LEAST_STEP = 16, 1024
# Below this share of the usual slope, as that of x**5 near 0, relative accuracy is not sought.
_NEGLIGIBLE = 1e-12
# A stair that is narrower than this share of the scale is the function's rounding.
_LEAST_STAIR = 1e-9

# An interval is cut into so many parts, so many times, to leave 1e-9 of it.
_PARTS, _CUTS = 8, 10
# A jump is this many times the rises beside it, and at least this share of the values' range.
_ABRUPT, _LEAST_JUMP = 1000, 1e-9


def _extrapolated(function: Function, x: Floats, rows: Positions, values: Floats, step: Floats) -> Floats:
    """The secants' limit by Neville's rule, and its error."""
    points = x + _NODES[:, None] * step
    spans = (points - x)[:, :, None]  # as they were rounded
    table = np.array([function(own, rows) - values for own in points]) / spans
    for order in range(1, len(spans)):
        lower, near, far = table[0], spans[:-order], spans[order:]
        table = table[:-1] + (table[:-1] - table[1:]) * (near / (far - near))
    return np.array([table[0], np.abs(table[0] - lower)])


def one_sided_slopes(function: Function, x: Floats, scale: Floats | float, side: int) -> Floats:
    """Each point's step shrinks until the function is smooth across it, so neither a near pole nor a near
    kink spoils the slope. It is NaN where none is, as at a jump or at the end of the domain."""
    left = np.arange(len(x))
    here = function(x, left)
    slopes, least = np.full(here.shape, np.nan), _LEAST_STEP * _EPSILON * np.abs(x)
    steps, usual, is_noisy = np.maximum(_FIRST_STEP * scale, least), None, False
    rough_errors = np.full(len(x), np.inf)  # of the slopes that are kept until a better one comes
    left = left[np.isfinite(here).all(axis=1) & np.isfinite(x)]
    for _ in range(_MOST_STEPS):
        if not len(left):
            break
        points, values, step = x[left], here[left], steps[left]
        found, errors = _extrapolated(function, points, left, values, side * step)
        sizes = np.where(np.isfinite(found), np.abs(found), np.nan)
        if usual is None:
            usual = np.median(sizes[sizes > 0]) if (sizes > 0).any() else 0
        noise = _NOISE * _EPSILON * (np.abs(values) + np.abs(points)[:, None] * sizes) / step[:, None]
        is_settled = (errors <= _TOLERANCE * sizes + noise + _NEGLIGIBLE * usual).all(axis=1)
        # Rounding troubles most points, and a kink only the few that are near it.
        has_grown = errors.max(axis=1) > rough_errors[left]
        is_noisy = is_noisy or 2 * int(has_grown.sum()) > len(x)
        is_worse = has_grown & ~is_settled & is_noisy
        is_rough = (errors <= _ROUGH_TOLERANCE * (sizes + usual)).all(axis=1)
        slopes[left[~is_worse]] = np.where((is_settled | is_rough)[:, None], found, np.nan)[~is_worse]
        rough_errors[left] = np.where(is_rough, errors.max(axis=1), np.inf)
        steps = steps / _SHRINKING
        left = left[~is_settled & ~is_worse & (steps[left] >= least[left])]
    return slopes


def is_staircase(function: Function, x: Floats, scale: float) -> bool:
    """Whether it is quite level just to one side of every point."""
    rows = np.flatnonzero(np.isfinite(x))
    x = x[rows]
    step = np.maximum(_LEAST_STAIR * scale, _NOISE * _EPSILON * np.abs(x))
    right, left = (
        (function(x + side * step, rows) == function(x + 2 * side * step, rows)).all(axis=1)
        for side in (1, -1)
    )
    return bool((right | left).all())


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
    # The rises beside it are taken a little way off, since its end may be a single value that stands apart.
    width = highs - lows
    points = np.column_stack([lows - 2 * width, lows - width, lows, highs, highs + width, highs + 2 * width])
    values = function(points.ravel(), each.repeat(points.shape[1])).reshape(*points.shape, -1)
    before, across, after = np.abs(np.diff(values, axis=1)).max(axis=2).T[::2]
    rounding = _NOISE * _EPSILON * np.abs(values[:, 2]).max(axis=1)
    return bool((across > _ABRUPT * np.fmax(before, after) + least + rounding).any())
