import numpy as np
import pytest
from numpy.testing import assert_allclose

from bss import core

import textbook
from common import relief, rmse, scattered


def explanatory(x):
    """The paper's eq. 30."""
    return 60 * x * np.exp(-0.25 * x)


def truth(x):
    return 2 + 0.05 * x + (0.1 - 0.001 * x) * explanatory(x)


@pytest.mark.parametrize("tensions", [(0.02,), (0.05, 0.3)])
@pytest.mark.parametrize("m", [2, 7, 40])
def test_it_equals_the_dense_equations(m, tensions):
    rng = np.random.default_rng(m)
    x = rng.uniform(0, 45, 25)
    z, t = truth(x) + rng.normal(size=25), explanatory(x) if len(tensions) == 2 else None
    fit = core.fit_broken_line(x, z, t, m=m, **dict(zip(("tau", "tau_e"), tensions)))
    dense, at = textbook.line(x, z, t, m, tensions), np.linspace(x.min(), x.max(), 12)
    place = [at] if t is None else [at, explanatory(at)]
    assert_allclose([fit.edf, fit.parameters["gcv"]], [dense.edf, dense.gcv], rtol=1e-6)
    assert_allclose(fit.predict(*place), dense.predict(*place), rtol=1e-6)
    assert_allclose(fit.uncertainty(*place).stderr, dense.stderr(*place), rtol=1e-6)
    assert_allclose(fit.loo, dense.loo(), rtol=1e-6)


def test_an_explanatory_series_helps_ten_points():
    x, dense = np.linspace(0, 45, 10), np.arange(46.0)
    z = truth(x) + 0.02 * np.random.default_rng(0).normal(size=10)
    alone = core.fit_broken_line(x, z).predict(dense)
    helped = core.fit_broken_line(x, z, explanatory(x)).predict(dense, explanatory(dense))
    assert rmse(helped, truth(dense)) < 0.2 * rmse(alone, truth(dense))


def test_four_points_are_met_exactly():
    x, dense = np.array([1.0, 6, 20, 40]), np.arange(1.0, 41)
    fit = core.fit_broken_line(x, truth(x), explanatory(x))
    assert_allclose(fit.predict(dense, explanatory(dense)), truth(dense), rtol=1e-6)
    assert "GCV cannot choose" in fit.warnings[0]


def test_two_points_take_the_least_norm():
    x, z, t = np.array([0.0, 10]), np.array([3.0, 5]), np.array([1.0, 4])
    fit = core.fit_broken_line(x, z, t, m=4, tau=0.5, tau_e=0.5)
    knots = np.linspace(0, 10, 5)
    pi = textbook.hats(knots, x)
    design = np.hstack([pi, t[:, None] * pi])
    nodes = (
        np.linalg.pinv(design.T @ design + np.kron(np.eye(2), textbook.bending(5)), 1e-10)
        @ design.T
        @ z
    )
    assert_allclose(np.ravel(fit.coefficients(knots, 0)), nodes, atol=1e-8)
    assert "minimum-norm" in fit.warnings[1]
    assert core.fit_broken_line(x, z).predict(5) == pytest.approx(4)


def test_the_map_is_the_line_along_eq_31():
    x, y, z = scattered(30)
    t, along = relief(x, y), x + y * np.tan(np.radians(25))
    corners = np.array([x.min(), x.max()]) + np.array([y.min(), y.max()]) * np.tan(np.radians(25))
    line = core.fit_broken_line(along, z, t, m=5, tau=0.1, tau_e=0.1, bounds=corners)
    map_ = core.fit_broken_line_map(x, y, z, t, angle=25, m=5, tau=0.1, tau_e=0.1)
    assert_allclose(map_.predict(x, y, t), line.fitted)


@pytest.mark.parametrize("angle", [-37, 90])
def test_the_angle_is_found(angle):
    x, y, _ = scattered(80)
    z = np.sin((x * np.cos(np.radians(angle)) + y * np.sin(np.radians(angle))) / 150)
    assert core.fit_broken_line_map(x, y, z, m=(10, 14)).parameters["angle"] == angle
