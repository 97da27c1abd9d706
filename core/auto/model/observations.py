"""What was measured: exact values, and those known only to lie beyond a limit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .bounds import ValueBounds

BELOW, EXACT, ABOVE = -1, 0, 1


@dataclass(frozen=True, eq=False)
class Observations:
    """The measured values, with their weights and their censoring."""

    #: The value, or for a censored one its limit.
    z: np.ndarray
    weights: np.ndarray
    #: BELOW, EXACT or ABOVE.
    side: np.ndarray
    bounds: ValueBounds
    #: By how much a reading passed the floor or the ceiling, at which it now counts.
    excess: np.ndarray

    @classmethod
    def of(
        cls,
        z: np.ndarray,
        weights: np.ndarray,
        bounds: ValueBounds,
        below: np.ndarray | float = np.nan,
        above: np.ndarray | float = np.nan,
    ) -> Observations:
        """Censor values at their bounds, and at the detection limits ``below`` and ``above``."""
        unseen, overflowing = z <= below, z >= above
        read = np.where(unseen, below, np.where(overflowing, above, z))
        z = np.clip(read, bounds.lowest, bounds.highest)
        side = np.select(
            [unseen | (z == bounds.lowest), overflowing | (z == bounds.highest)],
            [EXACT, EXACT] if bounds.indicator else [BELOW, ABOVE],
            EXACT,
        )
        return cls(
            z, weights, side.astype(np.int8), bounds, np.where(unseen | overflowing, 0, read - z)
        )

    @property
    def censored(self) -> np.ndarray:
        """Whether each value is known only to lie beyond its limit."""
        return self.side != EXACT

    @property
    def impossible(self) -> np.ndarray:
        """The readings that pass a bound by more than the values' own spread.

        Where most do, they are no gross errors: the bounds are narrow.
        """
        far = np.abs(self.excess) > self.z.std()
        return far & (2 * np.count_nonzero(far) <= len(far))

    @property
    def typical(self) -> np.ndarray:
        """The values, with each non-detect halfway between its limit and the lowest possible."""
        if self.bounds.lowest == -np.inf:
            return self.z
        return np.where(self.side == BELOW, (self.z + self.bounds.lowest) / 2, self.z)

    @property
    def amounts(self) -> np.ndarray | None:
        """The values above their floor, if they have one."""
        return None if self.bounds.lowest == -np.inf else self.typical - self.typical.min()

    def take(self, rows: Any) -> Observations:
        """Return some of the observations."""
        names = "z", "weights", "side", "excess"
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def notes(self) -> list[str]:
        """Say in words how many values are censored, and which bounds were guessed."""
        low, at_floor = self.bounds.lowest, (self.z == self.bounds.lowest) & self.censored
        counted = {
            f"value(s) are {low:g}. They count as censored: dry, or absent.": at_floor,
            "non-detect(s) count as censored: anywhere below their limit.": (self.side == BELOW)
            & ~at_floor,
            "value(s) count as censored: at or above their upper limit.": self.side == ABOVE,
        }
        notes = [f"{rows.sum():,} {text}" for text, rows in counted.items() if rows.any()]
        return [*notes, *self.bounds.guesses]

    def warnings(self) -> list[str]:
        """Warn of readings that lie beyond the bounds."""
        warnings, read = [], self.z + self.excess
        for rows, limit, where, name in (
            (self.excess < 0, self.bounds.lowest, "below the lowest", "MIN_VALUE"),
            (self.excess > 0, self.bounds.highest, "above the highest", "MAX_VALUE"),
        ):
            if rows.any():
                warnings.append(
                    f"{rows.sum():,} measurement(s) lie {where} possible value, as far as "
                    f"{read[rows][np.abs(self.excess[rows]).argmax()]:g}, and count as {limit:g}. "
                    f"If they are right, set {name} beyond them."
                )
        return warnings
