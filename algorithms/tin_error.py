"""bss:tinerror."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import core
from . import parameters
from .error_variance import MODEL_HELP, Assumptions, ErrorAlgorithm, EstimateRasters, mean_result
from .form import Form
from .layers.area import Area
from .layers.diagnostics import check_layout
from .layers.grid import Grid
from .layers.outputs import Outputs
from .layers.points import Points
from .layers.raster_output import needs_doubles
from .layers.run import Run


class TinError(ErrorAlgorithm):
    NAME = "tinerror"
    TITLE = "TIN interpolation with error variance"
    TAGS = "tin,delaunay,triangle,error,variance,uncertainty"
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
        form.returns(**{name: parameters.STATISTICS[name] for name in ("N_USED", "N_SKIPPED")})

    def execute(self, run: Run, outputs: Outputs) -> dict[str, Any]:
        name, own = run.text("FIELD"), run.text("ERROR_FIELD")
        assumptions = Assumptions.of(run, bool(own))
        points = Points(run, "INPUT", [name, own or name], run.phase(0, 15, "Reading the points"))
        values = points.require(name)
        variances = assumptions.fill(
            points.measurements(own) if own else np.full(len(points), np.nan)
        )
        points.skip(np.isnan(variances), f"no value in {own}")
        points.release()
        points.account()
        used, area = points.used, Area(points)
        check_layout(points, area)
        rasters = EstimateRasters(
            outputs, area.grid, area.frame.crs, name, needs_doubles(values[used])
        )
        run.phase(15, 30, "Triangulating")
        x, y, z, errors = (column[used] for column in (points.x, points.y, values, variances))
        triangulate, degrees = core.TinInterpolator, area.frame.geographic
        tin = run.wait_for(
            lambda: triangulate(x, y, z, errors, assumptions.model, geographic=degrees)
        )
        mean = tin.mean_variance(run.phase(30, 40))

        def estimate(block: Grid) -> np.ndarray:
            return np.where(area.cells(area.grid, block).valid, tin(block.x, block.y), np.nan)

        rasters.write(assumptions, estimate)
        return {**mean_result(run, mean), "N_USED": used.sum(), "N_SKIPPED": (~used).sum()}
