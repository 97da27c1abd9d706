"""A saved result's style, as the .qml file that QGIS looks for beside it."""

from __future__ import annotations

from osgeo import gdal
from qgis.core import QgsRasterLayer, QgsVectorLayer

from ..support.compat import save_default_style
from . import styles
from .destinations import Destination
from .loading import is_temporary
from .staging import Stage


def save_style(destination: Destination, stage: Stage, style: styles.Style) -> None:
    """Add it to the staged files. A style that the user saved there stays."""
    if is_temporary(destination) or stage.virtual:
        return
    layer = _open(destination, str(stage.file))
    if not (layer.isValid() and layer.isSpatial() and styles.apply(style, layer, None)):
        return
    if stage.file.suffix.lower() == ".gpkg" and destination.kind == "table":
        # Inside the file, where it belongs to this layer alone.
        if not stage.layer:
            save_default_style(layer, "BSS")
        return
    old = stage.final.with_suffix(".qml")
    if not old.is_file() or _is_ours(layer, str(old)):
        styles.apply(style, layer, None)
        layer.saveNamedStyle(str(stage.file.with_suffix(".qml")))


def save_layer_style(destination: Destination, style: styles.Style) -> None:
    """For a layer that has joined a database."""
    layer = _open(destination, destination.source)
    if layer.isValid() and layer.isSpatial() and styles.apply(style, layer, None):
        # QGIS would ask before it replaced a style of the same name.
        _, ids, names, *_ = layer.listStylesInDatabase()
        name = f"BSS {destination.place.layer}"
        for id_ in (id_ for id_, known in zip(ids, names) if known == name):
            layer.deleteStyleFromDatabase(id_)
        save_default_style(layer, name)


def _open(destination: Destination, source: str) -> QgsRasterLayer | QgsVectorLayer:
    kind = QgsRasterLayer if destination.kind == "raster" else QgsVectorLayer
    options = kind.LayerOptions()
    options.loadDefaultStyle, options.skipCrsValidation = False, True
    # QGIS first stretches three bands as a picture, and GDAL complains of those that are flat.
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    try:
        return kind(source, "result", "gdal" if destination.kind == "raster" else "ogr", options)
    finally:
        gdal.PopErrorHandler()


def _is_ours(layer: QgsRasterLayer | QgsVectorLayer, path: str) -> bool:
    layer.removeCustomProperty(styles.LEGEND)
    return bool(layer.loadNamedStyle(path)[1] and styles.is_untouched(layer))
