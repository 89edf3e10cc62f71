"""Estimators for scikit-learn: see docs/sklearn.md. Pickles name these classes, so they stay here."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from glmcore._base.optional import require
from glmcore._base.types import SeedLike
from glmcore._inputs.penalty import PenaltyWeightsLike
from glmcore.families import FamilyLike, LinkLike

require("sklearn", "sklearn")

from glmcore.sklearn import _fitting, _targets  # noqa: E402

__all__ = ["GLMClassifier", "GLMClassifierCV", "GLMRegressor", "GLMRegressorCV"]

_ClassWeights: TypeAlias = Mapping[Any, float] | str | None


class GLMRegressor(_targets.Regressor, _fitting.AtOneAlpha):
    """A generalized linear model, with an elastic-net penalty if `alpha` is positive.

    The parameters are those of `glmcore.fit`. `formula` gives the terms, from the columns of X and the names
    in `context`. With `unseen="base"` a new level has no effect of its own, and with "raise" it is an error.

    `fit` sets `coef_`, `coef_names_`, `intercept_`, `n_iter_` and `result_`, a `Fit` without rows.
    """

    def __init__(
        self,
        family: FamilyLike = "normal",
        link: LinkLike = None,
        *,
        alpha: float = 0.0,
        l1_ratio: float = 0.0,
        penalty_weights: PenaltyWeightsLike = None,
        standardize: bool = False,
        firth: bool | str = False,
        fit_intercept: bool = True,
        formula: str | None = None,
        context: Mapping[str, Any] | None = None,
        unseen: str = "base",
        tol: float | None = None,
        max_iter: int | None = None,
        threads: int | None = None,
    ) -> None:
        self.family = family
        self.link = link
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.penalty_weights = penalty_weights
        self.standardize = standardize
        self.firth = firth
        self.fit_intercept = fit_intercept
        self.formula = formula
        self.context = context
        self.unseen = unseen
        self.tol = tol
        self.max_iter = max_iter
        self.threads = threads


class GLMClassifier(_targets.Classifier, _fitting.AtOneAlpha):
    """`GLMRegressor` for two classes, whose mean is the probability of `classes_[1]`.

    With `alpha = 1 / (C * sum of weights)` it is `LogisticRegression(C=C)`, whose `class_weight` it shares.
    Separated classes have no estimate without a penalty, so there `firth="auto"` falls back on Firth's.
    """

    def __init__(
        self,
        family: FamilyLike = "binomial",
        link: LinkLike = None,
        *,
        alpha: float = 0.0,
        l1_ratio: float = 0.0,
        penalty_weights: PenaltyWeightsLike = None,
        standardize: bool = False,
        class_weight: _ClassWeights = None,
        firth: bool | str = "auto",
        fit_intercept: bool = True,
        formula: str | None = None,
        context: Mapping[str, Any] | None = None,
        unseen: str = "base",
        tol: float | None = None,
        max_iter: int | None = None,
        threads: int | None = None,
    ) -> None:
        self.family = family
        self.link = link
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.penalty_weights = penalty_weights
        self.standardize = standardize
        self.class_weight = class_weight
        self.firth = firth
        self.fit_intercept = fit_intercept
        self.formula = formula
        self.context = context
        self.unseen = unseen
        self.tol = tol
        self.max_iter = max_iter
        self.threads = threads


class GLMRegressorCV(_targets.Regressor, _fitting.AlongPath):
    """`GLMRegressor` at the one of `alphas` that cross-validation chooses by `rule`, "min" or "1se".

    `cv` is a number of folds, drawn with `seed`; a label for each row; or a splitter, or list of splits, that
    partitions the rows. `fit` also sets `alpha_` and the curve: `alphas_`, `cv_deviance_` and `cv_se_`.
    """

    def __init__(
        self,
        family: FamilyLike = "normal",
        link: LinkLike = None,
        *,
        alphas: int | ArrayLike = 100,
        l1_ratio: float = 0.0,
        penalty_weights: PenaltyWeightsLike = None,
        standardize: bool = False,
        cv: Any = 5,
        seed: SeedLike = 0,
        rule: str = "min",
        fit_intercept: bool = True,
        formula: str | None = None,
        context: Mapping[str, Any] | None = None,
        unseen: str = "base",
        tol: float | None = None,
        max_iter: int | None = None,
        threads: int | None = None,
    ) -> None:
        self.family = family
        self.link = link
        self.alphas = alphas
        self.l1_ratio = l1_ratio
        self.penalty_weights = penalty_weights
        self.standardize = standardize
        self.cv = cv
        self.seed = seed
        self.rule = rule
        self.fit_intercept = fit_intercept
        self.formula = formula
        self.context = context
        self.unseen = unseen
        self.tol = tol
        self.max_iter = max_iter
        self.threads = threads


class GLMClassifierCV(_targets.Classifier, _fitting.AlongPath):
    """`GLMClassifier` at the alpha that cross-validation chooses, as in `GLMRegressorCV`."""

    def __init__(
        self,
        family: FamilyLike = "binomial",
        link: LinkLike = None,
        *,
        alphas: int | ArrayLike = 100,
        l1_ratio: float = 0.0,
        penalty_weights: PenaltyWeightsLike = None,
        standardize: bool = False,
        cv: Any = 5,
        seed: SeedLike = 0,
        rule: str = "min",
        class_weight: _ClassWeights = None,
        fit_intercept: bool = True,
        formula: str | None = None,
        context: Mapping[str, Any] | None = None,
        unseen: str = "base",
        tol: float | None = None,
        max_iter: int | None = None,
        threads: int | None = None,
    ) -> None:
        self.family = family
        self.link = link
        self.alphas = alphas
        self.l1_ratio = l1_ratio
        self.penalty_weights = penalty_weights
        self.standardize = standardize
        self.cv = cv
        self.seed = seed
        self.rule = rule
        self.class_weight = class_weight
        self.fit_intercept = fit_intercept
        self.formula = formula
        self.context = context
        self.unseen = unseen
        self.tol = tol
        self.max_iter = max_iter
        self.threads = threads
