"""Where the user wants an output."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

from qgis.core import QgsDataSourceUri, QgsProcessing, QgsProcessingUtils, QgsProject

from ..reading.places import Place, is_database, place_of

#: What scripts write by hand, with no backslash before an apostrophe.
_UNESCAPED = re.compile(r"""dbname='([^\\]*)' table="(.*?)".*""")


@dataclass(frozen=True)
class Destination:
    """One output parameter."""

    name: str
    #: The parameter's label, which names the layer unless the user gave a ``layer_name``.
    title: str
    #: "raster", "table" or "file".
    kind: str
    text: str
    place: Place
    #: The project to load it into, if any.
    project: QgsProject | None = None
    layer_name: str = ""
    #: A GDAL driver that the user chose.
    driver: str = ""
    options: dict[str, Any] = field(default_factory=dict)
    #: How to append to an existing layer; None to make a new one.
    remapping: Any = None

    @property
    def in_memory(self) -> bool:
        temporary = self.text.startswith(("memory:", QgsProcessing.TEMPORARY_OUTPUT))
        return self.kind == "table" and temporary and self.remapping is None

    @property
    def staged(self) -> bool:
        """Whether it is made as a file of its own first."""
        path = self.place.path
        # For SQLite files too: QGIS's own way through GDAL can shift their columns by one.
        joins = path.lower().endswith(".gpkg") or (is_database(path) and not self.by_spatialite)
        return bool(path) and (joins or not self.place.layer) and self.remapping is None

    @property
    def by_spatialite(self) -> bool:
        """Whether it names QGIS's SpatiaLite provider, and not GDAL."""
        return self.text.startswith("spatialite:")

    @property
    def replaces_file(self) -> bool:
        return self.staged and not self.place.layer

    @property
    def sink(self) -> str:
        """What QGIS makes it by, if it is not staged: the place that was checked, and no other."""
        if not self.place.layer or self.by_spatialite:
            return self.text
        uri = QgsDataSourceUri()
        uri.setDatabase(self.place.path)
        uri.setDataSource("", self.place.layer, "")
        return f"ogr:{uri.uri()}"

    @property
    def source(self) -> str:
        """What QGIS opens it by, if it is staged."""
        path, layer = self.place.path, self.place.layer
        return f"{path}|layername={layer}" if layer else path


def table_place(text: str) -> Place | None:
    """The place that a table's destination names, or None if it is the path of a whole file."""
    if text.startswith(("memory:", QgsProcessing.TEMPORARY_OUTPUT)):
        return Place()
    encoded, provider, uri = QgsProcessingUtils.decodeProviderKeyAndUri(text)
    if not encoded:
        # QGIS also takes the older form, without the slashes. One letter is a drive.
        older = re.fullmatch(r"(\w{3,}):(?://)?(.*)", text, re.DOTALL)
        if older is None:
            return place_of("ogr", text) if "|layername=" in text else None
        provider, uri = older.groups()
    if provider in ("ogr", "spatialite") and (parts := QgsDataSourceUri(uri)).database():
        by_hand = _UNESCAPED.fullmatch(uri)
        path, layer = by_hand.groups() if by_hand else (parts.database(), parts.table())
        if not uri.upper().startswith("PG:"):
            return place_of("ogr", f"{path}|layername={layer}" if layer else path)
    return place_of(provider, uri)
