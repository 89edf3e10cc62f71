"""The coefficients along a path, and its held-out deviance."""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import FigureBase
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from glmcore._base.types import Floats, Positions
from glmcore._inference.paths.result import PathResult
from glmcore._inference.paths.validation import Validation
from glmcore._output.path_report import heading
from glmcore._output.plots import marks
from glmcore._output.plots.panels import Diagnostics
from glmcore.errors import InputError

# Of the coefficients that are named, from the largest down.
_COLOURS = (
    *(marks.POINT, marks.TREND, "#2a8a4a", "#8a4fb0", "#b8860b"),
    *("#c2367a", "#149aa6", "#7a4b2a", "#6b7a12", "#333333"),
)
_CROWD = "#7f9dba"
# More lines than this only darken the crowd. The very largest stand apart from it, so all of those are drawn.
_MOST_LINES, _LARGEST_LINES = 3_000, 50
_MANY_LINES = 200
# Between two names, as a share of the panel's height.
_NAME_SPACING = 0.055
_COUNTS_SHOWN = 7
_STYLES = {"min": "-", "1se": "--"}


def _ranked(path: PathResult) -> Positions:
    """The slopes that are somewhere not 0, from the largest down: at `alpha_min` if there is one, since noise
    can outgrow them later. One that diverges would dwarf the rest."""
    slopes = path.slopes
    sizes = np.maximum(slopes.max(axis=0), -slopes.min(axis=0))
    drawn = np.flatnonzero((sizes > 0) & ~path.last.infinite[-slopes.shape[1] :])
    chosen = sizes if (place := path.chosen().get("min")) is None else np.abs(slopes[place])
    return drawn[np.lexsort((-sizes[drawn], -chosen[drawn]))]


def _spread_out(places: Floats) -> Floats:
    """Rising shares of the height, each moved as little as keeps the names apart and in the panel."""
    from scipy.optimize import isotonic_regression

    steps = _NAME_SPACING * np.arange(len(places))
    return np.asarray(np.clip(isotonic_regression(places - steps).x, 0.02, 0.98 - steps[-1]) + steps)


def _name_lines(axes: Axes, path: PathResult, named: Positions) -> None:
    """In the right margin, each joined to its line's end."""
    names, ends = path.last.names[-path.slopes.shape[1] :], path.slopes[-1, named]
    low, high = axes.get_ylim()
    order = np.argsort(ends)
    for at, place in zip(order, _spread_out((ends[order] - low) / (high - low)), strict=True):
        axes.annotate(
            marks.shortened(names[named[at]], 24),
            (path.alphas[-1], ends[at]),
            (1.03, place),
            textcoords="axes fraction",
            va="center",
            fontsize=8,
            color=_COLOURS[at],
            arrowprops={"arrowstyle": "-", "color": _COLOURS[at], "linewidth": 0.5, "relpos": (0, 0.5)},
            annotation_clip=False,
            gid="name",
            **marks.PLAIN,
        )


def _crowd(axes: Axes, alphas: Floats, slopes: Floats) -> None:
    if len(alphas) == 1:
        axes.plot(np.repeat(alphas, slopes.size), slopes[0], ".", color=_CROWD, gid="crowd")
        return
    count = slopes.shape[1]
    lines = np.stack(np.broadcast_arrays(alphas, slopes.T), axis=-1)
    style: dict[str, Any] = {"alpha": 0.7, "linewidths": 0.8}
    if count > _MANY_LINES:
        style = {"alpha": max(0.5 * (_MANY_LINES / count) ** 0.5, 0.2), "linewidths": 0.5, "rasterized": True}
    axes.add_collection(LineCollection(list(lines), colors=_CROWD, zorder=1, gid="crowd", **style))


def _coefficients(axes: Axes, path: PathResult) -> list[str]:
    """Returns the notes for the figure's foot."""
    ranked, notes = _ranked(path), []
    named, others = ranked[: len(_COLOURS)], ranked[len(_COLOURS) :]
    if len(others):
        where = " at alpha_min" * bool(path.chosen())
        notes.append(f"Named: the {len(named)} largest{where} of {len(ranked):,} coefficients.")
    if len(others) > _MOST_LINES:
        step = math.ceil(len(others) / _MOST_LINES)
        others = np.concatenate([others[:_LARGEST_LINES], others[_LARGEST_LINES::step]])
        notes.append(f"One in {step} of the smaller is drawn.")
    if path.last.infinite.any():
        notes.append("Those that diverge are left out.")
    axes.axhline(0, color=marks.GUIDE, linewidth=0.6, zorder=0)
    if len(others):
        _crowd(axes, path.alphas, path.slopes[:, others])
    marker = "o" if len(path.alphas) == 1 else ""
    for column, colour in zip(named, _COLOURS, strict=False):
        axes.plot(path.alphas, path.slopes[:, column], color=colour, linewidth=1.4, marker=marker, gid="path")
    axes.autoscale()
    if len(named):
        _name_lines(axes, path, named)
    axes.set_ylabel("coefficient", fontsize=9)
    return notes


def _count_nonzero(axes: Axes, path: PathResult) -> None:
    """Along the top, at alphas that are evenly spread on the axis."""
    logs = np.log(path.alphas)
    places = np.unique(np.abs(logs - np.linspace(logs[0], logs[-1], _COUNTS_SHOWN)[:, None]).argmin(axis=1))
    top = axes.secondary_xaxis("top")
    top.set_xticks(path.alphas[places], [f"{count:,}" for count in path.n_nonzero[places]])
    top.minorticks_off()
    top.tick_params(labelsize=8, length=2)
    top.set_xlabel("coefficients that are not 0", fontsize=9)


def _held_out(axes: Axes, path: PathResult, validation: Validation) -> list[str]:
    mean, se = np.where(np.isinf(validation.mean), np.nan, validation.mean), validation.se
    axes.fill_between(path.alphas, mean - se, mean + se, color="#d3e3f2", linewidth=0, gid="band")
    axes.plot(path.alphas, mean, "o-", color=marks.POINT, linewidth=1.2, markersize=2, gid="held out")
    axes.set_ylabel("held-out mean deviance", fontsize=9)
    notes = ["Band: one standard error."] + ["Gaps: an infinite deviance."] * bool(np.isnan(mean).any())
    if (least := path.chosen().get("min")) is not None:
        # An overfitted end can rise so far that the dip would not show.
        first = mean[np.isfinite(mean).argmax()]
        room = max(2 * (first - mean[least]), 8 * se[least])
        if room > 0 and np.nanmax(mean + se) > mean[least] + 2 * room:
            axes.set_ylim(mean[least] - se[least] - 0.1 * room, mean[least] + room)
            notes.append(f"The curve rises to {np.nanmax(mean):.3g}.")
    return notes


def _mark_chosen(panels: list[Axes], path: PathResult) -> None:
    for rule, place in path.chosen().items():
        alpha = path.alphas[place]
        for axes in panels:
            line = axes.axvline(alpha, color=marks.GUIDE, linewidth=0.9, linestyle=_STYLES[rule], gid=rule)
        line.set_label(f"alpha_{rule} {alpha:.4g}")
    if path.chosen():
        panels[-1].legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=8)


def _alpha_axis(axes: Axes, alphas: Floats) -> None:
    """Alpha falls to the right, where the coefficients have grown and their names are."""
    decades = np.log10(alphas[0] / alphas[-1])
    margin = 10 ** (0.01 * decades or 0.3)
    axes.set_xlim(alphas[0] * margin, alphas[-1] / margin)
    axes.xaxis.set_major_locator(LogLocator(subs=(1,) if decades > 2.5 else (1, 2, 5)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_xlabel("alpha", fontsize=9)


def plot(path: PathResult, figure: Any = None) -> Any:
    validation = path.validation
    if figure is None:
        size = (7.5, 4.8 if validation is None else 7)
        figure = Diagnostics(figsize=size, layout=ConstrainedLayoutEngine(h_pad=0.08, w_pad=0.08))
    elif not isinstance(figure, FigureBase):
        raise InputError(f"figure must be a Matplotlib figure, not {type(figure).__name__}", "figure")
    heights = [3] if validation is None else [3, 2]
    panels = list(figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0])
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
        axes.ticklabel_format(axis="y", scilimits=(-4, 5), useMathText=False, useOffset=False)
        axes.yaxis.get_offset_text().set_fontsize(8)
        axes.set_xscale("log")
    notes = _coefficients(panels[0], path)
    if path.last.problem.options.l1_ratio:
        _count_nonzero(panels[0], path)
    if validation is not None:
        notes += _held_out(panels[1], path, validation)
    _mark_chosen(panels, path)
    _alpha_axis(panels[-1], path.alphas)
    lines = heading(path)
    if not path.converged.all():
        lines[-1] += f"; {np.count_nonzero(~path.converged)} fits without the status converged"
    figure.suptitle(marks.title(lines, 84), fontsize=11, **marks.PLAIN)
    if notes:
        figure.supxlabel(textwrap.fill(" ".join(notes), 110), fontsize=8, color="#555555")
    return figure
