"""A tour of desktop QGIS. Run by ``qgis --code``; it writes what it saw to $BSS_TOUR.

It also takes the manual's screenshots: see docs/development.md.
"""

import faulthandler
import json
import os
import sys
import traceback
from pathlib import Path

from qgis import utils
from qgis.core import QgsApplication, QgsPointXY, QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.gui import QgsProcessingAlgorithmDialogBase, QgsProcessingToolboxTreeView
from qgis.PyQt.QtCore import QModelIndex, Qt, QTimer
from qgis.PyQt.QtWidgets import QApplication, QDockWidget

FOLDER = Path(os.environ["BSS_TOUR"])
seen = {}
faulthandler.enable(sys.__stderr__)


def provider():
    return QgsApplication.processingRegistry().providerById("bss")


def find_in_toolbox(tree, algorithm, parent):
    for row in range(tree.model().rowCount(parent)):
        index = tree.model().index(row, 0, parent)
        found = tree.algorithmForIndex(index)
        match = (
            index if found and found.id() == algorithm else find_in_toolbox(tree, algorithm, index)
        )
        if match is not None:
            return match
    return None


def open_dialogs():
    widgets = QApplication.allWidgets()
    return [w for w in widgets if isinstance(w, QgsProcessingAlgorithmDialogBase) and w.isVisible()]


def use(name, keep=False, **parameters):
    """Double-click the toolbox entry, fill in the dialog, and press Run."""
    window, project = utils.iface.mainWindow(), QgsProject.instance()
    toolbox = window.findChild(QDockWidget, "ProcessingToolbox")
    toolbox.show()
    toolbox.searchBox.setText("bss")
    tree = toolbox.findChild(QgsProcessingToolboxTreeView)
    index = find_in_toolbox(tree, f"bss:{name}", QModelIndex())
    tree.setCurrentIndex(index)
    QTimer.singleShot(0, lambda: tree.doubleClicked.emit(index))
    while not open_dialogs():
        yield
    (dialog,), before = open_dialogs(), set(project.mapLayers())
    dialog.resize(980, 760)
    for key, value in parameters.items():
        dialog.mainWidget().wrappers[key].setParameterValue(
            value, dialog.mainWidget().processing_context
        )
    yield
    dialog.grab().save(str(FOLDER / f"{name}-dialog.png"))
    QTimer.singleShot(0, dialog.runButton().click)
    yield
    while not dialog.runButton().isEnabled():
        yield
    yield
    dialog.grab().save(str(FOLDER / f"{name}-log.png"))
    dialog.close()
    loaded = [layer for key, layer in project.mapLayers().items() if key not in before]
    seen[name] = {layer.name(): layer.renderer().type() for layer in loaded}
    utils.iface.messageBar().clearWidgets()
    for layer in loaded:
        project.layerTreeRoot().findLayer(layer).setExpanded(True)
    utils.iface.mapCanvas().zoomToFullExtent()
    yield
    while utils.iface.mapCanvas().isDrawing():
        yield
    window.grab().save(str(FOLDER / f"{name}-map.png"))
    if not keep:
        project.removeMapLayers([layer.id() for layer in loaded])


def twice_onto_one_file(stations):
    """The second run's values, extent and legend must show in the first run's layer."""
    path, shown = str(FOLDER / "again.tif"), []
    for field, extent in (("tmax_mam", "-109,-101,37,41"), ("elev", "-107,-104,38,40")):
        yield from use(
            "robustspline", True, INPUT=stations, FIELD=field, EXTENT=extent, OUTPUT=path
        )
        layers = QgsProject.instance().mapLayers().values()
        for layer in (layer for layer in layers if layer.source() == path):
            value = layer.dataProvider().sample(QgsPointXY(-105.5, 39), 1)[0]
            legend = layer.renderer().classificationMin(), layer.renderer().classificationMax()
            shown.append(
                (value > 1000, round(layer.extent().width()), legend[0] < value < legend[1])
            )
    seen["twice"] = sorted(set(shown))
    seen["stale"] = shown.count(shown[0]) - 1
    del seen["robustspline"]


def tour():
    utils.iface.mainWindow().setWindowState(Qt.WindowState.WindowNoState)
    utils.iface.mainWindow().resize(1400, 800)
    utils.iface.mainWindow().findChild(QDockWidget, "Browser").hide()
    assert utils.loadPlugin("bss")
    assert utils.startPlugin("bss")
    samples = Path(utils.pluginDirectory("bss")) / "samples"
    uri = (samples / "stations.csv").as_uri() + "?delimiter=,&xField=lon&yField=lat&crs=EPSG:4326"
    dem, stations = (
        QgsRasterLayer(str(samples / "dem.tif"), "dem"),
        QgsVectorLayer(uri, "stations", "delimitedtext"),
    )
    QgsProject.instance().addMapLayers([stations, dem])
    QgsProject.instance().layerTreeRoot().findLayer(stations).setItemVisibilityChecked(False)
    yield from use("bsse", INPUT=stations, FIELD="tmax_mam", DEM=dem)
    utils.unloadPlugin("bss")
    seen["unloaded"] = provider() is None
    yield
    utils.loadPlugin("bss")
    utils.startPlugin("bss")
    seen["algorithms"] = len(provider().algorithms())
    yield
    # Twice, since QGIS reuses its worker threads.
    for report in ("first.html", "second.html"):
        yield from use(
            "auto",
            INPUT=stations,
            FIELD="tmax_mam",
            COVARIATES=[dem.id()],
            REPORT=str(FOLDER / report),
        )
    yield from twice_onto_one_file(stations)
    import processing

    for algorithm in provider().algorithms():
        dialog = processing.createAlgorithmDialog(algorithm.id())
        dialog.show()
        yield
        dialog.close()


def step(steps):
    try:
        next(steps)
        QTimer.singleShot(400, lambda: step(steps))
        return
    except StopIteration:
        pass
    except Exception:
        seen["error"] = traceback.format_exc()
    (FOLDER / "seen.json").write_text(json.dumps(seen))
    os._exit(0)


QTimer.singleShot(1000, lambda: step(tour()))
