"""Covariates: a raster, a field, or a field at the points with a raster elsewhere."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from ...core import InputError
from .frame import Frame, describe_box
from .points import Points
from .raster_source import Band, raster_sources
from .run import Run
from .sampling import REACH, Sampler


def covariate_fields(run: Run) -> list[str]:
    return [name for name in (run.text("DEM_FIELD"), *run.texts("COVARIATE_FIELDS")) if name]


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
        run, band, used = points.run, self.sampler.band, points.used
        sampled, borrowed = self.sampler.at_or_near(points.x[used], points.y[used])
        values = points.spread(sampled)
        if used.any() and np.isnan(sampled).all():
            raise InputError(
                f"'{band.name}' has no value at any point of '{points.records.name}'. The raster "
                f"covers {describe_box(band.bounds, band.crs)}; the points cover "
                f"{describe_box(points.bounds, points.frame.crs)}. Check the CRS of both."
            )
        if own is not None:
            _compare(run, self.name, band.name, own[used], sampled)
            return own
        if borrowed.any():
            run.note(
                f"{borrowed.sum()} point(s) of '{points.records.name}' lie on nodata or just off "
                f"'{band.name}', and take its nearest valid cell."
            )
        lost = used & np.isnan(values)
        if lost.any():
            run.warn(
                f"'{band.name}' has no value within {REACH} cells of {lost.sum()} point(s) of "
                f"'{points.records.name}', which are skipped: {points.name_some(lost)}."
            )
        points.skip(lost, f"no value in raster {band.name}")
        return values


def open_covariates(run: Run, frame: Frame) -> list[Covariate]:
    """The DEM, then the covariates, whose rasters and fields are matched by order."""
    pairs: list[tuple[Band | None, str | None]] = []
    dem = [Band(run, source, run.integer("DEM_BAND")) for source in raster_sources(run, "DEM")]
    pairs += zip_longest(dem, [run.text("DEM_FIELD")] if run.given("DEM_FIELD") else [])
    others = raster_sources(run, "COVARIATES")
    for source in others:
        if source.provider.bandCount() > 1:
            run.note(f"Band 1 of '{source.name}' is used.")
    pairs += zip_longest([Band(run, source, 1) for source in others], run.texts("COVARIATE_FIELDS"))
    return [Covariate(Sampler(band, frame) if band else None, field) for band, field in pairs]


def _compare(run: Run, field: str, raster: str, own: np.ndarray, sampled: np.ndarray) -> None:
    both = ~np.isnan(sampled)
    if both.any() and np.median(np.abs(own - sampled)[both]) > 0.6 * own[both].std() > 0:
        run.warn(
            f"The field '{field}' (mean {own[both].mean():.4g}) and the raster '{raster}' (mean "
            f"{sampled[both].mean():.4g} at the same points) disagree. They must be the same "
            "quantity in the same units, or the map will be wrong."
        )
