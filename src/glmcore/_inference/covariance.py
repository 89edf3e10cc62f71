"""A sandwich covariance, as a fit keeps it in place of the model's."""

from typing import NamedTuple

import numpy as np

from glmcore._base.types import Floats, Mask
from glmcore._pickles import storable


@storable
class Covariance(NamedTuple):
    """The matrix is root' root, so that the variance of a function of the coefficients cannot cancel."""

    kind: str
    root: Floats  # square
    unknown: Mask  # the coefficients whose variance the scores do not show
    floor: float  # a variance below this multiple of the model's unscaled one is the rounding of 0
    cluster_names: tuple[str | None, ...] = ()  # None for labels that came without a name
    cluster_counts: tuple[int, ...] = ()

    def is_rounding(self, variances: Floats, unscaled: Floats) -> Mask:
        """For functions of the coefficients that have these variances, here and under the model."""
        return np.asarray((variances <= self.floor * unscaled) & (unscaled > 0))

    @property
    def description(self) -> str:
        pairs = zip(self.cluster_names, self.cluster_counts, strict=True)
        ways = [f"{count} clusters" + (f" of {name}" if name else "") for name, count in pairs]
        return ", ".join([self.kind, *ways])
