"""A scan's results, as arrays of shape (responses, candidates), and how its parts are put together."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from glmcore._base.types import Array
from glmcore._core.bindings import OUTCOME
from glmcore._engine.estimate import Estimates
from glmcore._engine.scans.study import SCORE_TESTS, Study

Columns: TypeAlias = dict[str, Array]

# What a full fit gives in place of a one-step estimate.
OF_FIT: dict[str, Any] = {"coef": np.float64, "se": np.float64, "flags": np.uint8, "outcomes": OUTCOME}


class Scanned(NamedTuple):
    columns: Columns
    suspect: str | None  # the first sign that missing calls were fitted as values


def column_types(study: Study) -> dict[str, Any]:
    types = OF_FIT | {"mean": np.float64}
    if study.testing.test in SCORE_TESTS:
        types["statistic"] = np.float64
    if study.testing.test == "spa":
        types["log_p"] = np.float64
    if study.testing.refit < 1:
        types["refitted"] = np.bool_
    return types


def empty_columns(study: Study, count: int) -> Columns:
    return {name: np.empty((study.responses.size, count), kind) for name, kind in column_types(study).items()}


class Gathered:
    """The results of an unknown number of blocks. A bytearray grows in place, where joining a list of arrays
    would hold everything twice."""

    def __init__(self, study: Study) -> None:
        self._types, self._responses = column_types(study), study.responses.size
        self._bytes = {name: bytearray() for name in self._types}
        self._suspect: str | None = None
        self.count = 0

    def add(self, part: Scanned) -> None:
        for name, stored in self._bytes.items():
            stored.extend(part.columns[name].T.tobytes())
        self._suspect = self._suspect or part.suspect
        self.count += part.columns["coef"].shape[1]

    def finish(self) -> Scanned:
        shape, columns = (self.count, self._responses), {}
        for name, kind in self._types.items():
            columns[name] = np.ascontiguousarray(np.frombuffer(self._bytes.pop(name), kind).reshape(shape).T)
        return Scanned(columns, self._suspect)


def as_estimates(study: Study, columns: Columns) -> Estimates:
    kept = dict(columns) if study.responses.shape else {name: values[0] for name, values in columns.items()}
    coef, se, flags, outcomes = map(kept.pop, OF_FIT)
    has_theta = study.options.model.traits.family.has_theta
    return Estimates(("candidate",), None, coef, se, flags, outcomes, has_theta, study.testing.test, kept)
