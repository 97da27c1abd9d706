"""The distance from a shore."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ..numerics.lattice import Lattice
from . import segments as seg

#: The smooth distance is tabulated on about this many cells a side.
CELLS = 100
#: The shore is followed by this many points to a cell, and by no more than so many in all.
FINE, MOST_POINTS = 128, 2_000_000


class ShoreDistance:
    """The true distance near the shore, which turns into a smooth one further in.

    The true one has a crease wherever two shores are equally near, and a map would show it. The
    smooth one is √(2 / ∮ ds / r³), which equals it beside a straight shore. ``aspect`` is the
    length of a unit of x in those of y, which are the distance's.
    """

    def __init__(self, outline: np.ndarray, aspect: float) -> None:
        self._aspect, outline = aspect, outline * [aspect, 1, aspect, 1]
        self.segments, length = outline, float(seg.lengths(outline).sum())
        low, high = outline[:, :2].min(axis=0), outline[:, :2].max(axis=0)
        spans = high - low
        cell = self._cell = max(np.sqrt(spans.prod()) / CELLS, spans.max() / CELLS / 10)
        self._step = max(cell / FINE, length / MOST_POINTS)
        self._tree = cKDTree(seg.along(outline, self._step), 64, balanced_tree=False)
        outward = cell * np.cumsum(1.3 ** np.arange(24))
        inner = (np.arange(a, b + cell, cell) for a, b in zip(low, high))
        self._lattice = Lattice(*(np.r_[k[0] - outward[::-1], k, k[-1] + outward] for k in inner))
        nodes = np.stack(np.meshgrid(self._lattice.x, self._lattice.y), axis=-1)
        points = seg.along(outline, max(cell, length / 3000))
        sums = []
        for row in nodes:
            squared = cdist(row, points, "sqeuclidean") + (cell / 4) ** 2
            sums.append(np.sum(1 / (squared * np.sqrt(squared)), axis=1))
        self._smooth = np.sqrt(2 * len(points) / length / np.array(sums))
        inside = seg.encloses(outline, self._lattice.x, self._lattice.y[:, None])
        #: The greatest distance within the shore.
        self.furthest = float(self._smooth[inside].max(initial=cell / 4))

    def holds(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Say whether each place is within the shore, or on it."""
        x = x * self._aspect
        inside = seg.encloses(self.segments, x, y)
        near = ~inside & (self._lattice.locate_within(x, y).sample(self._smooth) < 2 * self._cell)
        places = np.column_stack([np.broadcast_to(v, near.shape)[near] for v in (x, y)])
        inside[near] = self._tree.query(places)[0] < self._cell / 4
        return inside

    def __call__(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        x = x * self._aspect
        distances = self._lattice.locate_within(x, y).sample(self._smooth)
        near = distances < 4 * self._cell
        if near.any():
            places = np.column_stack([np.broadcast_to(v, near.shape)[near] for v in (x, y)])
            true = np.sqrt(np.maximum(self._tree.query(places)[0] ** 2 - self._step**2 / 4, 0))
            share = np.clip((distances[near] / self._cell - 1.5) / 2.5, 0, 1)
            distances[near] = true + (distances[near] - true) * share**2 * (3 - 2 * share)
        return distances
