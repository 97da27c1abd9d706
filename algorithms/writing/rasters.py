"""Writing rasters block by block."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal
from qgis.core import QgsCoordinateReferenceSystem, QgsRasterFileWriter

from ...core import InputError
from ..reading.grid import BLOCK, Grid
from ..reading.times.calendar import Calendar
from ..support.compat import gdal_errors, wkt
from ..support.installation import version
from ..support.memory import return_free_memory
from . import netcdf, styles
from .formats import Format
from .outputs import Outputs

_TIFF = ["TILED=YES", f"BLOCKXSIZE={BLOCK}", f"BLOCKYSIZE={BLOCK}", "INTERLEAVE=BAND"]
_TIFF += ["COMPRESS=DEFLATE", "PREDICTOR=3", "ZLEVEL=1", "NUM_THREADS=ALL_CPUS", "BIGTIFF=IF_SAFER"]
# Closing a cancelled raster must not fill the rest of it, yet a finished one has every tile.
_TIFF += ["SPARSE_OK=TRUE", "@WRITE_EMPTY_TILES_SYNCHRONOUSLY=YES"]
#: Freed memory goes back to the system after every so many tiles.
TILES_KEPT = 100


def needs_doubles(values: np.ndarray) -> bool:
    """Whether single precision would blur the variation of these values, or not hold them."""
    low, high = (f.reduce(values, None, initial=np.nan) for f in (np.fmin, np.fmax))
    size, spread = np.nan_to_num([max(-low, high), high - low])
    return bool(0 < spread < 1e-4 * size or (size and not 1e-25 < size < 1e25))


class RasterOutput:
    """One output. Making it checks the format, so make it before the long work.

    Every format is written as a GeoTIFF first: few others can be written block by block.
    """

    def __init__(
        self,
        outputs: Outputs,
        name: str,
        grid: Grid,
        crs: QgsCoordinateReferenceSystem,
        bands: Sequence[str],
        doubles: bool = False,
        calendar: Calendar | None = None,
    ) -> None:
        self._calendar, self._one_scale, self._zeros, self._coloured = calendar, False, 0, 0
        self._outputs, self._name, self._grid, self._bands = outputs, name, grid, bands
        self._stage = stage = outputs.stage(name)
        self._task, self._type = stage.task, np.float64 if doubles else np.float32
        suffix = Path(stage.path).suffix.lower()
        driver = outputs.destinations[name].driver or (
            "GTiff"
            if suffix in (".tif", ".tiff")
            else QgsRasterFileWriter.driverForExtension(suffix)
        )
        self._format = Format(driver, wkt(crs) if crs.isValid() else "", doubles).proven(
            stage.scratch / "trial" / stage.file.name, grid, bands, stage.task
        )
        self._is_cf = driver == "netCDF" and outputs.provenance.setting("CF") == "true"
        #: Where in the file each band goes.
        self._positions = list(range(len(bands)))
        if self._is_cf and calendar is not None:
            self._sort_by_time(calendar)
        self._dataset: Any = None
        self._range = [np.inf, -np.inf]
        #: For the legend, evenly spread cells of those that it colours.
        self._sample: list[np.ndarray] = []
        self._cells = self._tiles = 0

    @contextmanager
    def writing(
        self, metadata: Mapping[str, Any], ramp: str, one_scale: bool = False
    ) -> Iterator[None]:
        """Open the file for :meth:`write`. ``ramp`` colours its first band, or on
        ``one_scale`` all."""
        provenance, self._one_scale = self._outputs.provenance, one_scale
        units = {"chances": "1", "plain": ""}.get(ramp, provenance.units)
        conventions = self._conventions(units)
        named = conventions and conventions.has_names and self._fits_names()
        log, stage, direct = self._outputs.log, self._stage, self._format.driver == "GTiff"
        path = str(stage.file if direct else stage.scratch / "blocks.tif")
        about = {"ALGORITHM": provenance.algorithm, "BSS_VERSION": version()}
        try:
            with gdal_errors(self._task):
                self._dataset = self._format.create(
                    "GTiff", path, self._grid, self._bands, _TIFF, not conventions
                )
                self._label_bands(units)
                if conventions:
                    conventions.describe(self._dataset, self._bands)
                for key, value in {**about, **metadata}.items():
                    self._dataset.SetMetadataItem(key, str(value))
            yield
            if not self._cells:
                raise InputError(
                    "Every cell of the map would be nodata. Check that the extent, the mask and "
                    "the rasters overlap, and that the cells are not too large."
                )
            with gdal_errors(self._task):
                self._close()
                if not direct:
                    self._format.copy(
                        gdal.Open(path), stage.file, lambda: not log.feedback.isCanceled()
                    )
                if conventions and named:
                    conventions.add_names(str(stage.file), self._bands)
                _read_back(stage.file)
        except InputError:
            # GDAL reports a cancelled copy as a failure.
            log.check()
            raise
        finally:
            with suppress(InputError), gdal_errors(self._task):
                self._close()
        self._outputs.written(self._name)
        dry = ramp == "values" and self._range[0] == 0 and self._zeros > 0.002 * self._coloured
        sample = np.concatenate([self._range, *self._sample])
        self._outputs.style(self._name, styles.Ramp(ramp, sample, units, dry, self._calendar))

    def _conventions(self, units: str) -> netcdf.Conventions | None:
        outputs = self._outputs
        if self._format.driver != "netCDF":
            return None
        if not self._is_cf:
            if outputs.log.offers("CF"):
                outputs.log.note(
                    "For a netCDF with a named variable, units and a time axis, set "
                    f"{outputs.log.label('CF')}."
                )
            return None
        title = outputs.subject + ("" if self._name == "OUTPUT" else f" {self._name.lower()}")
        stacked = self._one_scale or len(self._bands) > 1
        return netcdf.Conventions(title, units, self._calendar, stacked)

    def _sort_by_time(self, calendar: Calendar) -> None:
        """A CF coordinate must rise, in whatever order the dates were given."""
        order = np.argsort(calendar.days, kind="stable")
        if (order != self._positions).any():
            self._positions = np.argsort(order).tolist()
            self._calendar = calendar.take(order)
            self._bands = [self._bands[k] for k in order]
            log = self._outputs.log
            log.note(f"In {log.label(self._name)}, the maps are sorted by date, as CF asks.")

    def _fits_names(self) -> bool:
        cells = self._grid.width * self._grid.height * len(self._bands)
        if cells * np.dtype(self._type).itemsize <= netcdf.MOST_BYTES:
            return True
        log = self._outputs.log
        log.note(
            f"{log.label(self._name)} is over 4 GiB, so it cannot hold the coordinate 'name'. The "
            "bands' names are in its attribute GDAL_BAND_NAMES."
        )
        return False

    def _label_bands(self, units: str) -> None:
        dates = self._calendar.iso if self._calendar and self._format.driver != "netCDF" else []
        for number, date in enumerate(dates, 1):
            self._dataset.GetRasterBand(number).SetMetadataItem("DATE", date)
        for number in range(len(self._bands) if units not in ("", "1") else 0):
            self._dataset.GetRasterBand(number + 1).SetUnitType(units)

    def _close(self) -> None:
        # Not Dataset.Close: after it fails, GDAL 3.10 frees the dataset a second time.
        dataset, self._dataset = self._dataset, None
        if dataset is not None:
            dataset.FlushCache()

    def write(self, band: int, block: Grid, values: np.ndarray, valid: np.ndarray) -> None:
        """Write a block of a band, counted from 0. NaN and cells that are not valid are nodata."""
        self._cells += np.count_nonzero(valid)
        valid = np.isfinite(values) & valid
        with np.errstate(over="ignore"):
            cells = values.astype(self._type)
        if valid.any():
            shown = cells if valid.all() else cells[valid]
            low, high = float(shown.min()), float(shown.max())
            if not np.isfinite([low, high]).all():
                raise InputError(
                    "The estimates grow beyond what a raster can hold. Use a smaller extent, and "
                    "check the covariates for cells with absurd values."
                )
            if band == 0 or self._one_scale:
                bands = len(self._bands) if self._one_scale else 1
                # An odd step, so that it does not keep to some columns of a block.
                step = self._grid.width * self._grid.height * bands // styles.SAMPLE | 1
                self._sample.append(shown.ravel()[-self._coloured % step :: step].copy())
                self._coloured += shown.size
                self._zeros += np.count_nonzero(shown == 0) if low == 0 else 0
                self._range = [min(self._range[0], low), max(self._range[1], high)]
        nodata = self._type(self._format.nodata)
        cells[cells == nodata] = np.nextafter(nodata, self._type(0))
        cells[~valid] = nodata
        with gdal_errors(self._task):
            window = block.column, block.row, block.width, block.height
            target = self._dataset.GetRasterBand(self._positions[band] + 1)
            target.WriteRaster(*window, cells.tobytes())
            if block.column + block.width == self._grid.width:
                # Only so do written blocks leave GDAL's cache, which may take gigabytes.
                target.FlushCache()
        self._tiles += 1
        if not self._tiles % TILES_KEPT:
            return_free_memory()


def _read_back(path: Path) -> None:
    """Read the first and the last row: some drivers do not notice a full disk."""
    dataset = gdal.Open(str(path))
    for row in (0, dataset.RasterYSize - 1):
        dataset.GetRasterBand(dataset.RasterCount).ReadRaster(0, row, dataset.RasterXSize, 1)
