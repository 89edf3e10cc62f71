"""`glm` for a formula with absorbed effects."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from glmcore._api.fitting import fit_problem
from glmcore._api.start import StartLike, as_start
from glmcore._base.immutable import frozen
from glmcore._base.types import Positions
from glmcore._engine.problem import Problem
from glmcore._engine.sources.absorbed import AbsorbedSource
from glmcore._inference.origin import Origin
from glmcore._inference.result import Result
from glmcore._inputs.arrays import Block
from glmcore._inputs.effects import check_absorbable
from glmcore._inputs.faults import check_trials
from glmcore._inputs.options import Options
from glmcore._inputs.start import Means, with_start
from glmcore.errors import InputError
from glmcore.results import Fit

if TYPE_CHECKING:
    from glmcore._formula import FormulaRows


def _means_of(start: Fit, complete: Positions, rows: Positions) -> Means:
    """For each complete row. The earlier fit may have left out some of those that this one does."""
    means = np.asarray(start.fitted)
    if start.formula is None:
        return Means(means)
    own = np.asarray(start.rows)
    if not (np.isin(rows, own).all() and np.isin(own, complete).all()):
        raise InputError("start must be a fit of the same rows: give its coefficients instead", "start")
    return Means(means.take(np.searchsorted(own, complete), mode="clip"))


def fit_absorbed(
    design: "FormulaRows", block: Block, options: Options, start: StartLike, table: Any, index: Any
) -> Result:
    """`index` has the table's labels of the complete rows, or is None."""
    spec, rows = design.spec, design.rows
    check_absorbable(options)
    if block.trials is not None:
        check_trials(options.model)
    counts = tuple(effect.size for effect in spec.effects)
    whole = AbsorbedSource(block, design.codes, counts, names=spec.names, row_labels=rows)
    source, n_perfect = whole.without_perfect_rows(options.model)
    if n_perfect and source.left_out is not None and source.left_out.all():
        raise InputError(
            f"the absorbed effects fit all {n_perfect:,} rows perfectly, so none is left: each has "
            "a level with one row, or with only zeros or only ones. Absorb fewer or coarser effects",
            "formula",
        )
    given = _means_of(start, rows, source.among_kept(rows)) if isinstance(start, Fit) else as_start(start)
    started, coefficients = with_start(block, given, spec.names, False)
    problem = Problem(replace(source, block=started), options, spec.names)
    result = fit_problem(problem, coefficients)
    problem, estimate = result.problem, result.estimate
    assert estimate.effects is not None
    # Only now, so that these copies are not held beside the core's workspace.
    rows, index = source.among_kept(rows), None if index is None else source.among_kept(index)
    problem = problem._replace(source=replace(source, values=estimate.effects.values, index=index))
    return Result(problem, estimate, Origin(spec, frozen(rows), table, n_perfect)).with_totals(
        result.known_totals()
    )
