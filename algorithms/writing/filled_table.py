"""A series' table in the layout that it was given, with its gaps filled."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from qgis.core import QgsField

from ...core import InputError
from ...core.progress import Progress
from ..reading.labels import as_text
from ..reading.layout import Layout
from ..reading.value_sets import Origin
from ..support.compat import field
from .outputs import Outputs
from .tables import carried_fields, write_features

NAME = "FILLED_TABLE"
#: The rows are held in memory.
MAX_ROWS = 5_000_000
_DECIMAL_COMMA = re.compile(r"\W*\d+,(\d{1,2}|\d{4,})")


class _Row(NamedTuple):
    geometry: Any
    cells: list[Any]


class _Place(NamedTuple):
    station: int
    period: int
    site: int


class FilledTable:
    """``origins`` has an entry for each date. For each row of the stations, ``stations`` has its
    column of the fills, or −1, and ``sites`` a number that it shares with those of one station at
    one place. The fields ``marks`` qualify a measurement, so a filled value has none."""

    def __init__(
        self,
        outputs: Outputs,
        layout: Layout,
        origins: Sequence[Origin],
        stations: np.ndarray,
        sites: np.ndarray,
        marks: Sequence[str],
    ) -> None:
        self._outputs, self._layout, self._origins = outputs, layout, origins
        self._stations, self._sites = stations, sites
        table, log = origins[0].table, outputs.log
        self._records = records = table.records
        self._marks = [records.index(name) for name in marks]
        self._dates = [records.index(name) for name in layout.groups]
        self._values = set(origins[0].fields)
        #: A row is of one station and some dates, so it may be absent. Or it holds one value.
        self._may_lack_rows = bool(layout.groups and layout.fields)
        self._is_long = self._may_lack_rows and len(layout.fields) == 1
        instead = f"Skip {log.label(NAME)}, and take {log.label('OUTPUT')}."
        if table.is_converted:
            raise InputError(
                f"The values of '{records.name}' are converted to {table.unit or 'one unit'}, so "
                f"the filled ones would not match the others in its own layout. {instead}"
            )
        whole = (stations.max() + 1.0) * len(origins) / len(layout.fields or [0])
        if max(len(table), whole * self._may_lack_rows) > MAX_ROWS:
            raise InputError(f"The filled table would have over {MAX_ROWS:,} rows. {instead}")

    def write(self, fills: np.ndarray, progress: Progress) -> None:
        """``fills`` is dates × stations, and NaN where nothing is filled."""
        records, flag = self._records, [0] * self._is_long
        rows = {
            each.id(): _Row(each.geometry(), each.attributes() + flag)
            for each in records.features()
        }
        if not all(id_ in rows for id_ in self._origins[0].table.rows.ids.tolist()):
            raise InputError(f"'{records.name}' changed during the run.")
        fields = carried_fields(
            self._outputs, records, ["filled"] * self._is_long, self._may_lack_rows
        )
        self._write_as = {index: self._writer(fields, index) for index in self._values}
        left = fills.copy()
        for date, origin in enumerate(self._origins):
            progress(0.3 * date / len(fills))
            own, empty = self._stations[origin.stations], np.isnan(origin.values)
            empty &= (own >= 0) & ~np.isnan(fills[date, own])
            for id_, index, station in zip(*(each[empty] for each in (*origin.cells, own))):
                self._fill(rows[id_], index, fills[date, station])
            left[date, own[own >= 0]] = np.nan
        ordered = list(rows.values())
        if self._may_lack_rows and not np.isnan(left).all():
            ordered = self._with_absent_rows(rows, left)
        fields += [field("filled", "Int")] * self._is_long
        shape = records.wkb_type, records.crs
        write_features(self._outputs, NAME, fields, ordered, len(ordered), progress, *shape)

    def _writer(self, fields: list[QgsField], index: int) -> Any:
        """How a fill goes into a field. One of whole numbers becomes one of decimals."""
        if fields[index].isNumeric():
            fields[index] = field(fields[index].name())
            return float
        return lambda value: f"{value:.7g}".replace(".", self._decimal_mark)

    @cached_property
    def _decimal_mark(self) -> str:
        cells = (cell for k in self._values for cell in self._records.head()[k])
        comma = self._records.decimal_comma or any(map(_DECIMAL_COMMA.fullmatch, cells))
        return "," if comma else "."

    def _fill(self, row: _Row, index: int, value: float) -> None:
        row.cells[index] = self._write_as[index](value)
        for mark in self._marks:
            row.cells[mark] = None
        if self._is_long:
            row.cells[-1] = 1

    def _with_absent_rows(self, rows: dict[int, _Row], fills: np.ndarray) -> list[_Row]:
        """A new row takes what belongs to its station from that station's nearest row in time,
        and what belongs to its date from a row of that date. Its other fields are empty."""
        # Where fields divide a row's period, several dates share that row.
        periods: dict[tuple[str, ...], int] = {}
        dated: dict[int, _Row] = {}
        period_of, placed = {}, {}
        for date, origin in enumerate(self._origins):
            ids = origin.cells[0].tolist()
            if ids:
                key = tuple(as_text(rows[ids[0]].cells[k]) for k in self._dates)
                period_of[date] = period = periods.setdefault(key, len(periods))
                dated.setdefault(period, rows[ids[0]])
                for id_, k in zip(ids, origin.stations.tolist()):
                    placed[id_] = _Place(int(self._stations[k]), period, int(self._sites[k]))
        order = [id_ for id_ in rows if id_ in placed]
        free = {*range(len(self._records.fields.names()))} - {*self._values, *self._marks}
        # If hardly a place has two rows, any field would seem to belong to the place.
        stay = len(order) >= 2 * len({place.site for place in placed.values()})
        pairs = [(placed[id_], rows[id_]) for id_ in order]
        of_site = _constant([(at.site if stay else at.station, row) for at, row in pairs], free)
        of_period = _constant([(at.period, row) for at, row in pairs], free)
        of_period = (of_period - of_site) | {*self._dates}
        known: dict[int, dict[int, _Row]] = {}
        for at, row in pairs:
            known.setdefault(at.station, {})[at.period] = row
        times = {station: np.array(list(own)) for station, own in known.items()}
        result = [(at.station, at.period, row) for at, row in pairs]
        for date, station in np.argwhere(~np.isnan(fills)).tolist():
            if date not in period_of or station not in known:
                continue
            period, own = period_of[date], known[station]
            if period not in own:
                near = own[int(times[station][np.abs(times[station] - period).argmin()])]
                cells = [cell if k in of_site else None for k, cell in enumerate(near.cells)]
                for k in of_period:
                    cells[k] = dated[period].cells[k]
                own[period] = _Row(near.geometry, cells)
                result.append((station, period, own[period]))
            self._fill(own[period], int(self._origins[date].cells[1][0]), fills[date, station])
        by_date = bool((np.diff([at.period for at, _ in pairs]) >= 0).all())
        fullest = np.bincount([at.period for at, _ in pairs]).argmax()
        first = [at.station for at, _ in pairs if by_date and at.period == fullest]
        rank = {station: k for k, station in enumerate(dict.fromkeys([*first, *known]))}
        result.sort(key=lambda each: (each[1] * by_date, rank[each[0]], each[1]))
        return [each[2] for each in result] + [rows[id_] for id_ in rows if id_ not in placed]


def _constant(rows: list[tuple[int, _Row]], fields: set[int]) -> set[int]:
    """Those of the ``fields`` that are equal in all rows that have the same key."""
    first: dict[int, _Row] = {}
    for key, row in rows:
        cells = first.setdefault(key, row).cells
        fields = {k for k in fields if cells[k] == row.cells[k]}
    return fields
