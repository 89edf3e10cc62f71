"""The analysis of deviance of two batches, fit by fit."""

from typing import TYPE_CHECKING, Any

import numpy as np

from glmcore._base.distributions import joint_p, log10_joint_p
from glmcore._base.optional import require
from glmcore._base.types import Floats, Mask
from glmcore._base.warnings import warn
from glmcore._core.codes import NOT_CONVERGED
from glmcore._engine.estimate import Estimates
from glmcore._engine.problem import Problem
from glmcore._engine.sources.arrays import ArraySource
from glmcore._inference import nesting
from glmcore._inference.batches.labels import fit_index, some_fits
from glmcore._inference.deviance import choose_test, warn_if_robust
from glmcore._inference.fitted import prior_weights, responses
from glmcore._inference.refits import gain, objective_rounding
from glmcore._inputs.arrays import Block
from glmcore._inputs.options import Options
from glmcore._inputs.penalty import USE_CV
from glmcore.errors import ConvergenceWarning, GLMWarning, InputError

if TYPE_CHECKING:
    import pandas as pd

_NOT_NESTED = "the smaller model is not nested in the larger"
_HOLD_THETA = "fit the smaller model with NegativeBinomial(large.theta)"
# Thetas this close are the same number, after a trip through its reciprocal.
_SAME_THETA = 1e-12


def _options(fits: Estimates) -> Options:
    assert fits.model is not None
    return fits.model.options


def _likelihood(fits: Estimates) -> dict[str, object]:
    model = _options(fits).model
    parameter = None if fits.has_theta or np.isnan(model.parameter) else model.parameter
    return {
        "shape": fits.outcomes.shape,
        "groups": None if fits.groups is None else fits.groups.tolist(),
        "family": (model.family, parameter),
        "link": model.link,
    }


def _check_alike(first: Estimates, second: Estimates) -> None:
    for fits in first, second:
        _options(fits).refuse_penalty("compare", "fits", USE_CV)
    other = _likelihood(second)
    if differing := [name for name, value in _likelihood(first).items() if value != other[name]]:
        raise InputError(f"the two Fits must have the same {differing[0]}", "fits")
    if True in (_options(first).firth, _options(second).firth):
        raise InputError(
            "batches with firth=True cannot be compared, as the smaller model must be refitted under the "
            'larger one\'s penalty: use contrast, scan with test="lrt", or compare single fits',
            "fits",
        )
    uneven = (first.outcomes["rows"] != second.outcomes["rows"]) & first.has_estimates & second.has_estimates
    if uneven.any():
        raise InputError(f"{nesting.OTHER_ROWS} (n_obs differs in {some_fits(first, uneven)})", "fits")


def _sound_rows(block: Block) -> Mask:
    """The others made their fit invalid, or have no weight."""
    weights, sizes = prior_weights(block), block.design.magnitudes().dot(np.ones((1, block.X.shape[1])))[:, 0]
    values = [weights, responses(block), sizes, *([] if block.offset is None else [block.offset])]
    return np.asarray(np.isfinite(values).all(axis=0) & (weights > 0))


def _in_common(one: Block, other: Block) -> list[Block]:
    """The rows that are sound in both."""
    if one.X.shape[0] != other.X.shape[0]:
        raise InputError(nesting.OTHER_ROWS, "fits")
    if not np.array_equal(prior_weights(one) == 0, prior_weights(other) == 0):
        raise InputError(nesting.OTHER_ROWS, "fits")
    rows = np.flatnonzero(_sound_rows(one) & _sound_rows(other))
    return [one.take_rows(rows), other.take_rows(rows)]


def _check_samples(small: Estimates, large: Estimates) -> None:
    """What is true of all the data is true of a sample, so no sound pair is refused."""
    if small.sample is None or large.sample is None:
        return
    if small.sample.responses is not None and large.sample.responses is not None:
        nesting.check_same_responses(*_in_common(small.sample.responses, large.sample.responses))
    inner, outer = _in_common(small.sample.rows, large.sample.rows)
    larger = Problem(ArraySource(outer, owned=True), _options(large))
    smaller = Problem(ArraySource(inner, owned=True), _options(small))
    if inner.X.shape[0] and not nesting.spans(larger, smaller):
        raise InputError(f"{_NOT_NESTED}: compare their aic instead", "fits")


def _objectives(small: Estimates, large: Estimates, tested: Mask) -> tuple[Floats, Floats]:
    """Two that can be subtracted. Each theta has its own saturated model, so deviances need equal thetas."""
    models = [_options(fits).model for fits in (small, large)]
    if not all(model.estimates_theta for model in models):
        same = np.isclose(small.outcomes["parameter"], large.outcomes["parameter"], _SAME_THETA, 0)
        if large.has_theta and (differs := tested & ~same).any():
            raise InputError(f"theta differs in {some_fits(large, differs)}: {_HOLD_THETA}", "fits")
        return small.outcomes["deviance"], large.outcomes["deviance"]
    if any(model.adjusts_theta for model in models):
        raise InputError(
            f'thetas by method="cox_reid" do not maximize the likelihood, so its ratio needs one theta for '
            f"both fits: {_HOLD_THETA}",
            "fits",
        )
    if any(fits.outcomes["dispersion_estimated"].any() for fits in (small, large)):
        raise InputError(
            f"fits that estimated both theta and a dispersion have no loglik: {_HOLD_THETA}", "fits"
        )
    if not all("loglik" in fits.kept for fits in (small, large)):
        raise InputError(
            'fits that each estimated theta are compared by their likelihoods: fit both with keep="loglik", '
            f"or {_HOLD_THETA}",
            "keep",
        )
    return -2 * small.kept["loglik"], -2 * large.kept["loglik"]


def _without_penalized(small: Estimates, large: Estimates, tested: Mask) -> Mask:
    if (penalized := tested & (small.outcomes["firth"] | large.outcomes["firth"])).any():
        warn(
            f"compare is NaN for {some_fits(large, penalized)}, which fell back on Firth's method: "
            "fit without firth, as the ratio test holds for separated fits too",
            GLMWarning,
        )
    return np.asarray(tested & ~penalized)


def _gains(small: Estimates, large: Estimates, df: Any, tested: Mask) -> Floats:
    (inner, outer), dispersion = _objectives(small, large, tested), large.outcomes["dispersion"]
    with np.errstate(invalid="ignore"):
        gains = gain(inner, outer, dispersion)
        # Nested models of one rank are the same model.
        is_sound = ~np.isnan(gains) & ((df > 0) | (gains <= objective_rounding(outer, dispersion)))
    if (failed := tested & ~is_sound).any():
        warn(
            f"compare is NaN for {some_fits(large, failed)}, whose deviances show that the models are not "
            "nested, that their data differ, or that one stopped at a local optimum",
            ConvergenceWarning,
        )
    return np.where(tested & is_sound, np.where(df == 0, 0, gains), np.nan)


def compare_batches(first: Estimates, second: Estimates, test: str | None) -> "pd.DataFrame":
    """A pair in which either fit reached no optimum has no test."""
    _check_alike(first, second)
    tested = (first.outcomes["status"] < NOT_CONVERGED) & (second.outcomes["status"] < NOT_CONVERGED)
    small, large = sorted(
        [first, second], key=lambda fits: (fits.outcomes["rank"][tested].sum(), len(fits.names))
    )
    test = choose_test(test, bool(large.outcomes["dispersion_estimated"].any()))
    df = large.outcomes["rank"].astype(np.int64) - small.outcomes["rank"]
    if (smaller := tested & (df < 0)).any():
        raise InputError(f"{_NOT_NESTED}: it has the greater rank in {some_fits(large, smaller)}", "fits")
    _check_samples(small, large)
    warn_if_robust("compare", [first.cov_kind, second.cov_kind])
    gains = np.ravel(_gains(small, large, df, _without_penalized(small, large, tested)))
    counts = np.ravel(df if tested.all() else np.where(tested, df, np.nan))
    test_df = np.ravel(large.test_df) if test == "F" else np.full(len(gains), np.inf)
    with np.errstate(all="ignore"):
        chi2 = np.where(counts > 0, gains / np.ravel(large.outcomes["dispersion"]), np.nan)
        columns = {"df": counts, "deviance": gains, "statistic": chi2 / counts if test == "F" else chi2}
    columns["p_value"] = joint_p(chi2, counts, test_df)
    columns["log10_p"] = log10_joint_p(columns["p_value"], chi2, counts, test_df)
    table: pd.DataFrame = require("pandas", "formula").DataFrame(columns, fit_index(large))
    table.attrs["test"] = test
    return table
