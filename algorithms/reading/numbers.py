"""Attribute values as numbers, however they were typed."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...core import InputError
from ..support.compat import is_null

#: The signs and the words that tables have for a missing value.
MISSING = {"", "-", "--", "—", ".", "?", "*"}
MISSING |= {"na", "n/a", "n.a.", "#n/a", "nd", "nan", "null", "none"}
_SIGNS = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
# The full-width forms that East Asian keyboards type.
_SIGNS.update({0xFEE0 + code: chr(code) for code in range(0x21, 0x7F)})
#: One mark before exactly three digits: a decimal mark, or a thousands separator.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_PLAIN = re.compile(r"[+-]?(?:(?:\d+([.,])?\d*|([.,])\d+)(?:e[+-]?\d+)?|inf|infinity)")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ '.,])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_OTHER = {".": ",", ",": "."}


class Numbers(NamedTuple):
    #: NaN where a value is missing or unreadable.
    values: np.ndarray
    #: The rows that hold something other than a number or a word for "missing".
    unreadable: np.ndarray


def tidy(value: Any) -> str:
    return "" if is_null(value) else str(value).translate(_SIGNS).strip().lower()


def is_number(text: str) -> bool:
    return bool(_PLAIN.fullmatch(tidy(text)))


def has_decimal_comma(text: str) -> bool:
    """Whether the text is a number whose comma can only be a decimal mark."""
    text = tidy(text)
    return "," in text and bool(_PLAIN.fullmatch(text)) and not _EITHER.fullmatch(text)


def to_numbers(raw: Sequence[Any] | np.ndarray, name: str, decimal_comma: bool = False) -> Numbers:
    """Read a column. ``decimal_comma`` says that other columns of its file have one."""
    if isinstance(raw, np.ndarray):
        return Numbers(raw, np.empty(0, np.intp))
    if not decimal_comma:
        try:
            # float() would also take 1_000, which in a table is a code and no number.
            if not (raw and isinstance(raw[0], str) and "_" in "".join(raw)):
                return Numbers(np.fromiter(map(float, raw), float, len(raw)), np.empty(0, np.intp))
        except (TypeError, ValueError):
            pass
    cells = [value if isinstance(value, (int, float)) else tidy(value) for value in raw]
    texts = dict.fromkeys(cell for cell in cells if isinstance(cell, str))
    known = _interpret(list(texts), name, decimal_comma)
    values = [known.get(cell, np.nan) if isinstance(cell, str) else cell for cell in cells]
    unreadable = [row for row, cell in enumerate(cells) if cell in texts and cell not in known]
    return Numbers(np.array(values, float), np.array(unreadable, np.intp))


def _interpret(texts: list[str], name: str, decimal_comma: bool) -> dict[str, float]:
    """The value of each text that has one. The clear ones settle what ``1,234`` means."""
    known, doubtful = {}, []
    decimal, grouping = {","} if decimal_comma else set(), set()
    for text in texts:
        if text in MISSING:
            known[text] = np.nan
        elif match := _EITHER.fullmatch(text):
            doubtful.append((text, match[1]))
        elif match := _PLAIN.fullmatch(text):
            decimal.add(match[1] or match[2])
            known[text] = float(text.replace(",", "."))
        elif match := _GROUPED.fullmatch(text):
            grouping.add(match[1])
            decimal.add(match[2])
            known[text] = float(text.replace(match[1], "").replace(",", "."))
    for text, mark in doubtful:
        as_decimal, as_whole = text.replace(",", "."), text.replace(mark, "")
        if mark in grouping and mark not in decimal:
            known[text] = float(as_whole)
        elif mark not in grouping and (
            (mark == "." and ("." in decimal or "," not in decimal))
            or (mark in decimal and _OTHER[mark] not in decimal)
        ):
            known[text] = float(as_decimal)
        else:
            raise InputError(
                f"{name} is ambiguous: '{text}' may be {as_decimal} or {as_whole}. Write its "
                "numbers with one kind of decimal mark, best a point, and no thousands separator."
            )
    return known
