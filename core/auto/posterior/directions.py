"""Directions in degrees, mapped by their east and north components."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ... import checks
from ...errors import InputError
from ...fit import Fit
from ...progress import Progress, in_turn
from ...space.geodesy import wrap
from ...space.locations import Locations
from ...surface import Surface, Uncertainty
from ...validation.leave_one_out import with_student_errors
from ..model.observations import Observations

#: The standard deviation of a direction about which nothing is known.
UNKNOWN = 180 / np.sqrt(3)


class Compass(NamedTuple):
    """The measured ``degrees``, whose estimates are given from ``start`` to 360° more."""

    start: float
    degrees: np.ndarray

    @classmethod
    def of(cls, z: np.ndarray, min_value: float | None, max_value: float | None) -> Compass:
        """Check the directions, and the limits that they are to be given between."""
        if (np.abs(z) > 360).any():
            raise InputError(
                f"Directions must lie within ±360°, but one is {z.flat[np.nanargmax(np.abs(z))]:g}."
                " If that is a code for calm or variable wind, leave those values out."
            )
        low, high = checks.limits(min_value, max_value)
        start = low if low is not None else 0.0 if high is None else high - 360
        if high is not None and high - start < 360:
            raise InputError(
                f"Directions go all the way round, so they cannot be held from {start:g} to "
                f"{high:g}. Give MIN_VALUE and MAX_VALUE 360° apart, such as −180 and 180, or "
                "leave them out."
            )
        return cls(start, z)

    def __call__(self, degrees: np.ndarray) -> np.ndarray:
        """Return the same directions within the compass's range."""
        # Older numpy warns of the remainder of NaN, which marks a missing reading.
        with np.errstate(invalid="ignore"):
            return self.start + (degrees - self.start) % 360

    def of_vector(self, east: np.ndarray, north: np.ndarray) -> np.ndarray:
        """Return the direction of each vector."""
        return self(np.degrees(np.arctan2(east, north)))

    def components(self, observed: Observations) -> list[Observations]:
        """Split observed directions into their east and north components."""
        return [replace(observed, z=f(np.radians(self(observed.z)))) for f in (np.sin, np.cos)]

    def joined(self, stations: Locations, components: list[Fit]) -> Fit:
        """Join the fits of the two components. The ``stations`` are those with a value."""
        (east, north), z = components, self(self.degrees[~np.isnan(self.degrees)])
        freedom = len(z) - 1
        loo = self.of_vector(east.loo, north.loo)
        residuals = wrap(z - loo, 0)
        stderr = _spread([east.loo, north.loo], [east.loo_stderr, north.loo_stderr])
        scale = float(np.sqrt(np.mean(np.minimum((residuals / np.maximum(stderr, 1e-9)) ** 2, 16))))
        noise = float(np.degrees(np.hypot(east.parameters["noise"], north.parameters["noise"])))
        stderr = np.minimum(scale * stderr, UNKNOWN)
        cv = with_student_errors(stations.x, stations.y, z, z - residuals, stderr, freedom)
        return Fit(
            Directions(east._surface, north._surface, self, noise**2, freedom, scale),
            east._covariates,
            z,
            self.of_vector(east.fitted, north.fitted),
            replace(cv, estimates=loo),
            (east.edf + north.edf) / 2,
            {**east.parameters, "noise": noise},
            None if east.weights is None else np.minimum(east.weights, np.asarray(north.weights)),
            notes=["The values are directions: their east and north components are mapped."],
            warnings=[text for text in east.warnings if text in north.warnings],
            _circular=True,
        )


def _spread(means: list[np.ndarray], errors: list[np.ndarray]) -> np.ndarray:
    """Return the error across the mean vector, as an angle."""
    across = np.hypot(means[1] * errors[0], means[0] * errors[1])
    angle = np.degrees(across / np.maximum(means[0] ** 2 + means[1] ** 2, 1e-12))
    return np.minimum(angle, UNKNOWN)


def _unordered(*_: Any, **__: Any) -> NoReturn:
    raise InputError("Directions have no probabilities, quantiles, zone means or realisations.")


@dataclass(eq=False)
class Directions(Surface):
    """The direction of the vector whose components are two surfaces."""

    east: Surface
    north: Surface
    compass: Compass
    nugget: float
    freedom: float
    #: The factor that makes the stated errors as large as the cross-validation residuals.
    scale: float

    probability = quantiles = zone_means = draw = _unordered

    def __post_init__(self) -> None:
        self.space = self.east.space

    def prepare(self, at: Locations, variance: bool, progress: Progress) -> None:
        """Prepare both components."""
        for each, phase in in_turn(progress, (self.east, self.north)):
            each.prepare(at, variance, phase)

    def reaches(self, at: Locations) -> np.ndarray:
        """Say where the components have an estimate."""
        return self.east.reaches(at)

    def estimate(self, at: Locations) -> np.ndarray:
        """Return the direction of the mean vector."""
        return self.compass.of_vector(self.east.estimate(at), self.north.estimate(at))

    def uncertainty(self, at: Locations) -> Uncertainty:
        """Return the errors, and an interval that runs clockwise from its lower end."""
        means = [self.east.estimate(at), self.north.estimate(at)]
        east, north = self.east.uncertainty(at), self.north.uncertainty(at)
        stderr, new = (
            np.minimum(self.scale * _spread(means, [east[k], north[k]]), UNKNOWN) for k in (0, 1)
        )
        margin = np.minimum(self.deviates(0.975) * new, 179.9)
        middle = self.compass.of_vector(*means)
        return Uncertainty(
            stderr, new, self.compass(middle - margin), self.compass(middle + margin)
        )

    def coefficients(self, at: Locations) -> list[np.ndarray]:
        """Return the tangent of the direction, by the chain rule."""
        (a, *by_a), (b, *by_b) = (
            [each.estimate(at), *each.coefficients(at)[1:]] for each in (self.east, self.north)
        )
        slopes = [
            np.degrees((b * da - a * db) / (a**2 + b**2 + 1e-12)) for da, db in zip(by_a, by_b)
        ]
        return [self.compass.of_vector(a, b) - sum(map(np.multiply, slopes, at.t)), *slopes]
