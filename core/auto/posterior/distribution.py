"""The distribution of the value at a place, from that of the latent field there.

A *measurement* is the link of the latent surface plus noise. The *surface* is the mean of many
measurements. Every output is a property of one of these two.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable, NamedTuple

import numpy as np
from scipy import special

from ...numerics.dense import clip
from ..model.observations import BELOW, Measurements
from ..model.transform import Link
from .calibration import Tails

#: Beyond the data, the latent surface levels off between these shares of the data's range.
LEVELS_OFF = 0.5, 0.95
#: Where the chance of leaving a pile is below the first, the estimate is the pile's value. From
#: the second on it is the plain mean.
FADE = 0.15, 0.45
#: An extrapolated covariate adds at most this many ranges of the data for each range of its own.
STEEPEST = 1.25


class Moments(NamedTuple):
    """The latent field at some places."""

    centre: np.ndarray
    #: The variance of the surface, and of a measurement about it.
    variance: np.ndarray
    noise: np.ndarray
    #: The noise that the surface is the mean over: a typical station's, and none at a known edge.
    lift: np.ndarray

    def take(self, rows: np.ndarray | slice) -> Moments:
        return Moments(*(each[rows] for each in np.broadcast_arrays(*self)))


@dataclass(frozen=True)
class Distribution:
    link: Link
    tails: Tails
    #: The range of the data.
    low: float
    high: float
    #: Whether values pile up at the link's floor, and at its ceiling.
    piled: tuple[bool, bool]
    #: The usual limit of the non-detects, if there are any and values have a floor.
    detection: float | None
    median: bool
    #: The slope of a straight line through the values against the latent ones.
    gain: float

    @classmethod
    def of(
        cls, measured: Measurements, edge: float | None, link: Link, tails: Tails, median: bool
    ) -> Distribution:
        z, known = measured.z, [] if edge is None else [edge]
        low, high = min([measured.typical.min(), *known]), max([z.max(), *known])
        ends = np.array([min([z.min(), *known]), high])
        gain = 1.0 if link.kind == "none" else np.ptp(ends) / np.ptp(link.forward(ends))
        piled = bool((z == link.floor).any()), bool((z == link.ceiling).any())
        unseen = z[(measured.side == BELOW) & (z > link.floor)]
        detection = float(np.median(unseen)) if unseen.size and link.floor > -np.inf else None
        return cls(link, tails, float(low), float(high), piled, detection, median, float(gain))

    @property
    def steepest(self) -> float:
        """Censored values let a latent slope run away, so the data's own range bounds it."""
        plain = self.link.kind == "none" and not any(self.piled) and self.detection is None
        return np.inf if plain else STEEPEST * (self.high - self.low) / self.gain

    def tamed(self, centre: np.ndarray, beyond: np.ndarray | None) -> np.ndarray:
        """The latent estimate, levelled off where it overshoots the data; plus what covariates add
        ``beyond`` the stations' range, no faster than a straight line in the values' units."""
        link, reach = self.link, np.multiply(LEVELS_OFF, self.high - self.low)
        centre = _level_off(centre, *link.forward(self.high + reach))
        if link.floor < self.low - reach[1] and link.allows(np.array(self.low - reach[1])):
            centre = -_level_off(-centre, *-link.forward(self.low - reach))
        if beyond is None or link.kind == "none":
            return centre if beyond is None else centre + beyond
        extended, rising = centre + beyond, beyond > 0
        start = np.broadcast_to(centre, rising.shape)[rising]
        straight = np.maximum(link.forward(link.back(start) + self.gain * beyond[rising]), start)
        extended[rising] = np.minimum(extended[rising], straight)
        return extended

    def mean(self, at: Moments) -> np.ndarray:
        """It is unbiased for totals."""
        return self.link.mean(at.centre, at.variance + at.lift)

    def expected(self, at: Moments) -> np.ndarray:
        """The mean to map. Doubt alone does not lift it far beyond the data."""
        mean, (start, end) = (
            self.mean(at),
            self.high + np.multiply(LEVELS_OFF, self.high - self.low),
        )
        if not (mean.size and mean.max() > start):
            return mean
        return np.minimum(mean, np.maximum(_level_off(mean, start, end), self.link.back(at.centre)))

    def widened(self, at: Moments, variance: np.ndarray, more: np.ndarray) -> Moments:
        """With the doubt about the fit's own parameters, by which the covariates' effects raise the
        ``variance``, and the rest make it ``more`` times that. That doubt spreads the values, and
        leaves their mean where it is."""
        noise = more * at.noise
        wide = Moments(
            at.centre, more * variance, noise, noise if at.lift is at.noise else more * at.lift
        )
        if self.link.is_linear:
            return wide
        mean, total = self.expected(at), wide.variance + wide.lift
        moved = np.abs(self.link.mean(at.centre, total) - mean) > 1e-4 * (self.high - self.low)
        centre, own = np.broadcast_to(at.centre, moved.shape).copy(), at.take(moved)
        mean, total = mean[moved], np.broadcast_to(total, moved.shape)[moved]
        reach = 5 * np.abs(np.sqrt(total) - np.sqrt(own.variance + own.lift))
        reach += 2 * np.sqrt(total) * (mean > self.high)
        centre[moved] = _invert(lambda c: self.link.mean(c, total), mean, own.centre, reach, 4)
        return wide._replace(centre=centre)

    def estimate(self, at: Moments, mean: Callable[[Moments], np.ndarray]) -> np.ndarray:
        """The ``mean``, :meth:`faded`."""
        if not self.piled[0] or at.centre.size < 1000:
            return self.faded(mean(at), at)
        # Most of a rain map is dry, and needs no mean.
        wet = self._fade(at, self.link.floor, 1) > 0
        values, some = np.full(wet.shape, self.link.floor), at.take(wet)
        values[wet] = self.faded(mean(some), some)
        return values

    def surface(self, latent: np.ndarray, lift: np.ndarray) -> np.ndarray:
        """The surface whose ``latent`` value is known. It rises with that."""
        return self.estimate(Moments(latent, np.zeros(()), lift, lift), self.mean)

    def faded(self, values: np.ndarray, at: Moments) -> np.ndarray:
        """Means, but dry where it is very likely dry, and clean where it is very likely clean."""
        link = self.link
        if self.detection is not None:
            below = np.minimum(link.back(at.centre), self.detection)
            clean = np.minimum(values, (below + self.detection) / 2)
            values = clean + (values - clean) * self._fade(at, self.detection, 1)
        for piled, pile, side in zip(self.piled, (link.floor, link.ceiling), (1, -1)):
            if piled:
                values = pile + (values - pile) * self._fade(at, pile, side)
        return values

    def _fade(self, at: Moments, limit: float, side: int) -> np.ndarray:
        """From 0 where a value is unlikely to pass the limit, to 1 where it may well."""
        first, last = special.ndtri(FADE)
        away = (at.centre - self.link.forward(np.array(limit))) / safe_root(at.variance + at.lift)
        return clip((side * away - first) / (last - first), 0, 1)

    def quantile(self, at: Moments, level: float | np.ndarray, new: bool = True) -> np.ndarray:
        """Of a ``new`` measurement, or of the surface."""
        sd = np.sqrt(at.variance + at.noise if new else at.variance)
        latent = at.centre + self.tails(special.ndtri(level)) * sd
        return self.link.back(latent) if new else self.surface(latent, at.lift)

    def chance(self, at: Moments, threshold: float, new: bool) -> np.ndarray:
        """Of exceeding the threshold: the inverse of :meth:`quantile`."""
        link = self.link
        if not (link.floor <= threshold < link.ceiling and link.allows(np.array(threshold))):
            return np.full(at.centre.shape, float(threshold < link.ceiling))
        limit = link.forward(np.array(threshold))
        if not (new or link.is_linear):
            # For a few levels of the noise.
            sd = np.linspace(at.lift.min() ** 0.5, at.lift.max() ** 0.5, 16)
            found = _invert(lambda c: self.surface(c, sd**2), threshold, limit, sd * (9 + sd), 40)
            limit = np.interp(np.sqrt(at.lift), sd, found)
        away = (at.centre - limit) / safe_root(at.variance + at.noise if new else at.variance)
        return special.ndtr(self.tails.normal(away))

    def errors(self, at: Moments) -> tuple[np.ndarray, np.ndarray]:
        """The standard errors of the surface and of a new measurement."""
        total = at.variance + at.lift
        if self.link.is_linear:
            return np.sqrt(at.variance), np.sqrt(at.variance + at.noise)
        linear, rest = new = self.link.spreads(at.centre, total, self.tails)
        if at.lift is not at.noise:
            new = self.link.spreads(at.centre, at.variance + at.noise, self.tails)
        share = at.variance / np.maximum(total, 1e-300)
        return np.sqrt(linear**2 * share + (rest * share) ** 2), np.hypot(*new)


def safe_root(variance: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(variance, 1e-280))


def _invert(
    rising: Callable[[np.ndarray], np.ndarray],
    target: np.ndarray | float,
    start: np.ndarray,
    reach: np.ndarray,
    halvings: int,
) -> np.ndarray:
    """Where a function passes the target, within ``reach`` of ``start``, by bisection."""
    low, width = start - reach, 2.0 * reach
    for _ in range(halvings):
        width = width / 2
        low = np.where(rising(low + width) > target, low, low + width)
    below, above = rising(low), rising(low + width)
    return low + width * clip(target - below, 0, above - below) / np.maximum(above - below, 1e-300)


def _level_off(values: np.ndarray, start: float, end: float) -> np.ndarray:
    """Unchanged up to ``start``, then bending smoothly towards ``end``."""
    if not (values.size and values.max() > start and end > start):
        return values
    over = np.maximum(values - start, 0)
    return np.minimum(values, start) + (end - start) * np.tanh(over / (end - start))
