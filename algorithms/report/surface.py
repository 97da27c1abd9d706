"""The report of a map."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core import Fit
from ...core.progress import Progress, part
from ..job import Job
from ..layers.area import Cells
from ..layers.diagnostics import CellWatch
from ..layers.frame import describe
from ..layers.grid import Grid
from ..layers.outputs import Outputs
from . import figures, sections
from .page import Page

#: Cells on the long side of a figure's map.
CELLS = 400


def write_report(
    outputs: Outputs, job: Job, fit: Fit, results: dict[str, Any], progress: Progress
) -> None:
    page = Page(outputs, f"Map of {job.field}")
    grid = Grid.preview(job.area.bounds, CELLS)
    cells = job.area.cells(grid, grid)
    if job.area.mappable and not any(map(outputs.wanted, ("OUTPUT", "STDERR", "COEFFICIENTS"))):
        # No raster was written, so nothing has looked at the cells yet.
        watch = CellWatch(job.run, job.names, job.t)
        watch.see_cells(cells)
        watch.report()
    sections.summary(page, job.stations, fit, "station")
    if figures.AVAILABLE:
        _maps(page, job, fit, cells, progress)
    sections.accuracy(page, job.stations, fit, "station")
    sections.search(page, fit)
    sections.numbers(page, job.stations, results)
    page.finish()


def _maps(page: Page, job: Job, fit: Fit, cells: Cells, progress: Progress) -> None:
    area, grid = job.area, cells.block
    aspect, crs = area.frame.aspect(float(np.mean(grid.y))), describe(area.frame.crs)

    def draw(values: np.ndarray | None, colours: str, caption: str) -> None:
        shown = None if values is None else np.where(cells.valid, values, np.nan)
        if shown is None or np.isfinite(shown).any():
            page.figure(
                figures.map_(shown, grid.bounds, [job.x, job.y, job.z], aspect, colours), caption
            )

    page.heading("The map")
    if area.mappable:
        fit._settle(grid.x, grid.y, True, part(progress, 0, 0.5))
        draw(
            job.limits(fit.predict(*cells.place)),
            "viridis",
            f"{job.field}, with the stations. Coordinates: {crs}.",
        )
        draw(
            fit.uncertainty(*cells.place).stderr,
            "magma",
            "Standard error of the surface. A single new measurement scatters by more.",
        )
    else:
        draw(
            None,
            "viridis",
            f"{job.field} at the stations ({crs}). A map needs the covariates as rasters.",
        )
    if fit.search and job.covariates:
        # In the published methods, d and e do not depend on the covariate's value.
        d, e = fit.coefficients(grid.x, grid.y, 0.0)
        draw(d, "cividis", f"The surface d: the estimate where {job.names[0]} is 0.")
        draw(e, "cividis", f"The surface e: the change for each unit of {job.names[0]}.")
