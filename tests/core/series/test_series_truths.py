"""That a series uses each thing it is given, against known truths and by the public API."""

from inspect import signature

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bss import core

from common import rmse, scattered, smooth
from scenarios import FAULT, cover, east_of_fault, sensed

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


def closed_in_winter(effect, covariates, **options):
    """The error where nothing was ever measured, for an ``effect`` that follows the season."""
    rng, (x, y, _) = np.random.default_rng(6), scattered(140, 3)
    truth = (1.5 + np.cos(DAYS / 4))[:, None] * effect(x, y) + rng.normal(size=(40, 1)) * x / 1000
    values, t = truth[:, :40] + rng.normal(0, 0.1, (40, 40)), covariates(x, y)
    values[30:, 5:] = np.nan
    series = core.fit_series(x[:40], y[:40], values, DAYS, [v[:40] for v in t], **options)
    place = x[40:], y[40:], *(v[40:] for v in t)
    fits = [series[k] for k in (3, 20, 33, 38)]
    residuals = np.array([fit.predict(*place) for fit in fits]) - truth[[3, 20, 33, 38], 40:]
    stderr = np.array([fit.uncertainty(*place).stderr for fit in fits])
    assert np.mean(np.abs(residuals) < 2 * stderr) > 0.85
    return rmse(residuals, 0)


def test_a_series_takes_classes():
    def levels(x, y):
        return cover(x, y) * 3 % 5 - 2

    without = closed_in_winter(levels, lambda x, y: [])
    assert closed_in_winter(levels, lambda x, y: [cover(x, y)], classes=[0]) < 0.15 * without


def test_a_series_finds_the_one_covariate_among_forty():
    def noise(x, y):
        return [sensed(x, y), *np.random.default_rng(0).normal(size=(39, len(x)))]

    assert closed_in_winter(sensed, noise) < 0.3 * closed_in_winter(sensed, lambda x, y: [])


def test_a_series_takes_a_secondary_variable():
    x, y = np.random.default_rng(1).uniform(0, 1000, (2, 600))
    second, without = {"sensor": (x, y, sensed(x, y))}, closed_in_winter(sensed, lambda x, y: [])
    assert closed_in_winter(sensed, lambda x, y: [], second=second) < 0.3 * without


@pytest.mark.parametrize("barriers", [None, [FAULT]])
def test_classes_and_a_covariate_that_some_dates_lack(barriers):
    rng, (x, y, _) = np.random.default_rng(7), scattered(60, 4)
    radar = rng.normal(size=(12, 60))
    truth = 2 * radar + 3 * (cover(x, y) == 1) + rng.normal(0, 0.1, radar.shape)
    radar[4], truth[4] = np.nan, truth[4] - 2 * radar[4]
    given = x[:45], y[:45], truth[:, :45], range(12), [radar[:, :45], cover(x, y)[:45]]
    series, rest = core.fit_series(*given, classes=[1], barriers=barriers), cover(x, y)[45:]
    assert rmse(series[3].predict(x[45:], y[45:], radar[3, 45:], rest), truth[3, 45:]) < 0.4
    assert rmse(series[4].predict(x[45:], y[45:], rest), truth[4, 45:]) < 0.4


def test_more_time_varying_covariates_than_a_map_has_slopes():
    rng, (x, y, _) = np.random.default_rng(8), scattered(70, 5)
    t = rng.normal(size=(32, 6, 70))
    truth = 3 * t[5] + rng.normal(0, 0.1, (6, 70))
    series = core.fit_series(x[:55], y[:55], truth[:, :55], range(6), t[..., :55])
    assert rmse(series[2].predict(x[55:], y[55:], *t[:, 2, 55:]), truth[2, 55:]) < 0.7


def test_classes_that_change_with_the_date_are_refused():
    codes = np.zeros((40, 24))
    codes[20:, 3] = 1
    with pytest.raises(core.InputError, match="classes that change with the date"):
        core.fit_series(X, Y, weather(np.random.default_rng(0)), DAYS, [codes], classes=[0])


def test_a_series_has_every_option_of_a_single_map():
    single, series = (list(signature(f).parameters) for f in (core.fit_auto, core.fit_series))
    assert single[4:] == series[5:]


def test_a_skewed_series_is_fitted_on_logarithms():
    values = np.exp(
        weather(np.random.default_rng(9)) / 3 + np.random.default_rng(0).normal(0, 0.3, (40, 24))
    )
    assert core.fit_series(X, Y, values, DAYS)[0].parameters["transform"] == "log"


def test_many_dates_do_not_make_up_for_few_stations():
    """Each place has a lasting level, whose variance six stations tell only roughly."""
    held = []
    for seed in range(25):
        random = np.random.default_rng(seed)
        x, y, lasting = random.random(106), random.random(106), random.normal(0, 3, 106)
        z = lasting + random.normal(size=(12, 1)) + random.normal(0, 0.5, (12, 106))
        days = np.datetime64("2020-01-01") + np.arange(12)
        fit = core.fit_series(x[:6], y[:6], z[:, :6], days, transform="none")[0]
        *_, lower, upper = fit.uncertainty(x[6:], y[6:])
        held.append(np.mean((lower <= z[0, 6:]) & (z[0, 6:] <= upper)))
    assert 0.9 < np.mean(held) < 0.98


def test_a_side_of_a_fault_without_readings_keeps_its_level_and_is_uncertain():
    """The aquifers lie 20 apart, and each rises and falls by 3 of its own."""
    rng, (x, y, _) = np.random.default_rng(1), scattered(250, 2)
    east = east_of_fault(x, y)
    truth = 20 * east + rng.normal(0, 3, (24, 2))[:, east * 1] + rng.normal(0, 0.1, (24, 250))
    values = truth[:, :55].copy()
    values[:2, east[:55]] = np.nan
    series = core.fit_series(x[:55], y[:55], values, range(24), barriers=[FAULT])
    for k in (0, 1):
        _, stderr, lower, upper = series[k].uncertainty(x, y)
        assert len(series[k].observed) >= 20
        assert np.mean(((lower < truth[k]) & (truth[k] < upper))[east]) > 0.9
        assert 2 < np.nanmedian(stderr[east]) < 8
        assert np.nanmedian(stderr[~east]) < 0.5


def test_a_covariate_counts_by_date_though_it_mostly_lasts():
    """As a groundwater model's heads do: 60 m of relief, and a metre from month to month."""
    rng, (x, y, _) = np.random.default_rng(2), scattered(90, 2)
    heads = 0.06 * x + rng.normal(size=(12, 90))
    values = heads + 2 + rng.normal(0, 0.05, heads.shape)
    series = core.fit_series(x[:30], y[:30], values[:, :30], range(12), [heads[:, :30]])
    assert rmse(series[5].predict(x[30:], y[30:], heads[5, 30:]), values[5, 30:]) < 0.1
    # One layer of so steady a covariate is still taken for all dates.
    first = next(core.map_many(series, (x, y, heads[0])))
    assert_allclose(first.values, series[0].predict(x, y, heads[0]))


def test_a_time_varying_covariate_may_act_in_one_class_alone():
    rng, (x, y, _) = np.random.default_rng(3), scattered(200, 2)
    radar, forest = rng.uniform(-1, 1, (8, 200)), 1.0 * (cover(x, y) < 2)
    values = 3 * radar * forest + rng.normal(0, 0.1, radar.shape)
    given = x[:80], y[:80], values[:, :80], range(8), [forest[:80], radar[:, :80]]
    fit = core.fit_series(*given, classes=[0])[2]
    # With one slope for both classes the error would be about 0.85.
    assert rmse(fit.predict(x[80:], y[80:], forest[80:], radar[2, 80:]), values[2, 80:]) < 0.5


def test_a_tile_without_a_value_on_a_date_learns_its_level_from_afar(monkeypatch):
    monkeypatch.setattr("bss.core.series.series.JOINT_LIMIT", 50)
    for name, value in {"JOINT_LIMIT": 50, "TILE": 30, "BORROWED": 15}.items():
        monkeypatch.setattr(f"bss.core.series.estimates.{name}", value)
    rng, (x, y, z) = np.random.default_rng(4), scattered(120, 2)
    truth = z + np.r_[12, rng.normal(0, 5, 11)][:, None] + rng.normal(0, 0.1, (12, 120))
    values = truth.copy()
    values[0, np.argsort(x + y)[4:]] = np.nan
    assert rmse(core.fit_series(x, y, values, range(12))[0].predict(x, y), truth[0]) < 1


def test_the_logarithm_of_many_zeros_gets_a_warning():
    rain = np.maximum(weather(np.random.default_rng(5), 10) - 11, 0) ** 2
    assert not core.fit_series(X, Y, rain, range(10)).warnings
    assert "too high" in core.fit_series(X, Y, rain, range(10), transform="log").warnings[0]


def test_closed_stations_may_lie_far_above_all_open_ones():
    rng, (x, y, _) = np.random.default_rng(6), scattered(70, 2)
    hill = 30 * np.clip(x / 250 - 2.4, 0, None)
    truth = hill + rng.normal(0, 3, (12, 1)) + rng.normal(0, 0.3, (12, 70))
    values = truth.copy()
    values[0, hill > 0] = np.nan
    fit = core.fit_series(x, y, values, range(12), barriers=[[[300, -50], [300, 600]]])[0]
    assert len(fit.observed) >= 20
    assert rmse(fit.predict(x, y), truth[0]) < 0.3 * hill.std()
