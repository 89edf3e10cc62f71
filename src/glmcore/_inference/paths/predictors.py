"""A design times the coefficients at every alpha."""

import numpy as np

from glmcore._base.types import Floats
from glmcore._inputs.arrays import Block
from glmcore._inputs.design import Design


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
