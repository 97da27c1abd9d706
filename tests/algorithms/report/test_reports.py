import base64
from html.parser import HTMLParser

import numpy as np
import pytest
from qgis.core import QgsVectorLayer

from bss.algorithms.report import figures
from bss.algorithms.report.paths import ShortPaths

import gis
from common import SAMPLES, relief, scattered

NASTY = "<script>alert($x_{$)</script>"
X, Y, Z = scattered(60)


class Report(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        with open(path, encoding="utf-8") as file:
            self.feed(file.read())
        self.images = [
            base64.b64decode(link.partition(",")[2]) for link in self.links if "png" in link[:20]
        ]

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data + " "


def report(name, dem, tmp_path):
    source = gis.points(
        X, Y, name=NASTY, at=X, station=[f"{NASTY} {k}" for k in range(60)], **{NASTY: Z}
    )
    own = {
        "brokenline": {"X_FIELD": "at", "EXPLANATORY_FIELD": "at"},
        "compare": {"METHODS": [3, 5]},
    }
    options = {"INPUT": source, "FIELD": NASTY, "DEM": dem, **gis.FEW, **own.get(name, {})}
    return Report(gis.run(name, REPORT=tmp_path / "report.html", **options)["REPORT"])


@pytest.mark.parametrize(
    ("name", "images"),
    [
        ("auto", 6),
        ("bss", 7),
        ("bsse", 9),
        ("robustspline", 6),
        ("brokenlinemap", 9),
        ("brokenline", 6),
        ("compare", 2),
    ],
)
def test_a_report_is_self_contained_and_users_text_stays_text(name, images, dem, tmp_path):
    page = report(name, dem, tmp_path)
    assert [image[1:4] for image in page.images] == [b"PNG"] * images
    assert all(link.startswith("data:") for link in page.links)
    assert "script" not in page.tags
    assert all(text in page.text for text in (NASTY, "Warnings", "RMSE", "What to cite"))


@pytest.mark.parametrize("name", ["bsse", "brokenline", "compare"])
def test_without_matplotlib_the_tables_remain(name, dem, tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "AVAILABLE", False)
    monkeypatch.delattr(figures, "Figure")
    page = report(name, dem, tmp_path)
    assert (page.images, "table" in page.tags) == ([], True)
    assert "matplotlib" in page.text


def test_the_worst_station_comes_first(tmp_path):
    source = gis.points(X, Y, z=Z + 9 * (X[7] == X), station=[f"gauge {k}" for k in range(60)])
    page = Report(
        gis.run("auto", INPUT=source, FIELD="z", REPORT=tmp_path / "report.html")["REPORT"]
    )
    assert page.text.split("gauge ")[1].startswith("7 (row 8)")


def test_a_report_alone_warns_of_extrapolation(dem, tmp_path):
    low = relief(X, Y) < 1000
    source = gis.points(X[low], Y[low], z=Z[low])
    result = gis.run(
        "auto", INPUT=source, FIELD="z", COVARIATES=[dem], REPORT=tmp_path / "report.html"
    )
    assert "outside the stations' range" in Report(result["REPORT"]).text


def test_a_report_names_no_folder_of_this_computer(tmp_path):
    options = {"INPUT": gis.STATIONS, "FIELD": "tmax_mam", "COVARIATES": [str(SAMPLES / "dem.tif")]}
    result = gis.run("auto", **options, OUTPUT=tmp_path / "map.tif", REPORT=tmp_path / "r.html")
    text = Report(result["REPORT"]).text
    assert all(name in text for name in ("stations.csv", "COVARIATES=dem.tif", "OUTPUT=map.tif"))
    assert not any(str(folder) in text for folder in (tmp_path, SAMPLES))


@pytest.mark.parametrize(
    ("paths", "text", "short"),
    [
        (["C:/Users/Ann/a.csv"], r"INPUT=C:\Users\Ann\a.csv", "INPUT=a.csv"),
        (["C:/My data/a.csv"], "file:///C:/My%20data/a.csv?crs=1", "file:a.csv?crs=1"),
        (["/home/ann/a.csv"], "file:///home/ann/a.csv?crs=1", "file:a.csv?crs=1"),
        (['NETCDF:"/d/f.nc":tp'], 'NETCDF:"/d/f.nc":tp in mm/d/m', 'NETCDF:"f.nc":tp in mm/d/m'),
        (
            ["/d/2020/a.tif", "/d/2021/a.tif"],
            "/d/2020/a.tif, /d/2021/a.tif",
            "2020/a.tif, 2021/a.tif",
        ),
        (["//server/share/a.shp"], r"\\server\share\a.shp", "a.shp"),
        (["/a.csv", "data/b.csv", ""], "mg/kg in data/b.csv", "mg/kg in data/b.csv"),
    ],
)
def test_paths_lose_their_folders_in_any_spelling(paths, text, short):
    assert ShortPaths(paths)(text) == short


def test_the_report_gives_the_area_that_exceeds_a_threshold(tmp_path):
    options = {"INPUT": gis.points(X, Y, z=X / 100), "FIELD": "z", "EXTENT": gis.extent()}
    result = gis.run("probability", **options, THRESHOLD=7, UNITS="mm", REPORT=tmp_path / "r.html")
    page = Report(result["REPORT"])
    assert "Probability that z exceeds 7 mm" in page.text
    assert "above 0.5 on about 30% of the mapped area" in page.text
    assert len(page.images) == 7


def test_a_covariates_effect_is_told_in_the_values_units(dem, tmp_path):
    heights = relief(X, Y)
    options = {"INPUT": gis.points(X, Y, z=20 - 0.0065 * heights), "FIELD": "z"}
    page = Report(
        gis.run("auto", **options, COVARIATES=[dem], REPORT=tmp_path / "r.html")["REPORT"]
    )
    total = float(page.text.split("very high ")[1].split()[0])
    assert total == pytest.approx(0.0065 * np.ptp(np.quantile(heights, [0.01, 0.99])), rel=0.03)


def test_the_zones_are_on_a_map_and_carry_their_names(tmp_path):
    zones = gis.polygons(gis.box(0, 0, 500, 900), gis.box(500, 0, 900, 900), river=["Ure", "Nidd"])
    options = {"INPUT": gis.stations(), "FIELD": "z", "ZONES": zones, "OUTPUT": tmp_path / "z.gpkg"}
    assert "To name them by 'river'" in gis.run("zones", **options)["log"]
    result = gis.run("zones", **options, ZONE_FIELD="river", REPORT=tmp_path / "r.html")
    assert "in the colours of their means" in Report(result["REPORT"]).text
    layer = QgsVectorLayer(result["OUTPUT"])
    assert (layer.labelsEnabled(), layer.labeling().settings().fieldName) == (True, '"zone"')
    assert layer.renderer().classAttribute() == "mean"


def months(name, tmp_path, **given):
    """Two years at 20 gauges, of which July 2021 is the wettest month."""
    ids, dates = [f"g{k}" for k in range(20)], np.arange("2020-01", "2022-01", dtype="M8[M]")
    rain = (
        9 + Z[:20] + np.random.default_rng(0).random((24, 20)) + 9 * (np.arange(24) == 18)[:, None]
    )
    table = gis.table(month=list(map(str, dates)), **dict(zip(ids, rain.T)))
    given = {"INPUT": table, "STATIONS": gis.points(X[:20], Y[:20], id=ids), **given}
    result = gis.run(name, **given, REPORT=tmp_path / "r.html")
    return Report(result["REPORT"]).text, result


def test_a_series_shows_the_map_with_the_highest_mean(tmp_path):
    assert "The estimate of layer, 2021-07" in months("manyfields", tmp_path)[0]


def test_a_normal_year_is_reported_as_one_map_of_totals(tmp_path):
    text, _ = months("manyfields", tmp_path, PERIOD=6, COMBINE=1)
    assert "Map of layer (total of the normal year)" in text
    assert "Root mean square error" in text
    assert "Skill by" not in text


def test_a_series_of_zone_means_is_summed_up_and_mapped(tmp_path):
    zones = gis.polygons(gis.box(0, 0, 900, 900), river=["Ure"])
    text, result = months("zones", tmp_path, ZONES=zones, ZONE_FIELD="river", OUTPUT="memory:")
    means = gis.read_table(result["OUTPUT"])["mean"]
    shown = list(map(float, text.split("Ure ")[1].split()[:3]))
    assert shown == pytest.approx([np.mean(means), min(means), max(means)], abs=0.01)
    assert "in the colours of their means" in text


def test_a_report_describes_and_cites_the_methods_that_ran(dem, tmp_path):
    text = report("compare", dem, tmp_path).text
    assert "has power 2" in text
    assert "coregionalisation" not in text
    assert "Polgár, R." in months("manyfields", tmp_path, METHOD=3, PERIOD=4)[0]


def test_the_dialogs_settings_read_plainly_and_its_command_runs(tmp_path, monkeypatch):
    address = f"{(SAMPLES / 'stations.csv').as_uri()}?xField=lon&yField=lat&crs=EPSG:4326"
    given = {"INPUT": QgsVectorLayer(address, "stations", "delimitedtext"), "FIELD": "tmax_mam"}
    given |= {"CF": True, "PIXEL_SIZE": 0.5, "REPORT": tmp_path / "r.html"}
    text = Report(gis.run("robustspline", **given)["REPORT"]).text
    assert "INPUT stations.csv " in text
    assert "CF" not in text
    assert (
        "CF=true"
        in Report(gis.run("robustspline", **given, OUTPUT=tmp_path / "a.nc")["REPORT"]).text
    )
    monkeypatch.chdir(SAMPLES)
    source = text.split('"INPUT=')[1].split('"')[0]
    assert gis.run("robustspline", INPUT=source, FIELD="tmax_mam")["N_USED"] == 213


@pytest.mark.parametrize("case", ["radar", "fields alone", "all dry", "directions", "a date fails"])
def test_any_series_has_a_map_in_its_report(case, tmp_path):
    days = {f"2020-01-0{k}": (9 + Z + k) * (case != "all dry") for k in (1, 2, 3)}
    if case == "a date fails":
        days["2020-01-01"] = [99.0, *[None] * 59]
    radar = gis.write_raster(tmp_path / "radar.tif", np.array([gis.heights()] * 3), gis.DEM_GRID)
    given = {
        "radar": {"SERIES_COVARIATE": radar},
        "fields alone": {"COVARIATE_FIELDS": ["height"]},
        "directions": {"CIRCULAR": True},
        "a date fails": {"EACH_ALONE": True},
    }.get(case, {})
    source = gis.points(X, Y, height=relief(X, Y), **days)
    result = gis.run("manyfields", INPUT=source, **given, REPORT=tmp_path / "r.html")
    assert "The map with the highest mean" in Report(result["REPORT"]).text
