"""A series on the scale that is fitted. Every array has a row for each date."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T", bound=Any)
#: The year and the day, in days. A normal follows those that the dates go round.
CYCLES = (365.25, 1.0)
#: The dates are cut into so many stretches, each of which is judged by the others.
STRETCHES = 8


@dataclass(frozen=True, eq=False)
class Record:
    """The arrays that a series' model is learned from."""

    #: Dates × stations: the latent value or a censored one's limit, and NaN in a gap.
    values: np.ndarray
    side: np.ndarray
    weights: np.ndarray
    #: Dates × covariates × stations: those that change with the date, standardised.
    varying: np.ndarray
    #: 1, and the cosine and the sine of each cycle.
    cycles: np.ndarray
    stretch: np.ndarray

    def __len__(self) -> int:
        return len(self.values)

    @property
    def present(self) -> np.ndarray:
        """Whether each station has a value on each date."""
        return ~np.isnan(self.values)

    def at(self, stations: np.ndarray) -> Record:
        """Return some of the stations."""
        names = "values", "side", "weights", "varying"
        return replace(self, **{name: getattr(self, name)[..., stations] for name in names})

    def hiding(self, hidden: np.ndarray) -> Record:
        """Return the record with some values made gaps."""
        values, side = np.where(hidden, np.nan, self.values), np.where(hidden, 0, self.side)
        return replace(self, values=values, side=side.astype(np.int8))


def on_dates(arrays: T, rows: slice) -> T:
    """Cut a dataclass of arrays to some dates. What is written to it reaches the whole."""
    return replace(arrays, **{f.name: getattr(arrays, f.name)[rows] for f in fields(arrays)})


def stride(count: int, wanted: int) -> int:
    """Return a step that leaves about so many dates, out of time with the day, week and year."""
    step = max(round(count / wanted), 1)
    while step > 4 and (math.gcd(step, 2 * 3 * 7) > 1 or step % 73 == 0):
        step += 1
    return step


def cycles(days: np.ndarray) -> np.ndarray:
    """Return a column of 1, and the cosine and the sine of each cycle that the dates go round."""
    columns = [np.ones(len(days))]
    for length in CYCLES:
        turns = np.exp(2j * np.pi * ((days - days.min()) % length) / length)
        # Half a year, or one month of every year, cannot tell a season from a normal.
        if len(days) >= 8 and abs(turns.mean()) < 0.5 and abs((turns**2).mean()) < 0.8:
            columns += [turns.real, turns.imag]
    return np.column_stack(columns)


def stretches(days: np.ndarray) -> np.ndarray:
    """Number each date by its block of time."""
    ranks = np.argsort(np.argsort(days, kind="stable"), kind="stable").astype(np.int64)
    return ranks * min(STRETCHES, len(days)) // len(days)


def two_way_fit(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Return a level for each station plus one for each date, and the variance that they leave."""
    present, known = ~np.isnan(values), np.nan_to_num(values)
    down, across = (np.maximum(present.sum(axis=k), 1) for k in (0, 1))
    mean = known.sum() / present.sum()
    known, by_date = (known - mean) * present, np.zeros(len(values))
    for _ in range(20):
        by_station = (known.sum(axis=0) - by_date @ present) / down
        by_date = (known.sum(axis=1) - present @ by_station) / across
    rest = (known - by_station - by_date[:, None])[present]
    freedom = len(rest) - present.any(axis=0).sum() - present.any(axis=1).sum() + 1
    # With no value to spare, nothing says that the values are any less varied than they look.
    variance = rest @ rest / freedom if freedom > 2 else known[present].var()
    return mean + by_station, by_date, float(variance)
