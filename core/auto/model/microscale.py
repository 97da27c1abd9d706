"""An exact surface, whose noise is part of it: a field of short range, its *grain*.

A station's grain fades out before the next station, a barrier or a known edge. So the stations'
grains are independent, as the solvers take their noise to be, and nothing crosses a barrier.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ...space import segments as seg
from ...space.waves import Space, Waves
from ...surface import Zones
from .observations import ABOVE, BELOW, Observations
from .stations import Stations
from .transform import Transform

#: The grain reaches at most this share of the way to a station's third neighbour.
REACH = 0.7
#: So many stations have a say at a place, and so many waves make a draw.
NEAREST, WAVES = 3, 128


class Microscale:
    def __init__(
        self,
        stations: Stations,
        observed: Observations,
        transform: Transform,
        known: np.ndarray,
        smooth: np.ndarray,
        told: np.ndarray | float = 1.0,
    ) -> None:
        """The latent surface is ``known`` at the stations, and ``smooth`` without the grain.

        ``told`` is the share of its variance there that each measurement took away.
        """
        self.warnings, self.aspect = [], stations.aspect
        # A dry gauge is dry for certain, but a non-detect may lie anywhere below its limit.
        firm = np.where(
            (transform.floor < observed.z) & (observed.z < transform.ceiling), np.sqrt(told), 1
        )
        if (places := stations.places) is not None:
            telling = np.flatnonzero(~_implied(places, observed))
            rows = telling[np.unique(places[telling], return_index=True)[1]]
            kept, own = observed.take(telling), places[telling]
            differing = np.bincount(own, kept.z != observed.z[rows][own]) > 0
            totals = np.bincount(own, kept.weights * kept.typical)
            means = transform.forward(totals / np.bincount(own, kept.weights))
            stations, smooth, firm = stations.take(rows), smooth[rows], firm[rows]
            known = np.where(differing, means, known[rows])
            if differing.any():
                self.warnings.append(
                    f"At {differing.sum():,} place(s) the values differ, so the exact surface "
                    "passes through their mean."
                )
        self._known, self._firm = known - smooth, firm
        points = np.column_stack([stations.x * stations.aspect, stations.y])
        self._tree = cKDTree(points, balanced_tree=False)
        first, third = self._tree.query(points, [2, min(4, len(points))])[0].T
        #: The distance over which it is alike, away from the stations.
        self.length = REACH / 3 * float(np.median(third))
        self._reach = np.minimum(np.minimum(first, stations.inshore), REACH * third)
        self._reach = np.clip(self._reach, 1e-9 * self.length, 6 * self.length)
        if stations.walls is not None:
            walls = seg.clipped(stations.walls.segments, stations.walls.bounds)
            walls = walls * [self.aspect, 1, self.aspect, 1]
            pieces = seg.shortened(walls, max(self.length / 4, seg.lengths(walls).sum() / 1e6))
            apart = np.linalg.norm(seg.nearest(pieces, points, 3) - points[:, None], axis=-1)
            self._reach = np.minimum(self._reach, apart.min(axis=1) + 1e-9 * self.length)

    def __call__(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its mean, and the share of the variance that the stations leave."""
        places = np.stack(np.broadcast_arrays(x * self.aspect, y), axis=-1)
        apart, rows = self._tree.query(
            places, range(1, NEAREST + 2), distance_upper_bound=self._reach.max()
        )
        apart, rows = np.minimum(apart, self._reach.max()), np.minimum(rows, len(self._known) - 1)
        # The weights also end at the next station out, so that there are no steps.
        reach = np.minimum(self._reach[rows], apart[..., -1:])
        weights = np.maximum(1 - apart / reach, 0) ** 2
        held = np.minimum(np.sum(weights * self._firm[rows], axis=-1), 1)
        return np.sum(weights * self._known[rows], axis=-1), 1 - held**2

    def variances(self, points: Zones, x: np.ndarray, loads: np.ndarray) -> np.ndarray:
        """Of each zone's sum of ``loads`` times a grain of variance 1. ``x`` is unwrapped."""
        east, north = (
            (v - points.spread(points.average(v))) / self.length
            for v in (x * self.aspect, points.y)
        )
        xx, yy, xy = (2 * points.average(v) for v in (east**2, north**2, east * north))
        # The mean correlation within a bell of the zone's own moments.
        shared = ((1 + xx) * (1 + yy) - np.minimum(xy**2, xx * yy)) ** -0.5
        total, apart = (np.add.reduceat(v, points.starts) for v in (loads, loads**2))
        return np.maximum(total**2 * shared, apart)

    def draw(self, rng: np.random.Generator, count: int) -> Waves:
        frequencies = rng.normal(size=(2, WAVES)) * [[self.aspect], [1]] / self.length
        heights = rng.normal(size=(count, 2 * WAVES)) / np.sqrt(WAVES)
        return Waves(Space((0.0, 0.0), False, True), frequencies, heights)


def _implied(places: np.ndarray, observed: Observations) -> np.ndarray:
    """The censored rows that say less than another at their place, as <10 does beside 0.5."""
    implied = np.zeros(len(places), bool)
    for side in (BELOW, ABOVE):
        bounds, tightest = side * observed.z, np.full(places.max() + 1, -np.inf)
        np.maximum.at(tightest, places, np.where(observed.side == -side, -np.inf, bounds))
        implied |= (observed.side == side) & (bounds < tightest[places])
    return implied
