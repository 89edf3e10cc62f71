"""scikit-learn's ways of stating folds, as the `cv` of a path."""

from collections.abc import Iterable, Iterator
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import GroupKFold

from glmcore._base.checks import random_generator
from glmcore._base.types import Positions, SeedLike
from glmcore.errors import InputError

_DEFAULT_FOLDS = 5


def folds_of(cv: Any, seed: SeedLike, X: Any, y: Any, groups: Any) -> Any:
    """A number of folds, or a label for each row."""
    cv = _DEFAULT_FOLDS if cv is None else cv
    if isinstance(cv, str):
        raise InputError("cv cannot name a column, since X holds the features: give the labels", "cv")
    if isinstance(cv, Integral) and int(cv) > 1 and groups is not None:
        cv = GroupKFold(cv, shuffle=True, random_state=int(random_generator(seed).integers(2**32)))
    if hasattr(cv, "get_n_splits"):
        return _labels(cv.split(X, y, groups), len(y))
    if groups is not None and not isinstance(cv, Integral):
        raise InputError("groups is for a cv that is a number or a splitter: these folds are fixed", "groups")
    cv = list(cv) if isinstance(cv, Iterator) else cv
    are_splits = isinstance(cv, list | tuple) and len(cv) and isinstance(cv[0], list | tuple)
    return _labels(cv, len(y)) if are_splits else cv


def _labels(splits: Iterable[tuple[Any, Any]], rows: int) -> Positions:
    labels = np.full(rows, -1, np.intp)
    for fold, (train, test) in enumerate(splits):
        if (labels[test] >= 0).any():
            raise _no_partition(f"split {fold} tests rows that an earlier one did")
        labels[test] = fold
        if not np.array_equal(np.sort(np.arange(rows)[train]), np.flatnonzero(labels != fold)):
            raise _no_partition(f"split {fold} does not train on just the rows that it leaves untested")
    if labels.min() < 0:
        raise _no_partition(f"no split tests row {labels.argmin()}")
    return labels


def _no_partition(problem: str) -> InputError:
    return InputError(
        f"cv must partition the rows, as KFold does, but {problem}: use GridSearchCV for such splits", "cv"
    )
