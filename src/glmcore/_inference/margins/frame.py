"""From averages to the table of margins, by the delta method, with a reason for every NaN."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from glmcore._base.distributions import two_sided_p
from glmcore._base.types import Array, Floats
from glmcore._base.warnings import first_few, warn
from glmcore._inference.margins.averages import Average, Flaw
from glmcore._inference.margins.questions import Kind, Question
from glmcore._inference.result import Result
from glmcore._inference.spread import Spread
from glmcore.errors import AliasingWarning, BoundaryWarning, DataWarning, GLMWarning, SeparationWarning

if TYPE_CHECKING:
    import pandas as pd

_NAMES = ("variable", "contrast")
_NUMBERS = ("estimate", "se", "p_value", "lower", "upper")
# A smaller share of a difference's terms is their rounding.
_CANCELLED = 1e-13

# A warning's category, and its text after the margins' names.
Reason = tuple[type[Warning], str]
_REASONS: dict[Flaw, Reason] = {
    Flaw.ALIASED: (
        AliasingWarning,
        "are not estimable, so they are NaN: they depend on how the aliased columns were resolved, as when "
        "the data lack a combination of levels",
    ),
    Flaw.SEPARATED: (
        SeparationWarning,
        "are NaN: the data are separated, and they rest on coefficients with no finite estimate",
    ),
    Flaw.NO_MEAN: (BoundaryWarning, "are NaN: they take some rows to where the link gives no valid mean"),
}
_NOT_FINITE: Reason = (DataWarning, "are NaN: some row has no finite mean or slope, as sqrt(x) has none at 0")
_IMPOSSIBLE: Reason = (
    BoundaryWarning,
    "average some means that the family does not allow, such as a probability above 1",
)
_NO_LOGARITHM: Reason = (DataWarning, "have no limits, as the ratio is not positive")
_NO_VARIANCE: Reason = (GLMWarning, "have no standard error, as a coefficient on which they rest has none")


def _contrasts(question: Question, is_ratio: bool) -> list[str]:
    if question.kind is Kind.VALUES:
        first, *others = question.labels
        return [f"{label} {'/' if is_ratio else '-'} {first}" for label in others]
    if question.kind is Kind.SLOPE_BETWEEN_STEPS:
        return ["dY/dX between steps"]
    return ["+1" if is_ratio else "dY/dX"]


class Answers:
    """Each group's averages are reduced at once, since their gradients are the most to keep."""

    def __init__(self, result: Result, questions: Sequence[Question], is_ratio: bool, level: float) -> None:
        self.result, self.questions, self.is_ratio, self.level = result, questions, is_ratio, level
        self.spread = None if result.is_penalized else Spread.of(result)
        self.contrasts = [_contrasts(question, is_ratio) for question in questions]
        self.found: list[Floats] = []  # for each group, the estimates and their errors
        self.reasons: dict[Reason, dict[str, None]] = {}

    def add(self, averages: Sequence[Average]) -> None:
        parts = [self._answer(*each) for each in zip(self.questions, self.contrasts, averages, strict=True)]
        self.found.append(np.hstack([np.empty((2, 0)), *parts]))

    def _answer(self, question: Question, contrasts: list[str], average: Average) -> Floats:
        """For a ratio, the error is that of its logarithm."""

        def note(reason: Reason, which: Any) -> None:
            names = (f"{question.variable} ({contrasts[at]})" for at in np.flatnonzero(which))
            self.reasons.setdefault(reason, {}).update(dict.fromkeys(names))

        estimates, gradients, flaws = self._contrasted(question, average)
        reasons = _REASONS | {Flaw.UNDEFINED: (DataWarning, f"are NaN: {average.error or question.doubt}")}
        lost = np.zeros(len(estimates), bool)
        for flaw in (Flaw.UNDEFINED, *_REASONS):
            has_flaw = np.array([flaw in own for own in flaws])
            note(reasons[flaw], has_flaw & ~lost)
            lost |= has_flaw
        note(_NOT_FINITE, ~np.isfinite(estimates) & ~lost)
        lost |= ~np.isfinite(estimates)
        note(_IMPOSSIBLE, np.array([Flaw.IMPOSSIBLE_MEAN in own for own in flaws]) & ~lost)
        errors, testable = np.full(len(estimates), np.nan), ~lost
        if self.spread is not None and gradients is not None:
            if self.is_ratio:
                note(_NO_LOGARITHM, testable & (estimates <= 0))
                testable &= estimates > 0
            functions = gradients[:, 1 - self.result.fitted.intercept :]
            errors[testable] = np.linalg.norm(self.spread.loadings(functions[testable]), axis=1)
            is_unknown = functions[:, self.spread.unknown].any(axis=1) | self.spread.diverge(functions)
            note(_NO_VARIANCE, testable & is_unknown)
        return np.array([np.where(lost, np.nan, estimates), errors])

    def _contrasted(self, question: Question, average: Average) -> tuple[Floats, Floats | None, list[Flaw]]:
        values, gradients, flaws = average.values, average.gradients, average.flaws
        if question.kind is Kind.UNANSWERED:
            flaws = [Flaw.UNDEFINED] * len(flaws)
        elif average.is_at_limit:
            flaws = [own | Flaw.SEPARATED for own in flaws]
        if question.is_slope:
            return values, gradients, flaws
        flaws = [own | flaws[0] for own in flaws[1:]]
        if not self.is_ratio:
            return values[1:], None if gradients is None else gradients[1:], flaws
        if gradients is not None:
            base = gradients[0] / values[0]
            gradients = gradients[1:] / values[1:, None] - base
            # Under the log link most coefficients cancel, and must not pass on an unknown variance.
            gradients[np.abs(gradients) <= _CANCELLED * np.abs(base)] = 0
        return values[1:] / values[0], gradients, flaws

    def _warn(self) -> None:
        for question in self.questions:
            if question.kind is Kind.SLOPE_BETWEEN_STEPS:
                warn(question.doubt)
        for (category, reason), names in self.reasons.items():
            if names:
                warn(f"the margins of {first_few(list(names))} {reason}", category)

    def frame(self, by: Mapping[str, Array], at: Sequence[Mapping[str, Any]]) -> "pd.DataFrame":
        """By variable, contrast, the values of `at` and the group."""
        import pandas as pd

        self._warn()
        estimates, errors = np.stack(self.found, axis=2).reshape(2, -1)
        names = [
            (question.variable, contrast)
            for question, contrasts in zip(self.questions, self.contrasts, strict=True)
            for contrast in contrasts
        ]
        which, settings, groups = np.indices((len(names), len(at), len(self.found) // len(at))).reshape(3, -1)
        columns: dict[str, Any] = {
            title: pd.Series([pair[side] for pair in names], dtype=str).array.take(which)
            for side, title in enumerate(_NAMES)
        }
        keys = [("by", name, pd.Series(labels).array.take(groups)) for name, labels in by.items()]
        keys += [("at", name, pd.Series([one[name] for one in at]).array.take(settings)) for name in at[0]]
        for argument, name, values in keys:
            columns[f"{argument}_{name}" if name in (*_NAMES, *_NUMBERS) else name] = values
        with np.errstate(all="ignore"):
            reach = self.result.multiple(self.level) * errors
            if self.is_ratio:
                statistic, se = np.log(estimates) / errors, estimates * errors
                limits = estimates * np.exp(-reach), estimates * np.exp(reach)
            else:
                statistic, se, limits = estimates / errors, errors, (estimates - reach, estimates + reach)
        numbers = estimates, se, two_sided_p(statistic, self.result.test_df), *limits
        return pd.DataFrame(columns | dict(zip(_NUMBERS, numbers, strict=True)))
