"""Linear functions of the coefficients of many fits: their values, and which of them the data determine."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from glmcore._base.types import Floats, Mask, Positions
from glmcore._base.warnings import warn
from glmcore._core.codes import ALIASED, INFINITE, NOT_CONVERGED
from glmcore._engine.estimate import Estimates
from glmcore._inference.batches.labels import some_fits
from glmcore._inference.contrasts import NULL_ROUNDING
from glmcore._inference.divergence import DIRECTION_ROUNDING
from glmcore._inputs.design import Design
from glmcore.errors import ConvergenceWarning


class Functions(NamedTuple):
    """The rows of a design. Each is for every fit, and results are (fits, rows), with the batch flattened;
    or for the one fit that `owners` gives, and results are (rows,)."""

    design: Design
    intercept: bool
    owners: Positions | None = None

    def times(self, vectors: Floats) -> Floats:
        """There is a vector for each fit."""
        if self.owners is None:
            return self.design.dot(vectors, self.intercept).T
        with np.errstate(all="ignore"):
            products = self.design.dot_own(vectors[:, self.intercept :], self.owners)
            return products + (vectors[self.owners, 0] if self.intercept else 0)

    def spread(self, values: Mask) -> Mask:
        """A value for each fit, so that it broadcasts with the results."""
        return values.reshape(-1, 1) if self.owners is None else values.ravel()[self.owners]

    def values(self, fits: Estimates) -> Floats:
        """A dropped column counts for nothing, and a fit without estimates gives NaN."""
        coef = fits.coef.reshape(fits.outcomes.size, len(fits.names))
        values = self.times(np.where(np.isnan(coef), 0, coef))
        np.copyto(values, np.nan, where=self.spread(~fits.has_estimates))
        return values

    def _nothing(self, fits: Estimates) -> Mask:
        rows = self.design.matrix.shape[0]
        return np.zeros((fits.outcomes.size, rows) if self.owners is None else rows, bool)

    def _of_fits(self, fits: Estimates, numbers: Positions) -> tuple[Positions, "Functions"]:
        """Where these fits' results go, and the functions that give them."""
        if self.owners is None:
            return numbers, self
        places = np.full(fits.outcomes.size, -1)
        places[numbers] = np.arange(len(numbers))
        rows = np.flatnonzero(places[self.owners] >= 0)
        return rows, Functions(self.design.take_rows(rows), self.intercept, places[self.owners[rows]])

    def _sizes(self, vectors: Floats) -> Floats:
        return self._replace(design=self.design.magnitudes()).times(np.abs(vectors))

    def using(self, fits: Estimates, coefficients: Mask) -> Mask:
        """Those with a multiplier for some of these coefficients of their fit."""
        found, chosen = self._nothing(fits), coefficients.reshape(fits.outcomes.size, len(fits.names))
        if len(numbers := np.flatnonzero(chosen.any(axis=1))):
            where, part = self._of_fits(fits, numbers)
            found[where] = part._sizes(chosen[numbers].astype(np.float64)) > 0
        return found

    def _moved(self, fits: Estimates, kind: int, rounding: float) -> Mask:
        moved = self._nothing(fits)
        for numbers, vectors in _layers(fits, kind):
            where, part = self._of_fits(fits, numbers)
            moved[where] |= np.abs(part.times(vectors)) > rounding * part._sizes(vectors)
        return moved

    def inestimable(self, fits: Estimates) -> Mask:
        """Those whose value depends on how the aliased columns were resolved."""
        return self._moved(fits, ALIASED, NULL_ROUNDING)

    def diverging(self, fits: Estimates) -> Mask:
        """Those that have no finite estimate, as the data are separated."""
        alone = (fits.flags & INFINITE != 0).reshape(fits.outcomes.size, len(fits.names))
        if fits.directions is not None:
            alone[fits.directions["fit"][fits.directions["kind"] == INFINITE]] = False
        return self._moved(fits, INFINITE, DIRECTION_ROUNDING) | self.using(fits, alone)


def _layers(fits: Estimates, kind: int) -> Iterator[tuple[Positions, Floats]]:
    """The first direction of each fit that has one, then the second, and so on; each with those fits."""
    if fits.directions is None:
        return
    records = fits.directions[fits.directions["kind"] == kind]
    depths = np.arange(len(records)) - np.searchsorted(records["fit"], records["fit"])
    for depth in range(depths.max(initial=-1) + 1):
        layer = records[depths == depth]
        yield layer["fit"], layer["vector"]


def warn_if_not_converged(fits: Estimates, what: str, used: Mask | bool = True) -> None:
    if (stopped := (fits.outcomes["status"] == NOT_CONVERGED) & used).any():
        warn(
            f"{some_fits(fits, stopped)} did not converge, so their {what} rest on the last iterate and not "
            "on estimates: raise maxit and fit again",
            ConvergenceWarning,
        )
