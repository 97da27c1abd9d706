"""Floors and ceilings are guessed on real evidence, which one odd reading does not turn."""

import numpy as np
import pytest

from bss import core
from bss.core.auto.model.bounds import ValueBounds

from common import scattered

RNG = np.random.default_rng(0)
RAIN = np.round(np.maximum(RNG.normal(size=60), 0) ** 2 * 9, 1)
COLD = np.round(np.r_[0, 0, RNG.uniform(0.2, 4.5, 28)], 1)
SHARES = np.round(np.minimum(RNG.normal(85, 20, 60), 100))


@pytest.mark.parametrize(
    ("values", "limits"),
    [
        (RAIN, (0, np.inf)),
        (np.r_[RAIN, -0.1], (0, np.inf)),
        (np.r_[RAIN, -99], (0, np.inf)),
        (np.array([0, 0, 5.0]), (0, np.inf)),
        (np.array([0, 0, 0, -0.1, 5]), (0, np.inf)),
        (np.r_[np.zeros(8), -0.1], (0, np.inf)),
        (np.array([0, 0, -2.0]), (-np.inf, np.inf)),
        (np.array([0, 0, 0, -3, 1, 2.0]), (-np.inf, np.inf)),
        (np.array([0, 0, 1, 1, 1, 1, 2.0]), (-np.inf, np.inf)),
        (np.array([100, 100, 98, 103.0]), (-np.inf, np.inf)),
        (RNG.lognormal(0, 1, 60), (0, np.inf)),
        (COLD, (-np.inf, np.inf)),
        (np.r_[COLD, 40], (-np.inf, np.inf)),
        (SHARES, (0, 100)),
        (np.r_[SHARES, 101], (0, 100)),
    ],
)
def test_what_is_guessed(values, limits):
    kind = ValueBounds.of(values)
    assert (kind.lowest, kind.highest) == limits
    assert len(kind.guesses) == np.isfinite(limits).sum()


def test_rounded_temperatures_seldom_get_a_floor():
    floors = []
    for seed in range(300):
        rng = np.random.default_rng(seed)
        values = np.round(rng.normal(size=rng.integers(8, 80)) * 2, seed % 2)
        floors.append(ValueBounds.of(values - values.min()).lowest == 0)
    assert np.mean(floors) < 0.06


def test_the_users_limits_overrule_a_guess():
    assert ValueBounds.of(RAIN, (-5, None)) == ValueBounds(-5, np.inf)


def test_a_transform_implies_no_floor():
    x, y, _ = scattered(80)
    z = 50 + np.exp(x / 250 + 0.1 * np.random.default_rng(1).normal(size=80))
    fit = core.fit_auto(x, y, z)
    assert fit.parameters["transform"] != "none"
    assert fit.probability(z.min() - 1, -300, 500) < 1
    assert fit.quantiles(1e-9, -300, 500)[0] < z.min() - 1


def test_narrow_limits_do_not_make_every_station_a_gross_error():
    x, y, _ = scattered(40)
    fit = core.fit_auto(x, y, np.where(x > 500, 20.0, -20), min_value=0, max_value=1, robust=True)
    assert np.mean(fit.weights == 1) > 0.9
    assert fit.predict([100, 900], 500) == pytest.approx([0, 1], abs=0.1)


@pytest.mark.parametrize("transform", ["choose", "log"])
def test_a_floor_far_below_leaves_the_transform(transform):
    x, y, _ = scattered(80)
    z = np.exp(x / 250 + 0.3 * np.random.default_rng(1).normal(size=80))
    free, lifted = (core.fit_auto(x, y, z, transform=transform, min_value=v) for v in (None, -1000))
    assert lifted.parameters["transform"] != "none"
    assert lifted.fitted == pytest.approx(free.fitted, rel=0.3)
