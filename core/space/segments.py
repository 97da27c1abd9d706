"""Many straight segments at once. Each is a row of x₀, y₀, x₁, y₁."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import cKDTree

from ..checks import Bounds
from ..numerics.lattice import is_raster

#: Crossings that are worked on at once.
BATCH = 2_000_000


def of_lines(lines: Sequence[np.ndarray]) -> np.ndarray:
    """Split lines into their segments, less those of no length."""
    segments = np.vstack([np.empty((0, 4)), *(np.hstack([line[:-1], line[1:]]) for line in lines)])
    return segments[(segments[:, :2] != segments[:, 2:]).any(axis=1)]


def lengths(segments: np.ndarray) -> np.ndarray:
    """Return each segment's length."""
    return np.hypot(*(segments[:, 2:] - segments[:, :2]).T)


def runs(first: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return every number in each run of ``counts`` from ``first`` on, and its run."""
    owner = np.repeat(np.arange(len(first)), counts)
    return np.arange(len(owner)) + (first - np.cumsum(counts) + counts)[owner], owner


def crossings(
    segments: np.ndarray, levels: np.ndarray, axis: int
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Find where segments cross sorted ``levels`` of one axis.

    Return the level, the segment and the other coordinate. A vertex on a level counts for just one
    of its two segments.
    """
    a, b, u, v = (segments[:, k] for k in (axis, axis + 2, 1 - axis, 3 - axis))
    first, last = (np.searchsorted(levels, ends) for ends in (np.minimum(a, b), np.maximum(a, b)))
    totals = np.cumsum(last - first, dtype=np.int64)
    parts = np.searchsorted(totals, np.arange(BATCH, totals[-1] if len(totals) else 0, BATCH))
    for rows in np.split(np.arange(len(segments)), parts):
        level, k = runs(first[rows], (last - first)[rows])
        k = rows[k]
        yield level, k, u[k] + (levels[level] - a[k]) / (b - a)[k] * (v - u)[k]


def encloses(segments: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Say whether the rings that the segments form wind round each point."""
    rising = np.sign(segments[:, 3] - segments[:, 1])
    if is_raster(x, y):
        across, down = np.argsort(x.ravel()), np.argsort(y.ravel())
        steps = np.zeros(y.size * (x.size + 1))
        for row, k, at in crossings(segments, y.ravel()[down], 1):
            cells = row * (x.size + 1) + np.searchsorted(x.ravel()[across], at)
            steps += np.bincount(cells, rising[k], len(steps))
        inside = np.cumsum(steps.reshape(y.size, -1), axis=1) != 0
        return inside[np.ix_(np.argsort(down), np.argsort(across))]
    x, y = np.broadcast_arrays(x, y)
    order, turns = np.argsort(y.ravel()), np.zeros(x.size)
    for point, k, at in crossings(segments, y.ravel()[order], 1):
        turns += np.bincount(order[point], rising[k] * (at <= x.ravel()[order[point]]), x.size)
    return turns.reshape(x.shape) != 0


def clipped(segments: np.ndarray, bounds: Bounds) -> np.ndarray:
    """Return the parts within a box (Liang and Barsky)."""
    start, step = segments[:, :2], segments[:, 2:] - segments[:, :2]
    safe = np.where(np.abs(step) < 1e-200, 1e-200, step)
    ends = np.array([(np.array(corner) - start) / safe for corner in (bounds[:2], bounds[2:])])
    enter, leave = ends.min(axis=0).max(axis=1, initial=0), ends.max(axis=0).min(axis=1, initial=1)
    kept = enter < leave
    # An end that is inside keeps its exact coordinates, which its neighbour shares.
    first = np.where(enter[:, None] > 0, start + np.minimum(enter, 1)[:, None] * step, start)
    last = np.where(
        leave[:, None] < 1, start + np.maximum(leave, 0)[:, None] * step, segments[:, 2:]
    )
    return np.hstack([first, last])[kept]


def shortened(segments: np.ndarray, longest: float) -> np.ndarray:
    """Return the same lines, in segments no longer than this."""
    counts = np.maximum(np.ceil(lengths(segments) / longest), 1).astype(np.intp)
    part, k = runs(np.zeros(len(counts), np.intp), counts)
    start, step = segments[k, :2], ((segments[:, 2:] - segments[:, :2]) / counts[:, None])[k]
    return np.hstack([start + part[:, None] * step, start + (part[:, None] + 1) * step])


def along(segments: np.ndarray, spacing: float) -> np.ndarray:
    """Return points at even steps of about ``spacing`` along the segments, taken end to end."""
    sizes = lengths(segments)
    ends = np.cumsum(sizes)
    count = max(round(ends[-1] / spacing), 1)
    at = (np.arange(count) + 0.5) * ends[-1] / count
    k = np.searchsorted(ends, at)
    return segments[k, 2:] - ((ends[k] - at) / sizes[k])[:, None] * (
        segments[k, 2:] - segments[k, :2]
    )


def nearest(segments: np.ndarray, points: np.ndarray, count: int = 8) -> np.ndarray:
    """Return each point's feet on the ``count`` nearest segments, which should be short."""
    middles = (segments[:, :2] + segments[:, 2:]) / 2
    near = segments[cKDTree(middles).query(points, range(1, min(count, len(middles)) + 1))[1]]
    start, step = near[..., :2], near[..., 2:] - near[..., :2]
    share = np.sum((points[:, None] - start) * step, axis=-1) / np.sum(step**2, axis=-1)
    return start + np.clip(share, 0, 1)[..., None] * step


def intersect(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Say whether each segment of ``a`` crosses the one in the same row of ``b``."""

    def straddles(line: np.ndarray, ends: np.ndarray) -> np.ndarray:
        dx, dy = (line[:, 2:] - line[:, :2]).T
        first, second = (
            dx * (ends[:, k + 1] - line[:, 1]) > dy * (ends[:, k] - line[:, 0]) for k in (0, 2)
        )
        return first != second

    return straddles(a, b) & straddles(b, a)
