"""Covariates: a raster, a field, or a field at the points with a raster elsewhere."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core import InputError
from ..support.log import Log
from .frame import Frame, describe_box
from .points import Points
from .rasters import Band, RasterSource
from .sampling import REACH, Sampler


@dataclass(frozen=True)
class CovariateSource:
    raster: RasterSource | None
    field: str | None
    #: None where the user has no say, and band 1 is used.
    band: int | None = None

    def open(self, frame: Frame) -> Covariate:
        if self.raster is None:
            return Covariate(None, self.field)
        if self.band is None and self.raster.provider.bandCount() > 1:
            frame.log.note(f"Band 1 of '{self.raster.name}' is used.")
        band = Band(frame.log, self.raster, 1 if self.band is None else self.band)
        if band.is_colour:
            frame.log.warn(
                f"'{band.name}' is a picture: its band holds colours, not measurements. Use the "
                "raster that it was drawn from, such as the DEM itself."
            )
        return Covariate(Sampler(band, frame), self.field)


@dataclass(frozen=True)
class Covariate:
    sampler: Sampler | None
    field: str | None

    @property
    def name(self) -> str:
        return self.field or (self.sampler.band.name if self.sampler else "")

    def at(self, points: Points, stations: bool = False) -> np.ndarray:
        """The values at points. Those that have none are left out, and named."""
        own = None
        if self.field and points.records.find(self.field) is not None:
            own = points.require(self.field)
        if self.sampler is None:
            if own is None:
                raise InputError(
                    f"'{points.records.name}' needs a field '{self.field}', as there is no raster "
                    "to take that covariate from."
                )
            return own
        if own is not None and not stations:
            return own
        log, band, used = points.log, self.sampler.band, points.used
        sampled, borrowed = self.sampler.at_or_near(points.x[used], points.y[used])
        values = points.spread(sampled)
        if used.any() and np.isnan(sampled).all():
            raise InputError(
                f"'{band.name}' has no value at any point of '{points.records.name}'. The raster "
                f"covers {describe_box(band.bounds, band.crs)}; the points cover "
                f"{describe_box(points.bounds, points.frame.crs)}. Check the CRS of both."
            )
        if own is not None:
            _compare(log, self.name, band.name, own[used], sampled)
            return own
        if borrowed.any():
            log.note(
                f"{borrowed.sum()} point(s) of '{points.records.name}' lie on nodata or just off "
                f"'{band.name}', and take its nearest valid cell."
            )
        lost = used & np.isnan(values)
        if lost.any():
            log.warn(
                f"'{band.name}' has no value within {REACH} cells of {lost.sum()} point(s) of "
                f"'{points.records.name}', which are skipped: {points.name_some(lost)}."
            )
        points.skip(lost, f"no value in raster {band.name}")
        return values


def _compare(log: Log, field: str, raster: str, own: np.ndarray, sampled: np.ndarray) -> None:
    both = ~np.isnan(sampled)
    if both.any() and np.median(np.abs(own - sampled)[both]) > 0.6 * own[both].std() > 0:
        log.warn(
            f"The field '{field}' (mean {own[both].mean():.4g}) and the raster '{raster}' (mean "
            f"{sampled[both].mean():.4g} at the same points) disagree. They must be the same "
            "quantity in the same units, or the map will be wrong."
        )
