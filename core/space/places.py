"""Rows that share a place, or a cell."""

from __future__ import annotations

import numpy as np


def place_keys(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return x + iy: one value for each point that sorts, and is equal only at one place."""
    return x + 1j * y


def shared_places(x: np.ndarray, y: np.ndarray) -> np.ndarray | None:
    """Return each row's place as a number from 0, or None if all places differ."""
    # One sort of plain numbers clears most networks.
    mixed = np.sort((x - x[0]) + np.e * (y - y[0]))
    if (mixed[1:] != mixed[:-1]).all():
        return None
    order = np.lexsort([y, x])
    new = np.r_[False, (np.diff(x[order]) != 0) | (np.diff(y[order]) != 0)]
    if new[1:].all():
        return None
    places = np.empty(len(x), np.intp)
    places[order] = np.cumsum(new)
    return places


def leave_out(
    residuals: np.ndarray, influence: np.ndarray, places: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Leave out each place of a linear smoother with these residuals and this diagonal.

    Return how far each estimate moves, and the factor by which its variance grows. Rows at one
    place go together, or each would vouch for the others. Both are NaN where the other places
    determine no estimate.
    """
    pull = influence * residuals
    if places is not None:
        pull, influence = (np.bincount(places, values)[places] for values in (pull, influence))
    growth = 1 / np.where(influence < 1 - 1e-10, 1 - influence, np.nan)
    return -pull * growth, growth


def cells_of(points: np.ndarray, wanted: float) -> np.ndarray:
    """Number the points by their cell, on a square grid with about ``wanted`` occupied cells."""
    offsets = points - points.min(axis=0)
    spans = offsets.max(axis=0)
    side = max(np.sqrt(spans.prod() / wanted), spans.max() / wanted) or 1.0
    for _ in range(6):
        # Whole cells along each axis, so that none at the far edge is a sliver.
        counts = np.maximum(np.round(spans / side), 1)
        i, j = (offsets * (counts / np.maximum(spans, 1e-290) * (1 - 1e-9))).astype(np.int64).T
        found, cell = np.unique(i + j * int(counts[0]), return_inverse=True)
        if len(found) > 0.6 * min(wanted, len(points)):
            break
        side *= np.sqrt(len(found) / wanted)
    return cell


def patches(x: np.ndarray, y: np.ndarray, count: int = 16, size: int = 120) -> list[np.ndarray]:
    """Return the rows of some clumps of neighbours, spread as the points are.

    Few points give one clump.
    """
    if len(x) <= count * size:
        count, size = 1, min(len(x), 400)
    ranks = ((np.arange(count) + 0.5) / count * len(x)).astype(np.intp)
    # An irrational direction, so that gridded points do not tie.
    centres = np.argpartition(x + np.e * y, ranks)[ranks]
    return [np.argpartition((x - x[k]) ** 2 + (y - y[k]) ** 2, size - 1)[:size] for k in centres]
