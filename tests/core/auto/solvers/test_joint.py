"""Zone means, probabilities and realisations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from bss import core
from bss.core.auto.posterior import calibration, variance_scale
from bss.core.progress import silent
from bss.core.space.locations import space_of

from common import located, noisy_field, relief, scattered, zones_of

SIDE = np.arange(10, 1000, 20.0)
GRID = SIDE, SIDE[:, None]


@pytest.fixture
def one_error_level(monkeypatch):
    monkeypatch.setattr(variance_scale, "LEAST_GAIN", np.inf)
    monkeypatch.setattr(calibration, "UNCHECKED", 0)


@pytest.mark.usefixtures("one_error_level")
@pytest.mark.parametrize("size", [30, 300, 900])
def test_a_zone_equals_dense_block_kriging(size):
    x, y, z = noisy_field(80, 0, 60)
    fit = core.fit_auto(x, y, z, transform="none")
    field = fit._surface.field
    prior = field.spatial.joint.model
    u, v = (a.ravel() for a in np.meshgrid(*[50 + size * (np.arange(45) + 0.5) / 45] * 2))
    stations, block = (
        prior.kernel.stretch(np.column_stack(p), prior.anisotropy) for p in ((x, y), (u, v))
    )

    def covariance(a, b):
        squared, shares = cdist(a, b) ** 2, prior.mixture
        return sum(
            s * np.exp(-squared / 2 / w**2) for s, w in zip(shares, prior.kernel.gaussians[0])
        )

    among = covariance(stations, stations) + prior.nugget * np.eye(80)
    rhs = np.r_[covariance(stations, block).mean(axis=1), 1]
    weights = np.linalg.solve(np.block([[among, np.ones((80, 1))], [np.ones(80), 0]]), rhs)
    variance = (covariance(block, block).mean() - weights @ rhs) * field.nugget / prior.nugget
    variance *= fit._surface.distribution.calibration.widening
    ours = fit.zone_means(0, u, v)
    assert ours.mean[0] == pytest.approx(weights[:80] @ z, abs=0.02 * variance**0.5)
    assert ours.stderr[0] == pytest.approx(variance**0.5, rel=0.02)


@pytest.mark.parametrize("covariates", [0, 1])
def test_covariances_between_points_agree_with_the_variances_of_points_and_sums(solver, covariates):
    x, y, z = noisy_field(90, 2, 90)
    t = [relief(x, y)][:covariates]
    field = core.fit_auto(x, y, z + sum(t) / 900, t, transform="none")._surface.field
    u, v = np.random.default_rng(0).uniform(0, 1000, (2, 40))
    at = [relief(u, v)][:covariates]
    sites, signs = located(u, v, at, space_of(x, y, False)), np.cos(np.arange(40.0))
    matrix = field.covariances(sites, sites, silent)
    assert_allclose(matrix, matrix.T, atol=1e-8 * matrix.max())
    assert_allclose(field.covariances(sites, sites.take(slice(7)), silent), matrix[:, :7])
    assert np.median(
        field.nugget * matrix.diagonal() / field.variance(located(u, v, at))
    ) == pytest.approx(1, abs=0.05)
    whole = field.sum_variances(zones_of(sites), signs, silent)
    assert signs @ matrix @ signs == pytest.approx(whole[0], rel=1e-6)


SHAPES = {"plain": np.positive, "skewed": np.exp, "dry": lambda v: 9 * np.maximum(v - 0.3, 0) ** 2}


@pytest.mark.parametrize("shape", SHAPES)
def test_realisations_agree_with_the_map_its_errors_and_the_zones(solver, shape):
    x, y, field = noisy_field(150, 1, 90)
    z = SHAPES[shape](field + (relief(x, y) - 1000) / 900)
    fit, place = core.fit_auto(x, y, z, [relief(x, y)]), (*GRID, relief(*GRID))
    draws, stderr = fit.simulate(*place, count=300, seed=0), fit.uncertainty(*place).stderr
    clear = stderr > 0.2 * stderr.mean()
    assert np.median(np.abs(draws.mean(axis=0) - fit.predict(*place))[clear] / stderr[clear]) < 0.12
    assert np.sqrt(np.mean(draws.var(axis=0)) / np.mean(stderr**2)) == pytest.approx(1, abs=0.08)
    zone = (GRID[0] // 340 + 3 * (GRID[1] // 340)).astype(int)
    means, truth = (
        fit.zone_means(zone, *place),
        np.array([draws[:, zone == k].mean(axis=1) for k in range(9)]),
    )
    assert np.median(truth.std(axis=1) / means.stderr) == pytest.approx(1, abs=0.12)
    held = (means.lower[:, None] <= truth) & (truth <= means.upper[:, None])
    assert 0.92 < held.mean() < 0.985
    limit = np.quantile(z, 0.8)
    probability = fit.probability(limit, *place, of="surface")
    assert np.abs(np.mean(draws > limit, axis=0) - probability).mean() < 0.02


@pytest.mark.usefixtures("one_error_level")
@pytest.mark.parametrize("degrees", [0, 3, 50])
def test_far_from_the_stations_realisations_have_the_models_variogram(degrees):
    x, y, z = noisy_field(60, 2, 30)
    scale, offset = (degrees / 1000, 10) if degrees else (1, 0)
    fit = core.fit_auto(
        x * scale, y * scale + offset, z, transform="none", geographic=bool(degrees)
    )
    field, length = fit._surface.field, 110.9 * scale if degrees else 1
    lags, joint = np.array([2, 10, 40.0]), field.spatial.joint
    north = 500 + np.r_[0, lags]
    draws = fit.simulate(
        np.arange(1400, 2400, 100.0) * scale, north[:, None] * scale + offset, count=200, seed=1
    )
    stretch = np.linalg.norm(joint.model.kernel.stretch(np.eye(2), joint.anisotropy)[1])
    model = field.nugget * joint.semivariance(lags * length * stretch * joint.model.kernel.spacing)
    assert_allclose(
        np.mean((draws[:, 1:] - draws[:, :1]) ** 2, axis=(0, 2)) / 2,
        model,
        rtol=0.3 if degrees > 9 else 0.15,
    )


def test_a_seed_gives_the_same_fields_anywhere(solver):
    fit = core.fit_auto(*noisy_field(50, 3))
    whole = fit.simulate(*GRID, count=25, seed=7)
    assert_allclose(
        fit.simulate(SIDE[:5], SIDE[:5], count=3, seed=7), whole[:3, range(5), range(5)], atol=1e-4
    )
    assert_array_equal(fit.simulate(*GRID, count=25, seed=7), whole)
    assert len(np.unique(whole[:, 0, 0])) == 25
    assert not np.allclose(fit.simulate(*GRID, count=1, seed=8), whole[0])


@pytest.mark.parametrize("of", ["measurement", "surface"])
@pytest.mark.parametrize("shape", SHAPES)
def test_probabilities_invert_quantiles(shape, of):
    x, y, field = noisy_field(80, 4)
    fit = core.fit_auto(x, y, SHAPES[shape](field - field.mean() + 0.5))
    at = x[field.argmax()] + 15, y[field.argmax()]
    for level, value in zip((0.1, 0.5, 0.975), fit.quantiles([0.1, 0.5, 0.975], *at, of=of)):
        assert fit.probability(float(value), *at, of=of) == pytest.approx(1 - level, abs=2e-3)
    assert fit.quantiles(0.975, *at)[0] == pytest.approx(fit.uncertainty(*at).upper)


def test_a_zones_mean_is_unbiased_whatever_the_estimate():
    x, y, field = noisy_field(80, 5, noise=0.7)
    means = [
        core.fit_auto(x, y, np.exp(field), estimate=e).zone_means(0, *GRID)
        for e in ("mean", "median")
    ]
    assert means[0].mean == means[1].mean


def test_empty_zones_flat_fits_and_published_ones():
    x, y, z = scattered()
    means = core.fit_auto(x, y, z).zone_means([0, 2, 3], [1, 2, np.nan], 5, threshold=0)
    assert np.isnan(means).any(axis=0).tolist() == [False, True, False, True]
    dry = core.fit_auto(x, y, 0 * z)
    assert np.ravel(dry.zone_means(0, *GRID, threshold=0)).tolist() == [0] * 5
    assert not dry.simulate(*GRID).any()
    with pytest.raises(core.InputError, match="automatic surface"):
        core.fit_bss(x, y, z, mx=2, my=2).zone_means(0, *GRID)


def test_zones_in_batches_have_the_same_errors(monkeypatch):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 100, (2, 40))
    fit = core.fit_auto(x, y, np.sin(x / 20) + y / 50 + 0.1 * rng.normal(size=40))
    zone, place = rng.integers(0, 7, 90), rng.uniform(0, 100, (2, 90))
    whole = fit.zone_means(zone, *place).stderr
    monkeypatch.setattr("bss.core.auto.solvers.dense.joint.BATCH", 3 * 40)
    assert_allclose(fit.zone_means(zone, *place).stderr, whole)


def test_draws_have_the_errors_of_the_covariates_effects(solver):
    """Far above the stations, nearly all of the error is that of the slope."""
    x, y, z = noisy_field(90, 2, 90)
    fit = core.fit_auto(x, y, z + relief(x, y) / 900, [relief(x, y)], transform="none")
    field, sites = (
        fit._surface.field,
        located(x[:5], y[:5], [np.full(5, 5000.0)], fit._surface.space),
    )
    draws = list(field.draw(np.random.default_rng(0), 600, silent)(sites))
    assert_allclose(field.nugget * np.var(draws, axis=0), field.variance(sites), rtol=0.25)
