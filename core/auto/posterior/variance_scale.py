"""How the variance scale varies over the map, as far as the leave-one-out residuals show it.

The squared residuals, each over its stated variance, are smoothed by a Gaussian and shrunk towards
their mean. The width and the shrinkage are those that best predict each residual from the others.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...numerics.dense import product
from ...numerics.knots import core_range
from ...numerics.lattice import Lattice, Places
from ...space.locations import Locations

#: Widths are tried from this many station spacings on, each STEP times the last.
NARROWEST, STEP = 1.1, 1.6
#: How many stations the overall level counts as.
SHRINKAGES = np.array([2.5, 5, 10, 20])
#: A varying level must raise the log likelihood of the residuals by this much.
LEAST_GAIN = 1.0
#: No residual counts as more than this multiple of the mean, so that a gross error stays local.
LARGEST = 16.0
#: The smoothing uses at most so many stations, and so many cells a side.
MOST_STATIONS, MOST_CELLS = 60_000, 300


@dataclass(frozen=True, eq=False)
class VarianceScale:
    """The factor on every variance of the latent field."""

    lattice: Lattice | None = None
    factors: np.ndarray | None = None

    def __call__(self, at: Locations) -> np.ndarray:
        if self.lattice is None or self.factors is None:
            return np.ones(())
        return self.lattice.locate_within(at.x, at.y).sample(self.factors)


def variance_scale(
    stations: Locations, squares: np.ndarray, weights: np.ndarray, largest: float = LARGEST
) -> tuple[VarianceScale, np.ndarray]:
    """Fit the scale. Also return its value at each station without that station's own residual."""
    rows = np.flatnonzero(weights > 0)
    if stations.places is not None:
        rows, squares, weights = _by_place(stations.places, squares, weights)
    rows = rows[:: len(rows) // MOST_STATIONS + 1]
    scale, x, y, w = VarianceScale(), stations.x[rows], stations.y[rows], weights[rows]
    if len(rows) < 10 or not w @ squares[rows] > 0:
        return scale, np.ones(len(weights))
    relative = np.minimum(squares[rows] / np.average(squares[rows], weights=w), largest)
    relative /= np.average(relative, weights=w)
    aspect, ranges = stations.space.aspect, np.array([core_range(x), core_range(y)])
    spans = np.ptp(ranges, axis=1) * [aspect, 1]
    spacing = max(np.sqrt(spans.prod() / len(rows)), spans.max() / len(rows))
    width = max(NARROWEST * spacing, 2 * spans.max() / MOST_CELLS)
    best, own = 0.5 * w.sum() - LEAST_GAIN, np.ones(len(rows))
    while 0 < width < spans.max() / 2.5:
        lattice = Lattice(_knots(ranges[0], width / aspect), _knots(ranges[1], width))
        places = lattice.locate_within(x, y)
        (total, others), (count, other_count) = _smooth(places, w * relative, w)
        without = (others + SHRINKAGES[:, None]) / (other_count + SHRINKAGES[:, None])
        losses = 0.5 * np.sum(w * (np.log(without) + relative / without), axis=1)
        if losses.min() < best:
            k = int(losses.argmin())
            factors = (total + SHRINKAGES[k]) / (count + SHRINKAGES[k])
            best, scale, own = losses[k], VarianceScale(lattice, factors), without[k]
        width *= STEP
    at_stations = scale(stations) * np.ones(len(weights))
    at_stations[rows] = own
    if stations.places is not None:
        at_stations = at_stations[np.unique(stations.places, return_index=True)[1]][stations.places]
    return scale, at_stations


def _by_place(
    places: np.ndarray, squares: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows at one place count as one station, which its first row stands for."""
    first, total = np.unique(places, return_index=True)[1], np.bincount(places, weights)
    means = np.bincount(places, weights * squares) / np.maximum(total, 1e-300)
    return first[total > 0], means[places], (total / np.bincount(places))[places]


def _knots(ends: np.ndarray, width: float) -> np.ndarray:
    """Two to a width, and three widths beyond the stations."""
    count = int(np.ceil((ends[1] - ends[0]) / width - 1e-6)) + 6
    return ends.mean() + width / 2 * np.arange(-count, count + 1)


def _smooth(places: Places, *columns: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each column's Gaussian sum at the nodes, and at each station less its own part."""
    down, across = (
        np.exp(-np.minimum(np.subtract.outer(np.arange(n), np.arange(n)) ** 2 / 8, 60))
        for n in places.lattice.shape
    )
    own = 1.0
    for axis in (places.x, places.y):
        own = own * (1 - 2 * axis.share * (1 - axis.share) * (1 - across[0, 1]))
    corners, results = places.corners(), []
    for values in columns:
        binned = sum(np.bincount(at, values * w, places.lattice.size) for at, w in corners)
        sums = product(down, np.reshape(binned, places.lattice.shape), across)
        results.append((sums, np.maximum(places.sample(sums) - own * values, 0)))
    return results
