"""Filling the gaps of a series, and testing that on gaps like them.

A fill is what the series' model says the station would have read, given the date's other stations;
and then given the station's residuals just before and after the gap.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ..auto.posterior.calibration import Calibration
from ..auto.posterior.distribution import Distribution
from ..auto.posterior.flat import is_flat
from ..progress import Progress, part, silent
from . import drift
from .estimates import Estimates, estimate
from .record import Record
from .table import SeriesTable

#: The test moves the real gaps on by these shares of the record, one after another, until it has
#: hidden so many values.
SHIFTS, ENOUGH = (1 / 2, 1 / 4, 3 / 4, 3 / 8), 400
#: If that hides fewer than so many, each station has this share of its record hidden as well.
FEWEST, STRETCH = 10, 0.1
#: The model's own intervals count as so many hidden values.
PRIOR_WEIGHT = 30


class Fills(NamedTuple):
    """Dates × stations, with the 95% intervals. NaN on a date that has no value at all."""

    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True, eq=False)
class Filling:
    """A series' fills, and how well values like them were filled in a test."""

    #: For a measured value, what the date's other stations say of it.
    estimates: Fills
    suspect: np.ndarray
    #: The test: dates × stations, the residuals of the hidden values; and its scores.
    residuals: np.ndarray
    rmse: float
    map_rmse: float
    coverage: float


def fill(table: SeriesTable, progress: Progress = silent) -> Filling:
    """Fill the gaps, and calibrate the intervals on values that are hidden in gaps like them."""
    present, record = table.present, table.record()
    if is_flat(table.pooled, None):
        return _flat(table)
    values = Distribution.of(
        table.pooled, None, table.transform, Calibration(), table.options.estimate
    )
    # What looks like a gross error of rain is more often a storm, which the neighbours shared.
    robust = table.options.robust or not any(values.point_masses)
    tests = _tests(present, table.days)
    phases = [part(progress, k / (len(tests) + 1), (k + 1) / (len(tests) + 1)) for k in range(5)]
    found = with_persistence(estimate(table, record, robust, phases[0]), record, table.days)
    suspect = found.gross.copy()
    if not any(values.point_masses):
        suspect |= _in_stretches(scores(found, record), np.argsort(table.days, kind="stable"))

    residuals, rows = np.full(present.shape, np.nan), [np.empty((3, 0))]
    for hidden, phase in zip(tests, phases[1:]):
        rest, judged = record.hiding(hidden), hidden & ~(suspect & robust)
        trial = with_persistence(estimate(table, rest, robust, phase, True), rest, table.days)
        truth, side = table.observed.typical[judged], record.side[judged]
        residuals[judged] = truth - _value(values, trial.mean[judged], trial.variance[judged])
        away = (record.values - trial.mean)[judged] / _margin(trial)[judged]
        alone = truth - _value(values, *trial.alone[:, judged])
        rows.append(np.array([residuals[judged], alone, np.abs(away) * (side * away >= 0)]))
    filled, alone, away = np.hstack(rows)
    # The intervals are the model's, or wider if the hidden values need that.
    needed = max(float(np.quantile(away, 0.95)), 1) if away.size else 1.0
    factor = 1 + (needed - 1) * away.size / (away.size + PRIOR_WEIGHT)

    low, high = (
        table.transform.back(found.mean + side * factor * _margin(found)) for side in (-1, 1)
    )
    value = _value(values, found.mean, found.variance)
    lower, upper = np.minimum(low, value), np.maximum(high, value)
    fills = Fills(
        *(np.where(present.any(axis=1)[:, None], v, np.nan) for v in (value, lower, upper))
    )
    return Filling(fills, suspect, residuals, _rms(filled), _rms(alone), _mean(away <= factor))


def from_maps(table: SeriesTable, mapped: Fills, suspect: np.ndarray) -> Filling:
    """Score the fills of dates that were mapped alone.

    ``mapped`` has their cross-validation too.
    """
    truth = table.observed.typical
    residuals = truth - mapped.value
    known = ~np.isnan(residuals)
    inside = (mapped.lower <= table.observed.z) & (truth <= mapped.upper)
    rmse = _rms(residuals[known])
    return Filling(mapped, suspect, residuals, rmse, rmse, _mean(inside[known]))


def _flat(table: SeriesTable) -> Filling:
    pooled, shape = table.pooled, table.present.shape
    value = np.where(
        table.present.any(axis=1)[:, None], np.median(pooled.typical), np.full(shape, np.nan)
    )
    unseen = (pooled.side < 0) & (pooled.z > pooled.bounds.lowest)
    ends = (
        (pooled.bounds.lowest, pooled.z.max()) if unseen.any() else (pooled.z.min(), pooled.z.max())
    )
    fills = Fills(value, *(0 * value + end for end in ends))
    error, covered = (np.nan, np.nan) if unseen.any() else (0.0, 1.0)
    return Filling(fills, np.zeros(shape, bool), np.full(shape, np.nan), error, error, covered)


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if values.size else np.nan


def _rms(values: np.ndarray) -> float:
    return _mean(values**2) ** 0.5


def _value(values: Distribution, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The mean; but dry where that is likelier than not, so that a record keeps its dry days."""
    if values.statistic == "median" or values.transform.is_linear:
        return values.transform.back(mean)
    median, transform = values.transform.back(mean), values.transform
    point_masses = (median == transform.floor) & values.point_masses[0] | (
        median == transform.ceiling
    ) & values.point_masses[1]
    return np.where(
        point_masses & (values.statistic != "expected"),
        median,
        transform.mean(mean, np.maximum(variance, 0)),
    )


def _margin(found: Estimates) -> np.ndarray:
    """Half the width of the 95% interval."""
    freedoms = np.geomspace(2, 1000, 60)
    deviates = np.interp(found.freedom, freedoms, special.stdtrit(freedoms, 0.975))
    return deviates * np.sqrt(np.maximum(found.variance, 1e-280))


def _tests(present: np.ndarray, days: np.ndarray) -> list[np.ndarray]:
    """Choose the values to hide in each trial.

    They are of the same stations as the real gaps, for as long, and together as they were; but at
    another time, and never more than half of a record.
    """
    order = np.argsort(days, kind="stable")
    known, found = present[order], []
    (dates, stations), gaps = known.shape, ~known & known.any(axis=1)[:, None]
    starts = np.random.default_rng(0).permutation(stations) * dates // stations
    stretches = (np.arange(dates)[:, None] - starts) % dates < max(STRETCH * dates, 1)
    for shift in SHIFTS:
        hidden = np.roll(gaps, round(shift * dates), axis=0) & known
        if hidden.sum() < FEWEST:
            hidden |= np.roll(stretches, round(shift * dates), axis=0) & known
        hidden &= np.cumsum(hidden, axis=0) <= known.sum(axis=0) // 2
        hidden &= (known & ~hidden).any(axis=1)[:, None]
        if hidden.any():
            found.append(hidden[np.argsort(order)])
        if sum(each.sum() for each in found) >= ENOUGH:
            break
    return found


def scores(found: Estimates, record: Record) -> np.ndarray:
    """Return each exact measurement's standardised residual, and NaN elsewhere."""
    residuals = np.where(record.side == 0, record.values - found.mean, np.nan)
    return residuals / np.sqrt(np.maximum(found.variance, 1e-280))


def _in_stretches(residuals: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The values that are off within a stretch over which their station is."""
    found = np.zeros(residuals.shape, bool)
    for station, own in enumerate(residuals[order].T):
        for first, last, _ in drift.stretches(own):
            found[order[first : last + 1], station] = np.abs(own[first : last + 1]) > 2
    return found


def persistence(residuals: np.ndarray) -> tuple[float, float]:
    """Fit the autocorrelation c·φᵏ of residuals that are in order of time, and return c and φ."""
    known, values = ~np.isnan(residuals), np.clip(np.nan_to_num(residuals), -4, 4)
    if (known[3:] & known[:-3]).sum() < 50:
        return 0.0, 0.0
    one, three = (
        np.sum(values[k:] * values[:-k]) / max((known[k:] & known[:-k]).sum(), 1) for k in (1, 3)
    )
    one, three = (each / (np.mean(values[known] ** 2) or 1) for each in (one, three))
    if one < 0.1:
        return 0.0, 0.0
    decay = float(np.clip(np.sqrt(max(three, 0) / one), min(one, 0.99), 0.99))
    return min(one / decay, 0.99), decay


def with_persistence(found: Estimates, record: Record, days: np.ndarray) -> Estimates:
    """Condition each gap's fill on the residuals just before and after it."""
    order = np.argsort(days, kind="stable")
    residuals = np.where(found.gross, np.nan, scores(found, record))[order]
    persistent, decay = persistence(residuals)
    if not persistent:
        return found
    steps = np.diff(np.unique(days))
    times = np.r_[-np.inf, days[order] / (np.median(steps) if steps.size else 1), np.inf]
    dates, unknown = np.arange(1, len(days) + 1)[:, None], np.isnan(residuals)
    before = np.maximum.accumulate(np.where(unknown, 0, dates))
    after = np.minimum.accumulate(np.where(unknown, len(days) + 1, dates)[::-1])[::-1]
    a, b, both = (
        persistent * decay ** np.minimum(times[late] - times[early], 2000)
        for early, late in ((before, dates), (dates, after), (before, after))
    )
    first, second = (a - both * b) / (1 - both**2), (b - both * a) / (1 - both**2)
    padded = np.pad(np.nan_to_num(residuals), ((1, 1), (0, 0)))
    shift = first * np.take_along_axis(padded, before, 0) + second * np.take_along_axis(
        padded, after, 0
    )
    back, gaps = np.argsort(order), ~record.present
    return found._replace(
        mean=found.mean + gaps * shift[back] * np.sqrt(found.variance),
        variance=found.variance * (1 - gaps * (first * a + second * b)[back]),
    )
