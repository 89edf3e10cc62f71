"""Python peers. Building the form of the data that each one prefers is left out of its time."""

from contextlib import contextmanager
from functools import partial
from itertools import product

import numpy as np
import pytest
from agreement import SAME_ANSWER, checked_fits, statsmodels_family, with_ones
from harness import TOLERANCES, Contender
from scipy import sparse, special
from workloads import Factors, polars_frame

ITERATIONS = 1000
GLUM_ITERATIONS = 15  # near the optimum its line search can stall on rounding
SCORE_TILE = (128, 512)  # candidates and rows: the fastest of those tried


def _fastlr(problem):
    fastlr = pytest.importorskip("fastlr").fastlr
    X = np.asfortranarray(with_ones(problem.X))
    return lambda tolerance: fastlr(X, problem.y, tol=tolerance).coefficients


@contextmanager
def _scikit_learn(problem, solver):
    sklearn = pytest.importorskip("sklearn")
    from sklearn import linear_model

    estimator = {
        "binomial": partial(linear_model.LogisticRegression, C=np.inf),
        "poisson": partial(linear_model.PoissonRegressor, alpha=0),
        "gamma": partial(linear_model.GammaRegressor, alpha=0),
    }[problem.family]

    def call(tolerance):
        model = estimator(solver=solver, tol=tolerance, max_iter=ITERATIONS).fit(problem.X, problem.y)
        return np.append(model.intercept_, model.coef_)

    with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
        yield call


def _glum(problem, **options):
    glum = pytest.importorskip("glum")
    import tabmat

    X = problem.X
    if isinstance(problem, Factors):
        blocks = [tabmat.CategoricalMatrix(codes, drop_first=True) for codes in problem.codes]
        X = tabmat.SplitMatrix([*blocks, tabmat.DenseMatrix(problem.numbers)])
    estimator = partial(glum.GeneralizedLinearRegressor, family=problem.family, link=problem.link, alpha=0)

    def call(tolerance):
        model = estimator(solver="irls-ls", gradient_tol=tolerance, max_iter=GLUM_ITERATIONS, **options).fit(
            X, problem.y
        )
        return np.append(model.intercept_, model.coef_)

    return call


def _statsmodels_glm(problem, leverages=False, **options):
    from statsmodels.api import GLM

    X, family = with_ones(problem.X), statsmodels_family(problem)

    def call(tolerance):
        result = GLM(problem.y, X, family, hasconst=True).fit(tol=tolerance, **options)
        if leverages:
            result.get_hat_matrix_diag(observed=False)
        return result.params

    return call


def _statsmodels_probit(problem):
    from statsmodels.api import Probit

    model = partial(Probit, problem.y, with_ones(problem.X), hasconst=True, check_rank=False)
    return lambda tolerance: model().fit(tol=tolerance, disp=False, skip_hessian=True).params


def _statsmodels_loop(problem):
    calls = [_statsmodels_glm(problem.single(index)) for index in checked_fits(problem)]
    return lambda tolerance: [call(tolerance)[problem.reported] for call in calls]


def _numpy_qr(problem, from_residuals):
    """With standard errors. Subtracting sums of squares is faster, but loses digits on a close fit."""
    X, Y = with_ones(problem.X), problem.y

    def call(tolerance):
        Q, R = np.linalg.qr(X)
        effects, inverse = Y @ Q, np.linalg.inv(R)
        if from_residuals:
            residuals = effects @ Q.T
            residuals -= Y
            squares = np.einsum("ij,ij->i", residuals, residuals)
        else:
            squares = np.einsum("ij,ij->i", Y, Y) - np.einsum("ij,ij->i", effects, effects)
        se = np.outer(np.sqrt(squares / (len(X) - len(R))), np.linalg.norm(inverse, axis=1))
        return (effects @ inverse.T, se)[0]

    return call


def _logistic_null(problem):
    """Each row's information at the null fit, by Newton's method. And the columns that a candidate's score
    test needs products with: the covariates made orthonormal, times the information; and the residuals."""
    X, y = with_ones(problem.X), problem.y
    coef = np.zeros(X.shape[1])
    coef[0] = special.logit(y.mean())
    while True:
        mean = special.expit(X @ coef)
        information = mean * (1 - mean)
        weighted = X * np.sqrt(information)[:, None]
        root = np.linalg.inv(np.linalg.cholesky(weighted.T @ weighted))
        step = root @ (X.T @ (y - mean))
        if step @ step < (SAME_ANSWER / 10) ** 2:
            return information, np.column_stack([X @ root.T * information[:, None], y - mean])
        coef += root.T @ step


def _one_step(products, squares):
    information = squares - np.einsum("ij,ij->i", products[:, :-1], products[:, :-1])
    return (products[:, -1] / information, information**-0.5)[0]


def _numpy_scores(problem, dtype):
    """A tile of the calls at a time is converted, so that it is still in cache for both products."""
    (count, rows), (tile_count, tile_rows) = problem.candidates.shape, SCORE_TILE

    def call(tolerance):
        information, columns = (array.astype(dtype, copy=False) for array in _logistic_null(problem))
        products, squares = np.zeros((count, columns.shape[1])), np.zeros(count)
        for first, first_row in product(range(0, count, tile_count), range(0, rows, tile_rows)):
            some, part = slice(first, first + tile_count), slice(first_row, first_row + tile_rows)
            tile = problem.candidates[some, part].astype(dtype)
            products[some] += tile @ columns[part]
            tile *= tile
            squares[some] += tile @ information[part]
        return _one_step(products, squares)

    return call


def _sparse_scores(problem):
    calls = problem.candidates

    def call(tolerance):
        information, columns = _logistic_null(problem)
        squared = sparse.csr_array((calls.data**2, calls.indices, calls.indptr), calls.shape)
        return _one_step(calls @ columns, squared @ information)

    return call


class _PolarsAnswer:
    """polars-ds' table, which becomes an array only when it is checked, off the clock."""

    def __init__(self, table):
        self.table = table

    def __array__(self, dtype=None, copy=None):
        values = self.table.sort("key")["answer"].explode()
        values = values if values.dtype.is_float() else values.struct.field("beta")
        return np.roll(values.to_numpy().reshape(len(self.table), -1), 1, axis=1)  # its intercept is last


def _polars_ds(problem, function, **options):
    regression, frame = getattr(pytest.importorskip("polars_ds"), function), polars_frame(problem)
    answer = regression(*frame.columns[1:-1], target="y", add_bias=True, null_policy="ignore", **options)
    return lambda tolerance: _PolarsAnswer(frame.group_by("key").agg(answer=answer))


NUMPY_QR = Contender("NumPy QR", partial(_numpy_qr, from_residuals=True))
NUMPY_SUBTRACTING = Contender("NumPy without residuals", partial(_numpy_qr, from_residuals=False))
NUMPY_SCORES = Contender("NumPy in blocks", partial(_numpy_scores, dtype=np.float64))
NUMPY_SINGLE_SCORES = Contender("NumPy in float32", partial(_numpy_scores, dtype=np.float32))
SPARSE_SCORES = Contender("scipy.sparse", _sparse_scores)
POLARS_DS = Contender("polars-ds lin_reg", partial(_polars_ds, function="lin_reg", solver="cholesky"))
POLARS_DS_REPORT = Contender("polars-ds lin_reg_report", partial(_polars_ds, function="lin_reg_report"))
FASTLR = Contender("fastlr", _fastlr, TOLERANCES)
SCIKIT_LEARN = Contender("sklearn", partial(_scikit_learn, solver="newton-cholesky"), TOLERANCES)
LBFGS = Contender("sklearn L-BFGS", partial(_scikit_learn, solver="lbfgs"), (1e-8, 1e-10))
GLUM = Contender("glum", _glum, TOLERANCES[:13])
GLUM_APPROXIMATE = Contender("glum hessian_approx", partial(_glum, hessian_approx=0.1), TOLERANCES[:13])
STATSMODELS_NEWTON = Contender(
    "statsmodels Newton", partial(_statsmodels_glm, method="newton", max_start_irls=0, disp=False), TOLERANCES
)
STATSMODELS = Contender("statsmodels", _statsmodels_glm, TOLERANCES)
STATSMODELS_LEVERAGES = Contender("statsmodels", partial(_statsmodels_glm, leverages=True), TOLERANCES)
STATSMODELS_PROBIT = Contender("statsmodels Probit", _statsmodels_probit, TOLERANCES)
STATSMODELS_LOOP = Contender(
    "statsmodels",
    _statsmodels_loop,
    TOLERANCES,
    scale=lambda problem: problem.count / len(checked_fits(problem)),
)
