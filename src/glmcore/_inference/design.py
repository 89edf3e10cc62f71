"""The design matrix, for the few results that need it in Python."""

from typing import Any

import numpy as np

from glmcore._block import Block, is_sparse
from glmcore._problem import Problem
from glmcore._sources.arrays import ArraySource
from glmcore.errors import InputError


def in_memory(problem: Problem, purpose: str) -> Block:
    if not isinstance(problem.source, ArraySource):
        raise InputError(f"{purpose} needs the fitted rows in memory, and this fit does not hold them", "fit")
    return problem.source.block


def with_intercept(X: Any, intercept: bool) -> Any:
    """A copy in double precision."""
    ones = np.ones((X.shape[0], int(intercept)))
    if not is_sparse(X):
        return np.hstack([ones, X])
    from scipy import sparse

    return sparse.hstack([sparse.csr_array(ones), sparse.csr_array(X)], format="csr")
