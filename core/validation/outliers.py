"""The one rule for gross errors, which single maps, series and the published methods share."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

#: No cross-validation residual of fewer standard errors than this is a gross error.
OUTLIER = 4.0
#: The probability that a data set without gross errors has one named, were its residuals normal.
FALSE_ALARM = 0.005
#: A gross error gets so much extra variance that its residual is a tenth of a standard error.
WITHIN = 10.0
#: A gross error spoils the estimates at about so many neighbours.
NEIGHBOURS = 8


def is_outlier(scores: np.ndarray, freedom: Any = np.inf, count: int = 1) -> np.ndarray:
    """Say which standardised residuals are gross errors.

    Where ``count`` values are searched for them unasked, a residual must also be significant in
    Student's t of that ``freedom``, with Bonferroni's correction.
    """
    limit = -special.stdtrit(np.minimum(freedom, 1e9), FALSE_ALARM / 2 / count)
    return np.abs(scores) > np.maximum(limit, OUTLIER)


def extra_variance(residuals: np.ndarray) -> np.ndarray:
    """Return the variance to add to gross errors so that they hardly count."""
    return (WITHIN * residuals) ** 2


def suspects(x: np.ndarray, y: np.ndarray, scores: np.ndarray, freedom: float) -> np.ndarray:
    """Mark the gross errors of one map, less those that a worse neighbour explains."""
    sizes, count = np.abs(np.nan_to_num(scores)), len(scores)
    # A gross error inflates the variance that it is judged by. This takes its own part out.
    freedom = max(freedom, 2)
    sizes *= np.sqrt((freedom - 1) / np.maximum(freedom - sizes**2, 1))
    found = is_outlier(sizes, freedom - 1, count)
    rows = np.flatnonzero(found)
    if len(rows) > 1:
        from scipy.spatial import cKDTree

        points = np.column_stack([x, y])
        if count > 20_000:
            # Among many points, the suspects are compared with each other alone.
            radius = np.sqrt(NEIGHBOURS * np.ptp(x) * np.ptp(y) / count)
            apart, near = cKDTree(points[rows]).query(points[rows], min(NEIGHBOURS, len(rows)))
            near = np.where(apart <= radius, rows[near], rows[:, None])
        else:
            near = cKDTree(points).query(points[rows], min(NEIGHBOURS, count))[1]
        worse = (sizes[near] > sizes[rows, None]) & (scores[near] * scores[rows, None] < 0)
        found[rows[worse.any(axis=1)]] = False
    return found
