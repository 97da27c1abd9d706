"""Series that a map of each date alone gets wrong."""

import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gis
from common import ROOT

FILES = ROOT / "tests" / "data" / "series"
CRS = "EPSG:32632"


def run(name, file, **options):
    return gis.run(name, INPUT=FILES / f"{file}.csv", CRS=CRS, **options)


def rows_of(name, file, key="OUTPUT", **options):
    result = run(name, file, **{key: "memory:"}, **options)
    return result, gis.read_table(result[key])


def wide(file):
    return np.genfromtxt(FILES / f"{file}.csv", delimiter=",", skip_header=1)[:, 1:]


def plain(values):
    """A level for each station plus one for each date, by least squares."""
    dates, stations = np.indices(values.shape).reshape(2, -1)
    design = np.hstack([np.eye(len(values))[dates], np.eye(values.shape[1])[stations]])
    known = ~np.isnan(values.ravel())
    levels = np.linalg.lstsq(design[known], values.ravel()[known], rcond=None)[0]
    return (design @ levels).reshape(values.shape)


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize(
    "file",
    [
        "heads_one_gap",
        "heads_three_down",
        "heads_network_grows",
        "heads_scattered_gaps",
        "temperature_high_stations_down",
    ],
)
def test_fills_beat_the_plain_method_and_say_how_good_they_are(file):
    kind = file.split("_")[0]
    places = FILES / ("wells.csv" if kind == "heads" else "hill_stations.csv")
    result, rows = rows_of("fillgaps", file, STATIONS=places)
    given, truth = wide(file), wide(f"{kind}_truth")
    order = np.argsort([int(name[1:]) for name in rows["station"][:: len(given)]])
    value, lower, upper = (
        gis.floats(rows[key]).reshape(-1, len(given))[order].T
        for key in ("value", "lower", "upper")
    )
    gaps = np.isnan(given)
    error = rms((value - truth)[gaps])
    assert error <= rms((plain(given) - truth)[gaps])
    assert np.mean(((lower <= truth) & (truth <= upper))[gaps]) >= 0.9
    assert 0.65 < result["RMSE"] / error < 1.7
    assert result["MAP_RMSE"] > 3 * error
    assert result["N_SUSPECT"] == 0


def test_fills_come_from_the_series_even_where_its_maps_cannot():
    dates, truth = np.arange("2012-01", "2014-01", dtype="M8[M]"), wide("heads_truth")[:24]
    values, ids = truth.copy(), [f"W{k}" for k in range(1, 9)]
    values[10:14, 2] = np.nan
    result = gis.run(
        "fillgaps",
        INPUT=gis.table(day=np.datetime_as_string(dates), **dict(zip(ids, values.T))),
        STATIONS=gis.points(*wide("wells").T, CRS, origin=(0, 0), id=ids, rock=list("abababab")),
        CLASS_FIELDS=["rock"],
        OUTPUT="memory:",
    )
    value = gis.floats(gis.read_table(result["OUTPUT"])["value"]).reshape(8, -1).T
    assert_allclose(value, truth, atol=0.25)


def test_filled_rain_is_never_negative_and_often_dry():
    _, rows = rows_of("fillgaps", "rain_with_gaps")
    filled = np.array(rows["filled"]) == 1
    value, lower = (gis.floats(rows[key])[filled] for key in ("value", "lower"))
    assert (filled.sum(), value.min(), lower.min()) == (218, 0, 0)
    assert 90 <= np.sum(value == 0) <= 122


def test_what_is_rain_on_one_date_is_rain_on_all():
    targets = gis.points([9e3, 3e4, 6e4], [1e4, 3e4, 6e4], crs=CRS, origin=(500_000, 5_200_000))
    _, rows = rows_of("manyfields", "four_gauges", "PREDICTIONS", TARGETS=targets)
    assert min(rows["lower"]) == 0
    assert rows["predicted"][:2] == [0, 0]
    assert min(rows["predicted"][6:9]) > 2


def test_the_radar_counts_where_all_gauges_are_dry():
    more = {"ZONES": FILES / "one_basin.geojson", "SERIES_COVARIATE": FILES / "radar_storm.tif"}
    _, rows = rows_of("zones", "gauges_miss_storm", **more)
    assert rows["name"][3] == "2022-07-04"
    assert rows["mean"][3] == pytest.approx(15.8, rel=0.25)
    assert rows["lower"][3] < 15.8 < rows["upper"][3]
    assert min(rows["stderr"]) > 0


def test_one_gauge_is_enough_and_the_error_says_how_little_that_is(tmp_path):
    more = {"ZONES": FILES / "one_basin.geojson", "REPORT": tmp_path / "r.html"}
    result, rows = rows_of("zones", "three_gauges_one_down", **more)
    mean, stderr = np.array([rows["mean"], rows["stderr"]])
    assert result["N_FAILED"] == 0
    assert_allclose(mean, [5, 27, 0, 12, 2.3], rtol=0.15, atol=0.1)
    assert stderr[3] > 2 * stderr[0] > 0
    for text in (result["log"], (tmp_path / "r.html").read_text(encoding="utf-8")):
        assert f"on all its dates: {result['LOO_RMSE']:.3g}" in text
    alone = run("zones", "three_gauges_one_down", EACH_ALONE=True, OUTPUT="memory:", **more)
    assert alone["N_FAILED"] == 3
    assert "summary" not in alone["warnings"]


@pytest.mark.parametrize(
    ("name", "more"),
    [
        ("manyfields", {"SUMMARY": "memory:"}),
        ("manyfields", {"SUMMARY": "memory:", "PERIOD": 2}),
        ("fillgaps", {"OUTPUT": "memory:"}),
    ],
)
def test_codes_for_missing_values_are_named(name, more):
    warnings = run(name, "series_code_99_99", **more)["warnings"]
    for text in ("G4 on 2021-03-02 (99.99)", "G6 on 2021-03-06", "G5 on 2021-03-10"):
        assert text in warnings
    assert "3 measurement(s) are suspect" in warnings
    assert "MISSING_VALUE" in warnings


def test_robust_sets_the_codes_aside():
    options = {"ZONES": FILES / "one_basin.geojson"}
    robust, clean = (
        rows_of("zones", "series_code_99_99", **options, **more)[1]["mean"]
        for more in ({"ROBUST": True}, {"MISSING_VALUE": 99.99})
    )
    assert_allclose(robust, clean, rtol=0.1)


def test_a_non_detect_comes_back_as_its_limit():
    _, rows = rows_of("fillgaps", "gaps_non_detects")
    with (FILES / "gaps_non_detects.csv").open() as file:
        given = {(row["station"], row["date"]): row["value"] for row in csv.DictReader(file)}
    for *key, value, mark in zip(*(rows[k] for k in ("station", "name", "value", "censored"))):
        if text := given.get(tuple(key)):
            assert (mark or "", value) == (text[0] * (text[0] in "<>"), float(text.lstrip("<>")))
    assert {"<", ">"} <= set(rows["censored"])


def test_a_station_that_moves_keeps_its_id():
    result, rows = rows_of("fillgaps", "gaps_station_moves")
    assert set(rows["station"]) == {f"W{k}" for k in range(1, 9)}
    assert result["N_FILLED"] == 0
    assert "these stations move" in result["log"]


def test_the_samples_of_a_round_make_one_map():
    result, rows = rows_of("manyfields", "rounds_over_several_days", "RESIDUALS", PERIOD=2)
    assert (result["N_BANDS"], result["N_FAILED"]) == (23, 0)
    assert_allclose(rows["observed"][:4], [1.03, 0.43, 0.51, 0.21])
    assert "sampled in rounds" in result["log"]


def test_each_alone_fills_from_the_dates_own_map():
    result, rows = rows_of("fillgaps", "gaps_non_detects", EACH_ALONE=True)
    assert result["RMSE"] == pytest.approx(result["LOO_RMSE"])
    assert sum(rows["filled"]) == 2
