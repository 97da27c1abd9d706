import numpy as np

from bss.core.series import drift, gaps


def test_a_shift_is_found_with_its_ends_and_noise_is_not():
    scores = np.random.default_rng(1).normal(size=(200, 365))
    assert sum(bool(drift.stretches(row)) for row in scores) == 0
    scores[0, 100:130] -= 4
    scores[0, 110] = np.nan
    ((first, last, _),) = drift.stretches(scores[0])
    assert (abs(first - 100), abs(last - 129)) <= (1, 1)


def test_a_short_gap_gains_from_the_misses_beside_it():
    rng, truth = np.random.default_rng(2), np.zeros((400, 12))
    for day in range(1, 400):
        truth[day] = 0.9 * truth[day - 1] + 0.44 * rng.normal(size=12)
    hidden, zero = rng.random(truth.shape) < 0.1, np.zeros(truth.shape)
    maps, points = gaps.Estimates(zero, zero - 2, zero + 2), rng.random((12, 2))
    value, lower, upper = gaps.fill(
        np.where(hidden, np.nan, truth), maps, points, None, (-np.inf, np.inf)
    ).estimates
    assert np.std((value - truth)[hidden]) < 0.5 * truth.std()
    assert 0.9 < np.mean(((lower < truth) & (truth < upper))[hidden]) < 0.995


def test_a_gauge_that_catches_more_gets_more_and_stays_dry_on_dry_days():
    rng = np.random.default_rng(3)
    rain = np.maximum(rng.normal(size=(300, 1)), 0) * np.full(12, 10.0)
    truth = rain * np.r_[1.5, np.ones(11)] * rng.lognormal(0, 0.1, rain.shape)
    measured = truth.copy()
    measured[:40, 0] = np.nan
    maps = gaps.Estimates(rain, 0.5 * rain, 2 * rain)
    filled = gaps.fill(
        measured, maps, rng.random((12, 2)), np.arange(300.0), (0, np.inf)
    ).estimates.value[:40, 0]
    assert ((filled == 0) == (rain[:40, 0] == 0)).all()
    assert 0.9 < filled.sum() / truth[:40, 0].sum() < 1.1
