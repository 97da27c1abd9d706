"""A netCDF time axis, by the CF conventions: its units, its calendar and its zone."""

from __future__ import annotations

import re

import numpy as np

from .stamps import DAY, Stamps, days_of

_UNITS = re.compile(
    r"(?P<unit>[a-z_]+?)s? +(?:since|after|from|ref) +(?P<year>\d{1,4})"
    r"(?:-?(?P<month>\d\d?)(?:-?(?P<day>\d\d?))?)?"
    r"(?:[t_ ]+(?P<hour>\d\d?)(?::?(?P<minute>\d\d?)(?::?(?P<second>\d\d?(?:\.\d*)?))?)?)?"
    r" *(?:z|utc|gmt)? *(?:(?P<sign>[+-]?)(?P<hours>\d\d??)(?::?(?P<minutes>\d\d))?)?"
)
_SECONDS = {"nanosecond": 1e-9, "microsecond": 1e-6, "millisecond": 1e-3, "week": 7 * DAY}
_SECONDS |= {"second": 1, "sec": 1, "s": 1, "minute": 60, "min": 60}
_SECONDS |= {"hour": 3600, "hr": 3600, "h": 3600, "day": DAY, "d": DAY}
_MONTHS = {"month": 1, "year": 12, "yr": 12, "common_year": 12}

_COMMON = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
_LEAP = [31, 29, *_COMMON[2:]]
#: The lengths of the months in a cycle of years that starts with the year 0.
_CYCLES = {"julian": _LEAP + 3 * _COMMON, "360_day": [30] * 12, "360": [30] * 12}
_CYCLES |= dict.fromkeys(("noleap", "no_leap", "365_day", "365"), _COMMON)
_CYCLES |= dict.fromkeys(("all_leap", "366_day", "366"), _LEAP)
#: Julian until October 1582, and Gregorian since.
_MIXED = ("", "standard", "gregorian")
_REAL = (*_MIXED, "proleptic_gregorian", "utc", "tai")


def is_time(units: str) -> bool:
    return bool(re.search(r"\b(since|after)\b|^day as ", units.lower()))


def decode(values: np.ndarray, units: str, calendar: str) -> Stamps:
    """A model's date becomes the real date of the same name, or NaN if it has none (30 February).

    Raises ValueError for units or a calendar that are unknown.
    """
    units, calendar = units.strip().lower(), calendar.strip().lower()
    unzoned = np.full(values.shape, np.nan)
    if units == "day as %y%m%d.%f":
        whole = np.floor(values).astype(np.int64)
        days = days_of(whole // 10_000, whole // 100 % 100, whole % 100)
        return Stamps(np.round((days + values - whole) * DAY), unzoned, "s")
    match = _UNITS.fullmatch(units)
    if not match or match["unit"] not in (*_SECONDS, *_MONTHS):
        raise ValueError(f"the units '{units}'")
    if calendar not in (*_REAL, *_CYCLES):
        raise ValueError(f"the calendar '{calendar}'")
    year, month, day = (int(match[part] or 1) for part in ("year", "month", "day"))
    if not (1 <= month <= 12 and 1 <= day <= 31):
        raise ValueError(f"the units '{units}'")
    if match["unit"] in _MONTHS:
        # Files that count so mean the calendar's months, and not twelfths of a mean year.
        count = np.floor(values * _MONTHS[match["unit"]] + (day - 1) / 31 + 1e-3).astype(np.int64)
        years, months = np.divmod(12 * year + month - 1 + count, 12)
        unit = "M" if match["unit"] == "month" or np.ptp(months) else "Y"
        return Stamps(days_of(years, months + 1, 1) * DAY, unzoned, unit)
    hour, minute, second = (float(match[part] or 0) for part in ("hour", "minute", "second"))
    elapsed = np.round(3600 * hour + 60 * minute + second + values * _SECONDS[match["unit"]])
    later, clock = np.divmod(elapsed, DAY)
    days = _days_after(year, month, day, later.astype(np.int64), calendar)
    ahead = 3600 * int(match["hours"] or 0) + 60 * int(match["minutes"] or 0)
    offsets = np.full(values.shape, -ahead if match["sign"] == "-" else ahead, float)
    return Stamps(days * DAY + clock, offsets if ahead else unzoned, "s")


def _days_after(year: int, month: int, day: int, later: np.ndarray, calendar: str) -> np.ndarray:
    """Days since 1970 of the dates that a calendar has so many days after one of its own."""
    if calendar in _REAL:
        start = days_of(np.array(year), month, 1) + day - 1
        if calendar in _MIXED and (year, month, day) < (1582, 10, 15):
            # The Julian 5 October 1582 is the Gregorian 15th.
            since = _count(year, month, day, "julian") - _count(1582, 10, 5, "julian")
            start = days_of(np.array(1582), 10, 15) + since
        reform, days = days_of(np.array(1582), 10, 15), start + later
        if calendar in _MIXED and (days < reform).any():
            # Normals are often dated in the year 1, by their Julian names.
            julian = _days_after(1582, 10, 5, (days - reform).astype(np.int64), "julian")
            return np.where(days < reform, julian, days)
        return days
    firsts = np.cumsum([0, *_CYCLES[calendar]], dtype=np.int64)
    cycles, within = np.divmod(_count(year, month, day, calendar) + later, firsts[-1])
    index = np.searchsorted(firsts, within, "right") - 1
    years, months = np.divmod(cycles * (len(firsts) - 1) + index, 12)
    return days_of(years, months + 1, within - firsts[index] + 1)


def _count(year: int, month: int, day: int, calendar: str) -> int:
    """Days since the start of the year 0."""
    lengths = _CYCLES[calendar]
    cycles, months = divmod(12 * year + month - 1, len(lengths))
    return cycles * sum(lengths) + sum(lengths[:months]) + day - 1
