"""What a run of the command line gave."""

import io
import json
from typing import NamedTuple

import pandas as pd
import pytest


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)

    def table(self):
        return pd.read_csv(io.StringIO(self.out))


def assert_refused(outcome, words):
    assert (outcome.status, outcome.out) == (2, "")
    assert outcome.err.startswith("glmcore: error: ")
    assert outcome.err.count("\n") == 1
    assert words in outcome.err
