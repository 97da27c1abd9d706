"""How covariates enter: a slope that may vary in space, and a gentle curve."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..checks import explained
from ..surface import Covariates

#: Centres of the bell curves that bend a covariate's effect, in standard deviations. They fade
#: outside the stations' range, so extrapolation stays linear.
BUMPS = (-1.5, 0.0, 1.5)


@dataclass(frozen=True, eq=False)
class Terms:
    """The covariates in use, by their place in the caller's list."""

    used: list[int]
    means: list[float]
    scales: list[float]

    @classmethod
    def screen(cls, x: np.ndarray, y: np.ndarray, t: Covariates) -> tuple[Terms, dict[int, str]]:
        """Keep the covariates that say something new, and give a reason for each other one."""
        used: list[int] = []
        reasons = {}
        for index, values in enumerate(t):
            if np.ptp(values) <= 1e-12 * np.abs(values).max():
                reasons[index] = "is constant at the stations"
            elif explained(values, [x, y]):
                reasons[index] = "is a plane in x and y, which the surface holds already"
            elif used and explained(values, [t[k] for k in used]):
                reasons[index] = "repeats the covariates before it"
            else:
                used.append(index)
        means, scales = [float(t[k].mean()) for k in used], [float(t[k].std()) for k in used]
        return cls(used, means, scales), reasons

    def standardise(self, t: Covariates) -> list[np.ndarray]:
        return [(t[k] - mean) / sd for k, mean, sd in zip(self.used, self.means, self.scales)]


def bumps(u: np.ndarray) -> list[np.ndarray]:
    return [np.exp(-0.5 * (u - centre) ** 2) for centre in BUMPS]
