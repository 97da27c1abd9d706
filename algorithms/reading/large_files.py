"""Large point files, read past QGIS, which takes ten seconds for a million features.

A reader returns None unless the layer is exactly its file, with plain points and numbers.
"""

from __future__ import annotations

import csv
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np
from osgeo import gdal
from qgis.core import QgsFeatureRequest, QgsProviderRegistry, QgsVectorLayer
from qgis.PyQt.QtCore import QUrl, QUrlQuery

from ...core import InputError
from ...core.progress import Progress
from ..support.compat import gdal_errors
from .labels import as_text
from .records import BATCH, Z_INDEX, LayerRecords, Rows
from .shapefiles import plain_shapefile

#: Smaller layers are always read through QGIS.
LEAST = 20_000
#: This many features are read both ways, and must agree.
CHECKED = 100
#: Settings of a delimited text layer that do not change which numbers it holds.
_HARMLESS = {"type", "delimiter", "xField", "yField", "crs", "encoding", "maxFields", "detectTypes"}
_HARMLESS |= {"spatialIndex", "subsetIndex", "watchFile", "geomType", "field"}
#: An odd file, or a GDAL without Arrow, is left to QGIS.
_FAILURES = (InputError, ImportError, AttributeError, LookupError, ValueError, OSError, csv.Error)


class FileRecords(LayerRecords):
    """A whole layer, with no selection, filter, edit or joined field."""

    def __init__(self, layer: QgsVectorLayer) -> None:
        super().__init__(layer)
        self._provider, self._uri = layer.providerType(), layer.source()

    def is_worth_reading(self, name: str) -> bool:
        index = self.index(name)
        if self._count < LEAST or self.fields.at(index).isNumeric():
            return True
        # To reach each late row of a text file, QGIS passes all the lines before it.
        ids = np.linspace(
            self._count - 1, 0, 2 if self._provider == "delimitedtext" else CHECKED, False
        )
        later = (self._source.getFeatures(QgsFeatureRequest(int(id_))) for id_ in ids)
        return not {as_text(f[index]) for each in later for f in each} <= set(self.head()[index])

    def read(self, indices: Sequence[int], points: bool, progress: Progress) -> Rows:
        self.check_size(total := self._count)
        reader = {"ogr": _from_ogr, "delimitedtext": _from_text}.get(self._provider)
        fields = [self.fields.at(k) for k in indices if k != Z_INDEX]
        plain = Z_INDEX not in indices and all(field.isNumeric() for field in fields)
        if reader and points and plain and total >= LEAST:
            table = None
            with suppress(*_FAILURES):
                table = reader(self._uri, [f.name() for f in fields], lambda n: progress(n / total))
            if table is not None and table.shape[1] == total and self._agrees(table, indices):
                return Rows(table[0].astype(np.int64), table[1], table[2], list(table[3:]))
        return super().read(indices, points, progress)

    def _agrees(self, table: np.ndarray, indices: Sequence[int]) -> bool:
        # To reach a late row of a text file, QGIS would read all of it.
        last = table.shape[1] - 1 if self._provider == "ogr" else min(table.shape[1] - 1, BATCH)
        sample = table[:, np.linspace(0, last, CHECKED).astype(np.intp)]
        rows = {int(row[0]): row for row in sample.T}
        for feature in islice(self._some(list(rows)), len(rows)):
            row = rows.pop(feature.id())
            point = feature.geometry().vertexAt(0)
            values = [feature.id(), point.x(), point.y(), *(feature[k] for k in indices)]
            numbers = [value if isinstance(value, (int, float)) else np.nan for value in values]
            if not np.allclose(numbers, row, rtol=1e-15, atol=0, equal_nan=True):
                return False
        return not rows


def _from_ogr(uri: str, names: list[str], count: Progress) -> np.ndarray | None:
    """Rows of ids, x, y and each field. It needs GDAL 3.6."""
    parts = QgsProviderRegistry.instance().decodeUri("ogr", uri)
    if any(value for key, value in parts.items() if key not in ("path", "layerName", "layerId")):
        return None
    if (table := plain_shapefile(Path(parts["path"]), names, count)) is not None:
        return table
    with gdal_errors(uri):
        drivers = ["GPKG", "ESRI Shapefile", "FlatGeobuf"]
        dataset = gdal.OpenEx(parts["path"], gdal.OF_VECTOR, drivers)
        layer = dataset.GetLayer(parts.get("layerName") or int(parts.get("layerId") or 0))
        layer.SetIgnoredFields([each.name for each in layer.schema if each.name not in names])
        key = layer.GetFIDColumn() or "OGC_FID"
        geometry = layer.GetGeometryColumn() or "wkb_geometry"
        pieces, done = [], 0
        for batch in layer.GetArrowStreamAsNumPy():
            count(done)
            shapes = np.ma.filled(batch[geometry], b"").tolist()
            if set(map(type, shapes)) != {bytes} or set(map(len, shapes)) not in ({21}, {29}, {37}):
                return None
            padding = f"V{len(shapes[0]) - 21}"
            layout = [("order", "u1"), ("type", "<u4"), ("x", "<f8"), ("y", "<f8"), ("zm", padding)]
            places = np.frombuffer(b"".join(shapes), layout)
            if (places["order"] != 1).any() or (places["type"] % 1000 != 1).any():
                return None
            columns = [np.ma.filled(batch[name].astype(float), np.nan) for name in names]
            pieces.append(np.array([batch[key], places["x"], places["y"], *columns]))
            done += len(shapes)
    return np.hstack(pieces)


def _from_text(uri: str, names: list[str], count: Progress) -> np.ndarray | None:
    """As :func:`_from_ogr`. QGIS numbers these features by their lines."""
    url = QUrl.fromEncoded(uri.encode())
    settings = dict(QUrlQuery(url).queryItems(QUrl.ComponentFormattingOption.FullyDecoded))
    separator = settings.get("delimiter", ",").replace("\\t", "\t")
    if set(settings) - _HARMLESS or settings.get("type", "csv") != "csv" or len(separator) != 1:
        return None
    with open(url.toLocalFile(), encoding="utf-8-sig", newline="") as file:
        reader = csv.reader(file, delimiter=separator)
        header, pieces, done = next(reader), [], 0
        indices = [header.index(name) for name in (settings["xField"], settings["yField"], *names)]
        while rows := list(islice(reader, BATCH)):
            count(done)
            pieces.append(np.array([[float(row[k] or "nan") for row in rows] for k in indices]))
            done += len(rows)
        if reader.line_num != done + 1:
            return None
    return np.vstack([np.arange(2, done + 2), np.hstack(pieces)])
