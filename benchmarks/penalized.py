"""Penalized problems, and how far an answer is from their optimality conditions, judged without glmcore."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import workloads
from scipy import sparse

EFFECTS = 20  # columns that matter, in a path's data
LEAST_L1_RATIO = 1e-3  # for the first alpha, since no alpha makes a ridge's coefficients 0


class Coefficients(NamedTuple):
    """A row for each alpha, intercept first."""

    alphas: np.ndarray
    rows: np.ndarray


@dataclass(frozen=True, eq=False)
class Penalized:
    """The link of `data` is canonical, and its X has a column for every level of a factor."""

    data: workloads.Problem
    alphas: np.ndarray
    l1_ratio: float = 0
    standardize: bool = False
    folds: np.ndarray | None = None

    @cached_property
    def moments(self):
        """Each column's mean and standard deviation."""
        X = self.data.X
        means = np.ravel(X.mean(axis=0))
        if sparse.issparse(X):
            return means, np.sqrt(np.ravel(X.power(2).mean(axis=0)) - means**2)
        return means, X.std(0)

    def breach(self, answer):
        """The largest of any alpha and coefficient, on standardized columns."""
        return max(self._breach(alpha, coef) for alpha, coef in zip(*answer, strict=True))

    def _breach(self, alpha, coef):
        (means, spreads), X, slopes = self.moments, self.data.X, coef[1:]
        residuals = self.data.y - workloads.INVERSE_LINKS[self.data.link](coef[0] + X @ slopes)
        units = spreads if self.standardize else 1
        score = X.T @ residuals / len(residuals) - means * residuals.mean()
        score -= alpha * (1 - self.l1_ratio) * units**2 * slopes
        lasso = alpha * self.l1_ratio * units
        excess = np.where(slopes == 0, np.abs(score) - lasso, np.abs(score - lasso * np.sign(slopes)))
        return float(np.nan_to_num(np.maximum(np.max(excess / spreads), abs(residuals.mean())), nan=np.inf))


def path(rows, columns, l1_ratio=1):
    """A logit on standardized columns, at the 100 alphas that glmnet and glmcore would choose."""
    coef = np.zeros(columns)
    coef[:EFFECTS] = np.random.default_rng(1).normal(0, 2 * EFFECTS**-0.5, EFFECTS)
    data = workloads.dense(rows, columns, coef=coef)
    largest = np.max(np.abs((data.y - data.y.mean()) @ data.X) / data.X.std(0)) / rows
    largest /= max(l1_ratio, LEAST_L1_RATIO)
    return Penalized(data, largest * np.geomspace(1, 1e-2 if columns > rows else 1e-4, 100), l1_ratio, True)


def ridge_logit(rows, columns):
    return Penalized(workloads.dense(rows, columns), np.array([1e-3]))


def ridge_factors(alphas=(1e-4,), folds=None, **sizes):
    data = workloads.factors(**sizes)
    dummies = [sparse.eye(codes.max() + 1, format="csr")[codes] for codes in data.codes]
    data = replace(data, X=sparse.hstack([*dummies, sparse.csr_matrix(data.numbers)], format="csr"))
    return Penalized(data, np.array(alphas), folds=folds and np.arange(len(data.y)) % folds)
