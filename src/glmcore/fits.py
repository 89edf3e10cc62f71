"""The results of a batch."""

import pickle
from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from glmcore._base.distributions import critical_values, log10_two_sided_p, tail_of, two_sided_p
from glmcore._base.immutable import Immutable, frozen
from glmcore._base.optional import require
from glmcore._base.types import Array, ColumnLike, Floats, Mask, Positions, TableLike
from glmcore._core.codes import ALIASED, CONVERGED, INFINITE
from glmcore._engine.batches import KEPT_AS
from glmcore._engine.estimate import STATUS_NAMES, BatchModel, Estimates
from glmcore._engine.samples import Sample
from glmcore._inference.batches import contrasts, prediction
from glmcore._inference.batches.labels import fit_index
from glmcore._inference.batches.sandwiches import covariances
from glmcore._inference.contrasts import Contrast
from glmcore._inference.likelihood import parameter_count
from glmcore._inputs.penalty import not_with_penalty
from glmcore._output.report import why_dropped
from glmcore._pickles import storable
from glmcore.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Fits"]

_STATUSES = np.array([STATUS_NAMES[code] for code in range(len(STATUS_NAMES))])
# Where the first fields of `Estimates` are kept.
_STORED = (
    "names",
    "groups",
    "coef",
    "se",
    "_flags",
    "_outcomes",
    "_has_theta",
    "_test",
    "_kept",
    "_directions",
    "_key_names",
)
_ARRAYS = attrgetter("groups", "coef", "se", "flags", "outcomes", "directions")


class _AbsentError(InputError, AttributeError):
    """`hasattr`, `inspect` and `mock` read every member, and pass over only an AttributeError."""


def _sealed(model: object) -> bytes | None:
    """A model may hold the user's functions, which must stop the numbers neither from being pickled nor from
    being loaded where those functions are not."""
    if model is None or isinstance(model, bytes):
        return model
    try:
        return pickle.dumps(model)
    except (pickle.PicklingError, AttributeError, TypeError, ValueError):
        return None


@storable
class Fits(Immutable):
    """Many fitted models, as arrays with the batch axes first. docs/batches.md lists the members."""

    names: tuple[str, ...]
    groups: NDArray[Any] | None
    coef: Floats
    se: Floats
    n_dropped: int = 0  # the rows of a formula's table that had a missing value
    _flags: NDArray[np.uint8]
    _outcomes: NDArray[Any]
    _has_theta: bool
    _test: str | None  # a scan's, whose arrays have no axis of coefficients
    # Older pickles lack the rest.
    cov_kind: str | None = None  # the sandwich that the errors rest on; None for the model's own
    alpha: float = 0.0  # the strength of the penalty
    l1_ratio: float = 0.0
    _kept: Mapping[str, Array] = {}
    _directions: NDArray[Any] | None = None
    _key_names: tuple[str, ...] = ()
    _other_parameters: int = 0  # that a fit estimates besides its coefficients
    _model: BatchModel | bytes | None = None
    _sample: Sample | None = None  # never pickled, since it is some of the user's data
    # A scan's `Fit` without a candidate, which is pickled without its rows; or the reason that there is none.
    _null: Any = None
    _labels: Mapping[str, Array] = {}  # of a scan's frames, by their columns in `table`

    def __init__(
        self,
        estimates: Estimates,
        n_dropped: int = 0,
        *,
        null: object = None,
        labels: Mapping[str, Array] | None = None,
    ) -> None:
        self.__dict__.update(zip(_STORED, estimates, strict=False))
        for values in (*_ARRAYS(estimates), *estimates.kept.values()):
            frozen(values)
        self.__dict__.update(
            n_dropped=n_dropped, _model=estimates.model, _sample=estimates.sample, _null=null
        )
        if estimates.cov_kind:
            self.__dict__["cov_kind"] = estimates.cov_kind
        if estimates.model is not None and (options := estimates.model.options).alpha:
            self.__dict__.update(alpha=options.alpha, l1_ratio=options.l1_ratio)
        if labels:
            self.__dict__["_labels"] = labels
        if estimates.model is not None and "loglik" in estimates.kept:
            self.__dict__["_other_parameters"] = parameter_count(estimates.model.options.model, 0)

    def __getstate__(self) -> dict[str, Any]:
        state = {name: getattr(self, name) for name in (*_STORED, "n_dropped", "_other_parameters")}
        if (null := self._null) is not None:
            state["_null"] = null if isinstance(null, str | bytes) else _sealed(null.without_data())
        if self.cov_kind:
            state["cov_kind"] = self.cov_kind
        if self.alpha:
            state |= {"alpha": self.alpha, "l1_ratio": self.l1_ratio}
        if self._labels:
            state["_labels"] = self._labels
        return state | {"_model": _sealed(self._model)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({name: frozen(value) for name, value in state.items()})
        for values in self._kept.values():
            frozen(values)

    @property
    def _estimates(self) -> Estimates:
        return Estimates(*(getattr(self, name) for name in _STORED))._replace(cov_kind=self.cov_kind)

    def _refuse(self, member: str) -> None:
        """Raise if this kind of batch cannot give the member, whatever was kept."""
        if self._test:
            raise _AbsentError(
                f"a scan reports only each candidate's own coefficient, so {member} is not for it: "
                "use fit_many with keep, or fit, for the candidates of interest",
                "fits",
            )

    def _refuse_penalty(self, member: str) -> None:
        if self.alpha:
            raise _AbsentError(str(not_with_penalty(member)), "fits")

    def _read(self, member: str, keep: str) -> Floats:
        self._refuse(member)
        if keep != "fitted":
            self._refuse_penalty(member)
        if KEPT_AS[keep] not in self._kept:
            raise _AbsentError(f'{member} needs more than was kept: fit again with keep="{keep}"', "keep")
        return self._kept[KEPT_AS[keep]]

    def _with_model(self, member: str) -> Estimates:
        self._refuse(member)
        lost = f"{member} needs the model of the batch"
        if self._model is None:
            raise InputError(
                f"{lost}, which was not pickled with it, as that holds a lambda or a local function, or the "
                "pickle is from an earlier glmcore: fit again",
                "fits",
            )
        try:
            model = pickle.loads(self._model) if isinstance(self._model, bytes) else self._model
        except (AttributeError, ImportError) as error:
            raise InputError(f"{lost}, which cannot be loaded here: {error}", "fits") from error
        return self._estimates._replace(model=model, sample=self._sample)

    def __len__(self) -> int:
        return len(self._outcomes)

    def __repr__(self) -> str:
        codes, counts = np.ravel(self._outcomes["status"]), Counter[str]()
        for code, status in STATUS_NAMES.items():
            counts[status] += int(np.count_nonzero(codes == code))
        tally = ", ".join(f"{count} {status}" for status, count in sorted(counts.items()) if count)
        reason = why_dropped(getattr(self._model, "spec", None))
        dropped = f" (rows dropped for {reason}: {self.n_dropped})" if self.n_dropped else ""
        errors = f", with {self.cov_kind} errors" if self.cov_kind else ""
        if self.alpha:
            errors = f", penalized by alpha {self.alpha:g} and l1_ratio {self.l1_ratio:g}, so without errors"
        return f"Fits of shape {self.shape}{errors}: {tally or 'none'}{dropped}"

    @property
    def shape(self) -> tuple[int, ...]:
        return self._outcomes.shape

    @property
    def deviance(self) -> Floats:
        return self._outcomes["deviance"]

    @property
    def dispersion(self) -> Floats:
        return self._outcomes["dispersion"]

    @cached_property
    def theta(self) -> Floats:
        """NaN unless the family is the negative binomial."""
        with np.errstate(divide="ignore"):
            return frozen(np.where(self._has_theta, 1 / self._outcomes["parameter"], np.nan))

    @property
    def n_obs(self) -> NDArray[np.int64]:
        return self._outcomes["rows"]

    @property
    def rank(self) -> NDArray[np.int32]:
        return self._outcomes["rank"]

    @cached_property
    def df_residual(self) -> NDArray[np.int64]:
        self._refuse_penalty("df_residual")
        return frozen(self.n_obs - self.rank)

    @property
    def n_iter(self) -> NDArray[np.int32]:
        return self._outcomes["iterations"]

    @property
    def firth(self) -> Mask:
        return self._outcomes["firth"]

    @cached_property
    def status(self) -> NDArray[np.str_]:
        return frozen(np.asarray(_STATUSES[self._outcomes["status"]]))

    @cached_property
    def converged(self) -> Mask:
        return frozen(np.asarray(self._outcomes["status"] == CONVERGED))

    @cached_property
    def aliased(self) -> Mask:
        return frozen((self._flags & ALIASED).astype(np.bool_))

    @cached_property
    def infinite(self) -> Mask:
        return frozen((self._flags & INFINITE).astype(np.bool_))

    @cached_property
    def statistic(self) -> Floats:
        """z or t. For a scan's other tests it is the root of their statistic, with the sign of the score or,
        for the likelihood ratio, of the coefficient."""
        if "statistic" in self._kept:
            return self._kept["statistic"]
        with np.errstate(divide="ignore", invalid="ignore"):
            if self._test in ("lrt", "score"):
                return frozen(np.asarray(np.copysign(np.sqrt(self._outcomes["statistic"]), self.coef)))
            return frozen(self.coef / self.se)

    @property
    def _test_df(self) -> Floats:
        return np.broadcast_to(self._by_coefficient(self._estimates.test_df), self.coef.shape)

    def _by_coefficient(self, values: Floats) -> Floats:
        return values if self._test else values[..., None]

    @cached_property
    def p_value(self) -> Floats:
        if "log_p" in self._kept:
            return frozen(np.exp(self._kept["log_p"]))
        return frozen(two_sided_p(self.statistic, self._test_df))

    @cached_property
    def log10_p(self) -> Floats:
        """The logarithm of `p_value`, which stays accurate where that underflows."""
        if "log_p" in self._kept:
            return frozen(np.asarray(self._kept["log_p"] / np.log(10)))
        return frozen(log10_two_sided_p(self.statistic, self._test_df))

    # A scan's

    def _require_scan(self, member: str) -> None:
        if not self._test:
            raise _AbsentError(f"{member} is for the results of scan, not for other batches", "fits")

    @property
    def mean(self) -> Floats:
        """Each candidate's unweighted mean, over the rows of its fit."""
        self._require_scan("mean")
        if "mean" not in self._kept:
            raise _AbsentError("mean is not in a scan pickled by an earlier glmcore: scan again", "fits")
        return self._kept["mean"]

    @cached_property
    def refitted(self) -> Mask:
        """Which candidates had the full fit, and not a one-step estimate."""
        self._require_scan("refitted")
        return self._kept["refitted"] if "refitted" in self._kept else frozen(np.ones(self.shape, np.bool_))

    @cached_property
    def null(self) -> Any:
        """The `Fit` without a candidate. In a pickle it has no rows, like a saved model."""
        self._require_scan("null")
        lost = "null, the fit without a candidate, is not available"
        if self._null is None:
            raise _AbsentError(
                f"{lost}: it was not pickled, as its model holds a lambda or a local function, or the pickle "
                "is from an earlier glmcore",
                "fits",
            )
        if isinstance(self._null, str):
            raise _AbsentError(f"{lost}: {self._null}", "fits")
        try:
            return pickle.loads(self._null) if isinstance(self._null, bytes) else self._null
        except (AttributeError, ImportError) as error:
            raise _AbsentError(f"{lost}: it cannot be loaded here: {error}", "fits") from error

    # What `keep` asks for

    @cached_property
    def cov(self) -> Floats:
        return frozen(covariances(self._estimates, self._read("cov", "cov")))

    @property
    def loglik(self) -> Floats:
        return self._read("loglik", "loglik")

    def _criterion(self, member: str, penalty: Any) -> Floats:
        loglik = self._read(member, "loglik")
        return frozen(np.asarray(penalty * (self.rank + self._other_parameters) - 2 * loglik))

    @cached_property
    def aic(self) -> Floats:
        return self._criterion("aic", 2)

    @cached_property
    def bic(self) -> Floats:
        return self._criterion("bic", np.log(np.maximum(self.n_obs, 1)))

    @property
    def fitted(self) -> Floats:
        """The mean of each row of each fit. The rows of groups are in their own order."""
        return self._read("fitted", "fitted")

    @property
    def leverage(self) -> Floats:
        return self._read("leverage", "leverage")

    @cached_property
    def rows(self) -> Positions:
        """The positions in the data of the rows that `fitted` and `leverage` are for."""
        values = self._read("rows", "leverage" if "leverage" in self._kept else "fitted")
        return frozen(self._kept["rows"] if "rows" in self._kept else np.arange(values.shape[-1]))

    # Inference

    def confint(self, level: float = 0.95) -> Floats:
        """Wald limits: the lower and the upper are the last axis."""
        self._refuse_penalty("confint")
        reach = self._by_coefficient(critical_values(level, self._estimates.test_df)) * self.se
        return np.stack([self.coef - reach, self.coef + reach], axis=-1)

    def contrast(self, L: object, value: ArrayLike = 0, *, level: float = 0.95) -> Contrast:
        """`Fit.contrast` for every fit. It needs keep="cov"."""
        return contrasts.contrast(self._estimates, self._read("contrast", "cov"), L, value, level)

    def predict(
        self, new: TableLike, *, offset: ColumnLike | None = None, scale: str = "mean", unseen: str = "raise"
    ) -> Floats:
        """Each fit's mean for each row of `new`, or with scale="link" its linear predictor.

        After `glm(by=)` there is one value for each row, from its own group's fit.
        """
        return prediction.predict(self._with_model("predict"), new, offset, scale, unseen)

    def table(self) -> "pd.DataFrame":
        """A data frame with a row for each coefficient of each fit; for a scan, for each fit."""
        pandas = require("pandas", "formula")
        width = 1 if self._test else len(self.names)
        index = fit_index(self._estimates, None if self._test else self.names)
        each = ["coef", "se", "statistic", "p_value", *["log10_p"] * bool(self._test), "aliased", "infinite"]
        whole = ["status", "n_obs", "deviance", "dispersion", *["theta"] * self._has_theta, "firth"]
        whole += [name for name in ("mean", "refitted") if hasattr(self, name)]
        columns = {name: getattr(self, name).ravel() for name in each}
        columns |= {name: np.repeat(getattr(self, name), width) for name in whole}
        # They come last, so that the other columns' positions do not depend on them.
        columns |= {name: np.broadcast_to(own, self.shape).ravel() for name, own in self._labels.items()}
        frame: pd.DataFrame = pandas.DataFrame(columns, index)
        return frame


@storable
class Bootstrap(Fits):
    """The fits of resampled rows. `draws` is `coef`, with NaN wherever a resample gave no estimate of that
    coefficient."""

    draws: Floats

    def __init__(self, estimates: Estimates, draws: Floats) -> None:
        super().__init__(estimates)
        self.__setstate__({"draws": draws})

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"draws": self.draws}

    def _refuse(self, member: str) -> None:
        if member != "predict":
            raise _AbsentError(
                f"{member} is not for a bootstrap: work from its draws, or give resampled weights to "
                "fit_many, with keep",
                "fits",
            )

    @cached_property
    def cov(self) -> Floats:
        """Over the resamples in which both coefficients have an estimate."""
        known = np.isfinite(self.draws).astype(np.float64)
        pairs = known.T @ known
        with np.errstate(all="ignore"):
            gaps = np.nan_to_num(self.draws - np.nansum(self.draws, axis=0) / np.diag(pairs))
            return frozen(np.where(pairs > 1, gaps.T @ gaps / (pairs - 1), np.nan))

    def confint(self, level: float = 0.95) -> Floats:
        """Percentile limits. A resample without an estimate counts as beyond both, so it widens them."""
        tail, missing = tail_of(level), np.isnan(self.draws)
        lower = np.quantile(np.where(missing, -np.inf, self.draws), tail, axis=0, method="lower")
        upper = np.quantile(np.where(missing, np.inf, self.draws), 1 - tail, axis=0, method="higher")
        return np.where(missing.all(axis=0), np.nan, [lower, upper]).T
