"""The one posterior that every output of the automatic surface is read from."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import repeat
from typing import NamedTuple

import numpy as np

from ...progress import Progress, part
from ...space.locations import Locations
from ...surface import Draws, Surface, Uncertainty, ZoneMeans, Zones
from ..model.edge import EdgeProfile
from ..model.microscale import Microscale
from ..model.observations import Observations
from ..model.stations import Stations
from .distribution import Distribution, Moments, safe_root
from .field import Field
from .site_effects import SiteEffects
from .term import Mean
from .variance_scale import VarianceScale
from .zones import means_over


class Latents(NamedTuple):
    """The latent surface, as centre + √scale × the field's error + √microscale × a short field."""

    centre: np.ndarray
    scale: np.ndarray
    microscale: np.ndarray
    nugget: np.ndarray
    bias_variance: np.ndarray

    def moments(self, variance: np.ndarray) -> Moments:
        """Return the surface's moments for this ``variance`` of the field."""
        total = self.scale * variance + self.microscale
        return Moments(self.centre, total, self.nugget, self.bias_variance)


@dataclass(eq=False)
class Posterior(Surface):
    """A solver's Gaussian field, with what acts on it place by place, through the transform."""

    field: Field
    distribution: Distribution
    #: The stations that it rests on, and the variance of each one's evidence about the field.
    stations: Stations
    nuggets: np.ndarray
    scale: VarianceScale
    profile: EdgeProfile | None = None
    microscale: Microscale | None = None
    site_effects: SiteEffects | None = None

    def __post_init__(self) -> None:
        self.space, self.nugget = self.stations.space, self.field.nugget

    def through(
        self, observed: Observations, known: np.ndarray, rows: np.ndarray, reduction: np.ndarray
    ) -> Posterior:
        """Make the surface exact: at the stations ``rows`` it takes the ``known`` latent values.

        ``reduction`` is the share of the variance that each measurement takes away.
        """
        some, transform = self.stations.take(rows), self.distribution.transform
        values = known[rows], self.latents(some).centre, reduction[rows]
        return replace(self, microscale=Microscale(some, observed.take(rows), transform, *values))

    def compose(self, mean: Mean, scale: np.ndarray, inshore: np.ndarray) -> Latents:
        """Apply the variance scale and any edge to the field's mean, away from all stations."""
        (within, beyond), none = mean, np.zeros(())
        nugget = bias_variance = scale * self.nugget
        if self.profile is not None:
            offset, envelope, share = self.profile(inshore)
            within, scale = offset + envelope * within, scale * envelope**2
            beyond, bias_variance = None if beyond is None else envelope * beyond, nugget * share
        centre = self.distribution.clamped(within, beyond)
        if self.microscale is None:
            return Latents(centre, scale, none, nugget, bias_variance)
        return Latents(centre, scale, bias_variance, none, none)

    def latents(self, at: Locations, mean: Mean | None = None) -> Latents:
        """Return the latent surface, for the field's own ``mean`` or for another."""
        edge, mean = self.stations.edge, mean or self.field.mean(at, self.distribution.steepest)
        inshore = np.full((), np.inf) if edge is None else edge.distance(at.x, at.y)
        centre, scale, microscale, nugget, bias = self.compose(mean, self.scale(at), inshore)
        if self.microscale is not None:
            known, free = self.microscale(at)
            centre, scale, microscale = centre + known, scale * free, microscale * free
        if self.site_effects is not None and (near := self.site_effects(at)):
            shift, factor = near
            nugget, bias = (
                [factor * nugget] * 2 if bias is nugget else (factor * nugget, factor * bias)
            )
            centre, scale, microscale = centre + shift, factor * scale, factor * microscale
        return Latents(centre, scale, microscale, nugget, bias)

    def spread(self, at: Locations, latents: Latents) -> tuple[Moments, np.ndarray]:
        """Return the calibrated moments, and the calibration's factor on their variances."""
        variance, values = self.field.variance(at), self.distribution
        own = np.zeros(()) if values.transform.is_linear else self.field.spatial_variance(at)
        factor = values.calibration.factor(variance + self.nugget)
        return values.widened(
            latents.moments(own), latents.moments(variance).variance, factor
        ), factor

    def moments(self, at: Locations) -> Moments:
        """Return the calibrated moments, which every output but the mean is read from."""
        return self.spread(at, self.latents(at))[0]

    def prepare(self, at: Locations, variance: bool, progress: Progress) -> None:
        """Work out the field's nodes. With a transform, the estimate needs a variance too."""
        curved = not self.distribution.transform.is_linear
        variance |= curved and self.distribution.statistic == "median"
        self.field.prepare(at, variance, part(progress, 0, 0.8))
        if curved:
            self.field.spatial.own_variance.prepare(at, part(progress, 0.8, 1))

    def reaches(self, at: Locations) -> np.ndarray:
        """Say which locations lie within the barriers' region, and within a known edge."""
        region, edge = self.stations.region, self.stations.edge
        # Beyond a known edge, the profile would only mirror what lies within.
        inside = np.ones((), bool) if edge is None else edge.distance.holds(at.x, at.y)
        if region is None:
            return inside
        return region.is_water(at.x, at.y) & self.field.spatial.reaches(at) & inside

    def estimate(self, at: Locations, mean: Mean | None = None) -> np.ndarray:
        """Return the value to map, for the field's own ``mean`` or for another."""
        values, latents = self.distribution, self.latents(at, mean)
        if values.transform.is_linear:
            return latents.centre
        if values.statistic == "median":
            return values.quantile(self.spread(at, latents)[0], 0.5)
        return values.estimate(latents.moments(self.field.spatial_variance(at)), values.expected)

    def coefficients(self, at: Locations) -> list[np.ndarray]:
        """Return the tangent in the values' own units."""
        estimate, values = self.estimate(at), self.distribution
        slopes = {k: np.zeros(estimate.shape) for k in range(len(at.t))}
        for each in self.field.spatial.covariates:
            if (k := each.index) in slopes:
                up, down = (
                    self.estimate(at.with_covariate(k, at.t[k] + side * each.step))
                    for side in (1, -1)
                )
                slopes[k] = (up - down) / (2 * each.step)
        if latent := self.field.slopes(at, values.steepest):
            within, beyond = self.field.mean(at, values.steepest)
            step = 1e-4 * (values.high - values.low) / values.slope
            up, down = (self.estimate(at, Mean(within + side * step, beyond)) for side in (1, -1))
            slopes.update({k: (up - down) / (2 * step) * latent[k] for k in {*latent} & {*slopes}})
        return [estimate - sum(map(np.multiply, slopes.values(), at.t)), *slopes.values()]

    def uncertainty(self, at: Locations) -> Uncertainty:
        """Return the standard errors and the 95% interval."""
        moments, values = self.moments(at), self.distribution
        ends = (values.quantile(moments, level) for level in (0.025, 0.975))
        return Uncertainty(*values.errors(moments), *ends)

    def quantiles(self, at: Locations, levels: np.ndarray, new: bool) -> list[np.ndarray]:
        """Return the quantiles of a ``new`` measurement, or of the surface."""
        moments = self.moments(at)
        return [self.distribution.quantile(moments, level, new) for level in levels]

    def probability(self, at: Locations, threshold: float, new: bool) -> np.ndarray:
        """Return the probability that a ``new`` measurement, or the surface, is above it."""
        return self.distribution.probability(self.moments(at), threshold, new)

    def zone_means(self, zones: Zones, threshold: float | None, progress: Progress) -> ZoneMeans:
        """Return the mean over each zone, with its errors by block kriging."""
        self.prepare(zones, True, part(progress, 0, 0.5))
        latents = self.latents(zones)
        moments, factor = self.spread(zones, latents)

        def variance(slopes: np.ndarray) -> np.ndarray:
            loads = slopes * np.sqrt(factor * latents.scale * self.nugget)
            total = self.field.sum_variances(zones, loads, part(progress, 0.5, 1))
            if self.microscale is not None:
                total += self.microscale.variances(
                    zones, slopes * np.sqrt(factor * latents.microscale)
                )
            return total

        return means_over(zones, self.distribution, moments, variance, threshold)

    def draw(self, rng: np.random.Generator, count: int, progress: Progress) -> Draws:
        """Draw ``count`` conditional realisations."""
        values, errors = self.distribution, self.field.draw(rng, count, progress)
        shorts = None if self.microscale is None else self.microscale.draw(rng, count)

        def realisations(at: Locations) -> Iterator[np.ndarray]:
            latents = self.latents(at)
            moments, factor = self.spread(at, latents)
            sd, normal_sd = np.sqrt(moments.variance), safe_root(moments.variance / factor)
            a, b = (
                np.sqrt(v) / normal_sd for v in (latents.scale * self.nugget, latents.microscale)
            )
            for error, short in zip(errors(at), shorts(at) if shorts else repeat(np.zeros(()))):
                latent = moments.centre + sd * values.calibration(
                    np.clip(a * error + b * short, -4, 4)
                )
                yield values.surface(latent, moments.bias_variance)

        return realisations
