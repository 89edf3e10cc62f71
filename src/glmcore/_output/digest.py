"""A checksum of what a fit's deviance is measured from: the rows kept, with their responses and weights."""

import hashlib
from dataclasses import dataclass

import numpy as np

from glmcore._inference.fitted import prior_weights, responses
from glmcore._inference.result import Result
from glmcore._inputs.arrays import Block

# Logs hold these checksums, so none of this may change. The base is odd, with bits of no pattern.
_BASE, _MODULUS = 0x9E3779B97F4A7C15, 2**64
_HALF_WORD = np.uint64(32)


@dataclass(frozen=True)
class _Run:
    """Words as the coefficients of a polynomial. It depends on their order, but not on where runs are cut."""

    length: int
    value: int

    def __add__(self, later: "_Run") -> "_Run":
        value = self.value + pow(_BASE, self.length, _MODULUS) * later.value
        return _Run(self.length + later.length, value % _MODULUS)


def _run_of(block: Block) -> _Run:
    weights = prior_weights(block)
    # Adding 0 turns -0 into 0.
    words = (
        (np.column_stack([np.where(weights > 0, responses(block), 0), weights]) + 0.0).view(np.uint64).ravel()
    )
    # Whole numbers differ only in their high bits, which products alone would never carry to the low ones.
    words ^= words >> _HALF_WORD
    powers = np.cumprod(np.full(len(words), _BASE, np.uint64))
    return _Run(len(words), int(words @ powers))


def data_digest(result: Result) -> str:
    """The same whether the rows are in memory, in chunks or in partitions."""
    digest = hashlib.sha256(str(result.problem.source.sum_blocks(_run_of).value).encode())
    if result.n_dropped or result.n_perfect:
        digest.update(np.asarray(result.rows).astype("<i8").tobytes())
    return digest.hexdigest()[:16]
