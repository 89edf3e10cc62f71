"""Residuals and influence, a block of rows at a time."""

import numpy as np

from glmcore._block import Block
from glmcore._inference.fitted import Fitted, prior_weights, responses
from glmcore._types import Floats

KINDS = ("deviance", "pearson", "response", "working", "anscombe", "quantile")
FULL_LEVERAGE = 1 - 1e-10


def _response_residuals(fitted: Fitted, block: Block) -> Floats:
    y = responses(block)
    mean, complement = fitted.values(block, "mean", "complement")
    return np.where(y == 1, complement, y - mean)


def _unweighted(fitted: Fitted, kind: str, block: Block) -> Floats:
    if kind == "anscombe":
        from glmcore._inference.transforms import anscombe_residuals

        return anscombe_residuals(fitted, block)
    difference = _response_residuals(fitted, block)
    if kind == "deviance":
        return np.asarray(np.copysign(np.sqrt(np.maximum(fitted.value("deviance", block), 0)), difference))
    score, fisher = fitted.values(block, "score", "fisher")
    return np.where(score == 0, 0, np.copysign(score / np.sqrt(fisher), difference))


def _complement_of_leverage(leverage: Floats) -> Floats:
    """NaN for a row that its own coefficient fits exactly, whose scaled residual is 0 over 0."""
    return np.where(leverage < FULL_LEVERAGE, 1 - leverage, np.nan)


def residuals(fitted: Fitted, kind: str, standardized: bool, block: Block) -> Floats:
    """Any kind but the quantile. A row left out of the fit has 0 for the weighted kinds."""
    with np.errstate(all="ignore"):
        if kind == "response":
            values = _response_residuals(fitted, block)
        elif kind == "working":
            values = _response_residuals(fitted, block) / fitted.value("slope", block)
        else:
            weights = prior_weights(block)
            values = np.where(weights == 0, 0, np.sqrt(weights) * _unweighted(fitted, kind, block))
        if standardized:
            values /= np.sqrt(fitted.dispersion * _complement_of_leverage(fitted.value("leverage", block)))
        return values


def cooks_distance(fitted: Fitted, rank: int, block: Block) -> Floats:
    leverage = fitted.value("leverage", block)
    with np.errstate(all="ignore"):
        scaled = residuals(fitted, "pearson", False, block) / _complement_of_leverage(leverage)
        return scaled**2 * leverage / (fitted.dispersion * rank)
