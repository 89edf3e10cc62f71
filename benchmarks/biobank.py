"""Seeded scans like a biobank's: many people, few cases, and mostly rare variants."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize, sparse, special
from workloads import MISSING, Scan, dense

ROWS, COVARIATES = 50_000, 20
CASE_SHARE = 0.02
RARE_SHARE = 0.85
RARE_FREQUENCIES, COMMON_FREQUENCIES = (0.0001, 0.01), (0.01, 0.5)
SPARSE_CARRIERS = (5, 40)


@dataclass(frozen=True, eq=False, kw_only=True)
class CaseControl(Scan):
    """With `firth`, a separated variant's answer is Firth's estimate. Without, it has none."""

    def _is_separated(self, index):
        carriers = self.y[self.candidates[index] > 0]
        return carriers.all() or not carriers.any()

    @cached_property
    def checkable(self):
        varying = (index for index in range(self.count) if self.candidates[index].max() > 0)
        return np.array([index for index in varying if self.firth or not self._is_separated(index)])

    def single(self, index):
        return replace(super().single(index), firth=self._is_separated(index))


@dataclass(frozen=True, eq=False, kw_only=True)
class Traits(Scan):
    """A response in each row of `y`. The fits run through the candidates for each in turn."""

    @property
    def count(self):
        return len(self.y) * len(self.candidates)

    def single(self, index):
        trait, candidate = divmod(index, len(self.candidates))
        return Scan.single(replace(self, y=self.y[trait]), candidate)


@dataclass(frozen=True, eq=False, kw_only=True)
class ScoreScan(Scan):
    """The answer is one scoring step from the fit without a candidate. No call is missing."""

    def single(self, index):
        values = self.candidates[[index]]
        values = values.toarray() if sparse.issparse(values) else values
        return self._with(np.column_stack([self.X, values[0]]), self.y)


def _genotypes(random, count, rows, missing=0.0, rare_share=RARE_SHARE):
    """Rare frequencies are log-uniform, and the others uniform."""
    rare = np.exp(random.uniform(*np.log(RARE_FREQUENCIES), count))
    frequencies = np.where(
        random.random(count) < rare_share, rare, random.uniform(*COMMON_FREQUENCIES, count)
    )
    candidates = np.zeros((count, rows), np.int8)

    def some_rows(share):
        return random.choice(rows, random.binomial(rows, share), replace=False, shuffle=False)

    for calls, frequency in zip(candidates, frequencies, strict=True):
        for _copy in range(2):
            calls[some_rows(frequency)] += 1
        calls[some_rows(missing)] = MISSING
    return candidates


def _people(random, rows):
    """Covariates, and who is a case."""
    X = dense(rows, COVARIATES, seed=random).X
    eta = X @ random.normal(0, 0.5 * COVARIATES**-0.5, COVARIATES)
    base = optimize.brentq(lambda base: special.expit(base + eta).mean() - CASE_SHARE, -20, 0)
    return X, random.binomial(1, special.expit(base + eta)).astype(float)


def cases(count, rows=ROWS, missing=0.0, firth=False, kind=CaseControl, seed=0):
    random = np.random.default_rng(seed)
    X, y = _people(random, rows)
    return kind(X, y, "binomial", "logit", firth=firth, candidates=_genotypes(random, count, rows, missing))


def rare_blocks(blocks, count, seed=0):
    """Covariates, who is a case, and blocks of rare variants that have no effect."""
    random = np.random.default_rng(seed)
    return *_people(random, ROWS), (_genotypes(random, count, ROWS, rare_share=1) for _ in range(blocks))


def traits(count, rows=ROWS, responses=1, seed=0):
    random = np.random.default_rng(seed)
    X, _ = _people(random, rows)
    y = random.normal(random.normal(0, COVARIATES**-0.5, (responses, COVARIATES)) @ X.T)
    kind, y = (Scan, y[0]) if responses == 1 else (Traits, y)
    return kind(X, y, "normal", "identity", candidates=_genotypes(random, count, rows))


def scores(count, rows=ROWS):
    return cases(count, rows, kind=ScoreScan)


def sparse_scores(count, rows=ROWS, seed=0):
    """CSR. A person who is drawn twice has two copies."""
    random = np.random.default_rng(seed)
    X, y = _people(random, rows)
    starts = np.r_[0, np.cumsum(random.integers(*SPARSE_CARRIERS, count, endpoint=True))].astype(np.int32)
    carriers = random.integers(rows, size=starts[-1], dtype=np.int32)
    candidates = sparse.csr_array((np.ones(len(carriers)), carriers, starts), shape=(count, rows))
    candidates.sum_duplicates()
    return ScoreScan(X, y, "binomial", "logit", candidates=candidates)
