"""Points of an area, distances between them, and samples that are spread over them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..space.locations import Locations

#: The Hilbert curve runs through 2^BITS cells a side.
BITS = 15


@dataclass(frozen=True, eq=False)
class PointSet(Locations):
    """Locations as the user gave them, with the area that each stands for and its zone from 0."""

    weights: np.ndarray
    zone: np.ndarray | None = None

    @cached_property
    def points(self) -> np.ndarray:
        """A row for each, such that distances are in the units of y."""
        return self.space.in_units_of_y(self.x, self.y)

    def take(self, rows: Any) -> PointSet:
        """Return some of the rows."""
        zone = None if self.zone is None else self.zone[rows]
        return replace(super().take(rows), weights=self.weights[rows], zone=zone)

    def sample(self, count: int, sizes: np.ndarray) -> PointSet:
        """Return about ``count`` of them, more where ``sizes`` are large, which stand for all."""
        rows, probabilities = spread_sample(self, count, sizes)
        return replace(self.take(rows), weights=self.weights[rows] / probabilities)


def distances(points: np.ndarray, one: np.ndarray) -> np.ndarray:
    """Return each point's distance from one."""
    offsets = points - one
    return np.sqrt(np.einsum("ij,ij->i", offsets, offsets))


def is_clear(gaps: np.ndarray, min_distance: float) -> np.ndarray:
    """Say whether a station may stand so far from the nearest one. Rounding does not forbid it."""
    return gaps > min_distance * (1 - 1e-12)


def farthest_first(points: np.ndarray, gaps: np.ndarray, count: int) -> tuple[np.ndarray, float]:
    """Return rows that each lie furthest from those before, and the gap that the last one filled.

    ``gaps`` are the distances from whatever is there already.
    """
    rows, last = [], 0.0
    for _ in range(min(count, len(points))):
        rows.append(int(gaps.argmax()))
        last, gaps = float(gaps[rows[-1]]), np.minimum(gaps, distances(points, points[rows[-1]]))
        gaps[rows[-1]] = -1
    return np.array(rows, np.intp), last


def inclusion(sizes: np.ndarray, count: int) -> np.ndarray:
    """Return probabilities of at most 1, in proportion to ``sizes``, that add up to ``count``."""
    if np.count_nonzero(sizes) <= count:
        return (sizes > 0).astype(float)
    rising = np.sort(sizes)
    largest, rest = rising[::-1][:count], np.cumsum(rising)[::-1][:count]
    # The k largest are certain, for the least k that leaves the next one a probability below 1.
    scales = (count - np.arange(count)) / rest
    return np.minimum(sizes * scales[np.argmax(largest * scales <= 1)], 1)


def spread_sample(points: PointSet, count: int, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sample along a Hilbert curve, zone by zone, and return the rows and their probabilities."""
    probabilities = inclusion(sizes, count)
    if len(points) <= count:
        rows = np.flatnonzero(probabilities)
        return rows, probabilities[rows]
    keys = [_hilbert(points.x, points.y), *([] if points.zone is None else [points.zone])]
    order = np.lexsort(keys)
    passed = np.floor(np.cumsum(probabilities[order]) + 0.5)
    rows = np.sort(order[np.diff(passed, prepend=0) > 0])
    return rows, probabilities[rows]


def _hilbert(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    last = 2**BITS - 1
    scale = last / (max(np.ptp(x), np.ptp(y)) or 1.0)
    i, j = (((v - v.min()) * scale).astype(np.int32) for v in (x, y))
    along = np.zeros(len(x), np.int32)
    for bit in range(BITS - 1, -1, -1):
        right, up = (i >> bit) & 1, (j >> bit) & 1
        along = 4 * along + ((3 * right) ^ up)
        mirror = last * right
        i, j = np.where(up, i, j ^ mirror), np.where(up, j, i ^ mirror)
    return along
