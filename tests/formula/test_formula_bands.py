"""cut, minimum, maximum and clip, against columns that pandas and NumPy made beforehand."""

import json
import math
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import glmcore
from glmcore import InputError

BREAKS = [0, 5, 18, 40, 100]
BANDS = f"cut(age, {BREAKS})"
INTERVALS = ["(0, 5]", "(5, 18]", "(18, 40]", "(40, 100]"]


def people():
    random = np.random.default_rng(4)
    age = random.permutation(np.r_[np.arange(1, 100), BREAKS[1:-1] * 7]).astype(float)
    table = pd.DataFrame({"age": age, "x": random.normal(size=120), "g": random.choice(["a", "b"], 120)})
    return table.assign(y=random.poisson(np.exp(1 + age / 80)), n=random.integers(1, 4, 120))


@pytest.fixture
def data():
    return people()


def fitted(formula, data, context=None, **options):
    return glmcore.glm(formula, data, "poisson", context=context or {}, **options)


def reloaded(fit, folder):
    fit.save(folder / "model.json")
    return glmcore.load(folder / "model.json")


@pytest.mark.parametrize(
    ("written", "options"),
    [
        (f"{BREAKS}", {"bins": BREAKS}),
        (f"breaks={BREAKS}, right=False", {"bins": BREAKS, "right": False}),
        ("[1, 18, 99], include_lowest=True", {"bins": [1, 18, 99], "include_lowest": True}),
        ("[1, 18, 99], right=False, include_lowest=True", {"bins": [1, 18, 99.5], "right": False}),
        ("bins=(-inf, 18, 40, Inf)", {"bins": [-np.inf, 18, 40, np.inf]}),
        ("7", {"bins": 7}),
        ("7, right=False", {"bins": 7, "right": False}),
        ("3, labels=['young', 'mid', 'old']", {"bins": 3, "labels": ["young", "mid", "old"]}),
        ("3, labels=False", {"bins": 3, "labels": False}),
        ("3, labels=['end', 'mid', 'end']", {"bins": 3, "labels": ["end", "mid", "end"], "ordered": False}),
    ],
)
def test_bands_are_those_of_pandas_and_are_saved(data, tmp_path, written, options):
    data.loc[data.age == 50, "age"] = np.nan
    fit = fitted(f"y ~ cut(age, {written}) * x", data, trusted=False)
    expected = fitted("y ~ band * x", data.assign(band=pd.cut(data.age, **options)))
    assert_allclose(fit.coef, expected.coef, rtol=1e-12)
    assert fit.n_dropped == 1
    few = data.iloc[[0, 1, data.age.isna().argmax()]]
    model = reloaded(fit, tmp_path)
    assert model.names == fit.names
    assert_allclose(model.predict(few), [*expected.fitted[:2], np.nan], rtol=1e-12)
    assert_array_equal(pickle.loads(pickle.dumps(fit)).predict(few), fit.predict(few))


@pytest.mark.parametrize(
    ("written", "levels"),
    [
        (f"{BREAKS}", INTERVALS),
        ("[1, 9.5, 99], include_lowest=True", ["[1, 9.5]", "(9.5, 99]"]),
        ("[-inf, 9, 99], right=False, include_lowest=True", ["[-inf, 9)", "[9, 99]"]),
        ("3", ["(0.9, 33.67]", "(33.67, 66.33]", "(66.33, 99.1]"]),
        ("[-9, 0, 50, 50.0000001, 60, inf]", ["(0, 50]", "(50.0000001, 60]", "(60, inf]"]),
    ],
)
def test_the_names_of_bands(data, written, levels):
    term = f"cut(age, {written})"
    assert fitted(f"y ~ 0 + {term}", data).names == tuple(f"{term}[{level}]" for level in levels)


def test_bands_with_another_reference_absorbed_penalized_and_compared(data, tmp_path):
    made = data.assign(band=pd.cut(data.age, BREAKS, labels=INTERVALS))
    for formula, options in [
        ('y ~ C({}, contr.treatment("(18, 40]"))', {}),
        ("y ~ C({}, contr.diff)", {"alpha": 0.1, "l1_ratio": 1}),
        ("y ~ {} + x", {"alpha": 0.1}),
        ("y ~ x | {}", {}),
        ("y ~ x | {}:g", {}),
        ('y ~ I({} >= "(18, 40]")', {}),
    ]:
        fit = fitted(formula.format(BANDS), data, **options)
        expected = fitted(formula.format("band"), made, **options)
        assert_allclose(fit.coef, expected.coef, rtol=1e-9)
        assert_allclose(reloaded(fit, tmp_path).predict(data[:9]), expected.fitted[:9], rtol=1e-9)
    fit = fitted(f"y ~ x | {BANDS}", data)
    for model in (fit, reloaded(fit, tmp_path)):
        assert list(model.fixed_effects[BANDS].index) == INTERVALS


@pytest.mark.parametrize("term", [BANDS, "cut(age, 4)", "cut(minimum(age, cap), 3)", "clip(age, cap, inf)"])
def test_chunks_and_partitions_give_the_whole_table_s_fit(data, tmp_path, term):
    data = data.sort_values("age", ascending=False)
    data.to_csv(tmp_path / "data.csv", index=False)
    whole = fitted(f"y ~ {term}", data, {"cap": 60})
    for parts, options in [(tmp_path / "data.csv", {"chunk_rows": 50}), (dd.from_pandas(data, 3), {})]:
        fit = fitted(f"y ~ {term}", parts, {"cap": 60}, **options)
        assert fit.names == whole.names
        assert_allclose(fit.coef, whole.coef, rtol=1e-9)


@pytest.mark.parametrize("term", [BANDS, "cut(age, 4)", "center(cut(age, 4, labels=False))"])
def test_frequencies_give_the_bands_of_the_repeated_rows(data, tmp_path, term):
    data.loc[3, ["age", "n"]] = 500, 0
    data.to_csv(tmp_path / "data.csv", index=False)
    expected = fitted(f"y ~ {term}", data.loc[data.index.repeat(data.n)])
    for fit in (
        fitted(f"y ~ {term}", data, frequencies="n"),
        fitted(f"y ~ {term}", data, frequencies=data.n.to_numpy()),
        fitted(f"y ~ {term}", tmp_path / "data.csv", frequencies="n", chunk_rows=50),
    ):
        assert fit.names == expected.names
        assert_allclose([fit.coef, fit.se], [expected.coef, expected.se], rtol=1e-8)


@pytest.mark.parametrize("formula", ["y ~ {}", "y ~ x:C({})", "y ~ x | {}", 'y ~ I({} == "(5, 18]")'])
@pytest.mark.parametrize(
    ("age", "remedy"), [(0, "include_lowest"), (-1, "with -inf"), (101, "with inf"), (np.inf, "with inf")]
)
def test_a_value_outside_the_bands_is_an_error(data, formula, age, remedy):
    fit = fitted(formula.format(BANDS), data)
    data.loc[7, "age"] = age
    message = rf"age\[7\] is {age}, outside the bands, which cover \(0, 100\]; .*{remedy}"
    for attempt in (
        lambda: fitted(formula.format(BANDS), data),
        lambda: fit.predict(data),
        lambda: fit.predict(data, unseen="raise" if "|" in formula else "base"),
    ):
        with pytest.raises(InputError, match=message):
            attempt()
    assert np.flatnonzero(np.isnan(fit.predict(data, unseen="nan"))).tolist() == [7]


def test_learned_bands_do_not_stretch_and_infinite_ends_hold_everything(data):
    with pytest.raises(InputError, match=r"is 120, outside the bands.*list the breaks"):
        fitted("y ~ cut(age, 3)", data).predict({"age": [120]})
    fit = fitted("y ~ cut(age, [-inf, 18, inf])", data)
    assert_array_equal(fit.predict({"age": [-np.inf, np.inf]}), fit.predict({"age": [18, 19]}))


def test_a_narrow_float_meets_its_break(tmp_path):
    table = {"x": np.array([0.1, 0.2, 0.3, 0.4], np.float32), "y": [1, 3, 7, 9]}
    model = reloaded(fitted("y ~ cut(x, [0, 0.2, 0.4])", table), tmp_path)
    for new in (table["x"], table["x"].astype(float), [0.1, 0.2, 0.3, 0.4]):
        assert_allclose(model.predict({"x": new}), [2, 2, 8, 8])


@pytest.mark.parametrize(
    ("term", "make"),
    [
        ("minimum(age, 60)", lambda t: t.age.where(~(t.age > 60), 60)),
        ("maximum(10 * x, age)", lambda t: pd.concat([10 * t.x, t.age], axis=1).max(axis=1, skipna=False)),
        ("clip(age, 18, 60)", lambda t: t.age.clip(18, 60)),
        ("clip(age, upper=60)", lambda t: t.age.clip(upper=60)),
        ("clip(age, 18, None)", lambda t: t.age.clip(18)),
        ("clip(x, -inf, age / 99)", lambda t: t.x.where(t.x < t.age / 99, t.age / 99)),
        ("np.minimum(age, 60)", lambda t: t.age.clip(upper=60)),
        ("np.clip(age, a_min=18, a_max=np.inf)", lambda t: t.age.clip(18)),
    ],
)
def test_caps_keep_gaps_and_are_saved(data, tmp_path, term, make):
    data.loc[5, "age"] = np.nan
    fit = fitted(f"y ~ {term}", data, {"np": np})
    expected = fitted("y ~ made", data.assign(made=make(data)))
    assert fit.n_dropped == 1
    assert_allclose(fit.coef, expected.coef, rtol=1e-12)
    assert_allclose(reloaded(fit, tmp_path).predict(data), np.insert(expected.fitted, 5, np.nan), rtol=1e-12)


def test_a_capped_count_keeps_whole_levels(data):
    assert fitted("y ~ C(minimum(n, 2))", data).names[1] == "C(minimum(n, 2))[T.2]"


@pytest.mark.parametrize(
    ("term", "saved"),
    [
        ("cut(age, breaks=breaks, labels=labels)", "cut(age, breaks=[-inf, 18.0, inf], labels=['a', 'b'])"),
        ("cut(age, [-np.inf, 18, math.inf])", "cut(age, [-inf, 18, inf])"),
        ("cut(age, [float('-inf'), 18, float('inf')])", "cut(age, [-inf, 18, inf])"),
        ("minimum(age, low ** 2)", "minimum(age, (-7) ** 2)"),
        ("minimum(age, minimum)", "minimum(age, 30)"),
        ("minimum(age, Inf)", "minimum(age, 50)"),
        ("maximum(age, 30)", "maximum(age, 30)"),
    ],
)
def test_the_caller_s_breaks_and_bounds_are_saved_as_values(data, tmp_path, term, saved):
    context = {"breaks": np.array([-np.inf, 18, np.inf]), "labels": ("a", "b"), "np": np, "math": math}
    context |= {"low": -7, "minimum": 30, "Inf": 50, "maximum": np.maximum}
    fit = fitted(f"y ~ {term}", data, context)
    model = reloaded(fit, tmp_path)
    assert model.formula == f"y ~ {saved}"
    assert_array_equal(model.predict(data), fit.predict(data))


def halved(x, by):
    return x // by


@pytest.mark.parametrize("name", ["cut", "minimum", "maximum", "clip"])
def test_the_caller_s_function_and_a_column_keep_their_meaning(data, tmp_path, name):
    expected = fitted("y ~ x + I(age // 2)", data)
    data[name] = data.x
    fit = fitted(f"y ~ {name} + {name}(age, 2)", data, {name: halved})
    assert_allclose(fit.coef, expected.coef, rtol=1e-12)
    assert_allclose(pickle.loads(pickle.dumps(fit)).predict(data), expected.fitted, rtol=1e-12)
    with pytest.raises(InputError, match=f"cannot be saved.*calls your own {name}"):
        fit.save(tmp_path / "model.json")
    ours = reloaded(fitted(f"y ~ {name} + {name}({name}, 2)", data), tmp_path)
    assert_array_equal(ours.coef, fitted(f"y ~ x + {name}(x, 2)", data).coef)


def test_a_column_called_inf_is_not_infinity(data, tmp_path):
    data["inf"] = 50 * data.n
    fit = fitted("y ~ minimum(age, inf) + clip(x, 0, np.inf)", data, {"np": np})
    assert_allclose(fit.design_matrix()[:, 1], np.minimum(data.age, data["inf"]))
    assert_array_equal(reloaded(fit, tmp_path).predict(data), fit.predict(data))


def test_numpy_s_clip_between_columns_is_not_saved_as_ours(data, tmp_path):
    with pytest.raises(InputError, match=r"calls your own np\.clip"):
        fitted("y ~ np.clip(x, 0, n)", data, {"np": np}).save(tmp_path / "model.json")


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("cut(age)", "give its breaks once"),
        ("cut(age, 1)", "count of bands from 2"),
        ("cut(age, 99999999999)", "count of bands from 2"),
        ("cut(age, [5])", "list of their ends"),
        ("cut(age, 2.5)", "list of numbers, or a whole number"),
        ("cut(age, [0, 50, 50, 100])", "must rise, but 50 follows 50"),
        ("cut(age, [0, x])", "cannot depend on a column"),
        ("cut(age, 3, False)", "name the options"),
        ("cut(age, 3, right='no')", "True or False"),
        ("cut(age, 3, labels='abc')", "one for each of its 3 bands"),
        ("cut(age, 2, labels=['a', None])", "text or a finite number"),
        ("cut(age, 3, include.lowest=True)", "write include_lowest"),
        ("cut(age, [0, np.inf])", "infinity is written inf"),
        ("cut(0 * age, 3)", "needs a range of values"),
        ("cut(g, 3)", "g must be numbers"),
        ("log(cut(age, 3))", "must be numbers"),
        ("minimum(age)", "two columns or numbers"),
        ("maximum(g, 1)", "g must be numbers"),
        ("clip(age)", "a lower or an upper bound"),
        ("clip(age, 60, 18)", "lower bound is above"),
        ("clip(age, lower=1, min=2)", "one bound twice"),
        ("pmin(age, 60)", "did you mean minimum"),
        ("I(age + inf)", "no column 'inf'"),
    ],
)
def test_mistakes_are_named(data, term, message):
    with pytest.raises(InputError, match=message):
        fitted(f"y ~ {term}", data, trusted=False)


@pytest.mark.parametrize("state", [{}, {"breaks": [0, 100]}, {"breaks": [0, 60, 50]}])
def test_damaged_breaks_are_refused(data, tmp_path, state):
    path = tmp_path / "model.json"
    fitted("y ~ cut(age, 2)", data).save(path)
    document = json.loads(path.read_text())
    del document["sha256"]
    document["design"]["transforms"]["cut(age, 2)"] = state
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match="its breaks"):
        glmcore.load(path)


def test_an_expression_pickled_before_there_were_bands_calls_the_caller_s_function(data):
    fit = fitted("y ~ cut(age, 2)", data, {"cut": halved})
    for expression in fit._result.origin.spec.model.expressions():
        del vars(expression)["provided"]
    assert_allclose(pickle.loads(pickle.dumps(fit)).predict(data), fit.fitted, rtol=1e-12)


def test_what_follows_a_fit_ignores_a_row_of_no_frequency_outside_the_bands(data):
    data.loc[3, ["age", "n"]] = 500, 0
    repeated = data.loc[data.index.repeat(data.n)]
    fit, expected = fitted(f"y ~ x + {BANDS}", data, frequencies="n"), fitted(f"y ~ x + {BANDS}", repeated)
    assert_allclose(fit.table(by_level=True, total="x").total, expected.table(by_level=True, total="x").total)
    assert_allclose(fit.score(data), expected.score(repeated))
    assert_allclose(fit.margins().estimate, expected.margins().estimate)


def test_a_new_offset_may_have_bands_but_cannot_learn(data):
    fit = fitted("y ~ x", data)
    found = fit.predict(data, offset="cut(age, [0, 18, inf], labels=False)")
    assert_allclose(found, fit.fitted * np.exp(1.0 * (data.age > 18)))
    for offset in ("cut(age, 2, labels=False)", "center(age)"):
        with pytest.raises(InputError, match="learns from the fitted rows"):
            fit.predict(data, offset=offset)
