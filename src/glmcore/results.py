"""The result of one fit: a thin front on the functions of `_inference` and `_output`."""

import math
import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from glmcore._base.immutable import Immutable, frozen
from glmcore._base.old_pickles import totals_in_answers
from glmcore._base.types import (
    ClusterLike,
    ColumnLike,
    Floats,
    Mask,
    Matrix,
    Names,
    Positions,
    SeedLike,
    TableLike,
)
from glmcore._core.bindings import SmallFit
from glmcore._core.codes import CONVERGED
from glmcore._engine.estimate import Estimate
from glmcore._engine.problem import Problem, unpack_small
from glmcore._inference import contrasts, deviance, doses, held_out, intervals, prediction, tables
from glmcore._inference.bootstrap import resample
from glmcore._inference.contrasts import Contrast
from glmcore._inference.doses import EffectiveDose
from glmcore._inference.effects.levels import value_series
from glmcore._inference.held_out import Score
from glmcore._inference.prediction import Prediction
from glmcore._inference.quantiles import residuals_of
from glmcore._inference.result import TOTALS, Result
from glmcore._inference.sandwich import robust_cov, with_sandwich
from glmcore._inputs.covariance import sandwich_kind
from glmcore._inputs.options import Options
from glmcore._output import report
from glmcore._output.saved import save
from glmcore._pickles import storable
from glmcore.fits import Bootstrap

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Contrast", "EffectiveDose", "Fit", "Prediction", "Score"]


@storable
class Fit(Immutable):
    """One fitted model. `glmcore.fit` and its relatives make it; docs/reference.md lists the members."""

    # `fit` may set this alone, and leave the result to be unpacked on first use.
    _small: tuple[SmallFit, Options] | None = None

    def __init__(self, result: Result) -> None:
        vars(self)["_result"] = result

    @cached_property
    def _result(self) -> Result:
        assert self._small
        return Result(*unpack_small(*self._small))

    @property
    def _estimate(self) -> Estimate:
        return self._result.estimate

    def __repr__(self) -> str:
        return report.report(self._result)

    def _repr_html_(self) -> str:
        return report.html_report(self._result)

    def __getstate__(self) -> dict[str, Any]:
        return {"result": self._result}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self)["_result"] = state["result"] if "result" in state else _result_of_version_1(**state)

    # The coefficients

    @property
    def names(self) -> Names:
        return self._result.names

    @property
    def coef(self) -> Floats:
        return self._result.estimate.coef if self._small is None else self._small[0].coef

    @property
    def se(self) -> Floats:
        return self._result.se if self._small is None else self._small[0].se

    @property
    def cov(self) -> Floats:
        """The sandwich that `cov_kind` names, or else from the expected information. NaN where `se` is."""
        return self._result.cov

    @property
    def cov_kind(self) -> str | None:
        """The sandwich, "HC0" to "HC3", that every standard error rests on; None for the model's own."""
        return self._result.cov_kind

    @property
    def statistic(self) -> Floats:
        return self._result.statistic

    @property
    def p_value(self) -> Floats:
        """Two-sided: from z, or from t where the dispersion is estimated."""
        return self._result.p_value

    @property
    def aliased(self) -> Mask:
        return self._result.aliased

    @property
    def infinite(self) -> Mask:
        """The coefficients that diverge under separation."""
        return self._result.infinite

    @property
    def fixed_effects(self) -> "dict[str, pd.Series[float]]":
        """For each term after a formula's bar, its levels' values: see docs/fixed-effects.md."""
        result = self._result
        return value_series(result.effects, result.effect_values) if result.effects else {}

    # The whole model

    @property
    def formula(self) -> str | None:
        """None for a fit of arrays."""
        return self._result.formula

    @property
    def family(self) -> str:
        return self._result.model.family_name

    @property
    def link(self) -> str:
        return self._result.model.link_name

    @property
    def alpha(self) -> float:
        """The strength of the penalty: 0 if no column is penalized."""
        return self._result.problem.options.alpha

    @property
    def l1_ratio(self) -> float:
        return self._result.problem.options.l1_ratio

    @property
    def deviance(self) -> float:
        return self._estimate.deviance

    @property
    def null_deviance(self) -> float:
        return self._result.null_deviance

    @property
    def pearson_chi2(self) -> float:
        return self._estimate.pearson

    @property
    def dispersion(self) -> float:
        return self._estimate.dispersion

    @property
    def loglik(self) -> float:
        return self._result.loglik

    @property
    def aic(self) -> float:
        """NaN under a penalty, as is `bic`."""
        return self._result.criterion(2)

    @property
    def bic(self) -> float:
        return self._result.criterion(math.log(self.n_obs))

    @property
    def theta(self) -> float | None:
        """The negative binomial's, infinite at the Poisson limit; None for other families."""
        return self._result.theta

    @property
    def power(self) -> float | None:
        """Tweedie's, as given or estimated; None for other families."""
        return self._result.power

    @property
    def power_se(self) -> float | None:
        """Of an estimated power, from the profile likelihood: NaN at an end of its range. Else None."""
        return self._estimate.power_se if self._result.model.estimates_power else None

    @property
    def n_obs(self) -> int:
        return self._estimate.rows

    @property
    def rank(self) -> int:
        """Under a penalty it counts the coefficients that are left, and is no degrees of freedom."""
        return self._estimate.rank

    @property
    def df_residual(self) -> int:
        return self._result.df_residual

    @property
    def df_null(self) -> int:
        return self.n_obs - (self._result.problem.options.intercept or bool(self._result.effects))

    # The course of the fit

    @property
    def status(self) -> str:
        return self._result.status

    @property
    def converged(self) -> bool:
        # Only an ordinary fit is left packed.
        return self._small is not None or self._estimate.status == CONVERGED

    @property
    def n_iter(self) -> int:
        return self._estimate.iterations

    @property
    def deviance_history(self) -> Floats:
        return self._estimate.history

    @property
    def method(self) -> str:
        return "penalized" if self._result.is_penalized else self._estimate.method

    @property
    def firth(self) -> bool:
        return self._estimate.used_firth

    # The rows

    @property
    def rows(self) -> Positions:
        """Positions of the rows that are complete and not perfectly fitted. Per-row values follow them."""
        return self._result.rows

    @property
    def n_dropped(self) -> int:
        """How many rows of the table were dropped for a missing value."""
        return self._result.n_dropped

    @property
    def n_perfect(self) -> int:
        """How many rows with weight were left out because the absorbed effects fit them perfectly."""
        return self._result.n_perfect

    def design_matrix(self, new: TableLike | None = None, *, unseen: str = "raise") -> Matrix:
        """A new matrix with a column for each of `names`, the intercept's included; sparse if X was.

        It has the fitted rows, or else every row of `new`. `unseen` is that of `predict`.
        """
        return prediction.design_matrix(self._result, new, unseen)

    @property
    def observed(self) -> Floats:
        """Each row's response on the scale of `fitted`: a proportion, for the binomial."""
        return self._result.observed

    @property
    def fitted(self) -> Floats:
        """Each row's mean: a probability, for the binomial."""
        return self._result.means

    @property
    def linear_predictor(self) -> Floats:
        return self._result.linear_predictor

    @property
    def leverage(self) -> Floats:
        return self._result.leverage

    @property
    def cooks_distance(self) -> Floats:
        return self._result.cooks_distance

    def residuals(
        self, kind: str = "deviance", *, standardized: bool = False, seed: SeedLike = None
    ) -> Floats:
        """One for each row. `seed` is for the random part of a discrete family's quantile residuals."""
        return residuals_of(self._result, kind, standardized, seed)

    # Inference: docs/inference.md

    def confint(
        self,
        level: float = 0.95,
        method: str = "wald",
        *,
        which: str | int | Sequence[str | int] | None = None,
        cov: ArrayLike | None = None,
    ) -> Floats:
        """Lower and upper limits, by "wald" or "profile", for each coefficient or for those in `which`.

        Here and below, `cov` replaces the fit's covariance: a matrix, or a name from "HC0" to "HC3".
        """
        return intervals.confint(self._result, level, method, which, cov)

    def table(
        self,
        exp: bool = False,
        level: float = 0.95,
        *,
        method: str = "wald",
        cov: ArrayLike | None = None,
        by_level: bool = False,
        total: ColumnLike | None = None,
    ) -> "pd.DataFrame":
        """A data frame of the estimates, their Wald tests and `confint`. `exp` turns them into ratios.

        `by_level` gives a row for each level of each term, the reference included. `total` then adds each
        level's sum of a column, such as the exposure, over the fitted rows.
        """
        return tables.table(self._result, exp, level, method, cov, by_level, total)

    def robust_cov(self, kind: str = "HC0", cluster: ClusterLike = None) -> Floats:
        """The sandwich covariance, "HC0" to "HC3". `cluster` is a column's name or a label for each row, or a
        list or data frame of several such."""
        return robust_cov(self._result, kind, cluster)

    def with_cov(self, kind: str | None = None, cluster: ClusterLike = None) -> "Fit":
        """This fit with that sandwich behind every standard error, as `cov` and `cluster` of `fit` give it.

        `cluster` alone means "HC1". With neither, the covariance is the model's own.
        """
        return Fit(with_sandwich(self._result, sandwich_kind("kind", kind, cluster is not None), cluster))

    def anova(self, test: str | None = None) -> "pd.DataFrame":
        """A data frame that tests each term after those before it, by "chi2" or "F"."""
        return deviance.anova(self._result, test)

    def drop1(self, test: str | None = None) -> "pd.DataFrame":
        """A data frame that tests each term after all the others, but for those inside an interaction."""
        return deviance.drop1(self._result, test)

    def contrast(
        self, L: object, value: ArrayLike = 0, *, level: float = 0.95, cov: ArrayLike | None = None
    ) -> Contrast:
        """Estimate L @ coef, and test that it equals `value`.

        `L` is a vector or a dict from names to multipliers, or several of either.
        """
        return contrasts.contrast(self._result, L, value, level, cov)

    @cached_property
    def pairwise_se(self) -> Floats:
        """The standard error of the difference between each two coefficients."""
        return frozen(contrasts.pairwise_se(self._result))

    def effective_dose(
        self,
        p: ArrayLike = 0.5,
        *,
        dose: str | None = None,
        at: Mapping[Any, object] | None = None,
        offset: float | None = None,
        level: float = 0.95,
        method: str = "delta",
        cov: ArrayLike | None = None,
    ) -> EffectiveDose:
        """The value of the covariate `dose` at which the mean is `p`, with "delta" or "fieller" limits.

        `at` is a dict that gives the other covariates' values. A dose of log(x) is on the scale of the log.
        """
        self._result.refuse_penalty("effective_dose")
        line = doses.line_of(self._result, dose, at, offset)
        return doses.effective_dose(self._result, line, p, level, method, cov)

    def margins(
        self,
        variable: str | int | Sequence[str | int] | Mapping[Any, object] | None = None,
        *,
        scale: str = "difference",
        by: ColumnLike | Sequence[str] | None = None,
        at: Mapping[Any, object] | None = None,
        weights: ColumnLike | bool | None = None,
        level: float = 0.95,
    ) -> "pd.DataFrame":
        """A data frame of each variable's effect on the mean, averaged over the fitted rows.

        A number gives its slope, and a factor or a 0/1 variable each level against the first. A dict gives
        the values to compare. scale="ratio" divides the averages. `by` averages within groups, and the dict
        `at` holds variables fixed. `weights` weigh the averages; True takes the fit's. See docs/margins.md.
        """
        from glmcore._inference.margins import margins

        return margins(self._result, variable, scale, by, at, weights, level)

    def bootstrap(self, n: int = 1000, seed: SeedLike = None, cluster: ColumnLike | None = None) -> Bootstrap:
        """Refit `n` resamples of the rows, or of whole clusters: `Fits` with `draws`, `cov` and `confint`."""
        return Bootstrap(*resample(self._result, n, seed, cluster))

    # New rows

    def estimable(self, new: TableLike) -> Mask:
        """False for each row of `new` whose prediction depends on how aliased columns were resolved."""
        return prediction.estimable(self._result, new)

    def predict(
        self, new: TableLike, *, offset: ColumnLike | None = None, scale: str = "mean", unseen: str = "raise"
    ) -> Floats:
        """The mean for each row of `new`, or with scale="link" its linear predictor.

        A level that the fit has not seen is an error. With unseen="nan" its row's prediction is NaN, and with
        "base" it counts as the reference level, or as 0 in a penalized term.
        """
        return prediction.predict(self._result, new, offset, scale, unseen)

    def predict_interval(
        self,
        new: TableLike,
        *,
        offset: ColumnLike | None = None,
        level: float = 0.95,
        unseen: str = "raise",
        cov: ArrayLike | None = None,
    ) -> Prediction:
        """Predictions with standard errors, and confidence limits for the mean."""
        return prediction.predict_interval(self._result, new, offset, level, unseen, cov)

    def score(
        self,
        new: TableLike,
        y: ColumnLike | None = None,
        *,
        trials: ColumnLike | None = None,
        weights: ColumnLike | None = None,
        frequencies: ColumnLike | None = None,
        offset: ColumnLike | None = None,
        unseen: str = "raise",
    ) -> Score:
        """The deviance of rows with known responses, its mean, the share explained, and the rows' count.

        A fit of a formula reads what it needs from `new`, and leaves out rows with a missing value. A fit of
        arrays needs `y`, and whichever of the other vectors it was fitted with.
        """
        given = {"y": y, "trials": trials, "weights": weights, "frequencies": frequencies, "offset": offset}
        return held_out.score(self._result, new, given, unseen)

    # Output

    def without_data(self) -> "Fit":
        """This fit with none of its rows, as if saved and loaded. It still prints and predicts."""
        totals = {name: getattr(self._result, name) for name in TOTALS}
        return Fit(self._result.without_rows().with_totals(totals))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, without its rows, as JSON that `glmcore.load` reads."""
        save(self._result, path)

    def plot(self, kind: str | Sequence[str] | None = None, **options: Any) -> Any:
        """A Matplotlib figure of one diagnostic plot, or of them all."""
        from glmcore._output.plots import plot

        return plot(self._result, kind, **options)


def _result_of_version_1(problem: dict[str, Any], estimate: dict[str, Any], kept: dict[str, Any]) -> Result:
    result = Result(Problem(**problem), Estimate(**estimate).with_own_arrays(), kept.pop("_origin", None))
    answers = getattr(problem["source"], "old_answers", {})
    return result.with_totals(totals_in_answers(answers, estimate["deviance"]) | kept)
