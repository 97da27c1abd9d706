"""The clock of a date-time field, so that the times that are given back are those that came."""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum, auto
from typing import Any

import numpy as np
from qgis.PyQt.QtCore import QDateTime, Qt

from ...support.compat import is_null
from .stamps import Stamps

HOUR = 3600


class Clock(Enum):
    """What the times of a column mean."""

    #: Readings of a clock whose zone is unknown.
    PLAIN = auto()
    #: Instants, given with their zone.
    UTC = auto()
    #: Instants, given in this computer's zone.
    LOCAL = auto()


def clock_of(raw: Sequence[Any], stamps: Stamps) -> Clock:
    moments = [value for value in raw if isinstance(value, QDateTime) and not is_null(value)]
    if any(moment.timeSpec() != Qt.TimeSpec.LocalTime for moment in moments):
        return Clock.UTC
    if moments and all(moment.isValid() for moment in moments):
        # Daily readings follow the wall clock through a change to summer time; hourly ones do not.
        gaps = np.diff(np.unique([float(moment.toSecsSinceEpoch()) for moment in moments]))
        return Clock.LOCAL if (gaps < 23 * HOUR).any() else Clock.PLAIN
    return Clock.PLAIN if np.isnan(stamps.offsets).all() else Clock.UTC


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


def crowded_hour(raw: Sequence[Any]) -> str:
    """A reading from the hour after the clocks go forward, if that has more than the one before.

    QGIS 4 turns the hour that summer time skips into the next one before we see it.
    """
    local = (v for v in raw if isinstance(v, QDateTime) and v.timeSpec() == Qt.TimeSpec.LocalTime)
    seconds = np.sort([float(moment.toSecsSinceEpoch()) for moment in local if moment.isValid()])
    for second in np.unique(seconds).tolist():
        moment = QDateTime.fromSecsSinceEpoch(int(second))
        if moment.offsetFromUtc() > moment.addSecs(-HOUR).offsetFromUtc():
            before, after = np.diff(np.searchsorted(seconds, second + HOUR * np.arange(-1, 2)))
            if after > before:
                return str(moment.toString("yyyy-MM-dd HH:mm"))
    return ""
