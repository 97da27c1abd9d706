"""Windows of a raster layer's band, as floats with NaN for nodata."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, field
from threading import Lock
from typing import Any
from weakref import WeakSet

import numpy as np
from osgeo import gdal
from qgis.core import Qgis, QgsCoordinateReferenceSystem, QgsRasterLayer, QgsRectangle
from qgis.PyQt import sip

from ...core import InputError
from ...core.checks import Bounds
from ..support.compat import gdal_errors
from ..support.log import Log
from . import netcdf_files
from .frame import box
from .places import Place, try_open
from .storage import places_of

#: GDAL's block cache is shared with QGIS, and may grow by this many bytes on our account.
CACHE = 96 << 20
#: Nodata values that files often hold without declaring them.
UNDECLARED = (-9999, -32768)


@dataclass(eq=False)
class RasterSource:
    """What a run needs of a layer. Layers belong to the main thread, so it is taken there."""

    name: str
    uri: str
    crs: QgsCoordinateReferenceSystem
    #: A private copy, with the nodata values that the user set in the layer's properties.
    provider: Any
    places: list[Place]
    #: The bands that were made of it, which hold its file open.
    bands: WeakSet[Band] = field(default_factory=WeakSet)

    @classmethod
    def of(cls, layer: QgsRasterLayer) -> RasterSource:
        provider = layer.dataProvider().clone()
        # QGIS does not give Python the copy to own, so it would never be deleted.
        sip.transferback(provider)
        return cls(layer.name(), layer.source(), layer.crs(), provider, places_of(layer))

    def close(self) -> None:
        """Let go of the file, even if a traceback or a cycle still holds a band."""
        for band in list(self.bands):
            band.file = band.dataset = None
        self.provider = None


class Band:
    """GDAL reads files as they are stored, rotated or south-up. QGIS reads other providers."""

    def __init__(self, log: Log, source: RasterSource, number: int) -> None:
        self._log, self._source, self.number = log, source, number
        source.bands.add(self)
        self.name, self.crs, self._lock = source.name, source.crs, Lock()
        self.count = count = int(self._provider.bandCount())
        if not 1 <= number <= count:
            raise InputError(f"'{self.name}' has {count} band(s), so there is no band {number}.")
        #: The file as GDAL opens it, for its metadata; and that from which its cells are read.
        self.file = _open(source) if self._provider.name() == "gdal" else None
        self.dataset, self.transform = _with_transform(self.file) if self.file else (None, ())
        self._cached = gdal.GetCacheUsed()
        if self.dataset is not None:
            self.width, self.height = self.dataset.RasterXSize, self.dataset.RasterYSize
            left, bottom, right, top = self.bounds
            on_globe = max(-left, right) <= 365 and max(-bottom, top) <= 95
            if on_globe and not self.crs.isValid() and netcdf_files.in_degrees(self.file):
                self.crs = QgsCoordinateReferenceSystem("EPSG:4326")
            return
        self.width, self.height = self._provider.xSize(), self._provider.ySize()
        if not (self.width and self.height):
            raise InputError(
                f"'{self.name}' has no cells of its own, as a web map has none. Export the "
                "values as a GeoTIFF and use that."
            )
        extent = self._provider.extent()
        across, down = extent.width() / self.width, -extent.height() / self.height
        self.transform = (extent.xMinimum(), across, 0.0, extent.yMaximum(), 0.0, down)

    def sibling(self, number: int) -> Band:
        """Another band of the same open file."""
        band = copy(self)
        band.number = number
        self._source.bands.add(band)
        return band

    @property
    def _provider(self) -> Any:
        return self._source.provider

    @property
    def title(self) -> str:
        """What tells it from the file's other bands."""
        own = self.file.GetRasterBand(self.number).GetDescription().strip() if self.file else ""
        return f"{self.name}: {own}" if own else f"{self.name}: band {self.number}"

    @property
    def rotated(self) -> bool:
        return bool(self.transform[2] or self.transform[4])

    @property
    def is_colour(self) -> bool:
        """Red, green or blue in bytes, or the index into a palette."""
        kind = self._provider.colorInterpretationName(self.number).lower()
        if self.dataset is not None:
            code = self.dataset.GetRasterBand(self.number).GetColorInterpretation()
            kind = gdal.GetColorInterpretationName(code).lower()
        in_bytes = self._provider.sourceDataType(self.number) == Qgis.DataType.Byte
        return in_bytes and kind in ("red", "green", "blue", "palette")

    @property
    def bounds(self) -> Bounds:
        return box(*self.place(np.array([0, self.width]), np.array([[0], [self.height]])))

    def place(self, column: Any, row: Any) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates of a place in cells; the first cell's centre is at 0.5, 0.5."""
        g = self.transform
        return g[0] + g[1] * column + g[2] * row, g[3] + g[4] * column + g[5] * row

    def cell(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of :meth:`place`. A row of x and a column of y stay so where they can."""
        g = self.transform
        x, y = x - g[0], y - g[3]
        if not self.rotated:
            return x / g[1], y / g[5]
        determinant = g[1] * g[5] - g[2] * g[4]
        return (g[5] * x - g[2] * y) / determinant, (g[1] * y - g[4] * x) / determinant

    def read(self, left: int, top: int, width: int, height: int, every: bool = False) -> np.ndarray:
        """With ``every``, all bands in one pass, as a file that interleaves them must be read."""
        self._log.check()
        numbers = list(range(1, self.count + 1)) if every else [self.number]
        window = left, top, width, height
        with self._lock:
            if self.dataset is None:
                values = np.array([self._from_provider(number, *window) for number in numbers])
            else:
                values = self._from_gdal(self.dataset, numbers, window)
        for number, cells in zip(numbers, values):
            self._clean(number, cells)
        return values if every else values[0]

    def _clean(self, number: int, values: np.ndarray) -> None:
        """Put NaN for the user's nodata, and for that which the file does not declare."""
        for span in self._provider.userNoDataValues(number):
            low = -np.inf if np.isnan(span.min()) else span.min() - 1e-7 * abs(span.min())
            high = np.inf if np.isnan(span.max()) else span.max() + 1e-7 * abs(span.max())
            values[(values >= low) & (values <= high)] = np.nan
        values[np.abs(values) > 1e30] = np.nan
        for code in UNDECLARED:
            if (hits := values == code).any():
                values[hits] = np.nan
                self._log.warn(f"'{self.name}' has cells of {code}, which are taken as nodata.")

    def _from_gdal(self, dataset: Any, numbers: list[int], window: tuple[int, ...]) -> np.ndarray:
        """With the file's own nodata, mask, scale and offset."""
        with gdal_errors(f"'{self.name}' cannot be read"):
            data = dataset.ReadRaster(*window, buf_type=gdal.GDT_Float64, band_list=numbers)
            values = np.frombuffer(data, float).reshape(-1, window[3], window[2]).copy()
            for number, cells in zip(numbers, values):
                band = dataset.GetRasterBand(number)
                flags, nodata = band.GetMaskFlags(), band.GetNoDataValue()
                if nodata is not None and self._provider.useSourceNoDataValue(number):
                    single = band.DataType == gdal.GDT_Float32 and abs(nodata) < 1e38
                    cells[cells == (float(np.float32(nodata)) if single else nodata)] = np.nan
                if not flags & (gdal.GMF_ALL_VALID | gdal.GMF_NODATA):
                    mask = band.GetMaskBand().ReadRaster(*window, buf_type=gdal.GDT_Byte)
                    cells[np.frombuffer(mask, np.uint8).reshape(cells.shape) == 0] = np.nan
                cells *= band.GetScale() or 1
                cells += band.GetOffset() or 0
            if gdal.GetCacheUsed() > self._cached + CACHE:
                dataset.FlushCache()
                self._cached = gdal.GetCacheUsed()
        return values

    def _from_provider(self, number: int, left: int, top: int, width: int, height: int) -> Any:
        corners = self.place(np.array([left, left + width]), np.array([top, top + height]))
        block = self._provider.block(number, QgsRectangle(*box(*corners)), width, height)
        if not (block.isValid() and block.convert(Qgis.DataType.Float64)):
            raise InputError(
                f"'{self.name}' gives no numbers. Export it as a GeoTIFF and use that."
            )
        values = np.frombuffer(bytes(block.data()), float).reshape(height, width).copy()
        if block.hasNoDataValue():
            values[np.isclose(values, block.noDataValue(), 1e-7, 0)] = np.nan
        elif block.hasNoData():
            values.flat[[k for k in range(values.size) if block.isNoData(k)]] = np.nan
        return values


def _open(source: RasterSource) -> gdal.Dataset | None:
    """None where only QGIS can open it: with its own options or credentials."""
    dataset = try_open(source.uri, gdal.OF_RASTER)
    return dataset if dataset is not None and dataset.RasterCount else None


def _with_transform(file: gdal.Dataset) -> tuple[gdal.Dataset | None, tuple[float, ...]]:
    """No dataset where only QGIS can place the cells, as by control points."""
    transform = file.GetGeoTransform(can_return_null=True)
    return netcdf_files.with_x_down(file) or (file if transform else None, transform or ())
