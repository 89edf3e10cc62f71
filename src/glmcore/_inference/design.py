"""The design matrix, for the few results that need it in Python."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from glmcore._block import Block, is_sparse
from glmcore._problem import Problem
from glmcore._sources.arrays import ArraySource
from glmcore._types import Floats
from glmcore.errors import InputError

_TILE_VALUES = 2**19


def in_memory(problem: Problem, purpose: str) -> Block:
    if not isinstance(problem.source, ArraySource):
        raise InputError(
            f"{purpose} needs the fitted rows in memory, which a chunked, Dask or loaded model does not have",
            "fit",
        )
    return problem.source.block


def with_intercept(X: Any, intercept: bool) -> Any:
    """A copy in double precision."""
    ones = np.ones((X.shape[0], int(intercept)))
    if not is_sparse(X):
        return np.hstack([ones, X])
    from scipy import sparse

    return sparse.hstack([sparse.csr_array(ones), sparse.csr_array(X)], format="csr")


def product(X: Any, vectors: Floats, intercept: bool) -> Floats:
    """The design times each row of `vectors`, as columns."""
    with np.errstate(invalid="ignore"):
        return np.asarray(X @ vectors[:, intercept:].T + (vectors[:, 0] if intercept else 0))


def tiles(rows: int, width: int) -> Iterator[slice]:
    """Runs of rows that are short enough to hold densely."""
    step = max(_TILE_VALUES // max(width, 1), 256)
    return (slice(first, first + step) for first in range(0, rows, step))
