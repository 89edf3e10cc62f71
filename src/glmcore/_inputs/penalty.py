"""The elastic net's arguments, and the words in which it refuses what does not hold under it."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from glmcore._base.checks import is_number
from glmcore._base.immutable import frozen
from glmcore._base.types import Floats, Names
from glmcore._base.warnings import first_few
from glmcore._inputs.arrays import as_numbers
from glmcore._inputs.names import by_name, coefficient_names
from glmcore._inputs.row_labels import has_labels, is_count
from glmcore.errors import InputError

PenaltyWeightsLike: TypeAlias = ArrayLike | Mapping[str, float] | None
WHY_NO_ERRORS = "a penalty biases the estimates, so there are no standard errors, p-values, df or AIC"
FIT_WITHOUT = "fit with alpha=0"
USE_CV = "choose among penalized fits by their deviance on held-out rows"


def not_with_penalty(what: str, argument: str = "fit", remedy: str = FIT_WITHOUT) -> InputError:
    return InputError(f"{what} is not available for a penalized fit (alpha > 0): {remedy}", argument)


def check_alpha(argument: str, value: object) -> float:
    if not (is_number(value) and 0 <= value < math.inf):
        raise InputError(f"{argument} must be a finite number, 0 or more, not {value!r:.60}", argument)
    return float(value)


def check_share(argument: str, value: object) -> float:
    if not (is_number(value) and 0 <= value <= 1):
        raise InputError(f"{argument} must be a number from 0 to 1, not {value!r:.60}", argument)
    return float(value)


def _bad_weight(name: str, value: object) -> InputError:
    return InputError(
        f"penalty_weights must be finite numbers, 0 or more, but that of {name} is {value!r:.60}",
        "penalty_weights",
    )


def named_weights(given: Any) -> dict[str, float]:
    """From a dict or a labelled series."""
    if not (isinstance(given, Mapping) or (has_labels(given) and given.ndim == 1)):
        raise InputError(
            "with a formula, penalty_weights must be a dict from terms to numbers, "
            f"not {type(given).__name__}",
            "penalty_weights",
        )
    weights = {}
    for name, value in given.items():
        if not ((is_number(value) or isinstance(value, bool | np.bool_)) and 0 <= value < math.inf):
            raise _bad_weight(name, value)
        if str(name) in weights:
            raise InputError(f"penalty_weights names {name} twice", "penalty_weights")
        weights[str(name)] = float(value)
    return weights


def column_weights(given: Any, names: Names | None, columns: int) -> Floats:
    """One for each column of X. A dict or a labelled series may give only some, the others being 1."""
    names = coefficient_names(names, columns, False)
    is_labelled = has_labels(given) and given.ndim == 1 and not is_count(given.index)
    if isinstance(given, Mapping) or (is_labelled and len(given) < columns):
        named = named_weights(given)
        if unknown := sorted(named.keys() - set(names)):
            raise InputError(
                f"penalty_weights names {unknown[0]!r}, which is not a column of X: "
                f"the columns are {first_few(names)}",
                "penalty_weights",
            )
        given = [named.get(name, 1.0) for name in names]
    given = by_name("penalty_weights", given, names)
    weights = np.array(as_numbers("penalty_weights", given), np.float64, order="C")
    if weights.shape != (columns,):
        raise InputError(
            f"penalty_weights must have one value for each of the {columns} columns of X, and none for "
            f"the intercept, not shape {weights.shape}",
            "penalty_weights",
        )
    if (bad := np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))).size:
        raise _bad_weight(names[bad[0]], float(weights[bad[0]]))
    return frozen(weights)
