"""Site effects: what a station's record shows of its own spot, and a smooth surface cannot hold.

A frost hollow or a sheltered gauge is nugget to a single map. A series has measured it, so close to
the station the surface is what the station itself would read, even while it is closed.
"""

from __future__ import annotations

from hashlib import blake2b
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ...space.locations import Locations

#: A site effect ends within this share of the usual distance between neighbours.
RANGE = 0.12
#: The discs are remembered for at most so many sets of locations, unless those are few.
REMEMBERED, FEW = 500, 2000


class Discs:
    """A small disc round each of the stations' places. No two overlap."""

    def __init__(self, stations: Locations) -> None:
        self._centres, own = np.unique(stations.plane, axis=0, return_inverse=True)
        apart = cKDTree(self._centres).query(self._centres, [2])[0][:, 0]
        self._own, self._radii = own.ravel(), np.minimum(apart / 2, RANGE * np.median(apart))
        self._seen: dict[Any, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}

    def means(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Average the values of the stations in each disc."""
        return np.bincount(self._own, values * weights) / np.bincount(self._own, weights)

    def within(self, at: Locations) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the flat indices of the locations in a disc, their discs, and how deep in."""
        if np.broadcast(at.x, at.y).size < FEW:
            return self._within(at)
        # Every date is mapped at the same locations.
        key = tuple((v.shape, blake2b(v.astype(float).tobytes()).digest()) for v in (at.x, at.y))
        if (found := self._seen.get(key)) is None:
            found = self._within(at)
            if len(self._seen) < REMEMBERED:
                self._seen[key] = found
        return found

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_seen": {}}

    def _within(self, at: Locations) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        points, tree = at.plane.reshape(-1, 2), cKDTree(self._centres)
        apart, disc = tree.query(points, distance_upper_bound=self._radii.max())
        rows = np.flatnonzero(apart < np.append(self._radii, 0)[disc])
        return rows, disc[rows], (1 - (apart[rows] / self._radii[disc[rows]]) ** 2) ** 2


class SiteEffects(NamedTuple):
    """The site effects of one date."""

    discs: Discs
    #: At each disc's centre: what is added to the latent surface, and the factor on its variances.
    shifts: np.ndarray
    factors: np.ndarray

    def __call__(self, at: Locations) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the shift and the factor at the locations, or None if none lies in a disc."""
        rows, disc, depth = self.discs.within(at)
        if not len(rows):
            return None
        shift, factor = (each(np.broadcast(at.x, at.y).shape) for each in (np.zeros, np.ones))
        shift.flat[rows] = depth * self.shifts[disc]
        factor.flat[rows] = 1 + depth**2 * (self.factors[disc] - 1)
        return shift, factor
