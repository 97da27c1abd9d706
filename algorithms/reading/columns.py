"""Fields as arrays, with a record of which rows are left out and why."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any, Optional

import numpy as np

from ...core import InputError
from ...core.checks import MAX_MAGNITUDE
from ...core.progress import Progress
from ..support import compat
from ..support.log import Log
from . import laboratory, non_detects
from .conversion import Conversion, warn_of_mixed
from .labels import as_text, distinct
from .laboratory import Laboratory
from .missing_codes import is_code, looks_like_a_code, warn_of_codes
from .non_detects import Censored
from .numbers import MISSING, Numbers, is_number, tidy, to_numbers
from .records import Records
from .station_ids import some_of
from .times.clocks import crowded_hour
from .times.stamps import DateReader, Stamps
from .units import converted

USED = "used"
#: A field's numbers, and each row's mark if any has one.
_Marked = tuple[np.ndarray, Optional[np.ndarray]]


class Table:
    """The fields ``names`` of some records, and their coordinates if ``points``.

    ``missing`` is the user's code for a missing measurement. The fields that mark the values of
    the ``lab`` are read with those.
    """

    def __init__(
        self,
        log: Log,
        records: Records,
        names: Sequence[str],
        missing: float | None,
        points: bool,
        progress: Progress,
        lab: Laboratory | None = None,
    ) -> None:
        self.log, self.records, self.missing, self._lab = log, records, missing, lab or Laboratory()
        lab, has_values = self._lab, any(name in names for name in self._lab.fields[:1])
        unnamed = lab.unnamed(records) if has_values else laboratory.Unnamed()
        self._unnamed = [name for name in unnamed.marks if name not in [*names, *lab.columns]]
        self._conversion = Conversion(log, lab, unnamed, self.raw, self._title)
        if has_values or not (lab.fields or points):
            beside = [*lab.columns, *self._unnamed, lab.unit_field, *unnamed.units]
            names = [*names, *filter(None, beside), *unnamed.limit_units]
        self._indices = {name: records.index(name) for name in names}
        indices = list(dict.fromkeys(self._indices.values()))
        self.rows = records.read(indices, points, progress)
        self._columns = dict(zip(indices, self.rows.columns))
        self._reasons, self._codes = [USED], np.zeros(len(self), np.uint8)
        #: Whether values were converted from the units that they are written in.
        self.is_converted = False
        if not len(self):
            raise InputError(f"'{records.name}' has no rows. Check its selection and its filter.")
        for name in names if compat.moves_skipped_hour() else []:
            self._check_summer_time(name)

    def _check_summer_time(self, name: str) -> None:
        raw = self.raw(name)
        if not isinstance(raw, np.ndarray) and (moment := crowded_hour(raw)):
            self.log.warn(
                f"{self._title(name)} may have readings from the hour that summer time skips on "
                f"this computer. QGIS puts those an hour later, as at {moment}. If the clock "
                "ignores summer time, give the times as text, or with their zone."
            )

    def __len__(self) -> int:
        return len(self.rows.ids)

    def raw(self, name: str) -> Any:
        return self._columns[self._indices[name]]

    def release(self) -> None:
        """Free the raw values, which take several times the memory of the arrays."""
        self.rows.columns.clear()
        self._columns.clear()

    def _title(self, name: str) -> str:
        return f"The field '{name}' of '{self.records.name}'"

    def _checked(self, name: str, column: Numbers, kind: str, words: int = 0) -> np.ndarray:
        """``words`` is the number of rows that are understood though they hold no number."""
        values, unreadable = column
        if unreadable.size:
            example = f"'{as_text(self.raw(name)[unreadable[0]])}' in row {unreadable[0] + 1}"
            if unreadable.size > np.isfinite(values).sum() + words:
                raise InputError(f"{self._title(name)} does not hold {kind}: it has {example}.")
            self.log.warn(
                f"{self._title(name)} has {unreadable.size} value(s) that are not {kind}, such as "
                f"{example}. They count as missing."
            )
        return np.where(np.abs(values) < MAX_MAGNITUDE, values, np.nan)

    def numbers(self, name: str) -> np.ndarray:
        """NaN where a value is missing."""
        self.log.check()
        column = to_numbers(self.raw(name), self._title(name), self.records.decimal_comma)
        return self._checked(name, column, "numbers")

    def measurements(self, name: str) -> np.ndarray:
        """As :meth:`numbers`, less the user's code for "missing". Non-detects count as half."""
        ((values, censored),) = self.censorable([name], name in self._lab.fields)
        if censored is not None:
            self.note_substitutions([censored])
        return values

    def censorable(
        self, names: Sequence[str], mapped: bool = True
    ) -> list[tuple[np.ndarray, Censored | None]]:
        """Fields of one quantity: their measurements, and the limits of those that are censored.

        Qualifiers, limits, units and minus signs are only of the quantity that is ``mapped``.
        """
        columns = [self._marked(name) for name in names]
        title = self._title(names[0]) if len(names) == 1 else f"'{self.records.name}'"
        warn_of_codes(self.log, [values for values, _ in columns], title)
        if mapped:
            columns, limits = self._in_one_unit(self._signed(columns), self._limits())
            if self._lab.columns:
                columns = [self._qualified(names[0], *columns[0], limits)]
            self._warn_of_unnamed(names[0], *columns[0])
        else:
            own = laboratory.units_named_for(names[0], self.records)
            warn_of_mixed(self.log, self.records, own, f"'{names[0]}', convert them to one")
        least = min(values[values > 0].min(initial=np.inf) for values, _ in columns)
        return [
            (values, None) if marks is None else self._censor(values, marks, least)
            for values, marks in columns
        ]

    def _marked(self, name: str) -> _Marked:
        self.log.check()
        raw, marks = non_detects.marks_of(self.raw(name)) or (self.raw(name), None)
        column = to_numbers(raw, self._title(name), self.records.decimal_comma)
        words = 0 if marks is None else np.count_nonzero(marks >= non_detects.UNDETECTED)
        values = self._checked(name, column, "numbers", words)
        if self.missing is not None:
            values[is_code(values, self.missing)] = np.nan
        return values, marks

    def _signed(self, columns: list[_Marked]) -> list[_Marked]:
        """With −2 as below 2, if the user says so."""
        log = self.log
        if self._lab.negative_is_limit:
            return [
                (np.abs(z), np.where(z < 0, non_detects.BELOW, 0 if marks is None else marks))
                for z, marks in columns
            ]
        if log.offers("NEGATIVE_IS_LIMIT") and any((z < 0).any() for z, _ in columns):
            values = np.concatenate([z if marks is None else z[marks == 0] for z, marks in columns])
            missing = list(filter(looks_like_a_code, np.unique(values[values < 0])[:5]))
            codes = laboratory.negative_codes(values[~np.isin(values, missing)])
            if codes.size:
                log.warn(
                    f"'{self.records.name}' has {np.isin(values, codes).sum():,} values of "
                    f"{some_of([f'{code:g}' for code in codes])}, and no other negative ones. They "
                    f"are used as numbers. If {codes[-1]:g} means a trace or 'below {-codes[-1]:g}'"
                    f", set {log.label('NEGATIVE_IS_LIMIT')}; if it means 'missing', set "
                    f"{log.label('MISSING_VALUE')}."
                )
        return columns

    def _limits(self) -> np.ndarray:
        if not (name := self._lab.limit_field):
            return np.full(len(self), np.nan)
        limits = self._marked(name)[0]
        warn_of_codes(self.log, [limits], self._title(name))
        return np.where(limits > 0, limits, np.nan)

    @property
    def unit(self) -> str:
        """That of the mapped values, once they are read, if the table says it."""
        return self._conversion.unit

    def _in_one_unit(
        self, columns: list[_Marked], limits: np.ndarray
    ) -> tuple[list[_Marked], np.ndarray]:
        largest = reduce(np.fmax, (values for values, _ in columns))
        factors, of_limits = self._conversion.factors(largest, limits)
        if (factors != 1).any():
            self.is_converted = bool((factors[~np.isnan(largest)] != 1).any())
            columns = [(converted(values, factors), marks) for values, marks in columns]
        return columns, converted(limits, of_limits)

    def _qualified(
        self, name: str, values: np.ndarray, marks: np.ndarray | None, limits: np.ndarray
    ) -> _Marked:
        """With the marks of the qualifier field, and the limits of the limit field."""
        lab, below, above = self._lab, non_detects.BELOW, non_detects.ABOVE
        marks = np.zeros(len(self), np.int8) if marks is None else marks
        if lab.qualifier_field:
            raw = self.raw(lab.qualifier_field)
            said = laboratory.qualifiers(raw, lab.qualifier_field)
            unknown = np.flatnonzero((said == laboratory.UNKNOWN) & ~np.isnan(values))
            if unknown.size:
                self.log.warn(
                    f"{self._title(lab.qualifier_field)} has marks that are not known: "
                    f"{some_of(sorted({as_text(raw[row]) for row in unknown}))}. Their "
                    f"{unknown.size:,} value(s) are used as measured."
                )
        else:
            said = below * (laboratory.blanks(self.raw(name), values) & (limits > 0))
        marks = np.where((said > 0) & (marks != below) & (marks != above), said, marks)
        bare = (marks == non_detects.UNDETECTED) | (marks == non_detects.DOUBTFUL)
        marks[bare & (limits > 0)] = below
        # Beside its mark, a non-detect may be written as 0 or as half its limit.
        values = np.where(marks == below, np.fmax(np.where(values, values, np.nan), limits), values)
        values = np.where((marks == above) & np.isnan(values), limits, values)
        marks[(marks == below) & np.isnan(values)] = non_detects.UNDETECTED
        values[marks >= non_detects.UNDETECTED] = np.nan
        if lost := np.count_nonzero((marks == above) & np.isnan(values)):
            self.log.warn(
                f"{lost:,} value(s) of '{name}' lie above a limit that is not given, and are "
                f"skipped. That maps the worst places too low. Set {self.log.label('LIMIT_FIELD')}."
            )
        return values, marks

    def _warn_of_unnamed(self, name: str, values: np.ndarray, marks: np.ndarray | None) -> None:
        log, plain = self.log, np.full(len(self), True) if marks is None else marks == 0
        for other in self._unnamed:
            raw = self.raw(other)
            try:
                if not laboratory.names_a_limit(other):
                    said = laboratory.qualifiers(raw, other)
                    rows = np.isin(said, (non_detects.BELOW, non_detects.ABOVE))
                    found, parameter = "marks {:,} value(s) as beyond a limit", "QUALIFIER_FIELD"
                elif not self._lab.limit_field:
                    limits = to_numbers(raw, other, self.records.decimal_comma).values
                    rows = laboratory.blanks(self.raw(name), values) & (limits > 0)
                    found, parameter = "has a limit for {:,} empty value(s)", "LIMIT_FIELD"
                else:
                    continue
            except InputError:
                continue
            if count := np.count_nonzero(rows & plain):
                advice = log.offers(parameter) and f"choose it as {log.label(parameter)}"
                log.warn(
                    f"{self._title(other)} {found.format(count)}, but is not used. If it is of "
                    f"'{name}', {advice or 'write the limits into the values, as <2'}. Otherwise "
                    "non-detects are skipped or count as measured, and clean places are mapped "
                    "as dirty."
                )

    def _censor(
        self, values: np.ndarray, marks: np.ndarray, least: float
    ) -> tuple[np.ndarray, Censored | None]:
        """``least`` is the lowest positive number recorded."""
        log, limit, least = self.log, self._lab.limit, least if least < np.inf else np.nan
        below = np.where(marks == non_detects.BELOW, values, np.nan)
        below[marks == non_detects.TRACE] = least if limit is None or least > 0 else limit
        below[marks == non_detects.UNDETECTED] = least if limit is None else limit
        below[marks == non_detects.DOUBTFUL] = np.nan if limit is None else limit
        advice = ""
        if log.offers("DETECTION_LIMIT"):
            advice = f" To have them count as below a limit, set {log.label('DETECTION_LIMIT')}."
        if limit is None and (marks == non_detects.DOUBTFUL).any():
            log.warn(
                f"'{self.records.name}' has values of ND, which may mean 'no data' or 'not "
                "detected'. They are skipped. If they are non-detects, that maps clean places as "
                f"dirty.{advice}"
            )
        if limit is None and (marks == non_detects.UNDETECTED).any():
            taken = f"taken to be below the least value, {least:g}" if least > 0 else "skipped"
            log.warn(
                f"'{self.records.name}' has non-detects with no limit. They are {taken}.{advice}"
            )
        censored = Censored(below, np.where(marks == non_detects.ABOVE, values, np.nan))
        if np.isnan(censored).all():
            return values, None
        return non_detects.stand_ins(values, censored), censored

    def note_substitutions(self, columns: Sequence[Censored]) -> None:
        below, above = np.sum([np.isfinite(each).sum(axis=1) for each in columns], axis=0)
        if below:
            self.log.note(f"{below:,} non-detect(s) count as half their limit here.")
        if above:
            self.log.note(f"{above:,} value(s) above a limit count as that limit here.")

    def stamps(self, name: str) -> Stamps | None:
        """None if the field does not hold dates."""
        raw, reader = self.raw(name), DateReader(self._title(name), name, self.log)
        # Most such fields are plain numbers, which their first value shows.
        first = as_text(raw[0])
        if is_number(first) and reader.of_positions([first]) is None:
            return None
        texts, member = distinct(raw)
        if (stamps := reader.of_positions(texts)) is None:
            return None
        odd = [k for k in np.flatnonzero(~stamps.known) if tidy(texts[k]) not in MISSING]
        stamps = stamps.take(member)
        self._checked(name, Numbers(stamps.seconds, np.flatnonzero(np.isin(member, odd))), "dates")
        return stamps

    @property
    def used(self) -> np.ndarray:
        return self._codes == 0

    @property
    def status(self) -> np.ndarray:
        return np.array(self._reasons, object)[self._codes]

    def skip(self, rows: np.ndarray, reason: str) -> None:
        """Leave rows out. One that is out already keeps its first reason."""
        rows = rows & self.used
        if rows.any():
            self._codes[rows] = len(self._reasons)
            self._reasons.append(reason)

    def require(self, name: str) -> np.ndarray:
        """A field's measurements; rows without one are left out."""
        values = self.measurements(name)
        self.skip(np.isnan(values), f"no value in {name}")
        return values

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Values of the used rows, with NaN for the others."""
        whole = np.full(len(self), np.nan)
        whole[self.used] = values
        return whole

    def account(self) -> None:
        """Log what is used and what is not, and refuse if nothing is left."""
        counts = np.bincount(self._codes)
        skipped = ", ".join(f"{n:,} with {why}" for why, n in zip(self._reasons[1:], counts[1:]))
        if not counts[0]:
            raise InputError(f"No row of '{self.records.name}' can be used: {skipped}.")
        summary = f"'{self.records.name}': {counts[0]:,} of {len(self):,} rows are used."
        self.log.note(
            summary + (f" Skipped {len(self) - counts[0]:,}: {skipped}." if skipped else "")
        )

    def labels(self, rows: Sequence[int] | np.ndarray) -> list[str]:
        """Name a few rows: by their number, and by the field that most looks like a name."""
        name = self.records.label_field(("name", "station", "site", "gauge", "code", "id"))
        if not name:
            return [f"row {row + 1}" for row in rows]
        index = self.records.fields.names().index(name)
        known = self.records.look_up([int(self.rows.ids[row]) for row in rows], index)
        return [f"{as_text(value)} (row {row + 1})".strip() for value, row in zip(known, rows)]

    def name_some(self, rows: np.ndarray) -> str:
        found = np.flatnonzero(rows)
        more = f" and {len(found) - 8:,} more" if len(found) > 8 else ""
        return ", ".join(self.labels(found[:8])) + more
