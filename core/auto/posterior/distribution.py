"""The distribution of the value at a place, from that of the latent field there.

A *measurement* is the transform of the latent surface plus the nugget. The *surface* is the mean of
many measurements. Every output is a property of one of these two.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable, NamedTuple

import numpy as np
from scipy import special

from ...numerics.dense import clip
from ..model.observations import BELOW, Observations
from ..model.transform import Transform
from .calibration import Calibration

#: Beyond the data, the latent surface levels off between these shares of the data's range.
LEVELS_OFF = 0.5, 0.95
#: Where the probability of leaving a point mass is below the first, the estimate is the point
#: mass's value. From the second on it is the plain mean.
DRY_THRESHOLDS = 0.15, 0.45
#: An extrapolated covariate adds at most this many ranges of the data for each range of its own.
STEEPEST = 1.25


class Moments(NamedTuple):
    """The latent field at some places."""

    centre: np.ndarray
    #: The variance of the surface, and of a measurement about it.
    variance: np.ndarray
    nugget: np.ndarray
    #: The nugget that the surface is the mean over: a typical station's, and none at a known edge.
    bias_variance: np.ndarray

    def take(self, rows: np.ndarray | slice) -> Moments:
        """Return the moments at some of the places."""
        return Moments(*(each[rows] for each in np.broadcast_arrays(*self)))


@dataclass(frozen=True)
class Distribution:
    """The way from the latent field's moments to every output in the values' own units."""

    transform: Transform
    calibration: Calibration
    #: The range of the data.
    low: float
    high: float
    #: Whether values have a point mass at the floor, and at its ceiling.
    point_masses: tuple[bool, bool]
    #: The usual limit of the non-detects, if there are any and values have a floor.
    detection: float | None
    #: What to map: one of ``options.ESTIMATES``.
    statistic: str
    #: The slope of a straight line through the values against the latent ones.
    slope: float

    @classmethod
    def of(
        cls,
        observed: Observations,
        edge: float | None,
        transform: Transform,
        calibration: Calibration,
        statistic: str,
    ) -> Distribution:
        """Note the range and the point masses of the observations."""
        z, known = observed.z, [] if edge is None else [edge]
        low, high = min([observed.typical.min(), *known]), max([z.max(), *known])
        ends = np.array([min([z.min(), *known]), high])
        slope = 1.0 if transform.name == "none" else np.ptp(ends) / np.ptp(transform.forward(ends))
        censored = z[observed.censored]
        point_masses = transform.floor in censored, transform.ceiling in censored
        unseen = z[(observed.side == BELOW) & (z > transform.floor)]
        detection = float(np.median(unseen)) if unseen.size and transform.floor > -np.inf else None
        return cls(
            transform,
            calibration,
            float(low),
            float(high),
            point_masses,
            detection,
            statistic,
            float(slope),
        )

    @property
    def steepest(self) -> float:
        """The most that an extrapolated covariate may add. Censoring lets a slope run away."""
        plain = (
            self.transform.name == "none" and not any(self.point_masses) and self.detection is None
        )
        return np.inf if plain else STEEPEST * (self.high - self.low) / self.slope

    def clamped(self, centre: np.ndarray, beyond: np.ndarray | None) -> np.ndarray:
        """Level off the latent estimate where it overshoots the data.

        Then add what the covariates give ``beyond`` the stations' range, no faster than a straight
        line in the values' units.
        """
        transform, margin = self.transform, np.multiply(LEVELS_OFF, self.high - self.low)
        centre = _level_off(centre, *transform.forward(self.high + margin))
        if transform.floor < self.low - margin[1] and transform.allows(
            np.array(self.low - margin[1])
        ):
            centre = -_level_off(-centre, *-transform.forward(self.low - margin))
        if beyond is None or transform.name == "none":
            return centre if beyond is None else centre + beyond
        extended, rising = centre + beyond, beyond > 0
        start = np.broadcast_to(centre, rising.shape)[rising]
        straight = np.maximum(
            transform.forward(transform.back(start) + self.slope * beyond[rising]), start
        )
        extended[rising] = np.minimum(extended[rising], straight)
        return extended

    def mean(self, at: Moments) -> np.ndarray:
        """Return the bias-corrected mean, which is right for totals."""
        return self.transform.mean(at.centre, at.variance + at.bias_variance)

    def expected(self, at: Moments) -> np.ndarray:
        """Return the mean to map, which a large variance does not raise far beyond the data."""
        mean = self.mean(at)
        (start, end) = self.high + np.multiply(LEVELS_OFF, self.high - self.low)
        if not (mean.size and mean.max() > start):
            return mean
        return np.minimum(
            mean, np.maximum(_level_off(mean, start, end), self.transform.back(at.centre))
        )

    def widened(self, at: Moments, variance: np.ndarray, more: np.ndarray) -> Moments:
        """Widen the moments to ``more`` times the ``variance``, and keep the mean of the values.

        The covariates' effects and the fitted parameters are uncertain too. That spreads the
        values, and is no reason to expect more.
        """
        nugget = more * at.nugget
        wide = Moments(
            at.centre,
            more * variance,
            nugget,
            nugget if at.bias_variance is at.nugget else more * at.bias_variance,
        )
        if self.transform.is_linear:
            return wide
        mean, total = self.expected(at), wide.variance + wide.bias_variance
        moved = np.abs(self.transform.mean(at.centre, total) - mean) > 1e-4 * (self.high - self.low)
        centre, own = np.broadcast_to(at.centre, moved.shape).copy(), at.take(moved)
        mean, total = mean[moved], np.broadcast_to(total, moved.shape)[moved]
        margin = 5 * np.abs(np.sqrt(total) - np.sqrt(own.variance + own.bias_variance))
        margin += 2 * np.sqrt(total) * (mean > self.high)
        centre[moved] = _invert(
            lambda c: self.transform.mean(c, total), mean, own.centre, margin, 4
        )
        return wide._replace(centre=centre)

    def estimate(self, at: Moments, mean: Callable[[Moments], np.ndarray]) -> np.ndarray:
        """Return the ``mean``, :meth:`thresholded`."""
        if not self.point_masses[0] or at.centre.size < 1000 or self.statistic == "expected":
            return self.thresholded(mean(at), at)
        # Most of a rain map is dry, and needs no mean.
        wet = self._wetness(at, self.transform.floor, 1) > 0
        values, some = np.full(wet.shape, self.transform.floor), at.take(wet)
        values[wet] = self.thresholded(mean(some), some)
        return values

    def surface(self, latent: np.ndarray, bias_variance: np.ndarray) -> np.ndarray:
        """Return the surface whose ``latent`` value is known. It rises with that."""
        return self.estimate(Moments(latent, np.zeros(()), bias_variance, bias_variance), self.mean)

    def thresholded(self, values: np.ndarray, at: Moments) -> np.ndarray:
        """Set means to dry, or to below the detection limit, where that is very likely.

        Expected values stay as they are.
        """
        transform = self.transform
        if self.statistic == "expected":
            return values
        if self.detection is not None:
            below = np.minimum(transform.back(at.centre), self.detection)
            clean = np.minimum(values, (below + self.detection) / 2)
            values = clean + (values - clean) * self._wetness(at, self.detection, 1)
        for massed, limit, side in zip(
            self.point_masses, (transform.floor, transform.ceiling), (1, -1)
        ):
            if massed:
                values = limit + (values - limit) * self._wetness(at, limit, side)
        return values

    def _wetness(self, at: Moments, limit: float, side: int) -> np.ndarray:
        """From 0 where a value is unlikely to pass the limit, to 1 where it may well."""
        first, last = special.ndtri(DRY_THRESHOLDS)
        away = (at.centre - self.transform.forward(np.array(limit))) / safe_root(
            at.variance + at.bias_variance
        )
        return clip((side * away - first) / (last - first), 0, 1)

    def quantile(self, at: Moments, level: float | np.ndarray, new: bool = True) -> np.ndarray:
        """Return a quantile of a ``new`` measurement, or of the surface."""
        if new and self.transform.indicator:
            return 1.0 * (level > 1 - self.mean(at))
        sd = np.sqrt(at.variance + at.nugget if new else at.variance)
        latent = at.centre + self.calibration(special.ndtri(level)) * sd
        return self.transform.back(latent) if new else self.surface(latent, at.bias_variance)

    def probability(self, at: Moments, threshold: float, new: bool) -> np.ndarray:
        """Return the probability of exceeding the threshold: the inverse of :meth:`quantile`."""
        transform = self.transform
        if not (
            transform.floor <= threshold < transform.ceiling
            and transform.allows(np.array(threshold))
        ):
            return np.full(at.centre.shape, float(threshold < transform.ceiling))
        if transform.indicator and (new or not threshold):
            return self.mean(at)
        limit = transform.forward(np.array(threshold))
        if not (new or transform.is_linear):
            # For a few levels of the nugget.
            sd = np.linspace(at.bias_variance.min() ** 0.5, at.bias_variance.max() ** 0.5, 16)
            found = _invert(lambda c: self.surface(c, sd**2), threshold, limit, sd * (9 + sd), 40)
            limit = np.interp(np.sqrt(at.bias_variance), sd, found)
        away = (at.centre - limit) / safe_root(at.variance + at.nugget if new else at.variance)
        return special.ndtr(self.calibration.normal(away))

    def errors(self, at: Moments) -> tuple[np.ndarray, np.ndarray]:
        """Return the standard errors of the surface and of a new measurement."""
        total = at.variance + at.bias_variance
        if self.transform.is_linear:
            return np.sqrt(at.variance), np.sqrt(at.variance + at.nugget)
        linear, rest = new = self.transform.spreads(at.centre, total, self.calibration)
        if at.bias_variance is not at.nugget:
            new = self.transform.spreads(at.centre, at.variance + at.nugget, self.calibration)
        share = at.variance / np.maximum(total, 1e-300)
        return np.sqrt(linear**2 * share + (rest * share) ** 2), np.hypot(*new)


def safe_root(variance: np.ndarray) -> np.ndarray:
    """Return a standard deviation that can be divided by."""
    return np.sqrt(np.maximum(variance, 1e-280))


def _invert(
    rising: Callable[[np.ndarray], np.ndarray],
    target: np.ndarray | float,
    start: np.ndarray,
    margin: np.ndarray,
    halvings: int,
) -> np.ndarray:
    """Where a function passes the target, within ``margin`` of ``start``, by bisection."""
    low, width = start - margin, 2.0 * margin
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
