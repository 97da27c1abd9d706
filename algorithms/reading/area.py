"""The area to map: its extent, mask and cells, and the covariates over it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from qgis.core import QgsRectangle

from ...core import InputError
from ...core.checks import Bounds
from ..support.log import Log
from .barriers import read_barriers
from .covariates import Covariate
from .frame import Frame, describe_box, union
from .grid import Extent, Grid, choose_grid
from .mask import Mask, burn, by_strips
from .rasters import Band, RasterSource
from .sampling import Sampler
from .vectors import VectorSource

#: An extent or mask this many times the stations' width away from them is taken for a mistake.
TOO_FAR = 10


class Cells(NamedTuple):
    """A block of the grid."""

    block: Grid
    #: Inside the mask, and with a value of every covariate.
    valid: np.ndarray
    covariates: list[np.ndarray]

    @property
    def place(self) -> list[np.ndarray]:
        """The arguments of a fit's methods."""
        return [self.block.x, self.block.y, *self.covariates]


@dataclass(frozen=True)
class AreaOptions:
    extent: Extent | None = None
    pixel_size: float | None = None
    mask: VectorSource | None = None
    template: RasterSource | None = None
    barriers: VectorSource | None = None


class Located(Protocol):
    """The stations, or what stands for them where there are none yet."""

    @property
    def log(self) -> Log: ...

    @property
    def frame(self) -> Frame: ...

    @property
    def bounds(self) -> Bounds: ...


class Area:
    def __init__(
        self, options: AreaOptions, stations: Located, covariates: Sequence[Covariate] = ()
    ) -> None:
        self.log, self.frame = stations.log, stations.frame
        self._options, self._covariates = options, covariates
        mapped = [covariate for covariate in covariates if covariate.sampler]
        self.samplers = [covariate.sampler for covariate in covariates if covariate.sampler]
        #: Which of the ``samplers`` give classes.
        self.classes = [k for k, covariate in enumerate(mapped) if covariate.legend]
        extent = options.extent.within(self.frame) if options.extent else None
        self._template = Band(self.log, options.template, 1) if options.template else None
        if self._template is not None:
            if self._template.rotated:
                raise InputError(
                    f"The template '{self._template.name}' is rotated. Use one that is north-up."
                )
            left, _, right, _ = extent = extent or self._template.bounds
            left, right = self.frame.join(np.array([left, right]), False)
            extent = left, extent[1], right, extent[3]
        self.mask = Mask(options.mask, self.frame) if options.mask else None
        given = {"extent": extent, "mask": self.mask.bounds if self.mask else None}
        boxes = {name: bounds for name, bounds in given.items() if bounds}
        own = stations.bounds
        for name, bounds in boxes.items():
            self._check_near(name, bounds, own)
        if len(boxes) == 2 and _gap(*boxes.values()) >= 0:
            raise InputError("The mask lies outside the extent, so the map would be empty.")
        self.bounds = next(iter(boxes.values()), own)
        #: The stations, the extent and the mask together.
        self.reach = union([own, *boxes.values()])
        barriers = options.barriers and read_barriers(options.barriers, self.frame, self.reach)
        #: The barriers' lines and polygons.
        self.lines, self.land = barriers or ([], [])
        self._ashore = by_strips(self._on_land)

    def widen(self, bounds: Bounds) -> None:
        """Map these too, unless the user has said what to map. Call it before :attr:`grid`."""
        options = self._options
        if not (options.extent or options.mask or options.template):
            self.bounds = union([self.bounds, bounds])

    def _check_near(self, name: str, bounds: Bounds, own: Bounds) -> None:
        gap, crs = _gap(bounds, own), self.frame.crs
        message = (
            f"The {name} ({describe_box(bounds, crs)}) misses the stations "
            f"({describe_box(own, crs)})."
        )
        if gap > TOO_FAR * max(own[2] - own[0], own[3] - own[1]):
            raise InputError(f"{message} Check its CRS.")
        if gap > 0:
            self.log.warn(f"{message} The whole map is extrapolated.")

    @property
    def mappable(self) -> bool:
        return len(self.samplers) == len(self._covariates)

    def require_rasters(self, what: str) -> None:
        for covariate in self._covariates:
            if covariate.sampler is None:
                raise InputError(
                    f"{what} needs the covariate '{covariate.field}' everywhere, but it is given "
                    "only as a field. Add its raster (such as the DEM). Without one, there are "
                    "only residuals and predictions at points."
                )

    @cached_property
    def grid(self) -> Grid:
        self.require_rasters("A raster output")
        rasters = (each for each in self.samplers if isinstance(each, Sampler))
        like = next((sampler.band for sampler in rasters if sampler.shares_frame), None)
        return choose_grid(
            self.frame, self.bounds, self._options.pixel_size, self._template or like
        )

    def _on_land(self, grid: Grid) -> np.ndarray:
        window = QgsRectangle(*grid.bounds)
        return burn([each for each in self.land if each.boundingBox().intersects(window)], grid)

    def inside(self, grid: Grid) -> np.ndarray:
        """Whether each cell is within the mask, and outside the barriers' polygons."""
        inside = self.mask.on(grid) if self.mask else np.ones((grid.height, grid.width), bool)
        return inside & ~self._on_land(grid) if self.land else inside

    def cells(self, grid: Grid, block: Grid) -> Cells:
        shape = block.height, block.width
        valid = self.mask.inside(grid, block) if self.mask else np.ones(shape, bool)
        if self.land:
            valid = valid & ~self._ashore(grid, block)
        covariates = []
        for sampler in self.samplers:
            values = sampler.on_grid(block.x, block.y) if valid.any() else np.full(shape, np.nan)
            valid = valid & ~np.isnan(values)
            covariates.append(values)
        return Cells(block, valid, covariates)


def _gap(a: Bounds, b: Bounds) -> float:
    """Below 0 if the boxes overlap."""
    return max(a[0] - b[2], b[0] - a[2], a[1] - b[3], b[1] - a[3])
