"""NetCDF files as other programs need them."""

import numpy as np
import pytest
import xarray
from numpy.testing import assert_array_equal

from bss.algorithms.writing import netcdf

import gis
from common import scattered

X, Y, Z = scattered(12)


def maps(path, names, **options):
    """The maps of these fields are flat, at 1, 2, 3 and so on."""
    source = gis.points(X, Y, **{name: 0 * Z + k for k, name in enumerate(names, 1)})
    return gis.run("manyfields", INPUT=source, FIELDS=names, PIXEL_SIZE=200, OUTPUT=path, **options)


def levels(path):
    return gis.read_raster(path).bands[:, 0, 0].tolist()


def test_time_rises_with_cf_and_else_the_bands_keep_their_order(tmp_path):
    months = ["2020-03", "2020-01", "2020-02"]
    assert "sorted by date" in maps(tmp_path / "cf.nc", months, CF=True)["log"]
    with xarray.open_dataset(tmp_path / "cf.nc") as data:
        assert_array_equal(data.time, np.array(sorted(months), "datetime64[ns]"))
        later = data.stations.sel(time=slice("2020-02", "2020-03"))
        assert later[:, 0, 0].values.tolist() == [3, 1]
    maps(tmp_path / "plain.nc", months)
    maps(tmp_path / "maps.tif", months, CF=True)
    assert levels(tmp_path / "plain.nc") == levels(tmp_path / "maps.tif") == [1, 2, 3]


@pytest.mark.parametrize(
    ("first", "calendar"), [("1582-10-14", "proleptic_gregorian"), ("1582-10-15", "standard")]
)
def test_the_calendar_is_that_by_which_the_days_are_counted(first, calendar, tmp_path):
    maps(tmp_path / "old.nc", [first, "1700-01-01"], CF=True)
    with xarray.open_dataset(tmp_path / "old.nc", decode_times=False) as data:
        assert data.time.attrs["calendar"] == calendar
        assert data.time[0] == np.datetime64(first).astype(int)


def test_values_too_large_to_be_followed_by_names_come_last(tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf, "MOST_BYTES", 100)
    assert "BAND_NAMES" in maps(tmp_path / "large.nc", ["lead", "zinc"], CF=True)["log"]
    with xarray.open_dataset(tmp_path / "large.nc") as data:
        assert "name" not in data.variables
        assert data.attrs["GDAL_BAND_NAMES"] == "lead; zinc"
    assert levels(tmp_path / "large.nc") == [1, 2]
