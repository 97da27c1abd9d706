"""A sheet whose header GDAL misses: under a title, above a row of units, or with years as names."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from osgeo import gdal
from qgis.core import QgsCoordinateReferenceSystem

from ..support.compat import gdal_errors, gdal_options
from .places import Place
from .records import folded
from .text_files import HEAD, Names, TextTable, find_header, names_of

_DRIVERS = {".xlsx": "XLSX", ".xlsm": "XLSX", ".ods": "ODS", ".xls": "XLS"}


def hides_header(place: Place, names: Sequence[str]) -> bool:
    """GDAL numbers the columns that it has no name for."""
    unnamed = sum(bool(re.fullmatch(r"Field\d+", name)) for name in names)
    return Path(place.path).suffix.lower() in _DRIVERS and unnamed >= max(len(names) - 1, 1)


class SheetTable(TextTable):
    """It is read as the same table in a CSV would be."""

    def __init__(self, place: Place, name: str, expected: Sequence[str]) -> None:
        self._path, self.name, self.crs = Path(place.path), name, QgsCoordinateReferenceSystem()
        cells = [row for row in _cells(place) if any(row)]
        _, skipped, header = find_header(cells[:HEAD], {folded(each) for each in expected})
        self._data, self.fields = cells[skipped:], Names(names_of(header))

    def _rows(self) -> Iterator[list[str]]:
        return iter(self._data)


def _cells(place: Place) -> list[list[str]]:
    driver = _DRIVERS[Path(place.path).suffix.lower()]
    options = {f"OGR_{driver}_HEADERS": "DISABLE", f"OGR_{driver}_FIELD_TYPES": "STRING"}
    with gdal_options(**options), gdal_errors(f"{place.path} cannot be read"):
        dataset = gdal.OpenEx(place.path, gdal.OF_VECTOR)
        return [
            [feature.GetFieldAsString(k) for k in range(feature.GetFieldCount())]
            for feature in dataset.GetLayer(place.layer or place.index or 0)
        ]
