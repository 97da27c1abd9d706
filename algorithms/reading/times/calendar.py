"""The instants or periods that the maps of a series, or the bands of a raster, stand for."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .stamps import DAY, Stamps

#: Readings on different days are daily if their times of day differ by no more seconds than this.
SAME_HOUR = 3 * 3600
MONTH_NAMES = (
    "January February March April May June July August September October November December"
)
NOUNS = {"Y": "year", "M": "month", "D": "day", "s": "time"}


@dataclass(frozen=True, eq=False)
class Calendar:
    """Days, months and years are those of the source's own clock, whatever its zone."""

    #: Since 1970: a day within each period; or with the unit s, each instant in UTC.
    days: np.ndarray
    #: What each stands for, as numpy calls it: a year (Y), month (M), day (D) or instant (s).
    unit: str
    #: Seconds by which the clock of each instant is ahead of UTC, if that is known.
    offsets: np.ndarray | None = None
    #: Months of no year in particular, such as normals.
    yearless: bool = False
    #: When in the day a daily value is stamped, in seconds.
    time_of_day: int = 0

    @classmethod
    def of_stamps(cls, stamps: Stamps) -> Calendar:
        """Stamps at one hour of the day are days, and at the start or end of months are months."""
        seconds = np.round(stamps.seconds)
        if stamps.unit in "YM":
            return cls(seconds // DAY, stamps.unit, yearless=stamps.yearless)
        days, clock = np.divmod(np.unique(seconds), DAY)
        daily = len(days) > 1 and np.diff(days).all() and np.ptp(clock) <= SAME_HOUR
        if clock.any() and not daily:
            zoned = not np.isnan(stamps.offsets).all()
            offsets = np.nan_to_num(stamps.offsets) if zoned else None
            return cls(np.round(stamps.utc) / DAY, "s", offsets)
        return cls(seconds // DAY, _unit_of(days), time_of_day=int(clock[0]))

    def __len__(self) -> int:
        return len(self.days)

    def take(self, entries: np.ndarray) -> Calendar:
        offsets = None if self.offsets is None else self.offsets[entries]
        return replace(self, days=self.days[entries], offsets=offsets)

    @property
    def step(self) -> float:
        """The least number of days between two dates; 1 if there are no two."""
        return least_step(self.days, 1.0)

    @property
    def starts(self) -> np.ndarray:
        """When each year, month, day or time step begins on its own clock, as datetime64[s]."""
        ahead = 0 if self.offsets is None else self.offsets / DAY
        return moments(self.days + ahead).astype(f"datetime64[{self.unit}]").astype("datetime64[s]")

    @property
    def stops(self) -> np.ndarray:
        """When each is over. An instant lasts for the shortest step of its series."""
        if self.unit == "s":
            return self.starts + np.timedelta64(round(self.step * DAY), "s")
        return (self.starts.astype(f"datetime64[{self.unit}]") + 1).astype("datetime64[s]")

    @property
    def begins(self) -> np.ndarray:
        """``starts`` in the terms of ``days``."""
        return self.days if self.unit == "s" else self.starts.astype(float) / DAY

    @property
    def ends(self) -> np.ndarray:
        """``stops`` in the terms of ``days``."""
        return self.days + self.step if self.unit == "s" else self.stops.astype(float) / DAY

    @property
    def months(self) -> np.ndarray:
        """Of the year, from 0."""
        return self.starts.astype("datetime64[M]").astype(np.int64) % 12

    @property
    def iso(self) -> list[str]:
        if self.unit != "s":
            return np.datetime_as_string(moments(self.days), "D").tolist()
        texts = np.datetime_as_string(self.starts).tolist()
        if self.offsets is None:
            return texts
        return [text + _zone(int(ahead)) for text, ahead in zip(texts, self.offsets)]

    @property
    def labels(self) -> list[str]:
        """As short as the unit allows: 2021, 2021-01, or January."""
        if self.yearless:
            return [MONTH_NAMES.split()[month] for month in self.months]
        if self.unit == "s":
            return self.iso
        return np.datetime_as_string(self.starts.astype(f"datetime64[{self.unit}]")).tolist()


def least_step(times: np.ndarray, default: float = np.inf) -> float:
    steps = np.diff(np.unique(times[~np.isnan(times)]))
    return float(steps.min()) if steps.size else default


def moments(days: np.ndarray) -> np.ndarray:
    return np.round(days * DAY).astype(np.int64).astype("datetime64[s]")


def _unit_of(days: np.ndarray) -> str:
    """Of different days in rising order."""
    dates = days.astype(np.int64).astype("datetime64[D]")
    for unit, longest in (("Y", 366), ("M", 31)) if len(days) > 1 else ():
        kind = f"datetime64[{unit}]"
        # Two storms may well fall on the last days of months far apart.
        on_ends = ((dates + 1).astype(kind) == dates + 1).all() and np.diff(days).min() <= longest
        if on_ends or (dates.astype(kind) == dates).all():
            return unit
    return "D"


def _zone(ahead: int) -> str:
    hours, minutes = divmod(abs(ahead) // 60, 60)
    return f"{'+' if ahead > 0 else '-'}{hours:02}:{minutes:02}" if ahead else "Z"
