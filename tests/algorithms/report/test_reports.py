import base64
from html.parser import HTMLParser

import pytest

from bss.algorithms.report import figures

import gis
from common import relief, scattered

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
        ("auto", 5),
        ("bss", 6),
        ("bsse", 8),
        ("robustspline", 5),
        ("brokenlinemap", 8),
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
