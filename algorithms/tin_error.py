"""bss:tinerror."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import core
from .mapping.layout_check import check_layout
from .mapping.request import Inputs
from .mapping.results import STATISTICS
from .reading.area import Area
from .reading.grid import Grid
from .reading.points import Points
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


@dataclass(frozen=True)
class _Request:
    inputs: Inputs
    error_field: str
    assumptions: Assumptions


class TinError(ErrorAlgorithm):
    NAME = "tinerror"
    TITLE = "TIN interpolation with error variance"
    TAGS = "tin,delaunay,triangle,error,variance,uncertainty"
    MANUAL = "error-variance"
    HELP = (
        "Interpolates linearly over a Delaunay TIN, and maps the variance of the error.",
        "Cells outside the points' convex hull are nodata. Points at one place are averaged. The "
        "mean variance is that of the whole hull.",
        MODEL_HELP,
    )

    def declare(self, form: Form) -> None:
        parameters.stations(form)
        self.declare_model(form)
        form.advanced.field(
            "ERROR_FIELD",
            "Error variance field",
            "Each point's own error variance. Where it is empty, the common one is used if given.",
        )
        parameters.area(form, with_dem=False)
        parameters.reading(form)
        self.declare_rasters(form)
        form.returns(**{name: STATISTICS[name] for name in ("N_USED", "N_SKIPPED")})

    def read(self, values: Values) -> _Request:
        own = values.text("ERROR_FIELD")
        return _Request(parameters.read_inputs(values), own, Assumptions.read(values, bool(own)))

    def execute(self, request: _Request, outputs: Outputs, log: Log) -> dict[str, Any]:
        inputs, own, assumptions = request.inputs, request.error_field, request.assumptions
        assumptions.announce(log)
        (name,), reading = inputs.layout.fields, log.phase(0, 15, "Reading the points")
        points = Points(log, inputs.stations, inputs.points, [name, own or name], reading)
        values = points.require(name)
        variances = assumptions.fill(
            points.measurements(own) if own else np.full(len(points), np.nan)
        )
        points.skip(np.isnan(variances), f"no value in {own}")
        points.release()
        points.account()
        used, area = points.used, Area(inputs.area, points)
        check_layout(points, area)
        rasters = EstimateRasters(
            outputs, area.grid, area.frame.crs, name, needs_doubles(values[used])
        )
        log.phase(15, 30, "Triangulating")
        x, y, z, errors = (column[used] for column in (points.x, points.y, values, variances))
        triangulate, degrees = core.TinInterpolator, area.frame.geographic
        tin = log.wait_for(
            lambda _: triangulate(x, y, z, errors, assumptions.model, geographic=degrees)
        )
        mean = tin.mean_variance(log.phase(30, 40))

        def estimate(block: Grid) -> np.ndarray:
            return np.where(area.cells(area.grid, block).valid, tin(block.x, block.y), np.nan)

        rasters.write(assumptions, estimate)
        return {**mean_result(log, mean), "N_USED": used.sum(), "N_SKIPPED": (~used).sum()}
