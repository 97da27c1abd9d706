"""Directions in degrees, mapped by their east and north components."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np

from ...errors import InputError
from ...fit import Fit
from ...progress import Progress, part
from ...space.geodesy import wrap
from ...surface import Covariates, Draws, Surface, Uncertainty, ZoneMeans, Zones
from ...validation.leave_one_out import normal_checks

#: The standard deviation of a direction about which nothing is known.
UNKNOWN = 180 / np.sqrt(3)


def _direction(east: np.ndarray, north: np.ndarray, start: float) -> np.ndarray:
    return _from(start, np.degrees(np.arctan2(east, north)))


def _from(start: float, degrees: np.ndarray) -> np.ndarray:
    return start + (degrees - start) % 360


def _spread(means: list[np.ndarray], errors: list[np.ndarray]) -> np.ndarray:
    """The error across the mean vector, as an angle."""
    across = np.hypot(means[1] * errors[0], means[0] * errors[1])
    return np.minimum(
        np.degrees(across / np.maximum(means[0] ** 2 + means[1] ** 2, 1e-12)), UNKNOWN
    )


@dataclass(eq=False)
class Directions(Surface):
    components: list[Surface]
    nugget: float
    freedom: float
    #: The factor that makes the stated errors as large as the leave-one-out misses.
    level: float
    #: Directions are given from here to 360° more.
    start: float

    def prepare(self, x: np.ndarray, y: np.ndarray, variance: bool, progress: Progress) -> None:
        for k, each in enumerate(self.components):
            each.prepare(x, y, variance, part(progress, k / 2, (k + 1) / 2))

    def reaches(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.components[0].reaches(x, y)

    def estimate(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> np.ndarray:
        east, north = (each.estimate(x, y, t) for each in self.components)
        return _direction(east, north, self.start)

    def uncertainty(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> Uncertainty:
        """The interval runs clockwise from its lower end to its upper one."""
        means = [each.estimate(x, y, t) for each in self.components]
        east, north = (each.uncertainty(x, y, t) for each in self.components)
        stderr, new = (
            np.minimum(self.level * _spread(means, [east[k], north[k]]), UNKNOWN) for k in (0, 1)
        )
        reach, middle = (
            np.minimum(self.deviates(np.array(0.975)) * new, 179.9),
            self.estimate(x, y, t),
        )
        return Uncertainty(
            stderr, new, _from(self.start, middle - reach), _from(self.start, middle + reach)
        )

    def coefficients(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> list[np.ndarray]:
        (a, *by_a), (b, *by_b) = (
            [e.estimate(x, y, t), *e.coefficients(x, y, t)[1:]] for e in self.components
        )
        slopes = [
            np.degrees((b * da - a * db) / (a**2 + b**2 + 1e-12)) for da, db in zip(by_a, by_b)
        ]
        return [
            _direction(a, b, self.start) - sum(slope * values for slope, values in zip(slopes, t)),
            *slopes,
        ]

    def probability(
        self, threshold: float, x: np.ndarray, y: np.ndarray, t: Covariates, new: bool
    ) -> np.ndarray:
        raise _unordered()

    def quantiles(
        self, levels: np.ndarray, x: np.ndarray, y: np.ndarray, t: Covariates, new: bool
    ) -> list[np.ndarray]:
        raise _unordered()

    def zone_means(self, points: Zones, threshold: float | None, progress: Progress) -> ZoneMeans:
        raise _unordered()

    def draw(self, rng: np.random.Generator, count: int, progress: Progress) -> Draws:
        raise _unordered()


def _unordered() -> InputError:
    return InputError("Directions have no chances, quantiles, zone means or realisations.")


def fit_directions(
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray,
    limits: tuple[float | None, float | None],
    fit: Callable[[np.ndarray, Progress], Fit],
    progress: Progress,
) -> Fit:
    """``fit`` makes the surface of one component."""
    if np.abs(z).max() > 360:
        raise InputError(
            f"Directions must lie within ±360°, but one is {z[np.abs(z).argmax()]:g}. If that is a "
            "code for calm or variable wind, leave those rows out."
        )
    low, high = limits
    start = low if low is not None else 0.0 if high is None else high - 360
    if high is not None and high - start < 360:
        raise InputError(
            f"Directions go all the way round, so they cannot be held from {start:g} to {high:g}. "
            "Give MIN_VALUE and MAX_VALUE 360° apart, such as −180 and 180, or leave them out."
        )
    z, turn = _from(start, z), np.radians(z)
    east, north = (
        fit(np.sin(turn), part(progress, 0, 0.4)),
        fit(np.cos(turn), part(progress, 0.4, 0.8)),
    )
    east._finish(part(progress, 0.8, 0.9))
    north._finish(part(progress, 0.9, 1))
    loo, freedom = _direction(east.loo, north.loo, start), len(z) - 1
    residuals, stderr = (
        wrap(z - loo, 0),
        _spread([east.loo, north.loo], [east.loo_stderr, north.loo_stderr]),
    )
    level = float(np.sqrt(np.mean(np.minimum((residuals / np.maximum(stderr, 1e-9)) ** 2, 16))))
    rest = wrap(z - _direction(east.fitted, north.fitted, start), 0)
    nugget = float(np.degrees(np.hypot(east.parameters["noise"], north.parameters["noise"])))
    return Fit(
        Directions([east._surface, north._surface], nugget**2, freedom, level, start),
        east._covariates,
        z,
        _from(start, z - rest),
        loo,
        (east.edf + north.edf) / 2,
        {**east.parameters, "noise": nugget},
        None if east.weights is None else np.minimum(east.weights, np.asarray(north.weights)),
        notes=[
            "The values are directions: their east and north components are mapped, and joined."
        ],
        warnings=[text for text in east.warnings if text in north.warnings],
        _checks=normal_checks(x, y, z, z - residuals, np.minimum(level * stderr, UNKNOWN), freedom),
        _circular=True,
    )
