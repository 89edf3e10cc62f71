"""Controls that change what a tab shows of a fit, and the part of the tab that follows them."""

from collections.abc import Callable
from functools import partial
from typing import Any

from nicegui import background_tasks, ui

from glmcore._lab.menus import RESIDUALS
from glmcore._lab.session import Session
from glmcore._lab.view import View
from glmcore._lab.widgets import NO_ANIMATION, box, button, follow, notice, redraw_on_change
from glmcore._lab.wording import in_page_terms
from glmcore._lab.worker import Result, noting
from glmcore.errors import GLMWarning, InputError


def select(label: str, options: dict[str, str]) -> ui.select:
    return ui.select(options, label=label).props(f"outlined dense options-dense {NO_ANIMATION}")


def residual_controls(session: Session) -> None:
    view_control(session, "residuals", select("Residuals", RESIDUALS))
    view_control(session, "standardized", ui.checkbox("Standardized").props("dense"))


def view_control(session: Session, name: str, control: Any) -> Any:
    control.value = getattr(session.view, name)
    control.on_value_change(lambda: session.look_at(**{name: control.value}))
    follow(session.changed, control, lambda: control.set_value(getattr(session.view, name)))
    return control


def when_ready(
    session: Session, name: str, job: Callable[[View], Result], show: Callable[[Result], None]
) -> None:
    """Show what a job makes of the view, and again whenever the view changes."""

    async def fill(place: ui.element, view: View) -> None:
        def attempt() -> Callable[[], None] | None:
            if place.is_deleted:
                return None
            try:
                result, notes = noting(partial(job, view), GLMWarning)
            except InputError as error:
                return partial(notice, in_page_terms(str(error)), "mistake")

            def draw() -> None:
                for note in notes:
                    notice(in_page_terms(note))
                show(result)

            return draw

        draw = await session.work(name, attempt)
        if not place.is_deleted:
            with place:
                draw() if draw else button("Try again", partial(again, place))

    async def again(place: ui.element) -> None:
        await fill(place.clear(), session.view)

    def begin() -> None:
        background_tasks.create(fill(box("part"), session.view))

    redraw_on_change(session.changed, lambda: session.view, begin)
