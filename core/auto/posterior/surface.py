"""The automatic surface as users see it: estimates, errors and chances in the values' units."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...barriers.region import Region
from ...progress import Progress, part
from ...surface import Covariates, Draws, Surface, Uncertainty, ZoneMeans, Zones
from ..field import AutoSurface
from ..prior.pins import Pins
from . import zones
from .distribution import Moments, Scale, safe_root
from .error_level import LocalError


@dataclass(eq=False)
class Predictive(Surface):
    field: AutoSurface
    scale: Scale
    local: LocalError
    region: Region | None = None
    pins: tuple[Pins, ...] = ()

    def __post_init__(self) -> None:
        self.noise, self.freedom = self.field.noise, self.field.freedom

    def prepare(self, x: np.ndarray, y: np.ndarray, variance: bool, progress: Progress) -> None:
        self.field.prepare(x, y, variance, part(progress, 0, 0.8))
        if self.scale.needs_variance:
            self.field.prepare_own(x, y, part(progress, 0.8, 1))

    def reaches(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        if self.region is None:
            return np.ones((), bool)
        return self.region.is_water(self.field.unwrapped(x), y) & self.field.reaches(x, y)

    def _unpinned(
        self, x: np.ndarray, y: np.ndarray, t: Covariates
    ) -> tuple[np.ndarray, np.ndarray | float]:
        edge, beyond = self.field.parts(x, y, t, self.scale.steepest)
        edge = self.scale.tame(edge)
        return (edge, 0.0) if beyond is None else self.scale.extend(edge, beyond)

    def centre(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> Moments:
        """All but the surface's variance."""
        x = self.field.unwrapped(x)
        (centre, trend), noise = self._unpinned(x, y, t), self.local(x, y) * self.field.noise
        for pins in self.pins:
            shift, firm = pins(x, y, t, lambda x, y, t: self._unpinned(x, y, t)[0])
            centre, noise = centre + shift, noise * (1 - firm**2)
        return Moments(centre, np.zeros(()), noise, trend)

    def moments(self, x: np.ndarray, y: np.ndarray, t: Covariates, for_mean: bool) -> Moments:
        """``for_mean`` leaves out the doubt in the covariates' effects, which must not
        lift a mean."""
        at, field = self.centre(x, y, t), self.field
        variance = field.variance_of_d(x, y) if for_mean else field.variance(x, y, t)
        return at._replace(variance=variance * (at.noise / (field.noise or 1)))

    def estimate(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> np.ndarray:
        if self.scale.needs_variance:
            return self.scale.estimate(self.moments(x, y, t, True))
        return self.scale.limit(self.scale.transform.back(self.centre(x, y, t).centre))

    def coefficients(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> list[np.ndarray]:
        """The tangent in the values' own units."""
        intercept, terms = self.estimate(x, y, t), self.field.terms
        slopes = [np.zeros(intercept.shape) for _ in t]
        for term in terms:
            k, step = term.index, 1e-4 * (term.high - term.low)
            up, down = (
                self.estimate(x, y, [*t[:k], t[k] + side * step, *t[k + 1 :]]) for side in (1, -1)
            )
            slopes[k] = (up - down) / (2 * step)
            intercept = intercept - slopes[k] * t[k]
        return [intercept, *slopes]

    def uncertainty(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> Uncertainty:
        at, scale = self.moments(x, y, t, False), self.scale
        reach = float(self.deviates(np.array(0.975)))
        return Uncertainty(*scale.errors(at), scale.quantile(at, -reach), scale.quantile(at, reach))

    def quantiles(
        self, levels: np.ndarray, x: np.ndarray, y: np.ndarray, t: Covariates, new: bool
    ) -> list[np.ndarray]:
        at = self.moments(x, y, t, False)
        return [self.scale.quantile(at, deviate, new) for deviate in self.deviates(levels)]

    def probability(
        self, threshold: float, x: np.ndarray, y: np.ndarray, t: Covariates, new: bool
    ) -> np.ndarray:
        at, scale = self.moments(x, y, t, False), self.scale
        least = max(
            scale.lowest, -np.inf if scale.transform.kind == "none" else scale.transform.origin
        )
        if not least <= threshold < scale.highest:
            return np.full(at.centre.shape, float(threshold < least))
        limit = scale.transform.forward(np.array(threshold)) if new else scale.latent(threshold, at)
        return self.chance((at.centre - limit) / safe_root(at.total if new else at.variance))

    def zone_means(self, points: Zones, threshold: float | None, progress: Progress) -> ZoneMeans:
        place = points.x, points.y, points.t
        self.field.prepare(points.x, points.y, False, part(progress, 0, 0.5))
        at, reach = self.moments(*place, True), float(self.deviates(np.array(0.975)))
        means = zones.means(self.field, self.scale, at, points, reach, part(progress, 0.5, 1))
        if threshold is None:
            return means
        return means._replace(
            share_above=points.average(self.probability(threshold, *place, False))
        )

    def draw(self, rng: np.random.Generator, count: int, progress: Progress) -> Draws:
        field = self.field
        errors = field.joint.draw(rng, count, progress)

        def realisations(x: np.ndarray, y: np.ndarray, t: Covariates) -> Iterator[np.ndarray]:
            at = self.centre(x, y, t)
            centre, size = at.centre, np.sqrt(at.noise)
            for error in errors(field.unwrapped(x), y, field.factors(t)):
                yield self.scale.realised(at._replace(centre=centre + size * error))

        return realisations
