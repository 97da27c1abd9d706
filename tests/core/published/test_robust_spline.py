import numpy as np
import pytest
from numpy.testing import assert_allclose

from bss import core

import textbook
from common import rmse, scattered, smooth

KNOTS = {"knots_x": np.array([0, 0.2, 0.7, 1]), "knots_y": np.array([0, 0.6, 1])}


def unit_square(count, seed=0):
    x, y, z = scattered(count, seed)
    return x / 1000, y / 1000, z


def test_unit_weights_give_the_constrained_least_squares():
    x, y, z = unit_square(200)
    fit = core.fit_robust_spline(x, y, z, penalty=0, max_iterations=1, **KNOTS)
    u, v, _ = unit_square(30, 1)
    assert_allclose(
        fit.predict(u, v), textbook.constrained_spline(*KNOTS.values(), x, y, z)(u, v), rtol=1e-7
    )
    assert (fit.weights == 1).all()


def test_the_penalty_is_the_integral_of_the_squared_gradient():
    x, y, z = unit_square(40)
    u, v = (a.ravel() for a in np.meshgrid(*[(np.arange(100) + 0.5) / 100] * 2))

    def pi(x, y):
        return textbook.bilinear_weights(*KNOTS.values(), x, y)

    slopes = [(pi(u + du, v + dv) - pi(u - du, v - dv)) / 2e-3 for du, dv in 1e-3 * np.eye(2)]
    normal = pi(x, y).T @ pi(x, y) + 0.7 * sum(s.T @ s for s in slopes) / len(u)
    fit = core.fit_robust_spline(x, y, z, penalty=0.7, max_iterations=1, **KNOTS)
    assert_allclose(fit.fitted, pi(x, y) @ np.linalg.solve(normal, pi(x, y).T @ z), rtol=1e-4)


def test_the_weights_are_those_of_eq_68_and_of_the_fit():
    x, y, z = unit_square(150)
    fit = core.fit_robust_spline(x, y, z, penalty=0, epsilon=0.05, tolerance=1e-13, **KNOTS)
    assert_allclose(fit.weights, 1 / np.maximum(np.abs(z - fit.fitted), 0.05), rtol=1e-4)
    pi, root = textbook.bilinear_weights(*KNOTS.values(), x, y), np.sqrt(fit.weights)
    without = np.linalg.lstsq(pi[1:] * root[1:, None], (z * root)[1:], rcond=None)[0]
    assert fit.loo[0] == pytest.approx(pi[0] @ without)


def test_cauchy_noise():
    ratios = []
    for seed in range(11):
        x, y, z = scattered(2000, seed, noise=0)
        dirty = z + 0.3 * np.random.default_rng(seed).standard_cauchy(2000)
        robust = core.fit_robust_spline(x, y, dirty)
        plain = core.fit_robust_spline(x, y, dirty, penalty=0, max_iterations=1)
        ratios.append(rmse(robust.fitted, z) / rmse(plain.fitted, z))
    assert np.median(ratios) < 0.2


def test_empty_cells_need_the_penalty():
    x, y, z = scattered(30)
    assert rmse(core.fit_robust_spline(x, y, z).predict(500, 500), smooth(500, 500)) < 1
    with pytest.raises(core.InputError, match="too few points"):
        core.fit_robust_spline(x, y, z, penalty=0)


@pytest.mark.parametrize(
    ("knots", "message"), [([5, 3], "increasing"), ([5e3, 6e3], "miss the points")]
)
def test_bad_knots(knots, message):
    with pytest.raises(core.InputError, match=message):
        core.fit_robust_spline(*scattered(30), knots_x=knots)


def test_the_standard_error_is_the_scatter_of_the_estimates():
    x, y, _ = scattered(600)
    fits = [
        core.fit_robust_spline(x, y, np.random.default_rng(seed).normal(size=600), mx=2, my=2)
        for seed in range(12)
    ]
    stated = rmse([fit.uncertainty(x, y).stderr for fit in fits], 0)
    assert stated == pytest.approx(rmse([fit.fitted for fit in fits], 0), rel=0.2)
