"""The deviance of rows that a path has not seen, at all its alphas."""

from collections.abc import Callable

import numpy as np

from glmcore._base.types import Floats, Mask, Positions
from glmcore._core import bindings
from glmcore._core.codes import BOUNDARY, NOT_CONVERGED, SEPARATED
from glmcore._engine.paths import Course
from glmcore._inference.fitted import prior_weights, responses, values_at
from glmcore._inference.paths.predictors import Predictors
from glmcore._inputs.arrays import Block
from glmcore._inputs.model import Model
from glmcore._inputs.options import Options
from glmcore.families import Link

# Of a tile's linear predictors, or of its rows of X if they are longer: 2 MB, which stays near the cache.
_TILE_VALUES = 2**18
# Fewer rows would not repay reading the coefficients.
_FEWEST_TILE_ROWS = 32
# A fit that is separated, or on a boundary, predicts some means at the edge of their range, where a held-out
# row's deviance depends on where the solver stopped. They are kept this far from it, as in cv.glmnet.
_EDGE_MARGIN = 1e-5


def inner_range(model: Model, y: Floats) -> Floats:
    """The least and greatest eta that a fit at an edge may predict, given all the responses."""
    traits = model.traits
    low, high = max(traits.family.low, traits.link.low), min(traits.family.high, traits.link.high)
    if not np.isfinite(low):
        return np.array([-np.inf, np.inf])
    if np.isfinite(high):
        margins = _EDGE_MARGIN * (high - low) * np.array([1, 1 / _EDGE_MARGIN - 1])
    else:
        margins = (max(y.mean() - low, 0) or 1) * np.array([_EDGE_MARGIN, 1 / _EDGE_MARGIN])
    return np.sort(bindings.apply_link(model.handle(), low + margins))


def _values(name: str, model: Model, eta: Floats, y: Floats | None = None) -> Floats:
    """One of `Fitted.values`, in the shape of eta, which has a row for each of y."""
    repeated = None if y is None else y.repeat(eta.shape[1])
    return values_at(model, eta.ravel(), repeated, name)[0].reshape(eta.shape)


def _leaves_range(model: Model, eta: Floats) -> Mask:
    """For each alpha. Outside its range the deviance's formula may still give a number."""
    traits = model.traits
    values, low, high = eta, traits.eta_low, traits.eta_high
    if isinstance(model.link, Link):  # whose range of eta is not known
        values, low, high = _values("mean", model, eta), traits.family.low, traits.family.high
    if np.isinf(low) and np.isinf(high):
        return np.zeros(eta.shape[1], bool)
    return np.asarray((values.min(axis=0) < low) | (values.max(axis=0) > high))


def held_out_deviance(
    course: Course,
    options: Options,
    block: Block,
    rows: Positions,
    limits: Floats,
    progress: Callable[[int], object],
) -> Floats:
    """The weighted sum over these rows, for each alpha: infinite if the fit has no estimates, or gives some
    row no valid mean. `limits` are those of `inner_range`."""
    model, statuses = options.model, course.outcomes["status"]
    predictors = Predictors(course.coef, options.intercept)
    at_edge, is_lost = np.isin(statuses, (SEPARATED, BOUNDARY)), statuses > NOT_CONVERGED
    step = max(_TILE_VALUES // max(len(statuses), block.X.size // block.X.shape[0]), _FEWEST_TILE_ROWS)
    total = np.zeros(len(statuses))
    for first in range(0, len(rows), step):
        progress(0)
        tile = block.take_rows(rows[first : first + step])
        eta = predictors.of(tile)
        is_lost |= _leaves_range(model, eta)
        if at_edge.any():
            eta[:, at_edge] = np.clip(eta[:, at_edge], *limits)
        with np.errstate(all="ignore"):
            total += prior_weights(tile) @ _values("deviance", model, eta, responses(tile))
    return np.where(is_lost | np.isnan(total), np.inf, total)
