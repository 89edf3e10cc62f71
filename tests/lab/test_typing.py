"""Nothing that comes late, from the server or from an animation, may take keystrokes or the focus."""

from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from .actions import choose, click, field, fit, open_example, typed

# In milliseconds. Quasar's animations last 300.
MOMENT, AFTER_ANIMATIONS, HOUR = 50, 1000, 3_600_000


@contextmanager
def slow_server(page):
    """The server hears nothing until the block ends. Then it hears all of it, and answers in turn."""
    page.evaluate("() => { window.held = []; socket.emit = (...message) => held.push(message) }")
    yield
    # Sent together, the messages could get one answer, and the page would never see the stale ones.
    page.evaluate(
        """async pause => {
            delete socket.emit;
            for (const message of held) {
                socket.emit(...message);
                await new Promise(resume => setTimeout(resume, pause));
            }
        }""",
        2 * MOMENT,
    )


def settle(page):
    """The server answers in order, so it has answered everything once it has drawn another tab."""
    page.get_by_role("tab", name="Help").evaluate(
        "tab => { const focused = document.activeElement; tab.click(); focused.focus() }"
    )
    expect(page.get_by_role("tabpanel")).to_contain_text("Backticks")


def expect_kept(page, label, text):
    """In the field, with the focus, and on the server."""
    settle(page)
    assert typed(page, label).input_value() == text
    expect(typed(page, label)).to_be_focused()
    page.reload()
    expect(typed(page, label)).to_have_value(text)


@pytest.fixture
def ships(page):
    open_example(page, "ships")
    expect(page.locator(".q-menu")).to_have_count(0)
    return page


@pytest.mark.parametrize(
    ("opener", "role", "choice"),
    [
        ("Examples", "menuitem", "ships"),
        ("Choose weights", "menuitem", "in_service"),
        ("Clear", "button", "Cancel"),
    ],
)
def test_a_popup_closed_quickly_leaves_the_focus_alone(ships, opener, role, choice):
    page = ships
    typed(page, "Formula").fill("incidents ~ 1")
    fit(page)
    page.clock.install(time=0)
    page.clock.pause_at(HOUR)
    click(page, opener)
    expect(page.get_by_role(role, name=choice, exact=True)).to_be_attached()
    page.clock.run_for(MOMENT)
    click(page, choice, role)
    settle(page)
    page.clock.run_for(MOMENT)
    typed(page, "Offset").press_sequentially("log(")
    page.clock.run_for(AFTER_ANIMATIONS)
    page.keyboard.type("service)")
    assert typed(page, "Offset").input_value() == "log(service)"


def test_a_menu_lets_go_of_the_focus_without_the_server(ships):
    click(ships, "Examples")
    expect(ships.get_by_role("menuitem").first).to_be_focused()
    with slow_server(ships):
        click(ships, "ships", "menuitem")
        typed(ships, "Formula").press_sequentially("incidents ~ ty")
    expect(ships.locator(".progress")).to_be_hidden()
    expect_kept(ships, "Formula", "incidents ~ ty")


def test_typing_goes_on_from_a_choice(ships):
    typed(ships, "Offset").press("ArrowDown")
    expect(ships.get_by_role("menuitem").first).to_be_focused()
    with slow_server(ships):
        ships.get_by_role("menuitem", name="log(service)").press("Enter")
        ships.keyboard.type(" + 1")
    expect_kept(ships, "Offset", "log(service) + 1")


@pytest.mark.parametrize("label", ["Formula", "Response", "Weights", "Offset", "Iteration limit"])
def test_a_late_value_does_not_replace_newer_typing(ships, label):
    click(ships, 'Expand "Fitting options"')
    typed(ships, label).fill("year")
    with slow_server(ships):
        click(ships, "New model")
        typed(ships, label).fill("period")
    settle(ships)
    assert typed(ships, label).input_value() == "period"
    # Once it has heard the typing, the server has its say again.
    click(ships, "New model")
    expect(typed(ships, label)).to_have_value("")


def test_a_change_of_family_does_not_clear_a_newer_parameter(ships):
    choose(ships, "Family", "Tweedie")
    typed(ships, "Variance power (blank: estimate)").fill("1.5")
    field(ships, "Family").click()
    with slow_server(ships):
        click(ships, "Negative binomial", "option")
        typed(ships, "Variance power (blank: estimate)").fill("2")
    expect_kept(ships, "Theta (blank: estimate)", "2")
