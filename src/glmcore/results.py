"""The result of one fit: a thin front on its estimate and the functions of `_inference`."""

import math
import os
from copy import copy
from functools import cached_property, partial
from importlib import import_module
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import NDArray

from glmcore import _report
from glmcore._block import Block, as_matrix, is_dask
from glmcore._core.api import covariance
from glmcore._core.small import SmallFit
from glmcore._estimate import ALIASED, CONVERGED, INFINITE, STATUS_NAMES, Estimate
from glmcore._immutable import Immutable, frozen
from glmcore._inference import contrasts, design, doses, likelihood, prediction, residuals
from glmcore._inference.contrasts import Contrast
from glmcore._inference.doses import EffectiveDose
from glmcore._inference.fitted import Fitted, responses, theta_of
from glmcore._inference.prediction import Prediction
from glmcore._model import choose
from glmcore._optional import require
from glmcore._options import Options, flag
from glmcore._origin import Origin
from glmcore._problem import Problem
from glmcore._sources.arrays import ArraySource
from glmcore._sources.passes import PartedSource
from glmcore._types import Floats, Mask
from glmcore.errors import InputError

if TYPE_CHECKING:
    from glmcore._inference.resampling import Bootstrap

__all__ = ["Contrast", "EffectiveDose", "Fit", "Prediction"]


def _generator(seed: Any) -> "np.random.Generator":
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"seed is not valid: {error}", "seed") from None


class Fit(Immutable):
    """One fitted model. `glmcore.fit` and its relatives make it; docs/reference.md lists the members."""

    _origin: Origin | None = None
    # `fit` may set this alone, and leave the problem and the estimate to be unpacked on first use.
    _small: tuple[SmallFit, Options] | None = None

    def __init__(self, problem: Problem, estimate: Estimate, origin: Origin | None = None) -> None:
        state = self.__dict__
        state["_problem"] = problem
        state["_estimate"] = estimate
        state["_origin"] = origin

    @cached_property
    def _problem(self) -> Problem:
        assert self._small
        small, options = self._small
        return Problem(ArraySource(Block(*small.block()), owned=True), options)

    @cached_property
    def _estimate(self) -> Estimate:
        assert self._small
        return Estimate._make(self._small[0].estimate())

    def __repr__(self) -> str:
        return _report.report(self)

    def _repr_html_(self) -> str:
        return _report.html_report(self)

    def __getstate__(self) -> dict[str, Any]:
        names = ("_origin", "null_deviance", "loglik")
        kept = {name: self.__dict__[name] for name in names if name in self.__dict__}
        return {"problem": self._problem._asdict(), "estimate": self._estimate._asdict(), "kept": kept}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Copied, since an array that came over a network may start at any byte.
        estimate = Estimate(**{name: frozen(copy(value)) for name, value in state["estimate"].items()})
        self.__dict__.update(state["kept"], _problem=Problem(**state["problem"]), _estimate=estimate)

    # The coefficients

    @cached_property
    def names(self) -> tuple[str, ...]:
        return self._problem.names

    @property
    def coef(self) -> Floats:
        return self._estimate.coef if self._small is None else self._small[0].coef

    @property
    def se(self) -> Floats:
        return self._estimate.se if self._small is None else self._small[0].se

    @cached_property
    def cov(self) -> Floats:
        """From the expected information at `coef`; NaN wherever `se` is."""
        cov = covariance(self._estimate.root, self.dispersion)
        cov[np.isnan(self.se)] = cov[:, np.isnan(self.se)] = np.nan
        return frozen(cov)

    @cached_property
    def statistic(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return frozen(self.coef / self.se)

    @cached_property
    def p_value(self) -> Floats:
        """Two-sided: from z, or from t where the dispersion is estimated."""
        from glmcore._inference.distributions import two_sided_p

        return frozen(two_sided_p(self.statistic, self._test_df))

    @cached_property
    def aliased(self) -> Mask:
        return frozen((self._estimate.flags & ALIASED).astype(np.bool_))

    @cached_property
    def infinite(self) -> Mask:
        """The coefficients that diverge under separation."""
        return frozen((self._estimate.flags & INFINITE).astype(np.bool_))

    @property
    def _test_df(self) -> float:
        return self.df_residual if self._estimate.dispersion_estimated else math.inf

    def _multiple(self, level: float) -> float:
        from glmcore._inference.distributions import critical_value

        return critical_value(level, self._test_df)

    # The whole model

    @property
    def formula(self) -> str | None:
        """None for a fit of arrays."""
        return None if self._origin is None else self._origin.spec.formula

    @property
    def family(self) -> str:
        return self._problem.options.model.family_name

    @property
    def link(self) -> str:
        return self._problem.options.model.link_name

    @property
    def deviance(self) -> float:
        return self._estimate.deviance

    @cached_property
    def null_deviance(self) -> float:
        return likelihood.null_deviance(self._problem, self._estimate)

    @property
    def pearson_chi2(self) -> float:
        return self._estimate.pearson

    @property
    def dispersion(self) -> float:
        return self._estimate.dispersion

    @cached_property
    def loglik(self) -> float:
        return likelihood.log_likelihood(self._problem, self._estimate)

    @property
    def aic(self) -> float:
        return 2 * likelihood.parameter_count(self._problem.options, self._estimate) - 2 * self.loglik

    @property
    def bic(self) -> float:
        count = likelihood.parameter_count(self._problem.options, self._estimate)
        return math.log(self.n_obs) * count - 2 * self.loglik

    @property
    def theta(self) -> float | None:
        """The negative binomial's, infinite at the Poisson limit; None for other families."""
        return theta_of(self._problem.options.model, self._estimate)

    @property
    def n_obs(self) -> int:
        return self._estimate.rows

    @property
    def rank(self) -> int:
        return self._estimate.rank

    @property
    def df_residual(self) -> int:
        return self.n_obs - self.rank

    @property
    def df_null(self) -> int:
        return self.n_obs - self._problem.options.intercept

    # The course of the fit

    @property
    def status(self) -> str:
        return STATUS_NAMES[self._estimate.status]

    @property
    def converged(self) -> bool:
        return self._estimate.status == CONVERGED

    @property
    def n_iter(self) -> int:
        return self._estimate.iterations

    @property
    def deviance_history(self) -> Floats:
        return self._estimate.history

    @property
    def method(self) -> str:
        return "qr" if self._estimate.used_qr else "cholesky"

    @property
    def firth(self) -> bool:
        return self._estimate.used_firth

    # The rows

    @cached_property
    def _fitted(self) -> Fitted:
        return Fitted.of(self._problem.options, self._estimate)

    def _row_value(self, name: str) -> Floats:
        values: Floats = self._problem.source.map_rows(partial(self._fitted.value, name))
        return frozen(values)

    @cached_property
    def rows(self) -> NDArray[np.intp]:
        """The positions in the data of the rows that have no missing value. Per-row values follow them."""
        if self._origin is not None and self._origin.rows is not None:
            rows: NDArray[np.intp] = self._origin.rows
            return frozen(rows)
        if isinstance(self._problem.source, PartedSource):
            positions: NDArray[np.intp] = self._problem.source.positions()
            return frozen(positions)
        return frozen(np.arange(design.in_memory(self._problem, "rows").X.shape[0]))

    @property
    def n_dropped(self) -> int:
        """How many rows of the table were dropped for a missing value."""
        return 0 if self._origin is None else self._origin.spec.n_dropped

    def design_matrix(self) -> Any:
        """A new matrix with a column for each of `names`, the intercept's included; sparse if X was."""
        X = design.in_memory(self._problem, "design_matrix").X
        return design.with_intercept(X, self._problem.options.intercept)

    @cached_property
    def observed(self) -> Floats:
        """Each row's response on the scale of `fitted`: a proportion, for the binomial."""
        values: Floats = self._problem.source.map_rows(responses)
        return frozen(values.copy())

    @cached_property
    def fitted(self) -> Floats:
        """Each row's mean: a probability, for the binomial."""
        return self._row_value("mean")

    @cached_property
    def linear_predictor(self) -> Floats:
        return self._row_value("eta")

    @cached_property
    def leverage(self) -> Floats:
        return self._row_value("leverage")

    @cached_property
    def cooks_distance(self) -> Floats:
        values: Floats = self._problem.source.map_rows(
            partial(residuals.cooks_distance, self._fitted, self.rank)
        )
        return frozen(values)

    def residuals(self, kind: str = "deviance", *, standardized: bool = False, seed: Any = None) -> Floats:
        """One for each row. `seed` is for the random part of a discrete family's quantile residuals."""
        choose("kind", kind, residuals.KINDS)
        standardized, source = flag("standardized", standardized), self._problem.source
        if kind == "quantile":
            from glmcore._inference.transforms import quantile_residuals

            entropy = int(_generator(seed).integers(2**63))
            draw = partial(quantile_residuals, self._fitted, entropy)
            values = source.map_rows(draw, numbered=True)
        else:
            values = source.map_rows(partial(residuals.residuals, self._fitted, kind, standardized))
        return cast(Floats, values)

    # Inference: docs/inference.md

    def confint(
        self, level: float = 0.95, method: str = "wald", *, which: Any = None, cov: Any = None
    ) -> Floats:
        """Lower and upper limits, by "wald" or "profile", for each coefficient or for those in `which`.

        Here and below, `cov` replaces the fit's covariance: `robust_cov` gives one.
        """
        which = range(len(self.coef)) if which is None else which if np.ndim(which) else [which]
        positions = [contrasts.position_of(name, self.names, "which") for name in which]
        if choose("method", method, ("wald", "profile")) == "wald":
            reach = self._multiple(level) * contrasts.standard_errors(self._estimate, cov)
            return np.column_stack([self.coef - reach, self.coef + reach])[positions]
        if cov is not None:
            raise InputError('cov is for method="wald": a profile rests on the likelihood', "cov")
        from glmcore._inference.profiles import profile_limits

        return profile_limits(self._problem, self._estimate, level, positions)

    def table(self, exp: bool = False, level: float = 0.95, *, method: str = "wald", cov: Any = None) -> Any:
        """A data frame of the estimates, their Wald tests and `confint`. `exp` turns them into ratios."""
        from glmcore._inference.distributions import two_sided_p

        pandas, exp = require("pandas", "formula"), flag("exp", exp)
        se, limits = contrasts.standard_errors(self._estimate, cov), self.confint(level, method, cov=cov).T
        with np.errstate(all="ignore"):
            statistic = self.coef / se
            columns: dict[str, Any] = {"coef": self.coef, "se": se}
            if exp:
                columns, limits = {"ratio": np.exp(self.coef), "se": np.exp(self.coef) * se}, np.exp(limits)
        columns |= {"statistic": statistic, "p_value": two_sided_p(statistic, self._test_df)}
        columns |= {
            "lower": limits[0],
            "upper": limits[1],
            "aliased": self.aliased,
            "infinite": self.infinite,
        }
        return pandas.DataFrame(columns, pandas.Index(self.names, name="term"))

    def robust_cov(self, kind: str = "HC0", cluster: Any = None) -> Floats:
        """The sandwich covariance, "HC0" to "HC3". `cluster` is a column's name, or a label for each row."""
        from glmcore._inference.sandwich import robust_cov

        return robust_cov(self._problem, self._estimate, self._origin, kind, cluster)

    def anova(self, test: str | None = None) -> Any:
        """A data frame that tests each term after those before it, by "chi2" or "F"."""
        from glmcore._inference.deviance import anova, terms_of

        return anova(self._problem, self._estimate, terms_of(self._problem, self._origin), test)

    def drop1(self, test: str | None = None) -> Any:
        """A data frame that tests each term after all the others, but for those inside an interaction."""
        from glmcore._inference.deviance import drop1, terms_of

        return drop1(self._problem, self._estimate, terms_of(self._problem, self._origin), test)

    def contrast(self, L: Any, value: Any = 0, *, level: float = 0.95, cov: Any = None) -> Contrast:
        """Estimate L @ coef, and test that it equals `value`.

        `L` is a vector or a dict from names to multipliers, or several of either.
        """
        return contrasts.contrast(self._estimate, self.names, L, value, level, self._test_df, cov)

    @cached_property
    def pairwise_se(self) -> Floats:
        """The standard error of the difference between each two coefficients."""
        return frozen(contrasts.pairwise_se(self._estimate, self.cov))

    def effective_dose(
        self,
        p: Any = 0.5,
        *,
        dose: str | None = None,
        at: Any = None,
        offset: float | None = None,
        level: float = 0.95,
        method: str = "delta",
        cov: Any = None,
    ) -> EffectiveDose:
        """The value of the covariate `dose` at which the mean is `p`, with "delta" or "fieller" limits.

        `at` is a dict that gives the other covariates' values. A dose of log(x) is on the scale of the log.
        """
        choose("method", method, ("delta", "fieller"))
        line = doses.line_of(self._problem, self._origin, dose, at, offset)
        return doses.effective_dose(self._fitted, self._estimate, line, p, self._multiple(level), method, cov)

    def bootstrap(self, n: int = 1000, seed: Any = None, cluster: Any = None) -> "Bootstrap":
        """Refit `n` resamples of the rows, or of whole clusters: `Fits` with `draws`, `cov` and `confint`."""
        from glmcore._inference.resampling import bootstrap

        return bootstrap(self._problem, self._estimate, self._origin, n, _generator(seed), cluster)

    # New rows

    def _new_block(self, new: Any, offset: Any) -> Block:
        source, _, names = self._problem
        if self._origin is None:
            return prediction.new_block(new, offset, source.columns, names, source.has_offset)
        # A row with a missing value holds NaN, which carries through to its prediction.
        rows = self._origin.spec.apply(new, offset=offset)
        return Block(as_matrix("new", rows.X), None, offset=rows.offset)

    def estimable(self, new: Any) -> Mask:
        """False for each row of `new` whose prediction depends on how aliased columns were resolved."""
        if is_dask(new):
            lazy: Mask = self._predict_lazily("_estimable", ("estimable",), new, None)[0].astype(bool)
            return lazy
        return self._estimable(new)

    def _estimable(self, new: Any, offset: None = None) -> Mask:
        X = self._new_block(new, 0).X
        return contrasts.estimable_rows(self._estimate, X, self._problem.options.intercept)

    def _predict_lazily(
        self, method: str, fields: tuple[str, ...], new: Any, offset: Any, **options: Any
    ) -> Any:
        from glmcore._dask.prediction import predict

        # The workers get the model without its data.
        source, origin = self._problem.source, self._origin and Origin(self._origin.spec)
        shape: Any = SimpleNamespace(columns=source.columns, has_offset=source.has_offset)
        bare = Fit(self._problem._replace(source=shape), self._estimate, origin)
        return predict(partial(getattr(bare, method), **options), fields, source.columns, new, offset)

    def predict(self, new: Any, *, offset: Any = None, scale: str = "mean") -> Floats:
        """The mean for each row of `new`, or with scale="link" its linear predictor."""
        choose("scale", scale, ("mean", "link"))
        if is_dask(new):
            lazy: Floats = self._predict_lazily("predict", (scale,), new, offset, scale=scale)[0]
            return lazy
        block = self._new_block(new, offset)
        prediction.flag_inestimable(self._estimate, self._problem.options.intercept, block)
        if scale == "link":
            return self._fitted.value("eta", block)
        return prediction.predict_means(self._fitted, block)

    def predict_interval(self, new: Any, *, offset: Any = None, level: float = 0.95) -> Prediction:
        """Predictions with standard errors, and confidence limits for the mean."""
        multiple = self._multiple(level)
        if is_dask(new):
            return Prediction(
                *self._predict_lazily("predict_interval", Prediction._fields, new, offset, level=level)
            )
        block = self._new_block(new, offset)
        prediction.flag_inestimable(self._estimate, self._problem.options.intercept, block)
        return prediction.predict_interval(self._fitted, self._estimate, block, multiple)

    # Output

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, without its rows, as JSON that `glmcore.load` reads."""
        from glmcore._saved import save

        save(self, path)

    def plot(self, kind: str | None = None, **options: Any) -> Any:
        """A Matplotlib figure of one diagnostic plot, or of them all."""
        return import_module("glmcore._plots").plot(self, kind, **options)
