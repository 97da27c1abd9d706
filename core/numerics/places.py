"""Rows that share a place. They are left out together, or each would vouch for the others."""

from __future__ import annotations

import numpy as np


def shared_places(x: np.ndarray, y: np.ndarray) -> np.ndarray | None:
    """Each row's place as a number from 0, or None if all places differ."""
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
    misses: np.ndarray, influence: np.ndarray, places: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """For a linear smoother with these residuals and this diagonal: how far each estimate moves
    when its place is left out, and the factor by which its variance grows.

    Both are NaN where the other places determine no estimate.
    """
    pull = influence * misses
    if places is not None:
        pull, influence = (np.bincount(places, values)[places] for values in (pull, influence))
    growth = 1 / np.where(influence < 1 - 1e-10, 1 - influence, np.nan)
    return -pull * growth, growth
