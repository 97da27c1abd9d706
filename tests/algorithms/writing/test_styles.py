import numpy as np
import pytest
from qgis.core import (
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsRasterLayer,
    QgsSingleBandGrayRenderer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QLocale

from bss.algorithms.writing import legends, styles

import gis
from common import DATA, SAMPLES, scattered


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


def test_results_are_named_for_the_field_or_the_file_and_points_lie_on_top(tmp_path):
    load(OUTPUT="TEMPORARY_OUTPUT", STDERR=tmp_path / "a_error.tif", RESIDUALS="memory:")
    names = [node.name() for node in QgsProject.instance().layerTreeRoot().findLayers()]
    assert names == ["z residuals", "z", "a_error"]


def test_a_saved_result_keeps_its_style_and_zero_reads_as_dry(tmp_path):
    files = {"OUTPUT": tmp_path / "rain.tif", "RESIDUALS": tmp_path / "rain.gpkg"}
    options = {"INPUT": DATA / "dry_gauges.csv", "FIELD": "mm", "UNITS": "mm", **files}
    joined = f"ogr:dbname='{tmp_path}/all.gpkg' table=\"out\" (geom)"
    for _ in range(2):
        result = gis.run("auto", TARGETS=options["INPUT"], PREDICTIONS=joined, **options)
    layers = [
        QgsRasterLayer(result["OUTPUT"]),
        *map(QgsVectorLayer, (result["RESIDUALS"], result["PREDICTIONS"])),
    ]
    label, colour = layers[0].renderer().legendSymbologyItems()[0]
    assert (label, colour.lightness() > 240) == ("0 mm", True)
    assert [layer.renderer().type() for layer in layers[1:]] == ["RuleRenderer", "graduatedSymbol"]


def test_a_style_that_the_user_saved_stays(tmp_path):
    options = {"INPUT": gis.stations(), "FIELD": "z", "OUTPUT": tmp_path / "map.tif"}
    layer = QgsRasterLayer(gis.run("auto", **options)["OUTPUT"])
    layer.setRenderer(QgsSingleBandGrayRenderer(layer.dataProvider(), 1))
    layer.saveDefaultStyle()
    del layer
    again = QgsRasterLayer(gis.run("auto", **options)["OUTPUT"])
    assert again.renderer().type() == "singlebandgray"


def test_a_skewed_map_shows_more_than_its_peak(tmp_path):
    x, y, _ = scattered(150)
    plume = np.exp(9 * np.exp(-np.hypot(x - 400, y - 500) / 250))
    layers, _ = load(gis.points(x, y, z=plume), OUTPUT=tmp_path / "map.tif")
    shader = layers["QgsRasterLayer"].renderer().shader().rasterShaderFunction()
    steps = [item.value for item in shader.colorRampItemList()]
    values = gis.read_raster(tmp_path / "map.tif").values
    counts = np.histogram(values, steps)[0]
    assert counts.sum() == values.size
    assert counts.max() < 0.4 * values.size


@pytest.mark.parametrize("offset", [0, -3, 1000])
@pytest.mark.parametrize("sign", [1, -1])
def test_uneven_steps_are_round_and_span_the_values(offset, sign):
    values = offset + sign * np.random.default_rng(0).lognormal(0, 2, 5000)
    steps = legends.steps_of(values)
    assert steps[0] <= values.min() < values.max() <= steps[-1]
    assert np.histogram(values, steps)[0].max() < 0.4 * len(values)
    assert all(len(f"{abs(step - offset):.6g}".strip("0.").replace(".", "")) < 5 for step in steps)


@pytest.mark.parametrize(("locale", "label"), [("de_DE", "1.250,5"), ("en_GB", "1,250.5")])
def test_legends_follow_the_locale(locale, label, tmp_path):
    before, (x, y, _) = QLocale(), scattered(60)
    QLocale.setDefault(QLocale(locale))
    try:
        layers, _ = load(gis.points(x, y, z=1249 + 0.003 * x), OUTPUT=tmp_path / "map.tif")
    finally:
        QLocale.setDefault(before)
    assert label in dict(layers["QgsRasterLayer"].renderer().legendSymbologyItems())


def test_a_long_tail_leaves_the_bulk_more_than_the_darkest_colours():
    zinc = np.genfromtxt(SAMPLES / "soil/topsoil.csv", delimiter=",", names=True)["zinc"]
    steps = legends.steps_of(zinc)
    assert np.interp(np.median(zinc), steps, np.linspace(0, 1, len(steps))) > 0.3
    assert np.ptp(np.diff(legends.steps_of(np.random.default_rng(0).normal(9, 1, 5000)))) == 0
