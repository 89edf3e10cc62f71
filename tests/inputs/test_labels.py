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
from glmcore._formula import build_design
from glmcore._inputs.labels import group_positions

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
