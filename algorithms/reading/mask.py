"""A layer's polygons in the run's frame, and the mask that they make on a grid."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from osgeo import gdal, ogr
from qgis.core import QgsCoordinateTransform, QgsCsException, QgsGeometry, QgsPointXY, QgsWkbTypes

from ...core import InputError
from ...core.checks import Bounds
from ..support.compat import gdal_errors, memory_vectors
from .frame import Frame, describe, union
from .grid import Grid
from .records import Records
from .vectors import VectorSource

LINE, POLYGON = QgsWkbTypes.GeometryType.LineGeometry, QgsWkbTypes.GeometryType.PolygonGeometry


class Mask:
    """A cell is inside if its centre is. Each part is burnt alone, so validity does not matter."""

    def __init__(self, source: VectorSource, frame: Frame) -> None:
        records = source.open(frame.log)
        found = read_polygons(records, records.features(), frame, f"the mask '{records.name}'")
        self.parts = [part for parts in found for part in parts]
        if not self.parts:
            raise InputError(f"The mask '{records.name}' has no polygons. Check its selection.")
        self._boxes = boxes_of(self.parts)
        self.bounds = union(self._boxes.tolist())
        self.inside = by_strips(self.on)

    def on(self, grid: Grid) -> np.ndarray:
        shapes = []
        for k in touching(self._boxes, grid.bounds):
            part, (west, south, east, north) = self.parts[k], self._boxes[k]
            # An island that may hold no cell's centre still gets the cell that it lies in.
            small = east - west < 2 * grid.dx and north - south < 2 * grid.dy
            shapes += [part, part.pointOnSurface()] if small else [part]
        return burn(shapes, grid)


def by_strips(cells: Callable[[Grid], np.ndarray]) -> Callable[[Grid, Grid], np.ndarray]:
    """The ``cells`` of a block of a grid. A whole row of blocks is burnt at once, and kept."""
    of_strip = lru_cache(1)(cells)

    def of_block(grid: Grid, block: Grid) -> np.ndarray:
        strip = of_strip(replace(grid, height=block.height, column=0, row=block.row))
        return strip[:, block.column : block.column + block.width]

    return of_block


def burn(shapes: Sequence[QgsGeometry], grid: Grid) -> np.ndarray:
    """Whether each cell's centre lies in one of the shapes."""
    with gdal_errors("The polygons cannot be rasterised"):
        vectors = memory_vectors()
        layer = vectors.CreateLayer("shapes")
        for geometry in (each for each in shapes if not each.isEmpty()):
            feature = ogr.Feature(layer.GetLayerDefn())
            feature.SetGeometry(ogr.CreateGeometryFromWkb(bytes(geometry.asWkb())))
            layer.CreateFeature(feature)
        raster = gdal.GetDriverByName("MEM").Create("", grid.width, grid.height, 1, gdal.GDT_Byte)
        raster.SetGeoTransform(grid.transform)
        gdal.RasterizeLayer(raster, [1], layer, burn_values=[1])
        return np.frombuffer(raster.ReadRaster(), bool).reshape(grid.height, grid.width)


def parts_of(geometry: QgsGeometry, kind: Any = POLYGON) -> Iterator[QgsGeometry]:
    """Its single polygons or lines, flat and with straight segments."""
    for part in [] if geometry.isEmpty() else geometry.asGeometryCollection():
        if part.isMultipart():
            yield from parts_of(part, kind)
        elif part.type() == kind and not part.isEmpty():
            part.convertToStraightSegment()
            part.get().dropMValue()
            part.get().dropZValue()
            yield part


def read_polygons(
    records: Records, features: Iterable[Any], frame: Frame, name: str
) -> Iterator[list[QgsGeometry]]:
    """The parts of each of some features, in the frame. Messages call the layer ``name``."""
    transform = frame.transform(records.crs, name)
    try:
        for feature in features:
            frame.log.check()
            yield [in_frame(part, frame, transform) for part in parts_of(feature.geometry())]
    except QgsCsException:
        raise InputError(
            f"{name[0].upper()}{name[1:]} cannot be transformed from {describe(records.crs)} to "
            f"{describe(frame.crs)}. Check its CRS, or clip it to the stations' region."
        ) from None


def boxes_of(shapes: Iterable[QgsGeometry]) -> np.ndarray:
    boxes = (shape.boundingBox() for shape in shapes)
    return np.array([(b.xMinimum(), b.yMinimum(), b.xMaximum(), b.yMaximum()) for b in boxes])


def touching(boxes: np.ndarray, bounds: Bounds) -> np.ndarray:
    """The indices of the ``boxes`` that reach into the ``bounds``."""
    return np.flatnonzero(((boxes[:, :2] <= bounds[2:]) & (boxes[:, 2:] >= bounds[:2])).all(axis=1))


def in_frame(
    part: QgsGeometry, frame: Frame, transform: QgsCoordinateTransform | None
) -> QgsGeometry:
    if transform is not None:
        # Long straight edges curve in another projection.
        size = max(part.boundingBox().width(), part.boundingBox().height())
        part = part.densifyByDistance(size / 100) if size else part
        part.transform(transform)
    bounds = part.boundingBox()
    ends = np.array([bounds.xMinimum(), bounds.xMaximum()])
    if frame.meridian is None or np.abs(ends - frame.meridian).max() <= 180:
        return part
    is_line = part.type() == LINE
    rings = [part.asPolyline()] if is_line else part.asPolygon()
    x = iter(frame.join(np.array([p.x() for ring in rings for p in ring]), transform is not None))
    moved = [[QgsPointXY(next(x), p.y()) for p in ring] for ring in rings]
    return QgsGeometry.fromPolylineXY(moved[0]) if is_line else QgsGeometry.fromPolygonXY(moved)
