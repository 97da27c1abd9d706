"""The algorithms that fit one surface: all that they share but the fit itself."""

from __future__ import annotations

from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..core import InputError
from ..core.progress import Progress, part
from . import parameters
from .base import Algorithm
from .fitted import fit_results, log_fit, residual_columns
from .form import Form
from .job import Job
from .layers import styling
from .layers.diagnostics import CellWatch
from .layers.outputs import Outputs
from .layers.points import Points
from .layers.raster_output import RasterOutput, needs_doubles
from .layers.run import Run
from .layers.table_output import write_extended

if TYPE_CHECKING:
    from ..core import Fit

RAMPS = {"OUTPUT": "Viridis", "STDERR": "Magma", "COEFFICIENTS": "Viridis"}
#: Targets estimated between two looks at the progress bar.
CHUNK = 100_000


class SurfaceAlgorithm(Algorithm):
    GROUP = "surfaces"
    #: Whether the method takes a DEM or covariates.
    EXPLAINED: ClassVar[bool] = False

    def declare_method(self, form: Form) -> None:
        raise NotImplementedError

    def declare_outputs(self, form: Form) -> None:
        """The method's own outputs."""

    def settings(self, run: Run) -> dict[str, Any]:
        """The method's checked parameters. They are read first, so that refusals come at once."""
        raise NotImplementedError

    def fit(self, job: Job, settings: dict[str, Any], progress: Progress) -> Fit:
        raise NotImplementedError

    def more_residuals(self, job: Job, fit: Fit) -> dict[str, np.ndarray]:
        return {}

    def more_outputs(self, outputs: Outputs, fit: Fit) -> None:
        """Write the method's own tables."""

    def declare(self, form: Form) -> None:
        parameters.stations(form)
        self.declare_method(form)
        parameters.area(form, self.EXPLAINED)
        parameters.limits(form)
        form.advanced.layer(
            "TARGETS", "Targets", "Points at which to predict, in any CRS.", "points"
        )
        parameters.reading(form)
        form.raster_output("OUTPUT", "Surface", "The map, in the stations' CRS.", by_default=True)
        form.table_output(
            "RESIDUALS",
            "Residuals",
            "The stations with observed, fitted, residual (observed − fitted), loo (the estimate "
            "without this station), loo_resid and status ('used', or why not).",
            "points",
            by_default=True,
        )
        form.raster_output(
            "STDERR", "Standard error", "Band 1: of the surface. Band 2: of a new measurement."
        )
        form.table_output(
            "PREDICTIONS",
            "Predictions",
            "The targets with predicted, stderr (of the surface), and lower and upper (the 95% "
            "interval for a new measurement).",
            "points",
        )
        self.declare_outputs(form)
        form.report("One HTML page with the map, its errors, the parameters and what to cite.")
        form.returns(**parameters.STATISTICS)

    def execute(self, run: Run, outputs: Outputs) -> dict[str, Any]:
        settings = self.settings(run)
        if outputs.wanted("PREDICTIONS") and not run.given("TARGETS"):
            raise InputError(f"{run.label('PREDICTIONS')} needs {run.label('TARGETS')}.")
        if run.given("TARGETS") and not outputs.wanted("PREDICTIONS"):
            run.warn(f"There are targets, but the output {run.label('PREDICTIONS')} is skipped.")
        job = Job(run)
        rasters = _open_rasters(job, outputs)
        fit = job.limits.on(self.fit(job, settings, run.phase(10, 65, "Fitting the surface")))
        log_fit(run, fit)
        results = fit_results(fit, len(job.stations))
        if rasters:
            metadata = {"FIELD": job.field, **results}
            _write_rasters(job, fit, rasters, metadata, run.phase(65, 88, "Writing the rasters"))
        if outputs.wanted("REPORT"):
            from .report.surface import write_report

            write_report(outputs, job, fit, results, run.phase(88, 93, "Drawing the report"))
        if job.targets and outputs.wanted("PREDICTIONS"):
            progress = run.phase(93, 96, "Writing the predictions")
            columns = _predictions(job, fit, *job.targets, part(progress, 0, 0.5))
            write_extended(outputs, "PREDICTIONS", job.targets[0], columns, part(progress, 0.5, 1))
        if outputs.wanted("RESIDUALS"):
            progress = run.phase(96, 100, "Writing the residuals")
            columns = residual_columns(job.stations, job.values, fit) | self.more_residuals(
                job, fit
            )
            write_extended(outputs, "RESIDUALS", job.stations, columns, progress)
            misses = fit.observed - fit.fitted
            styling.on_load(
                outputs, "RESIDUALS", lambda layer: styling.diverging(layer, "residual", misses)
            )
        self.more_outputs(outputs, fit)
        return results


def _open_rasters(job: Job, outputs: Outputs) -> dict[str, RasterOutput]:
    slopes = ["e"] if len(job.names) == 1 else [f"e ({name})" for name in job.names]
    bands = {
        "OUTPUT": [job.field],
        "STDERR": ["standard error of the surface", "standard error of a new measurement"],
        "COEFFICIENTS": ["d", *slopes],
    }
    crs, doubles = job.area.frame.crs, needs_doubles(job.z)
    return {
        name: RasterOutput(outputs, name, job.area.grid, crs, names, doubles)
        for name, names in bands.items()
        if outputs.wanted(name)
    }


def _write_rasters(
    job: Job,
    fit: Fit,
    rasters: dict[str, RasterOutput],
    metadata: dict[str, Any],
    progress: Progress,
) -> None:
    """All in one pass, so that the covariates are read once."""
    grid, watch = job.area.grid, CellWatch(job.run, job.names, job.t)
    observed = job.z.min(), job.z.max()
    fit._settle(grid.x, grid.y, "STDERR" in rasters, part(progress, 0, 0.2))
    with ExitStack() as stack:
        for name, raster in rasters.items():
            stack.enter_context(raster.writing(metadata, RAMPS[name]))
        for block in grid.blocks():
            progress(0.2 + 0.8 * grid.share_before(block))
            cells = job.area.cells(grid, block)
            watch.see_cells(cells)
            for name, raster in rasters.items():
                if name == "OUTPUT":
                    bands = [job.limits(fit.predict(*cells.place))]
                    watch.see_estimates(bands[0], cells.valid, observed)
                elif name == "STDERR":
                    bands = list(fit.uncertainty(*cells.place)[:2])
                else:
                    bands = fit.coefficients(*cells.place)
                for band, values in enumerate(bands):
                    raster.write(band, block, values, cells.valid)
    watch.report()


def _predictions(
    job: Job, fit: Fit, targets: Points, place: list[np.ndarray], progress: Progress
) -> dict[str, np.ndarray]:
    fit._settle(place[0], place[1], True, part(progress, 0, 0.5))
    parts = []
    for start in range(0, len(place[0]), CHUNK):
        progress(0.5 + 0.5 * start / len(place[0]))
        some = [values[start : start + CHUNK] for values in place]
        stderr, _, lower, upper = fit.uncertainty(*some)
        parts.append([job.limits(fit.predict(*some)), stderr, job.limits(lower), job.limits(upper)])
    names = "predicted", "stderr", "lower", "upper"
    return dict(zip(names, map(targets.spread, np.hstack(parts))))
