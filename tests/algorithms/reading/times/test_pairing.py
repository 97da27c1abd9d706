"""Each date gets its own band, whatever the two sides' conventions."""

import re
import struct

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsRasterLayer

from bss.algorithms.reading.rasters import Band, RasterSource
from bss.algorithms.reading.sampling import bilinear
from bss.algorithms.reading.times import cf
from bss.algorithms.reading.times.bands import BandTimes, times_of
from bss.algorithms.reading.times.calendar import Calendar
from bss.algorithms.reading.times.pairing import pair
from bss.algorithms.reading.times.stamps import DateReader
from bss.algorithms.support.log import Log
from bss.core import InputError

import gis
from common import ROOT, scattered

DATA = ROOT / "tests/data/times"
PLANE = {"CRS": "EPSG:32632", "FIELD": "rain", "GROUP_FIELD": "time"}
DAYS = ["2020-03-01", "2020-03-02"]


def calendar_of(names):
    return Calendar.of_stamps(DateReader("The dates").of_maps(names))


def means(table, raster, **more):
    result = gis.run(
        "zones",
        INPUT=DATA / f"gauges_{table}.csv",
        SERIES_COVARIATE=DATA / f"{raster}.tif",
        ZONES=DATA / "basins.geojson",
        OUTPUT="memory:",
        **PLANE,
        **more,
    )
    return {**result, **gis.read_table(result["OUTPUT"])}


@pytest.mark.parametrize(
    ("control", "others", "raster", "first"),
    [
        (
            "iso_control",
            ["two_digit_year", "read_at_0700", "midnight_west"],
            "radar_daily",
            "2022-12-27 goes with band 1",
        ),
        ("hourly_control", ["yyyymmddhh"], "radar_hourly", "2023-06-01T01:00:00 goes with band 2"),
        ("month_ends", ["months_with_offset"], "satellite_monthly", "2021-01 goes with band 1"),
    ],
)
def test_gauges_get_the_radar_of_their_time(control, others, raster, first):
    expected = means(control, raster)["mean"]
    for table in others:
        result = means(table, raster)
        assert result["mean"] == expected
        assert first in result["log"]


def test_months_without_a_year_get_their_normals():
    expected, result = (
        means("month_ends", "satellite_monthly"),
        means("month_names", "normals_12_bands"),
    )
    assert result["mean"] == pytest.approx(expected["mean"], rel=1e-3)
    assert list(dict.fromkeys(result["name"]))[:4] == ["Jan", "Feb", "Mar", "Apr"]
    by_order = means("first_of_month", "normals_12_bands")
    assert by_order["mean"] == pytest.approx(expected["mean"], rel=1e-3)
    assert "only their order pairs them with the dates: 2020-07-01 goes" in by_order["warnings"]


def gauges(stamps):
    x, y = np.tile([[100, 900, 500, 300], [200, 300, 900, 500]], len(stamps))
    return gis.points(x, y, date=np.repeat(stamps, 4), rain=np.arange(len(x)) + 0.5)


def log_with_bands(stamps, names, path):
    cells = np.random.default_rng(0).random((len(names), 60, 60))
    dataset = gdal.Open(gis.write_raster(path / "bands.tif", cells, gis.DEM_GRID), gdal.GA_Update)
    for number, name in enumerate(names, 1):
        dataset.GetRasterBand(number).SetDescription(name)
    dataset = None
    options = {"SERIES_COVARIATE": path / "bands.tif", "EACH_ALONE": True, "SUMMARY": "memory:"}
    return gis.run("manyfields", INPUT=gauges(stamps), **options)["log"]


@pytest.mark.parametrize(
    "stamps",
    [
        ["2020-03-01 24:00", "2020-03-02 24:00"],
        ["2020030124", "2020030224"],
        ["2020-03-01T24:00:00+01:00", "2020-03-02T24:00:00+01:00"],
    ],
)
def test_a_daily_value_at_24_hours_is_of_the_day_that_it_names(stamps, tmp_path):
    log = log_with_bands(stamps, [*DAYS, "2020-03-03"], tmp_path)
    assert "2020-03-01 goes with band 1" in log


def test_normals_that_are_stacked_in_the_order_of_their_files(tmp_path):
    names = sorted(f"wc2.1_10m_prec_{month}" for month in range(1, 13))
    assert "Apr goes with band 7" in log_with_bands(["Apr", "May"], names, tmp_path)


def test_a_shift_moves_the_names_and_the_pairs():
    result = means("hourly_control", "radar_hourly", TIME_SHIFT=-1)
    assert "2023-06-01T00:00:00 goes with band 1" in result["log"]
    assert (result["name"][0], result["warnings"].count("no band")) == ("2023-06-01T00:00:00", 0)


def test_a_time_axis_is_never_passed_over_for_order():
    with pytest.raises(QgsProcessingException, match=r"have times, but the maps.*DATE_FORMAT"):
        means("iso_control", "radar_daily10", DATE_FORMAT="none")


def errors(table, raster):
    source = DATA / f"{table}.csv"
    result = gis.run("manyfields", INPUT=source, SERIES_COVARIATE=raster, SUMMARY="memory:")
    return gis.floats(gis.read_table(result["SUMMARY"])["loo_rmse"])


@pytest.mark.parametrize(
    ("table", "raster"),
    [
        ("daily", DATA / "short_units.nc"),
        ("daily", DATA / "end_stamps.nc"),
        ("daily", DATA / "accumulated.grb2"),
        ("daily", DATA / "lon_lat_order.nc"),
        ("daily", f'NETCDF:"{DATA / "two_variables.nc"}":tp'),
        ("monthly", DATA / "month_end_stamps.nc"),
        ("hourly", DATA / "zone.nc"),
    ],
)
def test_grids_as_archives_write_them(table, raster):
    """With wrong bands the error is near 4."""
    assert errors(table, raster).max() < 0.55


def test_a_year_without_leap_day_and_another_year():
    assert (errors("daily", DATA / "noleap.nc") < 0.55).tolist() == [False] * 3 + [True] * 3
    with pytest.raises(QgsProcessingException, match=r"2020-03-01.*from 2019-03-01 until 2019-03"):
        errors("daily", DATA / "other_year.nc")
    with pytest.raises(QgsProcessingException, match=r'several variables: tp, t2m.*NETCDF:".*":tp'):
        errors("daily", DATA / "two_variables.nc")


@pytest.mark.parametrize(
    ("units", "calendar", "value", "expected"),
    [
        ("days since 1980-1-1 0:0:0", "gregorian", 14670, "2020-03-01T00:00:00"),
        ("hours since 1900-01-01 00:00:00.0", "gregorian", 1053336, "2020-03-01T00:00:00"),
        ("hours since 1-1-1 00:00:0.0", "", 17067072, "1948-01-01T00:00:00"),
        ("days since 0001-01-01", "proleptic_gregorian", 719162, "1970-01-01T00:00:00"),
        ("seconds since 1970-01-01 00:00:00 UTC", "julian", 1583020800, "2020-03-01T00:00:00"),
        ("Days Since 2020-02-28T12:00Z", "Standard", 1.5, "2020-03-01T00:00:00"),
        ("hours since 2020-02-29 19:00:00 -6:00", "", 0, "2020-03-01T01:00:00"),
        ("min since 20200301 06:00 +0530", "", 30, "2020-03-01T01:00:00"),
        ("days since 1850-01-01", "365_day", 170 * 365 + 59, "2020-03-01T00:00:00"),
        ("days since 2021-01-01", "all_leap", 60, "2021-03-01T00:00:00"),
        ("days since 1950-12-01", "360_day", 69 * 360 + 90.5, "2020-03-01T12:00:00"),
        ("days since 2020-01-01", "360_day", 59, "NaT"),
        ("months since 1960-01-01", "360", 722.5, "2020-03-01T00:00:00"),
        ("years since 2000-1-1", "", 20, "2020-01-01T00:00:00"),
        ("day as %Y%m%d.%f", "", 20200301.25, "2020-03-01T06:00:00"),
    ],
)
def test_the_units_and_calendars_of_cf(units, calendar, value, expected):
    (seconds,) = cf.decode(np.array([value], float), units, calendar).utc
    assert ("NaT" if np.isnan(seconds) else str(np.datetime64(int(seconds), "s"))) == expected


def netcdf(path, values, units, bounds=None, **about):
    about = {"units": units, **about, **({} if bounds is None else {"bounds": "limits"})}
    data = xarray.Dataset(
        {"rain": (("time", "lat", "lon"), np.zeros((len(values), 2, 2)))},
        {"time": ("time", values, about), "lat": [1.0, 2.0], "lon": [1.0, 2.0]},
    )
    if bounds is not None:
        data["limits"] = ("time", "side"), np.array(bounds, float)
    data.to_netcdf(path)
    return times_of(gdal.Open(f'NETCDF:"{path}":rain'), "grid", DateReader(""))


def test_bounds_in_other_calendars_and_at_other_hours(tmp_path):
    units = "days since 2020-02-28"
    bands = netcdf(tmp_path / "a.nc", [1.0, 2.0], units, [[0, 1], [1, 2]], calendar="noleap")
    assert pair(calendar_of(["2020-02-28", "2020-02-29", "2020-03-01"]), bands).tolist() == [
        0,
        -1,
        1,
    ]
    units = "days since 2020-01-01"
    bands = netcdf(tmp_path / "b.nc", [60.0, 90.0], units, [[30, 60], [60, 90]], calendar="360_day")
    assert pair(calendar_of(["2020-01", "2020-02", "2020-03"]), bands).tolist() == [-1, 0, 1]
    bands = netcdf(tmp_path / "c.nc", [30.0, 54.0], "hours since 2020-03-01", [[6, 30], [30, 54]])
    assert pair(calendar_of(DAYS), bands).tolist() == [0, 1]
    bands = netcdf(tmp_path / "d.nc", [1.0, 2.0], "hours since 2020-03-01", [[0, 1], [1, 2]])
    hours = calendar_of(["2020-03-01T01:00+01:00", "2020-03-01T02:00+01:00"])
    assert pair(hours, bands).tolist() == [0, 1]
    bands = netcdf(tmp_path / "e.nc", [10.0, 20.0], "days since 2020-03-01", [[0, 10], [10, 20]])
    assert pair(calendar_of(["2020-03-10", "2020-03-20"]), bands).tolist() == [0, 1]
    assert pair(calendar_of(DAYS), bands).tolist() == [-1, -1]


@pytest.mark.parametrize(
    ("units", "calendar"), [("moons since 2020-1-1", ""), ("days since 2020-1-1", "none")]
)
def test_an_unknown_axis_is_refused(units, calendar, tmp_path):
    with pytest.raises(InputError, match="time axis of 'grid' cannot be read"):
        netcdf(tmp_path / "a.nc", [0.0, 1.0], units, calendar=calendar)


@pytest.mark.parametrize(
    ("dates", "bands", "expected"),
    [
        (DAYS, ["2020-03-02 12:00", "2020-03-01 12:00"], [1, 0]),
        (DAYS, ["2020-03-01T00:00+09:00", "2020-03-02T00:00+09:00"], [0, 1]),
        (DAYS, ["2020-03-01 23:00", "2020-03-02 00:00"], [-1, -1]),
        (DAYS, ["2020-03", "2020-04"], [-1, -1]),
        (DAYS, [DAYS[0], DAYS[0], DAYS[1]], [-1, 2]),
        (DAYS, ["Feb", "Mar"], [1, 1]),
        (["2020-03-15", "2020-04-15"], ["2020-03-16", "2020-04-16"], [0, 1]),
        (["2020-03-15", "2020-04-15"], ["2020-03-15", "2020-03-16", "2020-04-15"], [0, 2]),
        (["2020-03", "2020-04"], ["2020-03-30", "2020-03-31", "2020-04-01"], [-1, -1]),
        (["2020-03", "2021-03"], ["2020-07", "2021-07"], [-1, -1]),
        (["2020", "2021"], ["2020-07-02", "2021-07-02"], [0, 1]),
        (["2020-03-01"], ["2020-02-01", "2020-03-01"], [1]),
        (["Mar", "Jan"], ["1990-01-16", "1990-02-15", "1990-03-16"], [2, 0]),
        (["Jan", "Feb"], ["1990-01", "1990-02", "1991-01"], [-1, 1]),
        (
            ["2020-03-01 00:50", "2020-03-01 01:50"],
            ["2020-03-01 01:00", "2020-03-01 02:00"],
            [0, 1],
        ),
        (
            ["2020-03-01 00:00", "2020-03-01 01:00"],
            ["2020-03-01 00:30", "2020-03-01 01:30"],
            [0, 1],
        ),
        (
            ["2020-03-01 00:00", "2020-03-01 01:00"],
            ["2020-03-01 00:00", "2020-03-01 00:30"],
            [-1, -1],
        ),
        (["2020-03-01 00:00", "2020-03-01 01:00"], DAYS, [-1, -1]),
        (["2020-03-01 09:12", "2020-03-02 16:40"], DAYS, [0, 1]),
    ],
)
def test_which_band_a_date_takes(dates, bands, expected):
    times = BandTimes.of_stamps(DateReader("").of_maps(bands))
    assert pair(calendar_of(dates), times).tolist() == expected


def grib_1(day, kind):
    """A constant field on 2 × 2 cells, from 0 to 24 hours after a day of March 2020 began."""

    def section(body):
        return (len(body) + 3).to_bytes(3, "big") + body

    def degrees(*values):
        return b"".join((1000 * value).to_bytes(3, "big") for value in values)

    time = [20, 3, day, 0, 0, 1, 0, 24 * (kind > 0), kind, 0, 0, 0, 21, 0, 0, 0]
    product = section(bytes([128, 98, 1, 255, 128, 228, 1, 0, 0, *time]))
    corners = degrees(2, 1) + b"\x80" + degrees(1, 2) + struct.pack(">HH", 1000, 1000)
    grid = section(bytes([0, 255, 0, 0, 2, 0, 2]) + corners + bytes(5))
    body = product + grid + section(bytes([8, 0, 0, 0, 0, 0, 0, 8, 1, 2, 3, 4, 0])) + b"7777"
    return b"GRIB" + (len(body) + 8).to_bytes(3, "big") + b"\x01" + body + bytes(12)


@pytest.mark.parametrize("kind", [0, 4])
def test_the_first_edition_of_grib_as_era5_has_it(kind, tmp_path):
    (path := tmp_path / "era5.grib").write_bytes(grib_1(1, kind) + grib_1(2, kind))
    bands = times_of(gdal.Open(str(path)), "era5", DateReader(""))
    assert (pair(calendar_of(DAYS), bands).tolist(), bands.stated) == ([0, 1], kind == 4)


@pytest.mark.parametrize("way", [1, -1])
def test_a_global_grid_with_longitude_first_is_not_transposed(way, tmp_path):
    """As IMERG writes it, packed and with `coordinates`, for which GDAL has no geotransform."""
    lon, lat = np.arange(-179.0, 180, 2)[::way], np.arange(-89.0, 90, 2)
    cells = ((lon[:, None] - 20) ** 2 + 7 * lat**2) / 100
    axes = {"time": ("time", [0.0, 1.0], {"units": "days since 2020-03-01"})}
    axes["lon"] = "lon", lon, {"units": "degrees_east"}
    axes["lat"] = "lat", lat, {"units": "degrees_north"}
    data = xarray.DataArray([cells[::-1], cells], axes, name="rain")
    data.encoding = {"coordinates": "time lon lat", "scale_factor": 0.01, "dtype": "int32"}
    data.encoding["_FillValue"] = -1
    data.to_netcdf(tmp_path / "a.nc")
    rng = np.random.default_rng(0)
    i, j = rng.integers(80, 100, 20), rng.integers(50, 70, 20)
    x, y = gis.move(lon[i], lat[j], "EPSG:4326", "EPSG:3857")
    source = gis.points(x, y, crs="EPSG:3857", origin=(0, 0), **{DAYS[1]: cells[i, j]})
    options = {"SERIES_COVARIATE": tmp_path / "a.nc", "RESIDUALS": "memory:"}
    result = gis.run("manyfields", INPUT=source, FIELDS=DAYS[1:], **options)
    assert "2020-03-02 goes with band 2" in result["log"]
    assert_allclose(gis.read_table(result["RESIDUALS"])["loo"], cells[i, j], atol=0.02)
    band = Band(Log(None, {}), RasterSource.of(QgsRasterLayer(str(tmp_path / "a.nc"))), 2)
    assert_allclose(bilinear(band, *band.cell(lon[i], lat[j])), cells[i, j])


def test_a_zone_that_is_all_but_covered_gets_no_warning():
    result = gis.run(
        "zones",
        INPUT=DATA / "gauges_iso_control.csv",
        COVARIATES=[str(DATA / "dem_almost_covers.tif")],
        ZONES=DATA / "basin_tip_off_dem.geojson",
        OUTPUT="memory:",
        **PLANE,
    )
    assert 0.995 < gis.read_table(result["OUTPUT"])["covered"][0] < 1
    assert "Only" not in result["warnings"]


@pytest.mark.parametrize(
    "names",
    [
        ["01/02/2024", "01/03/2024", "01/04/2024"],
        ["01/14/2024", "13/01/2024"],
        ["Jan-01", "Jan-02"],
        ["10-20-300", "40-50-60", "40-50-70"],
    ],
)
@pytest.mark.parametrize("wide", [False, True])
def test_ambiguous_dates_name_maps_until_times_are_needed(names, wide, tmp_path):
    x, y, z = scattered(12)
    if wide:
        given = {"INPUT": gis.points(x, y, **dict.fromkeys(names, z)), "FIELDS": names}
    else:
        x, y, z = np.tile([x, y, z], len(names))
        stations = gis.points(x, y, z=z, day=np.repeat(names, 12))
        given = {"INPUT": stations, "FIELD": "z", "GROUP_FIELD": "day"}
    given |= {"OUTPUT": tmp_path / "maps.tif", "PIXEL_SIZE": 200}
    result = gis.run("manyfields", **given)
    assert gis.read_raster(result["OUTPUT"]).names == names
    assert re.search(r"DATE_FORMAT.*plain names", result["warnings"])
    dated = {"SERIES_COVARIATE": DATA / "radar_daily.tif"}
    for need in ({"PERIOD": 2}, {"TIME_SHIFT": -24}, dated):
        with pytest.raises(QgsProcessingException, match="DATE_FORMAT"):
            gis.run("manyfields", **given, **need)
