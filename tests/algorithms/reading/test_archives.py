"""Series in the layouts of weather services, with numbers of our own, and with few parameters."""

import numpy as np
import pytest
from qgis.core import QgsProcessingException
from qgis.PyQt.QtCore import QDate, QTime

import gis
from common import ROOT, SAMPLES

DATA = ROOT / "tests/data/times"
IDS = ["1078", "433", "44", "2667"]
PLACES = [(7.1, 51.3), (7.9, 51.1), (7.4, 50.2), (8.3, 50.6)]
DAYS = ["2021-02-27", "2021-02-28", "2021-03-01"]
HOURS = [f"2021-02-28T{hour}:00:00" for hour in (21, 22, 23)]


def value(station, step):
    return 1.5 + station + 10 * step


def expected(names):
    return {(IDS[s], name): value(s, k) for s in range(4) for k, name in enumerate(names)}


@pytest.fixture
def run(tmp_path):
    """Reads a table, and gives each station's value on each date."""

    def read(source, stations=True, **parameters):
        if isinstance(source, str):
            (tmp_path / "values.csv").write_text(source, encoding="utf-8")
            source = tmp_path / "values.csv"
        if stations is True:
            x, y = np.transpose(PLACES)
            columns = {"number": [1, 2, 3, 4], "state": ["NW"] * 4, "Stations_id": IDS}
            stations = gis.points(x, y, crs="EPSG:4326", origin=(0, 0), **columns)
        result = gis.run(
            "manyfields", INPUT=source, STATIONS=stations, RESIDUALS="memory:", **parameters
        )
        rows = gis.read_table(result["RESIDUALS"])
        read.result = result
        return dict(zip(zip(rows["station"], rows["name"]), rows["observed"]))

    return read


def long(header, row, names=DAYS):
    lines = [
        row.format(
            id=IDS[s], x=PLACES[s][0], y=PLACES[s][1], z=value(s, k), t=np.datetime64(name).item()
        )
        for s in range(4)
        for k, name in enumerate(names)
    ]
    return "\n".join([header, *lines]) + "\n"


def test_dwd(run):
    table = long(
        "STATIONS_ID;MESS_DATUM;QN_8;  R1;RS_IND;eor",
        "{id:>11};{t:%Y%m%d%H};    3;{z:6};   1;eor",
        HOURS,
    )
    with pytest.raises(QgsProcessingException, match=r"has numbers in R1, RS_IND\. Choose .*FIELD"):
        run(table)
    assert run(table, FIELD="R1") == expected(HOURS)
    found = "the dates are in 'MESS_DATUM'; 'STATIONS_ID' matches the field 'Stations_id'"
    assert found in run.result["log"]


def test_meteo_france(run):
    table = long(
        "NUM_POSTE;NOM_USUEL;LAT;LON;ALTI;AAAAMMJJ;RR;QRR", "{id};A;{y};{x};75;{t:%Y%m%d};{z};1"
    )
    assert run(table, None, FIELD="RR") == expected(DAYS)


def test_ghcn(run):
    table = long(
        '"STATION","DATE","LATITUDE","LONGITUDE","ELEVATION","NAME","PRCP","PRCP_ATTRIBUTES"',
        '"{id}","{t}","{y}","{x}","12.0","A, US","{z:5}",",,N,0700"',
    )
    assert run(table, None) == expected(DAYS)
    table = table.replace('"  2.5",",,', '"    0","T,,')
    assert run(table, None, QUALIFIER_FIELD="PRCP_ATTRIBUTES")["433", DAYS[0]] == 0.75
    assert "PRCP_ATTRIBUTES" not in run.result["warnings"]


def test_the_bureau_of_meteorology(run):
    table = long(
        "Product code,Bureau of Meteorology station number,Year,Month,Day,Rainfall (mm),Quality",
        "IDCJAC0009,{id:0>6},{t:%Y,%m,%d},{z},Y",
    )
    assert run(table) == expected(DAYS)
    table += "IDCJAC0009,000044,2021,02,30,,\n"
    assert run(table, DATE_FIELDS=["Day", "Month", "Year"]) == expected(DAYS)
    assert "2021" not in run.result["warnings"]
    assert run(table + "IDCJAC0009,000044,2021,02,31,5,Y\n") == expected(DAYS)
    assert "also 2021 02 31. Those rows are skipped" in run.result["warnings"]


def test_ana(run):
    days = [f"Chuva{day:02}" for day in range(1, 32)]
    lines = [
        "Sistema de Informações Hidrológicas",
        "NivelConsistencia: 1 = Bruto, 2 = Consistido",
        "",
    ]
    lines += [
        ";".join(
            ["EstacaoCodigo;NivelConsistencia;Data;Total", *days, *(f"{d}Status" for d in days)]
        )
    ]
    for s, id_ in enumerate(IDS):
        first, second, third = (str(value(s, k)).replace(".", ",") for k in range(3))
        months = {"03": [third] + [""] * 30, "02": [""] * 26 + [first, second, "", "0", ""]}
        lines += [
            ";".join([f"{id_};1;01/{m}/2021;9", *own, *"1" * 31]) for m, own in months.items()
        ]
    table = "\n".join(lines)
    assert run(table) == expected(DAYS)
    assert "4 value(s) are for days that do not exist, such as 'Chuva30'" in run.result["warnings"]
    assert run(table, DATE_FIELDS=["Data"], FIELDS=days[::-1]) == expected(DAYS)


def test_a_row_a_year_and_a_row_a_day(run):
    months = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
    rows = [[id_, 1990, *(value(s, k) for k in range(12)), 99] for s, id_ in enumerate(IDS)]
    table = "\n".join(
        ",".join(map(str, row)) for row in [["site", "Year", *months, "Annual"], *rows]
    )
    assert run(table) == expected([f"1990-{month:02}" for month in range(1, 13)])
    hours = {f"H{21 + k}": [value(s, k) for s in range(4)] for k in range(3)}
    table = gis.table(site=IDS, day=["2021-02-28"] * 4, **hours)
    assert run(table, DATE_FIELDS=["day"], FIELDS=list(hours)) == expected(HOURS)
    with pytest.raises(QgsProcessingException, match="must be the months of a year, the days"):
        run(gis.table(site=IDS, year=[1990] * 4, **hours), DATE_FIELDS=["year"], FIELDS=list(hours))


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("date,time", "{t:%d.%m.%Y},{t:%H:%M}"),
        ("time,date", "{t:%I:%M %p},{t:%Y%m%d}"),
        ("date,hour", "{t:%Y-%m-%d},{t:%H%M}"),
        ("Data,Hora", "{t:%d/%m/%Y},01/01/1900 {t:%H:%M}"),
        ("YEAR,DOY,HR", "{t:%Y,%j,%H}"),
        ("yy,mm,dd,hh", "{t:%y,%b,%d,%H}"),
    ],
)
def test_a_date_and_a_time(run, header, cells):
    table = long(f"id,{header},rain", f"{{id}},{cells},{{z}}", HOURS)
    assert run(table) == run(table, DATE_FIELDS=header.split(",")) == expected(HOURS)


def test_typed_dates_and_times_and_a_shift(run):
    columns = {"id": np.repeat(IDS, 3), "z": list(expected(HOURS).values())}
    table = gis.table(
        **columns,
        d=[QDate(2021, 2, 28)] * 12,
        t=[f"{QTime(22 + k, 0).toString()}" or "24:00" for k in range(3)] * 4,
    )
    assert run(table, DATE_FIELDS=["d", "t"], TIME_SHIFT=-1, DATE_FORMAT="dd/MM/yy") == expected(
        HOURS
    )


def test_the_hour_of_a_sample_does_not_split_its_round(run):
    table = long("id,date,time,z", "{id},{t},10:{id:.2},{z}").replace("10:2", "11:2")
    assert run(table) == expected(DAYS)


def test_columns_that_are_dates_or_stations_are_found(run):
    wide = {f"rain_{name}": [value(s, k) for s in range(4)] for k, name in enumerate(DAYS)}
    assert run(gis.table(code=IDS, height=[1.5] * 4, **wide)) == expected(DAYS)
    across = {f"X{id_}": [value(s, k) for k in range(3)] for s, id_ in enumerate(IDS)}
    assert run(gis.table(when=DAYS, **across)) == expected(DAYS)
    both = {**wide, **{name.replace("rain", "snow"): column for name, column in wide.items()}}
    with pytest.raises(QgsProcessingException, match=r"several series of columns.*FIELDS"):
        run(gis.table(code=IDS, **both))


def test_it_asks_where_two_readings_fit(run):
    table = long("id,sampled,analysed,z", "{id},{t},2021-04-01,{z}")
    with pytest.raises(QgsProcessingException, match=r"dates in 'sampled' and 'analysed'.*GROUP_F"):
        run(table)
    assert run(table, GROUP_FIELD="sampled") == expected(DAYS)
    stations = gis.points([0, 9, 0, 9], [0, 0, 9, 9], old_code=IDS, new_code=IDS[::-1])
    with pytest.raises(QgsProcessingException, match=r"in two ways.*STATION_ID_FIELD"):
        run(table, stations, GROUP_FIELD="sampled")
    with pytest.raises(QgsProcessingException, match="No field or column name of 'values' matches"):
        run(long("id,date,z", "K{id},{t},{z}"))


def test_the_tutorials_series_needs_only_its_layers(tmp_path):
    lines = (SAMPLES / "rain_by_month.csv").read_text().splitlines()
    (tmp_path / "rain.csv").write_text("\n".join(lines[:3]))
    result = gis.run(
        "manyfields", INPUT=tmp_path / "rain.csv", STATIONS=gis.STATIONS, SUMMARY="memory:"
    )
    assert "the dates are in 'date'; the column names match the field 'id'" in result["log"]
    assert (result["N_BANDS"], result["N_FAILED"]) == (2, 0)


def places_of_w3(stations, tmp_path):
    lines = (DATA / "values_only.csv").read_text().splitlines()
    kept = [line for line in lines[1:] if "2021-12" in line or "2022-01" in line]
    (tmp_path / "values.csv").write_text("\n".join([lines[0], *kept]))
    result = gis.run(
        "manyfields",
        INPUT=tmp_path / "values.csv",
        STATIONS=stations,
        CRS="EPSG:32632",
        RESIDUALS="memory:",
    )
    rows = result["RESIDUALS"].getFeatures("station = 'W3'")
    return {row["name"]: row.geometry().asPoint().x() for row in rows}, result["warnings"]


def test_a_station_may_be_listed_twice_and_may_move(tmp_path):
    still = {"2021-12-01": 509850, "2022-01-01": 509850}
    assert places_of_w3(DATA / "stations_listed_twice.csv", tmp_path)[0] == still
    assert places_of_w3(DATA / "stations_history.csv", tmp_path)[0] == {
        **still,
        "2022-01-01": 509920,
    }
    history, path = (DATA / "stations_history.csv").read_text(), tmp_path / "stations.csv"
    path.write_text(history.replace("2022-01-01", "2022-06-01"))
    places, warnings = places_of_w3(path, tmp_path)
    assert (list(places), "no place on their date: W3 on 2022-01" in warnings) == (
        ["2021-12-01"],
        True,
    )
    for text in (history.replace("start,end", "a,b"), history.replace("2022-01-01", "2015-01-01")):
        path.write_text(text)
        with pytest.raises(QgsProcessingException, match=r"share the id W3.*field 'start'"):
            places_of_w3(path, tmp_path)
