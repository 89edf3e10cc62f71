"""In the browser: what matters is on show, and goes with every download."""

import pandas as pd
from PIL import Image
from playwright.sync_api import expect

import glmcore
from glmcore._cli import main

from .actions import choose, click, download, drop, estimate, field, fit, open_example, pick, typed, upload


def open_text(page, name, text):
    drop(page, name, text)
    expect(page.locator(".panel .title")).to_have_text(name)


def test_warnings_stand_above_every_tab_and_mark_every_download(page, tmp_path):
    open_text(page, "separated.csv", "y,x\nill,0\nwell,0\nill,0\nwell,1\nwell,1\n")
    typed(page, "Formula").fill("y ~ x")
    choose(page, "Family", "Binomial")
    expect(field(page, "Success")).to_contain_text("well")
    choose(page, "Success", "ill")
    fit(page)
    expect(page.locator(".caption")).to_contain_text("success: ill, against well")
    expect(estimate(page, "Intercept")).to_contain_text("0.693147")  # two to one
    for tab in ("Data", "Code", "Log", "Help", "Tables"):
        click(page, tab, "tab")
        expect(page.get_by_role("tab", selected=True)).to_have_text(tab)
        expect(page.locator(".warnings")).to_contain_text("the data are separated")
    choose(page, "Table", "Ratios")
    expect(page.locator(".preview")).to_contain_text("ratio")
    expect(page.locator(".preview")).to_contain_text("diverges")
    ratios = pd.read_csv(download(page, "Download", tmp_path), keep_default_na=False)
    assert list(ratios.note) == ["", "diverges"]
    click(page, "Rows", "tab")
    expect(page.locator(".preview")).to_contain_text("leverage")
    for table in (ratios, pd.read_csv(download(page, "Download", tmp_path))):
        assert set(table.fit_status) == {"separated"}
        assert "turn on bias reduction" in table.warnings[0]
    click(page, "Plots", "tab")
    choose(page, "Plot", "Influence")
    with Image.open(download(page, "Download", tmp_path)) as picture:
        assert "separated" in picture.info["Warning"]
    click(page, "Restore defaults")


def test_the_history_and_a_narrow_window(page):
    page.set_viewport_size({"width": 1100, "height": 480})
    open_example(page, "ships")
    choose(page, "Family", "Negative binomial")
    typed(page, "Theta (blank: estimate)").fill("2.5")
    for terms in ("1", "type", "year"):
        typed(page, "Formula").fill(f"incidents ~ {terms}")
        expect(fit(page)).to_contain_text("theta: 2.5")
    cards = page.locator(".history .card")
    cards.last.click()
    expect(typed(page, "Formula")).to_have_value("incidents ~ 1")
    first = cards.last.locator(".badge").inner_text()
    assert page.locator(".history").evaluate("list => list.scrollTop") > 0

    formula = typed(page, "Formula")
    formula.fill("incidents ~ type + log(service + 1) + C(year) + C(period) + I(service / 1000) + in_service")
    card = fit(page)
    expect(card).to_contain_text(f"from fit {first}:")
    expect(card.locator(".badge")).to_be_in_viewport(ratio=1)
    assert formula.evaluate(
        "box => box.scrollWidth <= box.clientWidth && box.scrollHeight <= box.clientHeight"
    )
    click(page, "Plots", "tab")
    button = page.get_by_role("button", name="Download")
    expect(button).to_be_in_viewport(ratio=1)


def test_rows_say_whose_they_are_and_predicting_is_one_action(page, tmp_path):
    ships = glmcore.example_path("ships")
    open_example(page, "ships")
    typed(page, "Formula").fill("incidents ~ type")
    choose(page, "Family", "Poisson")
    fit(page)
    click(page, "Rows", "tab")
    choose(page, "Residuals", "Quantile")
    expect(page.locator(".preview")).to_contain_text("quantile_residual")
    rows = pd.read_csv(download(page, "Download", tmp_path))
    options = ["--family", "poisson", "--residuals", "quantile", "--output", str(tmp_path / "own.csv")]
    main(["fit", str(ships), "incidents ~ type", *options])
    own = pd.read_csv(tmp_path / "own.csv")
    assert (list(rows.row), list(rows.quantile_residual)) == (list(own.row), list(own.residual))
    choose(page, "Residuals", "Deviance")

    means = pd.read_csv(ships).groupby("type").incidents.mean()
    open_text(page, "other.csv", "type,size\nB,1\n")
    click(page, "Rows", "tab")
    expect(page.locator(".panel .notice")).to_contain_text("not the data that are open now")
    choose(page, "Rows of", "Predictions for other.csv")
    expect(page.locator(".preview")).to_contain_text(str(means["B"]))
    (tmp_path / "new.csv").write_text("type,size\nA,1\n")
    upload(page, "Predict for new data", tmp_path / "new.csv")
    expect(page.locator(".preview")).to_contain_text(str(means["A"]))
    expect(typed(page, "Formula")).to_have_value("incidents ~ type")
    choose(page, "Rows of", "ships, as fitted")


def test_the_data_tab_explains_text_and_takes_the_headers_line(page):
    huge = 2**70
    lines = [f"{y},{dose},{huge + y % 2}" for y, dose in enumerate(["1.5", "2", "lost", "4"])]
    open_text(page, "notes.csv", "\n".join(["y,dose,id", "response,mg,code", *lines]))
    typed(page, "Header on line").fill("2")
    click(page, "Read again")
    expect(page.locator(".panel .notice").last).to_contain_text("mg in row 2 is 'lost'")
    expect(page.locator(".columns tbody tr").last.locator("td")).to_have_text(
        ["code", "whole number", "0", f"{huge} to {huge + 1}"]
    )
    pick(page, "Response", "response")
    choose(page, "Factors", "code")
    fit(page)
    expect(estimate(page, f"C(code)[T.{huge + 1}]")).to_contain_text("1.000000")
    click(page, "Rows", "tab")
    expect(page.locator(".preview")).to_contain_text(str(huge + 1))
    click(page, "Code", "tab")
    expect(page.locator(".python")).to_contain_text("header_line=2")
    expect(page.locator(".command")).to_contain_text("--header-line 2")
