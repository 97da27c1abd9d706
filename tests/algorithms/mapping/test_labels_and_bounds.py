"""Labels that look like numbers, fields of 0 and 1, and values that are never negative."""

import numpy as np
import pytest

from bss.algorithms.reading.classes import Legend

import gis
from common import ROOT, scattered

DATA = ROOT / "tests/data/tables"


def test_classes_that_spell_one_number_stay_apart():
    given = {"INPUT": DATA / "soil_ph.csv", "FIELD": "z", "CRS": "EPSG:32632"}
    given |= {"CLASS_POLYGONS": DATA / "soil_units.geojson", "TARGETS": DATA / "soil_ph_truth.csv"}
    found = [
        gis.run("auto", CLASS_POLYGON_FIELD=name, PREDICTIONS="memory:", **given)
        for name in ("unit", "letter")
    ]
    by_unit, by_letter = (gis.read_table(each["PREDICTIONS"])["predicted"] for each in found)
    assert "different classes: 1.1 and 1.10" in found[0]["warnings"]
    assert by_unit == pytest.approx(by_letter, abs=1e-4)


def test_a_spelling_keeps_its_class_from_layer_to_layer():
    legend = Legend("unit", -9)
    first = legend.codes(["1.10", "1.1", "02", "-9.0"])
    assert (first[0] != first[1], first[2], np.isnan(first[3])) == (True, 2, True)
    assert legend.codes(["1.10", "2"]).tolist() == [first[0], 2]
    assert legend.label(first[0]) == "1.10"


@pytest.mark.parametrize("limits", [{}, {"MIN_VALUE": 0, "MAX_VALUE": 1}])
def test_a_field_of_0_and_1_gives_a_probability_whose_mean_is_the_share(tmp_path, limits):
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 1000, (2, 200))
    z = 1.0 * (np.sin(x / 110) * np.cos(y / 140) + random.normal(0, 0.4, 200) > 0.75)
    given = {"INPUT": gis.points(x, y, z=z), "FIELD": "z", "PIXEL_SIZE": 25, **limits}
    result = gis.run("auto", OUTPUT=tmp_path / "a.tif", **given)
    values = gis.read_raster(result["OUTPUT"]).values
    assert values.mean() == pytest.approx(z.mean(), abs=0.02)
    assert 0 <= values.min() < 0.05 < 0.4 < values.max() <= 1
    assert "censored" not in result["log"]


def test_intervals_below_zero_name_the_remedy(tmp_path):
    x, y, _ = scattered(15)
    z = np.random.default_rng(1).permutation(
        [1, 1.5, 2, 2.2, 2.5, 3, 3.1, 3.5, 4, 4.4, 5, 6, 7, 8.5, 10]
    )
    given = {"INPUT": gis.points(x, y, z=z), "FIELD": "z", "TARGETS": gis.points(y, x)}
    for algorithm, output in [
        ("auto", {"PREDICTIONS": "memory:"}),
        ("probability", {"QUANTILES": tmp_path / "a.tif", "LEVELS": "0.5,0.01", "PIXEL_SIZE": 99}),
    ]:
        assert "(MIN_VALUE) to 0" in gis.run(algorithm, **given, **output)["warnings"]
        assert "MIN_VALUE" not in gis.run(algorithm, MIN_VALUE=0, **given, **output)["warnings"]


@pytest.mark.parametrize("threshold", [0, 0.5])
def test_the_probability_of_a_1_is_the_estimate(threshold):
    x, y, z = scattered(40)
    given = {"INPUT": gis.points(x, y, z=1.0 * (z > np.quantile(z, 0.8))), "FIELD": "z"}
    given |= {"THRESHOLD": threshold}
    found = gis.run("probability", TARGETS=gis.points(y, x), PREDICTIONS="memory:", OF=0, **given)
    rows = gis.read_table(found["PREDICTIONS"])
    assert rows["probability"] == pytest.approx(rows["predicted"])
    assert {*rows["lower"], *rows["upper"]} == {0, 1}
    zones = gis.run("zones", ZONES=gis.polygons(gis.box(0, 0, 999, 999)), OUTPUT="memory:", **given)
    rows = gis.read_table(zones["OUTPUT"])
    assert rows["share_above"] == pytest.approx(rows["mean"], abs=0.05)
