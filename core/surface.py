"""Fitted surfaces: what each method builds, behind the public :class:`~.fit.Fit`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Callable, NamedTuple

import numpy as np
from scipy import special

from .errors import InputError
from .numerics.lattice import Lattice
from .progress import Progress

Covariates = Sequence[np.ndarray]


class Uncertainty(NamedTuple):
    """How far estimates can be trusted, in the units of the values."""

    #: Standard error of the surface.
    stderr: np.ndarray
    #: Standard error of a new measurement, which adds the noise.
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
    """What one covariate or second variable does to the automatic surface."""

    name: str
    #: Half the mean squared change of the estimates at the stations when it is shuffled among them,
    #: as a share of the values' variance. Both are on the fitted scale.
    importance: float
    #: The mean slope; for classes, by how much the highest lies above the lowest.
    effect: float


@dataclass(frozen=True, eq=False)
class Zones:
    """Points that stand for zones, sorted by zone. Each zone has some, whose weights add
    up to 1."""

    x: np.ndarray
    y: np.ndarray
    t: Covariates
    weights: np.ndarray
    #: Each zone's first point.
    starts: np.ndarray

    def average(self, values: np.ndarray | float) -> np.ndarray:
        return np.add.reduceat(values * self.weights, self.starts)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Each zone's value at its points."""
        return np.repeat(values, np.diff(self.starts, append=len(self.x)))

    def slices(self) -> list[slice]:
        return list(map(slice, self.starts, [*self.starts[1:], len(self.x)]))


#: Gives a batch of realisations at x, y and the covariates, one by one.
Draws = Callable[[np.ndarray, np.ndarray, Covariates], Iterator[np.ndarray]]


class Surface:
    """The estimate d + Σ tₖ·eₖ (Part 1, eq. 21), with normal errors."""

    #: Variance of a measurement about the surface, and the degrees of freedom it rests on.
    noise: float
    freedom: float

    def coefficients(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> list[np.ndarray]:
        """d, then each covariate's e."""
        raise NotImplementedError

    def variance(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> np.ndarray:
        """The error variance of the estimate."""
        raise NotImplementedError

    def prepare(self, x: np.ndarray, y: np.ndarray, variance: bool, progress: Progress) -> None:
        """Do now the work that the estimate, and the ``variance``, would do there on first use."""

    def reaches(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Whether there is an estimate at each place."""
        return np.ones((), bool)

    def estimate(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> np.ndarray:
        total, *slopes = self.coefficients(x, y, t)
        for slope, values in zip(slopes, t):
            total = total + slope * values
        return total

    def uncertainty(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> Uncertainty:
        variance = np.maximum(self.variance(x, y, t), 0)
        estimate, new = self.estimate(x, y, t), np.sqrt(variance + self.noise)
        reach = special.stdtrit(max(self.freedom, 1), 0.975) * new
        return Uncertainty(np.sqrt(variance), new, estimate - reach, estimate + reach)

    def probability(
        self, threshold: float, x: np.ndarray, y: np.ndarray, t: Covariates, new: bool
    ) -> np.ndarray:
        """The chance of exceeding it, for a ``new`` measurement or for the surface."""
        excess, sd = self.estimate(x, y, t) - threshold, self.uncertainty(x, y, t)[int(new)]
        return np.where(sd == 0, excess > 0, self.chance(excess / np.maximum(sd, 1e-150)))

    def quantiles(
        self, levels: np.ndarray, x: np.ndarray, y: np.ndarray, t: Covariates, new: bool
    ) -> list[np.ndarray]:
        estimate, sd = self.estimate(x, y, t), self.uncertainty(x, y, t)[int(new)]
        return [estimate + deviate * sd for deviate in self.deviates(levels)]

    def zone_means(self, points: Zones, threshold: float | None, progress: Progress) -> ZoneMeans:
        values = self._without_error(points.x, points.y, points.t)
        mean = points.average(values)
        above = points.average(np.nan if threshold is None else values > threshold)
        return ZoneMeans(mean, np.zeros(len(mean)), mean, mean, above)

    def draw(self, rng: np.random.Generator, count: int, progress: Progress) -> Draws:
        return lambda x, y, t: (self._without_error(x, y, t) for _ in range(count))

    def _without_error(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> np.ndarray:
        """Return the estimate of a fit with no noise, which needs no covariance of its errors."""
        if self.uncertainty(x, y, t).stderr_new.any():
            raise InputError("Only the automatic surface (fit_auto) has zones and realisations.")
        return self.estimate(x, y, t)

    def deviates(self, levels: np.ndarray) -> np.ndarray:
        """Student's t, which allows for the doubt in the variances."""
        return special.stdtrit(max(self.freedom, 1), levels)

    def chance(self, deviates: np.ndarray) -> np.ndarray:
        """The inverse of :meth:`deviates`, from a table: scipy's function is slow."""
        steps = np.sinh(np.linspace(-12, 12, 6001))
        return np.interp(deviates, steps, special.stdtr(max(self.freedom, 1), steps))


@dataclass(eq=False)
class BilinearSurface(Surface):
    """Coefficients that are given at the nodes of a lattice."""

    lattice: Lattice
    #: Node values of d, then of each e.
    nodes: list[np.ndarray]
    #: For k ≤ l, the covariance of coefficients k and l over the noise, as a quadratic form.
    forms: dict[tuple[int, int], np.ndarray]
    noise: float
    freedom: float

    def coefficients(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> list[np.ndarray]:
        places = self.lattice.locate(x, y)
        return [places.sample(values) for values in self.nodes]

    def leverage(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> np.ndarray:
        """The variance over the noise. At a station of weight 1 it is the diagonal of A."""
        places, terms = self.lattice.locate(x, y), [np.ones(()), *t]
        return np.asarray(
            sum(
                (1 if a == b else 2) * terms[a] * terms[b] * places.sample(form, degree=2)
                for (a, b), form in self.forms.items()
            )
        )

    def variance(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> np.ndarray:
        return self.noise * self.leverage(x, y, t)


@dataclass(eq=False)
class Clipped(Surface):
    """A published method knows no limits, so its estimates and intervals are cut off at them."""

    free: Surface
    low: float | None
    high: float | None

    def coefficients(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> list[np.ndarray]:
        return self.free.coefficients(x, y, t)

    def estimate(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> np.ndarray:
        return np.clip(self.free.estimate(x, y, t), self.low, self.high)

    def uncertainty(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> Uncertainty:
        stderr, new, *ends = self.free.uncertainty(x, y, t)
        return Uncertainty(stderr, new, *np.clip(ends, self.low, self.high))
