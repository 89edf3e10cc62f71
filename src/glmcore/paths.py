"""The result of `fit_path` and `glm_path`: a thin front on the functions of `_inference` and `_output`."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

from glmcore._base.immutable import Immutable, frozen
from glmcore._base.types import Array, ColumnLike, Floats, Mask, Names, Positions, TableLike
from glmcore._inference.paths.result import PathResult, fit_at, predict, status_names, table
from glmcore._output.path_report import report
from glmcore._pickles import storable
from glmcore.results import Fit

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Path"]


@storable
class Path(Immutable):
    """Penalized fits at falling alphas, which are the first axis of each array. See docs/penalties.md."""

    _path: PathResult

    def __init__(self, path: PathResult) -> None:
        vars(self)["_path"] = path

    def __repr__(self) -> str:
        return report(self._path)

    def __getstate__(self) -> dict[str, Any]:
        return {"_path": self._path}

    # The model

    @property
    def names(self) -> Names:
        return self._path.last.names

    @property
    def formula(self) -> str | None:
        """None for a path of arrays."""
        return self._path.last.formula

    @property
    def family(self) -> str:
        return self._path.last.model.family_name

    @property
    def link(self) -> str:
        return self._path.last.model.link_name

    @property
    def l1_ratio(self) -> float:
        return self._path.last.problem.options.l1_ratio

    @property
    def n_obs(self) -> int:
        return self._path.last.estimate.rows

    @property
    def rows(self) -> Positions:
        """Positions of the rows that are complete. `folds` follows them."""
        return self._path.last.rows

    # For each alpha

    @property
    def alphas(self) -> Floats:
        return frozen(self._path.alphas)

    @property
    def coef(self) -> Floats:
        """Alphas by coefficients, in the data's units. NaN for an aliased column."""
        return frozen(self._path.coef)

    @property
    def deviance(self) -> Floats:
        """Of the fitted rows, without the penalty: a total, as `Fit.deviance` is."""
        return frozen(self._path.deviance)

    @cached_property
    def n_nonzero(self) -> Array:
        """The intercept is not counted."""
        return frozen(self._path.n_nonzero)

    @cached_property
    def status(self) -> Array:
        return frozen(status_names(self._path.statuses))

    @cached_property
    def converged(self) -> Mask:
        return frozen(self._path.converged)

    # Cross-validation. These are None without it.

    @cached_property
    def cv_deviance(self) -> Floats | None:
        """The held-out rows' deviance over their weight. Infinite where some row has no valid mean."""
        return None if (found := self._path.validation) is None else frozen(found.mean)

    @cached_property
    def cv_se(self) -> Floats | None:
        """The standard error of `cv_deviance`, from its spread over the folds."""
        return None if (found := self._path.validation) is None else frozen(found.se)

    @cached_property
    def cv_status(self) -> Array | None:
        """Folds by alphas: the status of the fit that leaves the fold out."""
        return None if (found := self._path.validation) is None else frozen(status_names(found.statuses))

    @property
    def folds(self) -> Positions | None:
        """Each row's fold, counting from 0, or -1 if it has no weight. It can be given as `cv` again. None
        where each copy of a row with `frequencies` drew its own."""
        found = self._path.validation
        return None if found is None or found.folds.max() < 0 else frozen(found.folds)

    @property
    def alpha_min(self) -> float | None:
        """The alpha with the least `cv_deviance`."""
        return self._alpha_by("min")

    @property
    def alpha_1se(self) -> float | None:
        """The largest alpha whose `cv_deviance` is within a standard error of the least."""
        return self._alpha_by("1se")

    def _alpha_by(self, rule: str) -> float | None:
        place = self._path.chosen().get(rule)
        return None if place is None else float(self._path.alphas[place])

    # One fit

    def best(self, rule: str = "min") -> Fit:
        """The `Fit` at `alpha_min`, or with "1se" at `alpha_1se`."""
        return self.fit_at(self._path.best_alpha(rule))

    def fit_at(self, alpha: float) -> Fit:
        """The `Fit` at this alpha, which need not be one of the path's. It reads the rows again."""
        return Fit(fit_at(self._path, alpha))

    # All the fits

    def predict(
        self, new: TableLike, *, offset: ColumnLike | None = None, scale: str = "mean", unseen: str = "raise"
    ) -> Floats:
        """Rows of `new` by alphas: the means, or with scale="link" the linear predictors.

        `unseen` says what becomes of a new level, as in `Fit.predict`.
        """
        return predict(self._path, new, offset, scale, unseen)

    def table(self) -> "pd.DataFrame":
        """A data frame with a row for each alpha."""
        return table(self._path)  # type: ignore[no-any-return]

    def plot(self, *, figure: Any = None) -> Any:
        """A Matplotlib figure of the coefficients' paths and, with `cv`, the held-out deviance."""
        from glmcore._output.plots.paths import plot

        return plot(self._path, figure)
