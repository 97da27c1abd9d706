"""The inputs of one map, read and checked."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .fitted import Limits
from .layers.area import Area
from .layers.covariates import covariate_fields, open_covariates
from .layers.diagnostics import check_layout
from .layers.frame import union
from .layers.points import Points
from .layers.run import Run


class Job:
    """``x``, ``y``, ``z``, ``t`` and ``weights`` are those of the stations that are used."""

    def __init__(self, run: Run) -> None:
        self.run, self.field, self.limits = run, run.text("FIELD"), Limits.of(run)
        fields, weight = covariate_fields(run), run.texts("WEIGHT_FIELD")
        reading = run.phase(0, 10, "Reading the stations")
        self.stations = stations = Points(run, "INPUT", [self.field, *fields, *weight], reading)
        #: The value of every row, used or not.
        self.values = stations.require(self.field)
        weights = read_weights(stations)
        self.covariates = open_covariates(run, stations.frame)
        at_stations = [covariate.at(stations, stations=True) for covariate in self.covariates]
        stations.release()
        stations.account()
        used = stations.used
        self.x, self.y, self.z = stations.x[used], stations.y[used], self.values[used]
        self.t = [values[used] for values in at_stations]
        self.weights = None if weights is None else weights[used]
        self.limits.check(run, self.z)
        self.area = Area(stations, self.covariates)
        check_layout(stations, self.area)
        #: The fitted rectangle.
        self.bounds = self.area.reach
        self.targets = self._read_targets(fields) if run.given("TARGETS") else None

    @property
    def names(self) -> list[str]:
        return [covariate.name for covariate in self.covariates]

    def _read_targets(self, fields: Sequence[str]) -> tuple[Points, list[np.ndarray]]:
        """The targets, and the arguments of a fit's methods at those that can be estimated."""
        targets = Points(self.run, "TARGETS", [], self.run.check, self.stations.frame, fields)
        if targets.used.any():
            self.bounds = union([self.bounds, targets.bounds])
        place = [targets.x, targets.y, *(covariate.at(targets) for covariate in self.covariates)]
        targets.account()
        return targets, [values[targets.used] for values in place]


def read_weights(stations: Points) -> np.ndarray | None:
    if not stations.run.given("WEIGHT_FIELD"):
        return None
    weights = stations.require(stations.run.text("WEIGHT_FIELD"))
    stations.skip(weights <= 0, "a weight of 0 or less")
    return weights
