"""Comparisons of text. The way to read it is learned from all the rows, so that chunks and new rows agree."""

import ast
import operator
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from glmcore._base.warnings import warn
from glmcore._formula.bands import CAPS
from glmcore._formula.column_types import order_of
from glmcore._formula.expressions import (
    COMPARISONS,
    ELEMENTWISE,
    Expression,
    comparisons_in,
    is_ordering,
    shortened,
)
from glmcore._formula.readings import DATES, READINGS, SPELLING, Cells, is_date, read_together
from glmcore._formula.transforms import TRANSFORMS
from glmcore._formula.values import Flags
from glmcore.errors import InputError

# The readings that the fitted rows allow, under "readings". It is empty if they held no text or dates.
TextState = dict[str, list[str]]

# More distinct values than this are not letter grades, so no more need be kept.
_MOST_TEXTS = 27
# A threshold as short as "M" or "Mc" divides names by the alphabet.
_LONGEST_INITIALS = 2
_ARITHMETIC = ast.BinOp | ast.UnaryOp | ast.BoolOp | ast.Compare
# A code with one number in it, or a year and then its parts, with 0 for each digit.
_SORTABLE_SHAPE = re.compile(r"[^0]*0+[^0]*|[^0]*0000.*|00:00.*")
# As in the classifications of diseases, whose order is that of their spelling: E11.9, I10, I25.10.
_LETTERED_CODE = re.compile(r"[A-Z]00(\.0+)?")


@dataclass(frozen=True)
class Evidence:
    """What some rows show. `differ` says that day-first and month-first dates give other answers.

    `texts` are a few of the values, `shapes` a few of their patterns of digits, and `unread` a cell that
    keeps the rest from being read like the threshold. `is_cell` says that the threshold may be a value.
    """

    readings: tuple[str, ...]
    differ: bool
    texts: frozenset[str]
    shapes: frozenset[str]
    is_cell: bool
    unread: str | None


def text_comparisons(expression: Expression, context: Mapping[str, Any]) -> Iterator[ast.Compare]:
    """Those whose meaning may depend on how text is read, which the formula alone cannot always show."""

    def constant(node: ast.AST) -> Any:
        if isinstance(node, ast.Name):
            return context.get(node.id) if node.id in expression.outside else None
        return node.value if isinstance(node, ast.Constant) else None

    def is_number(node: ast.expr) -> bool:
        computed = isinstance(node, _ARITHMETIC) or expression.function(node) in (
            *ELEMENTWISE,
            *TRANSFORMS,
            *CAPS,
        )
        return computed or isinstance(constant(node), Real)

    for pair in comparisons_in(expression.tree):
        if not expression.part(pair).columns or is_number(pair.left) or is_number(pair.comparators[0]):
            continue
        if is_ordering(pair) or any(is_date(_items(constant(node))[0]) for node in ast.walk(pair)):
            yield pair


def evidence_of(pair: ast.Compare, sides: Sequence[Any]) -> Evidence | None:
    """None where the sides' own types settle the comparison."""
    kinds = [getattr(getattr(side, "dtype", None), "kind", "O") for side in sides]
    if {*kinds} - {"O", "M"} or any(order_of(side) for side in sides) or not (cells := _cells(sides)):
        return None
    answers = _answers(pair, cells, READINGS)
    is_text = all(side.is_text for side in cells)
    is_category = any(isinstance(getattr(side, "dtype", None), pd.CategoricalDtype) for side in sides)
    if not answers and (not is_text or (is_category and is_ordering(pair))):
        return None
    texts = frozenset(text for side in cells if side.is_text for text in side.values[:_MOST_TEXTS])
    if answers:
        shapes = _shapes([pd.Series(list(texts), dtype=object)])
        return Evidence(tuple(answers), _differ(answers, cells), texts, shapes, False, None)
    column, single = (cells[1], cells[0]) if cells[0].is_single else cells[:2]
    is_word = single.is_single and len(single.values[0]) > _LONGEST_INITIALS
    is_cell = is_word or bool((single.values.isin(column.values) & (single.values != "")).any())
    rows = [column.first_unread(reading) for reading, _ in read_together([single], READINGS)]
    row = max((row for row in rows if row is not None), default=None)
    unread = None if row is None else column.values[column.codes[row]]
    return Evidence((), False, texts, _shapes(side.values for side in cells), is_cell, unread)


def merge_evidence(one: Evidence | None, later: Evidence | None) -> Evidence | None:
    if one is None or later is None:
        return one or later
    return Evidence(
        tuple(reading for reading in one.readings if reading in later.readings),
        one.differ or later.differ,
        frozenset(sorted(one.texts | later.texts)[:_MOST_TEXTS]),
        frozenset(sorted(one.shapes | later.shapes)[:_MOST_TEXTS]),
        one.is_cell or later.is_cell,
        later.unread if one.unread is None else one.unread,
    )


def conclude_reading(pair: ast.Compare, found: Evidence | None) -> TextState:
    """Dates that fit both orders of day and month keep both, as long as the answers are the same."""
    if found is None:
        return {}
    if not found.readings:
        _warn_of_spelling(pair, found)
        return {"readings": [SPELLING]}
    if found.readings == DATES and found.differ:
        _warn_of_two_dates(pair)
    return {"readings": list(DATES if found.readings == DATES and not found.differ else found.readings[:1])}


def compare_as_read(pair: ast.Compare, sides: Sequence[Any], readings: Sequence[str], start: int) -> Any:
    """None where the sides must be compared as they are."""
    if not (cells := _cells(sides)):
        return None
    if answers := _answers(pair, cells, readings):
        if _differ(answers, cells):
            _warn_of_two_dates(pair)
        return pd.Series(next(iter(answers.values())))
    if readings[0] == SPELLING:
        return None
    reading = min(readings, key=lambda one: sum(side.unread(one).sum() for side in cells))
    nodes = (pair.left, *pair.comparators)
    rows = [(node, side, side.first_unread(reading)) for node, side in zip(nodes, cells, strict=False)]
    node, side, row = next((one for one in rows if one[2] is not None), rows[0])
    if row is None:
        return None
    kind = f"dates with the {' or '.join(readings)}" if reading in DATES else reading
    problem = (
        f"{_label(pair)} compares {kind}, as in the fit, but {shortened(ast.unparse(node))}"
        f"[{row + start}] is {str(side.values[side.codes[row]])[:60]!r}"
    )
    is_text = all(one.is_text for one in cells)
    # Spelling says nothing of the order of dates unless they start with the year.
    can_be_spelt = is_text and (reading not in DATES or any(one.starts_with_year() for one in cells))
    if is_ordering(pair) and not can_be_spelt:
        raise InputError(problem, "data", row + start)
    warn(f"{problem}, so such rows are compared by their spelling")
    return _partly_spelt(pair, sides, cells, reading) if is_text else None


def _partly_spelt(pair: ast.Compare, sides: Sequence[Any], cells: Sequence[Cells], reading: str) -> pd.Series:
    """One odd cell must not change the answer in the other rows."""
    unread = np.any(np.broadcast_arrays(*(side.unread(reading) for side in cells)), axis=0)
    spelt = _answers(pair, cells, [SPELLING])[SPELLING]
    rest = _cells([side.mask(unread) if isinstance(side, pd.Series) else side for side in sides])
    answers = _answers(pair, rest, [reading]) if rest else {}
    return pd.Series(np.where(unread, spelt, answers.get(reading, spelt)))


def spelling_misleads(op: ast.cmpop, sides: Sequence[Any]) -> bool:
    """Whether both sides are text, which may have another order than that of its spelling."""
    pair, cells = ast.Compare(ast.Name("left"), [op], [ast.Name("right")]), _cells(sides)
    if not (cells and all(side.is_text for side in cells) and (found := evidence_of(pair, sides))):
        return False
    if not found.readings:
        return not _sorts_by_spelling(found)
    return _differ(_answers(pair, cells, (found.readings[0], SPELLING)), cells)


def warn_of_unlearned(pair: ast.Compare, sides: Sequence[Any]) -> None:
    """For text in new rows where the model has no reading, as one stored by an earlier release has none."""
    if spelling_misleads(pair.ops[0], sides):
        warn(
            f"{_label(pair)} compares text by its spelling, as the model does not record the fitted order; "
            "give the column the type that it had in the fit, or fit the model again"
        )


def _items(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | set) and value else [value]


def _cells(sides: Sequence[Any]) -> list[Cells]:
    """The left side, and the right one or each item of its list. Empty unless all have values."""
    values = [sides[0], *_items(sides[1])]
    if not all(isinstance(one, pd.Series | str) or is_date(one) for one in values):
        return []
    cells = [Cells(value) for value in values]
    return cells if all(len(side.values) for side in cells) else []


def _answers(pair: ast.Compare, cells: Sequence[Cells], readings: Sequence[str]) -> dict[str, Flags]:
    """Each row's answer, under each of these readings that suits all the cells."""
    op, answers = pair.ops[0], {}
    for reading, (left, *others) in read_together(cells, readings):
        tests = [np.asarray(COMPARISONS.get(type(op), operator.eq)(left, other), bool) for other in others]
        answers[reading] = np.any(np.broadcast_arrays(*tests), axis=0) ^ isinstance(op, ast.NotIn)
    return answers


def _differ(answers: Mapping[str, Flags], cells: Sequence[Cells]) -> bool:
    """Whether the last two readings disagree in a row that has values."""
    if len(answers) < 2:
        return False
    *_, one, other = answers.values()
    differ = one != other
    for side in cells:
        differ &= side.codes >= 0
    return bool(differ.any())


def _shapes(columns: Iterable[pd.Series]) -> frozenset[str]:
    shapes = (texts.str.replace("[0-9]", "0", regex=True).unique() for texts in columns)
    return frozenset(shape for distinct in shapes for shape in distinct[:_MOST_TEXTS])


def _sorts_by_spelling(found: Evidence) -> bool:
    """Whether that is the natural order: of codes of one width, of letter grades, or of names in a list."""
    if all(map(_LETTERED_CODE.fullmatch, found.shapes)):
        return True
    if any("0" in shape for shape in found.shapes):
        return len(found.shapes) == 1 and all(map(_SORTABLE_SHAPE.fullmatch, found.shapes))
    if all(len(text) == 1 for text in found.texts):
        # One letter may be skipped, as E is between the grades D and F.
        return ord(max(found.texts)) - ord(min(found.texts)) <= len(found.texts)
    return not found.is_cell


def _warn_of_spelling(pair: ast.Compare, found: Evidence) -> None:
    if not is_ordering(pair) or _sorts_by_spelling(found):
        return
    if found.unread is not None:
        remedy = (
            f"since {found.unread[:60]!r} cannot be read like the rest; correct it, or mark it as missing"
        )
    else:
        remedy = "which may not be its order; make it an ordered category, a date or a number, or use `in`"
    warn(f"{_label(pair)} compares text by its spelling, {remedy}")


def _warn_of_two_dates(pair: ast.Compare) -> None:
    warn(
        f"{_label(pair)} depends on whether the dates have the day or the month first; the month is taken "
        "first, so write them as year-month-day if that is wrong"
    )


def _label(pair: ast.Compare) -> str:
    return shortened(ast.unparse(pair))
