from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

from bss import core

from common import scattered

X, Y, Z = scattered(25)
DAYS = [Z, np.where(X < 200, np.nan, Z**2), np.zeros(25), np.full(25, np.nan), -Z]


def check(executor):
    jobs = ((X, Y, values) for values in DAYS)
    results = list(core.fit_many(jobs, bounds=(0, 0, 1000, 1000), executor=executor, ahead=2))
    assert "at least 3" in str(results.pop(3))
    for fit, values in zip(results, DAYS[:3] + DAYS[4:]):
        known = ~np.isnan(values)
        assert_allclose(
            fit.predict(X, Y), core.fit_auto(X[known], Y[known], values[known]).predict(X, Y)
        )
    series = core.fit_series(X, Y, DAYS, range(5))
    made = list(core.map_many(series, (X, Y), stderr=True, executor=executor))
    assert "No station" in str(made[3])
    assert_allclose(made[1].values, series[1].predict(X, Y))


def test_in_the_calling_thread():
    check(None)


def test_on_threads():
    with ThreadPoolExecutor(2) as pool:
        check(pool)


def test_on_a_dask_cluster(tmp_path):
    options = {"dashboard_address": None, "host": "127.0.0.1", "local_directory": str(tmp_path)}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        check(client.get_executor())


def test_weights_and_options_reach_the_fit():
    (fit,) = core.fit_many([(X, Y, Z, X + 1)], weighted=True, transform="log")
    assert_allclose(fit.fitted, core.fit_auto(X, Y, Z, weights=X + 1, transform="log").fitted)
    with pytest.raises(core.InputError, match="method must be"):
        core.fit_many([], "kriging")


def test_the_workers_can_make_the_maps():
    x, y, z = scattered(30)
    place, jobs = (
        (np.arange(0, 1000, 50.0), np.arange(0, 1000, 100.0)[:, None]),
        [(x, y, z), (x, y, z * np.nan)],
    )
    with ThreadPoolExecutor(1) as pool:
        made, failed = core.map_many(jobs, place, stderr=True, executor=pool)
    fit = core.fit_auto(x, y, z)
    assert (made.values == fit.predict(*place)).all()
    assert (made.stderr == fit.uncertainty(*place).stderr).all()
    assert isinstance(failed, core.InputError)
