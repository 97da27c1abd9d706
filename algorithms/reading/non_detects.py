"""Values that a laboratory or a gauge reports as beyond a limit: <0.5, ND, T, >2000."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .numbers import tidy

#: A row's mark. The first two carry their limit. ND may also mean "no data".
BELOW, ABOVE, UNDETECTED, DOUBTFUL, TRACE = 1, 2, 3, 4, 5
_LIMITED = re.compile(r"(<|≤|&lt;|>|≥|&gt;)=?\s*([+-]?[\d.,].*)")
_UNDETECTED = re.compile(
    r"(<|b\.?|below )?\s*(lod|loq|m?dl|rl|lq|ld|bg|nwg|d\.l\.?|detection( limit)?)"
    r"|(not |non-? ?|un)detect(ed)?"
)
_WORDS = {"nd": DOUBTFUL, "n.d.": DOUBTFUL, "n.d": DOUBTFUL, "n/d": DOUBTFUL}
_WORDS |= dict.fromkeys(("t", "tr", "tr.", "trace"), TRACE)


class Censored(NamedTuple):
    """The limit that each row lies below, and the one that it lies above. NaN for none."""

    below: np.ndarray
    above: np.ndarray

    def take(self, rows: np.ndarray) -> Censored:
        return Censored(self.below[rows], self.above[rows])


def marks_of(raw: Sequence[Any] | np.ndarray) -> tuple[Sequence[Any], np.ndarray] | None:
    """The column with only its numbers left, and each row's mark. None if no row has one."""
    if isinstance(raw, np.ndarray):
        return None
    found = {}
    for text in {value for value in raw if isinstance(value, str) and not value[:1].isdigit()}:
        word = tidy(text)
        if match := _LIMITED.fullmatch(word):
            found[text] = match[2], BELOW if match[1] in ("<", "≤", "&lt;") else ABOVE
        elif word in _WORDS or _UNDETECTED.fullmatch(word):
            found[text] = "", _WORDS.get(word, UNDETECTED)
    if not found:
        return None
    pairs = [
        found.get(value, (value, 0)) if isinstance(value, str) else (value, 0) for value in raw
    ]
    return [pair[0] for pair in pairs], np.array([pair[1] for pair in pairs], np.int8)


def stand_ins(values: np.ndarray, censored: Censored) -> np.ndarray:
    """Half the limit for a non-detect, as is the custom; the limit where that makes no sense."""
    halves = np.where(censored.below > 0, censored.below / 2, censored.below)
    return np.where(np.isnan(halves), values, halves)
