"""The log ends on what was made, the error to expect, and what to check."""

import pytest

import gis
from common import SAMPLES, scattered


def ending(result):
    return result["log"].rpartition("\nMade: ")[2].splitlines()


def test_a_clean_map_ends_on_its_error_in_the_values_units(tmp_path):
    result = gis.run("auto", INPUT=gis.stations(), FIELD="z", UNITS="mm", OUTPUT=tmp_path / "a.tif")
    made, error, check = ending(result)[:3]
    assert made == "surface (a.tif)."
    assert error.startswith(f"Expected error: about {result['LOO_RMSE']:.2g} mm between")
    assert check == "To check: nothing drew a warning."


def test_a_warning_is_named_again():
    x, y, z = scattered(60)
    result = gis.run("auto", INPUT=gis.points(x, y, z=z + 99 * (x == x[7])), FIELD="z")
    assert ending(result)[2].startswith("To check: 1 measurement(s) are suspect")


@pytest.mark.parametrize(
    ("name", "given", "words"),
    [
        ("zones", {"ZONES": SAMPLES / "basins.geojson"}, "in the field stderr"),
        ("design", {"COUNT": 2}, "with 2 more (standard error)"),
        ("compare", {"METHODS": [3, 9]}, "with the best: Nearest station"),
        ("tinerror", {"ERROR_VARIANCE": 8}, "about 2 in the values' units"),
    ],
)
def test_each_job_states_its_own_error(name, given, words):
    given = {"INPUT": gis.STATIONS, "FIELD": "tmax_mam", "OUTPUT": "TEMPORARY_OUTPUT", **given}
    assert words in ending(gis.run(name, **given))[1]


def test_zones_end_on_the_error_of_their_means():
    given = {"INPUT": gis.stations(), "FIELD": "z", "UNITS": "mm", "OUTPUT": "memory:"}
    result = gis.run("zones", ZONES=gis.polygons(gis.box(0, 0, 500, 500)), **given)
    (stderr,) = gis.read_table(result["OUTPUT"])["stderr"]
    assert f"about {stderr:.2g} mm for a zone's mean" in ending(result)[1]
