"""What the core returns for one fit, and for a batch."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from glmcore._base.immutable import frozen
from glmcore._base.types import (
    Array,
    Floats,
    Mask,
    Names,
)
from glmcore._core import codes
from glmcore._engine.samples import Sample
from glmcore._inputs.options import Options
from glmcore._pickles import storable

STATUS_NAMES = {
    codes.CONVERGED: "converged",
    codes.SEPARATED: "separated",
    codes.BOUNDARY: "boundary",
    codes.NOT_CONVERGED: "not_converged",
    codes.INVALID: "invalid",
    codes.NO_DATA: "no_data",
    codes.NO_START: "invalid",
    codes.INACCURATE: "invalid",
    codes.BROKE_DOWN: "invalid",
}


@storable
class EffectEstimates(NamedTuple):
    """Each tuple has an entry for each absorbed effect. A model without its rows keeps only the rank."""

    values: tuple[Floats, ...]  # of the levels: some solution, and arbitrary for a level without rows
    rank: int  # a part of the fit's; with three effects or more, an upper bound
    projections: tuple[Floats, ...] = ()  # (levels, columns): each column's regression on the effects
    separated: Mask | None = None  # among the fit's rows

    def bare(self) -> "EffectEstimates":
        return EffectEstimates((), self.rank)


@storable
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
    passes: dict[str, int] | None = None  # how many of each kind the fit made
    effects: EffectEstimates | None = None
    power_se: float = math.nan  # of an estimate of Tweedie's power

    @property
    def method(self) -> str:
        return "qr" if self.used_qr else "cholesky"

    def with_own_arrays(self) -> "Estimate":
        """Read-only copies, since an array that came over a network may start at any byte."""
        return Estimate._make(frozen(copy(value)) for value in self)


@storable
class BatchModel(NamedTuple):
    """What a batch was asked to fit, which predictions and comparisons need."""

    options: Options
    columns: Names | None  # X's own names
    has_offset: bool
    spec: Any = None  # the formula's, if there was one


class Estimates(NamedTuple):
    """The batch's axes come first. A scan has a `test`, and no axis of coefficients."""

    names: Names
    groups: Array | None
    coef: Floats
    se: Floats
    flags: NDArray[np.uint8]
    outcomes: NDArray[np.void]
    has_theta: bool
    test: str | None
    # Any of root, loglik, fitted, leverage, a formula's rows, and with the root a sandwich's meat and floor.
    # A scan's: mean, statistic, log_p, refitted.
    kept: Mapping[str, Array] = {}
    # Records of (fit, kind, vector), in the order of the flattened fits: null vectors, of kind ALIASED, and
    # diverging directions, of kind INFINITE. Infinite coefficients that can each move alone have none.
    directions: NDArray[np.void] | None = None
    key_names: Names = ()  # the columns whose values make up each group's label, if there are several
    model: BatchModel | None = None
    sample: Sample | None = None
    fault: str | None = None  # what is wrong with an argument that the fits share
    cov_kind: str | None = None  # of the sandwiches that give `se`

    @property
    def has_estimates(self) -> Mask:
        return np.asarray(self.outcomes["status"] <= codes.NOT_CONVERGED)

    @property
    def df_residual(self) -> NDArray[np.int64]:
        return np.asarray(self.outcomes["rows"] - self.outcomes["rank"])

    @property
    def test_df(self) -> Floats:
        """Of Student's t; infinite for the normal distribution."""
        # The score test's dispersion comes from the model without the candidate.
        df = self.df_residual + (self.test == "score")
        return np.where(self.outcomes["dispersion_estimated"], df, np.inf)


def joined(
    shape: tuple[int, ...], places: Sequence[tuple[slice, ...]], parts: Sequence[Estimates]
) -> Estimates:
    """A batch that was fitted in blocks, the first of which has its first fit."""

    def whole(pieces: Sequence[Array]) -> Any:
        array = np.empty(shape + pieces[0].shape[len(shape) :], pieces[0].dtype)
        for place, piece in zip(places, pieces, strict=True):
            array[place] = piece
        return array

    first = parts[0]
    return first._replace(
        coef=whole([part.coef for part in parts]),
        se=whole([part.se for part in parts]),
        flags=whole([part.flags for part in parts]),
        outcomes=whole([part.outcomes for part in parts]),
        kept={name: whole([part.kept[name] for part in parts]) for name in first.kept},
        directions=_joined_directions(shape, places, parts),
        sample=first.sample and first.sample._replace(spread=None),
        fault=next((part.fault for part in parts if part.fault), None),
    )


def _joined_directions(
    shape: tuple[int, ...], places: Sequence[tuple[slice, ...]], parts: Sequence[Estimates]
) -> NDArray[np.void] | None:
    pairs = zip(places, parts, strict=True)
    listed = [(place, part.directions) for place, part in pairs if part.directions is not None]
    if not listed:
        return None
    numbers = np.arange(math.prod(shape)).reshape(shape)
    records: NDArray[np.void] = np.concatenate([directions for _, directions in listed])
    records["fit"] = np.concatenate([numbers[place].flat[directions["fit"]] for place, directions in listed])
    return records[np.argsort(records["fit"], kind="stable")]
