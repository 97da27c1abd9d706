"""How QGIS loads a result: under what name, in what order, and in what style."""

from __future__ import annotations

from pathlib import Path
from typing import Any, Callable

from qgis import utils
from qgis.core import (
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
    QgsVectorLayer,
)
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, QTimer

from ..support.compat import set_sort_key
from . import styles
from .destinations import Destination
from .project import is_ours

#: The lower its rank, the higher a layer lies. Points, lines and polygons have 0, 1 and 2.
_RANK, MAP_RANK = "bss/rank", 3
#: The rasters that are the map itself; the others lie below them.
_MAPS = ("OUTPUT", "PROBABILITY")
#: QGIS keeps only the C++ half of a post-processor alive.
_pending: list[_Finisher] = []


def _reactivator() -> Callable[[], None]:
    """QGIS makes a loaded result the active layer, and the next dialog would start on that."""
    iface = utils.iface
    layer = iface.activeLayer() if isinstance(iface, QObject) and is_ours(iface) else None

    def reactivate() -> None:
        if layer is not None and not sip.isdeleted(layer):
            iface.setActiveLayer(layer)

    return reactivate


def is_temporary(destination: Destination) -> bool:
    path = destination.place.path
    own = path.replace("\\", "/").startswith(QgsProcessingUtils.tempFolder())
    return own or destination.in_memory or destination.text == QgsProcessing.TEMPORARY_OUTPUT


def layer_name(destination: Destination, subject: str) -> str:
    """A model's name for it, or the file that the user chose, or else the field."""
    if destination.layer_name not in ("", destination.title):
        return destination.layer_name
    if destination.place.layer or (destination.place.path and not is_temporary(destination)):
        return destination.place.layer or Path(destination.place.path).stem
    if destination.title in ("Surface", "Maps") or not subject:
        return subject or destination.title
    return f"{subject} {destination.title.lower()}"


def load(
    context: QgsProcessingContext,
    destination: Destination,
    source: str,
    subject: str,
    style: styles.Style | None,
) -> None:
    hints, is_raster = QgsProcessingUtils.LayerHint, destination.kind == "raster"
    details = QgsProcessingContext.LayerDetails(
        layer_name(destination, subject),
        destination.project,
        destination.name,
        hints.Raster if is_raster else hints.Vector,
    )
    details.forceName = True
    rank = MAP_RANK + (destination.name not in _MAPS) if is_raster else 0
    # Below 0, so that a model's other results, such as contours, lie above the rasters.
    ordered = set_sort_key(details, -rank)
    context.addLayerToLoadOnCompletion(source, details)
    if destination.remapping is None:
        _pending[:] = [each for each in _pending if not sip.isdeleted(each)]
        _pending.append(_Finisher(style, None if ordered else rank))
        context.layerToLoadOnCompletionDetails(source).setPostProcessor(_pending[-1])


class _Finisher(QgsProcessingLayerPostProcessorInterface):
    """``rank`` is None where QGIS orders the layers itself."""

    def __init__(self, style: styles.Style | None, rank: int | None) -> None:
        super().__init__()
        self._style, self._rank, self._reactivate = style, rank, _reactivator()

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        if self._style is not None:
            styles.apply(self._style, layer, feedback)
        QTimer.singleShot(0, self._reactivate)
        project, sources = context.project(), set(context.layersToLoadOnCompletion())
        if self._rank is not None and project is not None:
            layer.setCustomProperty(_RANK, self._rank)
            _sort(project, sources)
            # Again once the run's other layers are in, which may not be ours.
            QTimer.singleShot(
                0, lambda: None if sip.isdeleted(project) else _sort(project, sources)
            )


def _sort(project: Any, sources: set[str]) -> None:
    """Reorder one run's layers among themselves."""
    nodes = [
        node
        for node in project.layerTreeRoot().findLayers()
        if node.layer() is not None and {node.layerId(), node.layer().source()} & sources
    ]
    nodes = [node for node in nodes if node.parent() is nodes[0].parent()]
    wanted = sorted(nodes, key=lambda node: _rank(node.layer()))
    if wanted != nodes:
        parent = nodes[0].parent()
        parent.insertChildNodes(
            parent.children().index(nodes[0]), [each.clone() for each in wanted]
        )
        for node in nodes:
            parent.removeChildNode(node)


def _rank(layer: Any) -> int:
    if isinstance(layer, QgsVectorLayer):
        return min(int(layer.geometryType()), MAP_RANK - 1)
    return int(layer.customProperty(_RANK, MAP_RANK))
