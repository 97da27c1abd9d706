"""From the latent field to the values: the way back, with the guards that keep it sane."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ...numerics.dense import clip
from ..values.link import Transform
from ..values.measurements import BELOW, Observations

#: Beyond the data, an estimate levels off between these shares of the data's range.
LEVELS_OFF = 0.5, 0.95
#: Where the chance of leaving a pile is below the first, the estimate is the pile's value. From
#: the second on it is the plain mean.
FADE = 0.15, 0.45
#: The share by which the means at the stations may exceed the measurements.
EXCESS = 0.05
#: An extrapolated covariate adds at most this many ranges of the data for each range of its own.
STEEPEST = 1.25


class Moments(NamedTuple):
    """The latent field at some places."""

    centre: np.ndarray
    #: The variance of the surface, and of a measurement about it.
    variance: np.ndarray
    noise: np.ndarray
    #: What covariates beyond the stations' range add, in the values' units.
    trend: np.ndarray | float = 0.0

    @property
    def total(self) -> np.ndarray:
        return self.variance + self.noise


@dataclass(frozen=True)
class Scale:
    """The way from the latent field's moments to values, with the guards that keep them sane."""

    transform: Transform
    #: The range of the data, and of what is possible.
    low: float
    high: float
    lowest: float
    highest: float
    #: The slope of a straight line through the values against their transforms.
    gain: float
    #: Whether values pile up at the transform's floor, and at its ceiling.
    piled: tuple[bool, bool]
    #: The usual limit of the non-detects, if there are any and values have a floor.
    detection: float | None
    median: bool
    #: The share of the noise that lifts a mean above the median.
    lift: float = 1.0

    @classmethod
    def of(cls, observations: Observations, transform: Transform, median: bool = False) -> Scale:
        z = observations.z
        low, high, gain = float(observations.typical.min()), float(z.max()), 1.0
        if transform.kind != "none":
            ends = np.array([max(z.min(), transform.origin + 1e-9 * (high - low)), high])
            gain = float(np.ptp(ends) / np.ptp(transform.forward(ends)))
        piled = bool((z == transform.floor).any()), bool((z == transform.ceiling).any())
        limits = observations.lowest, observations.highest
        unseen = z[(observations.side == BELOW) & (z > transform.floor)]
        detection = float(np.median(unseen)) if unseen.size and transform.floor > -np.inf else None
        return cls(transform, low, high, *limits, gain, piled, detection, median)

    @property
    def needs_variance(self) -> bool:
        return not (self.median or self.transform.is_linear)

    @property
    def steepest(self) -> float:
        """Censored values let a latent slope run away, so the data's own range bounds it."""
        if self.transform.is_linear:
            return np.inf
        return STEEPEST * (self.high - self.low) / self.gain

    def limit(self, values: np.ndarray) -> np.ndarray:
        if self.lowest == -np.inf and self.highest == np.inf:
            return values
        return clip(values, self.lowest, self.highest)

    def tame(self, centre: np.ndarray) -> np.ndarray:
        """Level off a latent estimate that overshoots the data."""
        reach = np.multiply(LEVELS_OFF, self.high - self.low)
        centre = _level_off(centre, *self.transform.forward(self.high + reach))
        unfloored = self.transform.kind == "none" and self.transform.floor == -np.inf
        if unfloored and centre.size and centre.min() < self.low - reach[0]:
            return -_level_off(-centre, *(reach - self.low))
        return centre

    def extend(self, edge: np.ndarray, beyond: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Add what covariates do ``beyond`` the stations' range, no faster than a straight line.

        Returns the latent estimate, and the most that it rose in the values' units.
        """
        transform, rise = self.transform, self.gain * np.maximum(beyond, 0)
        if transform.kind == "none":
            return edge + beyond, rise
        centre, rising = edge + beyond, beyond > 0
        start = np.broadcast_to(edge, rising.shape)[rising]
        straight = np.maximum(transform.forward(transform.back(start) + rise[rising]), start)
        centre[rising] = np.minimum(centre[rising], straight)
        return centre, rise

    def mean(self, at: Moments) -> np.ndarray:
        """The mean of a new measurement, which is unbiased for totals."""
        values = self.transform.mean(at.centre, at.variance + self.lift * at.noise)
        if not self.transform.is_linear:
            start, end = self.high + np.multiply(LEVELS_OFF, self.high - self.low)
            if values.size and values.max() > start:
                values = _level_off(values - at.trend, start, end) + at.trend
        return self.limit(values)

    def balanced(self, at: Moments, total: float) -> Scale:
        """With no more lift than keeps the means at the stations near their measured ``total``.

        Few stations say little of the noise, and on the log scale too much of it multiplies.
        """
        allowed = total + EXCESS * (total - self.low * len(at.centre))
        for lift in np.linspace(1, 0, 11):
            scale = replace(self, lift=float(lift))
            if scale.mean(at).sum() <= allowed:
                break
        return scale

    def estimate(self, at: Moments) -> np.ndarray:
        if self.median:
            return self.limit(self.transform.back(at.centre))
        if not self.piled[0] or at.centre.size < 1000:
            return self.faded(self.mean(at), at)
        # Most of a rain map is dry, and needs no mean.
        floor = self.transform.floor
        wet, values = self._fade(at, floor, 1) > 0, np.full(at.centre.shape, floor)
        some = Moments(*(np.broadcast_to(each, wet.shape)[wet] for each in at))
        values[wet] = self.faded(self.mean(some), some)
        return values

    def realised(self, at: Moments) -> np.ndarray:
        """The surface whose latent values are ``at.centre``."""
        return self.faded(self.surface(at.centre, at), at)

    def faded(self, values: np.ndarray, at: Moments) -> np.ndarray:
        """Means, but dry where it is very likely dry, and clean where it is very likely clean."""
        transform = self.transform
        if self.detection is not None:
            below = np.minimum(transform.back(at.centre), self.detection)
            clean = np.minimum(values, (below + self.detection) / 2)
            values = clean + (values - clean) * self._fade(at, self.detection, 1)
        for piled, pile, side in zip(self.piled, (transform.floor, transform.ceiling), (1, -1)):
            if piled:
                values = pile + (values - pile) * self._fade(at, pile, side)
        return values

    def _fade(self, at: Moments, limit: float, side: int) -> np.ndarray:
        """From 0 where a value is unlikely to pass the limit, to 1 where it may well."""
        first, last = special.ndtri(FADE)
        away = (at.centre - self.transform.forward(np.array(limit))) / safe_root(at.total)
        return clip((side * away - first) / (last - first), 0, 1)

    def quantile(self, at: Moments, deviate: float | np.ndarray, new: bool = True) -> np.ndarray:
        """The value at so many standard errors, of a ``new`` measurement or of the surface."""
        latent = at.centre + deviate * np.sqrt(at.total if new else at.variance)
        return self.limit(self.transform.back(latent)) if new else self.surface(latent, at)

    def surface(self, latent: np.ndarray, at: Moments) -> np.ndarray:
        """The surface where its ``latent`` value is known: the mean of many measurements."""
        return self.limit(self.transform.mean(latent, self.lift * at.noise))

    def latent(self, value: float, at: Moments) -> np.ndarray:
        """The inverse of :meth:`surface`. At a pile it is where measurements begin to leave it."""
        transform, noise = self.transform, np.asarray(self.lift * at.noise)
        plain = transform.forward(np.array(value))
        if transform.is_linear or not transform.floor < value or not np.isfinite(plain):
            return plain
        # By bisection, for a few levels of the noise.
        levels = np.linspace(noise.min(), noise.max(), 16)
        low, high = plain - 9 * np.sqrt(levels) - levels, plain + 9 * np.sqrt(levels)
        for _ in range(40):
            middle = (low + high) / 2
            above = transform.mean(middle, levels) > value
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return np.interp(noise, levels, low)

    def errors(self, at: Moments) -> tuple[np.ndarray, np.ndarray]:
        """The standard errors of the surface and of a new measurement."""
        if self.transform.is_linear:
            return np.sqrt(at.variance), np.sqrt(at.total)
        linear, rest = self.transform.spreads(at.centre, at.total)
        share = at.variance / np.maximum(at.total, 1e-300)
        return np.sqrt(linear**2 * share + (rest * share) ** 2), np.hypot(linear, rest)


def safe_root(variance: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(variance, 1e-300))


def _level_off(values: np.ndarray, start: float, end: float) -> np.ndarray:
    """Unchanged up to ``start``, then bending smoothly towards ``end``."""
    if not (values.size and values.max() > start and end > start):
        return values
    over = np.maximum(values - start, 0)
    return np.minimum(values, start) + (end - start) * np.tanh(over / (end - start))
