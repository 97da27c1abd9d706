"""What was measured: exact values, and those known only to lie beyond a limit."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

BELOW, EXACT, ABOVE = -1, 0, 1
#: Values of 0 or more cannot be negative if they are this skewed, and come this near to 0 in
#: standard deviations.
SKEWED, NEAR_ZERO = 0.75, 1.0
#: Ties at a limit are a pile if they outnumber those at each of the next values by this factor.
PILE = 1.5


@dataclass(frozen=True, eq=False)
class Observations:
    #: The value, or for a censored one its limit.
    z: np.ndarray
    weights: np.ndarray
    #: BELOW, EXACT or ABOVE.
    side: np.ndarray
    #: No value can lie beyond these.
    lowest: float = -np.inf
    highest: float = np.inf
    #: Whether the values below ``lowest`` are known to be gross errors.
    strays: bool = False

    @classmethod
    def recognise(
        cls,
        z: np.ndarray,
        weights: np.ndarray,
        limits: tuple[float | None, float | None],
        detection: tuple[np.ndarray, np.ndarray],
        amounts: bool = False,
    ) -> Observations:
        """``limits`` are the possible values and ``detection`` the measurable ones, where known.

        ``amounts`` says that values of 0 or more cannot be negative.
        """
        low, high = limits
        unseen, overflowing = z <= detection[0], z >= detection[1]
        z = np.where(unseen, detection[0], np.where(overflowing, detection[1], z))
        if low is None and z.min() >= 0 and (amounts or unseen.any() or _has_floor(z)):
            low = 0.0
        if high is None and z.min() >= 0 and z.max() in (1, 100) and _is_pile(-z):
            high = float(z.max())
        lowest, highest = -np.inf if low is None else low, np.inf if high is None else high
        # A measurement beyond a limit shows that values do not pile up there.
        below = unseen | ((z == lowest) & (z.min() == lowest))
        above = overflowing | ((z == highest) & (z.max() == highest))
        side = np.where(below, BELOW, np.where(above, ABOVE, EXACT)).astype(np.int8)
        return cls(z, weights, side, lowest, highest)

    def despite(self, errors: np.ndarray) -> Observations | None:
        """With the pile at 0 that only these gross ``errors`` hide, if there is one."""
        rest = self.z[~errors]
        hidden = not self.strays and self.z.min() < 0 and self.lowest in (0, -np.inf)
        if not (hidden and rest.min() == 0 and _is_pile(rest)):
            return None
        side = np.where(self.z == 0, BELOW, self.side).astype(np.int8)
        return replace(self, side=side, lowest=0.0, strays=True)

    @property
    def possible(self) -> np.ndarray:
        return self.z >= (self.lowest if self.strays else -np.inf)

    @property
    def censored(self) -> np.ndarray:
        return self.side != EXACT

    @property
    def is_flat(self) -> bool:
        """Whether the values say nothing of any difference between places."""
        equal = np.ptp(self.z) <= max(1e-13 * np.abs(self.z).max(), 1e-100)
        return bool(equal or (self.side == BELOW).all() or (self.side == ABOVE).all())

    @property
    def piles(self) -> tuple[float, float]:
        """The limits that censored values lie at or towards; infinite where there are none."""
        floored = (self.side == BELOW).any() and (self.strays or self.z.min() >= self.lowest)
        capped = (self.side == ABOVE).any() and self.z.max() <= self.highest
        return self.lowest if floored else -np.inf, self.highest if capped else np.inf

    @property
    def typical(self) -> np.ndarray:
        """The values, with each non-detect halfway between its limit and the lowest possible."""
        if self.lowest == -np.inf:
            return self.z
        return np.where(self.side == BELOW, (self.z + self.lowest) / 2, self.z)

    @property
    def amounts(self) -> np.ndarray | None:
        """The values above their floor, if they have one."""
        return None if self.lowest == -np.inf else self.typical - self.typical.min()

    def take(self, rows: np.ndarray | slice) -> Observations:
        return replace(self, z=self.z[rows], weights=self.weights[rows], side=self.side[rows])

    def describe(self) -> list[str]:
        at_floor = np.count_nonzero((self.side == BELOW) & (self.z == self.lowest))
        unseen = np.count_nonzero(self.side == BELOW) - at_floor
        above = np.count_nonzero(self.side == ABOVE)
        notes = []
        if at_floor:
            notes.append(
                f"{at_floor:,} value(s) pile up at {self.lowest:g}. They count as censored (dry, "
                "or absent), and no estimate is lower."
            )
        elif self.lowest > -np.inf:
            notes.append(
                f"The values are taken to have a floor: no estimate is below {self.lowest:g}."
            )
        if unseen:
            notes.append(f"{unseen:,} non-detect(s) count as censored: anywhere below their limit.")
        if above:
            notes.append(f"{above:,} value(s) count as censored: at or above their upper limit.")
        return notes


def _has_floor(z: np.ndarray) -> bool:
    """Whether values of 0 or more are amounts, as rain is, and no scale, as temperature is."""
    if z.min() == 0 and _is_pile(z):
        return True
    return bool(z.min() < NEAR_ZERO * z.std() and skewness(z) > SKEWED)


def skewness(values: np.ndarray) -> float:
    standard = (values - values.mean()) / (values.std() or 1)
    return float(np.mean(standard**2 * standard))


def _is_pile(z: np.ndarray) -> bool:
    """Whether more values tie at the minimum than rounding explains."""
    ties = np.unique(z, return_counts=True)[1][:4]
    return bool(ties[0] > max(PILE * ties[1:].max(initial=0), 1))
