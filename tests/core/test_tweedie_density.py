"""The compound Poisson-gamma density, against its defining series in many digits."""

import math

import mpmath as mp
import numpy as np
import pytest

from glmcore._core.tweedie import saturated_sums
from glmcore._engine.tweedie.dispersion import SMOOTH_POWER, sharpest_bend

POWERS = [1 + 1e-6, 1.001, 1.019, 1.02, 1.1, 1.5, 1.9, 1.999, 2 - 1e-9]
RATES = [1e-200, 1e-5, 0.7, 1.5, 6.3, 199.5, 201, 1234.5, 5e4, 9e6, 2e7, 1e13, 1e40]


def saturated(y, power, log_dispersion, weight=1.0):
    return saturated_sums(np.log([y]), np.log([weight]), np.ones(1), power, log_dispersion)


def series(y, mean, power, log_dispersion):
    """The log density. Where the terms are many they are smooth, and five to a deviation are enough."""
    y, mean, power, dispersion = mp.mpf(y), mp.mpf(mean), mp.mpf(power), mp.exp(log_dispersion)
    rate, shape = mean ** (2 - power) / (dispersion * (2 - power)), (2 - power) / (power - 1)
    scale = dispersion * (power - 1) * mean ** (power - 1)
    peak = y ** (2 - power) / (dispersion * (2 - power))
    step = max(mp.floor(mp.sqrt(peak * (power - 1)) / 5), 1)
    counts = [count for k in range(-110, 111) if (count := mp.floor(peak) + k * step) >= 1]
    terms = [
        j * mp.log(rate) - mp.loggamma(j + 1) + j * shape * mp.log(y / scale) - mp.loggamma(j * shape)
        for j in counts
    ]
    top = max(terms)
    return top + mp.log(step * mp.fsum(mp.exp(term - top) for term in terms) / y) - rate - y / scale


@pytest.mark.parametrize("power", POWERS)
def test_the_saturated_density_at_every_size_of_dispersion(power):
    for rate in RATES:
        place = (2 - power) * math.log(3) - math.log(rate * (2 - power))
        with mp.workdps(80):
            wanted = float(series(3, 3, power, place))
        value, slope, _ = saturated(3, power, place)
        # The second part is what the rounding of log(dispersion) itself does.
        allowed = 3e-14 * (1 + abs(wanted)) + 1e-15 * abs(slope) * (1 + abs(place))
        assert abs(value - wanted) < allowed, rate


@pytest.mark.parametrize("power", [1.01, 1.3, 1.95])
@pytest.mark.parametrize("y", [1e-250, 1e-9, 0.3, 40, 1e6, 1e30])
def test_both_tails(power, y):
    with mp.workdps(80):
        p, mean = mp.mpf(power), mp.mpf(2)
        deviance = mp.mpf(y) ** (2 - p) / ((1 - p) * (2 - p)) - y * mean ** (1 - p) / (1 - p)
        deviance += mean ** (2 - p) / (2 - p)
        wanted = float(series(y, mean, power, -mp.log(4)) + 4 * deviance)
    assert saturated(y, power, 0.0, weight=4)[0] == pytest.approx(wanted, rel=2e-13, abs=2e-13)


@pytest.mark.parametrize(("power", "rate"), [(1.01, 2.3), (1.5, 0.5), (1.5, 30), (1.3, 900), (2 - 1e-9, 1e9)])
def test_the_derivatives_in_the_dispersion(power, rate):
    place = -math.log(rate * (2 - power))
    with mp.workdps(60):
        step = mp.mpf(10) ** -12
        below, at, above = (series(1, 1, power, place + side * step) for side in (-1, 0, 1))
        wanted = float((above - below) / (2 * step)), float((above - 2 * at + below) / step**2)
    assert saturated(1, power, place)[1:] == pytest.approx(wanted, rel=1e-7, abs=1e-7)


def test_extremes_end_with_a_number():
    for power in np.nextafter(1, 2), 1.5, np.nextafter(2, 1):
        for place in -1400.0, -700.0, -37.0, -36.5, 0.0, 700.0, 1400.0:
            for y in 5e-324, 1.0, 1e308:
                assert np.isfinite(saturated(y, power, place)).all(), (power, place, y)


def test_the_dispersion_has_one_maximum_from_the_smooth_power_on():
    """At a stationary point, the curvature is the sum of the rows' slopes and curvatures."""

    def greatest(power):
        return max(sum(saturated(1, power, place)[1:]) for place in np.linspace(-12, 8, 800))

    assert all(greatest(power) < 0 for power in np.linspace(SMOOTH_POWER, 1.99, 12))
    assert greatest(1.1) > 0


@pytest.mark.parametrize("power", [1.001, 1.01, 1.05, 1.12, SMOOTH_POWER])
def test_the_bound_that_guides_the_search_below_it(power):
    variances = np.geomspace(1e-5, 10, 3000)
    places = np.log((power - 1) / (2 - power) / variances)
    bends = np.array([-saturated(1, power, place)[2] for place in places])
    assert (bends <= sharpest_bend(power, variances, variances)).all()


def test_bad_arguments():
    with pytest.raises(ValueError, match="between 1 and 2"):
        saturated(1, 2, 0)
    with pytest.raises(ValueError, match="length"):
        saturated_sums(np.ones(2), np.ones(1), np.ones(2), 1.5, 0)
