import numpy as np
import pytest
from qgis.core import QgsProcessingException

import gis
from common import scattered

X, Y, Z = scattered(80)
GRID = {"FIELD": "z", "EXTENT": gis.extent(), "PIXEL_SIZE": 4}


def mapped(tmp_path, source, **options):
    result = gis.run(
        "auto", INPUT=source, OUTPUT=tmp_path / "m.tif", RESIDUALS="memory:", **GRID, **options
    )
    raster = gis.read_raster(result["OUTPUT"])
    return result, raster.values, raster.x - gis.EAST, raster.y - gis.NORTH


def test_a_fault_in_another_crs_gives_a_sharp_step(tmp_path):
    lon, lat = gis.move(
        gis.EAST + np.array([5.5, 1005.5]),
        gis.NORTH + np.array([-500.0, 1500]),
        gis.UTM,
        "EPSG:4326",
    )
    fault = gis.layer(
        "LineStringZ", [f"LineStringZ({lon[0]} {lat[0]} 5,{lon[1]} {lat[1]} 5)"], "EPSG:4326"
    )
    _, values, x, y = mapped(
        tmp_path, gis.points(X, Y, z=Z + 50 * (X > 255 + Y / 2)), BARRIERS=fault
    )
    assert ((values > 37) == (x > 255.5 + y / 2)).all()


def test_land_is_nodata_and_so_is_water_that_no_station_reaches(tmp_path):
    x, y = np.r_[X * 0.4, 405, 520], np.r_[Y, 500, 500]
    land = gis.polygons(gis.box(400, -4000, 500, 4000), gis.box(480, -4000, 640, 4000))
    result, values, east, _ = mapped(tmp_path, gis.points(x, y, z=np.r_[Z, 12, 12]), BARRIERS=land)
    assert (np.isnan(values) == (east > 400)).all()
    assert "1 station(s) lie on land, and are taken" in result["log"]
    assert "No station reaches 22,500 cell(s)" in result["warnings"]
    assert gis.read_table(result["RESIDUALS"])["status"][-2:] == ["used", "a place on land"]


def test_a_lake_of_two_polygons_is_one_water(tmp_path, dem):
    lake = gis.polygons(gis.box(100, 100, 500, 900), gis.box(500, 100, 900, 900))
    source = gis.points(350 + 0.3 * X, 350 + 0.3 * Y, z=Z)
    options = {
        "MASK": lake,
        "MASK_IS_BARRIER": True,
        "EDGE_VALUE": 0,
        "EXACT": True,
        "COVARIATES": [dem],
    }
    result, values, x, y = mapped(tmp_path, source, **options)
    assert np.abs(values[(x == 102) & (y > 100) & (y < 900)]).max() < 0.6
    assert values[(x == 498) & (y == 498)] > 8
    assert result["RMSE"] < 1e-6


def test_a_detailed_and_invalid_coast(tmp_path):
    turn = np.linspace(0, 2 * np.pi, 30_000)
    reach = 200 + 20 * np.sin(9 * turn) + 2 * np.sin(900 * turn)
    x, y = (
        gis.EAST + 500 + reach * np.cos(turn + 0.004 * np.sin(1300 * turn)),
        gis.NORTH + 500 + reach * np.sin(turn),
    )
    island = gis.polygons(
        "((" + ",".join(f"{a} {b}" for a, b in zip(np.r_[x, x[0]], np.r_[y, y[0]])) + "))"
    )
    wet = np.hypot(X - 500, Y - 500) > 225
    _, values, east, north = mapped(tmp_path, gis.points(X[wet], Y[wet], z=Z[wet]), BARRIERS=island)
    assert np.isnan(values[np.hypot(east - 500, north - 500) < 170]).all()
    assert np.isfinite(values[np.hypot(east - 500, north - 500) > 230]).all()


def test_zones_and_series_heed_barriers():
    source = gis.points(X, Y, a=Z + 50 * (X > 500), b=Z)
    wall = gis.layer("LineString", [f"LineString({gis.EAST + 500} 0,{gis.EAST + 500} 9000000)"])
    zones = gis.polygons(gis.box(490, 0, 500, 1000), gis.box(500, 0, 510, 1000))
    result = gis.run(
        "zones", INPUT=source, FIELDS=["a", "b"], ZONES=zones, BARRIERS=wall, OUTPUT="memory:"
    )
    assert np.diff(gis.read_table(result["OUTPUT"])["mean"])[::2] == pytest.approx([50, 0], abs=1)


@pytest.mark.parametrize("options", [{"MASK_IS_BARRIER": True}, {"EDGE_VALUE": 0}])
def test_they_need_a_mask(options):
    with pytest.raises(QgsProcessingException, match=r"needs a 'Mask'"):
        gis.run("auto", INPUT=gis.stations(), FIELD="z", **options)


def test_stations_beyond_a_known_edge_are_skipped():
    source = gis.points(np.r_[300 + 0.4 * X, 20], np.r_[300 + 0.4 * Y, 20], z=np.r_[Z, 0])
    lake = gis.polygons(gis.box(200, 200, 800, 800))
    result = gis.run("auto", INPUT=source, FIELD="z", MASK=lake, EDGE_VALUE=0)
    assert result["N_USED"] == 80
    assert "outside the mask" in result["warnings"]
