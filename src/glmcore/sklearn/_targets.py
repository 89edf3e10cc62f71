"""What differs between regressors and classifiers: how y is read, predicted and scored."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_consistent_length, column_or_1d

from glmcore._base.types import Array, Floats
from glmcore._base.warnings import first_few
from glmcore._inputs.model import resolve_model
from glmcore._inputs.row_labels import check_row_labels
from glmcore.errors import InputError
from glmcore.sklearn._fitting import Estimator, checked_weights
from glmcore.sklearn._means import decision_values, explained_deviance, means, probabilities


def _numbers(y: Any) -> Floats:
    numbers: Floats = check_array(y, ensure_2d=False, dtype=np.float64, input_name="y")
    return numbers


class Regressor(RegressorMixin, Estimator):  # type: ignore[misc]
    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        with suppress(InputError):  # which is for `fit` to raise
            tags.target_tags.positive_only = resolve_model(self.family, self.link).traits.family.low >= 0
        return tags

    def _response(self, y: Array, weights: Floats | None) -> tuple[Floats, Floats | None]:
        return _numbers(y), weights

    def predict(self, X: Any, offset: ArrayLike | None = None) -> Floats:
        """Each row's mean."""
        eta = self._linear_predictor(X, offset)
        return means(self._model, eta)

    def score(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, offset: ArrayLike | None = None
    ) -> float:
        """D², the share of the family's deviance that is explained. For the normal family it is R²."""
        check_row_labels(X=X, y=y, sample_weight=sample_weight)
        mean, observed = self.predict(X, offset), _numbers(column_or_1d(y))
        check_consistent_length(mean, observed)
        return explained_deviance(self._model, observed, mean, checked_weights(sample_weight, len(mean)))


class Classifier(ClassifierMixin, Estimator):  # type: ignore[misc]
    __metadata_request__predict_proba = {"offset": True}  # noqa: RUF012
    __metadata_request__predict_log_proba = {"offset": True}  # noqa: RUF012
    __metadata_request__decision_function = {"offset": True}  # noqa: RUF012

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def _response(self, y: Array, weights: Floats | None) -> tuple[Floats, Floats | None]:
        model = resolve_model(self.family, self.link)
        if (model.traits.family.low, model.traits.family.high) != (0, 1):
            raise InputError(
                f'a classifier needs a family of probabilities, such as "binomial", not {model.family_name}',
                "family",
            )
        try:
            classes = np.unique(y)
        except TypeError:
            raise InputError("y has missing labels, or labels of several types", "y") from None
        check_classification_targets(y if len(classes) > 2 else classes)
        if len(classes) > 2:
            listed = first_few(list(map(repr, classes.tolist())))
            raise InputError(
                f"Only binary classification is supported. y has {len(classes):,} classes ({listed}): "
                "wrap the estimator in OneVsRestClassifier",
                "y",
            )
        is_second = y != classes[0]
        if self.class_weight is not None and _has_both(is_second, weights):
            by_class = compute_class_weight(self.class_weight, classes=classes, y=y, sample_weight=weights)
            of_rows = by_class[is_second.astype(np.intp)]
            weights = checked_weights(of_rows if weights is None else of_rows * weights, len(y))
        if not _has_both(is_second, weights):
            raise InputError("y has only one class among the rows with weight, and two are needed", "y")
        self.classes_ = classes
        return is_second.astype(np.float64), weights

    def _set_coefficients(self, slopes: Floats, intercept: float) -> None:
        self.coef_, self.intercept_ = slopes[None], np.array([intercept])

    def decision_function(self, X: Any, offset: ArrayLike | None = None) -> Floats:
        """The linear predictor, less its value at even odds: positive where `classes_[1]` is the likelier."""
        eta = self._linear_predictor(X, offset)
        return decision_values(self._model, eta)

    def predict(self, X: Any, offset: ArrayLike | None = None) -> Array:
        """Each row's likelier class."""
        is_second = self.decision_function(X, offset) > 0
        return self.classes_[is_second.astype(np.intp)]

    def predict_proba(self, X: Any, offset: ArrayLike | None = None) -> Floats:
        """A column for each of `classes_`."""
        eta = self._linear_predictor(X, offset)
        return probabilities(self._model, eta)

    def predict_log_proba(self, X: Any, offset: ArrayLike | None = None) -> Floats:
        """The logarithm of `predict_proba`."""
        with np.errstate(divide="ignore"):
            return np.log(self.predict_proba(X, offset))

    def score(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, offset: ArrayLike | None = None
    ) -> float:
        """The accuracy."""
        check_row_labels(X=X, y=y, sample_weight=sample_weight)
        predicted = self.predict(X, offset)
        weights = checked_weights(sample_weight, len(predicted))
        return float(accuracy_score(y, predicted, sample_weight=weights))


def _has_both(is_second: Array, weights: Floats | None) -> bool:
    counted = is_second if weights is None else is_second[weights > 0]
    return bool(counted.any() and not counted.all())
