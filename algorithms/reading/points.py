"""Point layers and bare tables, as coordinates in the run's frame."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsCoordinateTransformContext

from ...core import InputError
from ...core.checks import MAX_MAGNITUDE, Bounds
from ...core.progress import Progress
from ..support.log import Log
from . import coordinates
from .columns import Table
from .coordinates import DEGREE_NAMES, PLANE_NAMES
from .frame import Frame, box, describe, describe_box, is_geographic
from .laboratory import Laboratory
from .numbers import Numbers, to_numbers
from .rasters import RasterSource
from .records import Records
from .vectors import VectorSource


@dataclass(frozen=True)
class PointOptions:
    """How to read every point layer of a run."""

    operations: QgsCoordinateTransformContext
    missing: float | None = None
    #: X_FIELD and Y_FIELD, or nothing.
    fields: tuple[str, ...] = ()
    crs: QgsCoordinateReferenceSystem | None = None
    #: The run's rasters, whose CRS is the best guess for stations that have none.
    rasters: Sequence[RasterSource] = ()
    lab: Laboratory = field(default_factory=Laboratory)
    #: The CRS to work in, if not the stations' own.
    target_crs: QgsCoordinateReferenceSystem | None = None


class Points(Table):
    """The points of a source. Without a ``frame`` they are the stations, and set it.

    The fields in ``optional`` are read where the layer has them.
    """

    def __init__(
        self,
        log: Log,
        source: VectorSource,
        options: PointOptions,
        names: Sequence[str],
        progress: Progress,
        frame: Frame | None = None,
        optional: Sequence[str] = (),
    ) -> None:
        records, self._options = source.open(log), options
        for name in names:
            records.index(name)
        #: The X and Y fields, or nothing if the geometry gives the places.
        self.coordinate_fields = _coordinate_fields(log, records, source, options, frame is None)
        present = [name for name in optional if records.find(name) is not None]
        letters = coordinates.hemisphere_fields(records, self.coordinate_fields)
        if options.crs is not None and not is_geographic(options.crs):
            letters *= coordinates.in_degrees(self.coordinate_fields)
        wanted = [*names, *present, *self.coordinate_fields, *letters]
        points, lab = not self.coordinate_fields, options.lab
        if frame is not None and any(records.find(name) is None for name in lab.columns):
            # Validation points need not come from the stations' laboratory.
            lab = replace(lab, qualifier_field="", limit_field="")
        if frame is not None and lab.unit_field and records.find(lab.unit_field) is None:
            lab = replace(lab, unit_field="")
        super().__init__(log, records, wanted, options.missing, points, progress, lab)
        self._in_angles = False
        x, y = [self._coordinates(name) for name in self.coordinate_fields] or self.rows[1:3]
        if letters:
            first = records.head()[records.index(self.coordinate_fields[1])]
            if degrees := coordinates.with_hemispheres([x, y], list(map(self.raw, letters)), first):
                (x, y), self._in_angles = degrees, True
                log.note(f"'{letters[0]}' and '{letters[1]}' give the degrees their signs.")
        placed = np.maximum(np.abs(x), np.abs(y)) < MAX_MAGNITUDE
        self.skip(~placed, "no geometry")
        if not placed.any():
            raise InputError(
                f"No row of '{records.name}' has coordinates. If it is a text file, check its X "
                "and Y fields, its separator and its decimal mark."
            )
        #: The coordinates as the layer has them, in its own ``crs``.
        self.own = np.where(placed, x, np.nan), np.where(placed, y, np.nan)
        self.crs = self._crs(frame)
        self.frame = frame or self._target_frame(self._own_frame())
        self.x, self.y = self.frame.bring(*self.own, self.crs, f"'{records.name}'")
        self.skip(np.isnan(self.x), "coordinates that cannot be transformed")

    def _coordinates(self, name: str) -> np.ndarray:
        """Numbers, or degrees, minutes and seconds."""
        raw, title = self.raw(name), self._title(name)
        values, rows = to_numbers(raw, title, self.records.decimal_comma)
        if rows.size:
            try:
                values[rows] = coordinates.angles(raw, rows, name)
            except LookupError as error:
                raise InputError(
                    f"{title} is ambiguous: in {error}, O may be east (Ost, oost) or west (ouest, "
                    "oeste). Write E or W."
                ) from None
            self._in_angles |= bool(np.isfinite(values[rows]).any())
        return self._checked(name, Numbers(values, rows[np.isnan(values[rows])]), "numbers")

    @property
    def bounds(self) -> Bounds:
        return box(self.x[self.used], self.y[self.used])

    def _crs(self, frame: Frame | None) -> QgsCoordinateReferenceSystem:
        log, name, given = self.log, self.records.name, self._options.crs
        if self.records.crs.isValid() and not (self.coordinate_fields and given is not None):
            return self.records.crs
        in_degrees = self._in_angles or coordinates.in_degrees(self.coordinate_fields)
        if given is not None and (frame is None or not in_degrees or is_geographic(given)):
            return given
        if in_degrees:
            log.note(f"'{name}' has no CRS. It is assumed to be WGS 84 (EPSG:4326).")
            return QgsCoordinateReferenceSystem("EPSG:4326")
        if frame is not None:
            return self.records.crs
        for raster in self._options.rasters:
            if raster.crs.isValid():
                log.warn(
                    f"'{name}' has no CRS. It is assumed to be that of '{raster.name}', "
                    f"{describe(raster.crs)}. Set {log.label('CRS')} if it is not."
                )
                return raster.crs
        log.warn(
            f"'{name}' has no CRS. Its coordinates are assumed to be planar, with x and y in the "
            f"same unit, and the outputs have no CRS. Set {log.label('CRS')} to give one."
        )
        return self.records.crs

    def _target_frame(self, own: Frame) -> Frame:
        crs = self._options.target_crs
        if crs is None or crs == self.crs:
            return own
        if not self.crs.isValid():
            raise InputError(
                f"'{self.records.name}' has no CRS, so it cannot be brought into {describe(crs)}. "
                f"Set {self.log.label('CRS')}."
            )
        frame = Frame(self.log, own.operations, crs)
        if not is_geographic(crs):
            return frame
        x = frame.bring(*self.own, self.crs, f"'{self.records.name}'")[0]
        return frame.around(x[~np.isnan(x)]) if np.isfinite(x).any() else frame

    def _own_frame(self) -> Frame:
        x, y = self.own
        planar = Frame(self.log, self._options.operations, self.crs)
        on_globe = (np.abs(x) <= 360) & (np.abs(y) <= 90)
        where = f"The coordinates of '{self.records.name}' ({describe_box(box(x, y), self.crs)})"
        if is_geographic(self.crs) and on_globe.sum() >= 0.8 * self.used.sum():
            self.skip(~on_globe, "coordinates that are not longitude and latitude")
            return planar.around(x[on_globe])
        if is_geographic(self.crs):
            self.log.warn(
                f"{where} are not longitude and latitude, so they are assumed to be planar. Check "
                "the layer's CRS, and that x and y are not swapped."
            )
        elif self.crs.isValid() and on_globe[self.used].all():
            self.log.warn(
                f"{where} look like degrees, but are assumed to be in the units of that CRS. If "
                "they are longitude and latitude, set the layer's CRS to EPSG:4326."
            )
        return planar


def _coordinate_fields(
    log: Log, records: Records, source: VectorSource, options: PointOptions, stations: bool
) -> list[str]:
    if stations and options.fields:
        return list(options.fields)
    if records.geometry in ("Point", "Unknown"):
        return []
    if records.geometry:
        raise InputError(
            f"{source.label} needs points, but '{records.name}' has "
            f"{records.geometry.lower()}s. Make points first, with Centroids or Extract vertices."
        )
    # A CRS in metres speaks for the planar columns, where a table has both kinds.
    planar = options.crs is not None and not is_geographic(options.crs)
    usual = PLANE_NAMES + DEGREE_NAMES if planar else DEGREE_NAMES + PLANE_NAMES
    names = records.fields.names()
    unnamed = ("field_1", "field_2")[: 2 * (names[:1] == ["field_1"])]
    likely = coordinates.likely_pairs(names, planar)
    for pair in [options.fields, *usual, *likely, unnamed, ("e", "n")]:
        if pair and all(records.find(name) is not None for name in pair):
            by_order = unnamed and records.index(pair[0]) == 0 and pair != options.fields
            if by_order and coordinates.counts_rows(records.head()):
                raise InputError(
                    f"The first column of '{records.name}' numbers the points, and nothing says "
                    "whether north or east comes next. For point, northing, easting (PNEZD), set "
                    f"{log.label('X_FIELD')} to field_3 and {log.label('Y_FIELD')} to field_2; "
                    "for point, easting, northing, the other way round."
                )
            log.note(f"'{records.name}' has no geometry: x is '{pair[0]}' and y is '{pair[1]}'.")
            return list(pair)
    advice = ""
    if stations and log.offers("STATIONS"):
        values, places = log.label("INPUT"), log.label("STATIONS")
        advice = f"If it holds only values, it belongs in {values}, and their places in {places}. "
    raise InputError(
        f"'{records.name}' has no geometry, and no columns called lon and lat, or x and y. "
        f"{advice}Name its coordinates in {log.label('X_FIELD')} and {log.label('Y_FIELD')}, and "
        f"give {log.label('CRS')}. Its fields are: {', '.join(records.fields.names()[:30])}."
    )
