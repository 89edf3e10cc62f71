"""A fit's `v`: seven values for each row, and then the QR or SVD block."""

import numpy as np

from glmcore._base.types import Floats, Mask
from glmcore._core import bindings
from glmcore._core.bindings import ModelHandle
from glmcore._engine.estimate import Estimate
from glmcore._inference.family_formulas import power_anscombe
from glmcore._inputs.arrays import Block
from glmcore._inputs.traits import FAMILIES
from glmcore.nag._models import GAMMA, NORMAL, Family
from glmcore.nag._packing import lower_triangle

ETA, MEAN, PRECISION, ROOT_WEIGHT, RESIDUAL, LEVERAGE, OFFSET, FACTOR = range(8)
_VALUES = ("eta", "mean", "slope", "deviance", "fisher", "leverage")


def _write_rows(family: Family, block: Block, values: dict[str, Floats], columns: Floats) -> None:
    _, y, t, wt, offset, *_ = block
    assert y is not None
    mean, information, deviance = values["mean"], values["fisher"], values["deviance"]
    # Information is slope squared over variance.
    columns[PRECISION] = 1 if family is NORMAL else np.sqrt(information) / np.abs(values["slope"])
    if t is not None:
        mean *= t
        information *= t
        deviance *= t
        columns[PRECISION] /= np.sqrt(t, dtype=np.float64)
    if wt is not None:
        information *= wt
        deviance *= wt
    columns[ETA] = values["eta"]
    columns[MEAN] = mean
    np.sqrt(information, out=columns[ROOT_WEIGHT])
    if family is NORMAL:
        columns[RESIDUAL] = y - mean
    elif family is GAMMA:
        columns[RESIDUAL] = power_anscombe(
            FAMILIES[family.name].variance_power, np.asarray(y, np.float64), mean
        )
    else:
        np.copysign(np.sqrt(np.maximum(deviance, 0)), y - mean, out=columns[RESIDUAL])
    columns[LEVERAGE] = values["leverage"]
    columns[OFFSET] = 0 if offset is None else offset


def _write_reflectors(block: Block, intercept: bool, live: Mask | None, columns: Floats) -> None:
    """R, and under it the vectors u of the reflections I - u u', each without its leading element."""
    factor = columns[FACTOR:]
    size = len(factor)
    factor[: int(intercept)] = columns[ROOT_WEIGHT]
    np.multiply(block.design.to_dense().T, columns[ROOT_WEIGHT], out=factor[int(intercept) :])
    if live is not None:
        factor[:, ~live] = 0
    scales = np.sqrt(bindings.reflect(factor))
    triangle = factor[:, :size].copy()
    factor *= scales[:, None]
    np.copyto(factor[:, :size], triangle, where=lower_triangle(size))


def make_table(
    family: Family, handle: ModelHandle, block: Block, intercept: bool, live: Mask | None, estimate: Estimate
) -> Floats:
    """In Fortran order, which lets LAPACK factor the last columns in place."""
    size = len(estimate.coef)
    values = bindings.row_values(block, intercept, handle, estimate.coef, estimate.root, _VALUES)
    assert values is not None
    columns = np.empty((FACTOR + size, block.X.shape[0]))
    with np.errstate(all="ignore"):  # a row that was left out may hold anything
        _write_rows(family, block, values, columns)
        if live is not None:
            columns[PRECISION:OFFSET, ~live] = 0
            if block.trials is not None:
                columns[MEAN, block.trials == 0] = 0
        if estimate.null is None:
            _write_reflectors(block, intercept, live, columns)
        else:
            columns[FACTOR:, : estimate.rank] = estimate.root[: estimate.rank].T
            columns[FACTOR:, estimate.rank : size] = estimate.null.T
            columns[FACTOR:, size:] = 0
    return columns.T
