"""bss:zones, bss:probability and bss:simulate."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qgis.core import QgsProcessingException

import gis
from common import relief, scattered

X, Y, Z = scattered()
GRID = {"EXTENT": gis.extent(), "PIXEL_SIZE": 10}


def hilly():
    return gis.points(X, Y, z=Z - relief(X, Y) / 150)


def zones(polygons, source=None, **options):
    options = {"FIELD": "z", "OUTPUT": "memory:", **options}
    result = gis.run("zones", INPUT=source or hilly(), ZONES=polygons, **options)
    return result, gis.read_table(result["OUTPUT"])


def test_a_zones_mean_is_that_of_the_map(dem, tmp_path):
    holed = f"({gis.ring(0, 0, 600, 600)},{gis.ring(100, 100, 400, 500)})"
    shapes = gis.polygons(
        holed, f"{gis.box(500, 0, 1000, 300)},{gis.box(0, 900, 100, 1000)}", basin=["a", "b"]
    )
    result, rows = zones(
        shapes, COVARIATES=[dem], ZONE_FIELD="basin", THRESHOLD=5, REPORT=tmp_path / "r.html"
    )
    mapped = gis.run(
        "auto", INPUT=hilly(), FIELD="z", COVARIATES=[dem], OUTPUT=tmp_path / "m.tif", **GRID
    )
    raster = gis.read_raster(mapped["OUTPUT"])
    x, y = raster.x - gis.EAST, raster.y - gis.NORTH
    first = (x < 600) & (y < 600) & ~((x > 100) & (x < 400) & (y > 100) & (y < 500))
    second = ((x > 500) & (y < 300)) | ((x < 100) & (y > 900))
    assert list(rows) == [
        "zone",
        "name",
        "mean",
        "stderr",
        "lower",
        "upper",
        "area_km2",
        "covered",
        "share_above",
        "note",
    ]
    assert (rows["zone"], rows["name"], rows["covered"]) == (["a", "b"], ["z", "z"], [1, 1])
    assert_allclose(rows["mean"], [raster.values[k].mean() for k in (first, second)], atol=0.02)
    assert_allclose(
        rows["share_above"], [np.mean(raster.values[k] > 5) for k in (first, second)], atol=0.03
    )
    assert_allclose(rows["area_km2"], np.array([0.24, 0.16]) / 0.9996**2, rtol=1e-4)
    assert [f.geometry().area() for f in result["OUTPUT"].getFeatures()] == [240_000, 160_000]
    assert result["LOO_RMSE"] == mapped["LOO_RMSE"]


def test_awkward_zones_get_a_row_each(dem):
    bow_tie = (
        f"(({gis.EAST} {gis.NORTH},{gis.EAST + 90} {gis.NORTH + 90},{gis.EAST + 90} "
        f"{gis.NORTH},{gis.EAST} {gis.NORTH + 90},{gis.EAST} {gis.NORTH}))"
    )
    shapes = gis.polygons(
        gis.box(500, 500, 500.01, 500.01),
        gis.box(900, 0, 1300, 400),
        gis.box(5000, 0, 5100, 100),
        None,
        bow_tie,
    )
    result, rows = zones(shapes, COVARIATES=[dem])
    at = gis.run(
        "auto",
        INPUT=hilly(),
        FIELD="z",
        COVARIATES=[dem],
        TARGETS=gis.points([500], [500]),
        PREDICTIONS="memory:",
    )
    point = gis.read_table(at["PREDICTIONS"])
    assert_allclose(
        [rows["mean"][0], rows["stderr"][0]], [point["predicted"][0], point["stderr"][0]], rtol=0.02
    )
    assert rows["covered"][1] == pytest.approx(0.5, abs=0.02)
    assert [mean is None for mean in rows["mean"]] == [False, False, True, True, False]
    assert ("outside the covariates" in rows["note"][2], rows["note"][3]) == (
        True,
        "It has no area.",
    )
    assert "2 zone(s) cannot be estimated" in result["warnings"]


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857"])
def test_means_are_weighted_by_true_area(crs):
    lon, lat = X / 25, Y / 14
    source = gis.points(*gis.move(lon, lat, "EPSG:4326", crs), crs=crs, origin=(0, 0), z=lat)
    shape = gis.polygons("((5 5,35 5,35 65,5 65,5 5))", crs="EPSG:4326")
    rows, steps = zones(shape, source)[1], np.linspace(5, 65, 601)
    assert rows["mean"][0] == pytest.approx(
        np.average(steps, weights=np.cos(np.radians(steps))), abs=0.3
    )
    assert rows["area_km2"][0] == pytest.approx(17.42e6, rel=0.005)


def test_a_series_gives_zones_by_dates(tmp_path):
    source = gis.points(X, Y, d20200101=Z, d20200102=0 * Z, d20200103=np.r_[1, 2, [np.nan] * 58])
    shapes = gis.polygons(gis.box(0, 0, 500, 500), gis.box(200, 200, 900, 900))
    fields = ["d20200101", "d20200102", "d20200103"]
    options = {"FIELDS": fields, "EACH_ALONE": True, "REPORT": tmp_path / "r.html"}
    result, rows = zones(shapes, source, FIELD=None, **options)
    assert rows["zone"] == [1, 2] * 3
    assert rows["name"][::2] == ["2020-01-01", "2020-01-02", "2020-01-03"]
    assert rows["mean"] == pytest.approx(
        [*zones(shapes, gis.stations())[1]["mean"], 0, 0, None, None]
    )
    assert "at least 3" in rows["note"][4]
    assert not result["OUTPUT"].isSpatial()


def test_probabilities_and_quantiles_agree_with_the_intervals(tmp_path):
    options = {"INPUT": gis.stations(), "FIELD": "z", "TARGETS": gis.points([305], [705]), **GRID}
    files = {
        "PROBABILITY": tmp_path / "p.tif",
        "QUANTILES": tmp_path / "q.tif",
        "PREDICTIONS": "memory:",
    }
    result = gis.run("probability", THRESHOLD=11, LEVELS="0,025; 0,5; 0,975", **options, **files)
    probability, quantiles = (gis.read_raster(result[key]) for key in ("PROBABILITY", "QUANTILES"))
    rows = gis.read_table(result["PREDICTIONS"])
    assert quantiles.names == ["quantile 0.025", "quantile 0.5", "quantile 0.975"]
    assert ((probability.values > 0.5) == (quantiles.bands[1] > 11)).all()
    assert_allclose(quantiles.bands[::2, 29, 30], [rows["lower"][0], rows["upper"][0]], rtol=1e-5)
    assert rows["probability"][0] == pytest.approx(probability.values[29, 30], abs=1e-5)
    surface = gis.run("probability", THRESHOLD=11, OF=1, PROBABILITY=tmp_path / "s.tif", **options)
    assert (
        np.abs(gis.read_raster(surface["PROBABILITY"]).values - 0.5).mean()
        > np.abs(probability.values - 0.5).mean()
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"PROBABILITY": "TEMPORARY_OUTPUT"}, "THRESHOLD"),
        ({"LEVELS": "5,50,95"}, "between 0 and 1"),
    ],
)
def test_probability_says_what_it_lacks(options, message):
    with pytest.raises(QgsProcessingException, match=message):
        gis.run("probability", INPUT=gis.stations(), FIELD="z", **options)


def test_realisations_repeat_under_a_seed_and_join_across_blocks(dem, tmp_path):
    def bands(**options):
        given = {
            "COVARIATES": [dem],
            "EXTENT": gis.extent(),
            "PIXEL_SIZE": 3,
            "OUTPUT": tmp_path / "r.tif",
        }
        result = gis.run("simulate", INPUT=hilly(), FIELD="z", **given, **options)
        return result["SEED"], gis.read_raster(result["OUTPUT"]).bands

    seed, first = bands(COUNT=22)
    assert (bands(COUNT=2, SEED=seed)[1] == first[:2]).all()
    assert not np.allclose(first[0], first[21])
    steps = np.abs(np.diff(first - first.mean(axis=0), axis=2)).mean(axis=(0, 1))
    assert steps[255] < 1.5 * steps[250:260].mean()
