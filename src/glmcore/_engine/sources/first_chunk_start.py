"""A start from the first part's own fit, which spares a large fit about half of its passes."""

import math
from dataclasses import replace
from typing import NamedTuple

from glmcore._base.types import Floats
from glmcore._core import bindings
from glmcore._core.codes import CONVERGED
from glmcore._engine.sources.arrays import ArraySource
from glmcore._engine.sources.parts import Part
from glmcore._engine.sources.prefetch import Question, Sweep, answer, next_request
from glmcore._inputs.options import Options
from glmcore.errors import InputError

_FEWEST_ROWS, _ENOUGH_ROWS = 20, 25_000  # for each coefficient
# A part's optimum is farther than this from that of the whole, and one that needs more steps is no guide.
_TOLERANCE, _MOST_ITERATIONS = 1e-4, 25
# How much worse than its own rows a guess may fit them all.
_WORST_DEVIANCE_RATIO = 1.5


class Guess(NamedTuple):
    """`questions` are the two that a fit from `start` opens with: the survey, and the likelihood there."""

    start: Floats
    mean_deviance: float
    questions: tuple[Question, Question]

    def holds(self, summary: bytes) -> bool:
        """Whether it suits all the rows about as well as those it came from. Sorted rows may not."""
        return bindings.mean_deviance(summary) <= _WORST_DEVIANCE_RATIO * self.mean_deviance


def _start_is_immaterial(options: Options) -> bool:
    """Whether the likelihood is concave and has no edge, so that every start leads to the same optimum."""
    traits = options.model.traits
    if not (traits.concave and math.isinf(traits.eta_low) and math.isinf(traits.eta_high)):
        return False
    return not (options.model.estimates_theta or options.firth or options.maxit or options.eps)


def guess_from(options: Options, part: Part) -> Guess | None:
    rows, columns = part.block.X.shape
    model, width = options.model, columns + options.intercept
    if options.alpha or width == 0 or rows < _FEWEST_ROWS * width or not _start_is_immaterial(options):
        return None
    stride = max(rows // (_ENOUGH_ROWS * width), 1) | 1
    sample = part.block if stride == 1 else part.block.take_rows(slice(None, None, stride))
    # A rare level can separate one part though not the whole.
    firth = "fallback" if model.traits.family.allows_firth else False
    own = replace(
        options, firth=firth, method="auto", tol=_TOLERANCE, maxit=_MOST_ITERATIONS, threads=part.threads
    )
    try:
        estimate = ArraySource(sample, owned=True).fit(own, own.settings)
    except InputError:
        return None  # the first pass will report the first bad row
    if estimate.status != CONVERGED or estimate.rows < _FEWEST_ROWS * width:
        return None

    def job(sweep: Sweep) -> None:
        settings = bindings.starting_at(options.settings, estimate.coef)
        bindings.fit_through(sweep, columns, options.intercept, model.handle(), settings)

    # The frame of centres and scales comes from this part, so its survey is enough to foresee the next pass.
    survey = Question(options.intercept, True, next_request(job, lambda _: None) or b"")
    likelihood = next_request(job, {survey.request: answer(model, [survey], part)[0]}.get)
    if likelihood is None:
        return None
    return Guess(
        estimate.coef, estimate.deviance / estimate.rows, (survey, survey._replace(request=likelihood))
    )
