"""The transform between the latent field, which is normal, and the values that are measured.

A value is a rising function of the latent one: a curve (a line, a square or an exponential) that
is level at a floor and at a ceiling. The level parts make point masses, such as zeros, and are the
one place where limits are applied. The curve is straight above the highest measurement, which keeps
any mean of the data's size; and without a floor also below the lowest, so that it implies none.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Callable

import numpy as np
from scipy import special

from ...numerics.dense import clip
from ...progress import batches

#: Standard normal deviates, evenly spaced because the transform has corners, and their weights.
_DEVIATES = np.linspace(-4.4, 4.4, 23)
_WEIGHTS = np.exp(-0.5 * _DEVIATES**2) / np.exp(-0.5 * _DEVIATES**2).sum()
_TINY = 1e-150
#: A corner of the transform that is this many standard deviations away does not move the mean.
_FAR = 6.0
#: Values that are worked on at once, so that they stay in the cache.
_AT_ONCE = 12_000


@dataclass(frozen=True)
class Transform:
    """The identity, the square root or the logarithm of the value less ``origin``.

    Its ``name`` is none, sqrt or log. It goes on as a straight line above ``top``.
    """

    name: str = "none"
    origin: float = 0.0
    top: float = np.inf
    floor: float = -np.inf
    ceiling: float = np.inf
    #: Where it turns straight below. Only a transform without a floor near the values has that.
    bottom: float = -np.inf
    #: Of values that are 0 or 1. The latent field is then their mean itself, within its bounds.
    indicator: bool = False

    @property
    def is_linear(self) -> bool:
        """Whether values and latent values are the same."""
        return self.name == "none" and self.floor == -np.inf and self.ceiling == np.inf

    def allows(self, z: np.ndarray) -> np.ndarray:
        """Say which values have a latent value."""
        inside = z > self.origin if self.name == "log" else z >= self.origin
        return inside | (self.name == "none" or self.bottom > -np.inf)

    def _curve(self, z: np.ndarray | float) -> np.ndarray:
        above = np.maximum(z - self.origin, 0)
        with np.errstate(divide="ignore"):
            return np.log(above) if self.name == "log" else np.sqrt(above)

    def _tangent(self, value: float) -> tuple[float, float]:
        """The latent value at which a straight part starts, and its slope."""
        above = max(value - self.origin, 0)
        if self.name == "log":
            return math.log(above) if above else -np.inf, value - self.origin
        return math.sqrt(above), 2 * math.sqrt(above)

    def forward(self, z: np.ndarray) -> np.ndarray:
        """Convert values to latent values."""
        if self.name == "none":
            return z
        latent = self._curve(clip(z, self.bottom, self.top))
        if self.bottom > -np.inf:
            latent = latent + np.minimum(z - self.bottom, 0) / self._tangent(self.bottom)[1]
        return latent + np.maximum(z - self.top, 0) / self._tangent(self.top)[1]

    def log_slopes(self, z: np.ndarray) -> np.ndarray:
        """Return the log of the derivative, which makes likelihoods on two scales comparable."""
        if self.name == "none":
            return np.zeros(len(z))
        above = clip(z, self.bottom, self.top) - self.origin
        # A value at the origin stands for anything below the smallest step that was recorded.
        above = np.maximum(above, above[above > 0].min() / 4)
        return -np.log(above) if self.name == "log" else -0.5 * np.log(4 * above)

    def back(self, latent: np.ndarray) -> np.ndarray:
        """Convert latent values to values, within the floor and the ceiling."""
        values = latent
        if self.name != "none":
            (last, slope), first = self._tangent(self.top), self._tangent(self.bottom)[0]
            inside = clip(latent, first, last)
            curve = np.exp(inside) if self.name == "log" else inside**2
            values = self.origin + curve + slope * np.maximum(latent - last, 0)
            if self.bottom > -np.inf:
                values = values + self._tangent(self.bottom)[1] * np.minimum(latent - first, 0)
        return values if self.is_linear else clip(values, self.floor, self.ceiling)

    def mean(self, centre: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Return the mean of a value whose transform is normal, in closed form."""
        if self.is_linear:
            return centre
        if self.indicator:
            return self.back(centre + 0 * variance)
        sd, slope = _root(variance), 1.0
        if self.name == "none":
            total = centre if self.floor == -np.inf else self.floor
            if self.floor > -np.inf:
                total = total + _excess(centre - self.floor, sd)[1]
        else:
            slope = self._tangent(self.top)[1]
            curved = self._of_log if self.name == "log" else self._of_root
            total = self.origin + curved(centre, sd)
            if self.bottom > -np.inf:
                first, gentle = self._tangent(self.bottom)
                total = total - gentle * _excess(first - centre, sd)[1]
                if self.floor > -np.inf:
                    lowest = self.forward(np.array(self.floor))
                    total = total + gentle * _excess(lowest - centre, sd)[1]
        if self.ceiling < np.inf:
            total = total - slope * _excess(centre - self.forward(np.array(self.ceiling)), sd)[1]
        return clip(total, self.floor, self.ceiling)

    def _of_root(self, centre: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """A parabola from the floor on, less one from the top on, which leaves a straight line."""
        first, last = float(self._curve(max(self.floor, self.bottom))), self._tangent(self.top)[0]
        centre, sd = np.broadcast_arrays(centre, sd)
        total, margin = np.asarray(centre**2 + sd**2), _FAR * sd
        if (near := centre - margin < first).any():
            at, spread = centre[near], sd[near]
            probability, excess = _excess(at - first, spread)
            total[near] = first**2 + (at + first) * excess + spread**2 * probability
        if (near := centre + margin > last).any():
            at, spread = centre[near] - last, sd[near]
            probability, excess = _excess(at, spread)
            total[near] -= at * excess + spread**2 * probability
        return np.maximum(total, first**2)

    def _of_log(self, centre: np.ndarray, sd: np.ndarray) -> np.ndarray:
        def below(end: float) -> np.ndarray:
            """The part of the exponential's mean that comes from below ``end``."""
            logs = centre + sd**2 / 2 + special.log_ndtr((end - centre) / sd - sd)
            return np.exp(np.minimum(logs, end))

        first = float(self._curve(max(self.floor, self.bottom)))
        last, slope = self._tangent(self.top)
        probability, excess = _excess(centre - last, sd)
        total = below(last) + slope * (probability + excess)
        if first > -np.inf:
            total = total - below(first) + np.exp(first) * special.ndtr((first - centre) / sd)
        return total

    def spreads(
        self,
        centre: np.ndarray,
        variance: np.ndarray,
        calibration: Callable[[Any], Any] = np.positive,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Split a value's standard deviation into what is linear in its transform, and the rest.

        Two values whose transforms correlate by ρ share the first by ρ, and the rest by about ρ².
        """
        sd = _root(variance)
        if self.is_linear:
            return sd, np.zeros_like(sd)
        middle = self.back(centre)
        places, deviates = np.broadcast(centre, sd), calibration(_DEVIATES)
        first, second, linear = np.zeros((3, *places.shape))
        for some in batches(len(deviates), _AT_ONCE // max(places.size, 1) + 1):
            change = (
                self.back(centre + deviates[some].reshape(-1, *[1] * places.ndim) * sd) - middle
            )
            first += np.einsum("k,k...->...", _WEIGHTS[some], change)
            second += np.einsum("k,k...->...", _WEIGHTS[some], change**2)
            linear += np.einsum("k,k...->...", (_WEIGHTS * deviates)[some], change)
        return linear, np.sqrt(np.maximum(second - first**2 - linear**2, 0))

    def notes(self) -> list[str]:
        """Say in words which scale the values are fitted on, unless it is their own."""
        sign = "−" if self.origin > 0 else "+"
        value = f"(value {sign} {abs(self.origin):.4g})" if self.origin else "value"
        scale = f"the {'logarithm' if self.name == 'log' else 'square root'} of {value}"
        return [f"The values are fitted as {scale}, and transformed back."] * (self.name != "none")


def _root(variance: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(variance, _TINY))


def _excess(centre: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the probability that a normal variable is positive, and its positive part's mean."""
    ratio = clip(centre / sd, -30, 30)
    probability = special.ndtr(ratio)
    density = np.exp(-0.5 * ratio**2) * (2 * np.pi) ** -0.5
    return probability, np.maximum(centre * probability + sd * density, 0)
