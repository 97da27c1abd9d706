"""Opening what a vector parameter names."""

from __future__ import annotations

import codecs
import os
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from osgeo import gdal
from qgis.core import (
    QgsExpressionContext,
    QgsExpressionContextUtils,
    QgsFeatureRequest,
    QgsProcessingContext,
    QgsProcessingUtils,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

from ...core import InputError
from ..support.log import Log
from .coordinates import DEGREE_NAMES, PLANE_NAMES
from .large_files import FileRecords
from .las_files import LasTable, is_las
from .places import Place
from .records import LayerRecords, Records
from .spreadsheets import SheetTable, hides_header
from .storage import places_of
from .text_files import SUFFIXES, TextTable


@dataclass(frozen=True)
class Subset:
    """The part of a layer that a parameter asks for."""

    selected: bool = False
    limit: int = -1
    expression: str = ""

    def ids(self, layer: QgsVectorLayer) -> list[int] | None:
        """None for the whole layer."""
        if self == Subset():
            return None
        request = QgsFeatureRequest().setFlags(QgsFeatureRequest.Flag.NoGeometry).setNoAttributes()
        chosen = set(layer.selectedFeatureIds()) if self.selected else None
        if self.expression:
            scopes = QgsExpressionContextUtils.globalProjectLayerScopes(layer)
            request = QgsFeatureRequest().setFilterExpression(self.expression)
            request.setExpressionContext(QgsExpressionContext(scopes))
        elif chosen is not None:
            request.setFilterFids(list(chosen))
        ids = (f.id() for f in layer.getFeatures(request) if chosen is None or f.id() in chosen)
        return list(islice(ids, None if self.limit < 0 else self.limit))


class VectorSource:
    """A vector parameter.

    A ``layer`` that is open already belongs to the main thread, so it is described here and not
    kept. Otherwise ``text`` is opened on first use, in the run's own thread. ``columns`` are the
    field names that the user gave, by which the header of a text file is known.
    """

    def __init__(
        self,
        label: str,
        text: str,
        layer: QgsVectorLayer | None,
        subset: Subset,
        columns: Sequence[str],
    ) -> None:
        self.label, self._text, self._subset, self._columns = label, text, subset, columns
        self._records: Records | None = None
        self._text_file, self._code_page = text if is_plain_text(text) else "", "cp1252"
        self._places: list[Place] = []
        self._is_bare = False
        #: What holds a layer that was opened for this run.
        self._owner: QgsProcessingContext | None = None
        if layer is not None:
            self._describe(layer)

    def _describe(self, layer: QgsVectorLayer) -> None:
        ids = self._subset.ids(layer)
        extended = layer.fields().count() != layer.dataProvider().fields().count()
        whole = ids is None and not (layer.isModified() or layer.subsetString() or extended)
        self._places = places_of(layer)
        self._records = FileRecords(layer) if whole else LayerRecords(layer, ids)
        if not self._records.name and self._places:
            # QGIS gives no name to a layer that it opens by a provider's address.
            self._records.name = Path(self._places[0].path).stem
        self._is_bare = whole and not layer.isSpatial()
        bare = self._is_bare and is_plain_text(layer.source())
        self._text_file, self._code_page = layer.source() if bare else "", _code_page(layer)

    def places(self) -> list[Place]:
        if not self._places:
            # A context without the project, whose layers are not this thread's to look at.
            self._owner, hint = QgsProcessingContext(), QgsProcessingUtils.LayerHint.Vector
            layer = QgsProcessingUtils.mapLayerFromString(self._text, self._owner, True, hint)
            self._places = [Place(self._text)]
            if isinstance(layer, QgsVectorLayer):
                self._describe(layer)
        return self._places

    def open(self, log: Log) -> Records:
        self.places()
        expected = [column for pair in DEGREE_NAMES + PLANE_NAMES for column in pair]
        if isinstance(self._records, FileRecords) and self._is_bare:
            place, names = self._places[0], self._records.fields.names()
            if hides_header(place, names):
                self._records = SheetTable(place, self._records.name, [*expected, *self._columns])
        if self._records is None and not self._text_file and os.path.isfile(self._text):
            if is_las(Path(self._text)):
                self._records = LasTable(Path(self._text), log)
            elif _is_list(Path(self._text), self.label):
                self._text_file = self._text
        if self._text_file and not isinstance(self._records, TextTable):
            path = Path(self._text_file)
            table = TextTable(path, [*expected, *self._columns], self._code_page)
            if table.guessed:
                log.warn(
                    f"'{path.name}' is not in Unicode, so its text is read as {table.encoding}. "
                    "The numbers are safe. If names look wrong, save the file as CSV UTF-8."
                )
            self._records = table
        if self._records is None:
            exists = os.path.isfile(self._text)
            why = " It is damaged, or in a format that this QGIS does not read." if exists else ""
            raise InputError(f"{self.label} cannot be opened: '{self._text}'.{why}")
        return self._records

    def close(self) -> None:
        # In this order, a layer closes its pooled connections too, without an event loop.
        self._owner = None
        if self._records is not None:
            self._records.close()


def is_plain_text(source: str) -> bool:
    """Whether this is the path of a text table, with no .csvt file to tell OGR how to read it."""
    stem, suffix = os.path.splitext(source)
    typed = suffix.lower() in (".csv", ".tsv") and os.path.exists(f"{stem}.csvt")
    return suffix.lower() in SUFFIXES and os.path.isfile(source) and not typed


def _is_list(path: Path, label: str) -> bool:
    """Whether a file that QGIS cannot open as a layer is text. Refuses what it can name."""
    with path.open("rb") as file:
        head = file.read(4096)
    is_raster = gdal.IdentifyDriverEx(str(path), gdal.OF_RASTER) is not None
    if head.lstrip().lower().startswith(b"ncols") or (b"\0" in head and is_raster):
        raise InputError(
            f"{label} needs points or a table, but '{path.name}' is a raster. 'Raster pixels to "
            "points' makes points of it."
        )
    return b"\0" not in head and not QgsVectorFileWriter.driverForExtension(path.suffix)


def _code_page(layer: QgsVectorLayer) -> str:
    """The encoding that the user set on the layer, or else Windows' Western one."""
    try:
        name = codecs.lookup(layer.dataProvider().encoding()).name
    except LookupError:
        return "cp1252"
    return "cp1252" if name.startswith("utf") else name
