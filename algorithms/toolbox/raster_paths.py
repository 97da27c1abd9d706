"""Rasters that are given by their path.

They are opened here, since QGIS would keep them open for as long as the caller keeps its context,
and QGIS 3.22 cannot open one variable of a file by its name.
"""

from __future__ import annotations

import os
import re
from contextlib import suppress
from typing import Any

from osgeo import gdal
from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingUtils,
    QgsRasterLayer,
)

from ...core import InputError
from ..reading.station_ids import some_of
from ..support.compat import gdal_errors

_NAME = re.compile(r'(?:netcdf|hdf5):"?(.+?)"?:/*([^:]+)', re.IGNORECASE)
_CONTAINERS = (".nc", ".nc4", ".cdf")
#: Variables that only describe another: the bounds of an axis, and NOAA's count of years.
_HELPERS = re.compile(r"(bounds|bnds|valid_yr_count)$")


def with_rasters_opened(
    algorithm: QgsProcessingAlgorithm, parameters: dict[str, Any], context: QgsProcessingContext
) -> dict[str, Any]:
    """With a layer for each raster that is given as a path, or as NETCDF:"file.nc":variable."""
    opened = dict(parameters)
    for definition in algorithm.parameterDefinitions():
        name, value = definition.name(), parameters.get(definition.name())
        if definition.type() in ("raster", "multilayer") and value is not None:
            layers = [
                _opened(each, context) for each in (value if isinstance(value, list) else [value])
            ]
            opened[name] = layers if isinstance(value, list) else layers[0]
    return opened


def _opened(value: Any, context: QgsProcessingContext) -> Any:
    if not isinstance(value, str):
        return value
    if match := _NAME.fullmatch(value):
        layer = QgsRasterLayer(value, match[2], "gdal")
        if layer.isValid():
            return layer
    path = match[1] if match else value
    if path.lower().endswith(_CONTAINERS) and os.path.isfile(path) and (names := _variables(path)):
        grids = [name for name in names if not _HELPERS.search(name)]
        if len(grids) == 1 and not match:
            return _opened(f'NETCDF:"{path}":{grids[0]}', context)
        raise InputError(
            f"'{os.path.basename(path)}' holds several variables: {some_of(names)}. Name one, as "
            f'in NETCDF:"{path}":{names[0]}, or add it to the project and choose that layer.'
        )
    if os.path.isfile(value) and not QgsProcessingUtils.mapLayerFromString(value, context, False):
        own, hint = QgsProcessingContext(), QgsProcessingUtils.LayerHint.Raster
        own.setTransformContext(context.transformContext())
        if layer := QgsProcessingUtils.mapLayerFromString(value, own, True, hint):
            return own.takeResultLayer(layer.id())
    return value


def _variables(path: str) -> list[str]:
    """Nothing if the file is a raster by itself."""
    with suppress(InputError), gdal_errors(path):
        dataset = gdal.Open(path)
        if not dataset.RasterCount:
            return [name.rpartition(":")[2] for name, _ in dataset.GetSubDatasets()]
    return []
