"""A start from the first part's own fit, which spares a large fit about half of its passes."""

from dataclasses import replace
from typing import NamedTuple

from glmcore._block import Block
from glmcore._core import remote
from glmcore._estimate import CONVERGED
from glmcore._options import Options
from glmcore._sources.arrays import ArraySource
from glmcore._sources.parts import Part
from glmcore._sources.questions import Question, Sweep, answer, next_request
from glmcore._types import Floats
from glmcore.errors import InputError

# These likelihoods are concave and have no edge, so every start leads to the same optimum.
_CONCAVE = {
    "normal": ("identity",),
    "binomial": ("logit", "probit", "cloglog"),
    "poisson": ("log",),
    "negative_binomial": ("log",),
    "gamma": ("log",),
    "tweedie": ("log",),
}
_FEWEST_ROWS, _ENOUGH_ROWS = 20, 25_000  # for each coefficient


class Guess(NamedTuple):
    """`questions` are the two that a fit from `start` opens with: the survey, and the likelihood there."""

    start: Floats
    mean_deviance: float
    questions: tuple[Question, Question]

    def holds(self, summary: bytes) -> bool:
        """Whether it suits all the rows about as well as those it came from. Sorted rows may not."""
        return remote.mean_deviance(summary) <= 1.5 * self.mean_deviance


def _start_is_immaterial(options: Options) -> bool:
    model = options.model
    return (
        isinstance(model.family, str)
        and model.link in _CONCAVE.get(model.family, ())
        and (model.family != "tweedie" or 1 <= model.parameter <= 2)
        and not (model.estimates_theta or options.firth or options.maxit or options.eps)
    )


def guess_from(options: Options, part: Part) -> Guess | None:
    rows, columns = part.block.X.shape
    model, width = options.model, columns + options.intercept
    if width == 0 or rows < _FEWEST_ROWS * width or not _start_is_immaterial(options):
        return None
    stride = max(rows // (_ENOUGH_ROWS * width), 1) | 1
    sample = Block(*(v if v is None or stride == 1 else v[::stride] for v in part.block))
    # A rare level can separate one part though not the whole.
    firth = "fallback" if model.family in ("binomial", "poisson") else False
    own = replace(options, firth=firth, method="auto", tol=1e-4, maxit=25, threads=part.threads)
    try:
        estimate = ArraySource(sample, owned=True).fit(own, own.settings)
    except InputError:
        return None  # the first pass will report the first bad row
    if estimate.status != CONVERGED or estimate.rows < _FEWEST_ROWS * width:
        return None

    def job(sweep: Sweep) -> None:
        settings = remote.starting_at(options.settings, estimate.coef)
        remote.fit(sweep, columns, options.intercept, model.handle(), settings)

    # The frame of centres and scales comes from this part, so its survey is enough to foresee the next pass.
    survey = Question(options.intercept, True, next_request(job, lambda _: None) or b"")
    likelihood = next_request(job, {survey.request: answer(model, [survey], part)[0]}.get)
    if likelihood is None:
        return None
    return Guess(
        estimate.coef, estimate.deviance / estimate.rows, (survey, survey._replace(request=likelihood))
    )
