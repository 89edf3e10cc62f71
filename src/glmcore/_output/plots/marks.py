"""Ways to draw many pairs of numbers so that both the crowd and the stragglers show."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm

from glmcore._base.types import Floats

POINT, TREND, GUIDE = "#1f5f99", "#d9531e", "#777777"
# Whatever the user's rcParams say, a name such as "cost in $" is never mathematics.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
BACKING = {"facecolor": "white", "edgecolor": "none", "alpha": 0.6, "pad": 0.5}

# Not a small number: data simulated from the same seed would line up with the draws, and show a pattern.
SEED = 0x9E3779B97F4A7C15
MOST_POINTS = 5_000
MOST_LEVELS = 30
_MOST_TITLE_LINES = 4
_CELLS = (110, 80)
_SHADES = LinearSegmentedColormap.from_list("rows", ["#b5d0e8", "#3d7db8", "#08254a"])


def shortened(text: str, most: int) -> str:
    """Cut in the middle, since long names often differ only at the end."""
    if len(text) > most:
        text = text[: most // 2] + "…" + text[most // 2 - most + 1 :]
    return "".join(letter if letter.isprintable() else " " for letter in text)


def title(parts: Sequence[str], width: int) -> str:
    """Each part starts a line and is wrapped. One too long even for that loses its middle lines."""
    lines = []
    for part in parts:
        wrapped = textwrap.wrap(shortened(part, len(part)), width, break_on_hyphens=False)
        if len(wrapped) > _MOST_TITLE_LINES:
            wrapped[_MOST_TITLE_LINES - 2 :] = ["…", wrapped[-1]]
        lines += wrapped
    return "\n".join(lines)


def points(axes: Axes, x: Floats, y: Floats, count: int) -> None:
    """They are smaller and fainter as `count`, the number of rows in the panel, grows."""
    size, alpha = (5, 0.85) if count <= 200 else (3.2, 0.5) if count <= 1500 else (2.2, 0.45)
    axes.plot(x, y, "o", color=POINT, markersize=size, markeredgewidth=0, alpha=alpha, gid="points")


def stress_extremes(axes: Axes, x: Floats, y: Floats) -> None:
    """A crowd's points are faint, and a lone outlier must not be."""
    ends = np.argsort(-np.abs(y))[:3]
    axes.plot(x[ends], y[ends], "o", color=POINT, markersize=3.5, markeredgewidth=0)


def _cell_numbers(values: Floats, count: int) -> tuple[Any, float, float]:
    low, high = float(values.min()), float(values.max())
    if high - low <= 1e-12 * abs(high):
        low, high = low - 0.05 * (abs(low) or 1), high + 0.05 * (abs(low) or 1)
    return np.minimum(((values - low) / (high - low) * count).astype(np.intp), count - 1), low, high


def cloud(axes: Axes, x: Floats, y: Floats) -> None:
    """Points; or, if they are too many, cells shaded by their count and the points that stand alone."""
    if len(x) <= MOST_POINTS:
        points(axes, x, y, len(x))
        return
    across, up = _CELLS
    (column, left, right), (row, bottom, top) = _cell_numbers(x, across), _cell_numbers(y, up)
    cell = row * across + column
    counts = np.bincount(cell, minlength=across * up)
    image = axes.imshow(
        np.ma.masked_less(counts.reshape(up, across), 3),
        cmap=_SHADES,
        norm=LogNorm(3, max(counts.max(), 10)),
        extent=(left, right, bottom, top),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        gid="cells",
    )
    image.sticky_edges.x.clear()
    image.sticky_edges.y.clear()
    alone = counts[cell] < 3
    points(axes, x[alone], y[alone], len(x))
    stress_extremes(axes, x[alone], y[alone])
    axes.autoscale()


def trend(axes: Axes, x: Floats, y: Floats) -> None:
    """The means of y in groups of about equal size along x."""
    if len(x) < 50:
        return
    groups = min(round(len(x) ** (1 / 3)), 40)
    sample = x if len(x) <= 20_000 else np.random.default_rng(SEED).choice(x, 20_000)
    group = np.searchsorted(np.quantile(sample, np.arange(1, groups) / groups), x)
    counts = np.bincount(group)
    means = [np.bincount(group, values)[counts > 0] / counts[counts > 0] for values in (x, y)]
    axes.plot(*means, color=TREND, linewidth=1.6, gid="trend")


def _box(y: Floats) -> dict[str, Any]:
    first, median, third = np.quantile(y, [0.25, 0.5, 0.75])
    inside = (y >= first - 1.5 * (third - first)) & (y <= third + 1.5 * (third - first))
    outside = y[~inside]
    if len(outside) > 200:
        outside = outside[np.unique(_cell_numbers(outside, 200)[0], return_index=True)[1]]
    whiskers = {"whislo": y[inside].min(initial=first), "whishi": y[inside].max(initial=third)}
    fliers = np.union1d(outside, [one for one in (y.min(), y.max()) if one not in whiskers.values()])
    return {"q1": first, "med": median, "q3": third, "fliers": fliers, **whiskers}


def by_level(axes: Axes, places: Floats, y: Floats, levels: Sequence[str]) -> None:
    """Each level's points side by side, or a box for each if they are many, with a mark at the mean."""
    codes = places.astype(np.int16)
    counts = np.bincount(codes, minlength=len(levels))
    filled = np.flatnonzero(counts)
    if counts.max(initial=0) <= 100:
        shifts = np.random.default_rng(SEED).uniform(-0.17, 0.17, len(y))
        points(axes, places + shifts * (counts[codes] > 1), y, len(y))
    else:
        groups = np.split(y[np.argsort(codes, kind="stable")], np.cumsum(counts)[:-1])
        line = {"color": POINT, "linewidth": 1}
        axes.bxp(
            [_box(groups[at]) for at in filled],
            filled,
            widths=0.6,
            manage_ticks=False,
            showcaps=False,
            patch_artist=True,
            boxprops={"facecolor": "#d3e3f2", "edgecolor": POINT},
            whiskerprops=line,
            medianprops=line,
            flierprops={"marker": "o", "markersize": 2.2, "markerfacecolor": POINT, "markeredgewidth": 0},
        )
    means = np.bincount(codes, y)[filled] / counts[filled]
    axes.hlines(means, filled - 0.3, filled + 0.3, color=TREND, linewidth=1.6, zorder=3, gid="means")
    labels = [shortened(level, 14) for level in levels]
    crowded = (max(map(len, labels)) + 1) * len(labels) > 44
    style: dict[str, Any] = {
        "rotation": 90 if len(labels) > 12 else 40,
        "ha": "right",
        "rotation_mode": "anchor",
    }
    style |= {"va": "center", "fontsize": 7} if len(labels) > 12 else {}
    axes.set_xticks(range(len(labels)), labels, **PLAIN, **(style if crowded else {}))
    axes.set_xlim(-0.6, len(labels) - 0.4)


def name_largest(axes: Axes, x: Floats, y: Floats, rows: Any) -> None:
    """Write the row's number beside the three points farthest from y = 0, where there is room."""
    if not len(y):
        return
    size = np.abs(y)
    largest = np.argpartition(-size, 3)[:3] if len(y) > 3 else np.arange(len(y))
    named: list[int] = []
    width, height, middle = np.ptp(x), np.ptp(y), (x.min() + x.max()) / 2
    for at in largest[np.argsort(-size[largest])]:
        if any(abs(x[at] - x[one]) <= 0.15 * width and abs(y[at] - y[one]) <= 0.05 * height for one in named):
            continue
        named.append(at)
        side = -1 if x[at] > middle else 1
        axes.annotate(
            str(rows[at]),
            (x[at], y[at]),
            (5 * side, 0),
            textcoords="offset points",
            ha="right" if side < 0 else "left",
            va="center",
            fontsize=8,
            bbox=BACKING,
            gid="row",
        )
