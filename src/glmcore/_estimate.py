"""What the core returns for one fit."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from glmcore._types import Floats

# The codes of records.pxd.
(CONVERGED, SEPARATED, BOUNDARY, NOT_CONVERGED, INVALID, NO_DATA, NO_START, INACCURATE, SVD_FAILED) = range(9)
STATUS_NAMES = (
    *("converged", "separated", "boundary", "not_converged"),
    *("invalid", "no_data", "invalid", "invalid", "not_converged"),
)
ALIASED, INFINITE = 1, 2


class Estimate(NamedTuple):
    status: int
    coef: Floats
    se: Floats
    flags: NDArray[np.uint8]
    root: Floats  # the unscaled covariance is root' root; None if the fit gave no estimates
    null: Floats | None  # rows that span the design's null space
    history: Floats
    deviance: float
    objective: float  # the deviance, less log det(information) in a bias-reduced fit
    pearson: float
    dispersion: float
    dispersion_estimated: bool
    parameter: float  # 1 / theta, or Tweedie's power
    weight: float  # in all, trials included
    rows: int
    rank: int
    iterations: int
    used_qr: bool
    used_firth: bool
    rank_changed: bool
    checksum: int
    fault: int
    fault_row: int
