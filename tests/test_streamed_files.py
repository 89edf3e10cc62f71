import pickle

import numpy as np
import pytest
from large import assert_same_fit, table
from numpy.testing import assert_allclose, assert_array_equal

import glmcore
from glmcore import InputError

MODEL = {"formula": "y ~ poly(b, 2) + a * level", "family": "poisson", "offset": "log(exposure)"}


def write(frame, folder, kind):
    path = folder / f"claims.{kind}"
    if kind == "csv":
        frame.to_csv(path, index=False)
    elif kind == "parquet":
        frame.to_parquet(path)
    else:
        path.mkdir()
        for number, low in enumerate(range(0, len(frame), 1100)):
            frame[low : low + 1100].to_parquet(path / f"part.{number}.parquet")
    return path


@pytest.mark.parametrize("kind", ["csv", "parquet", "folder"])
def test_matches_the_fit_in_memory(tmp_path, kind):
    frame = table()
    frame.loc[:500, "a"] = np.nan  # the whole of the first chunk is dropped
    fit = glmcore.glm(data=write(frame, tmp_path, kind), chunk_rows=450, **MODEL)
    expected = glmcore.glm(data=frame, **MODEL)
    assert "level[T.middle]" in fit.names
    assert_same_fit(fit, expected)
    assert fit.n_dropped == expected.n_dropped
    assert_array_equal(fit.rows, expected.rows)
    assert_allclose(pickle.loads(pickle.dumps(fit)).fitted, expected.fitted, rtol=1e-6)
    assert_allclose(fit.predict(frame), expected.predict(frame), rtol=1e-6)


def test_a_bad_row_is_counted_in_the_file(tmp_path):
    frame = table()
    frame.loc[2345, "exposure"] = 0
    with pytest.raises(InputError, match=r"offset\[2345\] is -inf.*log\(exposure\)"):
        glmcore.glm(data=write(frame, tmp_path, "csv"), chunk_rows=1000, **MODEL)


def test_a_file_that_changes_is_noticed(tmp_path):
    frame = table()
    fit = glmcore.glm(data=write(frame, tmp_path, "csv"), chunk_rows=1000, **MODEL)
    frame.loc[2345, "y"] += 1
    write(frame, tmp_path, "csv")
    with pytest.raises(InputError, match="chunk 2 holds other values"):
        _ = fit.fitted


def test_the_bar_shows_every_pass(tmp_path, capsys):
    fit = glmcore.glm("y ~ a", write(table(), tmp_path, "csv"), chunk_rows=1000, progress=True)
    shown = capsys.readouterr().err
    # One for the types, one for the levels, and two for a linear model.
    assert [f"pass {number}:" in shown for number in range(1, 6)] == [True] * 4 + [False]
    assert len(fit.fitted) == fit.n_obs
    assert not capsys.readouterr().err


def test_refusals(tmp_path):
    path = write(table(), tmp_path, "csv")
    for formula, data, options, message in [
        ("y ~ np.cumsum(b)", path, {}, r"np.cumsum\(b\) may need all the rows"),
        ("y ~ a", path, {"by": "level"}, "by needs the table in memory"),
        ("y ~ a", path, {"weights": np.ones(3000)}, "not an array"),
        ("y ~ a", path, {"chunk_rows": 0}, "positive integer"),
        ("y ~ a", table(), {}, "must be a path, not DataFrame"),
    ]:
        with pytest.raises(InputError, match=message):
            glmcore.glm(formula, data, **{"chunk_rows": 1000} | options)
