"""Most tests run on both solvers: the one for few stations, and the one for many."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bss import core
from bss.core.auto import fitting
from bss.core.auto.solvers.dense.solver import DenseSolver
from bss.core.auto.solvers.interface import GaussianData
from bss.core.auto.solvers.sparse.solver import SparseSolver
from bss.core.progress import silent

from common import (
    LAYOUTS,
    VALUES,
    located,
    random_field,
    relief,
    rmse,
    scattered,
    sic97,
    smooth,
    stations_of,
)


def test_it_is_independent_of_row_order_units_and_origin(solver):
    x, y, z = scattered(150, noise=0.3)
    t, (u, v, _) = relief(x, y), scattered(20, 1)
    z, order = z - 0.002 * t, np.random.default_rng(0).permutation(150)
    plain = core.fit_auto(x, y, z, [t]).predict(u, v, relief(u, v))
    moved = core.fit_auto(
        x[order] / 100 + 5e6, y[order] / 100 - 3e6, 1.8 * z[order] + 32, [t[order] / 0.3048]
    )
    assert_allclose(
        moved.predict(u / 100 + 5e6, v / 100 - 3e6, relief(u, v) / 0.3048),
        1.8 * plain + 32,
        atol=5e-3,
    )


@pytest.mark.parametrize("kind", [DenseSolver, SparseSolver])
@pytest.mark.parametrize("covariates", [0, 1])
def test_leave_one_out_equals_a_refit_with_the_parameters_held(kind, covariates):
    x, y, z = scattered(60, noise=0.5)
    t, weights = [relief(x, y)][:covariates], np.linspace(0.5, 2, 60)
    solver = kind(stations_of(x, y, t))
    solver.tune(GaussianData.plain(z, weights), np.ones(60, bool), silent)
    loo = solver.solve(GaussianData.plain(z, weights), silent).cv.mean
    # The large solver chooses the covariates' shrinkage anew in each solve.
    tolerance = 0.05 if covariates and kind is SparseSolver else 1e-5
    for k in (0, 17, 59):
        without = solver.solve(
            GaussianData.plain(z, weights).without(np.arange(60) == k), silent
        ).field
        assert without.estimate(located(x, y, t))[k] == pytest.approx(loo[k], abs=tolerance)


def test_intervals_cover_new_measurements(solver):
    hits = []
    for seed in range(3):
        x, y, _ = scattered(900, seed)
        z = random_field(np.column_stack([x, y]), seed) + 0.2 * np.random.default_rng(
            seed + 9
        ).normal(size=900)
        fit = core.fit_auto(x[:300], y[:300], z[:300])
        _, _, lower, upper = fit.uncertainty(x[300:], y[300:])
        hits.append(np.mean((lower < z[300:]) & (z[300:] < upper)))
        assert fit.parameters["noise"] == pytest.approx(0.2, rel=0.3)
    assert 0.92 < np.mean(hits) < 0.975


def test_anisotropy_is_found_in_any_direction(solver):
    x, y, _ = scattered(400)
    along, across = x * 0.5 + y * 0.866, x * 0.866 - y * 0.5
    fit = core.fit_auto(x, y, random_field(np.column_stack([along / 3, across]), 0, 60))
    assert fit.parameters["anisotropy"] == pytest.approx(3, rel=0.3)
    assert fit.parameters["direction"] == pytest.approx(30, abs=8)


def test_degrees_use_true_distances(solver):
    east, north, _ = scattered(300)
    z = random_field(np.column_stack([east, north]), 1)
    lat = 70 + north / 111_560
    lon = (179.99 + east / (111_650 * np.cos(np.radians(lat))) + 180) % 360 - 180
    plane, globe = core.fit_auto(east, north, z), core.fit_auto(lon, lat, z, geographic=True)
    assert globe.parameters["anisotropy"] == pytest.approx(plane.parameters["anisotropy"], rel=0.05)
    assert rmse(globe.predict(lon, lat), plane.fitted) < 0.02


def test_a_slope_varies_only_if_the_data_say_so(solver):
    x, y, z = scattered(400, noise=0.05)
    t, ends = relief(x, y) + 100 * np.random.default_rng(1).normal(size=400), np.array([150.0, 850])
    constant = core.fit_auto(x, y, z - 0.0065 * t, [t], names=["height"])
    assert_allclose(constant.coefficients(ends, 500, 900)[1], -0.0065, rtol=0.03)
    assert any(
        note.startswith("Effect of height: -6.") and "per 1,000" in note for note in constant.notes
    )
    varying = core.fit_auto(x, y, z - 1e-5 * x * (t - 900), [t], transform="none")
    assert_allclose(varying.coefficients(ends, 500, 900)[1], -1e-5 * ends, atol=5e-4)


def test_useless_covariates_are_left_out_with_the_reason():
    x, y, z = scattered()
    t = relief(x, y)
    fit = core.fit_auto(x, y, z, [np.ones(60), x + y, t, 2 * t])
    assert [warning.split()[2:4] for warning in fit.warnings] == [
        ["is", "constant"],
        ["is", "a"],
        ["repeats", "the"],
        ["does", "not"],
    ]
    assert_allclose(fit.fitted, core.fit_auto(x, y, z, [t]).fitted)


def test_weights_quieten_noisy_stations(solver):
    x, y, z = scattered(200, noise=0)
    sd = np.where(np.arange(200) % 2, 2.0, 0.05)
    noisy = z + sd * np.random.default_rng(1).normal(size=200)
    weighted = core.fit_auto(x, y, noisy, weights=sd**-2)
    assert rmse(weighted.fitted, z) < 0.3 * rmse(core.fit_auto(x, y, noisy).fitted, z)


@pytest.mark.parametrize(("transform", "back"), [("log", np.exp), ("sqrt", np.square)])
def test_transforms_keep_the_mean(solver, transform, back):
    x, y, _ = scattered(4600)
    z = back(1.2 + 0.1 * np.sin(x / 200) + 0.4 * np.random.default_rng(1).normal(size=4600))
    fit = core.fit_auto(x[:600], y[:600], z[:600], transform=transform)
    assert fit.fitted.mean() == pytest.approx(z[:600].mean(), rel=0.015)
    _, _, lower, upper = fit.uncertainty(x[600:], y[600:])
    assert lower.min() >= 0
    assert_allclose([np.mean(z[600:] < lower), np.mean(z[600:] > upper)], 0.025, atol=0.015)


def test_the_transform_is_chosen(solver):
    x, y, _ = scattered(200)
    field = random_field(np.column_stack([x, y]), 3, 80) + 0.2 * np.random.default_rng(1).normal(
        size=200
    )
    assert core.fit_auto(x, y, field).parameters["transform"] == "none"
    assert core.fit_auto(x, y, np.exp(1.5 * field)).parameters["transform"] == "log"


def test_gross_errors_are_found(solver):
    x, y, z = scattered(200)
    z[:10] += np.tile([15, -12], 5)
    fit = core.fit_auto(x, y, z, robust=True)
    assert (fit.weights[:10] < 0.01).all()
    assert (fit.weights[10:] == 1).mean() > 0.98
    assert rmse(fit.fitted, smooth(x, y)) < 0.1


def test_it_beats_the_published_search_on_held_out_rain():
    (x, y, z, _), (u, v, truth, _) = sic97(), sic97(train=False)
    published = core.fit_bss(x, y, z, mx=(1, 8), my=(1, 8))
    assert rmse(core.fit_auto(x, y, z).predict(u, v), truth) < 0.85 * rmse(
        published.predict(u, v), truth
    )


@pytest.mark.parametrize("layout", [name for name in LAYOUTS if name != "one place"])
@pytest.mark.parametrize(
    ("values", "robust"),
    [("noise", False), ("plane", True), ("one spike", False), ("mostly zero", True)],
)
def test_the_large_solver_takes_awkward_stations(layout, values, robust, monkeypatch):
    monkeypatch.setattr(fitting, "DENSE_LIMIT", 0)
    rng = np.random.default_rng(0)
    x, y = LAYOUTS[layout](rng, 150)
    z = VALUES[values](rng, x)
    fit = core.fit_auto(x, y, z, robust=robust)
    grid = np.linspace(x.min(), x.max(), 9), np.linspace(y.min(), y.max(), 9)[:, None]
    assert np.isfinite(fit.uncertainty(*grid)).all()
    assert np.abs(fit.fitted - z).max() <= 1.01 * np.ptp(z)


X, Y, Z = scattered(20)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((X[:2], Y[:2], Z[:2]), {}, "at least 3"),
        ((0 * X, 0 * Y, Z), {}, "one place"),
        ((X, Y, Z - 12), {"transform": "log"}, "above 0"),
        ((X, Y, Z), {"transform": "cube"}, "transform must be"),
        ((X, Y, Z), {"weights": 0 * Z}, "Weights"),
        ((X, Y, Z), {"geographic": True}, "not longitude"),
        ((X, Y, Z, Z), {}, "one-dimensional"),
    ],
)
def test_refusals(arguments, options, message):
    with pytest.raises(core.InputError, match=message):
        core.fit_auto(*arguments, **options)
