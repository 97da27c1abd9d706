"""Square-root and log scales, and the way back from them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..progress import Progress
from ..surface import Covariates, Surface, Uncertainty
from .surface import AutoSurface


@dataclass(frozen=True)
class Transform:
    """``kind`` (none, sqrt or log) of the value less ``floor``."""

    kind: str = "none"
    floor: float = 0.0

    def allows(self, z: np.ndarray) -> np.ndarray:
        if self.kind == "none":
            return np.ones(len(z), bool)
        return z > self.floor if self.kind == "log" else z >= self.floor

    def require(self, z: np.ndarray) -> None:
        refused = z[~self.allows(z)]
        if refused.size:
            name, need = (
                ("log", "above 0") if self.kind == "log" else ("square-root", "of 0 or more")
            )
            raise InputError(
                f"The {name} transform needs values {need}, but {refused.size} are not (the "
                f"lowest is {refused.min():g}). Use another transform, or let it be chosen."
            )

    def forward(self, z: np.ndarray) -> np.ndarray:
        if self.kind == "none":
            return z
        return np.log(z - self.floor) if self.kind == "log" else np.sqrt(z - self.floor)

    def log_slopes(self, z: np.ndarray) -> np.ndarray:
        """log of the derivative at each value, which makes likelihoods on two scales comparable."""
        if self.kind == "none":
            return np.zeros(len(z))
        above = z - self.floor
        if self.kind == "log":
            return -np.log(above)
        # A value at the floor stands for anything below the smallest step that was recorded.
        return -0.5 * np.log(np.maximum(4 * above, above[above > 0].min()))

    def back(self, values: np.ndarray) -> np.ndarray:
        if self.kind == "log":
            return self.floor + _exp(values)
        return self.floor + np.maximum(values, 0) ** 2

    def mean(self, centre: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The mean of a value whose transform is normal."""
        if self.kind == "none":
            return centre
        if self.kind == "log":
            return self.floor + _exp(centre + variance / 2)
        return self.floor + np.maximum(centre, 0) ** 2 + variance

    def spread(self, centre: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Its standard deviation."""
        if self.kind == "log":
            return _exp(centre + variance / 2) * np.sqrt(np.expm1(np.minimum(variance, 100)))
        return np.sqrt(variance * (4 * np.maximum(centre, 0) ** 2 + 2 * variance))

    def describe(self) -> str:
        value = (
            f"(value {'−' if self.floor > 0 else '+'} {abs(self.floor):.4g})"
            if self.floor
            else "value"
        )
        return f"the {'logarithm' if self.kind == 'log' else 'square root'} of {value}"


def _exp(values: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(values, 300))


def candidates(z: np.ndarray) -> list[Transform]:
    """The transforms worth trying, mildest first.

    The floor is estimated from the lowest values, so that the choice and the map do not depend on
    the values' origin (°C or K). Where several values tie at the minimum, as on dry days, the
    floor is that minimum.
    """
    low = np.partition(z, range(4))[:4]
    found = [
        Transform("sqrt", float(2 * low[0] - low[3])),
        Transform("log", float(2 * low[0] - low[3])),
    ]
    return [transform for transform in found if transform.allows(low).all()]


@dataclass(eq=False)
class BackTransformed(Surface):
    """A surface fitted on a transformed scale, seen in the values' own units."""

    inner: AutoSurface
    transform: Transform

    def prepare(self, x: np.ndarray, y: np.ndarray, variance: bool, progress: Progress) -> None:
        self.inner.prepare(x, y, True, progress)

    def coefficients(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> list[np.ndarray]:
        """The tangent in the values' own units."""
        centre, intercept = self.inner.estimate(x, y, t), self.estimate(x, y, t)
        gain = (
            intercept - self.transform.floor
            if self.transform.kind == "log"
            else 2 * np.maximum(centre, 0)
        )
        slopes = [gain * slope for slope in self.inner.coefficients(x, y, t)[1:]]
        return [intercept - sum(slope * values for slope, values in zip(slopes, t)), *slopes]

    def estimate(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> np.ndarray:
        variance = self.inner.variance(x, y, t) + self.inner.noise
        return self.transform.mean(self.inner.estimate(x, y, t), variance)

    def uncertainty(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> Uncertainty:
        stderr, new, lower, upper = self.inner.uncertainty(x, y, t)
        centre, transform = (lower + upper) / 2, self.transform
        # On the log scale the surface, as the mean of measurements, lies half the noise higher.
        lift = self.inner.noise / 2 if transform.kind == "log" else 0
        return Uncertainty(
            transform.spread(centre + lift, stderr**2),
            transform.spread(centre, new**2),
            transform.back(lower),
            transform.back(upper),
        )
