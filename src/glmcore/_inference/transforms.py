"""The two kinds of residual that transform the response to be nearly normal."""

import numpy as np
from scipy import special

from glmcore._block import Block
from glmcore._inference.fitted import Fitted, prior_weights, responses
from glmcore._types import Floats
from glmcore.errors import InputError
from glmcore.families import Family

_VARIANCE_POWERS = {"normal": 0, "poisson": 1, "gamma": 2, "inverse_gaussian": 3}
_TWEEDIE_TERMS = 100_000


def _variance_power(fitted: Fitted) -> float | None:
    family, parameter = fitted.model.family, fitted.model.parameter
    if family == "negative_binomial" and parameter == np.inf:
        return 1
    return parameter if family == "tweedie" else _VARIANCE_POWERS.get(family)  # type: ignore[arg-type]


def _variance(fitted: Fitted, mean: Floats) -> Floats:
    """From the core's information under the identity link, so that it works for any family."""
    plain = fitted._replace(
        model=type(fitted.model)(fitted.model.family, "identity", fitted.model.parameter),
        intercept=False,
        coef=np.ones(1),
        root=np.ones((1, 1)),
    )
    return 1 / plain.value("fisher", Block(mean[:, None], mean))


def anscombe_residuals(fitted: Fitted, block: Block) -> Floats:
    """The integral of V**(-1/3) from the mean to y, over V(mean)**(1/6)."""
    y, (mean, complement) = responses(block), fitted.values(block, "mean", "complement")
    power = _variance_power(fitted)
    if power == 0:
        return y - mean
    if power is not None:
        order, log_ratio = 1 - power / 3, np.log(y / mean)
        gap = special.expm1(order * log_ratio) / order if order else log_ratio
        return np.where(y == mean, 0, gap * mean ** (1 - power / 2))
    if fitted.model.family == "binomial":
        upper = mean > 0.5  # mirrored, to keep the tail's digits
        gap = special.betainc(2 / 3, 2 / 3, np.where(upper, 1 - y, y))
        gap -= special.betainc(2 / 3, 2 / 3, np.minimum(mean, complement))
        scale = special.beta(2 / 3, 2 / 3) / (mean * complement) ** (1 / 6)
        return np.where(gap == 0, 0, np.where(upper, -gap, gap) * scale)
    if fitted.model.family == "negative_binomial":
        ends = np.stack([y, mean])
        ends = 1.5 * ends ** (2 / 3) * special.hyp2f1(1 / 3, 2 / 3, 5 / 3, -ends / fitted.model.parameter)
        return np.asarray((ends[0] - ends[1]) / _variance(fitted, mean) ** (1 / 6))
    # Nodes crowd toward y as a cube, which removes the singularity where the variance vanishes there.
    nodes, weights = np.polynomial.legendre.leggauss(48)
    total = sum(
        1.5 * weight * node**2 * _variance(fitted, y + (mean - y) * node**3) ** (-1 / 3)
        for node, weight in zip((nodes + 1) / 2, weights, strict=True)
    )
    return np.where(y == mean, 0, total * (y - mean) / _variance(fitted, mean) ** (1 / 6))


def _normal_score(below: Floats, above: Floats) -> Floats:
    return np.where(below < above, special.ndtri(below), -special.ndtri(above))


def _within_range(scores: Floats, fitted: Fitted, block: Block, precision: Floats) -> Floats:
    """Beyond a score of 38 the tail underflows. That far out, the deviance residual is nearly the same."""
    if not np.isinf(scores).any():
        return scores
    roots = np.copysign(np.sqrt(precision * fitted.value("deviance", block)), scores)
    return np.where(np.isinf(scores), roots, scores)


def _count_tails(fitted: Fitted, block: Block, counts: Floats, trials: Floats) -> tuple[Floats, Floats]:
    """P(Y < count) and P(Y >= count)."""
    mean, complement = fitted.values(block, "mean", "complement")
    if fitted.model.family == "binomial":
        rest = trials - counts + 1
        tails = special.betainc(rest, counts, complement), special.betainc(counts, rest, mean)
        tails = np.where(rest <= 0, 1, tails[0]), np.where(rest <= 0, 0, tails[1])
    elif _variance_power(fitted) == 1:
        tails = special.gammaincc(counts, mean), special.gammainc(counts, mean)
    else:
        theta = fitted.model.parameter
        share = mean / (mean + theta)
        tails = special.betaincc(counts, theta, share), special.betainc(counts, theta, share)
    return np.where(counts <= 0, 0, tails[0]), np.where(counts <= 0, 1, tails[1])


def _count_residuals(fitted: Fitted, block: Block, uniform: Floats) -> Floats:
    counts, trials = np.asarray(block.y, np.float64), np.ones(len(uniform))
    if block.trials is not None:
        trials = block.trials.astype(np.float64)
    elif fitted.model.family == "binomial" and block.weights is not None:
        # Proportions come with their totals as weights; 0 and 1 with weights of any other kind are one trial.
        trials = np.where(block.weights % 1 == 0, block.weights, np.where(counts % 1 == 0, 1, np.nan))
        counts = counts * trials
    fractional = ~(np.abs(counts - np.round(counts)) + trials % 1 <= 1e-6) & (prior_weights(block) > 0)
    if fractional.any():
        row = int(np.argmax(fractional))
        found = f"{counts[row]:g}" + f" out of {trials[row]:g}" * (fitted.model.family == "binomial")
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
        chance = np.exp(special.xlogy(number, rate[rows]) - rate[rows] - special.gammaln(number + 1))
        below[rows] += chance * special.gammainc(number * shape, amount[rows])
        above[rows] += chance * special.gammaincc(number * shape, amount[rows])
    return np.where(y > 0, _normal_score(below, above), special.ndtri_exp(np.log(uniform) - rate))


def quantile_residuals(fitted: Fitted, entropy: int, block: Block, number: int) -> Floats:
    """Dunn and Smyth's (1996): the normal score of y's probability, drawn at random across a jump.

    Each block's `number` picks its own stream of draws. A row left out of the fit has NaN.
    """
    generator = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(number,)))
    with np.errstate(all="ignore"):
        return _quantile_residuals(fitted, block, generator.uniform(2.0**-53, 1, block.X.shape[0]))


def _quantile_residuals(fitted: Fitted, block: Block, uniform: Floats) -> Floats:
    family, power = fitted.model.family, _variance_power(fitted)
    y, mean, weights = responses(block), fitted.value("mean", block), prior_weights(block)
    dispersion = fitted.dispersion / np.where(weights > 0, weights, np.nan)
    if family in ("binomial", "poisson", "negative_binomial"):
        scores = _count_residuals(fitted, block, uniform)
    elif power == 0:
        scores = (y - mean) / np.sqrt(dispersion)
    elif power == 2:
        shape = 1 / dispersion
        scores = _normal_score(
            special.gammainc(shape, shape * y / mean), special.gammaincc(shape, shape * y / mean)
        )
    elif power == 3:
        root = np.sqrt(1 / (dispersion * y))
        near = root * (y / mean - 1)
        mirror = 0.5 * np.exp(-0.5 * near**2) * special.erfcx(root * (y / mean + 1) / np.sqrt(2))
        scores = _normal_score(special.ndtr(near) + mirror, special.ndtr(-near) - mirror)
    elif power is not None and 1 < power < 2:
        scores = _tweedie_residuals(y, mean, dispersion, power, uniform)
    else:
        name = family.name if isinstance(family, Family) else f"Tweedie({power:g})"
        raise InputError(f"quantile residuals need a distribution function, which {name} lacks", "kind")
    return np.where(weights > 0, _within_range(scores, fitted, block, 1 / dispersion), np.nan)
