"""The workbench, used by pointing and clicking. The figures are those printed in Dunn's GLMLAB paper."""

import re

import pandas as pd
import pytest
from playwright.sync_api import expect

import glmcore
from glmcore._lab.guard import MAX_UPLOAD

from .actions import choose, click, download, drop, estimate, field, fit, open_example, pick, typed, upload
from .conftest import FAMILIES, PATIENCE, workbench


def test_the_ships_by_clicking(page, tmp_path):
    open_example(page, "ships")
    pick(page, "Response", "incidents")
    choose(page, "Family", "Poisson")
    for name in ("type", "year", "period"):
        choose(page, "Factors", name)
    pick(page, "Offset", "log(service)")
    pick(page, "Weights", "in_service")
    choose(page, "Scale", "Mean deviance")
    expect(typed(page, "Formula")).to_have_value("incidents ~ type + C(year) + C(period)")
    fit(page)
    figures = page.locator(".figures")
    expect(figures).to_contain_text("38.695052 on 25 df")
    expect(figures).to_contain_text("1.547802")
    expect(estimate(page, "type[T.B]")).to_contain_text("-0.543344")

    choose(page, "Interactions", "C(year):C(period)")
    expect(page.locator(".stale")).to_be_visible()
    card = fit(page)
    expect(page.locator(".stale")).to_be_hidden()
    expect(figures).to_contain_text("36.907591 on 23 df")
    expect(estimate(page, "C(year)[T.75]:C(period)[T.75]")).to_contain_text("aliased")
    expect(page.get_by_role("alert")).to_contain_text("choose the minimum norm under Fitting options")
    expect(card).to_contain_text(": \N{MINUS SIGN}1.78746 on \N{MINUS SIGN}2 df")
    # F = 1.787460 / 2 / 1.604678 on 2 and 23 df, whose tail is (1 + 2 F / 23) ** -11.5.
    expect(card).to_contain_text("F = 0.557, p = 0.58")
    expect(card).to_contain_text("scale: 1.604678 (mean deviance)")

    page.locator(".history .card").last.click()
    expect(figures).to_contain_text("38.695052 on 25 df")
    expect(field(page, "Interactions")).not_to_contain_text("C(year)")
    typed(page, "Formula").fill("incidents ~ type + unfinis")
    expect(typed(page, "Formula")).to_have_value("incidents ~ type + unfinis")
    page.keyboard.press("Tab")
    expect(field(page, "Formula")).to_contain_text("no column 'unfinis'")
    click(page, "Clear")
    click(page, "Cancel")
    page.reload()
    expect(typed(page, "Formula")).to_have_value("incidents ~ type + unfinis")
    expect(figures).to_contain_text("38.695052 on 25 df")
    expect(page.locator(".history .card")).to_have_count(2)
    expect(page.get_by_role("tab", selected=True)).to_have_text("Estimates")

    click(page, "Log", "tab")
    log = pd.read_csv(download(page, "Download", tmp_path), sep="\t")
    assert log[["deviance", "change", "df", "df_change"]].iloc[-1].tolist() == [36.907591, -1.787460, 23, -2]


def test_the_beetles_by_clicking_then_saved_and_loaded(page, tmp_path):
    open_example(page, "beetles")
    choose(page, "Family", "Binomial")
    pick(page, "Response", "killed")
    pick(page, "Trials", "total")
    choose(page, "Covariates", "dose")
    fit(page)
    expect(page.locator(".figures")).to_contain_text("11.232231 on 6 df")
    expect(estimate(page, "Intercept")).to_contain_text("-60.717455")
    expect(estimate(page, "dose")).to_contain_text("34.270326")

    click(page, "Tables", "tab")
    choose(page, "Table", "Analysis of deviance")
    expect(page.locator(".preview")).to_contain_text("272.970")  # the null deviance is 284.202
    assert list(pd.read_csv(download(page, "Download", tmp_path)).term) == ["dose"]
    click(page, "Plots", "tab")
    expect(page.get_by_alt_text("All the diagnostic plots")).to_be_visible()
    choose(page, "Residuals", "Pearson")
    choose(page, "Plot", "Influence")
    expect(page.get_by_alt_text("Influence")).to_be_visible()
    assert download(page, "Download", tmp_path).read_bytes().startswith(b"\x89PNG")
    click(page, "Rows", "tab")
    expect(page.locator(".preview")).to_contain_text("leverage")
    rows = pd.read_csv(download(page, "Download", tmp_path))
    expected = rows.fitted * rows.total
    assert expected.sum() == pytest.approx(rows.killed.sum())
    pearson = (rows.killed - expected) / (expected * (1 - rows.fitted)) ** 0.5
    assert list(rows.pearson_residual) == pytest.approx(list(pearson))

    saved = download(page, "Save model", tmp_path)
    assert glmcore.load(saved).deviance == pytest.approx(11.232231, abs=5e-7)
    click(page, "New model")
    expect(typed(page, "Formula")).to_have_value("")
    upload(page, "Load model", saved)
    expect(typed(page, "Trials")).to_have_value("total")
    expect(field(page, "Covariates")).to_contain_text("dose")
    expect(page.locator(".preview")).to_contain_text("se_mean")
    click(page, "Estimates", "tab")
    expect(estimate(page, "dose")).to_contain_text("34.270326")
    expect(fit(page)).to_contain_text("deviance 11.2322 on 6 df")

    drop(page, "dropped.json", saved.read_text())
    expect(page.locator(".caption")).to_contain_text("dropped.json")
    saved.write_text(saved.read_text()[:200])
    upload(page, "Load model", saved)
    expect(page.locator(".mistake")).to_contain_text(saved.name)


def test_typing_by_keyboard_and_mistakes(page, tmp_path):
    open_example(page, "ships")
    formula = typed(page, "Formula")
    formula.press_sequentially("incidents ~ 0 + C(year) * log1p(service)")
    expect(typed(page, "Response")).to_have_value("incidents")
    expect(field(page, "Factors")).to_contain_text("year")
    expect(field(page, "Covariates")).to_contain_text("log1p(service)")
    expect(page.get_by_role("checkbox", name="Intercept")).not_to_be_checked()

    typed(page, "Offset").fill("log(servise)")
    page.keyboard.press("Enter")
    expect(field(page, "Offset")).to_contain_text("did you mean 'service'")
    expect(typed(page, "Offset")).to_have_value("log(servise)")
    page.keyboard.press("ArrowDown")
    expect(page.get_by_role("menuitem", name="(none)")).to_be_focused()
    page.keyboard.press("Enter")
    expect(typed(page, "Offset")).to_have_value("")
    expect(typed(page, "Offset")).to_be_focused()
    page.keyboard.press("Control+Enter")
    expect(page.locator(".history .card")).to_have_count(1)

    choose(page, "Family", "Gamma")
    click(page, "Fit")
    expect(field(page, "Response")).to_contain_text("must be positive")
    click(page, 'Expand "Fitting options"')
    typed(page, "Iteration limit").fill("many")
    page.keyboard.press("Enter")
    expect(field(page, "Iteration limit")).to_contain_text("'many' is not a number")
    click(page, "Restore defaults")
    expect(typed(page, "Iteration limit")).to_have_value("")

    trace = tmp_path / "ran"
    formula.fill(f"service ~ I(open({str(trace)!r}, 'w'))")
    page.keyboard.press("Enter")
    expect(field(page, "Formula")).to_contain_text("may not hold")
    expect(page.locator(".progress")).to_be_hidden()
    assert not trace.exists()


def test_a_long_fit_of_ones_own_family_leaves_the_page_alive(page, server):
    open_example(page, "ships")
    typed(page, "Formula").fill("incidents ~ type + C(year) + C(period) + offset(log(service))")
    typed(page, "Weights").fill("in_service")
    choose(page, "Family", "my counts")
    choose(page, "Link", "my log")
    server.gate.touch()
    try:
        click(page, "Fit")
        expect(page.locator(".progress")).to_contain_text(re.compile(r"Fitting… \d+ s"))
        click(page, "Help", "tab")
        expect(page.get_by_role("tabpanel")).to_contain_text("Backticks")
        typed(page, "Formula").fill("incidents ~ period")
        expect(page.get_by_role("checkbox", name="Intercept")).to_be_disabled()
        page.reload()
        expect(page.locator(".progress")).to_contain_text("Fitting")
    finally:
        server.gate.unlink()
    expect(page.locator(".figures")).to_contain_text("38.695052 on 25 df")
    expect(field(page, "Covariates")).to_contain_text("period")


def test_files_are_text_and_a_large_one_is_refused(page, tmp_path):
    markup = "<img src=x class=injected>{{7*7}}$\\frac$"
    cells = [f"{y};{markup}{y % 2};{'' if y == 3 else y**2}" for y in range(8)]
    drop(page, "<b class=injected>.csv", "\n".join([f"y;{markup};z", *cells]))
    expect(page.locator(".columns tbody tr").last.locator("td")).to_have_text(
        ["z", "whole number", "1", "0 to 49"]
    )
    expect(page.locator(".panel .title")).to_have_text("<b class=injected>.csv")
    expect(page.locator(".injected")).to_have_count(0)
    pick(page, "Response", "y")
    choose(page, "Factors", markup)
    fit(page)
    for tab, shown in {
        "Estimates": ".estimates",
        "Rows": ".preview",
        "Code": ".command",
        "Log": "table",
    }.items():
        click(page, tab, "tab")
        expect(page.locator(f".panel {shown}")).to_contain_text(markup)
        expect(page.locator(".injected")).to_have_count(0)
    page.reload()
    click(page, "Plots", "tab")
    expect(page.locator("img.plot")).to_be_visible()
    expect(page.locator(".injected")).to_have_count(0)

    large = tmp_path / "large.csv"
    with large.open("wb") as stream:
        stream.truncate(MAX_UPLOAD + 1)
    upload(page, "Open data", large)
    expect(page.locator(".mistake")).to_contain_text("large.csv is too large")
    ragged = tmp_path / "ragged.csv"
    ragged.write_text("a,b\n1,2\n3,4\n5,6,7\n8,9\n")
    upload(page, "Open data", ragged)
    expect(page.locator(".mistake")).to_contain_text("line 4")
    expect(typed(page, "Response")).to_have_value("y")


def test_data_named_on_the_command_line_and_quit_during_a_fit(browser, tmp_path_factory):
    with (
        workbench(tmp_path_factory, glmcore.example_path("beetles"), "--families", FAMILIES) as server,
        browser.new_context(reduced_motion="reduce") as context,
    ):
        context.set_default_timeout(PATIENCE)
        page = context.new_page()
        page.goto(server.address)
        expect(page.get_by_role("tabpanel")).to_contain_text("8 rows")
        typed(page, "Formula").fill("killed ~ dose")
        choose(page, "Family", "my counts")
        server.gate.touch()
        click(page, "Fit")
        expect(page.locator(".progress")).to_contain_text("Fitting")
        click(page, "Quit")
        click(page, "Stop")
        expect(page.get_by_text("The workbench has stopped")).to_be_visible()
        assert server.process.wait(60) == 0
