"""The result of one fit: a thin front on its estimate and the functions of `_inference`."""

import math
from functools import cached_property, partial
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmcore import _report
from glmcore._block import Block, as_matrix
from glmcore._core.api import covariance
from glmcore._estimate import ALIASED, CONVERGED, INFINITE, STATUS_NAMES, Estimate
from glmcore._immutable import Immutable, frozen
from glmcore._inference import design, likelihood, prediction, residuals
from glmcore._inference.fitted import Fitted, responses, theta_of
from glmcore._inference.prediction import Prediction
from glmcore._model import choose
from glmcore._options import flag
from glmcore._origin import Origin
from glmcore._problem import Problem
from glmcore._types import Floats, Mask
from glmcore.errors import InputError

__all__ = ["Fit", "Prediction"]


class Fit(Immutable):
    """One fitted model. `glmcore.fit` and its relatives make it; docs/reference.md lists the members."""

    _problem: Problem
    _estimate: Estimate
    _origin: Origin | None

    def __init__(self, problem: Problem, estimate: Estimate, origin: Origin | None = None) -> None:
        state = self.__dict__
        state["_problem"] = problem
        state["_estimate"] = estimate
        state["_origin"] = origin

    def __repr__(self) -> str:
        return _report.report(self)

    def __getstate__(self) -> dict[str, Any]:
        names = ("_origin", "null_deviance", "loglik")
        kept = {name: self.__dict__[name] for name in names if name in self.__dict__}
        return {"problem": self._problem._asdict(), "estimate": self._estimate._asdict(), "kept": kept}

    def __setstate__(self, state: dict[str, Any]) -> None:
        estimate = Estimate(**{name: frozen(value) for name, value in state["estimate"].items()})
        self.__dict__.update(state["kept"], _problem=Problem(**state["problem"]), _estimate=estimate)

    # The coefficients

    @cached_property
    def names(self) -> tuple[str, ...]:
        return self._problem.names

    @property
    def coef(self) -> Floats:
        return self._estimate.coef

    @property
    def se(self) -> Floats:
        return self._estimate.se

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
        try:
            generator = np.random.default_rng(seed) if kind == "quantile" else None
        except (TypeError, ValueError) as error:
            raise InputError(f"seed is not valid: {error}", "seed") from None
        function = partial(
            residuals.residuals, self._fitted, kind, flag("standardized", standardized), generator
        )
        values: Floats = self._problem.source.map_rows(function)
        return values

    # New rows

    def _new_block(self, new: Any, offset: Any) -> Block:
        source, options, names = self._problem
        if self._origin is None:
            block = prediction.new_block(new, offset, source.columns, names, source.has_offset)
        else:
            # A row with a missing value holds NaN, which carries through to its prediction.
            rows = self._origin.spec.apply(new, offset=offset)
            block = Block(as_matrix("new", rows.X), None, offset=rows.offset)
        prediction.flag_inestimable(self._estimate, options.intercept, block)
        return block

    def predict(self, new: Any, *, offset: Any = None, scale: str = "mean") -> Floats:
        """The mean for each row of `new`, or with scale="link" its linear predictor."""
        choose("scale", scale, ("mean", "link"))
        block = self._new_block(new, offset)
        return (
            self._fitted.value("eta", block)
            if scale == "link"
            else prediction.predict_means(self._fitted, block)
        )

    def predict_interval(self, new: Any, *, offset: Any = None, level: float = 0.95) -> Prediction:
        """Predictions with standard errors, and confidence limits for the mean."""
        from glmcore._inference.distributions import critical_value

        multiple = critical_value(level, self._test_df)
        return prediction.predict_interval(
            self._fitted, self._estimate, self._new_block(new, offset), multiple
        )

    # Output

    def plot(self, kind: str | None = None, **options: Any) -> Any:
        """A Matplotlib figure of one diagnostic plot, or of them all."""
        return import_module("glmcore._plots").plot(self, kind, **options)
