"""The inputs of a run, read and checked once for all of its maps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core import InputError
from ..reading.area import Area
from ..reading.frame import union
from ..reading.non_detects import Censored
from ..reading.points import Points
from ..reading.value_sets import value_sets
from ..reading.vectors import VectorSource
from ..support.log import Log
from .range_guard import RangeGuard
from .request import Inputs
from .station_layout import check_layout


@dataclass(frozen=True)
class Sample:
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


class Network:
    def __init__(self, inputs: Inputs, log: Log) -> None:
        self.inputs, self.log, self.limits = inputs, log, inputs.limits
        self.is_series, weight = inputs.layout.series, inputs.weight_field
        names = [*inputs.layout.names, *inputs.covariate_fields, *([weight] if weight else [])]
        reading = log.phase(0, 10, "Reading the stations")
        self.stations = stations = Points(log, inputs.stations, inputs.points, names, reading)
        self.sets = value_sets(stations, inputs.layout)
        self._weights = stations.require(weight) if weight else None
        if self._weights is not None:
            stations.skip(self._weights <= 0, "a weight of 0 or less")
        self.covariates = [source.open(stations.frame) for source in inputs.covariates]
        #: Each covariate at every row of the stations.
        self.t = [covariate.at(stations, stations=True) for covariate in self.covariates]
        stations.release()
        stations.account()
        self._used = stations.used
        self.limits.check(log, (each.values[self._used[each.rows]] for each in self.sets))
        self.area = Area(inputs.area, stations, self.covariates)
        check_layout(stations, self.area)
        #: The fitted rectangle.
        self.bounds = self.area.reach
        self.targets = self._read_targets(inputs.targets) if inputs.targets else None

    @property
    def covariate_names(self) -> list[str]:
        return [covariate.name for covariate in self.covariates]

    def sample(self, index: int) -> Sample:
        each, stations = self.sets[index], self.stations
        present = self._used[each.rows] & ~np.isnan(each.values)
        rows = each.rows[present]
        return Sample(
            index,
            each.name,
            rows,
            len(each.rows),
            stations.x[rows],
            stations.y[rows],
            each.values[present],
            [values[rows] for values in self.t],
            None if self._weights is None else self._weights[rows],
            each.censored and each.censored.take(present),
        )

    def guard(self, noun: str) -> RangeGuard:
        return RangeGuard(self.log, noun, self.limits.low is not None)

    def note_stand_ins(self) -> None:
        """For a method that cannot censor."""
        if columns := [each.censored for each in self.sets if each.censored]:
            self.stations.note_stand_ins(columns)

    def require_targets(self) -> tuple[Points, list[np.ndarray]]:
        if self.targets is None:
            raise InputError(f"{self.log.label('PREDICTIONS')} needs {self.log.label('TARGETS')}.")
        return self.targets

    def other_points(self, source: VectorSource, names: list[str]) -> Points:
        """Another layer in the stations' frame, with the fields ``names`` and any covariates."""
        inputs, frame = self.inputs, self.stations.frame
        return Points(
            self.log, source, inputs.points, names, self.log.check, frame, inputs.covariate_fields
        )

    def _read_targets(self, source: VectorSource) -> tuple[Points, list[np.ndarray]]:
        """The targets, and the arguments of a fit's methods at those that can be estimated."""
        targets = self.other_points(source, [])
        if targets.used.any():
            self.bounds = union([self.bounds, targets.bounds])
        place = [targets.x, targets.y, *(covariate.at(targets) for covariate in self.covariates)]
        targets.account()
        return targets, [values[targets.used] for values in place]
