"""Calibrating the size and the tails of the errors by the cross-validation residuals.

An error in standard errors is sinh(a·n) for a normal n, scaled to a variance of 1: Johnson's S_U.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

#: The values of a that are weighed, and their prior's mean and standard deviation.
TAIL_WEIGHTS, TAIL_PRIOR = np.linspace(0.02, 1.0, 15), (0.3, 0.25)
#: Degrees of freedom that choosing the parameters uses up.
TUNING_FREEDOM = 3
#: The residuals vouch for variances up to this quantile of their own. A larger one, as between
#: tracks, rests on the model's shape alone, and is raised by this power of the ratio.
CHECKED, UNCHECKED = 0.75, 1 / 3
#: From this many residuals on, the 95% interval is no narrower than their ranks ask for.
RANKED = 39


@dataclass(frozen=True)
class Calibration:
    """The size and the shape of the errors, as cross-validation has found them."""

    #: The factor on every variance, for what the model with its parameters held does not know.
    widening: float = 1.0
    #: a; near 0 the errors are normal.
    tail_weight: float = 1e-3
    #: The largest variance of a measurement, in the field's units, that the residuals vouch for.
    checked: float = np.inf
    #: Up to this many times that, residuals across gaps vouch for a milder power than UNCHECKED.
    tested: float = 1.0
    power: float = UNCHECKED

    @classmethod
    def of(
        cls, scores: np.ndarray, side: np.ndarray, variances: np.ndarray | None = None
    ) -> Calibration:
        """Calibrate by standardised residuals, which for a censored station are those of its limit.

        ``variances`` are the field's for a typical measurement at each station.
        """
        some = slice(None, None, len(scores) // 5000 + 1)
        scores, side, stations = scores[some], side[some], len(scores)
        # The shape is that of the scores at a variance of 1, whatever their own is.
        spread = np.sqrt((np.sum(scores[side == 0] ** 2) + 1) / (np.sum(side == 0) + 1))
        sizes = _size(TAIL_WEIGHTS)[:, None] / spread
        normal = np.arcsinh(scores * sizes) / TAIL_WEIGHTS[:, None]
        exact = np.log(sizes / TAIL_WEIGHTS[:, None] / np.hypot(1, scores * sizes)) - normal**2 / 2
        logs = np.where(side == 0, exact, special.log_ndtr(-side * normal)).sum(axis=1)
        logs -= 0.5 * ((TAIL_WEIGHTS - TAIL_PRIOR[0]) / TAIL_PRIOR[1]) ** 2
        tail_weight = float(np.average(TAIL_WEIGHTS, weights=np.exp(logs - logs.max())))
        # Few stations leave the variance uncertain: the 95% interval is as wide as Student's.
        normal = special.ndtri(0.975)
        margin = tuning(stations) ** 0.5 * special.stdtrit(max(stations - 1, 2), 0.975) / normal
        if len(scores) >= RANKED:
            # The jackknife interval of Barber et al. (2021), which assumes no shape.
            residuals = np.sort(np.abs(scores * (side * scores >= 0)))
            ranked = residuals[int(np.ceil(0.95 * (len(residuals) + 1))) - 1] / cls(
                tail_weight=tail_weight
            )(normal)
            margin = max(margin, ranked * tuning(stations) ** 0.5)
        checked = np.inf if variances is None else float(np.quantile(variances[some], CHECKED))
        return cls(float(margin) ** 2, tail_weight, checked)

    def at_least(self, expected: float, stations: int) -> Calibration:
        """Widen to what the prior ``expected``, which counts as two stations.

        A few stations may agree by chance.
        """
        return replace(self, widening=max(self.widening, 2 * float(expected) / stations))

    def factor(self, variance: np.ndarray) -> np.ndarray:
        """Return the factor on the variances where the field gives a new measurement this one."""
        ratio = np.maximum(variance / max(self.checked, 1e-300), 1)
        factor = self.widening * ratio**UNCHECKED
        if self.power == UNCHECKED:
            return factor
        return factor * np.minimum(ratio, self.tested) ** (self.power - UNCHECKED)

    def across_gaps(self, squares: np.ndarray, variances: np.ndarray) -> Calibration:
        """Choose the least power whose 95% intervals hold in a cross-validation by blocks.

        ``squares`` are their squared standardised residuals, and ``variances`` are as for
        :meth:`of`.
        """
        ratios = variances / max(self.checked, 1e-300)
        far, margin = ratios > 2, self(special.ndtri(0.975))
        if np.count_nonzero(far) < RANKED:
            return self
        needed = np.log(squares[far] / (self.widening * margin**2) + 1e-300) / np.log(ratios[far])
        power = float(np.clip(np.quantile(needed, 0.95), 0, UNCHECKED))
        return replace(self, tested=float(np.quantile(ratios[far], 0.95)), power=power)

    def __call__(self, normal: Any) -> np.ndarray:
        return np.sinh(self.tail_weight * normal) / _size(self.tail_weight)

    def normal(self, errors: np.ndarray) -> np.ndarray:
        """Convert standardised errors to normal deviates."""
        return np.arcsinh(errors * _size(self.tail_weight)) / self.tail_weight


def tuning(stations: int) -> float:
    """Return the factor by which fitting the parameters to the same stations lowers a variance."""
    return max(stations - 1, 1) / max(stations - 1 - TUNING_FREEDOM, 1)


def _size(tail_weight: Any) -> np.ndarray:
    return np.sqrt(np.expm1(2 * tail_weight**2) / 2)
