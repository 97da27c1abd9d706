"""Random fields as sums of waves, which can be evaluated anywhere and need no grid."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..numerics.dense import product
from ..numerics.lattice import is_raster
from . import geodesy

#: Over a narrower range of scales than this, Mercator's plane stands in for the globe.
FLAT_ENOUGH = 1.12


@dataclass(frozen=True)
class Space:
    """Where the waves run. In a plane, each axis depends on one coordinate alone."""

    origin: tuple[float, float]
    geographic: bool
    planar: bool

    @classmethod
    def of(cls, y: np.ndarray, origin: tuple[float, float], geographic: bool) -> Space:
        scales = np.cos(np.radians(np.clip(y, -89, 89))) if geographic else np.ones(1)
        return cls(origin, geographic, bool(scales.max() < FLAT_ENOUGH * scales.min()))

    def axes(self, x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
        if not self.planar:
            return list(np.moveaxis(geodesy.local_space(x, y, self.origin), -1, 0))
        if not self.geographic:
            return [x - self.origin[0], y - self.origin[1]]
        degree = geodesy.degree_lengths(np.array(self.origin[1]))[0]
        north, middle = (
            np.arcsinh(np.tan(np.radians(np.clip(v, -89, 89)))) for v in (y, self.origin[1])
        )
        return [degree * (x - self.origin[0]), degree * np.degrees(north - middle)]


@dataclass(frozen=True, eq=False)
class Waves:
    """Several independent fields that share their waves' frequencies."""

    space: Space
    #: A row for each axis, and a column for each wave.
    frequencies: np.ndarray
    #: For each field, the heights of the cosines and then of the sines.
    heights: np.ndarray

    def __call__(self, x: np.ndarray, y: np.ndarray) -> Iterator[np.ndarray]:
        axes = self.space.axes(x, y)
        if not (self.space.planar and is_raster(x, y)):
            yield from self._anywhere(np.broadcast_arrays(*axes))
            return
        # The sum formula for the cosine makes a raster one matrix product.
        across, down = (np.outer(at, each) for at, each in zip(axes, self.frequencies))
        columns, cos, sin = np.hstack([np.cos(across), np.sin(across)]), np.cos(down), np.sin(down)
        for a, b in self.heights.reshape(len(self.heights), 2, -1):
            yield product(np.hstack([a * cos + b * sin, b * cos - a * sin]), columns.T)

    def _anywhere(self, axes: list[np.ndarray]) -> np.ndarray:
        points = np.column_stack([axis.ravel() for axis in axes])
        values, step = (
            np.empty((len(self.heights), len(points))),
            100_000 // self.frequencies.shape[1],
        )
        for start in range(0, len(points), step):
            turns = product(points[start : start + step], self.frequencies / (2 * np.pi))
            # In single precision, which is several times faster, once the whole turns are off.
            phases = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
            waves = np.hstack([np.cos(phases), np.sin(phases)]).astype(float)
            values[:, start : start + step] = product(self.heights, waves.T)
        return values.reshape(-1, *axes[0].shape)
