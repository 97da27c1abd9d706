"""Which band belongs to which date."""

from __future__ import annotations

import numpy as np

from .bands import BandTimes
from .calendar import Calendar, least_step, moments
from .stamps import DAY

#: Two periods are of one kind if neither is more than this many times as long as the other.
ALIKE = 1.5


def pair(dates: Calendar, bands: BandTimes) -> np.ndarray:
    """Each date's band from 0, or −1 if it has none or several.

    A date takes the band of its own day, month or year, or the one that starts with its time step.
    It takes a longer band that holds it only if the dates are as far apart as such bands. It never
    takes a shorter one, which would be just a part of it.
    """
    if dates.yearless or bands.yearless:
        return _by_month(dates, bands)
    # Only instants and hours are compared in UTC. A day is the day of its name in any zone.
    short = bands.stops - bands.starts < DAY / ALIKE
    in_utc = dates.unit == "s" and short.any()
    starts, stops = (each - in_utc * bands.offsets for each in (bands.starts, bands.stops))
    own = np.round(dates.days * DAY) if in_utc else dates.starts.astype(float)
    lengths = (dates.stops - dates.starts).astype(float)
    length, spacing = float(np.median(lengths)), least_step(starts)
    # A stamp alone may stand for all the time until the next.
    reach = stops - starts if bands.stated else np.maximum(stops - starts, spacing)
    alike = (reach * ALIKE >= length) & (stops - starts <= ALIKE * length)

    if dates.unit != "s":
        middles = np.maximum((starts + stops) / 2 - 1, starts)
        found = _only(np.where(alike, middles, np.nan), own, own + lengths)
    elif _are_steps(own, length):
        half = length / 2 - 0.5
        found = _only(np.where(alike, starts, np.nan), own - half, own + half + 1)
    else:
        # Single readings take the band that holds them, or else the nearest instant.
        half = (stops == starts) * min(spacing, DAY) / 2
        return _holding(starts - half, stops + half, own)
    apart = float(np.median(np.diff(np.sort(own)))) if len(own) > 1 else length
    longer = (stops - starts > ALIKE * length) & (stops - starts <= ALIKE * apart)
    if len(own) == 1:
        longer = (stops - starts > ALIKE * length) & (starts == own[0]) & (not bands.stated)
    held = _holding(np.where(longer, starts, np.nan), stops, own)
    return np.where(found < 0, held, found)


def _are_steps(times: np.ndarray, step: float) -> bool:
    """Whether instants are those of a logger, perhaps with gaps, and less than a day apart."""
    counts = (times - times.min()) / step
    return len(times) > 1 and step < DAY / ALIKE and np.abs(counts - counts.round()).max() < 0.05


def _only(times: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """For each period the index of the one time within it, or −1."""
    order = np.argsort(times, kind="stable")
    first, after = (np.searchsorted(times[order], each) for each in (starts, stops))
    return np.where(after - first == 1, order[np.minimum(first, len(order) - 1)], -1)


def _holding(starts: np.ndarray, stops: np.ndarray, times: np.ndarray) -> np.ndarray:
    """For each time the index of the one period that holds it and no other of them, or −1."""
    periods = np.flatnonzero(stops > starts)
    count, total = np.zeros((2, len(times)), np.int64)
    for edges, sign in ((starts, 1), (stops, -1)):
        order = periods[np.argsort(edges[periods])]
        passed = np.searchsorted(edges[order], times, "right")
        count += sign * passed
        total += sign * np.cumsum(np.r_[0, order], dtype=np.int64)[passed]
    # Where just one period has begun and not ended, the sum of such indices is its own.
    found = np.where(count == 1, total, -1)
    return np.where(np.bincount(found + 1)[found + 1] == 1, found, -1)


def _by_month(dates: Calendar, bands: BandTimes) -> np.ndarray:
    """Normals: a month of any year goes with the one band of that month."""
    monthly = np.abs((bands.stops - bands.starts) / DAY - 30) < 3
    middles = moments(np.nan_to_num(bands.starts + bands.stops) / 2 / DAY)
    months = np.where(monthly, middles.astype("datetime64[M]").astype(np.int64) % 12, np.nan)
    found = _only(months, dates.months, dates.months + 1)
    return np.full(len(dates), -1) if dates.unit == "Y" else found
