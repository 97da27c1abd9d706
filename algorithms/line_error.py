"""bss:lineerror."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from qgis.core import QgsGeometry, QgsPoint, QgsWkbTypes

from .. import core
from ..core.space import geodesy
from .reading.columns import Table
from .reading.frame import is_geographic
from .reading.grid import round_size
from .reading.missing_codes import warn_of_codes
from .reading.vectors import VectorSource
from .support.compat import field
from .support.log import Log
from .toolbox.error_variance import MODEL_HELP, Assumptions, ErrorAlgorithm, mean_result
from .toolbox.form import Form
from .toolbox.values import Values
from .writing.outputs import Outputs
from .writing.tables import Row, carried_fields, plain, write_features

MAX_ROWS = 20_000_000
FIELDS = ("distance", "predicted", "variance")
#: In the order of the VALUES parameter.
VALUES = ("Z, or M if there is no Z", "M", "Z, with M as its error variance")


@dataclass(frozen=True)
class _Request:
    lines: VectorSource
    #: An index into VALUES.
    mode: int
    error_field: str
    missing: float | None
    spacing: float | None
    assumptions: Assumptions


class LineError(ErrorAlgorithm):
    NAME = "lineerror"
    TITLE = "Interpolation along lines with error variance"
    TAGS = "line,profile,transect,error,variance,uncertainty"
    MANUAL = "error-variance"
    HELP = (
        "Interpolates the Z or M values of lines at regular points, with the error variance.",
        "The samples are the lines' vertices. Each line gets a point at its start, at every "
        "spacing and at its end. Segments beside a vertex without a value stay empty.",
        MODEL_HELP,
    )

    def declare(self, form: Form) -> None:
        form.layer("INPUT", "Lines", "Lines with Z or M values.", "lines", optional=False)
        form.number(
            "SPACING",
            "Spacing",
            "Between output points, in the units of the CRS (degrees of 111 km for longitude and "
            "latitude). Default, or 0: a round size near a tenth of the mean segment.",
            minValue=0,
        )
        self.declare_model(form)
        form.advanced.choice(
            "VALUES", "Values", "Where the vertices hold the measurements.", VALUES, 0
        )
        form.advanced.field(
            "ERROR_FIELD",
            "Error variance field",
            "The error variance of each line's vertices. Where it is empty, the common one "
            "is used if given.",
        )
        form.advanced.number(
            "MISSING_VALUE",
            "Value that means missing",
            "A code such as -9999, in Z, M or the field.",
        )
        form.table_output(
            "OUTPUT",
            "Points",
            "The lines' attributes with distance, predicted and variance.",
            "points",
            by_default=True,
        )

    def read(self, values: Values) -> _Request:
        mode, own = values.choice("VALUES"), values.text("ERROR_FIELD")
        return _Request(
            values.vector("INPUT"),
            mode,
            own,
            values.number("MISSING_VALUE"),
            values.number("SPACING"),
            Assumptions.read(values, bool(own) or mode == 2),
        )

    def execute(self, request: _Request, outputs: Outputs, log: Log) -> dict[str, Any]:
        request.assumptions.announce(log)
        names = [request.error_field] if request.error_field else []
        table = Table(log, request.lines.open(log), names, request.missing, False, log.check)
        lines = _read_lines(table, request)
        lengths = np.array([line.length for line in lines])
        spacing = request.spacing or round_size(
            lengths.sum() / sum(len(line.x) - 1 for line in lines) / 10
        )
        counts = np.maximum(np.ceil(lengths / spacing - 1e-9), 1) + 1
        if counts.sum() > MAX_ROWS:
            raise core.InputError(
                f"A spacing of {spacing:g} would make {counts.sum():,.0f} points; the limit is "
                f"{MAX_ROWS:,}. Give a larger {log.label('SPACING')}, in the units of the CRS."
            )
        means = [line.interpolator.mean_variance(log.check) for line in lines]
        if outputs.wanted("OUTPUT"):
            fields = [*carried_fields(outputs, table.records, FIELDS, True), *map(field, FIELDS)]
            rows = (row for line, count in zip(lines, counts) for row in line.rows(spacing, count))
            progress = log.phase(30, 100, "Writing the points")
            point, crs = QgsWkbTypes.Type.Point, table.records.crs
            write_features(outputs, "OUTPUT", fields, rows, int(counts.sum()), progress, point, crs)
        return mean_result(log, float(np.average(means, weights=lengths)))


@dataclass(frozen=True)
class _Line:
    """One part of a feature."""

    attributes: list[Any]
    #: The length of the feature's earlier parts.
    start: float
    x: np.ndarray
    y: np.ndarray
    missing: np.ndarray
    interpolator: core.LineInterpolator

    @property
    def length(self) -> float:
        return float(self.interpolator.distances[-1])

    def rows(self, spacing: float, count: float) -> Iterator[Row]:
        along = np.r_[spacing * np.arange(count - 1), self.length]
        x, y, gap = (
            np.interp(along, self.interpolator.distances, v) for v in (self.x, self.y, self.missing)
        )
        values, variances = np.where(gap > 1e-9, np.nan, self.interpolator(along))
        for east, north, *numbers in zip(x, y, self.start + along, values, variances):
            yield QgsGeometry(QgsPoint(east, north)), [*self.attributes, *map(plain, numbers)]


def _read_lines(table: Table, request: _Request) -> list[_Line]:
    log, records = table.log, table.records
    mode, own, assumptions = request.mode, request.error_field, request.assumptions
    has_z, has_m = QgsWkbTypes.hasZ(records.wkb_type), QgsWkbTypes.hasM(records.wkb_type)
    needs, has = (("Z or M", has_z or has_m), ("M", has_m), ("Z and M", has_z and has_m))[mode]
    if records.geometry != "Line" or not has:
        raise core.InputError(
            f"'{records.name}' must hold lines with {needs} values. Give them values with Drape, "
            "Set Z value or Set M value."
        )
    by_line = dict(zip(table.rows.ids.tolist(), table.measurements(own))) if own else {}
    progress, code = log.phase(0, 30, "Reading the lines"), request.missing
    lines, gaps, samples = [], 0, []
    for index, feature in enumerate(records.features()):
        progress(index / len(table))
        start, geometry = 0.0, feature.geometry()
        for part in [] if geometry.isEmpty() else geometry.asGeometryCollection():
            part.convertToStraightSegment()
            x, y, z, m = (
                np.array([(v.x(), v.y(), v.z(), v.m()) for v in part.vertices()]).reshape(-1, 4).T
            )
            if not (len(x) and np.isfinite([x, y]).all() and (np.ptp(x) or np.ptp(y))):
                continue
            # Shapefiles mark a missing M with a huge negative number.
            z, m = (np.where((np.abs(v) < 1e37) & (v != code), v, np.nan) for v in (z, m))
            values = m if mode == 1 or not has_z else z
            given = m if mode == 2 else np.full(len(x), by_line.get(feature.id(), np.nan))
            variances = assumptions.fill(given)
            missing = np.isnan(values + variances)
            if missing.all():
                continue
            degrees = is_geographic(records.crs) and np.abs(y).max() <= 90
            x = geodesy.unwrap(x) if degrees else x
            variances[missing] = variances[~missing].mean()
            interpolator = core.LineInterpolator(
                x, y, np.where(missing, 0, values), variances, assumptions.model, geographic=degrees
            )
            lines.append(
                (feature.id(), _Line(feature.attributes(), start, x, y, missing, interpolator))
            )
            start, gaps = start + lines[-1][1].length, gaps + int(missing.sum())
            samples.append(values)
    table.skip(
        ~np.isin(table.rows.ids, [id_ for id_, _ in lines]), "no length, values or error variance"
    )
    table.account()
    warn_of_codes(log, [np.concatenate(samples)], f"'{records.name}'")
    if gaps:
        log.warn(
            f"{gaps:,} vertices have no value or no error variance. The points beside them "
            "are empty."
        )
    return [line for _, line in lines]
