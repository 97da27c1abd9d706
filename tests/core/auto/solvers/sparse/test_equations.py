"""The equations without their matrix, against that matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bss.core.auto.solvers.sparse.equations import Equations, Penalty, thinned
from bss.core.auto.solvers.sparse.levels import Level
from bss.core.numerics.lattice import Lattice
from bss.core.space.locations import Geographic, Space

KNOTS = Lattice(np.array([-9.0, -3, 0, 1, 2, 3, 5, 6, 300]), np.array([-4.0, 0, 1, 2, 3, 4, 9]))
X, Y = np.random.default_rng(0).uniform(0, 4, (2, 50))
THETAS = [[0, -3, 0, 0], [-2, 1, 0.4, -0.9], [1, 6, -1, 1.5]]


def level(geographic=False):
    return Level(
        KNOTS,
        X,
        Y,
        np.array([0.0, 50]),
        np.array([1.5, 1]),
        Geographic() if geographic else Space(),
    )


@pytest.mark.parametrize("geographic", [False, True])
@pytest.mark.parametrize("theta", np.array(THETAS))
def test_the_penalty_is_its_matrix_and_within_its_bounds(theta, geographic):
    matrix = level(geographic).operators(KNOTS).penalty(theta).toarray()
    penalty, units = Penalty(level(geographic), theta, KNOTS), np.eye(KNOTS.size)
    columns = [penalty.add(unit, np.zeros(KNOTS.size)) for unit in units]
    assert_allclose(columns, matrix, rtol=1e-4, atol=1e-6 * matrix.max())
    lower = sum(np.diag(row[: KNOTS.size - k], -k) for k, row in enumerate(penalty.row_bound()))
    for bound in (np.diag(penalty.bound()), lower):
        assert np.linalg.eigvalsh(bound - matrix).min() > -1e-5 * matrix.max()


@pytest.mark.parametrize("theta", np.array(THETAS))
def test_the_forces_of_a_draw_have_the_penalty_as_their_covariance(theta):
    penalty, rng = Penalty(level(), theta, KNOTS), np.random.default_rng(0)
    matrix = level().operators(KNOTS).penalty(theta).toarray()
    sizes, axes = np.linalg.eigh(matrix)
    white = np.array([penalty.noise(rng) for _ in range(3000)]) @ (axes[:, 1:] / sizes[1:] ** 0.5)
    assert_allclose(white.T @ white / 3000, np.eye(KNOTS.size - 1), atol=0.1)


def test_fewer_knots_see_the_same_points():
    weights, fewer = np.linspace(1, 2, 50), Lattice(KNOTS.x[[0, 3, 4, 7, 8]], KNOTS.y[[0, 1, 4, 6]])
    whole = Equations(level(), np.zeros(4), KNOTS, KNOTS.locate(X, Y).moments(weights))
    assert_allclose(whole.on(fewer).moments, fewer.locate(X, Y).moments(weights), atol=1e-12)


def test_thinning_keeps_the_ends_and_the_widths():
    knots = np.r_[-20, np.arange(10.0)]
    assert thinned(knots, np.where(knots < 3, 1, 3)).tolist() == [-20, 0, 1, 2, 5, 8, 9]
