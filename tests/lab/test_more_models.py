"""In the browser: robust errors, frequencies, absorbed effects, penalties, margins and Tweedie's power."""

import pandas as pd
import pytest
from playwright.sync_api import expect

import glmcore

from .actions import choose, click, download, estimate, field, fit, open_example, pick, typed

pytestmark = pytest.mark.filterwarnings("ignore::glmcore.GLMWarning")

SHIPS = glmcore.example_path("ships")


@pytest.fixture
def ships(page):
    open_example(page, "ships")
    expect(field(page, "Penalty")).to_be_hidden()
    click(page, 'Expand "More models"')
    choose(page, "Family", "Poisson")
    return page


def test_absorbed_effects_frequencies_clusters_and_margins(ships, tmp_path):
    page = ships
    typed(page, "Formula").fill("incidents ~ 1 | type")
    expect(field(page, "Absorbed effects")).to_contain_text("type")
    choose(page, "Covariates", "year")
    choose(page, "Absorbed effects", "period")
    expect(typed(page, "Formula")).to_have_value(formula := "incidents ~ year | type + period")
    pick(page, "Frequencies", "in_service")
    choose(page, "Clustered by", "type")
    expect(fit(page)).to_contain_text("errors: HC1, 5 clusters of type")
    expected = glmcore.glm(formula, SHIPS, "poisson", frequencies="in_service", cluster="type")
    expect(estimate(page, "year")).to_contain_text(f"{expected.se[0]:.6f}")
    expect(page.locator(".form")).to_contain_text("frequencies, absorbed effects, clustered errors")

    click(page, "Tables", "tab")
    choose(page, "Table", "Marginal effects")
    expect(page.locator(".panel .mistake")).to_contain_text("absorbed")
    typed(page, "Formula").fill("incidents ~ type")
    fit(page)
    expect(page.locator(".preview")).to_contain_text("contrast")
    expect(page.locator(".panel")).to_contain_text("The limits are at 95%.")
    means = pd.read_csv(SHIPS).query("in_service == 1").groupby("type").incidents.mean()
    margins = pd.read_csv(download(page, "Download", tmp_path))
    assert list(margins.estimate) == pytest.approx(list(means[1:] - means["A"]))
    choose(page, "Within groups of", "period")
    expect(page.locator(".preview th").nth(2)).to_have_text("period")
    choose(page, "Within groups of", "(all rows)")
    choose(page, "Table", "Confidence limits")
    expect(field(page, "Within groups of")).to_be_hidden()
    choose(page, "Table", "Marginal effects")
    click(page, "Code", "tab")
    expect(page.locator(".panel")).to_contain_text("--margins")
    click(page, 'Expand "Fitting options"')
    click(page, "Restore defaults")
    expect(page.locator(".panel")).not_to_contain_text("--margins")


def test_a_cross_validated_lasso_and_an_estimated_power(ships, tmp_path):
    page = ships
    typed(page, "Formula").fill("incidents ~ type + log(service + 1) + year")
    choose(page, "Penalty", "Lasso")
    expect(fit(page)).to_contain_text("least deviance, 10 folds")
    expect(page.locator(".estimates th")).to_have_text(["term", "estimate"])
    click(page, "Tables", "tab")
    expect(page.locator(".panel")).to_contain_text("no standard errors")
    expect(page.locator(".panel")).not_to_contain_text("95%")
    click(page, "Plots", "tab")
    expect(page.get_by_alt_text("Cross-validation")).to_be_visible()
    assert download(page, "Download", tmp_path).read_bytes().startswith(b"\x89PNG")
    click(page, "Code", "tab")
    names = {}
    exec(page.locator(".python").text_content(), names)
    click(page, "Estimates", "tab")
    expect(estimate(page, "Intercept")).to_contain_text(f"{names['fit'].coef[0]:.6f}")

    choose(page, "Penalty", "None")
    choose(page, "Family", "Tweedie")
    power = glmcore.glm(names["fit"].formula, SHIPS, glmcore.Tweedie(None)).power
    expect(fit(page)).to_contain_text(f"power: {power:.6g} (estimated)")
