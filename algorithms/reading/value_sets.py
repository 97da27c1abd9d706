"""A table of any of the four forms as many sets of values, one for each map."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...core import InputError
from ..support.log import Log
from . import station_ids
from .calendar import Calendar
from .columns import Table
from .dates import as_text, to_days
from .non_detects import Censored
from .station_ids import some_of

#: A GeoTIFF holds no more.
MAX_BANDS = 65_535
#: Without an id field, one of these names the stations.
ID_WORDS = ("id", "code", "station", "site", "gauge", "name")


@dataclass(frozen=True, eq=False)
class ValueSet:
    name: str
    #: Its rows of the stations, and their values.
    rows: np.ndarray
    values: np.ndarray
    censored: Censored | None = None
    #: Covariates and weights that come with the values, where the places are in another layer.
    fields: dict[str, np.ndarray] = field(default_factory=dict)

    def take(self, entries: np.ndarray, name: str) -> ValueSet:
        censored = self.censored and self.censored.take(entries)
        fields = {key: values[entries] for key, values in self.fields.items()}
        return ValueSet(name, self.rows[entries], self.values[entries], censored, fields)


@dataclass(frozen=True)
class Layout:
    """Where a table has its values: a map in each of ``fields``, or one for each ``group``.

    With a ``group`` and no ``fields``, each other column is a station.
    """

    fields: tuple[str, ...]
    group: str = ""
    #: False for the one field of a single map.
    series: bool = True
    #: The table's field that names the station, and that of the stations' own layer.
    id_field: str = ""
    station_id_field: str = ""
    #: Whether stations without a value are wanted too.
    with_gaps: bool = False

    @property
    def names(self) -> list[str]:
        return [name for name in (*self.fields, self.group, self.id_field) if name]


def value_sets(table: Table, layout: Layout) -> list[ValueSet]:
    """Of a table that holds the places too. Rows that no map can use are left out of it."""
    everyone, columns = np.arange(len(table)), table.censorable(layout.fields)
    sets = [ValueSet(name, everyone, *column) for name, column in zip(layout.fields, columns)]
    if layout.group:
        sets = _split(table, layout, sets[0])
    if not layout.with_gaps:
        empty = np.all([np.isnan(values) for values, _ in columns], axis=0)
        wide = layout.series and not layout.group
        table.skip(empty, f"no value in {'any field' if wide else layout.fields[0]}")
    return sets


def joined_sets(
    table: Table, stations: Table, layout: Layout, fields: Sequence[str]
) -> list[ValueSet]:
    """Of a table whose places are in ``stations``. ``fields`` of it come with the values."""
    log, known = table.log, [as_text(value) for value in stations.raw(layout.station_id_field)]
    if twice := [text for text, count in Counter(known).items() if text and count > 1]:
        raise InputError(
            f"Several stations of '{stations.records.name}' share the id {some_of(twice)}, so "
            "their values have no one place. Make the ids unique."
        )
    if layout.fields:
        ids, member = _distinct(table.raw(layout.id_field))
    else:
        group = table.records.index(layout.group)
        ids = [name for k, name in enumerate(table.records.fields.names()) if k != group]
    found = station_ids.match(ids, known)
    lost = [text or "(empty)" for text, index in zip(ids, found) if index < 0]
    where = f"the field '{layout.station_id_field}' of '{stations.records.name}'"
    if len(lost) == len(ids):
        kind = "id" if layout.fields else "column name"
        raise InputError(
            f"No {kind} of '{table.records.name}' ({some_of(lost)}) is in {where} "
            f"({some_of(known)})."
        )
    if lost:
        log.warn(
            f"{len(lost):,} id(s) are not in {where}, so their values are skipped: {some_of(lost)}."
        )
    if layout.fields:
        table.skip(found[member] < 0, "an id that no station has")
        ((values, censored),) = table.censorable(layout.fields)
        whole = ValueSet(
            "", found[member], values, censored, {n: table.measurements(n) for n in fields}
        )
        sets = _split(table, layout, whole)
    else:
        sets = _by_rows(table, layout, [t for t, k in zip(ids, found) if k >= 0], found[found >= 0])
    table.account()
    stations.skip(~np.isin(np.arange(len(stations)), found), f"no values in {table.records.name}")
    return sets


def _by_rows(table: Table, layout: Layout, names: list[str], owners: np.ndarray) -> list[ValueSet]:
    """A row for each date and a column for each station."""
    columns, censored = table.censorable(names), None
    values = np.column_stack([values for values, _ in columns])
    if any(limits for _, limits in columns):
        nothing = np.full((2, len(table)), np.nan)
        censored = np.stack([limits or nothing for _, limits in columns], axis=-1)
    return [
        ValueSet(
            name,
            owners if len(rows) == 1 else np.tile(owners, len(rows)),
            values[rows[0]] if len(rows) == 1 else values[rows].ravel(),
            None if censored is None else Censored(*censored[:, rows].reshape(2, -1)),
        )
        for name, rows in _groups(table, layout)
    ]


def _split(table: Table, layout: Layout, whole: ValueSet) -> list[ValueSet]:
    placed = whole.rows >= 0
    return [whole.take(rows[placed[rows]], name) for name, rows in _groups(table, layout)]


def _distinct(raw: Sequence[object] | np.ndarray) -> tuple[list[str], np.ndarray]:
    """A column's different texts, and each row's index among them."""
    seen: dict[str, int] = {}
    texts = (value.strip() if isinstance(value, str) else as_text(value) for value in raw)
    member = np.fromiter((seen.setdefault(text, len(seen)) for text in texts), np.intp, len(raw))
    return list(seen), member


def _groups(table: Table, layout: Layout) -> list[tuple[str, np.ndarray]]:
    """Each group's name and rows, in order."""
    group = layout.group
    names, member = _distinct(table.raw(group))
    if len(names) > MAX_BANDS:
        raise InputError(
            f"'{group}' has {len(names):,} different values; the limit is {MAX_BANDS:,} bands. "
            "Check the field, or filter the table and map it in parts."
        )
    table.skip(np.array([not name for name in names])[member], f"no value in {group}")
    keys, strays = _keys(table.log, names)
    if strays.size:
        found = f"'{group}' holds dates, but also {some_of([names[k] for k in strays])}."
        if layout.fields and not layout.with_gaps:
            table.log.warn(f"{found} Those come last, and the maps have no time axis.")
        else:
            # Such as a spreadsheet's row of totals.
            table.log.warn(f"{found} Those rows are skipped.")
            table.skip(np.isin(member, strays), f"no date in {group}")
            for k in strays:
                names[k] = ""
    # Two spellings of one date are one group, named by the first.
    _, first, ranks = np.unique(keys, return_index=True, return_inverse=True)
    member = ranks[member]
    rows = np.split(np.argsort(member, kind="stable"), np.cumsum(np.bincount(member))[:-1])
    return [(names[k], own) for k, own in zip(first, rows) if names[k]]


def _keys(log: Log, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """What sorts by date, by number, or as text with its numbers in order; and which names
    among dates are none."""
    try:
        days = to_days(names, "The group field")
    except InputError as error:
        log.warn(f"{error} The bands are in the order of their text.")
        days = None
    if days is not None:
        undated = np.isnan(days.values)
        strays = np.flatnonzero(undated & np.array([bool(name) for name in names]))
        return np.where(undated, 1e9 + np.arange(len(names)), days.values), strays
    try:
        keys: list = [(float(name or 0), name) for name in names]
    except ValueError:
        keys = [(re.sub(r"\d+", lambda digits: digits[0].zfill(20), n.lower()), n) for n in names]
    return np.argsort(sorted(range(len(names)), key=keys.__getitem__)), np.empty(0, np.intp)


def calendar_of(sets: Sequence[ValueSet]) -> Calendar | None:
    """The sets' dates, if they all are dates and differ."""
    try:
        calendar = Calendar.of([each.name for each in sets])
    except InputError:
        return None
    return calendar if calendar and len(np.unique(calendar.days)) == len(sets) else None


def identities(stations: Table, layout: Layout, places: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Each row's station, and each station's id: by the id field, or else by its place."""
    if name := layout.station_id_field or layout.id_field:
        ids, owner = _distinct(stations.raw(name))
        if not (layout.station_id_field or all(ids)):
            stations.skip(np.array([not text for text in ids])[owner], f"no value in {name}")
        return owner, ids
    _, first, owner = np.unique(places, return_index=True, return_inverse=True)
    if not layout.group:
        first = owner = np.arange(len(places))
    name = stations.records.label_field(ID_WORDS)
    ids = [as_text(stations.raw(name)[row]) for row in first] if name else []
    if len(set(ids)) < len(first):
        ids = [str(row + 1) for row in first]
    return owner, ids
