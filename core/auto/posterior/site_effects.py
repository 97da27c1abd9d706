"""A station's own habits: what its record shows of its spot, and a smooth surface cannot hold.

A frost hollow or a sheltered gauge is noise to a single map. A series has measured it, so close to
the station the surface is what the station itself would read, even while it is closed.
"""

from __future__ import annotations

from dataclasses import dataclass
from hashlib import blake2b
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ...surface import Covariates
from .surface import Latents, Posterior

#: A habit fades out within this share of the usual distance between neighbours.
REACH = 0.12
#: The discs are remembered for at most so many sets of places, unless those are few.
REMEMBERED, FEW = 500, 2000


class Spots:
    """A small disc round each of the stations' places. No two overlap."""

    def __init__(self, x: np.ndarray, y: np.ndarray, aspect: float) -> None:
        self._places, own = np.unique(np.column_stack([x * aspect, y]), axis=0, return_inverse=True)
        self._aspect, self._own = aspect, own.ravel()
        apart = cKDTree(self._places).query(self._places, [2])[0][:, 0]
        self._radii = np.minimum(apart / 2, REACH * np.median(apart))
        self._seen: dict[Any, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}

    def means(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Over the stations at each place."""
        return np.bincount(self._own, values * weights) / np.bincount(self._own, weights)

    def within(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The flat indices of the places that lie in a disc, their discs, and how deep in."""
        if np.broadcast(x, y).size < FEW:
            return self._within(x, y)
        # Every date is mapped at the same places.
        key = tuple((v.shape, blake2b(v.astype(float).tobytes()).digest()) for v in (x, y))
        if (found := self._seen.get(key)) is None:
            found = self._within(x, y)
            if len(self._seen) < REMEMBERED:
                self._seen[key] = found
        return found

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_seen": {}}

    def _within(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        points = np.stack(np.broadcast_arrays(x * self._aspect, y), axis=-1).reshape(-1, 2)
        apart, spot = cKDTree(self._places).query(points, distance_upper_bound=self._radii.max())
        rows = np.flatnonzero(apart < np.append(self._radii, 0)[spot])
        return rows, spot[rows], (1 - (apart[rows] / self._radii[spot[rows]]) ** 2) ** 2


@dataclass(eq=False)
class WithHabits(Posterior):
    spots: Spots | None = None
    #: At each spot's centre: what is added to the latent surface, and the factor on its variances.
    site_effects: np.ndarray | None = None

    def latents(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> Latents:
        at = super().latents(x, y, t)
        if self.spots is None or self.site_effects is None:
            return at
        x, y = np.asarray(self.field.unwrapped(x)), np.asarray(y)
        rows, spot, depth = self.spots.within(x, y)
        if not len(rows):
            return at
        shift, factor = (each(np.broadcast(x, y).shape) for each in (np.zeros, np.ones))
        shift.flat[rows] = depth * self.site_effects[0, spot]
        factor.flat[rows] = 1 + depth**2 * (self.site_effects[1, spot] - 1)
        nugget = factor * at.nugget
        bias_variance = nugget if at.bias_variance is at.nugget else factor * at.bias_variance
        microscale = at.microscale if self.microscale is None else factor * at.microscale
        return Latents(at.centre + shift, factor * at.gain, microscale, nugget, bias_variance)
