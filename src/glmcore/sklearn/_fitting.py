"""What the estimators share: checking X, and fitting it at one alpha or along a path."""

import re
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import (
    check_array,
    check_consistent_length,
    check_is_fitted,
    column_or_1d,
    validate_data,
)

from glmcore._api.glm import glm
from glmcore._api.paths import fit_path, glm_path
from glmcore._api.single import fit
from glmcore._base.checks import choose, flag, positive_count
from glmcore._base.machine import TooWideError
from glmcore._base.optional import require
from glmcore._base.types import Array, Floats, Names
from glmcore._base.warnings import reworded, warn
from glmcore._inference.paths.result import RULES
from glmcore._inputs.arrays import as_vector
from glmcore._inputs.design import is_sparse
from glmcore._inputs.model import Model, resolve_model
from glmcore._inputs.penalty import check_alpha, column_weights
from glmcore._inputs.row_labels import check_row_labels
from glmcore.errors import InputError, SeparationWarning
from glmcore.results import Fit
from glmcore.sklearn._beyond import better_alpha_below
from glmcore.sklearn._folds import folds_of
from glmcore.sklearn._threads import allowed_threads

_MATRIX = {"accept_sparse": ("csr", "csc"), "dtype": "numeric"}
# The remedies that name an option or a member which the estimators lack, and what they say instead.
_ADVICE = {
    "raise maxit": "raise max_iter",
    'use aliased="min_norm"': "give alpha > 0",
    ": see cv_status": ": raise max_iter, or leave out the smallest alphas",
    "; estimable(new) marks the others": "",
    "give start, ": "",
    ", or bootstrap": "",
}


def _is_frame(X: Any) -> bool:
    return hasattr(X, "get_columns") or (hasattr(X, "iloc") and X.ndim == 2)


def _has_factors(X: Any) -> bool:
    if not _is_frame(X):
        return False
    if hasattr(X, "iloc"):
        return any(dtype.kind not in "biufc" for dtype in X.dtypes)
    return any(not dtype.is_numeric() and dtype.to_python() is not bool for dtype in X.dtypes)


def _per_row(argument: str, values: Any, rows: int) -> Floats | None:
    """The offset of a prediction may be the log of 0, so only NaN is refused here."""
    if values is None:
        return None
    is_known = isinstance(values, list | tuple | np.ndarray) or hasattr(values, "dtype")
    vector = np.asarray(as_vector(argument, values if is_known else np.asarray(values), rows), np.float64)
    if (gaps := np.isnan(vector)).any():
        raise InputError(f"{argument}[{gaps.argmax()}] is missing (NaN)", argument, int(gaps.argmax()))
    return vector


def checked_weights(sample_weight: Any, rows: int) -> Floats | None:
    weights = _per_row("sample_weight", sample_weight, rows)
    if weights is not None and not (weights.min() >= 0 and 0 < weights.max() < np.inf):
        raise InputError("sample_weight must be finite, not negative, and not all zero", "sample_weight")
    return weights


class Rows(NamedTuple):
    """`arguments` come first in a call of `fit` or, if there is a `table`, of `glm`."""

    arguments: tuple[Any, Any]
    options: dict[str, Any]
    table: dict[str, Any] | None
    labels: Array


class Estimator(BaseEstimator):  # type: ignore[misc]
    # An offset has one meaning, and a method that did not get it would fail.
    __metadata_request__fit = {"offset": True}  # noqa: RUF012
    __metadata_request__predict = {"offset": True}  # noqa: RUF012
    __metadata_request__score = {"offset": True}  # noqa: RUF012

    _fewest_rows = 1

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self.formula is None
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    def _response(self, y: Array, weights: Floats | None) -> tuple[Floats, Floats | None]:
        """The numbers to fit, and their weights."""
        raise NotImplementedError

    def _is_penalized(self) -> bool:
        return True

    @property
    def _model(self) -> Model:
        fitted: Fit = self.result_
        return fitted._result.fitted.model

    @property
    def _names(self) -> Names:
        return tuple(getattr(self, "feature_names_in_", (f"x{at}" for at in range(self.n_features_in_))))

    @property
    def _terms(self) -> Names:
        """The columns' names in the formula."""
        from glmcore.sklearn._tables import intercept_alias

        names = self._names
        if self._has_formula or "Intercept" not in names:
            return names
        return tuple(intercept_alias(names) if name == "Intercept" else name for name in names)

    # Fitting

    def _rows(self, X: Any, y: Any, sample_weight: Any, offset: Any, groups: Any = None) -> Rows:
        self.__dict__.pop("result_", None)  # a failed fit must not leave the former one beside new names
        choose("unseen", self.unseen, ("base", "raise"))
        check_row_labels(X=X, y=y, sample_weight=sample_weight, offset=offset, groups=groups)
        needs_table = self.formula is not None or _has_factors(X)
        if needs_table:
            X = validate_data(self, self._dense(X), y, skip_check_array=True)[0]
            y = check_array(column_or_1d(y, warn=True), ensure_2d=False, dtype=None, input_name="y")
            check_consistent_length(X, y)
        else:
            X, y = validate_data(self, X, y, ensure_min_samples=self._fewest_rows, **_MATRIX)
        numbers, weights = self._response(y, checked_weights(sample_weight, len(y)))
        options = self._options() | {"weights": weights, "offset": _per_row("offset", offset, len(y))}
        self._has_offset, self._has_formula = offset is not None, self.formula is not None
        if not needs_table:
            if is_sparse(X):  # which has lost any names that a frame gave it
                options["penalty_weights"] = self._weights_by_column()
            elif hasattr(self, "feature_names_in_"):
                X = require("pandas", "sklearn").DataFrame(X, columns=self._names, copy=False)
            return Rows((X, numbers), options, None, y)
        from glmcore.sklearn._tables import as_table, check_complete, with_response, without_single_levels

        table = as_table(X, self._terms)
        if self.formula is None:
            check_complete(table)
            if options["intercept"] and self.penalty_weights is None and not self._is_penalized():
                table = without_single_levels(table)
        # Without a context of its own, a formula would see the variables of whatever called `glm`.
        options["context"] = {} if self.context is None else self.context
        if self.formula is None and (by_column := self._weights_by_column()) is not None:
            options["penalty_weights"] = dict(zip(self._terms, by_column, strict=True))
        return Rows(with_response(self.formula, table, y, numbers), options, table, y)

    @staticmethod
    def _dense(X: Any) -> Any:
        """For a formula, which judges the cells itself."""
        if _is_frame(X):
            return X
        cells = np.array(X, object) if isinstance(X, list | tuple) else X  # so that numbers stay numbers
        return check_array(cells, dtype=None, ensure_all_finite=False, input_name="X")

    def _options(self) -> dict[str, Any]:
        return {
            "family": self.family,
            "link": self.link,
            "intercept": flag("fit_intercept", self.fit_intercept),
            "l1_ratio": self.l1_ratio,
            "penalty_weights": self.penalty_weights,
            "standardize": self.standardize,
            "tol": self.tol,
            "maxit": positive_count("max_iter", self.max_iter),
            "threads": allowed_threads() if self.threads is None else self.threads,
        }

    def _weights_by_column(self) -> Floats | None:
        given = self.penalty_weights
        return None if given is None else column_weights(given, self._names, self.n_features_in_)

    def _keep(self, found: Fit, rows: Rows) -> None:
        if found.n_dropped:
            self._refuse_incomplete(found, rows.table, found.n_dropped)
        has_intercept = found._result.problem.options.intercept
        coef = np.where(found.aliased & np.isnan(found.coef), 0, found.coef)
        self._set_coefficients(coef[has_intercept:], float(coef[0]) if has_intercept else 0.0)
        self.coef_names_ = np.array(self._coefficient_names(found.names[has_intercept:], rows), object)
        self.n_iter_ = found.n_iter
        self.result_ = found.without_data()

    def _coefficient_names(self, fitted: Names, rows: Rows) -> Names:
        """In the user's own names for the columns."""
        if rows.table is None:
            return self._names
        for term in set(self._terms) - set(self._names):
            fitted = tuple(re.sub(rf"^{term}(?=\[|$)", "Intercept", name) for name in fitted)
        return fitted

    def _set_coefficients(self, slopes: Floats, intercept: float) -> None:
        self.coef_: Floats = slopes
        self.intercept_: Floats | float = intercept

    @staticmethod
    def _refuse_incomplete(found: Fit, table: Any, count: int) -> None:
        from glmcore.sklearn._tables import refuse_incomplete

        assert found._result.origin is not None
        refuse_incomplete(table, found._result.origin.spec.columns, count)

    # Predicting

    def _linear_predictor(self, X: Any, offset: Any) -> Floats:
        check_is_fitted(self)
        found: Fit = self.result_
        if self._has_offset and offset is None:
            raise InputError(
                "the model was fitted with an offset, so give one here too: 0 leaves it out. In a search, "
                "turn on metadata routing and leave scoring=None. For a named scorer or cross_val_predict, "
                "put offset(...) in the formula",
                "offset",
            )
        check_row_labels(X=X, offset=offset)
        if found.formula is None:
            X = validate_data(self, X, reset=False, **_MATRIX)
            with reworded(_ADVICE):
                return found.predict(X, offset=_per_row("offset", offset, X.shape[0]), scale="link")
        X = self._dense(X)
        table, offset = self._new_table(X), _per_row("offset", offset, len(X))
        with reworded(_ADVICE):
            eta = found.predict(table, offset=offset, scale="link", unseen=self.unseen)
        if count := np.count_nonzero(np.isnan(eta)):
            self._refuse_incomplete(found, table, int(count))
        return eta

    def _new_table(self, X: Any) -> dict[str, Any]:
        from glmcore.sklearn._tables import as_table, check_complete

        # A formula finds its columns by name, so the others, such as the response, need not be there.
        if self._has_formula and _is_frame(X) and hasattr(self, "feature_names_in_"):
            return as_table(X, list(X.columns))
        table = as_table(validate_data(self, X, reset=False, skip_check_array=True), self._terms)
        if not self._has_formula:
            check_complete(table)
        return table


class AtOneAlpha(Estimator):
    def fit(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, offset: ArrayLike | None = None
    ) -> Self:
        """X is an array, a sparse matrix or a data frame, whose text and categorical columns are factors."""
        rows = self._rows(X, y, sample_weight, offset)
        call: Any = fit if rows.table is None else glm
        try:
            with reworded(_ADVICE):
                found = call(*rows.arguments, **rows.options, alpha=self.alpha, firth=self._firth())
        except TooWideError as error:
            if self._is_penalized():
                raise
            raise TooWideError(f"{error}. Penalized columns need far less: give alpha > 0", "X") from None
        self._keep(found, rows)
        if self.result_.firth and self.firth == "auto":
            warn(
                "the data are separated, so maximum likelihood has no estimate and Firth's was taken: "
                'give alpha > 0, or firth="fallback" to accept that',
                SeparationWarning,
            )
        return self

    def _is_penalized(self) -> bool:
        return bool(check_alpha("alpha", self.alpha))

    def _firth(self) -> Any:
        if not isinstance(self.firth, str) or choose("firth", self.firth, ("auto", "fallback")) != "auto":
            return self.firth
        allowed = (
            not self._is_penalized() and resolve_model(self.family, self.link).traits.family.allows_firth
        )
        return "fallback" if allowed else False


class AlongPath(Estimator):
    _fewest_rows = 2

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Choose alpha by held-out deviance. Rows with the same label in `groups` stay in one fold."""
        rows = self._rows(X, y, sample_weight, offset, groups)
        rule = choose("rule", self.rule, RULES)
        folds = folds_of(self.cv, self.seed, X, rows.labels, groups)
        call: Any = fit_path if rows.table is None else glm_path
        with reworded(_ADVICE):
            path = call(*rows.arguments, **rows.options, alphas=self.alphas, cv=folds, seed=self.seed)
            found = path.best(rule)
        # The path itself holds the rows.
        self.alphas_, self.cv_deviance_, self.cv_se_ = path.alphas, path.cv_deviance, path.cv_se
        self.alpha_ = path.alpha_min if rule == "min" else path.alpha_1se
        self._keep(found, rows)
        if isinstance(self.alphas, Integral) and (better := better_alpha_below(path._path)):
            warn(
                f"the alphas end at {path.alphas[-1]:.3g}, but {better:.3g} predicts the held-out rows "
                f"better: give values, as in alphas=np.geomspace({better * 100:.1g}, {better / 1e4:.1g})"
            )
        return self
