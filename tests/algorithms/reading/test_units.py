"""Tables whose rows are in different units, and numbers that stand for "missing"."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qgis.core import QgsProcessingException

from bss.algorithms.reading.units import Unit

import gis
from common import ROOT, scattered

DATA = ROOT / "tests/data/tables"
X, Y, _ = scattered(30)
Z = np.round(5 + 4 * np.sin(X / 300) * np.cos(Y / 400), 1)
THIRD = np.arange(30) % 3 == 0


def residuals(source, field="z", algorithm="auto", **parameters):
    given = {"INPUT": source, "FIELD": field, "CRS": "EPSG:32632", **gis.FEW, **parameters}
    result = gis.run(algorithm, RESIDUALS="memory:", **given)
    return {**result, **gis.read_table(result["RESIDUALS"])}


def mixed(first, second, factor, column="unit", **columns):
    """A third of the rows are in the ``second`` unit, which is ``factor`` of the first."""
    units = np.where(THIRD, second, first).tolist()
    return gis.points(X, Y, z=np.where(THIRD, Z / factor, Z), **{column: units}, **columns)


@pytest.mark.parametrize("named", [{}, {"UNIT_FIELD": "unit"}])
def test_a_table_in_two_units_gives_its_controls_map(named):
    control = residuals(DATA / "lab_mixed_units_control.csv", "arsenic")
    result = residuals(DATA / "lab_mixed_units.csv", "Arsenic", **named)
    assert result["fitted"] == control["fitted"]
    assert "results are in ug/L" in result["log" if named else "warnings"]
    assert "unit" not in control["warnings"]


@pytest.mark.parametrize(
    ("first", "second", "factor"),
    [
        ("µg/L", "MG/L", 1000),
        ("ug m-3", "mg/m³", 1000),
        ("ng/mL", "micrograms per litre", 1),
        ("mg/kg", "%", 10_000),
        ("ppb", "g/t", 1000),
        ("mg/kg", "mg/100 g", 10),
        ("mm", "inches", 25.4),
        ("mm", "0.1 mm", 0.1),
        ("kg m-2", "cm", 10),
        ("m", "ft", 0.3048),
        ("m", "US survey feet", 1200 / 3937),
        ("yards", "fathoms", 2),
        ("uS/cm", "dS/m", 1000),
        ("ug/l as N", "mg/l as N", 1000),
    ],
)
def test_the_common_units(first, second, factor):
    assert Unit.of(second).kind == Unit.of(first).kind
    assert Unit.of(second).size / Unit.of(first).size == pytest.approx(factor)


@pytest.mark.parametrize("algorithm", ["auto", "bss"])
def test_values_go_into_the_units_that_are_asked_for(algorithm):
    result = residuals(mixed("mm", "in", 25.4), "z", algorithm, UNIT_FIELD="unit", UNITS="cm")
    assert_allclose(result["observed"], Z / 10)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("mg/L", "mg/kg"),
        ("°C", "°F"),
        ("degC", "degF"),
        ("C", "F"),
        ("kBq/kg", "MBq/kg"),
        ("mg/l as N", "mg/l as NO3"),
    ],
)
def test_units_of_different_kinds_are_named(first, second):
    with pytest.raises(QgsProcessingException, match=f"'unit'.*{second}.*converted to {first}"):
        residuals(mixed(first, second, 1), UNIT_FIELD="unit")
    assert (
        "'unit' of 'stations' has several units" in residuals(mixed(first, second, 1))["warnings"]
    )


@pytest.mark.parametrize(
    "table",
    [
        ("ug/L", "mg/L", 1000, "col7"),
        ("ppb", "ppm", 1000, "dim"),
        ("m", "ft", 0.3048, "dim"),
        ("cm", "m", 100, "Maßeinheit"),
    ],
)
def test_a_column_of_units_is_found_by_its_name_or_by_what_it_holds(table):
    assert_allclose(residuals(mixed(*table))["observed"], Z)


def test_the_units_of_another_field_change_nothing():
    result = residuals(mixed("ug/L", "mg/L", 1))
    assert_allclose(result["observed"], Z)
    assert "UNIT_FIELD" in result["warnings"]
    for layer in mixed("m", "ft", 1, "depth_unit", depth=Z), mixed("Pg", "Ng", 1):
        assert "unit" not in residuals(layer)["warnings"]


def test_a_label_that_contradicts_the_table_is_named():
    result = residuals(mixed("mg/L", "mg/l", 1), UNITS="µg/L")
    assert_allclose(result["observed"], Z)
    assert "says mg/L, but the values are labelled µg/L" in result["warnings"]


def test_limits_are_converted_too():
    z, units = [*map(str, Z[:27]), "<0.002", "", ""], ["ug/L"] * 27 + ["mg/L", "mg/L", ""]
    limits = [None] * 28 + [0.004, 6e-6]
    layer = gis.points(X, Y, z=z, unit=units, limit=limits, limit_unit=[""] * 29 + ["g/L"])
    result = residuals(layer, UNIT_FIELD="unit", LIMIT_FIELD="limit")
    assert_allclose(result["observed"][27:], [1, 2, 3])


def test_a_row_without_a_unit():
    layer = gis.points(X, Y, z=Z, unit=["", "cm", *["mm"] * 28], same=["", *["mm"] * 29])
    result = residuals(layer, UNIT_FIELD="unit")
    assert result["observed"][0] is None
    assert "1 row(s) no unit. They are skipped" in result["warnings"]
    assert_allclose(residuals(layer, UNIT_FIELD="same", UNITS="cm")["observed"], Z / 10)


@pytest.mark.parametrize(
    ("groups", "form", "factor"),
    [
        (["2020", "2021"], "", 1),
        (["p23_01", "p23_02"], "'p'yy_MM", 1),
        (["As", "Zn"], "", 1000),
        (["2020", "2021"], "none", 1000),
    ],
)
def test_dates_share_a_unit_and_analytes_keep_their_own(groups, form, factor):
    columns = {"z": np.r_[Z, Z / 1000], "unit": ["ug/L"] * 30 + ["mg/L"] * 30}
    layer = gis.points(np.tile(X, 2), np.tile(Y, 2), year=np.repeat(groups, 30), **columns)
    result = residuals(layer, "z", "manyfields", GROUP_FIELD="year", DATE_FORMAT=form)
    assert ("keeps its own unit" in result["warnings"]) == (factor > 1)
    assert_allclose(result["observed"], np.r_[Z, Z / factor])


def test_validation_points_are_brought_into_the_stations_unit():
    def scores(factor, unit):
        others = gis.points(X + 9, Y, z=Z / factor, unit=[unit] * 30)
        given = {"INPUT": mixed("ug/L", "mg/L", 1000), "VALIDATION": others, "METHODS": [0]}
        result = gis.run("compare", FIELD="z", UNIT_FIELD="unit", OUTPUT="memory:", **given)
        return gis.read_table(result["OUTPUT"])["rmse"]

    assert scores(1000, "mg/L") == scores(1, "ug/L")


def test_codes_are_named_and_counted():
    assert "the value 999 " in residuals(DATA / "rain_month_999.csv", "rain")["warnings"]
    series = DATA / "rain_months_999.csv", "rain", "manyfields"
    found = residuals(*series, GROUP_FIELD="month", METHOD=1)
    assert "the value 999 86 time(s)" in found["warnings"]


@pytest.mark.parametrize(
    ("code", "count"),
    [(-1234.5, 2), (20, 8), (8888, 1), (-99.989998, 1), (-999.25, 1), (1.70141e38, 1)],
)
def test_a_code_of_any_kind(code, count):
    result = residuals(gis.points(X, Y, z=np.r_[[code] * count, Z[count:]]), algorithm="bss")
    assert f"the value {code:g} {count} time(s)" in result["warnings"]


@pytest.mark.parametrize(
    "z",
    [
        np.r_[[0] * 10, Z[10:] + 6],
        np.r_[[100] * 10, 8 * Z[10:]],
        np.r_[[0.5] * 8, Z[8:] + 3],
        np.r_[500, Z[1:]],
        Z // 2,
    ],
)
def test_dry_gauges_full_shares_a_peak_and_scores_are_no_codes(z):
    assert "MISSING" not in residuals(gis.points(X, Y, z=z), algorithm="bss")["warnings"]


@pytest.mark.parametrize("suffix", ["csv", "gpkg"])
def test_a_code_that_has_been_through_single_precision(suffix):
    result = residuals(DATA / f"single_precision_code.{suffix}", "temp", MISSING_VALUE=-99.99)
    assert result["status"].count("used") == 25
    assert "MISSING_VALUE" not in result["warnings"]


def test_one_column_of_units_does_not_hide_another():
    z, units = np.where(THIRD, Z / 1000, Z), np.where(THIRD, "mg/L", "ug/L")
    layer = gis.points(X, Y, units=["ft"] * 30, z=z, result_unit=units)
    assert_allclose(residuals(layer)["observed"], Z)


def test_units_that_follow_another_quantity_are_only_named():
    z = np.where(THIRD, 3 * Z, Z)
    result = residuals(gis.points(X, Y, id=X, elev=X, unit=np.where(THIRD, "ft", "m"), z=z))
    assert_allclose(result["observed"], z)
    assert "has several units" in result["warnings"]


def test_limits_with_units_beside_values_without():
    limits = {"limit": [None] * 28 + [0.002, 2.0], "limit_unit": [""] * 28 + ["mg/L", "ug/L"]}
    layer = gis.points(X, Y, z=[*Z[:28], None, None], **limits)
    assert residuals(layer, LIMIT_FIELD="limit", UNITS="ug/L")["observed"][28:] == [1, 1]
    assert "not converted" in residuals(layer, LIMIT_FIELD="limit")["warnings"]


def test_units_in_the_layer_of_the_stations_are_named():
    ids = [f"s{k}" for k in range(30)]
    places = gis.points(X, Y, id=ids, unit=np.where(THIRD, "in", "mm"))
    table = gis.table(id=2 * ids, date=np.repeat(["2020", "2021"], 30), z=np.r_[Z, Z + 1])
    found = residuals(table, "z", "manyfields", STATIONS=places, GROUP_FIELD="date")
    assert "'unit' of 'stations' has several units" in found["warnings"]


@pytest.mark.parametrize("codes", [(997, 998, 999), (-77, -66), (97, 98)])
def test_codes_do_not_hide_each_other(codes):
    z = np.r_[np.repeat(codes, 3), Z][:30]
    warnings = residuals(gis.points(X, Y, z=z), algorithm="bss")["warnings"]
    assert all(f"the value {code} 3 time(s)" in warnings for code in codes)


def test_a_broken_line_has_its_units_converted_and_its_qualifiers_named():
    source = mixed("ug/L", "mg/L", 1000, day=np.arange(30), flag=["<"] + [""] * 29)
    result = residuals(source, algorithm="brokenline", X_FIELD="day")
    assert_allclose(result["observed"], Z)
    assert "'flag' of 'stations' marks 1 value(s)" in result["warnings"]


@pytest.mark.parametrize("role", ["COVARIATE_FIELDS", "SECOND_FIELDS"])
def test_the_units_of_a_covariate_or_a_second_variable_are_named(role):
    layer = mixed("m", "ft", 1, "depth_unit", depth=Z + X / 99)
    assert "those of 'depth', convert them" in residuals(layer, **{role: ["depth"]})["warnings"]
