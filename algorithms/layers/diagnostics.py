"""Warnings about maps that can be computed but should not be trusted everywhere."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .area import Area, Cells
from .grid import Grid
from .points import Points
from .run import Run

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
        area.run.warn(
            f"{stray.sum()} stray station(s) lie far from the rest: {stations.name_some(stray)}. "
            "Check their coordinates. They stretch the map over an empty area."
        )
        return
    if left == right or bottom == top:
        return
    grid = Grid(left, top, (right - left) / 60, (top - bottom) / 60, 60, 60)
    inside = area.mask.inside(grid, grid) if area.mask else np.ones((60, 60), bool)
    tree = cKDTree(sample)
    spacing = np.median(tree.query(sample, [2])[0])
    far = max(4 * spacing, 0.1 * np.sqrt((right - left) * aspect * (top - bottom)))
    places = np.stack(np.broadcast_arrays(grid.x * aspect, grid.y), axis=-1)[inside]
    share = np.mean(tree.query(places)[0] > far) if len(places) else 0
    if share > 0.25:
        area.run.warn(
            f"{share:.0%} of the map is an empty area, far from any station (more than {far:.3g} "
            "map units). It is extrapolated: look at the standard errors, or clip it with a mask."
        )


class CellWatch:
    """Counts, block by block, the cells that are extrapolated or have an unlikely sign."""

    def __init__(self, run: Run, names: Sequence[str], covariates: Sequence[np.ndarray]) -> None:
        self._run, self._names = run, names
        self._ranges = [(np.nanmin(values), np.nanmax(values)) for values in covariates]
        self._cells, self._outside, self._negative, self._lowest = 0, [0] * len(names), 0, 0.0

    def see_cells(self, cells: Cells) -> None:
        self._cells += np.count_nonzero(cells.valid)
        for k, ((low, high), values) in enumerate(zip(self._ranges, cells.covariates)):
            self._outside[k] += np.count_nonzero(((values < low) | (values > high)) & cells.valid)

    def see_estimates(
        self, estimates: np.ndarray, valid: np.ndarray, observed: tuple[float, float]
    ) -> None:
        """``observed`` is the range of the values that the estimates were made from."""
        if observed[0] >= 0 and not self._run.given("MIN_VALUE"):
            negative = estimates[(estimates < -1e-9 * observed[1]) & valid]
            self._negative += negative.size
            self._lowest = min(self._lowest, negative.min(initial=0))

    def report(self) -> None:
        for name, (low, high), count in zip(self._names, self._ranges, self._outside):
            if count >= 0.01 * self._cells > 0:
                self._run.warn(
                    f"In {count / self._cells:.0%} of the cells '{name}' is outside the stations' "
                    f"range ({low:.5g} to {high:.5g}). Its effect is extrapolated there."
                )
        if self._negative:
            self._run.warn(
                f"{self._negative:,} cells are negative, down to {self._lowest:.3g}, though no "
                f"measurement is. If that is impossible, set {self._run.label('MIN_VALUE')} to 0."
            )
