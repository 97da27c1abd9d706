"""Skewed, dry and censored values."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special
from scipy.spatial.distance import cdist

from bss import core
from bss.core.auto.model.likelihood import Likelihood, propagate
from bss.core.auto.model.transform import Transform
from bss.core.auto.solvers.dense.solver import DenseSolver
from bss.core.progress import silent

from common import ROOT, fault, located, noisy_field, relief, rmse, scattered, stations_of

GRID = np.linspace(-100, 1100, 49), np.linspace(-100, 1100, 49)[:, None]
KINDS = {
    "hot spot": lambda rng, x, y: (
        rng.lognormal(size=len(x))
        + 1e4 * np.exp(-((x - x[0]) ** 2 + (y - y[0]) ** 2) / rng.uniform(20, 200) ** 2)
    ),
    "heavy tail": lambda rng, x, y: rng.lognormal(0, rng.uniform(1, 4), len(x)),
    "pareto": lambda rng, x, y: rng.pareto(0.7, len(x)),
    "showers": lambda rng, x, y: (
        np.maximum(np.sin(x / 150) + rng.normal(size=len(x)) - 0.5, 0) ** 2
    ),
    "one wet": lambda rng, x, y: 48.0 * (np.arange(len(x)) == 0),
    "relief": lambda rng, x, y: np.exp(relief(x, y) / 200 + rng.normal(size=len(x))),
}


@settings(max_examples=150)
@given(st.integers(8, 60), st.sampled_from(sorted(KINDS)), st.booleans(), st.integers(0, 9999))
def test_no_map_blows_up(count, kind, explained, seed):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, 1000, (2, count))
    x[1], y[1] = x[0] + rng.uniform(1, 50), y[0]
    z, t = KINDS[kind](rng, x, y), [relief(x, y)][:explained]
    within = [np.clip(relief(*GRID), values.min(), values.max()) for values in t]
    for transform in ("choose", "log"):
        fit = core.fit_auto(x, y, z, t, transform=transform)
        assert fit.predict(*GRID, *within).max() <= 2 * z.max()
        assert np.isfinite(fit.uncertainty(*GRID, *within)).all()
        if explained:
            far = fit.predict(*GRID, t[0].max() + 3 * np.ptp(t[0]))
            # Twice the highest value within the range, and 1.25 of it for each further range.
            assert far.max() <= (2 + 3 * 1.25) * z.max()


@pytest.mark.parametrize(
    "transform",
    [
        Transform("none", floor=0, ceiling=9),
        Transform("sqrt", 0, 9),
        Transform("sqrt", -1, 9, 0, 12),
        Transform("log", 0, 9),
        Transform("log", -0.5, 9, 0),
        Transform("sqrt", -1, 9, bottom=0),
        Transform("sqrt", -1, 9, floor=-3, bottom=0),
        Transform("log", -1, 9, ceiling=12, bottom=0),
    ],
)
def test_the_closed_forms_equal_sums_over_the_normal(transform):
    centre, sd = np.array([-2, 0.3, 1.5, 4]), np.array([1, 0.2, 3, 0.7])
    values = transform.back(
        centre + sd * special.ndtri((np.arange(200_000) + 0.5) / 200_000)[:, None]
    )
    assert_allclose(transform.mean(centre, sd**2), values.mean(axis=0), rtol=1e-3, atol=1e-4)
    assert_allclose(np.hypot(*transform.spreads(centre, sd**2)), values.std(axis=0), 0.03, 0.02)


def test_censoring_agrees_with_sampling_the_posterior():
    x, y, z = noisy_field(14, 3, 250)
    limit = np.sort(z)[4]
    latent = Likelihood(np.maximum(z, limit), np.ones(14), -1 * (z <= limit))
    solver, everyone = DenseSolver(stations_of(x, y)), np.ones(14, bool)
    evidence = propagate(solver, latent, latent.first_guess(), everyone, 30, silent)
    unit, prior = solver.cross_validate(evidence, silent).unit, solver.prior.at(solver.theta)
    # The constant stands for the unknown mean.
    field = unit * prior.between(solver.stations, solver.stations) + 1e4
    measured, seen = field + unit * prior.nugget * np.eye(14), latent.side == 0
    gain = np.linalg.solve(measured[seen][:, seen], measured[seen][:, ~seen]).T
    spread = measured[~seen][:, ~seen] - gain @ measured[seen][:, ~seen]
    draws = np.random.default_rng(0).multivariate_normal(gain @ z[seen], spread, 2_000_000)
    z[~seen] = draws[(draws <= limit).all(axis=1)].mean(axis=0)
    ours = solver.solve(evidence, silent).field.estimate(located(x, y))
    assert_allclose(ours, field @ np.linalg.solve(measured, z), atol=0.05 * z.std())


def test_rain_is_zero_amid_zeros_and_adds_up(solver):
    x, y, field = noisy_field(1200, 1, 100, 0.15)
    rain = 20 * np.maximum(field - np.quantile(field, 0.7), 0) ** 1.5
    fit = core.fit_auto(x[:300], y[:300], rain[:300])
    mapped, truth = fit.predict(x[300:], y[300:]), rain[300:]
    _, _, lower, upper = fit.uncertainty(x[300:], y[300:])
    assert "value(s) are 0" in fit.notes[0]
    assert mapped.min() == lower.min() == fit.loo.min() == 0
    assert np.mean(mapped[truth == 0] == 0) > 0.75
    assert mapped.sum() == pytest.approx(truth.sum(), rel=0.12)
    assert np.mean(((lower <= truth) & (truth <= upper))[truth > 0]) > 0.87


def test_temperatures_that_include_a_zero_are_left_alone():
    x, y, z = scattered(80)
    for values in (np.round(z - z.min()), np.round(z - np.median(z))):
        fit = core.fit_auto(x, y, values)
        assert not any("censored" in note for note in fit.notes)
        assert_allclose(fit.fitted, core.fit_auto(x, y, values + 273).fitted - 273, atol=0.01)


def test_piles_at_the_users_limits_are_censored(solver):
    x, y, field = noisy_field(200, 2)
    z = np.clip(40 + 40 * field, 10, 70)
    fit = core.fit_auto(x, y, z, min_value=10, max_value=70)
    assert (fit.predict(*GRID).min(), fit.predict(*GRID).max()) == (10, 70)
    assert sum("censored" in note for note in fit.notes) == 2


def test_half_a_soil_survey_below_the_limit_costs_little():
    rows = np.genfromtxt(ROOT / "benchmarks/data/meuse_logzinc.csv", delimiter=",", names=True)
    x, y, z, errors = rows["x"], rows["y"], np.exp(rows["z"]), []
    for train in (rows[f"split{k}"] == 1 for k in (1, 2, 3)):
        limits = None, np.median(z)
        fits = [core.fit_auto(x[train], y[train], z[train], detection_limit=v) for v in limits]
        errors.append([rmse(fit.predict(x[~train], y[~train]), z[~train]) for fit in fits])
    assert np.mean(errors, axis=0)[1] < 1.08 * np.mean(errors, axis=0)[0]


def test_nothing_but_non_detects():
    x, y, _ = scattered(10)
    fit = core.fit_auto(x, y, np.zeros(10), detection_limit=0.5)
    assert fit.predict(0, 0) == 0.25
    assert "non-detect" in fit.warnings[0]


def test_the_median_halves_the_measurements(solver):
    x, y, field = noisy_field(1500, 4, noise=0.8)
    z = np.exp(field)
    mean, median = (
        core.fit_auto(x[:300], y[:300], z[:300], estimate=e).predict(x[300:], y[300:])
        for e in ("mean", "median")
    )
    assert np.mean(z[300:] > median) == pytest.approx(0.5, abs=0.06)
    assert mean.sum() == pytest.approx(z[300:].sum(), rel=0.15)
    assert median.sum() < 0.8 * mean.sum()


@pytest.mark.parametrize("transform", ["choose", "log"])
def test_a_plume_stays_in_its_place(transform):
    x, y, z = fault("few_wells", "x", "y", "z")
    fit = core.fit_auto(x, y, z, transform=transform)
    east, north = np.meshgrid(np.linspace(x.min(), x.max(), 99), np.linspace(y.min(), y.max(), 99))
    values = fit.predict(east, north).ravel()
    peak = [[east.flat[values.argmax()], north.flat[values.argmax()]]]
    assert z[cdist(peak, np.column_stack([x, y])).argmin()] > 20_000
    assert 0.5 * z.max() < values.max() < 1.5 * z.max()
    assert fit.fitted[z == 0.5].max() < 1e-3 * z.max()


def test_a_storm_is_no_gross_error(solver):
    fit = core.fit_auto(*fault("storm", "lon", "lat", "storm"), robust=True, geographic=True)
    assert np.count_nonzero(fit.weights < 1) <= 1


def test_a_typo_is_found_among_zeros(solver):
    x, y, z = fault("storm", "lon", "lat", "storm")
    z[0] = 500
    fit = core.fit_auto(x, y, z, robust=True, geographic=True)
    assert fit.weights[0] < 0.01
    assert fit.fitted[0] < 1


@pytest.mark.parametrize("limit", [None, 0])
def test_a_negative_gross_error_does_not_hide_the_dry_gauges(limit):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 100, (2, 120))
    rain = 20 * np.maximum(np.sin(x / 20) * np.cos(y / 30) + 0.05 * rng.normal(size=120), 0) ** 2
    spoilt, grid = np.r_[-99, rain[1:]], (np.arange(100), np.arange(100)[:, None])
    fit = core.fit_auto(x, y, spoilt, robust=True, min_value=limit)
    clean = core.fit_auto(x[1:], y[1:], rain[1:], robust=True).predict(*grid)
    assert fit.weights[0] < 0.01
    assert fit.suspect[0]
    assert fit.predict(*grid).min() == 0
    assert np.mean((fit.predict(*grid) == 0) == (clean == 0)) > 0.97
    assert np.abs(fit.predict(*grid) - clean).mean() < 0.05


def test_few_gauges_add_up_to_their_mean():
    ratios = []
    for seed in range(20):
        x, y, field = noisy_field(5, seed)
        rain = 9 * np.maximum(field - np.median(field), 0)
        ratios.append(core.fit_auto(x, y, rain).predict(*GRID).mean() / rain.mean())
    assert np.mean(ratios) == pytest.approx(1, abs=0.3)


def test_a_non_detect_is_observed_as_half_its_limit():
    x, y, z = scattered(30)
    fit = core.fit_auto(x, y, z, detection_limit=9)
    assert 0 < np.sum(z < 9) < 30
    assert fit.observed.tolist() == np.where(z < 9, 4.5, z).tolist()
