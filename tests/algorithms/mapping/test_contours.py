"""The contours of a single map."""

import numpy as np
import pytest
from qgis.core import QgsProcessingException, QgsVectorLayer
from scipy.interpolate import RegularGridInterpolator

import gis
from common import scattered


def test_the_lines_lie_on_the_map_at_their_value(surface):
    result = surface(gis.stations(), CONTOURS="memory:", PIXEL_SIZE=20)
    cells, lines = result["map"], list(result["CONTOURS"].getFeatures())
    height = RegularGridInterpolator(
        (cells.y[::-1, 0], cells.x[0]), cells.values[::-1], bounds_error=False
    )
    misses = [
        height((p.y(), p.x())) - each["value"] for each in lines for p in each.geometry().vertices()
    ]
    assert np.nanmax(np.abs(misses)) < 1e-4 * np.ptp(cells.values)
    assert 6 <= len({each["value"] for each in lines}) <= 15


def test_an_interval_a_mask_and_a_dry_area(tmp_path):
    x, y, _ = scattered(60)
    given = {
        "INPUT": gis.points(x, y, z=np.maximum(x / 100 - 4, 0)),
        "FIELD": "z",
        "PIXEL_SIZE": 20,
    }
    mask, path = gis.polygons(gis.box(100, 200, 880, 600)), tmp_path / "lines.gpkg"
    gis.run("auto", MASK=mask, CONTOURS=path, CONTOUR_INTERVAL=2, **given)
    layer = QgsVectorLayer(str(path))
    assert sorted(gis.read_table(layer)["value"]) == [2, 4]
    assert layer.extent().height() == pytest.approx(400, abs=21)
    assert (layer.crs().authid(), layer.labelsEnabled()) == (gis.UTM, True)
    assert layer.labeling().settings().thinningSettings().minimumFeatureSize() > 0


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"CONTOURS": "memory:", "CONTOUR_INTERVAL": 1e-6}, "over 1,000 levels"),
        ({"CONTOURS": "memory:", "CIRCULAR": True}, "Directions have no contours"),
        ({"RESIDUALS": "memory:", "CONTOUR_INTERVAL": 1}, r"needs 'Contours'"),
    ],
)
def test_what_cannot_be_traced(given, cause):
    with pytest.raises(QgsProcessingException, match=cause):
        gis.run("auto", INPUT=gis.stations(), FIELD="z", PIXEL_SIZE=50, **given)


def test_a_flat_map_has_none():
    result = gis.run("auto", INPUT=gis.stations(z=np.ones(60)), FIELD="z", CONTOURS="memory:")
    assert result["CONTOURS"].featureCount() == 0
    assert "No contour crosses" in result["warnings"]


def test_a_normal_year_has_isohyets_and_many_maps_have_none():
    x, y, _ = scattered(20)
    months = {f"2020-{month:02}": x / 120 for month in range(1, 13)}
    given = {"INPUT": gis.points(x, y, **months), "CONTOURS": "memory:", "PIXEL_SIZE": 20}
    lines = gis.run("manyfields", PERIOD=6, COMBINE=1, CONTOUR_INTERVAL=25, **given)["CONTOURS"]
    assert sorted(gis.read_table(lines)["value"]) == [25, 50, 75]
    with pytest.raises(QgsProcessingException, match="of one map, and there are 12"):
        gis.run("manyfields", **given)
