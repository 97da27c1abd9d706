"""Months, years and normals from a finer series with gaps.

Each station's value for a period is a weighted sum over its dates, of what it measured and of what
the series says of its gaps. So a gap is neither 0 nor the station's average, but as wet as the
other stations found it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..auto.posterior.flat import is_flat
from ..errors import InputError
from ..progress import Progress
from . import gaps
from .estimates import estimate
from .table import SeriesTable

#: Each period's length in months. A day has none, and the normals are made of months.
MONTHS = {"day": 0, "month": 1, "quarter": 3, "year": 12, "normal month": 1, "normal year": 1}
#: A total needs the table to have dates for this share of its period.
COMPLETE = 0.8
#: Stations are sampled in rounds if they typically have a value on less than this share of the
#: dates of a period in which they have any.
ROUNDS = 0.5
#: But so many stations that run all through a period show what the others have missed of it.
STEADY = 3
_DAY, _MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")


@dataclass(frozen=True, eq=False)
class Periods:
    """The periods of a series, and what each date counts for in them."""

    #: When each begins. Normals are given in the year 2001.
    starts: np.ndarray
    #: The share of each for which the table has dates.
    complete: np.ndarray
    #: Periods × dates: what each date counts for.
    weights: sparse.csr_matrix
    #: The real day, month or year that each date lies in, as a number.
    within: np.ndarray
    #: The dates' numbers, from the earliest to the latest.
    order: np.ndarray

    @classmethod
    def of(cls, starts: np.ndarray, known: np.ndarray, period: str, total: bool) -> Periods:
        """Group dates that begin at ``starts``.

        Those that are not ``known`` have no value at all.
        """
        months, step = MONTHS[period], _step(starts)
        normal = period.startswith("normal")
        step_months = round(step / 30.44) if step >= 28 else 0
        if period == "normal year":
            months = min(max(step_months, 1), 12)
        if step > 1.1 * (months * 31 or 1) and _is_regular(starts, step):
            raise InputError(
                f"The dates are {step:.0f} days apart, so they give no value for each "
                f"{period.replace('normal ', 'calendar ')}. Choose a longer period."
            )
        begins, lengths = _bounds(starts, months)
        durations = known * _durations(
            starts, begins + (lengths * 86400).astype("m8[s]"), step, step_months
        )
        _, first, within = np.unique(begins, return_index=True, return_inverse=True)
        labels = begins
        if normal:
            labels = (
                np.datetime64("2001-01") + begins.astype("M8[M]").astype(np.int64) % 12 * _MONTH
            )
        labels, own = np.unique(labels, return_inverse=True)
        length = np.bincount(own[first], lengths[first]) / np.bincount(own[first])
        covered, counts = np.bincount(own, durations), np.bincount(own, known)
        share = length / np.maximum(covered, 1e-9) if total else 1 / np.maximum(counts, 1)
        complete, weights = np.minimum(covered / length, 1), known * share[own]
        if period == "normal year":
            weights = weights if total else weights / np.count_nonzero(counts)
            whole = np.count_nonzero(complete >= COMPLETE if total else counts) * months / 12
            labels, own, complete = labels[:1].astype("M8[Y]"), 0 * own, np.array([whole])
        matrix = sparse.csr_matrix((weights, (own, np.arange(len(own)))), (len(labels), len(own)))
        return cls(labels.astype("M8[s]"), complete, matrix, within, np.argsort(starts))

    def are_rounds(self, present: np.ndarray) -> bool:
        """Say whether each station is sampled on a few of a period's dates, and not on all."""
        dates = len(self.within)
        member = sparse.csr_matrix((np.ones(dates), (self.within, np.arange(dates))))
        counts = member @ present.astype(float)
        possible = member @ present.any(axis=1).astype(float)
        shares = counts / np.maximum(possible, 1)[:, None]
        steady = (shares >= COMPLETE).sum(axis=1)[possible > 0]
        # A station that runs for a season, date after date, has gaps however short the season is.
        ordered = present[self.order]
        scattered = np.count_nonzero(ordered[1:] & ordered[:-1]) < ROUNDS * present.sum()
        few = np.median(shares[counts > 0]) < ROUNDS
        return bool(few and scattered and np.median(steady) < STEADY)

    def combined(self, values: np.ndarray) -> np.ndarray:
        """Combine dates × anything to periods × that.

        NaN stands for the mean of a period's other dates.
        """
        return self.averaged(values) * np.asarray(self.weights.sum(axis=1))

    def averaged(self, values: np.ndarray) -> np.ndarray:
        """Average each period's dates that are not NaN."""
        share = self.weights @ (~np.isnan(values)).astype(float)
        return self.weights @ np.nan_to_num(values) * (1 / np.where(share > 0, share, np.nan))


def _step(starts: np.ndarray) -> float:
    steps = np.diff(np.unique(starts)) / _DAY
    return float(np.sort(steps)[(len(steps) - 1) // 2]) if steps.size else 1.0


def _is_regular(starts: np.ndarray, step: float) -> bool:
    return bool(np.mean(np.abs(np.diff(np.unique(starts)) / _DAY / step - 1) < 0.11) > 0.8)


def _bounds(starts: np.ndarray, months: int) -> tuple[np.ndarray, np.ndarray]:
    """When the period of each date begins, and its length in days."""
    if not months:
        return starts.astype("M8[D]").astype("M8[s]"), np.ones(len(starts))
    first = (starts.astype("M8[M]").astype(np.int64) // months * months).astype("M8[M]")
    return first.astype("M8[s]"), (
        (first + months * _MONTH).astype("M8[D]") - first.astype("M8[D]")
    ) / _DAY


def _durations(starts: np.ndarray, ends: np.ndarray, step: float, months: int) -> np.ndarray:
    """In days. A date lasts until the next, unless some are missing between them."""
    if months:
        first = starts.astype("M8[M]")
        return ((first + months * _MONTH).astype("M8[D]") - first.astype("M8[D]")) / _DAY
    ordered = np.unique(starts)
    apart, at = np.r_[np.inf, np.diff(ordered) / _DAY, np.inf], np.searchsorted(ordered, starts)
    preceding, following = apart[at], apart[at + 1]
    # Where a logger was set to a shorter step, that holds for its last reading too.
    own = np.where(1.5 * preceding < step, preceding, step)
    # The last ten-day period of a month is a little longer or shorter than the others.
    cv = (ends - starts) / _DAY
    return np.where(following < 1.5 * step, following, np.where(abs(cv / own - 1) < 0.25, cv, own))


class Combined(NamedTuple):
    """Periods × stations. NaN where a station has measured nothing in a period."""

    values: np.ndarray
    #: The variance that its gaps leave in each.
    variances: np.ndarray
    #: The date, the station and the expected value of each gross error.
    suspects: list[tuple[int, int, float]]


def combine(table: SeriesTable, periods: Periods, progress: Progress) -> Combined:
    """Combine each station's dates, with its gaps filled by their expected values."""
    present, observed, weights = table.present, table.observed.typical, periods.weights
    if is_flat(table.pooled, None):
        values = periods.combined(observed)
        return Combined(values, 0 * values, [])
    record, robust = table.record(), table.options.robust
    found = gaps.with_persistence(estimate(table, record, robust, progress), record, table.days)
    absent, transform = ~present | (found.gross & robust), table.transform
    mean, variance = found.mean[absent], found.variance[absent]
    whole, squares = observed.copy(), np.zeros(present.shape)
    whole[absent] = transform.mean(mean, variance)
    squares[absent] = np.hypot(*transform.spreads(mean, variance)) ** 2
    # Fills err together: by persistent residuals, and by the error of the station's normal.
    persistent, decay = gaps.persistence(gaps.scores(found, record)[np.argsort(table.days)])
    filled = (weights > 0) @ absent.astype(float)
    run = np.minimum(1 + 2 * persistent * decay / (1 - decay), np.maximum(filled, 1))
    variances = weights.power(2) @ squares * run * (1 + filled / np.maximum(present.sum(axis=0), 1))
    any_measured = np.where(weights @ present.astype(float) > 0, 1, np.nan)
    suspects = list(zip(*np.nonzero(found.gross), transform.back(found.mean[found.gross])))
    return Combined(weights @ whole * any_measured, variances * any_measured, suspects)
