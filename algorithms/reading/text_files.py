"""A bare CSV file, as spreadsheets and people save it.

OGR takes the first line for the header, knows only UTF-8, and shifts the cells of a row that has
too many without a word. So such files are read here.
"""

from __future__ import annotations

import codecs
import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice, takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsField

from ...core import InputError
from ...core.progress import Progress
from ..support.compat import field
from .coordinates import is_coordinate_name
from .numbers import MISSING, has_decimal_comma, is_number, tidy
from .records import BATCH, Records, Rows, folded

SUFFIXES = (".csv", ".tsv", ".txt", ".xyz", ".dat", ".rdb")
#: The header is looked for among this many lines.
HEAD = 200
#: A series repeats its ids, places and dates. Up to so many different texts are each kept once.
SHARED = 100_000
#: Under the header, the USGS gives each column's width and type.
_WIDTH = re.compile(r"\d+[sdnSDN]")
#: What begins a remark, or a line of a survey in the lists of Geosoft and GMT.
_REMARK = re.compile(r"[#/!%>]|(line|tie|trend|base|test|random|special|end|eof)\b", re.I)
_NUMERIC = "+-.0123456789"
#: What is left of two numbers where their decimal commas are taken for separators.
_TORN = re.compile(r"\d+[;\s]+-?\d+")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class _Layout(NamedTuple):
    score: tuple[int, ...]
    separator: str
    #: The lines before the data.
    skipped: int
    header: list[str]
    #: Whether the data are a list of numbers, among which there may be remarks.
    listed: bool


class TextTable(Records):
    """``expected`` are column names by which to know the header. Every field is text."""

    renamed = True

    def __init__(self, path: Path, expected: Sequence[str], code_page: str) -> None:
        self._path, self.name, self.crs = path, path.stem, QgsCoordinateReferenceSystem()
        self.encoding = _encoding(path) or code_page
        #: True if nothing in the file says which encoding it has.
        self.guessed = self.encoding == code_page
        with self._open() as file:
            remarks = sum(1 for _ in takewhile(lambda line: line.startswith("#"), file))
        #: Lines of remarks that are passed over. Except in an RDB file, the last may be the header.
        self._remarks = max(remarks - (path.suffix.lower() != ".rdb") * HEAD // 2, 0)
        with self._open() as file:
            lines = list(islice(self._lines(file), HEAD))
        known = {folded(name) for name in expected}
        self.is_xyz = path.suffix.lower() not in SUFFIXES or path.suffix.lower() == ".xyz"
        if self.is_xyz and "z" in known:
            # Such a list needs no header, so a title of three words is none.
            known.add("field_3")
        layouts = (_layout(lines, separator, known) for separator in "\t;|, ")
        self._layout = layout = max(layouts, key=lambda layout: layout.score)
        if not any(layout.score):
            raise InputError(f"'{path.name}' has no row of column names with two columns or more.")
        self.is_xyz &= not any(layout.header)
        self.fields = Names(names_of(layout.header))
        if layout.separator != ",":
            cells = (cell for row in islice(self._rows(), HEAD) for cell in row)
            self.decimal_comma = any(map(has_decimal_comma, cells))

    def _open(self) -> Any:
        return self._path.open(encoding=self.encoding, errors="replace", newline="")

    def _lines(self, file: Any) -> Iterator[str]:
        """Without the mark with which DOS ends a file."""
        lines = islice(file, self._remarks, None)
        with self._path.open("rb") as tail:
            tail.seek(max(self._path.stat().st_size - 128, 0))
            marked = b"\x1a" in tail.read()
        return (line.replace("\x1a", "") for line in lines) if marked else lines

    def _rows(self) -> Iterator[list[str]]:
        _, separator, skipped, header, listed = self._layout
        width, usual, before = len(header), 0, self._remarks + skipped
        with self._open() as file:
            reader = _reader(islice(self._lines(file), skipped, None), separator, strict=True)
            try:
                for row in reader:
                    if usual and len(row) == width and row[0].strip():
                        yield row
                        continue
                    # A blank line, or a rule under the header.
                    if not "".join(row).strip(" \t" if usual else " \t-=_+/#"):
                        continue
                    if listed and _is_remark(row):
                        continue
                    if not usual and separator == "\t" and all(map(_WIDTH.fullmatch, row)):
                        continue
                    if not usual:
                        usual, numeric = len(row), list(map(is_number, row[:width]))
                    if separator == " " and len(row) > width and _ends_in_words(row, numeric):
                        row[width - 1 :] = [" ".join(row[width - 1 :])]
                    if len(row) != width:
                        if any(header) or not _differs_in_words(row, numeric):
                            self._check_width(row, usual, before + reader.line_num)
                        row = (row + [""] * width)[:width]
                    yield row
            except csv.Error as error:
                raise InputError(
                    f"'{self._path.name}' cannot be read at line {before + reader.line_num} "
                    f"({error}). Look for a stray quotation mark."
                ) from None

    def _check_width(self, row: list[str], usual: int, line: int) -> None:
        width = len(self._layout.header)
        spilt = len(row) > width and (len(row) != usual or "".join(row[width:]).strip())
        if spilt or (self._layout.separator == " " and len(row) < width):
            raise InputError(
                f"Line {line} of '{self._path.name}' has {len(row)} cells under {width} column "
                "names. A cell that holds the separator, such as a number with a decimal comma, "
                "needs quotation marks; or save the file with semicolons."
            )

    def read(self, indices: Sequence[int], points: bool, progress: Progress) -> Rows:
        columns: list[list[Any]] = [[] for _ in indices]
        texts: dict[str, str] = {}
        rows, count, size, seen = self._rows(), 0, self._path.stat().st_size, 0
        while batch := list(islice(rows, BATCH)):
            progress(seen / size)
            seen += len(batch) * len(",".join(batch[0]))
            count += len(batch)
            self.check_size(count)
            for column, index in zip(columns, indices):
                cells = [row[index] for row in batch]
                column.extend(map(texts.setdefault, cells, cells) if len(texts) < SHARED else cells)
        return Rows(np.arange(count), np.zeros(count), np.zeros(count), columns)


class Names:
    """As much of QgsFields as is used, but it keeps columns that share a name."""

    def __init__(self, names: list[str]) -> None:
        self._names = names

    def names(self) -> list[str]:
        return self._names

    def __iter__(self) -> Iterator[QgsField]:
        return (field(name, "String") for name in self._names)


def _encoding(path: Path) -> str | None:
    """The Unicode encoding that the file is in, if any."""
    with path.open("rb") as file:
        chunk = file.read(1 << 20)
        for mark, name in _MARKS:
            if chunk.startswith(mark):
                return name
        if chunk.count(0) > len(chunk) / 4:
            return "utf-16-le" if chunk[1::2].count(0) > chunk[::2].count(0) else "utf-16-be"
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while chunk:
                decoder.decode(chunk)
                chunk = file.read(1 << 20)
        except UnicodeDecodeError:
            return None
    return "utf-8-sig"


def _reader(lines: Any, separator: str, strict: bool = False) -> Any:
    if separator == " ":
        # Between numbers, a tab is one more blank.
        lines = (line.strip() for line in lines)
        lines = (
            line.expandtabs(1) if "\t" in line and line[0] in _NUMERIC else line for line in lines
        )
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _is_remark(row: Sequence[str]) -> bool:
    """A point may be called BASE or #3 too, but it has coordinates."""
    if not (row and (start := _REMARK.match(row[0]))):
        return False
    return (start[0] == row[0] and not start[1]) or sum(map(is_number, row[1:])) < 2


def _ends_in_words(row: list[str], numeric: list[bool]) -> bool:
    """Whether a row's surplus cells are the words of its last one, such as a station's name."""
    return list(map(is_number, row[: len(numeric)])) == numeric and not numeric[-1]


def _differs_in_words(row: list[str], numeric: list[bool]) -> bool:
    """Whether a point has the numbers that the first has, and a longer or shorter description."""
    end = [*numeric, False].index(False, 1)
    own = [*map(is_number, row), False][1 : end + 1]
    return end > 2 and not any(numeric[end:]) and own == [True] * (end - 1) + [False]


def names_of(header: Sequence[str]) -> list[str]:
    """A column without a name gets the one that QGIS gives it."""
    return [name.strip() or f"field_{k + 1}" for k, name in enumerate(header)]


def find_header(
    rows: Sequence[Sequence[str]], known: set[str]
) -> tuple[tuple[int, bool], int, list[str]]:
    """The likeliest header: its score, the rows before the data, and its cells.

    Where the data come first, the cells are empty.
    """
    best: tuple[tuple[int, bool], int, list[str]] = (0, False), 0, []
    by_number = any(re.fullmatch(r"field_\d+", name) for name in known)
    for index, row in enumerate(rows):
        filled = [folded(cell) for cell in row if cell.strip()]
        if len(filled) < 2:
            continue
        numbers, hits = sum(map(is_number, filled)), len(set(filled) & known)
        if numbers and len(lone := set(filled) & known) == 1 and lone < {"x", "y"}:
            # A flag such as Y in a row of data.
            hits = 0
        score = hits + (sum(map(is_coordinate_name, set(row))) == 2 > hits), False
        is_data = numbers >= (2 if by_number else len(filled)) and not _is_remark(row)
        if not best[0][0] and not hits and is_data:
            if _heads(row, rows[index + 1 :]):
                return (0, True), index + 1, list(row)
            # Numbers straight after a row of as many words are that header's data.
            if by_number or len(best[2]) != len(row):
                return (0, True), index, [""] * len(row)
            return (0, True), *best[1:]
        # A title may have two cells, such as "Exported:" and a date.
        under_title = not best[0][0] and len(filled) > 1 + sum(map(bool, best[2]))
        if not best[2] or score > best[0] or (under_title and _heads(row, rows[index + 1 :])):
            best = score, index + 1, list(row)
    return best


def _heads(row: Sequence[str], later: Sequence[Sequence[str]]) -> bool:
    """Whether a row of mostly numbers is a header: it has a word above a column of numbers
    or dates."""
    return any(
        re.fullmatch(r"\D{3,}", cell)
        and tidy(cell) not in MISSING
        and all(re.search(r"\d", "".join(each[k : k + 1])) for each in later[:5])
        for k, cell in enumerate(row)
    )


def _layout(lines: list[str], separator: str, known: set[str]) -> _Layout:
    """The likeliest header under one separator."""
    rows, ends, reader = [], [0], _reader(lines, separator)
    with suppress(csv.Error):
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    score, skipped, header = find_header(rows, known)
    data = [row for row in rows[skipped:] if row and not _is_remark(row)]
    listed = bool(data) and all(is_number(row[0]) for row in data)
    if listed and len(header) == len(data[0]) + 1 and re.fullmatch("[#/!%]+", header[0]):
        header = header[1:]
    torn = separator == "," and any(_TORN.fullmatch(cell) for row in data[:5] for cell in row)
    # Any title is a row of words, so spaces separate only where nothing else does.
    rank = (*score, bool(header) and separator != " " and not torn, 0 if torn else len(header))
    return _Layout(rank, separator, ends[skipped], header, listed)
