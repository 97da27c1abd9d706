"""A Shapefile whose points and numbers are all there is two tables of records of one length each.

numpy reads those several times faster than GDAL.
"""

from __future__ import annotations

from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...core.progress import Progress

#: The shape types Point, PointZ and PointM.
POINTS = 1, 11, 21
#: Records that are read at once.
PIECE = 100_000


def plain_shapefile(path: Path, names: list[str], count: Progress) -> np.ndarray | None:
    """Rows of ids, x, y and each field; or None if a record is deleted, empty, moved or odd."""
    if path.suffix != ".shp":
        return None
    try:
        with path.open("rb") as shapes, path.with_suffix(".dbf").open("rb") as values:
            return _read(shapes, np.fromfile(path.with_suffix(".shx"), ">i4"), values, names, count)
    except (OSError, ValueError, LookupError):
        return None


def _read(
    shapes: BinaryIO, index: np.ndarray, values: BinaryIO, names: list[str], count: Progress
) -> np.ndarray | None:
    # Both are in words of two bytes.
    starts, lengths = index[25:].reshape(-1, 2).T
    size, (total, record) = 8 + 2 * int(lengths[0]), _records(values, names)
    if total != len(starts) or (starts != 50 + size // 2 * np.arange(total, dtype=np.int64)).any():
        return None
    point = _layout({"type": ("<i4", 8), "x": ("<f8", 12), "y": ("<f8", 20)}, size)
    table = np.empty((3 + len(names), total))
    table[0] = np.arange(total)
    shapes.seek(100)
    for start in range(0, total, PIECE):
        count(start)
        some = table[1:, start : start + PIECE]
        places, rows = (
            np.frombuffer(file.read(some.shape[1] * layout.itemsize), layout, some.shape[1])
            for file, layout in ((shapes, point), (values, record))
        )
        if not np.isin(places["type"], POINTS).all() or (rows[" "] != b" ").any():
            return None
        some[:] = places["x"], places["y"], *(rows[name].astype(float) for name in names)
    return table


def _records(file: BinaryIO, names: list[str]) -> tuple[int, np.dtype]:
    """How many a dBASE file has, and where the numbers ``names`` lie in each. The field " " is the
    mark of a deleted one. The file is left at the first."""
    total, start, size = np.frombuffer(file.read(32), "<u4, <u2, <u2", 1, 4)[0].tolist()
    header, found, offset = file.read(start - 32), {" ": ("S1", 0)}, 1
    for at in range(0, len(header) - 31, 32):
        name, kind, width = header[at : at + 11], header[at + 11 : at + 12], header[at + 16]
        if name.startswith(b"\r"):
            break
        if kind in b"NF":
            found.setdefault(name.split(b"\0")[0].decode("latin-1"), (f"S{width}", offset))
        offset += width
    if offset != size:
        raise ValueError("The fields do not fill the records.")
    return total, _layout({name: found[name] for name in (" ", *names)}, size)


def _layout(fields: dict[str, tuple[str, int]], size: int) -> np.dtype:
    formats, offsets = zip(*fields.values())
    return np.dtype(
        {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size}
    )
