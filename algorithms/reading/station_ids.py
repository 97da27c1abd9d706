"""Matching the ids of a table of values to those of the stations."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

#: A number, perhaps with the X that R puts before a column name.
_NUMBER = re.compile(r"x?0*(\d+)(?:[.,]0*)?")


def _loose(text: str) -> str:
    """028468, 28468 and 28468.0 are one id, read in three ways."""
    folded = text.strip().casefold()
    match = _NUMBER.fullmatch(folded)
    return match[1] if match else folded


def match(ids: Sequence[str], stations: Sequence[str]) -> np.ndarray:
    """Each id's index among the ``stations``, or −1. An id that could be two of them is neither."""
    exact = {text: index for index, text in enumerate(stations) if text}
    loose: dict[str, int] = {}
    for text, index in exact.items():
        loose[_loose(text)] = -1 if _loose(text) in loose else index
    return np.array([exact.get(text, loose.get(_loose(text), -1)) for text in ids], np.intp)


def some_of(names: Sequence[str]) -> str:
    more = f" and {len(names) - 8:,} more" if len(names) > 8 else ""
    return ", ".join(names[:8]) + more
