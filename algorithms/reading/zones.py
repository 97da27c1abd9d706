"""Polygons as weighted points, with the covariates there."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsFields,
    QgsGeometry,
)

from ...core import InputError
from ...core.progress import Progress
from ...core.space import geodesy
from ...core.space.places import cells_of
from .area import Area
from .barriers import Sides
from .frame import Frame, is_geographic, reproject
from .grid import Grid
from .labels import named
from .mask import burn, in_frame, parts_of
from .records import Records

MAX_ZONES = 100_000
#: A zone gets this many points for each station in it, within these limits.
POINTS_EACH, FEWEST, MOST = 16, 128, 200_000
#: Each point is the mean of about so many cells; and a part is cut into at most so many.
CELLS_EACH, MOST_CELLS = 50, 4_000_000
#: All zones together get about this many points at their fewest.
BUDGET = 400_000
#: A zone of which this share can be estimated counts as whole: it rounds to 100%.
WHOLE = 0.995


@dataclass(eq=False)
class Zone:
    label: Any
    #: As it is in its own layer.
    geometry: QgsGeometry
    area_km2: float = np.nan
    #: The share of it that can be estimated.
    covered: float = np.nan
    note: str = ""
    #: Its polygons in the frame.
    parts: list[QgsGeometry] = field(default_factory=list)
    #: Rows of area, x, y and each covariate.
    points: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))


def name_field(fields: QgsFields) -> str:
    """The field that most likely names the zones: one called so, or else the first of text."""
    texts = [each.name() for each in fields if not (each.isNumeric() or each.isDateOrTime())]
    return next(iter(named(texts, r"\w*name|nom|nombre|nome|label") + texts), "")


def read_zones(
    records: Records,
    name: str,
    area: Area,
    stations: np.ndarray,
    on_cells: bool,
    progress: Progress,
    fewest: int = FEWEST,
) -> list[Zone]:
    """``stations`` are rows of x and y. ``on_cells`` keeps each point on a cell of its zone."""
    index, frame = records.index(name) if name else None, area.frame
    transform = frame.transform(records.crs, f"the zones '{records.name}'")
    zones = [
        Zone(number if index is None else feature[index], feature.geometry())
        for number, feature in zip(range(1, MAX_ZONES + 2), records.features())
    ]
    if not zones or len(zones) > MAX_ZONES:
        raise InputError(
            f"'{records.name}' must have from 1 to {MAX_ZONES:,} zones. Check its selection."
        )
    fewest, globe = int(np.clip(BUDGET / len(zones), 16, fewest)), _Globe(frame)
    stations, sides = stations[:, np.argsort(stations[0])], Sides(area.lines, area.land)
    for number, zone in enumerate(zones):
        progress(number / len(zones))
        whole = zone.geometry if zone.geometry.isGeosValid() else zone.geometry.makeValid()
        try:
            parts = [in_frame(part, frame, transform) for part in parts_of(whole)]
        except QgsCsException:
            zone.note = "It cannot be transformed to the stations' CRS."
            continue
        zone.parts = parts = [part for part in parts if 0 < part.area() < np.inf]
        if not parts:
            zone.note = "It has no area."
            continue
        box = QgsGeometry.collectGeometry(parts).boundingBox()
        y = stations[1, slice(*np.searchsorted(stations[0], [box.xMinimum(), box.xMaximum()]))]
        within = np.count_nonzero((box.yMinimum() <= y) & (y <= box.yMaximum()))
        wanted = int(np.clip(POINTS_EACH * within, fewest, MOST))
        parts = [side for part in parts for side in sides.of(part)]
        _fill(zone, parts, area, globe, wanted, on_cells)
    return zones


def _fill(
    zone: Zone, parts: list[QgsGeometry], area: Area, globe: _Globe, wanted: int, on_cells: bool
) -> None:
    count = min(wanted * (CELLS_EACH if area.samplers else 8), MOST_CELLS / 4)
    side = np.sqrt(sum(part.area() for part in parts) / count)
    pieces = [_cells(part, side, area) for part in parts]
    cells, piece = np.hstack(pieces), np.repeat(np.arange(len(parts)), [p.shape[1] for p in pieces])
    cells[0] *= globe.square_km(cells[1], cells[2])
    known, total = ~np.isnan(cells).any(axis=0), float(np.nansum(cells[0]))
    zone.area_km2 = total if area.frame.crs.isValid() else np.nan
    zone.covered = 1.0 if known.all() else float(cells[0, known].sum() / (total or 1))
    lacking = "the covariates" + (", the mask or the water" if area.mask or area.land else "")
    if not known.any():
        zone.note = f"It lies outside {lacking}."
        return
    if zone.covered < WHOLE:
        zone.note = f"Only {zone.covered:.0%} of it is within {lacking}; the mean is of that part."
    zone.points = _merged(cells[:, known], piece[known], wanted, on_cells, area.classes)


def _cells(part: QgsGeometry, side: float, area: Area) -> np.ndarray:
    """Rows of each cell's area in map units, its x and y, the covariates, and NaN off the mask."""
    box = part.boundingBox()
    side = max(side, np.sqrt(box.width() * box.height() / MOST_CELLS))
    sides = np.array([box.width(), box.height()])
    width, height = counts = np.clip(np.round(sides / side), 1, MOST_CELLS).astype(int).tolist()
    dx, dy = (sides / counts).tolist()
    grid = Grid(box.xMinimum(), box.yMaximum(), dx, dy, width, height)
    inside = burn([part], grid) if width * height > 1 else np.zeros((1, 1), bool)
    if not inside.any():
        point = part.pointOnSurface().vertexAt(0)
        grid = Grid(point.x() - side / 2e3, point.y() + side / 2e3, side / 1e3, side / 1e3, 1, 1)
        inside = np.ones((1, 1), bool)
    x, y = (values[inside] for values in np.broadcast_arrays(grid.x, grid.y))
    t = [sampler.at(x, y) for sampler in area.samplers]
    unmasked = np.where(area.inside(grid)[inside], 0, np.nan)
    return np.array([np.full(len(x), part.area() / len(x)), x, y, *t, unmasked])


def _merged(
    cells: np.ndarray, piece: np.ndarray, wanted: int, on_cells: bool, classes: list[int]
) -> np.ndarray:
    """Neighbouring cells as one point, the high and the low ones of the first covariate apart.

    With ``on_cells``, as among barriers, a point stands for one ``piece`` alone. It also stands
    for one combination of the covariates that are ``classes``, whose codes have no mean.
    """
    weights, *columns, _ = cells
    explained = len(columns) > 2
    group = cells_of(np.column_stack(columns[:2]), wanted / (1 + explained))
    if on_cells:
        group = _split(group, piece)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(group, weights * values) / np.bincount(group, weights)

    if explained:
        group = _split(columns[2] > mean(columns[2])[group], group)
    for k in classes:
        group = _split(group, np.unique(columns[2 + k], return_inverse=True)[1])
    merged = np.array([np.bincount(group, weights), *map(mean, columns)])
    for k in classes:
        merged[3 + k, group] = columns[2 + k]
    if on_cells:
        order = np.lexsort([np.hypot(*(cells[1:3] - merged[1:3, group])), group])
        merged[1:3] = cells[1:3, order[np.unique(group[order], return_index=True)[1]]]
    return merged


def _split(group: np.ndarray, by: np.ndarray) -> np.ndarray:
    """A number for each pair of the two that occurs."""
    return np.unique(group + by.astype(np.int64) * (int(group.max()) + 1), return_inverse=True)[1]


class _Globe:
    """True areas, whatever the projection."""

    def __init__(self, frame: Frame) -> None:
        self._frame, self._transform = frame, None
        if frame.crs.isValid() and not is_geographic(frame.crs):
            degrees = QgsCoordinateReferenceSystem("EPSG:4326")
            transform = QgsCoordinateTransform(frame.crs, degrees, frame.operations)
            self._transform = transform if transform.isValid() else None

    def square_km(self, x: np.ndarray, y: np.ndarray) -> np.ndarray | float:
        """In a square map unit, at each place."""
        if self._frame.geographic:
            return np.multiply(*geodesy.degree_lengths(y))
        if self._transform is None:
            return 1.0
        from ...core.numerics.lattice import Lattice

        # On a few knots, since the scale changes slowly.
        knots = Lattice(*(np.linspace(v.min() - 1, v.max() + 1, 9) for v in (x, y)))
        east, north = knots.x, knots.y[:, None]
        (lon, lat), right, up = (
            reproject(self._transform, east + dx, north + dy) for dx, dy in ((0, 0), (1, 0), (0, 1))
        )
        (a, b), (c, d) = ((geodesy.wrap(p[0] - lon, 0), p[1] - lat) for p in (right, up))
        sizes = np.abs(a * d - b * c) * np.multiply(*geodesy.degree_lengths(lat))
        usual = np.median(sizes[~np.isnan(sizes)]) if np.isfinite(sizes).any() else 1e-6
        return knots.locate(x, y).sample(np.nan_to_num(sizes, nan=usual))
