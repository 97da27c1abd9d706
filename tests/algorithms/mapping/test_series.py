"""Years of dates: reading them, writing them as time, and filling their gaps."""

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose
from osgeo import gdal
from qgis.core import Qgis, QgsProcessingException, QgsRasterLayer

import gis
from common import relief, scattered

X, Y, Z = scattered(25)
DATES = ["2020-01-30", "2020-01-31", "2020-02-01"]
VALUES = np.array([Z, 2 * Z - relief(X, Y) / 200, Z[::-1]])
IDS = [f"{k + 28460:06}" for k in range(25)]
SMALL = {"EXTENT": gis.extent(), "PIXEL_SIZE": 100}


def long_table(**more):
    columns = {"day": np.repeat(DATES, 25), "rain": VALUES.ravel(), **more}
    return gis.points(np.tile(X, 3), np.tile(Y, 3), **columns)


def places(**more):
    return {"STATIONS": gis.points(X, Y, code=IDS, **more), "STATION_ID_FIELD": "code"}


def maps(tmp_path, source=None, name="maps.tif", **options):
    given = {} if source else {"FIELD": "rain", "GROUP_FIELD": "day"}
    result = gis.run(
        "manyfields",
        INPUT=source or long_table(),
        OUTPUT=tmp_path / name,
        **SMALL,
        **given,
        **options,
    )
    return result, gis.read_raster(result["OUTPUT"])


def test_all_four_forms_give_the_same_maps(tmp_path):
    expected = maps(tmp_path)[1].bands
    numbers = np.tile([int(text) for text in IDS], 3)
    bare = gis.table(gauge=numbers, day=np.repeat(DATES, 25), rain=VALUES.ravel())
    across = gis.table(day=DATES, **dict(zip(IDS, VALUES.T)))
    for source, options in (
        (gis.points(X, Y, **dict(zip(DATES, VALUES))), {"FIELDS": DATES}),
        (bare, {"FIELD": "rain", "GROUP_FIELD": "day", "ID_FIELD": "gauge", **places()}),
        (across, {"GROUP_FIELD": "day", **places()}),
    ):
        raster = maps(tmp_path, source, **options)[1]
        assert raster.names == DATES
        assert_allclose(raster.bands, expected)


@pytest.mark.parametrize(
    "days",
    [
        ["30 Jan 2020", "31-JAN-2020", "1 February 2020"],
        ["Jan 30, 2020", "January 31 2020", "Feb. 1, 2020"],
        ["Dec 2019", "Jan 2020", "Feb-2020"],
    ],
)
def test_months_in_words_are_in_order_and_a_total_is_no_date(days, tmp_path):
    columns = dict(zip(IDS, np.vstack([VALUES, VALUES.sum(axis=0)]).T))
    source = gis.table(day=[*days, "Total"], **columns)
    result, raster = maps(tmp_path, source, GROUP_FIELD="day", **places())
    assert raster.names == days
    assert "Total" in result["warnings"]


def test_gap_filling_says_in_which_order_it_takes_what_are_no_dates():
    source = gis.table(day=["spring", "summer", "autumn"], **dict(zip(IDS, VALUES.T)))
    result = gis.run("fillgaps", INPUT=source, GROUP_FIELD="day", OUTPUT="memory:", **places())
    assert "in this order: autumn, spring, summer" in result["warnings"].replace("'", "")


def test_covariates_and_weights_may_be_in_either_table():
    height, weight = relief(X, Y), np.linspace(1, 3, 25)
    options = {
        "FIELD": "rain",
        "GROUP_FIELD": "day",
        "COVARIATE_FIELDS": ["h"],
        "WEIGHT_FIELD": "w",
        "SUMMARY": "memory:",
    }
    bare = {"code": IDS * 3, "day": np.repeat(DATES, 25), "rain": VALUES.ravel()}
    runs = [
        gis.run(
            "manyfields", INPUT=long_table(h=np.tile(height, 3), w=np.tile(weight, 3)), **options
        ),
        gis.run(
            "manyfields",
            INPUT=gis.table(**bare, h=np.tile(height, 3)),
            **places(w=weight),
            **options,
        ),
        gis.run(
            "manyfields",
            INPUT=gis.table(**bare, w=np.tile(weight, 3)),
            **places(h=height),
            **options,
        ),
    ]
    first, *others = (gis.read_table(each["SUMMARY"])["loo_rmse"] for each in runs)
    assert_allclose(others, [first, first])


def test_lost_ids_and_double_values_are_named(tmp_path):
    across = gis.table(
        day=[*DATES, "2020-1-31"], nowhere=[1.0] * 4, **dict(zip(IDS, VALUES[[0, 1, 2, 1]].T))
    )
    result, raster = maps(tmp_path, across, GROUP_FIELD="day", **places())
    assert len(raster.names) == 3
    assert "skipped: nowhere" in result["warnings"]
    assert "028460 on 2020-01-31" in result["warnings"]
    with pytest.raises(QgsProcessingException, match=r"No column name.*nowhere.*028460"):
        maps(tmp_path, gis.table(day=DATES, nowhere=[1.0] * 3), GROUP_FIELD="day", **places())


@pytest.mark.parametrize("kind", ["order", "names", "netcdf"])
def test_each_date_has_its_own_covariate(kind, tmp_path):
    x, y = gis.centres(gis.DEM_GRID, (60, 60))
    radar = [lambda x, y, k=k: np.sin(x / (40 + 9 * k)) * np.cos(y / 45) for k in range(4)]
    cells = np.array([each(x - gis.EAST, y - gis.NORTH) for each in radar])
    path = gis.write_raster(
        tmp_path / "radar.tif", cells[1:] if kind == "order" else cells, gis.DEM_GRID
    )
    if kind != "order":
        dataset = gdal.Open(path, gdal.GA_Update)
        for k, name in enumerate(["2020-01-29", *DATES]):
            dataset.GetRasterBand(k + 1).SetDescription(name)
        del dataset
    if kind == "netcdf":
        times = np.array(["2020-01-29", *DATES], "datetime64[ns]") + np.timedelta64(12, "h")
        axes = {"time": times, "y": ("y", y[:, 0], {"axis": "Y"}), "x": ("x", x[0], {"axis": "X"})}
        xarray.DataArray(cells, axes, name="rain").to_netcdf(path := str(tmp_path / "radar.nc"))
    source = gis.points(X, Y, **{date: 10 + 5 * radar[k + 1](X, Y) for k, date in enumerate(DATES)})
    raster = maps(tmp_path, source, FIELDS=DATES, SERIES_COVARIATE=path)[1]
    for k, band in enumerate(raster.bands):
        assert_allclose(
            band, 10 + 5 * radar[k + 1](raster.x - gis.EAST, raster.y - gis.NORTH), atol=0.4
        )


def test_a_series_covariate_that_cannot_be_matched_is_refused(tmp_path, dem):
    with pytest.raises(QgsProcessingException, match="1 bands for 3 maps"):
        maps(tmp_path, SERIES_COVARIATE=dem)


def test_xarray_selects_a_date(tmp_path):
    expected = maps(tmp_path)[1]
    maps(tmp_path, name="maps.nc", CF=True, UNITS="°C", STDERR=tmp_path / "errors.nc")
    with xarray.open_dataset(tmp_path / "maps.nc") as data:
        assert data.rain.dims == ("time", "y", "x")
        assert data.rain.attrs["units"] == "degC"
        assert "32633" in data[data.rain.attrs["grid_mapping"]].attrs["crs_wkt"]
        cell = data.rain.sel(time="2020-01-31", x=expected.x[2, 3], y=expected.y[2, 3])
        assert float(cell) == expected.bands[1, 2, 3]
    with xarray.open_dataset(tmp_path / "errors.nc") as data:
        assert data.rain_stderr.sizes["time"] == 3


def test_names_that_are_no_dates_are_a_coordinate(tmp_path):
    source = gis.points(X, Y, lead=VALUES[0], zinc=VALUES[1], **{"Cd (µg)": VALUES[2]})
    raster = maps(tmp_path, source, "maps.nc", FIELDS=["lead", "zinc", "Cd (µg)"], CF=True)[1]
    assert raster.bands.shape == (3, 10, 10)
    with xarray.open_dataset(tmp_path / "maps.nc") as data:
        assert data.coords["name"].values.tolist() == ["lead", "zinc", "Cd (µg)"]


def test_without_cf_the_layout_stays(tmp_path):
    result, _ = maps(tmp_path, name="maps.nc")
    assert "(CF)" in result["log"]
    with xarray.open_dataset(tmp_path / "maps.nc") as data:
        assert data["value"].dims == ("band", "y", "x")
        assert data.band.values.tolist() == [1, 2, 3]


def test_a_saved_series_has_its_dates_and_one_scale(tmp_path):
    result, raster = maps(tmp_path)
    dataset = gdal.Open(result["OUTPUT"])
    assert [dataset.GetRasterBand(k).GetMetadataItem("DATE") for k in (1, 2, 3)] == DATES
    layer = QgsRasterLayer(result["OUTPUT"])
    assert layer.renderer().classificationMin() <= raster.bands.min()
    assert layer.renderer().classificationMax() >= raster.bands.max()
    if Qgis.QGIS_VERSION_INT >= 33800:
        ranges = layer.temporalProperties().fixedRangePerBand()
        assert [ranges[k].begin().toString("yyyy-MM-dd") for k in (1, 2, 3)] == DATES


def test_dates_that_are_fitted_alone_have_the_tables_of_single_maps(tmp_path):
    outputs = {"PREDICTIONS": "memory:", "RESIDUALS": "memory:", "STDERR": tmp_path / "e.tif"}
    targets = gis.points([50, 450], [950, 450], site=["a", "b"])
    result, _ = maps(tmp_path, TARGETS=targets, EACH_ALONE=True, **outputs)
    predictions, residuals = (gis.read_table(result[key]) for key in ("PREDICTIONS", "RESIDUALS"))
    errors = gis.read_raster(result["STDERR"]).bands
    assert list(predictions) == ["site", "name", "predicted", "stderr", "lower", "upper"]
    assert predictions["name"] == np.repeat(DATES, 2).tolist()
    alone = gis.run(
        "auto", INPUT=gis.points(X, Y, z=VALUES[1]), FIELD="z", TARGETS=targets, **SMALL, **outputs
    )
    assert_allclose(
        predictions["predicted"][2:4], gis.read_table(alone["PREDICTIONS"])["predicted"]
    )
    assert_allclose(residuals["loo"][25:50], gis.read_table(alone["RESIDUALS"])["loo"])
    assert_allclose(errors[1], gis.read_raster(alone["STDERR"]).values)


def weather(days=90):
    """Each station has a habit of its own, which no map can know."""
    rng = np.random.default_rng(1)
    tilt = rng.normal(size=(days, 3)) @ [X / 400, Y / 400, 3 + 0 * X]
    values = 15 + tilt + rng.normal(size=25) + 0.3 * rng.normal(size=(days, 25))
    return np.datetime_as_string(np.datetime64("2021-03-01") + np.arange(days)), values.round(2)


def test_the_report_names_a_station_that_is_off_for_weeks(tmp_path):
    dates, values = weather()
    values[30:60, 7] += 5
    source = gis.table(day=dates, **dict(zip(IDS, values.T)))
    result = gis.run(
        "manyfields", INPUT=source, GROUP_FIELD="day", REPORT=tmp_path / "r.html", **places()
    )
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert f"<td>{IDS[7]}</td><td>{dates[30]}</td><td>{dates[59]}</td>" in page
    assert IDS[7] in result["warnings"].split("says when")[1]


def test_gaps_are_filled_and_measurements_kept(tmp_path):
    dates, truth = weather()
    values, hidden = truth.copy(), (np.arange(90)[:, None] - 3 * np.arange(25)) % 90 < 9
    values[hidden], values[50, 3], values[70], values[71, 1:] = np.nan, 60, np.nan, np.nan
    source = gis.table(day=dates, **dict(zip(IDS, values.T)))
    result = gis.run(
        "fillgaps",
        INPUT=source,
        GROUP_FIELD="day",
        OUTPUT="memory:",
        REPORT=tmp_path / "r.html",
        **places(),
    )
    rows = gis.read_table(result["OUTPUT"])
    assert list(rows)[:7] == ["station", "name", "value", "filled", "lower", "upper", "suspect"]
    assert (rows["station"][::90], rows["name"][:90]) == (IDS, dates.tolist())
    value, filled, lower, upper, suspect = (
        gis.floats(rows[k]).reshape(25, 90).T for k in list(rows)[2:7]
    )
    assert (value == values)[~np.isnan(values)].all()
    assert np.isnan(value[70]).all()
    hidden[70], hidden[71, 1:] = False, True
    assert ((filled == 1) == hidden).all()
    assert np.sqrt(np.mean((value - truth)[hidden] ** 2)) < 0.5 * result["MAP_RMSE"]
    assert 0.9 < np.mean(((lower <= truth) & (truth <= upper))[hidden]) < 0.995
    assert np.argwhere(suspect).tolist() == [[50, 3]]
    assert (result["N_FILLED"], result["N_UNFILLED"]) == (hidden.sum(), 25)


def test_rows_that_are_absent_are_gaps_too(dem):
    dates, values = weather(12)
    keep = np.arange(300) % 7 > 0
    columns = {
        "id": np.tile(IDS, 12)[keep],
        "day": np.repeat(dates, 25)[keep],
        "v": np.maximum(values - 15, 0).ravel()[keep],
    }
    source = gis.points(np.tile(X, 12)[keep], np.tile(Y, 12)[keep], **columns)
    result = gis.run(
        "fillgaps", INPUT=source, FIELD="v", GROUP_FIELD="day", COVARIATES=[dem], OUTPUT="memory:"
    )
    rows = gis.read_table(result["OUTPUT"])
    assert (len(rows["value"]), sum(rows["filled"]), min(rows["value"])) == (300, 43, 0)
    assert set(rows["station"]) == set(IDS)
