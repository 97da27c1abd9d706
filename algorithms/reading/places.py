"""Where a layer's data are stored, so that no output overwrites them."""

from __future__ import annotations

import os
from dataclasses import dataclass

from osgeo import gdal
from qgis.core import QgsDataSourceUri, QgsMapLayer, QgsProviderRegistry, QgsVectorLayer

from ..support.compat import gdal_errors

#: Providers whose tables are on a server.
SERVERS = ("postgres", "mssql", "oracle", "hana")


@dataclass(frozen=True)
class Place:
    """A file or a layer in one; or with a ``provider``, a table on a server and its ``uri``."""

    path: str = ""
    layer: str = ""
    provider: str = ""
    uri: str = ""

    def overlaps(self, other: Place) -> bool:
        """For files: whether writing one would change the other."""
        apart = self.layer and other.layer and self.layer.lower() != other.layer.lower()
        return not apart and same_file(self.path, other.path)


def place_of(provider: str, source: str) -> Place:
    """Where a data source points."""
    if provider in SERVERS:
        return Place(provider=provider, uri=source)
    if provider == "spatialite":
        uri = QgsDataSourceUri(source)
        return Place(uri.database(), uri.table())
    parts = QgsProviderRegistry.instance().decodeUri(provider, source)
    path, layer = str(parts.get("path") or ""), str(parts.get("layerName") or "")
    if path.upper().startswith("PG:"):
        uri, (schema, _, table) = QgsDataSourceUri(path[3:]), layer.rpartition(".")
        uri.setDataSource(schema, table, "")
        return Place(provider="postgres", uri=uri.uri(False))
    return Place(path, layer)


def places_of(layer: QgsMapLayer) -> list[Place]:
    """All that a layer reads. Call it in the layer's thread."""
    place = place_of(layer.providerType(), layer.source())
    path, suffix = place.path, os.path.splitext(place.path)[1].lower()
    if not isinstance(layer, QgsVectorLayer):
        return [Place(file, "a raster") for file in [path, *_members(path)]]
    if suffix == ".gpkg" and not place.layer and layer.isValid():
        first = layer.dataProvider().subLayers()[:1]
        return [Place(path, "".join(entry.split("!!::!!")[1] for entry in first))]
    return [place, Place(path[:-3] + "dbf")] if suffix == ".shp" else [place]


def _members(path: str) -> list[str]:
    """The files that a VRT reads."""
    if not (path.lower().endswith(".vrt") and os.path.isfile(path)):
        return []
    with gdal_errors(f"{path} cannot be read"):
        return gdal.Open(path).GetFileList() or []


def same_file(a: str, b: str) -> bool:
    if not (a and b):
        return False
    try:
        return os.path.samefile(a, b)
    except (OSError, ValueError):
        return os.path.normcase(os.path.realpath(a)) == os.path.normcase(os.path.realpath(b))
