"""Where values live, and what they do not reach across. "Water" is wherever they live."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from .. import checks
from ..checks import Bounds
from ..errors import InputError
from . import segments as seg

MAX_VERTICES = 5_000_000
#: Lines of sight are followed on a grid of this many cells a side, from so many stations, and
#: from a grid of so many places a side.
SIGHT_CELLS, SIGHT_STATIONS, SIGHT_PLACES = 700, 3000, 40
#: A barrier that is smaller than this share of the stations' spacing does not matter by itself.
SMALL = 0.4
#: A tenth of the map's width, and a little for rounding.
JUST_BEYOND = 0.102
#: A gap of this share of the width is no wider than a cell of the lattice.
JUST_SHORT = 0.02


def parse(
    name: str, shapes: Sequence[Any], closed: bool
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return the lines, and the polygons' rings: outer ones anticlockwise and holes clockwise.

    A line is an array of vertices, and a polygon a list of those. If ``closed``, all are polygons.
    """
    lines, rings = [], []
    try:
        for shape in shapes:
            nested = np.ndim(shape[0]) == 2
            parts = [checks.numbers(name, part) for part in (shape if nested else [shape])]
            if any(p.ndim != 2 or p.shape[1] != 2 or not np.isfinite(p).all() for p in parts):
                raise TypeError
            if not (nested or closed):
                lines += parts
            for k, part in enumerate(parts if nested or closed else []):
                ring = np.vstack([part, part[:1]])
                x, y = (ring - ring[0]).T
                rings.append(ring if (x[:-1] @ y[1:] > x[1:] @ y[:-1]) == (k == 0) else ring[::-1])
    except (TypeError, IndexError):
        raise InputError(
            f"{name} must be a list of lines (arrays of x, y rows) or polygons (lists of rings)."
        ) from None
    if sum(map(len, [*lines, *rings])) > MAX_VERTICES:
        raise InputError(f"{name} has over {MAX_VERTICES:,} vertices. Simplify or clip it.")
    return lines, rings


@dataclass(frozen=True, eq=False)
class Region:
    """The walls that values do not cross, and the outlines of the land and of the water."""

    #: Lines and rings that values do not reach across.
    walls: list[np.ndarray]
    #: The segments of the polygons that are land, and of those outside which all is land.
    land: np.ndarray
    water: np.ndarray | None

    @classmethod
    def of(cls, barriers: Sequence[Any], mask: list[np.ndarray] | None) -> Region:
        """Read the user's barriers, and the rings of a mask that is one."""
        lines, rings = parse("barriers", barriers, False)
        water = None if mask is None else seg.of_lines(mask)
        return cls([*lines, *rings, *(mask or [])], seg.of_lines(rings), water)

    def is_water(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Say which points lie where values live."""
        wet = ~seg.encloses(self.land, x, y) if len(self.land) else np.ones((), bool)
        return wet if self.water is None else wet & seg.encloses(self.water, x, y)

    def to_water(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each point, or the nearest water to it; and how far that is.

        NaN where none is found.
        """
        dry = np.flatnonzero(~self.is_water(x, y) & np.ones(len(x), bool))
        x, y, moved = x.copy(), y.copy(), np.zeros(len(x))
        if not dry.size:
            return x, y, moved
        size, points = max(np.ptp(x), np.ptp(y)), np.column_stack([x[dry], y[dry]])
        box = x.min() - size, y.min() - size, x.max() + size, y.max() + size
        shores = seg.clipped(
            self.land if self.water is None else np.vstack([self.land, self.water]), box
        )
        shores = shores[seg.lengths(shores) > 0]
        x[dry] = y[dry] = moved[dry] = np.nan
        if len(shores):
            # A little way off each foot, in eight directions: one of them is into the water.
            turns = np.pi / 4 * np.arange(8) + 0.1
            steps = 1e-4 * size * np.column_stack([np.cos(turns), np.sin(turns)])
            feet = seg.nearest(seg.shortened(shores, size / 500), points, 4)
            tries = (feet[:, :, None] + steps).reshape(len(dry), -1, 2)
            apart = np.linalg.norm(tries - points[:, None], axis=-1)
            apart[~self.is_water(tries[..., 0], tries[..., 1])] = np.inf
            found = np.flatnonzero(apart.min(axis=1) < np.inf)
            best = apart[found].argmin(axis=1)
            (x[dry[found]], y[dry[found]]), moved[dry[found]] = (
                tries[found, best].T,
                apart[found, best],
            )
        return x, y, moved

    def seals(self, bounds: Bounds) -> list[np.ndarray]:
        """Return lines that go on outward from the walls that end at or just beyond the edge.

        Those were drawn across the map, and values must not slip round their ends.
        """
        corners, seals = np.reshape(bounds, (2, 2)), []
        width = np.ptp(corners, axis=0).max()
        for wall, axis, side in product(self.walls, (0, 1), (0, 1)):
            outward = np.eye(2)[axis] * (2 * side - 1)
            tips = wall if (wall[0] == wall[-1]).all() else wall[[0, -1]]
            tip = tips[np.argmax(tips @ outward)]
            beyond = np.maximum(corners[0] - tip, tip - corners[1]).max() / width
            if (tip - corners[side]) @ outward > -JUST_SHORT * width and beyond <= JUST_BEYOND:
                seals.append(np.array([tip, tip + 9 * width * outward]))
        return seals

    def separates(self, x: np.ndarray, y: np.ndarray, bounds: Bounds) -> bool:
        """Say whether a wall hides a station from a neighbour, or a part of the map from all."""
        left, bottom, right, top = bounds
        side = max(right - left, top - bottom) / SIGHT_CELLS
        spacing = np.sqrt(np.ptp(x) * np.ptp(y) / len(x))
        large = [wall for wall in self.walls if np.hypot(*np.ptp(wall, axis=0)) > SMALL * spacing]
        walls = seg.clipped(seg.of_lines(large), bounds)
        if not len(walls):
            return False
        grid = np.meshgrid(
            np.linspace(left, right, SIGHT_PLACES), np.linspace(bottom, top, SIGHT_PLACES)
        )
        places = np.column_stack([axis.ravel() for axis in grid])
        stations = np.column_stack([x, y])[:: len(x) // SIGHT_STATIONS + 1]
        starts = np.vstack(
            [stations, places[self.is_water(*places.T) & np.ones(len(places), bool)]]
        )
        near = cKDTree(stations).query(starts, range(1, min(6, len(stations)) + 1))[1]
        sights = np.hstack([np.repeat(starts, near.shape[1], axis=0), stations[near.ravel()]])
        # Pieces of both that are close together are tested against each other.
        walls, sights = seg.shortened(walls, 4 * side), seg.shortened(sights, 4 * side)
        apart, wall = cKDTree(walls[:, :2]).query(sights[:, :2], 12, distance_upper_bound=8 * side)
        sight, rank = np.nonzero(np.isfinite(apart))
        return bool(seg.intersect(sights[sight], walls[wall[sight, rank]]).any())
