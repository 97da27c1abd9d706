"""Dates as days since 1970, and back."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import datetime
from enum import Enum, auto
from typing import Any

import numpy as np
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime

from ...core import InputError
from ..support.compat import is_null
from .numbers import MISSING, Numbers, tidy

EPOCH = datetime(1970, 1, 1)
_TIME = r"(?:[t ]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?(am|pm)? ?(z|[+-]\d\d(?::?\d\d)?)?)?"
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)" + _TIME)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})" + _TIME)
_MONTH = re.compile(r"\d{4}-\d\d")
#: 31 Jan 1995, 31-january-1995, Jan 31, 1995 and Jan 1995.
_WORDED = re.compile(r"(?:(\d\d?)[-./ ]*)?([a-z]{3,9})[-./ ]*(?:(\d\d?)[-,/ ]+)?(\d{4})([t ].*)?")
_MONTHS = "january february march april may june july august september october november december"


def as_text(value: Any) -> str:
    """A value as a label: dates in ISO form, and whole numbers without a decimal point."""
    if is_null(value):
        return ""
    if isinstance(value, QDateTime) and not value.isValid():
        # Such as the hour that summer time skips.
        return f"{as_text(value.date())}T{as_text(value.time())}"
    if isinstance(value, (QDate, QDateTime, QTime)):
        return value.toString(Qt.DateFormat.ISODate)
    if isinstance(value, float):
        return f"{value:.15g}"
    return str(value).strip()


def to_days(raw: Sequence[Any], name: str) -> Numbers | None:
    """Read a column of dates, or return None if most of it is something else."""
    cells = [_in_digits(tidy(as_text(value))) for value in raw]
    texts = set(cells) - MISSING
    iso = {text: match for text in texts if (match := _YEAR_FIRST.fullmatch(text))}
    local = {text: match for text in texts if (match := _YEAR_LAST.fullmatch(text))}
    if 2 * (len(iso) + len(local)) <= len(texts):
        return None
    day, month = (1, 3) if _day_comes_first(list(local.values()), name) else (3, 1)
    known = {text: _days(m, m[1], m[3], m[4]) for text, m in iso.items()}
    known.update({text: _days(m, m[4], m[month], m[day]) for text, m in local.items()})
    values = np.array([known.get(cell, np.nan) for cell in cells])
    unreadable = [row for row in np.flatnonzero(np.isnan(values)) if cells[row] in texts]
    return Numbers(values, np.array(unreadable, np.intp))


def _in_digits(text: str) -> str:
    """A month, or a date with an English month's name, as year-month-day."""
    if _MONTH.fullmatch(text):
        return text + "-01"
    if (match := _WORDED.fullmatch(text)) and not (match[1] and match[3]):
        for number, name in enumerate(_MONTHS.split(), 1):
            if name.startswith(match[2]):
                return f"{match[4]}-{number}-{match[1] or match[3] or 1}{match[5] or ''}"
    return text


def _day_comes_first(dates: list[re.Match[str]], name: str) -> bool:
    first, second = (any(int(match[k]) > 12 for match in dates) for k in (1, 3))
    if first != second:
        return first
    differing = sorted(m[0] for m in dates if int(m[1]) != int(m[3]) and (first or m[2] != "."))
    if differing:
        raise InputError(
            f"{name} is ambiguous: in '{differing[0]}' either number may be the month. "
            "Write the dates as year-month-day."
        )
    return True


def _days(match: re.Match[str], year: str, month: str, day: str) -> float:
    hour, minute, second = (float(match[k] or 0) for k in (5, 6, 7))
    if match[8]:
        hour = hour % 12 + 12 * (match[8] == "pm")
    if match[9] and match[9] != "z":
        zone = match[9].replace(":", "")
        minute -= int(zone[0] + "1") * (60 * int(zone[1:3]) + int(zone[3:] or 0))
    try:
        whole = (datetime(int(year), int(month), int(day)) - EPOCH).days
    except ValueError:
        return np.nan
    return whole + (3600 * hour + 60 * minute + second) / 86400


class Clock(Enum):
    """What the times of a column mean."""

    #: Readings of a clock whose zone is unknown.
    PLAIN = auto()
    #: Instants, given with their zone.
    UTC = auto()
    #: Instants, given in this computer's zone.
    LOCAL = auto()


def clock_of(raw: Sequence[Any]) -> Clock:
    moments = [value for value in raw if isinstance(value, QDateTime) and not is_null(value)]
    if any(moment.timeSpec() != Qt.TimeSpec.LocalTime for moment in moments):
        return Clock.UTC
    if moments and all(moment.isValid() for moment in moments):
        # Daily readings follow the wall clock through a change to summer time; hourly ones do not.
        gaps = np.diff(np.unique([float(moment.toSecsSinceEpoch()) for moment in moments]))
        return Clock.LOCAL if (gaps < 23 * 3600).any() else Clock.PLAIN
    texts = {tidy(value) for value in set(map(str, raw))}
    matches = (_YEAR_FIRST.fullmatch(text) or _YEAR_LAST.fullmatch(text) for text in texts)
    return Clock.UTC if any(match and match[9] for match in matches) else Clock.PLAIN


def instants(raw: Sequence[Any]) -> np.ndarray:
    """Days since 1970 in UTC, of a column of valid date-times."""
    return np.array([np.nan if is_null(v) else v.toMSecsSinceEpoch() / 86_400_000 for v in raw])


def from_days(days: np.ndarray, clock: Clock) -> tuple[str, list[Any]]:
    """A field type and its values, with None for NaN."""
    known = ~np.isnan(days)
    seconds = [round(86400 * value) for value in days[known].tolist()]
    moments = [QDateTime.fromSecsSinceEpoch(value).toUTC() for value in seconds]
    kind = "DateTime"
    if clock is Clock.LOCAL:
        moments = [moment.toLocalTime() for moment in moments]
    elif clock is Clock.PLAIN and not any(value % 86400 for value in seconds):
        kind, moments = "Date", [moment.date() for moment in moments]
    elif clock is Clock.PLAIN:
        local = [QDateTime(moment.date(), moment.time()) for moment in moments]
        # A logger that ignores summer time shows an hour that this computer's zone skips.
        if all(a.isValid() and a.time() == b.time() for a, b in zip(local, moments)):
            moments = local
    values = iter(moments)
    return kind, [next(values) if present else None for present in known]
