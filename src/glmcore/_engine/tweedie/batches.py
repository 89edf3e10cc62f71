"""The log-likelihoods of a batch, each of which has its own search for a dispersion."""

from collections.abc import Iterator

import numpy as np

from glmcore._base.types import Array
from glmcore._core.bindings import ManyRun
from glmcore._core.codes import NOT_CONVERGED
from glmcore._engine.samples import one_fit
from glmcore._engine.tweedie.dispersion import greatest_loglik
from glmcore._engine.tweedie.positives import Positives, Saturated
from glmcore._inputs.arrays import Block


def _rows_of_fits(
    block: Block, shape: tuple[int, ...], bounds: Array | None, order: Array | None
) -> Iterator[Block]:
    if bounds is None:
        bare = block._replace(X=np.empty((*shape, block.X.shape[-2], 0)))
        return (one_fit(bare, index) for index in np.ndindex(shape))
    bare, spans = block.without_columns(), map(slice, bounds[:-1], bounds[1:])
    return (bare.take_rows(span if order is None else order[span]) for span in spans)


def fill_logliks(
    batch: ManyRun, block: Block, shape: tuple[int, ...], bounds: Array | None, order: Array | None
) -> None:
    """`bounds` and `order` are those of groups."""
    fits = zip(batch.outcomes, _rows_of_fits(block, shape, bounds, order), strict=True)
    for place, (outcome, rows) in enumerate(fits):
        if outcome["status"] <= NOT_CONVERGED:
            batch.kept["loglik"].flat[place] = greatest_loglik(
                Saturated(Positives.of(rows)), float(outcome["parameter"]), float(outcome["deviance"])
            )
