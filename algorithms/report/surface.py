"""The report of a map."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

import numpy as np

from ...core import Fit
from ...core.progress import Progress, part
from ...core.validation.variogram import variogram
from ..mapping.accounts import FittedMap
from ..mapping.extrapolation_check import ExtrapolationCheck
from ..mapping.methods import Method
from ..mapping.network import MapSample, Network
from ..mapping.pipeline import Product
from ..reading.area import Cells
from ..reading.frame import describe
from ..reading.grid import Grid
from ..writing.outputs import Outputs
from . import figures, sections
from .effects import effects
from .page import Page

#: Cells on the long side of a figure's map.
CELLS = 400


class SurfaceReport(Product):
    """``watched`` says that a raster is written too, and has warned of its cells."""

    TEXT, EFFORT = "Drawing the report", 2.0

    def __init__(self, network: Network, outputs: Outputs, method: Method, watched: bool) -> None:
        self._method = method
        self._network, self._outputs, self._watched = network, outputs, watched

    def add(self, mapped: FittedMap, prepared: Any, files: ExitStack, progress: Progress) -> None:
        network, fit = self._network, mapped.fit
        if fit is None:
            return
        page = Page(self._outputs, f"Map of {mapped.sample.name}")
        grid = Grid.preview(network.area.bounds, CELLS)
        cells = network.area.cells(grid, grid)
        estimates = None
        if network.area.mappable:
            fit.prepare(grid.x, grid.y, uncertainty=True, progress=part(progress, 0, 0.5))
            estimates = fit.predict(*cells.place)
        if estimates is not None and not self._watched:
            watch, guard = ExtrapolationCheck(network), network.range_check("map")
            watch.see(cells, fit)
            watch.report()
            guard.see("", fit.observed, estimates[cells.valid])
            guard.report()
        sections.summary(page, network.stations, fit, "station")
        if figures.AVAILABLE:
            _maps(page, network, mapped.sample, fit, cells, estimates)
        sections.accuracy(page, network.stations, fit, "station")
        effects(page, network, mapped.sample, fit)
        sections.method(page, network, self._method, fit)
        if figures.AVAILABLE and np.ptp(fit.observed) and not network.inputs.circular:
            _variogram(page, network, mapped.sample, fit)
        sections.search(page, fit)
        sections.parameters(page, mapped.results)
        page.finish()


def one_map(page: Page, network: Network, sample: MapSample, fit: Fit) -> None:
    """The figures of a series that has only one map."""
    grid = Grid.preview(network.area.bounds, CELLS)
    cells = network.area.cells(grid, grid)
    estimates = fit.predict(*sample.place(*cells.place)) if network.area.mappable else None
    _maps(page, network, sample, fit, cells, estimates)


def _maps(
    page: Page,
    network: Network,
    sample: MapSample,
    fit: Fit,
    cells: Cells,
    estimates: np.ndarray | None,
) -> None:
    frame, grid, units = network.area.frame, cells.block, page.provenance.with_units
    stations, crs = [sample.x, sample.y, sample.z], describe(frame.crs)

    def draw(values: np.ndarray | None, colours: str, label: str, caption: str) -> None:
        shown = None if values is None else np.where(cells.valid, values, np.nan)
        if shown is None or np.isfinite(shown).any():
            page.figure(figures.map_(shown, grid.bounds, stations, frame, colours, label), caption)

    page.heading("The map")
    if estimates is None:
        caption = f"{sample.name} at the stations ({crs}). A map needs the covariates as rasters."
        draw(None, "viridis", units(sample.name), caption)
    else:
        caption = f"{sample.name}, with the stations. Coordinates: {crs}."
        draw(
            estimates,
            "twilight" if network.inputs.circular else "viridis",
            units(sample.name),
            caption,
        )
        caption = "Standard error of the surface. A single new measurement scatters by more."
        draw(
            fit.uncertainty(*sample.place(*cells.place)).stderr,
            "magma",
            units("Standard error"),
            caption,
        )
    if fit.search and network.covariates:
        # In the published methods, d and e do not depend on the covariate's value.
        (d, e), name = fit.coefficients(grid.x, grid.y, 0.0), network.covariate_names[0]
        draw(d, "cividis", units("d"), f"The surface d: the estimate where {name} is 0.")
        draw(e, "cividis", "e", f"The surface e: the change for each unit of {name}.")


def _variogram(page: Page, network: Network, sample: MapSample, fit: Fit) -> None:
    frame, units = network.area.frame, page.provenance.units
    seen = variogram(fit, sample.x, sample.y, sample.t, frame.geographic)
    scale = {"sqrt": "square roots", "log": "logarithms"}.get(fit.parameters.get("transform", ""))
    label = f"Semivariance of the {scale}" if scale else "Semivariance"
    label += f" ({units})²" if units and not scale else ""
    caption = "The variogram: half the mean squared difference between two stations, by distance."
    if sample.t:
        caption += " The covariates' effects are taken out."
    if seen.model is None:
        caption += " This method fits no variogram."
    else:
        caption += (
            " Distances allow for the anisotropy. The model is fitted by likelihood, not to these "
            "points, and matters most at short distances."
        )
    distance = f"Distance ({'km' if frame.geographic else frame.unit})"
    page.figure(figures.variogram(seen, [distance, label]), caption)
