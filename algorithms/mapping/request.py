"""What the user asks the pipeline for."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..reading.area import AreaOptions
from ..reading.covariates import CovariateSource
from ..reading.layout import Layout
from ..reading.points import PointOptions
from ..reading.rasters import RasterSource
from ..reading.vectors import VectorSource
from ..support.log import Log


@dataclass(frozen=True)
class Limits:
    """MIN_VALUE and MAX_VALUE."""

    low: float | None
    high: float | None

    def check(self, log: Log, sets: Iterable[np.ndarray]) -> None:
        low = -np.inf if self.low is None else self.low
        high = np.inf if self.high is None else self.high
        beyond = sum(int(np.sum((values < low) | (values > high))) for values in sets)
        if beyond:
            log.warn(
                f"{beyond:,} measurement(s) lie beyond the lowest or highest possible value. They "
                "are used as they are; only the estimates are limited."
            )


@dataclass(frozen=True)
class Inputs:
    """The stations and their values, and where to estimate."""

    stations: VectorSource
    layout: Layout
    points: PointOptions
    covariates: Sequence[CovariateSource]
    weight_field: str
    area: AreaOptions
    limits: Limits
    targets: VectorSource | None
    #: STATIONS: if given, ``stations`` is the table of their values.
    places: VectorSource | None = None
    series_covariate: RasterSource | None = None
    mask_is_barrier: bool = False
    edge_value: float | None = None
    circular: bool = False
    each_alone: bool = False
    #: PERIOD as core.series.periods names it, and whether COMBINE is the total.
    period: str = ""
    total: bool = False

    #: The fields of the secondary variables, and their layer if that is not the stations'.
    second_fields: Sequence[str] = ()
    second_source: VectorSource | None = None

    @property
    def class_fields(self) -> list[str]:
        return [each.field for each in self.covariates if each.field and each.is_class]

    @property
    def covariate_fields(self) -> list[str]:
        return [covariate.field for covariate in self.covariates if covariate.field]
