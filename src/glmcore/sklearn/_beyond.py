"""Whether a count of alphas has ended too soon. An estimator prints no curve that would show it."""

from contextlib import suppress
from functools import partial

import numpy as np

from glmcore._engine.paths import spaced
from glmcore._inference.paths.result import PathResult
from glmcore._inference.paths.validation import cross_validate
from glmcore.errors import InputError

_DECADES = 8
_WORTHWHILE_GAIN = 1e-3  # as a share of the held-out deviance
_HELD_GROWTH = 2


def better_alpha_below(path: PathResult) -> float | None:
    """One that clearly beats all the path's, on the same folds.

    A curve ends flat where little is left to gain, but also where a column in large units has set the alphas
    far too high for the others. Only smaller alphas tell which, so they are tried while they can matter.
    """
    curve = path.validation
    if curve is None or (best := curve.place("min")) is None:
        return None
    least, latest, start = curve.mean[best], curve.mean[-1], path.coef[-1]
    with suppress(InputError):  # a smaller alpha may have no estimates
        for alpha in path.alphas[-1] * 0.1 ** np.arange(1, _DECADES + 1):
            if latest > least + curve.se[best]:
                break
            choose = partial(spaced, np.array([alpha]), len(start))
            course, found = cross_validate(
                path.last.problem, start.copy(), choose, curve.folds, lambda _: None
            )
            latest, earlier, start = found.mean[0], start, course.coef[0]
            if latest < least * (1 - _WORTHWHILE_GAIN):
                return float(alpha)
            # A coefficient that the penalty still holds down is 0, or grows several times over.
            if not (np.abs(start) >= _HELD_GROWTH * np.abs(earlier)).any():
                break
    return None
