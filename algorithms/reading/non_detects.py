"""Values that a laboratory or a gauge reports as beyond a limit: <0.5, ND, T, >2000."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .numbers import tidy

#: A row's mark. The first two carry their limit. ND may also mean "no data".
BELOW, ABOVE, UNDETECTED, DOUBTFUL, TRACE = 1, 2, 3, 4, 5
_NUMBER = r"([+-]?[\d.,](?:[\d.,' ]*\d)?(?:e[+-]?\d+)?)"
_NAMES = r"n\.?/?d\.?|n\.n\.|bdl|lod|loq|m?dl|rl|lq|ld|bg|nwg"
_LESS = r"(?:<|≤|&lt;|lt)=?"
#: Marks inside a value. U stands for undetected; J and E for estimated, B for found in the blank
#: too, and D for diluted, all of which are measurements.
_MARKED = (
    (re.compile(rf"(?:(?:{_NAMES})[ ,:]*)?\(?{_LESS} *{_NUMBER}\)? *(?:uj?|j|{_NAMES})?"), BELOW),
    (re.compile(rf"(?:< *)?(?:{_NAMES}|uj?) *[(=:]? *{_NUMBER}\)?"), BELOW),
    (re.compile(rf"{_NUMBER} *\(?(?:uj?|<|{_NAMES})\)?"), BELOW),
    (re.compile(rf"(?:>|≥|&gt;|gt)=? *{_NUMBER}(?: *[je])?"), ABOVE),
    (re.compile(rf"{_NUMBER}(?: *j[+-]?| +[jbde]{{1,2}}| *\([jbde]\))"), 0),
    (re.compile(rf"(?:[je] +|= *){_NUMBER}"), 0),
)
_UNDETECTED = re.compile(
    r"(<|b\.?|below )?\s*(lod|loq|m?dl|rl|lq|ld|bg|nwg|d\.l\.?|detection( limit)?)"
    r"|(not |non-? ?|un)detect(ed)?|n\.n\.?"
)
_WORDS = {"nd": DOUBTFUL, "n.d.": DOUBTFUL, "n.d": DOUBTFUL, "n/d": DOUBTFUL}
# Ip is Spain's "inapreciable".
_WORDS |= dict.fromkeys(("t", "tr", "tr.", "trace", "traces", "ip", "spur", "spuren"), TRACE)


class Censored(NamedTuple):
    """The limit that each row lies below, and the one that it lies above. NaN for none."""

    below: np.ndarray
    above: np.ndarray

    def take(self, rows: np.ndarray) -> Censored:
        return Censored(self.below[rows], self.above[rows])


def mark_of_word(word: str) -> int:
    """Of a tidy text that has no number; 0 if it is no mark."""
    return _WORDS.get(word, UNDETECTED if _UNDETECTED.fullmatch(word) else 0)


def marks_of(raw: Sequence[Any] | np.ndarray) -> tuple[Sequence[Any], np.ndarray] | None:
    """The column with only its numbers left, and each row's mark. None if no row has one."""
    if isinstance(raw, np.ndarray):
        return None
    with suppress(TypeError):
        if not re.search(r"[^\d.,+\- ]", "".join(raw)):
            return None
    found = {}
    texts = {
        value
        for value in raw
        if isinstance(value, str) and not (value[:1].isdigit() and value[-1].isdigit())
    }
    for text in texts:
        word = tidy(text)
        if mark := mark_of_word(word):
            found[text] = "", mark
        elif not (word[-1:].isdigit() and word[0] in "+-.0123456789"):
            for pattern, mark in _MARKED:
                if match := pattern.fullmatch(word):
                    found[text] = match[1], mark
                    break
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
