"""Bringing a table's values and limits into one unit."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ...core import InputError
from ..support.log import Log
from .labels import distinct
from .laboratory import Laboratory, Unnamed
from .records import Records
from .station_ids import some_of
from .times.stamps import DateReader
from .units import Unit, UnitColumn, brings_together, look_like_units


class Conversion:
    """``raw`` gives a field's cells, and ``title`` its name for messages."""

    def __init__(
        self,
        log: Log,
        lab: Laboratory,
        unnamed: Unnamed,
        raw: Callable[[str], Any],
        title: Callable[[str], str],
    ) -> None:
        self._log, self._lab, self._unnamed, self._raw, self._title = log, lab, unnamed, raw, title
        #: The unit that all values are now in, if that is known.
        self.unit = ""

    def factors(self, values: np.ndarray, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of the values and of the limits. They are NaN for a row whose unit is not known."""
        lab, has_value, has_limit = self._lab, ~np.isnan(values), ~np.isnan(limits)
        of_limits, factors, targets = None, np.ones(len(values)), []
        if has_limit.any() and len(self._unnamed.limit_units) == 1:
            of_limits = self._column(self._unnamed.limit_units[0], has_limit)
            has_limit = of_limits.blank
        names = [lab.unit_field] if lab.unit_field else self._unnamed.units
        columns = [(self._column(name, has_value | has_limit), name) for name in names]
        # One that is the same all through must not hide one that is not.
        for column, name in sorted(columns, key=lambda pair: -len(pair[0].names())):
            if targets := self._targets(column, values, name in self._unnamed.doubtful):
                for target, rows in targets:
                    factors[rows] = column.factors(target, rows)[rows]
                self._tell(column, targets, factors, has_value)
                break
        if of_limits and not targets:
            targets = self._of_limits_alone(of_limits, len(values))
        own = factors.copy()
        if of_limits:
            for target, rows in targets:
                rows = rows & ~of_limits.blank
                own[rows] = of_limits.factors(target, rows)[rows]
        self.unit = targets[0][0] if len({Unit.of(target) for target, _ in targets}) == 1 else ""
        return factors, own

    def _column(self, name: str, rows: np.ndarray) -> UnitColumn:
        return UnitColumn(self._raw(name), rows, self._title(name))

    def _of_limits_alone(self, column: UnitColumn, count: int) -> list[tuple[str, np.ndarray]]:
        units, names = self._lab.units, column.names()
        if units and all(Unit.of(name).kind == Unit.of(units).kind for name in names):
            return [(units, np.full(count, True))]
        if len(names) > 1:
            self._log.warn(
                f"{column.title} has limits in {some_of(names)}. They are not converted, as "
                f"nothing says what the values are in. Set {self._log.label('UNIT_FIELD')}."
            )
        return []

    def _targets(
        self, column: UnitColumn, values: np.ndarray, doubtful: bool
    ) -> list[tuple[str, np.ndarray]]:
        """Each unit to convert to, with its rows. Nothing if the column is not to be used."""
        lab, log, names, every = self._lab, self._log, column.names(), np.full(len(values), True)
        if lab.unit_field and not names:
            raise InputError(f"{column.title} holds no units.")
        if lab.unit_field and lab.units:
            return [(lab.units, every)]
        groups = self._quantities(len(values)) if len(names) > 1 else [every]
        targets = [(own[0], rows) for rows in groups if (own := column.names(rows))]
        if lab.unit_field or not names:
            return targets
        # A column that the user has not named may be of another field, or hold no units at all.
        asked, first = Unit.of(lab.units), Unit.of(names[0])
        advice = (
            f"choose it as {log.label('UNIT_FIELD')}"
            if log.offers("UNIT_FIELD")
            else "convert them"
        )
        mixed = [(target, rows) for target, rows in targets if len(column.names(rows)) > 1]
        if not mixed:
            if doubtful:
                return []
            if len(names) == 1 and asked.kind == first.kind and asked != first:
                log.warn(
                    f"{column.title} says {names[0]}, but the values are labelled {lab.units}, and "
                    f"are not converted. If it gives their unit, {advice}."
                )
            return targets if first.known else []
        with suppress(InputError):
            if not doubtful and all(
                brings_together(values[r], column.factors(t, r)[r]) for t, r in mixed
            ):
                alike = all(Unit.of(target).kind == asked.kind for target, _ in targets)
                return [(lab.units, every)] if alike else targets
        if look_like_units(names):
            log.warn(
                f"{column.title} has several units ({some_of(names)}), but is not used. If they "
                f"are those of the values, the map is wrong: {advice}."
            )
        return []

    def _quantities(self, count: int) -> list[np.ndarray]:
        """The rows of each group, unless the groups are the dates of one quantity."""
        if name := self._lab.group_field:
            texts, member = distinct(self._raw(name))
            with suppress(InputError):
                if DateReader("", name, None, self._lab.date_format).of_maps(texts) is None:
                    return [member == k for k in range(len(texts))]
        return [np.full(count, True)]

    def _tell(
        self,
        column: UnitColumn,
        targets: list[tuple[str, np.ndarray]],
        factors: np.ndarray,
        has_value: np.ndarray,
    ) -> None:
        log, goal = self._log, some_of(list(dict.fromkeys(target for target, _ in targets)))
        if changed := np.count_nonzero((factors != 1) & has_value):
            tell = log.note if self._lab.unit_field else log.warn
            tell(
                f"{column.title} has values in {some_of(column.names())}. {changed:,} of them are "
                f"converted, so all results are in {goal}. So must be any limit that you give."
            )
        units = {Unit.of(target) for target, _ in targets}
        if len({unit.kind for unit in units}) < len(units):
            log.warn(
                f"The groups are no dates, so each keeps its own unit: {goal}. To have them in "
                f"one, set {log.label('UNIT_FIELD')} and the units of the values."
            )
        for target, rows in targets:
            blank, names = column.blank & rows, column.names(rows)
            if blank.any() and len(names) > 1:
                factors[blank] = np.nan
                log.warn(f"{column.title} gives {blank.sum():,} row(s) no unit. They are skipped.")
            elif blank.any() and self._lab.unit_field:
                factors[blank] = Unit.of(names[0]).size / Unit.of(target).size
                log.warn(
                    f"{column.title} gives {blank.sum():,} row(s) no unit. They are taken to be in "
                    f"{names[0]}, as the others are."
                )


def warn_of_units_apart(log: Log, stations: Records, fields: tuple[str, ...]) -> None:
    """The layer of the stations may say what each one measures in."""
    advice = f"the values, join it to the measurements, and choose it as {log.label('UNIT_FIELD')}"
    warn_of_mixed(log, stations, Laboratory(fields).unnamed(stations).units, advice)


def warn_of_mixed(log: Log, records: Records, columns: list[str], advice: str) -> None:
    """Name those of some ``columns`` of units that have several in their first rows."""
    for name in columns:
        cells = records.head()[records.fields.names().index(name)]
        names = UnitColumn(cells, np.full(len(cells), True), name).names()
        if sum(Unit.of(each).known for each in names) > 1:
            log.warn(
                f"The field '{name}' of '{records.name}' has several units ({some_of(names)}), "
                f"but is not used. If they are those of {advice}."
            )
