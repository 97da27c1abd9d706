"""QGIS's own dialog, made shorter and started on a layer that can hold stations."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingParameterDefinition,
    QgsProject,
    QgsVectorLayer,
    QgsWkbTypes,
)

from .form import WANTS_POINTS


def dialog_of(algorithm: QgsProcessingAlgorithm, parent: Any) -> Any:
    """None leaves the dialog to QGIS, which does not promise to keep the class used here."""
    try:
        from processing.gui.AlgorithmDialog import AlgorithmDialog
    except ImportError:
        return None
    dialog = AlgorithmDialog(algorithm, False, parent)
    panel = dialog.mainWidget()
    wrappers = getattr(panel, "wrappers", {})
    for output in algorithm.destinationParameterDefinitions():
        # QGIS ignores this flag on outputs.
        advanced = output.flags() & QgsProcessingParameterDefinition.Flag.FlagAdvanced
        if advanced and (wrapper := wrappers.get(output.name())):
            panel.addParameterLabel(output, wrapper.wrappedLabel())
            panel.addParameterWidget(output, wrapper.wrappedWidget())
    if "INPUT" in wrappers and WANTS_POINTS in algorithm.parameterDefinition("INPUT").metadata():
        _start_on_points(wrappers["INPUT"], panel.processing_context)
    return dialog


def _start_on_points(wrapper: Any, context: Any) -> None:
    """To offer bare tables, the list must offer all layers, so it may start on a basin."""
    project = QgsProject.instance()
    start = project.mapLayer(str(wrapper.parameterValue()))
    if start is None or not start.isSpatial() or _has_points(start):
        return
    layers = [node.layer() for node in project.layerTreeRoot().findLayers()]
    # The lowest one: our own residuals and predictions load above it.
    if points := [layer for layer in layers if _has_points(layer)]:
        wrapper.setParameterValue(points[-1].id(), context)


def _has_points(layer: Any) -> bool:
    point = QgsWkbTypes.GeometryType.PointGeometry
    return isinstance(layer, QgsVectorLayer) and layer.geometryType() == point
