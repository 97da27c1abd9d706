"""The periods over which the messages of a GRIB file are totals or means."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from osgeo import gdal

from ..places import try_open
from .calendar import least_step
from .stamps import DAY, days_of

#: Code table 4.4. Edition 1 has other codes from 13 on.
_SECONDS = {0: 60, 1: 3600, 2: DAY, 10: 3 * 3600, 11: 6 * 3600, 12: 12 * 3600, 13: 1}
_SECONDS_1 = {**_SECONDS, 13: 900, 14: 1800, 254: 1}
_MONTHS = {3: 1, 4: 12}
#: Where in each product template's values the end of the period begins.
_END_AT = {8: 15, 9: 22, 10: 16, 11: 18, 12: 17, 42: 16}
#: Edition 1's kinds of time range that run from P1 to P2.
_RANGES = (2, 3, 4, 5)
#: Quantities that add up over a period.
_TOTAL = re.compile(r"(precipitation|snowfall|evaporation|runoff)(?!.*(rate|/s|s-1|probab))", re.I)


def periods(
    bands: Sequence[Mapping[str, str]], paths: Sequence[str], warn: Callable[[str], None]
) -> np.ndarray:
    """Rows of starts and stops, in seconds since 1970. They are equal for an instant.

    ``paths`` are the files that the bands come from, and ``warn`` is told what had to be assumed.
    """
    stops = np.array([_number(band, "GRIB_VALID_TIME") for band in bands])
    found = np.array([stops, stops])
    if any("GRIB_PDS_PDTN" in band for band in bands):
        for k, band in enumerate(bands):
            found[:, k] = _period(band) or found[:, k]
        return found
    known = {key: length for path in paths for key, length in _messages(path)}
    if all(_key(band) in known for band in bands):
        found[0] -= [known[_key(band)] for band in bands]
        return found
    # A copy in another format has lost the periods. A total runs from the start of its forecast,
    # or from the step before.
    ahead = np.array([_number(band, "GRIB_FORECAST_SECONDS") for band in bands])
    if ahead.all() and all(_TOTAL.search(band.get("GRIB_COMMENT", "")) for band in bands):
        lengths = np.minimum(ahead, least_step(stops))
        found[0] -= lengths
        warn(f"taken for the total of the {lengths[0] / 3600:g} hours before its time")
    elif ahead.any():
        warn("taken for the instant of its time, though a mean or a total would end then")
    return found


def _number(band: Mapping[str, str], name: str) -> float:
    return float(band.get(name, "0").split()[0])


def _key(band: Mapping[str, str]) -> tuple[str | None, ...]:
    """What tells a message from the others of its file."""
    return tuple(
        band.get(f"GRIB_{name}") for name in ("ELEMENT", "SHORT_NAME", "REF_TIME", "VALID_TIME")
    )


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


def _messages(path: str) -> list[tuple[tuple[str | None, ...], float]]:
    """Each message of a file of edition 1, with the seconds of its period."""
    file = try_open(path, gdal.OF_RASTER, "GRIB")
    lengths = _lengths((file.GetFileList() or [path])[0]) if file else []
    if file is None or len(lengths) != file.RasterCount:
        return []
    return [(_key(file.GetRasterBand(k + 1).GetMetadata()), n) for k, n in enumerate(lengths)]


def _lengths(path: str) -> list[float]:
    """GDAL tells only when a period ends, so the messages' heads are read here."""
    lengths: list[float] = []
    file, place = gdal.VSIFOpenL(path, "rb"), 0
    try:
        # Messages may be padded, or have a bulletin's header between them.
        while file and (skip := (ahead := gdal.VSIFReadL(1, 1056, file) or b"").find(b"GRIB")) >= 0:
            head = ahead[skip : skip + 32]
            size = int.from_bytes(head[4:7], "big")
            if len(head) < 32 or head[7] != 1 or size < 32:
                break
            unit, first, last, kind = head[25:29]
            lengths.append((last - first) * _SECONDS_1.get(unit, 0) if kind in _RANGES else 0)
            place += skip + size
            gdal.VSIFSeekL(file, place, 0)
    finally:
        if file:
            gdal.VSIFCloseL(file)
    return lengths
