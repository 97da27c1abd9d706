"""Gap filling returns the table in the layout that it was given."""

import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qgis.core import QgsProcessingException

import gis
from common import scattered

X, Y, _ = scattered(12)
IDS = [f"s{k}" for k in range(12)]
DATES = [f"{year}-{month:02}" for year in (2020, 2021) for month in range(1, 13)]
#: Dates × stations, with a gap at the start, a whole year of one station, and a single one.
TRUE = (20 + 5 * np.sin(np.arange(24))[:, None] + X / 100 + np.cos(Y)).round(1)
GAPS = np.zeros(TRUE.shape, bool)
GAPS[:2, 0] = GAPS[12:, 3] = GAPS[7, 5] = True
CELLS = np.where(GAPS, "", TRUE.astype(str))


def fill(tmp_path, header, rows, separator=",", **options):
    path, out = tmp_path / "given.csv", tmp_path / "filled.csv"
    with path.open("w", newline="") as file:
        csv.writer(file, delimiter=separator).writerows([header, *rows])
    places = {"CRS": gis.UTM} if "x" in header else {"STATIONS": gis.points(X, Y, id=IDS)}
    options = {"OUTPUT": "TEMPORARY_OUTPUT", "FILLED_TABLE": out, **places, **options}
    series = gis.read_table(gis.run("fillgaps", INPUT=path, **options)["OUTPUT"])
    values = dict(zip(zip(series["station"], series["name"]), series["value"]))
    dates = sorted(set(series["name"]))
    with out.open(newline="", encoding="utf-8-sig") as file:
        first, *rest = csv.reader(file)
    return first, np.array(rest), np.array([[values[k, date] for k in IDS] for date in dates])


def check(cells, expected):
    values = cells.astype(float)
    assert_allclose(values, expected, rtol=1e-6)
    assert (values[~GAPS] == TRUE[~GAPS]).all()
    assert np.abs(values - TRUE).max() < 1


def test_a_column_for_each_station(tmp_path):
    header, rows, expected = fill(tmp_path, ["date", *IDS], np.c_[DATES, CELLS][::-1])
    assert (header, list(rows[::-1, 0])) == (["date", *IDS], DATES)
    check(rows[::-1, 1:], expected)


def test_a_column_for_each_date_with_a_code_for_missing(tmp_path):
    given = np.c_[IDS, X + gis.EAST, Y + gis.NORTH, np.where(GAPS, "-99", CELLS).T]
    header, rows, expected = fill(tmp_path, ["id", "x", "y", *DATES], given, MISSING_VALUE=-99)
    assert (header, list(rows[:, 0])) == (["id", "x", "y", *DATES], IDS)
    check(rows[:, 3:].T, expected)


@pytest.mark.parametrize("by_date", [False, True])
def test_a_long_table_gains_its_absent_rows_and_nothing_is_made_up(tmp_path, by_date):
    pairs = sorted(np.ndindex(24, 12), key=lambda pair: pair if by_date else pair[::-1])
    whole = [
        [IDS[k], f"Gauge {k}", X[k] + gis.EAST, Y[k] + gis.NORTH, DATES[d], CELLS[d, k], d + 2 * k]
        for d, k in pairs
    ]
    names, absent = (
        ["id", "site", "x", "y", "date", "rain", "wind"],
        [k != 5 and GAPS[d, k] for d, k in pairs],
    )
    given = [row for row, gone in zip(whole, absent) if not gone]
    header, rows, expected = fill(tmp_path, names, given, FIELD="rain", ID_FIELD="id")
    assert header == [*names, "filled"]
    assert (rows[:, :2] == np.array(whole)[:, :2]).all()
    assert_allclose(rows[:, 2:4].astype(float), np.array(whole)[:, 2:4].astype(float))
    assert list(rows[:, 4]) == [row[4] for row in whole]
    assert list(rows[:, 6] == "") == absent
    assert list(rows[:, 7] == "1") == [GAPS[pair] for pair in pairs]
    check(rows[:, 5].reshape(24, 12) if by_date else rows[:, 5].reshape(12, 24).T, expected)


def test_a_row_for_each_station_and_year_with_decimal_commas(tmp_path):
    months = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
    cells = np.char.replace(CELLS, ".", ",").T.reshape(24, 12)
    given = [[IDS[k // 2], 2020 + k % 2, *row] for k, row in enumerate(cells) if any(row)]
    header, rows, expected = fill(tmp_path, ["id", "year", *months], given, ";")
    assert (len(given), header) == (23, ["id", "year", *months])
    assert list(rows[7, :2]) == ["s3", "2021"]
    assert len({"," in cell for cell in rows[:, 2:].ravel() if not cell.isdigit()}) == 1
    check(np.char.replace(rows[:, 2:], ",", ".").reshape(12, 24).T, expected)


def test_whole_numbers_take_decimal_fills_and_points_keep_their_place():
    d, k = np.nonzero(~GAPS)
    columns = {"id": np.take(IDS, k), "date": np.take(DATES, d), "z": TRUE[d, k].astype(int)}
    source = gis.points(X[k], Y[k], **columns)
    layer = gis.run("fillgaps", INPUT=source, FIELD="z", FILLED_TABLE="memory:")["FILLED_TABLE"]
    new = [each for each in layer.getFeatures() if each["filled"]]
    assert (layer.featureCount(), len(new)) == (TRUE.size, GAPS.sum())
    assert any(each["z"] % 1 for each in new)
    for each in new:
        assert each.geometry().asPoint().x() == gis.EAST + X[IDS.index(each["id"])]


def test_values_in_two_units_are_not_mixed_in_one_column(tmp_path):
    given = [
        [IDS[k], DATES[d], TRUE[d, k] / (10 if k == 2 else 1), "cm" if k == 2 else "mm"]
        for d, k in zip(*np.nonzero(~GAPS))
    ]
    with pytest.raises(QgsProcessingException, match="converted to mm"):
        fill(tmp_path, ["id", "date", "rain", "unit"], given, UNIT_FIELD="unit")
