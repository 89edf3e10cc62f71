"""A fitted model apart from its data: small enough to send to wherever a block of rows is."""

import math
from typing import NamedTuple

import numpy as np

from glmcore._base.types import Floats, Mask
from glmcore._core import bindings
from glmcore._engine.estimate import Estimate
from glmcore._engine.problem import Problem
from glmcore._engine.sources.arrays import ArraySource
from glmcore._inputs.arrays import Block
from glmcore._inputs.model import Model
from glmcore.errors import InputError

# How far the core's leverages can be off: under the default tolerance, and as a multiple of another.
_LEVERAGE_ERROR, _LEVERAGE_ERROR_PER_TOLERANCE = 1e-5, 10
# A block that holds all the rows can mend any leverage, so it takes all for which 1 - leverage is small.
_NEAR_ONE = 0.1
# The core reads rows through tiles with room for every column. Past this width, X b is better made here.
_WIDE = 4096


def theta_of(model: Model, estimate: Estimate) -> float | None:
    if not model.traits.family.has_theta:
        return None
    if not model.estimates_theta:
        return model.parameter
    return 1 / estimate.parameter if estimate.parameter else math.inf


class Fitted(NamedTuple):
    model: Model  # with theta fixed
    intercept: bool
    coef: Floats  # 0 for a dropped column
    root: Floats
    dispersion: float
    leverage_doubt: float = 0  # a leverage this near 1 is worked out again

    @classmethod
    def of(cls, problem: Problem, estimate: Estimate) -> "Fitted":
        source, options, _ = problem
        model = options.model.at_theta(theta_of(options.model, estimate))
        coef = np.where(np.isnan(estimate.coef), 0, estimate.coef)
        doubt = _NEAR_ONE if isinstance(source, ArraySource) else _LEVERAGE_ERROR
        doubt = max(doubt, min(_LEVERAGE_ERROR_PER_TOLERANCE * (options.tol or 0), _NEAR_ONE))
        return cls(model, options.intercept, coef, estimate.root, estimate.dispersion, doubt)

    def values(self, block: Block, *names: str) -> list[Floats]:
        """For each row: eta, mean, complement (1 - mean), slope (dmean/deta), rate (slope / mean),
        complement_rate, the unweighted deviance, pearson, score and fisher (in eta), one copy's leverage,
        or the unscaled eta_variance."""
        if len(self.coef) > _WIDE and not len(self.root) and block.design.is_in_bounds():
            eta = block.design.dot(self.coef[None], self.intercept)[:, 0]
            with np.errstate(invalid="ignore"):
                summed = block.without_columns()._replace(
                    offset=eta if block.offset is None else eta + block.offset
                )
            return self._replace(intercept=False, coef=np.empty(0)).values(summed, *names)
        # An array that came over a network may start at any byte.
        coef, root = (array if array.flags.aligned else array.copy() for array in (self.coef, self.root))
        values = bindings.row_values(block, self.intercept, self.model.handle(), coef, root, names)
        if values is None:
            raise InputError("X is not a valid sparse matrix: it has a bad column index", "X")
        return [values[name] for name in names]

    def value(self, name: str, block: Block) -> Floats:
        return self.values(block, name)[0]


def values_at(model: Model, eta: Floats, y: Floats | None, *names: str) -> list[Floats]:
    """Those of `Fitted.values`, at these linear predictors."""
    bare = Fitted(model, False, np.empty(0), np.empty((0, 0)), 1)
    return bare.values(Block(np.empty((len(eta), 0)), y, offset=eta), *names)


def means_at(model: Model, eta: Floats) -> Floats:
    return values_at(model, eta, None, "mean")[0]


def prior_weights(block: Block) -> Floats:
    """Weights times trials, of all a row's copies together: 0 for a row that is left out."""
    weights = np.ones(block.X.shape[0]) if block.weights is None else block.weights.astype(np.float64)
    if block.trials is None:
        return weights
    with np.errstate(invalid="ignore"):
        return np.where((weights == 0) | (block.trials == 0), 0, weights * block.trials)


def own_weights(block: Block) -> Floats:
    """As `prior_weights`, for one copy of each row."""
    weights = prior_weights(block)
    if block.frequencies is not None:
        np.divide(weights, block.frequencies, out=weights, where=weights != 0)
    return weights


def frequencies_of(block: Block) -> Floats:
    """How many observations each row stands for: 0 if it is left out."""
    copies = 1.0 if block.frequencies is None else block.frequencies
    return np.where(counted_rows(block), copies, 0).astype(np.float64, copy=False)


def counted_rows(block: Block) -> Mask:
    """Those with weight."""
    is_unweighted = block.weights is None and block.trials is None
    return np.ones(block.X.shape[0], bool) if is_unweighted else prior_weights(block) > 0


def information_sizes(fitted: Fitted, block: Block) -> Floats:
    """The root of each row's information in eta."""
    weights = prior_weights(block)
    with np.errstate(invalid="ignore"):
        return np.where(weights > 0, np.sqrt(weights * fitted.value("fisher", block)), 0)


def responses(block: Block) -> Floats:
    """On the scale of the mean: a proportion, for the binomial."""
    y = np.asarray(block.y, np.float64)
    with np.errstate(all="ignore"):
        return y if block.trials is None else y / block.trials
