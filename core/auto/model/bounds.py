"""Whether the mapped variable has a floor or a ceiling. Nothing else decides that."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...errors import InputError

#: Values of 0 or more are amounts if they are this skewed, and within a standard deviation of 0.
SKEWED = 0.75
#: Ties at a limit are a point mass if rounding would give so many with less than this probability.
BY_CHANCE = 0.01
#: A point mass stands in spite of one reading beyond it, and of one more for each so many in it.
TIES_TO_A_STRAY = 20
#: Against such a reading, half the values are a point mass only if they are so many.
TIES_TO_OUTVOTE = 6


@dataclass(frozen=True)
class ValueBounds:
    """The lowest and the highest value that the variable can take."""

    #: No value can lie beyond these.
    lowest: float = -np.inf
    highest: float = np.inf
    #: Each limit that the user did not give, with its evidence and how to lift it.
    guesses: tuple[str, ...] = ()
    #: The values are 0 and 1, for no and yes. Neither is censored: this is indicator kriging.
    indicator: bool = False

    @classmethod
    def of(
        cls,
        z: np.ndarray,
        limits: tuple[float | None, float | None] = (None, None),
        amounts: str = "",
        edge: float | None = None,
    ) -> ValueBounds:
        """Take the user's ``limits``, and guess the others from the values.

        ``amounts`` is any other reason why no value can be negative.
        """
        (low, high), guesses = limits, []
        if edge is not None and not _or(low, -np.inf) <= edge <= _or(high, np.inf):
            raise InputError(
                f"The value at the edge ({edge:g}) lies beyond the lowest or highest possible "
                "value. Change EDGE_VALUE, or MIN_VALUE and MAX_VALUE."
            )
        plain = edge in (None, 0, 1) and not amounts and low in (None, 0) and high in (None, 1)
        if plain and z.min() == 0 and z.max() == 1 and not (z % 1).any():
            note = (
                "All values are 0 or 1, so the estimate is the probability of 1 (indicator "
                "kriging). If they are amounts, set MAX_VALUE to the highest that is possible."
            )
            return cls(0.0, 1.0, (note,), True)
        if low is None and (found := _floor(z, amounts, edge)) and found[0] < _or(high, np.inf):
            low = found[0]
            guesses.append(
                f"No estimate is below {low:g}, since {found[1]}. If values can be lower, set "
                "MIN_VALUE to the lowest that is possible."
            )
        if high is None and (found := _ceiling(z, edge)) and found[0] > _or(low, -np.inf):
            high = found[0]
            guesses.append(
                f"No estimate is above {high:g}, since {found[1]}. If values can be higher, set "
                "MAX_VALUE to the highest that is possible."
            )
        return cls(_or(low, -np.inf), _or(high, np.inf), tuple(guesses))


def skewness(values: np.ndarray) -> float:
    """Return the third standardised moment."""
    standard = (values - values.mean()) / (values.std() or 1)
    return float(np.mean(standard**2 * standard))


def _or(limit: float | None, otherwise: float) -> float:
    return otherwise if limit is None else limit


def _floor(z: np.ndarray, amounts: str, edge: float | None) -> tuple[float, str] | None:
    if edge is not None and (z.min() >= edge or _has_point_mass(z - edge)):
        return edge, "that is the value at the edge, and the stations lie above it"
    if edge is not None and edge < 0:
        return None
    if _has_point_mass(z):
        return 0.0, "many values are 0"
    if edge is None and _ceiling(z, None):
        return 0.0, "the values are shares"
    if z.min() >= 0 and (amounts or _is_skewed_from_zero(z)):
        return 0.0, amounts or "the values are skewed, come near 0 and are never negative"
    return None


def _ceiling(z: np.ndarray, edge: float | None) -> tuple[float, str] | None:
    if edge is not None and z.min() < edge and (z.max() <= edge or _has_point_mass(edge - z)):
        return edge, "that is the value at the edge, and the stations lie below it"
    for whole in (1.0, 100.0):
        if z.min() >= 0 and _or(edge, 0) <= whole and _has_point_mass(whole - z):
            return whole, f"many values are {whole:g}, as shares do"
    return None


def _has_point_mass(z: np.ndarray) -> bool:
    """Whether more values are 0 than rounding explains, and all but none are negative."""
    ties, strays = np.count_nonzero(z == 0), np.count_nonzero(z < 0)
    if ties < 2 or strays > 1 + ties // TIES_TO_A_STRAY:
        return False
    if 2 * ties >= len(z) and (not strays or ties >= TIES_TO_OUTVOTE):
        return True
    levels, counts = np.unique(z[z >= 0], return_counts=True)
    near = min(5, len(levels) - 1)
    # Without a point mass, 0 is one of so many steps of rounding, which share these values evenly.
    steps = 1 + levels[near] / np.diff(np.unique(z)).min(initial=np.inf)
    return bool(special.bdtrc(ties - 2, counts[: near + 1].sum() - 1, 1 / steps) < BY_CHANCE)


def _is_skewed_from_zero(z: np.ndarray) -> bool:
    """The highest value counts as the second highest, so that no single reading decides."""
    count, rest = len(z), np.minimum(z, np.partition(z, -2)[-2] if len(z) > 1 else z)
    by_chance = 1.65 * np.sqrt(6 * max(count - 2, 0) / (count + 1) / (count + 3))
    return bool(z.min() < rest.std() and skewness(rest) > max(SKEWED, by_chance))
