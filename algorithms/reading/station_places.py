"""The layer of stations of a series, which may list a station twice, or at each of its places."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...core import InputError
from .labels import as_text, named
from .points import Points
from .station_ids import some_of
from .times.calendar import Calendar
from .times.stamps import DAY, DateReader

_STARTS = r"start\w*|begin\w*|from|since|open\w*|first|von|debut|inicio|desde|inizio|mindate"
_ENDS = r"end(e|date|time)?|until|to|clos\w*|last|stop|bis|fin|fim|hasta|fine|maxdate"


def period_fields(names: Sequence[str]) -> list[str]:
    """The field that says since when a station stands at a place, and perhaps until when."""
    starts, ends = named(names, _STARTS), named(names, _ENDS)
    return [*starts, *ends[: len(ends) == 1]] if len(starts) == 1 else []


class StationPlaces:
    """Rows with one id are one station. They are one place if they agree in the ``fields`` too."""

    def __init__(self, stations: Points, key: str, fields: Sequence[str]) -> None:
        self._stations = stations
        #: Each row's id.
        self.ids = [as_text(value) for value in stations.raw(key)]
        rows = defaultdict(list)
        for row, text in enumerate(self.ids):
            rows[text].append(row)
        #: The row that stands for each: the first of its station that is equal to it.
        self._same = np.arange(len(stations))
        #: The rows of each station that has several places, by the first of them.
        self._moved: dict[int, list[int]] = {}
        #: The row by which each row's station is known.
        self.first = self._same.copy()
        repeated = [own for text, own in rows.items() if text and len(own) > 1]
        columns = [*stations.own, *map(stations.numbers, fields if repeated else ())]
        for own in repeated:
            placed = [row for row in own if not np.isnan(columns[0][row])] or own[:1]
            seen: dict[str, int] = {}
            self._same[own] = self.first[own] = placed[0]
            for row in placed:
                self._same[row] = seen.setdefault(str([each[row] for each in columns]), row)
            if len(seen) > 1:
                self._moved[placed[0]] = placed
        stations.skip(self._same != np.arange(len(stations)), "the same station as another row")

    def on_dates(self, rows: list[np.ndarray], calendar: Calendar | None) -> list[np.ndarray]:
        """Each map's rows of ``first``, as those at which the stations then stood; −1 for none."""
        used = set(np.unique(np.concatenate(rows)).tolist()) if self._moved and rows else set()
        moved = sorted(used & set(self._moved))
        if not moved:
            return rows
        log, (starts, stops) = self._stations.log, self._periods(moved, calendar)
        days = np.zeros(0) if calendar is None else (calendar.begins + calendar.ends) / 2
        where = np.empty((len(days), len(moved)), np.intp)
        for column, station in enumerate(moved):
            own = np.array(self._moved[station])
            if len(set(zip(starts[own], self._same[own]))) > len(set(starts[own])):
                raise self._refusal([station])
            own = own[np.argsort(-starts[own], kind="stable")]
            within = (starts[own] <= days[:, None]) & (days[:, None] < stops[own])
            where[:, column] = np.where(within.any(axis=1), self._same[own[within.argmax(1)]], -1)
        column_of = np.full(len(self.ids), -1)
        column_of[moved] = np.arange(len(moved))
        log.note(
            f"{len(moved):,} station(s) have moved, and each date takes the place that it had "
            f"then: {some_of([self.ids[row] for row in moved])}."
        )
        return [np.where(column_of[r] < 0, r, then[column_of[r]]) for r, then in zip(rows, where)]

    def _periods(self, moved: list[int], calendar: Calendar | None) -> np.ndarray:
        """Days since 1970 at which each row starts and stops to hold."""
        stations = self._stations
        names = period_fields(stations.records.fields.names())
        if not names or calendar is None or calendar.yearless:
            raise self._refusal(moved)
        periods = np.repeat([[-np.inf], [np.inf]], len(stations), axis=1)
        for side, name in enumerate(names):
            texts = [as_text(value) for value in stations.raw(name)]
            stamps = DateReader(f"The field '{name}' of '{stations.records.name}'").of_maps(texts)
            if stamps is None and any(texts):
                raise self._refusal(moved)
            if stamps is not None:
                own = Calendar(stamps.seconds[stamps.known] // DAY, stamps.unit.replace("s", "D"))
                periods[side, stamps.known] = own.ends if side else own.begins
        return periods

    def _refusal(self, moved: list[int]) -> InputError:
        return InputError(
            f"Several stations of '{self._stations.records.name}' share the id "
            f"{some_of([self.ids[row] for row in moved])} but differ in their place or their "
            "covariates, so their values have no one place. If they moved, give each row a field "
            "'start' with the date from which it holds, and the values dates. Otherwise make the "
            "ids unique."
        )
