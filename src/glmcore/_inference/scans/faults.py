"""Bad values in what a scan's fits share, in the words that `fit` would raise and with a scan's remedies."""

import numpy as np

from glmcore._base.types import Names
from glmcore._core.codes import FAULT_DESIGN
from glmcore._engine.estimate import Estimate
from glmcore._engine.sources.arrays import ArraySource
from glmcore._inference.fitted import prior_weights
from glmcore._inputs.arrays import Block
from glmcore._inputs.faults import fault_error
from glmcore._inputs.options import Options
from glmcore._inputs.responses import Responses
from glmcore.errors import InputError

# PLINK codes a control as 1, a case as 2, and a missing status as 0 or -9.
_CONTROL, _CASE, _UNKNOWN = 1, 2, (0, -9)
_SHARED = "The fits share that value, so each one that uses its row is invalid"
# The covariates are prepared once, before any candidate's missing calls are known.
_SHARED_COVARIATE = (
    "The fits share that value, so each one that gives its row weight is invalid, even if its candidate is "
    "missing there"
)


def quick_options(options: Options) -> Options:
    """Enough to find the rank and any bad row."""
    return options.changed(maxit=1, method="auto", firth=False, aliased="drop")


def quick_fit(block: Block, options: Options, names: Names | None = None) -> Estimate:
    quick = quick_options(options)
    return ArraySource(block, names, owned=True).fit(quick, quick.settings)


def first_fault(block: Block, options: Options, names: Names | None) -> InputError | None:
    try:
        quick_fit(block, options, names)
    except InputError as error:
        return error
    return None


def _hidden_fault(
    error: InputError, block: Block, options: Options, names: Names | None
) -> InputError | None:
    """A fit stops at its first bad row, but the covariates and the response can both be wrong."""
    if error.argument == "X":
        return first_fault(block.without_columns(), options, None)
    totals = block.design.dot(np.zeros((1, block.X.shape[1])))[:, 0]
    bad = np.isnan(totals) & (prior_weights(block) > 0)
    return (
        fault_error(FAULT_DESIGN, int(bad.argmax()), block, options.model, None, names) if bad.any() else None
    )


def _remedy(error: InputError, block: Block, options: Options) -> str:
    assert block.y is not None
    if error.argument == "X":
        return ". Give such rows a weight of 0, or fill the values in"
    if error.argument != "y":
        return ""
    if options.model.traits.family.has_trials and block.trials is None:
        held = block.y[(prior_weights(block) > 0) & ~np.isnan(block.y)]
        if np.isin(held, [_CONTROL, _CASE, *_UNKNOWN]).all() and _CASE in held:
            advice = ". y seems to be coded 1 and 2: give y == 2 if 2 marks a case"
            if _UNKNOWN[0] in held:
                advice += ", and a weight of 0 where 0 marks a missing status; if y counts, give trials"
            return advice
    if np.isnan(block.y[error.row]):
        return ". NaN does not mark a missing response: give it a weight of 0, as with weights=~np.isnan(y)"
    return ""


class Faults:
    """The first of each kind, among all the responses."""

    def __init__(self, responses: Responses, options: Options, names: Names | None) -> None:
        self._responses, self._options, self._names = responses, options, names
        self._messages: dict[tuple[str | None, str], str] = {}

    def note(self, response: int, error: InputError) -> None:
        block = self._responses.one(response)
        for one in filter(None, (error, _hidden_fault(error, block, self._options, self._names))):
            text, name, remedy = str(one), one.argument, _remedy(one, block, self._options)
            for stacked in self._responses.stacked:
                text = text.replace(f"{stacked}[{one.row}]", f"{stacked}[{response}, {one.row}]")
            shared = _SHARED_COVARIATE if name == "X" else _SHARED
            self._messages.setdefault((name, remedy), f"{text}. {shared}{remedy}")

    def look_for(self, response: int) -> None:
        if error := first_fault(self._responses.one(response), self._options, self._names):
            self.note(response, error)

    @property
    def messages(self) -> list[str]:
        return list(self._messages.values())
