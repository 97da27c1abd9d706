"""The solver for few stations, against its equations in plain form."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from bss.core.auto.solvers.dense.reml import RestrictedLikelihood
from bss.core.auto.solvers.dense.solver import DenseSolver
from bss.core.auto.solvers.interface import GaussianData
from bss.core.progress import silent

from common import located, relief, scattered, stations_of


def test_the_small_solver_equals_plain_kriging_with_its_covariance():
    x, y, z = scattered(40, noise=0.3)
    solver, (u, v, _) = DenseSolver(stations_of(x, y)), scattered(25, 1)
    solver.theta[5:7] = 0.3, -0.2
    surface, kernel = solver.solve(GaussianData.plain(z, np.ones(40)), silent).field, solver.kernel
    points, places = (
        kernel.stretch(np.column_stack(p), solver.theta[5:7]) for p in ((x, y), (u, v))
    )

    def covariance(a, b):
        shares = zip(kernel.mixture(solver.theta[:4]), kernel.gaussians[0])
        return sum(share * np.exp(-0.5 * (cdist(a, b) / width) ** 2) for share, width in shares)

    among = covariance(points, points) + np.exp(solver.theta[4]) * np.eye(40)
    system = np.block([[among, np.ones((40, 1))], [np.ones(40), 0]])
    rhs = np.vstack([covariance(points, places), np.ones(25)])
    weights = np.linalg.solve(system, rhs)
    variance = covariance(places[:1], places[:1])[0, 0] - np.sum(weights * rhs, axis=0)
    assert_allclose(surface.estimate(located(u, v)), z @ weights[:40], atol=2e-3)
    assert_allclose(
        surface.variance(located(u, v)) / surface.nugget,
        variance / np.exp(solver.theta[4]),
        rtol=0.02,
    )


def test_the_likelihoods_gradient():
    x, y, z = scattered(50)
    solver = DenseSolver(stations_of(x, y, [relief(x, y)]))
    likelihood = RestrictedLikelihood(
        solver.prior, GaussianData.plain(z, np.linspace(1, 2, 50)), [np.arange(50)]
    )
    theta = solver.prior.means + 0.2
    # A slope that varies much, so that the anisotropy of its field counts.
    solver.prior.split(theta)["slopes"][2] = 1
    slopes = [
        (likelihood.evaluate(theta + step)[0] - likelihood.evaluate(theta - step)[0]) / 2e-3
        for step in 1e-3 * np.eye(len(theta))
    ]
    assert_allclose(likelihood.evaluate(theta)[1], slopes, rtol=0.01, atol=0.01)
