"""A series as it was given, checked; and what is decided once for all of it: its kind of value,
its link, and how its covariates enter."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special
from scipy.spatial import cKDTree

from ..auto.model.covariates import Term, screen
from ..auto.model.observations import Observations
from ..auto.model.stations import Stations
from ..auto.model.transform import Transform
from ..auto.options import Options
from ..auto.transform_choice import LEAST_GAIN, transforms
from ..progress import Progress, part
from ..space import geodesy
from . import record as records
from .learning import sketch
from .record import Record

#: Links are compared on about so many dates and stations, or more stations on fewer dates.
SKETCHED = 40, 60
#: Values without a floor are transformed only on the evidence of so many dates.
SKEWED_DATES = 8
#: Covariates are screened on at most so many measurements.
SCREENED = 50_000
#: A covariate changes with the date if that makes more than this share of its variance.
CHANGING = 0.01
#: Many dates have tested the effect of such a covariate, and its peaks mostly fall between the
#: stations. So it is followed freely for this share of its range beyond the highest that they saw.
BEYOND = 1.0


@dataclass(frozen=True, eq=False)
class Table:
    #: A covariate that changes with the date is here its mean. Its term comes after the others.
    stations: Stations
    #: Dates × stations, with NaN in a gap.
    observed: Observations
    days: np.ndarray
    #: By their index, the covariates that change. A date that lacks one has NaN throughout.
    varying: dict[int, np.ndarray]
    transform: Transform
    options: Options
    warnings: list[str]

    @classmethod
    def of(
        cls,
        stations: Stations,
        observed: Observations,
        days: np.ndarray,
        covariates: list[np.ndarray],
        options: Options,
        progress: Progress,
    ) -> Table:
        varying = {k: _completed(t, stations) for k, t in enumerate(covariates) if _changes(t)}
        t = [_static(varying.get(k, values), stations) for k, values in enumerate(covariates)]
        stations = replace(stations, t=t)
        terms, dropped = _terms(stations, observed, varying)
        warnings = [f"{options.labels[k]} {why}, so it is left out." for k, why in dropped.items()]
        table = cls(
            replace(stations, terms=terms), observed, days, varying, Transform(), options, warnings
        )
        return replace(table, transform=_chosen_transform(table, progress))

    @property
    def present(self) -> np.ndarray:
        return ~np.isnan(self.observed.z)

    @property
    def pooled(self) -> Observations:
        return self.observed.take(self.present)

    @cached_property
    def points(self) -> np.ndarray:
        """The stations in true distances, as the solver places them."""
        x, y = self.stations.x, self.stations.y
        origin = float(np.median(x)), float(np.median(y))
        return geodesy.space(x, y, origin, self.stations.geographic)

    @property
    def u(self) -> np.ndarray:
        """The lasting covariates, standardised."""
        return self.stations.u[[term.index not in self.varying for term in self.stations.terms]]

    def record(self) -> Record:
        z, terms = self.observed.z, [t for t in self.stations.terms if t.index in self.varying]
        varying = np.zeros((len(z), len(terms), z.shape[1]))
        for k, term in enumerate(terms):
            varying[:, k] = np.nan_to_num(term.standardise(self.varying[term.index]))
        cycles, stretch = records.cycles(self.days), records.stretches(self.days)
        side, weights = self.observed.side, self.observed.weights
        return Record(self.transform.forward(z), side, weights, varying, cycles, stretch)

    def on(self, rows: slice | np.ndarray) -> Table:
        varying = {k: values[rows] for k, values in self.varying.items()}
        return replace(
            self, observed=self.observed.take(rows), days=self.days[rows], varying=varying
        )

    def without(self, term: Term) -> Table:
        terms = [each for each in self.stations.terms if each is not term]
        return replace(self, stations=replace(self.stations, terms=terms))

    def observed_on(self, date: int) -> Observations:
        return _cut(self.observed, date)

    def lacks(self, covariate: int, date: int) -> bool:
        return covariate in self.varying and bool(np.isnan(self.varying[covariate][date, 0]))

    def stations_on(self, date: int) -> tuple[Stations, list[str]]:
        """With that date's covariates, less any that it lacks; and their labels."""
        t = [
            self.varying[k][date] if k in self.varying else v for k, v in enumerate(self.stations.t)
        ]
        kept = [k for k in range(len(t)) if not self.lacks(k, date)]
        terms = [
            replace(e, index=kept.index(e.index)) for e in self.stations.terms if e.index in kept
        ]
        stations = replace(self.stations, t=[t[k] for k in kept], terms=terms)
        return stations, [self.options.labels[k] for k in kept]


def _cut(observed: Observations, index: Any) -> Observations:
    return observed.take(index)


def _changes(values: np.ndarray) -> bool:
    if values.ndim == 1:
        return False
    known = np.ma.masked_invalid(values)
    return bool((known - known.mean(axis=0)).var() > CHANGING * known.var())


def _static(values: np.ndarray, stations: Stations) -> np.ndarray:
    if values.ndim == 1:
        return values
    means = np.ma.masked_invalid(values).mean(axis=0).filled(np.nan)
    return _completed(means[None], stations)[0]


def _completed(values: np.ndarray, stations: Stations) -> np.ndarray:
    """A station that lacks a covariate on a date takes that of the nearest one that has it."""
    lost, values = np.isnan(values), values.copy()
    points = np.column_stack([stations.x * stations.aspect, stations.y])
    for date in np.flatnonzero(lost.any(axis=1) & ~lost.all(axis=1)):
        nearest = cKDTree(points[~lost[date]]).query(points[lost[date]])[1]
        values[date, lost[date]] = values[date, ~lost[date]][nearest]
    return values


def _terms(
    stations: Stations, observed: Observations, varying: dict[int, np.ndarray]
) -> tuple[list[Term], dict[int, str]]:
    usable = ~np.isnan(observed.z)
    for values in varying.values():
        if (both := usable & ~np.isnan(values)).any():
            usable = both
    at = np.nonzero(usable)
    if len(at[0]) > SCREENED:
        some = np.random.default_rng(0).choice(len(at[0]), SCREENED, replace=False)
        at = at[0][some], at[1][some]
    t = [varying[k][at] if k in varying else v[at[1]] for k, v in enumerate(stations.t)]
    amounts = replace(observed, z=observed.z[at], side=observed.side[at]).amounts
    terms, dropped = screen(
        stations.x[at[1]], stations.y[at[1]], [np.nan_to_num(v) for v in t], amounts
    )
    for k, term in enumerate(terms):
        values = varying.get(term.index, stations.t[term.index])
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        terms[k] = replace(
            term, low=low, high=high + BEYOND * (high - low) * (term.index in varying)
        )
    return sorted(terms, key=lambda term: term.index in varying), dropped


def _chosen_transform(table: Table, progress: Progress) -> Transform:
    """As for a single map: by the values that are left out, and their squared misses."""
    pooled = table.pooled
    everyone = np.ones(len(pooled.z), bool)
    options = transforms(table.options.transform, pooled, everyone, table.stations.edge_value)
    # Among a few dates, one high level alone would make the values look skewed.
    if len(options) == 1 or (len(table.days) < SKEWED_DATES and pooled.kind.lowest == -np.inf):
        return options[0]
    # Full records from all over the map, on dates that say something of them.
    counts, order = table.present.sum(axis=0), np.lexsort(table.points.T)
    wanted = max(SKETCHED[1], min(math.prod(SKETCHED) // len(table.days), 3 * SKETCHED[1]))
    full = order[counts[order] >= min(np.median(counts), np.sort(counts)[::-1][:wanted][-1])]
    some = full[np.unique(np.linspace(0, len(full) - 1, wanted).round().astype(np.intp))]
    exact = (table.present & ~table.observed.censored)[:, some].sum(axis=1)
    dates = np.flatnonzero(exact >= min(2, exact.max()))
    sample = table.on(dates[:: records.stride(len(dates), SKETCHED[0])])
    if not exact.any() or not np.ptp(table.points[some], axis=0).any():
        return options[0]
    observed, found = _cut(sample.observed, np.s_[:, some]), []
    # A left-out value still has a say in its own normal, so a link pays for the normals' freedom.
    counted, costs = ~np.isnan(observed.z), []
    for k, transform in enumerate(options):
        record = replace(sample, transform=transform).record().at(some)
        phase = part(progress, k / len(options), (k + 1) / len(options))
        model = sketch(record, table.points[some], table.u[:, some], phase)
        found.append((record.values, *model.cross_validation(model.solve())))
        counted &= ~model.state.gross
        costs.append(LEAST_GAIN * (k + model.normals.freedom))
    scores = [
        _score(transform, observed.take(counted), *(each[counted] for each in arrays))
        for transform, arrays in zip(options, found)
    ]
    return options[int(np.argmax(np.subtract(scores, costs)))]


def _score(
    transform: Transform,
    observed: Observations,
    values: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
) -> float:
    scores = (values - mean) / np.sqrt(variance)
    exact = transform.log_slopes(observed.z) - (scores**2 + np.log(2 * np.pi * variance)) / 2
    logs = np.where(observed.censored, special.log_ndtr(-observed.side * scores), exact)
    square = np.mean((transform.mean(mean, variance) - observed.typical) ** 2) + 1e-300
    return float(np.sum(logs - np.log(square)))
