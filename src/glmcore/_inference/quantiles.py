"""Residuals of a whole fit. The quantile ones need a distribution function, and so the most work."""

from functools import partial

import numpy as np
import scipy

from glmcore._base.checks import choose, flag, random_generator
from glmcore._base.types import Floats, SeedLike
from glmcore._inference.family_formulas import formulas_of
from glmcore._inference.fitted import Fitted, own_weights, responses
from glmcore._inference.residuals import KINDS, residuals
from glmcore._inference.result import Result
from glmcore._inputs.arrays import Block
from glmcore.errors import InputError

_TWEEDIE_TERMS = 100_000


def _normal_score(below: Floats, above: Floats) -> Floats:
    return np.where(below < above, scipy.special.ndtri(below), -scipy.special.ndtri(above))


def _within_range(scores: Floats, fitted: Fitted, block: Block, precision: Floats) -> Floats:
    """Beyond a score of 38 the tail underflows. That far out, the deviance residual is nearly the same."""
    if not np.isinf(scores).any():
        return scores
    roots = np.copysign(np.sqrt(precision * fitted.value("deviance", block)), scores)
    return np.where(np.isinf(scores), roots, scores)


def _count_tails(fitted: Fitted, block: Block, counts: Floats, trials: Floats) -> tuple[Floats, Floats]:
    """P(Y < count) and P(Y >= count)."""
    formula = formulas_of(fitted.model).count_tails
    assert formula
    tails = formula(fitted.model, counts, trials, *fitted.values(block, "mean", "complement"))
    return np.where(counts <= 0, 0, tails[0]), np.where(counts <= 0, 1, tails[1])


def _count_residuals(fitted: Fitted, block: Block, uniform: Floats) -> Floats:
    counts, trials = np.asarray(block.y, np.float64), np.ones(len(uniform))
    if block.trials is not None:
        trials = block.trials.astype(np.float64)
    elif fitted.model.traits.family.has_trials and block.weights is not None:
        # Proportions come with their totals as weights; 0 and 1 with weights of any other kind are one trial.
        weights = own_weights(block)
        trials = np.where(weights % 1 == 0, weights, np.where(counts % 1 == 0, 1, np.nan))
        counts = counts * trials
    fractional = ~(np.abs(counts - np.round(counts)) + trials % 1 <= 1e-6) & (own_weights(block) > 0)
    if fractional.any():
        row = int(np.argmax(fractional))
        found = f"{counts[row]:g}" + f" out of {trials[row]:g}" * (fitted.model.traits.family.has_trials)
        raise InputError(f"quantile residuals need whole counts, not {found}: use deviance ones", "kind")
    first, second = (_count_tails(fitted, block, np.round(counts) + more, trials) for more in (0, 1))
    scores = _normal_score(*((1 - uniform) * a + uniform * b for a, b in zip(first, second, strict=True)))
    return _within_range(scores, fitted, block, trials)


def _tweedie_residuals(y: Floats, mean: Floats, dispersion: Floats, power: float, uniform: Floats) -> Floats:
    """A Poisson number of gamma amounts, summed over the numbers that matter."""
    rate = mean ** (2 - power) / (dispersion * (2 - power))
    shape, amount = (2 - power) / (power - 1), y / (dispersion * (power - 1) * mean ** (power - 1))
    ends = np.sort([rate, np.where(y > 0, y ** (2 - power) / (dispersion * (2 - power)), rate)], axis=0)
    first = np.maximum(np.floor(ends[0] - 9 * np.sqrt(ends[0])), 1)
    lengths = np.nan_to_num(np.where(y > 0, ends[1] + 9 * np.sqrt(ends[1]) + 20 - first, 0))
    if lengths.max(initial=0) > _TWEEDIE_TERMS:
        raise InputError(
            "the dispersion is too small for Tweedie quantile residuals: use deviance ones", "kind"
        )
    below, above = np.exp(-rate), np.zeros(len(y))
    for step in range(int(lengths.max(initial=0))):
        rows = np.flatnonzero(lengths > step)
        number = first[rows] + step
        chance = np.exp(
            scipy.special.xlogy(number, rate[rows]) - rate[rows] - scipy.special.gammaln(number + 1)
        )
        below[rows] += chance * scipy.special.gammainc(number * shape, amount[rows])
        above[rows] += chance * scipy.special.gammaincc(number * shape, amount[rows])
    return np.where(y > 0, _normal_score(below, above), scipy.special.ndtri_exp(np.log(uniform) - rate))


def quantile_residuals(fitted: Fitted, entropy: int, block: Block, number: int) -> Floats:
    """Dunn and Smyth's (1996): the normal score of y's probability, drawn at random across a jump.

    Each block's `number` picks its own stream of draws. A row left out of the fit has NaN.
    """
    generator = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(number,)))
    with np.errstate(all="ignore"):
        return _quantile_residuals(fitted, block, generator.uniform(2.0**-53, 1, (block.X.shape[0],)))


def _quantile_residuals(fitted: Fitted, block: Block, uniform: Floats) -> Floats:
    family = fitted.model.traits.family
    power = family.variance_power
    y, mean, weights = responses(block), fitted.value("mean", block), own_weights(block)
    dispersion = fitted.dispersion / np.where(weights > 0, weights, np.nan)
    if formulas_of(fitted.model).count_tails:
        scores = _count_residuals(fitted, block, uniform)
    elif power == 0:
        scores = (y - mean) / np.sqrt(dispersion)
    elif power == 2:
        shape = 1 / dispersion
        scores = _normal_score(
            scipy.special.gammainc(shape, shape * y / mean), scipy.special.gammaincc(shape, shape * y / mean)
        )
    elif power == 3:
        root = np.sqrt(1 / (dispersion * y))
        near = root * (y / mean - 1)
        mirror = 0.5 * np.exp(-0.5 * near**2) * scipy.special.erfcx(root * (y / mean + 1) / np.sqrt(2))
        scores = _normal_score(scipy.special.ndtr(near) + mirror, scipy.special.ndtr(-near) - mirror)
    elif 1 < power < 2:
        scores = _tweedie_residuals(y, mean, dispersion, power, uniform)
    else:
        name = f"{family.title}({power:g})" if family.parameter_name else fitted.model.family_name
        raise InputError(f"quantile residuals need a distribution function, which {name} lacks", "kind")
    return np.where(weights > 0, _within_range(scores, fitted, block, 1 / dispersion), np.nan)


def residuals_of(result: Result, kind: str, standardized: bool, seed: SeedLike) -> Floats:
    choose("kind", kind, KINDS)
    standardized, source = flag("standardized", standardized), result.problem.source
    if kind != "quantile":
        if standardized:
            for refuse in result.refuse_absorbed, result.refuse_penalty:
                refuse("a standardized residual, which needs a leverage,", "standardized")
        of_block = partial(residuals, result.fitted, kind, standardized)
        return source.map_rows(of_block) if kind == "working" else result.map_to_limit(of_block)
    if np.isnan(result.estimate.dispersion) and not formulas_of(result.model).count_tails:
        result.refuse_penalty("a quantile residual", "kind", "it needs a dispersion, so give one as a number")
    entropy = int(random_generator(seed).integers(2**63))
    return source.map_rows(partial(quantile_residuals, result.fitted, entropy), numbered=True)
