"""The maps that a network is planned for: one, or a sample of a series' dates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Callable

import numpy as np

from ..auto.posterior.flat import Flat
from ..auto.posterior.surface import Posterior
from ..errors import InputError
from ..fit import Fit, check_arguments, finished
from ..space.locations import Locations
from .spread import PointSet, inclusion

#: The arguments of a date's fit, from x, y and the covariates that all dates share.
Place = Callable[..., Sequence[np.ndarray]]
#: All dates together keep about this many covariances.
ENTRIES = 48_000_000
FEWEST_DATES, MOST_DATES = 3, 60
#: The area is stood for by so many points for each station, within these limits.
POINTS_EACH, FEWEST_POINTS, MOST_POINTS = 6, 2000, 30_000
#: The fewest candidates that are weighed at once.
FEWEST_POOLED = 300
#: The most stations that can be ranked: the work grows with their cube.
MOST_RANKED = 2000
_GOLDEN = (5**0.5 - 1) / 2


def as_given(*place: np.ndarray) -> Sequence[np.ndarray]:
    """Return the place as it is, for a fit without a time-varying covariate."""
    return place


@dataclass(frozen=True, eq=False)
class Date:
    """One of the maps that a network is planned for."""

    fit: Fit
    #: The station of each row of the fit, as a number that all dates share.
    owners: np.ndarray
    #: The share of the series that it stands for.
    weight: float = 1.0
    place: Place = as_given

    def __post_init__(self) -> None:
        if not isinstance(self.fit._surface, (Posterior, Flat)):
            raise InputError(
                "A network is planned from the automatic surface of values that are no directions."
            )

    @property
    def is_flat(self) -> bool:
        """Whether its values show no difference between places."""
        return isinstance(self.fit._surface, Flat)

    @property
    def posterior(self) -> Posterior:
        """The posterior of a map that is not flat."""
        surface = finished(self.fit)._surface
        if not isinstance(surface, Posterior):
            raise TypeError("A flat map has no field.")
        return surface

    def at(self, points: PointSet) -> tuple[np.ndarray, Locations]:
        """Say which of the points have an estimate on this date, and locate those."""
        place = self.place(points.x, points.y, *points.t)
        check_arguments(self.fit, place)
        known = np.isfinite(place).all(axis=0) & self.fit.reaches(points.x, points.y)
        x, y, *t = (values[known] for values in place)
        return known, self.posterior.space.locate(x, y, t)

    def evidence(self) -> PointSet:
        """Return the stations in the fit's order, weighted by their relative precision."""
        posterior, rows = self.posterior, slice(None) if self.fit._rows is None else self.fit._rows
        at = posterior.stations.take(rows)
        return PointSet(at.space, at.x, at.y, at.t, posterior.nugget / posterior.nuggets[rows])


def points_for(stations: int) -> int:
    """Return how many points stand for the area, among so many stations."""
    return int(np.clip(POINTS_EACH * stations, FEWEST_POINTS, MOST_POINTS))


def sample_dates(
    values: Sequence[np.ndarray], stations: int, count: int, threshold: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the dates to plan with, and the share of the series that each stands for.

    All are taken if there is room. Else a date's probability follows the error that it is likely to
    have: its values' variance, or the share of them that are near the threshold.
    """
    columns = max(FEWEST_POOLED, 2 * count, stations * (stations <= MOST_RANKED))
    room = ENTRIES // ((points_for(stations + count) + columns) * columns)
    most = int(np.clip(room, FEWEST_DATES, MOST_DATES))
    if len(values) <= most:
        return np.arange(len(values)), np.full(len(values), 1 / len(values))
    sizes = np.array([_likely_error(each, threshold) for each in values])
    if not sizes.any():
        sizes[:] = 1
    probabilities = inclusion(sizes + 0.05 * sizes.mean() * (sizes > 0), most)
    # One from each equal stretch of the probabilities, but not in step, which could be the year's.
    open_ = np.flatnonzero((probabilities > 0) & (probabilities < 1))
    steps = np.arange(round(probabilities[open_].sum()))
    marks = np.searchsorted(np.cumsum(probabilities[open_]), steps + (0.5 + _GOLDEN * steps) % 1)
    drawn = np.r_[np.flatnonzero(probabilities == 1), open_[np.minimum(marks, len(open_) - 1)]]
    dates, times = np.unique(drawn, return_counts=True)
    return dates, times / probabilities[dates] / len(values)


def _likely_error(values: np.ndarray, threshold: float | None) -> float:
    if len(values) < 2 or not np.ptp(values):
        return 0.0
    if threshold is None:
        return float(values.var())
    return float(np.mean(np.exp(-np.minimum(4 * (values - threshold) ** 2 / values.var(), 30))))
