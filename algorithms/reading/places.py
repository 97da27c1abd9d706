"""Where a data source or a destination points, however it is spelt."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from typing import Any

from osgeo import gdal
from qgis.core import QgsDataSourceUri, QgsProviderRegistry

#: Providers whose tables are on a server.
SERVERS = ("postgres", "mssql", "oracle", "hana")
_ALIASES = {"postgis": "postgres", "postgresraster": "postgres"}


@dataclass(frozen=True)
class Place:
    """A file or a layer in one; or with a ``provider``, a table on a server and its ``uri``."""

    #: As GDAL opens it, so it may lie in an archive, or be a part of a file.
    path: str = ""
    layer: str = ""
    provider: str = ""
    uri: str = ""
    #: For a source with no ``layer``: which of its file's layers it shows. None for all of it.
    index: int | None = None
    #: A source's SQL, which may name more tables.
    query: str = ""

    def overlaps(self, other: Place) -> bool:
        """For files: whether writing one would change the other."""
        if not same_file(self.path, other.path):
            return False
        differ = self.layer and other.layer and self.layer.lower() != other.layer.lower()
        # Any other kind of file is written anew as a whole.
        return not (differ and (is_database(self.path) or os.path.isdir(self.path)))


def place_of(provider: str, source: str) -> Place:
    """As that provider of QGIS decodes it."""
    provider = _ALIASES.get(provider, provider)
    if provider in SERVERS:
        return Place(provider=provider, uri=source)
    if provider == "spatialite":
        uri = QgsDataSourceUri(source)
        return Place(uri.database(), uri.table(), query=f"{uri.table()} {uri.sql()}")
    parts = QgsProviderRegistry.instance().decodeUri(provider, source)
    prefix, path, suffix, layer, query = (
        str(parts.get(key) or "")
        for key in ("vsiPrefix", "path", "vsiSuffix", "layerName", "subset")
    )
    if path.upper().startswith("PG:"):
        uri, (schema, _, table) = QgsDataSourceUri(path[3:]), layer.rpartition(".")
        if table:
            uri.setDataSource(schema, table, "", query)
        return Place(provider="postgres", uri=uri.uri(False))
    index = int(parts.get("layerId") or 0) if provider == "ogr" and not layer else None
    return Place(prefix + path + suffix, layer, index=index, query=query)


def try_open(path: str, kinds: int = gdal.OF_RASTER | gdal.OF_VECTOR, *drivers: str) -> Any:
    """The dataset, or None if GDAL cannot open it, whether or not its exceptions are on."""
    # An error that passes through gdal_errors leaves a cycle, which keeps the callers' files open.
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    try:
        return gdal.OpenEx(path, kinds, **({"allowed_drivers": list(drivers)} if drivers else {}))
    except RuntimeError:
        return None
    finally:
        gdal.PopErrorHandler()


def is_database(path: str) -> bool:
    """Whether it is named as a file of SQLite's is, a GeoPackage included."""
    return path.lower().endswith((".gpkg", ".sqlite", ".sqlite3", ".spatialite", ".db", ".db3"))


def archive_of(path: str) -> str:
    """The file on disk behind a path such as /vsizip/a.zip/b.shp, or nothing."""
    inner = re.sub(r"^(?:/+vsi(?:zip|gzip|tar|7z|rar)(?=/)/?\{?)+", "", path.replace("\\", "/"))
    if not path.startswith("/vsi") or inner.startswith("/vsi"):
        return ""
    ends = [found.start() for found in re.finditer("[/}]|$", inner)]
    # GDAL takes an absolute path with or without a slash of its own.
    names = (root + inner[:end] for root in ("", "/") for end in ends)
    return next(filter(os.path.isfile, names), "")


def mentions(sql: str, table: str) -> bool:
    """Whether SQL has this name in it. A column of that name counts too, to be safe."""
    plain = re.sub("[\"']", "", table)
    return bool(re.search(rf"(?<!\w){re.escape(plain)}(?!\w)", re.sub("[\"']", "", sql), re.I))


def same_file(a: str, b: str) -> bool:
    if not (a and b):
        return False
    try:
        return os.path.samefile(a, b)
    except (OSError, ValueError):
        return os.path.normcase(os.path.realpath(a)) == os.path.normcase(os.path.realpath(b))
