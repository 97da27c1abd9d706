"""A checked series, and what is decided once for all of it: its transform and its covariates."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from ..auto.arguments import Problem
from ..auto.model.covariate_process import ProcessCovariance
from ..auto.model.covariates import CONSTANT, NumericCovariate, screen
from ..auto.model.likelihood import Likelihood
from ..auto.model.observations import Observations
from ..auto.model.stations import Stations
from ..auto.model.transform import Transform
from ..auto.posterior.secondary import with_secondaries
from ..auto.solvers.dense.solver import DenseSolver
from ..auto.solvers.interface import CrossValidation, GaussianData
from ..auto.solvers.sparse.process import pilot_rows
from ..auto.transform_choice import TransformTrial, best_of, candidates
from ..errors import InputError
from ..progress import Progress, in_turn, part
from ..space.locations import Locations
from . import record as records
from .learning import sketch
from .record import Record

#: Transforms are compared on about so many dates and stations, or more stations on fewer dates.
SKETCHED = 40, 60
#: Values without a floor are transformed only on the evidence of so many dates.
SKEWED_DATES = 8
#: Covariates are screened on at most so many measurements.
SCREENED = 50_000
#: A covariate is time-varying if its changes make more than this share of its variance.
CHANGING = 1e-6
#: Many dates have tested the effect of such a covariate, and its peaks mostly fall between the
#: stations. So it is followed freely for this share of its range beyond the highest that they saw.
BEYOND = 1.0
#: Each part of a covariate process starts with a variance within these multiples of the field's.
PROCESS_START = 0.01, 1.0


@dataclass(frozen=True, eq=False)
class SeriesTable(Problem):
    """The values of a series as dates × stations, with NaN in a gap.

    The stations have the mean of each time-varying covariate, last among those with a slope.
    """

    days: np.ndarray
    #: By their index, the time-varying covariates. A date that lacks one has NaN throughout.
    varying: dict[int, np.ndarray]
    transform: Transform
    warnings: list[str]
    #: The parameters of the stations' covariate process, if they have one.
    process_sizes: np.ndarray | None = None

    @classmethod
    def of(
        cls, problem: Problem, days: np.ndarray, varying: dict[int, np.ndarray], progress: Progress
    ) -> SeriesTable:
        """Decide how the covariates enter, and choose the transform."""
        stations, observed, secondaries = problem.stations, problem.observed, problem.secondaries
        if secondaries:
            normals = records.two_way_fit(observed.typical)[0]
            stations, secondaries = with_secondaries(stations, secondaries, normals)
        stations, warnings = _with_effects(stations, observed, varying)
        checked = stations, observed, problem.options, secondaries, problem.compass
        table = cls(*checked, days, varying, Transform(), warnings)
        possible = candidates(table.options.transform, table.pooled, stations.edge_value)
        first = table._with_transform(possible[0], part(progress, 0, 0.2))
        chosen = _chosen_transform(first, possible, part(progress, 0.2, 0.8))
        return (
            first
            if chosen is possible[0]
            else first._with_transform(chosen, part(progress, 0.8, 1))
        )

    def _with_transform(self, transform: Transform, progress: Progress) -> SeriesTable:
        """Take the transform, and find which covariates matter from the normals on its scale."""
        process, seen = self.stations.process, np.flatnonzero(self.present.any(axis=0))
        if process is None:
            return replace(self, transform=transform)
        seen = seen[pilot_rows(self.stations.take(seen))]
        stations, sizes = replace(self.stations, covariates=[]).take(seen), process.priors()[0]
        normals = records.two_way_fit(transform.forward(self.observed.z))[0][seen]
        if len(np.unique(stations.keys)) > 2 and np.ptp(normals):
            pilot, everyone = DenseSolver(stations), np.ones(len(seen))
            pilot.tune(GaussianData.plain(normals, everyone), everyone > 0, progress)
            sizes = pilot.prior.split(pilot.theta)["process"]
        # The series learns the three variances anew, for its normals and for its departures.
        parts = ProcessCovariance(process, sizes).parts(stations.thinned(300))
        variances = np.maximum(np.einsum("kii->k", parts) / parts.shape[1], 1e-100)
        sizes[:3] += np.log(np.clip(variances, *PROCESS_START) / variances) * (variances > 1e-100)
        return replace(self, transform=transform, process_sizes=sizes)

    @property
    def present(self) -> np.ndarray:
        """Whether each station has a value on each date."""
        return ~np.isnan(self.observed.z)

    @property
    def pooled(self) -> Observations:
        """All values, in one list."""
        return self.observed.take(self.present)

    def record(self) -> Record:
        """Return the series on the scale that is fitted."""
        z, own = self.observed.z, [c for c in self.stations.covariates if c.index in self.varying]
        varying = np.zeros((len(z), len(own), z.shape[1]))
        for k, each in enumerate(own):
            varying[:, k] = np.nan_to_num(each.standardise(self.varying[each.index]))
        cycles, stretch = records.cycles(self.days), records.stretches(self.days)
        side, weights = self.observed.side, self.observed.weights
        return Record(self.transform.forward(z), side, weights, varying, cycles, stretch)

    def on(self, rows: slice | np.ndarray) -> SeriesTable:
        """Return some of the dates."""
        varying = {k: values[rows] for k, values in self.varying.items()}
        compass = self.compass and self.compass._replace(degrees=self.compass.degrees[rows])
        observed, days = self.observed.take(rows), self.days[rows]
        return replace(self, observed=observed, days=days, varying=varying, compass=compass)

    def without(self, covariate: NumericCovariate) -> SeriesTable:
        """Leave a covariate out of the model."""
        others = [each for each in self.stations.covariates if each is not covariate]
        return replace(self, stations=replace(self.stations, covariates=others))

    def with_classes(self, codes: np.ndarray, progress: Progress) -> SeriesTable:
        """Give the stations a further covariate of classes."""
        old, used = self.stations, {each.index for each in self.stations.covariates}
        classes = (*old.classes, len(old.t))
        stations = replace(old, t=[*old.t, codes], labels=[*old.labels, ""], classes=classes)
        varying = {k: values for k, values in self.varying.items() if k in used}
        stations = _with_effects(stations, self.observed, varying)[0]
        return replace(self, stations=stations)._with_transform(self.transform, progress)

    def lacks(self, covariate: int, date: int) -> bool:
        """Say whether a time-varying covariate is missing on a date."""
        return covariate in self.varying and bool(np.isnan(self.varying[covariate][date, 0]))

    def stations_on(self, date: int) -> Stations:
        """Return all stations with that date's covariates, less any that it lacks."""
        whole = self.stations
        kept = [k for k in range(len(whole.t)) if not self.lacks(k, date)]
        return replace(
            whole,
            t=[self.varying[k][date] if k in self.varying else whole.t[k] for k in kept],
            labels=[whole.labels[k] for k in kept],
            classes=tuple(map(kept.index, whole.classes)),
            covariates=[
                replace(c, index=kept.index(c.index)) for c in whole.covariates if c.index in kept
            ],
            process=whole.process and whole.process.renumbered(kept),
        )


def is_time_varying(values: np.ndarray, share: float = CHANGING) -> bool:
    """Say whether a covariate's changes by date make more than this share of its variance."""
    known = np.ma.masked_invalid(np.atleast_2d(values))
    return bool((known - known.mean(axis=0)).var() > share * known.var())


def split_covariates(
    given: list[np.ndarray], at: Locations, classes: Sequence[int]
) -> tuple[list[np.ndarray], dict[int, np.ndarray]]:
    """Return each covariate's mean at the stations, and by their index the time-varying ones."""
    t, varying = list(given), {}
    for k in (k for k, values in enumerate(given) if values.ndim > 1):
        if k in np.ravel(classes):
            means = np.fmax.reduce(given[k])
            if (given[k] < means).any():
                raise InputError(
                    f"covariates[{k}] has classes that change with the date. Give a station a new "
                    "column from the date on which its class changes."
                )
        else:
            if is_time_varying(given[k]):
                varying[k] = _completed(given[k], at)
            means = np.ma.masked_invalid(varying.get(k, given[k])).mean(axis=0).filled(np.nan)
        t[k] = _completed(means[None], at)[0]
    return t, varying


def _completed(values: np.ndarray, at: Locations) -> np.ndarray:
    """Give a station that lacks a covariate on a date that of the nearest one that has it."""
    lost, values, points = np.isnan(values), values.copy(), at.plane
    for date in np.flatnonzero(lost.any(axis=1) & ~lost.all(axis=1)):
        nearest = cKDTree(points[~lost[date]]).query(points[lost[date]])[1]
        values[date, lost[date]] = values[date, ~lost[date]][nearest]
    return values


def _with_effects(
    stations: Stations, observed: Observations, varying: dict[int, np.ndarray]
) -> tuple[Stations, list[str]]:
    """Let the static covariates enter as in a single map, and give each other one a slope."""
    usable = ~np.isnan(observed.z)
    for values in varying.values():
        if (both := usable & ~np.isnan(values)).any():
            usable = both
    cells = np.nonzero(usable)
    if len(cells[0]) > SCREENED:
        some = np.random.default_rng(0).choice(len(cells[0]), SCREENED, replace=False)
        cells = cells[0][some], cells[1][some]
    static = [k for k in range(len(stations.t)) if k not in varying]
    process, at = stations.process_over(static, None), stations.take(cells[1])
    for k, values in varying.items():
        at = at.with_covariate(k, np.nan_to_num(values[cells]))
    sloped = list(varying) if process else range(len(at.t))
    covariates, dropped = screen(at, sloped, observed.take(cells).amounts)
    dropped.update({k: CONSTANT for k in static if process and k not in process.indices})
    for k, each in enumerate(covariates):
        values = varying.get(each.index, stations.t[each.index])
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        high += BEYOND * (high - low) * (each.index in varying)
        covariates[k] = replace(each, low=low, high=high)
    covariates.sort(key=lambda each: each.index in varying)
    return replace(stations, covariates=covariates, process=process), stations.left_out(dropped)


def _chosen_transform(
    table: SeriesTable, possible: list[Transform], progress: Progress
) -> Transform:
    """Choose as a single map does, on a sample of the dates and the stations."""
    # Among a few dates, one high level alone would make the values look skewed.
    few = len(table.days) < SKEWED_DATES and table.observed.bounds.lowest == -np.inf
    if len(possible) == 1 or few:
        return possible[0]
    # Full records from all over the map, on dates that say something of them.
    counts, order = table.present.sum(axis=0), np.lexsort(table.stations.embedded.T)
    wanted = max(SKETCHED[1], min(math.prod(SKETCHED) // len(table.days), 3 * SKETCHED[1]))
    full = order[counts[order] >= min(np.median(counts), np.sort(counts)[::-1][:wanted][-1])]
    some = full[np.unique(np.linspace(0, len(full) - 1, wanted).round().astype(np.intp))]
    exact = (table.present & ~table.observed.censored)[:, some].sum(axis=1)
    dates, stations = np.flatnonzero(exact >= min(2, exact.max())), table.stations.take(some)
    sample = table.on(dates[:: records.stride(len(dates), SKETCHED[0])])
    if not exact.any() or len(np.unique(stations.keys)) < 2:
        return possible[0]
    present = sample.present[:, some]

    def trials() -> Iterator[TransformTrial[Transform]]:
        for transform, phase in in_turn(progress, possible):
            record = replace(sample, transform=transform).record().at(some)
            model = sketch(record, stations, table.process_sizes, phase)
            mean, variance = (each[present] for each in model.cross_validation(model.solve()))
            likelihood = Likelihood(
                record.values[present], record.weights[present], record.side[present]
            )
            cv, keep = CrossValidation(mean, variance, 0 * mean, 1.0), ~model.state.gross[present]
            # A left-out value still has a say in its own normal, which costs that freedom.
            yield TransformTrial(transform, transform, likelihood, cv, keep, model.normals.freedom)

    return best_of(trials(), sample.observed.take(np.s_[:, some]).take(present))
