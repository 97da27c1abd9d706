"""A point cloud in the ASPRS's LAS format, 1.0 to 1.4. GDAL reads none, and QGIS gives Python no
points of one."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsFields

from ...core import InputError
from ...core.progress import Progress
from ..support.compat import field
from ..support.log import Log
from .records import Records, Rows

NAMES = ("x", "y", "z", "intensity", "classification")
#: The classes of the ground, of its model key points and of a sea bed; and those of noise.
GROUND, NOISE = (2, 8, 40), (7, 18)
#: Points that are read at once.
CHUNK = 1_000_000
#: The records that hold a CRS, and GeoTIFF's keys of a projected and of a geographic one.
_WKT, _GEO_KEYS, _CRS_KEYS = 2112, 34735, (3072, 2048)


def is_las(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"LASF"


class LasTable(Records):
    """Its ground points, if any are classified so; else all but those that are marked as noise."""

    def __init__(self, path: Path, log: Log) -> None:
        self.name, self.fields = path.stem, QgsFields()
        for name in NAMES:
            self.fields.append(field(name))
        with path.open("rb") as file:
            head = file.read(375)
            try:
                self._read_points(file, head, log)
                self.crs = _crs(file, head)
            except InputError:
                raise
            except (struct.error, ValueError):
                raise InputError(f"'{path.name}' is damaged, or ends too soon.") from None

    def _read_points(self, file: BinaryIO, head: bytes, log: Log) -> None:
        start, _, kind, size, count = struct.unpack_from("<IIBHI", head, 96)
        if kind > 10:
            raise InputError(
                f"'{self.name}' is compressed (LAZ), which cannot be read here. Convert it to LAS: "
                "with 'Convert format' under Point cloud conversion (QGIS 3.32 and later), with "
                "pdal translate, or with laszip."
            )
        count = struct.unpack_from("<Q", head, 247)[0] if head[25] >= 4 else count
        scales, offsets = np.reshape(struct.unpack_from("<6d", head, 131), (2, 3))
        names, formats = ["xyz", "intensity", "flags", "class"], ["3<i4", "<u2", "u1", "u1"]
        places = [0, 12, 15, 15 + (kind > 5)]
        layout = np.dtype({"names": names, "formats": formats, "offsets": places, "itemsize": size})
        parts, classified = [np.empty((len(NAMES), 0))], False
        file.seek(start)
        for done in range(0, count, CHUNK):
            log.check()
            batch = min(CHUNK, count - done)
            points = np.frombuffer(file.read(size * batch), layout, batch)
            classes = points["class"] & (255 if kind > 5 else 31)
            kept = ~np.isin(classes, NOISE) & (points["flags"] & (4 if kind > 5 else 128) == 0)
            ground = kept & np.isin(classes, GROUND)
            if ground.any() and not classified:
                parts, classified = [], True
            kept = ground if classified else kept
            xyz = points["xyz"][kept] * scales + offsets
            parts.append(np.vstack([xyz.T, points["intensity"][kept], classes[kept]]))
        self._columns = np.hstack(parts)
        self.check_size(used := self._columns.shape[1])
        if classified:
            log.note(f"The {used:,} ground points of the {count:,} in '{self.name}' are read.")
        else:
            log.warn(
                f"No point of '{self.name}' is classified as ground, so trees and roofs count too. "
                f"{used:,} of its {count:,} points are read: all but noise and withheld ones."
            )

    def read(self, indices: Sequence[int], points: bool, progress: Progress) -> Rows:
        x, y = self._columns[:2]
        return Rows(np.arange(len(x)), x, y, [self._columns[k] for k in indices])

    def _rows(self) -> Iterator[list[float]]:
        return (point.tolist() for point in self._columns.T)


def _crs(file: BinaryIO, head: bytes) -> QgsCoordinateReferenceSystem:
    """From the records between the header and the points, and in LAS 1.4 those after them."""
    size, _, count = struct.unpack_from("<HII", head, 94)
    lists, found = [(size, count, "<2x16sHH32x")], {}
    if head[25] >= 4:
        lists.append((*struct.unpack_from("<QI", head, 235), "<2x16sHQ32x"))
    for place, count, layout in lists:
        file.seek(place)
        for _ in range(count):
            owner, key, length = struct.unpack(layout, file.read(struct.calcsize(layout)))
            if owner.startswith(b"LASF_Projection"):
                found[key] = file.read(length)
            else:
                file.seek(length, 1)
    if _WKT in found:
        wkt = found[_WKT].strip(b"\0").decode(errors="replace")
        return QgsCoordinateReferenceSystem.fromWkt(wkt)
    keys = {key: value for key, _, _, value in struct.iter_unpack("<4H", found.get(_GEO_KEYS, b""))}
    # 32767 is a CRS of the user's own.
    code = next((keys[key] for key in _CRS_KEYS if key in keys), 32767)
    return QgsCoordinateReferenceSystem(f"EPSG:{code}" if code != 32767 else "")
