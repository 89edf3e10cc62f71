"""The core's sums of the rows' scores, which sandwich covariances are made of.

A meat is that of the rows times the covariance's root, where the bread is the identity. On the raw columns it
could lose digits to the square of the condition number.
"""

from typing import Any, NamedTuple

import numpy as np

from glmcore._base.types import Floats, Positions
from glmcore._core import bindings
from glmcore._inference.fitted import Fitted
from glmcore._inference.leverages import from_raw_products, leverages, outer_sum
from glmcore._inputs.arrays import Block
from glmcore._inputs.design import Design

# Up to this width, a dense row's product with the root costs little beside its formulas.
_NARROW = 8


class Sums(NamedTuple):
    meat: Floats  # without the correction's factor
    exact: Floats  # each coefficient's unscaled variance from rows or clusters of leverage 1
    noise: float  # what rounding alone could add to the meat's trace

    def __add__(self, other: Any) -> "Sums":
        return Sums._make(mine + theirs for mine, theirs in zip(self, other, strict=True))


def _model_at(fitted: Fitted) -> tuple[bool, bindings.ModelHandle, Floats]:
    # An array that came over a network may start at any byte.
    return fitted.intercept, fitted.model.handle(), np.require(fitted.coef, requirements="A")


def sum_rows(fitted: Fitted, power: float | None, block: Block) -> Sums:
    """Each score is divided by 1 - leverage to the `power`. Without one, only the meat is worked out."""
    root, leverage = np.require(fitted.root, requirements="A"), None
    if power is not None:
        leverage = leverages(fitted, block)
    given = block, *_model_at(fitted), root, leverage, power or 0
    if len(root) > _NARROW or not block.design.is_strided:
        raw, exact, noise = bindings.row_meat(*given, False)
        if (meat := from_raw_products(raw, root)) is not None:
            return Sums(meat, exact, noise)
    return Sums(*bindings.row_meat(*given, True))


def cluster_totals(fitted: Fitted, block: Block, codes: Positions, count: int) -> Floats:
    """Each cluster's score, in the raw columns. A row with a negative code is in none."""
    return bindings.cluster_totals(block, *_model_at(fitted), np.ascontiguousarray(codes, np.int64), count)


def cluster_traces(fitted: Fitted, block: Block, codes: Positions, count: int) -> Floats:
    """For each cluster, the sum of its rows' leverages, or slightly more."""
    root, codes = np.require(fitted.root, requirements="A"), np.ascontiguousarray(codes, np.int64)
    return bindings.cluster_traces(block, *_model_at(fitted), root, codes, count)


def meat_of_totals(fitted: Fitted, totals: Design) -> Floats:
    return outer_sum(totals, False, np.ones(totals.matrix.shape[0]), fitted.root)


def score_noise(fitted: Fitted, block: Block, leverage: Floats | None) -> float:
    """As in `Sums`. Without leverages, the most that it can be for each unit of them."""
    return bindings.score_noise(block, *_model_at(fitted), leverage)
