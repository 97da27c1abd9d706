"""The one posterior: a solver's field with the options of the prior, through the link."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat
from typing import NamedTuple

import numpy as np

from ...progress import Progress, part
from ...space.region import Region
from ...surface import Covariates, Draws, Surface, Uncertainty, ZoneMeans, Zones
from ..model.edge import Edge, Profile
from ..model.microscale import Microscale
from ..model.stations import Stations
from . import zones
from .distribution import Distribution, Moments, safe_root
from .field import Field
from .variance_scale import VarianceScale


class Latents(NamedTuple):
    """The latent surface, as centre + √gain × the field's error + √grain × a short field."""

    centre: np.ndarray
    gain: np.ndarray
    microscale: np.ndarray
    nugget: np.ndarray
    bias_variance: np.ndarray

    def moments(self, variance: np.ndarray) -> Moments:
        """For this ``variance`` of the field."""
        return Moments(
            self.centre, self.gain * variance + self.microscale, self.nugget, self.bias_variance
        )


class Measured(NamedTuple):
    """The stations that the posterior rests on, in the solver's order."""

    stations: Stations
    #: The variance of each one's evidence about the field.
    nuggets: np.ndarray


@dataclass(eq=False)
class Posterior(Surface):
    field: Field
    values: Distribution
    level: VarianceScale
    region: Region | None = None
    edge: Edge | None = None
    profile: Profile | None = None
    microscale: Microscale | None = None
    observed: Measured | None = None

    def __post_init__(self) -> None:
        self.nugget = self.field.nugget

    def compose(
        self, mean: np.ndarray, beyond: np.ndarray | None, level: np.ndarray, inshore: np.ndarray
    ) -> Latents:
        """From the field's :meth:`~.Field.parts`, where no station's grain reaches."""
        gain, none = level, np.zeros(())
        nugget = bias_variance = level * self.field.nugget
        if self.profile is not None:
            offset, envelope, share = self.profile(inshore)
            mean, gain, bias_variance = (
                offset + envelope * mean,
                level * envelope**2,
                nugget * share,
            )
            beyond = None if beyond is None else envelope * beyond
        centre = self.values.clamped(mean, beyond)
        if self.microscale is None:
            return Latents(centre, gain, none, nugget, bias_variance)
        return Latents(centre, gain, bias_variance, none, none)

    def latents(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> Latents:
        x = self.field.unwrapped(x)
        return self._latents(x, y, self.field.parts(x, y, t, self.values.steepest))

    def _latents(
        self, x: np.ndarray, y: np.ndarray, parts: tuple[np.ndarray, np.ndarray | None]
    ) -> Latents:
        inshore = np.full((), np.inf) if self.edge is None else self.edge.distance(x, y)
        at = self.compose(*parts, self.level(x, y), inshore)
        if self.microscale is None:
            return at
        known, free = self.microscale(x, y)
        return at._replace(
            centre=at.centre + known, gain=at.gain * free, microscale=at.microscale * free
        )

    def spread(
        self, x: np.ndarray, y: np.ndarray, t: Covariates, at: Latents
    ) -> tuple[Moments, np.ndarray]:
        """What every output but the mean is read from, and the factor that is on its variances."""
        variance = self.field.variance(x, y, t)
        own = np.zeros(()) if self.values.transform.is_linear else self.field.variance_of_d(x, y)
        more = self.values.calibration.factor(variance + self.field.nugget)
        return self.values.widened(at.moments(own), at.moments(variance).variance, more), more

    def moments(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> Moments:
        return self.spread(x, y, t, self.latents(x, y, t))[0]

    def prepare(self, x: np.ndarray, y: np.ndarray, variance: bool, progress: Progress) -> None:
        curved = not self.values.transform.is_linear
        variance |= curved and self.values.median
        self.field.prepare(x, y, variance, part(progress, 0, 0.8))
        if curved:
            self.field.prepare_own(x, y, part(progress, 0.8, 1))

    def reaches(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        east = self.field.unwrapped(x)
        if self.region is None:
            return self._within_edge(east, y)
        return self.region.is_water(east, y) & self.field.reaches(x, y) & self._within_edge(east, y)

    def _within_edge(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Beyond a known edge, the profile would only mirror what lies within."""
        return np.ones((), bool) if self.edge is None else self.edge.distance.holds(x, y)

    def estimate(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> np.ndarray:
        return self._estimate(x, y, t, self.latents(x, y, t))

    def _estimate(self, x: np.ndarray, y: np.ndarray, t: Covariates, at: Latents) -> np.ndarray:
        if self.values.transform.is_linear:
            return at.centre
        if self.values.median:
            return self.values.quantile(self.spread(x, y, t, at)[0], 0.5)
        return self.values.estimate(
            at.moments(self.field.variance_of_d(x, y)), self.values.expected
        )

    def coefficients(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> list[np.ndarray]:
        """The tangent in the values' own units."""
        intercept, terms = self.estimate(x, y, t), self.field.terms
        slopes = [np.zeros(intercept.shape) for _ in t]
        for term in terms:
            k, step = term.index, term.step
            up, down = (
                self.estimate(x, y, [*t[:k], t[k] + side * step, *t[k + 1 :]]) for side in (1, -1)
            )
            slopes[k] = (up - down) / (2 * step)
        if latent := self.field.slopes(x, y, t, self.values.steepest):
            tangent = self._tangent(self.field.unwrapped(x), y, t)
            slopes = [tangent * latent[k] if k in latent else e for k, e in enumerate(slopes)]
        return [intercept - sum(e * values for e, values in zip(slopes, t)), *slopes]

    def _tangent(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> np.ndarray:
        """The estimate's change for a unit of the field."""
        mean, beyond = self.field.parts(x, y, t, self.values.steepest)
        step = 1e-4 * (self.values.high - self.values.low) / self.values.gain
        up, down = (
            self._estimate(x, y, t, self._latents(x, y, (mean + side * step, beyond)))
            for side in (1, -1)
        )
        return (up - down) / (2 * step)

    def uncertainty(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> Uncertainty:
        at, values = self.moments(x, y, t), self.values
        return Uncertainty(*values.errors(at), *(values.quantile(at, p) for p in (0.025, 0.975)))

    def quantiles(
        self, levels: np.ndarray, x: np.ndarray, y: np.ndarray, t: Covariates, new: bool
    ) -> list[np.ndarray]:
        at = self.moments(x, y, t)
        return [self.values.quantile(at, level, new) for level in levels]

    def probability(
        self, threshold: float, x: np.ndarray, y: np.ndarray, t: Covariates, new: bool
    ) -> np.ndarray:
        return self.values.probability(self.moments(x, y, t), threshold, new)

    def zone_means(self, points: Zones, threshold: float | None, progress: Progress) -> ZoneMeans:
        place, field = (points.x, points.y, points.t), self.field
        self.prepare(points.x, points.y, True, part(progress, 0, 0.5))
        latents, x = self.latents(*place), field.unwrapped(points.x)
        at, more = self.spread(*place, latents)

        def variance(slopes: np.ndarray) -> np.ndarray:
            """Of each zone's sum of ``slopes`` times the latent errors."""
            slopes = slopes * np.sqrt(more)
            gains = slopes * np.sqrt(latents.gain * field.nugget)
            total = field.sum_variances(points, gains, part(progress, 0.5, 1))
            if self.microscale is not None:
                total += self.microscale.variances(points, x, slopes * np.sqrt(latents.microscale))
            return total

        return zones.means(self.values, at, points, variance, threshold)

    def draw(self, rng: np.random.Generator, count: int, progress: Progress) -> Draws:
        field, calibration = self.field, self.values.calibration
        errors = field.draw(rng, count, progress)
        microscales = None if self.microscale is None else self.microscale.draw(rng, count)

        def realisations(x: np.ndarray, y: np.ndarray, t: Covariates) -> Iterator[np.ndarray]:
            latents = self.latents(x, y, t)
            (at, more), x = self.spread(x, y, t, latents), field.unwrapped(x)
            sd, normal_sd = np.sqrt(at.variance), safe_root(at.variance / more)
            gain, microscale = np.sqrt(latents.gain * field.nugget), np.sqrt(latents.microscale)
            gain, microscale = gain / normal_sd, microscale / normal_sd
            shorts = repeat(np.zeros(())) if microscales is None else microscales(x, y)
            for error, short in zip(errors(x, y, t), shorts):
                latent = at.centre + sd * calibration(
                    np.clip(gain * error + microscale * short, -4, 4)
                )
                yield self.values.surface(latent, at.bias_variance)

        return realisations
