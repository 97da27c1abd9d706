"""The rasters of a run, all in one pass over the cells, so that covariates are read once."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core import InputError
from ...core.progress import Progress
from ..reading.area import Cells
from ..writing.outputs import Outputs
from ..writing.rasters import RasterOutput, needs_doubles
from .cell_watch import CellWatch
from .network import Network, Sample
from .pipeline import Mapped, Product

if TYPE_CHECKING:
    from ...core import Fit

#: Cells in all bands together.
MAX_VALUES = 20_000_000_000
#: A series keeps its covariates and its mask for all bands if they take no more bytes than this.
KEPT = 800 << 20


@dataclass(frozen=True)
class Raster:
    """What one raster output holds of each map."""

    name: str
    #: The bands of a single map. A series has the first of them for each of its maps.
    bands: Sequence[str]
    #: The bands' values, from a fit and the arguments of its methods.
    values: Callable[[Fit, list[np.ndarray]], Sequence[np.ndarray]]
    ramp: str = "Viridis"
    #: Whether it needs the standard errors, and whether it is the map itself.
    uncertain: bool = False
    is_estimate: bool = False


def surface_rasters(network: Network) -> list[Raster]:
    """OUTPUT, STDERR and COEFFICIENTS."""
    names, limits = network.covariate_names, network.limits
    slopes = ["e"] if len(names) == 1 else [f"e ({name})" for name in names]
    errors = ["standard error of the surface", "standard error of a new measurement"]
    field = [network.sets[0].name]
    return [
        Raster("OUTPUT", field, lambda fit, at: [limits(fit.predict(*at))], is_estimate=True),
        Raster("STDERR", errors, lambda fit, at: fit.uncertainty(*at)[:2], "Magma", uncertain=True),
        Raster("COEFFICIENTS", ["d", *slopes], lambda fit, at: fit.coefficients(*at)),
    ]


class MapRasters(Product):
    TEXT, EFFORT = "Writing the rasters", 6.0

    def __init__(
        self, network: Network, outputs: Outputs, rasters: Sequence[Raster], method: str
    ) -> None:
        self._network, self._rasters, self._method = network, rasters, method
        self._grid = grid = network.area.grid
        dates = [each.name for each in network.sets]
        bands = [dates if network.is_series else raster.bands for raster in rasters]
        if grid.width * grid.height * (most := max(map(len, bands))) > MAX_VALUES:
            raise InputError(
                f"{most:,} bands of {grid.width:,} × {grid.height:,} cells exceed the limit of "
                f"{MAX_VALUES:,} values. Give a larger {network.log.label('PIXEL_SIZE')}."
            )
        samples = map(network.sample, range(len(dates)))
        doubles = any(len(sample.z) and needs_doubles(sample.z) for sample in samples)
        self._files = [
            RasterOutput(outputs, raster.name, grid, network.area.frame.crs, names, doubles)
            for raster, names in zip(rasters, bands)
        ]
        self._watch, self._guard = CellWatch(network), network.guard("map")
        self._kept: list[Cells] = []

    def prepare(self, sample: Sample, fit: Fit, progress: Progress) -> None:
        uncertain = any(raster.uncertain for raster in self._rasters)
        fit.prepare(self._grid.x, self._grid.y, uncertainty=uncertain, progress=progress)

    def add(self, mapped: Mapped, prepared: Any, files: ExitStack, progress: Progress) -> None:
        sample, series = mapped.sample, self._network.is_series
        if sample.index == 0:
            about = {"METHOD": self._method} if series else {"FIELD": sample.name, **mapped.results}
            for raster, file in zip(self._rasters, self._files):
                files.enter_context(file.writing(about, raster.ramp))
        for cells in self._cells():
            progress(self._grid.share_before(cells.block))
            if sample.index == 0:
                self._watch.see(cells)
            for raster, file in zip(self._rasters, self._files):
                bands: Sequence[np.ndarray] = [np.full(cells.valid.shape, np.nan)]
                if mapped.fit is not None:
                    bands = raster.values(mapped.fit, cells.place)
                    if raster.is_estimate:
                        self._guard.see(sample.name, sample.z, bands[0][cells.valid])
                for band, values in enumerate(bands[:1] if series else bands, sample.index):
                    file.write(band, cells.block, values, cells.valid)
        if sample.index == len(self._network.sets) - 1:
            self._watch.report()
            self._guard.report()

    def _cells(self) -> Iterator[Cells]:
        grid, network = self._grid, self._network
        keep = network.is_series and grid.width * grid.height * (1 + 8 * len(network.t)) <= KEPT
        for index, block in enumerate(grid.blocks()):
            if index < len(self._kept):
                yield self._kept[index]
                continue
            cells = network.area.cells(grid, block)
            if keep:
                self._kept.append(cells)
            yield cells
