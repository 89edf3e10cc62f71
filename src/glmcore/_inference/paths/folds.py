"""Which rows are held out together."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from glmcore._base.types import Floats, Mask, Positions
from glmcore._engine.sources.arrays import ArraySource
from glmcore._inference.clusters import row_labels
from glmcore._inference.fitted import counted_rows, frequencies_of, prior_weights, responses
from glmcore._inference.origin import Origin
from glmcore._inputs.arrays import Block, computed
from glmcore._inputs.labels import sorted_labels
from glmcore._inputs.model import Model
from glmcore._inputs.row_labels import check_against_fit
from glmcore.errors import InputError

# With fewer rows than this for each fold, chance could leave a class out of a training set, or nearly so.
_RARE_PER_FOLD = 10
# NumPy draws without replacement from fewer items than this. So many fill the folds evenly by chance.
_MOST_DEALT = 10**9


class Folds(NamedTuple):
    codes: Positions  # for each row, counting from 0; -1 if it has no weight
    weights: Floats  # of each fold, trials included

    def training(self, block: Block, fold: int) -> Block:
        """The same X, with no weight on the fold's rows."""
        kept = self.codes != fold
        return block._replace(weights=np.where(kept, 1.0 if block.weights is None else block.weights, 0))


class Draw(NamedTuple):
    """Folds that are still to be drawn."""

    n_folds: int
    random: "np.random.Generator"


def check_cv(
    cv: Any, random: "np.random.Generator", source: ArraySource, origin: Origin | None
) -> Draw | Positions:
    """A draw, or a code for each row's label."""
    rows = source.block.X.shape[0]
    if isinstance(cv, Integral) and not isinstance(cv, bool):
        if int(cv) < 2:
            raise InputError(f"cv must be at least 2 folds, not {cv}", "cv")
        return Draw(int(cv), random)
    cv = computed(cv)
    if not hasattr(cv, "__len__") or getattr(cv, "ndim", 1) == 0:
        raise InputError(
            f"cv must be a number of folds, or a fold's label for each row, not {cv!r:.60}", "cv"
        )
    labels = row_labels("cv", cv, origin, rows)
    found = sorted_labels("cv", [labels], rows)
    check_against_fit("cv", labels, source.index)
    return found.codes.astype(np.intp)


def _rare_rows(y: Floats, copies: Floats | int, model: Model, n_folds: int) -> Mask:
    """Those of a small class, without which all the others lie on one edge of the mean's range."""
    family = model.traits.family
    for edge in (family.low, family.high):
        if np.sum(copies * (others := y != edge)) < _RARE_PER_FOLD * n_folds:
            return np.asarray(others)
    return np.zeros(len(y), bool)


def _too_many(draw: Draw, rows: int) -> InputError:
    return InputError(f"cv must be at most the {rows} rows with weight, not {draw.n_folds}", "cv")


def _dealt(draw: Draw, y: Floats, model: Model) -> Positions:
    """The rows are shuffled and dealt in turn, those of a rare class first."""
    if draw.n_folds > len(y):
        raise _too_many(draw, len(y))
    order = draw.random.permutation(len(y))
    is_rare = _rare_rows(y, 1, model, draw.n_folds)[order]
    codes = np.empty(len(y), np.intp)
    codes[np.concatenate([order[is_rare], order[~is_rare]])] = np.arange(len(y)) % draw.n_folds
    return codes


def _copies_dealt(draw: Draw, copies: Positions, first: int) -> Positions:
    """Rows by folds: where the copies go if they are shuffled, and dealt in turn from the `first` fold."""
    total, n_folds = int(copies.sum()), draw.n_folds
    if total >= _MOST_DEALT:
        return draw.random.multinomial(copies, np.full(n_folds, 1 / n_folds))
    counts = np.zeros((len(copies), n_folds), np.int64)
    for turn in range(min(n_folds, total)):
        hand = draw.random.multivariate_hypergeometric(copies, len(range(turn, total, n_folds)))
        counts[:, (first + turn) % n_folds], copies = hand, copies - hand
    return counts


def with_copies_dealt(cv: Draw | Positions, block: Block, model: Model) -> tuple[Draw | Positions, Block]:
    """Copies are dealt as rows are, so a row is split into a part for each fold that it is in."""
    if block.frequencies is None or not isinstance(cv, Draw) or (copies := frequencies_of(block)).max() <= 1:
        return cv, block
    if cv.n_folds > copies.sum():
        raise _too_many(cv, int(copies.sum()))
    whole = copies.astype(np.int64)
    rare = whole * _rare_rows(responses(block), copies, model, cv.n_folds)
    counts = _copies_dealt(cv, rare, 0) + _copies_dealt(cv, whole - rare, int(rare.sum()))
    rows, folds = np.nonzero(counts)
    parts, counts = block.take_rows(rows), counts[rows, folds]
    assert parts.weights is not None
    return folds, parts._replace(weights=parts.weights / copies[rows] * counts, frequencies=counts)


def make_folds(cv: Draw | Positions, block: Block, model: Model) -> Folds:
    """For rows that the core has found valid. A label whose rows have no weight makes no fold."""
    counted = counted_rows(block)
    if isinstance(cv, Draw):
        own = _dealt(cv, responses(block)[counted], model)
    else:
        own = (np.cumsum(np.bincount(cv[counted]) > 0) - 1)[cv[counted]]
    if own.max() == 0:
        raise InputError("cv must have at least 2 different labels among the rows fitted, not one fold", "cv")
    codes = np.full(len(counted), -1)
    codes[counted] = own
    return Folds(codes, np.bincount(own, prior_weights(block)[counted]).astype(np.float64))
