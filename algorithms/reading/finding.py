"""The form of a series, found from the table where the user has not said it."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core import InputError
from ..support.log import Log
from . import station_ids
from .coordinates import is_coordinate_name
from .labels import distinct, has_word
from .laboratory import names_a_limit
from .layout import ID_WORDS, Layout
from .non_detects import marks_of
from .numbers import MISSING, is_number, tidy
from .records import HEAD_ROWS, Records
from .station_ids import some_of
from .times import fields
from .times.spellings import looks_like_a_date, month_of
from .times.stamps import DATE_WORDS, DateReader

_ID = (
    r"ids?|cod\w*|\w*station\w*|stn|site\w*|gauge|well|name|nom|poste|estac\w+|indicativo|"
    r"identifier|no|nr|num|number|wmo"
)
#: Fields that are neither the measurement nor the station.
_ASIDE = r"elev\w*|alt[i]?|altitude|hoehe|hohe|qn|qual\w*|flags?|status"
_ROW_NUMBERS = ("fid", "ogc_fid", "objectid")


class NoValuesError(InputError):
    """The table has neither dates nor anything like a measurement."""


class _Match(NamedTuple):
    #: Whether the names speak for it, and how many different ids it finds.
    named: bool
    ids: int
    #: The table's field, or nothing for its column names; and the stations' field.
    field: str
    key: str
    #: The station of each row or column, or −1.
    stations: np.ndarray


def completed(
    layout: Layout, table: Records, stations: Records | None, log: Log, taken: Sequence[str]
) -> Layout:
    """What the user has given stays. ``taken`` are fields that have some other use."""
    if not layout.series:
        return layout
    placed = layout.fields and (layout.groups or not layout.dated)
    if placed and stations is None:
        return layout
    key = layout.station_id_field
    if placed and key and (layout.id_field or table.find(key) is not None):
        return replace(layout, id_field=layout.id_field or key)
    try:
        return _Finder(table, log, [*taken, *layout.names]).complete(layout, stations)
    except InputError:
        _check_roles(table, stations, log, taken)
        raise


def _check_roles(table: Records, stations: Records | None, log: Log, taken: Sequence[str]) -> None:
    """A table that makes no sense is often the wrong one. Advice on its fields would mislead."""

    def has_places(records: Records) -> bool:
        names = records.fields.names()
        named = any(is_coordinate_name(name) or name in taken for name in names)
        return bool(records.geometry) or named or names[:1] == ["field_1"]

    values, places = log.label("INPUT"), log.label("STATIONS")
    if stations is None and not has_places(table):
        raise InputError(
            f"'{table.name}' has no geometry and no coordinates. Choose the layer with the "
            f"stations' places as {places}."
        )
    if stations is not None and has_places(table) and not has_places(stations):
        raise InputError(
            f"The layers seem swapped: '{table.name}' has places, and '{stations.name}' has none. "
            f"Choose '{stations.name}' as {values}, and '{table.name}' as {places}."
        )
    if stations is not None and stations.head() == table.head():
        raise InputError(
            f"'{table.name}' is given twice. Choose the table of values as {values}. Leave "
            f"{places} empty if that table has the places too."
        )


class _Finder:
    def __init__(self, table: Records, log: Log, taken: Sequence[str]) -> None:
        self._table, self._log = table, log
        if not table.fields.names():
            raise NoValuesError(f"'{table.name}' has no fields, and so no values.")
        if not any(table.head()):
            raise InputError(f"'{table.name}' has no rows. Check its selection and its filter.")
        names = table.fields.names()
        used = {table.find(name) for name in taken}
        self._head = {
            name: [cell for cell in cells if tidy(cell) not in MISSING]
            for name, cells in zip(names, table.head())
            if names.count(name) == 1
        }
        self._whole = all(len(cells) < HEAD_ROWS for cells in table.head())
        #: The fields that have no use yet.
        self._free = [
            name
            for name in self._head
            if names.index(name) not in used
            and name.lower() not in _ROW_NUMBERS
            and not (is_coordinate_name(name) and not re.fullmatch(r"[xX][\d._]+", name))
        ]

    def complete(self, layout: Layout, stations: Records | None) -> Layout:
        given = layout
        wide = bool(layout.fields) and not (layout.groups or layout.dated)
        dates = [] if layout.groups or wide else self._date_fields(layout.date_format)
        self._free = [name for name in self._free if not any(name in each for each in dates)]
        if stations is not None:
            layout = self._with_ids(layout, stations)
            self._free = [name for name in self._free if name != layout.id_field]
        across = stations is not None and not layout.id_field
        if not (layout.groups or layout.fields or across) and (columns := self._dated(layout)):
            if dates and self._values(columns):
                raise self._question(
                    f"has dates both as column names ({some_of(columns)}) and in '{dates[0][0]}'",
                    "FIELDS",
                    "GROUP_FIELD",
                )
            layout = replace(layout, fields=tuple(columns))
        elif not (layout.groups or wide):
            layout = replace(layout, groups=self._one_date(dates, layout), dated=False)
        if not (layout.fields or across):
            layout = self._with_values(layout)
        layout = replace(layout, dated=layout.dated or layout.divided or len(layout.groups) > 1)
        self._tell(given, layout, stations)
        return layout

    def _question(self, what: str, *parameters: str) -> InputError:
        labels = " or ".join(map(self._log.label, parameters))
        return InputError(f"'{self._table.name}' {what}. Choose {labels}.")

    def _tell(self, given: Layout, layout: Layout, stations: Records | None) -> None:
        found = []
        if layout.groups != given.groups:
            found.append(f"the dates are in {_quoted(layout.groups)}")
        if layout.fields != given.fields and len(layout.fields) == 1:
            found.append(f"the values are in '{layout.fields[0]}'")
        elif layout.fields != given.fields:
            found.append(f"the values are in '{layout.fields[0]}' to '{layout.fields[-1]}'")
        ids = layout.id_field, layout.station_id_field
        if stations is not None and ids != (given.id_field, given.station_id_field):
            own = f"'{layout.id_field}' matches" if layout.id_field else "the column names match"
            if layout.id_field or not given.station_id_field:
                found.append(f"{own} the field '{ids[1]}' of '{stations.name}'")
        if found:
            self._log.note(f"Found in '{self._table.name}': {'; '.join(found)}.")

    def _column(self, records: Records, name: str) -> tuple[list[str], np.ndarray]:
        return distinct(records.read([records.index(name)], False, self._log.check).columns[0])

    def _date_fields(self, notation: str) -> list[tuple[str, ...]]:
        """Each way in which the rows may be dated."""
        whole = [name for name in self._free if self._holds_dates(name, notation)]
        parts = {fields.part_of(name): name for name in self._free if self._head[name]}
        apart = tuple(parts[part] for part in fields.PARTS if part in parts)
        if not whole and "year" in parts:
            return [apart]
        if not whole and "month" in parts:
            return [(parts["month"],)]
        # A year beside the whole date is no measurement.
        self._free = [name for name in self._free if name not in apart or name == parts.get("hour")]
        return [(name,) for name in whole]

    def _holds_dates(self, name: str, notation: str) -> bool:
        cells = list(dict.fromkeys(self._head[name]))
        if not cells or fields.part_of(name) == "year" or all(map(fields.is_time_of_day, cells)):
            return False
        named = has_word(name, DATE_WORDS) or bool(fields.part_of(name))
        try:
            stamps = DateReader("", name, None, notation).of_maps(cells)
        except InputError:
            # It is refused for its own reason once it is read.
            return (named and not notation) or any(map(looks_like_a_date, cells))
        if stamps is None or stamps.yearless:
            return stamps is not None and not fields.part_of(name)
        plain = not any(map(is_number, cells))
        first = name == next(iter(self._head)) and name.lower().startswith("field")
        return named or first or ((plain or len(cells[0]) >= 8) and not has_word(name, _ID))

    def _holds_times(self, name: str) -> bool:
        cells, named = self._head[name], fields.part_of(name) == "hour"
        return bool(cells) and (named or all(map(fields.is_time_of_day, cells)))

    def _one_date(self, dates: list[tuple[str, ...]], layout: Layout) -> tuple[str, ...]:
        if not dates:
            label = self._log.label
            single = f" For one map, choose {label('FIELD')} alone." * self._log.offers("ZONES")
            bare = not (layout.fields or self._values([]))
            raise (NoValuesError if bare else InputError)(
                f"No dates were found in '{self._table.name}'. Give either {label('FIELDS')}, for "
                f"a table with a column for each map; or both {label('FIELD')} and "
                f"{label('GROUP_FIELD')}, for a row for each station and map; or "
                f"{label('GROUP_FIELD')} and {label('STATIONS')}, for a column for each station."
                f" If these are only the stations, choose them as {label('STATIONS')}, and the "
                f"table of values as {label('INPUT')}.{single}"
            )
        if len(dates) > 1:
            names = _quoted([each[0] for each in dates])
            raise self._question(f"has dates in {names}", "GROUP_FIELD")
        times = [name for name in self._free if self._holds_times(name)]
        self._free = [name for name in self._free if name not in times]
        if len(dates[0]) == 1 and times and self._repeats_on_a_day(dates[0][0], times[0], layout):
            if len(times) > 1:
                raise self._question(f"has times in {_quoted(times)}", "DATE_FIELDS")
            return (*dates[0], times[0])
        return dates[0]

    def _repeats_on_a_day(self, date: str, time: str, layout: Layout) -> bool:
        """Whether stations have several times a day. A round of samples has one for each."""
        names = self._table.fields.names()
        station = layout.id_field or self._table.label_field((*ID_WORDS, "well"))
        station = station or next(filter(is_coordinate_name, names), "")
        days, times = (self._column(self._table, name)[1].astype(np.int64) for name in (date, time))
        if station:
            days += (days.max() + 1) * self._column(self._table, station)[1]
        elif self._table.geometry:
            rows = self._table.read([], True, self._log.check)
            places = np.unique(rows.x + 1j * rows.y, return_inverse=True)[1]
            days += (days.max() + 1) * places[: len(days)]
        return len(np.unique(days * (times.max() + 1) + times)) >= 1.5 * len(np.unique(days))

    def _families(self) -> list[list[str]]:
        """Fields whose names differ only in their digits, or in their month."""
        families = defaultdict(list)
        for name in self._free:
            bare = re.sub(r"[^\W\d_]{3,}", lambda word: "0" if month_of(word[0]) else word[0], name)
            if self._holds_numbers(name) or not self._head[name]:
                families[re.sub(r"\d+", "0", bare)].append(name)
        return [family for family in families.values() if len(family) > 1]

    def _dated(self, layout: Layout) -> list[str]:
        """The fields that are named by dates."""
        found = []
        for family in self._families():
            try:
                stamps = DateReader("", "", None, layout.date_format).of_maps(family)
            except InputError:
                found += [family] * looks_like_a_date(family[0])
                continue
            # Months alone are those of the row's year, if it has one.
            yearly = any(fields.part_of(name) == "year" for name in self._head)
            if stamps and stamps.known.all() and not (stamps.yearless and yearly):
                found.append(family)
        if len(found) > 1:
            spans = " and ".join(f"'{family[0]}' to '{family[-1]}'" for family in found)
            raise self._question(f"has several series of columns: {spans}", "FIELDS")
        return found[0] if found else []

    def _holds_numbers(self, name: str) -> bool:
        cells = self._head[name][:200]
        cells = list((marks_of(cells) or [cells])[0])
        return 2 * sum(not cell or is_number(cell) for cell in cells) > len(cells)

    def _values(self, but: Sequence[str] = ()) -> list[str]:
        """The fields that may be the measurement."""
        return [
            name
            for name in self._free
            if (self._holds_numbers(name) or not (self._head[name] or self._whole))
            and not (name in but or has_word(name, f"{_ID}|{_ASIDE}") or names_a_limit(name))
        ]

    def _with_values(self, layout: Layout) -> Layout:
        periods = [
            family
            for family in self._families()
            if not has_word(family[0], rf"{_ASIDE}|\w?flag") and _divide_a_period(family)
        ]
        if len(periods) == 1:
            return replace(layout, fields=tuple(periods[0]), divided=True)
        if len(values := self._values()) == 1:
            return replace(layout, fields=(values[0],))
        what = f"has numbers in {some_of(values)}" if values else "has no field of measurements"
        raise self._question(what, "FIELD", "FIELDS")

    def _with_ids(self, layout: Layout, stations: Records) -> Layout:
        """Of all pairs of a field, or the column names, and a field of the stations: the one that
        matches most ids."""
        names = stations.fields.names()
        keys = [name for name in names if names.count(name) == 1 and not is_coordinate_name(name)]
        keys = [layout.station_id_field] if layout.station_id_field else keys
        rows = stations.read([stations.index(key) for key in keys], False, self._log.check)
        known = {}
        for key, raw in zip(keys, rows.columns):
            texts, member = distinct(raw)
            measured = any(re.fullmatch(r"-?\d+[.,]\d*[1-9]\d*", text) for text in texts[:100])
            if layout.station_id_field or not measured or has_word(key, _ID):
                known[key] = [texts[k] for k in member]
        matches = [] if layout.fields or layout.id_field else self._match_columns(known)
        candidates = [layout.id_field] if layout.id_field else self._free
        matches = matches or self._match_fields(candidates, known)
        if not matches:
            return self._unmatched(layout, stations)
        best = max(matches, key=lambda match: (match.named, match.ids, match.field == match.key))
        for rival in matches:
            both = (best.stations >= 0) & (rival.stations >= 0)
            close = rival.named == best.named and rival.ids >= 0.8 * best.ids
            same_name = best.field == best.key and rival.field != rival.key
            if close and not same_name and (best.stations != rival.stations)[both].any():
                pairs = (f"'{m.field or 'the column names'}' with '{m.key}'" for m in (best, rival))
                raise self._question(
                    f"matches '{stations.name}' in two ways: {', and '.join(pairs)}",
                    "STATION_ID_FIELD" if best.key != rival.key else "ID_FIELD",
                )
        return replace(layout, id_field=best.field, station_id_field=best.key)

    def _match_columns(self, known: dict[str, list[str]]) -> list[_Match]:
        """Most of the columns must be stations, unless the ids are too long to match by chance."""
        names, matches = self._free, []
        for key, ids in known.items():
            found = station_ids.match(names, ids)
            hits = [name for name, row in zip(names, found) if row >= 0]
            named = has_word(key, _ID)
            if hits and (2 * len(hits) >= len(names) or (named and min(map(len, hits)) > 2)):
                matches.append(_Match(named, len(hits), "", key, found))
        return matches

    def _match_fields(self, names: Sequence[str], known: dict[str, list[str]]) -> list[_Match]:
        matches = []
        for name in names:
            head = list(set(self._head.get(name, [])))
            column = None
            for key, ids in known.items():
                named = name.lower() == key.lower() or (has_word(name, _ID) and has_word(key, _ID))
                if not (named or (station_ids.match(head, ids) >= 0).any()):
                    continue
                texts, member = column = column or self._column(self._table, name)
                found = station_ids.match(texts, ids)
                count, different = len(set(found[found >= 0])), len(set(ids) - {""})
                # A field such as the state matches too, but tells few stations apart.
                if count and 2 * count >= min(len(texts), different):
                    named = named and has_word(key, _ID)
                    if named or (count > 2 and 2 * different > len(ids)):
                        matches.append(_Match(named, count, name, key, found[member]))
        return matches

    def _unmatched(self, layout: Layout, stations: Records) -> Layout:
        """Where the user has named enough, the join itself says what does not match."""
        key = layout.station_id_field
        if key and (layout.id_field or self._table.find(key) is not None):
            return replace(layout, id_field=layout.id_field or key)
        if key and not layout.fields:
            return layout
        label = self._log.label
        raise InputError(
            f"No field or column name of '{self._table.name}' matches the ids in "
            f"'{stations.name}'. Choose {label('STATION_ID_FIELD')}, and {label('ID_FIELD')} if "
            "the measurements have one."
        )


def _divide_a_period(names: Sequence[str]) -> bool:
    """Whether these are all the months of a year, or all the days of a month."""
    words = [re.findall(r"[^\W\d_]{3,}", name) for name in names]
    months = {month_of(word) for each in words for word in each} - {0}
    numbers = [int(found[-1]) for name in names if (found := re.findall(r"\d{1,9}", name))]
    return len(months) == len(names) == 12 or numbers == list(range(1, 32))


def _quoted(names: Sequence[str]) -> str:
    return " and ".join(f"'{name}'" for name in names)
