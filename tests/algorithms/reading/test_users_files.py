"""Files as users bring them, and maps on the cells that they ask for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qgis.core import QgsProcessingException, QgsVectorLayer

from bss.algorithms.reading import coordinates

import gis
from common import DATA, scattered

X, Y, Z = scattered(30)


def read(source, field, **options):
    result = gis.run(
        "robustspline", INPUT=source, FIELD=field, RESIDUALS="memory:", MX=2, MY=2, **options
    )
    rows = gis.read_table(result["RESIDUALS"])
    used = [f for f in result["RESIDUALS"].getFeatures() if f["status"] == "used"]
    first = used[0].geometry().vertexAt(0)
    return (first.x(), first.y(), used[0]["observed"]), result, rows


@pytest.mark.parametrize(
    "name", ["no_header.csv", "soundings.xyz", "soundings.dat", "soundings.txt"]
)
def test_a_first_row_of_numbers_is_data(name, tmp_path):
    original = DATA / (name if name.endswith("csv") else "soundings.xyz")
    (tmp_path / name).write_text(
        ("" if name.endswith("csv") else "# depth survey\n") + original.read_text()
    )
    first, result, _ = read(tmp_path / name, "field_3", CRS="EPSG:32632")
    assert first == (500077.08, 5400261.97, 4.6)
    assert result["N_USED"] == len(original.read_text().splitlines())


@pytest.mark.parametrize(
    ("name", "field"), [("years.xlsx", "2021"), ("units.xlsx", "pH"), ("years.xlsx", "Field4")]
)
@pytest.mark.parametrize("loaded", [False, True])
def test_workbooks_read_as_a_csv_does(name, field, loaded):
    first, result, _ = read(QgsVectorLayer(str(DATA / name)) if loaded else DATA / name, field)
    assert (first, result["N_USED"]) == ((-5.0986, 40.7195, 4.6), 30)


def test_degrees_and_minutes():
    first, result, _ = read(DATA / "degrees_minutes.csv", "rain")
    assert first == pytest.approx((-5.09833, 40.71944, 4.6), abs=1e-5)
    assert result["RESIDUALS"].crs().authid() == "EPSG:4326"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("40°30'36\"N", 40.51),
        ("S 40 30 36", -40.51),
        ("-0:30:36", -0.51),
        ("40º30,6′ O", -40.51),
        ("40d30m36.0sec W", -40.51),
        ("40.51° Z", -40.51),
        ("40°30.6'В", 40.51),
        ("40°75'N", np.nan),
        ("unknown", np.nan),
    ],
)
def test_the_notations_of_an_angle(text, value):
    assert_allclose(coordinates.angles([text], np.array([0]), "longitud"), value)


@pytest.mark.parametrize(
    ("names", "sign"),
    [(("Länge", "Breite"), 1), (("Longitud", "Latitud"), -1), (("lon", "lat"), 0)],
)
def test_o_is_east_or_west_by_the_language(names, sign):
    columns = (
        [f"{5 + k % 3}°{k}' O" for k in range(30)],
        [f"{45 + k % 4}°{k}' N" for k in range(30)],
    )
    table = gis.table(z=Z, **dict(zip(names, columns)))
    if sign:
        assert read(table, "z")[0][0] == 5 * sign
    else:
        with pytest.raises(QgsProcessingException, match=r"east .* or west"):
            read(table, "z")


def test_aligned_columns_with_names_last():
    _, result, rows = read(DATA / "aligned.txt", "hoehe")
    assert result["N_SKIPPED"] == 0
    assert any(" " in name for name in rows["name"])


@pytest.mark.parametrize(
    "names",
    [
        ("SITE_LONGITUDE", "SITE_LATITUDE"),
        ("VL_LONGITUDE", "VL_LATITUDE"),
        ("geoLaenge", "geoBreite"),
        ("decimalLongitude", "decimalLatitude"),
    ],
)
def test_coordinates_are_found_where_one_pair_fits(names):
    columns = dict(zip(names, (X / 100, Y / 100)), z=Z, platform=Z, along=Z)
    assert f"x is '{names[0]}' and y is '{names[1]}'" in read(gis.table(**columns), "z")[1]["log"]
    with pytest.raises(QgsProcessingException, match="X_FIELD"):
        read(gis.table(**columns, start_lat=Y), "z")


@pytest.mark.parametrize("suffix", ["kml", "gpx"])
def test_the_value_may_be_the_points_z(suffix, tmp_path):
    rows = list(zip(X / 100, Y / 100, Z))
    marks = "".join(
        f"<Placemark><Point><coordinates>{x},{y},{z}</coordinates></Point></Placemark>"
        for x, y, z in rows
    )
    points = "".join(f'<wpt lon="{x}" lat="{y}"><ele>{z}</ele></wpt>' for x, y, z in rows)
    texts = {
        "kml": f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{marks}</Document></kml>',
        "gpx": f'<gpx version="1.1" creator="test">{points}</gpx>',
    }
    path = tmp_path / f"depths.{suffix}"
    path.write_text('<?xml version="1.0"?>' + texts[suffix])
    assert read(path, None, USE_Z=True)[2]["observed"] == pytest.approx(Z)
    with pytest.raises(QgsProcessingException, match="no Z"):
        read(gis.stations(), None, USE_Z=True)
    with pytest.raises(QgsProcessingException, match="Choose the 'Value field'"):
        read(path, None)


def test_wind_needs_circular(tmp_path):
    options = {"INPUT": DATA / "wind.csv", "FIELD": "wind_dir", "OUTPUT": tmp_path / "m.tif"}
    assert "CIRCULAR" in gis.run("auto", **options)["warnings"]
    result = gis.run(
        "auto", CIRCULAR=True, REPORT=tmp_path / "r.html", RESIDUALS="memory:", **options
    )
    values = gis.read_raster(result["OUTPUT"]).values
    assert ((values >= 0) & (values < 60) | (values > 300) & (values <= 360)).all()
    assert np.abs(gis.read_table(result["RESIDUALS"])["loo_resid"]).max() < 60


def test_ids_and_earlier_residuals_are_warned_of():
    first = gis.run("auto", INPUT=gis.STATIONS, FIELD="id", RESIDUALS="memory:")
    assert "stations' numbers" in first["warnings"]
    assert "earlier run" in gis.run("auto", INPUT=first["RESIDUALS"], FIELD="tmax_mam")["warnings"]


def test_gauges_in_degrees_give_a_map_in_utm(dem, tmp_path):
    lon, lat = gis.move(gis.EAST + X, gis.NORTH + Y, gis.UTM, "EPSG:4326")
    options = {
        "FIELD": "z",
        "COVARIATES": [dem],
        "MASK": gis.polygons(gis.box(100, 100, 900, 900)),
        "RESIDUALS": "memory:",
    }
    degrees = gis.points(lon, lat, crs="EPSG:4326", origin=(0, 0), z=Z)
    expected = gis.read_raster(
        gis.run("auto", INPUT=gis.points(X, Y, z=Z), OUTPUT=tmp_path / "a.tif", **options)["OUTPUT"]
    )
    result = gis.run(
        "auto", INPUT=degrees, TARGET_CRS=gis.UTM, OUTPUT=tmp_path / "b.tif", **options
    )
    raster = gis.read_raster(result["OUTPUT"])
    assert (raster.crs, raster.transform) == ("32633", expected.transform)
    assert_allclose(raster.values, expected.values, atol=1e-3)
    assert result["RESIDUALS"].crs().authid() == "EPSG:4326"
    like = gis.read_raster(
        gis.run(
            "bss", INPUT=degrees, TEMPLATE=dem, OUTPUT=tmp_path / "c.tif", **gis.FEW, **options
        )["OUTPUT"]
    )
    assert (like.crs, like.transform, like.values.shape) == ("32633", gis.DEM_GRID, (60, 60))
