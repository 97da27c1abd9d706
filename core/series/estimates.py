"""What a series' model says at its own stations. A large network is learned tile by tile."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..numerics.dense import product
from ..progress import Progress, in_turn, part
from .components import NUGGET, diagonal
from .learning import learn
from .model import SeriesModel, invert
from .record import Record
from .table import SeriesTable

#: Up to so many stations are learned together. Beyond that a tile has at most so many, and
#: borrows up to so many from round it.
JOINT_LIMIT, TILE, BORROWED = 600, 130, 60
#: On a date when a tile has fewer values than this, it also borrows the nearest that there are.
FEWEST = 8


class Estimates(NamedTuple):
    """Dates × stations, on the scale that is fitted."""

    #: A new measurement, from the date's other stations and the station's own other dates.
    mean: np.ndarray
    variance: np.ndarray
    #: The degrees of freedom of that variance.
    freedom: np.ndarray
    #: The variance of a measurement about the date's map.
    nugget: np.ndarray
    gross: np.ndarray
    #: In a gap, the date's map alone, which knows no normals: its mean and its variance.
    alone: np.ndarray

    @classmethod
    def empty(cls, shape: tuple[int, ...]) -> Estimates:
        """Make room for the estimates of so many dates and stations."""
        mean, (variance, freedom, nugget) = np.empty(shape), np.empty((3, *shape))
        return cls(mean, variance, freedom, nugget, np.empty(shape, bool), np.empty((0, *shape)))

    def on(self, rows: slice) -> Estimates:
        """Return some of the dates."""
        return Estimates(*(each[..., rows, :] for each in self))


def estimate(
    table: SeriesTable, record: Record, robust: bool, progress: Progress, alone: bool = False
) -> Estimates:
    """Learn the record, tile by tile if it is large, and estimate every value from the others."""
    whole, points = Estimates.empty(record.values.shape), table.stations.embedded
    if alone:
        whole = whole._replace(alone=np.empty((2, *record.values.shape)))
    for own, phase in in_turn(progress, tiles(points)):
        rows = np.r_[own, _borrowed(own, points, record.present)]
        model = learn(
            record.at(rows), table.stations.take(rows), table.process_sizes, robust, phase
        )
        for values, found in zip(whole, of_model(model, part(phase, 1, 1), alone)):
            values[..., own] = found[..., : len(own)]
    return whole


def tiles(points: np.ndarray) -> list[np.ndarray]:
    """Return each tile's own stations. A small network is one tile."""
    waiting, found = [np.arange(len(points))], []
    while waiting:
        rows = waiting.pop()
        if len(points) <= JOINT_LIMIT or len(rows) <= TILE:
            found.append(rows)
        else:
            along = points[rows, points[rows].std(axis=0).argmax()]
            waiting += np.array_split(rows[np.argsort(along, kind="stable")], 2)
    return found


def _borrowed(own: np.ndarray, points: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Return the stations round a tile, and those that tell it of the dates that it lacks."""
    apart = cKDTree(points[own]).query(points)[0]
    apart[own] = -1
    near, far = np.split(np.argsort(apart, kind="stable")[len(own) :], [BORROWED])
    counts = present[:, np.r_[own, near]].sum(axis=1)
    lacking = present[counts < FEWEST][:, far]
    # A station comes the sooner, the fewer values one of its dates has without it.
    turns = counts[counts < FEWEST, None] + np.cumsum(lacking, axis=1)
    turns = np.where(lacking, turns, np.inf).min(axis=0, initial=np.inf)
    needed = np.argsort(turns, kind="stable")[: min(BORROWED, np.count_nonzero(turns <= FEWEST))]
    rows = np.r_[near, far[needed]]
    # Stations at one place alone would show no distances.
    return rows if np.ptp(points[np.r_[own, rows]], axis=0).any() else np.r_[rows, far[-1:]]


def of_model(model: SeriesModel, progress: Progress, alone: bool = False) -> Estimates:
    """Estimate every value from the others, and if asked also by its date's map ``alone``."""
    found, present = Estimates.empty(model.record.values.shape), model.record.present
    maps = np.empty((2 * alone, *present.shape))
    for rows, some in model.batches(progress):
        solved = some.solve()
        found.mean[rows], found.variance[rows] = some.cross_validation(solved)
        for date, each in enumerate(some.completed(solved), rows.start):
            gaps = ~present[date]
            found.mean[date, gaps], found.variance[date, gaps] = (
                each.mean[gaps],
                each.variance[gaps],
            )
        if alone:
            maps[:, rows] = _alone(some)
    found.freedom[:], found.gross[:] = model.freedom[:, None], model.state.gross
    found.nugget[:] = model.total_sizes[:, [NUGGET]]
    return found._replace(alone=maps)


def _alone(model: SeriesModel) -> np.ndarray:
    """Kriging of the date's values themselves."""
    record, state, normals = model.record, model.state, model.normals
    prior = (
        model.components.covariance(model.total_sizes, record.weights, record.varying)
        + normals.unit
    )
    matrices = prior.copy()
    diagonal(matrices)[:] += state.extra
    weights = np.array([product(a, b) for a, b in zip(prior, invert(matrices, record.present))])
    mean = normals.mean + np.einsum("dij,dj->di", weights, state.values - normals.mean)
    return np.array([mean, diagonal(prior) - np.sum(weights * prior, axis=2)])
