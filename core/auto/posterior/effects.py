"""What each covariate does to a fitted surface, and where the map extrapolates in them."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...numerics.dense import clip, column_dots, product
from ...space.locations import Covariates
from ...surface import Effect
from ..model.stations import Stations
from ..model.transform import Transform
from .surface import Posterior

#: Slopes are taken at so many stations at most.
MOST_SLOPES = 20_000
#: Importances take about so many estimates in all, and within these limits for each covariate.
ESTIMATES, FEWEST, MOST = 24_000, 100, 2000
#: A curve has so many points, and is the mean over so many stations.
POINTS, AVERAGED = 25, 100
#: Similarity is judged on so many stations. This share of them is as near to another as a place
#: must be to one.
JUDGED, USUAL = 3000, 0.99


class Effects:
    """The slopes, permutation importances and partial dependence of a posterior's covariates.

    ``transforms`` are those of the secondary variables, by their index. ``spread`` is the variance
    of the values on the fitted scale.
    """

    def __init__(
        self, posterior: Posterior, transforms: dict[int, Transform], spread: float
    ) -> None:
        self.posterior, self.transforms, self._spread = posterior, transforms, spread
        self.stations, self.has_process = posterior.stations, bool(posterior.stations.process)
        self._judged: tuple[np.ndarray, float] | None = None

    def _some(self, count: int) -> Stations:
        return self.stations.take(np.linspace(0, len(self.stations) - 1, count).astype(np.intp))

    @cached_property
    def slopes(self) -> list[np.ndarray]:
        """Each covariate's slope at some of the stations."""
        some = self.stations.thinned(MOST_SLOPES)
        for each in self.posterior.field.spatial.covariates:
            some = some.with_covariate(each.index, clip(some.t[each.index], *each.inner))
        return self.posterior.coefficients(some)[1:] if some.t else []

    def mean_slopes(self) -> list[float]:
        """Return each covariate's mean slope, for a unit of the variable as it was given."""
        slopes = [float(slope.mean()) for slope in self.slopes]
        for k, transform in self.transforms.items():
            fitted = self.stations.t[k]
            slopes[k] *= float(fitted.std() / (transform.back(fitted).std() or 1))
        return slopes

    @cached_property
    def importances(self) -> np.ndarray:
        """Half the mean squared change when a covariate is shuffled, over the values' variance."""
        count, field = len(self.stations.t), self.posterior.field
        some = self._some(int(np.clip(ESTIMATES / count, FEWEST, MOST)))
        order = np.random.default_rng(0).permutation(len(some))
        usual, squares = field.estimate(some), []
        for group in np.array_split(np.arange(count), count // 30 + 1):
            t = [np.where(group[:, None] == k, v[order], v) for k, v in enumerate(some.t)]
            squares.append(np.mean((field.estimate(_table(some, t)) - usual) ** 2, axis=1))
        return np.concatenate(squares) / (2 * self._spread)

    def curve(self, k: int) -> tuple[np.ndarray, np.ndarray]:
        """Return values of a covariate, and the mean estimate if all stations had each."""
        some, own = self._some(AVERAGED), self.stations.t[k]
        levels = np.unique(
            own if k in some.classes else np.quantile(own, np.linspace(0.01, 0.99, POINTS))
        )
        means = self.posterior.estimate(_table(some, some.with_covariate(k, levels[:, None]).t))
        return self.transforms.get(k, Transform()).back(levels), means.mean(axis=1)

    def table(self, slopes: list[float]) -> list[Effect]:
        """Return a row for each covariate, given their mean ``slopes``."""
        rows = enumerate(zip(self.stations.labels, self.importances.tolist(), slopes))
        return [
            Effect(
                name, share, float(np.ptp(self.curve(k)[1])) if k in self.stations.classes else b
            )
            for k, (name, share, b) in rows
        ]

    def unlike(self, t: Covariates) -> np.ndarray:
        """Say which 1-D points differ in their given covariates from anything sampled.

        They have a class that no station has, or lie further from any station than nearly all
        stations do from another (after Meyer and Pebesma, 2021).
        """
        if self._judged is None:
            known = self._coordinates(self._some(min(len(self.stations), JUDGED)).t[: len(t)])
            self._judged = known, float(np.quantile(_nearest(known, known, 1), USUAL)) + 1e-9
        known, limit = self._judged
        new = [~np.isin(t[k], self.stations.t[k]) for k in self.stations.classes]
        return np.any([_nearest(self._coordinates(t), known) > limit, *new], axis=0)

    @cached_property
    def _scales(self) -> list[tuple[float, float]]:
        return [(values.mean(), values.std() or 1.0) for values in self.stations.t]

    def _coordinates(self, t: Covariates) -> np.ndarray:
        """Return coordinates in which each covariate counts by its importance."""
        stations, rows = self.stations, []
        for k, (values, share, (mean, sd)) in enumerate(zip(t, self.importances, self._scales)):
            if k in stations.classes:
                rows.append(np.sqrt(share) * (np.unique(stations.t[k])[:, None] == values))
            else:
                rows.append(np.sqrt(share) * (values - mean) / sd)
        return np.vstack(rows)


def _table(stations: Stations, t: Covariates) -> Stations:
    """Repeat the stations for each row of the covariates."""
    x, y, *t = np.broadcast_arrays(stations.x, stations.y, *t)
    return replace(stations, x=x, y=y, t=t)


def _nearest(points: np.ndarray, known: np.ndarray, rank: int = 0) -> np.ndarray:
    """Return the squared distance from each column to the nearest known one, or to the next."""
    sizes, parts = column_dots(known, known), []
    for some in np.array_split(points, points.shape[1] // 500 + 1, axis=1):
        squares = product(some.T, -2 * known) + sizes
        parts.append(np.partition(squares, rank, axis=1)[:, rank] + column_dots(some, some))
    return np.concatenate(parts)
