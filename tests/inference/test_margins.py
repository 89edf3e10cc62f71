"""Average marginal effects against statsmodels, predictions and closed forms."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy
import statsmodels.api as sm
from members import warned_once
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import glmcore
from glmcore import AliasingWarning, BoundaryWarning, DataWarning, InputError, SeparationWarning
from glmcore._inference.margins import averages

NUMBERS = ["estimate", "se", "p_value", "lower", "upper"]


def study(rows=200, seed=0):
    random = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "x": random.uniform(1, 5, rows),
            "z": random.normal(size=rows),
            "k": random.integers(0, 7, rows),
            "g": random.choice(list("abc"), rows),
            "h": random.choice(list("uv"), rows),
            "flag": random.integers(0, 2, rows),
            "w": random.integers(1, 4, rows),
        }
    )
    eta = 0.3 * data.x + 0.2 * data.z + 0.4 * (data.g == "b") - 0.3 * data.flag + 0.1 * data.k
    return data.assign(y=random.poisson(np.exp(eta)), sick=random.random(rows) < scipy.special.expit(eta - 1))


DATA = study()


def poisson(formula, data=DATA, **options):
    return glmcore.glm(formula, data, "poisson", tol=1e-12, **options)


def quietly(formula, data, family="poisson", **options):
    with warnings.catch_warnings(action="ignore", category=glmcore.GLMWarning):
        return glmcore.glm(formula, data, family, **options)


def standardized(fit, data, **values):
    """The average prediction with these values, and its gradient under a log link."""
    new = data.assign(**values)
    means, X = fit.predict(new), fit.design_matrix(new)
    return means.mean(), means @ X / len(new)


def assert_contrast(row, fit, data, high, low):
    (mean, gradient), (base, base_gradient) = standardized(fit, data, **high), standardized(fit, data, **low)
    change = gradient - base_gradient
    assert_allclose([row.estimate, row.se], [mean - base, np.sqrt(change @ fit.cov @ change)], 1e-9)


def assert_slope(row, fit, data, changes):
    """Under a log link, given the derivative of the design."""
    means, X, rises = fit.fitted, fit.design_matrix(), changes @ fit.coef
    gradient = (means * rises @ X + means @ changes) / len(data)
    assert_allclose(
        [row.estimate, row.se], [np.mean(means * rises), np.sqrt(gradient @ fit.cov @ gradient)], 1e-8
    )


def only(frame):
    assert len(frame) == 1
    return frame.iloc[0]


# Slopes


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "cauchit"])
@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csr_array])
def test_a_fit_of_arrays_agrees_with_statsmodels(link, store):
    X, y = DATA[["x", "z", "flag"]].to_numpy(), DATA.sick.to_numpy(float)
    links = sm.families.links
    theirs = {"logit": links.Logit, "probit": links.Probit, "cloglog": links.CLogLog, "cauchit": links.Cauchy}
    model = sm.GLM(y, sm.add_constant(X), sm.families.Binomial(theirs[link]())).fit(tol=1e-14)
    fit = glmcore.fit(store(X), y, "binomial", link, tol=1e-12)
    expected = model.get_margeff(dummy=True)
    found = fit.margins()
    assert list(found.columns) == ["variable", "contrast", *NUMBERS]
    assert list(found.contrast) == ["dY/dX", "dY/dX", "1 - 0"]
    assert_allclose(found.estimate, expected.margeff, 1e-6)
    assert_allclose(found.se, expected.margeff_se, 1e-6)


@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_arrays_take_every_argument_as_a_formula_does(store, scale):
    columns = ["x", "z", "flag"]
    fit = glmcore.fit(store(DATA[columns]), DATA.sick, "binomial", offset=DATA.k / 9, tol=1e-12)
    twin = glmcore.glm("sick ~ x + z + flag", DATA, "binomial", offset="k / 9", tol=1e-12)
    found = fit.margins([1, 3], scale=scale, by=DATA.g, at={fit.names[2]: [0, 1.5]}, weights=DATA.w)
    expected = twin.margins(["x", "flag"], scale=scale, by="g", at={"z": [0, 1.5]}, weights="w")
    assert list(found.g) == list(expected.g)
    assert_allclose(found[NUMBERS], expected[NUMBERS], 1e-8)


def test_a_linear_model_gives_its_own_table():
    fit = glmcore.glm("y ~ x + g + flag", DATA, cluster="k")
    assert_allclose(fit.margins(level=0.9)[NUMBERS], fit.table(level=0.9)[["coef", *NUMBERS[1:]]][1:], 1e-10)


def test_a_ratio_under_the_log_link_is_the_rate_ratio():
    fit = poisson("y ~ x + g + flag", cov="HC0")
    found = fit.margins(scale="ratio")
    assert list(found.contrast) == ["+1", "b / a", "c / a", "1 / 0"]
    assert_allclose(found[NUMBERS], fit.table(exp=True)[["ratio", *NUMBERS[1:]]][1:], 1e-9)


def own(x):
    return np.tanh(x / 2)


SLOPES = {
    "log2(x)": lambda x, z: 1 / x / np.log(2),
    "log10(x)": lambda x, z: 1 / x / np.log(10),
    "log1p(x * x)": lambda x, z: 2 * x / (1 + x * x),
    "sqrt(x)": lambda x, z: 0.5 / np.sqrt(x),
    "exp(-x)": lambda x, z: -np.exp(-x),
    "I(sin(x) * cos(x))": lambda x, z: np.cos(2 * x),
    "I(z / x - x)": lambda x, z: -z / x**2 - 1,
    "I(x ** (x / 5))": lambda x, z: x ** (x / 5) * (np.log(x) + 1) / 5,
    "scale(log(x))": lambda x, z: 1 / x / np.log(x).std(),
    "abs(x - 3)": lambda x, z: np.sign(x - 3),
    "clip(x, 2, 4)": lambda x, z: (x > 2) & (x < 4),
    "minimum(x, z + 3)": lambda x, z: x < z + 3,
    "I((x > 3) * (x - 3))": lambda x, z: x > 3,
    "np.where(x > 3, (x - 3) ** 2, 0)": lambda x, z: 2 * np.maximum(x - 3, 0),
    "center(own(x))": lambda x, z: 0.5 / np.cosh(x / 2) ** 2,
    "np.hypot(x, z)": lambda x, z: x / np.hypot(x, z),
}


@pytest.mark.parametrize("term", SLOPES)
def test_a_slope_goes_through_each_kind_of_expression(term):
    fit = poisson(f"y ~ {term} + {term}:flag")
    slope = np.asarray(SLOPES[term](DATA.x, DATA.z), float)
    assert_slope(only(fit.margins("x")), fit, DATA, np.column_stack([0 * slope, slope, slope * DATA.flag]))


@pytest.mark.parametrize("degree", [1, 2, 3, 5])
@pytest.mark.parametrize("extrapolation", ["raise", "clip"])
def test_a_splines_slope_is_exact_up_to_its_bounds(degree, extrapolation):
    fit = poisson(f"y ~ bs(x, knots=[2, 3.5], degree={degree}, extrapolation='{extrapolation}')")
    knots = np.pad([DATA.x.min(), 2, 3.5, DATA.x.max()], degree, "edge")
    changes = scipy.interpolate.BSpline(knots, np.eye(degree + 3), degree)(DATA.x, nu=1)
    changes[:, 0] = 0
    assert_slope(only(fit.margins()), fit, DATA, changes)


def test_a_natural_spline_is_straight_beyond_its_bounds():
    fit = poisson("y ~ cr(x, knots=[2.5, 3.5], lower_bound=1.5, upper_bound=4.5) - 1")
    curves = scipy.interpolate.CubicSpline([1.5, 2.5, 3.5, 4.5], np.eye(4), bc_type="natural")
    assert_slope(only(fit.margins()), fit, DATA, curves(DATA.x.clip(1.5, 4.5), 1))


@pytest.mark.parametrize(
    "term", ["x*g", "poly(x, 3)", "bs(x, df=5)", "cr(x, df=3, constraints='center')", "own(scale(x))"]
)
@pytest.mark.parametrize(("unit", "origin"), [(2.0**-60, 0), (2.0**60, 0), (1, 2.0**24)])
def test_units_and_origins_do_not_matter(term, unit, origin):
    data = DATA.assign(x=(DATA.x * 1024).round() / 1024)  # so that moving it is exact
    expected = poisson(f"y ~ {term}", data).margins("x")
    found = poisson(f"y ~ {term}", data.assign(x=data.x * unit + origin)).margins("x")
    assert_allclose(found[["estimate", "se"]] * unit, expected[["estimate", "se"]], 1e-6 if origin else 1e-9)


@pytest.mark.parametrize("term", ["log(x)", "(lambda v: np.log(v))(x)"])
def test_a_slope_near_the_end_of_a_domain(term):
    data = DATA.assign(x=10 ** (-3 * (5 - DATA.x)))
    fit = poisson(f"y ~ I({term})", data)
    assert_slope(only(fit.margins()), fit, data, np.column_stack([0 * data.x, 1 / data.x]))


def test_a_link_of_the_users_own():
    link = glmcore.Link(name="own", link=np.log, inverse=np.exp, derivative=np.exp)
    assert_frame_equal(poisson("y ~ x*g", link=link).margins(), poisson("y ~ x*g").margins(), rtol=1e-7)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_power_link_in_any_units(unit):
    fit = glmcore.glm("y ~ x", DATA.assign(y=(DATA.y + 1) * unit), "gamma", tol=1e-12)
    means, X, slope = fit.fitted, fit.design_matrix(), fit.coef[1]
    gradient = 2 * slope * means**3 @ X / len(X) - [0, np.mean(means**2)]
    row = only(fit.margins())
    assert_allclose(
        [row.estimate, row.se], [-slope * np.mean(means**2), np.sqrt(gradient @ fit.cov @ gradient)], 1e-8
    )


def test_a_slope_goes_through_an_offset_however_it_is_given():
    fit = poisson("y ~ x + offset(log(x)) + offset(z)")
    assert list(fit.margins().variable) == ["x"]
    expected = [np.mean(fit.fitted * (fit.coef[1] + 1 / DATA.x)), fit.fitted.mean()]
    assert_allclose(fit.margins(["x", "z"]).estimate, expected, 1e-10)
    for twin in (
        poisson("y ~ x + offset(z)", offset="log(x)"),
        poisson("y ~ x + offset(log(x))", offset=DATA.z.to_numpy()),
    ):
        for arguments in ({}, {"scale": "ratio"}, {"at": {"x": 2}}):
            assert_frame_equal(twin.margins(**arguments), fit.margins(**arguments), rtol=1e-9)


def test_a_row_that_does_not_need_the_variable_has_no_slope():
    data = DATA.assign(x=DATA.x.where(DATA.flag == 1))
    found = poisson("y ~ np.where(flag == 1, x, 0)", data).margins("x")
    assert_frame_equal(found, poisson("y ~ flag:x").margins("x"), rtol=1e-8)


@pytest.mark.parametrize("term", ["minimum(k, 3)", "np.minimum(k, 3)", "I((k - abs(k - 3)) / 2)"])
def test_a_row_on_a_kink_has_the_mean_of_its_two_slopes(term):
    fit = poisson(f"y ~ {term}")
    assert_slope(only(fit.margins()), fit, DATA, np.column_stack([0 * DATA.k, (1 - np.sign(DATA.k - 3)) / 2]))


def test_a_linear_splines_knot_is_a_kink():
    expected = poisson("y ~ k + minimum(k, 3)").margins()
    assert_frame_equal(poisson("y ~ bs(k, knots=[3], degree=1)").margins(), expected, rtol=1e-8)


def test_an_infinite_slope_is_nan():
    assert np.isnan(
        only(warned_once(DataWarning, "no finite mean or slope", poisson("y ~ sqrt(k)").margins)).estimate
    )


# Levels and steps


@pytest.mark.parametrize(
    ("formula", "variable", "contrasts", "values"),
    [
        ("g*x + g:h", "g", ["b - a", "c - a"], "abc"),
        ("C(g, contr.sum)*poly(x, 2)", "g", ["b - a", "c - a"], "abc"),
        ("C(g, levels=['c', 'a', 'b']) + x", "g", ["a - c", "b - c"], "cab"),
        ("I(g == 'b') + I((g == 'c') * x)", "g", ["b - a", "c - a"], "abc"),
        ("C(w) + w:x", "w", ["2 - 1", "3 - 1"], [1, 2, 3]),
        ("I(flag * x) + offset(flag / 3)", "flag", ["1 - 0"], [0, 1]),
        ("sick*x", "sick", ["True - False"], [False, True]),
        ("cut(k, [-1, 2, 4, 6])*x", "k", ["(2, 4] - (-1, 2]", "(4, 6] - (-1, 2]"], [0, 3, 5]),
        ("cut(k, [-1, 2, 6], labels=False)", "k", ["[3, 6] - [0, 2]"], [0, 3]),
        ("I(k > 3) + I(k > 5):x", "k", ["[4, 5] - [0, 3]", "6 - [0, 3]"], [0, 4, 6]),
        ("I(k == 3)", "k", ["3 - [0, 2] etc."], [0, 3]),
        ("np.where(k == 3, 2, 0)", "k", ["3 - [0, 2] etc."], [0, 3]),
        ("I(k // 4)", "k", ["[4, 6] - [0, 3]"], [0, 4]),
        ("np.floor(k / 4)", "k", ["[4, 6] - [0, 3]"], [0, 4]),
        ("bs(k, knots=[3], degree=0)", "k", ["[3, 6] - [0, 2]"], [0, 3]),
    ],
)
def test_each_level_is_compared_with_the_first(formula, variable, contrasts, values):
    fit = poisson(f"y ~ {formula}")
    found = fit.margins(variable)
    assert list(found.contrast) == contrasts
    for row, value in zip(found.itertuples(), values[1:], strict=True):
        assert_contrast(row, fit, DATA, {variable: value}, {variable: values[0]})


@pytest.mark.parametrize(
    "step", ["I(k > 3)", "I(k >= 3)", "cut(k, [-1, 3, 6])", "np.floor(k / 3)", "I(k == 3)"]
)
def test_a_slope_beside_steps_says_that_it_leaves_them_out(step):
    fit = poisson(f"y ~ k + {step}")
    row = only(warned_once(DataWarning, "leaves out the jumps", fit.margins))
    assert row.contrast == "dY/dX between steps"
    assert_slope(row, fit, DATA, np.tile([0, 1, 0], (len(DATA), 1)))
    assert_contrast(only(fit.margins({"k": [2, 5]})), fit, DATA, {"k": 5}, {"k": 2})


@pytest.mark.parametrize(
    "term",
    ["I(k % 3)", "I(k + (k > 3) / 1000)", "np.where(k > 3, k + 1, k)", "np.add(k, np.floor(k / 3) * z)"],
)
def test_a_jump_inside_a_sloping_term_is_found(term):
    fit = poisson(f"y ~ {term}")
    row = only(warned_once(DataWarning, "leaves out the jumps", fit.margins, "k"))
    assert_slope(row, fit, DATA, np.tile([0, 1], (len(DATA), 1)))


def test_steps_without_bands_are_nan():
    found = warned_once(DataWarning, "only through the steps", poisson("y ~ I(k > x)").margins, "k")
    assert found[NUMBERS].isna().all(axis=None)


@pytest.mark.parametrize("term", ["np.round(x, 3)", "np.floor(x * 1e4)", "np.round(x, 7)"])
def test_a_fine_staircase_has_no_slope(term):
    fit = poisson(f"y ~ {term}", study(1500))
    assert np.isnan(only(warned_once(DataWarning, "only through the steps", fit.margins)).estimate)


@pytest.mark.parametrize("shift", [1e3, 1e5, 1e7])
def test_a_functions_own_rounding_is_not_taken_for_a_slope_of_zero(shift):
    fit = poisson(f"y ~ np.subtract(np.add(x, {shift}), {shift})")
    assert_allclose(fit.margins()[NUMBERS[:2]], poisson("y ~ x").margins()[NUMBERS[:2]], 1e-6)


def test_bands_are_named_by_few_digits():
    data = DATA.assign(x=(DATA.k / 10 + 0.1).astype("float32"), z=(DATA.w / 10).astype("float32"))
    found = poisson("y ~ I(x > 0.3) + C(z)", data).margins()
    assert list(found.contrast) == ["[0.4, 0.7] - [0.1, 0.3]", "0.2 - 0.1", "0.3 - 0.1"]


def test_dates_are_compared_by_their_bands():
    data = DATA.assign(day=pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(len(DATA)), "D"))
    for table in (data, data.assign(day=data.day.astype(str))):
        fit = poisson("y ~ I(day >= '2020-03-01')", table)
        assert_allclose(only(fit.margins(scale="ratio")).estimate, np.exp(fit.coef[1]))


def test_one_more_may_leave_a_splines_range():
    fit = poisson("y ~ bs(x, df=4) + g")
    found = warned_once(DataWarning, "outside the spline's range", fit.margins, scale="ratio")
    assert list(found.estimate.isna()) == [True, False, False]


# The rows


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_frequencies_are_repeated_rows(scale):
    data = DATA.assign(copies=DATA.k % 3)
    repeated = data.loc[data.index.repeat(data.copies)]
    options, formula = {"weights": "w", "cov": "HC1"}, "y ~ poly(x, 2)*flag + g"
    fit, twin = poisson(formula, data, frequencies="copies", **options), poisson(formula, repeated, **options)
    for arguments in ({}, {"by": "h"}, {"weights": True}, {"weights": "x"}):
        assert_frame_equal(
            fit.margins(scale=scale, **arguments), twin.margins(scale=scale, **arguments), rtol=1e-8
        )


def test_rows_without_weight_or_with_gaps_are_not_fitted_rows():
    data = DATA.assign(w=np.where(DATA.g == "a", 0, 1), z=DATA.z.mask(DATA.k == 1))
    data.loc[data.w == 0, ["flag", "x", "h"]] = 7, np.inf, None
    found = quietly("y ~ x + z + g + flag", data, weights="w", tol=1e-12).margins(by="h")
    assert_frame_equal(found, poisson("y ~ x + z + g + flag", data.dropna()).margins(by="h"), rtol=1e-8)


def test_the_fits_weights_make_trials_count_as_rows():
    data = DATA.assign(dead=np.minimum(DATA.y // 3, DATA.w))
    single = data.loc[data.index.repeat(data.w)]
    single = single.assign(dead=single.groupby(level=0).cumcount() < single.dead)
    fit = glmcore.glm("dead ~ x + g", data, "binomial", trials="w", tol=1e-12)
    expected = glmcore.glm("dead ~ x + g", single, "binomial", tol=1e-12).margins()
    assert_frame_equal(fit.margins(weights=True), expected, rtol=1e-8)


def test_by_and_at_give_every_combination():
    fit = poisson("y ~ x*flag + g + h + z")
    found = fit.margins("flag", by=["h", "w"], at={"x": [2, 3], "g": "b"})
    assert list(found.columns) == ["variable", "contrast", "h", "w", "x", "g", *NUMBERS]
    assert len(found.drop_duplicates(["h", "w", "x"])) == len(found) == 12
    for row in found.itertuples():
        rows = DATA[(DATA.h == row.h) & (DATA.w == row.w)].assign(x=row.x, g=row.g)
        assert_contrast(row, fit, rows, {"flag": 1}, {"flag": 0})
    for by in (DATA[["h", "w"]], ["h", DATA.w]):
        assert_frame_equal(fit.margins("flag", by=by, at={"x": [2, 3], "g": "b"}), found)
    assert list(fit.margins(at={"g": "b", "x": 2}).variable) == ["x", "flag", "h", "z"]
    slope = only(fit.margins("x", at={"x": 2, "flag": 0})).estimate
    assert_allclose(slope, fit.coef[1] * standardized(fit, DATA, x=2, flag=0)[0])


def test_groups_keep_a_categorys_order_and_hide_no_result():
    data = DATA.assign(se=pd.Categorical(DATA.g, ["c", "a", "b"]))
    found = poisson("y ~ x", data).margins(by="se")
    assert list(found.by_se) == ["c", "a", "b"]
    assert_allclose(found.se, poisson("y ~ x").margins(by="g").se[[2, 0, 1]])


def test_tiles_change_nothing(monkeypatch):
    data = study(700)
    fit = poisson("y ~ bs(x, df=4)*flag + g*h + offset(z / 9)", data)
    expected = fit.margins(at={"h": "v"})
    monkeypatch.setattr(averages, "_TILE_ROWS", 256)
    assert_frame_equal(fit.margins(at={"h": "v"}), expected, rtol=1e-11)


def test_many_levels_need_little_memory():
    data, levels = study(20_000), 250
    data["site"] = np.arange(len(data)) % levels
    fit = poisson("y ~ C(site) + x", data)
    tracemalloc.start()
    found = fit.margins(scale="ratio")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(data) * levels * 8 / 4
    assert_allclose(found[["estimate", "se"]], fit.table(exp=True)[["ratio", "se"]][1:], 1e-8)


def test_the_callers_arrays_stay_with_their_rows():
    extra = DATA.z.to_numpy()
    fit = poisson("y ~ x + I(w * np.exp(extra)) + I(k - k.mean())", context={"extra": extra, "np": np})
    expected = poisson("y ~ x + w:exp(z) + k").margins("x", by="g")
    assert_frame_equal(fit.margins("x", by="g"), expected, rtol=1e-8)
    assert np.isnan(only(warned_once(DataWarning, "depends on the other rows", fit.margins, "k")).estimate)
    with pytest.raises(InputError, match="depends on the other rows"):
        fit.margins("x", at={"k": 1})


def test_a_pickle_and_a_later_edit_change_nothing():
    data = DATA.copy()
    fit = poisson("y ~ x*g", data)
    expected = fit.margins(by="h")
    data.loc[:50, ["x", "g", "h"]] = 1.0, "a", "u"
    assert_frame_equal(pickle.loads(pickle.dumps(fit)).margins(by="h"), expected)


@pytest.mark.parametrize("column", ["x", "z"])
def test_an_edit_that_reaches_the_fits_table_is_refused(tmp_path, column):
    mapped = np.memmap(tmp_path / "column", np.float64, "w+", shape=len(DATA))
    mapped[:] = DATA[column]
    fit = poisson("y ~ log(x) + offset(z)", {**DATA, column: mapped})
    mapped[7] += 1e-6
    with pytest.raises(InputError, match="has changed since the fit"):
        fit.margins()


# What is not estimable


def test_aliased_variables_are_nan_and_the_others_are_kept():
    fit = quietly("y ~ x + twice + g", DATA.assign(twice=2 * DATA.x), tol=1e-12)
    found = warned_once(AliasingWarning, r"x \(dY/dX\), twice \(dY/dX\) are not estimable", fit.margins)
    assert found[NUMBERS][:2].isna().all(axis=None)
    assert_allclose(found[NUMBERS][2:], poisson("y ~ x + g").margins("g")[NUMBERS], 1e-8)


def test_a_term_that_repeats_another_spoils_nothing():
    found = quietly("y ~ x + I(2 * x) + g + I(g == 'b')", DATA, tol=1e-12).margins()
    assert_frame_equal(found, poisson("y ~ x + g").margins(), rtol=1e-8)


def test_empty_cells_spoil_only_the_contrasts_that_need_them():
    data = DATA[~((DATA.k > 2) & (DATA.h == "v")) & ~((DATA.k == 1) & (DATA.h == "u"))]
    fit = quietly("y ~ C(k)*h + x", data)
    found = warned_once(AliasingWarning, "not estimable", fit.margins, ["k", "x"])
    assert list(found.contrast[found.estimate.notna()]) == ["2 - 0", "dY/dX"]
    found = warned_once(AliasingWarning, r"of k \(1 - 0\) are", fit.margins, "k", at={"h": "u"})
    means = [fit.predict(data.assign(h="u", k=k)).mean() for k in (0, 6)]
    assert_allclose(found.estimate.iloc[-1], means[1] - means[0])


@pytest.mark.parametrize("empty", ["a", "c"])
def test_a_level_without_events_spoils_only_its_own_contrasts(empty):
    data = DATA.assign(y=DATA.y * (DATA.g != empty))
    fit, rest = quietly("y ~ g + x + h", data), data[data.g != empty]
    found = warned_once(SeparationWarning, "separated", fit.margins, "g")
    assert list(found.estimate.isna()) == [empty == "a", True]
    expected = poisson("y ~ g + x + h", rest).margins(["x", "h"])[["estimate", "se"]] * len(rest) / len(data)
    assert_allclose(fit.margins(["x", "h"])[["estimate", "se"]], expected, 1e-6)
    found = warned_once(SeparationWarning, "separated", fit.margins, "x", by="g")
    assert list(found.g[found.estimate.isna()]) == [empty]


def test_complete_separation_gives_no_slope_of_zero():
    fit = quietly("I(x > 3) ~ x + z", DATA, "binomial")
    assert warned_once(SeparationWarning, "separated", fit.margins)[NUMBERS].isna().all(axis=None)


def test_means_outside_the_range():
    data = DATA.assign(y=DATA.y + 1)
    inverse = glmcore.glm("y ~ x + z", data, "gamma")
    assert np.isnan(
        only(warned_once(BoundaryWarning, "no valid mean", inverse.margins, {"x": [1, 50]})).estimate
    )
    risks = glmcore.glm("I(y > 8) ~ flag + z", DATA, "binomial", "log")
    row = only(
        warned_once(BoundaryWarning, "does not allow", risks.margins, "flag", scale="ratio", at={"z": 20})
    )
    assert_allclose(row.estimate, np.exp(risks.coef[1]))


def test_a_coefficient_without_a_variance_spoils_only_what_rests_on_it():
    fit = quietly("y ~ flag + g", DATA.assign(g=DATA.g.mask(DATA.index == 0, "lone")), cov="HC0")
    row = only(warned_once(glmcore.GLMWarning, "no standard error", fit.margins, "flag"))
    assert np.isfinite(row.estimate) and np.isnan(row.se)
    assert_allclose(only(fit.margins("flag", scale="ratio")).se, np.exp(fit.coef[1]) * fit.se[1])


def test_a_negative_ratio_has_no_limits():
    fit = glmcore.glm("I(flag - 0.5 + z / 9) ~ flag", DATA)
    row = only(warned_once(DataWarning, "not positive", fit.margins, scale="ratio"))
    assert_allclose(row.estimate, fit.coef.sum() / fit.coef[0])
    assert row[NUMBERS[1:]].isna().all()


def test_a_penalized_fit_has_estimates_alone():
    path = glmcore.glm_path("y ~ x + g", DATA, "poisson", alphas=5, cv=3, seed=0)
    for fit in (poisson("y ~ x + g", alpha=0.1), path.best()):
        found, means = fit.margins(), [fit.predict(DATA.assign(g=level)).mean() for level in "abc"]
        assert_allclose(found.estimate, [fit.coef[1] * fit.fitted.mean(), *(means[1:] - means[0])], 1e-9)
        assert found[NUMBERS[1:]].isna().all(axis=None)


def test_a_model_without_variables_has_no_margins():
    found = poisson("y ~ 1").margins(by="g")
    assert found.empty and list(found.columns) == ["variable", "contrast", "g", *NUMBERS]


def test_fits_without_their_rows_and_absorbed_effects_are_refused(tmp_path):
    DATA.to_csv(tmp_path / "data.csv", index=False)
    for fit in (poisson("y ~ x").without_data(), poisson("y ~ x", tmp_path / "data.csv", chunk_rows=90)):
        with pytest.raises(InputError, match="margins needs the fitted rows"):
            fit.margins()
    with pytest.raises(InputError, match=r"margins.*absorbed"):
        poisson("y ~ x | g").margins()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"variable": "log(x)"}, "name the column that it uses, 'x'"),
        ({"variable": "z"}, "they use 'x', 'g'"),
        ({"variable": "X"}, "did you mean 'x'"),
        ({"variable": []}, "at least one"),
        ({"variable": 0}, "must name columns"),
        ({"variable": {"x": 2}}, "at least two values"),
        ({"variable": {"x": [-1, 2]}}, "no finite value where x is -1"),
        ({"variable": {"g": ["a", "q"]}}, "variable cannot give g the value 'q': its values are 'a', 'b'"),
        ({"variable": "g", "at": {"g": "a"}}, "cannot hold g fixed"),
        ({"at": {"x": np.nan}}, "none of them missing"),
        ({"at": {"x": []}}, "a value or a list"),
        ({"at": {"x": 0}}, "no finite value where x is 0"),
        ({"at": {"x": "two"}}, "must be numbers"),
        ({"at": {"g": "q"}}, "at cannot give g the value 'q'"),
        ({"at": {"g": 1}}, "at cannot give g the value 1: .*has not seen"),
        ({"at": {"z": 1}}, "that the terms use"),
        ({"at": [1]}, "must be a dict"),
        ({"at": {"g": "a"}, "by": "g"}, "both by and at"),
        ({"by": "gg"}, "no column 'gg'"),
        ({"by": [1, 2]}, "2 values"),
        ({"by": DATA.g.mask(DATA.index == 5)}, r"\[5\] is missing"),
        ({"weights": "z"}, "not negative"),
        ({"weights": "g"}, "weights must"),
        ({"weights": np.zeros(len(DATA))}, "positive in some"),
        ({"scale": "ratios"}, "did you mean 'ratio'"),
        ({"level": 95}, "between 0 and 1"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        poisson("y ~ log(x) + g").margins(**arguments)


def test_a_misspelt_value_is_not_taken_for_another():
    fit = poisson("y ~ x * I(g == 'a')")
    for arguments in ({"at": {"g": "A"}}, {"variable": {"g": ["b", "A"]}}):
        with pytest.raises(InputError, match="cannot give g the value 'A'"):
            fit.margins(**arguments)


def test_a_column_of_ones_that_stands_for_the_intercept_is_no_variable():
    X = DATA[["x", "flag"]]
    own = glmcore.fit(sm.add_constant(X), DATA.y, "poisson", intercept=False)
    assert_frame_equal(own.margins(), glmcore.fit(X, DATA.y, "poisson").margins(), rtol=1e-6)


def test_dates_are_named_without_their_midnight_and_can_be_held_at_any_day():
    data = DATA.assign(day=pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA.k * 10, "D"))
    fit = poisson("y ~ x * I(day > '2020-01-15')", data)
    assert only(fit.margins("day")).contrast == "[2020-01-21, 2020-03-01] - [2020-01-01, 2020-01-11]"
    slope = (fit.coef[1] + fit.coef[3]) * fit.predict(data.assign(day=data.day.max())).mean()
    assert_allclose(only(fit.margins("x", at={"day": "2020-01-16"})).estimate, slope)
