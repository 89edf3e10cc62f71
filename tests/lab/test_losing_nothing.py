"""In the browser: work is not lost, and what is fitted is what was asked for."""

import re

from playwright.sync_api import expect

import glmcore

from .actions import choose, click, drop, field, fit, open_example, pick, typed, upload


def test_a_typo_and_other_data_cost_nothing(page):
    open_example(page, "ships")
    formula, terms = typed(page, "Formula"), "type + log(service + 1) + bs(year, df=3) + C(period)"
    formula.fill(f"incidnts ~ {terms}")
    expect(field(page, "Factors")).to_contain_text("period")
    pick(page, "Response", "incidents")
    expect(formula).to_have_value(f"incidents ~ {terms}")

    formula.fill("incidents ~ tpye + C(year)")
    choose(page, "Covariates", "period")
    expect(formula).to_have_value(kept := "incidents ~ C(year) + period + tpye")
    open_example(page, "beetles")
    expect(field(page, "Formula")).to_contain_text("press New model")
    expect(formula).to_have_value(kept)
    click(page, "New model")
    expect(formula).to_have_value("")
    click(page, "Undo")
    expect(formula).to_have_value(kept)
    pick(page, "Weights", "dose")
    pick(page, "Weights", "total")
    click(page, "Undo")
    expect(typed(page, "Weights")).to_have_value("dose")


def test_an_offset_is_not_counted_twice_and_a_loaded_array_is_asked_for(page, tmp_path):
    open_example(page, "ships")
    typed(page, "Formula").fill("incidents ~ type + offset(log( service ))")
    expect(typed(page, "Offset")).to_have_attribute("placeholder", "log(service)")
    pick(page, "Offset", "log(service)")
    click(page, "Fit")
    expect(field(page, "Offset")).to_contain_text("count twice")

    model = glmcore.glm("incidents ~ type", glmcore.example_path("ships"), "poisson", weights=[2] * 40)
    model.save(tmp_path / "model.json")
    upload(page, "Load model", tmp_path / "model.json")
    expect(typed(page, "Weights")).to_have_value("(an array)")
    click(page, "Fit")
    expect(field(page, "Weights")).to_contain_text("had an array")
    pick(page, "Weights", "service")
    fit(page)
    expect(page.locator(".warnings")).to_contain_text("not the fit that model.json holds")


def test_a_fit_waits_for_an_upload_whose_progress_shows(page):
    open_example(page, "ships")
    typed(page, "Formula").fill("incidents ~ 1")
    held = []
    page.route("**/upload/*", lambda route: held.append(route))
    with page.expect_request("**/upload/*"):
        drop(page, "second.csv", "incidents\n1\n2\n6\n")
    expect(page.locator(".progress")).to_contain_text("Uploading second.csv")
    expect(page.locator(".sent")).to_contain_text("%")
    page.get_by_role("button", name="Fit", exact=True).dblclick()
    held.pop().continue_()
    expect(page.locator(".caption")).to_contain_text("second.csv: normal family, identity link, 3 rows")
    expect(page.locator(".progress")).to_be_hidden()
    expect(page.locator(".history .card")).to_have_count(1)

    with page.expect_request("**/upload/*"):
        drop(page, "third.csv", "incidents\n1\n2\n")
    with page.expect_request("**/upload/*"):
        drop(page, "fourth.csv", "incidents\n1\n")
    expect(page.locator(".task")).to_contain_text("Uploading fourth.csv")
    click(page, "Cancel")
    expect(page.locator(".sent")).to_be_hidden()
    expect(page.locator(".progress")).to_be_hidden()
    expect(page.locator(".top")).to_contain_text("second.csv")


def test_a_fit_can_be_cancelled_and_a_press_during_one_waits(page, server):
    open_example(page, "ships")
    typed(page, "Formula").fill("incidents ~ type")
    choose(page, "Family", "my counts")
    server.gate.touch()
    try:
        click(page, "Fit")
        expect(page.locator(".progress")).to_contain_text(re.compile(r"Fitting… \d+ s"))
        click(page, "Cancel")
        # The gate still holds any fit of that family, so the worker is free only if this one has stopped.
        expect(page.locator(".progress")).to_be_hidden()
        click(page, "Fit")
        typed(page, "Formula").fill("incidents ~ type + year")
        page.keyboard.press("Enter")
        expect(page.locator(".progress")).to_contain_text("1 waiting")
    finally:
        server.gate.unlink()
    expect(page.locator(".history .card .mono")).to_have_text(["incidents ~ type + year", "incidents ~ type"])


def test_typing_outlasts_a_broken_connection(page):
    open_example(page, "ships")
    page.evaluate("() => { socket.emit = () => {} }")  # as a dead connection takes messages
    typed(page, "Formula").fill("incidents ~ type")
    page.evaluate("() => { delete socket.emit; socket.io.engine.close() }")
    expect(typed(page, "Response")).to_have_value("incidents")

    page.evaluate("() => { socket.emit = () => {} }")
    typed(page, "Formula").fill("service ~ type")
    page.reload()
    expect(typed(page, "Response")).to_have_value("service")
