"""Attribute values as the texts that name stations, groups and dates."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime

from ..support.compat import is_null


def as_text(value: Any) -> str:
    """A value as a label: dates in ISO form, and whole numbers without a decimal point."""
    if isinstance(value, str):
        return value.strip()
    if is_null(value):
        return ""
    if isinstance(value, QDateTime) and not value.isValid():
        # Such as the hour that summer time skips.
        return f"{as_text(value.date())}T{as_text(value.time())}"
    if isinstance(value, (QDate, QDateTime, QTime)):
        return value.toString(Qt.DateFormat.ISODate)
    if isinstance(value, float):
        return f"{value:.15g}"
    return str(value).strip()


def distinct(raw: Sequence[Any] | np.ndarray) -> tuple[list[str], np.ndarray]:
    """A column's different texts, and each row's index among them."""
    seen: dict[str, int] = {}
    if isinstance(raw, list) and set(map(type, raw)) <= {str, int, QDate}:
        # Each different value is turned into text only once.
        index = {value: seen.setdefault(as_text(value), len(seen)) for value in dict.fromkeys(raw)}
        return list(seen), np.fromiter(map(index.__getitem__, raw), np.intp, len(raw))
    texts = (value.strip() if isinstance(value, str) else as_text(value) for value in raw)
    member = np.fromiter((seen.setdefault(text, len(seen)) for text in texts), np.intp, len(raw))
    return list(seen), member


def without_accents(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.replace("ł", "l"))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def words_of(name: str) -> list[str]:
    """Of a column's name, such as MESS_DATUM or ActivityStartDate."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W\d_]+", without_accents(spaced).lower())


def has_word(name: str, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words_of(name))


def named(names: Sequence[str], pattern: str) -> list[str]:
    return [name for name in names if has_word(name, pattern)]
