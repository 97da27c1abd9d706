"""Lattices that are too large to factorise, against a factorisation and against known truths."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bss import core
from bss.core.auto.solvers.interface import GaussianData
from bss.core.auto.solvers.sparse import equations
from bss.core.auto.solvers.sparse.solver import HEAVIEST, SparseSolver
from bss.core.auto.solvers.sparse.tiles import Tiles
from bss.core.errors import SolverError
from bss.core.fit import known_suspects
from bss.core.numerics import multigrid
from bss.core.progress import silent

from common import located, lower_the_limits, rmse, stations_of, terrain, zones_of

NOISE = 0.05
LAYOUTS = {
    "even": lambda x, y: (x, y),
    "tracks": lambda x, y: (x, np.round(y / 100) * 100 + 9 * np.sin(x / 50)),
    "gap": lambda x, y: (v[np.hypot(x - 500, y - 500) > 330] for v in (x, y)),
    "patch": lambda x, y: (np.r_[v[:300], 200 + v[300:] / 2.5] for v in (x, y)),
    "river": lambda x, y: (x, 0.7 * x + y / 10 + 100 * np.sin(x / 90)),
    "twins": lambda x, y: (np.tile(v[:1250], 2) for v in (x, y)),
}


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    lower_the_limits(monkeypatch)


def survey(layout="even", count=2500):
    rng = np.random.default_rng(0)
    x, y = LAYOUTS[layout](*rng.uniform(0, 1000, (2, count)))
    return x, y, terrain(x, y) + NOISE * rng.normal(size=len(x))


@pytest.mark.parametrize("layout", [*LAYOUTS, "globe", "weights"])
def test_multigrid_and_tiles_give_what_a_factorisation_gives(layout):
    x, y, z = survey(layout if layout in LAYOUTS else "even")
    u, v = np.random.default_rng(1).uniform(-50, 1050, (2, 600))
    u, weights = np.sort(u), np.ones(len(z))
    if layout == "globe":
        x, y, u, v = 0.32 * x - 160, 0.17 * y - 85, 0.32 * u - 160, 0.16 * v - 80
    if layout == "weights":
        weights[::50] = 1e6
    solver = SparseSolver(stations_of(x, y, geographic=layout == "globe"))
    solver.tune(GaussianData.plain(z, weights), weights > 0, silent)
    assert solver.level.is_large
    sketch = solver.solve_map_only(GaussianData.plain(z, weights), silent)
    exact = solver._factorised(GaussianData.plain(z, np.minimum(weights, HEAVIEST)), silent, True)
    tiled, left = sketch.finish(silent), exact.cv

    stderr = np.sqrt(exact.field.variance(located(u, v)))
    apart = (
        np.abs(tiled.field.estimate(located(u, v)) - exact.field.estimate(located(u, v))) / stderr
    )
    assert apart.max() < 0.3
    assert apart.mean() < 0.04
    assert_allclose(np.sqrt(tiled.field.variance(located(u, v))), stderr, rtol=0.1)
    assert np.abs((tiled.cv.mean - left.mean) / np.sqrt(left.total)).max() < 0.3
    assert_allclose(tiled.cv.total, left.total, rtol=0.05)
    assert tiled.edf == pytest.approx(exact.edf, rel=1e-3)
    probed = sketch.solution.cv.total / left.total[sketch.rows]
    assert np.abs(np.log(probed)).mean() < 0.07

    sites, mine, true = located(u, v), tiled.field, exact.field
    zones = zones_of(sites, [0, 3, 50])
    assert_allclose(
        *(each.sum_variances(zones, 1 + 0 * u, silent) for each in (mine, true)), rtol=0.1
    )
    some = slice(None, None, 60)
    mine, true = (each.covariances(sites, sites.take(some), silent) for each in (mine, true))
    assert np.abs(exact.field.nugget * (mine - true) / np.outer(stderr, stderr[some])).max() < 0.1


@pytest.mark.parametrize("layout", ["even", "tracks", "gap"])
def test_the_stated_errors_hold_a_known_truth(layout):
    fit = core.fit_auto(*survey(layout), transform="none")
    u, v = np.random.default_rng(1).uniform(0, 1000, (2, 8000))
    truth, stated = terrain(u, v), fit.uncertainty(u, v)
    new = truth + NOISE * np.random.default_rng(2).normal(size=8000)
    assert 0.91 < np.mean((stated.lower <= new) & (new <= stated.upper)) < 0.985
    assert 0.93 < fit.coverage() < 0.97


def test_a_large_lattice_keeps_detail_that_a_factorised_one_loses(monkeypatch):
    u, v = np.random.default_rng(1).uniform(0, 1000, (2, 3000))
    large = core.fit_auto(*survey(count=8000), transform="none").predict(u, v)
    monkeypatch.setattr("bss.core.auto.solvers.sparse.levels.BUDGET", (0, 0))
    capped = core.fit_auto(*survey(count=8000), transform="none").predict(u, v)
    assert rmse(large, terrain(u, v)) < 0.7 * rmse(capped, terrain(u, v))


def test_a_covariate_keeps_its_effect_and_its_detail():
    x, y, z = survey()
    fit = core.fit_auto(x, y, z + 2 * np.sin(x * y), [np.sin(x * y)], transform="none")
    assert fit.parameters["effects"] == pytest.approx([2], abs=0.03)
    u, v = np.random.default_rng(1).uniform(0, 1000, (2, 3000))
    alone = core.fit_auto(x, y, z, transform="none").predict(u, v)
    error = rmse(fit.predict(u, v, np.sin(u * v)), terrain(u, v) + 2 * np.sin(u * v))
    assert error < 1.05 * rmse(alone, terrain(u, v))


@pytest.mark.parametrize("factorised", [False, True])
def test_a_map_alone_does_not_pay_for_the_errors_and_they_do_not_change_it(monkeypatch, factorised):
    if factorised:
        monkeypatch.setattr("bss.core.auto.solvers.sparse.levels.DIRECT", 8000)
        monkeypatch.setattr("bss.core.auto.solvers.sparse.solver.MAP_ONLY_NODES", 0)
        monkeypatch.setattr("bss.core.auto.solvers.sparse.solver.MAP_ONLY_POINTS", 0)
    x, y, z = survey()
    with monkeypatch.context() as patch:
        patch.delattr(Tiles, "errors")
        patch.delattr(SparseSolver, "_factorised")
        fit = pickle.loads(pickle.dumps(core.fit_auto(x, y, z, transform="none")))
        before, scores = fit.predict(y, x), dict(fit.statistics)
    assert "from a sample of" in fit.notes[-1]
    assert np.abs(fit.loo - z).mean() == pytest.approx(scores["loo_mae"], rel=0.35)
    assert_array_equal(fit.predict(y, x), before)
    assert fit.statistics == scores


def test_the_sample_is_right_at_lone_points_that_the_surface_all_but_meets():
    rng = np.random.default_rng(0)
    x, y = np.where(
        np.arange(6000) < 200, *rng.uniform([[[0]], [[400]]], [[[1000]], [[520]]], (2, 2, 6000))
    )
    evidence = GaussianData.plain(terrain(x, y) + 0.002 * rng.normal(size=6000), np.ones(6000))
    solver = SparseSolver(stations_of(x, y))
    solver.tune(evidence, np.ones(6000, bool), silent)
    sketch, exact = (
        solver.solve_map_only(evidence, silent),
        solver._factorised(evidence, silent, True),
    )
    left, lone = exact.cv.take(sketch.rows), sketch.rows < 200
    assert (left.nugget / left.total)[lone].min() < 1e-3
    assert_allclose(sketch.solution.cv.total[lone], left.total[lone], rtol=0.3)


def test_a_spike_is_found_though_the_sample_misses_it():
    x, y, z = survey("patch")
    z[1234] += 5
    fit = core.fit_auto(x, y, z, transform="none")
    assert np.hypot(x - x[1234], y - y[1234])[known_suspects(fit)].max() < 15


def test_an_iteration_that_does_not_converge_is_an_error(monkeypatch):
    monkeypatch.setattr(multigrid, "MOST_STEPS", 2)
    with pytest.raises(SolverError, match="do not converge"):
        core.fit_auto(*survey("tracks"), transform="none")


def test_a_fault_in_the_grids_is_an_error_and_never_a_map(monkeypatch):
    times = equations._Grid.times
    monkeypatch.setattr(equations._Grid, "times", lambda *given: 0.4 * times(*given))
    with pytest.raises(SolverError, match="do not converge"):
        core.fit_auto(*survey(), transform="none")


def test_progress_moves_and_can_stop_the_errors():
    shares = []
    fit = core.fit_auto(*survey(), transform="none", progress=shares.append)
    assert np.diff(shares).min() > -1e-9
    assert np.diff(shares).max() < 0.25

    def cancel(share):
        if share > 0.3:
            raise core.Cancelled

    with pytest.raises(core.Cancelled):
        fit.prepare(0, 0, uncertainty=True, progress=cancel)
    assert fit.uncertainty(500, 500).stderr > 0


def test_a_zone_in_several_tiles_has_the_covariances_between_its_parts(monkeypatch):
    lower_the_limits(monkeypatch, side=15)
    x, y, z = survey("gap")
    data, solver = GaussianData.plain(z, np.ones(len(z))), SparseSolver(stations_of(x, y))
    solver.tune(data, z == z, silent)
    zone = zones_of(located(*np.random.default_rng(1).uniform(300, 700, (2, 200))))
    tiled, exact = (
        each.field.sum_variances(zone, np.ones(200), silent)
        for each in (solver.solve(data, silent), solver._factorised(data, silent, True))
    )
    assert solver.level.is_large
    assert tiled == pytest.approx(exact, rel=0.1)
