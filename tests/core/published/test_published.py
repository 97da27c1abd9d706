import numpy as np
import pytest
from numpy.testing import assert_allclose

from bss import core
from bss.core.progress import silent
from bss.core.published.bss import skim

import textbook
from common import ROOT, scattered, sic97

NAMES = ("tau_x", "tau_y", "tau_e_x", "tau_e_y")


def fixed(x, y, z, t, mx, my, tensions, **options):
    options.update(mx=mx, my=my, **dict(zip(NAMES, tensions)))
    return (
        core.fit_bss(x, y, z, **options)
        if len(tensions) == 2
        else core.fit_bsse(x, y, z, t, **options)
    )


@pytest.mark.parametrize(
    ("grid", "tensions", "weights", "expected"),
    [
        (
            (3, 2),
            (0.001, 0.002),
            (3.508221e-4, 5.552245e-4),
            (11.96396, 9593.439, 12388.11, 226.2379),
        ),
        ((7, 23), (0.001, 0.001), (9.938315, 9.938315), (10.13763, 10590.09, 13952.79, 199.8924)),
        ((6, 9), (0.3, 0.05), (125.4559, 10.13852), (5.593758, 11451.81, 13124.86, 201.4773)),
        (
            (4, 8),
            (0.965, 0.04, 0.946, 0.606),
            (2415405, 2.633109, 8.068332e12, 2.219359e11),
            (10.41451, 10939.83, 13631.24, 211.6052),
        ),
        (
            (13, 14),
            (0.697, 0.01, 0.845, 0.913),
            (7674.861, 28.24036, 3.707924e11, 8.933903e11),
            (8.950843, 11223.64, 13538.85, 207.1389),
        ),
    ],
)
def test_reference_values(grid, tensions, weights, expected):
    fit = fixed(*sic97(), *grid, tensions)
    names = ("lambda_x", "lambda_y", "mu_x", "mu_y")[: len(weights)]
    assert_allclose([fit.parameters[name] for name in names], weights, rtol=1e-5)
    estimate = fit.predict(0, 0, *[1000][: len(weights) - 2])
    assert_allclose(
        [fit.edf, fit.statistics["mse"], fit.parameters["gcv"], estimate], expected, rtol=1e-5
    )


def test_the_full_search_finds_the_known_minima():
    x, y, z, t = sic97()
    for fit, gcv in ((core.fit_bss(x, y, z), 6119.946), (core.fit_bsse(x, y, z, t), 5991.294)):
        assert (fit.parameters["mx"], fit.parameters["my"]) == (5, 3)
        assert fit.parameters["gcv"] == pytest.approx(gcv, rel=1e-5)
        assert len(fit.search) == 899
        assert all(row["tau_x"] == 0.001 for row in fit.search if max(row["mx"], row["my"]) > 15)


@pytest.mark.parametrize("tensions", [(0.01, 0.2), (0.05, 0.01, 0.1, 0.02)])
@pytest.mark.parametrize("grid", [(1, 3), (4, 3), (9, 11)])
def test_it_equals_the_dense_equations(grid, tensions):
    x, y, z = scattered(50)
    t = np.random.default_rng(1).uniform(1, 5, 50) if len(tensions) == 4 else None
    fit, dense = fixed(x, y, z, t, *grid, tensions), textbook.surface(x, y, z, t, *grid, tensions)
    place = [np.linspace(x.min(), x.max(), 9), np.linspace(y.max(), y.min(), 9)]
    place += [] if t is None else [np.linspace(0, 6, 9)]
    assert_allclose([fit.edf, fit.parameters["gcv"]], [dense.edf, dense.gcv], rtol=1e-6)
    assert_allclose(fit.predict(*place), dense.predict(*place), rtol=1e-6)
    assert_allclose(fit.loo, dense.loo(), rtol=1e-6)
    uncertainty = fit.uncertainty(*place)
    assert_allclose(uncertainty.stderr, dense.stderr(*place), rtol=1e-6)
    assert_allclose(uncertainty.stderr_new**2, uncertainty.stderr**2 + dense.noise, rtol=1e-6)


def test_each_row_of_a_search_is_that_grids_own_score():
    x, y, z = scattered(40)
    t = np.cos(x / 50) + 2
    for fit, covariate in (
        (core.fit_bss(x, y, z, mx=(1, 8), my=(1, 8), optimise_up_to=4), None),
        (core.fit_bsse(x, y, z, t, mx=(1, 6), my=(1, 6), optimise_up_to=3), t),
    ):
        for row in fit.search[::5]:
            tensions = [row[name] for name in NAMES if name in row]
            dense = textbook.surface(x, y, z, covariate, row["mx"], row["my"], tensions)
            assert_allclose([row["gcv"], row["edf"]], [dense.gcv, dense.edf], rtol=1e-5)


@pytest.mark.parametrize("segments", [(2, 5), (68, 70)])
def test_many_stations_are_summed_once_for_all_grids(segments):
    x, y, z = scattered(700)
    t = np.cos(x / 50) + 2
    fit = core.fit_bsse(x, y, z, t, mx=segments, my=(1, 2), optimise_up_to=0)
    for row in fit.search[-2:]:
        dense = textbook.surface(x, y, z, t, row["mx"], row["my"], [0.001] * 4)
        assert_allclose([row["gcv"], row["edf"]], [dense.gcv, dense.edf], rtol=1e-5)


def test_part_2s_synthetic_function():
    x, y = (a.ravel() for a in np.meshgrid(np.linspace(0, 1, 21), np.linspace(0, 0.5, 11)))
    t = x * np.exp(y - 0.5 * x)
    efficiency = []
    for seed in range(7):
        rng = np.random.default_rng(seed)
        z = (x + 2 * y - t) ** 2 + (2 * x + y - t) ** 2 + rng.lognormal(0, 0.05, 231)
        known = rng.permutation(231) < 22
        options = {"mx": (1, 15), "my": (1, 15), "bounds": (0, 0, 1, 0.5)}
        bss = core.fit_bss(x[known], y[known], z[known], **options).predict(x, y)
        bsse = core.fit_bsse(x[known], y[known], z[known], t[known], **options).predict(x, y, t)
        efficiency.append([core.statistics(z[~known], e[~known])["ef"] for e in (bss, bsse)])
    assert (np.median(efficiency, axis=0) >= 0.96).all()


def test_the_unpenalised_part_is_reproduced():
    x, y, _ = scattered(30)
    fit = core.fit_bss(x, y, 3 + x - 2 * y + x * y / 100, mx=(2, 5), my=(2, 5))
    assert fit.predict(500, 400) == pytest.approx(3 + 500 - 800 + 2000)


def test_statistics():
    scores = core.statistics([1, 2, 3, 6], [2, 2, 1, 6])
    assert scores == pytest.approx(
        {"mbe": -0.25, "mae": 0.75, "mse": 1.25, "rmse": 1.25**0.5, "ef": 1 - 5 / 14}
    )


X, Y, Z = scattered(20)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((X[:4], Y[:4], Z[:4]), {}, "at least 5"),
        ((X[:8], Y[:8], Z[:8], Z[:8] ** 2), {}, "at least 9"),
        ((X, 2 * X, Z), {}, "one line"),
        ((X, Y[1:], Z), {}, "differ in length"),
        ((X, Y, np.where(X > 500, np.nan, Z)), {}, "z has .* missing"),
        ((X, Y, np.ma.masked_greater(Z, 12)), {}, "z has .* missing"),
        ((X, Y, ["a"] * 20), {}, "real numbers"),
        ((X, Y, Z[:, None]), {}, "one-dimensional"),
        ((X, Y, Z, np.full(20, 7.0)), {}, "constant"),
        ((X, Y, Z, np.round(2 * X + Y)), {}, "plane"),
        ((X, Y, Z), {"mx": (5, 2)}, "minimum of mx"),
        ((X, Y, Z), {"mx": 1, "my": 1}, "6 nodes"),
        ((X, Y, Z), {"mx": 500, "my": 500}, "251,001 nodes"),
        ((X, Y, Z), {"tau_x": 1}, "tau_x"),
        ((X, Y, Z), {"bounds": (5, 0, 1, 1)}, "bounds"),
    ],
)
def test_refusals(arguments, options, message):
    with pytest.raises(core.InputError, match=message):
        (core.fit_bss if len(arguments) == 3 else core.fit_bsse)(*arguments, **options)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_full_search_is_as_good_as_any_grid_alone(seed):
    rows = np.random.default_rng(seed).permutation(367)[:41]
    data = [column[rows] for column in sic97(train=False)]
    full = core.fit_bsse(*data, mx=(2, 8), my=(1, 3)).parameters["gcv"]
    alone = [
        core.fit_bsse(*data, mx=i, my=j).parameters["gcv"] for i in range(2, 9) for j in (1, 2, 3)
    ]
    assert full <= min(alone) * (1 + 1e-9)


def test_with_few_stations_no_grid_does_better_alone():
    rows = np.random.default_rng(0).permutation(367)[:20]
    data = [column[rows] for column in sic97(train=False)]
    for row in core.fit_bsse(*data, mx=(2, 8), my=(1, 3)).search:
        alone = core.fit_bsse(*data, mx=row["mx"], my=row["my"]).parameters["gcv"]
        assert row["gcv"] <= alone * (1 + 1e-6)


def test_a_basin_beyond_the_plateau_of_high_tensions_is_found():
    """On 7 × 2 segments, the surfaces bend along x alone. A descent stalls where they are flat."""
    x, y, t, z = np.loadtxt(ROOT / "tests/data/search.csv", delimiter=",", skiprows=1).T
    found = core.fit_bsse(x, y, z, t).parameters
    assert (found["mx"], found["my"], round(found["gcv"], 3)) == (7, 2, 5.138)


def test_skimming_finds_the_full_searchs_grid():
    fit = skim(sic97()[:3], None, silent)
    assert (fit.parameters["mx"], fit.parameters["my"]) == (5, 3)
    assert fit.parameters["gcv"] == pytest.approx(6119.946, rel=1e-6)
