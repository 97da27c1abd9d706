"""bss:design, as a user runs it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qgis.core import QgsProcessingException, QgsVectorLayer
from scipy.spatial.distance import cdist, pdist

from bss.core.design import dates

import gis
from common import ROOT, noisy_field, relief, scattered

BOTH = {"OUTPUT": "memory:", "RANKING": "memory:"}
ORIGIN = np.array([gis.EAST, gis.NORTH])


def design(**parameters):
    results = gis.run("design", **{**BOTH, "PIXEL_SIZE": 25, "COUNT": 5, **parameters})
    for name, key in (("OUTPUT", "new"), ("RANKING", "old")):
        results[key] = gis.read_table(results[name]) if name in results else None
    return results


def places(layer, origin=ORIGIN):
    points = [feature.geometry().asPoint() for feature in layer.getFeatures()]
    return np.reshape([[p.x(), p.y()] for p in points], (-1, 2)) - origin


def test_the_error_is_the_maps_and_both_layers_are_in_order(dem, tmp_path):
    x, y, z = scattered(40)
    stations = gis.points(x, y, z=z + relief(x, y) / 200, name_=[f"S{k}" for k in range(40)])
    given = {"INPUT": stations, "FIELD": "z", "COVARIATES": [str(dem)], "PIXEL_SIZE": 25}
    results = design(**given, MIN_DISTANCE=80)
    stderr = gis.read_raster(gis.run("auto", **given, STDERR=tmp_path / "e.tif")["STDERR"]).values
    assert results["ERROR_BEFORE"] == pytest.approx(np.sqrt(np.mean(stderr**2)), rel=1e-4)
    new, old = results["new"], results["old"]
    assert list(new) == ["rank", "error"]
    assert new["rank"] == [1, 2, 3, 4, 5]
    assert (np.diff([results["ERROR_BEFORE"], *new["error"]]) < 0).all()
    assert (new["error"][-1], results["N_ADDED"]) == (results["ERROR_AFTER"], 5)
    added = places(results["OUTPUT"])
    assert min(pdist(added).min(), cdist(added, np.c_[x, y]).min()) >= 80
    assert old["rank"] == list(range(1, 41))
    assert (np.diff([results["ERROR_BEFORE"], *old["error"][:-1]]) > 0).all()
    rows = [int(name[1:]) for name in old["name_"]]
    assert_allclose(places(results["RANKING"]), np.c_[x, y][rows], atol=1e-6)


def test_candidates_keep_their_attributes_and_their_crs_and_obey_the_mask(tmp_path):
    x, y = np.array([[100, 300, 450, 900], [100, 800, 500, 500]])
    lon, lat = gis.move(gis.EAST + x, gis.NORTH + y, gis.UTM, "EPSG:4326")
    offered = gis.points(lon, lat, "EPSG:4326", origin=(0, 0), site=list("abcd"), rank=[9.0] * 4)
    mask = gis.polygons(gis.box(0, 0, 500, 1000))
    results = design(INPUT=gis.stations(), FIELD="z", CANDIDATES=offered, MASK=mask)
    new = results["new"]
    assert (sorted(new["site"]), new["rank"], new["rank_1"]) == (list("abc"), [1, 2, 3], [9] * 3)
    rows = ["abcd".index(site) for site in new["site"]]
    assert_allclose(places(results["OUTPUT"], 0), np.c_[lon, lat][rows])
    assert results["OUTPUT"].crs().authid() == "EPSG:4326"
    assert "Only 3 of the 5" in results["warnings"]
    assert "1 with a place outside the mask" in results["log"]


def test_with_covariate_fields_the_candidates_are_the_area():
    (x, y, z), (u, v, _) = scattered(40), scattered(70, 1)
    given = {"INPUT": gis.points(x, y, z=z + relief(x, y) / 200, h=relief(x, y)), "FIELD": "z"}
    given["COVARIATE_FIELDS"] = ["h"]
    offered = gis.points(u, v, h=relief(u, v))
    results = design(**given, CANDIDATES=offered)
    stderr = gis.run("auto", **given, TARGETS=offered, PREDICTIONS="memory:")["PREDICTIONS"]
    stderr = gis.floats(gis.read_table(stderr)["stderr"])
    assert results["ERROR_BEFORE"] == pytest.approx(np.sqrt(np.mean(stderr**2)))
    with pytest.raises(QgsProcessingException, match=r"only as a field.*CANDIDATES"):
        design(**given)


def test_zones_and_a_threshold_set_the_aim(tmp_path):
    x, y, z = noisy_field(50, 1)
    zones = gis.polygons(gis.box(50, 50, 300, 300), gis.box(1020, 700, 1100, 800))
    given = {"INPUT": gis.points(x, y, z=z), "FIELD": "z", "ZONES": zones}
    results = design(**given, REPORT=tmp_path / "zones.html")
    stderr = gis.floats(
        gis.read_table(gis.run("zones", **given, OUTPUT="memory:")["OUTPUT"])["stderr"]
    )
    assert results["ERROR_BEFORE"] == pytest.approx(np.sqrt(np.mean(stderr**2)), rel=0.03)
    assert np.abs(places(results["OUTPUT"])[0] - [1060, 750]).max() < 40
    assert results["ERROR_AFTER"] < 0.5 * results["ERROR_BEFORE"]

    given = {"INPUT": gis.points(x, y, z=x / 100 + z / 2), "FIELD": "z", "THRESHOLD": 3}
    results = design(**given, REPORT=tmp_path / "limit.html")
    assert np.abs(places(results["OUTPUT"])[:, 0] - 300).max() < 150
    assert 0 < results["ERROR_AFTER"] < results["ERROR_BEFORE"] < 0.1
    assert "wrong side of 3" in (tmp_path / "limit.html").read_text(encoding="utf-8")
    north = design(**given, ZONES=gis.polygons(gis.box(0, 600, 1000, 1000)))
    assert places(north["OUTPUT"])[:, 1].min() > 550


@pytest.mark.parametrize("kind", ["raster", "polygons", "bands", "second", "series"])
def test_classes_stacks_and_second_variables_are_planned_with(kind, tmp_path):
    (x, y, z), (east, north) = noisy_field(40, 4, 400, 0.1), gis.centres(gis.DEM_GRID, (60, 60))
    east, north = east - gis.EAST, north - gis.NORTH
    z, wood = z + 3 * (y > 500), (np.abs(east - 500) < 100) & (np.abs(north - 200) < 100)
    codes = np.where(wood, 9, 1 + (north > 500)).astype("int16")
    classes = {"CLASS_RASTERS": [str(gis.write_raster(tmp_path / "c.tif", codes, gis.DEM_GRID))]}
    bands = np.array([relief(east + 70 * k, north - 40 * k) for k in range(5)])
    u, v, _ = scattered(150, 9)
    halves = gis.polygons(gis.box(0, 0, 1000, 500), gis.box(0, 500, 1000, 1000), rock=["a", "b"])
    given = {
        "raster": classes,
        "polygons": {"CLASS_POLYGONS": halves, "CLASS_POLYGON_FIELD": "rock"},
        "bands": {
            "COVARIATES": [str(gis.write_raster(tmp_path / "s.tif", bands, gis.DEM_GRID))],
            "ALL_BANDS": True,
        },
        "second": {
            "SECOND_INPUT": gis.points(u, v, w=np.tanh(v / 50 - 10)),
            "SECOND_FIELDS": ["w"],
        },
        "series": {**classes, "FIELD": None, "FIELDS": ["z", "later"]},
    }[kind]
    kept = (np.abs(x - 500) > 130) | (np.abs(y - 200) > 130)
    stations = gis.points(x[kept], y[kept], z=z[kept], later=(2 * z + np.sin(x / 200))[kept])
    given = {"INPUT": stations, "FIELD": "z", "PIXEL_SIZE": 50, **given}
    results = design(**given)
    mapped = gis.run(
        "manyfields" if kind == "series" else "auto", **given, STDERR=tmp_path / "e.tif"
    )
    stderr = gis.read_raster(mapped["STDERR"]).bands[: 1 + (kind == "series")]
    assert results["ERROR_BEFORE"] == pytest.approx(np.sqrt(np.nanmean(stderr**2)), rel=1e-3)
    assert (np.diff([results["ERROR_BEFORE"], *results["new"]["error"]]) < 0).all()
    assert (np.diff([results["ERROR_BEFORE"], *results["old"]["error"][:30]]) > 0).all()
    if "CLASS_RASTERS" in given:
        # No station has this class, so the first new one goes there.
        assert np.abs(places(results["OUTPUT"])[0] - [500, 200]).max() < 100


def test_a_first_survey_visits_each_class():
    rings = gis.box(0, 0, 930, 1000), gis.box(930, 0, 1000, 900), gis.box(930, 900, 1000, 1000)
    rocks = {
        "CLASS_POLYGONS": gis.polygons(*rings, rock=list("abc")),
        "CLASS_POLYGON_FIELD": "rock",
    }
    x, y = places(design(EXTENT=gis.extent(), **rocks)["OUTPUT"]).T
    assert sorted((x > 930) * (1 + (y > 900))) == [0, 0, 0, 1, 2]


def test_no_station_goes_on_land():
    x, y, z = noisy_field(50, 2)
    wet = np.maximum(np.abs(x - 500), np.abs(y - 500)) > 260
    given = {"INPUT": gis.points(x[wet], y[wet], z=z[wet]), "FIELD": "z", "COUNT": 12}
    results = design(**given, BARRIERS=gis.polygons(gis.box(250, 250, 750, 750)))
    assert np.abs(places(results["OUTPUT"]) - 500).max(axis=1).min() > 250


def series(count=24, months=14):
    x, y, _ = scattered(count, 3)
    rng, names = np.random.default_rng(0), [f"S{k}" for k in range(count)]
    waves = rng.normal(size=(months, 2, 1))
    z = 20 + 3 * np.sin(x / 200 + waves[:, 0]) + 2 * np.cos(y / 150 + waves[:, 1])
    z += 0.2 * rng.normal(size=z.shape)
    month, station = np.nonzero(rng.random(z.shape) > 0.15)
    stamps = [f"{2020 + k // 12}-{k % 12 + 1:02}" for k in month]
    ids = [names[k] for k in station]
    long = gis.points(x[station], y[station], id=ids, date=stamps, z=z[month, station])
    return long, gis.points(x, y, id=names), gis.table(id=ids, date=stamps, z=z[month, station])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"EACH_ALONE": True},
        {"PERIOD": 3},
        {"MASK": "lake", "MASK_IS_BARRIER": True, "PERIOD": 4},
        {"MASK": "lake", "EDGE_VALUE": 20},
    ],
)
def test_a_series_is_planned_for_all_its_dates(options, tmp_path):
    given = {"INPUT": series()[0], "FIELD": "z", "GROUP_FIELD": "date", "PIXEL_SIZE": 50, **options}
    if "MASK" in given:
        given["MASK"] = gis.polygons(gis.box(0, 0, 1000, 1000))
    results = design(**given)
    stderr = gis.read_raster(gis.run("manyfields", **given, STDERR=tmp_path / "e.tif")["STDERR"])
    assert results["ERROR_BEFORE"] == pytest.approx(np.sqrt(np.mean(stderr.bands**2)), rel=1e-3)
    assert results["ERROR_AFTER"] < 0.95 * results["ERROR_BEFORE"]
    old = results["old"]
    assert list(old) == ["station", "rank", "error"]
    assert sorted(old["station"]) == sorted(f"S{k}" for k in range(24))
    assert (np.diff([results["ERROR_BEFORE"], *old["error"][:16]]) > 0).all()


def test_a_long_series_is_sampled_and_its_stations_keep_their_attributes(monkeypatch, tmp_path):
    _, stations, table = series()
    whole = design(INPUT=table, STATIONS=stations, PIXEL_SIZE=50)
    monkeypatch.setattr(dates, "MOST_DATES", 8)
    some = design(INPUT=table, STATIONS=stations, PIXEL_SIZE=50, REPORT=tmp_path / "r.html")
    assert "of the 14 dates stand for all" in some["log"]
    assert some["ERROR_AFTER"] == pytest.approx(whole["ERROR_AFTER"], rel=0.15)
    assert list(some["old"]) == ["id", "rank", "error"]


def test_a_covariate_of_each_date_is_used(tmp_path):
    x, y, _ = scattered(25)
    east, north = gis.centres(gis.DEM_GRID, (60, 60))
    radar = [relief(east - gis.EAST + 90 * k, north - gis.NORTH) for k in range(3)]
    path = gis.write_raster(tmp_path / "radar.tif", np.array(radar), gis.DEM_GRID)
    fields = {f"f{k}": relief(x + 90 * k, y) / 100 + noisy_field(25, k)[2] / 3 for k in range(3)}
    given = {"INPUT": gis.points(x, y, **fields), "FIELDS": list(fields)}
    with_radar = design(**given, SERIES_COVARIATE=path)["ERROR_BEFORE"]
    assert with_radar < 0.5 * design(**given)["ERROR_BEFORE"]


def test_a_first_survey_states_no_error(dem, tmp_path):
    mask, report = gis.polygons(gis.box(0, 0, 600, 1000)), tmp_path / "r.html"
    results = design(MASK=mask, COVARIATES=[str(dem)], COUNT=20, PIXEL_SIZE=None, REPORT=report)
    new, added = results["new"], places(results["OUTPUT"])
    assert (results["ERROR_BEFORE"], results["ERROR_AFTER"], results["old"]) == (None, None, None)
    assert new["error"] == [None] * 20
    assert [new["pair"][k] for k in (0, 1, 2, 18, 19)] == [19, 20, None, 1, 2]
    assert results["OUTPUT"].crs().authid() == gis.UTM
    assert (added > 0).all() and (added < [600, 1000]).all()
    assert np.ptp(relief(*added.T)) > 900
    assert "no error is stated" in report.read_text(encoding="utf-8")


@pytest.mark.parametrize("area", ["EXTENT", "ZONES", "COVARIATES", "CANDIDATES", "degrees"])
def test_any_outline_will_do_for_a_first_survey(area, dem):
    given = {
        "EXTENT": gis.extent(),
        "ZONES": gis.polygons(gis.box(0, 0, 400, 1000), gis.box(600, 0, 1000, 1000)),
        "COVARIATES": [str(dem)],
        "CANDIDATES": gis.stations(200),
    }
    if area == "degrees":
        results = design(EXTENT="175,185,-20,-10 [EPSG:4326]", PIXEL_SIZE=None, COUNT=4)
        assert_allclose(np.abs(places(results["OUTPUT"], 0)[:, 0]), 177.5, atol=1.5)
        return
    added = places(design(**{area: given[area]}, COUNT=9)["OUTPUT"])
    assert len(added) == 9
    assert np.ptp(added, axis=0).min() > 500
    assert area != "ZONES" or (np.abs(added[:, 0] - 500) > 100).all()


def test_saved_layers_are_numbered_and_styled(tmp_path):
    files = {"OUTPUT": tmp_path / "new.gpkg", "RANKING": tmp_path / "old.shp"}
    design(INPUT=gis.stations(12), FIELD="z", **files)
    new, old = (QgsVectorLayer(str(path)) for path in files.values())
    assert new.labelsEnabled() and old.labelsEnabled()
    assert new.labeling().settings().fieldName == '"rank"'
    labels = [item.label() for item in old.renderer().legendSymbolItems()]
    assert (labels[0], labels[-2]) == ("1 to 2: least missed", "10 to 12: most missed")


def test_too_little_and_too_much_are_said(monkeypatch, tmp_path):
    given = {"INPUT": gis.stations(20), "FIELD": "z", "REPORT": tmp_path / "r.html"}
    none = design(**given, MIN_DISTANCE=5000)
    assert "Only 0 of the 5 stations fit: no other candidate is at least 5000 m" in none["warnings"]
    assert none["ERROR_AFTER"] == none["ERROR_BEFORE"]
    only = design(**given, COUNT=0)
    assert (only["new"]["rank"], len(only["old"]["rank"]), only["warnings"]) == ([], 20, "")
    monkeypatch.setattr(dates, "MOST_RANKED", 10)
    assert "At most 10 stations can be ranked" in design(**given)["warnings"]
    for parameters, message in [
        ({}, "for a first survey"),
        ({"FIELD": "z", "EXTENT": gis.extent()}, "leave both empty"),
        ({"COUNT": 0, "EXTENT": gis.extent()}, "1 or more"),
        ({**given, "COUNT": 0}, "one region at a time"),
        ({**given, "THRESHOLD": 1e5}, "sure of its side"),
        ({**given, "ZONES": gis.stations()}, "polygons|Incorrect"),
        ({"INPUT": gis.stations(z=[1.0] * 60), "FIELD": "z"}, "no difference"),
    ]:
        with pytest.raises(QgsProcessingException, match=message):
            design(**parameters)


def test_stations_without_values_have_their_gaps_filled(tmp_path):
    path = ROOT / "tests/data/tables/ten_gauges.csv"
    given = {"INPUT": path, "CRS": "EPSG:32632", "COUNT": 4, "REPORT": tmp_path / "a.html"}
    new = gis.run("design", OUTPUT="memory:", **given)["OUTPUT"]
    old = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2)) @ [1, 1j]
    places = np.array([complex(*each.geometry().asPoint()) for each in new.getFeatures()])
    x, y = (np.linspace(axis.min(), axis.max(), 50) for axis in (old.real, old.imag))
    gaps = np.abs((x + 1j * y[:, None])[..., None] - old).min(axis=-1)
    assert len(places) == 4
    assert np.abs(places[:, None] - old).min() > np.median(gaps)
    assert "present stations kept" in given["REPORT"].read_text(encoding="utf-8")


def test_a_count_past_its_limit_names_the_limit():
    with pytest.raises(QgsProcessingException, match=r"\(COUNT\) must be at most 1000"):
        gis.run("design", INPUT=gis.stations(), FIELD="z", COUNT=1001, OUTPUT="memory:")


def test_bare_points_have_their_gaps_filled():
    x, y, _ = scattered(12)
    assert gis.run("design", INPUT=gis.points(x, y), COUNT=3, OUTPUT="memory:")["N_ADDED"] == 3
