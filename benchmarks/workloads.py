"""Seeded data for the benchmarks. No design holds a column of ones."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

MISSING = -1
# Each level of the two factors in `genes`, as a column and its value.
CELLS = ((0, 0), (0, 1), (1, 0), (1, 1))
INVERSE_LINKS = {
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda eta: -np.expm1(-np.exp(eta)),
    "log": np.exp,
    "identity": np.asarray,
}


class Estimates(NamedTuple):
    """An answer whose standard errors are checked too. Anything with these members will do."""

    coef: object
    se: object


@dataclass(frozen=True, eq=False)
class Problem:
    """One regression. Subclasses hold `count` of them, and `single` takes one out."""

    X: np.ndarray
    y: np.ndarray
    family: str
    link: str
    theta: float | None = None
    weights: np.ndarray | None = None
    offset: np.ndarray | None = None
    firth: bool | str = False

    count = 1
    reported = slice(None)  # the coefficients that are checked in each fit

    @property
    def checkable(self):
        """The fits whose optimum is known to be finite."""
        return np.arange(self.count)

    def single(self, index):
        return self

    def _with(self, X, y, weights=None):
        return Problem(X, y, self.family, self.link, self.theta, weights, self.offset)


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
class Genes(Responses):
    """Counts with a theta for each gene. The first two columns of X are factors of two levels."""

    @cached_property
    def checkable(self):
        """It is enough that the samples with a count determine the coefficients."""

        def is_determined(gene):
            rows = gene.X[gene.y > 0]
            return len(rows) > 1 and np.linalg.matrix_rank(rows - rows[0]) == rows.shape[1]

        spread = range(0, self.count, max(self.count // 2_000, 1))
        return np.array([index for index in spread if is_determined(self.single(index))])

    def single(self, index):
        return Problem(self.X, self.y[index], self.family, self.link, self.theta[index], None, self.offset)


@dataclass(frozen=True, eq=False)
class SeparatedGenes(Genes):
    """Some genes have no count at one level of a factor. The last coefficient is then that of the rest."""

    reported = slice(-1, None)

    def single(self, index):
        gene = super().single(index)
        for column, level in CELLS:
            rest = self.X[:, column] != level
            if not gene.y[~rest].any():
                X = np.delete(self.X[rest], column, axis=1)
                return replace(gene, X=X, y=gene.y[rest], offset=self.offset[rest])
        return gene


@dataclass(frozen=True, eq=False)
class Dispersions(Genes):
    """The answer is each gene's log(theta) by Cox and Reid's adjusted likelihood."""


@dataclass(frozen=True, eq=False)
class Designs(Responses):
    """A design for each response."""

    def single(self, index):
        return self._with(self.X[index], self.y[index])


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
        return self.candidates.shape[0]

    def single(self, index):
        rows = self.candidates[index] != MISSING
        return self._with(np.column_stack([self.X, self.candidates[index]])[rows], self.y[rows])


def respond(random, eta, family, link):
    mean = INVERSE_LINKS[link](eta)
    if family == "normal":
        return random.normal(mean)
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
    return Problem(X, respond(random, eta, family, link), family, link)


def skewed(rows, columns):
    """A logit with about 4% of events. A third of the columns are log-normal, and a third are rare flags."""
    random, X = np.random.default_rng(1), dense(rows, columns).X
    X[:, ::3] = np.exp(X[:, ::3])
    X[:, 1::3] = X[:, 1::3] > 1.5
    eta = X @ random.normal(0, 0.6 * columns**-0.5, columns)
    return Problem(X, respond(random, eta - eta.mean() - 3.5, "binomial", "logit"), "binomial", "logit")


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
    y = respond(random, X @ random.normal(0, 0.2, X.shape[1]), "poisson", "log")
    return Factors(X, y, "poisson", "log", codes=codes, numbers=values)


def rna_seq(genes=20_000, theta=10.0, seed=0):
    """Negative binomial counts on 24 samples: intercept, treatment, batch and one measurement."""
    random = np.random.default_rng(seed)
    sample = np.arange(24)
    X = np.column_stack([sample // 12, sample % 2, random.standard_normal(24)])
    mean = np.exp(random.uniform(2, 7, (genes, 1)) + random.normal(0, 0.3, (genes, 3)) @ X.T)
    y = random.negative_binomial(theta, theta / (theta + mean)).astype(float)
    return Responses(X, y, "negative_binomial", "log", theta)


def genes(samples, count=20_000, kind=Genes, seed=0):
    """The design of `rna_seq`, with counts more like real ones.

    Libraries differ in size, the means are log-normal with a third below 10, and theta rises with the mean.
    """
    random = np.random.default_rng(seed)
    sample = np.arange(samples)
    X = np.column_stack([sample // (samples // 2), sample % 2, random.standard_normal(samples)])
    offset = random.normal(0, 0.3, samples)
    level = np.exp(np.maximum(random.normal(3.2, 2, (count, 1)), 0.7))
    theta = np.exp(random.normal(0, 0.4, (count, 1))) / (0.05 + 1 / level)
    mean = level * np.exp(offset + random.normal(0, 0.3, (count, 3)) @ X.T)
    y = random.negative_binomial(theta, theta / (theta + mean)).astype(float)
    return kind(X, y, "negative_binomial", "log", theta[:, 0], offset=offset)


def separated_genes(samples, share=0.45, seed=0):
    """`genes`, of which this share, mostly the weakly expressed, has only zeros at one level of a factor."""
    problem, random = genes(samples, kind=SeparatedGenes, seed=seed), np.random.default_rng(seed + 1)
    strength = problem.y.mean(axis=1) * random.lognormal(size=problem.count)
    weak = np.argsort(strength)[: int(share * problem.count)]
    others = np.array([problem.X[:, column] != level for column, level in CELLS])
    problem.y[weak] *= others[random.integers(len(CELLS), size=len(weak))]
    return problem


def designs(count, rows, columns, seed=0):
    """Logistic regressions with a design each. Their effects are small enough that none is separated."""
    random = np.random.default_rng(seed)
    X = random.standard_normal((count, rows, columns))
    eta = (X @ random.normal(0, 0.5 * columns**-0.5, (count, columns, 1)))[..., 0]
    return Designs(X, respond(random, eta, "binomial", "logit"), "binomial", "logit")


def linear_responses(count, rows, columns, seed=0):
    """Least squares on one design."""
    X, random = dense(rows, columns, seed=seed).X, np.random.default_rng(seed + 1)
    eta = random.normal(0, columns**-0.5, (count, columns)) @ X.T
    return Responses(X, respond(random, eta, "normal", "identity"), "normal", "identity")


def linear_groups(count, rows, columns, shuffled, seed=0):
    """Least squares in groups of one size."""
    labels = np.repeat(np.arange(count), rows)
    base = dense(len(labels), columns, "normal", "identity", seed)
    labels = np.random.default_rng(seed + 1).permutation(labels) if shuffled else labels
    return Groups(base.X, base.y, base.family, base.link, groups=labels)


def polars_frame(problem):
    """Groups as a table, with text keys that sort as the labels do."""
    import polars as pl

    columns = {f"x{at}": column.copy() for at, column in enumerate(problem.X.T)}
    frame = pl.DataFrame({"y": problem.y, **columns, "key": problem.groups})
    return frame.with_columns(key="store_" + pl.col("key").cast(pl.String).str.zfill(6))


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


def factor_frame(problem):
    import pandas as pd

    factors = {f"f{at}": pd.Categorical(codes) for at, codes in enumerate(problem.codes)}
    return pd.DataFrame(factors | {f"x{at}": column for at, column in enumerate(problem.numbers.T)})
