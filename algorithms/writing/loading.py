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


def _desktop() -> Any:
    """QGIS's main window interface, where there is one and this thread may use it."""
    return utils.iface if isinstance(utils.iface, QObject) and is_ours(utils.iface) else None


def _reactivator() -> Callable[[], None]:
    """QGIS makes a loaded result the active layer, and the next dialog would start on that."""
    iface = _desktop()
    layer = iface and iface.activeLayer()

    def reactivate() -> None:
        if layer is not None and not sip.isdeleted(layer):
            iface.setActiveLayer(layer)

    return reactivate


def is_temporary(destination: Destination) -> bool:
    path = destination.place.path
    own = path.replace("\\", "/").startswith(QgsProcessingUtils.tempFolder())
    return own or destination.in_memory or destination.text == QgsProcessing.TEMPORARY_OUTPUT


def layer_name(destination: Destination, subject: str, manner: str) -> str:
    """A model's name for it, or the file that the user chose, or else the field and the manner."""
    if destination.layer_name not in ("", destination.title):
        return destination.layer_name
    if destination.place.layer or (destination.place.path and not is_temporary(destination)):
        return destination.place.layer or Path(destination.place.path).stem
    if destination.title in ("Surface", "Maps") or not subject:
        name = subject or destination.title
    else:
        name = f"{subject} {destination.title.lower()}"
    return f"{name} ({manner})" if manner else name


def load(
    context: QgsProcessingContext,
    destination: Destination,
    source: str,
    name: str,
    style: styles.Style | None,
) -> None:
    hints, is_raster = QgsProcessingUtils.LayerHint, destination.kind == "raster"
    details = QgsProcessingContext.LayerDetails(
        name,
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
        _pending.append(_Finisher(style, rank, ordered))
        context.layerToLoadOnCompletionDetails(source).setPostProcessor(_pending[-1])


class _Finisher(QgsProcessingLayerPostProcessorInterface):
    """``ordered`` says that QGIS sorts a run's layers itself."""

    def __init__(self, style: styles.Style | None, rank: int, ordered: bool) -> None:
        super().__init__()
        self._style, self._rank, self._ordered = style, rank, ordered
        self._reactivate = _reactivator()

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        if self._style is not None:
            styles.apply(self._style, layer, feedback)
        QTimer.singleShot(0, self._reactivate)
        project, sources = context.project(), set(context.layersToLoadOnCompletion())
        if project is not None:
            layer.setCustomProperty(_RANK, self._rank)
            ordered = self._ordered
            if not ordered:
                _sort(project, sources, ordered)
            # Again once the run's other layers are in, which may not be ours.
            QTimer.singleShot(0, lambda: _arrange(project, sources, ordered))


def _arrange(project: Any, sources: set[str], ordered: bool) -> None:
    """Sort a run's layers, and bring them and their legends into view."""
    if sip.isdeleted(project):
        return
    _sort(project, sources, ordered)
    nodes = _nodes(project, sources)
    for node in nodes:
        # QGIS shows the legend of a restyled raster closed, though its node is open.
        node.setExpanded(False)
        node.setExpanded(True)
    if nodes and (iface := _desktop()):
        view = iface.layerTreeView()
        view.scrollTo(view.node2index(nodes[0]))


def _nodes(project: Any, sources: set[str]) -> list[Any]:
    every = (node for node in project.layerTreeRoot().findLayers() if node.layer() is not None)
    return [node for node in every if {node.layerId(), node.layer().source()} & sources]


def _sort(project: Any, sources: set[str], ordered: bool) -> None:
    """Put one run's layers together and in order, above the results of earlier runs.

    QGIS inserts them at the active layer, which may lie under those.
    """
    if not (nodes := _nodes(project, sources)):
        return
    parent = nodes[0].parent()
    nodes, siblings = [node for node in nodes if node.parent() is parent], parent.children()
    results = filter(_is_result, project.layerTreeRoot().findLayers())
    top = min(siblings.index(node) for node in (*nodes, *results) if node.parent() is parent)
    # A model's other results stay where QGIS put them.
    keep = ordered and not all(map(_is_result, nodes))
    wanted = nodes if keep else sorted(nodes, key=lambda node: _rank(node.layer()))
    if wanted != siblings[top : top + len(wanted)]:
        parent.insertChildNodes(top, [each.clone() for each in wanted])
        for node in nodes:
            parent.removeChildNode(node)


def _is_result(node: Any) -> bool:
    return node.layer() is not None and node.layer().customProperty(_RANK) is not None


def _rank(layer: Any) -> int:
    if isinstance(layer, QgsVectorLayer):
        return min(int(layer.geometryType()), MAP_RANK - 1)
    return int(layer.customProperty(_RANK, MAP_RANK))
