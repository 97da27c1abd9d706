"""The files of surveyors, geophysicists, GPS receivers and laser scanners."""

import shutil
import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qgis.core import QgsCoordinateReferenceSystem, QgsProcessingException

import gis
from common import ROOT

DATA = ROOT / "tests/data/tables"
POINTS = np.loadtxt(DATA / "survey_control.xyz", skiprows=1)
LINES = (DATA / "survey_rows.asc").read_text().splitlines()


def read(source, **parameters):
    """The x, y and value of each point that is used, and the run's results."""
    given = {"INPUT": source, "FIELD": "z", "CRS": "EPSG:32632", **gis.FEW, **parameters}
    result = gis.run("bss", RESIDUALS="memory:", **given)
    used = [each for each in result["RESIDUALS"].getFeatures() if each["status"] == "used"]
    return np.array([[*each.geometry().asPoint(), each["observed"]] for each in used]), result


def written(path, lines):
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


@pytest.mark.parametrize(
    "name", ["_hash_header.xyz", "_geosoft.xyz", "_remark.xyz", "_rows.asc", ".las"]
)
@pytest.mark.parametrize("value", [{}, {"FIELD": None, "USE_Z": True}])
def test_each_list_gives_the_controls_points(name, value):
    assert_allclose(read(DATA / f"survey{name}", **value)[0], POINTS, 0, 1e-6)


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("count.pts", ["60", *LINES]),
        ("segments.txt", ["% x y z", "> first", *LINES[:9], "> second", *LINES[9:], "# the end"]),
        ("ties.xyz", ["/ X Y Z", "Tie 5", *LINES[:30], "/ after lunch, new base", *LINES[30:]]),
        ("cloud.asc", ["//X,Y,Z", *(line.replace(" ", ",") for line in LINES)]),
        ("numbered.txt", ["# x y z", *(f"{k} {line}" for k, line in enumerate(LINES))]),
        ("german.xyz", [line.replace(" ", ";").replace(".", ",") for line in LINES]),
        ("commas.xyz", [line.replace(".", ",") for line in LINES]),
        ("blanks.xyz", [line.replace(" ", "\t", 1) for line in LINES]),
        ("origin.xyz", ["# origin", "# 0 0 0", *LINES, "END"]),
        ("coded.xyz", [line + ["", " GND", " TREE 300"][k % 3] for k, line in enumerate(LINES)]),
        (
            "words.xyz",
            [line + [" BANK TOP", "", " # a b c"][k % 3] for k, line in enumerate(LINES)],
        ),
        ("letters.csv", ["P,E,N,Z", *(f"{k},{v.replace(' ', ',')}" for k, v in enumerate(LINES))]),
    ],
)
def test_other_lists(tmp_path, name, lines):
    assert_allclose(read(written(tmp_path / name, lines))[0], POINTS, 0, 1e-6)


def test_the_types_of_a_csv_are_not_those_of_a_list_beside_it(tmp_path):
    written(tmp_path / "a.csvt", ["Real,Real,Real"])
    assert len(read(shutil.copy(DATA / "survey_control.xyz", tmp_path / "a.xyz"))[0]) == 60


@pytest.mark.parametrize("number", [lambda k: 10 * k + 5, lambda k: 900 - k, lambda k: f"P{k}"])
def test_a_points_number_is_no_coordinate(tmp_path, number):
    own = written(tmp_path / "a.xyz", [f"{number(k)} {line}" for k, line in enumerate(LINES)])
    for source in own, DATA / "survey_pnezd.csv":
        with pytest.raises(QgsProcessingException, match=r"X_FIELD\) to field_3"):
            read(source, FIELD="field_4")
    assert_allclose(read(source, FIELD="field_4", X_FIELD="field_3", Y_FIELD="field_2")[0], POINTS)


def test_the_x_of_a_wide_grid_is_one(tmp_path):
    rows = [f"{x} {y} {np.sin(x / 90) + y:.3f} 1" for y in range(3) for x in range(600)]
    assert len(read(written(tmp_path / "a.xyz", rows))[0]) == 1800


@pytest.mark.parametrize("name", ["nmea.csv", "nmea_letters_apart.csv"])
def test_degrees_and_minutes(name):
    points, result = read(DATA / name, FIELD="depth", CRS=None)
    assert_allclose(points[0], [10 + 2.05 / 60, 53 + 34.1052 / 60, 8.29])
    assert (len(points), result["RESIDUALS"].crs().authid()) == (60, "EPSG:4326")


@pytest.mark.parametrize(
    "form", ["{a:09.4f}S,,{b:010.4f}W,", "{a:09.4f},S,{b:010.4f},W", "{lat},S,{lon},W"]
)
def test_the_south_and_west_within_a_degree_of_zero(tmp_path, form):
    lat, lon = np.random.default_rng(0).uniform(0.1, 0.9, (2, 20))
    rows = [form.format(a=60 * v, b=60 * u, lat=v, lon=u) + f",{u}" for u, v in zip(lon, lat)]
    points = read(written(tmp_path / "a.csv", ["lat,a,lon,b,z", *rows]), CRS=None)[0]
    assert_allclose(points[:, :2], -np.c_[lon, lat], 0, 1e-5)


def las(path, classes, kind, flags=0):
    """By the ASPRS's specification: 1.2 with GeoTIFF's keys for format 1, else 1.4 with WKT."""
    old = kind == 1
    wkt = QgsCoordinateReferenceSystem("EPSG:25832").toWkt().encode() + b"\0"
    crs = struct.pack("<8H", 1, 1, 0, 1, 3072, 0, 1, 25832) if old else wkt
    crs = struct.pack("<2x16sHH32x", b"LASF_Projection", 34735 if old else 2112, len(crs)) + crs
    head, size = bytearray(227 if old else 375), 28 if old else 34
    struct.pack_into("<4s20xBB", head, 0, b"LASF", 1, 2 if old else 4)
    struct.pack_into("<HIIBHI", head, 94, len(head), len(head) + len(crs), 1, kind, size, 60 * old)
    struct.pack_into("<6d", head, 131, 0.01, 0.01, 0.01, 5e5, 55e5, 0)
    if not old:
        struct.pack_into("<Q", head, 247, 60)
    whole = np.round((POINTS - [5e5, 55e5, 0]) * 100).astype(int)
    rows = (
        struct.pack("<3iHBBB", *xyz, 7, 0, *([own | flag, 0] if old else [flag, own])).ljust(size)
        for xyz, own, flag in zip(whole, classes, np.broadcast_to(flags, 60))
    )
    path.write_bytes(head + crs + b"".join(rows))
    return path


@pytest.mark.parametrize(("kind", "withheld"), [(1, 128), (6, 4)])
def test_a_point_cloud_gives_its_ground(tmp_path, kind, withheld):
    classes, flags = np.resize([2, 5, 8, 7], 60), withheld * (np.arange(60) == 0)
    points, result = read(las(tmp_path / "a.las", classes, kind, flags), CRS=None)
    assert_allclose(points, POINTS[classes % 2 == 0][1:], 0, 1e-6)
    assert result["RESIDUALS"].crs().authid() == "EPSG:25832"
    points, result = read(las(tmp_path / "b.las", np.where(classes == 7, 7, 1), kind))
    assert_allclose(points, POINTS[classes != 7], 0, 1e-6)
    assert "trees and roofs count" in result["warnings"]


def test_no_file_that_exists_is_not_found(tmp_path, dem):
    (tmp_path / "cut.las").write_bytes((DATA / "survey.las").read_bytes()[:900])
    (tmp_path / "a.gpkg").write_bytes(bytes(range(256)))
    grid = ["ncols 2", "nrows 1", "xllcorner 0", "yllcorner 0", "cellsize 1", "1 2"]
    for source, cause in [
        (las(tmp_path / "a.laz", [2] * 60, 134), "Convert it to LAS"),
        (tmp_path / "cut.las", "ends too soon"),
        (tmp_path / "a.gpkg", "damaged"),
        (written(tmp_path / "grid.asc", grid), "is a raster"),
        (dem, "is a raster"),
    ]:
        with pytest.raises(QgsProcessingException, match=cause):
            read(source)
    with pytest.raises(QgsProcessingException, match="cannot be opened as a raster"):
        gis.run("bsse", INPUT=gis.stations(), FIELD="z", DEM=tmp_path / "cut.las")


def test_a_point_that_is_named_like_a_remark_is_kept(tmp_path):
    names = ["BASE", "Test 1", "#3", *range(4, 61)]
    rows = [f"{name},{line.replace(' ', ',')}" for name, line in zip(names, LINES)]
    assert_allclose(read(written(tmp_path / "a.csv", ["id,x,y,z", *rows]))[0], POINTS)


def test_sorted_eastings_in_whole_metres_are_coordinates(tmp_path):
    rows = [f"{500_000 + k * k} {y} {z} 1" for k, (_, y, z) in enumerate(POINTS)]
    assert len(read(written(tmp_path / "a.xyz", rows))[0]) == 60


@pytest.mark.parametrize(
    ("header", "form", "crs"),
    [
        ("x,a,y,b", "{:.0f}", None),
        ("x,a,y,b", "{:.1f}", "EPSG:32632"),
        ("east,a,north,b", "{:.1f}", None),
    ],
)
def test_a_local_grid_is_not_in_degrees_and_minutes(tmp_path, header, form, crs):
    places = [(1000 + 100 * (k % 5), 2000 + 100 * (k // 5)) for k in range(20)]
    rows = [f"{form.format(x)},E,{form.format(y)},N,{np.sin(x * y)}" for x, y in places]
    assert_allclose(
        read(written(tmp_path / "a.csv", [f"{header},z", *rows]), CRS=crs)[0][:, :2], places
    )


@pytest.mark.parametrize("origin", [(0, 0), (5e5, 55e5)])
@pytest.mark.parametrize(
    "numbers",
    [
        np.cumsum(np.random.default_rng(0).integers(1, 9, 60)),
        2_000_000 + np.random.default_rng(0).permutation(60),
        ["CP1", *range(1, 30), "CP2", *range(30, 59)],
    ],
)
def test_the_numbers_of_a_filtered_or_sorted_survey_are_no_coordinate(tmp_path, numbers, origin):
    points = POINTS - [*origin, 0]
    rows = [f"{k},{y:.2f},{x:.2f},{z},GND" for k, (x, y, z) in zip(numbers, points)]
    source = written(tmp_path / "a.csv", rows)
    with pytest.raises(QgsProcessingException, match=r"X_FIELD\) to field_3"):
        read(source, FIELD="field_4")
    assert_allclose(read(source, FIELD="field_4", X_FIELD="field_3", Y_FIELD="field_2")[0], points)


@pytest.mark.parametrize(
    ("header", "form", "sign"),
    [
        ("lat,lon,N/S,E/W", "{lat},{lon},S,W", -1),
        ("lat_hem,lat,lon_hem,lon", "S,{lat},W,{lon}", -1),
        ("lat,a,lon,b", "{lat},South,{lon},West", -1),
        ("lat,lon,id,matrix,type", "{lat},{lon},1,S,W", 1),
    ],
)
def test_hemispheres_in_other_columns(tmp_path, header, form, sign):
    lat, lon = np.random.default_rng(0).uniform(33, 34, (2, 20))
    rows = [form.format(lat=v, lon=u) + f",{u}" for u, v in zip(lon, lat)]
    points = read(written(tmp_path / "a.csv", [f"{header},z", *rows]), CRS=None)[0]
    assert_allclose(points[:, :2], sign * np.c_[lon, lat])


@pytest.mark.parametrize("odd", ["500100.5 211.7 GND", "7 500100.5 5500100.5 211.7 BANK TOP"])
def test_a_point_with_a_number_too_few_or_too_many_is_refused(tmp_path, odd):
    with pytest.raises(QgsProcessingException, match="Line 61"):
        read(written(tmp_path / "a.xyz", [*(f"{line} GND" for line in LINES), odd]))
