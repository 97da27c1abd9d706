"""The contours of a map, traced by GDAL."""

from __future__ import annotations

import math
import shutil
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from osgeo import gdal, ogr
from qgis.core import QgsGeometry, QgsProcessingUtils, QgsWkbTypes

from ...core import InputError
from ...core.progress import Progress, part
from ..reading.grid import round_size
from ..support.compat import field, gdal_errors
from ..writing import styles
from ..writing.outputs import Outputs
from ..writing.tables import TableOutput
from .accounts import FittedMap
from .network import Network
from .pipeline import Product

if TYPE_CHECKING:
    from ...core import Fit

#: The usual number of levels, and the most.
LEVELS, MOST_LEVELS = 10, 1000
NODATA = -1e300


class Contours(Product):
    TEXT, EFFORT, LONG_STEPS = "Tracing the contours", 4.0, True
    needs_errors = False

    def __init__(self, network: Network, outputs: Outputs, interval: float | None) -> None:
        self._network, self._outputs, self._interval = network, outputs, interval
        self._grid = network.area.grid
        if network.inputs.circular:
            raise InputError(
                f"Directions have no contours, as 359° lies beside 1°. Skip "
                f"{network.log.label('CONTOURS')}."
            )

    def add(self, mapped: FittedMap, prepared: Any, files: ExitStack, progress: Progress) -> None:
        if mapped.fit is None:
            return
        path = Path(QgsProcessingUtils.generateTempFilename("map.tif"))
        try:
            rows = self._traced(mapped.fit, path, part(progress, 0, 0.8))
        finally:
            shutil.rmtree(path.parent, ignore_errors=True)
        kind, crs = QgsWkbTypes.Type.LineString, self._network.area.frame.crs
        table = TableOutput(self._outputs, "CONTOURS", [field("value")], len(rows), kind, crs)
        with table:
            table.add(rows, part(progress, 0.8, 1))
        self._outputs.style("CONTOURS", styles.contours)

    def _traced(self, fit: Fit, path: Path, progress: Progress) -> list[Any]:
        grid, low, high = self._grid, np.inf, -np.inf
        fit.prepare(grid.x, grid.y, progress=part(progress, 0, 0.2))
        raster = lines = band = layer = None
        try:
            with gdal_errors("The contours cannot be traced"):
                size = (
                    grid.width,
                    grid.height,
                    1,
                    gdal.GDT_Float64,
                    ["BIGTIFF=IF_SAFER", "TILED=YES"],
                )
                raster = gdal.GetDriverByName("GTiff").Create(str(path), *size)
                raster.SetGeoTransform((grid.left, grid.dx, 0, grid.top, 0, -grid.dy))
                band = raster.GetRasterBand(1)
                for cells in self._network.cells():
                    block, values = cells.block, np.full(cells.valid.shape, np.nan)
                    progress(0.2 + 0.6 * grid.share_before(block))
                    if cells.valid.any():
                        values = np.where(cells.valid, fit.predict(*cells.place), np.nan)
                    low = np.fmin.reduce(values, None, initial=low)
                    high = np.fmax.reduce(values, None, initial=high)
                    data = np.where(np.isnan(values), NODATA, values).astype(float).tobytes()
                    band.WriteRaster(block.column, block.row, block.width, block.height, data)
                if not (levels := self._levels(float(low), float(high))):
                    return []
                driver = ogr.GetDriverByName("Memory") or ogr.GetDriverByName("MEM")
                lines = driver.CreateDataSource("")
                layer = lines.CreateLayer("contours", None, ogr.wkbLineString)
                layer.CreateField(ogr.FieldDefn("value", ogr.OFTReal))
                gdal.ContourGenerate(band, 0, 0, levels, 1, NODATA, layer, -1, 0)
                return [(_geometry(each), [float(f"{each['value']:.12g}")]) for each in layer]
        finally:
            del band, raster, layer, lines

    def _levels(self, low: float, high: float) -> list[float]:
        """Those strictly inside the map's range: a flat floor, such as a dry area, has no line."""
        log, levels = self._network.log, []
        if high - low > 1e-9 * abs(high):
            step = self._interval or round_size((high - low) / LEVELS)
            if (high - low) / step > MOST_LEVELS:
                raise InputError(
                    f"The map spans {low:.4g} to {high:.4g}, so an interval of {step:g} would give "
                    f"over {MOST_LEVELS:,} levels. Raise {log.label('CONTOUR_INTERVAL')}."
                )
            steps = range(math.floor(low / step + 1e-9) + 1, math.ceil(high / step - 1e-9))
            levels = [float(f"{k * step:.12g}") for k in steps]
            log.note(f"The contours are {step:g} apart.")
        if not levels:
            log.warn("No contour crosses the map, which is flat or spans less than one interval.")
        return levels


def _geometry(feature: Any) -> QgsGeometry:
    geometry = QgsGeometry()
    geometry.fromWkb(bytes(feature.GetGeometryRef().ExportToWkb()))
    return geometry
