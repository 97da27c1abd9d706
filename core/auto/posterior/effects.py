"""What each covariate does to a fitted surface, and where covariates are unlike the stations'."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...numerics.dense import column_dots, product
from ...surface import Covariates, Effect
from ..model.stations import Stations
from ..model.transform import Transform
from .process_term import ProcessField
from .surface import Posterior

#: Importances take about so many estimates in all, and within these limits for each covariate.
ESTIMATES, FEWEST, MOST = 24_000, 100, 2000
#: A curve has so many points, and is the mean over so many stations.
POINTS, AVERAGED = 25, 100
#: Likeness is judged on so many stations. This share of them is as near to another as a place
#: must be to one.
JUDGED, USUAL = 3000, 0.99


class Effects:
    """``transforms`` are those of the second variables, by their index. ``spread`` is the
    variance of the values on the fitted scale."""

    def __init__(
        self,
        posterior: Posterior,
        stations: Stations,
        labels: list[str],
        transforms: dict[int, Transform],
        spread: float,
    ) -> None:
        self._posterior, self._stations, self._spread = posterior, stations, spread
        self.labels, self.has_process = labels, isinstance(posterior.field, ProcessField)
        self._transforms = transforms
        self._judged: tuple[np.ndarray, float] | None = None

    def _some(self, count: int) -> Stations:
        return self._stations.take(np.linspace(0, len(self._stations.x) - 1, count).astype(np.intp))

    @cached_property
    def importances(self) -> np.ndarray:
        """Half the mean squared change when a covariate is shuffled, over the values' variance."""
        count, field = len(self.labels), self._posterior.field
        some = self._some(int(np.clip(ESTIMATES / count, FEWEST, MOST)))
        order = np.random.default_rng(0).permutation(len(some.x))
        usual, squares = field.estimate(some.x, some.y, some.t), []
        for group in np.array_split(np.arange(count), count // 30 + 1):
            t = [np.where(group[:, None] == k, v[order], v) for k, v in enumerate(some.t)]
            x, y = (np.broadcast_to(v, t[0].shape) for v in (some.x, some.y))
            squares.append(np.mean((field.estimate(x, y, t) - usual) ** 2, axis=1))
        return np.concatenate(squares) / (2 * self._spread)

    def curve(self, k: int) -> tuple[np.ndarray, np.ndarray]:
        """Values of a covariate, or its classes; and the mean estimate if all stations had each."""
        some, own = self._some(AVERAGED), self._stations.t[k]
        levels = np.unique(
            own if k in some.classes else np.quantile(own, np.linspace(0.01, 0.99, POINTS))
        )
        x, y, *t = np.broadcast_arrays(
            some.x, some.y, *some.t[:k], levels[:, None], *some.t[k + 1 :]
        )
        means = self._posterior.estimate(x, y, t).mean(axis=1)
        return self._transforms[k].back(levels) if k in self._transforms else levels, means

    def in_own_units(self, slopes: list[float]) -> list[float]:
        """Those of the second variables are for a unit of their fitted scale."""
        slopes = list(slopes)
        for k, transform in self._transforms.items():
            fitted = self._stations.t[k]
            slopes[k] *= float(fitted.std() / (transform.back(fitted).std() or 1))
        return slopes

    def table(self, slopes: list[float]) -> list[Effect]:
        classes = self._stations.classes
        return [
            Effect(label, float(share), float(np.ptp(self.curve(k)[1])) if k in classes else slope)
            for k, (label, share, slope) in enumerate(zip(self.labels, self.importances, slopes))
        ]

    def unlike(self, t: Covariates) -> np.ndarray:
        """Whether 1-D points have a class that no station has, or covariates that are further from
        any station's than nearly all stations' are from another's. ``t`` has no seconds."""
        stations, (known, reach) = self._stations, self._known(len(t))
        new = [~np.isin(t[k], stations.t[k]) for k in stations.classes]
        return np.any([_nearest(self._coordinates(t), known) > reach, *new], axis=0)

    def _known(self, count: int) -> tuple[np.ndarray, float]:
        if self._judged is None:
            known = self._coordinates(self._some(min(len(self._stations.x), JUDGED)).t[:count])
            self._judged = known, float(np.quantile(_nearest(known, known, 1), USUAL)) + 1e-9
        return self._judged

    @cached_property
    def _scales(self) -> list[tuple[float, float]]:
        return [(values.mean(), values.std() or 1.0) for values in self._stations.t]

    def _coordinates(self, t: Covariates) -> np.ndarray:
        """In which each covariate counts by its importance."""
        stations, rows = self._stations, []
        for k, (values, share, (mean, sd)) in enumerate(zip(t, self.importances, self._scales)):
            if k in stations.classes:
                rows.append(np.sqrt(share) * (np.unique(stations.t[k])[:, None] == values))
            else:
                rows.append(np.sqrt(share) * (values - mean) / sd)
        return np.vstack(rows)


def _nearest(points: np.ndarray, known: np.ndarray, rank: int = 0) -> np.ndarray:
    """The squared distance from each column to the nearest that is known, or the next one."""
    sizes, parts = column_dots(known, known), []
    for some in np.array_split(points, points.shape[1] // 500 + 1, axis=1):
        squares = product(some.T, -2 * known) + sizes
        parts.append(np.partition(squares, rank, axis=1)[:, rank] + column_dots(some, some))
    return np.concatenate(parts)
