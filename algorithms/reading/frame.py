"""The coordinate system that a run works in, and the way into and out of it."""

from __future__ import annotations

import struct
from dataclasses import dataclass, replace

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCoordinateTransformContext,
    QgsCsException,
    QgsGeometry,
    QgsUnitTypes,
)

from ...core import InputError
from ...core.checks import Bounds
from ...core.space import geodesy
from ..support.log import Log

CHUNK = 200_000


@dataclass(frozen=True)
class Frame:
    log: Log
    #: The project's chosen operations between coordinate systems.
    operations: QgsCoordinateTransformContext
    crs: QgsCoordinateReferenceSystem
    #: The stations' middle longitude, or None if coordinates are not degrees.
    meridian: float | None = None
    #: The stations lie on both sides of 180°, and so do their coordinates.
    across_seam: bool = False

    def around(self, x: np.ndarray) -> Frame:
        """This frame, for stations at the longitudes ``x``."""
        joined = geodesy.unwrap(x)
        middle = float(joined.min() + joined.max()) / 2
        return replace(self, meridian=middle, across_seam=bool(np.abs(joined).max() > 180))

    @property
    def geographic(self) -> bool:
        return self.meridian is not None

    @property
    def unit(self) -> str:
        """What lengths are in."""
        if self.geographic:
            return "degrees"
        name = QgsUnitTypes.encodeUnit(self.crs.mapUnits()) if self.crs.isValid() else ""
        return {"meters": "m", "km": "km", "feet": "ft"}.get(name, "map units")

    def transform(
        self, crs: QgsCoordinateReferenceSystem, name: str
    ) -> QgsCoordinateTransform | None:
        """From another layer's CRS into this one, by the project's chosen operations."""
        if crs.isValid() and self.crs.isValid() and crs != self.crs:
            transform = QgsCoordinateTransform(crs, self.crs, self.operations)
            if not transform.isValid():
                raise InputError(
                    f"{name} cannot be transformed from {describe(crs)} to {describe(self.crs)}."
                )
            return transform
        if crs.isValid() != self.crs.isValid():
            who = "the stations have" if crs.isValid() else f"{name} has"
            self.log.warn(f"As {who} no CRS, {name} is assumed to share the stations' coordinates.")
        return None

    def bring(
        self, x: np.ndarray, y: np.ndarray, crs: QgsCoordinateReferenceSystem, name: str
    ) -> tuple[np.ndarray, np.ndarray]:
        """Points of another layer in this frame; NaN where they have no place in it."""
        transform = self.transform(crs, name)
        if transform is not None:
            x, y = reproject(transform, x, y)
        return (x if self.meridian is None else geodesy.wrap(x, self.meridian)), y

    def join(self, x: np.ndarray, reprojected: bool) -> np.ndarray:
        """The longitudes of one outline, in one piece and on the stations' side of 180°."""
        if self.meridian is None:
            return x
        near = geodesy.wrap(x, self.meridian)
        if np.ptp(x) > 180 and (reprojected or self.across_seam) and 0 < np.ptp(near) < 180:
            return near
        middle = np.array((x.min() + x.max()) / 2)
        return x + (geodesy.wrap(middle, self.meridian) - middle)

    def aspect(self, y: float) -> float:
        """The true length of a unit of x over that of a unit of y."""
        return float(np.cos(np.radians(np.clip(y, -89, 89)))) if self.geographic else 1.0


def reproject(
    transform: QgsCoordinateTransform, x: np.ndarray, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Transform arrays of points, many to a call by passing them as one line."""
    x, y = np.broadcast_arrays(x, y)
    points = np.column_stack([x.ravel(), y.ravel()]).astype("<f8")
    result = np.full(points.shape, np.nan)
    finite = np.flatnonzero(np.isfinite(points).all(axis=1))
    pending = [finite[start : start + CHUNK] for start in range(0, len(finite), CHUNK)]
    while pending:
        rows, line = pending.pop(), QgsGeometry()
        line.fromWkb(struct.pack("<BII", 1, 2, len(rows)) + points[rows].tobytes())
        try:
            line.transform(transform)
            result[rows] = np.frombuffer(bytes(line.asWkb()), float, offset=9).reshape(-1, 2)
        except QgsCsException:
            if len(rows) > 1:
                pending += np.array_split(rows, min(len(rows), 8))
    result[~np.isfinite(result).all(axis=1)] = np.nan
    return result[:, 0].reshape(x.shape), result[:, 1].reshape(x.shape)


def inverse(transform: QgsCoordinateTransform) -> QgsCoordinateTransform:
    return QgsCoordinateTransform(
        transform.destinationCrs(), transform.sourceCrs(), transform.context()
    )


def box(x: np.ndarray, y: np.ndarray) -> Bounds:
    return float(np.nanmin(x)), float(np.nanmin(y)), float(np.nanmax(x)), float(np.nanmax(y))


def union(boxes: list[Bounds]) -> Bounds:
    corners = np.array(boxes)
    return box(corners[:, ::2], corners[:, 1::2])


def is_geographic(crs: QgsCoordinateReferenceSystem) -> bool:
    """QGIS 3.22 does not know that of a custom CRS, such as a weather model's sphere."""
    return bool(crs.isGeographic() or QgsUnitTypes.encodeUnit(crs.mapUnits()) == "degrees")


def describe(crs: QgsCoordinateReferenceSystem) -> str:
    return (crs.authid() or crs.description() or "a custom CRS") if crs.isValid() else "no CRS"


def describe_box(bounds: Bounds, crs: QgsCoordinateReferenceSystem) -> str:
    left, bottom, right, top = bounds
    return f"x {left:.8g} to {right:.8g}, y {bottom:.8g} to {top:.8g} in {describe(crs)}"
