"""Making the surface pass exactly through the stations, or through a known edge.

What the fit misses there is added back, fading with distance, and its errors fade the other way.
"""

from __future__ import annotations

from typing import Callable

import numpy as np
from scipy.spatial import cKDTree

from ...surface import Covariates

Centre = Callable[[np.ndarray, np.ndarray, Covariates], np.ndarray]
#: So many stations share in the correction at a place.
NEAREST = 5


class Pins:
    """Places where the latent value is known. ``aspect`` is the length of a unit of x in y's."""

    def __init__(self, points: np.ndarray, reach: float, aspect: float) -> None:
        self._points, self._reach, self._aspect = points, reach, aspect
        self._tree = cKDTree(points * [aspect, 1])

    def _near(self, x: np.ndarray, y: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Distances as shares of the reach, at most 1, and the pins' numbers."""
        places = np.stack(np.broadcast_arrays(x * self._aspect, y), axis=-1)
        apart, rows = self._tree.query(
            places, range(1, count + 1), distance_upper_bound=self._reach
        )
        return np.minimum(apart / self._reach, 1), np.minimum(rows, len(self._points) - 1)

    def __call__(
        self, x: np.ndarray, y: np.ndarray, t: Covariates, centre: Centre
    ) -> tuple[np.ndarray, np.ndarray]:
        """What to add to the latent estimate, and how firmly each place is pinned, from 0 to 1."""
        raise NotImplementedError


class StationPins(Pins):
    """The ``misses`` are blended by Franke and Little's weights."""

    def __init__(self, points: np.ndarray, reach: float, aspect: float, misses: np.ndarray) -> None:
        super().__init__(points, reach, aspect)
        self._misses = misses

    def __call__(
        self, x: np.ndarray, y: np.ndarray, t: Covariates, centre: Centre
    ) -> tuple[np.ndarray, np.ndarray]:
        apart, rows = self._near(x, y, NEAREST + 1)
        # The weights end at the next station out, so that the correction has no steps.
        inverse = 1 / np.maximum(apart, 1e-12)
        weights = (inverse[..., :-1] - inverse[..., -1:]) ** 2
        total = weights.sum(axis=-1)
        return np.sum(weights * self._misses[rows[..., :-1]], axis=-1) / (total + 1), total / (
            total + 1
        )


class EdgePins(Pins):
    """Close points along an edge, whose latent value is ``known``."""

    def __init__(self, points: np.ndarray, reach: float, aspect: float, known: float) -> None:
        super().__init__(points, reach, aspect)
        self._known = known

    def __call__(
        self, x: np.ndarray, y: np.ndarray, t: Covariates, centre: Centre
    ) -> tuple[np.ndarray, np.ndarray]:
        apart, rows = (values[..., 0] for values in self._near(x, y, 1))
        firm, near, misses = (1 - apart**2) ** 2, apart < 1, np.zeros(apart.shape)
        if near.any():
            # A hair inside the edge, on this place's side, and with its covariates.
            here = [np.broadcast_to(values, near.shape)[near] for values in (x, y, *t)]
            east, north = (
                edge + 0.02 * (own - edge) for edge, own in zip(self._points[rows[near]].T, here)
            )
            misses[near] = self._known - centre(east, north, here[2:])
        return firm * misses, firm
