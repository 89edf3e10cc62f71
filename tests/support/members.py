"""Holding one fit of a batch or a scan to the single fit of its data."""

import re
import warnings

import numpy as np
from textbook import draw


def assert_member(fits, index, fit, column=slice(None)):
    assert fits.status[index] == fit.status
    assert np.array_equal(fits.aliased[index], fit.aliased[column])
    assert np.array_equal(fits.infinite[index], fit.infinite[column])
    assert not np.any(np.abs(fits.coef[index] - fit.coef[column]) > 1e-6 * fit.se[column])
    np.testing.assert_allclose(fits.se[index], fit.se[column], rtol=1e-6)
    np.testing.assert_allclose(fits.deviance[index], fit.deviance, rtol=1e-8, atol=1e-12)
    assert (fits.n_obs[index], fits.rank[index], fits.firth[index]) == (fit.n_obs, fit.rank, fit.firth)


def study(family, link, rows=600):
    data = draw(family, link, 2, rows)
    random = np.random.default_rng(3)
    candidates = random.binomial(2, 0.3, (6, rows)).astype(np.int8)
    candidates[3:][random.random((3, rows)) < 0.1] = -9
    data["weights"][::11] = 0
    return data, candidates


def cohort(rows=300, count=12, seed=0):
    """Covariates, a case-control status, and genotypes with -9 for a missing call. Candidate 1 matters."""
    random = np.random.default_rng(seed)
    X = random.normal(size=(rows, 2))
    genotypes = random.binomial(2, random.uniform(0.1, 0.4, (count, 1)), (count, rows)).astype(np.int8)
    y = random.random(rows) < 1 / (1 + np.exp(1.5 - X[:, 0] / 2 - genotypes[1]))
    genotypes[::3][random.random(genotypes[::3].shape) < 0.05] = -9
    return X, y, genotypes


def assert_same_scan(fits, expected, index=...):
    """`index` picks from `fits`."""
    for name in ("status", "n_obs", "rank", "aliased", "firth", "refitted"):
        np.testing.assert_array_equal(getattr(fits, name)[index], getattr(expected, name), name)
    for name in ("coef", "se", "statistic", "log10_p", "mean", "deviance"):
        found = getattr(fits, name)[index]
        np.testing.assert_allclose(found, getattr(expected, name), rtol=2e-6, atol=1e-6, err_msg=name)


def warned_once(category, pattern, function, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = function(*arguments, **options)
    assert [one.category for one in caught] == [category], [str(one.message) for one in caught]
    assert re.search(pattern, str(caught[0].message)), caught[0].message
    assert caught[0].filename == __file__
    return result
