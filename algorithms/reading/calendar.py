"""The dates that name the maps of a series."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .dates import to_days

#: As column names and archives spell dates: 1995, 199501, 19950131, X1995.01.31, rain_1995_01.
_COMPACT = re.compile(r"[^\W\d]*[ _]?(1[6-9]\d\d|2[0-2]\d\d)(?:([-_./]?)(\d\d)(?:\2(\d\d))?)?")


@dataclass(frozen=True, eq=False)
class Calendar:
    #: Days since 1970.
    days: np.ndarray
    #: The finest part that the dates tell apart, as numpy calls it: Y, M, D or s.
    unit: str

    @classmethod
    def of(cls, names: Sequence[str]) -> Calendar | None:
        """None unless every name is a date. Raises InputError if day and month are ambiguous."""
        matches = [match for name in names if (match := _COMPACT.fullmatch(name))]
        if len(matches) == len(names):
            names = [f"{m[1]}-{m[3] or 1}-{m[4] or 1}" for m in matches]
        column = to_days(names, "The group field")
        if column is None or np.isnan(column.values).any():
            return None
        moments = _moments(column.values)
        units = (u for u in "YMD" if (moments.astype(f"datetime64[{u}]") == moments).all())
        return cls(column.values, next(units, "s"))

    @property
    def iso(self) -> list[str]:
        return np.datetime_as_string(_moments(self.days), "s" if self.unit == "s" else "D").tolist()

    @property
    def ends(self) -> np.ndarray:
        """When each map's year, month, day or time step is over."""
        if self.unit == "s" or len(self.days) < 2:
            steps = np.diff(np.unique(self.days))
            return self.days + (steps.min() if steps.size else 1)
        return (
            (_moments(self.days).astype(f"datetime64[{self.unit}]") + 1)
            .astype("datetime64[D]")
            .astype(float)
        )

    def find_in(self, stamps: np.ndarray) -> np.ndarray:
        """For each date the index of the one stamp that lies within it, or −1."""
        order = np.argsort(stamps, kind="stable")
        first, after = (np.searchsorted(stamps[order], v - 1e-6) for v in (self.days, self.ends))
        found = order[np.minimum(first, len(order) - 1)]
        # Where steps are finer than the dates, the one at the start is only a part of the date.
        return np.where(after - first == 1, found, -1)


def _moments(days: np.ndarray) -> np.ndarray:
    return np.round(days * 86400).astype(np.int64).astype("datetime64[s]")
