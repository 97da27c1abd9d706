"""A covariate with a band for each date, such as radar or satellite rain."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from threading import Lock
from typing import Any

import numpy as np

from ...core import InputError
from . import netcdf_files
from .frame import Frame, describe_box
from .points import Points
from .rasters import Band, RasterSource
from .sampling import Sampler
from .station_ids import some_of
from .times.bands import BandTimes, times_of
from .times.calendar import Calendar
from .times.pairing import pair
from .times.stamps import DAY, DateReader


class SeriesCovariate:
    """``names`` and ``calendar`` are those of the maps, and ``notation`` is DATE_FORMAT."""

    def __init__(
        self,
        source: RasterSource,
        frame: Frame,
        names: Sequence[str],
        calendar: Calendar | None,
        notation: str = "",
    ) -> None:
        self.name, self._log = source.name, frame.log
        self._sampler, self._lock = Sampler(Band(frame.log, source, 1), frame), Lock()
        dataset, reader = self._sampler.band.file, DateReader("", "", frame.log, notation)
        times = None if dataset is None else times_of(dataset, self.name, reader)
        if dataset is not None and (lost := netcdf_files.steps_left_out(dataset)) > 0:
            self._log.warn(
                f"GDAL reads only the first {dataset.RasterCount:,} bands of '{self.name}', and "
                f"not the last {lost:,}. Cut the file to the years that you need, or set the "
                "environment variable GDAL_MAX_BAND_COUNT higher before QGIS starts."
            )
        if times is None:
            #: Each map's band from 0, or −1.
            self._bands = self._by_order(source.provider.bandCount(), names, calendar)
        elif calendar is None:
            raise InputError(
                f"The bands of '{self.name}' have times, but the maps ({some_of(names)}) are not "
                f"all named by different dates, so the two cannot be paired. {reader.remedy}"
            )
        else:
            self._bands = self._by_time(times, calendar)

    def _by_order(self, count: int, names: Sequence[str], calendar: Calendar | None) -> np.ndarray:
        log = self._log
        if calendar and calendar.yearless and count == 12:
            if (numbered := _numbered_months(self._sampler.band.file)) is not None:
                bands = numbered[calendar.months]
                log.note(
                    f"The 12 bands of '{self.name}' are taken for the months that their names "
                    f"number: {names[0]} goes with band {bands[0] + 1}."
                )
                return bands
            # Columns from October to September suggest that the bands may run so too.
            tell = log.note if (np.diff(calendar.months) > 0).all() else log.warn
            tell(
                f"The 12 bands of '{self.name}' are taken for January to December: {names[0]} goes "
                f"with band {calendar.months[0] + 1}."
            )
            return calendar.months
        if count != len(names):
            raise InputError(
                f"'{self.name}' has {count:,} bands for {len(names):,} maps. Without dates on both "
                "sides they are matched by order, so the numbers must be equal."
            )
        pairs = f"{names[0]} goes with band 1, and {names[-1]} with band {count:,}."
        if calendar is None:
            log.note(f"The bands of '{self.name}' are matched to the maps by their order: {pairs}")
        else:
            log.warn(
                f"The bands of '{self.name}' have no times, so only their order pairs them with "
                f"the dates: {pairs} Check that, or name each band by its date."
            )
        return np.arange(count)

    def _by_time(self, times: BandTimes, calendar: Calendar) -> np.ndarray:
        log, bands, dates = self._log, pair(calendar, times), calendar.labels
        if (bands < 0).all():
            known = np.argsort(times.starts)[: np.isfinite(times.starts).sum()]
            ends = dict.fromkeys(times.describe(k) for k in [*known[:1], *known[-1:]])
            raise InputError(
                f"No date ({some_of(dates)}) has just one band of '{self.name}', whose "
                f"{len(times.starts):,} band(s) run from {' until '.join(ends)}. Check that they "
                "cover the same period, in steps of the same length, with one band for each step."
            )
        first = int(np.argmax(bands >= 0))
        log.note(
            f"The bands of '{self.name}' are matched to the maps by their time: {dates[first]} "
            f"goes with band {bands[first] + 1:,} ({times.describe(bands[first])})."
        )
        self._tell_conventions(times, calendar)
        if lost := [date for date, band in zip(dates, bands) if band < 0]:
            log.warn(
                f"'{self.name}' has no band for {len(lost):,} date(s), which are mapped without "
                f"it: {some_of(lost)}."
            )
        return bands

    def _tell_conventions(self, times: BandTimes, calendar: Calendar) -> None:
        """What no file says, and the user alone can know."""
        log = self._log
        shift = log.label("TIME_SHIFT") if log.offers("TIME_SHIFT") else "a shift"
        if calendar.unit == "D" and calendar.time_of_day:
            hours, minutes = divmod(calendar.time_of_day // 60, 60)
            log.note(
                f"A value stamped {hours:02}:{minutes:02} goes with the band of that day. If it is "
                f"the total of the day before, set {shift} to -24."
            )
        begins = times.starts[0] % DAY / 3600
        if calendar.unit == "D" and times.stated and 8 <= begins <= 16:
            log.warn(
                f"Each band of '{self.name}' runs from {begins:g} h of one day into the next, so "
                "it may belong to either. Check the first pair in the log. To pair each date with "
                f"the band before, set {shift} to -24; with the band after, to 24."
            )
        if calendar.unit == "s" and times.stated:
            log.note(
                "A value's stamp is taken to begin its period. If it ends it, as a rain "
                f"gauge's mostly does, set {shift} to {-24 * calendar.step:.4g}."
            )
        zoned = calendar.offsets is not None and calendar.offsets.any()
        if calendar.unit == "s" and zoned != times.offsets.any():
            log.note("Times without a zone are taken for UTC.")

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


def _numbered_months(dataset: Any) -> np.ndarray | None:
    """Each month's band, where the names end in 1 to 12 in another order than that. A stack of
    files runs prec_1, prec_10, prec_11, and so on."""
    if dataset is None:
        return None
    names = (dataset.GetRasterBand(k + 1).GetDescription() for k in range(dataset.RasterCount))
    numbers = [int(["0", *re.findall(r"\d{1,9}", name)][-1]) for name in names]
    return np.argsort(numbers) if numbers != sorted(numbers) == list(range(1, 13)) else None
