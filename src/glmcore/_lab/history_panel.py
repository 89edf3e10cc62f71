"""The list of fits, newest first."""

from functools import partial

from nicegui import ui

from glmcore._lab import captions
from glmcore._lab.entries import Entry
from glmcore._lab.session import Session
from glmcore._lab.widgets import box, button, confirmation, heading, redraw_on_change


def draw_history(session: Session) -> None:
    cards: dict[Entry, ui.element] = {}
    loss = "Any model that you have not saved will be lost. The log stays."
    dialog, agree = confirmation("Clear the history?", loss, "Clear the history")
    agree.on_click(session.clear_history)

    def draw() -> None:
        cards.clear()
        with box("toolbar"):
            heading("History")
            ui.space()
            if session.history:
                button("Clear", dialog.open)
        if not session.history:
            ui.label("Your fits will be listed here, each compared with the one before.").classes("quiet")
        for entry in reversed(session.history):
            with box("card", "button").on("click", partial(session.recall, entry), args=[]) as cards[entry]:
                _draw_card(session, entry)
        # The newest is at the top.
        ui.run_javascript("document.querySelector('.history').scrollTop = 0")

    def mark() -> None:
        for entry, card in cards.items():
            if card.props.get("aria-current") != (entry is session.current):
                card.props["aria-current"] = entry is session.current

    redraw_on_change(session.changed, lambda: tuple(session.history), draw)
    session.changed.subscribe(mark)
    mark()


def _draw_card(session: Session, entry: Entry) -> None:
    fit = entry.fit
    with box("toolbar"):
        ui.label(str(entry.number)).classes("badge")
        ui.label(f"{entry.source}, {fit.family.replace('_', ' ')}, {fit.link}").classes("quiet")
    ui.label(entry.form.formula).classes("mono")
    for name, text in entry.form.expressions(session.menus).items():
        ui.label(f"{name}: {text}").classes("quiet")
    scale = captions.scale(fit) if entry.form.scale != "default" else ""
    labelled = {"scale": scale, "errors": captions.errors(fit), "penalty": captions.penalty(entry)}
    notes = [f"{name}: {text}" for name, text in labelled.items() if text]
    for note in filter(None, [captions.parameter(entry), *notes, "bias-reduced" * fit.firth]):
        ui.label(note).classes("quiet")
    ui.label(f"deviance {fit.deviance:.6g}{captions.degrees(fit)}").classes("strong")
    if entry.change is not None or entry.test:
        with box("change"):
            change = "" if entry.change is None else "{:+.6g} on {:+,} df".format(*entry.change)
            ui.label(f"from fit {entry.before}: " + change.replace("-", "\N{MINUS SIGN}"))
            ui.label(entry.test)
    if not fit.converged:
        ui.label(fit.status.replace("_", " ")).classes("text-negative")
    elif count := len(entry.warnings):
        ui.label(f"{count} warning{'s' * (count > 1)}").classes("warned")
