"""Barriers, known edges, exact surfaces and directions."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bss import core
from bss.core.auto.solvers.sparse.penalty import Operators
from bss.core.numerics.dissection import LatticeCholesky
from bss.core.numerics.lattice import Lattice
from bss.core.space import segments
from bss.core.space.cut_lattice import CutLattice

from common import fault, noisy_field, relief, rmse, scattered, smooth

SIDE = np.arange(5, 1000, 10.0)
FAULT = np.array([[300, -900], [450, 400], [700, 1900.0]])
TURN = np.linspace(0, 2 * np.pi, 200)


def east_of_fault(x, y):
    return x > np.interp(y, FAULT[:, 1], FAULT[:, 0])


def box(left, bottom, right, top):
    return np.array([[left, bottom], [right, bottom], [right, top], [left, top]], float)


def test_without_a_cut_the_pieces_give_the_plain_penalty():
    lattice = Lattice(np.array([0.0, 1, 2, 4, 7]), np.array([0.0, 2, 3, 4]))
    cut = CutLattice(lattice, np.empty((0, 4)), np.ones(1), np.ones(1))
    ours, plain = Operators.on_pieces(cut, np.full(4, 1.3)), Operators.on(lattice, np.full(4, 1.3))
    for a, b in zip(ours.parts, plain.parts):
        assert_allclose(a.toarray(), b.toarray()[np.ix_(cut.owners, cut.owners)], atol=1e-12)


def test_a_cut_lattice_is_solved_as_dense_equations_are():
    x, y, _ = scattered(200)
    cut = CutLattice(Lattice.even((0, 0, 1000, 1000), 17, 14), segments.of_lines([FAULT]), x, y)
    places, theta = cut.locate(x, y), np.array([0, -2, 0.2, 0.1])
    normal = places.gram(np.ones(200)) + Operators.on_pieces(cut, np.ones(15)).penalty(theta)
    factor = LatticeCholesky(normal, (15, 18), 2, owners=cut.owners, pairs=cut.pairs())
    design, inverse = places.design().toarray(), np.linalg.inv(normal.toarray())
    assert (cut.part[cut.corners[places.piece, 0]] == east_of_fault(x, y)).all()
    assert_allclose(factor.solve(design.T @ x), inverse @ design.T @ x, rtol=1e-6)
    leverage = places.sample(cut.quadratic_form(factor.inverse()), 2)
    assert_allclose(leverage, np.diag(design @ inverse @ design.T), rtol=1e-6)


@pytest.mark.parametrize("count", [12, 300, 20_000])
def test_the_step_lies_on_the_fault_at_any_scale(count):
    x, y, z = scattered(count)
    fit = pickle.loads(
        pickle.dumps(core.fit_auto(x, y, z + 50 * east_of_fault(x, y), barriers=[FAULT]))
    )
    for size in (900, 1):
        east, north = 450 + size * (SIDE / 1000 - 0.5), 400 + size * (SIDE[:, None] / 1000 - 0.4)
        assert ((fit.predict(east, north) > 37) == east_of_fault(east, north)).all()
    assert fit.statistics["loo_rmse"] < (3 if count == 12 else 0.2)


def test_a_fault_may_end_inside_the_map():
    x, y, z = scattered(300, noise=0.05)
    throw = np.sign(x - 500) * np.maximum(y - 500, 0) / 100 * np.exp(-np.abs(x - 500) / 400)
    fit = core.fit_auto(x, y, z + throw, barriers=[np.array([[500, 500], [500, 3000]])])
    steps = np.diff(fit.predict(np.array([499.9, 500.1]), np.array([[200], [900]]))).ravel()
    assert_allclose(steps, [0, 8], atol=0.02, rtol=0.1)


def test_a_thin_spit_blocks_and_a_narrow_channel_connects():
    x, y, z = scattered(120)
    west = x < 450
    spit = core.fit_auto(x, y, z + 50 * (x > 500), barriers=[[box(499.9, -4000, 500.1, 4000)]])
    assert np.diff(spit.predict([499.8, 500.2], 500))[0] == pytest.approx(50, abs=2)
    banks = [[box(480, -4000, 600, 499)], [box(480, 501.5, 600, 4000)]]
    options = {"bounds": (0, 0, 1000, 1000)}
    joined = core.fit_auto(x[west], y[west], z[west], barriers=banks, **options)
    shut = core.fit_auto(
        x[west], y[west], z[west], barriers=[[box(480, -4000, 600, 4000)]], **options
    )
    assert np.isfinite(joined.predict([540, 800], [500, 300])).all()
    assert np.isnan([joined.predict(540, 400), shut.predict(800, 300)]).all()


def test_a_station_on_land_is_taken_to_the_water():
    x, y, z = scattered(60)
    island = box(x[0] - 3, y[0] - 100, x[0] + 100, y[0] + 100)
    fit = core.fit_auto(x, y, z, barriers=[[island]])
    assert any("taken to the nearest water" in note for note in fit.notes)
    assert fit.fitted[0] == pytest.approx(float(fit.predict(x[0] - 3.1, y[0])), abs=0.02)
    with pytest.raises(core.InputError, match="water belong in the mask"):
        core.fit_auto(x, y, z, barriers=[[box(-9, -9, 1009, 1009)]])


def test_a_lone_station_behind_a_barrier_has_a_sane_error():
    x, y, z = scattered(60)
    z[0] += 4
    ring = np.column_stack([x[0] + 25 * np.cos(TURN), y[0] + 25 * np.sin(TURN)])
    fit = core.fit_auto(x, y, z, barriers=[ring, FAULT])
    assert fit.fitted[0] == pytest.approx(z[0], abs=0.2)
    assert 0.3 * z.std() < fit.loo_stderr[0] < 5 * z.std()


@pytest.mark.parametrize(
    "barrier", [[[1500, 0], [1500, 1000]], [[500, 500], [510, 505]], [box(2e3, 0, 3e3, 1e3)]]
)
def test_a_barrier_that_separates_nothing_changes_nothing(barrier):
    x, y, z = noisy_field(80, 1)
    assert_allclose(core.fit_auto(x, y, z, barriers=[barrier]).loo, core.fit_auto(x, y, z).loo)


def test_barriers_work_with_covariates_zeros_zones_and_realisations():
    x, y, field = noisy_field(250, 2, noise=0.1)
    rain = np.maximum(field + (relief(x, y) - 1000) / 600 + np.where(east_of_fault(x, y), 4, -1), 0)
    fit, grid = (
        core.fit_auto(x, y, rain, [relief(x, y)], barriers=[FAULT]),
        (SIDE[::4], SIDE[::4, None]),
    )
    place, east = (*grid, relief(*grid)), east_of_fault(*grid)
    draws, zones = fit.simulate(*place, count=100, seed=0), fit.zone_means(east, *place)
    assert np.mean(fit.predict(*place)[~east] == 0) > 0.4
    assert_allclose(draws[:, east].mean(), zones.mean[1], atol=zones.stderr[1])
    assert draws[:, east].mean(axis=1).std() == pytest.approx(zones.stderr[1], rel=0.25)
    assert fit.coverage() > 0.9


@pytest.mark.parametrize(
    "options", [{}, {"mask_is_barrier": True}, {"transform": "sqrt"}, {"exact": True}]
)
def test_a_lake_runs_smoothly_to_its_shore(options):
    rng, shore = np.random.default_rng(0), 500 + 80 * np.sin(3 * TURN)
    reach, turn = 220 * np.sqrt(rng.random(40)), rng.uniform(0, 7, 40)
    depth = 30 - (reach / 100) ** 2 + 0.3 * rng.normal(size=40)
    lake = np.column_stack([shore * np.cos(TURN), shore * np.sin(TURN)])
    fit = core.fit_auto(
        reach * np.cos(turn), reach * np.sin(turn), depth, mask=[lake], edge_value=0, **options
    )
    rays = fit.predict(*np.multiply.outer(lake[::7].T, np.linspace(0.5, 0.9999, 50)))
    assert np.abs(rays[:, -1]).max() < 0.1
    assert -2 < np.diff(rays).min() <= np.diff(rays).max() < 0.05
    assert len(fit.loo) == 40
    assert fit.statistics["loo_rmse"] < 0.9
    assert fit.coverage() > 0.85


@pytest.mark.parametrize("shape", [np.positive, np.exp, lambda v: np.maximum(v, 0)])
def test_an_exact_surface_honours_its_stations(solver, shape):
    x, y, field = noisy_field(150, 3, noise=0.6)
    z, t = shape(field - field.mean()), [relief(x, y)]
    fit = core.fit_auto(x, y, z, t, exact=True)
    assert_allclose(fit.predict(x, y, *t), z, atol=1e-6)
    assert fit.uncertainty(x, y, *t).stderr.max() < 1e-4
    assert np.abs(fit.predict(x + 0.01, y, *t) - z).max() < 0.01 * np.ptp(z)
    assert_allclose(fit.simulate(x, y, *t, count=1, seed=0)[0], z, atol=1e-4)


def bowl(seed):
    """Twenty soundings of a round lake that is 20 deep, and the options for its shore."""
    rng = np.random.default_rng(seed)
    place = 470 * np.sqrt(rng.random(20)) * np.exp(2j * np.pi * rng.random(20))
    depth = 20 * (1 - abs(place / 500) ** 2) + rng.normal(0, 0.3, 20)
    shore = 500 * np.column_stack([np.cos(TURN), np.sin(TURN)])
    return place.real, place.imag, depth, {"mask": [shore], "edge_value": 0}


def test_the_land_round_a_lake_has_no_depth():
    x, y, depth, lake = bowl(0)
    fit = core.fit_auto(x, y, depth, **lake)
    assert np.isnan(fit.predict([700, -900], [400, 0])).all()
    assert np.abs(fit.predict(*lake["mask"][0].T)).max() < 0.05
    assert fit.reaches(np.array([[0, 600]]), np.array([[0], [600]])).sum() == 1


def test_a_lake_is_deeper_than_a_line_that_found_no_bottom():
    middles = []
    for seed in range(4):
        x, y, depth, lake = bowl(seed)
        middles.append(core.fit_auto(x, y, depth, upper_limit=12, **lake).predict(0, 0))
    assert 16.5 < np.mean(middles) < 22


@pytest.mark.parametrize("limit", [{"detection_limit": 30}, {"upper_limit": 1}])
def test_limits_alone_are_refused_beside_a_known_edge(limit):
    x, y, depth, lake = bowl(0)
    with pytest.raises(core.InputError, match="leave EDGE_VALUE empty"):
        core.fit_auto(x, y, depth, **limit, **lake)


def test_an_exact_surface_takes_twins_for_what_each_says():
    x, y, z = scattered(30)
    x, y, z = np.r_[x[:3], x], np.r_[y[:3], y], np.r_[0, 0, 9, 0.5, 0, 5, np.exp(z[3:] - z.mean())]
    limits, weights = np.r_[10, 10, np.nan, np.nan, 1, [np.nan] * 28], np.r_[1, 1, 3, [1] * 30]
    fit = core.fit_auto(x, y, z, exact=True, detection_limit=limits, weights=weights)
    assert fit.fitted[[0, 2]] == pytest.approx([0.5, 8])
    assert fit.fitted[1] < 1
    assert "At 1 place(s)" in fit.warnings[0]


def test_differing_values_at_one_place_are_averaged():
    x, y, z = scattered(30)
    fit = core.fit_auto(np.r_[x, x[0]], np.r_[y, y[0]], np.r_[z, z[0] + 1], exact=True)
    assert fit.fitted[0] == pytest.approx(z[0] + 0.5)
    assert "At 1 place(s)" in fit.warnings[0]


def test_directions_are_mapped_round_north():
    x, y, _ = scattered(120)
    truth = 20 * (smooth(x, y) - 12)
    fit = core.fit_auto(
        x, y, (truth + 5 * np.random.default_rng(1).normal(size=120)) % 360, circular=True
    )
    assert 0 <= fit.fitted.min() <= fit.fitted.max() < 360
    assert rmse((fit.fitted - truth + 180) % 360, 180) < 3.5
    assert fit.statistics["loo_rmse"] < 7
    assert fit.coverage() > 0.9
    assert fit.statistics["loo_ef"] > 0.9
    wind = core.fit_auto(*fault("wind", "lon", "lat", "wind_dir"), geographic=True, circular=True)
    assert np.cos(np.radians(wind.fitted)).min() > 0.5


def test_equal_soundings_leave_the_slope_in_doubt():
    lake, x, y = 500 * np.column_stack([np.cos(TURN), np.sin(TURN)]), [0, 80, -40], [90, -30, -60]
    errors = [
        core.fit_auto(x, y, [20, 20, last], mask=[lake], edge_value=0).uncertainty(400, 0).stderr
        for last in (20, 20.1)
    ]
    assert 0.5 * errors[1] < errors[0] > 1.5


def test_a_fault_that_stops_just_short_of_the_edge_seals_the_map():
    x, y, z = scattered(60)
    options = {"barriers": [np.array([[500, 5], [500, 995]])], "bounds": (0, 0, 1000, 1000)}
    fit = core.fit_auto(x, y, z + 20 * (x > 500), **options)
    assert_allclose(np.diff(fit.predict([490, 510], [[10], [990]])), 20, atol=1.5)


def test_an_exact_surface_is_not_sure_of_a_non_detect():
    x, y, field = noisy_field(60, 3)
    z = np.exp(field - np.median(field))
    fit = core.fit_auto(x, y, z, exact=True, detection_limit=1)
    stderr = fit.uncertainty(x, y).stderr
    assert stderr[z > 1].max() < 1e-4 < stderr[z < 1].min()
    assert fit.fitted[z < 1].max() < 1.1
