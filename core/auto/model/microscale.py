"""An exact surface, whose nugget is part of it: a field of short range, its microscale variation.

A station's part of it ends before the next station, a barrier or a known edge. So the stations'
parts are independent, as the solvers take their nuggets to be, and nothing crosses a barrier.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ...space import segments as seg
from ...space.locations import Locations
from ...space.waves import Waves
from ...surface import Zones
from .observations import ABOVE, BELOW, Observations
from .stations import Stations
from .transform import Transform

#: It extends at most this share of the way to a station's third neighbour.
RANGE = 0.7
#: So many stations have a say at a place, and so many waves make a draw.
NEAREST, WAVES = 3, 128


class Microscale:
    """A field of short range that takes the surface through each station's value."""

    def __init__(
        self,
        stations: Stations,
        observed: Observations,
        transform: Transform,
        known: np.ndarray,
        smooth: np.ndarray,
        reduction: np.ndarray | float = 1.0,
    ) -> None:
        """The latent surface is ``known`` at the stations, and ``smooth`` without this variation.

        ``reduction`` is the share of its variance there that each measurement took away.
        """
        self.warnings, self._space = [], stations.space
        # A dry gauge is dry for certain, but a non-detect may lie anywhere below its limit.
        held = np.where(
            (transform.floor < observed.z) & (observed.z < transform.ceiling), np.sqrt(reduction), 1
        )
        if (places := stations.places) is not None:
            telling = np.flatnonzero(~_implied(places, observed))
            rows = telling[np.unique(places[telling], return_index=True)[1]]
            kept, own = observed.take(telling), places[telling]
            differing = np.bincount(own, kept.z != observed.z[rows][own]) > 0
            totals = np.bincount(own, kept.weights * kept.typical)
            means = transform.forward(totals / np.bincount(own, kept.weights))
            stations, smooth, held = stations.take(rows), smooth[rows], held[rows]
            known = np.where(differing, means, known[rows])
            if differing.any():
                self.warnings.append(
                    f"At {differing.sum():,} place(s) the values differ, so the exact surface "
                    "passes through their mean."
                )
        self._known, self._held = known - smooth, held
        points = stations.plane
        self._tree = cKDTree(points, balanced_tree=False)
        first, third = self._tree.query(points, [2, min(4, len(points))])[0].T
        #: The distance over which it is alike, away from the stations.
        self.length = RANGE / 3 * float(np.median(third))
        self._ranges = np.minimum(np.minimum(first, stations.inshore), RANGE * third)
        self._ranges = np.clip(self._ranges, 1e-9 * self.length, 6 * self.length)
        if stations.walls is not None:
            walls = seg.clipped(stations.walls.segments, stations.walls.bounds)
            walls = walls * ([stations.space.aspect, 1] * 2)
            pieces = seg.shortened(walls, max(self.length / 4, seg.lengths(walls).sum() / 1e6))
            apart = np.linalg.norm(seg.nearest(pieces, points, 3) - points[:, None], axis=-1)
            self._ranges = np.minimum(self._ranges, apart.min(axis=1) + 1e-9 * self.length)

    def __call__(self, at: Locations) -> tuple[np.ndarray, np.ndarray]:
        """Its mean, and the share of the variance that the stations leave."""
        apart, rows = self._tree.query(
            at.plane, range(1, NEAREST + 2), distance_upper_bound=self._ranges.max()
        )
        apart, rows = np.minimum(apart, self._ranges.max()), np.minimum(rows, len(self._known) - 1)
        # The weights also end at the next station out, so that there are no steps.
        ranges = np.minimum(self._ranges[rows], apart[..., -1:])
        weights = np.maximum(1 - apart / ranges, 0) ** 2
        held = np.minimum(np.sum(weights * self._held[rows], axis=-1), 1)
        return np.sum(weights * self._known[rows], axis=-1), 1 - held**2

    def correlations(self, rows: Locations, columns: Locations) -> np.ndarray:
        """Return its correlations between 1-D locations."""
        return np.exp(-cdist(rows.plane, columns.plane, "sqeuclidean") / (2 * self.length**2))

    def variances(self, zones: Zones, loads: np.ndarray) -> np.ndarray:
        """Return the variance of each zone's sum of ``loads`` times a field of variance 1."""
        east, north = ((v - zones.spread(zones.average(v))) / self.length for v in zones.plane.T)
        xx, yy, xy = (2 * zones.average(v) for v in (east**2, north**2, east * north))
        # The mean correlation within a bell of the zone's own moments.
        shared = ((1 + xx) * (1 + yy) - np.minimum(xy**2, xx * yy)) ** -0.5
        total, apart = (np.add.reduceat(v, zones.starts) for v in (loads, loads**2))
        return np.maximum(total**2 * shared, apart)

    def draw(self, rng: np.random.Generator, count: int) -> Waves:
        """Draw ``count`` fields of variance 1."""
        length = self.length * self._space.unit_lengths(self._space.origin[1])[1]
        frequencies = rng.normal(size=(2, WAVES)) / length
        return Waves(frequencies, rng.normal(size=(count, 2 * WAVES)) / np.sqrt(WAVES))


def _implied(places: np.ndarray, observed: Observations) -> np.ndarray:
    """The censored rows that say less than another at their place, as <10 does beside 0.5."""
    implied = np.zeros(len(places), bool)
    for side in (BELOW, ABOVE):
        bounds, tightest = side * observed.z, np.full(places.max() + 1, -np.inf)
        np.maximum.at(tightest, places, np.where(observed.side == -side, -np.inf, bounds))
        implied |= (observed.side == side) & (bounds < tightest[places])
    return implied
