"""How well a fit predicts rows whose responses are known."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from glmcore._base.types import Floats, TableLike
from glmcore._base.warnings import warn
from glmcore._core.codes import BOUNDARY, CONVERGED, FAULT_DESIGN
from glmcore._engine.problem import Problem
from glmcore._engine.solve import solve
from glmcore._engine.sources.arrays import ArraySource
from glmcore._inference.absorbed_prediction import warn_of_rows, with_effects
from glmcore._inference.fitted import counted_rows, frequencies_of, prior_weights, responses
from glmcore._inference.origin import with_source_named
from glmcore._inference.prediction import check_unseen, flag_unreliable, new_block, valid_means
from glmcore._inference.refits import warn_if_not_converged
from glmcore._inference.result import Result
from glmcore._inputs.arrays import Block, computed, is_dask, make_block
from glmcore._inputs.faults import check_trials, fault_error
from glmcore._inputs.model import Model
from glmcore._inputs.options import Options
from glmcore._inputs.row_labels import check_row_labels
from glmcore.errors import InputError


class Score(NamedTuple):
    """`mean_deviance` is over the sum of the weights times the trials. `d2` is the share of the null model's
    deviance that the fit removes."""

    deviance: float
    mean_deviance: float
    d2: float
    n_obs: int


def _rows_of_arrays(result: Result, new: TableLike, given: Mapping[str, Any]) -> Block:
    if given["y"] is None:
        raise InputError("a fit of arrays needs the responses of new: give y", "y")
    for name, one in given.items():
        if isinstance(one, str):
            raise InputError(f"a fit of arrays reads no columns by name: give {name} as an array", name)
    for name in result.problem.source.weighting:
        if given[name] is None:
            raise InputError(f"the model was fitted with {name}, so give them for new, or 1 for each", name)
    if new is None and not result.problem.source.columns:
        new = np.empty((np.size(given["y"]), 0))
    rows = new_block(result, new, given["offset"])
    check_row_labels(new=new, **{name: one for name, one in given.items() if name != "offset"})
    block = make_block(rows.X, **{**given, "offset": rows.offset})
    flag_unreliable(result, block)
    return block


def _rows_of_table(
    result: Result, new: TableLike, given: Mapping[str, Any], unseen: str
) -> tuple[Block, Floats | None]:
    """Every row, with a weight of 0 if it cannot be scored; and the offset with any absorbed effects."""
    assert result.origin is not None
    rows, vectors = result.origin.spec.with_outcomes(new, given, unseen)
    check_row_labels(new=new, **given)
    left_out, offset = rows.missing, rows.offset
    if result.effects:
        absorbed = with_effects(result, rows)
        warn_if_not_converged(result.estimate, "each prediction")
        warn_of_rows(absorbed, "are left out of the score")
        left_out, offset = left_out | absorbed.unknown, absorbed.block.offset
    vectors["weights"] = np.where(left_out, 0, vectors.get("weights", 1.0))
    block = make_block(rows.X, offset=rows.offset, **vectors)
    if not result.effects:
        flag_unreliable(result, block)
    return block, offset


def _null_deviance(result: Result, block: Block) -> float:
    """Of an intercept that is fitted to these rows beside their offset, or NaN if that fits them exactly.
    On the way the core checks their responses, weights and offset."""
    model = result.fitted.model
    if block.offset is None:
        # The best constant is the responses' mean, even if the fit's link cannot reach it.
        model = Model(model.family, "identity", model.parameter)
    source = ArraySource(block.without_columns(), owned=True)
    null = solve(Problem(source, Options(model, threads=result.problem.options.threads)))
    counted = counted_rows(block)
    if not counted.any():
        raise InputError("new has no row to score: each has a missing value, or no weight", "new")
    varies = np.ptp(responses(block)[counted]) > 0 or (
        block.offset is not None and np.ptp(block.offset[counted].astype(np.float64)) > 0
    )
    return null.deviance if varies and null.status in (CONVERGED, BOUNDARY) and null.deviance else math.nan


def _check_design(result: Result, block: Block) -> None:
    with np.errstate(all="ignore"):
        # So small that no sum of finite values overflows.
        sums = block.design.dot(np.full((1, block.X.shape[1]), 0.5 / (block.X.shape[1] + 1)))[:, 0]
    if (bad := ~np.isfinite(sums) & counted_rows(block)).any():
        names = result.problem.column_names
        raise fault_error(FAULT_DESIGN, int(bad.argmax()), block, result.model, names=names)


def _deviance(result: Result, block: Block) -> float:
    fitted, family, counted = result.fitted, result.model.traits.family, counted_rows(block)
    means, deviances = valid_means(fitted, block), fitted.value("deviance", block)
    # At the limit of a perfectly fitted level, the deviance's formula may be 0 times infinity.
    deviances = np.where(means == responses(block), 0, deviances)
    is_valid = (means >= family.low) & (means <= family.high) & np.isfinite(deviances)
    if (lost := counted & ~is_valid).any():
        warn(
            f"the deviance is infinite: the model gives {np.count_nonzero(lost)} of the rows, first row "
            f"{lost.argmax()}, no valid mean, or one at which the response is impossible"
        )
        return math.inf
    return float(prior_weights(block)[counted] @ deviances[counted])


def score(result: Result, new: TableLike, given: Mapping[str, Any], unseen: str) -> Score:
    """`given` has y, trials, weights, frequencies and offset, any of which may be None."""
    check_unseen(result, unseen)
    if is_dask(new):
        raise InputError("score needs new in memory: give new.compute(), or score each part", "new")
    given = {name: computed(value) for name, value in given.items()}
    if given["trials"] is not None:
        check_trials(result.model)
    if result.origin is None:
        block = _rows_of_arrays(result, new, given)
        offset = block.offset
    else:
        block, offset = _rows_of_table(result, new, given, unseen)
    if not block.X.shape[0]:
        raise InputError("new has no row to score", "new")
    try:
        null = _null_deviance(result, block)
    except InputError as error:
        if result.origin is None or given.get(error.argument or "") is not None:
            raise
        raise with_source_named(error, result.origin.spec) from None
    _check_design(result, block)
    deviance = _deviance(result, block._replace(offset=offset))
    weight, count = float(prior_weights(block).sum()), int(frequencies_of(block).sum())
    return Score(deviance, deviance / weight, 1 - deviance / null, count)
