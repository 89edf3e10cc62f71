"""Make a design from numbers and level positions."""

import itertools
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from glmcore._base.types import Array, Floats, Mask, Matrix
from glmcore._formula.coding import Coding, FactorCoding, Layout, NumberCoding, Product, product_width
from glmcore._inputs.coded import CodedMatrix, ColumnGroup, as_csr, as_dense, code_type

# A design with fewer cells is quickest as an array.
_FEWEST_CELLS = 100_000


def is_worth_sparse(layout: Layout, n_rows: int) -> bool:
    width = len(layout.names)
    return width >= 32 and 4 * layout.slots <= width and n_rows * width >= _FEWEST_CELLS


def is_worth_coding(layout: Layout, n_rows: int) -> bool:
    """For one fit of all the rows, where the design would otherwise be an array."""
    width = len(layout.names)
    return 2 * layout.slots <= width and n_rows * width >= _FEWEST_CELLS


def assemble(
    layout: Layout, codings: Mapping[str, Coding], data: Mapping[str, Any], n_rows: int, sparse: bool
) -> Matrix:
    """`data` holds each variable's numbers (rows, columns) or level positions (rows,)."""
    matrix: Matrix = (as_csr if sparse else as_dense)(
        _groups(layout, codings, data), (n_rows, len(layout.names))
    )
    return matrix


def assemble_coded(
    layout: Layout, codings: Mapping[str, Coding], data: Mapping[str, Any], n_rows: int, sparse: bool
) -> CodedMatrix:
    """The same design, without its dummies. It shares no numbers with `data`, but may keep the positions."""
    own, first = dict(data), 0
    widths = {name: values.shape[1] for name, values in data.items() if values.ndim == 2}
    # One large block is given huge pages, and so is filled far sooner than a block for each column.
    numbers = np.empty((n_rows, sum(widths.values())), order="F")
    for name, width in widths.items():
        own[name] = numbers[:, first : first + width]
        own[name][:] = data[name]
        first += width
    return CodedMatrix(_groups(layout, codings, own), (n_rows, len(layout.names)), sparse)


def clear(matrix: Any, rows: Mask, columns: range) -> None:
    """Set these rows to 0 in these columns, in a design from `assemble`."""
    if isinstance(matrix, np.ndarray):
        matrix[rows, columns.start : columns.stop] = 0
    else:
        inside = (matrix.indices >= columns.start) & (matrix.indices < columns.stop)
        matrix.data[np.repeat(rows, np.diff(matrix.indptr)) & inside] = 0


def _groups(layout: Layout, codings: Mapping[str, Coding], data: Mapping[str, Any]) -> list[ColumnGroup]:
    groups, first = [], 0
    with np.errstate(all="ignore"):
        for block in layout.blocks:
            groups.append(_group(block, codings, data, first))
            first += product_width(block, codings)
    return groups


def _group(block: Product, codings: Mapping[str, Coding], data: Mapping[str, Any], first: int) -> ColumnGroup:
    """The first variable's columns vary fastest."""
    factors: list[tuple[Array, int]] = []
    numbers: list[list[tuple[int, Floats]]] = []
    stride = span = 1
    for name, reduced in block:
        coding = codings[name]
        if isinstance(coding, NumberCoding):
            numbers.append([(at * stride, column) for at, column in enumerate(data[name].T[reduced:])])
        elif reduced and coding.matrix is not None:
            numbers.append([(at * stride, column[data[name]]) for at, column in enumerate(coding.matrix.T)])
        else:
            factors.append((_codes(coding, data[name], reduced), stride))
            span += (coding.width(reduced) - 1) * stride
        stride *= coding.width(reduced)
    choices = [chosen[::-1] for chosen in itertools.product(*reversed(numbers))]
    return ColumnGroup(
        tuple(first + sum(shift for shift, _ in chosen) for chosen in choices),
        tuple(
            reduce(np.multiply, [column for _, column in chosen]) if chosen else None for chosen in choices
        ),
        _crossed(factors, span) if factors else None,
        span,
    )


def _codes(coding: FactorCoding, positions: Array, reduced: bool) -> Array:
    """Each row's column among the factor's own, counting from 1. The base level has none, and gets 0."""
    codes = positions.astype(code_type(len(coding.levels)), copy=False)
    if not reduced:
        return codes + 1
    return (codes + (codes < coding.base)) * (codes != coding.base) if coding.base else codes


def _crossed(factors: list[tuple[Array, int]], span: int) -> Array:
    """From each factor's codes, and the distance between its columns."""
    kind = code_type(span)
    if len(factors) == 1 and factors[0][1] == 1:
        return factors[0][0].astype(kind, copy=False)
    # Where a code is 0 the sum may wrap round, and is then cleared. A stride that is too large for the type
    # belongs to a factor with one column, which adds nothing.
    crossed = np.ones(len(factors[0][0]), kind)
    for codes, stride in factors:
        crossed += (codes.astype(kind) - 1) * min(stride, span)
    for codes, _ in factors:
        crossed *= codes != 0
    return crossed
