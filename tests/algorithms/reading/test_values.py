"""Values as users bring them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qgis.core import QgsProcessingException

import gis
from common import scattered

X, Y, Z = scattered(24)


def observed(texts, **parameters):
    """How a text column is read."""
    source = gis.points(X[: len(texts)], Y[: len(texts)], z=texts)
    results = gis.run("auto", INPUT=source, FIELD="z", RESIDUALS="memory:", **parameters)
    return gis.read_table(results["RESIDUALS"])["observed"], results["warnings"]


def test_missing_values_are_skipped_and_keep_their_rows(surface):
    places = [f"Point({gis.EAST + x} {gis.NORTH + y})" for x, y in zip(X[:15], Y[:15])]
    values = [5.0] * 12 + [None, np.nan, np.inf, 99.0, 99.0]
    result = surface(gis.layer("Point", [*places, None, "Point EMPTY"], z=values))
    assert_allclose(result["map"].values, 5)
    assert (result["N_USED"], result["N_SKIPPED"]) == (12, 5)
    assert result["rows"]["status"] == ["used"] * 12 + ["no value in z"] * 3 + ["no geometry"] * 2
    assert result["rows"]["fitted"][12:] == [None] * 5
    assert "Skipped 5" in result["log"]


@pytest.mark.parametrize(
    ("texts", "values"),
    [
        (
            ["12.5", " 12.5 ", "12,5", "1.25e1", "1 234,5", "−3"],
            [12.5, 12.5, 12.5, 12.5, 1234.5, -3],
        ),
        (["1", "2", "3", "NA", "n/a", "-", "", None], [1, 2, 3, None, None, None, None, None]),
        (["1,234", "0,5", "－７"], [1.234, 0.5, -7]),
        (["1,234", "12,345.5", "7"], [1234, 12345.5, 7]),
        (["1.234", "12.345,5", "1'000"], [1234, 12345.5, 1000]),
        (["1.234", "2.345", "7"], [1.234, 2.345, 7]),
    ],
)
def test_numbers_stored_as_text(texts, values):
    assert observed(texts)[0] == values


@pytest.mark.parametrize(
    "texts", [["1,234", "2,345", "7"], ["1,234", "2.5", "7"], ["1.234", "2,5", "7"]]
)
def test_an_ambiguous_column_is_refused_with_an_example(texts):
    with pytest.raises(
        QgsProcessingException, match=r"'z'.*ambiguous: '1.234' may be 1\.234 or 1234"
    ):
        observed(texts)


def test_other_text_is_named():
    values, warnings = observed(["1", "2", "3", "~0.5", "1_0"])
    assert values == [1, 2, 3, None, None]
    assert "'~0.5' in row 4" in warnings
    with pytest.raises(QgsProcessingException, match="does not hold numbers: it has 'Athens'"):
        observed(["Athens", "Bern", "3"])


@pytest.mark.parametrize("code", [-9999, -999, -99.9])
def test_a_missing_code_is_named_and_can_be_declared(surface, code):
    source = gis.points(X, Y, z=np.r_[code, Z[1:]])
    assert f"the value {code} " in surface(source)["warnings"]
    declared = surface(source, MISSING_VALUE=code)
    assert declared["N_SKIPPED"] == 1
    assert str(code) not in declared["warnings"]


@pytest.mark.parametrize(
    "z", [np.full(24, 7.5), np.zeros(24), np.eye(24)[3] * 4, np.maximum(Z - 12, 0)]
)
def test_flat_and_mostly_zero_values(surface, z, tmp_path):
    result = surface(
        gis.points(X, Y, z=z), STDERR=tmp_path / "error.tif", REPORT=tmp_path / "report.html"
    )
    assert np.isfinite(result["map"].values).all()
    assert np.isfinite(gis.read_raster(result["STDERR"]).bands).all()
    assert np.isfinite(
        [result[key] for key in ("MBE", "MAE", "RMSE", "MSE", "EF", "LOO_RMSE", "EDF")]
    ).all()


def test_negative_rain_is_counted_and_can_be_limited():
    storm = gis.points(X, Y, z=80 * (np.hypot(X - 700, Y - 400) < 250.0))
    options = {
        "INPUT": storm,
        "FIELD": "z",
        "OUTPUT": "TEMPORARY_OUTPUT",
        "RESIDUALS": "memory:",
        **gis.FEW,
    }
    free = gis.run("bss", **options)
    assert (
        f"{np.sum(gis.read_raster(free['OUTPUT']).values < -1e-7):,} cells are negative"
        in free["warnings"]
    )
    assert "MIN_VALUE" in free["warnings"]
    limited = gis.run("bss", MIN_VALUE=0, MAX_VALUE=80, **options)
    values, rows = gis.read_raster(limited["OUTPUT"]).values, gis.read_table(limited["RESIDUALS"])
    assert (values.min(), values.max(), min(rows["fitted"]), min(rows["loo"])) == (0, 80, 0, 0)
    assert limited["MSE"] == pytest.approx(np.mean(np.square(rows["residual"])))
    assert "negative" not in limited["warnings"]


@pytest.mark.parametrize(("scale", "level"), [(1e-9, 0), (1e9, 0), (1, 1e9)])
def test_the_map_scales_with_the_values(surface, scale, level):
    plain = surface(gis.points(X, Y, z=Z))["map"].values
    scaled = surface(gis.points(X, Y, z=level + scale * Z))["map"].values
    assert_allclose((scaled - level) / scale, plain, atol=0.01)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"FIELD": "zz"}, "no field 'zz'.*Did you mean 'z'"),
        ({"MIN_VALUE": 5, "MAX_VALUE": 2}, "MIN_VALUE.*above the maximum.*MAX_VALUE"),
        ({"MX_MIN": 9, "MX_MAX": 3}, "MX_MIN.*above the maximum.*MX_MAX"),
        ({"PIXEL_SIZE": "ten"}, "PIXEL_SIZE"),
        ({"EXTENT": "here"}, "EXTENT"),
        ({"MASK": "no-such-file.gpkg"}, "MASK"),
        ({"PREDICTIONS": "memory:"}, "needs.*TARGETS"),
    ],
)
def test_wrong_parameters_are_named(parameters, message):
    with pytest.raises(QgsProcessingException, match=message):
        gis.run("bss", **{"INPUT": gis.stations(), "FIELD": "z", **parameters})
