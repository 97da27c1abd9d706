"""Units of measurement, and the column that gives each row's."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...core import InputError
from .labels import distinct
from .numbers import MISSING, tidy
from .station_ids import some_of

_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "mc": 1e-6, "m": 1e-3, "c": 1e-2, "d": 0.1, "": 1.0}
_PREFIXES |= {"k": 1e3}
#: Each unit's kind, and its size among those of that kind.
_SIZES = {
    prefix + base: (base, size)
    for base in ("g", "l", "m", "mol", "eq", "s", "bq")
    for prefix, size in _PREFIXES.items()
}
_SIZES |= {"t": ("g", 1e6), "m3": ("l", 1e3), "dm3": ("l", 1.0), "cm3": ("l", 1e-3)}
_SIZES |= {"in": ("m", 0.0254), "ft": ("m", 0.3048), "ftus": ("m", 1200 / 3937)}
_SIZES |= {"yd": ("m", 0.9144), "fathom": ("m", 1.8288)}
_SIZES |= {"%": ("g/g", 1e-2), "‰": ("g/g", 1e-3), "ppm": ("g/g", 1e-6), "ppb": ("g/g", 1e-9)}
# A litre of rain on a square metre is a millimetre.
_SIZES |= dict.fromkeys(("l/m2", "kg/m2"), ("m", 1e-3))
_SPELLINGS = (
    (r"[µμ]|micro", "u"),
    (r"milli", "m"),
    (r"centi", "c"),
    (r"kilo", "k"),
    (r"gram(me)?s?", "g"),
    (r"lit(er|re)s?", "l"),
    (r"met(er|re)s?", "m"),
    (r"inch(es)?", "in"),
    (r"feet|foot", "ft"),
    (r"us[ -]?(survey )?ft", "ftus"),
    (r"yards?", "yd"),
    (r"fathoms", "fathom"),
    (r"percent|wt\.? ?%", "%"),
    (r"³|\^3", "3"),
    (r"²|\^2", "2"),
    (r"[ ·.*]+(\w+?)\^?(?:-1|⁻¹)", r"/\1"),
    (r"[ ·.*]+m\^?-([23])", r"/m\1"),
    (r" per | */ *", "/"),
)
#: Where a capital may mean mega or peta. Laboratories mean milligrams by MG/L and Mg/kg.
_LARGE = re.compile(r"MBq.*|ML|[MPN][gm](/(?![lLk]).*)?")
#: Such as 0.1 mm, mg/100 g, or mg/L as N.
_UNIT = re.compile(r"(\d*\.?\d+)? *([^\s/]+)(?:/(\d+)? *([^\s/]+))?((?: +\S+)*)")


class Unit(NamedTuple):
    """Units of one ``kind`` can be converted. One that is not known is a kind of its own."""

    kind: str
    size: float = 1.0
    known: bool = False

    @classmethod
    def of(cls, text: str) -> Unit:
        word = tidy(text).strip("[]()")
        for pattern, plain in _SPELLINGS:
            word = re.sub(pattern, plain, word)
        if not (match := _UNIT.fullmatch(word)) or _LARGE.fullmatch(text.strip()):
            return cls(word)
        count, above, per, below, rest = match.groups()
        if (whole := f"{above}/{below}") in _SIZES:
            above, below = whole, None
        if above not in _SIZES or (below and below not in _SIZES):
            return cls(word)
        (kind, size), (under, divisor) = _SIZES[above], _SIZES.get(below, ("", 1.0))
        size *= float(count or 1) / float(per or 1) / divisor
        return cls(f"{kind}{'/' * bool(under)}{under}{rest}", float(f"{size:.12g}"), True)


class UnitColumn:
    """The units of some ``rows`` of a column. ``title`` names the column in messages."""

    def __init__(self, raw: Sequence[Any] | np.ndarray, rows: np.ndarray, title: str) -> None:
        self.title, self._rows = title, rows
        self._texts, self._member = distinct(raw)
        self._units = [None if tidy(text) in MISSING else Unit.of(text) for text in self._texts]
        #: The rows that need a unit and have none.
        self.blank = rows & np.array([unit is None for unit in self._units])[self._member]

    def names(self, among: np.ndarray | bool = True) -> list[str]:
        """A spelling of each unit, the commonest first."""
        counts = np.bincount(self._member[self._rows & among], minlength=len(self._texts))
        totals: Counter[Unit] = Counter()
        spellings: dict[Unit, str] = {}
        for k in np.argsort(-counts, kind="stable"):
            if counts[k] and (unit := self._units[k]):
                totals[unit] += int(counts[k])
                spellings.setdefault(unit, self._texts[k])
        return [spellings[unit] for unit, _ in totals.most_common()]

    def factors(self, target: str, among: np.ndarray | bool = True) -> np.ndarray:
        """What brings each row into the ``target``. Refuses units that cannot be converted."""
        goal = Unit.of(target)
        if odd := [name for name in self.names(among) if Unit.of(name).kind != goal.kind]:
            raise InputError(
                f"{self.title} has values in {some_of(odd)}, which cannot be converted to "
                f"{target}. Convert those rows, or filter them out."
            )
        sizes = [
            unit.size if unit and unit.kind == goal.kind else goal.size for unit in self._units
        ]
        return (np.array(sizes) / goal.size)[self._member]


def look_like_units(names: Sequence[str]) -> bool:
    """A column called "unit" may as well hold soil units or formations."""
    marked = (re.search(r"[/°]|^deg|celsius|fahrenheit|kelvin", tidy(name)) for name in names)
    return any(marked) or any(Unit.of(name).known for name in names) or set(names) <= set("CFK")


def converted(values: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Rounded, so that 0.0039 mg/L is exactly the 3.9 µg/L of another row, or of a limit."""
    values, rows = values * factors, factors != 1
    levels, member = np.unique(values[rows], return_inverse=True)
    values[rows] = np.array([float(f"{level:.13g}") for level in levels])[member]
    return values


def brings_together(values: np.ndarray, factors: np.ndarray) -> bool:
    """Whether the rows of different units are more alike in size once they are converted."""
    rows = np.abs(values) > 0
    logs = np.log(np.abs(values[rows]))
    return not rows.any() or bool(np.var(logs + np.log(factors[rows])) <= np.var(logs))
