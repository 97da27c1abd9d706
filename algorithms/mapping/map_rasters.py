"""The rasters of a run, all in one pass over the cells, so that covariates are read once."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core import InputError
from ...core.progress import Progress
from ...core.workers import in_order, thread_count
from ..reading.area import Cells
from ..writing.outputs import Outputs
from ..writing.rasters import RasterOutput, needs_doubles
from .accounts import FittedMap
from .extrapolation_check import ExtrapolationCheck
from .network import MapSample, Network
from .pipeline import Product

if TYPE_CHECKING:
    from ...core import Fit

#: Cells in all bands together.
MAX_VALUES = 20_000_000_000
#: The threads of a series work out whole maps of up to so many cells.
WHOLE = 2_000_000


@dataclass(frozen=True)
class Raster:
    """What one raster output holds of each map."""

    name: str
    #: The bands of a single map. A series has the first of them for each of its maps.
    bands: Sequence[str]
    #: The bands' values, from a fit and the arguments of its methods.
    values: Callable[[Fit, list[np.ndarray]], Sequence[np.ndarray]]
    ramp: str = "values"
    #: Whether it needs the standard errors, and whether it is the map itself.
    uncertain: bool = False
    is_estimate: bool = False


def surface_rasters(network: Network) -> list[Raster]:
    """OUTPUT, STDERR and COEFFICIENTS."""
    names = network.covariate_names
    slopes = ["e"] if len(names) == 1 else [f"e ({name})" for name in names]
    errors = ["standard error of the surface", "standard error of a new measurement"]
    field = [network.sets[0].name]
    return [
        Raster(
            "OUTPUT",
            field,
            lambda fit, at: [fit.predict(*at)],
            "directions" if network.inputs.circular else "values",
            is_estimate=True,
        ),
        Raster(
            "STDERR", errors, lambda fit, at: fit.uncertainty(*at)[:2], "errors", uncertain=True
        ),
        Raster("COEFFICIENTS", ["d", *slopes], lambda fit, at: fit.coefficients(*at), "plain"),
    ]


def raster_files(
    network: Network, outputs: Outputs, names: Sequence[str], bands: Sequence[Sequence[str]]
) -> list[RasterOutput]:
    """The outputs ``names`` on the network's grid, once it is clear that they can be written."""
    grid, frame = network.area.grid, network.area.frame
    if grid.width * grid.height * (most := max(map(len, bands))) > MAX_VALUES:
        raise InputError(
            f"{most:,} bands of {grid.width:,} × {grid.height:,} cells exceed the limit of "
            f"{MAX_VALUES:,} values. Give a larger {network.log.label('PIXEL_SIZE')}."
        )
    doubles = any(
        needs_doubles(each.values[network.stations.used[each.rows]]) for each in network.sets
    )
    return [
        RasterOutput(outputs, name, grid, frame.crs, labels, doubles, network.calendar)
        for name, labels in zip(names, bands)
    ]


class MapRasters(Product):
    TEXT, EFFORT, LONG_STEPS = "Writing the rasters", 6.0, True

    def __init__(
        self, network: Network, outputs: Outputs, rasters: Sequence[Raster], method: str
    ) -> None:
        self._network, self._rasters, self._method = network, rasters, method
        self._grid = grid = network.area.grid
        self.needs_errors = any(raster.uncertain for raster in rasters)
        dates = [each.name for each in network.sets]
        bands = [dates if network.is_series else raster.bands for raster in rasters]
        self._files = raster_files(network, outputs, [raster.name for raster in rasters], bands)
        self._watch, self._guard = ExtrapolationCheck(network), network.range_check("map")
        self._whole = network.is_series and grid.width * grid.height <= WHOLE
        self._blocks = list(network.cells()) if self._whole else []
        self._pool: ThreadPoolExecutor | None = None

    def prepare(self, sample: MapSample, fit: Fit, progress: Progress) -> list[Any] | None:
        fit.prepare(self._grid.x, self._grid.y, uncertainty=self.needs_errors, progress=progress)
        return [self._bands(sample, fit, cells) for cells in self._blocks] if self._whole else None

    def _bands(
        self, sample: MapSample, fit: Fit | None, cells: Cells
    ) -> list[Sequence[np.ndarray]]:
        self._network.log.check()
        if fit is None or not cells.valid.any():
            blank = np.full(cells.valid.shape, np.nan)
            return [[blank] * len(raster.bands) for raster in self._rasters]
        place = sample.place(*cells.place)
        return [raster.values(fit, place) for raster in self._rasters]

    def _made(
        self, mapped: FittedMap, prepared: Any, files: ExitStack
    ) -> Iterator[tuple[Cells, Any]]:
        """Each block with its bands. Threads work them out while this one reads and writes."""
        if prepared:
            return zip(self._blocks, prepared)
        threads = thread_count()
        if self._pool is None:
            self._pool = files.enter_context(ThreadPoolExecutor(threads))
        return in_order(
            lambda cells: (cells, self._bands(mapped.sample, mapped.fit, cells)),
            self._network.cells(),
            self._pool,
            threads + 1,
        )

    def add(self, mapped: FittedMap, prepared: Any, files: ExitStack, progress: Progress) -> None:
        sample, series = mapped.sample, self._network.is_series
        if sample.index == 0:
            about = {"METHOD": self._method} if series else {"FIELD": sample.name, **mapped.results}
            for raster, file in zip(self._rasters, self._files):
                files.enter_context(file.writing(about, raster.ramp, one_scale=series))
        for cells, made in self._made(mapped, prepared, files):
            progress(self._grid.share_before(cells.block))
            if sample.index == 0:
                self._watch.see(cells, mapped.fit)
            for raster, file, bands in zip(self._rasters, self._files, made):
                if (
                    self._network.boundaries.has_barriers
                    and raster is self._rasters[0]
                    and mapped.fit
                ):
                    self._watch.see_gaps(mapped.fit, cells, bands[0])
                if raster.is_estimate:
                    self._guard.see(sample.name, sample.z, bands[0][cells.valid])
                if raster.name == "QUANTILES":
                    self._guard.see_lower_limits(sample.z, np.fmin.reduce(bands)[cells.valid])
                for band, values in enumerate(bands[:1] if series else bands, sample.index):
                    file.write(band, cells.block, values, cells.valid)
        if sample.index == len(self._network.sets) - 1:
            self._watch.report()
            self._guard.report()


class Realisations(Product):
    TEXT, EFFORT = "Drawing the realisations", 20.0

    def __init__(self, network: Network, outputs: Outputs, count: int, seed: int) -> None:
        self._network, self._count, self._seed = network, count, seed
        bands = [f"realisation {k + 1}" for k in range(count)]
        (self._file,) = raster_files(network, outputs, ["OUTPUT"], [bands])

    def add(self, mapped: FittedMap, prepared: Any, files: ExitStack, progress: Progress) -> None:
        network, fit, first = self._network, mapped.fit, 0
        if fit is None:
            return
        about = {"FIELD": mapped.sample.name, "SEED": self._seed}
        files.enter_context(self._file.writing(about, "values", one_scale=True))
        watch = ExtrapolationCheck(network)
        fields: list[np.ndarray] = []
        for batch in fit.realisations(self._count, self._seed, progress=network.log.check):
            for cells in network.cells():
                progress(
                    (first + len(fields) * network.area.grid.share_before(cells.block))
                    / self._count
                )
                if not first:
                    watch.see(cells, fit)
                fields = batch(*cells.place)
                if not first:
                    watch.see_gaps(fit, cells, fields[0])
                for band, values in enumerate(fields, first):
                    self._file.write(band, cells.block, values, cells.valid)
            first += len(fields)
        watch.report()
