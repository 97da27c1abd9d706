"""What stands beside a value and changes its meaning: a qualifier, a limit, a unit or a minus."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core import InputError
from .coordinates import is_coordinate_name
from .labels import as_text, distinct, has_word, named, words_of
from .non_detects import ABOVE, BELOW, TRACE, UNDETECTED, mark_of_word
from .numbers import MISSING, is_number, tidy
from .records import Records, folded
from .units import Unit

#: A qualifier that is not known.
UNKNOWN = -1
_BELOW = re.compile(
    r"(<|≤|&lt;)=?|lt|less than|u[j*]?|ju|k|n\.?/?d\.?|\*?non-? ?detect\w*|(left.)?censored"
    r"|detected,? not quantified|(\*?present )?(below|<) ?(\w+ )*(limit|[a-z]?[dqr]l)"
)
_ABOVE = re.compile(
    r"(>|≥|&gt;)=?|gt|greater than|tntc|(\*?present )?(above|>) ?(\w+ )*(limit|[a-z]?[dqr]l)"
)
_MEASURED = re.compile(r"=|j[+-]?|[abdev]|ok|detect(ed)?( and quantified)?|estimated|not reported")
#: These show a qualifier whatever its field is called. U may as well mean "urban".
_PLAIN_MARKS = {"<", "<=", "nd", "not detected", "bdl"}
_YES, _NO = {"y", "yes", "true", "t", "1"}, {"n", "no", "false", "f", "0"}
_QUALIFIER_WORDS = (
    r"qual|qualif\w+|q|remarks?|rmk|flags?|condition|cens\w*|(non)?detect(ed|s)?|nd|bdl|sign|"
    r"operator|prefix|vorzeichen"
)
_LIMIT_WORDS = r"limit[e]?|lod|loq|m?dl|m?rl|pql|[a-z]*grenze"
_UNIT_WORDS = (
    r"units?|uom|(mass|maß)?einheit|unites?|unidad(es?)?|unita|eenheid|enhed|enhet|jednostka"
)
_RESULT_WORDS = r"results?|value|measure|lab|cd|code|text|detection|reporting|quantitation|method"


@dataclass(frozen=True)
class Laboratory:
    """How the value ``fields`` mark what lies beyond a limit, and what they are measured in."""

    fields: tuple[str, ...] = ()
    #: What ND lies below.
    limit: float | None = None
    qualifier_field: str = ""
    limit_field: str = ""
    negative_is_limit: bool = False
    unit_field: str = ""
    #: What to convert to, if not the commonest unit.
    units: str = ""
    #: A field whose values may be different quantities, each in a unit of its own.
    group_field: str = ""
    date_format: str = ""

    @property
    def columns(self) -> list[str]:
        """Those that mark non-detects."""
        return [name for name in (self.qualifier_field, self.limit_field) if name]

    def unnamed(self, records: Records) -> Unnamed:
        """Other fields that may belong to the values: by their name, or by their first rows."""
        names, found, values = records.fields.names(), Unnamed(), set(map(folded, self.fields))
        marked = len(self.fields) == 1 and not self.qualifier_field
        for name, cells in zip(names, records.head()):
            if folded(name) in values or names.count(name) > 1:
                continue
            texts = {tidy(cell) for cell in set(cells)} - MISSING.difference(_PLAIN_MARKS)
            coded = len(texts) <= 20
            if has_word(name, _UNIT_WORDS) or (coded and _are_units(texts)):
                kind = found.limit_units if has_word(name, _LIMIT_WORDS) else found.units
                wanted = coded and (len(texts) > 1 or records.is_worth_reading(name))
            else:
                plain = coded and texts & _PLAIN_MARKS and not re.search(r"\d", "".join(texts))
                by_name = names_a_limit(name) or (coded and _is_named(name))
                kind = found.marks
                wanted = marked and bool(plain or (by_name and records.is_worth_reading(name)))
            if wanted and not _is_of_another(name, " ".join(self.fields), names):
                kind.append(name)
        found.doubtful.update(
            name for name in found.units if self._may_be_of_another(name, records)
        )
        return found

    def _may_be_of_another(self, name: str, records: Records) -> bool:
        """A column of units follows another quantity, or is named for something of its own."""
        names, own = records.fields.names(), _own_words(name)
        if has_word(name, _UNIT_WORDS) and own:
            return not all(own & set(words_of(each)) for each in self.fields)
        index = max(names.index(name) - 1, 0)
        before, cells = names[index], records.head()[index]
        is_value = folded(before) in map(folded, self.fields)
        aside = is_value or _is_named(before) or is_coordinate_name(before)
        return not aside and index > 0 and any(map(is_number, cells))


@dataclass(frozen=True)
class Unnamed:
    """Fields that seem to belong to the values, though the user has not said so."""

    marks: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    limit_units: list[str] = field(default_factory=list)
    #: Those of the ``units`` that may as well be of another field.
    doubtful: set[str] = field(default_factory=set)


def _are_units(texts: set[str]) -> bool:
    """Letters such as M, or ML and CL, may as well be classes."""
    plain = any("/" in text or text in ("ppm", "ppb", "mm", "ft") for text in texts)
    return plain and all(Unit.of(text).known for text in texts)


def names_a_limit(name: str) -> bool:
    return has_word(name, _LIMIT_WORDS) and not has_word(name, "units?|type|upper")


def _is_named(name: str) -> bool:
    return names_a_limit(name) or has_word(name, f"{_QUALIFIER_WORDS}|{_UNIT_WORDS}")


def _own_words(name: str) -> set[str]:
    common = f"{_QUALIFIER_WORDS}|{_LIMIT_WORDS}|{_UNIT_WORDS}|{_RESULT_WORDS}"
    return {word for word in words_of(name) if not re.fullmatch(common, word)}


def _is_of_another(name: str, value: str, names: Sequence[str]) -> bool:
    """Whether it is, say, Pb_flag beside the value field Zn."""
    own = _own_words(name)
    analytes = (other for other in names if not _is_named(other))
    return (
        bool(own)
        and not own & set(words_of(value))
        and any(own <= set(words_of(other)) for other in analytes if other != name)
    )


def units_named_for(value: str, records: Records) -> list[str]:
    """Such as depth_unit, for the field depth."""
    columns = named(records.fields.names(), _UNIT_WORDS)
    return [name for name in columns if set() < _own_words(name) <= set(words_of(value))]


def qualifiers(raw: Sequence[Any] | np.ndarray, name: str) -> np.ndarray:
    """Each row's mark. Raises InputError for yes and no where the name does not say to what."""
    texts, member = distinct(raw)
    words = [tidy(text) for text in texts]
    given = set(words) - MISSING - {"nan"}
    if given - {"t"} and given <= _YES | _NO:
        censored = has_word(name, r"cens\w*|non|not|nondetect\w*|nd|bdl|below|less") or "<" in name
        if not censored and not has_word(name, r"detect\w*|quantified"):
            raise InputError(
                f"The field '{name}' holds yes and no, but its name does not say which is a "
                "non-detect. Call it 'censored' or 'detected'."
            )
        marks = [BELOW * (word in (_YES if censored else _NO)) for word in words]
    else:
        marks = list(map(_mark, words))
    return np.array(marks, np.int8)[member]


def _mark(word: str) -> int:
    if _BELOW.fullmatch(word) or mark_of_word(word) == UNDETECTED:
        return BELOW
    if _ABOVE.fullmatch(word):
        return ABOVE
    # GHCN lists its flags with commas, and that of a trace comes first.
    if mark_of_word(word.partition(",")[0]) == TRACE:
        return TRACE
    codes = re.split(r"[,;/ ]+", word)
    if {"u", "uj", "<", "nd"} & set(codes):
        return BELOW
    return 0 if word in MISSING or word[0] == "," or _MEASURED.fullmatch(word) else UNKNOWN


def blanks(raw: Sequence[Any] | np.ndarray, values: np.ndarray) -> np.ndarray:
    """The rows with nothing in them. NA is not nothing: it may mean "not analysed"."""
    empty = np.isnan(values)
    empty[empty] = [as_text(raw[row]) in ("", "nan") for row in np.flatnonzero(empty)]
    return empty


def negative_codes(values: np.ndarray) -> np.ndarray:
    """Negative numbers that look like codes: few, repeated, and not the others' next steps down."""
    codes, counts = np.unique(values[values < 0], return_counts=True)
    if not 0 < len(codes) <= min(8, counts.sum() / 2):
        return codes[:0]
    others = np.unique(values[values >= 0][:100_000])
    if len(others) < 2 * len(codes) + 1:
        return codes[:0]
    step = np.diff(others).min()
    # Whole degrees of frost go on from 0 without a gap. So does −1 for a trace, but under a
    # pile of zeros or a long tail.
    goes_on = np.diff(np.r_[codes, others[0]]).max() < 3.5 * step
    like_rain = len(others) >= 30 or (np.mean(values == 0) > 0.2 and others[-1] > 10 * step)
    return codes if not goes_on or (len(codes) == 1 and like_rain) else codes[:0]
