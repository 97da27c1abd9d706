"""Files that come with an output or an input."""

import shutil

import numpy as np
import pytest
from qgis.core import QgsProcessingException, QgsRasterLayer, QgsVectorLayer

from bss.algorithms.writing import styles

import gis
from common import ROOT

DATA = ROOT / "tests/data/grids"


def run(source=None, **parameters):
    given = {"INPUT": source or gis.stations(), "FIELD": "z", "PIXEL_SIZE": 100, **gis.FEW}
    return gis.run("bss", **{**given, **parameters})


@pytest.mark.parametrize("suffix", ["tif", "asc"])
def test_a_raster_and_a_shapefile_of_one_stem_keep_their_styles(tmp_path, suffix):
    paths, legends = {"OUTPUT": tmp_path / f"out.{suffix}", "RESIDUALS": tmp_path / "out.shp"}, []
    for field in ("z", "other"):
        run(gis.stations(other=1000.0 + np.arange(60) % 7), FIELD=field, **paths)
        layers = QgsRasterLayer(str(paths["OUTPUT"])), QgsVectorLayer(str(paths["RESIDUALS"]))
        assert [styles.is_untouched(layer) for layer in layers] == [True, True]
        assert [layer.crs().authid() for layer in layers] == [gis.UTM] * 2
        legends.append([label for label, _ in layers[0].renderer().legendSymbologyItems()])
        del layers
    assert legends[0] != legends[1]


@pytest.mark.parametrize(
    ("other", "more", "shared"),
    [
        ({"RESIDUALS": "out.shp"}, {"TARGET_CRS": "EPSG:3035"}, "out.prj"),
        ({"STDERR": "out.tif"}, {}, "out.qml"),
    ],
)
def test_what_cannot_be_shared_is_refused(tmp_path, other, more, shared):
    outputs = {name: tmp_path / file for name, file in other.items()}
    with pytest.raises(QgsProcessingException, match=f"each need a {shared}"):
        run(OUTPUT=tmp_path / "out.asc", **outputs, **more)
    assert not list(tmp_path.iterdir())


def test_a_table_whose_name_is_part_of_the_inputs(tmp_path):
    path = shutil.copyfile(DATA / "project.gpkg", tmp_path / "project.gpkg")
    given = {"source": f"{path}|layername=rain gauges", "FIELD": "rain", "PIXEL_SIZE": None}
    for _ in range(2):
        run(RESIDUALS=f"{path}|layername=rain", **given)
    assert "fitted" in gis.read_table(f"{path}|layername=rain")
    with pytest.raises(QgsProcessingException, match="would overwrite"):
        run(RESIDUALS=f"{path}|layername=Rain Gauges", **given)


def test_the_schema_of_an_input_is_guarded(tmp_path):
    for suffix in (".gml", ".xsd"):
        path = shutil.copyfile(DATA / f"gauges_gml{suffix}", tmp_path / f"gauges_gml{suffix}")
    with pytest.raises(QgsProcessingException, match="would overwrite"):
        run(path.with_suffix(".gml"), FIELD="rain", REPORT=path)
    assert path.read_bytes() == (DATA / path.name).read_bytes()
