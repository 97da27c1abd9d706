"""A first survey, for which no error is known yet.

The area is cut into compact cells that are alike in their covariates (k-means). The cells' middles
are then moved apart in each covariate until they span its range, as in a Latin hypercube, and each
takes the nearest candidate; for each class, one cell must take that class. Last come the close
pairs, without which noise cannot be told from variation over short distances.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.cluster.vq import vq
from scipy.spatial import KDTree

from ..progress import Progress
from .plan import Plan, shortfall
from .spread import PointSet, distances, farthest_first, is_clear

#: The covariates' joint variance in the cells, and in the choice of a station, where that of the
#: places is 1.
IN_CELLS, IN_CHOICE = 0.25, 1.0
#: The share of the area that may lie beyond the stations, at either end of a covariate.
BEYOND = 0.01
#: The share of the stations that are the second of a pair, and how far from the first they are, in
#: station spacings.
PAIRED, APART = 0.1, 0.1
ROUNDS, POINTS = 25, 10_000


def pairs_among(count: int) -> int:
    """Return how many of so many stations are the second of a close pair."""
    return 0 if count < 6 else 1 if count < 10 else max(round(PAIRED * count), 2)


def survey(
    area: PointSet,
    candidates: PointSet,
    count: int,
    min_distance: float,
    classes: Sequence[int],
    progress: Progress,
    present: np.ndarray | None = None,
) -> Plan:
    """Lay out the stations. ``classes`` says which of the covariates are codes.

    With the x + iy of ``present`` stations, the new ones fill the gaps between those, and make no
    pairs.
    """
    area = area.sample(max(POINTS, 20 * count), area.weights)
    places, where = area.points, candidates.points
    middle = np.average(places, axis=0, weights=area.weights)
    size = np.average(distances(places, middle) ** 2, weights=area.weights) ** 0.5 or 1.0
    scores, offered = _scores(area, candidates, classes)
    present = np.empty(0, complex) if present is None else present
    taken = area.space.in_units_of_y(present.real, present.imag)
    pairs = 0 if len(taken) else pairs_among(count)
    cells = np.hstack([(places - middle) / size, IN_CELLS**0.5 * scores])
    fixed = np.hstack(
        [(taken - middle) / size, IN_CELLS**0.5 * scores[KDTree(places).query(taken)[1]]]
    )
    centres = _k_means(cells, area.weights, min(count - pairs, len(candidates)), fixed, progress)
    axes = places.shape[1]
    wanted = np.hstack([centres[:, :axes], IN_CHOICE**0.5 * _spanning(centres[:, axes:], scores)])
    features = np.hstack([(where - middle) / size, IN_CHOICE**0.5 * offered])

    gaps = _gaps(where, taken) if len(taken) else np.full(len(candidates), np.inf)
    rows: list[int] = []

    def take(costs: np.ndarray) -> bool:
        nonlocal gaps
        progress(0.6 + 0.4 * len(rows) / count)
        free = np.flatnonzero(is_clear(gaps, min_distance))
        if free.size:
            rows.append(int(free[costs[free].argmin()]))
            gaps = np.minimum(gaps, distances(where, where[rows[-1]]))
        return bool(free.size)

    # In an order that leaves any first few spread out.
    duties = _duties(area, classes, vq(cells, centres)[0], len(centres))
    for cell in farthest_first(wanted, _from_outside(wanted), len(wanted))[0]:
        costs = distances(features, wanted[cell])
        if cell in duties:
            costs += costs.max() * (candidates.t[duties[cell][0]] != duties[cell][1])
        take(costs)
    partners, first = [-1] * len(rows), len(rows)
    # An evenly filled disc has an area of 2π times the mean square of its radii.
    spacing = size * np.sqrt(2 * np.pi / max(first, 1))
    for step in range(min(pairs, first)):
        apart = distances(where, where[rows[step]])
        if take(np.abs(apart - APART * spacing)):
            partners.append(step if apart[rows[-1]] < 4 * APART * spacing else -1)
    while len(rows) < count and take(-gaps):
        partners.append(-1)

    warnings = shortfall(len(rows), count, len(candidates), min_distance)
    if pairs and max(partners) < 0 and not warnings:
        warnings.append(
            "The candidates or the least distance allow no close pairs, so the survey will hardly "
            "tell noise from variation over short distances."
        )
    chosen, unknown = candidates.take(np.array(rows, np.intp)), np.full(len(rows), np.nan)
    return Plan(
        np.array(rows, np.intp), chosen.x, chosen.y, unknown, np.nan, np.array(partners), warnings
    )


def _scores(
    area: PointSet, candidates: PointSet, classes: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The covariates of each, half by value and half by rank, with a joint variance of 1."""
    columns: tuple[list[np.ndarray], ...] = (
        [np.empty((len(area), 0))],
        [np.empty((len(candidates), 0))],
    )
    pairs = enumerate(zip(area.t, candidates.t))
    varying = [pair for k, pair in pairs if k not in classes and np.ptp(pair[0])]
    for pair in varying:
        levels, counts = np.unique(pair[0], return_counts=True)
        ranks = (np.cumsum(counts) - counts / 2) / counts.sum()
        table = 12**0.5 * ranks + (levels - pair[0].mean()) / pair[0].std()
        table -= np.average(table, weights=counts)
        table /= np.sqrt(np.average(table**2, weights=counts) * len(varying))
        for column, values in zip(columns, pair):
            column.append(np.interp(values, levels, table)[:, None])
    return np.hstack(columns[0]), np.hstack(columns[1])


def _duties(
    area: PointSet, classes: Sequence[int], cell: np.ndarray, count: int
) -> dict[int, tuple[int, float]]:
    """Some cells, each with the covariate and the code of a class that it has much of."""
    found: list[tuple[float, int, float]] = []
    for k in classes:
        codes, own = np.unique(area.t[k], return_inverse=True)
        found += zip(np.bincount(own, area.weights), [k] * len(codes), codes)
    duties: dict[int, tuple[int, float]] = {}
    # Of the classes that there is room for, the smallest have the least choice, and go first.
    for _, k, code in sorted(found)[-count:]:
        shares = np.bincount(cell, area.weights * (area.t[k] == code), count)
        shares[list(duties)] = -1
        duties[int(shares.argmax())] = k, code
    return duties


def _from_outside(points: np.ndarray) -> np.ndarray:
    """Gaps for a start at the point nearest the middle, and no say after that."""
    apart = distances(points, points.mean(axis=0))
    return 4 * apart.max() + 1 - apart


def _gaps(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    return KDTree(others).query(points)[0]


def _k_means(
    points: np.ndarray, weights: np.ndarray, count: int, fixed: np.ndarray, progress: Progress
) -> np.ndarray:
    """The ``fixed`` centres keep their cells, and are not returned."""
    gaps = _gaps(points, fixed) if len(fixed) else _from_outside(points)
    centres = np.vstack([fixed, points[farthest_first(points, gaps, count)[0]]])
    for turn in range(ROUNDS):
        progress(0.6 * turn / ROUNDS)
        cell = vq(points, centres, check_finite=False)[0]
        mass = np.bincount(cell, weights, len(centres))
        sums = np.transpose([np.bincount(cell, weights * axis, len(centres)) for axis in points.T])
        mass[: len(fixed)] = 0
        centres[mass > 0] = sums[mass > 0] / mass[mass > 0, None]
    return centres[len(fixed) :]


def _spanning(centres: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """In each column, even quantiles of the ``scores`` in the order of the ``centres``."""
    levels = np.linspace(BEYOND, 1 - BEYOND, len(centres)) if len(centres) > 2 else None
    if levels is None or not scores.size:
        return centres / IN_CELLS**0.5
    ranks = np.argsort(np.argsort(centres, axis=0), axis=0)
    return np.take_along_axis(np.quantile(scores, levels, axis=0), ranks, axis=0)
