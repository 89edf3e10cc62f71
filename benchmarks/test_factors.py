"""Factors from a data frame, as columns of the design or absorbed. `-k factors` selects these rows."""

from functools import partial

import numpy as np
import ours
import panels
import psutil
import pytest
import workloads
from agreement import SAME_ANSWER, distance
from harness import TOLERANCES, Contender, Workload, cases
from peers import GLUM_ITERATIONS
from programs import FIXEST, FIXEST_DEFAULTS, child
from report import Line
from workloads import Estimates, factor_frame

import glmcore

LARGEST = (10_000_000, 1_000_000, 20)  # rows, and each effect's levels


def _glmcore(problem):
    table = factor_frame(problem).assign(y=problem.y)

    def call(tolerance):
        fit = glmcore.glm("y ~ .", table, problem.family, threads=1)
        return Estimates(fit.coef, fit.se)

    return call


class _GlumAnswer:
    """Its standard errors are worked out only when they are checked, off the clock."""

    def __init__(self, model, table, y):
        self.model, self.table, self.y = model, table, y
        self.coef = np.append(model.intercept_, model.coef_)

    @property
    def se(self):
        se = self.model.std_errors(self.table, self.y, dispersion=1, robust=False)
        return se * np.sqrt(1 - len(se) / len(self.y))  # it scales every covariance by n / (n - p)


def _glum(problem, **options):
    """glum reads a frame's categorical columns itself, without a formula."""
    glum, table = pytest.importorskip("glum"), factor_frame(problem)
    options |= {"family": problem.family, "alpha": 0, "drop_first": True, "max_iter": GLUM_ITERATIONS}

    def call(tolerance):
        model = glum.GeneralizedLinearRegressor(solver="irls-ls", gradient_tol=tolerance, **options)
        return _GlumAnswer(model.fit(table, problem.y), table, problem.y)

    return call


GLUM = Contender("glum", _glum, TOLERANCES[:13])
GLUM_APPROXIMATE = Contender("glum hessian_approx", partial(_glum, hessian_approx=0.1), TOLERANCES[:13])
ABSORBED = Contender("glmcore", ours.absorbed)


@cases(Workload("factors_frame", workloads.factors, Contender("glmcore", _glmcore), (GLUM, GLUM_APPROXIMATE)))
def test_formula(measure, workload, contender):
    measure(workload, contender)


def absorbed(name, data, peers=(FIXEST,)):
    return Workload(f"absorbed_{name}", data, ABSORBED, peers)


@cases(
    absorbed("poisson_one", partial(panels.crossed, 1_000_000, 20_000)),
    absorbed("poisson_three", partial(panels.crossed, 1_000_000, 20_000, 1_000, 20)),
    absorbed("gravity", panels.gravity),
    absorbed("logit", partial(panels.crossed, 500_000, 25_000, 20, family="binomial")),
    absorbed("linear", partial(panels.crossed, 1_000_000, 20_000, 1_000, 20, family="normal")),
    absorbed("few_movers", panels.workers_and_firms, peers=(FIXEST, FIXEST_DEFAULTS)),
)
def test_absorbed(measure, workload, contender):
    measure(workload, contender)


def tenfold(*sizes):
    """Of rows and of each effect's levels. A ratio of 1 means that time is linear in them."""
    small = Contender("10 small", ours.absorbed, data=partial(panels.crossed, *sizes), scale=lambda panel: 10)
    large = partial(panels.crossed, *(10 * size for size in sizes))
    return Workload("tenfold_absorbed", large, ABSORBED, (small,))


@cases(tenfold(200_000, 4_000, 200, 20))
def test_size(measure, workload, contender):
    measure(workload, contender)


@pytest.mark.skipif(not psutil.LINUX, reason="reads the peak resident size from /proc")
def test_memory(table):
    fit = child("absorbed_fit", *LARGEST)
    error = distance(panels.crossed(*LARGEST), Estimates(fit["coef"], fit["se"]))
    assert error <= SAME_ANSWER, f"{error:.1e} standard errors from the optimum"
    table.add_line(
        Line(
            workload="memory_absorbed",
            glmcore=f"{fit['peak'] / 1e6:.0f} MB",
            against=f"table {fit['table'] / 1e6:.0f} MB",
            ratio=f"{fit['peak'] / fit['table']:.0%}",
            error=f"{error:.0e} / -",
        )
    )
    table.notes.append(f"memory_absorbed: the fit took {fit['seconds']:.3g} s.")
