"""Designs against formulaic's own, and the rules for rows, responses and new data."""

import itertools
import json
import pickle
import warnings
from decimal import Decimal

import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from glmcore import InputError, makefac
from glmcore._formula import build_design, column_at, spec_from_json, spec_to_json
from glmcore.errors import DataWarning

pytestmark = pytest.mark.filterwarnings("error")


def sample(n=120, seed=0):
    random = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "y": random.poisson(3, n),
            "x": random.uniform(1, 5, n),
            "z": random.normal(size=n),
            "a": random.choice(["p", "q", "r"], n),
            "b": pd.Categorical(random.choice(["low", "high"], n), ["low", "high"]),
            "k": random.choice([10, 2, 33, 4], n),
            "flag": random.random(n) < 0.5,
            "body mass": random.uniform(1, 2, n),
        }
    )


def dense(matrix):
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix


RIGHT_SIDES = [
    "1",
    "x + z + flag",
    "a * b * x",
    "0 + a + b",
    "a:b",
    "a:b:C(k) - 1",
    "x:a + z",
    "a / x",
    "x %in% a",
    "(a + b + x + z)**2 - x:z",
    "(a + b + C(k))^3",
    "C(k) + C(flag) + C(k // 10)",
    "C(a, contr.sum) * C(k, contr.helmert)",
    "C(k, contr.poly) + C(a, contr.diff):x",
    "C(a, contr.treatment('q')) * C(k, contr.SAS)",
    "C(a, Treatment(reference='r')) + C(k, Sum)",
    "C(a, levels=['r', 'p', 'q'])",
    "C(a, {'one': [1, 0, -1], 'two': [1, -2, 1]})",
    "C(a, [[1], [2], [4]])",
    "log(x) + I(x**2 + z/2) + {x - z} + exp(-z) + I(z > 0)",
    "`body mass` + log(`body mass`) + Q('body mass'):x",
    "center(x) + scale(z) + scale(k, center=2, ddof=0)",
    "poly(x, 3) * a + poly(z, degree=2, raw=True)",
    "bs(x, df=6) + bs(z, knots=[0.5], degree=2) + bs(k, degree=1)",
    "bs(x, df=5, include_intercept=True)",
    "0 + bs(x, df=5, include_intercept=True) + a",
    "cr(x, df=4) + cr(z, df=3, constraints='center'):b",
    "bs(scale(x), df=4) + center(log(x))",
    ". - k",
]


def assert_as_formulaic(formula, table, **options):
    with warnings.catch_warnings(action="ignore"):
        _, expected = formulaic.model_matrix(formula, table)
    design = build_design(formula, table, **options)
    spec = design.spec
    assert ["Intercept"] * spec.intercept + list(spec.names) == list(expected.columns)
    assert_allclose(dense(design.X), expected.to_numpy(float)[:, spec.intercept :], atol=1e-11)
    return design


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("right", RIGHT_SIDES)
def test_design_is_formulaics_and_survives_storage(right, sparse):
    table = sample()
    design = assert_as_formulaic(f"y ~ {right}", table, sparse=sparse)
    assert scipy.sparse.issparse(design.X) == sparse
    assert not sparse or design.X.has_canonical_format
    text = json.dumps(spec_to_json(design.spec), allow_nan=False)
    for spec in (spec_from_json(json.loads(text)), pickle.loads(pickle.dumps(design.spec))):
        assert spec.terms == design.spec.terms
        assert_allclose(dense(spec.apply(table.iloc[5:8]).X), dense(design.X)[5:8], atol=1e-14)


def test_any_set_of_interactions_is_coded_as_by_formulaic():
    table, random = sample(30), np.random.default_rng(1)
    variables = ["a", "b", "C(k)", "x"]
    terms = [term for size in (1, 2, 3, 4) for term in itertools.combinations(variables, size)]
    for _ in range(40):
        chosen = [":".join(random.permutation(terms[at])) for at in random.choice(len(terms), 3, False)]
        assert_as_formulaic(f"y ~ {random.integers(2)} + {' + '.join(chosen)}", table)


def test_terms_come_in_order_with_their_columns_and_margins():
    spec = build_design("y ~ a*x + z + C(k)", sample()).spec
    assert [(term.name, list(term.columns), term.marginal) for term in spec.terms] == [
        ("a", [0, 1], True),
        ("x", [2], True),
        ("z", [3], False),
        ("C(k)", [4, 5, 6], False),
        ("a:x", [7, 8], False),
    ]


def test_the_intercept_may_stand_in_a_product():
    assert [term.name for term in build_design("y ~ (1 + a) * x", sample()).spec.terms] == ["a", "x", "a:x"]


def test_glmlab_operators():
    table = {"y": np.arange(12), "a": makefac(12, 3, 2), "b": makefac(12, 2, 1)}
    assert_array_equal(table["a"], [1, 1, 2, 2, 3, 3] * 2)
    ours = build_design("y ~ fac(a) + fac(b) + fac(a)@fac(b)", table)
    assert ours.spec.names[-1] == "fac(a)[T.3]:fac(b)[T.2]"
    assert_array_equal(ours.X, build_design("y ~ C(a) * C(b)", table).X)
    with pytest.raises(InputError, match="levels must be a positive integer"):
        makefac(5, 0, 1)


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda table: pl.from_pandas(table).lazy(),
        pa.Table.from_pandas,
        lambda table: table.to_dict("list"),
        lambda table: table.convert_dtypes(),
        lambda table: table.convert_dtypes(dtype_backend="pyarrow"),
        lambda table: table.astype(object),
        lambda table: table.set_axis([7] * len(table)),
        lambda table: table.to_records(),
    ],
)
def test_every_kind_of_table_gives_the_same_design(convert):
    table = sample()
    table.loc[3, "x"] = table.loc[5, "a"] = np.nan
    formula = "y ~ a * log(x) + C(k) + flag + I(a == 'q'):z"
    expected, got = build_design(formula, table), build_design(formula, convert(table))
    assert got.spec.names == expected.spec.names
    assert_array_equal(got.X, expected.X)
    assert_array_equal(got.rows, np.delete(np.arange(120), [3, 5]))


def test_polars_enums_keep_their_order_and_categoricals_are_sorted():
    values = ["low", "high", "low"]
    table = pl.DataFrame(
        [
            pl.Series("y", [1, 2, 3]),
            pl.Series("e", values, pl.Enum(values[:2])),
            pl.Series("c", values, pl.Categorical),
        ]
    )
    assert build_design("y ~ e + c", table).spec.names == ("e[T.high]", "c[T.low]")


def test_large_factors_are_sparse_by_themselves():
    random = np.random.default_rng(0)
    table = pd.DataFrame({"y": 1.0, "x": random.normal(size=9000), "g": random.integers(60, size=9000)})
    design = build_design("y ~ C(g) + x", table)
    assert design.X.format == "csr" and design.X.has_canonical_format
    assert design.X.nnz == 9000 + (table.g > 0).sum()
    assert_array_equal(design.X.toarray(), build_design("y ~ C(g) + x", table, sparse=False).X)
    assert_as_formulaic("y ~ C(7 * g - 100)", table)
    assert isinstance(build_design("y ~ C(g % 3) + x", table).X, np.ndarray)


def test_rows_with_a_missing_model_variable_are_dropped():
    table = sample(12).assign(w=1.0, unused=np.nan, g="u", k=pd.array(range(12), "Int64"))
    for row, name in enumerate(["y", "x", "a", "w", "z", "g", "k"]):
        table.loc[row, name] = None
    offset = np.where(np.arange(12) == 7, np.nan, 0.5)
    design = build_design("y ~ x + C(a) + I(z > 0) + k", table, weights="w", offset=offset, by="g")
    assert_array_equal(design.rows, [8, 9, 10, 11])
    assert design.n_dropped == 8
    assert_array_equal(design.y, table.y[8:])
    assert list(design.groups) == ["u"] * 4
    assert_array_equal(column_at(table, "k", design.rows, "cluster"), [8, 9, 10, 11])
    with pytest.raises(InputError, match=r"k\[6\] is missing"):
        column_at(table, "k", [5, 6], "cluster")


def test_levels_of_dropped_rows_and_unused_categories_get_no_column():
    table = pd.DataFrame({"y": [None, 1, 2], "a": pd.Categorical(["b", "d", "c"], ["a", "b", "d", "c"])})
    assert build_design("y ~ a", table).spec.names == ("a[T.c]",)


def test_offsets_add_up_and_log_of_zero_is_kept():
    table = {"y": [0, 1, 2], "t": [0, 1, np.e], "z": [1, 2, 3]}
    design = build_design("y ~ offset(log(t)) + offset(z)", table, offset="2 * z", weights="t > 0")
    assert_array_equal(design.offset, [-np.inf, 6, 10])
    assert_array_equal(design.weights, [0, 1, 1])
    assert design.X.shape == (3, 0) and design.spec.terms == ()
    assert_array_equal(design.spec.apply({"t": [1], "z": [5]}).offset, [15])
    assert_array_equal(design.spec.apply({"z": [5]}, offset=0).offset, [0])


def test_an_offset_array_is_required_again():
    spec = build_design("y ~ x", sample(3), offset=[1, 2, 3]).spec
    for one in (spec, spec_from_json(spec_to_json(spec))):
        with pytest.raises(InputError, match="give offset"):
            one.apply({"x": [1]})
        assert_array_equal(one.apply({"x": [1], "e": [1]}, offset="e + 1").offset, [2])


def test_undefined_values_warn_and_infinite_ones_are_refused():
    table = {"y": [1, 2, 3, 4], "x": [-1, 0, 1, 2], "w": [1, 0, 1, 1]}
    with pytest.warns(DataWarning, match=r"sqrt\(x\) is not a number in 1 of the rows") as caught:
        assert_array_equal(build_design("y ~ sqrt(x)", table).rows, [1, 2, 3])
    assert caught[0].filename == __file__
    with pytest.raises(InputError, match=r"I\(1 / x\)\[1\] is inf"):
        build_design("y ~ I(1/x)", table)
    assert build_design("y ~ I(1/x)", table, weights="w").n_dropped == 0


def test_responses():
    table = {"s": [1, 2], "n": [5, 7], "said": ["yes", "no"], "ok": [False, True]}
    design = build_design("cbind(s, n - s) ~ 1", table)
    assert (list(design.y), list(design.trials)) == ([1, 2], [5, 7])
    design = build_design("said ~ 1", table, trials=1)
    assert (list(design.y), list(design.trials), design.spec.response_levels) == (
        [1, 0],
        [1, 1],
        ("no", "yes"),
    )
    for response in ("ok", "said == 'no'", "I(s > 1)", "C(said, levels=['yes', 'no'])"):
        assert list(build_design(f"{response} ~ 1", table).y) == [0, 1]
    assert list(build_design("s / n ~ 1", table).y) == [1 / 5, 2 / 7]


def test_integers_do_not_wrap_round_or_lose_precision():
    table = {"y": [1, 2], "small": np.array([100, 120], np.int8), "year": [2000, 2020]}
    design = build_design("y ~ I(small * small) + log(small) + I(year^8) + I(year**-1)", table)
    assert_allclose(design.X[1], [14400, np.log(120.0), 2020.0**8, 1 / 2020], rtol=1e-15)
    assert build_design("y ~ x", {"y": [1], "x": [Decimal("1.5")]}).X[0, 0] == 1.5


def test_awkward_column_names():
    names = ["Solar.R", "class", "\u00b5g", "o", "C", "offset", "a:b", "d\u00e9j\u00e0", "2nd"]
    table = {"y y": [1, 2]} | {name: [at + 1, 1] for at, name in enumerate(names)}
    formula = "y y ~ log(Solar.R) + log(class) + log(\u00b5g) + log(`o`) + log(C) + log(offset) + log(`a:b`)"
    design = build_design(formula + " + log(de\u0301ja\u0300) + log(2nd)", table)
    assert_allclose(design.X[0], np.log(np.arange(1, 10)))
    assert spec_from_json(spec_to_json(design.spec)).names == design.spec.names


def test_dot_leaves_out_columns_with_another_role():
    table = sample()[["y", "x", "z", "k", "a"]]
    assert build_design("y ~ . + offset(z)", table, weights="k", by="a").spec.names == ("x",)


def test_a_spline_with_tied_knots_still_adds_up_to_one():
    table = {"y": np.ones(12), "x": [0, 0, 0, 0, 0, 1, 2, 3, 3, 3, 3, 3]}
    assert_allclose(build_design("y ~ 0 + bs(x, df=7, include_intercept=True)", table).X.sum(axis=1), 1)


@pytest.mark.parametrize("sparse", [False, True])
def test_new_rows_stay_aligned(sparse):
    table = sample()
    design = build_design("y ~ a + poly(x, 2) + C(k)", table, offset="z", sparse=sparse)
    new = table.iloc[:5].drop(columns="y").astype({"k": float})
    new.loc[0, "a"] = new.loc[2, "x"] = new.loc[3, "z"] = None
    got = design.spec.apply(new)
    assert_array_equal(got.missing, [True, False, True, True, False])
    assert_array_equal(np.isnan(got.X @ np.ones(7)), got.missing)
    assert_array_equal(np.isnan(got.offset), got.missing)
    assert_allclose(dense(got.X)[[1, 4]], dense(design.X)[[1, 4]])
    assert design.spec.apply({"a": None, "x": 2, "k": 2, "z": 0}).missing.tolist() == [True]


def test_an_unseen_level_is_named():
    spec = build_design("y ~ C(g)", {"y": [1, 2, 3], "g": ["1", "2", "3+"]}).spec
    assert_array_equal(spec.apply({"g": [2, 1]}).X, [[1, 0], [0, 0]])
    with pytest.raises(
        InputError, match=r"C\(g\)\[1\] is '4\+', a level that the model has not seen"
    ) as error:
        spec.apply({"g": ["1", "4+"]})
    assert error.value.row == 1


def test_the_design_does_not_share_memory_with_the_table():
    table = {name: np.arange(1.0, 4) for name in "yxw"}
    design = build_design("y ~ x", table, weights="w", offset=table["x"])
    for values, column in itertools.product(
        (design.X, design.y, design.weights, design.offset), table.values()
    ):
        assert not np.shares_memory(values, column)


def test_a_stray_word_in_a_factor_of_numbers_warns():
    with pytest.warns(DataWarning, match="'#DIV/0!' in one row"):
        build_design("y ~ C(year)", {"y": range(9), "year": ["60", "65"] * 4 + ["#DIV/0!"]})
    assert len(build_design("y ~ C(n)", {"y": range(9), "n": ["1", "2", "3+"] * 3}).spec.names) == 2


def test_levels_that_differ_in_case_warn():
    with pytest.warns(DataWarning, match="'Male', 'male'"):
        build_design("y ~ sex", {"y": [1, 2, 3], "sex": ["male", "Male", "female"]})


@pytest.mark.parametrize("formula", ["y ~ dose", "y ~ log(dose)", "dose ~ y", "y ~ I(dose == 1)", "y ~ ."])
def test_a_stray_word_among_numbers_is_named(formula):
    table = {"y": [1, 2, 3, 4], "dose": [1, 2.5, "oops", 4]}
    with pytest.raises(InputError, match=r"dose\[2\] is 'oops'") as error:
        build_design(formula, table)
    assert error.value.row == 2
    assert len(build_design("y ~ C(dose)", table).spec.names) == 3


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ flg", {}, "no column 'flg'; did you mean 'flag'"),
        ("y ~ fac(makefac(8, 2, 2))", {}, "to the data as a column"),
        ("y ~ log(flg)", {"trusted": True}, "did you mean 'flag'"),
        ("y ~ body mass", {}, "`body mass`, in backticks"),
        ("y ~ log(body mass)", {}, "`body mass` in backticks"),
        ("y ~ factor(k)", {}, r"did you mean C\(\)"),
        ("y ~ as.factor(k)", {}, r"write C\(x\)"),
        ("y ~ relevel(a, 'q')", {"trusted": True}, "contr.treatment"),
        ("y ~ ns(x, 3)", {}, 'constraints="center"'),
        ("y ~ bs(x, knots=c(2, 3))", {}, r"written \[1, 2\]"),
        ("y ~ poly(x, 2, raw=TRUE)", {}, "written True"),
        ("y ~ poly(x, 2, raw=TRUE)", {"trusted": True}, "written True"),
        ("y ~ I(!flag)", {}, "~ for !"),
        ("y ~ I(k %in% [2])", {}, "write x in"),
        ("y ~ x + (1 | a)", {}, "no random effects"),
        ("y ~ C(k, base=2)", {}, r"base=2\): got an unexpected keyword"),
        ("y ~ I(flag | flag == 0)", {}, "with brackets"),
        ("y ~ I((x > 2) | flag == 0)", {}, "with brackets"),
        ("y ~ I(0 == flag & (x > 2))", {}, "with brackets"),
        ("y ~ lg(x)", {"trusted": True}, r"did you mean log\(\)"),
        ("x + z", {}, "one ~"),
        ("y ~", {}, "one ~"),
        ("y ~ x +", {}, "without a term"),
        ("y ~ x z", {}, "needs an operator"),
        ("y ~ (x | a)", {}, r"cannot have \|"),
        ("y ~ log(x", {}, r"closing \)"),
        ("y ~ x + x^2", {}, r"I\(x\*\*2\)"),
        ("y ~ 2*x", {}, "number 2"),
        ("y ~ y", {}, "both sides"),
        ("y ~ a:offset(x)", {}, "inside an interaction"),
        ("y ~ a - offset(x)", {}, "minus sign inside"),
        ("y ~ I(offset(x))", {}, "term of its own"),
        ("y ~ I(z > 0 & x < 2)", {}, "with brackets"),
        ("y ~ log(x, 2)", {}, "one argument"),
        ("y ~ I(k == '2')", {}, "neither a number"),
        ("y ~ C(a, contr.treatment('s'))", {}, "'s' is not among its levels"),
        ("y ~ C(a, levels=['p', 'q'])", {}, "also have 'r'"),
        ("y ~ C(a, [[1], [2]])", {}, "one row for each"),
        ("y ~ C(x > 0)", {}, "one level only"),
        ("y ~ poly(k, 4)", {}, "4 distinct values"),
        ("y ~ poly(x, z)", {}, "cannot depend on a column"),
        ("y ~ scale(0 * x + 0.1)", {}, "constant"),
        ("y ~ bs(x, df=4, dgree=2)", {}, "dgree"),
        ("y ~ bs(x, upper_bound=2)", {}, "outside the spline's range"),
        ("a ~ x", {}, "must have two levels"),
        ("cbind(y, -k) ~ x", {}, r"-k must not be negative: -k\[0\]"),
        ("cbind(y, k) ~ x", {"trials": "k"}, "leave out trials"),
        ("y ~ x", {"weights": [1, 2]}, "2 values but the data have 120 rows"),
        ("y ~ x", {"weights": "a"}, "a must be numbers"),
        ("y ~ x", {"weights": np.full(120, np.nan)}, "no row is complete"),
        ("y ~ x", {"offset": np.nan}, "offset cannot be nan"),
        ("y ~ x", {"by": "aa"}, "no column 'aa'"),
    ],
)
def test_mistakes_are_explained(formula, options, message):
    with pytest.raises(InputError, match=message):
        build_design(formula, sample(), **options)


def doubled(values):
    return 2 * values


def test_a_trusted_formula_may_use_the_callers_names():
    table, knots = sample(), [2.0, 3.0]
    context = {"numpy": np, "doubled": doubled, "knots": knots, "C": 1.0, "power": 2}
    formula = (
        "y ~ numpy.log(x) + doubled(z) + I(x**power) + np.where(z > 0, x, 0) + C(a.str.upper())"
        " + bs(x, knots=knots) + cc(z, df=3) + {x.map(lambda v: v + power)} + poly(x, 2)[:, 1]"
    )
    design = build_design(formula, table, trusted=True, context=context)
    expected = [np.log(table.x), 2 * table.z, table.x**2, table.x * (table.z > 0), table.a == "q"]
    assert_allclose(design.X[:, :5], np.column_stack(expected))
    knots[0] = 1.5
    assert_allclose(pickle.loads(pickle.dumps(design.spec)).apply(table[:4]).X, design.X[:4], atol=1e-14)
    with pytest.raises(InputError, match="cannot be saved"):
        spec_to_json(design.spec)


def test_the_callers_function_may_fill_gaps():
    design = build_design("y ~ x.fillna(0)", {"y": [1, 2], "x": [None, 3]}, trusted=True)
    assert_array_equal(design.X, [[0], [3]])
