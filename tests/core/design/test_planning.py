"""Adding and closing stations, against refits with the parameters held and against known truths."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist, pdist

from bss import core
from bss.core.auto import fitting
from bss.core.auto.posterior import calibration
from bss.core.auto.solvers.interface import GaussianData
from bss.core.design import dates, planner
from bss.core.design.spread import PointSet
from bss.core.progress import silent

from common import located, noisy_field, relief

SIDE = np.arange(20, 1000, 40.0)
X, Y = (values.ravel() for values in np.meshgrid(SIDE, SIDE))
SPOTS = np.random.default_rng(5).uniform(100, 900, (2, 14))
WALL = [np.array([[500.0, -100], [500, 1100]])]


@pytest.fixture(params=["dense", "sparse"])
def solver(request, monkeypatch):
    if request.param == "sparse":
        monkeypatch.setattr(fitting, "DENSE_LIMIT", 0)
    return request.param


@pytest.fixture
def held(monkeypatch):
    """Fits stations and spare places together, and gives a function that solves the same equations
    again with any of them counted. So nothing but the stations can change."""
    models, conclude = [], fitting.conclude
    monkeypatch.setattr(
        fitting, "conclude", lambda model, *rest: models.append(model) or conclude(model, *rest)
    )

    def fit(x, y, z, t, counted):
        weights = np.where(counted, 1, 1e-9)
        first = core.fit_auto(x, y, z, t, weights=weights, transform="none")
        model, rows = models[-1], np.arange(len(x)) if first._rows is None else first._rows

        def refit(counted):
            weights = np.empty(len(x))
            weights[rows] = np.where(counted, 1, 1e-9)
            field = model.solver.solve(GaussianData.plain(model.data.values, weights), silent).field
            field.spatial.nugget = first._surface.nugget
            return replace(first, _surface=replace(first._surface, field=field))

        return first, refit

    return fit


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("aim", ["map", "covariate", "zones"])
def test_each_choice_and_its_error_equal_those_of_refitting(solver, held, aim, monkeypatch):
    x, y, z = noisy_field(44, 3, 200)
    x[30:], y[30:] = SPOTS
    count = int(aim == "covariate")
    t, area = [relief(x, y)][:count], (X, Y, *[relief(X, Y)][:count])
    counted = np.arange(44) < 30
    fit, refit = held(x, y, z + sum(t) / 500, t, counted)
    zone = (X // 500 + 2 * (Y // 500)).astype(int) if aim == "zones" else None

    def error(fit):
        return rms((fit.uncertainty(*area) if zone is None else fit.zone_means(zone, *area)).stderr)

    # A hair beside the spare rows, since no station is added where there is one.
    candidates = x[30:] + 1e-6, y[30:], *(values[30:] for values in t)
    plan = core.extend_network(fit, area, 2, candidates=candidates, zone=zone)
    assert plan.before == pytest.approx(error(fit), rel=1e-6)
    for row, stated in zip(plan.rows, plan.errors):
        errors = [error(refit(counted | (np.arange(44) == 30 + k))) for k in range(14)]
        assert row == np.argmin(errors)
        assert stated == pytest.approx(min(errors), rel=0.002 if solver == "dense" else 0.01)
        counted[30 + row] = True


def test_the_ranking_and_its_errors_equal_those_of_refitting(solver, held):
    x, y, z = noisy_field(20, 4, 250)
    counted = np.ones(20, bool)
    fit, refit = held(x, y, z, [], counted)
    plan = core.thin_network(fit, (X, Y))
    assert sorted(plan.rows) == list(range(20))
    assert_array_equal(plan.x, x[plan.rows])

    def error(counted):
        return rms(refit(counted).uncertainty(X, Y).stderr)

    first = [error(np.arange(20) != k) for k in range(20)]
    assert plan.rows[0] == np.argmin(first)
    for step in (0, 5, 14):
        left = ~np.isin(np.arange(20), plan.rows[: step + 1])
        assert plan.errors[step] == pytest.approx(error(left), rel=0.01)
    assert (np.diff(plan.errors[:-1]) > 0).all()
    assert np.isnan(plan.errors[-1])


@pytest.mark.parametrize("options", [{}, {"exact": True}, {"robust": True}])
@pytest.mark.parametrize("noise", [0, 0.2])
def test_of_two_twins_only_one_goes_early(options, noise):
    x, y, z = noisy_field(40, 1, 200, noise)
    alone = np.sort(cdist(np.c_[x, y], np.c_[x, y]))[:, 1].argmax()
    fit = core.fit_auto(np.r_[x, x[alone] + 1], np.r_[y, y[alone]], np.r_[z, z[alone]], **options)
    plan = core.thin_network(fit, (X, Y))
    first, second = np.flatnonzero(np.isin(plan.rows, [alone, 40]))
    assert first < 12
    assert second > 24
    assert np.isfinite(plan.errors[:36]).all()


def test_rows_at_one_place_close_together():
    x, y, z = noisy_field(20, 2)
    fit = core.fit_auto(np.tile(x, 2), np.tile(y, 2), np.r_[z, z + 0.2 * np.cos(x)])
    assert sorted(core.thin_network(fit, (X, Y)).rows) == list(range(20))


@pytest.mark.parametrize("shape", [np.positive, np.exp])
@pytest.mark.parametrize("aim", ["map", "threshold"])
def test_the_stated_error_is_what_simulated_measurements_leave(shape, aim, monkeypatch):
    """Truths are drawn from the fit, measured where the plan says, and kriged by the draws' own
    covariance."""
    monkeypatch.setattr(calibration, "UNCHECKED", 0)
    x, y, z = noisy_field(30, 6, 150, 0.1)
    fit = core.fit_auto(x, y, shape(z / 2), transform="none" if shape is np.positive else "log")
    limit = float(np.median(fit.observed)) if aim == "threshold" else None
    plan, surface = core.extend_network(fit, (X, Y), 8, threshold=limit), fit._surface
    truths = fit.simulate(X, Y, count=1000, seed=0)
    latent = surface.distribution.transform.forward(truths[:, plan.rows])
    noise = surface.moments(located(plan.x, plan.y)).nugget
    seen = latent + np.sqrt(noise) * np.random.default_rng(0).normal(size=latent.shape)
    design = np.c_[np.ones(1000), seen]
    estimates = design @ np.linalg.lstsq(design, truths, rcond=None)[0]
    if limit is None:
        real = rms(estimates - truths) / rms(truths - truths.mean(axis=0))
    else:
        wrong = [np.mean((v > limit) != (truths > limit)) for v in (estimates, fit.predict(X, Y))]
        real = wrong[0] / wrong[1]
        assert plan.before == pytest.approx(wrong[1], rel=0.1)
    assert plan.after / plan.before == pytest.approx(real, abs=0.04)
    assert real < 0.85


def test_the_aim_draws_the_stations(solver):
    x, y, _ = noisy_field(40, 0)
    fit = core.fit_auto(x, y, x / 200 + noisy_field(40, 0, 80, 0.05)[2] / 3)
    assert np.abs(core.extend_network(fit, (X, Y), 5, threshold=3.5).x - 700).max() < 200
    corner = np.where((X < 300) & (Y < 300), 0, np.nan)
    plan = core.extend_network(fit, (X, Y), 3, zone=corner)
    assert max(plan.x.max(), plan.y.max()) < 350


def test_stations_go_where_the_errors_are_large():
    x, y = (v.ravel() for v in np.meshgrid(*[np.arange(25, 1000, 50.0)] * 2))
    z = np.sin(x / 60) + np.random.default_rng(0).normal(size=400) * np.where(y > 500, 0.6, 0.05)
    assert (core.extend_network(core.fit_auto(x, y, z), (X, Y), 8).y > 500).all()


def test_a_station_tells_nothing_across_a_barrier():
    x, y, z = noisy_field(60, 2, 300, 0.05)
    fit, east = core.fit_auto(x, y, z, barriers=WALL), X > 500
    across, beside = (
        core.extend_network(fit, (X[east], Y[east]), 1, candidates=([side], [400]))
        for side in (480, 520)
    )
    assert across.after == pytest.approx(across.before, rel=1e-6)
    assert beside.after < 0.995 * beside.before
    ranking = core.thin_network(fit, (X[east], Y[east]))
    assert (ranking.x[: np.sum(x < 500) - 3] < 500).all()


def test_a_part_that_no_station_reaches_is_named():
    x, y, z = noisy_field(40, 2)
    fit = core.fit_auto(0.45 * x, y, z, barriers=WALL, bounds=(0, 0, 1000, 1000))
    plan = core.extend_network(fit, (X, Y), 3)
    assert (plan.x <= 500).all()
    assert "off from every station" in plan.warnings[0]


def test_no_station_goes_on_a_known_edge():
    x, y, z = noisy_field(25, 1)
    mask = [[np.array([[0.0, 0], [1000, 0], [1000, 1000], [0, 1000]])]]
    depth = (5 + z) * np.sin(np.pi * x / 1000) * np.sin(np.pi * y / 1000)
    fit = core.fit_auto(x, y, depth, mask=mask, edge_value=0)
    plan = core.extend_network(fit, (X, Y), 2, candidates=([0.01, 450], [500, 480]))
    assert list(plan.rows) == [1, 0]
    assert plan.errors[1] == pytest.approx(plan.errors[0], rel=1e-3)


def test_a_pool_does_nearly_as_well_as_all_candidates(monkeypatch):
    x, y, z = noisy_field(60, 7, 100)
    fit, fine = core.fit_auto(x, y, z), np.arange(12, 1000, 25.0)
    falls = []
    for size in (1600, 300):
        monkeypatch.setattr(planner, "MOST_POOLED", size)
        plan = core.extend_network(fit, (fine, fine[:, None]), 10)
        falls.append(plan.before - plan.after)
    assert falls[1] > 0.96 * falls[0]


def test_a_dense_network_is_not_flattered_by_a_coarse_sample(monkeypatch):
    fits = [core.fit_auto(*noisy_field(500, seed, 30, 0.1)) for seed in (8, 9, 10)]
    fine = np.arange(5, 1000, 10.0)
    area = fine, fine[:, None]
    monkeypatch.setattr(dates, "FEWEST_POINTS", 1000)
    monkeypatch.setattr(dates, "MOST_POINTS", 1000)
    monkeypatch.setattr(planner, "FEWEST_POOLED", 40)
    monkeypatch.setattr(planner, "MOST_POOLED", 40)
    plans = [core.extend_network(fit, area, 5) for fit in fits]
    monkeypatch.setattr(planner, "points_for", lambda *_: 10_000)
    exact = [core.extend_network(f, area, 5, candidates=(p.x, p.y)) for f, p in zip(fits, plans)]
    # With two points to a station, a single plan's stated fall is off by up to 40% by chance.
    stated, true = (sum(plan.before - plan.after for plan in each) for each in (plans, exact))
    assert stated == pytest.approx(true, rel=0.25)


def test_a_count_that_cannot_be_met_gives_as_many_as_fit(monkeypatch):
    x, y, z = noisy_field(12, 0)
    fit = core.fit_auto(x, y, z)
    plan = core.extend_network(
        fit, (X, Y), 9, candidates=([5, 5, np.nan, 900, x[0]], [5, 5, 1, 9, y[0]])
    )
    assert sorted(plan.rows) == [0, 3]
    assert "Only 2 of the 9" in plan.warnings[0]
    fine = np.arange(5, 1000, 10.0)
    monkeypatch.setattr(planner, "MOST_POOLED", 300)
    plan = core.extend_network(fit, (fine, fine[:, None]), 100, min_distance=110)
    new, everyone = np.c_[plan.x, plan.y], np.c_[np.r_[x, plan.x], np.r_[y, plan.y]]
    assert min(pdist(new).min(), cdist(new, np.c_[x, y]).min()) >= 110 - 1e-9
    grid = np.column_stack([v.ravel() for v in np.meshgrid(fine, fine)])
    assert cdist(grid, everyone).min(axis=1).max() < 110
    assert (np.diff(plan.errors) < 0).all()
    assert "at least 110" in plan.warnings[0]
    none = core.extend_network(fit, (X, Y), 3, min_distance=5000)
    assert (len(none.rows), none.after) == (0, none.before)


def test_longitudes_across_the_seam_plan_as_elsewhere():
    x, y, z = noisy_field(30, 1)
    plans = []
    for start in (10, 175):
        lon, at = ((start + v / 100 + 180) % 360 - 180 for v in (x, X))
        fit = core.fit_auto(lon, 50 + y / 100, z, geographic=True)
        plans.append(core.extend_network(fit, (at, 50 + Y / 100), 6, min_distance=1))
    assert_array_equal(plans[0].rows, plans[1].rows)
    assert_allclose(plans[0].errors, plans[1].errors, rtol=1e-3)


def test_dates_are_planned_for_together():
    x, y, z = noisy_field(50, 3, 120)
    west, east = (core.fit_auto(x[rows], y[rows], z[rows]) for rows in (x < 650, x > 350))
    dry = core.fit_auto(x, y, 0 * z)
    alone = [core.extend_network(fit, (X, Y), 4) for fit in (west, east)]
    both = core.extend_network([west, dry, east], (X, Y), 4)
    assert both.before**2 == pytest.approx(sum(plan.before**2 for plan in alone) / 3)
    assert both.x.min() < 350 < 650 < both.x.max()
    each = [
        core.extend_network(fit, (X, Y), 4, candidates=(both.x, both.y)) for fit in (west, east)
    ]
    assert both.after**2 == pytest.approx(sum(plan.after**2 for plan in each) / 3)
    ranking = core.thin_network([west, dry, east], (X, Y))
    assert sorted(ranking.x) == sorted(x)
    assert np.isfinite(ranking.errors[:40]).all()


def test_a_covariate_of_the_date_is_asked_for():
    x, y, z = noisy_field(30, 3)
    fits = [core.fit_auto(x, y, z + relief(x, y) / 300, [relief(x, y)]), core.fit_auto(x, y, z)]
    asked = core.extend_network(fits, (X, Y), 2, dated=lambda _, x, y: relief(x, y))
    alone = [
        core.extend_network(fit, area, 2).before
        for fit, area in zip(fits, [(X, Y, relief(X, Y)), (X, Y)])
    ]
    assert asked.before == pytest.approx(rms(alone))


def test_a_sample_of_dates_stands_for_all():
    rng = np.random.default_rng(0)
    sizes = rng.lognormal(0, 1, 1200) * (rng.random(1200) < 0.4) * (1 + np.arange(1200) % 12)
    values = [size * rng.normal(size=40) for size in sizes]
    chosen, weights = dates.sample_dates(values, 40, 10, None)
    assert 50 < len(chosen) <= dates.MOST_DATES
    assert weights @ sizes[chosen] ** 2 == pytest.approx(np.mean(sizes**2), rel=0.1)


def test_planning_leaves_the_fit_as_it_was():
    fit = core.fit_auto(*noisy_field(30, 3))
    before = copy.deepcopy(fit).uncertainty(X, Y).stderr
    core.extend_network(fit, (X, Y), 2), core.thin_network(fit, (X, Y))
    assert_allclose(fit.uncertainty(X, Y).stderr, before)


def test_bad_arguments_are_named():
    x, y, z = noisy_field(20, 0)
    fit = core.fit_auto(x, y, z)
    for arguments, options, message in [
        ((fit, (X, Y), 0), {}, "count"),
        ((fit, (X,)), {}, "area must be x, y"),
        ((fit, (X, Y, X)), {}, "0 covariate"),
        ((fit, (X, Y)), {"candidates": (X, Y, X)}, "candidates has 3"),
        ((fit, (X, Y * np.nan)), {}, "No point of area"),
        ((fit, (X, Y)), {"min_distance": -1}, "min_distance"),
        ((fit, (X, Y)), {"zone": 0.5}, "whole numbers"),
        ((fit, (X, Y)), {"threshold": 1e6}, "sure of its side"),
        (([], (X, Y)), {}, "fits must be"),
        ((3, (X, Y)), {}, "fits must be"),
        ((core.fit_auto(x, y, 0 * z), (X, Y)), {}, "no difference"),
        ((core.fit_bss(x, y, z), (X, Y)), {}, "automatic surface"),
        ((core.fit_auto(x, y, 50 * z, circular=True), (X, Y)), {}, "no directions"),
    ]:
        with pytest.raises(core.InputError, match=message):
            core.extend_network(*arguments, **options)


def test_a_station_of_little_weight_is_missed_little():
    x, y, z = noisy_field(25, 3)
    last = core.thin_network(core.fit_auto(x, y, z, transform="none"), (X, Y)).rows[-8:]
    weights = np.where(np.isin(np.arange(25), last[:3]), 1e-4, 1)
    plan = core.thin_network(core.fit_auto(x, y, z, weights=weights, transform="none"), (X, Y))
    assert {*plan.rows[:3]} == {*last[:3]}
    assert plan.errors[2] == pytest.approx(plan.before, rel=0.01)


def test_the_error_at_a_point_is_that_of_the_dates_by_their_shares():
    x, y, z = noisy_field(30, 3)
    fits, shares = [core.fit_auto(x, y, size * z) for size in (1, 3)], [0.9, 0.1]
    days = [dates.Date(fit, np.arange(30), share) for fit, share in zip(fits, shares)]
    area = PointSet(fits[0]._surface.space, X, Y, [], np.ones(len(X)))
    squares = np.average([fit.uncertainty(X, Y).stderr ** 2 for fit in fits], 0, shares)
    assert_allclose(planner.Planner(days, area, None, silent).errors_at(area, silent) ** 2, squares)
