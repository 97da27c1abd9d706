"""A column of texts as readings of a calendar and a clock."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from os.path import commonprefix
from typing import NamedTuple

import numpy as np

from ....core import InputError
from ...support.log import Log
from ..labels import has_word
from ..numbers import MISSING, tidy
from . import spellings
from .spellings import ZEROS, looks_like_a_date, month_of

DAY = 86_400
#: Months that have no year are counted in this one.
ANY_YEAR = 2001
#: As DATE_FORMAT, it says that the texts are no dates.
NO_DATES = "none"
#: Words in the name of a column of dates or times.
DATE_WORDS = r"\w*(date|datum|fecha)\w*|data(hora)?|\w*time(stamp)?|zeit\w*|(yyyy|aaaa|jjjj)\w*"
MONTH_WORDS = r"month|mon|mo|mm|monat|mois|mes|mese|maand"

#: What three numbers may be: the places of the year, the month and the day.
_ORDERS = {"day first": (2, 1, 0), "month first": (2, 0, 1), "year first": (0, 1, 2)}
_UNITS = "YMDs"
#: A date within a name, such as rain_1995_01, X1995.01.31 or 19950131_precipitation.
_WITHIN = re.compile(
    r"(.*?)(?<!\d)((?:1[6-9]|2[0-2])\d\d(?:[-_./]?\d\d(?:[-_./]?\d\d"
    r"(?:[t_. ]?\d\d(?:[:.]?\d\d){0,2})?)?|_?\d{3})?)((?:[_ .]\D.*)?)"
)
_SERIAL, _SERIAL_OF_1970 = re.compile(r"[1-5][0-9]{4}([.,][0-9]*)?"), 25_569
#: Words after a time are a zone, which must not be dropped as if it were part of a name.
_UNKNOWN_ZONE = re.compile(r"\d:\d\d \D+$")


class UnclearDatesError(InputError):
    """The texts look like dates, but do not show which. They can still name maps."""


class Stamps(NamedTuple):
    #: Since 1970, on the clock as it is written. NaN for a text that is no date.
    seconds: np.ndarray
    #: Seconds by which that clock is ahead of UTC. NaN where the text does not say.
    offsets: np.ndarray
    #: The finest part that is written: Y, M, D or s.
    unit: str
    yearless: bool = False

    @property
    def known(self) -> np.ndarray:
        return ~np.isnan(self.seconds)

    @property
    def utc(self) -> np.ndarray:
        """A clock whose zone is unknown counts as UTC."""
        return self.seconds - np.nan_to_num(self.offsets)

    def take(self, rows: np.ndarray) -> Stamps:
        return self._replace(seconds=self.seconds[rows], offsets=self.offsets[rows])


@dataclass(frozen=True)
class DateReader:
    #: What messages call the texts, and the name of their column.
    title: str
    name: str = ""
    #: Without one, guesses are not told.
    log: Log | None = None
    #: DATE_FORMAT.
    notation: str = ""
    #: Whether a row is known to stand for a month, which tells 01/02 from 02/01.
    monthly: bool = False

    @property
    def _offered(self) -> bool:
        return self.log is not None and self.log.offers("DATE_FORMAT")

    @property
    def _parameter(self) -> str:
        return self.log.label("DATE_FORMAT") if self.log and self._offered else "DATE_FORMAT"

    @property
    def remedy(self) -> str:
        if self._offered:
            return f"Give their form in {self._parameter}, such as dd/MM/yy or MM/dd/yyyy."
        return "Write the dates as year-month-day."

    def of_maps(self, texts: Sequence[str]) -> Stamps | None:
        """The names of maps or bands, or None if most are no dates.

        One that looks like a date but is none is refused. Others, such as "Total", are NaN.
        """
        if self.notation.strip().lower() == NO_DATES:
            return None
        cells = _tidied(texts)
        given = np.array([cell not in MISSING for cell in cells], bool)
        if self.notation:
            spelling = spellings.from_notation(self.notation, self._parameter)
            parts = _Parts(cells, [spelling])
            stamps = parts.stamps(parts.days("day first"))
            lost = given & ~stamps.known
            if 2 * lost.sum() < given.sum():
                lost &= [bool(re.search(r"\d", cell)) for cell in cells]
            if lost.any():
                raise InputError(
                    f"{self.title} has '{texts[int(lost.argmax())]}', which is no date of the form "
                    f"{self.notation}. Correct it, or {self._parameter}."
                )
            return stamps
        found = self._of_names(cells, texts, int(given.sum()))
        lost = given if found is None else given & ~found.known
        odd = [texts[k] for k in np.flatnonzero(lost) if self._is_meant_as_date(cells[k], found)]
        if odd and (found is not None or 2 * len(odd) > given.sum()):
            escape = f" If they are no dates, set it to {NO_DATES}." if self._offered else ""
            raise (UnclearDatesError if found is None else InputError)(
                f"{self.title} has '{odd[0]}', which looks like a date but cannot be read as one. "
                + ("" if found is None else "Correct it if it is wrong. ")
                + self.remedy
                + escape
            )
        return found

    def of_positions(self, texts: Sequence[str]) -> Stamps | None:
        """Of a column that may as well hold plain numbers, so that 1995 is no date."""
        cells = _tidied(texts)
        count = sum(cell not in MISSING for cell in cells)
        stamps = self._read(cells, texts, count)
        numbers = sum(len(cell) < 8 and cell.replace(".", "", 1).isdigit() for cell in cells)
        return None if stamps is None or stamps.yearless or 2 * numbers > count else stamps

    def _is_meant_as_date(self, cell: str, others: Stamps | None) -> bool:
        packed = cell.isdigit() and len(cell) in (6, 7, 8, 10, 12, 14)
        named = has_word(self.name, DATE_WORDS)
        return looks_like_a_date(cell) or (
            (packed and named) if others is None else cell[:4].isdigit() and len(cell) > 5
        )

    def _of_names(self, cells: list[str], texts: Sequence[str], count: int) -> Stamps | None:
        if has_word(self.name, MONTH_WORDS) and _are_month_numbers(cells):
            parts = _Parts(cells, [re.compile("(?P<month>00?)")])
            return parts.stamps(parts.days("day first"))
        if has_word(self.name, DATE_WORDS) and (stamps := self._of_serials(cells, count)):
            return stamps
        stamps = self._read(cells, texts, count)
        if any(_UNKNOWN_ZONE.search(cell) for cell in cells):
            return stamps
        for unwrap in (_without_common_words, _from_the_year_on):
            if stamps is None and (inner := unwrap(cells)) != cells:
                stamps = self._read(inner, texts, count)
        return stamps

    def _of_serials(self, cells: list[str], count: int) -> Stamps | None:
        """The numbers that a spreadsheet keeps behind its dates, from 1927 to 2064."""
        numbers = [cell.replace(",", ".") if _SERIAL.fullmatch(cell) else "nan" for cell in cells]
        days = np.array(numbers, float) - _SERIAL_OF_1970
        known = ~np.isnan(days)
        if not 0 < count <= known.sum() + (count > 2):
            return None
        if self.log is not None:
            row = int(known.argmax())
            self.log.warn(
                f"{self.title} holds numbers, which are taken for a spreadsheet's dates: "
                f"{cells[row]} is {np.datetime64(int(days[row] // 1), 'D')}. If they are not, set "
                f"{self._parameter} to {NO_DATES}."
            )
        return Stamps(60 * np.round(days * 1440), np.full(len(days), np.nan), "s")

    def _read(self, cells: list[str], texts: Sequence[str], count: int) -> Stamps | None:
        parts = _Parts(cells, [*spellings.PLAIN, *spellings.NUMBERS])
        if not parts.matched.any():
            parts = _Parts(cells, [spellings.MONTH_ALONE])
        if 2 * parts.matched.sum() <= count:
            return None
        stamps = parts.stamps(self._settle(parts, texts))
        known, numbers = stamps.known, parts.numberlike
        # Among years one wrong number shows that all are codes; among longer ones it is a slip.
        allowed = 0 if stamps.unit == "Y" else 0.25 * numbers.sum()
        if 2 * known.sum() <= count or (numbers & ~known).sum() > allowed or _are_seasons(cells):
            return None
        if parts.may_be_days_of_months():
            raise UnclearDatesError(
                f"{self.title} is ambiguous: in '{texts[int(known.argmax())]}' the number may be "
                f"a day or a year. {self.remedy}"
            )
        return stamps

    def _settle(self, parts: _Parts, texts: Sequence[str]) -> np.ndarray:
        """Each text's day, in the order of day, month and year that the column shows."""
        if not parts.open.any():
            return parts.days("day first")
        readings = {order: parts.days(order) for order in _ORDERS}
        valid = {order: ~np.isnan(days) for order, days in readings.items()}
        most = max(each.sum() for each in valid.values())
        fitting = [order for order in _ORDERS if valid[order].sum() == most]
        for order in ("day first", "month first"):
            if (against := valid[order] & ~valid[fitting[0]]).any():
                raise UnclearDatesError(
                    f"{self.title} is ambiguous: '{texts[against.argmax()]}' has its {order}, but "
                    f"'{texts[(valid[fitting[0]] & ~valid[order]).argmax()]}' has its "
                    f"{fitting[0]}. Write the dates as year-month-day."
                    + f" If they are no dates, set {self._parameter} to {NO_DATES}."
                    * self._offered
                )
        if parts.dotted and fitting[:2] == ["day first", "month first"]:
            fitting.remove("month first")
        if self.monthly:
            fitting = [order for order in fitting if _on_firsts(readings[order])] or fitting
        rivals: list[str] = []
        for order in fitting:
            if not any(np.array_equal(readings[order], readings[o], True) for o in rivals):
                rivals.append(order)
        if len(rivals) == 1:
            return readings[rivals[0]]
        return readings[self._likeliest({order: readings[order] for order in rivals}, texts)]

    def _likeliest(self, readings: dict[str, np.ndarray], texts: Sequence[str]) -> str:
        """Of orders that all give dates: the one that alone gives a series without long breaks."""
        first, second = list(readings.values())[:2]
        row = int(np.nanargmax(np.abs(first - second) > 0))
        shares = {order: _share_filled(days) for order, days in readings.items()}
        best, other = sorted(shares, key=lambda order: -shares[order])[:2]
        even = shares[best] >= 0.75 and shares[other] <= 0.25
        usual = [order for order in readings if order != "year first"]
        if not even and len(usual) > 1:
            raise UnclearDatesError(
                f"{self.title} is ambiguous: in '{texts[row]}' either number may be the month. "
                f"{self.remedy}"
            )
        order = best if even else usual[0]
        if self.log is not None:
            why = "only then do its dates follow each other evenly" if even else "that is usual"
            self.log.warn(
                f"{self.title} could be read in two ways. It is read {order}, since {why}: "
                f"'{texts[row]}' is {np.datetime64(int(readings[order][row]), 'D')}. "
                f"Check that. {self.remedy}"
            )
        return order


class _Parts:
    """The numbers in some texts, each by the first spelling that fits its shape."""

    def __init__(self, cells: list[str], known: Sequence[re.Pattern[str]]) -> None:
        size = len(cells)
        #: Year, month and day; but where ``open``, three numbers as they are written.
        self._numbers, self._widths = np.ones((3, size), np.int64), np.zeros((3, size), np.int8)
        self._ordinals, self._clock = np.zeros(size, np.int64), np.zeros(size)
        self._offsets, self._units = np.full(size, np.nan), np.zeros(size, np.int8)
        self.matched, self.open, self.numberlike, self._worded = np.zeros((4, size), bool)
        self.dotted, self._yearless = True, False
        shapes = defaultdict(list)
        for row, shape in enumerate("\0".join(cells).translate(ZEROS).split("\0")[:size]):
            shapes[shape].append(row)
        for shape, rows in shapes.items():
            for match in filter(None, (spelling.fullmatch(shape) for spelling in known)):
                word = match.groupdict().get("word")
                if not word or month_of(word):
                    codes = "".join([cells[row] for row in rows]).encode("utf-32-le")
                    letters = np.frombuffer(codes, "<u4").reshape(len(rows), -1)
                    self._take(match, np.array(rows, np.intp), letters)
                    break

    def _take(self, match: re.Match[str], rows: np.ndarray, letters: np.ndarray) -> None:
        has = {name: text for name, text in match.groupdict().items() if text}

        def number(name: str, default: int = 0) -> np.ndarray:
            value = np.full(len(rows), 0 if name in has else default, np.int64)
            for place in range(*match.span(name)) if name in has else ():
                value = 10 * value + (letters[:, place] - ord("0"))
            return value

        is_open = "first" in has
        names = ("first", "middle", "last") if is_open else ("year", "month", "day")
        defaults = ANY_YEAR, month_of(has["word"]) if "word" in has else 1, 1
        for k, (name, default) in enumerate(zip(names, defaults)):
            self._numbers[k, rows] = number(name, default)
            self._widths[k, rows] = len(has.get(name, "0000"))
        self.matched[rows], self.open[rows], self._worded[rows] = True, is_open, "word" in has
        self.numberlike[rows] = match.re in spellings.NUMBERS
        self.dotted &= not is_open or has["mark"] == "."
        self._yearless |= not (is_open or "year" in has)
        finest = {"hour": 3, "day": 2, "first": 2, "ordinal": 2, "month": 1, "word": 1}
        self._units[rows] = max(finest.get(name, 0) for name in has)
        self._ordinals[rows] = number("ordinal", 1) - 1

        hour, minute, second = number("hour"), number("minute"), number("second")
        wrong = (minute > 59) | (second > 60) | (self._ordinals[rows] < 0)
        if "half" in has:
            wrong |= hour > 12
            hour = hour % 12 + 12 * (has["half"] == "p")
        clock = 3600 * hour + 60 * minute + second
        fraction = number("fraction") / 10 ** len(has.get("fraction", ""))
        self._clock[rows] = np.where(wrong | (clock > DAY), np.nan, clock + fraction)
        if "zone" in has or "sign" in has:
            ahead = 3600 * number("zone_hour") + 60 * number("zone_minute")
            named = 3600 * spellings.ZONES[has.get("zone", "z")]
            self._offsets[rows] = named + (-ahead if has.get("sign") == "-" else ahead)

    def days(self, order: str) -> np.ndarray:
        """Since 1970, if the open texts have this order. NaN for a date that does not exist."""
        (year, month, day), (year_width, _, day_width) = (
            np.where(self.open, each[list(_ORDERS[order])], each)
            for each in (self._numbers, self._widths)
        )
        year = np.where(year_width == 2, full_year(year), year)
        valid = self.matched & (year_width > 1) & ~(self.open & (day_width > 2))
        valid &= ~self.numberlike | ((year >= 1600) & (year < 2300))
        days = days_of(year, month, day) + self._ordinals
        valid &= days < days_of(year + 1, 1, 1)
        return np.where(valid, days, np.nan)

    def stamps(self, days: np.ndarray) -> Stamps:
        seconds = days * DAY + self._clock
        unit = _UNITS[self._units[~np.isnan(seconds)].max(initial=0)]
        return Stamps(seconds, self._offsets, unit, self._yearless)

    def may_be_days_of_months(self) -> bool:
        """Jan-21 is how a spreadsheet shows a month, but Jan-01 to Jan-31 are days."""
        short = self._worded & (self._units == 1) & (self._widths[0] == 2)
        numbers, months = self._numbers[:2, short]
        if len(numbers) < 2 or numbers.max() > 31:
            return False
        return not np.ptp(months) or (numbers.min() == 1 and numbers.max() >= 28)


def full_year(short: np.ndarray) -> np.ndarray:
    """Of two digits: the latest that is not beyond next year, as measurements are of the past."""
    latest = date.today().year + 1
    return latest - (latest - short) % 100


def days_of(year: np.ndarray, month: np.ndarray | int, day: np.ndarray | int) -> np.ndarray:
    """Since 1970. NaN for a date that does not exist."""
    months = (12 * (np.asarray(year, np.int64) - 1970) + month - 1).astype("datetime64[M]")
    first, after = ((months + k).astype("datetime64[D]").astype(float) for k in (0, 1))
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= after - first)
    return np.where(valid, first + day - 1, np.nan)


def _tidied(texts: Sequence[str]) -> list[str]:
    cells = tidy("\0".join(texts)).split("\0")
    if len(cells) != len(texts):
        cells = [tidy(text).replace("\0", "") for text in texts]
    return [cell.strip() for cell in cells]


def _dates(days: np.ndarray) -> np.ndarray:
    return np.unique(days[~np.isnan(days)]).astype(np.int64).astype("datetime64[D]")


def _on_firsts(days: np.ndarray) -> bool:
    dates = _dates(days)
    return bool((dates.astype("datetime64[M]") == dates).all())


def _share_filled(days: np.ndarray) -> float:
    """The share of the days, months or years from the first to the last that are there."""
    dates = _dates(days)
    steps = dates.astype(np.int64)
    for unit in "MY":
        periods = dates.astype(f"datetime64[{unit}]")
        into = (dates - periods).astype(np.int64)
        # A leap day moves the same date by one.
        if np.ptp(into) <= (unit == "Y") and len(np.unique(periods)) == len(dates):
            steps = periods.astype(np.int64)
    # Two dates are always evenly spaced.
    return float(len(steps) / (np.ptp(steps) + 1)) if len(steps) > 2 else 0.5


def _are_month_numbers(cells: list[str]) -> bool:
    numbers = [int(cell) for cell in cells if cell.isascii() and cell.isdigit()]
    return 2 * len(numbers) > len(cells) and 1 <= min(numbers) <= max(numbers) <= 12


def _are_seasons(cells: list[str]) -> bool:
    """Such as the winters 2009-10 and 2010-11, which are not October and November."""
    matches = (re.fullmatch(r"\d\d(\d\d)[-/_](\d\d)", cell) for cell in cells if cell)
    return len(set(cells) - {""}) > 1 and all(
        m and (int(m[1]) + 1) % 100 == int(m[2]) for m in matches
    )


def _without_common_words(cells: list[str]) -> list[str]:
    """rain_jan and rain_feb, or jan_mm and feb_mm, as jan and feb."""
    given = [cell for cell in cells if cell]
    head, tail = map(commonprefix, (given, [cell[::-1] for cell in given]))
    start = re.match(r"\D*[_ ]|x(?=\d|$)|", head)
    end = re.search(r"[_ ]\D*$|$", tail[::-1])
    before, after = (match[0] if match else "" for match in (start, end))
    return [cell.removeprefix(before).removesuffix(after) for cell in cells]


def _from_the_year_on(cells: list[str]) -> list[str]:
    """The dates within names that are alike in all else."""
    matches = [_WITHIN.fullmatch(cell) for cell in cells]
    if len({(match[1], match[3]) for match in matches if match}) != 1:
        return cells
    return [match[2] if match else cell for match, cell in zip(matches, cells)]
