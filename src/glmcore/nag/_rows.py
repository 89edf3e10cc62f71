"""The rules for a fit's rows. The core checks them in passing; this finds NAG's number for a fault."""

import numpy as np

from glmcore._base.types import Array, Mask
from glmcore._inputs.arrays import Block
from glmcore.nag._arguments import require, require_finite_columns
from glmcore.nag._errors import refusal
from glmcore.nag._models import BINOMIAL, NORMAL, Family


def live_rows(block: Block) -> Mask | None:
    """The rows with weight and trials; None if that is all of them."""
    live = None
    for values in (block.weights, block.trials):
        if values is not None and not values.all():
            live = values != 0 if live is None else live & (values != 0)
    return live


def check_rows(family: Family, x: Array, places: list[int], block: Block, ip: int) -> None:
    """Raise for the fault that NAG would meet first. A row of weight 0 may hold anything."""
    _, y, t, wt, offset, *_ = block
    assert y is not None
    unweighted = np.zeros(len(y), bool) if wt is None else wt == 0
    left_out = unweighted if t is None else unweighted | (t == 0)
    if wt is not None:
        require("wt", wt, np.isfinite(wt), "be finite", 1)
        require("wt", wt, wt >= 0, "not be negative", 2)
    if ip > (rows := len(y) - np.count_nonzero(left_out)):
        rule = "nonzero wt and t" if family is BINOMIAL else "nonzero wt"
        message = f"the model has {ip} parameters, but only {rows} rows have {rule}"
        raise refusal(
            3, message if left_out.any() else f"the model has {ip} parameters for {rows} rows", "isx"
        )
    if t is not None:
        require("t", t, np.isfinite(t) | unweighted, "be finite", 1)
        require("t", t, (t >= 0) | unweighted, "not be negative", 4)
    require("y", y, np.isfinite(y) | unweighted, "be finite", 1)
    if t is not None:
        require("y", y, ((y >= 0) & (y <= t)) | unweighted, "lie between 0 and t", 5)
    elif family is not NORMAL:
        require("y", y, (y >= 0) | unweighted, f"not be negative for the {family.name} family", 4)
    if offset is not None and not (holds := np.isfinite(offset) | left_out).all():
        row = int(np.argmin(holds))
        message = f"the offset must be finite in a row that is fitted: v[{row}, 6] is {offset[row]}"
        raise refusal(1, message, "v", row)
    require_finite_columns(x, places, 1, ~left_out)
