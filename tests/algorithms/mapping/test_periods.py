"""PERIOD and COMBINE."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from osgeo import gdal
from qgis.core import QgsProcessingException

import gis
from common import ROOT, scattered

X, Y, _ = scattered(12)
IDS = [f"g{k:02}" for k in range(12)]
#: How much each gauge catches.
CATCH = 1 + X / 1000


def rain(days):
    rng = np.random.default_rng(0)
    return (
        CATCH * np.maximum(rng.normal(size=(days, 1)) + 0.2 * rng.normal(size=(days, 12)), 0) ** 2
    )


def combined(dates, values, name="manyfields", **options):
    table = gis.table(day=np.datetime_as_string(dates), **dict(zip(IDS, values.T)))
    outputs = {"RESIDUALS": "memory:"} if name == "manyfields" else {"OUTPUT": "memory:"}
    result = gis.run(name, INPUT=table, STATIONS=gis.points(X, Y, id=IDS), **outputs, **options)
    return result, gis.read_table(result[next(iter(outputs))])


def days(first, last):
    return np.arange(first, last, dtype="datetime64[D]")


def test_a_gap_is_not_dry():
    dates, truth = days("2020-01-01", "2020-05-01"), rain(121)
    values = truth.copy()
    values[10:45, 3] = values[91:, 5] = np.nan
    result, rows = combined(dates, values, PERIOD=2, COMBINE=1)
    totals = np.add.reduceat(truth, [0, 31, 60, 91]).ravel()
    assert rows["name"][::12] == ["2020-01", "2020-02", "2020-03", "2020-04"]
    # The gauge that lacks all April has no value for it.
    assert_allclose(rows["observed"], np.delete(totals, 41), rtol=0.3)
    assert_allclose(rows["observed"][:3], totals[:3])
    assert "Gaps make 2%" in result["log"]
    assert "only wet dates" not in result["warnings"]


def test_a_table_of_wet_days_alone_is_named():
    values = np.random.default_rng(0).normal(0.5, 1, (31, 12))
    values = np.where(values > 0, values**2, np.nan)
    result, _ = combined(days("2020-01-01", "2020-02-01"), values, PERIOD=2, COMBINE=1)
    assert "only wet dates" in result["warnings"]


def test_wet_years_do_not_bias_the_normal_of_a_short_record():
    dates = np.arange("1990-01", "2010-01", dtype="datetime64[M]")
    truth = CATCH * np.repeat([40, 80], 120)[:, None]
    truth = truth * np.random.default_rng(1).gamma(9, 1 / 9, (240, 1))
    values = truth * np.random.default_rng(2).normal(1, 0.05, truth.shape)
    values[:120, 4] = np.nan
    result, rows = combined(dates, values, PERIOD=6, COMBINE=1)
    assert (result["N_BANDS"], rows["name"][0]) == (1, "normal year 1990-2009")
    assert_allclose(rows["observed"], truth.sum(axis=0) / 20, rtol=0.03)
    _, rows = combined(dates, values, PERIOD=5)
    assert rows["name"][::12][:2] == ["January", "February"]
    assert_allclose(rows["observed"][:12], truth[::12].mean(axis=0), rtol=0.06)


@pytest.mark.parametrize(("combine", "steady"), [(0, 4), (1, 4), (0, 2)])
def test_many_summer_stations_are_not_rounds_of_samples(combine, steady):
    dates, month = np.arange("2018-01", "2020-01", dtype="datetime64[M]"), np.arange(24) % 12
    truth = 11 - 10 * np.cos(np.pi * month / 6)[:, None] + X / 1000
    values = truth + np.random.default_rng(4).normal(0, 0.1, truth.shape)
    values[(month < 4) | (month > 8), steady:] = np.nan
    _, rows = combined(dates, values, PERIOD=4, COMBINE=combine)
    years = truth.reshape(2, 12, 12).mean(axis=1) * (12 if combine else 1)
    assert_allclose(rows["observed"], years.ravel(), rtol=0.05)


def test_an_incomplete_record_counts_for_less():
    dates = days("2020-01-01", "2020-03-01")
    values = 10 + X / 100 + np.random.default_rng(3).normal(0, 2, (60, 12))
    values[2:, 4] = np.nan
    _, rows = combined(dates, values, PERIOD=4)
    assert np.argmax(rows["loo_stderr"]) == 4


def test_a_period_that_the_table_lacks_much_of_has_no_total():
    dates, values = np.delete(days("2020-01-20", "2020-04-01"), [20, 21]), rain(70)
    result, rows = combined(
        dates, values, "zones", ZONES=gis.polygons(gis.box(0, 0, 900, 900)), PERIOD=2, COMBINE=1
    )
    assert rows["mean"][0] is None
    assert "only 39% of it" in rows["note"][0]
    assert "2020-02 (93.1%)" in result["warnings"]
    assert rows["mean"][1] == pytest.approx(values[12:39].mean() * 29, rel=0.1)
    with pytest.raises(QgsProcessingException, match="No period has a total"):
        combined(dates, values, PERIOD=4, COMBINE=1)


def test_limits_are_those_of_one_date_and_published_methods_combine_too():
    dates, values = days("2020-01-01", "2020-02-01"), 5 + rain(31) / 10
    for method in (0, 1):
        _, rows = combined(dates, values, PERIOD=2, COMBINE=1, MAX_VALUE=24, METHOD=method)
        assert_allclose(rows["fitted"], values.sum(axis=0), rtol=0.02)


def test_directions_are_averaged_round_the_circle():
    values = (np.resize([350, 20.0], (60, 1)) + X / 200) % 360
    values[:20, 3] = np.nan
    _, rows = combined(days("2020-01-01", "2020-03-01"), values, PERIOD=4, CIRCULAR=True)
    assert_allclose(rows["observed"], 5 + X / 200, atol=1)


def test_the_bands_of_a_covariate_are_combined_as_the_values_are(tmp_path):
    dates, (x, y) = days("2020-01-01", "2020-03-01"), gis.centres(gis.DEM_GRID, (60, 60))

    def radar(x, y):
        return np.array([2 + np.sin(x / (50 + k // 31 * 30)) * np.cos(y / 70) for k in range(60)])

    path = gis.write_raster(tmp_path / "r.tif", radar(x - gis.EAST, y - gis.NORTH), gis.DEM_GRID)
    dataset = gdal.Open(path, gdal.GA_Update)
    for k, date in enumerate(dates):
        dataset.GetRasterBand(k + 1).SetDescription(str(date))
    del dataset
    more = {"OUTPUT": tmp_path / "o.tif", "EXTENT": gis.extent(), "PIXEL_SIZE": 100}
    result, _ = combined(dates, radar(X, Y), PERIOD=2, COMBINE=1, SERIES_COVARIATE=path, **more)
    raster = gis.read_raster(result["OUTPUT"])
    truth = np.add.reduceat(radar(raster.x - gis.EAST, raster.y - gis.NORTH), [0, 31])
    assert np.abs(raster.bands - truth).mean() < 0.1 * truth.std()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"PERIOD": 1}, "31 days apart"),
        ({"COMBINE": 1}, "A total needs a period"),
        ({"PERIOD": 4, "DATE_FORMAT": "none", "GROUP_FIELD": "day"}, "needs dates"),
        ({"PERIOD": 4, "COMBINE": 1, "CIRCULAR": True}, "Directions have no total"),
    ],
)
def test_what_cannot_be_combined_is_refused(options, message):
    with pytest.raises(QgsProcessingException, match=message):
        combined(np.arange("2020-01", "2021-01", dtype="datetime64[M]"), rain(12), **options)


def test_a_value_counts_for_the_class_that_its_station_had_then():
    dates = np.arange("2020-01", "2020-07", dtype="datetime64[M]")
    cover = np.tile(np.resize(["crop", "wood"], 12), (6, 1))
    cover[0, :6:2], cover[4, 1:6:2] = "wood", "crop"
    values = 10.0 * (cover == "wood") + np.random.default_rng(5).normal(0, 0.1, cover.shape)
    day, station = np.indices(cover.shape).reshape(2, -1)
    columns = {"day": dates.astype(str)[day], "z": values.ravel(), "cover": cover.ravel()}
    result = gis.run(
        "manyfields",
        INPUT=gis.points(X[station], Y[station], **columns),
        FIELD="z",
        GROUP_FIELD="day",
        CLASS_FIELDS=["cover"],
        PERIOD=3,
        TARGETS=gis.points([500, 500], [500, 500], cover=["crop", "wood"]),
        PREDICTIONS="memory:",
    )
    assert_allclose(gis.read_table(result["PREDICTIONS"])["predicted"], [0, 10, 0, 10], atol=0.3)


def test_readings_above_a_limit_are_named_where_they_lower_a_mean():
    values = np.random.default_rng(6).uniform(1, 4, (6, 12)).round(2).astype(str)
    values[0, :3] = ">4"
    dates = np.arange("2020-01", "2020-07", dtype="datetime64[M]")
    assert "3 combined value(s) are too low" in combined(dates, values, PERIOD=3)[0]["warnings"]


@pytest.mark.parametrize("total", [0, 1])
def test_the_normal_year_of_rain_asks_for_the_total(total):
    source = ROOT / "tests/data/grids/months_of_2021.csv"
    result = gis.run("manyfields", INPUT=source, PERIOD=6, COMBINE=total, RESIDUALS="memory:")
    assert ("For mean annual rain" in result["warnings"]) == (not total)
