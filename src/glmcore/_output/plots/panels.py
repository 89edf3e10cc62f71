"""GLMLAB's six diagnostic plots and the influence plot, and their layout in a figure."""

import io
import math
import textwrap
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.layout_engine import ConstrainedLayoutEngine
from scipy import special

from glmcore._base.checks import choose
from glmcore._base.types import Floats
from glmcore._core.codes import CONVERGED
from glmcore._inference.family_formulas import formulas_of
from glmcore._inference.fitted import prior_weights
from glmcore._inference.quantiles import residuals_of
from glmcore._inference.residuals import KINDS as RESIDUAL_KINDS
from glmcore._inference.result import Result
from glmcore._output.plots import marks
from glmcore._output.plots.covariates import Covariate, chosen_names, covariates_of
from glmcore.errors import InputError

KINDS = {
    "fitted": "Residuals against fitted values",
    "information": "Constant-information scale",
    "response": "Residuals against the response",
    "normal": "Normal probability plot",
    "quantiles": "Quantile equivalents",
    "influence": "Influence",
    "covariates": "Residuals against covariates",
}
_KEY = {
    "trend": "Orange: mean residuals.",
    "means": "Orange: mean residuals.",
    "cells": "Darker: more rows.",
    "row": "Labels: rows, counted from 0.",
    "high": "Dashed: twice the mean leverage.",
}
_COVARIATES_IN_OVERVIEW, _COVARIATES_ALONE, _MOST_COVARIATES = 6, 12, 48


def normal_scores(count: int) -> Floats:
    """Blom's approximation to the expected order statistics of a normal sample."""
    return np.asarray(special.ndtri((np.arange(count) + 5 / 8) / (count + 1 / 4)))


class Diagnostics(Figure):
    """Shows in a notebook without pyplot."""

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png")
        return stream.getvalue()


def _finite(axes: Axes, *columns: Any) -> list[Any]:
    """The rows that can be drawn. The panel says how many cannot."""
    good = np.logical_and.reduce([np.isfinite(column) for column in columns])
    if good.all():
        return list(columns)
    lost = int((~good).sum())
    note = f"{lost:,} row{'s' * (lost > 1)} undefined or infinite, not shown"
    axes.text(0.02, 0.98, note, transform=axes.transAxes, va="top", fontsize=7.5, bbox=marks.BACKING)
    return [column[good] for column in columns]


def _label(axes: Axes, title: str, x: str, y: str) -> None:
    axes.set_title(marks.shortened(title, 40), fontsize=10, loc="left", **marks.PLAIN)
    axes.set_xlabel(marks.shortened(x, 48), fontsize=9, **marks.PLAIN)
    axes.set_ylabel(y, fontsize=9, **marks.PLAIN)


def _as_levels(x: Floats) -> tuple[Floats, list[str]] | None:
    """Many rows at a few values would hide one another, so they are drawn as a factor's are."""
    if len(x) <= 200 or len(np.unique(x[:200])) > 8 or len(values := np.unique(x)) > 8:
        return None
    labels = [f"{value:.4g}" for value in values]
    return (np.searchsorted(values, x).astype(float), labels) if len(set(labels)) == len(labels) else None


class Panels:
    """Each public method draws the kind of its name, from the rows that count in the fit."""

    def __init__(self, result: Result, residuals: str, standardized: bool, seed: Any) -> None:
        self._result = result
        self._counted = np.asarray(result.problem.source.map_rows(prior_weights)) > 0
        self._residuals = self._kept(residuals_of(result, residuals, standardized, seed))
        name = residuals.title() if residuals in ("pearson", "anscombe") else residuals
        self._name = f"{'standardized ' * (standardized and residuals != 'quantile')}{name} residual"

    def _kept(self, values: Any) -> Any:
        return np.asarray(values)[self._counted]

    @cached_property
    def _means(self) -> Any:
        return self._kept(self._result.means)

    @cached_property
    def _rows(self) -> Any:
        origin = self._result.origin
        if origin is not None and origin.rows is not None:
            return self._kept(origin.rows)
        # Without the positions, rows can be numbered only if none was dropped.
        return None if self._result.n_dropped else np.flatnonzero(self._counted)

    @cached_property
    def _order(self) -> Any:
        """The places of the finite residuals, from the least."""
        order = np.argsort(self._residuals)
        return order[np.isfinite(self._residuals[order])]

    def _name_largest(self, axes: Axes, x: Floats, y: Floats, places: Any) -> None:
        if self._rows is not None:
            marks.name_largest(axes, x, y, self._rows[places])

    def _against(self, axes: Axes, title: str, covariate: Covariate, *, trend: bool = True) -> None:
        label, x, levels = covariate
        x, y = _finite(axes, x, self._residuals)
        axes.axhline(0, color=marks.GUIDE, linewidth=0.8, zorder=1.5)
        if levels is not None and len(levels) > marks.MOST_LEVELS:
            marks.cloud(axes, x + 1, y)
            label = f"{marks.shortened(label, 26)}: level 1 to {len(levels):,}"
        elif grouped := ((x, levels) if levels is not None else _as_levels(x)):
            marks.by_level(axes, grouped[0], y, grouped[1])
        else:
            marks.cloud(axes, x, y)
            if trend:
                marks.trend(axes, x, y)
        _label(axes, title, label, self._name)

    def fitted(self, axes: Axes) -> None:
        self._against(axes, KINDS["fitted"], Covariate("fitted value μ", self._means))

    def information(self, axes: Axes) -> None:
        model = self._result.fitted.model
        with np.errstate(all="ignore"):
            values, label = formulas_of(model).stabilizer(model, self._means)
        self._against(axes, KINDS["information"], Covariate(label, values))

    def response(self, axes: Axes) -> None:
        origin, values = self._result.origin, self._kept(self._result.observed)
        label, levels = "response", None
        if origin is not None:
            label, levels = origin.spec.response, origin.spec.response_levels
        if self._result.model.traits.family.has_trials and levels is None:
            label = f"{marks.shortened(label, 30)}, as a proportion"
        names = None if levels is None else tuple(map(str, levels))
        self._against(axes, KINDS["response"], Covariate(label, values, names), trend=False)

    def covariate(self, find: Callable[[], Covariate], axes: Axes) -> None:
        found = find()
        self._against(
            axes, f"Residuals against {found.label}", found._replace(values=self._kept(found.values))
        )

    def normal(self, axes: Axes) -> None:
        _finite(axes, self._residuals)
        _label(axes, KINDS["normal"], "normal score", self._name)
        y, x = self._residuals[self._order], normal_scores(len(self._order))
        if len(y) > 1:
            (x1, x3), (y1, y3) = (np.quantile(values, [0.25, 0.75]) for values in (x, y))
            line = y1 + (x[[0, -1]] - x1) * (y3 - y1) / (x3 - x1)
            axes.plot(x[[0, -1]], line, color=marks.GUIDE, linewidth=0.8)
        shown: Any = slice(None)
        if len(y) > marks.MOST_POINTS:
            # Even steps along both axes: the points between them would be hidden.
            steps = [np.searchsorted(values, np.linspace(values[0], values[-1], 1000)) for values in (x, y)]
            shown = np.union1d(np.minimum(np.concatenate(steps), len(y) - 1), [0, len(y) - 1])
            marks.stress_extremes(axes, x[shown], y[shown])
        marks.points(axes, x[shown], y[shown], len(y))
        self._name_largest(axes, x, y, self._order)

    def quantiles(self, axes: Axes) -> None:
        _finite(axes, self._residuals)
        marks.cloud(axes, normal_scores(len(self._order)), self._means[self._order])
        _label(axes, KINDS["quantiles"], f"normal score of the {self._name}", "fitted value μ")

    def influence(self, axes: Axes) -> None:
        result = self._result
        result.refuse_penalty("the influence plot", "kind")
        leverage, distance = self._kept(result.leverage), self._kept(result.cooks_distance)
        x, y, places = _finite(axes, leverage, distance, np.arange(len(leverage)))
        marks.cloud(axes, x, y)
        high = 2 * result.estimate.rank / result.estimate.rows
        if x.max(initial=0) > high:
            axes.axvline(high, color=marks.GUIDE, linewidth=0.8, linestyle="--", gid="high")
        self._name_largest(axes, x, y, places)
        _label(axes, KINDS["influence"], "leverage", "Cook's distance")


def _kinds(result: Result, kind: Any) -> list[str]:
    if kind is None:
        # With a constant variance, the constant-information scale is the mean itself.
        left_out = {
            "information": result.model.traits.family.variance_power == 0,
            "influence": result.effects or result.is_penalized,
        }
        return [name for name in KINDS if not left_out.get(name)]
    if isinstance(kind, str) and kind in RESIDUAL_KINDS and kind not in KINDS:
        raise InputError(f"kind names a plot; for {kind} residuals, write residuals={kind!r}", "kind")
    return [
        choose("kind", name, KINDS) for name in (kind if isinstance(kind, list | tuple) and kind else [kind])
    ]


def _heading(result: Result, width: int) -> str:
    model = result.model
    status = "" if result.estimate.status == CONVERGED else f", {result.status.replace('_', ' ')}"
    status = ", penalized" * result.is_penalized + status
    lines = [
        result.formula or "",
        f"{model.family_name} family, {model.link_name} link, {result.estimate.rows:,} rows{status}",
    ]
    return marks.title(lines, width)


def _key(panels: Sequence[Axes]) -> list[str]:
    drawn = {artist.get_gid() for axes in panels for artist in axes.get_children()}
    return list(dict.fromkeys(note for mark, note in _KEY.items() if mark in drawn))


def plot(
    result: Result,
    kind: str | Sequence[str] | None = None,
    *,
    residuals: str = "deviance",
    standardized: bool = False,
    seed: Any = marks.SEED,
    covariates: str | Sequence[str] | None = None,
    figure: Any = None,
) -> Any:
    kinds = _kinds(result, kind)
    choose("residuals", residuals, RESIDUAL_KINDS)
    if figure is not None and not isinstance(figure, FigureBase):
        raise InputError(f"figure must be a Matplotlib figure, not {type(figure).__name__}", "figure")
    available = covariates_of(result) if "covariates" in kinds else {}
    if covariates is None or "covariates" not in kinds:
        names = list(available)[: _COVARIATES_IN_OVERVIEW if len(kinds) > 1 else _COVARIATES_ALONE]
    elif len(names := chosen_names(covariates, available)) > _MOST_COVARIATES:
        raise InputError(f"one figure takes at most {_MOST_COVARIATES} covariates", "covariates")
    if not names and set(kinds) == {"covariates"}:
        raise InputError("there is no covariate to plot the residuals against", "kind")

    panels = Panels(result, residuals, standardized, seed)
    drawings: list[Callable[[Axes], None]] = []
    for name in kinds:
        if name == "covariates":
            drawings += [partial(panels.covariate, available[one]) for one in names]
        else:
            drawings.append(getattr(panels, name))
    count = len(drawings)
    across = 2 if count == 4 else min(count, 3) if count <= 9 else 4
    down = math.ceil(count / across)
    if figure is None:
        size = (6, 4.5) if count == 1 else (3.6 * across, 2.9 * down + 0.8)
        figure = Diagnostics(figsize=size, layout=ConstrainedLayoutEngine(h_pad=0.08, w_pad=0.08))
    for at, draw in enumerate(drawings):
        axes = figure.add_subplot(down, across, at + 1)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
        axes.ticklabel_format(scilimits=(-4, 5), useMathText=False)
        axes.locator_params(nbins=5)
        for axis in (axes.xaxis, axes.yaxis):
            axis.get_offset_text().set_fontsize(8)
        draw(axes)
    figure.suptitle(_heading(result, 64 if count == 1 else 40 * across), fontsize=11, **marks.PLAIN)
    notes = _key(figure.axes[-count:])
    if covariates is None and len(names) < len(available):
        notes.append(f"The first {len(names)} of {len(available):,} covariates are shown.")
    if notes:
        figure.supxlabel(
            textwrap.fill(" ".join(notes), 50 * max(across, 2) - 10), fontsize=8, color="#555555"
        )
    return figure
