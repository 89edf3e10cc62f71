"""The source for rows that are not in memory. Fetching them costs far more than summarizing them, so one
pass answers every request that is known by then, those of the null model and log-likelihood included."""

import copy
import operator
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, cast

import numpy as np

from glmcore._base.blas import one_blas_thread
from glmcore._base.machine import check_width
from glmcore._base.types import (
    Array,
    Positions,
)
from glmcore._core import bindings
from glmcore._core.bindings import Settings
from glmcore._core.codes import CONVERGED, SEPARATED
from glmcore._engine.estimate import Estimate
from glmcore._engine.sources.first_chunk_start import Guess, guess_from
from glmcore._engine.sources.parts import Part, Parts, PartShape, counted_from
from glmcore._engine.sources.prefetch import Question, Sweep, UnansweredError, answer, merge, next_request
from glmcore._inputs.arrays import Block
from glmcore._inputs.faults import check_trials
from glmcore._inputs.options import Options
from glmcore._pickles import storable
from glmcore.errors import InputError

# Takes a name, or a column of labels, for each way of clustering.
Reopener = Callable[[Sequence[Any]], Parts]


def _look(options: Options, guesses: bool, part: Part) -> tuple[PartShape, Guess | None]:
    layout = PartShape.of(part.block, part.names)
    options = options.for_columns(part.names, layout.columns)
    check_width(options.free_columns(layout.columns))
    if part.block.trials is not None:
        check_trials(options.model)
    return layout, guess_from(options, part) if guesses else None


def _apply(function: Callable[..., Any], with_columns: bool, numbered: bool, part: Part) -> Any:
    block = part.block if with_columns else part.block.without_columns()
    try:
        return function(block, part.number) if numbered else function(block)
    except InputError as error:
        raise counted_from(part.start, error) from None


def _positions(part: Part) -> Array:
    return part.start + np.arange(part.block.X.shape[0]) if part.positions is None else part.positions


def _side_jobs(options: Options) -> Iterator[tuple[bool, Callable[[Sweep], Any]]]:
    """What the null deviance and the log-likelihood will ask of the rows, where that does not depend on the
    fit; each with whether it has an intercept."""
    model, handle, family = options.model, options.model.handle(), options.model.traits.family
    if model.estimates_theta or model.estimates_power:
        return
    if options.intercept:
        yield True, lambda sweep: bindings.fit_through(sweep, 0, True, handle, Options(model).settings)
    if family.has_likelihood and family.fixed_dispersion and not isinstance(options.dispersion, str):
        parameter = 1 / model.parameter if family.has_theta else 0
        yield False, lambda sweep: bindings.saturated_loglik(sweep, parameter, 1)


@storable
class PartedSource:
    """Reads the first part at once, for its columns and, if `guesses`, for a start for the first fit.
    `reopen` gives the same parts with their rows' clusters."""

    _may_pass = True
    _reopen: Reopener | None = None  # never pickled, since it holds all the columns of the user's table

    def __init__(self, parts: Parts, options: Options, guesses: bool, reopen: Reopener | None = None) -> None:
        self._reopen = reopen
        found = parts.first(partial(_look, options, guesses))
        if found is None:
            raise InputError("there are no rows to fit", "y")
        self.layout: PartShape = found[0]
        self._guess: Guess | None = found[1]
        parts.visitor = parts.visitor._replace(layout=self.layout)
        self._parts = parts
        self._with_columns = True
        # Shared with the copy that has no columns.
        self._answers: dict[Question, bytes] = {}

    @property
    def columns(self) -> int:
        return self.layout.columns if self._with_columns else 0

    @property
    def has_offset(self) -> bool:
        return "offset" in self.layout.vectors

    @property
    def weighting(self) -> tuple[str, ...]:
        return self.layout.weighting

    def _recall(self, intercept: bool, request: bytes) -> bytes | None:
        return self._answers.get(Question(intercept, False, request))

    def _ask(self, options: Options, *questions: Question) -> list[bytes]:
        """Make one pass."""
        if not self._may_pass:
            raise UnansweredError
        riders = []
        for intercept, job in _side_jobs(options) if self._with_columns else ():
            if (request := next_request(job, partial(self._recall, intercept))) is not None:
                riders.append(Question(intercept, False, request))
        asked = [*questions, *riders]
        summaries = self._parts.fold(partial(answer, options.model, asked), partial(merge, asked))
        self._answers.update(pair for pair in zip(asked, summaries, strict=True) if not pair[0].with_columns)
        return list(summaries[: len(questions)])

    def sweep(self, options: Options, request: bytes) -> bytes:
        question = Question(options.intercept, self.columns > 0, request)
        return self._answers.get(question) or self._ask(options, question)[0]

    def _run(self, options: Options, settings: Settings, known: dict[bytes, bytes]) -> Estimate:
        def sweep(request: bytes) -> bytes:
            return known.get(request) or self.sweep(options, request)

        return Estimate(
            *bindings.fit_through(sweep, self.columns, options.intercept, options.model.handle(), settings)
        )

    def fit(self, options: Options, settings: Settings) -> Estimate:
        guess, self._guess = self._guess, None
        with one_blas_thread:
            if guess is None:
                return self._run(options, settings, {})
            summaries = self._ask(options, *guess.questions)
            known = {asked.request: got for asked, got in zip(guess.questions, summaries, strict=True)}
            if guess.holds(summaries[-1]):
                estimate = self._run(options, bindings.starting_at(settings, guess.start), known)
                # Any other ending may be the guess's doing.
                if estimate.status in (CONVERGED, SEPARATED):
                    return estimate
            return self._run(options, settings, known)

    def without_columns(self) -> "PartedSource":
        bare = copy.copy(self)
        bare._with_columns, bare._guess = False, None
        return bare

    def without_passes(self) -> "PartedSource":
        """A copy that raises `UnansweredError` where it would need the rows."""
        offline = copy.copy(self)
        offline._may_pass = False
        return offline

    def __copy__(self) -> "PartedSource":
        twin = PartedSource.__new__(PartedSource)
        vars(twin).update(vars(self))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        # The answers are the core's own records, which may differ in another version.
        return {"layout": self.layout, "_parts": self._parts, "_with_columns": self._with_columns}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _guess=None, _answers={}, old_answers=state.get("_answers", {}))

    def map_rows(self, function: Callable[..., Any], numbered: bool = False) -> Any:
        return self._parts.join(partial(_apply, function, self._with_columns, numbered), np.float64)

    def sum_blocks(self, function: Callable[[Block], Any]) -> Any:
        if not self._may_pass:
            raise UnansweredError
        return self._parts.fold(partial(_apply, function, self._with_columns, False), operator.add)

    @property
    def length(self) -> int:
        """The rows read, with any that were dropped."""
        return sum(mark.length for mark in self._parts.marks)

    def with_clusters(self, ways: Sequence[Any]) -> Parts:
        """The parts, which must hold what they held for the fit, each with the `clusters` of its rows."""
        if self._reopen is None:
            raise InputError(
                "a clustered covariance needs the columns of a chunked or Dask fit, which its pickle does "
                "not hold: fit again with cluster=",
                "fit",
            )
        parts = self._reopen(ways)
        parts.marks, parts.visitor = list(self._parts.marks), parts.visitor._replace(layout=self.layout)
        return parts

    def positions(self) -> Positions:
        """Of the rows kept, in the whole of the data."""
        return cast(Positions, self._parts.join(_positions, np.intp))
