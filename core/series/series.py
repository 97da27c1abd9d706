"""A learned series, which gives each date's fit."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..auto.posterior.directions import fit_directions
from ..auto.posterior.flat import is_flat
from ..errors import InputError
from ..fit import Fit
from ..progress import Progress, part, silent
from . import imputed_maps, summary
from .covariate_selection import select_covariates
from .estimates import JOINT_LIMIT, Estimates, estimate, of_model
from .maps import Mapper
from .model import Model
from .table import Table


class Series:
    """What :func:`fit_series` has learned. ``series[k]`` is the :class:`Fit` of date k, which is
    made when it is asked for. A series can be pickled.

    Attributes
    ----------
    notes, warnings : list of str
        The series in plain words, and what to beware of.
    """

    notes: list[str]
    warnings: list[str]

    def __len__(self) -> int:
        return len(self._table.days)

    def __getitem__(self, date: int) -> Fit:
        return self.fit(date)

    def __repr__(self) -> str:
        return f"<Series of {len(self)} dates at {len(self._table.stations.x)} stations>"

    def fit(self, date: int, progress: Progress = silent) -> Fit:
        """The fit of the date with this index. Its rows are the stations that have a value then.

        It takes every covariate but those that are NaN at all stations on that date.
        """
        one = self._only(range(len(self))[operator.index(date)])
        if not one._table.present.any():
            raise InputError("No station has a value on this date.")
        return one._fit(progress)

    def _places(self, place: list[np.ndarray]) -> Iterator[list[np.ndarray]]:
        """Each date's arguments of its fit, from x, y and every covariate."""
        table, axes = self._table, max(place[0].ndim, place[1].ndim)
        stacks = [k for k, values in enumerate(place[2:]) if values.ndim > axes]
        if len(place) != 2 + len(table.stations.t) or not {*table.varying} <= {*stacks}:
            raise InputError(
                f"place must be x, y and {len(table.stations.t)} covariate(s), of which those that "
                "change have a first axis of dates."
            )
        if any(len(place[2 + k]) != len(self) for k in stacks):
            raise InputError(
                f"A covariate that changes needs a layer for each of {len(self)} dates."
            )
        return (
            place[:2]
            + [
                values[date] if k in stacks else values
                for k, values in enumerate(place[2:])
                if not table.lacks(k, date)
            ]
            for date in range(len(self))
        )

    @property
    def _table(self) -> Table:
        raise NotImplementedError

    def _only(self, date: int) -> Series:
        """A series of that one date, which is light enough to send to a worker."""
        raise NotImplementedError

    def _fit(self, progress: Progress) -> Fit:
        raise NotImplementedError


@dataclass(frozen=True, eq=False, repr=False)
class Values(Series):
    table: Table
    #: Of a network that is small enough to be learned as one.
    model: Model | None = None
    mapper: Mapper | None = None
    #: Where the dates are mapped with stand-ins.
    estimates: Estimates | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def learned(cls, table: Table, progress: Progress) -> Values:
        stations, robust = table.stations, table.options.robust
        series = cls(table, warnings=[*table.warnings, *table.pooled.warnings()])
        if is_flat(table.pooled, stations.edge_value):
            first = series[int(table.present.any(axis=1).argmax())]
            return replace(series, warnings=first.warnings)
        if len(stations.x) > JOINT_LIMIT:
            found = estimate(table, table.record(), robust, progress)
            return replace(series, estimates=found, notes=summary.notes(table, None))
        (table, model, mapper), useless = select_covariates(table, part(progress, 0, 0.95))
        series = cls(
            table, model, mapper, None, summary.notes(table, model), series.warnings + useless
        )
        series.notes.extend(summary.of_effects(table, model, mapper))
        if stations.walls is None and stations.edge is None:
            return series
        return replace(series, estimates=of_model(model, part(progress, 0.95, 1)))

    @property
    def _table(self) -> Table:
        return self.table

    def _only(self, date: int) -> Values:
        one, model, found = slice(date, date + 1), self.model, self.estimates
        return Values(
            self.table.on(one), model and model.on(one), self.mapper, found and found.on(one)
        )

    def _fit(self, progress: Progress) -> Fit:
        progress(0.0)
        if self.estimates and (fit := imputed_maps.fit(self.table, self.estimates, progress)):
            return fit
        if self.model is None or self.mapper is None:
            return imputed_maps.flat(self.table)
        return self.mapper.fit(self.table, self.model)


@dataclass(frozen=True, eq=False, repr=False)
class Directions(Series):
    """A series of each of the east and the north component."""

    degrees: np.ndarray
    limits: tuple[float | None, float | None]
    components: list[Values]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def _table(self) -> Table:
        return self.components[0].table

    def _only(self, date: int) -> Directions:
        components = [each._only(date) for each in self.components]
        return Directions(self.degrees[date : date + 1], self.limits, components)

    def _fit(self, progress: Progress) -> Fit:
        rows, stations, components = (
            self._table.present[0],
            self._table.stations,
            iter(self.components),
        )
        place = stations.x[rows], stations.y[rows], self.degrees[0, rows]
        return fit_directions(*place, self.limits, lambda _, p: next(components)._fit(p), progress)
