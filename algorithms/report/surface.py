"""The report of a map."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

import numpy as np

from ...core import Fit
from ...core.progress import Progress, part
from ..mapping.cell_watch import CellWatch
from ..mapping.network import Network, Sample
from ..mapping.pipeline import Mapped, Product
from ..reading.area import Cells
from ..reading.frame import describe
from ..reading.grid import Grid
from ..writing.outputs import Outputs
from . import figures, sections
from .page import Page

#: Cells on the long side of a figure's map.
CELLS = 400


class SurfaceReport(Product):
    """``watched`` says that a raster is written too, and has warned of its cells."""

    TEXT, EFFORT = "Drawing the report", 2.0

    def __init__(self, network: Network, outputs: Outputs, watched: bool) -> None:
        self._network, self._outputs, self._watched = network, outputs, watched

    def add(self, mapped: Mapped, prepared: Any, files: ExitStack, progress: Progress) -> None:
        network, fit = self._network, mapped.fit
        if fit is None:
            return
        page = Page(self._outputs, f"Map of {mapped.sample.name}")
        grid = Grid.preview(network.area.bounds, CELLS)
        cells = network.area.cells(grid, grid)
        if network.area.mappable and not self._watched:
            watch = CellWatch(network)
            watch.see_cells(cells)
            watch.report()
        sections.summary(page, network.stations, fit, "station")
        if figures.AVAILABLE:
            _maps(page, network, mapped.sample, fit, cells, progress)
        sections.accuracy(page, network.stations, fit, "station")
        sections.search(page, fit)
        sections.numbers(page, mapped.results)
        page.finish()


def _maps(
    page: Page, network: Network, sample: Sample, fit: Fit, cells: Cells, progress: Progress
) -> None:
    area, grid = network.area, cells.block
    aspect, crs = area.frame.aspect(float(np.mean(grid.y))), describe(area.frame.crs)

    def draw(values: np.ndarray | None, colours: str, caption: str) -> None:
        shown = None if values is None else np.where(cells.valid, values, np.nan)
        if shown is None or np.isfinite(shown).any():
            page.figure(
                figures.map_(shown, grid.bounds, [sample.x, sample.y, sample.z], aspect, colours),
                caption,
            )

    page.heading("The map")
    if area.mappable:
        fit.prepare(grid.x, grid.y, uncertainty=True, progress=part(progress, 0, 0.5))
        draw(
            network.limits(fit.predict(*cells.place)),
            "viridis",
            f"{sample.name}, with the stations. Coordinates: {crs}.",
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
            f"{sample.name} at the stations ({crs}). A map needs the covariates as rasters.",
        )
    if fit.search and network.covariates:
        # In the published methods, d and e do not depend on the covariate's value.
        d, e = fit.coefficients(grid.x, grid.y, 0.0)
        draw(d, "cividis", f"The surface d: the estimate where {network.covariate_names[0]} is 0.")
        draw(
            e,
            "cividis",
            f"The surface e: the change for each unit of {network.covariate_names[0]}.",
        )
