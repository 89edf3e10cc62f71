"""Covariates that separate by themselves.

Whatever the candidate, the same direction takes the same rows to their limits, where they add nothing to the
likelihood. So every fit's limit is the fit of the other rows, whose status then speaks of the candidate.
"""

from typing import NamedTuple

import numpy as np

from glmcore._base.types import Positions
from glmcore._base.warnings import warn
from glmcore._core.codes import INFINITE
from glmcore._engine.estimate import Estimate
from glmcore._engine.problem import Problem
from glmcore._engine.solve import firth_remedy
from glmcore._inference.divergence import diverging_directions, moved_rows
from glmcore._inference.fitted import Fitted, prior_weights
from glmcore._inputs.arrays import Block
from glmcore._inputs.options import Options
from glmcore.errors import SeparationWarning

# The certificate chooses the rows. This only checks it: the fit has taken each to its limit, unless it was
# stopped early or its directions were lost in rounding.
_MOST_DEVIANCE_AT_LIMIT = 1e-3


class Separation(NamedTuple):
    response: int
    columns: str
    rows: Positions | None  # None if they cannot be set aside
    obstacle: str | None  # and then why


def find_separation(
    response: int, block: Block, problem: Problem, estimate: Estimate, is_penalized: bool
) -> Separation:
    """`estimate` has no penalty. `is_penalized` says whether the scan's fits will have one."""
    directions, counted = diverging_directions(problem, estimate), prior_weights(block) > 0
    rows = np.flatnonzero(moved_rows(directions, block.design, problem.options.intercept) & counted)
    deviances = Fitted.of(problem, estimate).value("deviance", block)[rows]
    obstacle = None
    if not (len(rows) and (deviances <= _MOST_DEVIANCE_AT_LIMIT).all()):
        obstacle = "it is not certain which rows"
    elif len(rows) == estimate.rows:
        obstacle = "they predict every row perfectly"
    elif is_penalized and estimate.dispersion_estimated:
        # A result has one number of degrees of freedom, for its test and its interval.
        obstacle = "with firth=True an estimated dispersion needs every row"
    columns = problem.listed(estimate.flags & INFINITE != 0)
    return Separation(response, columns, None if obstacle else rows, obstacle)


def _describe(found: Separation, options: Options) -> str:
    cause = f"the covariates separate the data by themselves, with no finite estimate of {found.columns}"
    if found.rows is not None:
        count = len(found.rows)
        outcome = (
            " for the tests, which have no penalty: n_obs counts the others, except where a candidate was "
            "refitted, as Firth's fits use every row"
            if options.firth is True
            else ", so each status speaks of its candidate, and n_obs counts the others"
        )
        return (
            f"{cause}: the {count:,} row{'s' * (count != 1)} that they predict perfectly (first row "
            f"{found.rows[0]}) {'was' if count == 1 else 'were'} set aside{outcome}"
        )
    if options.firth is True:
        outcome = "each candidate that was not refitted is separated: "
    elif options.firth:
        outcome = "every full fit falls back on Firth's method whatever its candidate: "
    else:
        outcome = f"every fit is separated whatever its candidate: {firth_remedy(options.model)}"
    return f"{cause}: {found.obstacle}, so none was set aside, and {outcome}check y and the covariates"


def warn_of_separations(found: list[Separation], options: Options, is_stacked: bool) -> None:
    """Once, with an example of each outcome."""
    parts = []
    for is_set_aside in (False, True):
        if alike := [one for one in found if (one.rows is not None) == is_set_aside]:
            others = f" (and likewise for {len(alike) - 1:,} more)" * (len(alike) > 1)
            which = f"for response {alike[0].response}{others}, " * is_stacked
            parts.append(which + _describe(alike[0], options))
    if parts:
        warn(". Also, ".join(parts), SeparationWarning)
