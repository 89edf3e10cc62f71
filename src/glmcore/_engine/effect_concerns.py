"""What can be amiss with a fit of absorbed effects alone."""

import numpy as np

from glmcore._base.types import Mask
from glmcore._core.codes import ALIASED, INFINITE
from glmcore._engine.estimate import Estimate
from glmcore._engine.problem import Problem
from glmcore._engine.sources.absorbed import AbsorbedSource

# Logistic slopes are too large by somewhat more than 1/T, with T trials for each effect's coefficient. In
# simulated panels that was 13% at T = 10, and 6% at T = 20. docs/fixed-effects.md has the table.
FEWEST_TRIALS = 20
# Theta is too large by 14% to 32% with 10 rows for each effect's coefficient, and by 6% to 13% with 20.
FEWEST_ROWS_FOR_THETA = 20


def separation_message(problem: Problem, estimate: Estimate) -> str:
    assert estimate.effects is not None
    separated, infinite = estimate.effects.separated, estimate.flags & INFINITE != 0
    count = 0 if separated is None else np.count_nonzero(separated)
    rows = f"{count:,} of the rows" if count else "some rows"
    if infinite.any():
        return (
            f"the data are separated, so there is no finite estimate of {problem.listed(infinite)}: drop or "
            f"merge the columns that, with the absorbed effects, predict {rows} perfectly"
        )
    return (
        f"the data are separated: the absorbed effects together predict {rows} perfectly, so some of them "
        "have no finite estimate. The slopes are finite, and are those of the other rows"
    )


def aliasing_message(problem: Problem, estimate: Estimate) -> str:
    assert estimate.null is not None
    aliased: Mask = estimate.flags & ALIASED != 0
    # Such a slope's null vector involves no other slope.
    alone = aliased & estimate.null[np.count_nonzero(estimate.null, axis=1) == 1].any(axis=0)
    causes = (
        (alone, "the absorbed effects, which leave no variation in"),
        (aliased & ~alone, "earlier columns and the absorbed effects:"),
    )
    parts = [f"with {cause} {problem.listed(chosen)}" for chosen, cause in causes if chosen.any()]
    return f"dropped as aliased {', and '.join(parts)}; remove them from the model"


def _trials(source: AbsorbedSource, estimate: Estimate) -> float:
    """Proportions have their totals as weights. Other weights do not add trials."""
    _, y, trials, weights, *_ = source.block
    assert y is not None
    if trials is None and weights is None:
        return estimate.rows
    counted = np.ones(len(y), bool) if source.left_out is None else ~source.left_out
    if weights is not None:
        counted &= weights > 0
    if trials is not None:
        copies = source.block.frequencies
        return float((trials if copies is None else trials * copies.astype(np.float64)).sum(where=counted))
    return max(estimate.weight, estimate.rows) if (counted & (y > 0) & (y < 1)).any() else estimate.rows


def _theta_message(rows_each: float) -> str | None:
    if rows_each >= FEWEST_ROWS_FOR_THETA:
        return None
    return (
        f"the absorbed effects have only {rows_each:.3g} rows for each of their coefficients, and with fewer "
        f"than {FEWEST_ROWS_FOR_THETA} the estimate of theta is too large and the model's own errors too "
        'small: use family="poisson" with cluster, or give theta'
    )


def bias_message(problem: Problem, estimate: Estimate) -> str | None:
    """The incidental parameter problem, which linear and Poisson slopes do not have."""
    source, effects = problem.source, estimate.effects
    if not (isinstance(source, AbsorbedSource) and effects):
        return None
    if problem.options.model.estimates_theta:
        return _theta_message(estimate.rows / max(effects.rank, 1))
    if not problem.options.model.traits.family.has_trials:
        return None
    each = _trials(source, estimate) / max(effects.rank, 1)
    if each >= FEWEST_TRIALS or estimate.rank == effects.rank:
        return None
    return (
        f"the absorbed effects have only {each:.3g} trials for each of their coefficients, and with fewer "
        f"than {FEWEST_TRIALS} the slopes are biased away from 0, twofold for pairs: absorb coarser effects, "
        'or for matched sets with one case each use family="poisson", which gives the conditional logit'
    )
