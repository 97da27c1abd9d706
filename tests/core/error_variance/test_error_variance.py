import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from bss import core
from bss.core import ErrorModel, GridInterpolator, LineInterpolator, TinInterpolator

from common import scattered

MODELS = [
    (ErrorModel(), [1.0, 2, 3, 4]),
    (ErrorModel(error_range=12), [1.0, 2, 3, 4]),
    (
        ErrorModel(signal_sill=3, signal_nugget=1, signal_range=15, covariance="spherical"),
        [0.0] * 4,
    ),
    (
        ErrorModel(error_range=8, signal_sill=3, signal_range=15, covariance="gaussian"),
        [1.0, 2, 3, 4],
    ),
]


def elements(model, variances):
    """For each scheme: its samples, a place, its drift terms, and its estimate there."""
    z = np.array([3.0, 7, 4, 9])
    line = LineInterpolator([0, 10], [0, 0], z[:2], variances[:2], model)
    yield np.array([[0, 0], [10, 0]]), [3, 0], lambda x, y: [x**0, x], line([3.0])
    tin = TinInterpolator([0, 10, 2], [0, 1, 8], z[:3], variances[:3], model)
    yield np.array([[0, 0], [10, 1], [2, 8]]), [4, 3], lambda x, y: [x**0, x, y], tin([4.0], [3.0])
    grid = GridInterpolator(
        z.reshape(2, 2), np.reshape(variances, (2, 2)), model, transform=(-5, 10, 0, -3, 0, 6)
    )
    corners = np.array([[0, 0], [10, 0], [0, 6], [10, 6]])
    yield corners, [2, 4.5], lambda x, y: [x**0, x, y, x * y], grid([0.2], [0.75])


def test_mean_variances_with_unit_errors():
    x, y, z = scattered(20)
    assert LineInterpolator(x, y, z, 1).mean_variance() == pytest.approx(2 / 3)
    assert TinInterpolator(x, y, z, 1).mean_variance() == pytest.approx(1 / 2)
    assert GridInterpolator(z.reshape(4, 5), 1).mean_variance() == pytest.approx(4 / 9)


@pytest.mark.parametrize(
    ("error", "model", "end", "middle"),
    [
        (10, ErrorModel(error_range=10), 10, 5.2489),
        (0, ErrorModel(signal_sill=10, signal_range=10), 0, 10.7863),
        (0, ErrorModel(signal_sill=5, signal_nugget=5, signal_range=10), 0, 12.8932),
        (5, ErrorModel(signal_sill=5, signal_range=10), 5, 7.8932),
    ],
)
def test_figure_5(error, model, end, middle):
    line = LineInterpolator([0, 10], [0, 0], [1, 2], error, model)
    assert_allclose(line([0, 5, 10]).variance, [end, middle, end], atol=1e-4)


@pytest.mark.parametrize(("model", "variances"), MODELS)
def test_each_scheme_is_kriging_with_as_many_samples_as_drift_terms(model, variances):
    for points, place, terms, estimate in elements(model, variances):
        n, target = len(points), np.array([place], float)
        drifts = {
            "drift": np.transpose(terms(*points.T)),
            "target_drift": np.transpose(terms(*target.T)),
        }
        kriged = core.universal_kriging(
            points, [3, 7, 4, 9][:n], target, model, error_variance=variances[:n], **drifts
        )
        assert_allclose(estimate, kriged, rtol=1e-9)


def test_monte_carlo():
    variances, rng = np.array([1.0, 2, 3, 4]), np.random.default_rng(0)
    model = ErrorModel(error_range=8, signal_sill=3, signal_nugget=0.5, signal_range=15)
    for points, place, terms, estimate in elements(model, variances):
        n, everywhere = len(points), np.vstack([points, place])
        apart, sd = cdist(everywhere, everywhere), np.sqrt(variances[: len(points)])
        signal = rng.multivariate_normal(
            np.zeros(n + 1), 3 * np.exp(-3 * apart / 15) + 0.5 * np.eye(n + 1), 100_000
        )
        errors = rng.multivariate_normal(
            np.zeros(n), np.outer(sd, sd) * np.exp(-3 * apart[:n, :n] / 8), 100_000
        )
        weights = np.linalg.solve(terms(*points.T), terms(*np.array(place)))
        misses = (signal[:, :n] + errors) @ weights - signal[:, n]
        assert misses.var() == pytest.approx(estimate.variance[0], rel=0.02)


@pytest.mark.parametrize(("model", "variances"), MODELS)
def test_the_mean_is_the_average_of_the_map(model, variances):
    z, (u, v) = np.arange(4.0), np.random.default_rng(0).uniform(size=(2, 100_000))
    line = LineInterpolator([0, 4, 4, 20], [0, 0, 3, 3], z, variances, model)
    tin = TinInterpolator([0, 10, 0, 7], [0, 0, 10, 8], z, variances, model)
    grid = GridInterpolator(
        z.reshape(2, 2), np.reshape(variances, (2, 2)), model, transform=(0, 9, 0, 0, 0, 5)
    )
    for scheme, estimate in ((line, line(23 * u)), (tin, tin(10 * u, 10 * v)), (grid, grid(u, v))):
        assert scheme.mean_variance() == pytest.approx(np.nanmean(estimate.variance), rel=0.01)


def test_kriging_equals_its_equations():
    x, y, z = scattered(15)
    points, target = np.column_stack([x, y]), np.array([[400.0, 600]])
    among, to = (2 * np.exp(-3 * cdist(points, other) / 500) for other in (points, target))
    f, f0 = np.column_stack([x**0, y]), np.array([1, 600])
    rhs = np.r_[to[:, 0], f0]
    solution = np.linalg.solve(
        np.block([[among + 0.3 * np.eye(15), f], [f.T, np.zeros((2, 2))]]), rhs
    )
    model = ErrorModel(signal_sill=2, signal_range=500)
    kriged = core.universal_kriging(
        points, z, target, model, error_variance=0.3, drift=f, target_drift=[f0]
    )
    assert_allclose(np.ravel(kriged), [solution[:15] @ z, 2 - solution @ rhs])


def test_kriging_from_neighbours_is_kriging_of_the_nearest():
    x, y, z = scattered(30)
    points, model = np.column_stack([x, y]), ErrorModel(signal_sill=2, signal_range=500)
    near = np.argsort(np.hypot(x - 400, y - 600))[:8]
    assert_allclose(
        core.universal_kriging(points, z, [[400, 600]], model, neighbours=8),
        core.universal_kriging(points[near], z[near], [[400, 600]], model),
    )


def test_points_at_one_place_are_averaged_in_a_tin():
    tin = TinInterpolator([0, 0, 10, 0], [0, 0, 0, 10], [1, 3, 5, 5], 1)
    assert_allclose(tin(0, 0), [2, 0.5])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ErrorModel(signal_sill=1), "signal range"),
        (lambda: ErrorModel(covariance="cubic"), "covariance"),
        (lambda: LineInterpolator([0, 1], [0, 1], [1, 2], -1), "0 or more"),
        (lambda: LineInterpolator([1, 1], [2, 2], [1, 2]), "two places"),
        (lambda: TinInterpolator([0, 1, 2], [0, 1, 2], [1, 2, 3]), "one line"),
        (lambda: GridInterpolator([[1, 2]]), "2 × 2"),
        (
            lambda: core.universal_kriging([0, 0], [1, 2], [1], ErrorModel(signal_nugget=1)),
            "singular",
        ),
    ],
)
def test_refusals(make, message):
    with pytest.raises(core.InputError, match=message):
        make()
