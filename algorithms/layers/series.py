"""A table as a series: values along a number or a date."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core import InputError
from .dates import from_days
from .grid import round_size
from .run import Run
from .sources import open_records
from .table import Table

MAX_STEPS = 10_000_000


class Series(Table):
    def __init__(self, run: Run, parameter: str, x_field: str, fields: Sequence[str]) -> None:
        super().__init__(run, open_records(run, parameter), [x_field, *fields], False, run.check)
        days = self.days(x_field)
        #: If so, ``x`` is in days since 1970.
        self.dated = days is not None
        self.x = self.numbers(x_field) if days is None else days
        self.skip(np.isnan(self.x), f"no value in {x_field}")

    def steps(self) -> np.ndarray:
        """Regular positions over the whole series: STEP apart, or else as its own rows are."""
        known = np.unique(self.x[~np.isnan(self.x)])
        span, step = known[-1] - known[0], self.run.number("STEP")
        if not span:
            return known
        if not step:
            gaps = np.diff(known)
            step = span / round(span / gaps.min())
            regular = np.abs(gaps / step - np.round(gaps / step)).max() < 1e-3
            if not (regular and 20 <= span / step <= 100 * len(known)):
                step = round_size(span / 100)
                if self.dated and _whole(known):
                    step = max(round(step), 1)
        count = span / step + 1
        if count > MAX_STEPS:
            raise InputError(
                f"A step of {step:g} would make {count:,.0f} rows; the limit is {MAX_STEPS:,}. "
                f"Give a larger {self.run.label('STEP')}."
            )
        positions = known[0] + step * np.arange(int(count + 1e-6))
        # The end of the series always has a row.
        return np.r_[positions[positions < known[-1] - 1e-6 * step], known[-1]]

    def x_column(self, x: np.ndarray) -> tuple[str, list[Any]]:
        """The field type and the values that stand for positions in a table."""
        if not self.dated:
            return "Double", x.tolist()
        timed = not _whole(x[~np.isnan(x)])
        dates = [None if np.isnan(days) else from_days(days, timed) for days in x.tolist()]
        return "DateTime" if timed else "Date", dates


def _whole(values: np.ndarray) -> bool:
    return bool((values == np.round(values)).all())
