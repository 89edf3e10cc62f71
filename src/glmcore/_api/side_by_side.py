"""`table`: several fits side by side."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from glmcore._base.checks import flag
from glmcore._base.optional import require
from glmcore._base.warnings import warn
from glmcore._inference.refits import warn_if_not_converged
from glmcore._inference.tables import level_index
from glmcore.errors import InputError, SeparationWarning
from glmcore.results import Fit

if TYPE_CHECKING:
    import pandas as pd

_SUMMARY = ("n_obs", "deviance", "dispersion", "aic")


def _named(fits: tuple[Any, ...], names: Iterable[str] | None) -> dict[str, Fit]:
    if len(fits) == 1 and isinstance(fits[0], Mapping) and names is None:
        names, fits = fits[0].keys(), tuple(fits[0].values())
    if not fits or not all(isinstance(one, Fit) for one in fits):
        raise InputError(
            "table takes single fits, each as its own argument, or one dict from names to fits", "fits"
        )
    if names is None:
        names = [f"model {number}" for number in range(1, len(fits) + 1)]
    labels = list(map(str, names)) if isinstance(names, Iterable) and not isinstance(names, str) else []
    if not len(set(labels)) == len(labels) == len(fits):
        raise InputError(f"names must be a list of {len(fits)} different names, one for each fit", "names")
    return dict(zip(labels, fits, strict=True))


def _warn_of_estimates(name: str, fit: Fit) -> None:
    """The table has no column that would show either."""
    warn_if_not_converged(fit._estimate, f"the column of {name}")
    if fit.infinite.any():
        warn(
            f"the data of {name} are separated, so its figures for "
            f"{fit._result.problem.listed(fit.infinite)} stand for estimates that are infinite",
            SeparationWarning,
        )


def _warn_of_references(fits: Mapping[str, Fit]) -> None:
    """A coefficient's name shows its level, but not the level that it is compared with."""
    first: dict[str, tuple[str, str]] = {}
    for name, fit in fits.items():
        origin = fit._result.origin
        for variable, level in ({} if origin is None else origin.spec.references).items():
            other, theirs = first.setdefault(variable, (name, str(level)))
            if theirs != str(level):
                warn(
                    f"{variable} has the reference level {theirs!r} in {other} but {str(level)!r} in {name}, "
                    "so its rows do not compare like with like: give both the same, or use by_level=True"
                )


def table(
    *fits: Fit | Mapping[str, Fit],
    names: Iterable[str] | None = None,
    exp: bool = False,
    level: float = 0.95,
    by_level: bool = False,
    summary: bool = False,
) -> "pd.DataFrame":
    """Fits side by side: a data frame with a row for each coefficient, matched by name.

    Give the fits one by one, perhaps with `names`, or as a dict from names. Each has the columns coef (with
    `exp`, ratio), se, p_value, lower and upper, under its own covariance. `by_level` is that of `Fit.table`.
    `summary` adds rows for each fit's n_obs, deviance, dispersion and aic, in its first column.
    """
    pandas, named, summary = require("pandas", "formula"), _named(fits, names), flag("summary", summary)
    shown = ["ratio" if flag("exp", exp) else "coef", "se", "p_value", "lower", "upper"]
    frames = {name: fit.table(exp, level, by_level=by_level)[shown] for name, fit in named.items()}
    for name, frame in frames.items():
        if not frame.index.is_unique:
            repeated = frame.index[frame.index.duplicated()][0]
            raise InputError(f"{name} has two rows called {repeated!r}, so they cannot be matched", "fits")
        _warn_of_estimates(name, named[name])
    rows: list[Any] = list(dict.fromkeys(row for frame in frames.values() for row in frame.index))
    if by_level:
        places = {term: place for place, term in enumerate(dict.fromkeys(term for term, _ in rows))}
        rows.sort(key=lambda row: places[row[0]])
    else:
        _warn_of_references(named)
    rows += [(f"({figure})", "") if by_level else f"({figure})" for figure in _SUMMARY] * summary
    index = level_index(rows) if by_level else pandas.Index(rows, name="term")
    frames = {name: frame.reindex(index) for name, frame in frames.items()}
    for name, fit in named.items() if summary else ():
        frames[name].iloc[-len(_SUMMARY) :, 0] = [getattr(fit, figure) for figure in _SUMMARY]
    joined: pd.DataFrame = pandas.concat(frames, axis=1, names=["model", None])
    return joined
