"""The bundled examples and the log of fits."""

import csv

import numpy as np
import pandas as pd
import pytest

import glmcore
from glmcore._log import append_entry, log_entry, log_text


@pytest.fixture
def entries():
    beetles = pd.read_csv(glmcore.example_path("beetles"))
    fits = [glmcore.fit(X, beetles.killed, "binomial", trials=beetles.total) for X in (None, beetles.dose)]
    return [
        log_entry(fit, f"killed ~ {x}", trials="total") for fit, x in zip(fits, ("1", "dose"), strict=True)
    ]


def lines(text):
    return list(csv.DictReader(text.splitlines(), delimiter="\t"))


def test_examples():
    ships = pd.read_csv(glmcore.example_path("ships"))
    assert (len(ships), ships.incidents.sum()) == (40, 356)
    assert np.array_equal(ships.in_service, ships.service > 0)
    with pytest.raises(glmcore.InputError, match="did you mean 'ships'"):
        glmcore.example_path("ship")


def test_a_file_holds_the_same_log_as_memory(entries, tmp_path):
    path = tmp_path / "log"
    changes = [append_entry(path, entry) for entry in entries]
    assert changes == [None, (entries[1].deviance - entries[0].deviance, -1)]
    assert path.read_text() == log_text(entries)
    first, second = lines(path.read_text())
    assert (first["change"], first["df"], first["df_change"]) == ("", "7", "")
    assert (second["deviance"], second["df"], second["df_change"]) == ("11.232231", "6", "-1")
    assert float(second["change"]) == pytest.approx(11.232231 - 284.2024, abs=1e-4)


@pytest.mark.parametrize(
    "other", [{"family": "poisson"}, {"rows": 7}, {"weights": "w"}, {"variables": "total ~ dose"}]
)
def test_deviances_that_cannot_be_compared_have_no_change(entries, other):
    assert entries[1]._replace(**other).change(entries[0]) is None


def test_notes_are_kept_and_passed_over(entries, tmp_path):
    path = tmp_path / "log"
    path.write_text("my notes")
    append_entry(path, entries[0])
    path.write_text(path.read_text() + '\nthe "null model\n')
    assert append_entry(path, entries[1])[1] == -1
    assert path.read_text().startswith("my notes\ntime\t")


def test_text_stays_text(entries, tmp_path):
    path = tmp_path / "log"
    append_entry(path, entries[0]._replace(weights="-x + 2"))
    assert append_entry(path, entries[1]._replace(weights="-x + 2"))[1] == -1
    assert lines(path.read_text())[1]["weights"] == "'-x + 2"


def test_a_binary_file_is_left_alone(entries, tmp_path):
    path = tmp_path / "book.xlsx"
    path.write_bytes(b"PK\3\4\0")
    with pytest.raises(glmcore.InputError, match="not a UTF-8 text file"):
        append_entry(path, entries[0])
    assert path.read_bytes() == b"PK\3\4\0"
