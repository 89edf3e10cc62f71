"""Fits with absorbed effects, made ready to be compared."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from glmcore._base.warnings import warn
from glmcore._engine.sources.absorbed import AbsorbedSource
from glmcore._engine.sources.arrays import ArraySource
from glmcore._inference.effects.linear import regress
from glmcore._inference.fitted import counted_rows
from glmcore._inference.result import Result
from glmcore._inputs.effects import MOST_WITH_EXACT_RANK, unavailable
from glmcore.errors import GLMWarning


def _on_own_rows(fit: Result) -> Result:
    source = fit.problem.source
    if not isinstance(source, AbsorbedSource):
        return fit
    return replace(fit, problem=fit.problem._replace(source=source.kept())).with_totals(fit.known_totals())


def _on_all_rows(fit: Result) -> Result:
    """The perfectly fitted rows add nothing to the deviance, but their levels count in a test's degrees of
    freedom, as they do with dummies. The residual ones stay the fit's own."""
    source = fit.problem.source
    if not isinstance(source, AbsorbedSource) or source.left_out is None:
        return fit
    counted = counted_rows(source.block)
    rank = regress(source, fit.problem.options, np.zeros(len(counted)), counted).rank
    estimate = fit.estimate._replace(rank=rank, rows=fit.df_residual + rank)
    return replace(fit, problem=fit.problem._replace(source=source.whole()), estimate=estimate)


def comparable(fits: Sequence[Result]) -> list[Result]:
    """Each on the rows that all of them share, and with its rank on those."""
    if not all(isinstance(fit.problem.source, ArraySource | AbsorbedSource) for fit in fits):
        raise unavailable("a comparison with a chunked, Dask or loaded model", "fits", "fit each in memory")
    if len({fit.estimate.rows for fit in fits}) == 1:
        return list(map(_on_own_rows, fits))
    if all(fit.model.estimates_power for fit in fits) and any(fit.n_perfect for fit in fits):
        raise unavailable(
            "a comparison of fits that estimated Tweedie's power from different rows",
            "fits",
            "give a power, or fit each to the rows of the largest",
        )
    if any(fit.model.estimates_theta for fit in fits) and any(fit.n_perfect for fit in fits):
        raise unavailable(
            "a comparison of fits that estimated theta from different rows",
            "fits",
            "give theta, or fit each to the rows of the largest",
        )
    return list(map(_on_all_rows, fits))


def warn_of_bounded_ranks(fits: Sequence[Result]) -> None:
    """Fits of the same effects have the same bound, which then cancels."""
    terms = {frozenset(frozenset(effect.variables) for effect in fit.effects) for fit in fits}
    if len(terms) > 1 and max(map(len, terms)) > MOST_WITH_EXACT_RANK:
        warn(
            "the rank of three or more absorbed effects is an upper bound, so a test of the effects may have "
            "the wrong degrees of freedom: for the exact ones, write all but two before the |",
            GLMWarning,
        )
