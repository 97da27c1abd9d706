"""Non-detects as laboratories and weather services mark them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qgis.core import QgsProcessingException

import gis
from common import ROOT, scattered

DATA = ROOT / "tests/data"
X, Y, Z = scattered(40)


def residuals(source, field="z", **parameters):
    result = gis.run("auto", INPUT=source, FIELD=field, RESIDUALS="memory:", **parameters)
    return {**result, **gis.read_table(result["RESIDUALS"])}


def of_file(name, **parameters):
    field = "result" if name.startswith("lab") else "rain"
    return residuals(DATA / f"laboratory/{name}.csv", field, CRS="EPSG:32632", **parameters)


def of_columns(columns, **parameters):
    """Three plain values follow those of the columns."""
    full = {k: [*v, *(["5", "6", "7"] if k == "z" else [""] * 3)] for k, v in columns.items()}
    count = len(full["z"])
    result = residuals(gis.points(X[:count], Y[:count], **full), **parameters)
    return result["observed"][:-3], result["warnings"]


@pytest.mark.parametrize(
    ("name", "parameters", "named"),
    [
        ("lab_nd_less_than", {}, ""),
        ("lab_u_suffix", {}, ""),
        ("rain_trace_ip", {}, ""),
        ("lab_remark_column", {"QUALIFIER_FIELD": "remark"}, "'remark'"),
        ("lab_blank_and_limit_column", {"LIMIT_FIELD": "limit"}, "'limit'"),
        (
            "lab_blank_and_limit_column",
            {"QUALIFIER_FIELD": "condition", "DETECTION_LIMIT": 2},
            "'condition'",
        ),
        ("lab_negative_limit", {"NEGATIVE_IS_LIMIT": True}, "47 values of -2"),
        ("rain_trace_minus_one", {"NEGATIVE_IS_LIMIT": True}, "values of -1"),
    ],
)
def test_each_layout_gives_its_controls_map(name, parameters, named):
    control = of_file("lab_control" if name.startswith("lab") else "rain_trace_control")
    result = of_file(name, **parameters)
    assert (result["fitted"], result["warnings"]) == (control["fitted"], control["warnings"])
    if parameters:
        warnings = of_file(name)["warnings"]
        assert named in warnings
        assert next(iter(parameters)) in warnings


def test_marks_inside_a_value():
    below = ["ND<2", "ND (<2)", "nd(2)", "<2 U", "2U", "2 UJ", "U 2", "<LOD (2)", "LT 2", "< 2,0"]
    measured = ["2 J", "2J", "2 J+", "E 2", "2 B", "=2", "2e0", ">2"]
    observed, _ = of_columns({"z": below + measured})
    assert observed == [1] * len(below) + [2] * len(measured)


def test_the_water_quality_portal():
    said, limit = "ResultDetectionConditionText", "DetectionQuantitationLimitMeasure/MeasureValue"
    conditions = ["Not Detected", "Present Below Quantification Limit", "Detected Not Quantified"]
    conditions += ["*Non-detect", "Present Above Quantification Limit", "Not Reported", ""]
    columns = {"z": [""] * 6 + ["3"], said: conditions, limit: ["2", "4", "6", "1", "90", "2", "2"]}
    observed, _ = of_columns(columns, QUALIFIER_FIELD=said, LIMIT_FIELD=limit)
    assert observed == [1, 2, 3, 0.5, 90, None, 3]
    warnings = of_columns(columns)[1]
    assert f"'{said}'" in warnings
    assert f"'{limit}'" in warnings
    assert "above a limit that is not given" in of_columns(columns, QUALIFIER_FIELD=said)[1]


def test_what_stands_beside_a_mark():
    columns = {
        "z": ["0", "1", "4", "ND", "3", "NA"],
        "q": ["U", "U", "<", "", "R", ""],
        "dl": ["2"] * 6,
    }
    observed, warnings = of_columns(columns, QUALIFIER_FIELD="q", LIMIT_FIELD="dl")
    assert observed == [1, 1, 2, 1, 3, None]
    assert "marks that are not known: R" in warnings
    assert of_columns(columns, LIMIT_FIELD="dl")[0] == [0, 1, 4, 1, 3, None]


def test_yes_and_no_go_by_the_fields_name():
    for name, expected in (("DETECT_FLAG", [2, 1]), ("censored", [1, 2])):
        assert of_columns({"z": ["2", "2"], name: ["Y", "N"]}, QUALIFIER_FIELD=name)[0] == expected
    with pytest.raises(QgsProcessingException, match="does not say which is a non-detect"):
        of_columns({"z": ["2", "2"], "flag": ["Y", "N"]}, QUALIFIER_FIELD="flag")


def test_other_columns_and_frost_get_no_warning():
    columns = {"z": ["2", "3"], "land": ["U", "R"], "Pb": ["1", "1"], "Pb_flag": ["<", "<"]}
    assert "QUALIFIER_FIELD" not in of_columns(columns)[1]
    for frost in (np.round(Z - np.median(Z)), np.round(Z - np.quantile(Z, 0.2), 1)):
        assert "NEGATIVE" not in residuals(gis.points(X, Y, z=frost))["warnings"]


def test_the_marks_are_of_the_values_alone():
    source = gis.points(X, Y, z=np.where(X < 300, -2, Z), t=Y - 500, w=Y + 1, q=["<"] + [""] * 39)
    texts = ["<2" if x < 300 else repr(float(z)) for x, z in zip(X, Z)]
    texts[0] = "<" + texts[0].lstrip("<")
    options = {"COVARIATE_FIELDS": ["t"], "WEIGHT_FIELD": "w"}
    result = residuals(source, NEGATIVE_IS_LIMIT=True, QUALIFIER_FIELD="q", **options)
    control = residuals(gis.points(X, Y, z=texts, t=Y - 500, w=Y + 1), **options)
    assert_allclose(result["fitted"], control["fitted"])
    with pytest.raises(QgsProcessingException, match=r"QUALIFIER_FIELD.*is of one value field"):
        gis.run(
            "manyfields", INPUT=source, FIELDS=["z", "t"], QUALIFIER_FIELD="q", SUMMARY="memory:"
        )


def test_packed_degrees_and_old_text_files(tmp_path):
    first = next(residuals(DATA / "packed_degrees.csv", "prec")["RESIDUALS"].getFeatures())
    assert_allclose(list(first.geometry().asPoint()), [-0.12, 41.36])
    assert residuals(DATA / "dos_end_mark.dat", "lead")["observed"][-1] == 51.5
    (tmp_path / "a.rdb").write_text("#\tx\ty\n" * 300 + (DATA / "sites.rdb").read_text())
    for path in (DATA / "sites.rdb", tmp_path / "a.rdb"):
        assert residuals(path, "lev_va")["observed"] == list(range(21, 32))
