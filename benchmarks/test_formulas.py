"""The sparse workload from a data frame, so that building the design is timed too."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import workloads
from harness import TOLERANCES, Contender, Workload, cases
from peers import GLUM_ITERATIONS

import glmcore


def _frame(problem):
    factors = {f"f{at}": pd.Categorical(codes) for at, codes in enumerate(problem.codes)}
    return pd.DataFrame(factors | {f"x{at}": column for at, column in enumerate(problem.numbers.T)})


def _glmcore(problem):
    table = _frame(problem).assign(y=problem.y)
    return lambda tolerance=None: glmcore.glm("y ~ .", table, problem.family, threads=1).coef


def _glum(problem, **options):
    """glum reads a frame's categorical columns itself, without a formula."""
    glum, table = pytest.importorskip("glum"), _frame(problem)
    options |= {"family": problem.family, "alpha": 0, "drop_first": True, "max_iter": GLUM_ITERATIONS}

    def call(tolerance):
        model = glum.GeneralizedLinearRegressor(solver="irls-ls", gradient_tol=tolerance, **options)
        model.fit(table, problem.y)
        return np.append(model.intercept_, model.coef_)

    return call


GLUM = Contender("glum", _glum, TOLERANCES[:13])
GLUM_APPROXIMATE = Contender("glum hessian_approx", partial(_glum, hessian_approx=0.1), TOLERANCES[:13])


@cases(
    Workload("sparse_frame", workloads.factors, Contender("glmcore", _glmcore), (GLUM, GLUM_APPROXIMATE), 1.5)
)
def test_formula(measure, workload, contender):
    measure(workload, contender)
