"""The files that `glmcore fit` writes, and what it then prints: text, or with --json an object."""

import argparse
from typing import Any

from glmcore._api.rows import row_table
from glmcore._api.saving import log_entry
from glmcore._base.optional import require
from glmcore._cli import files, margins, penalty, reports
from glmcore._cli.arguments import VECTORS, flag_of
from glmcore._output.log import append_entry
from glmcore._output.report import number
from glmcore.errors import InputError
from glmcore.fits import Fits
from glmcore.paths import Path
from glmcore.results import Fit

_PLOTS, _TABLES = ("plots", "cv_plot"), ("output", "margins_output")
_PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def check(arguments: argparse.Namespace) -> None:
    for name in ("save", "plots", "log"):
        if getattr(arguments, name) is not None and arguments.by is not None:
            raise InputError(f"--{name} is for one fit, and --by makes many", f"--{name}")
    outputs = {flag_of(name): getattr(arguments, name) for name in ("save", *_PLOTS, "log", *_TABLES)}
    files.check_outputs({"the data": arguments.data}, outputs)
    for names, suffixes in ((_PLOTS, _PLOT_SUFFIXES), (_TABLES, files.TABLE_SUFFIXES)):
        for name in names:
            files.check_suffix(flag_of(name), getattr(arguments, name), suffixes)
    if any(getattr(arguments, name) is not None for name in _PLOTS):
        require("matplotlib", "plot")


def _write_files(fit: Fit, path: Path | None, effects: Any, arguments: argparse.Namespace) -> None:
    from glmcore._io import atomic_path, write_table

    # These can be refused, so they are worked out before any file is touched.
    residuals = {name: getattr(arguments, name) for name in ("residuals", "standardized", "seed")}
    figures = {} if arguments.plots is None else {arguments.plots: fit.plot(**residuals)}
    if path is not None and arguments.cv_plot is not None:
        figures[arguments.cv_plot] = path.plot()
    tables = {} if arguments.output is None else {arguments.output: row_table(fit, **residuals)}
    if arguments.margins_output is not None:
        tables[arguments.margins_output] = effects
    if arguments.save is not None:
        fit.save(arguments.save)
    for name, figure in figures.items():
        with atomic_path(name) as temporary:
            figure.savefig(temporary, format=name.rpartition(".")[2].lower(), dpi=120)
    for name, table in tables.items():
        write_table(table, name)


def of_fit(fit: Fit, path: Path | None, arguments: argparse.Namespace, data: Any) -> str | dict[str, Any]:
    effects = None if arguments.margins is None else margins.table(fit, arguments, data)
    _write_files(fit, path, effects, arguments)
    change = None
    if arguments.log is not None:
        given = {name: getattr(arguments, name) for name in VECTORS}
        change = append_entry(arguments.log, log_entry(fit, fit.formula or "", **given))
    if arguments.json:
        document = reports.document(fit)
        if path is not None:
            document["cv"] = reports.path_document(path, penalty.rule(arguments))
        if effects is not None:
            document["margins"] = margins.document(effects)
        if arguments.log is not None:
            document["deviance_change"], document["df_change"] = change or (None, None)
        return document
    text = str(fit) if path is None else f"{path}\n\nthe fit at alpha_{penalty.rule(arguments)}:\n\n{fit}"
    if change is not None:
        text += f"\nchange from the last fit in the log: deviance {number(change[0])} on {change[1]} df"
    return text if effects is None else f"{text}\n\n{margins.text(effects, arguments)}"


def of_groups(fits: Fits, arguments: argparse.Namespace) -> str | dict[str, Any]:
    from glmcore._io import write_table

    if arguments.output is not None:
        write_table(fits.table().reset_index(), arguments.output)
    if arguments.json:
        return reports.document(fits)
    return reports.groups_text(fits, arguments.formula, arguments.by, arguments.frequencies)
