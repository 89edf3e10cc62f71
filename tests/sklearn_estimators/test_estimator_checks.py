"""scikit-learn's own checks, none of which is excused."""

import warnings

import pytest
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator

from glmcore import GLMWarning, Tweedie
from glmcore.sklearn import GLMClassifier, GLMClassifierCV, GLMRegressor, GLMRegressorCV

ESTIMATORS = [
    GLMRegressor(),
    GLMRegressor("poisson", alpha=0.01, l1_ratio=0.5),
    GLMRegressor("gamma", "log", alpha=0.1, standardize=True),
    GLMClassifier(),
    GLMClassifier(link="cloglog", alpha=0.01, l1_ratio=1),
    GLMRegressorCV(),
    GLMRegressorCV(Tweedie(1.5), alphas=5, l1_ratio=1, cv=3),
    GLMClassifierCV(),
]


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_every_check_passes(estimator):
    with warnings.catch_warnings():
        # The checks' data are often separated, or wider than they are long.
        warnings.simplefilter("ignore", GLMWarning)
        results = check_estimator(estimator, on_skip=None)
        check_dataframe_column_names_consistency(type(estimator).__name__, estimator)
    # That one runs only if SciPy was imported with its array API on.
    assert {one["check_name"] for one in results if one["status"] != "passed"} <= {"check_array_api_input"}
