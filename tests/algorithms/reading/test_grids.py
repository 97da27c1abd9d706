"""Rasters as weather services and archives write them."""

import shutil

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException

import gis
from common import ROOT

DATA = ROOT / "tests/data/grids"


@pytest.fixture
def grids(tmp_path):
    """QGIS writes statistics beside a raster that it opens."""
    return shutil.copytree(DATA, tmp_path / "grids")


def series(grids, table, raster, **parameters):
    given = {"INPUT": grids / table, "SERIES_COVARIATE": raster, **parameters}
    return gis.run("manyfields", RESIDUALS="memory:", **given)


@pytest.mark.parametrize("ending", [".zip", ".vrt", "_clipped.tif", "_warped.tif"])
def test_a_grib_keeps_its_days(grids, ending):
    result = series(grids, "june_days.csv", grids / f"day_totals_grib1{ending}")
    assert result["LOO_RMSE"] < 0.35
    assert ("lost its periods" in result["warnings"]) == ending.endswith(".tif")


def test_a_vrt_of_some_bands_of_a_zipped_grib(grids):
    source = f"/vsizip/{grids}/day_totals_grib1.zip/day_totals.grb"
    gdal.Translate(str(grids / "a.vrt"), source, bandList=[4, 3, 2])
    result = series(grids, "june_days.csv", grids / "a.vrt")
    assert "2021-06-02 goes with band 3 (2021-06-02)" in result["log"]
    assert "lost its periods" not in result["warnings"]


def test_bands_from_noon_to_noon_get_a_remedy_that_works(grids):
    given = grids, "june_days.csv", grids / "noon_to_noon.grb2"
    assert "(TIME_SHIFT) to -24" in series(*given)["warnings"]
    assert series(*given, TIME_SHIFT=-24)["LOO_RMSE"] < 0.35


@pytest.mark.parametrize("name", ["rain.mon.ltm.nc", "rain_normals_control.nc"])
def test_normals_that_are_dated_in_the_year_1(grids, name):
    assert series(grids, "months_of_2021.csv", grids / name)["LOO_RMSE"] < 0.35


def test_the_limit_on_the_bands_of_a_netcdf_is_named(grids, monkeypatch):
    monkeypatch.setenv("GDAL_MAX_BAND_COUNT", "9")
    log = gis.Log()
    with pytest.raises(QgsProcessingException, match="No date"):
        series(grids, "months_of_2021.csv", grids / "rain_normals_control.nc", log=log)
    assert "only the first 9 bands of 'rain', and not the last 3" in log.warnings[-1]


@pytest.mark.parametrize("stations", ["stations_across_greenwich.csv", "stations_west.csv"])
def test_a_sphere_from_0_to_360(grids, stations):
    maps = []
    for name in ("wgs84_0_360_control.tif", "sphere_0_360.tif", "sphere_0_360.grb"):
        given = {"INPUT": grids / stations, "FIELD": "value", "COVARIATES": [str(grids / name)]}
        result = gis.run("auto", PIXEL_SIZE=0.5, OUTPUT=grids / f"{name}.tif", **given)
        maps.append(gis.read_raster(result["OUTPUT"]).values)
    assert np.abs(maps[1] - maps[0]).max() < 1e-3
    assert np.abs(maps[2] - maps[0]).mean() < 0.01 * np.ptp(maps[0])


def test_an_empty_raster_is_not_blamed_on_its_crs(grids):
    given = {"INPUT": grids / "gauges.csv", "FIELD": "rain", "CRS": "EPSG:32632"}
    with pytest.raises(QgsProcessingException, match="all nodata"):
        gis.run("bsse", DEM=grids / "dem_empty.tif", RESIDUALS="memory:", **given)
