"""A series uses every option that it is given: in its maps, its fills and its periods."""

import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gis
from common import DATA, rmse, scattered
from scenarios import cover, relief, sensed

SERIES = DATA / "series"
SUMMER = {"INPUT": SERIES / "summer_only.csv", "CRS": "EPSG:32632"}
DEM = [str(SERIES / "dem.tif")]
WITH_HEIGHT = {
    "classes": {"COVARIATES": DEM, "CLASS_RASTERS": [str(SERIES / "landcover.tif")]},
    "31 bands": {"COVARIATES": [str(SERIES / "dem_and_30_bands.tif")], "ALL_BANDS": True},
}


def read(name):
    with open(SERIES / name, encoding="utf-8") as file:
        return {(row["id"], row["date"]): float(row["z"]) for row in csv.DictReader(file)}


@pytest.mark.parametrize("case", WITH_HEIGHT)
def test_the_winters_of_summer_stations_are_filled_by_their_height(case):
    """Without the heights the error is 1.9."""
    result = gis.run("fillgaps", **SUMMER, **WITH_HEIGHT[case], OUTPUT="memory:")
    rows, truth = gis.read_table(result["OUTPUT"]), read("summer_only_truth.csv")
    keys = list(zip(rows["station"], rows["name"]))
    at, true = [keys.index(key) for key in truth], np.array(list(truth.values()))
    value, lower, upper = (gis.floats(rows[name])[at] for name in ("value", "lower", "upper"))
    assert rmse(value, true) < 0.22
    assert np.mean((lower < true) & (true < upper)) > 0.9
    assert result["RMSE"] == pytest.approx(rmse(value, true), rel=0.25)


@pytest.mark.parametrize("case", WITH_HEIGHT)
def test_so_are_those_in_their_yearly_means(case):
    result = gis.run("manyfields", **SUMMER, **WITH_HEIGHT[case], PERIOD=4, RESIDUALS="memory:")
    rows, whole = gis.read_table(result["RESIDUALS"]), read("summer_only.csv")
    whole.update(read("summer_only_truth.csv"))
    true = [
        np.mean([whole[station, f"{year}-{month:02}"] for month in range(1, 13)])
        for station, year in zip(rows["station"], rows["name"])
    ]
    assert_allclose(rows["observed"], true, atol=0.25)


X, Y, _ = scattered(75)
SENSOR = np.random.default_rng(0).uniform(0, 1000, (2, 400))
#: What each option adds to the values, and its parameters.
OPTIONS = {
    "none": (0 * X, dict),
    "covariate": (relief(X, Y) / 200, lambda: {"COVARIATE_FIELDS": ["height"]}),
    "classes": (cover(X, Y) * 3 % 5, lambda: {"CLASS_FIELDS": ["cover"]}),
    "secondary": (
        2 * sensed(X, Y),
        lambda: {"SECOND_INPUT": gis.points(*SENSOR, ec=sensed(*SENSOR)), "SECOND_FIELDS": ["ec"]},
    ),
    "robust": (0 * X, lambda: {"ROBUST": True}),
    "exact": (0 * X, lambda: {"EXACT": True}),
    "expected": (0 * X, lambda: {"ESTIMATE": 2, "TRANSFORM": 2}),
    "directions": (0 * X, lambda: {"CIRCULAR": True}),
}


@pytest.mark.parametrize("option", OPTIONS)
def test_a_period_takes_each_option(option):
    """Quarterly means of months with gaps, against the truth at places that were not measured."""
    (added, parameters), rng = OPTIONS[option], np.random.default_rng(1)
    months = np.arange("2020-01", "2021-01", dtype="datetime64[M]").astype(str)
    truth = 10 + added + X / 300 + rng.normal(size=(12, 1))
    values = np.where(
        rng.random(truth.shape) < 0.2, np.nan, truth + rng.normal(0, 0.1, truth.shape)
    )
    turn = 12 * (option == "directions")
    own = {"height": relief(X, Y), "cover": cover(X, Y)}
    columns = {**own, **dict(zip(months, (values - turn) % 360))}
    result = gis.run(
        "manyfields",
        INPUT=gis.points(X[:50], Y[:50], **{name: v[:50] for name, v in columns.items()}),
        FIELDS=months.tolist(),
        PERIOD=3,
        TARGETS=gis.points(X[50:], Y[50:], **{name: v[50:] for name, v in own.items()}),
        PREDICTIONS="memory:",
        **parameters(),
    )
    rows, true = gis.read_table(result["PREDICTIONS"]), truth.reshape(4, 3, -1).mean(axis=1)[:, 50:]
    residuals = (gis.floats(rows["predicted"]) + turn - true.ravel() + 180) % 360 - 180
    assert rmse(residuals, 0) < 0.2
    assert np.mean(np.abs(residuals) < 2.5 * gis.floats(rows["stderr"])) > 0.85
