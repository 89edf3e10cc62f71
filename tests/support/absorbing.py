"""The core's fit with absorbed effects, small panels for it, and the same fit with dummies."""

import warnings
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.optimize import linprog

import glmcore
from glmcore._core import bindings
from glmcore._engine.estimate import STATUS_NAMES, Estimate
from glmcore._inputs.arrays import make_block
from glmcore._inputs.options import options_among


class Absorbed(NamedTuple):
    estimate: Estimate
    status: str
    eta: np.ndarray
    projected: np.ndarray
    effects_rank: int
    separated: np.ndarray


def as_codes(effects):
    codes = tuple(np.ascontiguousarray(one, np.int32) for one in effects)
    return codes, tuple(int(one.max()) + 1 for one in codes)


def absorb(X, y, effects, family, link=None, *, trials=None, weights=None, offset=None, **options):
    start, held = options.pop("start", None), options.pop("held", None)
    options = options_among(family, link, options)
    block = make_block(X, y, trials, weights, offset)
    fields, values, projections, rank, separated = bindings.fit_absorbed(
        block, *as_codes(effects), options.model.handle(), options.new_settings(start, held)
    )
    estimate = Estimate(*fields)
    eta = X @ np.nan_to_num(estimate.coef) + sum(v[c] for v, c in zip(values, effects, strict=True))
    projected = X - sum(p[c] for p, c in zip(projections, effects, strict=True))
    separated = np.zeros(len(y), bool) if separated is None else separated
    eta = eta if offset is None else eta + offset
    return Absorbed(estimate, STATUS_NAMES[estimate.status], eta, projected, rank, separated)


def dummies(effects):
    rows = np.arange(len(effects[0]))
    return scipy.sparse.hstack(
        [scipy.sparse.csr_array((np.ones(len(rows)), (rows, codes))) for codes in effects], format="csr"
    )


def with_dummies(X, y, effects, family, link=None, **options):
    """The slopes come last, so that one which the effects span is the one dropped."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", glmcore.GLMWarning)
        return glmcore.fit(np.hstack([dummies(effects).toarray()[:, 1:], X]), y, family, link, **options)


def separated_by_programming(X, effects, sides):
    """The rows that some direction takes forward, while it moves none backward and no row whose side is 0."""
    Z = scipy.sparse.hstack([scipy.sparse.csr_array(X), dummies(effects)], format="csr")
    free, width = np.flatnonzero(sides), Z.shape[1]
    forward = scipy.sparse.diags_array(sides[free].astype(float)) @ Z[free]
    ties = Z[np.flatnonzero(sides == 0)]
    solution = linprog(
        np.r_[np.zeros(width), -np.ones(len(free))],
        A_ub=scipy.sparse.hstack([-forward, scipy.sparse.eye_array(len(free))]),
        b_ub=np.zeros(len(free)),
        A_eq=scipy.sparse.hstack([ties, scipy.sparse.csr_array((ties.shape[0], len(free)))]),
        b_eq=np.zeros(ties.shape[0]),
        bounds=[(None, None)] * width + [(0, 1)] * len(free),
    )
    assert solution.status == 0
    separated = np.zeros(len(sides), bool)
    separated[free] = solution.x[width:] > 0.5
    return separated


def movers(rng, firms, workers, share, reach, years=4):
    """Workers who stay at one firm, but for a share who move once to one of the next few."""
    first = rng.integers(firms, size=workers)
    second = np.where(rng.random(workers) < share, first + rng.integers(1, reach + 1, workers), first) % firms
    year = np.tile(np.arange(years), workers)
    worker = np.repeat(np.arange(workers), years)
    return worker, np.where(2 * year < years, first[worker], second[worker]), year
