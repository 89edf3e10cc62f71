"""Whether one fit's model lies inside another's, on the same rows."""

from functools import partial

import numpy as np

from glmcore._base.types import Floats, Mask
from glmcore._engine.estimate import Estimate
from glmcore._engine.problem import Problem
from glmcore._engine.sources.absorbed import AbsorbedSource, summed
from glmcore._engine.sources.arrays import ArraySource
from glmcore._inference.effects.linear import linear_options, regress
from glmcore._inference.fitted import prior_weights, responses
from glmcore._inputs.arrays import Block
from glmcore._inputs.design import tiles
from glmcore.errors import InputError

InMemory = ArraySource | AbsorbedSource

OTHER_ROWS = (
    "the fits must have the same rows, response, trials and weights; "
    "if one dropped rows for missing values, drop them from the data for both"
)


def _least_squares(problem: Problem, block: Block, values: Floats, counted: Mask) -> Estimate:
    """The regression of `values` on the problem's columns and effects."""
    if isinstance(problem.source, AbsorbedSource):
        return regress(problem.source, problem.options, values, counted)
    options = linear_options(problem.options)
    return ArraySource(Block(block.X, values, weights=counted), owned=True).fit(options, options.settings)


def _offset(block: Block, counted: Mask) -> Floats:
    return np.where(counted, 0.0 if block.offset is None else block.offset, 0).astype(np.float64)


def check_same_responses(one: Block, other: Block) -> None:
    weights = prior_weights(one)
    counted = weights > 0
    if not (
        len(weights) == other.X.shape[0]
        and np.allclose(weights, prior_weights(other), 1e-12, 0)
        and np.allclose(responses(one)[counted], responses(other)[counted], 1e-12, 0)
    ):
        raise InputError(OTHER_ROWS, "fits")


def spans(larger: Problem, smaller: Problem) -> bool:
    """For rows in memory, however the columns are coded: a random combination of the smaller design's
    columns and effects, and the difference of the offsets, must each be a combination of the larger one's."""
    assert isinstance(larger.source, InMemory) and isinstance(smaller.source, InMemory)
    outer, inner = larger.source.block, smaller.source.block
    check_same_responses(outer, inner)
    weights = prior_weights(outer)
    counted = weights > 0
    # The root makes the columns orthonormal, so that none can hide behind its units or the others.
    root = _least_squares(smaller, inner, np.zeros(len(weights)), counted).root
    random = np.random.default_rng(0)
    mixture = random.uniform(1, 2, (1, len(root))) @ root
    combination = np.where(counted, inner.design.dot(mixture, smaller.options.intercept)[:, 0], 0)
    if isinstance(smaller.source, AbsorbedSource):
        levels = [random.standard_normal(count) for count in smaller.source.counts]
        combination += counted * summed(levels, smaller.source.codes) / np.sqrt(counted.sum())
    offsets = _offset(outer, counted), _offset(inner, counted)
    shift = offsets[0] - offsets[1]
    slack = 1e-20 * float(offsets[0] @ offsets[0] + offsets[1] @ offsets[1])
    return _least_squares(larger, outer, combination, counted).deviance <= 1e-10 and (
        not shift.any() or _least_squares(larger, outer, shift, counted).deviance <= slack
    )


def _moments(intercept: bool, block: Block) -> Floats:
    """For the ones, the offset and each coefficient's column, sums against functions of the response."""
    weights = prior_weights(block)
    total = np.zeros((2 + intercept + block.X.shape[1], 6))
    for tile in tiles(len(weights), len(total)):
        rows = np.flatnonzero(weights[tile] > 0) + tile.start
        part = block.take_rows(rows)
        y, ones = responses(part), np.ones(len(rows))
        marks = weights[rows, None] * np.column_stack([ones, np.abs(y), 2 + np.sin(y + weights[rows])])
        X = part.design.to_dense()
        columns = np.column_stack([ones, _offset(part, ones > 0), *[ones] * intercept, X]).T
        total += np.hstack([np.maximum(columns, 0) @ marks, columns**2 @ marks])
    return total


def extra_columns(larger: Problem, smaller: Problem) -> list[int] | None:
    """The larger model's own coefficients, if it has the same offset and each of the other's columns under
    the same name. Sums stand in for the values, so the rows need not be in memory."""
    outer, inner = (
        one.source.sum_blocks(partial(_moments, one.options.intercept)) for one in (larger, smaller)
    )
    if not np.allclose(outer[0], inner[0], 1e-10, 0):
        raise InputError(OTHER_ROWS, "fits")
    places = {name: j for j, name in enumerate(larger.names)}
    shared = [places.get(name, -1) for name in smaller.names]
    if -1 in shared or not np.allclose(outer[[1, *(j + 2 for j in shared)]], inner[1:], 1e-10, 0):
        return None
    return sorted(set(range(len(larger.names))) - set(shared))
