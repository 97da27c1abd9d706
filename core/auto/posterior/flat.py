"""Values that show no difference between places: all equal, or all beyond their limits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ...errors import InputError
from ...fit import Fit
from ...progress import Progress
from ...space.region import Region
from ...surface import Covariates, Draws, Surface, Uncertainty, ZoneMeans, Zones
from ...validation.leave_one_out import Checks
from ..model.observations import ABOVE, BELOW, Observations
from ..model.stations import Stations


def is_flat(observed: Observations, edge: float | None) -> bool:
    z, side = observed.z if edge is None else np.r_[observed.z, edge], observed.side
    equal = np.ptp(z) <= max(1e-13 * np.abs(z).max(), 1e-100)
    return bool(equal or (edge is None and side[0] and (side == side[0]).all()))


def check_some_known(observed: Observations) -> None:
    """Limits that all bound the values on one side give the slope from a known edge no size."""
    z, side, kind = observed.z, observed.side, observed.kind
    if side[0] and (side == side[0]).all() and ((kind.lowest < z) & (z < kind.highest)).all():
        raise InputError(
            f"Every value is known only to lie {'above' if side[0] == ABOVE else 'below'} its "
            "limit, so nothing says how the surface runs from the edge. Add measured values, or "
            "leave EDGE_VALUE empty."
        )


@dataclass(eq=False)
class Flat(Surface):
    """A value is equally likely anywhere between the ends that its nearest station allows."""

    tree: cKDTree | None
    ends: np.ndarray
    region: Region | None
    nugget: float = 0.0
    freedom: float = np.inf

    def _at(self, level: float, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        places = np.stack(np.broadcast_arrays(x, y), axis=-1) if self.tree else None
        rows = (
            self.tree.query(places)[1] if self.tree else np.zeros(np.broadcast(x, y).shape, np.intp)
        )
        return (self.ends[0] + level * (self.ends[1] - self.ends[0]))[rows]

    def reaches(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.ones((), bool) if self.region is None else self.region.is_water(x, y)

    def coefficients(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> list[np.ndarray]:
        return [self._at(0.5, x, y), *(np.zeros(1) for _ in t)]

    def uncertainty(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> Uncertainty:
        sd = (self._at(1, x, y) - self._at(0, x, y)) / np.sqrt(12)
        return Uncertainty(sd, sd.copy(), self._at(0.025, x, y), self._at(0.975, x, y))

    def quantiles(
        self, levels: np.ndarray, x: np.ndarray, y: np.ndarray, t: Covariates, new: bool
    ) -> list[np.ndarray]:
        return [self._at(level, x, y) for level in levels]

    def probability(
        self, threshold: float, x: np.ndarray, y: np.ndarray, t: Covariates, new: bool
    ) -> np.ndarray:
        low, high = self._at(0, x, y), self._at(1, x, y)
        return np.clip((high - threshold) / np.maximum(high - low, 1e-200), 0, 1)

    def zone_means(self, points: Zones, threshold: float | None, progress: Progress) -> ZoneMeans:
        place = points.x, points.y, points.t
        probability = np.nan if threshold is None else self.probability(threshold, *place, False)
        stderr, _, lower, upper = self.uncertainty(*place)
        return ZoneMeans(
            *map(points.average, (self.estimate(*place), stderr, lower, upper, probability))
        )

    def draw(self, rng: np.random.Generator, count: int, progress: Progress) -> Draws:
        levels = rng.random(count)
        return lambda x, y, t: (self._at(level, x, y) for level in levels)


def flat_fit(
    stations: Stations, observed: Observations, region: Region | None, robust: bool
) -> Fit:
    z, side, kind = observed.z, observed.side, observed.kind
    ends = np.array(
        [np.where(side == BELOW, kind.lowest, z), np.where(side == ABOVE, kind.highest, z)]
    )
    if not np.isfinite(ends).all():
        where, name = ("above", "MAX_VALUE") if (side == ABOVE).any() else ("below", "MIN_VALUE")
        raise InputError(
            f"Every value is known only to lie {where} its limit, and nothing says how far. Add "
            f"measured values, or set {name}."
        )
    tree = (
        cKDTree(np.column_stack([stations.x, stations.y])) if np.ptp(ends, axis=1).any() else None
    )
    surface, middle, zeros = Flat(tree, ends, region), ends.mean(axis=0), np.zeros(len(z))
    _, stderr, *interval = surface.uncertainty(stations.x, stations.y, [])
    parameters = {"transform": "none", "noise": 0.0, "anisotropy": 1.0, "direction": 0.0}
    fit = Fit(
        surface,
        len(stations.t),
        middle,
        middle,
        middle,
        1.0,
        {**parameters, "effects": [0.0] * len(stations.t)},
        weights=np.ones(len(z)) if robust else None,
        warnings=observed.warnings(),
        _checks=Checks(stderr, zeros, np.inf, 0.0, zeros > 0, np.array(interval)),
    )
    if not stderr.any():
        fit.notes.append("All values are equal, so the surface is flat.")
    else:
        fit.warnings.append(
            "Every value is a non-detect, or beyond its limit. Each place is mapped in the middle "
            "of what its nearest station allows, and may lie anywhere within that."
        )
    return fit
