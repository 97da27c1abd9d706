"""A covariate with a band for each date, such as radar or satellite rain."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from threading import Lock

import numpy as np

from ...core import InputError
from .calendar import Calendar
from .dates import to_days
from .frame import Frame, describe_box
from .points import Points
from .rasters import Band, RasterSource
from .sampling import Sampler
from .station_ids import some_of

_SINCE = re.compile(r"(second|minute|hour|day)s? since (\d+)-(\d+-\d+)(?:[ T](\d+:\d+(?::\d+)?))?")
_IN_DAYS = {"second": 1 / 86400, "minute": 1 / 1440, "hour": 1 / 24, "day": 1.0}


class SeriesCovariate:
    def __init__(
        self, source: RasterSource, frame: Frame, names: Sequence[str], calendar: Calendar | None
    ) -> None:
        self.name, log, count = source.name, frame.log, source.provider.bandCount()
        self._sampler, self._lock = Sampler(Band(log, source, 1), frame), Lock()
        stamps = _stamps(self._sampler.band, count) if calendar else None
        if calendar and stamps is not None:
            #: Each map's band from 0, or −1.
            self._bands, how = calendar.find_in(stamps), "time"
        elif count == len(names):
            self._bands, how = np.arange(count), "order"
        else:
            raise InputError(
                f"'{self.name}' has {count:,} bands for {len(names):,} maps. Without dates on both "
                "sides they are matched by order, so the numbers must be equal."
            )
        lost = [name for name, band in zip(names, self._bands) if band < 0]
        if len(lost) == len(names):
            raise InputError(
                f"No date ({some_of(lost)}) has just one band of '{self.name}'. Check that they "
                "cover the same period, in steps of the same length."
            )
        log.note(f"The bands of '{self.name}' are matched to the maps by their {how}.")
        if lost:
            log.warn(
                f"'{self.name}' has no band for {len(lost):,} date(s), which are mapped without "
                f"it: {some_of(lost)}."
            )

    def check_covers(self, stations: Points) -> None:
        band, used = self._sampler.band, stations.used
        if not self._sampler.covers(stations.x[used], stations.y[used]).any():
            raise InputError(
                f"'{self.name}' covers {describe_box(band.bounds, band.crs)}, where no station "
                "lies. Check its CRS."
            )

    def has(self, index: int) -> bool:
        return bool(self._bands[index] >= 0)

    @contextmanager
    def sampler(self, index: int) -> Iterator[Sampler]:
        """Of one map's band. GDAL lets one thread read at a time."""
        with self._lock:
            self._sampler.band.number = int(self._bands[index]) + 1
            yield self._sampler


def _stamps(band: Band, count: int) -> np.ndarray | None:
    """Each band's time in days since 1970, from netCDF, GRIB, or the bands' dates or names."""
    if band.dataset is None:
        return None
    bands = [band.dataset.GetRasterBand(k + 1) for k in range(count)]
    own, shared = [each.GetMetadata() for each in bands], band.dataset.GetMetadata()
    for key in (key for key in own[0] if key.startswith("NETCDF_DIM_")):
        axis = key.removeprefix("NETCDF_DIM_")
        if match := _SINCE.match(shared.get(f"{axis}#units", "")):
            if shared.get(f"{axis}#calendar", "standard") not in (
                "standard",
                "gregorian",
                "proleptic_gregorian",
            ):
                return None
            start = to_days([f"{match[2]:0>4}-{match[3]} {match[4] or '0:00'}"], band.name)
            steps = np.array([float(each[key]) for each in own])
            # Before 1582 the standard calendar is the Julian one, two days apart in the year 1.
            julian = 2 * (
                int(match[2]) == 1 and "proleptic" not in shared.get(f"{axis}#calendar", "")
            )
            return None if start is None else start.values[0] - julian + _IN_DAYS[match[1]] * steps
    if all("GRIB_VALID_TIME" in each for each in own):
        return np.array([float(each["GRIB_VALID_TIME"].split()[0]) / 86400 for each in own])
    calendar = Calendar.of([m.get("DATE") or each.GetDescription() for m, each in zip(own, bands)])
    return None if calendar is None else calendar.days
