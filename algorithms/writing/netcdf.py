"""The metadata from which GDAL lays out a netCDF file."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timezone
from typing import Any

from osgeo import gdal

from ..reading.times.calendar import Calendar

#: GDAL's codes for netCDF's types.
_INT, _DOUBLE = 4, 6
#: 15 October 1582, in days since 1970.
_REFORM, _PROLEPTIC = -141_427, "proleptic_gregorian"
#: Only the last variable of a classic file may take more bytes than this.
MOST_BYTES = 2**32 - 4
_TAKEN = ("x", "y", "lon", "lat", "time", "band", "name", "crs")
#: As people write units, and as UDUNITS does.
_UNITS = {
    "°C": "degC",
    "ºC": "degC",
    "°F": "degF",
    "°": "degree",
    "µ": "u",
    "μ": "u",
    "²": "2",
    "³": "3",
}


def stack_bands(dataset: Any, bands: Sequence[str], variable: str = "value") -> None:
    """Without a third dimension, each band would become a file within the file."""
    _third_axis(dataset, "band", _INT, [k + 1 for k in range(len(bands))], variable)
    dataset.SetMetadataItem("BAND_NAMES", "; ".join(bands))


def _third_axis(dataset: Any, name: str, kind: int, values: Sequence[float], variable: str) -> None:
    texts = [repr(value) for value in values]
    dataset.SetMetadataItem("NETCDF_DIM_EXTRA", f"{{{name}}}")
    dataset.SetMetadataItem(f"NETCDF_DIM_{name}_DEF", f"{{{len(texts)},{kind}}}")
    dataset.SetMetadataItem(f"NETCDF_DIM_{name}_VALUES", f"{{{','.join(texts)}}}")
    for number, text in enumerate(texts, 1):
        dataset.GetRasterBand(number).SetMetadata(
            {"NETCDF_VARNAME": variable, f"NETCDF_DIM_{name}": text}
        )


@dataclass(frozen=True)
class Conventions:
    """What the CF conventions want to know of a raster."""

    #: In the user's words.
    title: str
    units: str
    calendar: Calendar | None
    #: Whether the bands need an axis even if there is just one.
    stacked: bool

    @property
    def variable(self) -> str:
        plain = unicodedata.normalize("NFKD", self.title).encode("ascii", "ignore").decode()
        name = re.sub(r"\W+", "_", plain).strip("_")
        return (
            name
            if name[:1].isalpha() and name.lower() not in _TAKEN
            else f"value_{name}".strip("_")
        )

    def describe(self, dataset: Any, bands: Sequence[str]) -> None:
        variable, units = self.variable, self.units
        for written, known in _UNITS.items():
            units = units.replace(written, known)
        about = {
            "NETCDF_VARNAME": variable,
            "long_name": self.title,
            **({"units": units} if units else {}),
        }
        if self.calendar is not None:
            # Whole numbers, which every reader turns into the exact time.
            unit, per_day = ("seconds", 86400) if self.calendar.unit == "s" else ("days", 1)
            _third_axis(
                dataset,
                "time",
                _DOUBLE,
                [float(round(d * per_day)) for d in self.calendar.days],
                variable,
            )
            time = {
                "units": f"{unit} since 1970-01-01 00:00:00",
                # The standard calendar is Julian before the reform.
                "calendar": "standard" if self.calendar.days.min() >= _REFORM else _PROLEPTIC,
                "axis": "T",
            }
            for key, value in {**time, "standard_name": "time", "long_name": "time"}.items():
                dataset.SetMetadataItem(f"time#{key}", value)
        elif self.stacked:
            stack_bands(dataset, bands, variable)
            dataset.SetMetadataItem("band#long_name", "band number")
        now = datetime.now(timezone.utc).strftime("%Y-%m-%dT%H:%M:%SZ")
        for key, value in {
            "title": self.title,
            "Conventions": "CF-1.7",
            "history": f"{now} made by BSS",
        }.items():
            dataset.SetMetadataItem(f"NC_GLOBAL#{key}", value)
        for number in range(1, len(bands) + 1):
            band = dataset.GetRasterBand(number)
            for key, value in about.items():
                band.SetMetadataItem(key, value)

    @property
    def has_names(self) -> bool:
        """Whether the bands go by their names, and not by dates."""
        return self.stacked and self.calendar is None

    def add_names(self, path: str, bands: Sequence[str]) -> None:
        """The bands' names as a coordinate, which only GDAL's other interface can write.

        It follows the values in the file, so those must not pass :data:`MOST_BYTES`.
        """
        dataset = gdal.OpenEx(path, gdal.OF_MULTIDIM_RASTER | gdal.OF_UPDATE)
        group, width = dataset.GetRootGroup(), max(len(name.encode()) for name in bands)
        values, text = group.OpenMDArray(self.variable), gdal.ExtendedDataType.CreateString(width)
        names = group.CreateMDArray("name", values.GetDimensions()[:1], text)
        for array, key, value in (
            (names, "long_name", "name of the band"),
            (names, "_Encoding", "utf-8"),
            (values, "coordinates", "name"),
        ):
            array.CreateAttribute(key, [], gdal.ExtendedDataType.CreateString()).Write(value)
        names.Write(list(bands))
