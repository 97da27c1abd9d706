"""A first user's mistakes are caught before the fit, with the advice that mends them."""

import pytest
from qgis.core import QgsProcessingException

import gis
from common import SAMPLES

RAIN = SAMPLES / "rain_by_month.csv"
ROWS = {"id": list("abc") * 4, "date": [f"2020-01-0{k // 3 + 1}" for k in range(12)]}


class StopsAtWarning(gis.Log):
    def pushWarning(self, text):
        super().pushWarning(text)
        self.cancel()


def layers(form):
    if form == "across":
        return RAIN, gis.STATIONS
    places = gis.points([0, 100, 500], [0, 500, 30], id=list("abc"))
    return gis.table(**ROWS, z=[float(k) for k in range(12)]), places


@pytest.mark.parametrize("name", ["manyfields", "fillgaps"])
@pytest.mark.parametrize("form", ["across", "long"])
def test_swapped_or_forgotten_layers_are_named(name, form):
    values, places = layers(form)
    for given, advice in (
        ({"INPUT": places, "STATIONS": values}, "seem swapped"),
        ({"INPUT": values}, r"places (as|in) 'Stations, if in another layer'"),
        ({"INPUT": values, "STATIONS": values}, "given twice|holds only values"),
    ):
        with pytest.raises(QgsProcessingException, match=advice):
            gis.run(name, **given)


def test_stations_without_their_values_are_named():
    with pytest.raises(QgsProcessingException, match="If these are only the stations"):
        gis.run("manyfields", INPUT=layers("long")[1])


def test_metres_given_for_degrees_are_converted_in_the_advice(tmp_path):
    given = {"INPUT": gis.STATIONS, "FIELD": "elev", "OUTPUT": tmp_path / "map.tif"}
    with pytest.raises(QgsProcessingException, match=r"about 1000 m, give 0\.009"):
        gis.run("auto", PIXEL_SIZE=1000, **given)
    assert "about 30 m, give 0.00027" in gis.run("auto", PIXEL_SIZE=30, **given)["warnings"]


@pytest.mark.parametrize(
    ("name", "given", "advice"),
    [
        ("auto", {"PIXEL_SIZE": 0.045}, "GB for each band"),
        ("probability", {"THRESHOLD": 500}, "is 500, above all measurements"),
        ("zones", {"THRESHOLD": -500}, "is -500, below all measurements"),
    ],
)
def test_the_warning_comes_before_the_fit(name, given, advice, tmp_path):
    outputs = {"PROBABILITY": tmp_path / "p.tif", "ZONES": gis.polygons(gis.box(0, 0, 500, 500))}
    outputs["OUTPUT"] = "memory:" if name == "zones" else tmp_path / "map.tif"
    result = gis.run(name, StopsAtWarning(), INPUT=gis.stations(), FIELD="z", **given, **outputs)
    assert advice in result["warnings"]
    assert "Cross-validation" not in result["log"]


def test_a_threshold_among_the_values_draws_no_warning():
    source = gis.stations()
    middle = sorted(gis.read_table(source)["z"])[30]
    given = {"INPUT": source, "FIELD": "z", "PROBABILITY": "TEMPORARY_OUTPUT"}
    assert "THRESHOLD" not in gis.run("probability", THRESHOLD=middle, **given)["warnings"]
