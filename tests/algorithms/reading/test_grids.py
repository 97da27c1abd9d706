"""Rasters as weather services and archives write them, and that no input stays open."""

import os
import shutil
from contextlib import suppress

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException

import gis
from common import ROOT, scattered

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


def open_files(folder):
    names = []
    for number in os.listdir("/proc/self/fd"):
        with suppress(OSError):
            names.append(os.readlink(f"/proc/self/fd/{number}"))
    return [name for name in names if name.startswith(str(folder))]


class Cancelling(gis.Log):
    def __init__(self):
        super().__init__()
        self.progressChanged.connect(lambda done: done >= 10 and self.cancel())


@pytest.mark.parametrize("end", ["finished", "refused", "cancelled"])
def test_no_input_stays_open(tmp_path, end):
    inputs = tmp_path / "inputs"
    inputs.mkdir()
    dem = gis.write_raster(inputs / "dem.tif", gis.heights(), gis.DEM_GRID)
    x, y, z = scattered(20)
    layers = {
        "stations.gpkg": gis.points(x, y, z=z, a=z + x / 99, b=z + y / 99, x=x),
        "zones.shp": gis.polygons(gis.box(0, 0, 900, 900), id=[1]),
        "lines.gpkg": gis.layer("LineStringZ", ["LineStringZ(0 0 1, 5 0 3, 9 0 2, 20 0 7)"]),
    }
    for name, layer in layers.items():
        gis.run("native:savefeatures", INPUT=layer, OUTPUT=inputs / name)
    stations, zones, lines = (str(inputs / name) for name in layers)
    given = {"INPUT": stations, "FIELD": "z", "DEM": dem, "COVARIATES": [dem], "MASK": zones}
    given |= {"ZONES": zones, "TARGETS": stations, "PIXEL_SIZE": 100, "COUNT": 2, **gis.FEW}
    many = {"FIELD": None, "FIELDS": ["z", "a", "b"]}
    own = {
        "manyfields": many,
        "fillgaps": many,
        "probability": {"THRESHOLD": 1},
        "compare": {"METHODS": [0]},
        "brokenline": {"X_FIELD": "x"},
        "lineerror": {"INPUT": lines, "FIELD": None},
        "resampleerror": {"INPUT": dem},
    }
    for algorithm in gis.algorithms():
        first = algorithm.destinationParameterDefinitions()[0]
        output = tmp_path / f"{algorithm.name()}.{first.defaultFileExtension()}"
        parameters = {**given, **own.get(algorithm.name(), {}), first.name(): output}
        log, kept = Cancelling() if end == "cancelled" else gis.Log(), None
        if end == "refused":
            # The last step fails, when everything has been read.
            log.progressChanged.connect(lambda done, p=output: done and p.mkdir(exist_ok=True))
            log.progressChanged.connect(
                lambda _, p=output: [*map(shutil.rmtree, p.parent.glob(".bss*"))]
            )
        context = gis.new_context()
        try:
            gis.run(algorithm.id(), log, context, **parameters)
        except QgsProcessingException as error:
            kept = error
        assert (algorithm.name(), open_files(inputs)) == (algorithm.name(), [])
        assert end == "cancelled" or (kept is None) == (end == "finished"), (algorithm.name(), kept)
