"""The tabs that show a fit."""

import base64
import csv
import math
import re
from functools import partial
from typing import Any

from nicegui import ui

from glmcore._inputs.penalty import WHY_NO_ERRORS
from glmcore._lab import captions, downloads, outputs, snippets
from glmcore._lab.entries import Entry
from glmcore._lab.session import Session
from glmcore._lab.tables import TABLES
from glmcore._lab.view_controls import residual_controls, select, view_control, when_ready
from glmcore._lab.widgets import box, button, follow, heading, notice, preview, table
from glmcore._output import report
from glmcore._output.log import log_text
from glmcore._output.plots import KINDS
from glmcore.results import Fit


def draw_warnings(entry: Entry | None) -> None:
    """They stand above every tab."""
    if entry is not None:
        for warning in entry.warnings:
            notice(f"Fit {entry.number}: {warning}")


def draw_estimates(session: Session, entry: Entry) -> None:
    fit = entry.fit
    formula, *details = report.description(fit._result)
    with box("caption"):
        with box("toolbar"):
            ui.label(str(entry.number)).classes("badge")
            ui.label(formula).classes("mono strong")
        ui.label(f"{entry.source}: " + "; ".join([details[-1], *details[:-1]])).classes("quiet")
    figures = {
        "Deviance": f"{report.number(fit.deviance)}{captions.degrees(fit)}",
        "Scale": captions.scale(fit),
        "Scaled deviance": report.number(fit.deviance / fit.dispersion)
        if entry.form.scale == "fixed"
        else "",
        "AIC": "" if math.isnan(fit.aic) else f"{fit.aic:.2f}",
        "Standard errors": captions.errors(fit),
        "Penalty": captions.penalty(entry),
    }
    with box("figures"):
        for name, value in figures.items():
            if value:
                with box("figure"):
                    ui.label(name).classes("quiet")
                    ui.label(value).classes("strong")
    header, *rows = _penalized_rows(fit) if fit.alpha else report.coefficient_rows(fit._result)
    estimates = table(["term", *header[1:]], rows, page=50).classes("estimates")
    estimates.props[":table-row-class-fn"] = "row => row.c1 === 'aliased' ? 'aliased' : ''"
    if fit.alpha:
        zeros = f"{(fit.coef == 0).sum():,} of the {len(fit.coef):,} coefficients are 0"
        ui.label(f"{zeros}; {WHY_NO_ERRORS}.").classes("quiet")
    status = report.footer(fit._result)[-1]
    null = f"Null deviance {report.number(fit.null_deviance)} on {fit.df_null:,} df"
    ui.label(f"{null}; {status.removeprefix('status ').replace('_', ' ')}.").classes("quiet")


def _penalized_rows(fit: Fit) -> list[list[str]]:
    """All of them, where the printed report stops at a screenful."""
    rows = [["term", "estimate"]]
    for name, coef, infinite in zip(fit.names, fit.coef, fit.infinite, strict=True):
        text = "aliased" if math.isnan(coef) else report.number(coef) if coef else "0"
        rows.append([name, f"{text} (diverges)" if infinite else text])
    return rows


def draw_tables(session: Session, entry: Entry) -> None:
    with box("toolbar"):
        view_control(session, "table", select("Table", {name: one.title for name, one in TABLES.items()}))
        if entry.data is not None:
            _draw_grouping(session, entry, entry.data.groupings)
        ui.space()
        button("Download", partial(downloads.download_table, session, entry), "download")

    def show(frame: Any) -> None:
        chosen = TABLES[session.view.table]
        limits = f"{WHY_NO_ERRORS[0].upper()}{WHY_NO_ERRORS[1:]}." if entry.fit.alpha else chosen.limits
        ui.label(f"{chosen.about} {limits}").classes("quiet")
        preview(frame, missing="")

    when_ready(session, "Working out the table", partial(outputs.further_table, entry), show)


def _draw_grouping(session: Session, entry: Entry, columns: list[str]) -> None:
    control = select("Within groups of", {"": "(all rows)"} | {name: name for name in columns})

    def show() -> None:
        control.value = outputs.grouping(entry, session.view) or ""
        control.visible = bool(TABLES[session.view.table].margins)

    show()
    control.classes("groups").on_value_change(lambda: session.look_at(by=control.value))
    follow(session.changed, control, show)


def draw_plots(session: Session, entry: Entry) -> None:
    if entry.data is None:
        ui.label("A saved model holds no rows. Open its data and press Fit to see the plots.")
        return
    titles = ({"path": "Cross-validation"} if entry.path else {}) | {"all": "All"} | KINDS
    with box("toolbar"):
        view_control(session, "plot", select("Plot", titles))
        if session.view.plot != "path":
            residual_controls(session)
        ui.space()
        button("Download", partial(downloads.download_plots, session, entry), "download")

    def show(content: bytes) -> None:
        image = box("plot" if session.view.plot == "all" else "plot single", "img")
        image.props["alt"] = (titles | {"all": "All the diagnostic plots"})[session.view.plot]
        image.props["src"] = "data:image/png;base64," + base64.b64encode(content).decode()

    when_ready(session, "Drawing", lambda view: outputs.picture(entry, view), show)


def draw_code(session: Session, entry: Entry) -> None:
    margins = None if entry.fit._result.effects else TABLES[session.view.table].margins
    by = outputs.grouping(entry, session.view)
    texts = {
        "Python": snippets.python_code(entry, session.menus, margins, by),
        "Command": snippets.command(entry, session.menus, margins, by),
    }
    for title, text in texts.items():
        if text is None:
            ui.label("There is no command for a family or link of your own.").classes("quiet")
            continue
        with box("toolbar"):
            heading(title)
            ui.space()
            copy = button("Copy", icon="content_copy")
        with box(f"code mono {title.lower()}") as code:
            # A line of the command would otherwise break after the hyphens of an option.
            for part in re.split(r"(?<= )(?=--)", text) if title == "Command" else [text]:
                ui.label(part)
        write = f"navigator.clipboard.writeText(getHtmlElement({code.id}).textContent)"
        copy.on("click", js_handler=f"() => {write}.then(() => Quasar.Notify.create('Copied'))")
    if entry.start is not None and texts["Command"]:
        notice("The command starts afresh, not from the fit before, so it agrees only where both converge.")


def draw_log(session: Session) -> None:
    if not session.log:
        ui.label("Each fit will add a line to the log.").classes("quiet")
        return
    with box("toolbar"):
        ui.label("A line for each fit, as glmcore fit --log writes it").classes("quiet")
        ui.space()
        button("Download", partial(downloads.download_log, session), "download")
    header, *rows = csv.reader(log_text(session.log).splitlines(), delimiter="\t")
    shown = header.index("rows")
    cells = ([row[0][11:19], *row[1:shown]] for row in rows)
    table(header[:shown], cells, left=(0, *range(5, shown)), page=50).classes("log")
