"""Writing rasters block by block."""

from __future__ import annotations

import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal
from qgis.core import QgsCoordinateReferenceSystem, QgsRasterFileWriter

from ...core import InputError
from ..installation import version
from . import styling
from .compat import gdal_errors, wkt
from .grid import BLOCK, Grid
from .outputs import Outputs

NODATA = float(np.finfo(np.float32).min)
_TIFF = ["TILED=YES", f"BLOCKXSIZE={BLOCK}", f"BLOCKYSIZE={BLOCK}", "INTERLEAVE=BAND"]
_TIFF += ["COMPRESS=DEFLATE", "PREDICTOR=3", "ZLEVEL=1", "NUM_THREADS=ALL_CPUS", "BIGTIFF=IF_SAFER"]
# Closing a cancelled raster must not fill the rest of it, yet a finished one has every tile.
_TIFF += ["SPARSE_OK=TRUE", "@WRITE_EMPTY_TILES_SYNCHRONOUSLY=YES"]
# Classic netCDF: after a failed write, netCDF-4's HDF5 library crashes QGIS as it closes.
_OPTIONS = {"netCDF": ["FORMAT=NC2"], "HFA": ["COMPRESSED=YES"]}


def needs_doubles(values: np.ndarray) -> bool:
    """Whether single precision would blur the variation of these values, or not hold them."""
    size, spread = np.nanmax(np.abs(values)), np.nanmax(values) - np.nanmin(values)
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
    ) -> None:
        self._outputs, self._name, self._grid, self._crs = outputs, name, grid, crs
        self._bands, self._type = bands, np.float64 if doubles else np.float32
        staged = outputs.file(name)
        self._path, self._scratch = staged.temporary, staged.temporary.parent.parent
        self._task = f"{outputs.run.label(name)} cannot be written to {staged.final}"
        suffix = staged.final.suffix.lower()
        tiff = suffix in (".tif", ".tiff")
        self._driver = "GTiff" if tiff else QgsRasterFileWriter.driverForExtension(suffix)
        self._dataset: Any = None
        self._range = [np.inf, -np.inf]
        self._cells = 0
        if not tiff and not self._format_holds_it():
            what = f"{len(bands)} band(s) of {'double' if doubles else 'single'} precision numbers"
            raise InputError(f"{self._task}: the format '{suffix}' cannot hold {what}. Use .tif.")

    def _create(
        self, driver: str, path: str, grid: Grid, options: list[str], bands: Sequence[str]
    ) -> Any:
        kind = gdal.GDT_Float32 if self._type is np.float32 else gdal.GDT_Float64
        dataset = gdal.GetDriverByName(driver).Create(
            path, grid.width, grid.height, len(bands), kind, options
        )
        dataset.SetGeoTransform(grid.transform)
        if self._crs.isValid():
            dataset.SetProjection(wkt(self._crs))
        stacked = self._driver == "netCDF" and len(bands) > 1
        if stacked:
            # Without a third dimension each band would become a file within the file.
            dataset.SetMetadataItem("NETCDF_DIM_EXTRA", "{band}")
            dataset.SetMetadataItem("NETCDF_DIM_band_DEF", f"{{{len(bands)},4}}")
            numbers = ",".join(str(k + 1) for k in range(len(bands)))
            dataset.SetMetadataItem("NETCDF_DIM_band_VALUES", f"{{{numbers}}}")
            dataset.SetMetadataItem("BAND_NAMES", "; ".join(bands))
        for number, description in enumerate(bands, 1):
            band = dataset.GetRasterBand(number)
            band.SetNoDataValue(NODATA)
            band.SetDescription(description)
            if stacked:
                band.SetMetadata({"NETCDF_VARNAME": "value", "NETCDF_DIM_band": str(number)})
        return dataset

    def _copy(self, source: Any, path: Path) -> None:
        feedback = self._outputs.run.feedback
        options = _OPTIONS.get(self._driver, [])
        driver = gdal.GetDriverByName(self._driver)
        copy = driver.CreateCopy(
            str(path), source, 0, options, lambda *_: not feedback.isCanceled()
        )
        copy.FlushCache()

    def _format_holds_it(self) -> bool:
        """Try it on a few cells: drivers drop bands and round to bytes with only a warning."""
        folder, g, bands = self._scratch / "trial", self._grid, self._bands[:5]
        if self._driver in ("", "VRT"):
            return False
        folder.mkdir()
        try:
            with gdal_errors(self._task):
                source = self._create("MEM", "", Grid(g.left, g.top, g.dx, g.dy, 4, 4), [], bands)
                for number in range(len(bands)):
                    source.GetRasterBand(number + 1).Fill(-1234.5)
                self._copy(source, folder / self._path.name)
                copy = gdal.Open(str(folder / self._path.name))
                back = copy.RasterCount == len(bands) and copy.ReadRaster(buf_type=gdal.GDT_Float64)
                del copy
            return bool(back) and bool((np.frombuffer(back) == -1234.5).all())
        except InputError:
            self._outputs.run.check()
            return False
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    @contextmanager
    def writing(self, metadata: Mapping[str, Any], ramp: str = "Viridis") -> Iterator[None]:
        """Open the file for :meth:`write`. ``ramp`` colours its first band when it is loaded."""
        run, tiff = self._outputs.run, self._scratch / "blocks.tif"
        direct = self._driver == "GTiff"
        try:
            with gdal_errors(self._task):
                path = str(self._path if direct else tiff)
                self._dataset = self._create("GTiff", path, self._grid, _TIFF, self._bands)
                about = {"ALGORITHM": run.algorithm.id(), "BSS_VERSION": version(), **metadata}
                for key, value in about.items():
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
                    self._copy(gdal.Open(path), self._path)
                _read_back(self._path)
        except InputError:
            # GDAL reports a cancelled copy as a failure.
            run.check()
            raise
        finally:
            with suppress(InputError), gdal_errors(self._task):
                self._close()
        self._outputs.written(self._name)
        low, high = self._range
        styling.on_load(
            self._outputs, self._name, lambda layer: styling.ramp(layer, ramp, low, high)
        )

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
            if band == 0:
                self._range = [min(self._range[0], low), max(self._range[1], high)]
        cells[~valid] = NODATA
        with gdal_errors(self._task):
            window = block.column, block.row, block.width, block.height
            self._dataset.GetRasterBand(band + 1).WriteRaster(*window, cells.tobytes())
            if block.column + block.width == self._grid.width:
                # Only so do written blocks leave GDAL's cache, which may take gigabytes.
                self._dataset.GetRasterBand(band + 1).FlushCache()


def _read_back(path: Path) -> None:
    """Read the first and the last row: some drivers do not notice a full disk."""
    dataset = gdal.Open(str(path))
    for row in (0, dataset.RasterYSize - 1):
        dataset.GetRasterBand(dataset.RasterCount).ReadRaster(0, row, dataset.RasterXSize, 1)
