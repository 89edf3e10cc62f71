"""Linear regressions on a fit's slopes and effects, which tell what some of its rows can determine."""

from dataclasses import replace

import numpy as np

from glmcore._base.types import Floats, Mask
from glmcore._core.codes import ALIASED
from glmcore._engine.estimate import Estimate
from glmcore._engine.sources.absorbed import AbsorbedSource
from glmcore._inference.fitted import counted_rows
from glmcore._inputs.arrays import Block
from glmcore._inputs.model import resolve_model
from glmcore._inputs.options import Options


def linear_options(given: Options) -> Options:
    """For least squares that decides rank as the fit did."""
    return Options(resolve_model("normal", None), given.intercept, eps=given.eps, threads=given.threads)


def regress(
    source: AbsorbedSource, given: Options, values: Floats, counted: Mask, held: Floats | None = None
) -> Estimate:
    """Of `values` on the counted rows, unweighted."""
    options = linear_options(given)
    rows = replace(source, block=Block(source.block.X, values, weights=counted), left_out=None)
    return rows.fit(options, options.new_settings(held=held))


def aliased_at_zero(estimate: Estimate) -> Floats:
    """To hold, so that an aliased slope does not stand in for another."""
    return np.where(estimate.flags & ALIASED, 0, np.nan)


def informative_rows(block: Block, estimate: Estimate) -> Mask:
    """Among the fit's rows, those with weight that are not separated."""
    assert estimate.effects is not None
    counted, separated = counted_rows(block), estimate.effects.separated
    return counted if separated is None else counted & ~separated
