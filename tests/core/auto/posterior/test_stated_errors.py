"""Whether the stated errors are the true ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bss import core
from bss.core.auto.solvers.dense.solver import DenseSolver
from bss.core.auto.solvers.interface import GaussianData
from bss.core.auto.solvers.sparse.solver import SparseSolver
from bss.core.progress import silent
from bss.core.validation.outliers import suspects
from bss.core.validation.variogram import variogram

from common import fault, located, noisy_field, relief, scattered, stations_of


def test_calm_and_rough_parts_get_their_own_errors(solver):
    x, y, field = noisy_field(2400, 0, 40, 0.3)
    z = field * np.where(x < 500, 0.3, 1.5)
    fit = core.fit_auto(x[:600], y[:600], z[:600])
    stderr, _, lower, upper = fit.uncertainty(x[600:], y[600:])
    inside, calm, rough = (lower < z[600:]) & (z[600:] < upper), x[600:] < 400, x[600:] > 600
    assert 0.91 < inside[rough].mean() < 0.98
    assert inside[calm].mean() > 0.92
    assert stderr[rough].mean() > 2.5 * stderr[calm].mean()


@pytest.mark.parametrize("kind", [DenseSolver, SparseSolver])
def test_a_place_is_left_out_whole(kind):
    x, y, z = (np.repeat(values, 3) for values in scattered(30, noise=0.5))
    evidence = GaussianData.plain(z + 0.1 * np.random.default_rng(1).normal(size=90), np.ones(90))
    solver = kind(stations_of(x, y))
    solver.tune(evidence, np.ones(90, bool), silent)
    left = solver.solve(evidence, silent).cv
    without = solver.solve(evidence.without(x == x[0]), silent).field
    assert_allclose(left.mean[:3], without.estimate(located(x, y))[:3], atol=1e-3)
    ratio = without.variance(located(x, y))[:3] / without.nugget
    assert_allclose(left.variance[:3] / left.nugget[:3], ratio, rtol=0.03)


def test_the_published_methods_leave_places_out_too():
    x, y, z = (np.repeat(values, 4) for values in scattered(30))
    fixed = {"mx": 1, "my": 2, "tau_x": 0.99, "tau_y": 0.99}
    fit, design = core.fit_bss(x, y, z, **fixed), np.column_stack([x**0, x, y, x * y])
    expected = design[0] @ np.linalg.lstsq(design[4:], z[4:], rcond=None)[0]
    assert fit.loo[0] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("shape", [np.positive, np.exp, lambda v: np.maximum(v - 0.5, 0) ** 2])
def test_clean_networks_seldom_have_a_suspect(shape):
    alarms = []
    for seed in range(40):
        x, y, field = noisy_field([20, 50, 120, 250][seed % 4], seed, [60, 150, 300][seed % 3])
        alarms.append(core.fit_auto(x, y, shape(field)).suspect.any())
    assert np.mean(alarms) < 0.1


def test_a_typo_and_a_stuck_sensor_are_suspect(solver):
    x, y, z, height = fault("typo", "lon", "lat", "typo", "elev")
    fit = core.fit_auto(x, y, z, [height], geographic=True)
    assert np.flatnonzero(fit.suspect).tolist() == [np.argmax(z - fit.loo)]
    x, y, z = fault("stuck_sensor", "lon", "lat", "pm25")
    assert core.fit_auto(x, y, z, geographic=True).suspect[z.argmax()]


def test_the_scores_follow_their_definitions():
    x, y, z = noisy_field(80, 5)
    fit = core.fit_auto(x, y, z, transform="none")
    scores = fit.statistics
    a, b = fit.loo + fit.loo_stderr * np.random.default_rng(0).normal(size=(2, 20_000, 80))
    assert scores["loo_crps"] == pytest.approx(np.mean(abs(a - z) - abs(a - b) / 2), rel=0.01)
    assert scores["loo_coverage"] == np.mean(
        (fit.loo_interval[0] <= z) & (z <= fit.loo_interval[1])
    )
    assert scores["loo_mbe"] == pytest.approx(np.mean(fit.loo - z))
    assert scores["loo_ef"] == pytest.approx(1 - scores["loo_rmse"] ** 2 / z.var())


def test_the_fitted_variogram_follows_the_datas(solver):
    x, y, z = noisy_field(600, 6, 40)
    seen = variogram(core.fit_auto(x, y, z), x, y, [], False)
    assert_allclose(np.interp(seen.distances[:3], *seen.model), seen.values[:3], rtol=0.3)


def test_a_covariate_of_noise_is_named(solver):
    x, y, z = scattered(150)
    t = [relief(x, y), np.random.default_rng(3).normal(size=150)]
    fit = core.fit_auto(x, y, z + t[0] / 300, t, names=["height", "noise"])
    assert [warning.split()[0] for warning in fit.warnings] == ["noise"]
    assert "does not help" in core.fit_bsse(x, y, z, t[1], mx=(1, 4), my=(1, 4)).warnings[0]


def test_the_crps_of_a_published_fit_follows_its_definition():
    x, y, z = noisy_field(80, 5)
    fit = core.fit_bss(x, y, z, mx=3, my=3)
    a, b = fit.loo + fit.loo_stderr * np.random.default_rng(0).normal(size=(2, 20_000, 80))
    crps = np.mean(abs(a - z) - abs(a - b) / 2)
    assert fit.statistics["loo_crps"] == pytest.approx(crps, rel=0.01)


def test_the_neighbour_that_a_gross_error_spoils_is_no_suspect():
    x, y, _ = scattered(400)
    x[1], y[1], scores = x[0] + 1, y[0], np.zeros(400)
    far = int(np.hypot(x - x[0], y - y[0]).argmax())
    scores[[0, 1, far]] = 9, -6, -6
    assert np.flatnonzero(suspects(x, y, scores, 399)).tolist() == [0, far]
