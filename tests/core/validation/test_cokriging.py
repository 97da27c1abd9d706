import numpy as np
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from bss import core
from bss.core.progress import silent
from bss.core.validation.cokriging import cokriging, fit_model

from common import relief, scattered


def test_it_equals_the_dense_equations():
    x, y, z = scattered(45, noise=0.3)
    points, t = np.column_stack([x, y]), relief(x, y)
    z = z + t / 200
    nugget, sill, reach = fit_model(points[:40], z[:40], t[:40])
    assert min(np.linalg.eigvalsh(matrix).min() for matrix in (nugget, sill)) > 0

    def covariance(i, j, a, b):
        h = np.minimum(cdist(points[a], points[b]) / reach, 1)
        return sill[i, j] * (1 - 1.5 * h + 0.5 * h**3) + nugget[i, j] * (h == 0)

    value, variance = cokriging(points[:40], z[:40], points[40:], silent, t[:40], t[40:])
    for k in range(40, 45):
        first, second = list(range(40)), [*range(40), k]
        ones = np.zeros((81, 2))
        ones[:40, 0] = ones[40:, 1] = 1
        among = np.block(
            [
                [covariance(0, 0, first, first), covariance(0, 1, first, second)],
                [covariance(1, 0, second, first), covariance(1, 1, second, second)],
            ]
        )
        rhs = np.r_[covariance(0, 0, first, [k])[:, 0], covariance(1, 0, second, [k])[:, 0], 1, 0]
        weights = np.linalg.solve(np.block([[among, ones], [ones.T, np.zeros((2, 2))]]), rhs)
        assert_allclose(value[k - 40], weights[:81] @ np.r_[z[first], t[second]], rtol=1e-6)
        assert_allclose(variance[k - 40], (nugget + sill)[0, 0] - weights @ rhs, rtol=1e-5)


def test_it_gains_from_the_covariate_and_each_method_reports_as_it_ends():
    x, y, z = scattered(150)
    t, ended = relief(x, y), []
    methods = ["kriging", "cokriging", "idw", "robust_spline"]
    scores = core.compare(x, y, z + t / 100, t, methods=methods, on_score=ended.append)
    assert ended == scores
    assert scores[1].criteria["rmse"] < 0.5 * scores[0].criteria["rmse"]
    assert ["coverage" in score.criteria for score in scores] == [True, True, False, True]


def test_rows_at_one_place_share_a_fold():
    x, y, _ = (np.repeat(values, 10) for values in scattered(25))
    z = np.repeat(np.random.default_rng(1).normal(size=25), 10)
    for blocked in (False, True):
        (score,) = core.compare(x, y, z, methods=["idw"], blocked=blocked)
        assert score.criteria["rmse"] > 0.8 * z.std()
