"""Where the user wants an output."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

from qgis.core import QgsDataSourceUri, QgsProcessing, QgsProject

from ..reading.places import SERVERS, Place, place_of

_FILE_URI = re.compile(r"(ogr|spatialite):(dbname=.*)", re.DOTALL)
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
        whole = not self.place.layer or self.place.path.lower().endswith(".gpkg")
        return bool(self.place.path) and whole and self.remapping is None

    @property
    def replaces_file(self) -> bool:
        return self.staged and not self.place.layer

    @property
    def source(self) -> str:
        """What QGIS opens it by, if it is staged."""
        path, layer = self.place.path, self.place.layer
        return f"{path}|layername={layer}" if layer else path


def table_place(text: str) -> Place | None:
    """The place that a table's destination names, or None if it is the path of a whole file."""
    if text.startswith(("memory:", QgsProcessing.TEMPORARY_OUTPUT)):
        return Place()
    if match := _FILE_URI.fullmatch(text):
        uri, by_hand = QgsDataSourceUri(match[2]), _UNESCAPED.fullmatch(match[2])
        path, layer = by_hand.groups() if by_hand else (uri.database(), uri.table())
        return place_of("ogr", f"{path}|layername={layer}")
    prefix, colon, rest = text.partition(":")
    provider = {"postgis": "postgres"}.get(prefix, prefix)
    if colon and provider in SERVERS:
        return place_of(provider, rest[2:] if rest.startswith("//") else rest)
    if "|layername=" in text:
        return place_of("ogr", text)
    return Place() if re.match(r"\w{3,}:", text) else None
