"""Covariate rasters as users have them. Temperature is 25 − 0.0065 × height throughout."""

import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose
from osgeo import gdal
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessingException,
    QgsRasterLayer,
    QgsRasterRange,
)

from bss.algorithms.reading import rasters, sampling

import gis
from common import relief, scattered

X, Y, _ = scattered(60)
SEA = gis.centres(gis.DEM_GRID, (60, 60))[0] < gis.EAST + 200


def temperature(x, y):
    return 25 - 0.0065 * relief(x, y)


def lapse(dem, x=X, y=Y, name="bsse", **parameters):
    given = {
        "INPUT": gis.points(x, y, z=temperature(x, y), h=relief(x, y)),
        "FIELD": "z",
        **gis.FEW,
    }
    outputs = {"OUTPUT": "TEMPORARY_OUTPUT", "RESIDUALS": "memory:", "EXTENT": gis.extent()}
    return gis.run(
        name, **{**given, **outputs, "DEM": dem, "COVARIATES": dem and [dem], **parameters}
    )


def int16(path):
    return gis.write_raster(
        path, np.where(SEA, -32768, gis.heights()).astype("int16"), gis.DEM_GRID, nodata=-32768
    )


def floats(path, nodata=np.nan, **options):
    return gis.write_raster(
        path, np.where(SEA, nodata, gis.heights()).astype("float32"), gis.DEM_GRID, **options
    )


def scaled(path):
    stored = np.where(SEA, 0, (gis.heights() + 100) * 10).astype("uint16")
    return gis.write_raster(
        path, stored.astype("int16"), gis.DEM_GRID, nodata=0, scale=0.1, offset=-100
    )


def south_up(path):
    grid = (gis.EAST - 100, 20, 0, gis.NORTH - 100, 0, 20)
    return gis.write_raster(path, np.where(SEA, np.nan, gis.heights(grid)), grid)


def rotated(path):
    grid = (gis.EAST - 600, 8, 6, gis.NORTH + 600, 6, -8)
    sea = gis.centres(grid, (170, 170))[0] < gis.EAST + 200
    return gis.write_raster(path, np.where(sea, np.nan, gis.heights(grid, (170, 170))), grid)


def vrt(path):
    gdal.BuildVRT(f"{path}.vrt", [int16(path)]).FlushCache()
    return f"{path}.vrt"


def zipped(path):
    with zipfile.ZipFile(f"{path}.zip", "w") as archive:
        archive.write(int16(path), "dem.tif")
    return QgsRasterLayer(f"/vsizip/{path}.zip/dem.tif")


def set_on_the_layer(path):
    layer = QgsRasterLayer(floats(path, -5, crs="EPSG:3857"))
    layer.setCrs(QgsCoordinateReferenceSystem(gis.UTM))
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(-5, -5)])
    return layer


KINDS = [int16, floats, scaled, south_up, rotated, vrt, zipped, set_on_the_layer]
KINDS += [lambda path: floats(path, -9999), lambda path: floats(path, -3e38)]


@pytest.mark.parametrize("make", KINDS)
@pytest.mark.parametrize("name", ["bsse", "auto", "brokenlinemap"])
def test_rasters_are_read_correctly(name, make, tmp_path):
    inland = X > 230
    result = lapse(
        make(tmp_path / "dem.tif"),
        X[inland],
        Y[inland],
        name,
        PIXEL_SIZE=50,
        COEFFICIENTS="TEMPORARY_OUTPUT",
    )
    made = gis.read_raster(result["OUTPUT"])
    x, y = made.x - gis.EAST, made.y - gis.NORTH
    assert_allclose(made.values, np.where(x < 200, np.nan, temperature(x, y)), atol=0.08)
    if name != "brokenlinemap":
        assert np.nanmean(gis.read_raster(result["COEFFICIENTS"]).bands[1]) == pytest.approx(
            -0.0065, rel=0.02
        )


def test_reading_through_qgis_and_in_small_windows_changes_nothing(tmp_path, monkeypatch):
    dem = scaled(tmp_path / "dem.tif")
    direct = gis.read_raster(lapse(dem, PIXEL_SIZE=30)["OUTPUT"]).values
    monkeypatch.setattr(rasters, "_open", lambda source: None)
    monkeypatch.setattr(sampling, "WINDOW", 300)
    assert_allclose(gis.read_raster(lapse(dem, PIXEL_SIZE=30)["OUTPUT"]).values, direct, rtol=1e-5)


def test_the_band_can_be_chosen(tmp_path):
    dem = gis.write_raster(tmp_path / "two.tif", [np.ones((60, 60)), gis.heights()], gis.DEM_GRID)
    assert lapse(dem, DEM_BAND=2)["LOO_RMSE"] < 0.02
    with pytest.raises(QgsProcessingException, match="no band 3"):
        lapse(dem, DEM_BAND=3)


def test_coastal_stations_take_the_nearest_land(tmp_path):
    inland = X > 230
    x, y = np.r_[X[inland], 201, 195, 170, 120, 2000], np.r_[Y[inland], [510] * 5]
    result = lapse(int16(tmp_path / "dem.tif"), x, y)
    rows = gis.read_table(result["RESIDUALS"])
    assert rows["status"][-5:] == ["used"] * 3 + ["no value in raster dem"] * 2
    assert_allclose(rows["fitted"][-5:-2], rows["fitted"][-5], atol=0.15)
    assert f"skipped: row {len(x) - 1}, row {len(x)}" in result["warnings"]


@pytest.mark.parametrize(("slope", "reason"), [(0, "constant"), (0.37, "plane")])
def test_a_dem_without_relief(slope, reason, tmp_path):
    x, y = gis.centres(gis.DEM_GRID, (60, 60))
    dem = gis.write_raster(
        tmp_path / "dem.tif",
        (100.1 + slope * (x - gis.EAST + y - gis.NORTH)).astype("float32"),
        gis.DEM_GRID,
    )
    with pytest.raises(QgsProcessingException, match=reason):
        lapse(dem)
    assert reason in lapse(dem, name="auto")["warnings"]


def test_cells_above_the_stations_are_counted(dem):
    low = relief(X, Y) < 1000
    result = lapse(dem, X[low], Y[low], DEM_FIELD="h")
    cells = gis.heights()[5:55, 5:55]
    share = np.mean((cells > relief(X, Y)[low].max()) | (cells < relief(X, Y).min()))
    assert f"In {share:.0%} of the cells 'h' is outside the stations' range" in result["warnings"]


def test_the_default_grid_is_the_dems_own(dem):
    left, dx, _, top, _, dy = gis.read_raster(lapse(dem, EXTENT=None)["OUTPUT"]).transform
    assert (dx, dy, (left - gis.DEM_GRID[0]) % 20, (top - gis.DEM_GRID[3]) % 20) == (20, -20, 0, 0)


@pytest.mark.parametrize(("name", "key"), [("bsse", "DEM_FIELD"), ("auto", "COVARIATE_FIELDS")])
def test_fields_alone_give_all_but_the_rasters(name, key, tmp_path):
    targets = gis.points([500, 500], [500, 500], h=[1000.0, None])
    options = {
        key: "h",
        "TARGETS": targets,
        "PREDICTIONS": "memory:",
        "REPORT": tmp_path / "report.html",
    }
    predicted = gis.read_table(lapse(None, name=name, OUTPUT=None, **options)["PREDICTIONS"])[
        "predicted"
    ]
    assert predicted == [pytest.approx(18.5, abs=0.01), None]
    with pytest.raises(QgsProcessingException, match="only as a field"):
        lapse(None, name=name, **options)


def test_a_field_in_other_units_than_its_raster_is_noticed(dem):
    feet = gis.points(X, Y, z=temperature(X, Y), h=relief(X, Y) / 0.3048)
    assert "disagree" in lapse(dem, INPUT=feet, DEM_FIELD="h")["warnings"]
    assert "disagree" not in lapse(dem, DEM_FIELD="h")["warnings"]


def test_a_missing_covariate_is_refused(dem):
    with pytest.raises(QgsProcessingException, match=r"DEM_FIELD.*use BSS \(bss:bss\)"):
        lapse(None)
    with pytest.raises(QgsProcessingException, match="COVARIATES"):
        lapse(dem, name="auto", COVARIATES=[dem, "no-such-file.tif"])
