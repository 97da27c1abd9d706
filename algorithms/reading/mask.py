"""Polygons that clip the output."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from osgeo import gdal, ogr
from qgis.core import QgsCoordinateTransform, QgsCsException, QgsGeometry, QgsPointXY, QgsWkbTypes

from ...core import InputError
from ..support.compat import gdal_errors, memory_vectors
from .frame import Frame, describe, union
from .grid import Grid
from .vectors import VectorSource


class Mask:
    """A cell is inside if its centre is. Each part is burnt alone, so validity does not matter."""

    def __init__(self, source: VectorSource, frame: Frame) -> None:
        records = source.open(frame.log)
        transform = frame.transform(records.crs, f"the mask '{records.name}'")
        self.parts: list[QgsGeometry] = []
        try:
            for feature in records.features():
                frame.log.check()
                self.parts += [
                    in_frame(p, frame, transform) for p in polygons_of(feature.geometry())
                ]
        except QgsCsException:
            raise InputError(
                f"The mask '{records.name}' cannot be transformed from {describe(records.crs)} to "
                f"{describe(frame.crs)}. Check its CRS, or clip it to the stations' region."
            ) from None
        if not self.parts:
            raise InputError(f"The mask '{records.name}' has no polygons. Check its selection.")
        boxes = [part.boundingBox() for part in self.parts]
        self._boxes = np.array(
            [(b.xMinimum(), b.yMinimum(), b.xMaximum(), b.yMaximum()) for b in boxes]
        )
        self.bounds = union(self._boxes.tolist())
        self._strip: tuple[Grid, np.ndarray] | None = None

    def inside(self, grid: Grid, block: Grid) -> np.ndarray:
        strip = Grid(grid.left, grid.top, grid.dx, grid.dy, grid.width, block.height, 0, block.row)
        if self._strip is None or self._strip[0] != strip:
            self._strip = strip, self.on(strip)
        return self._strip[1][:, block.column : block.column + block.width]

    def on(self, grid: Grid) -> np.ndarray:
        left, bottom, right, top = grid.bounds
        west, south, east, north = self._boxes.T
        shapes = []
        for k in np.flatnonzero(
            (west <= right) & (east >= left) & (south <= top) & (north >= bottom)
        ):
            # An island that may hold no cell's centre still gets the cell that it lies in.
            small = east[k] - west[k] < 2 * grid.dx and north[k] - south[k] < 2 * grid.dy
            shapes += [self.parts[k], self.parts[k].pointOnSurface()] if small else [self.parts[k]]
        return burn(shapes, grid)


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


def polygons_of(geometry: QgsGeometry) -> Iterator[QgsGeometry]:
    for part in [] if geometry.isEmpty() else geometry.asGeometryCollection():
        if part.isMultipart():
            yield from polygons_of(part)
        elif part.type() == QgsWkbTypes.GeometryType.PolygonGeometry and not part.isEmpty():
            part.convertToStraightSegment()
            part.get().dropMValue()
            part.get().dropZValue()
            yield part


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
    is_line = part.type() == QgsWkbTypes.GeometryType.LineGeometry
    rings = [part.asPolyline()] if is_line else part.asPolygon()
    x = iter(frame.join(np.array([p.x() for ring in rings for p in ring]), transform is not None))
    moved = [[QgsPointXY(next(x), p.y()) for p in ring] for ring in rings]
    return QgsGeometry.fromPolylineXY(moved[0]) if is_line else QgsGeometry.fromPolygonXY(moved)
