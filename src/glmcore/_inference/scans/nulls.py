"""The fits without a candidate. One fit finds the aliased covariates, the bad values and the separated rows,
and is usually the scan's `null` as well."""

from zlib import crc32

import numpy as np

from glmcore._base.types import Mask, Names, Positions
from glmcore._base.warnings import warn
from glmcore._core.codes import ALIASED, CONVERGED, INFINITE, INVALID, NO_DATA
from glmcore._engine.estimate import Estimate
from glmcore._engine.problem import Problem
from glmcore._engine.scans.study import SCORE_TESTS, Group, without_rows
from glmcore._engine.solve import refusal, solve
from glmcore._engine.sources.arrays import ArraySource
from glmcore._inference.result import Result
from glmcore._inference.scans.faults import Faults, quick_fit, quick_options
from glmcore._inference.scans.separation import Separation, find_separation
from glmcore._inputs.arrays import Block
from glmcore._inputs.options import Options
from glmcore._inputs.responses import Responses
from glmcore.errors import InputError


def _sharing_weights(responses: Responses) -> list[Positions]:
    weights = responses.block.weights
    if "weights" not in responses.stacked or weights is None or weights.strides[0] == 0:
        return [np.arange(responses.size)] if responses.size else []
    by_checksum: dict[int, list[list[int]]] = {}
    for response, own in enumerate(weights):
        groups = by_checksum.setdefault(crc32(own.tobytes()), [])
        group = next((group for group in groups if np.array_equal(weights[group[0]], own)), None)
        if group is None:
            groups.append([response])
        else:
            group.append(response)
    return [np.array(group) for groups in by_checksum.values() for group in groups]


def _independent_columns(estimate: Estimate, intercept: bool) -> Mask | None:
    """None for all. Aliasing is decided on the covariates' raw values, which the core's scans never see."""
    if estimate.status in (INVALID, NO_DATA) or estimate.null is None:
        return None
    return np.asarray(estimate.flags[intercept:] & ALIASED == 0)


def _probing(options: Options, firth: bool) -> Options:
    """The user's own, where their fit would show which columns are aliased and which rows are separated."""
    method = "auto" if options.method == "cholesky" else options.method
    return options.changed(firth=firth, method=method, aliased="drop")


def _is_empty(block: Block) -> bool:
    return not (block.X.shape[0] if block.weights is None else np.count_nonzero(block.weights))


def _is_separated(estimate: Estimate) -> bool:
    return estimate.root is not None and bool(np.count_nonzero(estimate.flags & INFINITE))


def warn_of_empty(empty: list[int], is_stacked: bool) -> None:
    if empty:
        others = f" (and likewise for {len(empty) - 1:,} more)" * (len(empty) > 1)
        which = f"for response {min(empty)}{others}, " * is_stacked
        warn(
            f"{which}no row has weight, so nothing was tested, and each status is no_data: check the weights"
        )


class Nulls:
    """`null` is what `fit` gives, or else why there is none. `index` has the rows' labels. `empty` lists the
    responses that have no row with weight."""

    def __init__(
        self,
        responses: Responses,
        options: Options,
        test: str,
        names: Names | None,
        shares_weights: bool,
        index: object,
    ) -> None:
        self._responses, self._options, self._names, self._index = responses, options, names, index
        self._tests_score = test in SCORE_TESTS
        self.empty: list[int] = []
        self.faults = Faults(responses, options, names)
        self.separations: list[Separation] = []
        self.null: Result | str = f"there is one for each of the {responses.size} responses: use fit_many"
        if shares_weights and responses.size != 1:
            self.groups = [self._linear_group(members) for members in _sharing_weights(responses)]
        else:
            self.groups = [self._own_group(response) for response in range(responses.size)]

    def _linear_group(self, members: Positions) -> Group:
        """The design is fitted to zeros, so that one response's bad value does not hide its rank."""
        first = self._responses.one(int(members[0]))
        if _is_empty(first):
            self.empty += members.tolist()
            return Group(members)
        used = slice(None) if first.weights is None else first.weights != 0
        # One example is enough, so most responses are not looked at twice.
        for response in members.tolist():
            block = self._responses.one(response)
            if not all(np.isfinite(v[used]).all() for v in (block.y, block.offset) if v is not None):
                self.faults.look_for(response)
                break
        zeros = first._replace(y=np.zeros(first.X.shape[0]), offset=None)
        try:
            estimate = quick_fit(zeros, self._options, self._names)
        except InputError as error:
            self.faults.note(int(members[0]), error)
            return Group(members)
        return Group(members, _independent_columns(estimate, self._options.intercept))

    def _own_group(self, response: int) -> Group:
        block, options, members = self._responses.one(response), self._options, np.array([response])
        is_reported = self._responses.size == 1
        source = ArraySource(block, self._names, owned=not is_reported, index=self._index)
        is_penalized = options.firth is True
        probing = (
            quick_options(options) if is_penalized and not is_reported else _probing(options, is_penalized)
        )
        problem = Problem(source, probing, self._names)
        try:
            estimate = solve(problem)
        except InputError as error:
            self.faults.note(response, error)
            if is_reported:
                self.null = str(error)
            return Group(members)
        if estimate.status == NO_DATA:
            self.empty.append(response)
        if is_reported:
            self._report(source, estimate, _is_separated(estimate))
        whole = Group(members, _independent_columns(estimate, options.intercept))
        if is_penalized:
            if not self._tests_score or estimate.root is None:
                return whole
            # A score test is never penalized.
            problem = Problem(source, _probing(options, False), self._names)
            estimate = solve(problem)
        if not _is_separated(estimate):
            is_known = estimate.status == CONVERGED and whole.columns is None
            return whole._replace(null=estimate.coef) if is_known else whole
        self.separations.append(found := find_separation(response, block, problem, estimate, is_penalized))
        if found.rows is None:
            return whole
        columns = _independent_columns(quick_fit(without_rows(block, found.rows), options), options.intercept)
        return Group(members, columns, found.rows, whole if is_penalized else None)

    def _report(self, source: ArraySource, estimate: Estimate, is_separated: bool) -> None:
        """It is made now, since the caller may change the arrays afterwards."""
        options = self._options
        problem = Problem(source, options, self._names)
        if (
            options.method == "cholesky"
            or (options.firth == "fallback" and is_separated)
            or (options.aliased != "drop" and estimate.null is not None)
        ):
            estimate = solve(problem)
        if estimate.root is None:
            self.null = str(refusal(problem, estimate))
            return
        self.null = Result(problem, estimate)
        if not source.owns_vectors:
            self.null.settle_totals()
