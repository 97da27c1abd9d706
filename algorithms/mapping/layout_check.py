"""Warnings about where the stations lie."""

from __future__ import annotations

import numpy as np

from ..reading.area import Area
from ..reading.grid import Grid
from ..reading.points import Points

#: The layout is judged on at most this many stations.
SAMPLE = 20_000


def check_layout(stations: Points, area: Area) -> None:
    """Warn of stray stations, or else of a map that is largely far from any."""
    from scipy.spatial import cKDTree

    left, bottom, right, top = area.bounds
    aspect, used = area.frame.aspect((bottom + top) / 2), stations.used
    points = np.column_stack([stations.x[used] * aspect, stations.y[used]])
    sample = np.unique(points[:: len(points) // SAMPLE + 1], axis=0)
    if len(sample) < 4:
        return
    middle = np.median(sample, axis=0)
    usual = np.sort(np.hypot(*(sample - middle).T))[int(0.85 * (len(sample) - 1))]
    stray = stations.spread(np.hypot(*(points - middle).T)) > 8 * usual
    if stray.any():
        area.log.warn(
            f"{stray.sum()} stray station(s) lie far from the rest: {stations.name_some(stray)}. "
            "Check their coordinates. They stretch the map over an empty area."
        )
        return
    if left == right or bottom == top:
        return
    grid = Grid(left, top, (right - left) / 60, (top - bottom) / 60, 60, 60)
    inside = area.inside(grid)
    tree = cKDTree(sample)
    spacing = np.median(tree.query(sample, [2])[0])
    far = max(4 * spacing, 0.1 * np.sqrt((right - left) * aspect * (top - bottom)))
    empty = tree.query(np.stack(np.broadcast_arrays(grid.x * aspect, grid.y), axis=-1))[0] > far
    if area.samplers and empty[inside].sum() > 0.25 * inside.sum():
        # Where a covariate has no value there is no map.
        inside = area.cells(grid, grid).valid
    if (share := empty[inside].sum() / max(inside.sum(), 1)) > 0.25:
        area.log.warn(
            f"{share:.0%} of the map is an empty area, far from any station (more than {far:.3g} "
            "map units). It is extrapolated: look at the standard errors, or clip it with a mask."
        )
