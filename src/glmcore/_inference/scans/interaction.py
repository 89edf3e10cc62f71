"""The variable whose product with each candidate is tested."""

from typing import Any

import numpy as np

from glmcore._base.types import Floats, Mask
from glmcore._base.warnings import warn
from glmcore._engine.sources.arrays import ArraySource
from glmcore._inference.fitted import prior_weights
from glmcore._inputs.arrays import Block, as_vector
from glmcore._inputs.options import Options, options_among
from glmcore._inputs.responses import Responses
from glmcore.errors import InputError

# A residual this small beside the values is rounding: they may have passed through single precision.
_ROUNDING = 2e-7


def _is_in_span(values: Floats, used: Mask, block: Block, options: Options) -> bool:
    linear = options_among("normal", None, {"intercept": options.intercept, "threads": options.threads})
    try:
        estimate = ArraySource(Block(block.X, values, weights=used), owned=True).fit(linear, linear.settings)
    except InputError:  # a bad covariate, which has its own warning
        return True
    return not estimate.deviance > _ROUNDING**2 * (values @ values)


def check_interact(interact: Any, responses: Responses, options: Options) -> Floats:
    """A copy, with 0 in the rows that no fit has."""
    rows = responses.block.X.shape[0]
    values, used = as_vector("interact", interact, rows), np.zeros(rows, np.bool_)
    for response in range(responses.size):
        used |= prior_weights(responses.one(response)) > 0
    values = np.where(used, values, 0).astype(np.float64)
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        row = int(bad[0])
        shown = "NaN" if np.isnan(values[row]) else values[row]
        raise InputError(
            f"interact must be finite: interact[{row}] is {shown}; a weight of 0 leaves such a row out",
            "interact",
            row,
        )
    if not _is_in_span(values, used, responses.block, options):
        warn(
            "interact is not among the covariates, nor a combination of them, so its own effect will pass "
            "for an interaction with each candidate: add it to X"
        )
    return values
