"""A table as one broken line: values along a number or a date."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core import InputError
from ..support.log import Log
from .columns import Table
from .grid import round_size
from .labels import as_text
from .laboratory import Laboratory
from .times.clocks import Clock, clock_of, from_days, instants
from .times.stamps import DAY
from .vectors import VectorSource

MAX_STEPS = 10_000_000


class Profile(Table):
    """The rows of a broken line."""

    def __init__(
        self, log: Log, source: VectorSource, x_field: str, name: str, missing: float | None
    ) -> None:
        lab = Laboratory((name,))
        super().__init__(log, source.open(log), [x_field, name], missing, False, log.check, lab)
        self.x_field, self.field, stamps = x_field, name, self.stamps(x_field)
        #: If so, ``x`` is in days since 1970.
        self.dated = stamps is not None
        self.clock = clock_of(self.raw(x_field), stamps) if stamps else Clock.PLAIN
        self.x = self._as_written = stamps.utc / DAY if stamps else self.numbers(x_field)
        if self.clock is Clock.LOCAL:
            self.x = instants(self.raw(x_field))
        self.skip(np.isnan(self.x), f"no value in {x_field}")
        self.values = self.require(name)

    def labels(self, rows: Sequence[int] | np.ndarray) -> list[str]:
        """By their date or position."""
        texts = [as_text(self.raw(self.x_field)[row]) for row in rows]
        return texts if self.dated else [f"{self.x_field} {text}" for text in texts]

    def share_clock(self, other: Profile) -> None:
        """Put both on one time scale. A bare clock reading is taken to be in the other's zone."""
        for one, two in ((self, other), (other, self)):
            if one.clock is Clock.LOCAL and two.clock is Clock.PLAIN:
                one.clock, one.x = Clock.PLAIN, one._as_written

    def steps(self, step: float | None) -> np.ndarray:
        """Regular positions over the whole series: ``step`` apart, or else as its own rows are."""
        known = np.unique(self.x[~np.isnan(self.x)])
        span = known[-1] - known[0]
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
                f"Give a larger {self.log.label('STEP')}."
            )
        positions = known[0] + step * np.arange(int(count + 1e-6))
        # The end of the series always has a row.
        return np.r_[positions[positions < known[-1] - 1e-6 * step], known[-1]]

    def x_column(self, x: np.ndarray) -> tuple[str, list[Any]]:
        """The field type and the values that stand for positions in a table."""
        return from_days(x, self.clock) if self.dated else ("Double", x.tolist())


def _whole(values: np.ndarray) -> bool:
    return bool((values == np.round(values)).all())
