"""A wide or a long table as many sets of values, one for each band."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from ...core import InputError
from .dates import as_text, to_days
from .run import Run
from .table import Table

#: A GeoTIFF holds no more.
MAX_BANDS = 65_535


class ValueSet(NamedTuple):
    name: str
    #: Its rows of the table, and their values.
    rows: np.ndarray
    values: np.ndarray


def value_fields(run: Run) -> list[str]:
    """The fields to read: FIELDS, or FIELD and GROUP_FIELD."""
    wide, long = run.texts("FIELDS"), [run.text("FIELD"), run.text("GROUP_FIELD")]
    if (wide and not long[1]) or (all(long) and not wide):
        return wide or long
    raise InputError(
        f"Give either {run.label('FIELDS')}, for a table with a column for each map, or both "
        f"{run.label('FIELD')} and {run.label('GROUP_FIELD')}, for a row for each station and map."
    )


def value_sets(table: Table) -> list[ValueSet]:
    """Rows that no band can use are left out of the table."""
    run = table.run
    if run.given("FIELDS"):
        everyone = np.arange(len(table))
        sets = [ValueSet(name, everyone, table.measurements(name)) for name in run.texts("FIELDS")]
        table.skip(
            np.all([np.isnan(each.values) for each in sets], axis=0), "no value in any field"
        )
        return sets
    group = run.text("GROUP_FIELD")
    names, member = np.unique([as_text(value) for value in table.raw(group)], return_inverse=True)
    if len(names) > MAX_BANDS:
        raise InputError(
            f"'{group}' has {len(names):,} different values; the limit is {MAX_BANDS:,} bands. "
            "Check the field, or filter the table and map it in parts."
        )
    table.skip(names[member] == "", f"no value in {group}")
    values = table.require(run.text("FIELD"))
    groups = np.split(np.argsort(member, kind="stable"), np.cumsum(np.bincount(member))[:-1])
    return [
        ValueSet(str(names[k]), groups[k], values[groups[k]])
        for k in _order(table, names.tolist())
        if names[k]
    ]


def _order(table: Table, names: list[str]) -> list[int]:
    """By date, by number, or as text with its numbers in order."""
    try:
        days = to_days(names, "The group field")
    except InputError as error:
        table.run.warn(f"{error} The bands are in the order of their text.")
        days = None
    if days is not None:
        return np.argsort(days.values, kind="stable").tolist()
    try:
        return np.argsort([float(name or 0) for name in names], kind="stable").tolist()
    except ValueError:
        keys = [re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.lower()) for name in names]
        return sorted(range(len(names)), key=keys.__getitem__)
