"""Numbers that stand for "missing", known by how they stand apart from the others and repeat."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ..support.log import Log

#: So many of the lowest and of the highest values are looked at.
OUTERMOST = 5
#: A run of one digit, such as −99.9 or 8888, a well log's null, or the end of a type's range.
_CODE = re.compile(
    r"-9\.?9[9.]*|9{3}[9.]*|-?([1-8])\1{3,}(\.\1+)?|-([78])\3\3|-999\.25"
    r"|-?3276[78]|65535|.*e\+[23]\d"
)
#: Real values pile up at these: nothing, and all.
_NATURAL = (0.0, 1.0, 100.0)


def is_code(values: np.ndarray, code: float) -> np.ndarray:
    """Also where the code has been through single precision, as −99.989998 has."""
    return np.abs(values - code) <= 1.2e-7 * abs(code)


def looks_like_a_code(value: float) -> bool:
    return bool(_CODE.fullmatch(f"{value:.7g}"))


def warn_of_codes(log: Log, columns: Sequence[np.ndarray], title: str) -> None:
    """Name and count the likely codes in some columns of one table."""
    values = np.concatenate(columns)
    found = _apart(values)
    # One column's code may lie among another's measurements.
    for column in columns if len(columns) > 1 else ():
        found += filter(looks_like_a_code, _apart(column))
    codes = {float(f"{code:.7g}") if looks_like_a_code(code) else code for code in found}
    for code in sorted(codes):
        log.warn(
            f"{title} has the value {code:.15g} {is_code(values, code).sum():,} time(s), apart "
            f"from the others. If it means 'missing', set {log.label('MISSING_VALUE')} to "
            f"{code:.15g}."
        )


def _apart(values: np.ndarray) -> list[float]:
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    ends = sorted({*range(len(levels))[:OUTERMOST], *range(len(levels))[-OUTERMOST:]})
    written = [k for k in ends if looks_like_a_code(levels[k])]
    rest, repeats = np.delete(levels, written), np.delete(counts, written)
    found = _repeated(rest, repeats) + _repeated(rest[::-1], repeats[::-1])
    rest = rest[~np.isin(rest, found)]
    found += [
        levels[k]
        for k in written
        if not rest.size or max(rest[0] - levels[k], levels[k] - rest[-1]) > np.ptp(rest) / 20
    ]
    return list(map(float, found))


def _repeated(levels: np.ndarray, counts: np.ndarray) -> list[float]:
    """The first few of some sorted values, as 997 and 998, if they repeat and stand apart.

    The further apart one stands, the less often it must repeat.
    """
    for size in (3, 2, 1) if len(levels) > 2 * OUTERMOST else ():
        last, others, fewest = levels[size - 1], levels[size:], counts[:size].min()
        usual = np.median(counts[size:][:OUTERMOST])
        # Small positive values that repeat are mostly a detection limit, or half of one.
        natural = last in _NATURAL or 0 < last < others[0]
        least = 2.0 if natural or size > 1 else max(4 * usual / fewest, 0.25)
        # The far end may have codes too.
        if fewest > usual and abs(others[0] - last) > least * np.ptp(others[:-1]):
            return list(levels[:size])
    return []
