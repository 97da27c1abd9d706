"""bss:lineerror, bss:tinerror and bss:resampleerror."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qgis.core import QgsProcessingException

from bss import core
from bss.algorithms import resample_error

import gis
from common import scattered

RASTERS = {"OUTPUT": "TEMPORARY_OUTPUT", "VARIANCE": "TEMPORARY_OUTPUT"}
SIGNAL = {"SIGNAL_SILL": 5, "SIGNAL_RANGE": 10}


def along(kind, lines, crs=gis.UTM, columns=None, **parameters):
    source = gis.layer(kind, lines, crs, **columns or {})
    result = gis.run("lineerror", INPUT=source, OUTPUT="memory:", **parameters)
    return {**result, **gis.read_table(result["OUTPUT"])}


@pytest.mark.parametrize("kind", ["LineStringZ", "LineStringM"])
@pytest.mark.parametrize(
    ("model", "end", "middle"),
    [
        ({"ERROR_VARIANCE": 10, "ERROR_RANGE": 10}, 10, 5.2489),
        ({**SIGNAL, "SIGNAL_NUGGET": 5}, 0, 12.8932),
        ({**SIGNAL, "ERROR_VARIANCE": 5}, 5, 7.8932),
    ],
)
def test_figure_5(kind, model, end, middle):
    result = along(kind, [f"{kind}(0 0 1,6 8 3)"], SPACING=5, **model)
    assert (result["distance"], result["predicted"]) == ([0, 5, 10], [1, 2, 3])
    assert_allclose(result["variance"], [end, middle, end], atol=1e-4)


def test_lines_with_parts_gaps_and_their_own_errors():
    lines = [
        "MultiLineStringZ((0 0 1,4 0 3),(9 9 5,9 11 5,9 13 -9999))",
        None,
        "MultiLineStringZ((0 0 2,0 0 2,0 2 2))",
    ]
    columns = {"distance": ["a", "b", "c"], "error": [4.0, 1.0, None]}
    options = {"ERROR_FIELD": "error", "ERROR_VARIANCE": 1, "MISSING_VALUE": -9999}
    result = along("MultiLineStringZ", lines, columns=columns, SPACING=2, **options)
    assert result["distance_1"] == list("aaaaaacc")
    assert result["distance"] == [0, 2, 4, 4, 6, 8, 0, 2]
    assert result["predicted"] == [1, 2, 3, 5, 5, None, 2, 2]
    assert result["variance"] == [4, 2, 4, 4, 4, None, 1, 1]
    assert result["MEAN_VARIANCE"] == pytest.approx(2 / 3 * (4 * 8 + 2) / 10)


def test_m_as_each_vertexs_error_and_true_lengths_across_180():
    result = along(
        "LineStringZM", ["LineStringZM(179 60 1 4,-179 60 3 8)"], "EPSG:4326", VALUES=2, SPACING=5
    )
    assert result["variance"] == [4, 8]
    assert result["distance"][-1] == pytest.approx(1, rel=0.01)
    with pytest.raises(QgsProcessingException, match="Z or M"):
        along("LineString", ["LineString(0 0,1 1)"])


def test_a_tin():
    x, y, z = scattered(30)
    variances = np.linspace(1, 2, 30)
    source = gis.points([*x, 5], [*y, 5], z=[*z, None], error=[*variances, 1.0])
    options = {"INPUT": source, "FIELD": "z", "PIXEL_SIZE": 3, **RASTERS}
    result = gis.run(
        "tinerror", ERROR_FIELD="error", SIGNAL_SILL=2, SIGNAL_RANGE=300, COVARIANCE=1, **options
    )
    tin = core.TinInterpolator(x, y, z, variances, core.ErrorModel(0, 2, 0, 300, "spherical"))
    made = gis.read_raster(result["OUTPUT"])
    expected = tin(made.x - gis.EAST, made.y - gis.NORTH)
    assert_allclose([made.values, gis.read_raster(result["VARIANCE"]).values], expected, rtol=1e-5)
    assert result["MEAN_VARIANCE"] == pytest.approx(tin.mean_variance())
    unit = gis.run("tinerror", **options)
    assert unit["MEAN_VARIANCE"] == pytest.approx(1 / 2)
    assert "variance of 1 is assumed" in unit["warnings"]


@pytest.mark.parametrize("grid", [gis.DEM_GRID, (gis.EAST, 16, 12, gis.NORTH, 12, -16)])
def test_resampling_in_tiles_equals_the_whole(grid, tmp_path, monkeypatch):
    monkeypatch.setattr(resample_error, "TILE", 7)
    values, variances = gis.heights(grid), np.random.default_rng(0).uniform(1, 3, (60, 60))
    values[20:23, 30] = np.nan
    result = gis.run(
        "resampleerror",
        INPUT=gis.write_raster(
            tmp_path / "in.tif", [0 * values, np.nan_to_num(values, nan=-1)], grid, nodata=-1
        ),
        BAND=2,
        ERROR_RASTER=gis.write_raster(tmp_path / "error.tif", variances, grid),
        ERROR_RANGE=30,
        PIXEL_SIZE=7.3,
        **SIGNAL,
        **RASTERS,
    )
    whole = core.GridInterpolator(values, variances, core.ErrorModel(30, 5, 0, 10), transform=grid)
    made = gis.read_raster(result["OUTPUT"])
    offsets = np.stack([made.x - grid[0], made.y - grid[3]], axis=-1)
    column, row = (offsets @ np.linalg.inv([grid[1:3], grid[4:6]]).T - 0.5).transpose(2, 0, 1)
    assert_allclose(
        [made.values, gis.read_raster(result["VARIANCE"]).values], whole(column, row), rtol=1e-5
    )
    assert result["MEAN_VARIANCE"] == pytest.approx(whole.mean_variance())


def test_resampling_defaults_and_refusals(dem):
    result = gis.run("resampleerror", INPUT=dem, ERROR_VARIANCE=9, **RASTERS)
    assert result["MEAN_VARIANCE"] == pytest.approx(4)
    assert gis.read_raster(result["OUTPUT"]).values.shape == (120, 120)
    for parameters, message in (
        ({"EXTENT": "0,1,0,1"}, "no four neighbouring"),
        ({"SIGNAL_SILL": 1}, "signal range"),
    ):
        with pytest.raises(QgsProcessingException, match=message):
            gis.run("resampleerror", INPUT=dem, **RASTERS, **parameters)
