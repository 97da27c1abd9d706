"""The periods over which the messages of a GRIB file are totals or means."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence

import numpy as np

from .stamps import DAY, days_of

#: Code table 4.4. Edition 1 has other codes from 13 on.
_SECONDS = {0: 60, 1: 3600, 2: DAY, 10: 3 * 3600, 11: 6 * 3600, 12: 12 * 3600, 13: 1}
_SECONDS_1 = {**_SECONDS, 13: 900, 14: 1800, 254: 1}
_MONTHS = {3: 1, 4: 12}
#: Where in each product template's values the end of the period begins.
_END_AT = {8: 15, 9: 22, 10: 16, 11: 18, 12: 17, 42: 16}
#: Edition 1's kinds of time range that run from P1 to P2.
_RANGES = (2, 3, 4, 5)


def periods(bands: Sequence[Mapping[str, str]], path: str) -> np.ndarray:
    """Rows of starts and stops, in seconds since 1970. They are equal for an instant."""
    stops = np.array([float(band["GRIB_VALID_TIME"].split()[0]) for band in bands])
    found = np.array([stops, stops])
    if any("GRIB_PDS_PDTN" in band for band in bands):
        for k, band in enumerate(bands):
            found[:, k] = _period(band) or found[:, k]
    elif len(lengths := _lengths_in_edition_1(path)) == len(bands):
        found[0] -= lengths
    return found


def _period(band: Mapping[str, str]) -> tuple[float, float] | None:
    at = _END_AT.get(int(band.get("GRIB_PDS_PDTN", 0)))
    values = band.get("GRIB_PDS_TEMPLATE_ASSEMBLED_VALUES", "").split()
    if at is None or len(values) < at + 12:
        return None
    year, month, day, hour, minute, second, *_, unit, length = map(int, values[at : at + 12])
    clock = 3600 * hour + 60 * minute + second
    stop = float(days_of(np.array(year), month, day)) * DAY + clock
    if unit in _MONTHS:
        years, months = divmod(12 * year + month - 1 - _MONTHS[unit] * length, 12)
        start = (float(days_of(np.array(years), months + 1, 1)) + day - 1) * DAY + clock
    else:
        start = stop - length * _SECONDS.get(unit, 0)
    return (start, stop) if np.isfinite(start + stop) else None


def _lengths_in_edition_1(path: str) -> list[float]:
    """In seconds. GDAL tells only when a period ends, so the messages' heads are read here."""
    lengths: list[float] = []
    if not os.path.isfile(path):
        return lengths
    with open(path, "rb") as file:
        place = 0
        # Messages may be padded, or have a bulletin's header between them.
        while (skip := (ahead := file.read(1024)).find(b"GRIB")) >= 0:
            head = (ahead[skip:] + file.read(32))[:32]
            size = int.from_bytes(head[4:7], "big")
            if len(head) < 32 or head[7] != 1 or size < 32:
                break
            unit, first, last, kind = head[25:29]
            lengths.append((last - first) * _SECONDS_1.get(unit, 0) if kind in _RANGES else 0)
            place = file.seek(place + skip + size)
    return lengths
