"""A pickle of any released version opens whole, and a new one names nothing that may move."""

import json
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pickled import MAKERS, TABLE, make, readings, write_files

import glmcore
from glmcore import _pickles

DATA = Path(__file__).parents[1] / "data"
VERSIONS = range(1, _pickles.VERSION + 1)
# From version 3, a folder holds only the kinds of fit that its version added.
STORED = [
    (version, path.stem)
    for version in VERSIONS
    for path in sorted(DATA.glob(f"pickles_version_{version}/*.json"))
]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_files()


def assert_reads_as(fit, expected):
    found = readings(fit)
    for name, value in expected.items():
        if np.asarray(value).dtype.kind == "f":
            np.testing.assert_allclose(found[name], value, rtol=1e-6, atol=1e-9, err_msg=name)
        elif value is not None:
            assert found[name] == value, name


@pytest.mark.parametrize(("version", "name"), STORED)
def test_a_released_pickle_reads_as_it_did(version, name):
    folder = DATA / f"pickles_version_{version}"
    stored = (folder / f"{name}.pickle").read_bytes()
    if b"StringDtype" in stored and pd.__version__.startswith("2."):
        pytest.skip("it holds objects of pandas 3, which an earlier pandas cannot load")
    fit = pickle.loads(stored)
    expected = json.loads((folder / f"{name}.json").read_text())
    assert_reads_as(fit, expected)
    assert_reads_as(pickle.loads(pickle.dumps(fit)), expected)


def test_every_version_and_kind_of_fit_is_stored():
    assert {version for version, _ in STORED} == set(VERSIONS)
    assert {name for _, name in STORED} == set(MAKERS)


@pytest.mark.parametrize("name", MAKERS)
def test_a_new_pickle_names_one_private_module(name):
    fit = make(name)
    stored = pickle.dumps(fit)
    words = {word for _, word, _ in pickletools.genops(stored) if isinstance(word, str)}
    assert {word for word in words if word.startswith("glmcore._")} == {"glmcore._pickles"}
    assert np.array_equal(pickle.loads(stored).coef, fit.coef, equal_nan=True)


def test_a_formula_fits_pickle_holds_the_unused_columns():
    fit = pickle.loads(pickle.dumps(glmcore.glm("y ~ x", TABLE, "poisson")))
    assert np.array_equal(fit.robust_cov(cluster="g"), fit.robust_cov(cluster=TABLE["g"]))


def test_a_released_pickle_of_a_function_gives_that_function():
    functions = pickle.loads((DATA / "pickles_version_1" / "functions.pickle").read_bytes())
    assert {"fit", "compare", "load", "scan"} < functions.keys()
    for name, function in functions.items():
        assert function is getattr(glmcore, name)
        assert b"glmcore._" not in pickle.dumps(function)


def test_a_later_version_is_refused():
    with pytest.raises(glmcore.InputError, match="upgrade glmcore"):
        _pickles.restore(_pickles.VERSION + 1, "fit", {})


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x | g"])
def test_a_glmcore_without_effects_or_sandwiches_refuses_a_new_pickle(formula, monkeypatch):
    fit = glmcore.glm(formula, TABLE, "poisson", cov="HC0")
    stored = pickle.dumps(fit)
    monkeypatch.setattr(_pickles, "VERSION", 2)
    with pytest.raises(glmcore.InputError, match="upgrade glmcore"):
        pickle.loads(stored)
