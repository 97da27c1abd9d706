"""Layers in any coordinate system, or in none."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransformContext,
    QgsProcessingException,
    QgsProject,
    QgsRectangle,
)

import gis
from common import relief, rmse, scattered, smooth

X, Y, Z = scattered(60)
WGS84 = "EPSG:4326"


def degrees(x, y, lon, lat):
    """Metres east and north of a place, as longitude from −180 to 180 and latitude."""
    return (lon + x / (111_500 * np.cos(np.radians(lat))) + 180) % 360 - 180, lat + y / 111_400


@pytest.mark.parametrize("corner", [(23.7, 38), (20, 70), (179.995, -17), (-180.004, 60)])
def test_degrees_anywhere(corner):
    lon, lat = degrees(X, Y, *corner)
    source = gis.points(lon, lat, WGS84, origin=(0, 0), z=Z)
    result = gis.run("auto", INPUT=source, FIELD="z", OUTPUT="TEMPORARY_OUTPUT")
    made, planar = (
        gis.read_raster(result["OUTPUT"]),
        gis.run("auto", INPUT=gis.stations(), FIELD="z"),
    )
    assert 350 < max(made.values.shape) < 720
    assert result["ANISOTROPY"] == pytest.approx(planar["ANISOTROPY"], rel=0.05)
    east = (made.x - corner[0]) % 360 * 111_500 * np.cos(np.radians(corner[1]))
    assert rmse(made.values, smooth(east, (made.y - corner[1]) * 111_400)) < 0.2
    assert not result["warnings"]


def test_a_dem_a_mask_and_targets_across_180(tmp_path):
    def height(lon, lat):
        return 500 + 300 * np.sin(np.radians(lon) * 150) * np.cos(lat * 3)

    lon, lat = degrees(300 * X, 300 * Y, 178.5, -18)
    grid = (-180, 0.05, 0, -14, 0, -0.05)
    dem = gis.write_raster(
        tmp_path / "world.tif", height(*gis.centres(grid, (100, 7200))), grid, WGS84
    )
    halves = [
        f"Polygon(({a} -17.5,{b} -17.5,{b} -16,{a} -16,{a} -17.5))"
        for a, b in ((179, 180), (-180, -179))
    ]
    result = gis.run(
        "bsse",
        INPUT=gis.points(lon, lat, WGS84, origin=(0, 0), z=25 - 0.0065 * height(lon, lat)),
        FIELD="z",
        DEM=dem,
        MASK=gis.layer("Polygon", halves, WGS84),
        TARGETS=gis.points([-179.5], [-17], WGS84, origin=(0, 0)),
        OUTPUT=tmp_path / "map.tif",
        PREDICTIONS="memory:",
        **gis.FEW,
    )
    made = gis.read_raster(result["OUTPUT"])
    assert made.values.shape == (30, 40)
    assert_allclose(made.values, 25 - 0.0065 * height(made.x, made.y), atol=0.02)
    assert gis.read_table(result["PREDICTIONS"])["predicted"] == pytest.approx(
        [25 - 0.0065 * height(-179.5, -17)], abs=0.02
    )


def test_every_layer_in_another_crs(surface, dem, tmp_path):
    def moved(x, y, crs):
        return gis.move(gis.EAST + np.array(x), gis.NORTH + np.array(y), gis.UTM, crs)

    def inputs(dem, mask_crs, targets_crs, extent):
        corners = zip(*moved([100, 900, 500, 100], [100, 100, 900, 100], mask_crs))
        mask = gis.layer(
            "Polygon", ["Polygon((" + ",".join(f"{x} {y}" for x, y in corners) + "))"], mask_crs
        )
        targets = gis.points(
            *moved([300, 600], [400, 200], targets_crs), targets_crs, origin=(0, 0)
        )
        given = {
            "DEM": dem,
            "COVARIATES": [dem],
            "MASK": mask,
            "TARGETS": targets,
            "EXTENT": extent,
        }
        return {**given, "PREDICTIONS": "memory:", "PIXEL_SIZE": 10}

    (west, east), (south, north) = moved([0, 1000], [0, 1000], WGS84)
    grid = (west - 0.002, 1e-4, 0, north + 0.002, 0, -1e-4)
    x, y = gis.move(*gis.centres(grid, (130, 170)), WGS84, gis.UTM)
    other = gis.write_raster(
        tmp_path / "other.tif", relief(x - gis.EAST, y - gis.NORTH), grid, WGS84
    )
    source = gis.points(X, Y, z=Z - 0.002 * relief(X, Y))
    single = surface(source, **inputs(dem, gis.UTM, gis.UTM, gis.extent()))
    mixed = surface(
        source,
        **inputs(other, "EPSG:3035", "EPSG:3857", f"{west},{east},{south},{north} [{WGS84}]"),
    )
    assert mixed["map"].crs == "32633"
    assert_allclose(mixed["map"].transform, single["map"].transform, atol=0.5, rtol=0)
    a, b = single["map"].values, mixed["map"].values[:100, :100]
    assert np.mean(np.isnan(a) != np.isnan(b)) < 0.01
    assert np.nanmax(np.abs(a - b)) < 0.1
    assert mixed["PREDICTIONS"].crs().authid() == "EPSG:3857"
    assert_allclose(
        *(gis.read_table(r["PREDICTIONS"])["predicted"] for r in (single, mixed)), atol=0.05
    )


def test_the_projects_transform_context_is_used():
    shifted = QgsCoordinateTransformContext()
    systems = map(QgsCoordinateReferenceSystem, ("EPSG:25833", gis.UTM))
    shifted.addCoordinateOperation(*systems, "+proj=pipeline +step +proj=affine +xoff=250")
    QgsProject.instance().setTransformContext(shifted)
    targets = gis.points([100], [500], "EPSG:25833")
    result = gis.run(
        "bss",
        INPUT=gis.points(X, Y, z=X),
        FIELD="z",
        TARGETS=targets,
        PREDICTIONS="memory:",
        **gis.FEW,
    )
    assert gis.read_table(result["PREDICTIONS"])["predicted"] == pytest.approx([350])


def test_without_a_crs_the_assumption_is_stated(dem):
    options = {"INPUT": gis.points(X, Y, "", z=Z), "FIELD": "z", "OUTPUT": "TEMPORARY_OUTPUT"}
    alone = gis.run("auto", **options)
    assert "no CRS. Its coordinates are assumed to be planar" in alone["warnings"]
    assert not gis.read_raster(alone["OUTPUT"]).crs
    assert (
        "assumed to be that of 'dem', EPSG:32633"
        in gis.run("auto", COVARIATES=[dem], **options)["warnings"]
    )
    assert gis.read_raster(gis.run("auto", CRS=gis.UTM, **options)["OUTPUT"]).crs == "32633"


def test_degrees_labelled_as_metres(dem):
    source = gis.points(*degrees(X, Y, 15, 45), origin=(0, 0), z=Z)
    assert "look like degrees" in gis.run("auto", INPUT=source, FIELD="z")["warnings"]
    with pytest.raises(
        QgsProcessingException, match=r"covers x 499900 to 501100.*points cover x 15\.0"
    ):
        gis.run("bsse", INPUT=source, FIELD="z", DEM=dem)


def test_metres_labelled_as_degrees_and_one_impossible_latitude():
    assert (
        "not longitude and latitude"
        in gis.run("auto", INPUT=gis.points(X, Y, WGS84, z=Z), FIELD="z")["warnings"]
    )
    lon, lat = degrees(X, Y, 15, 45)
    lat[0] = 451
    assert (
        gis.run("auto", INPUT=gis.points(lon, lat, WGS84, origin=(0, 0), z=Z), FIELD="z")[
            "N_SKIPPED"
        ]
        == 1
    )


def test_a_target_that_cannot_be_transformed_stays_empty():
    targets = gis.points([15.005, 15], [45.158, 123], WGS84, origin=(0, 0))
    result = gis.run(
        "auto", INPUT=gis.stations(), FIELD="z", TARGETS=targets, PREDICTIONS="memory:"
    )
    assert [value is None for value in gis.read_table(result["PREDICTIONS"])["predicted"]] == [
        False,
        True,
    ]


def test_an_extent_in_the_wrong_units_is_refused():
    with pytest.raises(QgsProcessingException, match=r"extent \(x 15 to 16.*misses the stations"):
        gis.run(
            "auto", INPUT=gis.stations(), FIELD="z", EXTENT="15,16,45,46", OUTPUT="TEMPORARY_OUTPUT"
        )


@pytest.mark.parametrize(
    "extent", [gis.extent().split()[0], QgsRectangle(5e5, 5e6, 501_000, 5_001_000)]
)
def test_an_extent_without_a_crs_is_in_the_stations_and_not_the_projects(extent):
    QgsProject.instance().setCrs(QgsCoordinateReferenceSystem("EPSG:32634"))
    unset = QgsCoordinateReferenceSystem()
    result = gis.run(
        "auto", INPUT=gis.stations(), FIELD="z", EXTENT=extent, CRS=unset, OUTPUT="TEMPORARY_OUTPUT"
    )
    assert gis.read_raster(result["OUTPUT"]).transform == (5e5, 2, 0, 5_001_000, 0, -2)
