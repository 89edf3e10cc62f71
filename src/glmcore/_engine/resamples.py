"""Fits that differ only in their weights lie near the fit of all the rows, and so start from it."""

from collections.abc import Mapping

import numpy as np

from glmcore._base.types import Array, Floats, Matrix
from glmcore._core.codes import CONVERGED
from glmcore._engine.sources.arrays import ArraySource
from glmcore._inputs.arrays import Block
from glmcore._inputs.options import Options
from glmcore.errors import InputError

WEIGHING = {"weights", "frequencies"}


def start_of_resamples(X: Matrix, vectors: Mapping[str, Array], options: Options) -> Floats | None:
    """None where a start would save nothing, or could change which optimum or iterate a fit ends at."""
    traits = options.model.traits
    if traits.linear or not traits.concave or options.firth or options.maxit:
        return None
    rows = {name: np.broadcast_to(one, X.shape[0]) for name, one in vectors.items() if name not in WEIGHING}
    try:
        estimate = ArraySource(Block(X, **rows), owned=True).fit(options, options.settings)
    except InputError:
        return None  # each fit reports it in its status, unless its weights leave that row out
    return estimate.coef if estimate.status == CONVERGED else None
