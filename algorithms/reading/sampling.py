"""A raster band's values at points of the run's frame."""

from __future__ import annotations

from typing import Callable

import numpy as np

from ...core.space import geodesy
from .frame import Frame, inverse, is_geographic, reproject
from .rasters import Band

#: The most cells that are read at once.
WINDOW = 1_500_000
#: With so many bands or more, a window has no more values than with these.
BANDS = 4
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
        degrees = frame.geographic if self._transform is None else is_geographic(band.crs)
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
        return self._values(*self._cells(x, y))

    def _values(self, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        return bilinear(self.band, column, row)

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
                return self._values(*fine)
        return self.at(x, y)

    def at_or_near(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values, and which of them come from a nearby cell in place of nodata."""
        band, values = self.band, self.at(x, y)
        if not (gaps := np.isnan(values)).any():
            return values, gaps
        values, (column, row) = values.copy(), self._cells(x, y)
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


class ClassSampler(Sampler):
    """The cell's own value, so that codes are never blended."""

    def _values(self, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        # A place on the far edge is in the last cell.
        sizes = self.band.width, self.band.height
        return bilinear(
            self.band, *(np.floor(v) + 0.5 - (v == n) for v, n in zip((column, row), sizes))
        )


class _AllBands(Sampler):
    """Its values have a first axis of bands. Those at the last places are kept."""

    _last: tuple[np.ndarray, ...] = ()

    def _values(self, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        return bilinear(self.band, column, row, every=True)

    def one(
        self, number: int, how: Callable[..., np.ndarray], x: np.ndarray, y: np.ndarray
    ) -> np.ndarray:
        last = self._last
        if not (last and np.array_equal(last[0], x) and np.array_equal(last[1], y)):
            last = x, y, how(x, y)
        self._last = last if number < self.band.count else ()
        return last[2][number - 1]


class BandSampler(Sampler):
    """One band of a file whose bands are all wanted in turn, and so are read together."""

    def __init__(self, band: Band, frame: Frame, shared: _AllBands) -> None:
        super().__init__(band, frame)
        self._all = shared

    @classmethod
    def of_all(cls, first: Band, frame: Frame) -> list[BandSampler]:
        shared = _AllBands(first, frame)
        return [cls(first.sibling(k + 1), frame, shared) for k in range(first.count)]

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self._all.one(self.band.number, self._all.at, x, y)

    def on_grid(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self._all.one(self.band.number, self._all.on_grid, x, y)


def _stretch(rows: np.ndarray, count: int) -> np.ndarray:
    """Interpolate evenly spaced rows to more of them."""
    at = np.linspace(0, len(rows) - 1, count)
    before = np.minimum(at.astype(np.intp), len(rows) - 2)
    return rows[before] + np.diff(rows, axis=0)[before] * (at - before)[:, None]


def bilinear(band: Band, column: np.ndarray, row: np.ndarray, every: bool = False) -> np.ndarray:
    """Interpolate between the valid cell centres round each place; NaN in a nodata cell.

    With ``every``, for each band of its file, along a first axis.
    """
    inside = (column >= 0) & (column <= band.width) & (row >= 0) & (row <= band.height)
    if not (inside.all() and inside.size):
        return _in_parts(band, column, row, [inside] if inside.any() else [], every)
    u, v = np.clip(column - 0.5, 0, band.width - 1), np.clip(row - 0.5, 0, band.height - 1)
    centred = all(np.abs(a - np.round(a)).max() < 1e-6 for a in (u, v))
    if centred:
        u, v = np.round(u), np.round(v)
    left, top = int(u.min()), int(v.min())
    width, height = int(np.ceil(u.max())) - left + 1, int(np.ceil(v.max())) - top + 1
    if width * height * max(every * band.count / BANDS, 1) > WINDOW:
        half = u < left + width / 2 if width > 4 * height else v < top + height / 2
        half = np.broadcast_to(half, inside.shape)
        return _in_parts(band, column, row, [half, ~half], every)
    window = band.read(left, top, width, height, every)
    u, v = u - left, v - top
    spots = (v + 0.5).astype(np.intp) * width + (u + 0.5).astype(np.intp)
    own = window.reshape(*window.shape[:-2], -1).take(spots, axis=-1)
    if centred:
        return own
    if every:
        return np.array([_blended(*each, u, v) for each in zip(window, own)])
    return _blended(window, own, u, v)


def _blended(window: np.ndarray, own: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    height, width = window.shape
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
    band: Band, column: np.ndarray, row: np.ndarray, parts: list[np.ndarray], every: bool
) -> np.ndarray:
    column, row = np.broadcast_arrays(column, row)
    values = np.full((band.count,) * every + column.shape, np.nan)
    for part in parts:
        values[..., part] = bilinear(band, column[part], row[part], every)
    return values
