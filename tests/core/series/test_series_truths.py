"""That a series uses each thing it is given, against known truths and by the public API."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bss import core

from common import rmse, scattered, smooth

X, Y, _ = scattered(24)
DAYS = np.arange(40)


def weather(rng, dates=40):
    return smooth(X, Y) + rng.normal(size=(dates, 3)) @ [X / 700, Y / 700, 1 + 0 * X]


def test_stations_that_vary_together_inform_each_other_however_far_apart():
    """Every other station is on a summit, and the summits have a weather of their own."""
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(150, 2))[:, np.arange(24) % 2] + rng.normal(0, 0.1, (150, 24))
    values = truth.copy()
    values[130:, :6] = np.nan
    series = core.fit_series(X, Y, values, np.arange(150))
    estimates = [series[k].predict(X[:6], Y[:6]) for k in range(130, 150)]
    # By distance alone the error would be about 0.7.
    assert rmse(estimates, truth[130:, :6]) < 0.3


def test_a_reading_of_little_weight_hardly_moves_its_date():
    rng = np.random.default_rng(1)
    truth, weights = weather(rng), np.where(rng.random((40, 24)) < 0.3, 0.01, 1)
    values = truth + rng.normal(size=truth.shape) * 0.1 / np.sqrt(weights)
    series = core.fit_series(X, Y, values, DAYS, weights=weights)
    error = rmse([series[k].predict(X, Y) for k in range(10)], truth[:10])
    assert error < 0.25


def test_non_detects_stand_for_values_below_their_limit():
    rng = np.random.default_rng(2)
    truth = weather(rng)
    limit, values = np.quantile(truth, 0.3), truth + rng.normal(0, 0.1, truth.shape)
    options = {"detection_limit": limit, "min_value": -100, "transform": "none"}
    series = core.fit_series(X, Y, np.maximum(values, limit), DAYS, **options)
    medians = np.array([series[k].quantiles(0.5, X, Y)[0] for k in range(10)])
    hidden = truth[:10] < limit
    assert np.mean(limit - medians[hidden]) == pytest.approx(
        np.mean(limit - truth[:10][hidden]), rel=0.3
    )


def test_an_outlier_counts_on_its_date_unless_the_series_is_robust():
    rng = np.random.default_rng(3)
    truth = weather(rng)
    values = truth + rng.normal(0, 0.1, truth.shape)
    values[5, 7] += 20
    robust, plain = (core.fit_series(X, Y, values, DAYS, robust=flag)[5] for flag in (True, False))
    assert_allclose(robust.predict(X, Y), truth[5], atol=0.3)
    assert plain.predict(X[7], Y[7]) > truth[5, 7] + 1


def test_a_closed_station_keeps_its_own_season():
    """The seasons peak at different times, so the date's level does not tell them."""
    rng, months = np.random.default_rng(4), np.arange("2018-01", "2022-01", dtype="datetime64[M]")
    truth = 3 * np.cos(np.arange(48)[:, None] * np.pi / 6 + rng.uniform(0, 7, 24))
    values = truth + rng.normal(0, 0.2, truth.shape)
    values[40:, 1:] = np.nan
    series = core.fit_series(X, Y, values, months)
    error = rmse([series[k].predict(X, Y) for k in range(40, 48)], truth[40:])
    assert error < 0.5


def test_the_median_of_a_date_is_below_its_mean():
    rng = np.random.default_rng(5)
    values = np.exp(rng.normal(size=(40, 1)) + rng.normal(size=(40, 24)))
    mean, median = (
        core.fit_series(X, Y, values, DAYS, transform="log", estimate=each)[3]
        for each in ("mean", "median")
    )
    assert_allclose(median.predict(500, 500), mean.quantiles(0.5, 500, 500)[0])
    # A lognormal's mean is exp(σ²/2) times its median.
    assert mean.predict(500, 500) / median.predict(500, 500) == pytest.approx(np.exp(0.5), rel=0.15)
