"""Which map each value of a series belongs to, and the maps' names and dates."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
from qgis.PyQt.QtCore import QDate, QDateTime

from ...core import InputError
from .columns import Table
from .labels import distinct
from .layout import Layout
from .numbers import MISSING, tidy
from .station_ids import some_of
from .times import fields
from .times.calendar import NOUNS, Calendar
from .times.stamps import DAY, NO_DATES, DateReader, Stamps, UnclearDatesError

#: A GeoTIFF holds no more.
MAX_BANDS = 65_535
_END_OF_DAY = re.compile(r"(?:[ Tt]|^\d{8})24(?::?00){0,2} *(?:[A-Za-z]*|[+-]\d\d:?\d\d)$")


class Groups(NamedTuple):
    names: list[str]
    #: Each map's entries. These are the table's rows, once for each of the fields that divide them.
    entries: list[np.ndarray]
    #: None unless all maps have different dates.
    calendar: Calendar | None


def of_columns(table: Table, layout: Layout) -> tuple[list[str], Calendar | None]:
    """The names and dates of maps that each have a column."""
    names = list(layout.fields)
    reader = DateReader("The list of value fields", "", table.log, layout.date_format)
    stamps = _days_ended(_dates_of(names, reader, layout, table), names) if layout.series else None
    calendar = _calendar(stamps, layout, table) if stamps and stamps.known.all() else None
    if calendar is None or len(np.unique(calendar.days)) < len(names):
        _refuse_shift(table, layout)
        return names, None
    _tell(table, "The value fields are", calendar)
    return calendar.labels if layout.time_shift else names, calendar


def of_rows(table: Table, layout: Layout, measured: np.ndarray) -> Groups:
    """In rising order. ``measured`` says which entries have a value."""
    title = " and ".join(f"'{name}'" for name in layout.groups)
    names, member, stamps = _read(table, layout, title)
    blank = np.array([tidy(name) in MISSING if stamps else not name for name in names])
    table.skip(blank[member], f"no value in {', '.join(layout.groups)}")
    if stamps is None:
        _refuse_shift(table, layout)
        return _gathered(title, names, member, np.where(blank, np.nan, _ranks(names)), None)
    strays, kept = ~blank & ~stamps.known, False
    if len(layout.groups) > 1:
        # Archives give every month 31 days.
        strays &= np.bincount(member, measured.reshape(-1, len(table)).any(axis=0)) > 0
    if strays.any():
        found = (
            f"{title} holds dates, but also {some_of([names[k] for k in np.flatnonzero(strays)])}."
        )
        # Such as a spreadsheet's row of totals.
        kept = bool(layout.fields) and not (layout.with_gaps or layout.dated)
        fate = (
            "Those come last, and the maps have no time axis" if kept else "Those rows are skipped"
        )
        table.log.warn(f"{found} {fate}.")
    if not kept:
        table.skip(~stamps.known[member], f"no date in {', '.join(layout.groups)}")
    if layout.divided:
        member, stamps = _divide(table, layout, title, member, stamps, measured)
    calendar = _calendar(stamps.take(stamps.known), layout, table)
    keys = np.full(len(stamps.seconds), np.nan)
    keys[stamps.known] = calendar.begins
    if layout.divided or layout.time_shift or len(layout.groups) > 1:
        labels = iter(calendar.labels)
        names = [
            next(labels) if known else names[k % len(names)] for k, known in enumerate(stamps.known)
        ]
    if kept:
        keys[strays] = 1e9 + np.flatnonzero(strays)
        return _gathered(title, names, member, keys, None)
    groups = _gathered(title, names, member, keys, calendar)
    _tell(table, f"{title} {'give' if len(layout.groups) > 1 else 'holds'}", groups.calendar)
    return groups


def _read(table: Table, layout: Layout, title: str) -> tuple[list[str], np.ndarray, Stamps | None]:
    """The different texts of the groups, each row's index among them, and their dates."""
    log, (first, *others) = table.log, layout.groups
    typed = any(isinstance(value, (QDate, QDateTime)) for value in table.raw(first)[:100])
    notation = "" if typed and layout.date_format != NO_DATES else layout.date_format
    reader = DateReader(
        f"The field{'s' * bool(others)} {title}", first, log, notation, layout.divided
    )
    names, member = distinct(table.raw(first))
    _check_count(title, len(names))
    if not others:
        stamps = _dates_of(names, reader, layout, table)
    else:
        columns = [names]
        for name in others:
            texts, own = distinct(table.raw(name))
            pairs, member = np.unique(
                member.astype(np.int64) * len(texts) + own, return_inverse=True
            )
            # Rows that name no real date are among these.
            _check_count(title, len(pairs) // 2)
            columns = [[column[k] for k in pairs // len(texts)] for column in columns]
            columns.append([texts[k] for k in pairs % len(texts)])
        names = [" ".join(cells).strip() for cells in zip(*columns)]
        stamps = fields.joined(layout.groups, columns, reader)
    if layout.dated and (stamps is None or 2 * stamps.known.sum() < sum(map(bool, names))):
        example = next((n for k, n in enumerate(names) if not (stamps and stamps.known[k])), "")
        advice = "Give year, month, day and hour in that order." if others else reader.remedy
        raise InputError(f"{reader.title} must give dates, but '{example}' is none. {advice}")
    return names, member, _days_ended(stamps, names)


def _dates_of(names: list[str], reader: DateReader, layout: Layout, table: Table) -> Stamps | None:
    """Read the maps' names as dates. Ambiguous ones stay plain names, unless dates are required."""
    try:
        return reader.of_maps(names)
    except UnclearDatesError as error:
        if layout.dated or layout.time_shift:
            raise
        table.log.warn(
            f"{error} Until then they are plain names: the maps have no time axis, and may not be "
            "in the order of time."
        )
        return None


def _days_ended(stamps: Stamps | None, names: list[str]) -> Stamps | None:
    """Stamps that all say 24:00 stand for the days that they name, and not for the next."""
    if stamps is None or stamps.unit != "s":
        return stamps
    if all(_END_OF_DAY.search(name) for name, known in zip(names, stamps.known) if known):
        return stamps._replace(seconds=stamps.seconds - DAY)
    return stamps


def _divide(
    table: Table, layout: Layout, title: str, member: np.ndarray, rows: Stamps, measured: np.ndarray
) -> tuple[np.ndarray, Stamps]:
    """A date for each entry: of each field in turn, every row."""
    stamps = fields.divided(rows, layout.fields, DateReader(f"The dates in {title}"))
    firsts = len(rows.seconds) * np.arange(len(layout.fields), dtype=np.int64)
    entries = (firsts[:, None] + member).ravel()
    lost = measured & ~stamps.known[entries] & np.tile(rows.known[member], len(firsts))
    if lost.any():
        column, row = divmod(int(lost.argmax()), len(table))
        table.log.warn(
            f"{lost.sum():,} value(s) are for days that do not exist, such as "
            f"'{layout.fields[column]}' in row {row + 1}. They are skipped."
        )
    return entries, stamps


def _gathered(
    title: str, names: list[str], member: np.ndarray, keys: np.ndarray, calendar: Calendar | None
) -> Groups:
    """Two spellings of one date have one key, and are one map that is named by the first.
    ``calendar`` is of the names that have a key."""
    keyed = np.flatnonzero(~np.isnan(keys))
    _, first, ranks = np.unique(keys[keyed], return_index=True, return_inverse=True)
    _check_count(title, len(first))
    # Small integers are sorted fastest.
    rank = np.full(len(names), len(first), np.uint16)
    rank[keyed] = ranks
    member = rank[member]
    counts = np.bincount(member, minlength=len(first) + 1)
    entries = np.split(np.argsort(member, kind="stable"), np.cumsum(counts)[:-1])[:-1]
    return Groups([names[k] for k in keyed[first]], entries, calendar and calendar.take(first))


def _check_count(title: str, count: int) -> None:
    if count > MAX_BANDS:
        raise InputError(
            f"{title} has {count:,} different values; the limit is {MAX_BANDS:,} bands. "
            "Check the field, or filter the table and map it in parts."
        )


def _ranks(names: list[str]) -> np.ndarray:
    """By number, or as text with its numbers in order."""
    try:
        keys: list = [(float(name or 0), name) for name in names]
    except ValueError:
        keys = [(re.sub(r"\d+", lambda digits: digits[0].zfill(20), n.lower()), n) for n in names]
    return np.argsort(sorted(range(len(names)), key=keys.__getitem__))


def _calendar(stamps: Stamps, layout: Layout, table: Table) -> Calendar:
    if layout.time_shift and not stamps.yearless:
        stamps = stamps._replace(seconds=stamps.seconds + 3600 * layout.time_shift, unit="s")
    elif stamps.yearless:
        _refuse_shift(table, layout)
    calendar = Calendar.of_stamps(stamps)
    late = calendar.time_of_day in (22 * 3600, 23 * 3600) and (stamps.offsets == 0).all()
    if late and not layout.time_shift:
        table.log.warn(
            f"The dates are stamped {calendar.time_of_day // 3600}:00 UTC, which may be midnight "
            "of the next day where they were measured. If so, set "
            f"{table.log.label('TIME_SHIFT')} to 2."
        )
    return calendar


def _refuse_shift(table: Table, layout: Layout) -> None:
    if layout.time_shift:
        raise InputError(
            f"{table.log.label('TIME_SHIFT')} needs dates, and the maps have none. If they should, "
            f"give their form in {table.log.label('DATE_FORMAT')}."
        )


def _tell(table: Table, subject: str, calendar: Calendar | None) -> None:
    if calendar:
        first, last = calendar.take(np.argsort(calendar.days)[[0, -1]]).labels
        table.log.note(f"{subject} {len(calendar):,} {NOUNS[calendar.unit]}(s): {first} to {last}.")
