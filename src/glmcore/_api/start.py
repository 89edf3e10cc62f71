"""An earlier `Fit` as a start."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from glmcore._base.types import Floats, Names
from glmcore._inputs.start import Means, Start
from glmcore.results import Fit

StartLike: TypeAlias = ArrayLike | Fit | None


def coefficients_for(earlier: Fit, names: Names) -> Floats:
    """Where fitted values cannot serve as a start. A coefficient that the earlier fit lacks starts at 0."""
    known = dict(zip(earlier.names, earlier.coef, strict=True))
    return np.array([known.get(name, 0.0) for name in names])


def as_start(start: StartLike) -> Start:
    return Means(np.asarray(start.fitted)) if isinstance(start, Fit) else start
