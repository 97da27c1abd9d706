"""Filling a station's gaps from each date's map and its own history.

What the map misses a station by is regressed on the map's value, the season, and how its
neighbours differ from that value. The ridge penalty is chosen by hiding stretches of the records,
which also gives the error and the width of the intervals. All arrays are dates × stations.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..progress import Progress, part, silent
from . import drift

NEIGHBOURS, STRETCHES = 10, 10
#: The penalties tried, as numbers of dates. The last all but leaves the map as it is.
PENALTIES = np.array([3.0, 10, 30, 100, 300, 1e3, 3e3, 1e4, 1e9])
#: A station's own error level counts as much as all stations' once it has this many dates.
OWN_LEVEL = 15
#: Values in a pile lie inside any interval that reaches it, which lifts the coverage. The
#: intervals are narrowed until no more than this share of all values lies inside.
MOST_COVERED = 0.962
#: A measurement is suspect if it is missed by so many standard errors.
SUSPECT = 5.0


class Estimates(NamedTuple):
    """With their 95% intervals. NaN where a date has no map."""

    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True, eq=False)
class Filling:
    #: For a measured value, what would have been filled in had its stretch been missing.
    estimates: Estimates
    suspect: np.ndarray
    #: On the hidden stretches.
    rmse: float
    map_rmse: float
    coverage: float


def fill(
    measured: np.ndarray,
    mapped: Estimates,
    points: np.ndarray,
    days: np.ndarray | None,
    limits: tuple[float, float],
    progress: Progress = silent,
) -> Filling:
    """``mapped`` is from each date's other stations, which lie at ``points``, a row each.

    ``limits`` are the lowest and the highest possible value.
    """
    misses = measured - mapped.value
    known = ~np.isnan(misses)
    if not known.any():
        return Filling(mapped, known, np.nan, np.nan, np.nan)
    # Amounts that are often nothing, as rain is, differ by factors and not by constants.
    floor = limits[0] if np.mean(measured[known] == limits[0]) > 0.05 else None
    history = _History(measured, mapped.value, points, days, floor)
    losses = np.zeros(len(PENALTIES))
    for station in range(len(points)):
        part(progress, 0, 0.6)(station / len(points))
        losses += history.losses(station)
    value = mapped.value.copy()
    for station in range(len(points)):
        part(progress, 0.6, 1)(station / len(points))
        value[:, station] += history.corrections(station, PENALTIES[[losses.argmin()]])[0]
    value = np.clip(value, *limits)
    below, above = _reaches(measured, value, mapped)
    rest = measured - value
    coverage = float(np.mean(((-below <= rest) & (rest <= above))[known]))
    suspect = _suspects(rest, np.where(rest > 0, above, below), history.near, floor is not None)
    if floor is None:
        shift, share = _persistence(np.where(suspect, np.nan, rest))
        value, below, above = value + shift, below * share, above * share
    estimates = Estimates(
        *(np.clip(each, *limits) for each in (value, value - below, value + above))
    )
    return Filling(estimates, suspect, _rms(rest[known]), _rms(misses[known]), coverage)


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


class _History:
    def __init__(
        self,
        measured: np.ndarray,
        mapped: np.ndarray,
        points: np.ndarray,
        days: np.ndarray | None,
        floor: float | None,
    ) -> None:
        self._misses, self._mapped, self._floor = measured - mapped, mapped, floor
        self._values = np.where(np.isnan(measured), mapped, measured)
        if floor is None:
            # A gross error must neither teach a station its habits nor pass to its neighbours.
            usual = np.nan_to_num(
                np.ma.median(np.ma.masked_invalid(self._misses), axis=0).filled(np.nan)
            )
            reach = 9 * np.nanmedian(np.abs(self._misses - usual))
            self._misses = np.clip(self._misses, usual - reach, usual + reach)
            self._values = mapped + np.nan_to_num(self._misses)
        count = min(NEIGHBOURS + 1, len(points))
        self.near = cKDTree(points).query(points, range(1, count + 1))[1]
        self._seasons = np.empty((len(mapped), 0))
        if days is not None and floor is None and np.ptp(days) > 300:
            self._seasons = np.column_stack(
                [f(2 * np.pi * days / 365.25) for f in (np.cos, np.sin)]
            )

    def _terms(self, station: int) -> np.ndarray:
        """Each of about size 1, but the constant, which the penalty thus holds less."""
        own, near = self._mapped[:, [station]], self.near[station]
        steps = np.nan_to_num(self._values[:, near[near != station]] - own)
        if self._floor is not None:
            level = np.nan_to_num(own - self._floor)
            return np.hstack([level, steps * (level > 0)]) / (_rms(steps) or 1)
        level = np.nan_to_num(own - np.ma.masked_invalid(own).mean())
        steps -= steps.mean(axis=0)
        return np.hstack(
            [
                np.full(own.shape, 3.0),
                level / (_rms(level) or 1),
                self._seasons,
                steps / (_rms(steps) or 1),
            ]
        )

    def corrections(self, station: int, penalties: np.ndarray) -> np.ndarray:
        """For each penalty and date. At a measurement, its stretch has had no say."""
        terms, misses = self._terms(station), self._misses[:, station]
        rows = np.flatnonzero(~np.isnan(misses))
        parts = np.array_split(rows, STRETCHES)
        grams = np.array([np.einsum("ij,ik->jk", terms[some], terms[some]) for some in parts])
        sums = np.array([misses[some] @ terms[some] for some in parts])
        # First with all stretches, then without each.
        grams, sums = (each.sum(axis=0) - np.insert(each, 0, 0, axis=0) for each in (grams, sums))
        ridged = grams + penalties[:, None, None, None] * np.eye(terms.shape[1])
        slopes = np.linalg.solve(ridged, sums[None, ..., None])[..., 0]
        which = np.zeros(len(terms), np.intp)
        which[rows] = np.repeat(np.arange(STRETCHES) + 1, list(map(len, parts)))
        return np.einsum("pik,ik->pi", slopes[:, which], terms)

    def losses(self, station: int) -> np.ndarray:
        return np.nansum(
            (self.corrections(station, PENALTIES) - self._misses[:, station]) ** 2, axis=1
        )


def _reaches(measured: np.ndarray, value: np.ndarray, mapped: Estimates) -> list[np.ndarray]:
    """How far the intervals reach down and up: as the map's, times what the hidden
    stretches need."""
    below, above = (
        np.maximum(v, 0) for v in (mapped.value - mapped.lower, mapped.upper - mapped.value)
    )
    rest = measured - value
    reach, known = np.where(rest > 0, above, below), ~np.isnan(rest)
    open_ = known & (reach > 0)
    if not open_.any():
        return [below, above]
    ratios = np.where(open_, np.abs(rest) / np.where(open_, reach, 1), 0)
    level = float(ratios[open_].mean()) or 1.0
    own = (np.minimum(ratios, 5 * level).sum(axis=0) / level + OWN_LEVEL) / (
        open_.sum(axis=0) + OWN_LEVEL
    )
    needed = np.where(open_ | (rest == 0), ratios / own, 1e9)
    factor = min(np.quantile(needed[open_], 0.95), np.quantile(needed[known], MOST_COVERED))
    # With few values, their own quantile says little, and the map's intervals stand.
    trust = open_.sum() / (open_.sum() + 30)
    return [side * (1 + trust * (factor * own * (1 + 1e-9) - 1)) for side in (below, above)]


def _suspects(rest: np.ndarray, reach: np.ndarray, near: np.ndarray, piled: bool) -> np.ndarray:
    sizes, known = np.abs(np.nan_to_num(rest)), ~np.isnan(rest)
    pooled = np.quantile(sizes[known], 0.95) / 1.96
    own = np.sqrt((np.minimum(sizes, 4 * pooled) ** 2).sum(axis=0) + OWN_LEVEL * pooled**2)
    stderr = np.fmax(own / np.sqrt(known.sum(axis=0) + OWN_LEVEL), reach / 1.96 if piled else 0)
    found = sizes > SUSPECT * stderr + 1e-9 * sizes.max()
    # A gross error makes its neighbours look wrong the other way.
    for date, station in zip(*np.nonzero(found)):
        others = np.nan_to_num(rest[date, near[station]]) * np.sign(rest[date, station])
        found[date, station] = -others.min() < sizes[date, station]
    if not piled:
        for station, scores in enumerate((rest / np.maximum(stderr, 1e-290)).T):
            for first, last, _ in drift.stretches(scores):
                found[first : last + 1, station] |= (
                    np.abs(np.nan_to_num(scores[first : last + 1])) > 2
                )
    return found


def _persistence(rest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What the misses just before and after a gap say of it, and the share of the error left.

    Their correlation over k dates is taken as c·φᵏ.
    """
    gaps, values, dates = np.isnan(rest), np.nan_to_num(rest), np.arange(len(rest))[:, None]
    one, three = (np.sum(values[k:] * values[:-k]) / (np.sum(values**2) or 1) for k in (1, 3))
    if len(rest) < 20 or one < 0.1:
        return np.zeros(rest.shape), np.ones(rest.shape)
    decay = float(np.clip(np.sqrt(max(three, 0) / one), one, 0.99))
    before = np.maximum.accumulate(np.where(gaps, -(10**6), dates))
    after = np.minimum.accumulate(np.where(gaps, 10**6, dates)[::-1])[::-1]
    a, b, both = (
        min(one / decay, 0.99) * decay ** np.minimum(k, 500)
        for k in (dates - before, after - dates, after - before)
    )
    first, second = (a - both * b) / (1 - both**2), (b - both * a) / (1 - both**2)
    ends = [np.take_along_axis(values, np.clip(at, 0, len(rest) - 1), 0) for at in (before, after)]
    return gaps * (first * ends[0] + second * ends[1]), np.sqrt(1 - gaps * (first * a + second * b))
