"""The plugin's entries in the Plugins menu of desktop QGIS."""

from __future__ import annotations

from typing import Any

from qgis import utils
from qgis.core import QgsApplication, QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QMenu

from ..support.installation import ROOT
from ..support.manual import manual_path
from .form import tr

TOOLS = ("auto", "manyfields", "fillgaps", "zones")
#: The sample's files, from the top layer down.
SAMPLE = ("stations.csv", "basins.geojson", "dem.tif", "rain_by_month.csv")


def add_menu(iface: Any) -> QMenu:
    menu = iface.pluginMenu().addMenu("BSS")
    menu.addAction(tr("Map the sample…")).triggered.connect(lambda: _map_sample(iface))
    menu.addSeparator()
    for name in TOOLS:
        tool = QgsApplication.processingRegistry().algorithmById(f"bss:{name}")
        action = menu.addAction(tool.icon(), f"{tool.displayName()}…")
        action.triggered.connect(lambda _=False, name=name: _open(iface, name, {}))
    menu.addSeparator()
    menu.addAction(tr("Manual")).triggered.connect(
        lambda: QDesktopServices.openUrl(QUrl.fromLocalFile(str(manual_path("tutorial"))))
    )
    return menu


def _open(iface: Any, name: str, parameters: dict[str, Any]) -> None:
    if "processing" not in utils.plugins:
        advice = tr("Turn on Processing, under Manage and Install Plugins.")
        iface.messageBar().pushWarning("BSS", advice)
        return
    import processing

    processing.execAlgorithmDialog(f"bss:{name}", parameters)


def _map_sample(iface: Any) -> None:
    """Add the sample to the open project, and open the automatic surface on it."""
    stations, _, dem, _ = layers = list(map(_sample_layer, SAMPLE))
    root = QgsProject.instance().layerTreeRoot()
    for layer in reversed(layers):
        if root.findLayer(layer.id()) is None:
            QgsProject.instance().addMapLayer(layer, False)
            # The basins would hide the map.
            root.insertLayer(0, layer).setItemVisibilityChecked(layer in (stations, dem))
    iface.setActiveLayer(stations)
    iface.zoomToActiveLayer()
    given = {"INPUT": stations.id(), "FIELD": "tmax_mam", "COVARIATES": [dem.id()], "UNITS": "°C"}
    _open(iface, "auto", given)


def _sample_layer(file: str) -> Any:
    """The one in the project, if it is there already."""
    path = ROOT / "samples" / file
    if file == "stations.csv":
        source = f"{path.as_uri()}?delimiter=,&xField=lon&yField=lat&crs=EPSG:4326"
        layer = QgsVectorLayer(source, path.stem, "delimitedtext")
    else:
        layer = (QgsRasterLayer if path.suffix == ".tif" else QgsVectorLayer)(str(path), path.stem)
    loaded = QgsProject.instance().mapLayers().values()
    return next((each for each in loaded if each.source() == layer.source()), layer)
