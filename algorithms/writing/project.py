"""The layers that QGIS has open on a run's destinations. Only their own thread touches them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from qgis import utils
from qgis.core import (
    QgsDataProvider,
    QgsDataSourceUri,
    QgsMapLayer,
    QgsMapLayerStyle,
    QgsProcessingContext,
    QgsProject,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QObject, QThread, pyqtSignal, pyqtSlot

from ...core import InputError
from ..reading.places import is_database, place_of, same_file
from .destinations import Destination


def is_ours(owner: QObject | None) -> bool:
    return owner is not None and owner.thread() == QThread.currentThread()


def open_layers(context: QgsProcessingContext) -> list[QgsMapLayer]:
    """The project's and the context's layers, as far as they belong to this thread."""
    stores = context.project(), context.temporaryLayerStore()
    return [layer for store in stores if is_ours(store) for layer in store.mapLayers().values()]


def readers(layers: Sequence[QgsMapLayer], destination: Destination) -> list[QgsMapLayer]:
    """The layers that show a destination, or another part of its file."""
    path, text = destination.place.path, destination.text
    return [
        layer
        for layer in layers
        if (destination.remapping is not None and text in (layer.id(), layer.name()))
        or same_file(path, place_of(layer.providerType(), layer.source()).path)
        or _same_table(layer, destination)
    ]


def _same_table(layer: QgsMapLayer, destination: Destination) -> bool:
    """By name alone: reloading one layer too many does no harm."""
    if layer.providerType() != destination.place.provider:
        return False
    a, b = QgsDataSourceUri(layer.source()), QgsDataSourceUri(destination.place.uri)
    return bool(a.table() == b.table())


def refuse_if_unsafe(layers: Sequence[QgsMapLayer], destination: Destination, label: str) -> None:
    """Refuse to replace what an open layer needs, if the new output cannot stand in for it."""
    stem = Path(destination.place.path).stem
    for layer in layers if destination.remapping is None else []:
        place = place_of(layer.providerType(), layer.source())
        replaced = bool(place.provider) or place.overlaps(destination.place)
        if replaced and isinstance(layer, QgsVectorLayer) and layer.isEditable():
            raise InputError(
                f"{label} would replace the layer '{layer.name()}', which is being edited. Stop "
                "editing it, or choose another name."
            )
        other = is_database(place.path) and place.layer not in ("", stem)
        if destination.replaces_file and other and layer.isValid():
            raise InputError(
                f"{label} would replace {place.path}, which also holds the layer "
                f"'{layer.name()}'. Choose another name, or Save to GeoPackage to add a layer."
            )


@contextmanager
def released(layers: Sequence[QgsMapLayer]) -> Iterator[None]:
    """Have layers let go of their files, which Windows needs, and then open them anew.

    A plain reload would keep the old extent and the old cells in GDAL's cache.
    """
    held = []
    for layer in layers:
        style = QgsMapLayerStyle()
        style.readFromLayer(layer)
        held.append((layer, layer.source(), layer.providerType(), style))
    if layers and is_ours(canvas := utils.iface and utils.iface.mapCanvas()):
        canvas.stopRendering()
    options = QgsDataProvider.ProviderOptions()
    try:
        for layer, _, provider, _ in held:
            layer.reload()
            layer.setDataSource("", layer.name(), provider, options)
        yield
    finally:
        for layer, source, provider, style in held:
            layer.setDataSource(source, layer.name(), provider, options)
            layer.reload()
            crs = layer.dataProvider().crs() if layer.isValid() else None
            style.writeToLayer(layer)
            if crs is not None and crs.isValid():
                layer.setCrs(crs)
            layer.triggerRepaint()


def reopen(layers: Sequence[QgsMapLayer]) -> None:
    """Show what layers' sources hold now. Those being edited, or in memory, only reload."""
    plain = [each for each in layers if each.isEditable() or each.providerType() == "memory"]
    for layer in plain:
        layer.reload()
        layer.triggerRepaint()
    with released([layer for layer in layers if layer not in plain]):
        pass


class _Relay(QObject):
    """Carries a call to the project's thread."""

    called = pyqtSignal(object)

    @pyqtSlot(object)
    def _reopen(self, destinations: Sequence[Destination]) -> None:
        layers = list(self.project.mapLayers().values())
        for destination in destinations:
            reopen(readers(layers, destination))
        _relays.remove(self)


_relays: list[_Relay] = []


def reopen_later(project: QgsProject, destinations: Sequence[Destination]) -> None:
    """For a step of a model, which older QGIS runs wholly in a worker thread."""
    relay = _Relay()
    _relays.append(relay)
    relay.project = project
    relay.moveToThread(project.thread())
    relay.called.connect(relay._reopen)
    relay.called.emit(destinations)
