"""A table of any form as many sets of values, one for each map."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...core import InputError
from . import groups, station_ids
from .columns import Table
from .labels import as_text, distinct
from .layout import ID_WORDS, Layout
from .non_detects import Censored
from .points import Points
from .station_ids import some_of
from .station_places import StationPlaces
from .times.calendar import Calendar


class Origin(NamedTuple):
    """Where a map's values stand in their table, the missing ones included."""

    table: Table
    #: The indices of all the fields of values, and each value's place: of each field, every row.
    fields: tuple[int, ...]
    entries: np.ndarray
    #: Each value's row of the stations.
    stations: np.ndarray
    values: np.ndarray

    @property
    def cells(self) -> tuple[np.ndarray, np.ndarray]:
        """Each value's feature id and field index."""
        column, row = np.divmod(self.entries, len(self.table))
        return self.table.rows.ids[row], np.array(self.fields)[column]


@dataclass(frozen=True, eq=False)
class ValueSet:
    name: str
    #: Its rows of the stations, and their values.
    rows: np.ndarray
    values: np.ndarray
    censored: Censored | None = None
    #: Covariates and weights that come with the values, where the places are in another layer.
    fields: dict[str, np.ndarray] = field(default_factory=dict)
    #: Only for a table whose gaps are to be filled.
    origin: Origin | None = None

    def take(self, entries: np.ndarray, name: str) -> ValueSet:
        censored = self.censored and self.censored.take(entries)
        fields = {key: values[entries] for key, values in self.fields.items()}
        return ValueSet(
            name, self.rows[entries], self.values[entries], censored, fields, self.origin
        )


class Series(NamedTuple):
    sets: list[ValueSet]
    #: Their dates, if they all are dates and differ.
    calendar: Calendar | None


def value_sets(table: Table, layout: Layout) -> Series:
    """Of a table that holds the places too. Rows that no map can use are left out of it."""
    columns = table.censorable(layout.fields)
    series = _by_fields(table, layout, columns, np.arange(len(table)), {})
    if not layout.with_gaps:
        empty = np.all([np.isnan(values) for values, _ in columns], axis=0)
        wide = layout.divided or (layout.series and not layout.groups)
        table.skip(empty, f"no value in {'any field' if wide else layout.fields[0]}")
    return series


def joined_sets(
    table: Table, stations: Points, layout: Layout, fields: Sequence[str], others: Sequence[str]
) -> Series:
    """Of a table whose places are in ``stations``. Its ``fields`` come with the values, and the
    stations' ``others`` with the places."""
    log, places = table.log, StationPlaces(stations, layout.station_id_field, others)
    if layout.fields:
        ids, member = distinct(table.raw(layout.id_field))
    else:
        dates = {table.records.index(name) for name in layout.groups}
        ids = [name for k, name in enumerate(table.records.fields.names()) if k not in dates]
    found = station_ids.match(ids, places.ids)
    found = np.where(found < 0, -1, places.first[found])
    lost = [text or "(empty)" for text, index in zip(ids, found) if index < 0]
    where = f"the field '{layout.station_id_field}' of '{stations.records.name}'"
    if len(lost) == len(ids):
        kind = "id" if layout.fields else "column name"
        raise InputError(
            f"No {kind} of '{table.records.name}' ({some_of(lost)}) is in {where} "
            f"({some_of(places.ids)})."
        )
    if lost:
        log.warn(
            f"{len(lost):,} id(s) are not in {where}, so their values are skipped: {some_of(lost)}."
        )
    if layout.fields:
        table.skip(found[member] < 0, "an id that no station has")
        own = {name: table.measurements(name) for name in fields}
        series = _by_fields(table, layout, table.censorable(layout.fields), found[member], own)
    else:
        names = [text for text, index in zip(ids, found) if index >= 0]
        series = _by_rows(table, layout, names, found[found >= 0])
    table.account()
    table.release()
    stations.skip(~np.isin(places.first, found), f"no values in {table.records.name}")
    return _placed(series, places, stations)


def _placed(series: Series, places: StationPlaces, stations: Points) -> Series:
    """With each station at the place that it had on each date."""
    sets, lost = [], []
    placed = places.on_dates([each.rows for each in series.sets], series.calendar)
    for each, rows in zip(series.sets, placed):
        if rows is not each.rows:
            homeless = each.rows[(rows < 0) & ~np.isnan(each.values)]
            lost += [f"{places.ids[row]} on {each.name}" for row in homeless]
            each = replace(each, rows=rows).take(np.flatnonzero(rows >= 0), each.name)
        sets.append(each)
    if lost:
        stations.log.warn(
            f"{len(lost):,} value(s) are skipped, as '{stations.records.name}' gives their station "
            f"no place on their date: {some_of(lost)}."
        )
    return Series(sets, series.calendar)


def _by_fields(
    table: Table,
    layout: Layout,
    columns: list[tuple[np.ndarray, Censored | None]],
    rows: np.ndarray,
    fields: dict[str, np.ndarray],
) -> Series:
    """Each of the table's rows is of one station: that of ``rows``, where it is not −1."""
    if not layout.groups:
        names, calendar = groups.of_columns(table, layout)
        sets = [ValueSet(name, rows, *column, fields) for name, column in zip(names, columns)]
        if (rows < 0).any():
            sets = [each.take(np.flatnonzero(rows >= 0), each.name) for each in sets]
        own = np.flatnonzero(rows >= 0).astype(np.int64)
        entries = (k * len(table) + own for k in range(len(sets)))
        return Series(_traced(sets, table, layout, layout.fields, entries), calendar)
    whole = ValueSet("", rows, *columns[0], fields)
    if len(columns) > 1:
        values, censored = _stacked(columns, 0)
        limits = None if censored is None else Censored(*censored.reshape(2, -1))
        tiled = {name: np.tile(own, len(columns)) for name, own in fields.items()}
        whole = ValueSet("", np.tile(rows, len(columns)), values.ravel(), limits, tiled)
    found, placed = groups.of_rows(table, layout, ~np.isnan(whole.values)), whole.rows >= 0
    kept = [own[placed[own]] for own in found.entries]
    sets = list(map(whole.take, kept, found.names))
    return Series(_traced(sets, table, layout, layout.fields, kept), found.calendar)


def _by_rows(table: Table, layout: Layout, names: list[str], owners: np.ndarray) -> Series:
    """A row for each date and a column for each station."""
    values, censored = _stacked(table.censorable(names), -1)
    found = groups.of_rows(table, layout, ~np.isnan(values).all(axis=1))
    sets = [
        ValueSet(
            name,
            owners if len(rows) == 1 else np.tile(owners, len(rows)),
            values[rows[0]] if len(rows) == 1 else values[rows].ravel(),
            None if censored is None else Censored(*censored[:, rows].reshape(2, -1)),
        )
        for name, rows in zip(found.names, found.entries)
    ]
    firsts = len(table) * np.arange(len(names), dtype=np.int64)
    entries = ((rows[:, None] + firsts).ravel() for rows in found.entries)
    return Series(_traced(sets, table, layout, names, entries), found.calendar)


def _traced(
    sets: list[ValueSet],
    table: Table,
    layout: Layout,
    names: Sequence[str],
    entries: Iterable[np.ndarray],
) -> list[ValueSet]:
    if not layout.with_gaps:
        return sets
    fields = tuple(map(table.records.index, names))
    return [
        replace(each, origin=Origin(table, fields, own, each.rows, each.values))
        for each, own in zip(sets, entries)
    ]


def _stacked(
    columns: list[tuple[np.ndarray, Censored | None]], axis: int
) -> tuple[np.ndarray, np.ndarray | None]:
    """The values with the columns on their first or last axis, and two such arrays of limits."""
    values = np.stack([values for values, _ in columns], axis)
    if not any(limits for _, limits in columns):
        return values, None
    nothing = np.full((2, len(columns[0][0])), np.nan)
    return values, np.stack([limits or nothing for _, limits in columns], axis or 1)


def identities(
    stations: Table, layout: Layout, places: np.ndarray, sets: Sequence[ValueSet]
) -> tuple[np.ndarray, list[str]]:
    """Each row's station, and each station's id: by the id field, or else by its place.

    Places that share an id and no date are one station that has moved.
    """
    if name := layout.station_id_field or layout.id_field:
        ids, owner = distinct(stations.raw(name))
        if not (layout.station_id_field or all(ids)):
            stations.skip(np.array([not text for text in ids])[owner], f"no value in {name}")
        return owner, ids
    _, first, owner = np.unique(places, return_index=True, return_inverse=True)
    if not layout.groups:
        first = owner = np.arange(len(places))
    name = stations.records.label_field(ID_WORDS)
    ids = [as_text(stations.raw(name)[row]) for row in first] if name else []
    if layout.groups and all(ids) and 0 < len(set(ids)) < len(first):
        names, named = np.unique(ids, return_inverse=True)
        seen = (np.unique(owner[each.rows]) for each in sets)
        if all(len(np.unique(named[own])) == len(own) for own in seen):
            moved = names[np.bincount(named) > 1].tolist()
            stations.log.note(f"By the field '{name}', these stations move: {some_of(moved)}.")
            return named[owner], names.tolist()
        if len(names) > len(first) / 2:
            stations.log.warn(
                f"Some ids in '{name}' are at several places, even on one date, so each place is a "
                f"numbered station. To go by id, set {stations.log.label('ID_FIELD')}."
            )
    if len(set(ids)) < len(first):
        ids = [str(row + 1) for row in first]
    return owner, ids
