import numpy as np
import pytest

from bss.core.series import drift, gaps
from bss.core.series.fitting import tabulate


def filled(values, seed=0):
    x, y = np.random.default_rng(seed).random((2, values.shape[1]))
    return gaps.fill(tabulate(x, y, values, np.arange(len(values)))[0])


def test_a_shift_is_found_with_its_ends_and_noise_is_not():
    scores = np.random.default_rng(1).normal(size=(200, 365))
    assert sum(bool(drift.stretches(row)) for row in scores) == 0
    scores[0, 100:130] -= 4
    scores[0, 110] = np.nan
    ((first, last, _),) = drift.stretches(scores[0])
    assert abs(first - 100) <= 1
    assert abs(last - 129) <= 1


def test_a_short_gap_gains_from_the_misses_beside_it():
    rng, truth = np.random.default_rng(2), np.zeros((400, 12))
    for day in range(1, 400):
        truth[day] = 0.9 * truth[day - 1] + 0.44 * rng.normal(size=12)
    hidden = rng.random(truth.shape) < 0.1
    value, lower, upper = filled(np.where(hidden, np.nan, truth)).estimates
    assert np.std((value - truth)[hidden]) < 0.5 * truth.std()
    assert 0.9 < np.mean(((lower < truth) & (truth < upper))[hidden]) < 0.995


def test_a_gauge_that_catches_more_gets_more_and_stays_dry_on_dry_days():
    rng = np.random.default_rng(3)
    rain = np.maximum(rng.normal(size=(300, 1)), 0) * np.full(12, 10.0)
    truth = rain * np.r_[1.5, np.ones(11)] * rng.lognormal(0, 0.1, rain.shape)
    measured = truth.copy()
    measured[:40, 0] = np.nan
    value = filled(measured).estimates.value[:40, 0]
    assert ((value == 0) == (rain[:40, 0] == 0)).all()
    assert 0.9 < value.sum() / truth[:40, 0].sum() < 1.1


def test_the_stated_error_is_that_of_stations_that_are_down_together():
    """Three wells follow each other closely, which is of no use when all three are down."""
    rng = np.random.default_rng(4)
    truth = 0.1 * rng.normal(size=(200, 9)) + rng.normal(size=(200, 1)) * (np.arange(9) < 3)
    measured = truth.copy()
    measured[20:70, :3] = np.nan
    filling = filled(measured)
    assert 0.75 < filling.rmse / np.std((filling.estimates.value - truth)[20:70, :3]) < 1.33


def test_equal_values_fill_their_gaps():
    values = np.full((5, 4), 7.0)
    values[1, 2] = values[3] = np.nan
    value = filled(values).estimates.value
    assert (value[1, 2], np.isnan(value[3]).all()) == (7, True)


def test_the_fills_intervals_widen_until_they_hold_the_hidden_values():
    """The stations with gaps scatter more on the dates that the test hides than on the others."""
    rng = np.random.default_rng(5)
    truth = rng.normal(size=(200, 1)) + rng.normal(0, 0.3, (200, 30))
    truth[100:190, :15] += rng.normal(0, 0.4, (90, 15))
    hidden = (np.arange(200)[:, None] < 90) & (np.arange(30) < 15)
    filling = filled(np.where(hidden, np.nan, truth))
    assert filling.coverage > 0.94


def test_a_short_record_leaves_its_normal_uncertain():
    """Ten stations have two readings, whose mean errs by half of one reading's variance."""
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 1000, (2, 30))
    values = rng.normal(0, 3, 30) + rng.normal(size=(60, 1)) + rng.normal(size=(60, 30))
    values[2:, :10] = values[55:, 10:20] = np.nan
    _, lower, upper = gaps.fill(tabulate(x, y, values, np.arange(60))[0]).estimates
    widths = (upper - lower)[55:]
    assert widths[:, :10].mean() / widths[:, 10:20].mean() == pytest.approx(1.5**0.5, abs=0.1)
