"""Average marginal effects. Importing this package needs pandas.

`arguments` reads the groups and the weights. `columns` and `formulas` each turn a fit's variables into
`questions`, and give the design of a tile of rows with a variable changed. `averages` sums over the tiles,
and `frame` applies the delta method.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from glmcore._base.blas import blas_limit
from glmcore._base.checks import choose
from glmcore._base.distributions import tail_of
from glmcore._base.optional import require
from glmcore._inference.fitted import counted_rows
from glmcore._inference.margins import arguments
from glmcore._inference.margins.averages import Averager
from glmcore._inference.margins.columns import ColumnModel
from glmcore._inference.margins.frame import Answers
from glmcore._inference.margins.questions import Question, Variables
from glmcore._inference.refits import warn_if_not_converged
from glmcore._inference.result import Result
from glmcore._inputs.arrays import Block
from glmcore.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

SCALES = ("difference", "ratio")


def _variables_of(result: Result, block: Block) -> Variables:
    counted = np.flatnonzero(counted_rows(block))
    if result.origin is None:
        return ColumnModel(result, block, counted)
    from glmcore._inference.margins.formulas import FormulaModel

    return FormulaModel(result.origin, block, counted)


def _questions(model: Variables, variable: Any, held: Mapping[str, Any], is_ratio: bool) -> list[Question]:
    asked = dict.fromkeys(model.names) if variable is None else arguments.asked(model, variable)
    questions = [model.question(name, values, is_ratio) for name, values in asked.items()]
    clashes = [one.variable for one in questions if one.labels and one.variable in held]
    if clashes and variable is not None:
        raise InputError(f"at cannot hold {clashes[0]} fixed, as its values are the ones compared", "at")
    return [one for one in questions if one.variable not in clashes]


def margins(
    result: Result, variable: Any, scale: str, by: Any, at: Any, weights: Any, level: float
) -> "pd.DataFrame":
    require("pandas", "formula")
    is_ratio = choose("scale", scale, SCALES) == "ratio"
    tail_of(level)
    result.refuse_absorbed("margins")
    block = result.problem.in_memory("margins")
    model = _variables_of(result, block)
    held = arguments.held(model, at)
    groups = arguments.groups(result, model, by, arguments.shares(result, block, weights))
    if both := held.keys() & groups.keys.keys():
        raise InputError(f"{min(both)} is in both by and at: it can divide the rows, or be held fixed", "at")
    questions = _questions(model, variable, held, is_ratio)
    warn_if_not_converged(result.estimate, "each margin")
    averager, answers = Averager(result, block, model, is_ratio), Answers(result, questions, is_ratio, level)
    with blas_limit(*block.X.shape), np.errstate(all="ignore"):
        for setting in arguments.combinations(held):
            for rows in groups.rows:
                answers.add(averager.averages(questions, rows, groups.shares[rows], setting))
    return answers.frame(groups.keys, arguments.combinations(held))
