"""A raster band's values at points of the run's frame."""

from __future__ import annotations

import numpy as np

from ...core.numerics import geodesy
from .frame import Frame, inverse, reproject
from .rasters import Band

#: The most cells that are read at once.
WINDOW = 1_500_000
#: A station on nodata takes the nearest valid cell within this many.
REACH = 2
#: On a raster, every STRIDE-th cell is reprojected, if that errs by less than ERROR cells.
STRIDE, ERROR = 8, 1e-3


class Sampler:
    def __init__(self, band: Band, frame: Frame) -> None:
        self.band = band
        inward = frame.transform(band.crs, f"'{band.name}'")
        self._transform = None if inward is None else inverse(inward)
        left, _, right, _ = band.bounds
        degrees = frame.geographic if self._transform is None else band.crs.isGeographic()
        self._meridian = (left + right) / 2 if degrees else None

    @property
    def shares_frame(self) -> bool:
        return self._transform is None

    def _cells(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._transform is not None:
            x, y = reproject(self._transform, x, y)
        return self.band.cell(x if self._meridian is None else geodesy.wrap(x, self._meridian), y)

    def covers(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        column, row = self._cells(x, y)
        return (column >= 0) & (column <= self.band.width) & (row >= 0) & (row <= self.band.height)

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return bilinear(self.band, *self._cells(x, y))

    def on_grid(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """At an even row of x against an even column of y."""
        if self._transform is not None and min(x.size, y.size) > 2 * STRIDE:
            across, down = (
                np.linspace(v.flat[0], v.flat[-1], v.size // STRIDE + 1) for v in (x, y)
            )
            coarse = self._cells(across, down[:, None])
            bends = [np.abs(np.diff(c, 2, axis)).max() for c in coarse for axis in (0, 1)]
            if np.max(bends) < 4 * ERROR:
                fine = (_stretch(_stretch(c.T, x.size).T, y.size) for c in coarse)
                return bilinear(self.band, *fine)
        return self.at(x, y)

    def at_or_near(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values, and which of them come from a nearby cell in place of nodata."""
        band, (column, row) = self.band, self._cells(x, y)
        values = bilinear(band, column, row)
        gaps = np.isnan(values)
        near = gaps & (np.abs(column - band.width / 2) < band.width / 2 + REACH)
        near &= np.abs(row - band.height / 2) < band.height / 2 + REACH
        down, across = np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1].reshape(2, 1, -1) + 0.5
        for rows in np.array_split(np.flatnonzero(near), near.sum() // 20_000 + 1):
            u, v = column[rows, None], row[rows, None]
            centres = np.floor(u) + across, np.floor(v) + down
            around = bilinear(band, *centres)
            distance = np.where(np.isnan(around), np.inf, np.hypot(centres[0] - u, centres[1] - v))
            values[rows] = around[np.arange(len(rows)), distance.argmin(axis=1)]
        return values, gaps & ~np.isnan(values)


def _stretch(rows: np.ndarray, count: int) -> np.ndarray:
    """Interpolate evenly spaced rows to more of them."""
    at = np.linspace(0, len(rows) - 1, count)
    before = np.minimum(at.astype(np.intp), len(rows) - 2)
    return rows[before] + np.diff(rows, axis=0)[before] * (at - before)[:, None]


def bilinear(band: Band, column: np.ndarray, row: np.ndarray) -> np.ndarray:
    """Interpolate between the valid cell centres round each place; NaN in a nodata cell."""
    inside = (column >= 0) & (column <= band.width) & (row >= 0) & (row <= band.height)
    if not inside.any():
        return np.full(inside.shape, np.nan)
    if not inside.all():
        return _in_parts(band, column, row, [inside])
    u, v = np.clip(column - 0.5, 0, band.width - 1), np.clip(row - 0.5, 0, band.height - 1)
    centred = all(np.abs(a - np.round(a)).max() < 1e-6 for a in (u, v))
    if centred:
        u, v = np.round(u), np.round(v)
    left, top = int(u.min()), int(v.min())
    width, height = int(np.ceil(u.max())) - left + 1, int(np.ceil(v.max())) - top + 1
    if width * height > WINDOW:
        half = u < left + width / 2 if width > 4 * height else v < top + height / 2
        half = np.broadcast_to(half, inside.shape)
        return _in_parts(band, column, row, [half, ~half])
    window, u, v = band.read(left, top, width, height), u - left, v - top
    own = window[(v + 0.5).astype(np.intp), (u + 0.5).astype(np.intp)]
    if centred:
        return own
    i, j = u.astype(np.intp), v.astype(np.intp)
    total, weight = np.zeros(own.shape), np.zeros(own.shape)
    for rows, b in ((j, 1 - (v - j)), (np.minimum(j + 1, height - 1), v - j)):
        for columns, a in ((i, 1 - (u - i)), (np.minimum(i + 1, width - 1), u - i)):
            # Differences from the own cell keep a constant raster exactly constant.
            step = window[rows, columns] - own
            valid = ~np.isnan(step)
            total += np.where(valid, step, 0) * (a * b)
            weight += valid * (a * b)
    return own + total / np.maximum(weight, 0.1)


def _in_parts(
    band: Band, column: np.ndarray, row: np.ndarray, parts: list[np.ndarray]
) -> np.ndarray:
    column, row = np.broadcast_arrays(column, row)
    values = np.full(column.shape, np.nan)
    for part in parts:
        values[part] = bilinear(band, column[part], row[part])
    return values
