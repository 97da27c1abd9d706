"""The inputs of a run, read and checked once for all of its maps."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...core import InputError
from ...core.space.places import place_keys
from ..reading.area import Area, Cells
from ..reading.columns import Table
from ..reading.conversion import warn_of_units_apart
from ..reading.covariates import open_covariates
from ..reading.finding import completed
from ..reading.frame import union
from ..reading.laboratory import Laboratory
from ..reading.layout import ID_WORDS
from ..reading.non_detects import Censored
from ..reading.points import Points
from ..reading.series_covariate import SeriesCovariate
from ..reading.station_ids import some_of
from ..reading.station_places import period_fields
from ..reading.times.calendar import Calendar
from ..reading.value_sets import Series, ValueSet, identities, joined_sets, value_sets
from ..reading.vectors import VectorSource
from ..support.log import Log
from .boundaries import Boundaries
from .covariate_checks import check_covariates
from .field_checks import check_fields
from .layout_check import check_layout
from .range_check import RangeCheck
from .request import Inputs, Limits
from .station_columns import column_keys, sites_of

#: A series keeps its covariates and its mask for all maps if they take no more bytes than this.
KEPT = 800 << 20
#: Dates have something to teach each other if a station has at least so many values, on average.
REPEATED = 1.5


@dataclass(frozen=True)
class MapSample:
    """The measurements that one map is made from."""

    index: int
    name: str
    #: Their rows of the stations, and how many the map would have if none were skipped.
    rows: np.ndarray
    offered: int
    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    t: list[np.ndarray]
    weights: np.ndarray | None
    censored: Censored | None
    #: The last of ``t``, if that is the series covariate.
    series_covariate: SeriesCovariate | None = None

    def place(self, x: np.ndarray, y: np.ndarray, *t: np.ndarray) -> list[np.ndarray]:
        """The arguments of this map's fit, from those that all maps share."""
        if self.series_covariate is None:
            return [x, y, *t]
        with self.series_covariate.sampler(self.index) as sampler:
            return [x, y, *t, sampler.on_grid(x, y) if y.ndim == 2 else sampler.at(x, y)]


class Network:
    def __init__(self, inputs: Inputs, log: Log) -> None:
        inputs = _with_layout(inputs, log)
        self.inputs, self.log, self.limits = inputs, log, inputs.limits
        self.is_series, self._weight = inputs.layout.series, inputs.weight_field
        stations, (sets, dates) = _read_values(inputs, log)
        self.stations, self.sets = stations, sets
        log.check()
        self.dates = dates
        #: Those of the covariate and weight fields that come with the values.
        self._own = own = sets[0].fields if sets else {}
        self._weights = None
        if self._weight and self._weight not in own:
            self._weights = stations.require(self._weight)
            stations.skip(self._weights <= 0, "a weight of 0 or less")
        self.covariates = open_covariates(inputs.covariates, stations.frame, inputs.points.missing)
        #: Which of them are classes.
        self.classes = [k for k, each in enumerate(self.covariates) if each.legend]
        #: Each covariate at every row of the stations.
        self.t = [
            np.zeros(len(stations)) if each.field in own else each.at(stations, stations=True)
            for each in self.covariates
        ]
        if self.is_series:
            #: The station of each row, and the id of each station.
            self.owners, self.ids = identities(
                stations, inputs.layout, place_keys(stations.x, stations.y), sets
            )
        stations.release()
        if not stations.used.any():
            stations.account()
        self.area = Area(inputs.area, stations, self.covariates)
        self.boundaries = Boundaries(inputs, self.area, stations)
        stations.account()
        self._used = stations.used
        if self.is_series:
            self._check_repeats()
        log.check()
        check_layout(stations, self.area)
        log.check()
        check_fields(stations, inputs, sets)
        self._check_covariates()
        #: By its name, the x, y and values of each secondary variable.
        self.secondary = self._read_secondary()
        self.series_covariate = None
        if inputs.series_covariate:
            self.series_covariate = SeriesCovariate(
                inputs.series_covariate,
                stations.frame,
                self.names,
                dates,
                inputs.layout.date_format,
            )
            self.series_covariate.check_covers(stations)
        #: The fitted rectangle.
        self.bounds = self.area.reach
        self.targets = self._read_targets(inputs.targets) if inputs.targets else None
        self._kept: list[Cells] = []
        #: Why some maps cannot be made.
        self.failures: dict[int, str] = {}

    def _check_covariates(self) -> None:
        measured = np.zeros(len(self.stations), bool)
        for each in self.sets if self.covariates else ():
            measured[each.rows[~np.isnan(each.values)]] = True
        pairs = zip(self.covariates, self.t)
        found = [(c, t[measured & self._used]) for c, t in pairs if c.field not in self._own]
        check_covariates(self.log, [c for c, _ in found], [t[:20_000] for _, t in found])
        for covariate, codes in found:
            if covariate.legend:
                covariate.legend.known.update(np.unique(codes).tolist())
        self.name_new_classes()

    def meet_classes(self, t: Sequence[np.ndarray], where: Any = slice(None)) -> None:
        """Note the classes ``where`` estimates are made, for :meth:`name_new_classes`."""
        for covariate, values in zip(self.covariates, t):
            if covariate.legend:
                covariate.legend.meet(values[where])

    def name_new_classes(self) -> None:
        for covariate in self.covariates:
            if covariate.legend:
                covariate.legend.name_new(self.log)

    def _read_secondary(self) -> dict[str, list[np.ndarray]]:
        inputs, log, found = self.inputs, self.log, {}
        if not inputs.second_fields:
            return {}
        if inputs.second_source is None and (inputs.layout.groups or inputs.places):
            raise InputError(
                f"In a series, {log.label('SECOND_FIELDS')} are the same on all dates. Give their "
                f"points as {log.label('SECOND_INPUT')}."
            )
        layer = (inputs.second_source or inputs.stations).places()
        same = inputs.second_source is None or (layer and layer == inputs.stations.places())
        if same and {*inputs.second_fields} & {*inputs.layout.fields}:
            raise InputError(f"{log.label('SECOND_FIELDS')} must not hold the mapped field itself.")
        points = self.other_points(inputs.second_source or inputs.stations, [*inputs.second_fields])
        for name in inputs.second_fields:
            values = points.measurements(name)
            rows = points.used & ~np.isnan(values)
            found[name] = [points.x[rows], points.y[rows], values[rows]]
            log.note(f"The secondary variable '{name}' is measured at {rows.sum():,} points.")
        (west, south, east, north), own = points.bounds, self.stations.bounds
        if max(west - own[2], own[0] - east, south - own[3], own[1] - north) > 0:
            raise InputError(
                f"The points of '{points.records.name}' do not overlap the stations, so nothing "
                "relates the two. Check its CRS."
            )
        return found

    def with_values(
        self,
        sets: list[ValueSet],
        dates: Calendar | None,
        weight: str,
        series_covariate: SeriesCovariate | None,
        limits: Limits,
        failures: dict[int, str],
    ) -> Network:
        """The same stations with other values, whose fields hold covariates and the ``weight``."""
        other = copy(self)
        for name, member in vars(Network).items():
            if isinstance(member, cached_property):
                vars(other).pop(name, None)
        other.sets, other.dates, other.series_covariate = sets, dates, series_covariate
        other._own, other._weight, other._weights = sets[0].fields, weight, None
        other.limits, other.failures = limits, failures
        return other

    @property
    def calendar(self) -> Calendar | None:
        """The maps' dates, if they make a time axis. Months without a year do not."""
        return None if self.dates is None or self.dates.yearless else self.dates

    @cached_property
    def sites(self) -> np.ndarray:
        """In a series, each row's station at one place and in one class; −1 if it is not used."""
        rows = np.unique(np.concatenate([each.rows for each in self.sets]))
        rows, sites = rows[self._used[rows]], np.full(len(self.stations), -1, np.int64)
        place = (self.stations.x[rows], self.stations.y[rows])
        classes = [self.t[k][rows] for k in self.classes]
        sites[rows] = sites_of(self.owners[rows], *place, classes)
        return sites

    @property
    def is_joint(self) -> bool:
        """Whether the maps are learned as one series."""
        return self._obstacle is None

    def say_why_alone(self) -> None:
        if self._obstacle:
            self._obstacle[0](self._obstacle[1])

    @cached_property
    def _obstacle(self) -> tuple[Any, ...] | None:
        """None if the maps can be one series; else how to tell the user and what, if anything."""
        if self.dates is None or len(self.sets) < 2 or self.inputs.each_alone:
            return ()
        from ...core.series.fitting import MAX_VALUES

        rows = [each.rows[self._usable(each)[0]] for each in self.sets]
        keys, first = np.unique(column_keys(self.sites, rows), return_index=True)
        count, first = sum(map(len, rows)), np.concatenate(rows)[first]
        if count < 3 or not (np.ptp(self.stations.x[first]) or np.ptp(self.stations.y[first])):
            return ()
        if count < REPEATED * len(keys):
            return self.log.note, (
                "Few places are measured on more than one date, so each date is mapped alone. If "
                f"the stations do stay, name them in {self.log.label('ID_FIELD')}."
            )
        if len(rows) * len(keys) > MAX_VALUES:
            return self.log.warn, (
                f"{len(rows):,} dates by {len(keys):,} stations exceed the {MAX_VALUES:,} values "
                "that can be learned as one series, so each date is mapped alone. Split the table "
                "to avoid that."
            )
        return None

    @property
    def names(self) -> list[str]:
        """Of the maps, with dates in ISO form."""
        if self.calendar is None:
            return [each.name for each in self.sets]
        pairs = zip(self.sets, self.calendar.iso)
        return [each.name if iso.startswith(each.name) else iso for each, iso in pairs]

    @property
    def quantity(self) -> str:
        """What to call the values."""
        layout = self.inputs.layout
        if len(layout.fields) == 1 and not layout.divided:
            return layout.fields[0]
        return self.inputs.stations.open(self.log).name

    @property
    def covariate_names(self) -> list[str]:
        return [covariate.name for covariate in self.covariates]

    def covariates_of(self, each: ValueSet) -> list[np.ndarray]:
        pairs = zip(self.covariates, self.t)
        return [each.fields[c.field] if c.field in self._own else t[each.rows] for c, t in pairs]

    @cached_property
    def covariate_ranges(self) -> list[tuple[float, float]]:
        ends = np.full((len(self.t), 2), np.nan)
        for each in self.sets:
            for k, values in enumerate(self.covariates_of(each)):
                seen = np.r_[ends[k], values[self._used[each.rows]]]
                ends[k] = np.fmin.reduce(seen), np.fmax.reduce(seen)
        return [(low, high) for low, high in ends]

    def _usable(self, each: ValueSet) -> tuple[np.ndarray, list[np.ndarray], np.ndarray | None]:
        """Which of a set's rows have all that a fit needs; and their covariates and weights."""
        t, given = self.covariates_of(each), self._weights
        weights = each.fields.get(self._weight) if given is None else given[each.rows]
        present = self._used[each.rows] & ~np.isnan(sum(t, each.values))
        return present if weights is None else present & (weights > 0), t, weights

    def sample(self, index: int) -> MapSample:
        each, stations, varying = self.sets[index], self.stations, self.series_covariate
        x = stations.x[each.rows]
        y = stations.y[each.rows]
        present, t, weights = self._usable(each)
        if varying and varying.has(index) and present.any():
            values = np.full(len(x), np.nan)
            with varying.sampler(index) as sampler:
                values[present] = sampler.at_or_near(x[present], y[present])[0]
            # A band that is largely empty, as when the radar was down, is better not used.
            if np.isfinite(values).sum() >= 0.5 * present.sum():
                t, present = [*t, values], present & ~np.isnan(values)
            else:
                self.log.warn(
                    f"On some dates '{varying.name}' misses most stations, and is not used."
                )
        return MapSample(
            index,
            each.name,
            each.rows[present],
            len(each.rows),
            x[present],
            y[present],
            each.values[present],
            [values[present] for values in t],
            None if weights is None else weights[present],
            each.censored and each.censored.take(present),
            varying if len(t) > len(self.t) else None,
        )

    def cells(self) -> Iterator[Cells]:
        """The blocks of the output grid."""
        grid = self.area.grid
        keep = self.is_series and grid.width * grid.height * (1 + 8 * len(self.t)) <= KEPT
        for index, block in enumerate(grid.blocks()):
            cells = self._kept[index] if index < len(self._kept) else self.area.cells(grid, block)
            if keep and index == len(self._kept):
                self._kept.append(cells)
            yield cells

    def _check_repeats(self) -> None:
        found = []
        for each in self.sets:
            owners = self.owners[each.rows[self._used[each.rows] & ~np.isnan(each.values)]]
            stations, counts = np.unique(owners, return_counts=True)
            found += [f"{self.ids[k]} on {each.name}" for k in stations[counts > 1]]
        if found:
            self.log.warn(
                f"{len(found):,} time(s) a station has two values or more for one date, and all "
                f"are used: {some_of(found)}."
            )

    def range_check(self, noun: str) -> RangeCheck:
        known = [] if self.inputs.edge_value is None else [self.inputs.edge_value]
        if self.is_joint:
            # A date's map knows more than its own stations.
            for each in self.sets:
                values = each.values[self._used[each.rows] & ~np.isnan(each.values)]
                known += [values.min(), values.max()] if values.size else []
        return RangeCheck(
            self.log,
            noun,
            self.limits.low is not None,
            self.inputs.circular,
            [min(known), max(known)] if known else [],
        )

    def note_substitutions(self) -> None:
        """For a method that cannot censor."""
        self.limits.check(self.log, (each.values[self._used[each.rows]] for each in self.sets))
        if columns := [each.censored for each in self.sets if each.censored]:
            self.stations.note_substitutions(columns)

    def require_targets(self) -> tuple[Points, list[np.ndarray]]:
        if self.targets is None:
            raise InputError(f"{self.log.label('PREDICTIONS')} needs {self.log.label('TARGETS')}.")
        return self.targets

    def other_points(self, source: VectorSource, names: list[str]) -> Points:
        """Another layer in the stations' frame, with the fields ``names`` and any covariates."""
        inputs, frame = self.inputs, self.stations.frame
        # Its values, if it has the mapped ones, are brought into the stations' unit.
        lab = replace(inputs.points.lab, units=self.stations.unit or inputs.points.lab.units)
        options = replace(inputs.points, lab=lab)
        return Points(
            self.log, source, options, names, self.log.check, frame, inputs.covariate_fields
        )

    def _read_targets(self, source: VectorSource) -> tuple[Points, list[np.ndarray]]:
        """The targets, and the arguments of a fit's methods at those that can be estimated."""
        targets = self.other_points(source, [])
        if targets.used.any():
            self.bounds = union([self.bounds, targets.bounds])
        place = [targets.x, targets.y, *(covariate.at(targets) for covariate in self.covariates)]
        targets.account()
        self.meet_classes(place[2:], targets.used)
        self.name_new_classes()
        return targets, [values[targets.used] for values in place]


def _with_layout(inputs: Inputs, log: Log) -> Inputs:
    """With what the user has left open found from the table."""
    options, places = inputs.points, inputs.places.open(log) if inputs.places else None
    taken = [*inputs.covariate_fields, inputs.weight_field, *options.fields, *options.lab.columns]
    taken += [options.lab.unit_field]
    taken += inputs.second_fields if inputs.second_source is None else []
    layout = completed(
        inputs.layout, inputs.stations.open(log), places, log, [*filter(None, taken)]
    )
    if options.lab.columns and (len(layout.fields) != 1 or layout.divided):
        name = "QUALIFIER_FIELD" if options.lab.qualifier_field else "LIMIT_FIELD"
        raise InputError(
            f"{log.label(name)} is of one value field. Choose {log.label('FIELD')}, or write the "
            "marks into the values, as <2."
        )
    group = layout.groups[0] if len(layout.groups) == 1 and not layout.dated else ""
    lab = replace(
        options.lab, fields=layout.fields, group_field=group, date_format=layout.date_format
    )
    return replace(inputs, layout=layout, points=replace(options, lab=lab))


def _read_values(inputs: Inputs, log: Log) -> tuple[Points, Series]:
    layout = inputs.layout
    options = inputs.points
    reading = log.phase(0, 10, "Reading the stations")
    more = [*inputs.covariate_fields, *filter(None, [inputs.weight_field])]
    records = inputs.stations.open(log)
    if inputs.places is None:
        label = records.label_field(ID_WORDS) if layout.series and not layout.id_field else ""
        names = [*layout.names, *more, *filter(None, [label])]
        stations = Points(log, inputs.stations, options, names, reading)
        return stations, value_sets(stations, layout)
    own = [name for name in more if layout.fields and records.find(name) is not None]
    own = [name for name in own if name not in inputs.class_fields]
    others = [name for name in more if name not in own]
    periods = period_fields(inputs.places.open(log).fields.names())
    names = [layout.station_id_field, *others, *periods]
    stations = Points(log, inputs.places, replace(options, lab=Laboratory()), names, log.check)
    warn_of_units_apart(log, stations.records, layout.fields)
    names = [*layout.names, *(own if layout.fields else records.fields.names())]
    table = Table(log, records, names, options.missing, False, reading, options.lab)
    return stations, joined_sets(table, stations, layout, own, others)
