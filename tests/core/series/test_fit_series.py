import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bss import core
from bss.core.auto.solvers.sparse import levels
from bss.core.progress import silent
from bss.core.series import estimates, series

from common import located, relief, rmse, scattered, zones_of

X, Y, _ = scattered(30)
DATES = np.arange("2018-01", "2022-01", dtype="datetime64[M]")
FAULT = [np.array([[500, -200], [520, 1200.0]])]


def weather(x=X, y=Y, seed=0):
    """A lapse rate, a season that grows inland, each station's habit and each date's tilt."""
    rng, season = np.random.default_rng(seed), np.cos(np.arange(48) * np.pi / 6)[:, None]
    tilt = rng.normal(size=(48, 3)) @ [x / 700, y / 700, 2 + 0 * x]
    lasting = 15 - relief(x, y) / 150 + rng.normal(size=len(x))
    return lasting + season * (5 + x / 300) + tilt + 0.2 * rng.normal(size=(48, len(x)))


def thinned(values, left=4):
    values = values.copy()
    values[32:, left:] = np.nan
    return values


@pytest.mark.parametrize("left", [1, 4])
def test_closed_stations_are_known_by_their_past(left):
    truth, place = weather(), (X[left:], Y[left:], relief(X, Y)[left:])
    learned = core.fit_series(X, Y, thinned(truth, left), DATES, [relief(X, Y)])
    fits, truth = [learned[k] for k in range(32, 48)], truth[32:, left:]
    _, stderr, lower, upper = np.stack([fit.uncertainty(*place) for fit in fits], axis=1)
    error = rmse(np.array([fit.predict(*place) for fit in fits]), truth)
    # The site effects alone would cost a map of one date 1.
    assert error < (0.45 if left > 1 else 0.9)
    assert 0.7 < np.sqrt(np.mean(stderr**2)) / error < 1.4
    assert np.mean((lower < truth) & (truth < upper)) > 0.9


def test_leaving_a_station_out_is_like_never_having_had_it():
    """Also on the dates where it would have vouched for its closed neighbours, and with a twin."""
    x, y = np.r_[X[0], X], np.r_[Y[0], Y]
    values = thinned(weather(x, y), 6)
    whole = core.fit_series(x, y, values, DATES, [relief(x, y)])
    for gone in ([0, 1], [3]):
        rest, k = np.delete(np.arange(31), gone), gone[0]
        others = core.fit_series(x[rest], y[rest], values[:, rest], DATES, [relief(x, y)[rest]])
        for date in (5, 40):
            place, fit = (x[k], y[k], relief(x[k], y[k])), whole[date]
            stderr = others[date].uncertainty(*place).stderr_new
            assert abs(fit.loo[k] - others[date].predict(*place)) < 0.3 * stderr
            assert fit.loo_stderr[k] == pytest.approx(stderr, rel=0.25)


def test_the_completed_date_is_the_conditional_normal():
    model = core.fit_series(X, Y, thinned(weather()), DATES)._parts[0].model.on(slice(40, 41))
    model.normals.covariances[:] = 0
    solved = model.solve()
    (completed,), gains = model.completed(solved), model.normals.loadings
    whole, usual = (
        solved.prior[0] + model.level_variance * np.outer(gains, gains),
        solved.expected[0],
    )
    weights = np.linalg.solve(whole[:4, :4], whole[:4, 4:]).T
    assert_allclose(completed.mean[4:], usual[4:] + weights @ (weather()[40, :4] - usual[:4]))
    assert_allclose(completed.covariance, whole[4:, 4:] - weights @ whole[:4, 4:], atol=1e-9)


def test_points_sums_and_draws_share_the_errors_of_the_closed_stations():
    fit = core.fit_series(X, Y, thinned(weather(), 1), DATES, [relief(X, Y)])[40]
    field, (u, v) = fit._surface.field, np.random.default_rng(0).uniform(100, 900, (2, 30))
    at = located(u, v, [relief(u, v)], fit._surface.space)
    matrix = field.covariances(at, at, silent)
    whole = field.sum_variances(zones_of(at), np.ones(30), silent)
    assert matrix.sum() == pytest.approx(whole[0], rel=1e-6)
    assert_allclose(
        field.nugget * matrix.diagonal(), field.variance(located(u, v, [relief(u, v)])), rtol=0.1
    )
    drawn = fit.simulate(u, v, relief(u, v), count=200, seed=0).mean(axis=1).std()
    assert drawn == pytest.approx(fit.zone_means(0, u, v, relief(u, v)).stderr[0], rel=0.15)


def test_neither_order_nor_units_matter():
    values, dates, stations = thinned(weather()), np.arange(48)[::-1], np.roll(np.arange(30), 7)
    first = core.fit_series(X, Y, values, DATES)[40]
    other = core.fit_series(
        X[stations] / 1e3, Y[stations] / 1e3, 32 + 1.8 * values[dates][:, stations], DATES[dates]
    )[7]
    assert_allclose(other.predict(0.3, 0.6), 32 + 1.8 * first.predict(300, 600), rtol=1e-4)


@pytest.mark.parametrize("options", [{"barriers": FAULT}, {}], ids=["barrier", "tiles"])
def test_imputed_values_serve_where_the_series_own_prior_does_not(options, monkeypatch):
    x, y, _ = scattered(60)
    monkeypatch.setattr(levels, "COARSEST", 10.5)
    monkeypatch.setattr(levels, "DIRECT", 900)
    monkeypatch.setattr(levels, "CUT_CELLS", 150)
    if not options:
        for module in (estimates, series):
            monkeypatch.setattr(module, "JOINT_LIMIT", 50)
        monkeypatch.setattr(estimates, "TILE", 30)
        monkeypatch.setattr(estimates, "BORROWED", 15)
    truth = weather(x, y) + 20 * (x > 500 + 20 * (y + 200) / 1400) * bool(options)
    learned = core.fit_series(x, y, thinned(truth, 2), DATES, [relief(x, y)], **options)
    fit, place = learned[40], (x, y, relief(x, y))
    assert rmse(fit.predict(*place), truth[40]) < 1.5
    assert len(fit.observed) == len(fit.loo) == 2
    sparse, full = (learned[k].zone_means(0, *place).stderr[0] for k in (40, 3))
    assert sparse > 1.5 * full
    # With enough stations of its own, a date has the errors of their map, and better estimates.
    fit = core.fit_series(x, y, thinned(truth, 25), DATES, [relief(x, y)], **options)[40]
    alone = core.fit_auto(x[:25], y[:25], truth[40, :25], [relief(x, y)[:25]], **options)
    assert rmse(fit.predict(*place), truth[40]) < rmse(alone.predict(*place), truth[40])
    assert fit.loo_stderr.mean() == pytest.approx(alone.loo_stderr.mean(), rel=0.2)


@pytest.mark.filterwarnings("error")
def test_rain_behind_a_barrier_needs_one_gauge_and_is_never_certain(monkeypatch):
    monkeypatch.setattr(levels, "DIRECT", 900)
    monkeypatch.setattr(levels, "CUT_CELLS", 150)
    radar = np.maximum(np.random.default_rng(3).normal(size=(12, 1)) + np.sin(X / 150), 0) ** 2
    values = radar * np.random.default_rng(4).lognormal(0, 0.2, radar.shape)
    values[0], radar[0], values[1, 1:], values[1, 0] = 0, 0, np.nan, 5
    learned = core.fit_series(X, Y, values, DATES[:12], [radar], barriers=FAULT)
    dry, lone = (learned[k].zone_means(0, X, Y, radar[k]) for k in (0, 1))
    assert 0 <= dry.mean < 0.05 < lone.mean
    assert 0 < dry.stderr < lone.stderr


def test_a_covariate_of_the_date_may_be_missing_or_useless():
    rng, x = np.random.default_rng(1), np.arange(0, 1000, 100.0)
    radar, noise = rng.normal(size=(2, 48, 30))
    values, radar[3] = radar + rng.normal(size=(48, 1)) + 0.3 * rng.normal(size=(48, 30)), np.nan
    learned = core.fit_series(X, Y, values, DATES, [radar, noise], names=["radar", "noise"])
    assert [text.split()[0] for text in learned.warnings] == ["noise"]
    assert learned[2].predict(9, 9, 1, 5) - learned[2].predict(9, 9, 0, 0) == pytest.approx(1, 0.2)
    stack = rng.normal(size=(48, 10))
    made = list(core.map_many(learned, (x, x, stack, stack)))
    assert (made[3].values == learned[3].predict(x, x, stack[3])).all()
    with pytest.raises(core.InputError, match="first axis of dates"):
        core.map_many(learned, (x, x, x, x))


def test_a_covariate_that_changes_little_still_maps_new_places():
    """Such as a raster of normals for each month, which the stations' own normals could absorb."""
    x, y, _ = scattered(60)
    rng, season = np.random.default_rng(2), np.cos(np.arange(48) * np.pi / 6)[:, None]
    normals = 3 * rng.normal(size=60) + 0.7 * season * rng.normal(size=60)
    values = normals + rng.normal(size=(48, 1)) + 0.3 * rng.normal(size=(48, 60))
    learned = core.fit_series(x[:30], y[:30], thinned(values[:, :30]), DATES, [normals[:, :30]])
    assert not learned.warnings
    for k in (3, 40):
        assert rmse(learned[k].predict(x[30:], y[30:], normals[k, 30:]), values[k, 30:]) < 0.45


def test_a_short_series_finds_a_gross_error_and_no_other():
    for seed in range(4):
        values = weather(seed=seed)[:3, :10]
        assert (
            not core.fit_series(X[:10], Y[:10], values, DATES[:3])._parts[0].model.state.gross.any()
        )
        values[1, 2] += 15
        fit = core.fit_series(X[:10], Y[:10], values, DATES[:3])[1]
        assert (np.flatnonzero(fit.suspect).tolist(), fit.parameters["transform"]) == ([2], "none")


def test_directions_go_round():
    values = (355 + 3 * (weather() - weather().mean())) % 360
    fit = core.fit_series(X, Y, thinned(values), DATES, circular=True)[40]
    assert np.abs((fit.predict(X, Y) - values[40] + 180) % 360 - 180).mean() < 2


def test_a_series_can_be_pickled():
    learned = core.fit_series(X, Y, thinned(weather()), DATES.astype(str))
    copy = pickle.loads(pickle.dumps(learned))
    assert copy[-1].predict(X, Y) == pytest.approx(
        pickle.loads(pickle.dumps(learned[47])).predict(X, Y)
    )


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"values": weather().T}, "a row for each of the 48 dates"),
        ({"values": weather() * np.nan}, "at least 3"),
        ({"values": weather() * np.inf}, "Mark a gap by NaN"),
        ({"dates": ["spring"] * 48}, "dates must be dates"),
        ({"covariates": [X[:5]]}, "one for each of the 30 stations"),
        ({"x": 0 * X, "y": 0 * Y}, "one place"),
        ({"weights": 0 * X}, "above 0"),
    ],
)
def test_wrong_arguments_are_named(changed, message):
    with pytest.raises(core.InputError, match=message):
        core.fit_series(**{"x": X, "y": Y, "values": weather(), "dates": DATES, **changed})


@pytest.mark.parametrize("seed", range(24))
def test_any_small_series_gives_finite_maps_within_its_limits(seed):
    rng = np.random.default_rng(seed)
    (dates, count), kind = np.add(rng.choice([1, 2, 3, 5, 9, 25], 2), [0, 2]), seed % 6
    x, y = rng.integers(0, 6, (2, count)) + np.eye(2, count)
    z = (
        rng.normal(size=(dates, 1))
        + rng.normal(size=count)
        + rng.normal(size=(dates, count)) * (seed % 4)
    )
    z = [z, np.maximum(z - 1, 0) ** 2, np.exp(z), 1e9 + z, np.round(z / 4), 0 * z][kind]
    z[1:][rng.random((dates - 1, count)) < 0.4] = np.nan
    options = {
        "robust": seed % 5 == 0,
        "exact": seed % 7 == 0,
        "detection_limit": 1 if kind == 2 else None,
    }
    learned = core.fit_series(x, y, z, np.arange(dates), [rng.random(count)], **options)
    for row, fit in zip(z, core.fit_many(learned)):
        if np.isnan(row).all():
            assert "No station" in str(fit)
            continue
        found = np.array([fit.predict(x + 0.5, y, 0.5), *fit.uncertainty(x + 0.5, y, 0.5)])
        assert np.isfinite(found).all()
        assert found.min() >= 0 or kind not in (1, 2)
        assert np.abs(found[0] - np.nanmean(z)).max() <= 3 * (np.nanmax(z) - np.nanmin(z)) + 1


@pytest.mark.parametrize("seed", [0, 2])
@pytest.mark.parametrize("sparse", [False, True])
def test_dates_need_no_level_in_common(seed, sparse):
    """As in soil that is sampled again and again, where only the noise changes."""
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, 1000, (2, 14))
    truth = np.where(np.arange(14) < 3, 24.0, 1.0) if sparse else np.exp(x / 300)
    values = truth * np.exp((0.01 if sparse else 0.05) * rng.normal(size=(60, 14)))
    values[5:15, 1] = np.nan
    if sparse:
        values[np.arange(60) % 24 != 0, :3] = np.nan
    fit = core.fit_series(x, y, values, np.arange(60.0))[9]
    assert_allclose(fit.predict(x, y), truth, rtol=0.2)
    assert (fit.uncertainty(x, y)[1] < truth).all()
