"""What a design is for and where a station could stand, as points with their covariates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem

from ...core import InputError
from ...core.checks import Bounds
from ...core.space.locations import Geographic, Space
from ...core.space.places import place_keys
from ..reading.area import Area, AreaOptions
from ..reading.barriers import dissolved, vertices
from ..reading.covariates import Covariate, CovariateSource, open_covariates
from ..reading.frame import Frame, is_geographic, union
from ..reading.grid import Extent, Grid
from ..reading.mask import Mask
from ..reading.points import PointOptions, Points
from ..reading.rasters import Band
from ..reading.vectors import VectorSource
from ..reading.zones import read_zones
from ..support.log import Log

if TYPE_CHECKING:
    from ...core.design.spread import PointSet

#: The map's cells are thinned to about so many for each station, within these limits.
CELLS_EACH, FEWEST_CELLS, MOST_CELLS = 25, 60_000, 2_000_000
#: To find a narrow mask, up to so many cells are looked at.
MOST_SEEN = 16_000_000
#: A zone gets so many points for each new station, as all of them may go there; and at least 512.
ZONE_POINTS = 8


@dataclass(frozen=True)
class DesignGoal:
    count: int
    candidates: VectorSource | None
    zones: VectorSource | None
    threshold: float | None
    min_distance: float


@dataclass(frozen=True)
class SurveyInputs:
    """The inputs of a run without measurements."""

    points: PointOptions
    covariates: Sequence[CovariateSource]
    area: AreaOptions
    #: Places that have a station already.
    stations: VectorSource | None = None


class _Located(NamedTuple):
    log: Log
    frame: Frame
    bounds: Bounds


class StudyArea:
    """``stations`` has the x + iy of the present ones, and ``cut`` says that there are barriers."""

    def __init__(
        self,
        area: Area,
        covariates: Sequence[Covariate],
        goal: DesignGoal,
        layer: Points | None,
        stations: np.ndarray,
        cut: bool = False,
        only_candidates: bool = False,
    ) -> None:
        self.area, self._covariates, self._log = area, covariates, area.log
        self.names = [covariate.name for covariate in covariates]
        self.classes = [k for k, covariate in enumerate(covariates) if covariate.legend]
        #: The candidates' layer, and the row there of each candidate.
        self.layer, self.rows = layer, np.empty(0, np.intp)
        self.zones = _polygons(goal.zones, area.frame) if goal.zones else None
        if self.zones:
            area.require_rasters("A plan for zones")
            area.widen(self.zones.bounds)
        if layer is None and not area.mappable:
            field = next(each.field for each in covariates if each.sampler is None)
            raise InputError(
                f"The covariate '{field}' is given only as a field. Add its raster (such as the "
                f"DEM), or give {self._log.label('CANDIDATES')} that have this field."
            )
        size = int(np.clip(CELLS_EACH * (len(stations) + goal.count), FEWEST_CELLS, MOST_CELLS))
        means = bool(self.zones and len(stations) and goal.threshold is None)
        if layer is not None:
            self.candidates = self._offered(layer)
        if not area.mappable or only_candidates:
            self._log.note("The candidates are also the area that is planned for.")
            self.aim = self.candidates
        elif means and goal.zones:
            self.aim = self._zone_points(goal.zones, stations, cut, goal.count)
        else:
            self.aim = self._cells(size, self.zones)
        if layer is None:
            anywhere = self.zones and len(stations)
            cells = self._cells(size, None) if anywhere else self.aim
            self.candidates = cells.take(self._allowed(cells.x, cells.y))
            if not len(self.candidates):
                raise InputError(
                    "No cell of the map has its middle inside the mask. Give a smaller "
                    f"{self._log.label('PIXEL_SIZE')}."
                )

    def _allowed(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Inside the mask, and outside the barriers' polygons."""
        from ...core.space.region import Region, parse

        area, rings = self.area, None
        if area.mask:
            rings = parse("mask", list(map(vertices, dissolved(area.mask.parts))), True)[1]
        return Region.of(list(map(vertices, area.land)), rings).is_water(x, y) & np.isfinite(x)

    @property
    def _space(self) -> Space:
        return Geographic() if self.area.frame.geographic else Space()

    def _offered(self, layer: Points) -> PointSet:
        from ...core.design.spread import PointSet

        inside = layer.spread(self._allowed(layer.x[layer.used], layer.y[layer.used])) == 1
        layer.skip(~inside, "a place outside the mask or inside a barrier")
        t = [covariate.at(layer) for covariate in self._covariates]
        layer.account()
        self.rows = np.flatnonzero(layer.used)
        return PointSet(self._space, layer.x, layer.y, t, np.ones(len(layer))).take(self.rows)

    def _cells(self, size: int, within: Mask | None) -> PointSet:
        """The middles of about ``size`` of the map's cells."""
        grid = self.area.grid
        finest = math.sqrt(grid.width * grid.height / MOST_SEEN)
        step = _odd(math.sqrt(grid.width * grid.height / size))
        spots = self.on_grid(_thinned(grid, step), within)[0]
        finer = _odd(max(step * math.sqrt(len(spots) / size), finest))
        if finer < step and len(spots) < size / 4:
            spots = self.on_grid(_thinned(grid, finer), within)[0]
        if not len(spots):
            raise InputError(
                "No cell of the map lies inside the mask and the zones and has every covariate. "
                f"Check that they overlap, or give a smaller {self._log.label('PIXEL_SIZE')}."
            )
        return spots

    def on_grid(self, grid: Grid, within: Mask | None = None) -> tuple[PointSet, np.ndarray]:
        """The valid cells, and their flat indices."""
        from ...core.design.spread import PointSet

        parts = []
        for block in grid.blocks():
            self._log.check()
            cells = self.area.cells(grid, block)
            valid = cells.valid & within.inside(grid, block) if within else cells.valid
            row, column = np.indices(valid.shape)
            index = (row + block.row) * float(grid.width) + column + block.column
            parts.append([each[valid] for each in np.broadcast_arrays(index, *cells.place)])
        index, x, y, *t = map(np.concatenate, zip(*parts))
        weights = np.cos(np.radians(y)) if self.area.frame.geographic else np.ones(len(y))
        on_earth = weights > 0
        return PointSet(self._space, x, y, t, weights).take(on_earth), index[on_earth].astype(
            np.intp
        )

    def _zone_points(
        self, source: VectorSource, stations: np.ndarray, cut: bool, count: int
    ) -> PointSet:
        from ...core.design.spread import PointSet

        places, log = np.array([stations.real, stations.imag]), self._log
        fewest = max(ZONE_POINTS * count, 512)
        zones = read_zones(source.open(log), "", self.area, places, cut, log.check, fewest)
        if noted := [zone for zone in zones if zone.note]:
            text = f"Zone {noted[0].label}: {noted[0].note}"
            if not any(zone.points.size for zone in zones):
                raise InputError(f"No zone can be estimated. {text}")
            log.warn(f"{len(noted):,} zone(s) are planned for in part, or not at all. {text}")
        filled = [zone.points for zone in zones if zone.points.size]
        weights, x, y, *t = np.hstack(filled)
        numbers = np.repeat(np.arange(len(filled)), [points.shape[1] for points in filled])
        return PointSet(self._space, x, y, t, weights, numbers).take(weights > 0)


def _odd(step: float) -> int:
    return 2 * max(round((step - 1) / 2), 0) + 1


def _thinned(grid: Grid, step: int) -> Grid:
    """Cells ``step`` times as wide, whose middles are middles of the ``grid``'s."""
    across, down = (min(step, size - 1 + size % 2) for size in (grid.width, grid.height))
    width, height = (grid.width + across // 2) // across, (grid.height + down // 2) // down
    return Grid(grid.left, grid.top, grid.dx * across, grid.dy * down, width, height)


def _polygons(source: VectorSource, frame: Frame) -> Mask:
    records = source.open(frame.log)
    if records.geometry not in ("Polygon", "Unknown"):
        raise InputError(f"{source.label} needs polygons, which '{records.name}' does not have.")
    return Mask(source, frame)


def unmeasured(survey: SurveyInputs, goal: DesignGoal, log: Log) -> tuple[StudyArea, np.ndarray]:
    """The study area of a first survey, and the x + iy of any stations that it has.

    Its CRS is that of the stations, or of the first input that outlines it.
    """
    options, area, layer = survey.points, survey.area, None
    fields = [covariate.field for covariate in survey.covariates if covariate.field]
    outlined = bool(area.mask or goal.zones or area.extent or area.template)
    taken = np.empty(0, complex)
    if survey.stations:
        present = Points(log, survey.stations, options, [], log.check)
        present.account()
        located, outlined = _Located(log, present.frame, present.bounds), True
        taken = np.unique(place_keys(present.x, present.y)[present.used])
        if goal.candidates:
            layer = Points(log, goal.candidates, options, [], log.check, present.frame, fields)
    elif goal.candidates:
        reading = log.phase(0, 10, "Reading the candidates")
        layer = Points(log, goal.candidates, options, [], reading, None, fields)
        located = _Located(log, layer.frame, layer.bounds)
    else:
        located = _outline(survey, goal, log)
    covariates = open_covariates(survey.covariates, located.frame, options.missing)
    whole, nobody = Area(area, located, covariates), np.empty(0, complex)
    only_candidates = layer is not None and not outlined
    return StudyArea(whole, covariates, goal, layer, nobody, False, only_candidates), taken


def _outline(survey: SurveyInputs, goal: DesignGoal, log: Log) -> _Located:
    options, area = survey.points, survey.area
    polygons, extent = area.mask or goal.zones, area.extent
    rasters = [each for each in (area.template, *(c.raster for c in survey.covariates)) if each]
    if not (polygons or extent or rasters):
        names = [log.label(name) for name in ("INPUT", "MASK", "EXTENT", "CANDIDATES")]
        raise InputError(f"Give {names[0]}; or for a first survey {' or '.join(names[1:])}.")
    if not (polygons or extent):
        extent = Extent(Band(log, rasters[0], 1).bounds, rasters[0].crs)
    systems = [
        options.target_crs,
        polygons.open(log).crs if polygons else None,
        extent.crs if extent else None,
        options.crs,
        *(raster.crs for raster in rasters),
    ]
    known = (crs for crs in systems if crs is not None and crs.isValid())
    frame = Frame(log, options.operations, next(known, QgsCoordinateReferenceSystem()))

    def bounds() -> Bounds:
        boxes = [_polygons(polygons, frame).bounds] if polygons else []
        return union([*boxes, *([extent.within(frame)] if extent else [])])

    left, bottom, right, top = bounds()
    if is_geographic(frame.crs) and max(-bottom, top) <= 90.001:
        frame = frame.around(np.linspace(left, right, 50))
    return _Located(log, frame, bounds())
