"""QGIS's own dialog, made shorter, with what cannot apply greyed out."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from qgis.core import (
    Qgis,
    QgsMessageLog,
    QgsProcessingAlgorithm,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingParameterDefinition,
    QgsProject,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ..reading.zones import name_field
from ..support.compat import dialog_class, is_null, panel_context, panel_wrapper
from .conditions import applies
from .form import NEEDED, WANTS_POINTS, tr
from .headings import HEADINGS, heading_of

#: Up to so many advanced parameters need no headings.
SHORT_LIST = 8
#: The size at which a dialog first opens, and the room that it leaves on a smaller screen.
WIDTH, HEIGHT, MARGIN = 940, 760, 60


def dialog_of(algorithm: QgsProcessingAlgorithm, parent: Any) -> Any:
    """None leaves the dialog to QGIS, which does not promise to keep the classes used here."""
    dialog: Any = None
    try:
        # A dialog owns its algorithm, and QGIS still needs this one if ours is thrown away.
        dialog = dialog_class()(algorithm.create(), False, parent)
        _shorten(dialog.mainWidget(), dialog.algorithm())
        _group(dialog.mainWidget(), dialog.algorithm())
        _relabel(dialog.mainWidget(), dialog.algorithm())
        _grey_out(dialog.mainWidget(), dialog.algorithm())
        _name_zones(dialog.mainWidget())
        _enlarge(dialog)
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


def _relabel(panel: Any, algorithm: QgsProcessingAlgorithm) -> None:
    """QGIS calls all that a script may omit "optional", though the job needs it or it is set."""
    for each in algorithm.parameterDefinitions():
        wrapper = panel_wrapper(panel, each.name())
        is_set = each.createByDefault() if each.isDestination() else each.defaultValue() is not None
        if wrapper and (is_set or NEEDED in each.metadata()):
            # A check box carries its own label.
            control = wrapper.wrappedLabel() or wrapper.wrappedWidget()
            control.setText(each.description())


def _grey_out(panel: Any, algorithm: QgsProcessingAlgorithm) -> None:
    """A control that the user has changed stays alive, so that it can be cleared."""
    names = (each.name() for each in algorithm.parameterDefinitions())
    wrappers = {name: wrapper for name in names if (wrapper := panel_wrapper(panel, name))}

    def value(name: str) -> Any:
        found = wrappers[name].parameterValue() if name in wrappers else None
        if isinstance(found, QgsProcessingOutputLayerDefinition):
            found = found.sink.staticValue()
        return None if is_null(found) or found in ("", []) else found

    def usual(name: str) -> Any:
        return algorithm.parameterDefinition(name).defaultValueForGui()

    def update(*_: Any) -> None:
        # Controls also report changes while the dialog is being deleted.
        with suppress(RuntimeError):
            for name, wrapper in wrappers.items():
                alive = applies(name, value) or value(name) not in (None, usual(name))
                for widget in filter(None, (wrapper.wrappedLabel(), wrapper.wrappedWidget())):
                    widget.setEnabled(alive)

    for wrapper in wrappers.values():
        wrapper.widgetValueHasChanged.connect(update)
    update()


def _name_zones(panel: Any) -> None:
    """Start on the field that names the zones. A script that omits it gets them numbered."""
    zones, field = panel_wrapper(panel, "ZONES"), panel_wrapper(panel, "ZONE_FIELD")
    if not (zones and field):
        return
    context = panel_context(panel)

    def choose(*_: Any) -> None:
        with suppress(RuntimeError):
            layer = QgsProject.instance().mapLayer(str(zones.parameterValue()))
            if isinstance(layer, QgsVectorLayer) and not field.parameterValue():
                field.setParameterValue(name_field(layer.fields()) or None, context)

    zones.widgetValueHasChanged.connect(choose)
    choose()


def _enlarge(dialog: Any) -> None:
    """Once the user has resized such a dialog, QGIS restores that size in place of this one."""
    room = dialog.screen().availableGeometry()
    dialog.resize(min(WIDTH, room.width() - MARGIN), min(HEIGHT, room.height() - MARGIN))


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
