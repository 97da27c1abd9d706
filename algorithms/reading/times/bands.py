"""The times of a raster's bands: from netCDF, from GRIB, or from their dates or names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....core import InputError
from .. import netcdf_files
from . import cf, grib
from .calendar import Calendar, moments
from .stamps import DAY, DateReader, Stamps


@dataclass(frozen=True, eq=False)
class BandTimes:
    """Seconds since 1970, on the file's own clock. NaN for a date that real years lack."""

    #: Equal for an instant.
    starts: np.ndarray
    stops: np.ndarray
    #: Seconds by which that clock is ahead of UTC.
    offsets: np.ndarray
    #: Whether the file gives the periods. If not, they are judged from the stamps.
    stated: bool = False
    yearless: bool = False

    @classmethod
    def of_stamps(cls, stamps: Stamps) -> BandTimes:
        known, offsets = stamps.known, np.nan_to_num(stamps.offsets)
        periods = np.array([stamps.seconds, stamps.seconds])
        if not (stamps.utc[known] % DAY).any():
            # Whole days of UTC, counted from an hour of some other zone.
            stamps = stamps._replace(seconds=stamps.utc, offsets=0 * offsets)
            periods, offsets = periods - offsets, 0 * offsets
        if known.any() and (calendar := Calendar.of_stamps(stamps.take(known))).unit != "s":
            if calendar.unit == "D" and _are_mid_months(calendar):
                calendar = replace(calendar, unit="M")
            periods[:, known] = calendar.starts.astype(float), calendar.stops.astype(float)
        return cls(periods[0], periods[1], offsets, yearless=stamps.yearless)

    def describe(self, band: int) -> str:
        start, stop = moments(np.array([self.starts[band], self.stops[band]]) / DAY)
        for unit in "YMD":
            period = start.astype(f"datetime64[{unit}]")
            if period == start and period + 1 == stop:
                return Calendar(self.starts[[band]] / DAY, unit, yearless=self.yearless).labels[0]
        offsets = np.full(2, self.offsets[band])
        days = (np.array([start, stop]).astype(float) - offsets) / DAY
        return " to ".join(dict.fromkeys(Calendar(days, "s", offsets if offsets[0] else None).iso))


def times_of(dataset: Any, name: str, reader: DateReader) -> BandTimes | None:
    """None if the bands have no time. Raises InputError if they have one that cannot be read."""
    bands = [dataset.GetRasterBand(k + 1) for k in range(dataset.RasterCount)]
    own = [band.GetMetadata() for band in bands]
    if found := _from_netcdf(dataset, own, name, reader):
        return found
    if all("GRIB_VALID_TIME" in each for each in own):

        def warn(taken: str) -> None:
            if reader.log:
                reader.log.warn(
                    f"'{name}' is a copy of a GRIB file that has lost its periods. Each band is "
                    f"{taken}. Check the first pair in the log, or give the GRIB file itself."
                )

        paths = (dataset.GetFileList() or [])[: len(own) + 1]
        starts, stops = grib.periods(own, paths, warn)
        if (stops > starts).any():
            return BandTimes(starts, stops, np.zeros(len(own)), stated=True)
        return BandTimes.of_stamps(Stamps(stops, np.full(len(own), np.nan), "s"))
    names = [each.get("DATE") or band.GetDescription() for each, band in zip(own, bands)]
    reader = replace(reader, title=f"The list of bands of '{name}'", name="")
    try:
        stamps = replace(reader, notation="").of_maps(names)
    except InputError:
        if not reader.notation:
            raise
        stamps = reader.of_maps(names)
    return stamps and BandTimes.of_stamps(stamps)


def _from_netcdf(
    dataset: Any, own: Sequence[Mapping[str, str]], name: str, reader: DateReader
) -> BandTimes | None:
    shared = dataset.GetMetadata()
    for key in (key for key in own[0] if key.startswith("NETCDF_DIM_")):
        axis = key.removeprefix("NETCDF_DIM_")
        about = netcdf_files.attributes(shared, axis)
        units, calendar = about.get("units", ""), about.get("calendar", "")
        if not cf.is_time(units):
            continue
        try:
            values = np.array([float(each.get(key, "nan")) for each in own])
            if not (np.abs(values) < 1e30).all():
                raise ValueError("steps without a value")
            stamps = cf.decode(values, units, calendar)
        except ValueError as error:
            raise InputError(
                f"The time axis of '{name}' cannot be read: it has {error}. Give it units such "
                "as 'days since 1970-01-01', and a calendar of the CF conventions."
            ) from None
        if "bounds" in about and stamps.unit == "s":
            bounds = netcdf_files.bounds(dataset, axis, about["bounds"], values)
            if bounds is not None:
                return _of_bounds(bounds, units, calendar)
            if reader.log:
                reader.log.warn(
                    f"The bounds of the time axis of '{name}' are not in the file, so its stamps "
                    "are taken to begin their periods. Check the first pair in the log."
                )
        times = BandTimes.of_stamps(stamps)
        return replace(times, yearless="climatology" in about and len(own) == 12)
    return None


def _of_bounds(bounds: np.ndarray, units: str, calendar: str) -> BandTimes:
    first, last = (cf.decode(each, units, calendar) for each in np.sort(bounds, axis=0))
    # In a model's calendar, the day after 28 February may be two real days on, or none.
    real = [cf.decode(each, units, "proleptic_gregorian").seconds for each in bounds]
    lengths = np.abs(real[1] - real[0])
    stops = np.where((lengths < 28 * DAY) | ~last.known, first.seconds + lengths, last.seconds)
    return BandTimes(first.seconds, stops, np.nan_to_num(first.offsets), bool(lengths.any()))


def _are_mid_months(calendar: Calendar) -> bool:
    into = (calendar.starts - calendar.starts.astype("datetime64[M]")).astype(float) / DAY
    return 27 <= calendar.step <= 32 and bool((np.abs(into - 14.5) <= 1.5).all())
