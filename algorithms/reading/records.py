"""The rows of a layer or table."""

from __future__ import annotations

import re
import unicodedata
from array import array
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFeatureRequest,
    QgsFields,
    QgsVectorLayer,
    QgsVectorLayerFeatureSource,
    QgsWkbTypes,
)

from ...core import InputError
from ...core.checks import MAX_POINTS
from ...core.progress import Progress
from .labels import as_text

#: Rows between two looks at the progress bar.
BATCH = 4096
#: So many rows show what a field holds.
HEAD_ROWS = 500
#: The name and the index that stand for the points' Z.
Z_FIELD, Z_INDEX = "point Z", -1


class Rows(NamedTuple):
    """A row for each point: a multipoint has several, and a feature without geometry one."""

    ids: np.ndarray
    x: np.ndarray
    y: np.ndarray
    #: Each a list of values as QGIS gives them, or an array of floats.
    columns: list[Any]


def folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()


class Records:
    name: str
    fields: QgsFields
    crs: QgsCoordinateReferenceSystem
    wkb_type: Any = QgsWkbTypes.Type.NoGeometry
    #: Whether the file is known to write decimal commas.
    decimal_comma = False
    #: Whether QGIS may miss its header, and knows the columns as Field1 or field_1 and so on.
    renamed = False
    #: Whether its columns have no names, and the first three are known as x, y and z.
    is_xyz = False
    _head: list[list[str]] | None = None

    def read(self, indices: Sequence[int], points: bool, progress: Progress) -> Rows:
        """Some fields, and the coordinates if ``points``."""
        raise NotImplementedError

    def _rows(self) -> Iterator[list[Any]]:
        """The cells of each row, of a file that QGIS does not read."""
        raise NotImplementedError

    def features(self) -> Iterator[QgsFeature]:
        for index, row in enumerate(self._rows()):
            feature = QgsFeature(index)
            feature.setAttributes([None if cell == "" else cell for cell in row])
            yield feature

    def close(self) -> None:
        """Let go of the file, if it is held open."""

    def head(self) -> list[list[str]]:
        """Each field's first rows, as text."""
        if self._head is None:
            rows = [feature.attributes() for feature in islice(self.features(), HEAD_ROWS)]
            count = len(self.fields.names())
            self._head = [[as_text(row[k]) for row in rows] for k in range(count)]
        return self._head

    def is_worth_reading(self, name: str) -> bool:
        """Of a field whose first rows show nothing: whether it is cheap, or later ones differ."""
        return True

    def look_up(self, ids: list[int], index: int) -> list[Any]:
        """One field's value for a few features."""
        wanted, rows = set(ids), enumerate(islice(self._rows(), max(ids, default=-1) + 1))
        found = {id_: row[index] for id_, row in rows if id_ in wanted}
        return [found.get(id_) for id_ in ids]

    @property
    def geometry(self) -> str:
        """Point, Line, Polygon, Unknown, or nothing for a bare table."""
        name = QgsWkbTypes.geometryDisplayString(QgsWkbTypes.geometryType(self.wkb_type))
        return "" if name == "No geometry" else str(name).removesuffix(" geometry")

    def find(self, name: str) -> int | None:
        """A field's index. Letter case and outer spaces count only where they must."""
        names = self.fields.names()
        if name == Z_FIELD and name not in names:
            return self._z_index()
        matches = [index for index, known in enumerate(names) if known == name]
        matches = matches or [i for i, known in enumerate(names) if folded(known) == folded(name)]
        if len(matches) > 1:
            raise InputError(
                f"'{self.name}' has {len(matches)} fields called '{name}'. Rename one."
            )
        if matches:
            return matches[0]
        if self.renamed and (numbered := re.fullmatch(r"(?:Field|field_)(\d+)", name)):
            return int(numbered[1]) - 1 if 1 <= int(numbered[1]) <= len(names) else None
        if self.is_xyz and folded(name) in list("xyz")[: len(names)]:
            return "xyz".index(folded(name))
        return None

    def _z_index(self) -> int:
        """A GPX file keeps it in a field, and so does a list of x, y and z."""
        if QgsWkbTypes.hasZ(self.wkb_type) or self.geometry == "Unknown":
            return Z_INDEX
        if self.geometry and "ele" in self.fields.names():
            return int(self.fields.names().index("ele"))
        if not self.geometry and (index := self.find("z")) is not None:
            return index
        raise InputError(f"The points of '{self.name}' have no Z. Choose a value field.")

    def index(self, name: str) -> int:
        index, names = self.find(name), self.fields.names()
        if index is not None:
            return index
        advice = "".join(f" Did you mean '{near}'?" for near in get_close_matches(name, names, 1))
        if len(names) < 2 or any(folded(known) in ("field2", "field_2") for known in names):
            advice += " If the file has column names, check its separator and its encoding."
        listed = ", ".join(names[:30]) + (", …" if len(names) > 30 else "")
        raise InputError(f"'{self.name}' has no field '{name}'. Its fields are: {listed}.{advice}")

    def label_field(self, keys: Sequence[str]) -> str:
        """The first field whose name starts or ends with one of the ``keys``, or nothing."""
        names = self.fields.names()
        likely = (
            name
            for key in keys
            for name in names
            if re.search(f"^{key}(?![a-z])|^{key}_?(id|name|no|code)$|_{key}$", name.lower())
            and names.count(name) == 1
        )
        return next(likely, "")

    def check_size(self, count: int) -> None:
        if count > MAX_POINTS:
            raise InputError(
                f"'{self.name}' has {count:,} points; the limit is {MAX_POINTS:,}. Thin them out, "
                "or map the area in parts."
            )


class LayerRecords(Records):
    """Read through QGIS, which applies filters, joins and unsaved edits.

    Make it in the layer's thread. It is a snapshot, which any thread may then read. ``ids`` limits
    it to some features. Bad geometries are passed on, whatever Processing is set to do with them.
    """

    def __init__(self, layer: QgsVectorLayer, ids: list[int] | None = None) -> None:
        self._source, self._ids = QgsVectorLayerFeatureSource(layer), ids
        self.name, self.fields = layer.name(), layer.fields()
        self.crs, self.wkb_type = layer.crs(), layer.wkbType()
        self._count = layer.featureCount() if ids is None else len(ids)

    def close(self) -> None:
        self._source = None

    def features(self, request: QgsFeatureRequest | None = None) -> Iterator[QgsFeature]:
        request = request or QgsFeatureRequest()
        if self._ids is not None:
            request.setFilterFids(self._ids)
        return self._source.getFeatures(request)

    def look_up(self, ids: list[int], index: int) -> list[Any]:
        found = {feature.id(): feature[index] for feature in self._some(ids)}
        return [found.get(id_) for id_ in ids]

    def _some(self, ids: list[int]) -> Iterator[QgsFeature]:
        return self._source.getFeatures(QgsFeatureRequest().setFilterFids(ids))

    def read(self, indices: Sequence[int], points: bool, progress: Progress) -> Rows:
        total = max(self._count, 1)
        self.check_size(total)
        request = QgsFeatureRequest().setSubsetOfAttributes([k for k in indices if k != Z_INDEX])
        if not points:
            request.setFlags(request.flags() | QgsFeatureRequest.Flag.NoGeometry)
        ids, x, y = array("q"), array("d"), array("d")
        columns: list[list[Any]] = [[] for _ in indices]
        wanted = [pair for pair in zip(columns, indices) if pair[1] != Z_INDEX]
        heights = columns[indices.index(Z_INDEX)] if Z_INDEX in indices else None
        for count, feature in enumerate(self.features(request)):
            if not count % BATCH:
                progress(count / total)
                self.check_size(len(ids))
            for east, north in _places(feature) if points else ((0.0, 0.0),):
                ids.append(feature.id())
                x.append(east)
                y.append(north)
                for column, index in wanted:
                    column.append(feature[index])
            if heights is not None:
                own = [vertex.z() for vertex in feature.geometry().vertices()]
                heights += (own + [np.nan] * (len(ids) - len(heights)))[: len(ids) - len(heights)]
        return Rows(np.array(ids), np.array(x), np.array(y), columns)


def _places(feature: QgsFeature) -> list[tuple[float, float]]:
    geometry = feature.geometry()
    try:
        point = geometry.asPoint()
        return [(point.x(), point.y())]
    except (TypeError, ValueError):
        if geometry.isEmpty() or geometry.type() != QgsWkbTypes.GeometryType.PointGeometry:
            return [(np.nan, np.nan)]
        return [(point.x(), point.y()) for point in geometry.asMultiPoint()]
