"""Tables that gave absurd maps, or errors that were too small."""

import shlex
from html import unescape

import numpy as np
import pytest

import gis
from common import DATA, scattered

PLANAR = {"CRS": "EPSG:32632"}


def run(name, field, algorithm="auto", **options):
    outputs = {"OUTPUT": "TEMPORARY_OUTPUT", "RESIDUALS": "memory:"}
    result = gis.run(algorithm, INPUT=DATA / f"{name}.csv", FIELD=field, **outputs, **options)
    rows = gis.read_table(result["RESIDUALS"])
    return result, gis.read_raster(result["OUTPUT"]).values, rows


def test_hot_spots_give_a_map_of_the_datas_size():
    result, values, _ = run("hot_spots", "z", **PLANAR)
    assert 0 <= values.min() < values.max() < 1.5 * 2063
    assert "The data range from 0.42 to 2,063, the map from" in result["log"]


@pytest.mark.parametrize("transform", [1, 2, 3])
def test_snow_grows_in_a_straight_line_above_the_stations(transform):
    options = {"COVARIATES": [str(DATA / "snow_dem.tif")], "TRANSFORM": transform}
    result, values, _ = run("snow", "z", **PLANAR, **options)
    assert 180 < values.max() < 400
    assert "far beyond the data" in result["warnings"]


def test_dry_gauges_lie_in_a_dry_area():
    result, values, _ = run("dry_gauges", "mm")
    assert values.min() == 0
    assert np.mean(values == 0) > 0.6
    assert "value(s) are 0" in result["log"]


@pytest.mark.parametrize(
    ("name", "options"),
    [("non_detects_nd", {"DETECTION_LIMIT": 0.5}), ("non_detects_less_than", {})],
)
def test_clean_wells_are_mapped_clean(name, options):
    result, _, rows = run(name, "nitrate", **PLANAR, **options)
    clean = gis.floats(rows["observed"]) == 0.25
    assert (result["N_USED"], clean.sum()) == (30, 22)
    assert gis.floats(rows["fitted"])[clean].max() < 15
    assert np.quantile(gis.floats(rows["fitted"])[clean], 0.8) < 0.5
    result, _, rows = run(name, "nitrate", "bss", **PLANAR, **gis.FEW, **options)
    assert "22 non-detect(s) count as half their limit" in result["log"]


def test_nd_without_a_limit_is_skipped_with_both_readings():
    result, _, _ = run("non_detects_nd", "nitrate", **PLANAR)
    assert result["N_USED"] == 8
    assert all(
        text in result["warnings"] for text in ("no data", "not detected", "DETECTION_LIMIT")
    )


def test_the_spellings_of_a_limit():
    texts = ["0,2", "3,5", "8", "T", "< 0,5", "≤1", "BDL", "<LOD", "n.d.", ">9", "Trace", "0"]
    source = gis.stations(len(texts), z=texts)
    result = gis.run("auto", INPUT=source, FIELD="z", DETECTION_LIMIT=0.4, RESIDUALS="memory:")
    observed = gis.read_table(result["RESIDUALS"])["observed"]
    assert observed == [0.2, 3.5, 8, 0.1, 0.25, 0.5, 0.2, 0.2, 0.2, 9, 0.1, 0]


def test_percentages_point_to_the_highest_value():
    result, _, _ = run("percent", "cover", **PLANAR)
    assert "MAX_VALUE" in result["warnings"]
    assert run("percent", "cover", MAX_VALUE=100, **PLANAR)[1].max() == 100


def test_the_median_is_below_the_mean():
    mean, median = (run("hot_spots", "z", ESTIMATE=k, **PLANAR)[1].mean() for k in (0, 1))
    assert median < 0.8 * mean


def test_a_method_that_does_worse_than_the_mean_says_so():
    source = gis.stations(8, z=np.tile([1.0, -1], 4))
    fixed = {"MX_MIN": 2, "MX_MAX": 2, "MY_MIN": 2, "MY_MAX": 2, "TAU_X": 0.001, "TAU_Y": 0.001}
    assert (
        "worse than the plain mean" in gis.run("bss", INPUT=source, FIELD="z", **fixed)["warnings"]
    )


def test_repeated_visits_give_the_error_at_a_new_place():
    result, _, _ = run("repeated_rows", "PRCP")
    assert result["LOO_RMSE"] > 70
    assert "250 rows lie at 25 places" in result["warnings"]
    assert "bss:manyfields" in result["warnings"]


def test_tracks_get_the_error_over_the_map():
    x, y = np.tile(np.linspace(0, 1000, 150), 5), np.repeat(np.linspace(0, 1000, 5), 150)
    z = np.sin(x / 40 + y / 55) + np.cos(y / 70) + 0.02 * np.random.default_rng(0).normal(size=750)
    result = gis.run("auto", INPUT=gis.points(x, y, z=z), FIELD="z")
    expected = float(result["warnings"].split("expect about ")[1].split()[0].rstrip("."))
    assert "along tracks" in result["warnings"]
    assert expected > 3 * result["LOO_RMSE"]
    plain = gis.run("auto", INPUT=gis.stations(200), FIELD="z")
    assert "tracks" not in plain["log"] + plain["warnings"]


def test_a_typo_is_named_and_marked():
    source = DATA / "typo.csv"
    result = gis.run(
        "auto", INPUT=source, FIELD="typo", COVARIATE_FIELDS=["elev"], RESIDUALS="memory:"
    )
    rows = gis.read_table(result["RESIDUALS"])
    worst = int(np.argmax(rows["loo_z"]))
    assert np.flatnonzero(rows["suspect"]).tolist() == [worst]
    assert rows["name"][worst] in result["warnings"]
    assert "ROBUST" in result["warnings"]


def test_every_surface_gives_the_leave_one_out_scores(surface):
    result = surface(gis.stations())
    miss, stderr, z = (gis.floats(result["rows"][k]) for k in ("loo_resid", "loo_stderr", "loo_z"))
    assert result["LOO_MAE"] == pytest.approx(np.abs(miss).mean())
    assert z == pytest.approx(miss / stderr)
    assert 0.8 < result["LOO_COVERAGE"] <= 1
    assert 0 < result["LOO_CRPS"] < result["LOO_MAE"]
    assert result["log"].index("LOO_RMSE") < result["log"].index("In-sample")
    assert ("flatter it" in result["log"]) == (surface.name == "robustspline")


def test_a_broken_line_that_needs_more_segments_says_so():
    days = np.arange(730.0)
    flow = gis.table(day=days, flow=10 + 200 * np.exp(-(((days - 365) / 12) ** 2)))
    result = gis.run("brokenline", INPUT=flow, X_FIELD="day", FIELD="flow", OUTPUT="memory:")
    rows = gis.read_table(result["OUTPUT"])
    assert "M_MAX" in result["warnings"]
    assert (gis.floats(rows["lower"]) < rows["predicted"]).all()


def test_a_picture_is_no_covariate(tmp_path):
    colours = np.random.default_rng(0).integers(0, 255, (3, 60, 60)).astype(np.uint8)
    picture = gis.write_raster(tmp_path / "photo.tif", colours, gis.DEM_GRID)
    warnings = gis.run("auto", INPUT=gis.stations(), FIELD="z", COVARIATES=[picture])["warnings"]
    assert "is a picture" in warnings
    assert "does not help" in warnings


def test_the_reports_command_repeats_the_run(tmp_path, dem, monkeypatch):
    x, y, z = scattered()
    path = tmp_path / "my gauges.csv"
    np.savetxt(
        path, np.c_[x + gis.EAST, y + gis.NORTH, z], delimiter=",", header="x,y,z", comments=""
    )
    options = {
        "COVARIATES": [dem],
        "CRS": gis.UTM,
        "TRANSFORM": 1,
        "EXTENT": gis.extent(),
        "UNITS": "°C",
    }
    first = gis.run("auto", INPUT=path, FIELD="z", REPORT=tmp_path / "r.html", **options)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    words = shlex.split(unescape(page.split("<pre>")[1].split("</pre>")[0]))
    assert words[:4] == ["qgis_process", "run", "bss:auto", "--"]
    assert str(tmp_path) not in page
    monkeypatch.chdir(tmp_path)
    again = gis.run("auto", **dict(word.split("=", 1) for word in words[4:]))
    assert (again["LOO_RMSE"], again["TRANSFORM"]) == (first["LOO_RMSE"], "sqrt")
