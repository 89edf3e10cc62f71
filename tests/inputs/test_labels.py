"""Rows are grouped by their labels, whatever holds them."""

import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import glmcore
from glmcore import InputError
from glmcore._core import bindings
from glmcore._formula import build_design
from glmcore._inputs.labels import group_positions, sort_groups

COMPOSED, DECOMPOSED = "caf\u00e9", "cafe\u0301"
TABLES = [pd.DataFrame, pl.from_pandas, pa.table]


def sample(rows=300):
    rng = np.random.default_rng(5)
    return pd.DataFrame(
        {
            "y": rng.normal(size=rows),
            "x": rng.normal(size=rows),
            "site": rng.choice(["north", "east", "south"], rows),
            "year": rng.choice([2021, 999, 2019], rows),
            "wet": rng.random(rows) < 0.5,
        }
    ).query("site != 'east' or year != 999")


@pytest.mark.parametrize("holder", TABLES)
@pytest.mark.parametrize("names", [["site", "year"], ("year", "wet", "site")])
def test_several_keys_give_a_fit_for_each_combination_that_occurs(holder, names):
    table = sample().reset_index(drop=True)
    parts = dict(iter(table.groupby(list(names))))
    slopes = [np.polyfit(part.x, part.y, 1)[::-1] for part in parts.values()]
    keys = holder(table[list(names)])
    for fits in (
        glmcore.glm("y ~ x", holder(table), by=names),
        glmcore.glm("y ~ x", holder(table), by=keys),
        glmcore.fit_groups(table.x, table.y, keys),
    ):
        assert fits.groups.shape == (len(parts),) and fits.groups.tolist() == list(parts)
        assert_allclose(fits.coef, slopes, rtol=1e-9)


def test_a_row_that_lacks_any_key_is_dropped_or_refused():
    table = sample().reset_index(drop=True).astype({"year": "Int64"})
    table.loc[3, "site"] = table.loc[[3, 8], "year"] = table.loc[9, "site"] = None
    fits = glmcore.glm("y ~ . - wet", table, by=["site", "year"])
    assert fits.n_dropped == 3 and fits.names == ("Intercept", "x")
    assert_array_equal(fits.coef, glmcore.glm("y ~ x", table.dropna(), by=["site", "year"]).coef)
    with pytest.raises(InputError, match=r"no missing label: groups\[3, 1\]"):
        glmcore.fit_groups(table.x, table.y, table[["wet", "site"]])


def test_a_list_is_names_unless_it_has_an_item_for_each_row(tmp_path):
    table = sample()
    assert glmcore.glm("y ~ x", table, by=["site"]).groups.tolist() == ["east", "north", "south"]
    assert glmcore.fit_groups(None, table.y, table[["year"]]).groups.tolist() == [999, 2019, 2021]
    assert glmcore.glm("y ~ 1", table[:3], by=["year", "site", "year"]).groups.tolist() == ["site", "year"]
    table.to_csv(tmp_path / "sites.csv", index=False)
    assert glmcore.glm("y ~ x", tmp_path / "sites.csv", by=["site", "year"]).groups[0] == ("east", 2019)
    for by, message in [
        (["site", "yaer"], "no column 'yaer'; did you mean 'year'"),
        (["site", "site"], "each column once"),
        ([], "at least one column"),
        (list(table.site)[1:], f"by has {len(table) - 1} values"),
    ]:
        with pytest.raises(InputError, match=message):
            glmcore.glm("y ~ x", table, by=by)


def test_names_may_be_an_array_but_keys_may_not_be_a_list_of_arrays():
    table = pd.DataFrame({"y": np.arange(12.0), "a": [1, 2] * 6, "b": list("uvw") * 4})
    expected = glmcore.glm("y ~ 1", table, by=["a", "b"]).table()
    for names in (table.columns[1:], np.array(["a", "b"])):
        assert glmcore.glm("y ~ 1", table, by=names).table().equals(expected)
    for keys in ([table.a, table.b], ["a", table.b.tolist()]):
        with pytest.raises(InputError, match="list of names or as a data frame"):
            glmcore.glm("y ~ 1", table, by=keys)


def test_each_key_is_checked_for_slips_and_respellings():
    table = {"y": [1.0, 2, 3, 4], "a": [COMPOSED, DECOMPOSED] * 2, "b": ["u", "u", "U", "U"]}
    with pytest.warns(glmcore.DataWarning, match="b has levels that differ only in case"):
        fits = glmcore.glm("y ~ 1", table, by=["a", "b"])
    assert fits.groups.tolist() == [(COMPOSED, "U"), (COMPOSED, "u")]
    assert_allclose(fits.coef[:, 0], [3.5, 1.5])


DAYS = np.array(["2020-01-01", "2021-01-01"], "M8[ns]")


@pytest.mark.parametrize(
    ("fitted", "new", "expected"),
    [
        (["b", "a"], pl.Series(["b", None, "c", "a"]), [1, -1, -1, 0]),
        ([DECOMPOSED, "a"], pd.Categorical([COMPOSED, DECOMPOSED, None]), [1, 1, -1]),
        ([3, 1], [1.0, np.nan, 3.5, 3.0], [0, -1, -1, 1]),
        ([3, 1], ["1", 1], [-1, 0]),
        ([2**60, 2**60 + 1], np.array([2**60 + 1, 2**60 + 2], np.uint64), [1, -1]),
        *(
            ([2**60, 2**60 + 1], holder([2**60 + 1, None, 2**60]), [1, -1, 0])
            for holder in (pl.Series, pa.array, pd.array, pd.Categorical)
        ),
        (DAYS, DAYS.astype("M8[D]")[::-1], [1, 0]),
        (DAYS, DAYS + np.array([1, 0], "m8[ns]"), [-1, 1]),
        (DAYS, [datetime.date(2021, 1, 1), pd.Timestamp("2020-01-01"), pd.NaT], [1, 0, -1]),
        ([("a", 1), ("a", 2)], pd.DataFrame({"k": ["a", "a", None], "n": [2, 3, 1]}), [1, -1, -1]),
        (["a", "b"], [], []),
    ],
)
def test_new_labels_are_found_among_the_groups(fitted, new, expected):
    assert_array_equal(group_positions(glmcore.fit_groups(None, [1, 2], fitted).groups, new), expected)


@pytest.mark.parametrize("holder", TABLES)
def test_a_spec_gives_the_groups_of_new_rows(holder):
    table = sample()
    design = build_design("y ~ x", table, by=["site", "year"])
    spec = pickle.loads(pickle.dumps(design.spec))
    new = pd.DataFrame({"year": [2021, 999, 2019, 999], "site": ["east", "east", None, "north"]})
    labels = spec.groups_of(holder(new))
    assert spec.key_names == ("site", "year")
    assert np.asarray(labels).tolist() == [("east", 2021), ("east", 999), None, ("north", 999)]
    assert_array_equal(group_positions(design.groups.distinct, labels), [1, -1, -1, 2])
    with pytest.raises(InputError, match="new must have the column 'site'"):
        spec.groups_of(holder(new[["year"]]))
    with pytest.raises(InputError, match="by was an array"):
        build_design("y ~ x", table, by=table.site).spec.groups_of(new)


def chunked(array):
    return pa.chunked_array([array[:3], array[3:3], array[3:]])


def own_dictionaries(texts):
    """Sliced chunks with dictionaries of their own, which hold any null, and a value that no row has."""
    parts = [pa.array(["unused", *part]) for part in (texts[:5], texts[5:])]
    return pa.chunked_array([part.dictionary_encode(null_encoding="encode")[1:] for part in parts])


def polars_enum(texts):
    return pl.Series(texts, dtype=pl.Enum(["unused", *sorted(set(texts) - {None}, reverse=True)]))


TEXT_HOLDERS = {
    "list": list,
    "objects": lambda texts: np.array(texts[::-1], object)[::-1],
    "StringDType": lambda texts: np.array(texts[::-1], np.dtypes.StringDType(na_object=None))[::-1],
    "pandas objects": lambda texts: pd.Series(texts, dtype=object),
    "pandas str": pd.Series,
    "pandas python": lambda texts: pd.Series(texts, dtype="string[python]"),
    "pandas Arrow": lambda texts: pd.Series(texts, dtype=pd.ArrowDtype(pa.string())),
    "pandas category": lambda texts: pd.Series(
        pd.Categorical(texts, ["unused", *sorted(set(texts) - {None}, reverse=True)])
    ),
    "pandas index": pd.Index,
    "polars": lambda texts: pl.concat([pl.Series(["", *texts[:3]])[1:], pl.Series(texts[3:])], rechunk=False),
    "polars Categorical": lambda texts: pl.Series(texts, dtype=pl.Categorical),
    "polars Enum": polars_enum,
    "Arrow": lambda texts: chunked(pa.array(texts)),
    "Arrow large": lambda texts: pa.array(["", *texts], pa.large_string())[1:],
    "Arrow view": lambda texts: chunked(pa.array(texts, pa.string_view())),
    "Arrow dictionary": lambda texts: chunked(pa.array(texts).dictionary_encode()),
    "Arrow dictionaries": own_dictionaries,
}


def near_texts():
    """Of every short length, and a byte apart in every place. Some come in runs."""
    rng = np.random.default_rng(3)
    distinct = [("a" * at + "b").ljust(size, "a") for size in range(1, 28) for at in range(size)]
    distinct += ["a" * size for size in range(28)] + ["\u00e9", "\u4e2d", "\U0001f600" * 5, "\uffee"]
    rows = rng.permutation(len(distinct) * 2) % len(distinct)
    return [distinct[at] for at in np.repeat(rows, rng.integers(1, 4, len(rows)))]


def check_grouping(labels, values):
    members = {}
    for row, value in enumerate(values):
        members.setdefault(value, []).append(row)
    distinct, order, bounds = sort_groups(labels, len(values))
    assert distinct.tolist() == sorted(members)
    parts = np.split(np.arange(len(values)) if order is None else order, bounds[1:-1])
    assert [part.tolist() for part in parts] == [members[value] for value in sorted(members)]
    return distinct


@pytest.mark.parametrize("holder", TEXT_HOLDERS.values(), ids=TEXT_HOLDERS)
def test_text_is_grouped_alike_whatever_holds_it(holder):
    texts = near_texts()
    for values in (texts, sorted(texts)):
        assert check_grouping(holder(values), values).dtype == np.asarray(holder(values)).dtype
    texts[7:10] = [texts[6], None, texts[6]]
    with pytest.raises(InputError, match=r"no missing label: groups\[8\]"):
        sort_groups(holder(texts), len(texts))
    with pytest.raises(InputError, match="one label for each of the 5 rows"):
        sort_groups(holder(texts), 5)
    y = np.arange(len(texts), dtype=float)
    fits = glmcore.glm("y ~ 1", {"y": y, "key": holder(texts)}, by="key")
    means = pd.Series(y).groupby(np.array(texts, object)).mean()
    assert fits.n_dropped == 1 and fits.groups.dtype == object and list(fits.groups) == list(means.index)
    assert_allclose(fits.coef[:, 0], means, atol=1e-9)


@pytest.mark.parametrize("holder", [list, pl.Series, pa.array, lambda texts: np.array(texts, "T")])
def test_zeros_at_the_end_of_a_text_count(holder):
    texts = ["a\0", "a", "\0", "", "a\0\0", "a"]
    check_grouping(holder(texts), texts)


def test_text_that_is_not_utf8_or_stands_for_a_null_is_a_label():
    check_grouping(np.array(["\ud800", "a", "\ud800"], object), ["\ud800", "a", "\ud800"])
    check_grouping(np.array(["b", "?", "b"], np.dtypes.StringDType(na_object="?")), ["b", "?", "b"])
    check_grouping(np.empty(2, "T"), ["", ""])


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", ">i4", "i8", "u8", "?", "f2", "f8", "g", "S9", "U9"])
def test_arrays_are_grouped_by_value(dtype):
    rng = np.random.default_rng(4)
    if np.dtype(dtype).kind in "iu":
        limits = np.iinfo(dtype)
        wide = rng.integers(limits.min, limits.max, 300, np.dtype(dtype).newbyteorder("="), endpoint=True)
        choices = [
            wide,
            *([end + sign * step for step in (0, 2, 9)] for end, sign in ((limits.min, 1), (limits.max, -1))),
        ]
    else:
        choices = [[0.0, -0.0, 1.5, -2, np.inf, 10]]
    for values in choices:
        labels = np.array(values, dtype)[rng.integers(len(values), size=2000)][::2]
        assert check_grouping(labels, labels.tolist()).dtype == dtype
    check_grouping(np.broadcast_to(labels[0], 4), labels[:1].tolist() * 4)


@pytest.mark.parametrize("dtype", ["?", "i1", ">i4", "u8"])
@pytest.mark.parametrize("rows", [0, 1, 40, 600])
def test_few_integers_are_grouped_as_many_are(dtype, rows):
    shuffled = np.random.default_rng(rows).integers(-3, 4, rows).astype(dtype)
    for groups in (shuffled, np.sort(shuffled)):
        labels, order, bounds = sort_groups(groups, rows)
        distinct, counts = np.unique(groups, return_counts=True)
        assert labels.tolist() == distinct.tolist() and bounds.tolist() == [0, *counts.cumsum()]
        expected = np.argsort(groups, kind="stable").tolist()
        assert order is None if expected == list(range(rows)) else order.tolist() == expected


def test_a_label_that_only_dropped_rows_have_is_no_group():
    table = pl.DataFrame({"y": [1, None, 2, None], "key": [DECOMPOSED, COMPOSED, "b", "c"]})
    assert glmcore.glm("y ~ 1", table, by="key").groups.tolist() == ["b", DECOMPOSED]


@pytest.mark.parametrize("formula", ["y ~ x + wet", "y ~ 1"])
def test_a_design_that_is_copied_in_the_groups_order_gives_the_same_fits(formula):
    table = sample().assign(
        y=lambda t: t.year % 7 + (t.y > 0), n=9, w=lambda t: 1.0 + t.wet, o=lambda t: t.x**2 / 9
    )
    X = np.array(table[["x", "wet"]], float, order="C")[:, : 2 * ("x" in formula)]
    given = {"trials": table.n, "weights": table.w, "offset": table.o, "family": "binomial"}
    for start in (None, glmcore.glm(formula, table, **given)):
        copied = glmcore.glm(formula, table, by="site", start=start, keep="fitted", **given)
        picked = glmcore.fit_groups(X, table.y, table.site, start=start, keep="fitted", **given)
        assert_allclose(copied.coef, picked.coef, rtol=1e-12)
        assert_allclose(copied.fitted, picked.fitted, rtol=1e-12)


def test_a_multi_index_gives_tuples_and_a_nan_among_text_is_missing():
    pairs = [("b", 1), ("a", 2), ("b", 1)]
    check_grouping(pd.MultiIndex.from_tuples(pairs), pairs)
    with pytest.raises(InputError, match=r"groups\[1\] is nan"):
        sort_groups(np.array(["a", np.nan, "b"], np.dtypes.StringDType(na_object=np.nan)), 3)


def test_the_compiled_routines_refuse_positions_outside_their_arrays():
    codes = np.array([1, 0, 1])
    assert bindings.count_codes(np.array([1, -1, 7]), 2).tolist() == [0, 1]
    for bounds in ([0, 2, 3], [0, 3], [-1, 0, 2], [0, 9, 11]):
        with pytest.raises(ValueError, match="not those of the codes"):
            bindings.order_by_codes(codes, np.array(bounds))
    for places in (codes + 2, codes - 1):
        with pytest.raises(ValueError, match="out of range"):
            bindings.scatter(np.ones(3), places, np.empty(3))
    with pytest.raises(ValueError, match="room"):
        bindings.scatter(np.ones(3), codes, np.empty(2))
