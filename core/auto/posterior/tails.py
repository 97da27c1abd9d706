"""How large the errors are beside the model's, and how long their tails, by the left-out misses.

An error in standard errors is sinh(a·n) for a normal n, scaled to a variance of 1: Johnson's S_U.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

#: The values of a that are weighed, and their prior's mean and standard deviation.
LENGTHS, LENGTH_PRIOR = np.linspace(0.02, 1.0, 15), (0.3, 0.25)
#: The model's own variance counts as so many misses.
TRUST = 10.0


@dataclass(frozen=True)
class Tails:
    #: The factor on every variance, for what the model with its parameters held does not know.
    widening: float = 1.0
    #: a; near 0 the errors are normal.
    length: float = 1e-3

    @classmethod
    def of(
        cls, scores: np.ndarray, side: np.ndarray, squares: np.ndarray, weights: np.ndarray
    ) -> Tails:
        """``scores`` are the misses in standard errors; of a censored station, of its limit.
        ``squares`` and ``weights`` are what each says of the variance."""
        count, total = float(weights.sum()), float(squares @ weights)
        level = (total + TRUST) / (count + TRUST)
        some = slice(None, None, len(scores) // 5000 + 1)
        scores, side = scores[some] / np.sqrt(level), side[some]
        sizes = _size(LENGTHS)[:, None]
        normal = np.arcsinh(scores * sizes) / LENGTHS[:, None]
        exact = np.log(sizes / LENGTHS[:, None] / np.hypot(1, scores * sizes)) - normal**2 / 2
        logs = np.where(side == 0, exact, special.log_ndtr(-side * normal)).sum(axis=1)
        logs -= 0.5 * ((LENGTHS - LENGTH_PRIOR[0]) / LENGTH_PRIOR[1]) ** 2
        length = float(np.average(LENGTHS, weights=np.exp(logs - logs.max())))
        # Few stations leave the variance in doubt: the 95% interval is as wide as Student's.
        student = special.stdtrit(max(len(weights) - 1, 2), 0.975) / special.ndtri(0.975)
        return cls(max(level, 1) * float(student) ** 2, length)

    def __call__(self, normal: Any) -> np.ndarray:
        return np.sinh(self.length * normal) / _size(self.length)

    def normal(self, errors: np.ndarray) -> np.ndarray:
        """The inverse."""
        return np.arcsinh(errors * _size(self.length)) / self.length


def _size(length: Any) -> np.ndarray:
    return np.sqrt(np.expm1(2 * length**2) / 2)
