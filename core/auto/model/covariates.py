"""How covariates enter: a slope that may vary in space, and a gentle curve."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...checks import explained
from ...space.locations import Locations
from .bounds import skewness
from .transform import Transform

#: Centres of the smooth steps that bend a covariate's effect, in standard deviations. They are
#: level beyond the stations' range, so the effect is straight there.
BASIS_CENTRES = (-1.5, 0.0, 1.5)
#: A covariate of 0 or more is an amount, as radar rain is, if it is this skewed.
SKEWED = 1.0
#: Up to so many numbers each have a slope that varies. More, or classes, make a covariate process.
FEW = 3
#: Beyond the stations' range, an effect counts for nothing if it is no more significant than the
#: first of these normal deviates, and in full from the second on.
INSIGNIFICANT, SIGNIFICANT = 2.0, 3.2
CONSTANT = "is constant at the stations"


@dataclass(frozen=True)
class NumericCovariate:
    """A covariate in use."""

    #: Its place in the caller's list.
    index: int
    transform: Transform
    #: After the transform.
    mean: float
    sd: float
    #: Its range at the stations.
    low: float
    high: float
    #: How many stations make up most of its spread: few, if it is 0 at nearly all.
    support: float = np.inf

    @classmethod
    def of(cls, index: int, values: np.ndarray, amounts: np.ndarray | None) -> NumericCovariate:
        """Standardise a covariate.

        An amount enters by its root, if that better follows the root of the measured ``amounts``.
        """
        low, high, transform = float(values.min()), float(values.max()), Transform()
        if amounts is not None and low >= 0 and skewness(values) > SKEWED:
            fits = np.corrcoef([np.sqrt(amounts), values, np.sqrt(values)])[0]
            if fits[2] > max(fits[1], 0):
                transform = Transform("sqrt", top=high)
        scaled = transform.forward(values)
        mean, sd = float(scaled.mean()), float(scaled.std())
        squares = ((scaled - mean) / sd) ** 2
        return cls(
            index, transform, mean, sd, low, high, len(values) ** 2 / float(squares @ squares)
        )

    @property
    def step(self) -> float:
        """The step of its finite differences."""
        return 1e-4 * (self.high - self.low)

    @property
    def round_step(self) -> float:
        """A round step near its range, to quote its effect by: for heights in metres, 1,000."""
        return 10 ** np.floor(np.log10(self.high - self.low))

    @property
    def ends(self) -> np.ndarray:
        """The ends of its standardised range at the stations."""
        return self.standardise(np.array([self.low, self.high]))

    @property
    def inner(self) -> tuple[float, float]:
        """Where those stay within the stations' range."""
        return self.low + 1.01 * self.step, self.high - 1.01 * self.step

    def standardise(self, values: np.ndarray) -> np.ndarray:
        """Transform its values, and scale them to mean 0 and variance 1 at the stations."""
        return (self.transform.forward(values) - self.mean) / self.sd

    def clip(self, values: np.ndarray) -> np.ndarray:
        """Hold values to the stations' range.

        Return ``values`` itself if they are there already.
        """
        if not values.size or self.low <= values.min() <= values.max() <= self.high:
            return values
        return np.clip(values, self.low, self.high)


def is_constant(values: np.ndarray) -> bool:
    """Say whether the values are equal but for rounding."""
    return bool(np.ptp(values) <= 1e-12 * np.abs(values).max())


def significance(ratio: float, support: float) -> float:
    """Return the share of an effect that goes on beyond the stations.

    The effect is ``ratio`` times its standard error, which is judged by Student's t as if it rested
    on ``support`` stations.
    """
    deviate = -special.ndtri(special.stdtr(support, -abs(ratio)))
    share = min(max((deviate - INSIGNIFICANT) / (SIGNIFICANT - INSIGNIFICANT), 0.0), 1.0)
    return float(share**2 * (3 - 2 * share))


def screen(
    at: Locations, indices: Iterable[int], amounts: np.ndarray | None = None
) -> tuple[list[NumericCovariate], dict[int, str]]:
    """Keep the covariates that say something new, and give a reason for each other one."""
    kept: list[NumericCovariate] = []
    reasons = {}
    for index in indices:
        values = at.t[index]
        if is_constant(values):
            reasons[index] = CONSTANT
        elif explained(values, [at.x, at.y]):
            reasons[index] = "is a plane in x and y, which the surface holds already"
        elif kept and explained(values, [at.t[each.index] for each in kept]):
            reasons[index] = "repeats the covariates before it"
        else:
            kept.append(NumericCovariate.of(index, values, amounts))
    return kept, reasons


def basis_functions(u: np.ndarray) -> list[np.ndarray]:
    """Return the smooth steps by which the effect of a standardised covariate can curve."""
    return [np.tanh(u - centre) for centre in BASIS_CENTRES]


def curve(u: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Sum the :func:`basis_functions` times their coefficients, with one exponential for all."""
    growth = np.exp(2 * np.minimum(u, 20))
    return coefficients.sum() - sum(
        2 * h * np.exp(2 * c) / (growth + np.exp(2 * c))
        for h, c in zip(coefficients, BASIS_CENTRES)
    )
