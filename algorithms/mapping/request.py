"""What the user asks the pipeline for."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..reading.area import AreaOptions
from ..reading.covariates import CovariateSource
from ..reading.layout import Layout
from ..reading.points import PointOptions
from ..reading.rasters import RasterSource
from ..reading.vectors import VectorSource
from ..support.log import Log

if TYPE_CHECKING:
    from ...core import Fit


@dataclass(frozen=True)
class Limits:
    """MIN_VALUE and MAX_VALUE."""

    low: float | None
    high: float | None

    def __call__(self, values: np.ndarray) -> np.ndarray:
        unlimited = self.low is None and self.high is None
        return values if unlimited else np.clip(values, self.low, self.high)

    def on(self, fit: Fit) -> Fit:
        """The fit with its estimates at the stations limited, and so its statistics."""
        return replace(fit, fitted=self(fit.fitted), loo=self(fit.loo))

    def check(self, log: Log, sets: Iterable[np.ndarray]) -> None:
        beyond = sum(np.count_nonzero(np.abs(self(values) - values) > 0) for values in sets)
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

    @property
    def covariate_fields(self) -> list[str]:
        return [covariate.field for covariate in self.covariates if covariate.field]
