"""All the files and tables that a layer's data come from, so that no output overwrites them."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from html import unescape
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsMapLayer,
    QgsProject,
    QgsRasterDataProvider,
    QgsVectorLayer,
    QgsVirtualLayerDefinition,
)
from qgis.PyQt.QtCore import QUrl

from ..support.compat import gdal_errors
from .places import Place, archive_of, is_database, mentions, place_of, try_open

#: Formats that are one file, which GDAL would read to its end just to open it.
_SINGLE = (".csv", ".tsv", ".txt", ".xyz", ".geojson", ".json", ".kml", ".gpx", ".xlsx", ".ods")
#: Files that describe a dataset, and that GDAL leaves out of its list.
_SIDE_FILES = {".gml": (".xsd", ".gfs"), ".csv": (".csvt",), ".mif": (".mid",)}
_VRT_SOURCE = re.compile(r"<(SourceFilename|SourceDataset|SrcDataSource)\b[^>]*>([^<]+)<", re.I)
#: The parts of a name such as NETCDF:"a.nc":rain or GTIFF_DIR:1:C:\a.tif.
_PART = re.compile(r'"([^"]+)"|((?:\b[A-Za-z]:[\\/])?[^:"?]+)')


def places_of(layer: QgsMapLayer) -> list[Place]:
    """What QGIS knows a layer to read, its own place first. Call it in the layer's thread."""
    layers, places = [layer], []
    for each in layers:
        places += _sources(each.providerType(), each.source())
        if isinstance(each, QgsVectorLayer) and each.isValid():
            # A virtual layer depends on those that its query names.
            ids = [other.layerId() for other in each.dataProvider().dependencies()]
            others = [QgsProject.instance().mapLayer(id_) for id_ in ids]
            others += [join.joinLayer() for join in each.vectorJoins()]
            layers += [other for other in others if other is not None and other not in layers]
    return places


def _sources(provider: str, source: str) -> list[Place]:
    inner = []
    if provider == "virtual":
        definition = QgsVirtualLayerDefinition.fromUrl(QUrl.fromEncoded(source.encode()))
        embedded = (each for each in definition.sourceLayers() if not each.isReferenced())
        inner = [(each.provider(), each.source()) for each in embedded]
    elif provider == "virtualraster":
        decoded = QgsRasterDataProvider.decodeVirtualRasterProviderUri(source)
        decoded = decoded[0] if isinstance(decoded, tuple) else decoded
        inner = [(each.provider, each.uri) for each in decoded.rInputLayers]
    return [place_of(provider, source), *(place for each in inner for place in _sources(*each))]


def behind(places: Iterable[Place]) -> list[Place]:
    """Each file and table that GDAL reads for these places. It opens them, in any thread."""
    waiting, found = list(dict.fromkeys(places)), []
    seen = set(waiting)
    for place in waiting:
        if is_database(place.path) and _is_local(place.path):
            found += [Place(place.path, table) for table in _tables(place)]
        else:
            found.append(place)
            members = set(_members(place)) - seen
            seen |= members
            waiting += members
        if archive := archive_of(place.path):
            found.append(Place(archive))
    return found


def _is_local(path: str) -> bool:
    """Nothing is fetched from afar just to see what it is made of."""
    return os.path.exists(path) or path.startswith("/vsimem/") or bool(archive_of(path))


def _members(place: Place) -> Iterator[Place]:
    """The file of a subdataset, a dataset's side files, and the sources of a VRT."""
    path = place.path
    if not _is_local(path):
        yield from _named_in(path, "")
        return
    stem, suffix = os.path.splitext(path)
    yield from (Place(stem + side) for side in _SIDE_FILES.get(suffix.lower(), ()))
    if suffix.lower() in (".csv", ".tsv"):
        yield from _crs_file(path)
    elif not path.lower().endswith(_SINGLE) and (dataset := try_open(path)) is not None:
        files = dataset.GetFileList() or []
        if place.layer and os.path.isdir(path):
            files = [file for file in files if Path(file).stem == place.layer]
        yield from map(Place, files)
        if dataset.GetDriver().ShortName in ("VRT", "OGR_VRT") and os.path.isfile(path):
            # GDAL's list leaves out the sources that are no plain files.
            text = Path(path).read_text(encoding="utf-8", errors="replace")
            for _, name in _VRT_SOURCE.findall(text):
                yield from _named_in(unescape(name.strip()), os.path.dirname(path))


def _crs_file(path: str) -> Iterator[Place]:
    """A CSV with geometry takes its CRS from a .prj, which GDAL may leave out of its list."""
    side = os.path.splitext(path)[0] + ".prj"
    dataset = try_open(path) if _is_local(side) else None
    if dataset is not None and dataset.GetLayerCount() and dataset.GetLayer(0).GetSpatialRef():
        yield Place(side)


def _named_in(name: str, folder: str) -> Iterator[Place]:
    """What a connection string names. Each driver has its own syntax, so every part is tried."""
    if name.upper().startswith("PG:"):
        yield place_of("ogr", name)
        return
    for quoted, bare in _PART.findall(name.replace("vrt://", "")):
        path = os.path.join(folder, quoted or bare)
        if _is_local(path) and not os.path.isdir(path):
            yield Place(os.path.normpath(path) if os.path.exists(path) else path)


def _tables(place: Place) -> list[str]:
    """The tables that a layer reads of its database, by views and queries too; or "" for all."""
    dataset = try_open(place.path)
    if dataset is None or dataset.GetDriver().ShortName not in ("GPKG", "SQLite"):
        return [""]
    schema = _rows(dataset, "SELECT name, type, sql FROM sqlite_master")
    names = [place.layer] if place.layer else []
    if not names and place.index is not None and place.index < dataset.GetLayerCount():
        names = [dataset.GetLayer(place.index).GetName()]
    elif not names and place.index is None and dataset.RasterCount:
        names = [name for name, _, sql in schema if mentions(sql, "tile_data")]
    # GDAL calls a table with two geometry columns "table(column)".
    texts = [place.query, *names]
    for text in texts:
        for name, kind, sql in schema:
            if kind in ("table", "view") and _names(text, name, [row[0] for row in schema]):
                names.append(name)
                texts += [sql] if kind == "view" and sql not in texts else []
    return list(dict.fromkeys(names)) or [""]


def _names(text: str, table: str, others: list[str]) -> bool:
    """Whether a layer's name or some SQL means this table, and not just one with a longer name."""
    for other in others:
        if len(other) > len(table):
            plain = re.escape(other)
            text = re.sub(rf'^{plain}$|"{plain}"|\[{plain}\]|`{plain}`', " ", text, flags=re.I)
    return mentions(text, table)


def _rows(dataset: Any, sql: str) -> list[list[str]]:
    with gdal_errors(f"{dataset.GetDescription()} cannot be read"):
        result = dataset.ExecuteSQL(sql)
        rows = [[row.GetFieldAsString(k) for k in range(row.GetFieldCount())] for row in result]
        dataset.ReleaseResultSet(result)
    return rows
