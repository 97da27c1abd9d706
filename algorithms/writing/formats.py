"""Raster formats: what each can hold is found by trying it."""

from __future__ import annotations

import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal, osr

from ...core import InputError
from ..reading.grid import Grid
from ..support.compat import gdal_errors
from .netcdf import stack_bands

NODATA = float(np.finfo(np.float32).min)
#: For formats that write their nodata value as text, with too few digits for NODATA.
SHORT_NODATA = -99999.0
# Classic netCDF: after a failed write, netCDF-4's HDF5 library crashes QGIS as it closes.
_OPTIONS = {
    "netCDF": ["FORMAT=NC2"],
    "HFA": ["COMPRESSED=YES"],
    "COG": ["COMPRESS=DEFLATE", "PREDICTOR=YES", "BIGTIFF=IF_SAFER"],
}
_SAMPLE = -1234.5


@dataclass(frozen=True)
class Format:
    driver: str
    #: The CRS as WKT, or nothing.
    crs: str
    doubles: bool
    nodata: float = NODATA
    #: Whether the CRS and nodata need GDAL's .aux.xml beside the file.
    sidecar: bool = False

    def create(
        self,
        driver: str,
        path: str,
        grid: Grid,
        bands: Sequence[str],
        options: Sequence[str] = (),
        plain: bool = True,
    ) -> Any:
        """A dataset of another ``driver``, ready to be copied into this format.

        Unless it is ``plain``, the caller lays out a netCDF.
        """
        kind = gdal.GDT_Float64 if self.doubles else gdal.GDT_Float32
        dataset = gdal.GetDriverByName(driver).Create(
            path, grid.width, grid.height, len(bands), kind, list(options)
        )
        dataset.SetGeoTransform(grid.transform)
        if self.crs:
            dataset.SetProjection(self.crs)
        for number, description in enumerate(bands, 1):
            dataset.GetRasterBand(number).SetNoDataValue(self.nodata)
            dataset.GetRasterBand(number).SetDescription(description)
        if self.driver == "netCDF" and len(bands) > 1 and plain:
            stack_bands(dataset, bands)
        return dataset

    def copy(self, source: Any, path: Path, go_on: Callable[[], bool]) -> None:
        driver, options = gdal.GetDriverByName(self.driver), _OPTIONS.get(self.driver, [])
        driver.CreateCopy(str(path), source, 0, options, lambda *_: go_on()).FlushCache()
        if self.sidecar:
            nodata = f"<NoDataValue>{self.nodata!r}</NoDataValue>"
            bands = "".join(
                f'<PAMRasterBand band="{k + 1}">{nodata}</PAMRasterBand>'
                for k in range(source.RasterCount)
            )
            text = f"<PAMDataset><SRS>{escape(self.crs)}</SRS>{bands}</PAMDataset>"
            Path(f"{path}.aux.xml").write_text(text, encoding="utf-8")

    def proven(self, trial: Path, grid: Grid, bands: Sequence[str], task: str) -> Format:
        """The variant of this format that keeps values, nodata and the CRS. ``trial`` is a file.

        Drivers drop bands, round to bytes and forget the CRS with a warning at most.
        """
        if self.driver == "GTiff":
            return self
        precision = "double" if self.doubles else "single"
        lost = f"{len(bands)} band(s) of {precision} precision numbers"
        for sidecar in (False, True) if self.driver not in ("", "VRT") else ():
            for nodata in (NODATA, SHORT_NODATA):
                variant = replace(self, nodata=nodata, sidecar=sidecar)
                fault = variant._try(trial, replace(grid, width=4, height=4), bands[:5])
                if fault is None:
                    return variant
                lost = fault or lost
        raise InputError(f"{task}: the format '{trial.suffix}' cannot hold {lost}. Use .tif.")

    def _try(self, path: Path, grid: Grid, bands: Sequence[str]) -> str | None:
        """What is lost: nothing, the values (an empty text), or something else by name."""
        cells = np.full((len(bands), 4, 4), _SAMPLE)
        cells[:, 1, 1] = self.nodata
        path.parent.mkdir(exist_ok=True)
        try:
            with gdal_errors(""):
                source = self.create("MEM", "", grid, bands)
                source.WriteRaster(0, 0, 4, 4, cells.tobytes(), buf_type=gdal.GDT_Float64)
                self.copy(source, path, lambda: True)
                copy = gdal.Open(str(path))
                back = np.frombuffer(copy.ReadRaster(buf_type=gdal.GDT_Float64))
                mask = copy.GetRasterBand(1).GetMaskBand().ReadRaster()
                nodata, crs = copy.GetRasterBand(1).GetNoDataValue(), copy.GetProjection()
                del copy
        except InputError:
            return ""
        finally:
            shutil.rmtree(path.parent, ignore_errors=True)
        if back.size != cells.size or (back[cells.ravel() == _SAMPLE] != _SAMPLE).any():
            return ""
        if mask.count(0) != 1 or nodata not in back:
            return "nodata"
        return None if not self.crs or _same_crs(crs, self.crs) else "this CRS"


def _same_crs(a: str, b: str) -> bool:
    """Formats rename things and swap axes, so it is enough that they give the same projection."""
    if not a:
        return False
    one, two = osr.SpatialReference(a), osr.SpatialReference(b)
    with gdal_errors("The CRS cannot be compared"):
        return bool(one.IsSame(two) or one.ExportToProj4() == two.ExportToProj4())
