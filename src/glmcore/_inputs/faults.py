"""The core reports a bad row as a code; this words the error."""

import math
from typing import Any

import numpy as np

from glmcore._base.types import (
    Names,
)
from glmcore._core.codes import (
    FAULT_DESIGN,
    FAULT_INDEX,
    FAULT_OFFSET,
    FAULT_RESPONSE,
    FAULT_TRIALS,
    FAULT_WEIGHT,
)
from glmcore._inputs.arrays import Block
from glmcore._inputs.frequencies import are_counts
from glmcore._inputs.model import Model
from glmcore.errors import InputError

_ARGUMENTS = {FAULT_WEIGHT: "weights", FAULT_TRIALS: "trials", FAULT_RESPONSE: "y", FAULT_OFFSET: "offset"}
# NAG's numbers for the faults that all its families share.
OTHER_ERRNO, WEIGHT_ERRNO, NO_ROWS_ERRNO, TRIALS_ERRNO = 1, 2, 3, 4


def nag_errno(model: Model, errno: int) -> int:
    return errno if model.traits.family.nag_errno else OTHER_ERRNO


def _show(value: Any) -> str:
    return "NaN" if np.isnan(value) else repr(float(value)).removesuffix(".0")


def _response_rule(model: Model, has_trials: bool) -> str:
    traits = model.traits.family
    low, high, low_allowed = traits.low, traits.high, traits.low_allowed
    family = f"for the {model.family_name} family"
    if has_trials:
        return "lie between 0 and trials"
    if traits.has_trials:
        return f"lie between 0 and 1 {family}, unless trials are given"
    if high < math.inf:
        return f"lie between {_show(low)} and {_show(high)} {family}"
    if low == 0:
        return f"not be negative {family}" if low_allowed else f"be positive {family}"
    return f"be {'at least' if low_allowed else 'above'} {_show(low)} {family}"


def _design_error(block: Block, row: int, shown: int, names: Names | None) -> InputError:
    values = block.design.take_rows(slice(row, row + 1)).to_dense()[0]
    column = int(np.argmax(np.nan_to_num(np.abs(values), nan=np.inf, posinf=np.inf)))
    name = f" (column {names[column]!r})" if names else ""
    rule = "not span so many orders of magnitude in a column" if np.isfinite(values[column]) else "be finite"
    return InputError(f"X must {rule}: X[{shown}, {column}]{name} is {_show(values[column])}", "X", shown)


def _frequency_error(value: Any, shown: int) -> InputError:
    more = '; for sampling weights, give weights with cov="HC0"' if 0 < value < math.inf else ""
    return InputError(
        f"frequencies must be whole numbers, and not negative: frequencies[{shown}] is {_show(value)}{more}",
        "frequencies",
        shown,
    )


def fault_error(
    fault: int, row: int, block: Block, model: Model, shown: int | None = None, names: Names | None = None
) -> InputError:
    """`row` counts in the block, and `shown` is the same row as the user counts it. `names` are X's."""
    shown = row if shown is None else shown
    if fault == FAULT_INDEX:
        return InputError(f"X is not a valid sparse matrix: row {shown} has a bad column index", "X", shown)
    if fault == FAULT_DESIGN:
        return _design_error(block, row, shown, names)
    argument = _ARGUMENTS[fault]
    value = getattr(block, argument)[row]
    if fault == FAULT_WEIGHT and block.frequencies is not None:
        if not are_counts(copies := block.frequencies[row]):
            return _frequency_error(copies, shown)
        value = value / copies
    rule, errno, more = "not be negative", OTHER_ERRNO, ""
    if not np.isfinite(value):
        rule = "be finite"
        more = "; a weight of 0 leaves such a row out" if fault == FAULT_OFFSET else ""
    elif fault == FAULT_RESPONSE:
        rule, errno = _response_rule(model, block.trials is not None), model.traits.family.nag_errno
        more = "" if block.trials is None else f" and trials[{shown}] is {_show(block.trials[row])}"
    else:
        errno = WEIGHT_ERRNO if fault == FAULT_WEIGHT else TRIALS_ERRNO
    return InputError(
        f"{argument} must {rule}: {argument}[{shown}] is {_show(value)}{more}",
        argument,
        shown,
        nag_errno(model, errno),
    )


def check_trials(model: Model) -> None:
    """Call where trials were given."""
    if not model.traits.family.has_trials:
        raise InputError(
            f"trials are for the binomial family, not {model.family_name}: "
            "use weights, or an offset for exposure",
            "trials",
        )


def check_block(block: Block, model: Model) -> None:
    """What can be said against a single fit's rows without reading them."""
    if block.X.shape[0] == 0:
        raise InputError("there are no rows to fit", "y")
    if block.trials is not None:
        check_trials(model)
