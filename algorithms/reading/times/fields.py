"""A date that is spread over several fields, or over a row's date and a column's name."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....core import InputError
from ..labels import has_word, words_of
from ..numbers import MISSING, tidy
from .calendar import Calendar
from .spellings import month_of
from .stamps import DAY, MONTH_WORDS, DateReader, Stamps, days_of, full_year

#: What the fields of a date's parts are called.
PARTS = {
    "year": r"year|yr|yy|yyyy|jahr|annee|an|ano|anno|jaar",
    "month": MONTH_WORDS,
    "day": r"day|dy|dd|tag|jour|dia|giorno|dag",
    "ordinal": r"doy|jday|yday",
    "hour": r"hour|hr|hh|stunde|heure|hora|ora|uur",
    "minute": r"minutes?|mi|minuto",
}
#: Such a field is no more than that part: "Day", but not "Rain of the day".
_FILLERS = r"obs\w*|sample|sampling|local|utc|of|the|no|nr|number|start|mess"


def part_of(name: str) -> str:
    """The part of a date that a field is named for, or nothing."""
    words = " ".join(word for word in words_of(name) if not re.fullmatch(_FILLERS, word))
    words = "doy" if words in ("day year", "julian day") else words
    return next((part for part, pattern in PARTS.items() if re.fullmatch(pattern, words)), "")


def is_time_of_day(text: str) -> bool:
    """Spreadsheets and databases put a date of 1899 or 1900 before it."""
    return bool(re.fullmatch(r"(\S*(1899|1900)\S*[t ])?\d\d?:\d\d[\d:.]* ?\S*", tidy(text)))


def joined(names: Sequence[str], columns: Sequence[Sequence[str]], reader: DateReader) -> Stamps:
    """Of year, month, day, hour and minute; or of a date and a time. NaN where that is no date."""
    cells = [[tidy(text) for text in column] for column in columns]
    parts = [part_of(name) for name in names]
    if len(cells) == 2 and any(map(is_time_of_day, cells[0])):
        cells.reverse()
    elif "year" in parts and all(parts) and len(set(parts)) == len(parts):
        # The dialog lists the fields in the table's order, which may start with the day.
        return _of_parts(dict(zip(parts, cells)), reader)
    if all(len(cell) <= 4 for cell in cells[0] if cell[:1].isdigit()):
        order = ["year", "month", "day", "hour", "minute"]
        if len(cells) <= len(order):
            return _of_parts(dict(zip(order, cells)), reader)
    elif len(cells) <= 3 and (dates := reader.of_maps(cells[0])) and dates.unit in "Ds":
        clock = _clock(dict(zip(("hour", "minute"), cells[1:])), reader)
        return Stamps(dates.seconds // DAY * DAY + clock.seconds, clock.offsets, "s")
    raise InputError(
        f"{reader.title} must be a year, month, day and hour, in that order, or a date and a "
        f"time. The first row has {', '.join(repr(column[0]) for column in columns)}."
    )


def _whole(cells: Sequence[str]) -> np.ndarray:
    """−1 for what is no whole number."""
    matches = (re.fullmatch(r"(\d{1,9})(?:[.,]0*)?", cell) for cell in cells)
    return np.array([int(match[1]) if match else -1 for match in matches], np.int64)


def _of_parts(parts: dict[str, list[str]], reader: DateReader) -> Stamps:
    year = _whole(parts["year"])
    month = day = np.ones(len(year), np.int64)
    year = np.where((year >= 0) & (year < 100), full_year(year), year)
    if "month" in parts:
        month = np.maximum(_whole(parts["month"]), [month_of(cell) for cell in parts["month"]])
    if "day" in parts:
        day = _whole(parts["day"])
    days = np.where((year >= 1000) & (year < 2300), days_of(year, month, day), np.nan)
    if "ordinal" in parts and "day" not in parts:
        ordinal, first = _whole(parts["ordinal"]), days_of(year, 1, 1)
        valid = ~np.isnan(days) & (ordinal > 0) & (first + ordinal <= days_of(year + 1, 1, 1))
        days = np.where(valid, first + ordinal - 1, np.nan)
    elif "day" in parts and "month" not in parts:
        raise InputError(f"{reader.title} have a day but no month. Add the month's field.")
    if "hour" in parts:
        clock = _clock(parts, reader)
        return Stamps(days * DAY + clock.seconds, clock.offsets, "s")
    unit = "D" if {"day", "ordinal"} & set(parts) else "M" if "month" in parts else "Y"
    return Stamps(days * DAY, np.full(len(days), np.nan), unit)


def _clock(parts: dict[str, list[str]], reader: DateReader) -> Stamps:
    """Seconds since midnight, of hours such as 7, 0700 or 07:00. An empty one is midnight."""
    hours, texts = _whole(parts["hour"]), []
    minutes = _whole(parts["minute"]) if "minute" in parts else np.zeros(len(hours), np.int64)
    packed = hours.max() > 24
    for cell, hour, minute in zip(parts["hour"], hours, minutes):
        if hour >= 0:
            cell = f"{hour:0{6 if hours.max() > 2400 else 4}}" if packed else f"{hour}:{minute:02}"
        cell = re.sub(r"^\S*(1899|1900)\S*[t ]", "", cell)
        texts.append("1970-01-01" + ("" if cell in MISSING else f" {cell}"))
    clock = DateReader(reader.title).of_positions([*texts, *["1970-01-01"] * (len(texts) + 1)])
    if clock is None or not clock.known.all():
        example = parts["hour"][int(np.argmin(clock.known)) if clock else 0]
        raise InputError(f"{reader.title} have the time '{example}'. Write it as 07:00, or as 7.")
    return clock.take(np.arange(len(texts)))


def divided(rows: Stamps, names: Sequence[str], reader: DateReader) -> Stamps:
    """For each column and each row, the date of a month of a year, a day of a month or an hour of
    a day. NaN where there is none, as on 30 February."""
    calendar = Calendar.of_stamps(rows.take(rows.known))
    months = replace(reader, notation="", name="").of_maps(names)
    numbers = _numbers_in(names)
    unit = calendar.unit
    if months and months.yearless and months.known.all():
        unit, numbers = "Y", Calendar.of_stamps(months).months + 1
    elif rows.unit not in "YM" and (unit == "Y" or (len(set(calendar.days)) == 1)):
        # Dates in full: 1 January alone stands for its month as well as any other first does.
        unit = "D" if has_word(names[0], PARTS["hour"] + "|h") else "M"
    most = {"Y": 12, "M": 31, "D": 24}.get(unit, -1)
    if numbers.max() > most or numbers.min() < (unit != "D") or len(set(numbers)) < len(names):
        raise InputError(
            f"With {reader.title[0].lower()}{reader.title[1:]}, the value fields must be the "
            "months of a year, the days of a month or the hours of a day, each once. "
            f"The rows start with {calendar.labels[0]}, and the fields run from {names[0]} to "
            f"{names[-1]}."
        )
    dates = np.nan_to_num(rows.seconds).astype(np.int64).astype("datetime64[s]")
    year, month = np.divmod(dates.astype("datetime64[M]").astype(np.int64) + 12 * 1970, 12)
    within = numbers[:, None]
    if unit == "D":
        seconds = rows.seconds // DAY * DAY + 3600 * within
    else:
        seconds = DAY * (
            days_of(year, within, 1) if unit == "Y" else days_of(year, month + 1, within)
        )
    seconds = np.where(rows.known, seconds, np.nan).ravel()
    return Stamps(seconds, np.tile(rows.offsets, len(names)), {"Y": "M", "M": "D", "D": "s"}[unit])


def _numbers_in(names: Sequence[str]) -> np.ndarray:
    """Chuva01 is the first and VALUE2 the second. Names without a number count in their order."""
    found = [re.findall(r"\d{1,9}", name) for name in names]
    for k in range(min(map(len, found))):
        numbers = np.array([int(each[k]) for each in found], np.int64)
        if np.ptp(numbers) or len(names) == 1:
            return numbers
    return np.arange(1, len(names) + 1, dtype=np.int64)
