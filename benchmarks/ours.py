"""glmcore's public calls at their default tolerances, from arrays to `coef` and `se`."""

import warnings
from functools import partial

import numpy as np
from biobank import ScoreScan
from penalized import Coefficients
from workloads import MISSING, Estimates, Groups, Resamples, Responses, Scan, polars_frame

import glmcore


def _model(problem):
    family = problem.family if problem.theta is None else glmcore.NegativeBinomial(problem.theta)
    return {"family": family, "link": problem.link}


def _coefficients(result):
    return (result.coef, result.se)[0]  # se is read in case it is computed on first use


def _scan(problem, options):
    options.update(missing=MISSING, firth=problem.firth)
    if isinstance(problem, ScoreScan):
        options.update(test="score", refit=0)

    def run(tolerance=None):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=glmcore.GLMWarning)  # rare variants are separated
            return _coefficients(glmcore.scan(problem.X, problem.y, problem.candidates, **options)).ravel()

    return run


def call(problem, threads=1, **options):
    """The call that suits the problem: `fit`, `fit_many`, `fit_groups` or `scan`."""
    function, arrays = glmcore.fit, (problem.X, problem.y)
    options.update(_model(problem), threads=threads)
    if problem.weights is not None:
        options["weights"] = problem.weights
    if problem.offset is not None:
        options["offset"] = problem.offset
    if isinstance(problem, Responses | Resamples):
        function = glmcore.fit_many
    elif isinstance(problem, Groups):
        function, arrays = glmcore.fit_groups, (*arrays, problem.groups)
    elif isinstance(problem, Scan):
        return _scan(problem, options)
    return lambda tolerance=None: _coefficients(function(*arrays, **options))


def cox_reid(problem, threads=1):
    family = glmcore.NegativeBinomial(method="cox_reid")

    def run(tolerance=None):
        fits = glmcore.fit_many(problem.X, problem.y, family, offset=problem.offset, threads=threads)
        _coefficients(fits)
        return np.log(fits.theta)

    return run


def by_key(problem, threads=1):
    frame = polars_frame(problem)
    return lambda tolerance=None: _coefficients(glmcore.glm("y ~ .", frame, by="key", threads=threads))


def absorbed(panel):
    """From a pandas frame to clustered errors. The call holds on to the frame, and not to the panel."""
    import pandas as pd  # not above, where it would count towards every fresh process's memory

    fit = partial(
        glmcore.glm, panel.formula(), pd.DataFrame(panel.columns), panel.family, cluster=panel.cluster
    )

    def run(tolerance=None):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=glmcore.GLMWarning)  # short logit panels are biased
            result = fit(threads=1)
        assert result.converged, result.status
        return Estimates(result.coef, result.se)

    return run


def loop(problem):
    """A Python loop over `fit`, on data that were split beforehand."""
    calls = [call(problem.single(index)) for index in range(problem.count)]
    return lambda tolerance=None: [single() for single in calls]


def splitting_loop(problem):
    """The same from the arrays that `fit_groups` is given, so that it sorts the rows by group too."""
    model = _model(problem)

    def run(tolerance=None):
        order = np.argsort(problem.groups, kind="stable")
        bounds = np.cumsum(np.bincount(problem.groups))[:-1]
        parts = (np.split(array.take(order, axis=0), bounds) for array in (problem.X, problem.y))
        return [_coefficients(glmcore.fit(X, y, **model, threads=1)) for X, y in zip(*parts, strict=True)]

    return run


def nag_binomial(problem):
    from glmcore import nag

    selected, trials = np.ones(problem.X.shape[1], int), np.ones(len(problem.y))
    return lambda tolerance=None: nag.glm_binomial(problem.X, selected, problem.y, trials).b


def path(problem):
    data, options = problem.data, {"l1_ratio": problem.l1_ratio, "standardize": problem.standardize}
    fit = partial(glmcore.fit_path, data.X, data.y, data.family, alphas=problem.alphas, threads=1, **options)
    return lambda tolerance=None: Coefficients(problem.alphas, fit().coef)
