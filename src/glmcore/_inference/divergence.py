"""Which linear functions of a separated fit's coefficients are finite.

The rows that are not separated fix every function in their span, even one of infinite coefficients: if only
the reference level has no events, each coefficient diverges, but the other levels' means do not.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from glmcore._base.types import Floats, Mask
from glmcore._core.codes import ALIASED, INFINITE
from glmcore._engine.estimate import Estimate
from glmcore._engine.problem import Problem
from glmcore._inference.fitted import Fitted, information_sizes, prior_weights
from glmcore._inputs.arrays import Block
from glmcore._inputs.design import Design, tiles

# A smaller share of a direction's largest term, or of the terms of its product with a row, is rounding.
DIRECTION_ROUNDING = 1e-11
# A pass squares the error under the default tolerance, and gains two digits under the loosest.
_MOST_PASSES = 8
# Separated rows have next to no leverage. Other rows with this little in all can be left out with them.
_NO_LEVERAGE = 1e-5
# A penalized fit has no leverages, but leaves each separated row with far less information than this.
_NO_INFORMATION = 1e-10
# A smaller eigenvalue of columns of unit length is the rounding of 0.
_NO_EIGENVALUE = 1e-12


def _sums_of_squares(block: Block) -> Floats:
    counted, total = prior_weights(block) > 0, np.zeros(block.X.shape[1])
    for tile in tiles(len(counted), len(total)):
        total += block.design.take_rows(tile).take_rows(counted[tile]).sums_of_squares()
    return total


def column_sizes(problem: Problem, estimate: Estimate) -> Floats:
    """The root mean square of each coefficient's column."""
    squares = problem.source.sum_blocks(_sums_of_squares) / estimate.rows
    return np.asarray(np.sqrt(np.append([1.0] * problem.options.intercept, squares)))


def _information_times(fitted: Fitted, least_leverage: float, directions: Floats, block: Block) -> Floats:
    sizes, total = information_sizes(fitted, block), np.zeros_like(directions)
    # A row that rounding has put on an edge has no finite information.
    counted = np.flatnonzero((fitted.value("leverage", block) > least_leverage) & np.isfinite(sizes))
    for tile in tiles(len(counted), len(fitted.root)):
        part = block.design.take_rows(counted[tile])
        moves = part.dot(directions, fitted.intercept) * sizes[counted[tile], None] ** 2
        total += np.vstack([*[moves.sum(axis=0)] * fitted.intercept, part.t_dot(moves)]).T
    return total


def coordinate_directions(estimate: Estimate) -> Floats:
    """One for each infinite coefficient. They need no rows, and span the true ones."""
    infinite = np.flatnonzero(estimate.flags & INFINITE)
    return np.asarray(infinite[:, None] == np.arange(len(estimate.coef)), np.float64)


def _has_information(fitted: Fitted, block: Block) -> Mask:
    return fitted.value("fisher", block) > _NO_INFORMATION


def _cross_products(fitted: Fitted, chosen: Mask, block: Block) -> Floats:
    """Of these coefficients' columns, over the rows that are not separated."""
    counted = (prior_weights(block) > 0) & _has_information(fitted, block)
    columns = block.design.take_columns(np.flatnonzero(chosen[fitted.intercept :])).take_rows(counted)
    design = Design.of(columns.with_intercept(fitted.intercept and bool(chosen[0])))
    return np.asarray(Design.of(design.matrix.T @ design.matrix).to_dense())


def _without_root(problem: Problem, estimate: Estimate) -> Floats:
    """For a penalized fit: the combinations of infinite coefficients that the other rows cannot see."""
    infinite = estimate.flags & INFINITE != 0
    products = problem.source.sum_blocks(partial(_cross_products, Fitted.of(problem, estimate), infinite))
    lengths = np.sqrt(np.where(np.diag(products) > 0, np.diag(products), 1))
    values, vectors = np.linalg.eigh(products / np.outer(lengths, lengths))
    null = vectors[:, values <= _NO_EIGENVALUE * max(values[-1], 1)].T
    null[np.abs(null) <= DIRECTION_ROUNDING] = 0
    if not null.any(axis=0).all():
        return coordinate_directions(estimate)
    directions = np.zeros((len(null), len(infinite)))
    directions[:, infinite] = null / lengths
    return directions


def diverging_directions(problem: Problem, estimate: Estimate) -> Floats:
    """Rows that span the changes of the coefficients which move only separated rows."""
    directions, infinite = coordinate_directions(estimate), estimate.flags & INFINITE != 0
    if problem.options.alpha:
        return _without_root(problem, estimate) if len(directions) > 1 else directions
    # The root has an empty row for each column that the rows left cannot tell from the earlier ones.
    frozen = (~estimate.root.any(axis=1) & (estimate.flags & ALIASED == 0))[infinite]
    if estimate.effects or frozen.all() or not frozen.any() or not np.isfinite(estimate.root).all():
        return directions
    fitted, sizes = Fitted.of(problem, estimate), column_sizes(problem, estimate)
    information_times = partial(_information_times, fitted, _NO_LEVERAGE / estimate.rows)
    directions = directions[frozen]
    for _ in range(_MOST_PASSES):
        # Take out what the rows that are not separated can see.
        correction = (
            problem.source.sum_blocks(partial(information_times, directions)) @ fitted.root.T @ fitted.root
        )
        directions = directions - correction
        floors = DIRECTION_ROUNDING * np.abs(directions * sizes).max(axis=1, keepdims=True)
        if (np.abs(correction * sizes) <= floors).all():
            break
    if not np.isfinite(directions).all():
        return coordinate_directions(estimate)
    return np.where(infinite & (np.abs(directions * sizes) > floors), directions, 0)


def moved_rows(
    directions: Floats, design: Design, intercept: bool, rounding: float = DIRECTION_ROUNDING
) -> Mask:
    """Those whose product with some direction is not 0. A row with a missing value is not among them."""
    moved = np.zeros(design.matrix.shape[0], bool)
    if len(directions):
        for tile in tiles(len(moved), directions.shape[1]):
            part = design.take_rows(tile)
            size = part.magnitudes().dot(np.abs(directions), intercept)
            moved[tile] = (np.abs(part.dot(directions, intercept)) > rounding * size).any(axis=1)
    return moved


def _count_moved(directions: Floats, intercept: bool, block: Block) -> int:
    return int((moved_rows(directions, block.design, intercept) & (prior_weights(block) > 0)).sum())


def count_separated(problem: Problem, estimate: Estimate) -> int:
    if estimate.effects:
        return 0 if estimate.effects.separated is None else int(estimate.effects.separated.sum())
    directions = diverging_directions(problem, estimate)
    return int(problem.source.sum_blocks(partial(_count_moved, directions, problem.options.intercept)))


def zero_where_separated(
    function: Callable[[Block], Floats], fitted: Fitted, diverging: Floats, rows: int, block: Block
) -> Floats:
    """The function's values, for a fit of so many rows in all."""
    separated = moved_rows(diverging, block.design, fitted.intercept) & (block.y == 0)
    if len(fitted.root):
        separated &= fitted.value("leverage", block) <= _NO_LEVERAGE / rows
    else:
        separated &= ~_has_information(fitted, block)
    return np.where(separated, 0, function(block))
