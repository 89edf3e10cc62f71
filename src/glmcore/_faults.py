"""The core reports a bad row as a code; this words the error."""

import math
from typing import Any

import numpy as np

from glmcore._block import Block, is_sparse
from glmcore._model import Model
from glmcore.errors import InputError

_WEIGHT, _TRIALS, _RESPONSE, _OFFSET, _DESIGN, _INDEX = range(1, 7)
NAG_FAMILIES = ("normal", "binomial", "poisson", "gamma")


def _show(value: Any) -> str:
    return "NaN" if np.isnan(value) else repr(float(value)).removesuffix(".0")


def _response_rule(model: Model, has_trials: bool) -> str:
    low, high, low_allowed = model.handle().support()
    family = f"for the {model.family_name} family"
    if has_trials:
        return "lie between 0 and trials"
    if model.handle().has_trials:
        return f"lie between 0 and 1 {family}, unless trials are given"
    if high < math.inf:
        return f"lie between {_show(low)} and {_show(high)} {family}"
    if low == 0:
        return f"not be negative {family}" if low_allowed else f"be positive {family}"
    return f"be {'at least' if low_allowed else 'above'} {_show(low)} {family}"


def _design_error(block: Block, row: int, shown: int, names: Any) -> InputError:
    values = block.X[[row]].toarray()[0] if is_sparse(block.X) else block.X[row]
    column = int(np.argmax(np.nan_to_num(np.abs(values), nan=np.inf, posinf=np.inf)))
    name = f" (column {names[column]!r})" if names else ""
    rule = "not span so many orders of magnitude in a column" if np.isfinite(values[column]) else "be finite"
    return InputError(f"X must {rule}: X[{shown}, {column}]{name} is {_show(values[column])}", "X", shown)


def fault_error(
    fault: int, row: int, block: Block, model: Model, shown: int | None = None, names: Any = None
) -> InputError:
    """`row` counts in the block, and `shown` is the same row as the user counts it. `names` are X's."""
    shown = row if shown is None else shown
    if fault == _INDEX:
        return InputError(f"X is not a valid sparse matrix: row {shown} has a bad column index", "X", shown)
    if fault == _DESIGN:
        return _design_error(block, row, shown, names)
    argument = {_WEIGHT: "weights", _TRIALS: "trials", _RESPONSE: "y", _OFFSET: "offset"}[fault]
    value = getattr(block, argument)[row]
    rule, errno, more = "not be negative", 1, ""
    if not np.isfinite(value):
        rule = "be finite"
        more = "; a weight of 0 leaves such a row out" if fault == _OFFSET else ""
    elif fault == _RESPONSE:
        rule, errno = _response_rule(model, block.trials is not None), 5 if model.family == "binomial" else 4
        more = "" if block.trials is None else f" and trials[{shown}] is {_show(block.trials[row])}"
    else:
        errno = 2 if fault == _WEIGHT else 4
    return InputError(
        f"{argument} must {rule}: {argument}[{shown}] is {_show(value)}{more}",
        argument,
        shown,
        errno if model.family in NAG_FAMILIES else 1,
    )


def check_trials(model: Model) -> None:
    """Call where trials were given."""
    if not model.handle().has_trials:
        raise InputError(
            f"trials are for the binomial family, not {model.family_name}: "
            "use weights, or an offset for exposure",
            "trials",
        )
