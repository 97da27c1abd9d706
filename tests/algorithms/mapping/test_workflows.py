"""bss:compare, bss:manyfields and the options of bss:auto."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qgis.core import QgsProcessingException
from qgis.PyQt.QtCore import QDate

from bss import core

import gis
from common import relief, scattered, sic97

X, Y, Z = scattered(60)
MONTHS = [f"ppt95_{month:02}" for month in range(1, 13)]


def test_comparing_on_the_swiss_split():
    train, test = (gis.points(x, y, z=z, t=t) for x, y, z, t in (sic97(), sic97(train=False)))
    result = gis.run(
        "compare", INPUT=train, VALIDATION=test, FIELD="z", DEM_FIELD="t", OUTPUT="memory:"
    )
    rows = gis.read_table(result["OUTPUT"])
    errors = dict(zip(rows["method"], rows["rmse"]))
    assert list(rows)[:11] == [
        "method",
        "mbe",
        "mae",
        "rmse",
        "mse",
        "ef",
        "r2",
        "ipe3",
        "mean",
        "sd",
        "note",
    ]
    assert errors["Inverse distance (IDW)"] == pytest.approx(68.73, abs=0.005)
    assert errors["Ordinary kriging"] == pytest.approx(55.08, rel=0.03)
    assert result["BEST"] == min(errors, key=errors.get)
    assert rows["used_dem"] == [0, 1, 1, 0, 0, 0, 1]


def test_a_method_that_cannot_run_gets_a_row():
    result = gis.run(
        "compare",
        INPUT=gis.stations(),
        FIELD="z",
        METHODS=[1, 3],
        BLOCKED=True,
        SEED=4,
        OUTPUT="memory:",
    )
    rows = gis.read_table(result["OUTPUT"])
    expected = core.compare(X, Y, Z, methods=["idw"], blocked=True, seed=4)[0].criteria["rmse"]
    assert rows["rmse"] == [None, pytest.approx(expected)]
    assert "DEM" in rows["note"][0]


def test_twelve_bands_equal_twelve_runs():
    shared = {
        "INPUT": gis.STATIONS,
        "COVARIATES": [gis.DEM],
        "EXTENT": "-107,-104,38,40",
        "MIN_VALUE": 0,
    }
    result = gis.run(
        "manyfields", FIELDS=MONTHS, OUTPUT="TEMPORARY_OUTPUT", SUMMARY="memory:", **shared
    )
    made, summary = gis.read_raster(result["OUTPUT"]), gis.read_table(result["SUMMARY"])
    assert made.names == summary["name"] == MONTHS
    for band, month in enumerate(MONTHS):
        single = gis.run("auto", FIELD=month, OUTPUT="TEMPORARY_OUTPUT", **shared)
        assert_allclose(made.bands[band], gis.read_raster(single["OUTPUT"]).values, rtol=1e-6)
        assert (summary["n_used"][band], summary["loo_rmse"][band]) == pytest.approx(
            (single["N_USED"], single["LOO_RMSE"])
        )


@pytest.mark.parametrize(("method", "name"), [(1, "bss"), (2, "bsse"), (3, "robustspline")])
def test_the_other_methods_equal_their_single_runs(method, name, dem):
    shared = {
        "INPUT": gis.stations(other=Z**2),
        "EXTENT": gis.extent(),
        "PIXEL_SIZE": 50,
        "MX_MAX": 3,
        "MY_MAX": 3,
    }
    shared.update(DEM=dem if name == "bsse" else None, OUTPUT="TEMPORARY_OUTPUT")
    batch = gis.read_raster(
        gis.run("manyfields", FIELDS=["z", "other"], METHOD=method, **shared)["OUTPUT"]
    )
    assert_allclose(
        batch.bands[1], gis.read_raster(gis.run(name, FIELD="other", **shared)["OUTPUT"]).values
    )


def test_a_year_of_ten_gauges_with_gaps_and_dry_days():
    rng = np.random.default_rng(0)
    rain = np.round(rng.gamma(0.6, 6, (365, 10)) * (rng.uniform(size=(365, 1)) < 0.2), 1)
    rain[rng.uniform(size=rain.shape) < 0.1] = np.nan
    rain[0], rain[1], rain[2] = 0, np.nan, 2.5
    days = [QDate(2023, 1, 1).addDays(k) for k in range(365)]
    day, gauge = np.divmod(rng.permutation(3650), 10)
    source = gis.points(X[gauge], Y[gauge], rain=rain[day, gauge], date=[days[k] for k in day])
    outputs = {"OUTPUT": "TEMPORARY_OUTPUT", "SUMMARY": "memory:"}
    result = gis.run(
        "manyfields", INPUT=source, FIELD="rain", GROUP_FIELD="date", PIXEL_SIZE=100, **outputs
    )
    made, summary = gis.read_raster(result["OUTPUT"]), gis.read_table(result["SUMMARY"])
    assert made.names == [date.toString("yyyy-MM-dd") for date in days]
    assert summary["status"][:3] == ["dry", "failed", "constant"]
    assert_allclose(made.bands[:3, 0, 0], [0, np.nan, 2.5], rtol=0.15)
    assert summary["n_used"] == np.isfinite(rain).sum(axis=1).tolist()
    assert np.isfinite(made.bands[2:]).all()
    assert (result["N_BANDS"], result["N_FAILED"]) == (365, 1)


@pytest.mark.parametrize(
    "names",
    [["-1", "2", "10"], ["run 2", "run 10", "spare"], ["31.01.2024", "01.02.2024", "02.02.2024"]],
)
def test_groups_are_in_their_natural_order(names):
    source = gis.stations(group=names[::-1] * 20)
    result = gis.run("manyfields", INPUT=source, FIELD="z", GROUP_FIELD="group", SUMMARY="memory:")
    assert gis.read_table(result["SUMMARY"])["name"] == names


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"FIELD": "z"}, "Give either"),
        ({"FIELDS": ["z"], "METHOD": 2}, "BSSE takes 1 DEM"),
        ({"FIELDS": ["z"], "METHOD": 1, "ROBUST": True}, "Only the automatic"),
        ({"FIELD": "z", "GROUP_FIELD": "z"}, "No band can be fitted.*at least 3"),
    ],
)
def test_batches_that_are_refused(parameters, message):
    with pytest.raises(QgsProcessingException, match=message):
        gis.run("manyfields", INPUT=gis.stations(), **parameters)


def test_the_options_of_the_automatic_surface(dem):
    z, weights = np.r_[Z[0] + 20, Z[1:]], np.r_[np.linspace(1, 3, 59), 0]
    source = gis.points(X, Y, z=z, w=weights, h=relief(X, Y), other=np.sin(Y / 40))
    options = {
        "WEIGHT_FIELD": "w",
        "TRANSFORM": 2,
        "ROBUST": True,
        "COVARIATE_FIELDS": ["h", "other"],
    }
    result = gis.run(
        "auto", INPUT=source, FIELD="z", COVARIATES=[dem], RESIDUALS="memory:", **options
    )
    x, y, z, weights = X[:59], Y[:59], z[:59], weights[:59]
    fit = core.fit_auto(
        x, y, z, [relief(x, y), np.sin(y / 40)], weights=weights, transform="log", robust=True
    )
    rows = gis.read_table(result["RESIDUALS"])
    assert_allclose(
        [rows["fitted"][:59], rows["weight"][:59]], [fit.fitted, fit.weights], rtol=1e-3
    )
    assert (rows["outlier"][:2], rows["status"][59]) == ([1, 0], "a weight of 0 or less")
    assert "down-weighted: row 1" in result["warnings"]
    assert "Effect of 'other'" in result["log"]
