"""Fitted surfaces: what each method builds, behind the public :class:`~.fit.Fit`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Callable, NamedTuple

import numpy as np
from scipy import special

from .errors import InputError
from .numerics.lattice import Lattice
from .progress import Progress
from .space.locations import Locations, Space

#: Yields a batch of realisations at some locations, one by one.
Draws = Callable[[Locations], Iterator[np.ndarray]]


class Uncertainty(NamedTuple):
    """How far estimates can be trusted, in the units of the values."""

    #: Standard error of the surface.
    stderr: np.ndarray
    #: Standard error of a new measurement, which adds the nugget.
    stderr_new: np.ndarray
    #: The ends of the 95% interval for a new measurement.
    lower: np.ndarray
    upper: np.ndarray


class ZoneMeans(NamedTuple):
    """An entry for each zone. All are NaN for a zone without a point that can be estimated."""

    #: The unbiased mean of the surface, its standard error, and its 95% interval.
    mean: np.ndarray
    stderr: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    #: The expected share of the zone where the surface exceeds the threshold; NaN without one.
    share_above: np.ndarray


class Effect(NamedTuple):
    """What one covariate or secondary variable does to the automatic surface."""

    name: str
    #: Half the mean squared change of the estimates at the stations when it is shuffled among them,
    #: as a share of the values' variance. Both are on the fitted scale.
    importance: float
    #: The mean slope; for classes, by how much the highest lies above the lowest.
    effect: float


@dataclass(frozen=True, eq=False)
class Zones(Locations):
    """Points that stand for zones, sorted by zone. Each zone's weights add up to 1."""

    weights: np.ndarray
    #: Each zone's first point.
    starts: np.ndarray

    def average(self, values: np.ndarray | float) -> np.ndarray:
        """Return each zone's weighted mean of the values at its points."""
        return np.add.reduceat(values * self.weights, self.starts)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Give each point the value of its zone."""
        return np.repeat(values, np.diff(self.starts, append=len(self)))


class Surface:
    """The estimate d + Σ tₖ·eₖ (Part 1, eq. 21), with Student's t for its errors."""

    space: Space = Space()
    #: The variance of a measurement about the surface, and the degrees of freedom it rests on.
    nugget: float
    freedom: float

    def coefficients(self, at: Locations) -> list[np.ndarray]:
        """Return the intercept d, then each covariate's slope e."""
        raise NotImplementedError

    def variance(self, at: Locations) -> np.ndarray:
        """Return the error variance of the estimate."""
        raise NotImplementedError

    def prepare(self, at: Locations, variance: bool, progress: Progress) -> None:
        """Do now the work that the estimate, and the ``variance``, would do on first use."""

    def reaches(self, at: Locations) -> np.ndarray:
        """Say where there is an estimate."""
        return np.ones((), bool)

    def estimate(self, at: Locations) -> np.ndarray:
        """Return the value to map."""
        intercept, *slopes = self.coefficients(at)
        return sum((slope * values for slope, values in zip(slopes, at.t)), intercept)

    def uncertainty(self, at: Locations) -> Uncertainty:
        """Return the standard errors and the 95% interval."""
        variance = np.maximum(self.variance(at), 0)
        estimate, new = self.estimate(at), np.sqrt(variance + self.nugget)
        margin = self.deviates(0.975) * new
        return Uncertainty(np.sqrt(variance), new, estimate - margin, estimate + margin)

    def probability(self, at: Locations, threshold: float, new: bool) -> np.ndarray:
        """Return the probability that a ``new`` measurement, or the surface, is above it."""
        excess, sd = self.estimate(at) - threshold, self.uncertainty(at)[int(new)]
        # From a table, since scipy's function is slow.
        steps = np.sinh(np.linspace(-12, 12, 6001))
        table = special.stdtr(max(self.freedom, 1), steps)
        above = np.interp(excess / np.maximum(sd, 1e-150), steps, table)
        return np.where(sd == 0, excess > 0, above)

    def quantiles(self, at: Locations, levels: np.ndarray, new: bool) -> list[np.ndarray]:
        """Return the quantiles of a ``new`` measurement, or of the surface."""
        estimate, sd = self.estimate(at), self.uncertainty(at)[int(new)]
        return [estimate + deviate * sd for deviate in self.deviates(levels)]

    def zone_means(self, zones: Zones, threshold: float | None, progress: Progress) -> ZoneMeans:
        """Return the mean over each zone, with its errors."""
        values = self._without_error(zones)
        mean = zones.average(values)
        above = zones.average(np.nan if threshold is None else values > threshold)
        return ZoneMeans(mean, np.zeros(len(mean)), mean, mean, above)

    def draw(self, rng: np.random.Generator, count: int, progress: Progress) -> Draws:
        """Draw ``count`` conditional realisations."""
        return lambda at: (self._without_error(at) for _ in range(count))

    def _without_error(self, at: Locations) -> np.ndarray:
        """Return the estimate of a fit with no nugget, which needs no covariance of its errors."""
        if self.uncertainty(at).stderr_new.any():
            raise InputError("Only the automatic surface (fit_auto) has zones and realisations.")
        return self.estimate(at)

    def deviates(self, levels: np.ndarray | float) -> np.ndarray:
        """Return quantiles of Student's t, which allows for the variances being estimates."""
        return special.stdtrit(max(self.freedom, 1), levels)


@dataclass(eq=False)
class BilinearSurface(Surface):
    """A surface whose coefficients are given at the nodes of a lattice."""

    lattice: Lattice
    #: Node values of d, then of each e.
    nodes: list[np.ndarray]
    #: For k ≤ l, the covariance of coefficients k and l over the nugget, as a quadratic form.
    forms: dict[tuple[int, int], np.ndarray]
    nugget: float
    freedom: float

    def coefficients(self, at: Locations) -> list[np.ndarray]:
        """Interpolate d and each e bilinearly."""
        places = self.lattice.locate(at.x, at.y)
        return [places.sample(values) for values in self.nodes]

    def leverage(self, at: Locations) -> np.ndarray:
        """Return the variance over the nugget: at a station of weight 1, the diagonal of A."""
        places, terms = self.lattice.locate(at.x, at.y), [np.ones(()), *at.t]
        return np.asarray(
            sum(
                (1 if a == b else 2) * terms[a] * terms[b] * places.sample(form, degree=2)
                for (a, b), form in self.forms.items()
            )
        )

    def variance(self, at: Locations) -> np.ndarray:
        """Return the nugget times the leverage."""
        return self.nugget * self.leverage(at)


@dataclass(eq=False)
class Clipped(Surface):
    """A published method's surface, cut off at limits that the method does not know."""

    free: Surface
    low: float | None
    high: float | None

    def __post_init__(self) -> None:
        self.space = self.free.space

    def coefficients(self, at: Locations) -> list[np.ndarray]:
        """Return those of the free surface."""
        return self.free.coefficients(at)

    def estimate(self, at: Locations) -> np.ndarray:
        """Clip the free estimate."""
        return np.clip(self.free.estimate(at), self.low, self.high)

    def uncertainty(self, at: Locations) -> Uncertainty:
        """Clip the interval, and keep the standard errors."""
        stderr, new, *ends = self.free.uncertainty(at)
        return Uncertainty(stderr, new, *np.clip(ends, self.low, self.high))
