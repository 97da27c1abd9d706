"""Values that show no difference between places: all equal, or all beyond their limits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ...errors import InputError
from ...fit import Fit
from ...progress import Progress
from ...space.locations import Locations
from ...surface import Draws, Surface, Uncertainty, ZoneMeans, Zones
from ...validation.leave_one_out import LeaveOneOut
from ..model.observations import ABOVE, BELOW, Observations
from ..model.stations import Stations


def is_flat(observed: Observations, edge: float | None) -> bool:
    """Say whether the values, with any known edge, show no difference between places."""
    z, side = observed.z if edge is None else np.r_[observed.z, edge], observed.side
    equal = np.ptp(z) <= max(1e-13 * np.abs(z).max(), 1e-100)
    return bool(equal or (edge is None and side[0] and (side == side[0]).all()))


def check_some_known(observed: Observations) -> None:
    """Refuse values that are all censored on one side, which leave the slope from an edge open."""
    z, side, bounds = observed.z, observed.side, observed.bounds
    if side[0] and (side == side[0]).all() and ((bounds.lowest < z) & (z < bounds.highest)).all():
        raise InputError(
            f"Every value is known only to lie {'above' if side[0] == ABOVE else 'below'} its "
            "limit, so nothing says how the surface runs from the edge. Add measured values, or "
            "leave EDGE_VALUE empty."
        )


@dataclass(eq=False)
class Flat(Surface):
    """A surface that is uniformly distributed between the ends that its nearest station allows."""

    stations: Stations
    ends: np.ndarray

    def __post_init__(self) -> None:
        self.space, self.nugget, self.freedom = self.stations.space, 0.0, np.inf
        self._tree = cKDTree(self.stations.plane) if np.ptp(self.ends, axis=1).any() else None

    def _quantile(self, at: Locations, level: float) -> np.ndarray:
        none = np.zeros(np.broadcast(at.x, at.y).shape, np.intp)
        rows = self._tree.query(at.plane)[1] if self._tree else none
        return (self.ends[0] + level * (self.ends[1] - self.ends[0]))[rows]

    def reaches(self, at: Locations) -> np.ndarray:
        """Say which locations lie within the barriers' region."""
        region = self.stations.region
        return np.ones((), bool) if region is None else region.is_water(at.x, at.y)

    def coefficients(self, at: Locations) -> list[np.ndarray]:
        """Return the middle, and no slopes."""
        return [self._quantile(at, 0.5), *(np.zeros(1) for _ in at.t)]

    def uncertainty(self, at: Locations) -> Uncertainty:
        """Return the uniform distribution's standard deviation and interval."""
        sd = (self._quantile(at, 1) - self._quantile(at, 0)) / np.sqrt(12)
        return Uncertainty(sd, sd.copy(), self._quantile(at, 0.025), self._quantile(at, 0.975))

    def quantiles(self, at: Locations, levels: np.ndarray, new: bool) -> list[np.ndarray]:
        """Return the uniform distribution's quantiles."""
        return [self._quantile(at, level) for level in levels]

    def probability(self, at: Locations, threshold: float, new: bool) -> np.ndarray:
        """Return the share of the allowed values that lie above the threshold."""
        low, high = self._quantile(at, 0), self._quantile(at, 1)
        return np.clip((high - threshold) / np.maximum(high - low, 1e-200), 0, 1)

    def zone_means(self, zones: Zones, threshold: float | None, progress: Progress) -> ZoneMeans:
        """Average each output, as if all places erred together."""
        above = np.nan if threshold is None else self.probability(zones, threshold, False)
        stderr, _, lower, upper = self.uncertainty(zones)
        return ZoneMeans(*map(zones.average, (self.estimate(zones), stderr, lower, upper, above)))

    def draw(self, rng: np.random.Generator, count: int, progress: Progress) -> Draws:
        """Draw one level for the whole of each realisation."""
        levels = rng.random(count)
        return lambda at: (self._quantile(at, level) for level in levels)


def flat_fit(stations: Stations, observed: Observations, covariates: int, robust: bool) -> Fit:
    """Build the fit of flat values, whose methods take so many ``covariates`` and ignore them."""
    z, side, bounds = observed.z, observed.side, observed.bounds
    ends = np.array(
        [np.where(side == BELOW, bounds.lowest, z), np.where(side == ABOVE, bounds.highest, z)]
    )
    if not np.isfinite(ends).all():
        where, name = ("above", "MAX_VALUE") if (side == ABOVE).any() else ("below", "MIN_VALUE")
        raise InputError(
            f"Every value is known only to lie {where} its limit, and nothing says how far. Add "
            f"measured values, or set {name}."
        )
    surface, middle, zeros = Flat(stations, ends), ends.mean(axis=0), np.zeros(len(z))
    _, stderr, *interval = surface.uncertainty(stations)
    parameters = {"transform": "none", "noise": 0.0, "anisotropy": 1.0, "direction": 0.0}
    warning = (
        "Every value is a non-detect, or beyond its limit. Each place is mapped in the middle of "
        "what its nearest station allows, and may lie anywhere within that."
    )
    return Fit(
        surface,
        covariates,
        middle,
        middle,
        LeaveOneOut(middle, stderr, zeros, np.inf, 0.0, zeros > 0, np.array(interval)),
        1.0,
        {**parameters, "effects": [0.0] * covariates},
        weights=np.ones(len(z)) if robust else None,
        notes=[] if stderr.any() else ["All values are equal, so the surface is flat."],
        warnings=[*observed.warnings(), *([warning] if stderr.any() else [])],
    )
