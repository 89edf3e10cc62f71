"""A fitted model apart from its data: small enough to send to wherever a block of rows is."""

import math
from typing import NamedTuple

import numpy as np

from glmcore._block import Block
from glmcore._core import api
from glmcore._estimate import Estimate
from glmcore._model import Model
from glmcore._options import Options
from glmcore._types import Floats
from glmcore.errors import InputError


def theta_of(model: Model, estimate: Estimate) -> float | None:
    if model.family != "negative_binomial":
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

    @classmethod
    def of(cls, options: Options, estimate: Estimate) -> "Fitted":
        model = options.model.at_theta(theta_of(options.model, estimate))
        coef = np.where(np.isnan(estimate.coef), 0, estimate.coef)
        return cls(model, options.intercept, coef, estimate.root, estimate.dispersion)

    def values(self, block: Block, *names: str) -> list[Floats]:
        """For each row: eta, mean, complement (1 - mean), slope (dmean/deta), the unweighted deviance, score
        and fisher (in eta), leverage, or the unscaled eta_variance."""
        # An array that came over a network may start at any byte.
        coef, root = (array if array.flags.aligned else array.copy() for array in (self.coef, self.root))
        values = api.row_values(block, self.intercept, self.model.handle(), coef, root, names)
        if values is None:
            raise InputError("X is not a valid sparse matrix: it has a bad column index", "X")
        return [values[name] for name in names]

    def value(self, name: str, block: Block) -> Floats:
        return self.values(block, name)[0]


def prior_weights(block: Block) -> Floats:
    """Weights times trials: 0 for a row that is left out."""
    weights = np.ones(block.X.shape[0]) if block.weights is None else block.weights.astype(np.float64)
    if block.trials is None:
        return weights
    with np.errstate(invalid="ignore"):
        return np.where((weights == 0) | (block.trials == 0), 0, weights * block.trials)


def responses(block: Block) -> Floats:
    """On the scale of the mean: a proportion, for the binomial."""
    y = np.asarray(block.y, np.float64)
    with np.errstate(all="ignore"):
        return y if block.trials is None else y / block.trials
