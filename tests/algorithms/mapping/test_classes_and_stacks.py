"""Classes, the bands of one file and a second variable, as users give them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qgis.core import QgsProcessingException

from bss.algorithms.reading import sampling

import gis
from common import ROOT

OPTIONS = ROOT / "tests" / "data" / "options"
SOIL = {"INPUT": OPTIONS / "soil_samples.csv", "CRS": "EPSG:32632"}
COVER = str(OPTIONS / "landcover.tif")
RNG = np.random.default_rng(0)
X, Y = RNG.uniform(0, 1000, (2, 70))
NOISE = RNG.normal(0, 0.1, 70)
EAST, NORTH = (v - o for v, o in zip(gis.centres(gis.DEM_GRID, (60, 60)), (gis.EAST, gis.NORTH)))
MAP = {"FIELD": "z", "OUTPUT": "TEMPORARY_OUTPUT", "EXTENT": gis.extent(), "PIXEL_SIZE": 25}
#: Clay, with an island of peat; sand; and chalk, which is beyond the stations.
ROCKS = {"Clay": 2.0, "Peat": 9.0, "Sand": 5.0}


def rock(x, y):
    island = (x > 100) & (x < 400) & (y > 300) & (y < 700)
    return np.where(island, "Peat", np.where(x < 500, "Clay", "Sand"))


def geology():
    island = gis.ring(100, 300, 400, 700)
    shapes = [island, f"{gis.ring(0, 0, 500, 1000)}, {island}", gis.ring(500, 0, 1000, 1000)]
    rings = [f"({each})" for each in (*shapes, gis.ring(1000, 0, 1200, 1000))]
    return gis.polygons(*rings, unit=["Peat", "Clay", "Sand", "Chalk"])


def stations(**more):
    return gis.points(X, Y, z=np.vectorize(ROCKS.get)(rock(X, Y)) + NOISE, **more)


def test_class_codes_are_named_as_numbers_and_right_as_classes():
    plain = gis.run("auto", **SOIL, FIELD="carbon", COVARIATES=[COVER])
    assert "look like class codes" in plain["warnings"]
    assert "CLASS_RASTERS" in plain["warnings"]
    proper = gis.run("auto", **SOIL, FIELD="carbon", CLASS_RASTERS=[COVER], EFFECTS="memory:")
    assert "class codes" not in proper["warnings"]
    assert proper["LOO_RMSE"] < min(0.7, plain["LOO_RMSE"] / 2)
    table = gis.read_table(proper["EFFECTS"])
    assert (table["name"], table["kind"]) == (["landcover"], ["classes"])
    assert table["importance"][0] > 0.7
    assert "EFFECTS" not in plain


def test_the_soil_map_of_the_manual():
    soil = ROOT / "samples" / "soil"
    distance, *classes = (
        str(soil / f"{name}.tif") for name in ("river_distance", "flooding", "soil_type")
    )
    given = {"INPUT": soil / "topsoil.csv", "CRS": "EPSG:28992", "FIELD": "zinc"}
    maps = {"COVARIATES": [distance], "CLASS_RASTERS": classes, "OUTPUT": "TEMPORARY_OUTPUT"}
    result = gis.run("auto", **given, **maps, EFFECTS="memory:")
    assert result["warnings"] == ""
    assert result["LOO_EF"] > 0.65
    assert_allclose(gis.read_table(result["EFFECTS"])["importance"], [0.38, 0.11, 0], atol=0.04)


def test_a_value_of_class_codes_is_named():
    assert "looks like class codes" in gis.run("auto", **SOIL, FIELD="soil_class")["warnings"]


def test_a_raster_of_classes_is_never_blended(tmp_path):
    codes = np.select([rock(EAST, NORTH) == name for name in ROCKS], [10, 20, 70]).astype("uint8")
    cover = gis.write_raster(tmp_path / "cover.tif", codes, gis.DEM_GRID)
    result = gis.run("auto", INPUT=stations(), **{**MAP, "PIXEL_SIZE": 23}, CLASS_RASTERS=[cover])
    values = gis.read_raster(result["OUTPUT"]).values
    assert np.abs(values[..., None] - list(ROCKS.values())).min(axis=-1).max() < 0.4
    assert "No station is in" not in result["warnings"]


def test_polygons_of_classes_and_one_that_no_station_has(tmp_path):
    given = {"CLASS_POLYGONS": geology(), "CLASS_POLYGON_FIELD": "unit", "INPUT": stations()}
    outputs = {"STDERR": "TEMPORARY_OUTPUT", "REPORT": tmp_path / "report.html"}
    result = gis.run("auto", **given, **outputs, **{**MAP, "EXTENT": gis.extent(right=1300)})
    made, errors = (gis.read_raster(result[name]) for name in ("OUTPUT", "STDERR"))
    x, y = np.broadcast_arrays(made.x - gis.EAST, made.y - gis.NORTH)
    assert_allclose(made.values[x < 1000], np.vectorize(ROCKS.get)(rock(x, y))[x < 1000], atol=0.4)
    assert np.isnan(made.values[x > 1200]).all()
    assert errors.values[(x > 1000) & (x < 1200)].min() > 5 * errors.values[x < 1000].max()
    assert "No station is in 1 class(es) of 'unit': Chalk" in result["warnings"]
    assert "of the cells the covariates differ from anything sampled" in result["warnings"]
    assert "What mattered" in outputs["REPORT"].read_text(encoding="utf-8")

    zones = gis.run(
        "zones", **given, FIELD="z", ZONES=gis.polygons(gis.box(0, 0, 1000, 1000)), OUTPUT="memory:"
    )
    assert gis.read_table(zones["OUTPUT"])["mean"] == pytest.approx([4.34], abs=0.1)
    assert "No station is in" not in zones["warnings"]


def test_class_fields_are_text_in_any_case_and_must_agree_with_their_map():
    names = [name.upper() if k % 2 else f" {name}" for k, name in enumerate(rock(X, Y))]
    given = {"INPUT": stations(rock=["", *names[1:]]), "FIELD": "z", "CLASS_FIELDS": ["rock"]}
    targets = gis.points([50] * 3, [50] * 3, rock=["peat", "Sand", "Loess"])
    result = gis.run("auto", **given, TARGETS=targets, PREDICTIONS="memory:")
    assert_allclose(gis.read_table(result["PREDICTIONS"])["predicted"][:2], [9, 5], atol=1)
    assert result["N_SKIPPED"] == 1
    assert "Loess" in result["warnings"]
    polygons = {"CLASS_POLYGONS": geology(), "CLASS_POLYGON_FIELD": "unit"}
    assert "agree" not in gis.run("auto", **given, **polygons)["warnings"]
    with pytest.raises(QgsProcessingException, match="no class in common"):
        gis.run("auto", **{**given, "INPUT": stations(rock=[1] * 70)}, **polygons)
    with pytest.raises(QgsProcessingException, match="Give both"):
        gis.run("auto", **given, CLASS_POLYGONS=geology())


def band(k, x, y):
    return np.sin(x / (60 + 15 * k) + k) * np.cos(y / (150 - 11 * k))


def test_the_bands_of_one_file_are_as_many_files(tmp_path, monkeypatch):
    monkeypatch.setattr(sampling, "WINDOW", 2000)
    bands = np.array([band(k, EAST, NORTH) for k in range(6)], "float32")
    bands[4, 20:24, 20:30] = -9
    stack = gis.write_raster(tmp_path / "stack.tif", bands, gis.DEM_GRID, nodata=-9)
    files = [
        gis.write_raster(tmp_path / f"{k}.tif", each, gis.DEM_GRID, nodata=-9)
        for k, each in enumerate(bands)
    ]
    given = {"INPUT": gis.points(X, Y, z=3 * band(2, X, Y) + NOISE), **MAP}
    one = gis.run("auto", **given, COVARIATES=[stack], ALL_BANDS=True, EFFECTS="memory:")
    values = gis.read_raster(one["OUTPUT"]).values
    many = gis.run("auto", **given, COVARIATES=files)
    assert_allclose(values, gis.read_raster(many["OUTPUT"]).values, atol=1e-5)
    assert 0 < np.isnan(values).mean() < 0.03
    table = gis.read_table(one["EFFECTS"])
    assert table["name"][int(np.argmax(table["importance"]))] == "stack: band 3"
    assert max(table["effect"]) == pytest.approx(3, abs=0.3)
    assert one["log"].count("What matters most") == 1
    assert "does not help" not in one["log"]
    assert "ALL_BANDS" in gis.run("auto", **given, COVARIATES=[stack])["log"]


def test_a_second_variable_in_the_same_layer_or_another():
    x, y = np.random.default_rng(1).uniform(0, 1000, (2, 150))
    sensor = band(0, x, y)
    z = [*(10 + 3 * sensor[:35] + NOISE[:35]), *[None] * 115]
    both = {"INPUT": gis.points(x, y, z=z, ec=sensor), **MAP}
    apart = {"INPUT": gis.points(x[:35], y[:35], z=z[:35]), **MAP}
    runs = [
        gis.run("auto", **both, SECOND_FIELDS=["ec"]),
        gis.run("auto", **apart, SECOND_FIELDS=["ec"], SECOND_INPUT=gis.points(x, y, ec=sensor)),
        gis.run("auto", **both),
    ]
    same, other, alone = (gis.read_raster(each["OUTPUT"]) for each in runs)
    assert_allclose(same.values, other.values)
    truth = 10 + 3 * band(0, same.x - gis.EAST, same.y - gis.NORTH)
    assert np.std(same.values - truth) < 0.5 * np.std(alone.values - truth)
    with pytest.raises(QgsProcessingException, match="mapped field itself"):
        gis.run("auto", **both, SECOND_FIELDS=["z"])

    methods = {"METHODS": [2, 5, 7], "FOLDS": 2, "OUTPUT": "memory:"}
    scores = gis.run("compare", **{**both, **methods}, SECOND_FIELDS=["ec"])["OUTPUT"]
    automatic, kriging, cokriging = gis.read_table(scores)["rmse"]
    assert max(automatic, cokriging) < kriging / 2


def test_classes_in_a_comparison_and_in_a_series():
    given = {"INPUT": stations(rock=rock(X, Y), h=X * Y), "CLASS_FIELDS": ["rock"]}
    methods = {"METHODS": [2, 6], "FOLDS": 2, "DEM_FIELD": "h", "OUTPUT": "memory:"}
    scores = gis.run("compare", **given, FIELD="z", **methods)["OUTPUT"]
    automatic, kriging = gis.read_table(scores)["rmse"]
    assert automatic < kriging / 3

    z = np.vectorize(ROCKS.get)(rock(X, Y)) + NOISE
    days = {"2020-01-01": z, "2020-01-02": 2 * z}
    given["INPUT"] = gis.points(X, Y, rock=rock(X, Y), **days)
    targets = {"TARGETS": gis.points([200], [500], rock=["Peat"]), "PREDICTIONS": "memory:"}
    for period, expected in ((0, [9, 18]), (2, [13.5])):
        result = gis.run("manyfields", **given, **targets, FIELDS=[*days], PERIOD=period)
        assert_allclose(gis.read_table(result["PREDICTIONS"])["predicted"], expected, rtol=0.05)
        assert ("are one series" in result["log"]) == (period == 0)
