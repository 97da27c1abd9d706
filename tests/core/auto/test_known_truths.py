"""Estimates and stated errors against cases whose right answer is known, by the public API."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bss import core
from bss.core.auto.posterior import forest_average

from common import noisy_field, rmse, scattered
from scenarios import FAULT, east_of_fault, matern

SIDE = np.arange(25, 1000, 50.0)
GRID = SIDE, SIDE[:, None]


def pure_nugget(count, seed):
    rng = np.random.default_rng(seed)
    return *rng.uniform(0, 1000, (2, count)), rng.normal(size=count)


def test_the_forest_helps_where_the_map_leaves_the_stations(monkeypatch):
    """The values are steps in two covariates, which go further in the east than any station's."""
    ratios = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        (x, y), t = rng.uniform(0, 1000, (2, 600)), rng.uniform(-1, 1, (5, 600))
        t[:, 80:] *= 2
        z = np.sign(t[0]) + np.sign(t[1] - 0.3) + rng.normal(0, 0.3, 600)
        errors = []
        for fewest in (20, 1000):
            monkeypatch.setattr(forest_average, "FEWEST", fewest)
            fit = core.fit_auto(x[:80], y[:80], z[:80], t[:, :80], transform="none")
            inside = np.clip(t[:, 80:], -0.9, 0.9)
            errors.append(rmse(fit.predict(x[80:], y[80:], *inside), z[80:]))
        ratios.append(errors[0] / errors[1])
    assert np.mean(ratios) < 1


def test_few_stations_give_no_narrower_interval_than_students():
    """That is the interval for one more value, were it known that they have no structure."""
    ratios = []
    for seed in range(12):
        x, y, z = pure_nugget(6, seed)
        lower, upper = core.fit_auto(x, y, z, transform="none").uncertainty(*GRID)[2:]
        students = 2 * stats.t.ppf(0.975, 5) * z.std(ddof=1) * np.sqrt(1 + 1 / 6)
        ratios.append(np.median(upper - lower) / students)
    assert 1 < np.median(ratios) < 1.6


def test_the_intervals_of_five_stations_hold_new_measurements():
    held = []
    for seed in range(60):
        x, y, z = noisy_field(55, seed, 100)
        fit = core.fit_auto(x[:5], y[:5], z[:5], transform="none")
        lower, upper = fit.uncertainty(x[5:], y[5:])[2:]
        held.append(np.mean((lower < z[5:]) & (z[5:] < upper)))
    assert 0.93 < np.mean(held) < 0.985


def test_without_structure_the_error_is_that_of_the_sample_mean(solver):
    ratios = []
    for seed in range(3):
        x, y, z = pure_nugget(60, seed)
        fit = core.fit_auto(x, y, z, transform="none")
        drawn = fit.simulate(*GRID, count=100, seed=0).mean(axis=(1, 2))
        errors = fit.zone_means(0, *GRID).stderr[0], drawn.std()
        ratios.append(errors / stats.sem(z))
        assert fit.uncertainty(*GRID).stderr.min() > stats.sem(z)
    assert_allclose(np.mean(ratios, axis=0), 1, atol=0.2)


def test_beyond_the_range_the_variance_is_the_sill_plus_that_of_the_unknown_mean():
    """There each realisation scatters by the sill about a mean of its own."""
    fit = core.fit_auto(*noisy_field(12, 3, 300, 0.05), transform="none")
    far = np.linspace(2e4, 2e5, 30)
    draws = fit.simulate(far, far, count=400, seed=0)
    sill, of_mean = draws.var(axis=1).mean(), draws.mean(axis=1).var()
    assert of_mean > 0.3 * sill
    assert_allclose(fit.uncertainty(far, far).stderr ** 2, sill + of_mean, rtol=0.15)
    assert fit.zone_means(0, far, far).stderr[0] ** 2 == pytest.approx(of_mean, rel=0.25)


@pytest.mark.parametrize("shape", [np.positive, np.exp])
def test_a_point_of_weight_three_counts_as_three_points(shape):
    x, y, field = noisy_field(40, 1)
    fit, (u, v, _) = core.fit_auto(x, y, shape(field)), scattered(20, 9)
    weights, zone, limit = 1 + 4 * (u > 500) + (v > 500), v // 500, np.median(shape(field))
    weighted = fit.zone_means(zone, u, v, weights=weights, threshold=limit)
    repeated = fit.zone_means(*(np.repeat(a, weights) for a in (zone, u, v)), threshold=limit)
    assert_allclose(weighted, repeated, rtol=1e-6)
    above = fit.probability(limit, u, v, of="surface")
    for values, found in ((fit.predict(u, v), weighted.mean), (above, weighted.share_above)):
        expected = [np.average(values[zone == k], weights=weights[zone == k]) for k in (0, 1)]
        assert_allclose(found, expected, rtol=1e-3)


def test_readings_at_an_upper_limit_stand_for_higher_values(solver):
    x, y, z = noisy_field(120, 2, 200, 0.1)
    limit = np.quantile(z, 0.7)
    fit = core.fit_auto(x, y, np.minimum(z, limit), upper_limit=limit, transform="none")
    assert np.mean(fit.fitted[z > limit] - limit) > 0.5 * np.mean(z[z > limit] - limit)


def test_a_second_variable_keeps_to_its_side_of_a_fault(monkeypatch):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 1000, (2, 150))
    sensor = 4 * east_of_fault(x, y) + matern(rng, 2.5, 250)(x, y)
    second = {"sensor": (x, y, sensor + rng.normal(0, 0.05, 150))}
    z = sensor[:25] + rng.normal(0, 0.05, 25)
    fit = core.fit_auto(x[:25], y[:25], z, second=second, barriers=[FAULT], transform="none")
    north = np.arange(100, 1000, 100.0)
    east = np.interp(north, FAULT[:, 1], FAULT[:, 0])
    step = fit.predict(east + 5, north) - fit.predict(east - 5, north)
    assert_allclose(step, 4, atol=0.8)


def test_a_second_variable_is_mapped_by_true_distances():
    """At 75° N a degree of longitude is about a quarter of one of latitude."""
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 1000, (2, 160))
    sensor = matern(rng, 1.5, 120)(x, y)
    z, lon, lat = sensor + rng.normal(0, 0.1, 160), (x - 500) / 1e3 / 0.2588, 75 + (y - 500) / 1e3
    planar, degrees = (
        core.fit_auto(
            u[:20], v[:20], z[:20], second={"sensor": (u[:60], v[:60], sensor[:60])}, geographic=g
        ).predict(u[60:], v[60:])
        for u, v, g in ((x, y, False), (lon, lat, True))
    )
    assert rmse(planar, degrees) < 0.03


@pytest.mark.parametrize("level", [0.5, 0.8])
def test_coverage_is_of_the_level_that_is_asked_for(level):
    x, y, z = noisy_field(200, 0)
    for fit in (core.fit_auto(x, y, z), core.fit_bss(x, y, z, mx=6, my=6)):
        assert fit.coverage(level) == pytest.approx(level, abs=0.08)


def test_a_secondary_variable_is_censored_at_its_ceiling():
    """A saturated sensor says "at least this", so there the covariate goes on rising."""
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 1000, (2, 400))
    truth = 120 - np.hypot(x - 500, y - 500) / 8 + rng.normal(0, 1, 400)
    second = {"cover": (x, y, np.minimum(truth, 100))}
    fit = core.fit_auto(x[:40], y[:40], truth[:40], second=second, transform="none")
    (sensor,), full = fit._surface.field.mapped, truth > 106
    covariate = replace(sensor, share=1.0)(fit._surface.space.locate(x[full], y[full]))
    assert (covariate > sensor.transform.forward(np.array(100.0)) + 1e-6).mean() > 0.9


def test_the_expected_value_adds_up_on_a_mostly_dry_day():
    totals = np.zeros(3)
    for seed in range(40):
        x, y, field = noisy_field(400, seed, 60, 0.3)
        rain = np.maximum(field - np.quantile(field, 0.85), 0)
        mean, expected = (
            core.fit_auto(x[:150], y[:150], rain[:150], estimate=each)
            for each in ("mean", "expected")
        )
        low, right = mean.predict(x[150:], y[150:]), expected.predict(x[150:], y[150:])
        assert (right >= low).all()
        assert right.mean() == pytest.approx(
            expected.zone_means(0, x[150:], y[150:]).mean[0], rel=0.01
        )
        totals += low.mean(), right.mean(), rain[:150].mean()
    assert totals[1] == pytest.approx(totals[2], rel=0.1)
    assert totals[0] < 0.85 * totals[2]


def test_a_longitude_is_the_same_on_either_side_of_the_seam():
    x, y, z = noisy_field(40, 4)
    fit = core.fit_auto((175 + x / 100 + 180) % 360 - 180, y / 100, z, geographic=True)
    assert_allclose(fit.predict([-178, 177], 5), fit.predict([182, -183], 5))
    assert rmse(fit.fitted, z) < 0.3 * z.std()


def test_an_exact_surface_is_round_about_its_stations_in_true_distances():
    x, y, z = noisy_field(60, 5, 150, 0.5)
    lon, lat = (x - 500) / 1e3 / 0.2588, 75 + (y - 500) / 1e3
    planar = core.fit_auto(x, y, z, exact=True, transform="none").predict(x + 8, y)
    degrees = core.fit_auto(lon, lat, z, exact=True, transform="none", geographic=True)
    assert rmse(degrees.predict(lon + 0.008 / 0.2588, lat), planar) < 0.03


def test_the_residuals_of_directions_go_the_shorter_way_round():
    x, y, z = noisy_field(60, 6)
    about_north, about_east = (
        core.fit_auto(x, y, (10 * (z - z.mean()) + turn) % 360, circular=True) for turn in (0, 90)
    )
    assert_allclose(about_north.loo_stderr, about_east.loo_stderr, rtol=0.01)


def test_a_large_clean_survey_has_no_suspect():
    """Among so many values, some residuals of four standard errors are to be expected."""
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 1000, (2, 70_000))
    fit = core.fit_auto(x, y, x / 300 + rng.normal(size=70_000), transform="none")
    assert np.abs(fit.loo_residuals / fit.loo_stderr).max() > 4
    assert not fit.suspect.any()


@pytest.mark.parametrize(("shape", "name"), [(np.positive, "none"), (np.exp, "log")])
def test_the_transform_that_made_the_values_is_chosen(shape, name):
    chosen = []
    for seed in range(16):
        x, y, field = noisy_field(80, seed, 60, 0.4)
        chosen.append(core.fit_auto(x, y, shape(4 + field)).parameters["transform"])
    assert chosen.count(name) >= 14
