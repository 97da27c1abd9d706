"""The report of a map."""

from __future__ import annotations

from collections.abc import Sequence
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
from ..reading.frame import describe
from ..reading.grid import Grid
from ..writing.outputs import Outputs
from ..writing.styles import FIXED_STEPS
from . import figures, sections
from .effects import effects
from .maps import Map, padded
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
        page = Page(self._outputs, self.title(mapped.sample.name))
        preview = Preview(page, network, mapped.sample, fit, part(progress, 0, 0.5))
        if preview.estimates is not None and not self._watched:
            watch, guard = ExtrapolationCheck(network), network.range_check("map")
            watch.see(preview.cells, fit)
            watch.report()
            guard.see("", fit.observed, preview.estimates[preview.cells.valid])
            guard.report()
        sections.summary(page, network.stations, fit, "station")
        self.show(page, preview)
        sections.accuracy(page, network.stations, fit, "station")
        effects(page, network, mapped.sample, fit)
        sections.method(page, network, self._method, fit)
        if figures.AVAILABLE and np.ptp(fit.observed) and not network.inputs.circular:
            _variogram(page, network, mapped.sample, fit)
        sections.search(page, fit)
        sections.parameters(page, mapped.results)
        page.finish()

    def title(self, quantity: str) -> str:
        return f"Map of {quantity}"

    def show(self, page: Page, preview: Preview) -> None:
        """What follows the summary."""
        if figures.AVAILABLE:
            preview.draw()


class Preview:
    """A fit on a coarse grid, and its maps."""

    def __init__(
        self,
        page: Page,
        network: Network,
        sample: MapSample,
        fit: Fit,
        progress: Progress | None = None,
    ) -> None:
        self._page, self._network, self._sample, self.fit = page, network, sample, fit
        self._grid = grid = Grid.preview(network.area.bounds, CELLS)
        self.cells, self.estimates = network.area.cells(grid, grid), None
        if network.area.mappable:
            #: The arguments of the fit's methods.
            self.place = sample.place(*self.cells.place)
            if progress is not None:
                fit.prepare(grid.x, grid.y, uncertainty=True, progress=progress)
            self.estimates = fit.predict(*self.place)

    def draw(self, heading: str = "The map") -> None:
        page, network, sample, fit = self._page, self._network, self._sample, self.fit
        name, units = sample.name, page.provenance.with_units
        if network.is_series:
            name = f"{network.quantity}, {network.names[sample.index]}"
        page.heading(heading)
        if self.estimates is None:
            drawn = Map(padded(self._grid.bounds), network.area.frame, wide=True)
            drawn.outlines(network.area)
            drawn.points(sample.x, sample.y, sample.z, "viridis", units(name))
            caption = f"{name} at the stations. A map needs the covariates as rasters."
            page.figure(drawn.png(), f"{caption} {self._coordinates}", "wide")
            return
        subject, steps = f"The estimate of {name}", FIXED_STEPS["directions"]
        if network.inputs.circular:
            self.main(self.estimates, "twilight", units(name), subject, steps, ())
        else:
            self.main(self.estimates, "viridis", units(name), subject)
        caption = "Standard error of the surface. A single new measurement scatters by more."
        self.small(fit.uncertainty(*self.place).stderr, "magma", units("Standard error"), caption)
        self._residuals()
        if fit.search and network.covariates:
            # In the published methods, d and e do not depend on the covariate's value.
            d, e = fit.coefficients(self._grid.x, self._grid.y, 0.0)
            name = network.covariate_names[0]
            self.small(d, "cividis", units("d"), f"The surface d: the estimate where {name} is 0.")
            self.small(e, "cividis", "e", f"The surface e: the change for each unit of {name}.")

    def main(
        self,
        values: np.ndarray,
        colours: str,
        label: str,
        subject: str,
        steps: Sequence[float] = (),
        levels: Sequence[float] | None = None,
    ) -> None:
        """Across the page, with contours at the ``levels``: by default, the legend's steps."""
        shown, area = np.where(self.cells.valid, values, np.nan), self._network.area
        if np.isfinite(shown).any():
            drawn = Map(self._grid.bounds, area.frame, wide=True)
            steps = drawn.raster(shown, self._grid, colours, label, steps)
            drawn.contours(shown, self._grid, steps if levels is None else levels)
            caption = f"{subject}. Dots are the stations. {self._coordinates}"
            self._page.figure(self._finished(drawn), caption, "wide")

    def small(
        self,
        values: np.ndarray,
        colours: str,
        label: str,
        caption: str,
        steps: Sequence[float] = (),
    ) -> None:
        shown = np.where(self.cells.valid, values, np.nan)
        if np.isfinite(shown).any():
            drawn = Map(self._grid.bounds, self._network.area.frame)
            drawn.raster(shown, self._grid, colours, label, steps)
            self._page.figure(self._finished(drawn), caption)

    def _residuals(self) -> None:
        residuals, sample, area = self.fit.loo_residuals, self._sample, self._network.area
        if (known := np.isfinite(residuals)).any():
            drawn = Map(self._grid.bounds, area.frame)
            drawn.outlines(area)
            label = self._page.provenance.with_units("Residual")
            drawn.points(sample.x[known], sample.y[known], residuals[known], "RdBu_r", label)
            caption = "Leave-one-out residuals. Red stations read higher than the others predict."
            self._page.figure(drawn.png(), caption)

    def _finished(self, drawn: Map) -> bytes:
        drawn.outlines(self._network.area)
        drawn.stations(self._sample.x, self._sample.y)
        return drawn.png()

    @property
    def _coordinates(self) -> str:
        return f"Coordinates: {describe(self._network.area.frame.crs)}."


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
