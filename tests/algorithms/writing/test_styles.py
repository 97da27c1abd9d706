import numpy as np
import pytest
from qgis.core import QgsProcessingOutputLayerDefinition, QgsProject, QgsVectorLayer

from bss.algorithms.writing import styles

import gis


def load(source=None, **destinations):
    """Run and load the outputs as the dialog does."""
    import processing

    log = gis.Log()
    for name, destination in destinations.items():
        destinations[name] = QgsProcessingOutputLayerDefinition(
            str(destination), QgsProject.instance()
        )
    parameters = {"INPUT": source or gis.stations(), "FIELD": "z", **destinations}
    processing.runAndLoadResults("bss:auto", parameters, feedback=log, context=gis.new_context())
    layers = QgsProject.instance().mapLayers().values()
    return {type(layer).__name__: layer for layer in layers}, log


@pytest.mark.parametrize(
    "residuals",
    ["memory:", "{}/out.shp", "{}/out", "ogr:dbname='{}/all.gpkg' table=\"Out\" (geom)"],
)
def test_the_ramp_spans_the_map_and_the_residuals_diverge_from_zero(residuals, tmp_path):
    layers, _ = load(OUTPUT=tmp_path / "map.tif", RESIDUALS=residuals.format(tmp_path))
    ramp, values = layers["QgsRasterLayer"].renderer(), gis.read_raster(tmp_path / "map.tif").values
    assert values.min() - 1 < ramp.classificationMin() <= values.min()
    assert values.max() + 1 > ramp.classificationMax() >= values.max()
    assert all(len(label) < 3 for label, _ in ramp.legendSymbologyItems())
    points = layers["QgsVectorLayer"]
    rules = [rule.filterExpression() for rule in points.renderer().rootRule().children()]
    drawn = [sorted(f.id() for f in points.getFeatures(rule)) for rule in rules]
    assert sorted(np.concatenate(drawn)) == sorted(f.id() for f in points.getFeatures())
    edges = np.array([float(rule.split()[-1]) for rule in rules if '"loo_resid" <=' in rule])
    assert len(edges) == 6
    assert (edges == -edges[::-1]).all()


def test_a_raster_loads_even_if_styling_fails(tmp_path, monkeypatch):
    monkeypatch.setattr(styles, "QgsRasterShader", None)
    layers, log = load(OUTPUT=tmp_path / "map.tif")
    assert layers["QgsRasterLayer"].isValid()
    assert "without its style" in log.warnings[0]


def test_residuals_load_from_the_stations_own_geopackage(tmp_path):
    path = gis.run("native:centroids", INPUT=gis.stations(), OUTPUT=tmp_path / "all.gpkg")["OUTPUT"]
    source = QgsProject.instance().addMapLayer(QgsVectorLayer(path))
    load(source, RESIDUALS=f"ogr:dbname='{path}' table=\"Out\" (geom)")
    assert [layer.featureCount() for layer in QgsProject.instance().mapLayers().values()] == [
        60,
        60,
    ]
