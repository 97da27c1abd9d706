"""The shorter dialog, and Cancel in it. QGIS 4's names are imitated on this QGIS's real classes."""

import gc
import sys
from types import SimpleNamespace

import pytest
from qgis.core import QgsApplication, QgsProject
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QCoreApplication, QEvent, QEventLoop
from qgis.PyQt.QtWidgets import QGroupBox

import gis


@pytest.fixture
def real(monkeypatch):
    from processing.gui import AlgorithmDialog, ParametersPanel

    # Outside the desktop there is no main window.
    monkeypatch.setattr(ParametersPanel, "iface", None)
    return AlgorithmDialog.AlgorithmDialog


def algorithm(name="auto"):
    return QgsApplication.processingRegistry().createAlgorithmById(f"bss:{name}")


def flush():
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gc.collect()


def renamed(monkeypatch, kind):
    module = SimpleNamespace(AlgorithmWidget=kind)
    monkeypatch.setitem(sys.modules, "processing.gui.algorithm_widget", module)


def with_methods(real):
    class Widget(real):
        def mainWidget(self):
            panel = real.mainWidget(self)
            return SimpleNamespace(
                wrappers=lambda: list(panel.wrappers.values()),
                wrapper=panel.wrappers.get,
                processingContext=lambda: panel.processing_context,
                addParameterLabel=panel.addParameterLabel,
                addParameterWidget=panel.addParameterWidget,
            )

    return Widget


@pytest.mark.parametrize("version", ["3", "4.2", "later"])
def test_the_dialog_is_shorter_and_starts_on_points(version, real, monkeypatch):
    kind = {"3": real, "4.2": type("Widget", (real,), {}), "later": with_methods(real)}[version]
    if version != "3":
        renamed(monkeypatch, kind)
    basin = gis.polygons(gis.box(0, 0, 9, 9), name="a basin")
    _, stations = QgsProject.instance().addMapLayers([basin, gis.stations()])
    dialog = algorithm().createCustomParametersWidget(None)
    assert type(dialog) is kind
    wrappers, advanced = (
        real.mainWidget(dialog).wrappers,
        dialog.findChild(QGroupBox, "grpAdvanced"),
    )
    assert advanced.isAncestorOf(wrappers["PREDICTIONS"].wrappedWidget())
    assert not advanced.isAncestorOf(wrappers["OUTPUT"].wrappedWidget())
    assert wrappers["INPUT"].parameterValue() == stations.id()
    sip.delete(dialog)


@pytest.mark.parametrize("broken", ["__init__", "mainWidget", "algorithm"])
def test_any_failure_leaves_the_dialog_to_qgis(broken, real, monkeypatch):
    renamed(monkeypatch, type("Widget", (real,), {broken: lambda: None}))
    ours = algorithm()
    assert ours.createCustomParametersWidget(None) is None
    flush()
    dialog = real(ours)
    assert dialog.algorithm().id() == "bss:auto"
    sip.delete(dialog)


@pytest.mark.parametrize("moment", ["before the task starts", "during the work"])
def test_cancel_is_never_lost_while_it_can_be_pressed(moment, real, tmp_path, monkeypatch):
    dialog, loop = algorithm("bss").createCustomParametersWidget(None), QEventLoop()
    stations = QgsProject.instance().addMapLayer(gis.stations())
    given = {"FIELD": "z", "OUTPUT": str(tmp_path / "map.tif"), "MX_MAX": 30, "MY_MAX": 30}
    dialog.setParameters({"INPUT": stations.id(), **given})
    start = dialog.setCurrentTask

    def press_and_start(task):
        if moment == "before the task starts":
            dialog.cancelButton().click()
        else:
            task.begun.connect(dialog.cancelButton().click)
        task.executed.connect(loop.quit)
        start(task)

    monkeypatch.setattr(dialog, "setCurrentTask", press_and_start)
    dialog.runButton().click()
    assert not dialog.runButton().isEnabled()
    loop.exec()
    assert list(tmp_path.iterdir()) == []
    assert dialog.runButton().isEnabled()
    sip.delete(dialog)


def test_advanced_parameters_lie_under_collapsed_headings(real):
    for each in gis.algorithms():
        dialog = each.createCustomParametersWidget(None)
        flush()
        wrappers = real.mainWidget(dialog).wrappers
        if "QUALIFIER_FIELD" in wrappers:
            box = wrappers["QUALIFIER_FIELD"].wrappedWidget().parentWidget()
            assert (box.title(), box.property("collapsed")) == ("Laboratory values", True)
        sip.delete(dialog)


def opened(name, real):
    dialog = algorithm(name).createCustomParametersWidget(None)
    panel = real.mainWidget(dialog)

    def give(key, value):
        panel.wrappers[key].setParameterValue(value, panel.processing_context)

    return dialog, panel.wrappers, give


def test_what_cannot_apply_is_greyed_out_unless_it_must_be_cleared(real):
    mask = QgsProject.instance().addMapLayer(gis.polygons(gis.box(0, 0, 9, 9)))
    dialog, wrappers, give = opened("manyfields", real)

    def alive():
        names = "COMBINE", "EDGE_VALUE", "MX_MAX", "ROBUST"
        return [name for name in names if wrappers[name].wrappedWidget().isEnabled()]

    assert alive() == ["ROBUST"]
    give("PERIOD", 4)
    give("MASK", mask.id())
    assert alive() == ["COMBINE", "EDGE_VALUE", "ROBUST"]
    give("COMBINE", 1)
    give("PERIOD", 0)
    give("METHOD", 1)
    assert alive() == ["COMBINE", "MX_MAX"]
    sip.delete(dialog)


@pytest.mark.parametrize(
    ("name", "needed"), [("auto", "FIELD"), ("bsse", "DEM"), ("probability", "THRESHOLD")]
)
def test_what_the_job_needs_is_not_called_optional(name, needed, real):
    dialog, wrappers, _ = opened(name, real)
    assert "optional" not in wrappers[needed].wrappedLabel().text()
    assert "optional" in wrappers["MASK"].wrappedLabel().text()
    sip.delete(dialog)


def test_the_dialog_offers_the_field_that_names_the_zones(real):
    zones = gis.polygons(gis.box(0, 0, 9, 9), code=["7b"], basin_name=["Upper Ure"])
    QgsProject.instance().addMapLayers([gis.stations(), zones])
    dialog, wrappers, give = opened("zones", real)
    give("ZONES", None)
    give("ZONES", zones.id())
    assert wrappers["ZONE_FIELD"].parameterValue() == "basin_name"
    sip.delete(dialog)
