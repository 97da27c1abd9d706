"""The result of every design."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Plan:
    """Stations to add, or to close, in order.

    Attributes
    ----------
    rows : ndarray of int
        Each one's place among the candidates, flattened; or among the present stations.
    x, y : ndarray
        Where it is.
    errors : ndarray
        The expected error once it and all before it are added, or closed. NaN where none is known.
    before : float
        The error of the network as it is.
    partners : ndarray of int
        In a first survey, the step of the station that each one is a close pair with, or −1.
    warnings : list of str
    """

    rows: np.ndarray
    x: np.ndarray
    y: np.ndarray
    errors: np.ndarray
    before: float
    partners: np.ndarray | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def after(self) -> float:
        """The error after the last step."""
        return float(self.errors[-1]) if len(self.errors) else self.before


def shortfall(found: int, wanted: int, candidates: int, min_distance: float) -> list[str]:
    """Return the warning for a count that cannot be met."""
    if found >= wanted:
        return []
    why = (
        f"no other candidate is at least {min_distance:g} from every station"
        if min_distance and found < candidates
        else "there are no more candidates at which a station can be of use"
    )
    return [f"Only {found:,} of the {wanted:,} stations fit: {why}."]
