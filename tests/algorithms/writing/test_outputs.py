"""Grids, masks, formats and names."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsVectorLayer
from qgis.PyQt.QtCore import QLocale

from bss import core

import gis
from common import scattered

X, Y, Z = scattered(60)


def quick(**parameters):
    return gis.run("bss", **{"INPUT": gis.stations(), "FIELD": "z", **gis.FEW, **parameters})


def test_the_outputs_are_the_cores_fit(tmp_path):
    result = quick(
        EXTENT=gis.extent(-200, 1000),
        PIXEL_SIZE=2,
        TARGETS=gis.points([500], [1300]),
        OUTPUT=tmp_path / "map.tif",
        STDERR=tmp_path / "error.tif",
        **dict.fromkeys(("RESIDUALS", "PREDICTIONS", "SEARCH"), "memory:"),
    )
    fit = core.fit_bss(X, Y, Z, mx=(1, 4), my=(1, 4), bounds=(-200, 0, 1000, 1300))
    made, rows = gis.read_raster(result["OUTPUT"]), gis.read_table(result["RESIDUALS"])
    place = made.x - gis.EAST, made.y - gis.NORTH
    assert_allclose(made.values, fit.predict(*place), rtol=1e-5)
    assert_allclose(gis.read_raster(result["STDERR"]).bands, fit.uncertainty(*place)[:2], rtol=1e-4)
    expected = [Z, fit.fitted, Z - fit.fitted, fit.loo, Z - fit.loo]
    assert_allclose(
        [rows[key] for key in ("observed", "fitted", "residual", "loo", "loo_resid")],
        expected,
        atol=1e-5,
    )
    stderr, _, lower, upper = fit.uncertainty(500, 1300)
    predictions = gis.read_table(result["PREDICTIONS"])
    assert list(predictions) == ["predicted", "stderr", "lower", "upper"]
    assert_allclose(
        np.ravel(list(predictions.values())),
        [fit.predict(500, 1300), stderr, lower, upper],
        rtol=1e-4,
    )
    assert (
        min(gis.read_table(result["SEARCH"])["gcv"])
        == result["GCV"]
        == pytest.approx(fit.parameters["gcv"])
    )
    assert (made.metadata["COMPRESSION"], made.metadata["MX"]) == ("DEFLATE", str(result["MX"]))
    assert (made.names, made.crs, made.nodata is None) == (["z"], "32633", False)


def test_cells_have_the_exact_size_and_cover_the_extent(surface):
    made = surface(gis.stations(), EXTENT=gis.extent(0, 1005, 0, 997), PIXEL_SIZE=10)["map"]
    assert (made.transform, made.values.shape) == (
        (gis.EAST, 10, 0, gis.NORTH + 997, 0, -10),
        (100, 101),
    )


def test_an_aligned_quarter_agrees_with_the_whole(surface):
    source = gis.points(np.r_[X, 0, 1000], np.r_[Y, 0, 1000], z=np.r_[Z, 12, 10])
    whole = surface(source, EXTENT=gis.extent(), PIXEL_SIZE=10)["map"].values
    quarter = surface(source, EXTENT=gis.extent(500, 1000, 0, 500), PIXEL_SIZE=10)["map"].values
    assert_allclose(quarter, whole[50:, 50:], rtol=1e-6)


def test_a_mask_with_a_hole_islands_and_overlaps(surface):
    parts = [
        f"({gis.ring(-100, 0, 600, 1000)},{gis.ring(100, 100, 300, 300)})",
        f"({gis.ring(500, 0, 700, 200)})",
    ]
    parts += [f"({gis.ring(900, 900, 1100, 1000)})", f"({gis.ring(801, 501, 803, 503)})"]
    mask = gis.layer("MultiPolygon", [f"MultiPolygon({','.join(parts)})", None])
    made = surface(gis.stations(), MASK=mask, PIXEL_SIZE=20)["map"]
    x, y = made.x - gis.EAST, made.y - gis.NORTH
    inside = (x < 600) & ~((abs(x - 200) < 100) & (abs(y - 200) < 100))
    inside |= (
        ((abs(x - 600) < 100) & (y < 200)) | ((x > 900) & (y > 900)) | ((x == 810) & (y == 510))
    )
    assert made.values.shape == (50, 60)
    assert np.argwhere(np.isfinite(made.values) != inside).tolist() == []


def test_pixel_0_is_the_default_and_billions_of_cells_are_refused():
    made = gis.read_raster(
        quick(PIXEL_SIZE=0, EXTENT=gis.extent(), OUTPUT="TEMPORARY_OUTPUT")["OUTPUT"]
    )
    assert made.values.shape == (500, 500)
    with pytest.raises(QgsProcessingException, match=r"= 10,000,000,000 cells.*larger.*PIXEL_SIZE"):
        quick(PIXEL_SIZE=0.01, EXTENT=gis.extent(), OUTPUT="TEMPORARY_OUTPUT")
    assert "covers the whole map" in quick(PIXEL_SIZE=5000, OUTPUT="TEMPORARY_OUTPUT")["warnings"]


@pytest.mark.parametrize(
    ("suffix", "driver"),
    [(".asc", "AAIGrid"), (".gpkg", "GPKG"), (".nc", "netCDF"), (".img", "HFA"), ("", "GTiff")],
)
def test_raster_formats(suffix, driver, tmp_path):
    options = {
        "MASK": gis.layer("Polygon", [f"Polygon({gis.ring(0, 0, 500, 500)})"]),
        "EXTENT": gis.extent(),
        "PIXEL_SIZE": 20,
    }
    expected = gis.read_raster(quick(OUTPUT="TEMPORARY_OUTPUT", **options)["OUTPUT"])
    made = gis.read_raster(quick(OUTPUT=tmp_path / f"map{suffix}", **options)["OUTPUT"])
    assert (made.driver, made.transform) == (driver, expected.transform)
    assert made.crs != ""
    assert_allclose(made.values, expected.values, rtol=1e-6)
    assert all(path.name.startswith("map.") for path in tmp_path.iterdir())


def test_two_bands_go_into_netcdf_or_are_refused(tmp_path):
    assert len(gis.read_raster(quick(STDERR=tmp_path / "error.nc")["STDERR"]).bands) == 2
    for output, name in (
        ("STDERR", "error.asc"),
        ("OUTPUT", "map.png"),
        ("OUTPUT", "map.vrt"),
        ("OUTPUT", "map.foo"),
    ):
        with pytest.raises(QgsProcessingException, match=r"cannot hold|not supported"):
            quick(**{output: tmp_path / name})
    assert [path.name for path in tmp_path.iterdir() if not path.name.startswith("error.")] == []


@pytest.mark.parametrize(
    ("suffix", "storage"), [("shp", "ESRI Shapefile"), ("gpkg", "GPKG"), ("csv", "CSV")]
)
def test_table_formats_lose_nothing_to_clashes(suffix, storage, tmp_path):
    pairs = np.c_[gis.EAST + X, gis.NORTH + Y].reshape(30, 4)
    places = ["MultiPoint(({} {}),({} {}))".format(*pair) for pair in pairs]
    source = gis.layer(
        "MultiPoint", places, fid=range(1, 31), z=Z[::2], Residual=["Ωμέγα"] * 30, geom=range(30)
    )
    written = QgsVectorLayer(quick(INPUT=source, RESIDUALS=tmp_path / f"out.{suffix}")["RESIDUALS"])
    rows = gis.read_table(written)
    assert written.storageType() == storage
    assert rows["Residual_1"] == ["Ωμέγα"] * 60
    assert_allclose(gis.floats(rows["fid_1"]), np.arange(60) // 2 + 1)
    assert_allclose(
        gis.floats(rows["residual"]), gis.floats(rows["z"]) - gis.floats(rows["fitted"]), atol=1e-9
    )
    if suffix != "csv":
        assert_allclose([f.geometry().asPoint().x() for f in written.getFeatures()], gis.EAST + X)


def test_a_geopackages_own_fid_is_kept_and_its_other_layers_too(tmp_path):
    path = quick(INPUT=gis.stations(fid=range(101, 161)), RESIDUALS=tmp_path / "all.gpkg")[
        "RESIDUALS"
    ]
    quick(INPUT=path, RESIDUALS=f"ogr:dbname='{path}' table=\"again\" (geom)")
    written = gdal.OpenEx(path)
    for name in ("all", "again"):
        assert [row.GetFID() for row in written.GetLayerByName(name)] == list(range(101, 161))
    with pytest.raises(QgsProcessingException, match="would overwrite the input"):
        quick(
            INPUT=f"{path}|layername=again", RESIDUALS=f"ogr:dbname='{path}' table=\"again\" (geom)"
        )


def test_odd_paths_and_field_names_in_a_decimal_comma_locale(tmp_path):
    expected = gis.read_raster(quick(PIXEL_SIZE=12.5, OUTPUT="TEMPORARY_OUTPUT")["OUTPUT"]).values
    folder, name, before = tmp_path / "données [β] (2)", "βροχή (mm) é", QLocale()
    folder.mkdir()
    QLocale.setDefault(QLocale("de_DE"))
    try:
        saved = quick(INPUT=gis.stations(**{name: Z}), RESIDUALS=folder / "σταθμοί [1].gpkg")[
            "RESIDUALS"
        ]
        result = quick(
            INPUT=saved,
            FIELD=name,
            PIXEL_SIZE=12.5,
            OUTPUT=folder / "χάρτης [1].asc",
            REPORT=folder / "é.html",
        )
    finally:
        QLocale.setDefault(before)
    assert_allclose(gis.read_raster(result["OUTPUT"]).values, expected, rtol=1e-6)
    assert name in (folder / "é.html").read_text(encoding="utf-8")


def test_formulas_stay_text_in_a_csv(tmp_path):
    notes = ["=1+1", "@SUM(A1)", "-2+3", "-2.5", "-", "plain"] * 10
    quick(INPUT=gis.stations(**{"=1+1": notes}), RESIDUALS=tmp_path / "out.csv")
    assert gis.read_table(tmp_path / "out.csv")["'=1+1"][:6] == [
        "'=1+1",
        "'@SUM(A1)",
        "'-2+3",
        *notes[3:6],
    ]


def test_a_fit_through_every_point_has_no_gcv_and_says_so():
    fixed = dict.fromkeys(("MX_MIN", "MX_MAX", "MY_MIN", "MY_MAX"), 2)
    tensions = dict.fromkeys(("TAU_X", "TAU_Y"), 1e-12)
    result = quick(
        INPUT=gis.stations(6), SEARCH="memory:", OUTPUT="TEMPORARY_OUTPUT", **fixed, **tensions
    )
    assert (result["GCV"], gis.read_table(result["SEARCH"])["gcv"]) == (None, [])
    assert "passes through every point" in result["warnings"]


def test_a_table_cannot_be_a_shapefile(tmp_path):
    with pytest.raises(QgsProcessingException, match="table without shapes"):
        quick(SEARCH=tmp_path / "search.shp")
