"""One fit, as the package passes it around. `Fit` is only its public front."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from glmcore._base.distributions import critical_value, two_sided_p
from glmcore._base.immutable import frozen
from glmcore._base.types import Floats, Mask, Names, Positions
from glmcore._core.bindings import covariance
from glmcore._core.codes import ALIASED, INFINITE
from glmcore._engine.estimate import STATUS_NAMES, Estimate
from glmcore._engine.problem import Problem
from glmcore._engine.sources.absent import NoRows
from glmcore._engine.sources.absorbed import AbsorbedSource
from glmcore._engine.sources.passes import PartedSource
from glmcore._engine.sources.prefetch import UnansweredError
from glmcore._inference import likelihood
from glmcore._inference.covariance import Covariance
from glmcore._inference.divergence import coordinate_directions, diverging_directions, zero_where_separated
from glmcore._inference.effects.levels import Levels, fitted_levels, fitted_values, levels_of
from glmcore._inference.fitted import Fitted, responses, theta_of
from glmcore._inference.leverages import leverages
from glmcore._inference.origin import Origin
from glmcore._inference.residuals import cooks_distance
from glmcore._inputs.arrays import Block
from glmcore._inputs.effects import USE_DUMMIES, Effect, unavailable
from glmcore._inputs.model import Model
from glmcore._inputs.penalty import FIT_WITHOUT
from glmcore._pickles import storable
from glmcore.errors import InputError

# These need the rows, and so are stored once they are known.
TOTALS = ("null_deviance", "loglik")
# All that `Result` stores which depends on the choice of a covariance.
_OF_COVARIANCE = ("covariance", "se", "cov", "statistic", "p_value")


@storable
@dataclass(frozen=True, eq=False)
class Result:
    """What is derived from the fields is worked out once, on first use."""

    problem: Problem
    estimate: Estimate
    origin: Origin | None = None
    covariance: Covariance | None = None  # the sandwich that stands in for the model's, if one was chosen

    def with_totals(self, totals: dict[str, float]) -> "Result":
        """For those of `TOTALS` that are known already."""
        vars(self).update(totals)
        return self

    def settle_totals(self) -> None:
        """For rows that the caller may change, after which only per-row results may fail. A series for each
        row could cost more than the fit did, so that log-likelihood still waits until it is read."""
        _ = self.null_deviance, self.model.is_compound_poisson or self.loglik

    def with_diverging(self, directions: Floats) -> "Result":
        vars(self)["diverging"] = directions
        return self

    def with_levels(self, levels: Levels) -> "Result":
        vars(self)["levels"] = levels
        return self

    def with_origin(self, origin: Origin) -> "Result":
        return replace(self, origin=origin).with_totals(self.known_totals())

    def with_covariance(self, chosen: Covariance | None) -> "Result":
        twin = replace(self, covariance=chosen)
        vars(twin).update({name: value for name, value in vars(self).items() if name not in _OF_COVARIANCE})
        return twin

    def without_rows(self) -> "Result":
        own = self.problem.source
        source = NoRows(own.columns, own.has_offset, own.weighting)
        origin = self.origin and Origin(self.origin.spec, n_perfect=self.n_perfect)
        bare = replace(self, problem=self.problem._replace(source=source), origin=origin)
        if self.estimate.effects:
            estimate = self.estimate._replace(effects=self.estimate.effects.bare())
            bare = replace(bare, estimate=estimate).with_levels(self.levels)
        return bare.with_diverging(self.diverging)

    def known_totals(self) -> dict[str, float]:
        return {name: vars(self)[name] for name in TOTALS if name in vars(self)}

    def _totals_without_passes(self) -> dict[str, float]:
        """With those that the passes over rows in parts have found on their way."""
        totals, source = self.known_totals(), self.problem.source
        if isinstance(source, PartedSource):
            offline = replace(self, problem=self.problem._replace(source=source.without_passes()))
            for name in set(TOTALS) - set(totals):
                with suppress(UnansweredError):
                    totals[name] = getattr(offline, name)
        return totals

    @property
    def has_loglik_at_hand(self) -> bool:
        """False if it would take another reading of rows that are not in memory, or that are gone."""
        if isinstance(self.problem.source, PartedSource | NoRows):
            return "loglik" in vars(self.with_totals(self._totals_without_passes()))
        return True

    def __getstate__(self) -> dict[str, Any]:
        # The source itself may not survive, but what its passes have already found can.
        totals, source = self._totals_without_passes(), self.problem.source
        state: dict[str, Any] = {"problem": self.problem, "estimate": self.estimate, "origin": self.origin}
        if self.covariance is not None:
            state["covariance"] = self.covariance
        if len(vars(self).get("diverging", ())):
            state["diverging"] = self.diverging
        if self.effects and not isinstance(source, AbsorbedSource):
            state["levels"] = self.levels
        return state | totals

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, estimate=state["estimate"].with_own_arrays())

    # The model

    @property
    def model(self) -> Model:
        return self.problem.options.model

    @property
    def formula(self) -> str | None:
        return None if self.origin is None else self.origin.spec.formula

    @property
    def status(self) -> str:
        return STATUS_NAMES[self.estimate.status]

    @property
    def theta(self) -> float | None:
        return theta_of(self.model, self.estimate)

    @property
    def power(self) -> float | None:
        return self.model.parameter if self.model.traits.family.parameter_name == "power" else None

    @property
    def parameter(self) -> float | None:
        """The family's, as given or estimated."""
        family = self.model.traits.family
        return self.theta if family.has_theta or not family.parameter_name else self.model.parameter

    @property
    def df_residual(self) -> int:
        self.refuse_penalty("df_residual")
        return self.estimate.rows - self.estimate.rank

    @property
    def is_penalized(self) -> bool:
        return self.problem.options.alpha > 0

    def refuse_penalty(self, what: str, argument: str = "fit", remedy: str = FIT_WITHOUT) -> None:
        self.problem.options.refuse_penalty(what, argument, remedy)

    def criterion(self, cost: float) -> float:
        """AIC or BIC, by the cost of a parameter. A shrunken coefficient is no whole parameter."""
        if self.is_penalized:
            return math.nan
        return cost * likelihood.parameter_count(self.model, self.estimate.rank) - 2 * self.loglik

    @cached_property
    def null_deviance(self) -> float:
        return likelihood.null_deviance(self.problem, self.estimate)

    @cached_property
    def loglik(self) -> float:
        return likelihood.log_likelihood(self.problem, self.estimate)

    @cached_property
    def fitted(self) -> Fitted:
        return Fitted.of(self.problem, self.estimate)

    # The coefficients

    @cached_property
    def names(self) -> Names:
        return self.problem.names

    @cached_property
    def se(self) -> Floats:
        """Under the chosen covariance; the estimate's are always the model's."""
        if self.covariance is None:
            return self.estimate.se
        unknown = self.covariance.unknown | np.isnan(self.estimate.se)
        return frozen(np.where(unknown, np.nan, np.linalg.norm(self.covariance.root, axis=0)))

    @property
    def cov_kind(self) -> str | None:
        return None if self.covariance is None else self.covariance.kind

    @property
    def cov_root(self) -> tuple[Floats, float]:
        """The chosen covariance is root' root times the number."""
        if self.covariance is None:
            return self.estimate.root, self.estimate.dispersion
        # An array that came over a network may start at any byte.
        return np.require(self.covariance.root, requirements=["C", "A"]), 1

    @property
    def unknown(self) -> Mask:
        """The coefficients that leave any function of them without a variance. An infinite one need not."""
        unknown = np.isnan(self.estimate.se) & ~np.isnan(self.estimate.coef) & ~self.infinite
        return np.asarray(unknown if self.covariance is None else unknown | self.covariance.unknown)

    @cached_property
    def cov(self) -> Floats:
        self.refuse_penalty("cov")
        cov, unknown = covariance(*self.cov_root), np.isnan(self.se)
        cov[unknown] = cov[:, unknown] = np.nan
        return frozen(cov)

    @cached_property
    def statistic(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return frozen(self.estimate.coef / self.se)

    @cached_property
    def p_value(self) -> Floats:
        return frozen(two_sided_p(self.statistic, self.test_df))

    @cached_property
    def aliased(self) -> Mask:
        return frozen((self.estimate.flags & ALIASED).astype(np.bool_))

    @cached_property
    def infinite(self) -> Mask:
        return frozen((self.estimate.flags & INFINITE).astype(np.bool_))

    @cached_property
    def diverging(self) -> Floats:
        """Directions, as rows. A linear function of the coefficients is finite if none of them moves it."""
        try:
            return diverging_directions(self.problem, self.estimate)
        except (InputError, OSError):  # the rows are gone or have changed, which must not stop a prediction
            return coordinate_directions(self.estimate)

    @property
    def test_df(self) -> float:
        """Of Student's t; infinite for the normal distribution."""
        if self.is_penalized or not self.estimate.dispersion_estimated:
            return math.inf
        counts = () if self.covariance is None else self.covariance.cluster_counts
        return min(counts) - 1 if counts else self.df_residual

    def multiple(self, level: float) -> float:
        """Of a standard error, on each side of an interval."""
        return critical_value(level, self.test_df)

    # The absorbed effects

    @property
    def effects(self) -> tuple[Effect, ...]:
        return () if self.origin is None else self.origin.spec.effects

    @property
    def n_perfect(self) -> int:
        return 0 if self.origin is None else self.origin.n_perfect

    @cached_property
    def level_counts(self) -> list[int]:
        """Of each effect's levels in the fit."""
        source = self.problem.source
        is_fitted = (
            fitted_levels(source)[1]
            if isinstance(source, AbsorbedSource)
            else map(np.isfinite, self.levels.values)
        )
        return [int(np.count_nonzero(own)) for own in is_fitted]

    @cached_property
    def effect_values(self) -> tuple[Floats, ...]:
        """Finite for the levels in the fit. They cost less than `levels`, which has them too."""
        source = self.problem.source
        return (
            fitted_values(source, self.effects) if isinstance(source, AbsorbedSource) else self.levels.values
        )

    @cached_property
    def levels(self) -> Levels:
        return levels_of(self.problem, self.estimate, self.effect_values)

    def refuse_absorbed(self, what: str, argument: str = "fit", remedy: str = USE_DUMMIES) -> None:
        if self.effects:
            raise unavailable(what, argument, remedy)

    # The rows

    @property
    def n_dropped(self) -> int:
        return 0 if self.origin is None else self.origin.spec.n_dropped

    @cached_property
    def rows(self) -> Positions:
        if self.origin is not None and self.origin.rows is not None:
            return frozen(self.origin.rows)
        if isinstance(self.problem.source, PartedSource):
            return frozen(self.problem.source.positions())
        return frozen(np.arange(self.problem.in_memory("rows").X.shape[0]))

    def map_to_limit(self, function: Callable[[Block], Floats]) -> Floats:
        """For a value that goes to 0 with a row's mean. Under a negative power the mean falls so slowly that
        no coefficients can put a separated row at its limit."""
        if effects := self.estimate.effects:
            values = self.problem.source.map_rows(function)
            if self.model.traits.link.power >= 0 or effects.separated is None:
                return values
            return np.where(effects.separated & (self.observed == 0), 0, values)
        if self.model.traits.link.power < 0 and self.infinite.any():
            function = partial(
                zero_where_separated, function, self.fitted, self.diverging, self.estimate.rows
            )
        return self.problem.source.map_rows(function)

    @cached_property
    def observed(self) -> Floats:
        return frozen(self.problem.source.map_rows(responses).copy())

    @cached_property
    def means(self) -> Floats:
        return frozen(self.map_to_limit(partial(self.fitted.value, "mean")))

    @cached_property
    def linear_predictor(self) -> Floats:
        return frozen(self.problem.source.map_rows(partial(self.fitted.value, "eta")))

    @cached_property
    def leverage(self) -> Floats:
        self.refuse_absorbed("leverage")
        self.refuse_penalty("leverage")
        return frozen(self.problem.source.map_rows(partial(leverages, self.fitted)))

    @cached_property
    def cooks_distance(self) -> Floats:
        self.refuse_absorbed("cooks_distance")
        self.refuse_penalty("cooks_distance")
        return frozen(self.map_to_limit(partial(cooks_distance, self.fitted, self.estimate.rank)))
