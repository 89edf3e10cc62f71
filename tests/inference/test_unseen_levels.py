"""`predict(unseen=)`, and what else a model needs to serve new rows: `without_data` and `context`."""

import pickle

import dask.dataframe
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import glmcore

_random = np.random.default_rng(3)
ROWS = 4000
TABLE = pd.DataFrame(
    {
        "y": _random.normal(size=ROWS),
        "x": _random.normal(size=ROWS),
        "a": _random.choice(list("abc"), ROWS),
        "b": _random.choice(list("uv"), ROWS),
        "many": [f"m{level}" for level in _random.integers(0, 60, ROWS)],
    }
)
NEW = pd.DataFrame(
    {
        "x": [1, np.nan, 2, 3, 4],
        "a": ["b", "new", "new", "c", "other"],
        "b": ["v", "v", "v", "new", "new"],
        "many": ["m1", "m2", "new", "m3", "new"],
    }
)


def squashed(values):
    return np.tanh(values)


@pytest.mark.parametrize("formula", ["y ~ x + a * b", "y ~ x + many + b", "y ~ x | a + b", "y ~ x | a:b"])
def test_nan_marks_only_the_rows_with_a_new_level(formula):
    fit = glmcore.glm(formula, TABLE)
    assert_allclose(fit.predict(NEW, unseen="nan"), [*fit.predict(NEW[:1]), *[np.nan] * 4])
    with pytest.raises(glmcore.InputError, match="has not seen"):
        fit.predict(NEW)


def test_nan_marks_a_new_combination_of_absorbed_levels():
    fit = glmcore.glm("y ~ x | a:b", TABLE.query("a != 'a' or b != 'u'"))
    assert_array_equal(np.isnan(fit.predict(TABLE, unseen="nan")), TABLE.eval("a == 'a' and b == 'u'"))


def test_base_is_the_reference_level():
    formula, known = "y ~ x + C(a, contr.treatment('b')) * b", NEW.replace({"a": {"new": "b", "other": "b"}})
    fit, known = glmcore.glm(formula, TABLE), known.replace({"b": {"new": "u"}})
    assert_array_equal(fit.predict(NEW, unseen="base"), fit.predict(known))
    assert_array_equal(fit.predict_interval(NEW, unseen="base"), fit.predict_interval(known))
    lazy = fit.predict(dask.dataframe.from_pandas(NEW, 2), unseen="base")
    assert_allclose(lazy.compute(), fit.predict(known))
    fits = glmcore.glm(formula, TABLE.assign(k=1), by="k")
    assert_allclose(fits.predict(NEW.assign(k=1), unseen="base"), fit.predict(known))


@pytest.mark.parametrize("factor", ["a", "many"])  # a dense design and a sparse one
def test_base_is_zero_in_a_penalized_term(factor):
    fit = glmcore.glm(f"y ~ {factor} * b + x", TABLE, alpha=0.01, penalty_weights={"b": 0})
    coef = dict(zip(fit.names, fit.coef, strict=True))
    expected = [
        coef["Intercept"]
        + coef["x"] * x
        + sum(coef.get(name, 0) for name in (f"{factor}[{own}]", f"b[T.{b}]", f"{factor}[{own}]:b[{b}]"))
        for x, own, b in zip(NEW["x"], NEW[factor], NEW["b"], strict=True)
    ]
    assert_allclose(fit.predict(NEW, unseen="base"), expected)


@pytest.mark.parametrize(
    ("formula", "unseen", "message"),
    [
        ("y ~ a", "zero", "unseen must be one of"),
        ("y ~ C(a, contr.sum)", "base", "no reference level"),
        ("y ~ x | a", "base", 'unseen="base".*absorbed'),
    ],
)
def test_a_rule_that_cannot_be_followed_is_refused(formula, unseen, message):
    with pytest.raises(glmcore.InputError, match=message):
        glmcore.glm(formula, TABLE).predict(NEW, unseen=unseen)


@pytest.mark.parametrize("alpha", [0, 0.1])
def test_a_fit_without_data_keeps_no_rows_and_may_hold_code(alpha):
    link = glmcore.Link(name="own", link=np.arcsinh, inverse=np.sinh, derivative=np.cosh)
    fit = glmcore.glm(
        "y ~ f(x) + a", TABLE, link=link, weights=np.ones(ROWS), alpha=alpha, context={"f": squashed}
    )
    stored = pickle.dumps(fit.without_data())
    assert len(stored) < 2 * ROWS
    bare = pickle.loads(stored)
    assert (repr(bare), bare.null_deviance) == (repr(fit), fit.null_deviance)
    assert_allclose(bare.predict(TABLE), fit.fitted)
    with pytest.raises(glmcore.InputError, match="without_data"):
        bare.residuals()


def test_a_context_replaces_the_callers_names():
    power = 2
    fit = glmcore.glm("y ~ I(x**power)", TABLE, context={"power": power + 1})
    assert_allclose(fit.coef, glmcore.fit(TABLE["x"] ** 3, TABLE["y"]).coef)
    with pytest.raises(glmcore.InputError, match="power"):
        glmcore.glm("y ~ I(x**power)", TABLE, context={})
    for options in {"context": ["power"]}, {"context": {"power": 2}, "trusted": False}:
        with pytest.raises(glmcore.InputError, match="context"):
            glmcore.glm("y ~ x", TABLE, **options)
