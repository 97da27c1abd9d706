import numpy as np
import pytest
from numpy.testing import assert_allclose

from bss import core
from bss.core.validation import baselines

from common import relief, rmse, scattered, sic97

QUICK = ["idw", "spline", "kriging"]


def test_the_swiss_split_gives_gstats_errors():
    x, y, z, t = np.hstack([sic97(), sic97(train=False)])
    methods = ["idw", "kriging", "kriging_drift"]
    scores = core.compare(x, y, z, t, methods=methods, held_out=np.arange(467) >= 100)
    idw, kriging, drift = (score.criteria["rmse"] for score in scores)
    assert idw == pytest.approx(68.73, abs=0.005)
    assert_allclose([kriging, drift], [55.08, 55.11], rtol=0.03)


def test_thiessen_takes_the_nearest_place_by_true_distance():
    # At 70° N, two degrees of longitude are shorter than one of latitude.
    x, y, z = [2, 2, 0, 9, 0, 0], [70, 70, 71, 60, 70, 71.2], [10, 20, 50, 99, 0, 0]
    options = {"methods": ["nearest"], "held_out": np.arange(6) >= 4}
    assert core.compare(x, y, z, geographic=True, **options)[0].predicted.tolist() == [15, 50]
    assert core.compare(x, y, z, **options)[0].predicted.tolist() == [50, 50]


def test_the_criteria():
    x, y, z = scattered()
    scores = core.compare(x, y, z, methods=QUICK)
    errors = np.array(
        [
            [
                rmse(s.predicted, z),
                1 - np.corrcoef(s.predicted, z)[0, 1] ** 2,
                abs(np.mean(s.predicted - z)),
            ]
            for s in scores
        ]
    )
    ideal = np.sqrt(0.33 * np.sum((errors / errors.max(axis=0)) ** 2, axis=1))
    assert_allclose([score.criteria["ipe3"] for score in scores], ideal)
    assert_allclose(
        [score.criteria["sd"] for score in scores], [s.predicted.std(ddof=1) for s in scores]
    )


def test_a_held_out_value_has_no_say_in_its_prediction():
    x, y, z = scattered(40)
    options = {"methods": [*QUICK, "auto", "kriging_drift"], "folds": 3}
    before = core.compare(x, y, z, relief(x, y), **options)
    z[7] += 100
    for old, new in zip(before, core.compare(x, y, z, relief(x, y), **options)):
        assert new.predicted[7] == pytest.approx(old.predicted[7])


def test_folds_depend_on_the_seed_alone_and_blocks_are_harder():
    x, y, z = scattered(200)

    def error(rows=slice(None), **options):
        return core.compare(x[rows], y[rows], z[rows], methods=["idw"], **options)[0].criteria[
            "rmse"
        ]

    assert error() == pytest.approx(error(slice(None, None, -1)))
    assert error() != error(seed=1)
    assert error(blocked=True) > 1.2 * error()


def test_a_method_that_cannot_run_says_why():
    x, _, z = scattered(20)
    bss, bsse, idw = core.compare(x, x, z, methods=["bss", "bsse", "idw"])
    assert "one line" in bss.reason
    assert "covariate" in bsse.reason
    assert idw.criteria["rmse"] > 0


def test_large_networks_use_neighbourhoods(monkeypatch):
    x, y, z = scattered(400)
    whole = core.compare(x, y, z, methods=QUICK[1:], folds=2)
    monkeypatch.setattr(baselines, "GLOBAL", 150)
    for full, local in zip(whole, core.compare(x, y, z, methods=QUICK[1:], folds=2)):
        assert local.criteria["rmse"] == pytest.approx(full.criteria["rmse"], rel=0.15)
