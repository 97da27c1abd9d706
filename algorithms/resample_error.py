"""bss:resampleerror."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from qgis.core import (
    QgsCoordinateTransformContext,
)

from .. import core
from ..core.checks import Bounds
from ..core.progress import Progress
from ..core.space import geodesy
from .reading.area import AreaOptions
from .reading.frame import Frame, describe_box, is_geographic
from .reading.grid import Grid, choose_grid
from .reading.rasters import Band, RasterSource
from .reading.sampling import Sampler
from .support.log import Log
from .toolbox import parameters
from .toolbox.error_variance import (
    MODEL_HELP,
    Assumptions,
    ErrorAlgorithm,
    EstimateRasters,
    mean_result,
)
from .toolbox.form import Form
from .toolbox.values import Values
from .writing.outputs import Outputs
from .writing.rasters import needs_doubles

#: The side of the input's tiles, in rectangles between cell centres.
TILE = 256


@dataclass(frozen=True)
class _Request:
    source: RasterSource
    band: int
    #: The raster of error variances, if there is one.
    errors: list[RasterSource]
    area: AreaOptions
    operations: QgsCoordinateTransformContext
    assumptions: Assumptions


class ResampleError(ErrorAlgorithm):
    NAME = "resampleerror"
    TITLE = "Bilinear resampling with error variance"
    TAGS = "resample,bilinear,raster,dem,error,variance,uncertainty"
    MANUAL = "error-variance"
    HELP = (
        "Resamples a raster bilinearly, and maps the variance of the error.",
        "The samples are the input's cell centres. Cells beyond the outer centres, or that would "
        "draw on a nodata cell, are nodata. The mean variance is that of the extent.",
        MODEL_HELP,
    )

    def declare(self, form: Form) -> None:
        form.raster("INPUT", "Raster", "The raster to resample.", optional=False)
        form.band("BAND", "Band", "The band to resample.", of="INPUT")
        self.declare_model(form)
        form.advanced.raster(
            "ERROR_RASTER",
            "Error variance raster",
            "Each cell's own error variance, in band 1. Where it is nodata, the common one "
            "is used if given.",
        )
        parameters.grid(form, "the raster's", "half the raster's own")
        self.declare_rasters(form)

    def read(self, values: Values) -> _Request:
        return _Request(
            values.rasters("INPUT")[0],
            values.integer("BAND"),
            values.rasters("ERROR_RASTER"),
            parameters.read_area(values),
            values.operations,
            Assumptions.read(values, values.given("ERROR_RASTER")),
        )

    def execute(self, request: _Request, outputs: Outputs, log: Log) -> dict[str, Any]:
        source, area, assumptions = request.source, request.area, request.assumptions
        assumptions.announce(log)
        tiles = _Tiles(request, log)
        bounds = area.extent.within(tiles.frame) if area.extent else tiles.band.bounds
        grid = choose_grid(tiles.frame, bounds, area.pixel_size, tiles.band, split=2)
        mean, extremes = tiles.survey(bounds, log.phase(0, 40, "Averaging the variance"))
        rasters = EstimateRasters(outputs, grid, source.crs, source.name, needs_doubles(extremes))
        rasters.write(assumptions, tiles.estimate)
        return mean_result(log, mean)


class _Tiles:
    """The input as small interpolators, so that it never has to fit in memory."""

    def __init__(self, request: _Request, log: Log) -> None:
        self.band = band = Band(log, request.source, request.band)
        self._assumptions = request.assumptions
        left, bottom, right, top = band.bounds
        degrees = is_geographic(band.crs) and max(-bottom, top) < 100
        self.frame = Frame(
            log, request.operations, band.crs, (left + right) / 2 if degrees else None
        )
        if min(band.width, band.height) < 2:
            raise core.InputError(f"'{band.name}' needs 2 × 2 cells or more to be resampled.")
        sources = request.errors
        self._errors = Sampler(Band(log, sources[0], 1), self.frame) if sources else None

    def _load(
        self, left: int, top: int, right: int, bottom: int
    ) -> tuple[core.GridInterpolator, np.ndarray]:
        """From one centre to another, both included."""
        band = self.band
        values = band.read(left, top, right - left + 1, bottom - top + 1)
        variances: Any = self._assumptions.variance
        if self._errors:
            centres = band.place(
                np.arange(left, right + 1) + 0.5, np.arange(top, bottom + 1)[:, None] + 0.5
            )
            variances = self._assumptions.fill(self._errors.at(*centres))
        (x, y), g = band.place(left, top), band.transform
        place: dict[str, Any] = {
            "transform": (x, g[1], g[2], y, g[4], g[5]),
            "geographic": self.frame.geographic,
        }
        return core.GridInterpolator(values, variances, self._assumptions.model, **place), values

    def survey(self, bounds: Bounds, progress: Progress) -> tuple[float, np.ndarray]:
        """The mean variance of the rectangles that meet ``bounds``, and the extreme values."""
        band = self.band
        column, row = band.cell(np.array(bounds[::2]), np.array(bounds[1::2])[:, None])
        (left, right), (top, bottom) = (
            (max(int(np.floor(at.min() - 0.5)), 0), min(int(np.ceil(at.max() - 0.5)), size - 1))
            for at, size in ((column, band.width), (row, band.height))
        )
        total, count, extremes = 0.0, 0, []
        for j in range(top, bottom, TILE):
            for i in range(left, right, TILE):
                progress((j - top) / (bottom - top))
                tile, values = self._load(i, j, min(i + TILE, right), min(j + TILE, bottom))
                if rectangles := tile.rectangles():
                    total, count = total + rectangles * tile.mean_variance(), count + rectangles
                    extremes += [np.nanmin(values), np.nanmax(values)]
        if not count:
            raise core.InputError(
                f"'{band.name}' ({describe_box(band.bounds, band.crs)}) has no four neighbouring "
                "cells with a value and an error variance in the extent "
                f"({describe_box(bounds, band.crs)})."
            )
        return total / count, np.array(extremes)

    def estimate(self, block: Grid) -> np.ndarray:
        band, meridian = self.band, self.frame.meridian
        x = block.x if meridian is None else geodesy.wrap(block.x, meridian)
        u, v = (at - 0.5 for at in np.broadcast_arrays(*band.cell(x, block.y)))
        i, j = (
            np.clip(at, 0, size - 2).astype(np.intp)
            for at, size in ((u, band.width), (v, band.height))
        )
        owner = j // (4 * TILE) * band.width + i // (4 * TILE)
        result = np.empty((2, *u.shape))
        for some in (owner == each for each in np.unique(owner)):
            left, top = int(i[some].min()), int(j[some].min())
            tile, _ = self._load(left, top, int(i[some].max()) + 1, int(j[some].max()) + 1)
            result[:, some] = tile(u[some] - left, v[some] - top)
        return result
