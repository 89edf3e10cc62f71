"""The deviance of rows that a path has not seen, at all its alphas."""

from collections.abc import Callable

import numpy as np

from glmcore._base.types import Floats, Mask, Positions
from glmcore._core import bindings
from glmcore._core.codes import BOUNDARY, NOT_CONVERGED, SEPARATED
from glmcore._engine.paths import Course
from glmcore._inference.fitted import Fitted, prior_weights, responses
from glmcore._inputs.arrays import Block
from glmcore._inputs.design import Design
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


class Predictors:
    """The linear predictors of a path's fits. Columns that none of them uses are not read."""

    def __init__(self, coef: Floats, intercept: bool) -> None:
        slopes = coef[:, intercept:]
        used = np.flatnonzero(slopes.any(axis=0))
        # Picking columns costs more than multiplying by a few zeros.
        self._columns = used if len(used) < slopes.shape[1] / 2 else None
        if self._columns is not None:
            coef = np.hstack([coef[:, :intercept], slopes[:, used]])
        # By columns, so that a sparse product need not transpose it for each tile.
        self._coef = np.array(coef, order="F")
        self._coef[np.isnan(self._coef)] = 0
        self._intercept = intercept

    def of(self, block: Block, may_have_gaps: bool = False) -> Floats:
        """Rows by alphas. A row with a missing value gets NaN, as from a single fit, if it may have one."""
        design: Design = block.design if self._columns is None else block.design.take_columns(self._columns)
        eta = design.dot(self._coef, self._intercept)
        if block.offset is not None:
            eta += block.offset[:, None]
        if may_have_gaps and self._columns is not None:
            eta += block.design.dot(np.zeros((1, block.X.shape[1])))
        return eta


def link_only(model: Model) -> Fitted:
    """A model whose linear predictor is the offset."""
    return Fitted(model, False, np.empty(0), np.empty((0, 0)), 1)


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
    rows = Block(np.empty((eta.size, 0)), None if y is None else y.repeat(eta.shape[1]), offset=eta.ravel())
    return link_only(model).value(name, rows).reshape(eta.shape)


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
