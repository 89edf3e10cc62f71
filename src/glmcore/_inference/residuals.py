"""Residuals and influence, a block of rows at a time."""

import numpy as np

from glmcore._base.types import Floats
from glmcore._inference.family_formulas import formulas_of
from glmcore._inference.fitted import Fitted, own_weights, responses
from glmcore._inference.leverages import FULL_LEVERAGE, leverages
from glmcore._inputs.arrays import Block

KINDS = ("deviance", "pearson", "response", "working", "anscombe", "quantile")
_TINY = np.finfo(np.float64).tiny


def _response_residuals(fitted: Fitted, block: Block) -> Floats:
    y = responses(block)
    mean, complement = fitted.values(block, "mean", "complement")
    return np.where(y == 1, complement, y - mean)


def _working_residuals(fitted: Fitted, block: Block) -> Floats:
    residual, y = _response_residuals(fitted, block), responses(block)
    slope, rate, complement_rate = fitted.values(block, "slope", "rate", "complement_rate")
    # Far out in a tail the residual and the slope both underflow, but the link still knows their ratio.
    in_tail = np.where(y == 0, -1 / rate, 1 / complement_rate)
    underflows = (np.abs(residual) < _TINY) & ((y == 0) | (y == 1)) & np.isfinite(in_tail)
    return np.where(underflows, in_tail, residual / slope)


def _unweighted(fitted: Fitted, kind: str, block: Block) -> Floats:
    if kind == "anscombe":
        formula = formulas_of(fitted.model).anscombe
        return formula(fitted.model, responses(block), *fitted.values(block, "mean", "complement"))
    square = np.maximum(fitted.value(kind, block), 0)
    return np.asarray(np.copysign(np.sqrt(square), _response_residuals(fitted, block)))


def _complement_of_leverage(leverage: Floats) -> Floats:
    """NaN for a row that its own coefficient fits exactly, whose scaled residual is 0 over 0."""
    return np.where(leverage < FULL_LEVERAGE, 1 - leverage, np.nan)


def residuals(fitted: Fitted, kind: str, standardized: bool, block: Block) -> Floats:
    """Any kind but the quantile. A row left out of the fit has 0 for the weighted kinds."""
    with np.errstate(all="ignore"):
        if kind == "response":
            values = _response_residuals(fitted, block)
        elif kind == "working":
            values = _working_residuals(fitted, block)
        else:
            weights = own_weights(block)
            values = np.where(weights == 0, 0, np.sqrt(weights) * _unweighted(fitted, kind, block))
        if standardized:
            values /= np.sqrt(fitted.dispersion * _complement_of_leverage(leverages(fitted, block)))
        return values


def cooks_distance(fitted: Fitted, rank: int, block: Block) -> Floats:
    leverage = leverages(fitted, block)
    with np.errstate(all="ignore"):
        scaled = residuals(fitted, "pearson", False, block) / _complement_of_leverage(leverage)
        return scaled**2 * leverage / (fitted.dispersion * rank)
