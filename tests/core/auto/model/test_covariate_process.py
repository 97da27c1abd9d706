"""Classes, many covariates, doubtful effects and a second variable, against known truths."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bss import core
from bss.core.auto.model.covariate_process import ROUNDED
from bss.core.auto.model.covariates import NumericCovariate
from bss.core.auto.posterior import forest_average
from bss.core.auto.solvers.dense.reml import RestrictedLikelihood
from bss.core.auto.solvers.dense.solver import DenseSolver
from bss.core.auto.solvers.interface import GaussianData
from bss.core.auto.solvers.sparse import process
from bss.core.numerics.forest import Forest
from bss.core.progress import silent
from bss.core.space.locations import joined

from common import located, lower_the_limits, stations_of
from scenarios import FAULT, Scenario, bands, cover, matern, relief, sensed, soil


def rmse(a, b):
    return np.sqrt(np.mean((a - b) ** 2))


def held(fit, z, *place):
    lower, upper = fit.uncertainty(*place)[2:]
    return np.mean((lower <= z) & (z <= upper))


@pytest.fixture
def small():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 1000, (2, 60))
    t = [*bands(x, y), cover(x, y)]
    solver = DenseSolver(stations_of(x, y, t, [4]))
    solver.theta = solver.theta + 0.4 * rng.normal(size=len(solver.theta))
    return solver, GaussianData.plain(soil(x, y) + 0.2 * rng.normal(size=60), np.ones(60))


def test_the_gradient_is_that_of_the_likelihood(small):
    solver, evidence = small
    at, evaluate = (
        solver.theta,
        RestrictedLikelihood(solver.prior, evidence, [np.arange(60)]).evaluate,
    )
    steps = 1e-4 * np.eye(len(at))
    differences = [(evaluate(at + step)[0] - evaluate(at - step)[0]) / 2e-4 for step in steps]
    # The table of the covariance is piecewise linear, which the anisotropy's gradient feels.
    assert_allclose(evaluate(at)[1], differences, rtol=5e-3, atol=5e-3)


@pytest.mark.parametrize("sloped", [0, 1])
def test_the_field_is_plain_kriging_with_the_sum_of_the_covariances(small, sloped):
    """In a series, a time-varying covariate keeps a slope of its own beside the process."""
    solver, evidence = small
    if sloped:
        stations = solver.stations
        t = [*stations.t, relief(stations.x, stations.y)]
        solver = DenseSolver(
            replace(stations, t=t, covariates=[NumericCovariate.of(5, t[5], None)])
        )
    stations, field = solver.stations, solver.solve(evidence, silent).field
    east, north = np.random.default_rng(1).uniform(100, 900, (2, 30))
    there = [*(0.5 * each for each in bands(east, north)), np.r_[77, cover(east, north)[1:]]]
    at = located(east, north, [*there, *[500 + relief(east, north) / 2] * sloped])
    everywhere, prior = joined([stations, at]), solver.prior.at(solver.theta)
    effect, (linear, inputs) = prior.process, stations.process.describe(everywhere)
    squares = np.sum(
        ((inputs[:, None] - inputs[..., None]) * effect.stretch[..., None]) ** 2, axis=0
    )
    factors = replace(
        everywhere, t=np.broadcast_arrays(*field.spatial.factors(everywhere), everywhere.x)[:-1]
    )
    whole = prior.between(factors, factors) + linear.T @ np.diag(effect.variances) @ linear
    whole += effect.joint * np.exp(ROUNDED - np.sqrt(squares + ROUNDED**2))
    nugget, ones = prior.typical_nugget, np.ones((60, 1))
    matrix = np.block([[whole[:60, :60] + nugget * np.eye(60), ones], [ones.T, np.zeros((1, 1))]])
    cross = np.vstack([whole[:60, 60:], np.ones(30)])
    weights = np.linalg.solve(matrix, cross)
    assert_allclose(field.estimate(at), evidence.values @ weights[:60], atol=5e-3)
    expected = (whole[60:, 60:] - cross.T @ weights).diagonal() / nugget
    assert_allclose(field.variance(at) / field.nugget, expected, rtol=0.02)


def test_a_rare_class_leans_on_the_rest_and_a_new_one_is_less_sure(solver):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 1000, (2, 120))
    codes, levels = np.r_[9, rng.integers(0, 6, 119)], rng.normal(0, 1, 10)
    levels[9] = 2
    z = levels[codes] + rng.normal(0, 0.7, 120)
    z[0] = 3
    fit = core.fit_auto(x, y, z, [codes], classes=[0], transform="none")
    estimates, stderr = (f(500, 500, [0, 1, 9, 55]) for f in (fit.predict, fit.uncertainty))
    assert_allclose(estimates[:2], levels[:2], atol=0.45)
    assert z.mean() + 0.3 < estimates[2] < 2.8
    assert estimates[3] == pytest.approx(z.mean(), abs=0.6)
    assert stderr.stderr[:2].max() < stderr.stderr[2] < stderr.stderr[3]
    # The codes are names: others give the same map.
    renamed = core.fit_auto(x, y, z, [codes * 7 % 11], classes=[0], transform="none")
    assert_allclose(renamed.predict(500, 500, [0, 7, 8, 55]), estimates, atol=1e-3)
    # Over a zone of the new class, its doubt does not average out.
    zone = fit.zone_means(0, *rng.uniform(0, 1000, (2, 500)), 55)
    assert zone.stderr[0] > 0.7 * stderr.stderr[3]


def test_effects_bend_and_interact_and_are_ranked(solver):
    rng = np.random.default_rng(1)
    (x, y), t = rng.uniform(0, 1000, (2, 900)), rng.uniform(-1, 1, (8, 900))
    truth = 2 * t[0] * t[1] + 2 * t[2] ** 2 + 0.5 * t[3]
    z = truth + rng.normal(0, 0.2, 900)
    fit = core.fit_auto(x[:250], y[:250], z[:250], t[:, :250], transform="none")
    place = x[250:], y[250:], *t[:, 250:]
    assert rmse(fit.predict(*place), truth[250:]) < 0.3 * truth.std()
    assert 0.9 < held(fit, z[250:], *place) < 0.99
    shares = np.array([each.importance for each in fit.effects])
    assert_allclose(shares, np.r_[0.44, 0.44, 0.36, 0.08, 0, 0, 0, 0] / z.var(), atol=0.12)
    assert shares[4:].max() < 0.01
    assert fit.effects[3].effect == pytest.approx(0.5, abs=0.1)
    assert sum("matters most" in note for note in fit.notes) == 1
    assert_allclose(pickle.loads(pickle.dumps(fit)).uncertainty(*place), fit.uncertainty(*place))


def test_a_forest_finds_a_step_and_does_not_see_what_is_left_out():
    rng = np.random.default_rng(0)
    points, noise = rng.uniform(-1, 1, (4, 300)), rng.normal(0, 0.3, 300)
    truth = np.sign(points[2])
    twice = np.tile(points, 2), np.tile(truth + noise, 2), np.ones(600), np.arange(600) % 300
    forest, unseen = Forest.grown(*twice, silent)
    assert rmse(unseen[:300], truth) < 0.4
    assert abs(np.corrcoef(unseen[:300] - truth, noise)[0, 1]) < 0.2
    assert np.corrcoef(forest(points) - truth, noise)[0, 1] > 0.6


def test_the_coefficients_of_a_stack_are_its_tangent(monkeypatch):
    monkeypatch.setattr(forest_average, "FEWEST", 1000)
    case = Scenario(("stack", "log"), "smooth", 60, 0)
    fit, (x, y, first, *rest) = case.fit(), case.place(*case.grid(6))
    up, down = (fit.predict(x, y, first + step, *rest) for step in (1e-5, -1e-5))
    d, *slopes = fit.coefficients(x, y, first, *rest)
    # A few cells lie on a kink between two quantiles.
    assert np.isclose(slopes[0], (up - down) / 2e-5, atol=1e-3).mean() > 0.9
    total = d + sum(e * values for e, values in zip(slopes, [first, *rest]))
    assert_allclose(total, fit.predict(x, y, first, *rest))


@pytest.mark.parametrize(("count", "heights"), [(50, 0), (50, 1), (150, 1)])
def test_fifty_covariates_of_noise_cost_little(count, heights):
    squares = np.zeros(2)
    for seed in range(3):
        rng = np.random.default_rng(seed)
        (x, y), noise = rng.uniform(0, 1000, (2, 700)), rng.normal(size=(50, 700))
        z = matern(rng, 1.5, 200)(x, y) + heights * relief(x, y) / 300 + rng.normal(0, 0.3, 700)
        real = [relief(x, y)] * heights
        for k, t in enumerate([real, [*real, *noise]]):
            fit = core.fit_auto(
                x[:count], y[:count], z[:count], [v[:count] for v in t], transform="none"
            )
            squares[k] += rmse(fit.predict(*(v[200:] for v in (x, y, *t))), z[200:]) ** 2
    assert np.sqrt(squares[1] / squares[0]) < 1.03


@pytest.mark.parametrize("others", [0, 6])
def test_a_sure_effect_goes_on_beyond_the_stations(solver, others):
    rng = np.random.default_rng(0)
    (x, y), height = rng.uniform(0, 1000, (2, 30)), rng.uniform(200, 1200, 30)
    z = 20 - 0.0065 * height + 0.4 * matern(rng, 1.5, 400)(x, y) + rng.normal(0, 0.3, 30)
    fit = core.fit_auto(x, y, z, [height, *rng.normal(size=(others, 30))])
    low, high = fit.predict(500, 500, [1200, 3200], *[0] * others)
    assert high - low == pytest.approx(-13, rel=0.2)


def test_a_doubtful_slope_ends_at_the_stations(solver):
    """Thirteen gauges in the lowlands, of which the higher happen to be somewhat wetter."""
    rng = np.random.default_rng(4)
    (x, y), height = rng.uniform(0, 1000, (2, 13)), rng.uniform(0, 600, 13)
    noise = rng.normal(0, 4, 13)
    z = 9 + noise - np.polyval(np.polyfit(height, noise, 1), height) + height / 130
    fit = core.fit_auto(x, y, z, [height])
    top, peak = fit.predict(500, 500, [height.max(), 2500])
    assert top > fit.predict(500, 500, 0)
    assert peak == pytest.approx(top, abs=0.5)
    assert np.diff(fit.uncertainty(500, 500, [height.max(), 2500]).stderr) > 0


def test_an_effect_that_rests_on_one_gauge_ends_there(solver):
    """The satellite sees nothing, but for a trace at the wettest gauge."""
    rng = np.random.default_rng(0)
    (x, y), satellite = rng.uniform(0, 1000, (2, 70)), np.r_[0.05, 0.01, np.zeros(68)]
    z = np.r_[14, 3, np.maximum(rng.normal(-0.5, 1.5, 68), 0)]
    assert core.fit_auto(x, y, z, [satellite]).predict(500, 500, 0.6) < z.max()


@pytest.mark.parametrize("shared", [0, 1])
def test_a_second_variable_beats_cokriging_and_carries_its_error(shared):
    """Its scatter is that of a noisy sensor, or is ``shared`` with the values."""
    squares, inside = np.zeros(3), np.zeros(2)
    for seed in range(3):
        rng = np.random.default_rng(seed)
        (x, y), scatter = rng.uniform(0, 1000, (2, 500)), rng.normal(0, 0.4, 500)
        common = matern(rng, 1, 120)(x, y)
        z = 2 * (common + shared * scatter) + 0.5 * matern(rng, 1, 300)(x, y)
        z, second = z + rng.normal(0, 0.3, 500), common + scatter
        lab, surveyed, elsewhere = slice(60), slice(60, 180), slice(180, None)
        given = {"sensor": (x[:180], y[:180], second[:180])}
        fit, alone = (core.fit_auto(x[lab], y[lab], z[lab], second=s) for s in (given, None))
        (rival,) = core.compare(
            *(v[:180] for v in (x, y, z, second)),
            methods=["cokriging"],
            held_out=np.arange(180) > 59,
        )
        estimates = *(f.predict(x[surveyed], y[surveyed]) for f in (fit, alone)), rival.predicted
        squares += [rmse(each, z[surveyed]) ** 2 for each in estimates]
        inside += [held(fit, z[rows], x[rows], y[rows]) / 3 for rows in (surveyed, elsewhere)]
    # Where the scatter is shared, the model of cokriging is the true one.
    assert squares[0] <= min(0.6 * squares[1], (1 + 0.08 * shared) * squares[2])
    assert 0.9 <= inside.min() <= inside.max() < 0.99
    assert [each.name for each in fit.effects] == ["sensor"]
    assert_allclose(pickle.loads(pickle.dumps(fit)).predict(x, y), fit.predict(x, y))


def test_a_skewed_second_variable_has_its_effect_in_its_own_units():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 1000, (2, 150))
    zinc = 300 * np.exp(matern(rng, 1.5, 200)(x, y) + rng.normal(0, 0.1, 150))
    z = zinc[:50] / 100 * np.exp(rng.normal(0, 0.05, 50))
    fit = core.fit_auto(x[:50], y[:50], z, second={"zinc": (x, y, zinc)})
    assert fit.effects[0].effect == pytest.approx(0.01, rel=0.3)
    assert any(note.startswith("Effect of the logarithm of zinc") for note in fit.notes)


def test_covariances_between_points_agree_with_the_draws(solver):
    case = Scenario(("stack", "second"), "smooth", 40, 0)
    surface, (x, y, *t) = case.fit()._surface, case.place(*case.grid(7))
    field, at = surface.field, surface.space.locate(x, y, t)
    matrix = field.covariances(at, at, silent)
    assert_allclose(matrix.diagonal() * field.nugget, field.variance(at), rtol=0.15)
    draws = np.array(list(field.draw(np.random.default_rng(0), 200, silent)(at)))
    assert rmse(draws.T @ draws / 200, matrix) < 0.1 * matrix.diagonal().mean()


@pytest.mark.parametrize(
    ("count", "numbers", "keywords"),
    [
        (3, 0, {}),
        (4, 299, {}),
        (30, 0, {"barriers": [FAULT], "bounds": (0, 0, 1000, 1000)}),
        (30, 1, {"geographic": True}),
        (30, 0, {"circular": True}),
    ],
)
def test_classes_at_the_extremes(monkeypatch, count, numbers, keywords):
    monkeypatch.setattr("bss.core.auto.solvers.sparse.levels.CUT_CELLS", 150)
    rng = np.random.default_rng(0)
    (x, y), codes = rng.uniform(0, 1000, (2, count)), np.arange(count) % 2
    if "geographic" in keywords:
        x, y = (x / 100 + 355) % 360 - 180, y / 100
    t, z = [codes, *rng.normal(size=(numbers, count))], 20 + 10 * codes + rng.normal(size=count)
    fit = core.fit_auto(x, y, z, t, classes=[0], **keywords)
    assert_allclose(fit.predict(x, y, *t), fit.fitted)
    assert_allclose(fit.fitted, z, atol=3 if count > 4 else 4)
    if count > 4:
        first, second = (fit.predict(x, y, code, *t[1:]).mean() for code in (0, 1))
        assert second - first == pytest.approx(10, abs=1)
    assert np.isfinite(fit.uncertainty(x, y, 7, *t[1:])).all()
    assert "circular" in keywords or np.isfinite(fit.coefficients(x, y, *t)).all()


def test_a_stack_keeps_to_the_factorised_lattices(monkeypatch):
    lower_the_limits(monkeypatch)
    monkeypatch.setattr("bss.core.auto.solvers.sparse.process.PILOT", 1000)
    case = Scenario(("stack",), "rough", 1500, 0)
    case.keywords["transform"] = "none"
    fit, (x, y) = case.fit(), case.scatter(500)
    assert 0.91 < held(fit, case.measure(x, y), *case.place(x, y)) < 0.99


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"classes": [1]}, "among the 1 covariate"),
        ({"classes": [0]}, "600 classes; the limit is 500"),
        ({"covariates": np.ones((301, 600))}, "limit of 300"),
        ({"second": {"EC": ([0, 1], [0, 1], [1, 2])}}, "EC cannot be mapped. It needs"),
        ({"second": {"EC": ([0, 1, 2], [0, 1, 0], [1, 1, 1])}}, "all equal"),
    ],
)
def test_what_cannot_be_used_is_named(keywords, message):
    x, y, t = np.random.default_rng(0).uniform(0, 1000, (3, 600))
    with pytest.raises(core.InputError, match=message):
        core.fit_auto(x, y, sensed(x, y), **{"covariates": [t], **keywords})


def test_errors_in_the_evidence_reach_the_effect(small):
    """If all stations of a class may be off together, so may the map of that class."""
    (solver, evidence), (x, y) = small, np.random.default_rng(2).uniform(100, 900, (2, 30))
    errors = 3.0 * (solver.stations.t[4] == 1)[None]
    plain, unsure = (solver.solve(replace(evidence, errors=e), silent) for e in (None, errors))
    shifted = solver.solve(replace(evidence, values=evidence.values + errors[0]), silent)
    at = located(x, y, [*bands(x, y), np.ones(30)])
    moved = (shifted.field.estimate(at) - plain.field.estimate(at)) ** 2 * plain.cv.unit
    added = unsure.field.variance(at) - plain.field.variance(at)
    # The field's and the effect's parts of that error are added as if they were independent.
    assert np.mean(added) == pytest.approx(np.mean(moved), rel=0.35)


def test_what_the_inducing_points_leave_open_is_in_the_cross_validation(monkeypatch):
    monkeypatch.setattr(process, "RESPONSES", 0)
    monkeypatch.setattr(process, "FEWEST_INDUCING", 10)
    rng = np.random.default_rng(0)
    (x, y), t = rng.uniform(0, 1000, (2, 400)), rng.uniform(-1, 1, (4, 400))
    data = GaussianData.plain(np.sin(4 * t[0] * t[1]) + rng.normal(0, 0.1, 400), np.ones(400))
    solver = process.SparseProcessSolver(stations_of(x, y, list(t)))
    solver.tune(data, np.ones(400, bool), silent)
    cv = solver.solve(data, silent).cv
    assert np.mean((data.values - cv.mean) ** 2 / cv.total) == pytest.approx(1, abs=0.2)


def test_an_amount_enters_by_its_root_only_where_the_values_follow_that():
    radar = np.random.default_rng(0).gamma(0.4, 5, 200)
    assert NumericCovariate.of(0, radar, 1.2 * radar).transform.name == "sqrt"
    assert NumericCovariate.of(0, radar, radar**2).transform.name == "none"
