"""Point layers and bare tables, as coordinates in the run's frame."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem

from ...core import InputError
from ...core.checks import MAX_MAGNITUDE, Bounds
from ...core.progress import Progress
from .frame import Frame, box, describe, describe_box
from .records import Records
from .run import Run
from .sources import DEGREE_NAMES, PLANE_NAMES, open_records
from .table import Table


class Points(Table):
    """The points of a parameter. Without a ``frame`` they are the stations, and set it.

    The fields in ``optional`` are read where the layer has them.
    """

    def __init__(
        self,
        run: Run,
        parameter: str,
        names: Sequence[str],
        progress: Progress,
        frame: Frame | None = None,
        optional: Sequence[str] = (),
    ) -> None:
        records = open_records(run, parameter)
        for name in names:
            records.index(name)
        #: The X and Y fields, or nothing if the geometry gives the places.
        self.coordinate_fields = _coordinate_fields(run, records, parameter, frame is None)
        present = [name for name in optional if records.find(name) is not None]
        wanted = [*names, *present, *self.coordinate_fields]
        super().__init__(run, records, wanted, not self.coordinate_fields, progress)
        x, y = [self.numbers(name) for name in self.coordinate_fields] or self.rows[1:3]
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
        self.frame = frame or self._own_frame()
        self.x, self.y = self.frame.bring(*self.own, self.crs, f"'{records.name}'")
        self.skip(np.isnan(self.x), "coordinates that cannot be transformed")

    @property
    def bounds(self) -> Bounds:
        return box(self.x[self.used], self.y[self.used])

    def _crs(self, frame: Frame | None) -> QgsCoordinateReferenceSystem:
        run, name = self.run, self.records.name
        given = run.get("Crs", "CRS") if run.given("CRS") else None
        if given is not None and not given.isValid():
            raise InputError(f"{run.label('CRS')} is not a CRS: '{run.text('CRS')}'.")
        if self.records.crs.isValid() and not (self.coordinate_fields and given is not None):
            return self.records.crs
        in_degrees = (
            tuple(field.strip().lower() for field in self.coordinate_fields) in DEGREE_NAMES
        )
        if given is not None and (frame is None or not in_degrees or given.isGeographic()):
            return given
        if in_degrees:
            run.note(f"'{name}' has no CRS. It is assumed to be WGS 84 (EPSG:4326).")
            return QgsCoordinateReferenceSystem("EPSG:4326")
        if frame is not None:
            return self.records.crs
        for raster in (raster for layers in run.rasters.values() for raster in layers):
            if raster.crs.isValid():
                run.warn(
                    f"'{name}' has no CRS. It is assumed to be that of '{raster.name}', "
                    f"{describe(raster.crs)}. Set {run.label('CRS')} if it is not."
                )
                return raster.crs
        run.warn(
            f"'{name}' has no CRS. Its coordinates are assumed to be planar, with x and y in the "
            f"same unit, and the outputs have no CRS. Set {run.label('CRS')} to give one."
        )
        return self.records.crs

    def _own_frame(self) -> Frame:
        x, y = self.own
        on_globe = (np.abs(x) <= 360) & (np.abs(y) <= 90)
        where = f"The coordinates of '{self.records.name}' ({describe_box(box(x, y), self.crs)})"
        if self.crs.isGeographic() and on_globe.sum() >= 0.8 * self.used.sum():
            self.skip(~on_globe, "coordinates that are not longitude and latitude")
            return Frame.around(self.run, self.crs, x[on_globe])
        if self.crs.isGeographic():
            self.run.warn(
                f"{where} are not longitude and latitude, so they are assumed to be planar. Check "
                "the layer's CRS, and that x and y are not swapped."
            )
        elif self.crs.isValid() and on_globe[self.used].all():
            self.run.warn(
                f"{where} look like degrees, but are assumed to be in the units of that CRS. If "
                "they are longitude and latitude, set the layer's CRS to EPSG:4326."
            )
        return Frame(self.run, self.crs, None)


def _coordinate_fields(run: Run, records: Records, parameter: str, stations: bool) -> list[str]:
    given = [run.text("X_FIELD"), run.text("Y_FIELD")]
    if stations and any(given):
        if not all(given):
            raise InputError(f"Give both {run.label('X_FIELD')} and {run.label('Y_FIELD')}.")
        return given
    if records.geometry in ("Point", "Unknown"):
        return []
    if records.geometry:
        raise InputError(
            f"{run.label(parameter)} needs points, but '{records.name}' has "
            f"{records.geometry.lower()}s. Make points first, with Centroids or Extract vertices."
        )
    # A CRS in metres speaks for the planar columns, where a table has both kinds.
    planar = run.given("CRS") and not run.get("Crs", "CRS").isGeographic()
    for pair in [given, *(PLANE_NAMES + DEGREE_NAMES if planar else DEGREE_NAMES + PLANE_NAMES)]:
        if all(name and records.find(name) is not None for name in pair):
            run.note(f"'{records.name}' has no geometry: x is '{pair[0]}' and y is '{pair[1]}'.")
            return list(pair)
    raise InputError(
        f"'{records.name}' has no geometry, and no columns called lon and lat, or x and y. Name "
        f"its coordinates in {run.label('X_FIELD')} and {run.label('Y_FIELD')}, and give "
        f"{run.label('CRS')}. Its fields are: {', '.join(records.fields.names()[:30])}."
    )
