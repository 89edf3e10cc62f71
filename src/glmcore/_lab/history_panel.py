"""The list of fits, newest first."""

from functools import partial

from nicegui import ui

from glmcore import _report
from glmcore._lab.bench import Bench
from glmcore._lab.entries import Entry
from glmcore._lab.widgets import box, button, confirmation, heading, redraw_on_change


def draw_history(bench: Bench) -> None:
    cards: dict[Entry, ui.element] = {}
    loss = "Any model that you have not saved will be lost. The log stays."
    dialog, agree = confirmation("Clear the history?", loss, "Clear the history")
    agree.on_click(bench.clear_history)

    def draw() -> None:
        cards.clear()
        with box("toolbar"):
            heading("History")
            ui.space()
            if bench.history:
                button("Clear", dialog.open)
        if not bench.history:
            ui.label("Your fits will be listed here, each compared with the one before.").classes("quiet")
        for entry in reversed(bench.history):
            with box("card", "button").on("click", partial(bench.recall, entry), args=[]) as cards[entry]:
                _draw_card(bench, entry)

    def mark() -> None:
        for entry, card in cards.items():
            if card.props.get("aria-current") != (entry is bench.current):
                card.props["aria-current"] = entry is bench.current

    redraw_on_change(bench.changed, lambda: tuple(bench.history), draw)
    bench.changed.subscribe(mark)
    mark()


def _draw_card(bench: Bench, entry: Entry) -> None:
    fit = entry.fit
    with box("toolbar"):
        ui.label(str(entry.number)).classes("badge")
        ui.label(f"{entry.source}, {fit.family.replace('_', ' ')}, {fit.link}").classes("quiet")
    ui.label(entry.form.formula).classes("mono")
    for name, text in entry.form.expressions(bench.menus).items():
        ui.label(f"{name}: {text}").classes("quiet")
    if entry.form.scale != "default":
        ui.label(_report.footer(fit)[1].replace("dispersion", "scale:")).classes("quiet")
    if fit.firth:
        ui.label("bias-reduced").classes("quiet")
    ui.label(f"deviance {fit.deviance:.6g} on {fit.df_residual:,} df").classes("strong")
    if entry.change is not None or entry.test:
        with box("change"):
            change = "" if entry.change is None else "{:+.6g} on {:+,} df".format(*entry.change)
            ui.label(f"from fit {entry.before}: " + change.replace("-", "\N{MINUS SIGN}"))
            ui.label(entry.test)
    if not fit.converged:
        ui.label(fit.status.replace("_", " ")).classes("text-negative")
