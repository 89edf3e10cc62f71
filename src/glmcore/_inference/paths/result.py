"""A path, as the package passes it around. `Path` is only its public front."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from glmcore._base.checks import choose, positive_number
from glmcore._base.optional import require
from glmcore._base.types import Array, ColumnLike, Floats, TableLike
from glmcore._core.codes import CONVERGED
from glmcore._engine.estimate import STATUS_NAMES
from glmcore._engine.solve import solve, tell_user
from glmcore._engine.sources.arrays import ArraySource
from glmcore._inference.paths.predictors import Predictors
from glmcore._inference.paths.validation import Validation
from glmcore._inference.prediction import UNSEEN_RULES, checked_new_block, flag_in_advance, valid_means_at
from glmcore._inference.result import Result
from glmcore._inputs.arrays import is_dask
from glmcore._pickles import storable
from glmcore.errors import InputError

RULES = ("min", "1se")


def status_names(codes: Array) -> Array:
    return np.array([STATUS_NAMES[code] for code in codes.flat]).reshape(codes.shape)


@storable
class PathResult(NamedTuple):
    """`last` is the fit at the least alpha, without its dispersion. It holds the rows and the formula, and
    knows which unpenalized columns are aliased or diverge."""

    last: Result
    alphas: Floats
    coef: Floats
    deviance: Floats
    statuses: NDArray[np.uint8]
    validation: Validation | None

    @property
    def slopes(self) -> Floats:
        return self.coef[:, self.last.problem.options.intercept :]

    @property
    def n_nonzero(self) -> Array:
        return np.array([np.count_nonzero(row) - np.isnan(row).sum() for row in self.slopes])

    @property
    def converged(self) -> Array:
        return np.asarray(self.statuses == CONVERGED)

    def chosen(self) -> dict[str, int]:
        """The place of each rule's alpha, if it has one."""
        places = {rule: self.validation and self.validation.place(rule) for rule in RULES}
        return {rule: place for rule, place in places.items() if place is not None}

    def best_alpha(self, rule: str) -> float:
        choose("rule", rule, RULES)
        if self.validation is None:
            raise InputError(
                "best needs cross-validation: fit the path with cv=10, say, or choose an alpha for fit_at",
                "cv",
            )
        if (place := self.validation.place(rule)) is None:
            raise InputError("no alpha is best, since cv_deviance is infinite at them all", "cv")
        return float(self.alphas[place])


def fit_at(path: PathResult, alpha: float) -> Result:
    """The whole fit, from the coefficients at the nearest of the path's alphas."""
    if (checked := positive_number("alpha", alpha)) is None:
        raise InputError("alpha must be a positive number, not None", "alpha")
    nearest = int(np.abs(np.log(path.alphas) - np.log(checked)).argmin())
    problem = path.last.problem
    problem = problem._replace(options=replace(problem.options, alpha=checked))
    estimate = solve(problem, path.coef[nearest].copy())
    if estimate.status != path.statuses[nearest]:  # or the path has warned already
        tell_user(problem, estimate)
    result = Result(problem, estimate, path.last.origin)
    if isinstance(problem.source, ArraySource) and not problem.source.owns_vectors:
        result.settle_totals()
    return result


def _predict_by_alphas(
    path: PathResult, scale: str, unseen: str, new: TableLike, offset: ColumnLike | None
) -> Floats:
    """Alphas by rows."""
    options = path.last.problem.options
    block = checked_new_block(path.last, new, offset, unseen)
    eta = Predictors(path.coef, options.intercept).of(block, may_have_gaps=True)
    if scale == "mean":
        eta = valid_means_at(options.model, eta.ravel()).reshape(eta.shape)
    return eta.T


def _predict_lazily(path: PathResult, predictor: Callable[..., Floats], new: Any, offset: Any) -> Any:
    import dask.array

    from glmcore._engine.dask.prediction import predict

    fields = list(map(str, range(len(path.alphas))))
    columns = predict(predictor, fields, path.last.problem.source.columns, new, offset)
    if isinstance(new, dask.array.Array):
        return dask.array.stack(columns, axis=1, allow_unknown_chunksizes=True).rechunk({1: -1})
    return require("dask.dataframe", "dask").concat(columns, axis=1)


def predict(path: PathResult, new: TableLike, offset: ColumnLike | None, scale: str, unseen: str) -> Floats:
    choose("unseen", unseen, UNSEEN_RULES)
    choose("scale", scale, ("mean", "link"))
    if not is_dask(new):
        return _predict_by_alphas(path, scale, unseen, new, offset).T
    flag_in_advance(path.last)
    bare = path._replace(last=path.last.without_rows(), validation=None)
    return cast(Floats, _predict_lazily(path, partial(_predict_by_alphas, bare, scale, unseen), new, offset))


def table(path: PathResult) -> Any:
    columns = {"alpha": path.alphas, "n_nonzero": path.n_nonzero, "deviance": path.deviance}
    if path.validation is not None:
        columns |= {"cv_deviance": path.validation.mean, "cv_se": path.validation.se}
    return require("pandas", "formula").DataFrame(columns | {"status": status_names(path.statuses)})
