"""Seeded data for the benchmarks. Needs NumPy and SciPy only; no design holds a column of ones."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special

MISSING = -1
INVERSE_LINKS = {
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda eta: -np.expm1(-np.exp(eta)),
    "log": np.exp,
}


@dataclass(frozen=True, eq=False)
class Problem:
    """One regression. Subclasses hold `count` of them, and `single` takes one out."""

    X: np.ndarray
    y: np.ndarray
    family: str
    link: str
    theta: float | None = None
    weights: np.ndarray | None = None

    count = 1
    reported = slice(None)  # the coefficients that an answer holds for each fit

    def single(self, index):
        return self

    def _with(self, X, y, weights=None):
        return Problem(X, y, self.family, self.link, self.theta, weights)


@dataclass(frozen=True, eq=False, kw_only=True)
class Factors(Problem):
    """A sparse design, with the factor codes and numbers it came from."""

    codes: list[np.ndarray]
    numbers: np.ndarray


@dataclass(frozen=True, eq=False)
class Responses(Problem):
    """One design and a response in each row of `y`."""

    @property
    def count(self):
        return len(self.y)

    def single(self, index):
        return self._with(self.X, self.y[index])


@dataclass(frozen=True, eq=False)
class Resamples(Problem):
    """One design and response, and a weight vector in each row of `weights`."""

    @property
    def count(self):
        return len(self.weights)

    def single(self, index):
        return self._with(self.X, self.y, self.weights[index])


@dataclass(frozen=True, eq=False, kw_only=True)
class Groups(Problem):
    """A fit for each label 0, 1, ... of `groups`."""

    groups: np.ndarray

    @property
    def count(self):
        return int(self.groups.max()) + 1

    def single(self, index):
        rows = self.groups == index
        return self._with(self.X[rows], self.y[rows])


@dataclass(frozen=True, eq=False, kw_only=True)
class Scan(Problem):
    """Shared covariates, joined by each row of `candidates` in turn."""

    candidates: np.ndarray

    reported = slice(-1, None)

    @property
    def count(self):
        return len(self.candidates)

    def single(self, index):
        rows = self.candidates[index] != MISSING
        return self._with(np.column_stack([self.X, self.candidates[index]])[rows], self.y[rows])


def _respond(random, eta, family, link):
    mean = INVERSE_LINKS[link](eta)
    if family == "binomial":
        return random.binomial(1, mean).astype(float)
    if family == "poisson":
        return random.poisson(mean).astype(float)
    if family == "gamma":
        return random.gamma(2, mean / 2)
    raise ValueError(f"no generator for the {family} family")


def dense(rows, columns, family="binomial", link="logit", seed=0, coef=None):
    """Standard normal columns, each with half of the first added; coefficients N(0, 1 / columns)."""
    random = np.random.default_rng(seed)
    X = random.standard_normal((rows, columns))
    X += 0.5 * X[:, :1]
    eta = X @ (random.normal(0, columns**-0.5, columns) if coef is None else coef)
    return Problem(X, _respond(random, eta, family, link), family, link)


def stream(rows, columns, chunk_rows=100_000, seed=0):
    """One logistic regression like `dense`, generated a chunk at a time, and alike at every call."""
    coef = np.random.default_rng(seed).normal(0, columns**-0.5, columns)
    for start in range(0, rows, chunk_rows):
        yield dense(min(chunk_rows, rows - start), columns, seed=(seed, 1, start), coef=coef)


def sorted_rows(problem):
    """The same rows, ordered by the response and then by the first column."""
    order = np.lexsort((problem.X[:, 0], problem.y))
    return replace(problem, X=problem.X[order], y=problem.y[order])


def stored_as(problem, dtype="float64", order="C"):
    return replace(problem, X=np.asarray(problem.X, dtype=dtype, order=order))


def factors(rows=500_000, levels=(6, 11, 22, 50, 250), numbers=4, seed=0):
    """Poisson counts on a CSR design of treatment-coded factors followed by numeric columns."""
    random = np.random.default_rng(seed)
    codes = [random.integers(count, size=rows) for count in levels]
    values = random.standard_normal((rows, numbers))
    blocks = [sparse.eye(count, format="csr")[code, 1:] for count, code in zip(levels, codes, strict=True)]
    X = sparse.hstack([*blocks, sparse.csr_matrix(values)], format="csr")
    y = _respond(random, X @ random.normal(0, 0.2, X.shape[1]), "poisson", "log")
    return Factors(X, y, "poisson", "log", codes=codes, numbers=values)


def rna_seq(genes=20_000, theta=10.0, seed=0):
    """Negative binomial counts on 24 samples: intercept, treatment, batch and one measurement."""
    random = np.random.default_rng(seed)
    sample = np.arange(24)
    X = np.column_stack([sample // 12, sample % 2, random.standard_normal(24)])
    mean = np.exp(random.uniform(2, 7, (genes, 1)) + random.normal(0, 0.3, (genes, 3)) @ X.T)
    y = random.negative_binomial(theta, theta / (theta + mean)).astype(float)
    return Responses(X, y, "negative_binomial", "log", theta)


def variants(count=4_000, rows=5_000, covariates=10, missing=0.0, seed=0):
    """Cases and controls with int8 allele counts, of which the share `missing` is `MISSING`."""
    base = dense(rows, covariates, seed=seed)
    random = np.random.default_rng(seed + 1)
    candidates = np.empty((count, rows), np.int8)
    for calls in candidates:
        calls[:] = random.binomial(2, random.uniform(0.05, 0.5), rows)
        calls[random.random(rows) < missing] = MISSING
    return Scan(base.X, base.y, base.family, base.link, candidates=candidates)


def groups(count, rows, columns, seed=0):
    """Poisson counts in ragged, unsorted groups of half to one and a half times `rows`."""
    random = np.random.default_rng(seed + 1)
    sizes = random.integers(rows // 2, rows * 3 // 2, count, endpoint=True)
    labels = random.permutation(np.repeat(np.arange(count), sizes))
    base = dense(len(labels), columns, "poisson", "log", seed)
    return Groups(base.X, base.y, base.family, base.link, groups=labels)


def bootstrap(count, rows, columns, seed=0):
    """A logistic regression with `count` multinomial weight vectors."""
    base = dense(rows, columns, seed=seed)
    weights = np.random.default_rng(seed + 1).multinomial(rows, np.full(rows, 1 / rows), count)
    return Resamples(base.X, base.y, base.family, base.link, weights=weights.astype(float))
