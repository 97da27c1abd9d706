"""What a netCDF file says of its axes, which GDAL's view of it as a raster leaves out."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from osgeo import gdal

from ...core import InputError
from .places import try_open


def attributes(metadata: Mapping[str, str], variable: str) -> dict[str, str]:
    """Of one variable, in whatever group."""
    pairs = ((key.rpartition("/")[2].partition("#"), value) for key, value in metadata.items())
    return {key.lower(): value for (owner, _, key), value in pairs if owner == variable}


def bounds(dataset: Any, axis: str, name: str, values: np.ndarray) -> np.ndarray | None:
    """Two rows: the bounds ``name`` of an axis at some of its ``values``."""
    for group in _groups(dataset):
        if {axis, name} <= set(group.GetMDArrayNames() or ()):
            steps, limits = (_numbers(group.OpenMDArray(each)) for each in (axis, name))
            if limits.size != 2 * steps.size or not (np.abs(limits) < 1e30).all():
                continue
            # The values have been through text, which rounds them.
            order = np.argsort(steps)
            nearest = order[np.searchsorted((steps[order][1:] + steps[order][:-1]) / 2, values)]
            if np.allclose(steps[nearest], values, 1e-6):
                return limits.reshape(-1, 2)[nearest].T
    return None


def steps_left_out(dataset: Any) -> int:
    """How many of its steps GDAL gives no band, as it has a limit on their number."""
    items = dataset.GetMetadata().items()
    sizes = [re.findall(r"\d+", v)[0] for k, v in items if re.fullmatch("NETCDF_DIM_.*_DEF", k)]
    whole = dataset.GetDriver().ShortName == "netCDF" and sizes
    return math.prod(map(int, sizes)) - dataset.RasterCount if whole else 0


def in_degrees(dataset: Any) -> bool:
    """Whether its axes are longitude and latitude. Few files name a CRS for those."""
    return any(sorted(kinds) == ["lat", "lon"] for _, kinds in _variable(dataset))


def with_x_down(dataset: Any) -> tuple[Any, tuple[float, ...]] | None:
    """The cells as they are stored and their geotransform, if x runs from row to row.

    IMERG's files are so. GDAL takes their columns for x, or gives them no place at all.
    """
    for array, kinds in _variable(dataset):
        axes = [each.GetIndexingVariable() for each in array.GetDimensions()[-2:]]
        if kinds not in (["lon", "lat"], ["x", "y"]) or None in axes:
            break
        x, y = map(_numbers, axes)
        if min(len(x), len(y)) < 2:
            break
        dx, dy = ((each[-1] - each[0]) / (len(each) - 1) for each in (x, y))
        if not (np.allclose(np.diff(x), dx, 0.01, 0) and np.allclose(np.diff(y), dy, 0.01, 0)):
            raise InputError(
                f"'{array.GetName()}' has cells of different sizes. Resample it to an even grid."
            )
        last = array.GetDimensionCount() - 1
        transform = x[0] - dx / 2, 0.0, dx, y[0] - dy / 2, dy, 0.0
        return array.AsClassicDataset(last, last - 1), tuple(map(float, transform))
    return None


def _variable(dataset: Any) -> Iterator[tuple[Any, list[str]]]:
    """A netCDF raster's one array, and what its rows and its columns run along."""
    name = dataset.GetRasterBand(1).GetMetadataItem("NETCDF_VARNAME")
    for group in _groups(dataset) if dataset.GetDriver().ShortName == "netCDF" else ():
        if name in (group.GetMDArrayNames() or ()):
            array, metadata = group.OpenMDArray(name), dataset.GetMetadata()
            axes = [each.GetName() for each in array.GetDimensions()[-2:]]
            yield array, [_kind(axis, attributes(metadata, axis)) for axis in axes]
            return


def _kind(name: str, about: Mapping[str, str]) -> str:
    for kind, plane, towards in (("lon", "x", "e(ast)?"), ("lat", "y", "n(orth)?")):
        in_degrees = re.fullmatch(f"degrees?_?{towards}", about.get("units", "").lower())
        if in_degrees or re.fullmatch(f"{kind}(g?itude)?", name.lower()):
            return kind
        if plane in (name.lower(), about.get("axis", "").lower()):
            return plane
    return "?"


def _groups(dataset: Any) -> Iterator[Any]:
    """Of the netCDF file behind a raster, which may be a VRT."""
    for path in (dataset.GetFileList() or [])[:3]:
        file = try_open(path, gdal.OF_MULTIDIM_RASTER, "netCDF")
        waiting = [file.GetRootGroup()] if file else []
        while waiting:
            yield (group := waiting.pop())
            waiting += [group.OpenGroup(name) for name in group.GetGroupNames() or ()]


def _numbers(array: Any) -> np.ndarray:
    doubles = gdal.ExtendedDataType.Create(gdal.GDT_Float64)
    return np.frombuffer(array.Read(buffer_datatype=doubles), float)
