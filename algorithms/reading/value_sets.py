"""A wide or a long table as many sets of values, one for each band."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core import InputError
from .columns import Table
from .dates import as_text, to_days
from .non_detects import Censored

#: A GeoTIFF holds no more.
MAX_BANDS = 65_535


class ValueSet(NamedTuple):
    name: str
    #: Its rows of the table, and their values.
    rows: np.ndarray
    values: np.ndarray
    censored: Censored | None = None


@dataclass(frozen=True)
class Layout:
    """Where a table has its values: a map in each of ``fields``, or one for each ``group``."""

    fields: tuple[str, ...]
    group: str = ""
    #: False for the one field of a single map.
    series: bool = True

    @property
    def names(self) -> list[str]:
        return [*self.fields, self.group] if self.group else list(self.fields)


def value_sets(table: Table, layout: Layout) -> list[ValueSet]:
    """Rows that no map can use are left out of the table."""
    group = layout.group
    if not group:
        everyone = np.arange(len(table))
        sets = [
            ValueSet(name, everyone, *c)
            for name, c in zip(layout.fields, table.censorable(layout.fields))
        ]
        empty = np.all([np.isnan(each.values) for each in sets], axis=0)
        table.skip(empty, f"no value in {'any field' if layout.series else layout.fields[0]}")
        return sets
    names, member = np.unique([as_text(value) for value in table.raw(group)], return_inverse=True)
    if len(names) > MAX_BANDS:
        raise InputError(
            f"'{group}' has {len(names):,} different values; the limit is {MAX_BANDS:,} bands. "
            "Check the field, or filter the table and map it in parts."
        )
    table.skip(names[member] == "", f"no value in {group}")
    ((values, censored),) = table.censorable(layout.fields)
    table.skip(np.isnan(values), f"no value in {layout.fields[0]}")
    groups = np.split(np.argsort(member, kind="stable"), np.cumsum(np.bincount(member))[:-1])
    return [
        ValueSet(str(names[k]), groups[k], values[groups[k]], censored and censored.take(groups[k]))
        for k in _order(table, names.tolist())
        if names[k]
    ]


def _order(table: Table, names: list[str]) -> list[int]:
    """By date, by number, or as text with its numbers in order."""
    try:
        days = to_days(names, "The group field")
    except InputError as error:
        table.log.warn(f"{error} The bands are in the order of their text.")
        days = None
    if days is not None:
        return np.argsort(days.values, kind="stable").tolist()
    try:
        return np.argsort([float(name or 0) for name in names], kind="stable").tolist()
    except ValueError:
        keys = [re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.lower()) for name in names]
        return sorted(range(len(names)), key=keys.__getitem__)
