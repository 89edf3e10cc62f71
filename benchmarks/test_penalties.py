"""Ridge and lasso: single fits, paths and cross-validation. `-k penalties` selects these rows."""

import os
import time
from contextlib import contextmanager
from functools import partial

import numpy as np
import ours
import penalized
import psutil
import pytest
import workloads
from agreement import SAME_ANSWER
from harness import TOLERANCES, Contender, SelfTimed, Workload, cases
from peers import GLUM_ITERATIONS, ITERATIONS
from penalized import Coefficients
from programs import GLMNET, GLMNET_BOUNDED, child
from report import Line
from workloads import factor_frame

import glmcore

FOLDS = 5
# Ten alphas, so that glum's turns are short.
VALIDATED = partial(penalized.ridge_factors, np.geomspace(1e-2, 1e-6, 10), FOLDS)
WIDEST = (500, 100_000)


def _single(problem):
    data, (alpha,) = problem.data, problem.alphas
    fit = partial(glmcore.fit, data.X, data.y, data.family, alpha=alpha, threads=1)
    return lambda tolerance: Coefficients([alpha], [fit().coef])


def _formula(problem):
    table, (alpha,) = factor_frame(problem.data).assign(y=problem.data.y), problem.alphas
    fit = partial(glmcore.glm, "y ~ .", table, problem.data.family, alpha=alpha, threads=1)
    return lambda tolerance: Coefficients([alpha], [fit().coef])


def _unpenalized_formula(problem):
    table = factor_frame(problem).assign(y=problem.y)
    return lambda tolerance: glmcore.glm("y ~ .", table, problem.family, threads=1).coef


def _validated(problem, threads=1):
    table = factor_frame(problem.data).assign(y=problem.data.y)
    options = {"alphas": problem.alphas, "cv": problem.folds, "threads": threads}

    def call(tolerance):
        path = glmcore.glm_path("y ~ .", table, problem.data.family, **options)
        return Coefficients([*path.alphas, path.alpha_min], [*path.coef, path.best().coef])

    return call


@contextmanager
def _scikit_learn(problem, solver):
    sklearn = pytest.importorskip("sklearn")
    from sklearn.linear_model import LogisticRegression

    data, (alpha,) = problem.data, problem.alphas
    estimator = partial(LogisticRegression, C=1 / (alpha * len(data.y)), solver=solver, max_iter=ITERATIONS)

    def call(tolerance):
        model = estimator(tol=tolerance).fit(data.X, data.y)
        return Coefficients([alpha], [np.append(model.intercept_, model.coef_)])

    with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
        yield call


def _glum(problem, **options):
    """It times itself, so that the harness does not repeat so long a call. Its settings are the fastest of
    those tried that meet the optimality conditions at every alpha."""
    glum, table = pytest.importorskip("glum"), factor_frame(problem.data)
    held_out = [problem.folds == fold for fold in range(FOLDS)]
    options |= {"cv": [(np.flatnonzero(~held), np.flatnonzero(held)) for held in held_out]}
    options |= {"family": problem.data.family, "alphas": problem.alphas, "max_iter": GLUM_ITERATIONS}

    def call(tolerance):
        start = time.perf_counter()
        model = glum.GeneralizedLinearRegressorCV(gradient_tol=tolerance, check_input=False, **options)
        model.fit(table, problem.data.y)
        answer = Coefficients([model.alpha_], [np.append(model.intercept_, model.coef_)])
        return SelfTimed(answer, time.perf_counter() - start)

    return call


def path(kind, rows, columns, l1_ratio):
    data, subject = partial(penalized.path, rows, columns, l1_ratio), Contender("glmcore", ours.path)
    return Workload(f"{kind}_path_{rows}x{columns}", data, subject, (GLMNET, GLMNET_BOUNDED))


@cases(
    path("lasso", 50_000, 100, 1),
    path("lasso", 500, 10_000, 1),
    path("elastic_net", 500, 10_000, 0.1),
    path("ridge", 500, 10_000, 0),
)
def test_path(measure, workload, contender):
    measure(workload, contender)


@cases(
    Workload(
        "ridge_logit_100000x20",
        partial(penalized.ridge_logit, 100_000, 20),
        Contender("glmcore", _single),
        tuple(
            Contender(f"sklearn {solver}", partial(_scikit_learn, solver=solver), TOLERANCES[:11])
            for solver in ("newton-cholesky", "lbfgs", "newton-cg")
        ),
    ),
    Workload(
        "ridge_cv_factors",
        VALIDATED,
        Contender("glmcore", _validated),
        (Contender("glum hessian_approx", partial(_glum, hessian_approx=0.5), (1e-5,), counts=True),),
    ),
    Workload(
        "ridge_5000_levels",
        partial(penalized.ridge_factors, levels=(6, 11, 22, 50, 5_000)),
        Contender("glmcore", _formula),
        (
            Contender("250 levels without a penalty", _unpenalized_formula, data=workloads.factors),
            Contender("250 levels", _formula, data=penalized.ridge_factors, counts=False),
        ),
    ),
)
def test_ridge(measure, workload, contender):
    measure(workload, contender)


@cases(
    Workload(
        "two_threads_cv",
        VALIDATED,
        Contender("glmcore", partial(_validated, threads=2)),
        (Contender("one thread", _validated),),
    )
)
def test_threads(measure, workload, contender):
    if (len(os.sched_getaffinity(0)) if psutil.LINUX else os.cpu_count()) < 2:
        pytest.skip("needs two processors")
    measure(workload, contender)


@pytest.mark.skipif(not psutil.LINUX, reason="reads the peak resident size from /proc")
def test_memory(table):
    path = child("lasso_path", *WIDEST)
    assert path["breach"] <= SAME_ANSWER, f"{path['breach']:.1e} from the optimality conditions"
    table.add_line(
        Line(
            workload="memory_lasso_{}x{}".format(*WIDEST),
            glmcore=f"{path['added'] / 1e6:.0f} MB",
            against=f"X {path['data'] / 1e6:.0f} MB",
            ratio=f"{path['added'] / path['data']:.0%}",
            error=f"{path['breach']:.0e} / -",
        )
    )
    table.notes.append(
        f"memory_lasso: the path took {path['seconds']:.3g} s, and its coefficients are "
        f"{path['answer'] / 1e6:.0f} MB of what it added."
    )
