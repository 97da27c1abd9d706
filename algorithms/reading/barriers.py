"""Barriers and masks as the vertices that the core takes."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np
from qgis.core import QgsCsException, QgsGeometry, QgsPointXY, QgsRectangle, QgsSpatialIndex

from ...core import InputError
from ...core.checks import Bounds
from .frame import Frame, describe
from .mask import LINE, in_frame, parts_of
from .vectors import VectorSource

#: Barriers count to this many widths of the map beyond it.
AROUND = 3


def dissolved(polygons: Sequence[QgsGeometry]) -> list[QgsGeometry]:
    """Valid polygons that neither overlap nor share an edge."""
    repaired = ([each] if each.isGeosValid() else parts_of(each.makeValid()) for each in polygons)
    valid = [part for parts in repaired for part in parts]
    union = QgsGeometry.unaryUnion(valid) if len(valid) > 1 else QgsGeometry()
    return valid if union.isEmpty() else list(parts_of(union))


def vertices(shape: QgsGeometry) -> Any:
    """Of a flat line, an array of x, y rows. Of a polygon, a list of those."""
    data, is_line = bytes(shape.asWkb()), shape.type() == LINE
    count, at = (1, 5) if is_line else (struct.unpack_from("<I", data, 5)[0], 9)
    arrays = []
    for _ in range(count):
        (size,) = struct.unpack_from("<I", data, at)
        arrays.append(np.frombuffer(data, "<f8", 2 * size, at + 4).reshape(-1, 2))
        at += 4 + 16 * size
    return arrays[0] if is_line else arrays


def read_barriers(
    source: VectorSource, frame: Frame, bounds: Bounds
) -> tuple[list[QgsGeometry], list[QgsGeometry]]:
    """The lines and the polygons near ``bounds``."""
    records, (left, bottom, right, top) = source.open(frame.log), bounds
    transform = frame.transform(records.crs, f"the barriers '{records.name}'")
    margin = AROUND * max(right - left, top - bottom)
    window = QgsRectangle(*bounds).buffered(margin)
    shapes, lost = [], 0
    for feature in records.features():
        frame.log.check()
        for part in (*parts_of(feature.geometry(), LINE), *parts_of(feature.geometry())):
            try:
                shapes.append(in_frame(part, frame, transform))
            except QgsCsException:
                lost += 1
    if lost:
        frame.log.warn(
            f"{lost:,} part(s) of '{records.name}' cannot be transformed to {describe(frame.crs)}, "
            "and are no barriers. Clip the layer to the stations' region."
        )
    if not shapes:
        raise InputError(f"{source.label} needs lines or polygons, and '{records.name}' has none.")
    near = [shape for shape in shapes if shape.boundingBox().intersects(window)]
    if not near:
        frame.log.warn(f"No barrier of '{records.name}' lies near the stations. Check its CRS.")
    lines = [shape for shape in near if shape.type() == LINE]
    polygons = [shape for shape in near if shape.type() != LINE]
    within = (p if window.contains(p.boundingBox()) else p.clipped(window) for p in polygons)
    return lines, dissolved([part for each in within for part in parts_of(each)])


class Sides:
    """Cuts polygons into the parts that lie on one side of every barrier."""

    def __init__(self, lines: Sequence[QgsGeometry], land: Sequence[QgsGeometry]) -> None:
        self._shapes, self._lines, self._index = [*lines, *land], len(lines), QgsSpatialIndex()
        for number, shape in enumerate(self._shapes):
            self._index.addFeature(number, shape.boundingBox())

    def of(self, polygon: QgsGeometry) -> list[QgsGeometry]:
        box = polygon.boundingBox()
        near = [k for k in self._index.intersects(box) if polygon.intersects(self._shapes[k])]
        parts, lines = [polygon], [self._shapes[k] for k in near if k < self._lines]
        if lines:
            # A fault that ends inside has no sides, until a line through its tip gives it some.
            across = box.xMinimum() - box.width(), box.xMaximum() + box.width()
            tips = [line.asPolyline()[end] for line in lines for end in (0, -1)]
            lines += [
                QgsGeometry.fromPolylineXY([QgsPointXY(x, tip.y()) for x in across])
                for tip in tips
                if box.contains(tip)
            ]
            edges = QgsGeometry.unaryUnion([QgsGeometry(polygon.constGet().boundary()), *lines])
            faces = parts_of(QgsGeometry.polygonize([edges]))
            parts = [face for face in faces if polygon.contains(face.pointOnSurface())]
        if land := [self._shapes[k] for k in near if k >= self._lines]:
            ashore = QgsGeometry.collectGeometry(land)
            cuts = [cut for p in parts for cut in (p.difference(ashore), p.intersection(ashore))]
            parts = [part for cut in cuts for part in parts_of(cut)]
        parts = [part for part in parts if part.area() > 1e-9 * polygon.area()]
        # GEOS gives nothing, or less, for a geometry that it cannot handle.
        whole = abs(sum(part.area() for part in parts) / polygon.area() - 1) < 1e-4
        return parts if whole else [polygon]
