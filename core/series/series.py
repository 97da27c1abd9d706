"""A learned series, which gives each date's fit."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..auto.posterior.flat import flat_fit, is_flat
from ..errors import InputError
from ..fit import Fit
from ..progress import Progress, in_turn, part, silent
from . import imputed_maps, summary
from .covariate_selection import select_covariates
from .estimates import JOINT_LIMIT, Estimates, estimate, of_model
from .maps import Mapper
from .model import SeriesModel
from .table import SeriesTable, is_time_varying

#: One layer may serve for all dates of a covariate whose changes make less of its variance.
ONE_LAYER = 0.01


@dataclass(frozen=True, eq=False)
class Learned:
    """What has been learned of one table: of the values, or of a component of directions."""

    table: SeriesTable
    #: Of a network that is small enough to be learned as one.
    model: SeriesModel | None = None
    mapper: Mapper | None = None
    #: Where the dates are mapped with imputed values: those, and the stations' :func:`~.parts_of`.
    imputed: tuple[Estimates, np.ndarray] | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def on(self, date: int) -> Learned:
        """Return what one date's fit needs."""
        one, model, found = slice(date, date + 1), self.model, self.imputed
        imputed = found and (found[0].on(one), found[1])
        return Learned(self.table.on(one), model and model.on(one), self.mapper, imputed)

    def fit(self, progress: Progress) -> Fit:
        """Fit the first date."""
        table = self.table
        if self.imputed and (fit := imputed_maps.fit(table, *self.imputed, progress)):
            return fit
        if self.model is not None and self.mapper is not None:
            return self.mapper.fit(table, self.model)
        stations, rows = table.stations_on(0), table.present[0]
        given = len(stations.t) - len(table.secondaries)
        return flat_fit(
            stations.take(rows), table.observed.take((0, rows)), given, table.options.robust
        )


def learned(table: SeriesTable, progress: Progress) -> Learned:
    """Learn what the dates of a table share."""
    stations, warnings = table.stations, [*table.warnings, *table.pooled.warnings()]
    if table.transform.name == "log" and np.mean(table.pooled.z == table.transform.floor) > 0.1:
        warnings.append(
            "Over a tenth of the values lie at their floor, which the logarithm suits badly: the "
            "maps' totals may be far too high. Let the transform be chosen."
        )
    if is_flat(table.pooled, stations.edge_value):
        first = Learned(table).on(int(table.present.any(axis=1).argmax())).fit(progress)
        return Learned(table, warnings=first.warnings)
    if len(stations) > JOINT_LIMIT or len(table.varying) > imputed_maps.MOST_SLOPES:
        found = _imputed(table, None, progress)
        return Learned(table, None, None, found, summary.notes(table, None), warnings)
    share = 0.5 if stations.walls else 0.95
    (table, model, mapper), useless = select_covariates(table, part(progress, 0, share))
    notes = [*summary.notes(table, model), *summary.of_effects(table, model, mapper)]
    result = Learned(table, model, mapper, None, notes, warnings + useless)
    if not imputed_maps.is_needed(table):
        return result
    return replace(result, imputed=_imputed(table, model, part(progress, share, 1)))


def _imputed(
    table: SeriesTable, model: SeriesModel | None, progress: Progress
) -> tuple[Estimates, np.ndarray]:
    """Estimate every value from the others. Parts that barriers cut off are classes of stations."""
    parts = imputed_maps.parts_of(table.stations)
    if np.ptp(parts):
        table, model = table.with_classes(1.0 * parts, part(progress, 0, 0)), None
    if model is None:
        return estimate(table, table.record(), table.options.robust, progress), parts
    return of_model(model, progress), parts


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """What :func:`fit_series` has learned. It can be pickled.

    ``series[k]`` is the :class:`Fit` of date k, which is made when it is asked for.

    Attributes
    ----------
    notes, warnings : list of str
        The series in plain words, and what to beware of.
    """

    #: One for the values, or two for the east and the north component of directions.
    _parts: list[Learned]
    notes: list[str]
    warnings: list[str]

    def __len__(self) -> int:
        return len(self._parts[0].table.days)

    def __getitem__(self, date: int) -> Fit:
        return self.fit(date)

    def __repr__(self) -> str:
        return f"<Series of {len(self)} dates at {len(self._parts[0].table.stations)} stations>"

    def fit(self, date: int, progress: Progress = silent) -> Fit:
        """Return the fit of the date with this index. Its rows are the stations with a value then.

        It takes every covariate but those that are NaN at all stations on that date.
        """
        one = self._only(range(len(self))[operator.index(date)])
        table = one._parts[0].table
        if not (rows := table.present[0]).any():
            raise InputError("No station has a value on this date.")
        fits = [each.fit(phase) for each, phase in in_turn(progress, one._parts)]
        return table.compass.joined(table.stations.take(rows), fits) if table.compass else fits[0]

    def _only(self, date: int) -> Series:
        """Return a series of that one date, which is light enough to send to a worker."""
        return Series([each.on(date) for each in self._parts], [], [])

    def _places(self, place: list[np.ndarray]) -> Iterator[list[np.ndarray]]:
        """Yield each date's arguments of its fit, from x, y and every covariate."""
        table, axes = self._parts[0].table, max(place[0].ndim, place[1].ndim)
        layered = [k for k, values in enumerate(place[2:]) if values.ndim > axes]
        count = len(table.stations.t) - len(table.secondaries)
        changing = {k for k, values in table.varying.items() if is_time_varying(values, ONE_LAYER)}
        if len(place) != 2 + count or not changing <= {*layered}:
            raise InputError(
                f"place must be x, y and {count} covariate(s), of which those that change have a "
                "first axis of dates."
            )
        if any(len(place[2 + k]) != len(self) for k in layered):
            raise InputError(
                f"A covariate that changes needs a layer for each of {len(self)} dates."
            )
        return (
            place[:2]
            + [
                values[date] if k in layered else values
                for k, values in enumerate(place[2:])
                if not table.lacks(k, date)
            ]
            for date in range(len(self))
        )
