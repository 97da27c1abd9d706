"""The cells of an output raster."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem

from ...core import InputError
from ...core.checks import Bounds
from .frame import Frame, box, describe, reproject
from .rasters import Band

MANY_CELLS, MAX_CELLS = 100_000_000, 1_000_000_000
#: Metres in a degree of latitude.
DEGREE = 111_200
#: The side of a block, in cells, and of a tile in the GeoTIFF.
BLOCK = 256
#: Cells on the long side by default.
LONG_SIDE = 500


@dataclass(frozen=True)
class Grid:
    """North-up cells, or a block of them that starts at ``column`` and ``row``."""

    left: float
    top: float
    dx: float
    dy: float
    width: int
    height: int
    column: int = 0
    row: int = 0

    @property
    def transform(self) -> tuple[float, ...]:
        left, top = self.left + self.column * self.dx, self.top - self.row * self.dy
        return left, self.dx, 0.0, top, 0.0, -self.dy

    @property
    def bounds(self) -> Bounds:
        left, _, _, top, _, _ = self.transform
        return left, top - self.height * self.dy, left + self.width * self.dx, top

    @property
    def x(self) -> np.ndarray:
        """The cells' centres, as a row."""
        return self.left + (self.column + np.arange(self.width) + 0.5) * self.dx

    @property
    def y(self) -> np.ndarray:
        """The cells' centres, as a column."""
        return self.top - (self.row + np.arange(self.height)[:, None] + 0.5) * self.dy

    def blocks(self) -> Iterator[Grid]:
        for row in range(0, self.height, BLOCK):
            for column in range(0, self.width, BLOCK):
                width, height = min(BLOCK, self.width - column), min(BLOCK, self.height - row)
                yield replace(self, width=width, height=height, column=column, row=row)

    def share_before(self, block: Grid) -> float:
        return (block.row * self.width + block.column * block.height) / (self.width * self.height)

    @classmethod
    def preview(cls, bounds: Bounds, long_side: int) -> Grid:
        """Square cells about ``bounds``, ``long_side`` of them along its longer side."""
        left, bottom, right, top = bounds
        size = max(right - left, top - bottom) / long_side or 1.0
        width, height = (max(math.ceil(side / size), 4) for side in (right - left, top - bottom))
        left, top = (left + right - width * size) / 2, (bottom + top + height * size) / 2
        return cls(left, top, size, size, width, height)


@dataclass(frozen=True)
class Extent:
    """EXTENT. Without a valid ``crs`` it is in the stations' coordinates."""

    bounds: Bounds
    crs: QgsCoordinateReferenceSystem

    def within(self, frame: Frame) -> Bounds:
        x, y = np.array(self.bounds[::2]), np.array(self.bounds[1::2])
        transform = frame.transform(self.crs, "the extent") if self.crs.isValid() else None
        if transform is not None:
            across, up = (np.linspace(low, high, 41) for low, high in (x, y))
            x, y = reproject(transform, across, up[:, None])
            if np.isnan(x).all():
                raise InputError(f"The extent cannot be transformed to {describe(frame.crs)}.")
            x = x[~np.isnan(x)]
        return box(frame.join(x, transform is not None), y)


def round_size(size: float) -> float:
    """The nearest of 1, 2, 2.5 and 5 times a power of ten."""
    power = math.floor(math.log10(size))
    options = [float(f"{digits}e{power}") for digits in (1, 2, 2.5, 5, 10)]
    return min(options, key=lambda option: abs(math.log(option / size)))


def choose_grid(
    frame: Frame, bounds: Bounds, given: float | None, like: Band | None, split: int = 1
) -> Grid:
    """Cells that cover ``bounds``: of the ``given`` size, or ``like``'s own, or of a round size.

    ``split`` cuts each of ``like``'s cells into that many along a side.
    """
    left, bottom, right, top = bounds
    log, long_side = frame.log, max(right - left, top - bottom)
    if given:
        dx = dy = given
    elif like is not None and not like.rotated:
        x0, dx, _, y0, _, dy = like.transform
        dx, dy = abs(dx) / split, abs(dy) / split
        if frame.geographic:
            x0 += 360 * round(((left + right) - (like.bounds[0] + like.bounds[2])) / 720)
        left = x0 + math.floor((left - x0) / dx + 1e-6) * dx
        top = y0 + math.ceil((top - y0) / dy - 1e-6) * dy
    else:
        dx = dy = round_size(long_side / LONG_SIDE or 1.0)
    cells = np.array([(right - left) / dx, (top - bottom) / dy])
    width, height = np.maximum(np.ceil(cells - 1e-6), 1).tolist()
    unit = "degrees" if frame.geographic else "map units"
    _check_cells(frame, f"{dx:g} {unit}", dx, long_side, width, height)
    log.note(f"The grid has {width:,.0f} × {height:,.0f} cells of {dx:g} × {dy:g} {unit}.")
    return Grid(left, top, dx, dy, int(width), int(height))


def _check_cells(
    frame: Frame, cell: str, size: float, long_side: float, width: float, height: float
) -> None:
    """Catch a pixel size that was meant in other units, before the work."""
    log, label = frame.log, frame.log.label("PIXEL_SIZE")
    usual = f"such as {round_size(long_side / LONG_SIDE or 1.0):g}"
    usual += f", in the units of the map's CRS ({describe(frame.crs)})"
    made = f"a raster of {width:,.0f} × {height:,.0f} = {width * height:,.0f} cells"
    if width * height > MAX_CELLS:
        raise InputError(
            f"Cells of {cell} would make {made}; the limit is {MAX_CELLS:,}. Give a larger "
            f"{label}, {usual}, or a smaller extent."
        )
    if width * height > MANY_CELLS:
        log.warn(
            f"Cells of {cell} make {made}, which takes long and up to "
            f"{width * height * 4e-9:.1f} GB for each band. If you did not mean that, cancel, and "
            f"give a larger {label}, {usual}."
        )
    advice = f"{label} is in the units of the map's CRS."
    if frame.geographic:
        advice += f" For cells of about {size:g} m, give {size / DEGREE:.2g}"
        other = log.offers("TARGET_CRS") and f", or a projected {log.label('TARGET_CRS')}"
        advice += f"{other or ''}."
    if frame.geographic and size > 360:
        raise InputError(f"A cell of {cell} is larger than the Earth. {advice}")
    if size > long_side > 0:
        log.warn(f"One cell of {cell} covers the whole map, which is {long_side:g} wide. {advice}")
