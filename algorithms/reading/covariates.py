"""Covariates: a map, a field, or a field at the points with a map elsewhere."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core import InputError
from ..support.log import Log
from .classes import ClassPolygons, Legend
from .frame import Frame, describe_box
from .points import Points
from .rasters import Band, RasterSource
from .sampling import REACH, BandSampler, ClassSampler, Sampler
from .vectors import VectorSource


@dataclass(frozen=True)
class CovariateSource:
    raster: RasterSource | None
    field: str | None
    #: None where the user has no say, and band 1 is used.
    band: int | None = None
    #: Whether all of the raster's bands are covariates, and whether this one is of classes.
    all_bands: bool = False
    is_class: bool = False
    #: In place of a raster of classes: polygons, and their field.
    polygons: tuple[VectorSource, str] | None = None

    def open(self, frame: Frame, missing: float | None = None) -> Covariate:
        log, name = frame.log, self.field or (self.raster.name if self.raster else "")
        if self.polygons:
            legend = Legend(name := name or self.polygons[1], missing)
            return Covariate(ClassPolygons(*self.polygons, frame, legend), self.field, name, legend)
        classes = Legend(name, missing) if self.is_class else None
        if self.raster is None:
            return Covariate(None, self.field, name, classes)
        if self.band is None and self.raster.provider.bandCount() > 1:
            offer = log.offers("ALL_BANDS") and not self.is_class
            more = f" To use them all, set {log.label('ALL_BANDS')}." if offer else ""
            log.note(f"Band 1 of '{self.raster.name}' is used.{more}")
        band = Band(log, self.raster, 1 if self.band is None else self.band)
        if self.is_class:
            return Covariate(ClassSampler(band, frame), self.field, name, classes)
        if band.is_colour:
            more = ""
            if log.offers("CLASS_RASTERS"):
                more = f" If it is a map of classes, give it as {log.label('CLASS_RASTERS')}."
            log.warn(
                f"'{band.name}' is a picture: its band holds colours, not measurements. Use the "
                f"raster that it was drawn from, such as the DEM itself.{more}"
            )
        return Covariate(Sampler(band, frame), self.field, name)


def open_covariates(
    sources: Sequence[CovariateSource], frame: Frame, missing: float | None
) -> list[Covariate]:
    """The bands of one file are read together."""
    covariates, bands = [], []
    for source in sources:
        if source.raster is None or not source.all_bands:
            covariates.append(source.open(frame, missing))
            continue
        if source.band == 1:
            bands = BandSampler.of_all(Band(frame.log, source.raster, 1), frame)
        sampler = bands.pop(0)
        covariates.append(Covariate(sampler, source.field, source.field or sampler.band.title))
    return covariates


@dataclass(frozen=True)
class Covariate:
    sampler: Sampler | ClassPolygons | None
    field: str | None
    name: str
    #: For classes.
    legend: Legend | None = None

    def at(self, points: Points, stations: bool = False) -> np.ndarray:
        """The values at points. Those that have none are left out, and named."""
        own = None
        if self.field and points.records.find(self.field) is not None:
            own = self._own(points, self.field)
        if self.sampler is None:
            if own is None:
                raise InputError(
                    f"'{points.records.name}' needs a field '{self.field}', as there is no raster "
                    "to take that covariate from."
                )
            return own
        if own is not None and not stations:
            return own
        used = points.used
        if isinstance(self.sampler, ClassPolygons):
            name, extent = self.sampler.name, self.sampler.extent
            sampled = self.sampler.at(points.x[used], points.y[used])
            borrowed, lack, kind = np.zeros(0, bool), "has no polygon with a class at", "polygons"
        else:
            band, kind = self.sampler.band, "raster"
            name, extent = band.name, describe_box(band.bounds, band.crs)
            sampled, borrowed = self.sampler.at_or_near(points.x[used], points.y[used])
            lack = f"has no value within {REACH} cells of"
        log, values = points.log, points.spread(sampled)
        if used.any() and np.isnan(sampled).all():
            if isinstance(self.sampler, Sampler) and self.sampler.covers(points.x, points.y).any():
                raise InputError(
                    f"'{name}' covers the points of '{points.records.name}', but it is all nodata "
                    "there. Check its band, its nodata value, and how it was made or clipped."
                )
            raise InputError(
                f"'{name if self.field or self.legend else self.name}' has no value at any point "
                f"of '{points.records.name}'. The {kind} cover{'s' * (kind == 'raster')} {extent}; "
                f"the points cover {describe_box(points.bounds, points.frame.crs)}. Check the CRS "
                "of both."
            )
        if own is not None:
            compare = _compare_classes if self.legend else _compare
            compare(log, self.name, name, own[used], sampled)
            return own
        if borrowed.any():
            log.note(
                f"{borrowed.sum()} point(s) of '{points.records.name}' lie on nodata or just off "
                f"'{name}', and take its nearest valid cell."
            )
        lost = used & np.isnan(values)
        if lost.any():
            log.warn(
                f"'{name}' {lack} {lost.sum()} point(s) of '{points.records.name}', which are "
                f"skipped: {points.name_some(lost)}."
            )
        points.skip(lost, f"no value in {kind} {name}")
        return values

    def _own(self, points: Points, field: str) -> np.ndarray:
        if self.legend is None:
            return points.require(field)
        codes = self.legend.codes(points.raw(field))
        points.skip(np.isnan(codes), f"no value in {field}")
        return codes


def _compare(log: Log, field: str, raster: str, own: np.ndarray, sampled: np.ndarray) -> None:
    both = ~np.isnan(sampled)
    if both.any() and np.median(np.abs(own - sampled)[both]) > 0.6 * own[both].std() > 0:
        log.warn(
            f"The field '{field}' (mean {own[both].mean():.4g}) and the raster '{raster}' (mean "
            f"{sampled[both].mean():.4g} at the same points) disagree. They must be the same "
            "quantity in the same units, or the map will be wrong."
        )


def _compare_classes(log: Log, field: str, map_: str, own: np.ndarray, sampled: np.ndarray) -> None:
    both = ~np.isnan(sampled)
    if both.any() and not np.isin(own, sampled).any():
        raise InputError(
            f"The field '{field}' and '{map_}' have no class in common. Give both the same codes, "
            "or leave the field out, so that the stations take their classes from the map."
        )
    if both.any() and (agreeing := np.mean((own == sampled)[both])) < 0.6:
        log.warn(
            f"The field '{field}' and '{map_}' agree at only {agreeing:.0%} of the stations. They "
            "must have the same classes under the same codes, or the map will be wrong."
        )
