"""The table of ratios, for the terminal and as Markdown, and its chart."""

import os
import platform
from importlib import metadata
from typing import NamedTuple

import numpy as np
import programs
from agreement import CHECKED_FITS, SAME_ANSWER
from pytest_benchmark.plugin import get_cpu_info

import glmcore

PACKAGES = (
    *("glmcore", "numpy", "scipy", "statsmodels", "scikit-learn", "glum", "fastlr"),
    *("dask", "dask-glm", "polars", "polars-ds"),
)
LEGEND = (
    "Best times, on one thread unless the name says two. Ratio: the peer's time over glmcore's. "
    "Error: glmcore's and the peer's largest distance from the optimum, in standard errors "
    f"(over {CHECKED_FITS} fits of a batch), or under a penalty the breach of the optimality conditions "
    f"on standardized columns. A peer past {SAME_ANSWER:g} is marked as looser."
)


class Line(NamedTuple):
    workload: str
    glmcore: str = ""
    against: str = ""
    ratio: str = ""
    error: str = ""
    other_peers: str = ""


def _duration(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3), ("us", 1e-6)):
        if seconds >= 0.9995 * size or unit == "us":
            return f"{seconds / size:.3g} {unit}"


def _times(ratio):
    return f"{ratio:.0f}x" if ratio >= 100 else f"{ratio:.3g}x"


class Row:
    """The timings of one workload, by contender."""

    def __init__(self, workload):
        self.workload = workload
        self.timings = {}

    @property
    def ours(self):
        return self.timings.get(self.workload.subject)

    @property
    def peers(self):
        return [peer for peer in self.workload.peers if peer in self.timings]

    @property
    def rival(self):
        counted = [peer for peer in self.peers if self._counts(peer)]
        return min(counted, key=lambda peer: self.timings[peer].seconds, default=None)

    def _counts(self, peer):
        return self.timings[peer].agrees if peer.counts is None else peer.counts

    def ratio(self, peer):
        return self.timings[peer].seconds / self.ours.seconds

    def _describe(self, peer, with_ratio):
        timing = self.timings[peer]
        ratio = f" {_times(self.ratio(peer))}" if with_ratio and self.ours else ""
        looser = "" if timing.agrees else f" (looser: {timing.distance:.0e})"
        return f"{peer.name} {_duration(timing.seconds)}{ratio}{looser}"

    def _ratio_text(self):
        if self.ours and not self.ours.agrees:
            return "WRONG ANSWER"
        if not (self.ours and self.rival):
            return ""
        # A peer that was left out might have been the fastest.
        doubt = "" if len(self.peers) == len(self.workload.peers) else " (a peer is missing)"
        return _times(self.ratio(self.rival)) + doubt

    def line(self):
        ours, rival = self.ours, self.rival
        compared = (ours, self.timings.get(rival))
        return Line(
            self.workload.name,
            _duration(ours.seconds) if ours else "",
            self._describe(rival, False) if rival else "",
            self._ratio_text(),
            " / ".join(f"{timing.distance:.0e}" if timing else "-" for timing in compared),
            "; ".join(self._describe(peer, True) for peer in self.peers if peer is not rival),
        )


def _machine():
    versions = {name: programs.version(name) or "absent" for name in programs.VERSION_COMMANDS}
    if programs.version("plink2"):
        versions["plink2"] += f" on {programs.plink2_blas()}"
    for name in PACKAGES:
        versions[name] = next((found.version for found in metadata.distributions(name=name)), "absent")
    versions["numpy"] += " on {name} {version}".format(
        **np.show_config("dicts")["Build Dependencies"]["blas"]
    )
    lines = [
        f"{get_cpu_info().get('brand_raw', platform.machine())}, {os.cpu_count()} processors; "
        f"kernel {glmcore.build_info()['kernel']}; {platform.system()}; Python {platform.python_version()}.",
        ", ".join(f"{name} {version}" for name, version in versions.items()) + ".",
    ]
    forced = [name for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE") if name in os.environ]
    return lines + [f"{name} is set, which may slow the peers unfairly." for name in forced]


class Table:
    def __init__(self):
        self.entries = {}  # a Row, or a Line that is not a ratio of times, by name
        self.notes = []

    def add_timing(self, workload, contender, timing):
        self.entries.setdefault(workload.name, Row(workload)).timings[contender] = timing

    def timing(self, workload, contender):
        row = self.entries.get(workload.name)
        return row and row.timings.get(contender)

    def add_line(self, line):
        self.entries[line.workload] = line

    def _cells(self):
        heading = [name.replace("_", " ") for name in Line._fields]
        return [heading, *(row.line() if isinstance(row, Row) else row for row in self.entries.values())]

    def text(self):
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in cells]
        return "\n".join([*lines, "", LEGEND, *self.notes])

    def write(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        heading, *body = self._cells()
        lines = [f"| {' | '.join(line)} |" for line in (heading, ["---"] * len(heading), *body)]
        paragraphs = ["\n".join(lines), LEGEND, *self.notes, *_machine()]
        (folder / "ratios.md").write_text("\n\n".join(paragraphs) + "\n")
        self._draw(folder / "ratios.svg")

    def _draw(self, path):
        from matplotlib import rc_context
        from matplotlib.figure import Figure

        path.unlink(missing_ok=True)
        rows = [row for row in self.entries.values() if isinstance(row, Row)]
        rows = [row for row in rows if row.ours and row.ours.agrees and row.rival]
        if not rows:
            return
        figure = Figure(figsize=(9, 1.2 + 0.3 * len(rows)), layout="constrained")
        axes = figure.subplots()
        labels = [f"{row.workload.name} against {row.rival.name}" for row in rows]
        ratios = [row.ratio(row.rival) for row in rows]
        bars = axes.barh(labels, [ratio - 1 for ratio in ratios], left=1, color="#8cb8dc")
        axes.bar_label(bars, [_times(ratio) for ratio in ratios], padding=3)
        axes.axvline(1, color="grey", linewidth=1)
        axes.set(xscale="log", xlabel="Times as fast", ylim=(len(rows) - 0.4, -0.6))
        axes.set_xlim(min(1, *ratios) / 1.6, 1.6 * max(10, *ratios))
        axes.xaxis.set_major_formatter("{x:g}")
        with rc_context({"svg.fonttype": "none"}):
            figure.savefig(path, metadata={"Date": None, "Creator": None})
