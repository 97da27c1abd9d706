"""QGIS's own dialog, made shorter and started on a layer that can hold stations."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from qgis.core import (
    Qgis,
    QgsMessageLog,
    QgsProcessingAlgorithm,
    QgsProcessingParameterDefinition,
    QgsProject,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ..support.compat import dialog_class, panel_context, panel_wrapper
from .form import WANTS_POINTS, tr
from .headings import HEADINGS, heading_of

#: Up to so many advanced parameters need no headings.
SHORT_LIST = 8


def dialog_of(algorithm: QgsProcessingAlgorithm, parent: Any) -> Any:
    """None leaves the dialog to QGIS, which does not promise to keep the classes used here."""
    dialog: Any = None
    try:
        # A dialog owns its algorithm, and QGIS still needs this one if ours is thrown away.
        dialog = dialog_class()(algorithm.create(), False, parent)
        _shorten(dialog.mainWidget(), dialog.algorithm())
        _group(dialog.mainWidget(), dialog.algorithm())
    except Exception as error:
        message = f"QGIS's own dialog is used, since the shorter one failed: {error!r}"
        QgsMessageLog.logMessage(message, "BSS", Qgis.MessageLevel.Info)
        with suppress(Exception):
            dialog.close()
        with suppress(Exception):
            dialog.deleteLater()
        return None
    return dialog


def _shorten(panel: Any, algorithm: QgsProcessingAlgorithm) -> None:
    for output in algorithm.destinationParameterDefinitions():
        # QGIS ignores this flag on outputs.
        advanced = output.flags() & QgsProcessingParameterDefinition.Flag.FlagAdvanced
        if advanced and (wrapper := panel_wrapper(panel, output.name())):
            panel.addParameterLabel(output, wrapper.wrappedLabel())
            panel.addParameterWidget(output, wrapper.wrappedWidget())
    source = algorithm.parameterDefinition("INPUT")
    if source is not None and WANTS_POINTS in source.metadata():
        _start_on_points(panel_wrapper(panel, "INPUT"), panel_context(panel))


def _group(panel: Any, algorithm: QgsProcessingAlgorithm) -> None:
    """Put a long list of advanced parameters under collapsed headings."""
    from qgis.gui import QgsCollapsibleGroupBoxBasic
    from qgis.PyQt.QtWidgets import QVBoxLayout

    flag = QgsProcessingParameterDefinition.Flag.FlagAdvanced
    advanced = [each for each in algorithm.parameterDefinitions() if each.flags() & flag]
    wrappers = [(heading_of(each), panel_wrapper(panel, each.name())) for each in advanced]
    if len(wrappers) <= SHORT_LIST:
        return
    outer = wrappers[0][1].wrappedWidget().parentWidget()
    for heading in HEADINGS:
        if own := [wrapper for name, wrapper in wrappers if name == heading and wrapper]:
            # With its parent from the start, or Python would delete it and the controls in it.
            box = QgsCollapsibleGroupBoxBasic(tr(heading), outer)
            layout = QVBoxLayout(box)
            for wrapper in own:
                for widget in filter(None, (wrapper.wrappedLabel(), wrapper.wrappedWidget())):
                    layout.addWidget(widget)
            outer.layout().addWidget(box)
            box.setCollapsed(True)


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
