"""Large files take a faster way in, which must give what QGIS gives."""

from unittest.mock import ANY

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qgis.core import QgsVectorLayer

from bss.algorithms.reading import large_files, records
from bss.algorithms.reading.shapefiles import plain_shapefile
from bss.core.progress import silent

import gis
from common import scattered

X, Y, Z = scattered(150)


@pytest.fixture
def both_ways(monkeypatch):
    """The residuals, checked to be the same both ways, and whether the fast way was taken."""

    def run(source):
        options = {"INPUT": source, "FIELD": "z", "RESIDUALS": "memory:", **gis.FEW}
        slow, calls, read = (
            gis.read_table(gis.run("bss", **options)["RESIDUALS"]),
            [],
            records.LayerRecords.read,
        )

        def spy(self, indices, points, progress):
            calls.append(points)
            return read(self, indices, points, progress)

        monkeypatch.setattr(large_files, "LEAST", 0)
        monkeypatch.setattr(records.LayerRecords, "read", spy)
        assert gis.read_table(gis.run("bss", **options)["RESIDUALS"]) == slow
        return slow["status"].count("used"), not any(calls)

    return run


@pytest.mark.parametrize("suffix", ["gpkg", "shp"])
@pytest.mark.parametrize(
    ("kind", "last", "used", "fast"),
    [
        ("Point", "Point(5 5)", 149, True),
        ("PointZ", "PointZ(5 5 1)", 149, True),
        ("Point", None, 148, ANY),
        ("MultiPoint", "MultiPoint((5 5),(6 6))", 150, False),
    ],
)
def test_ogr_files(both_ways, suffix, kind, last, used, fast, tmp_path):
    places = [f"{kind}({x} {y}{' 1' * (kind == 'PointZ')})" for x, y in zip(X[1:], Y[1:])]
    source = gis.layer(kind, [*places, last], label=["a"] * 150, z=[*Z[:120], None, *Z[121:]])
    path = gis.run("native:savefeatures", INPUT=source, OUTPUT=tmp_path / f"points.{suffix}")[
        "OUTPUT"
    ]
    assert both_ways(path) == (used, fast)


def test_a_filter_is_never_bypassed(both_ways, tmp_path):
    path = gis.run("native:savefeatures", INPUT=gis.stations(150), OUTPUT=tmp_path / "points.gpkg")[
        "OUTPUT"
    ]
    assert both_ways(f"{path}|subset=fid <= 120") == (120, False)


@pytest.mark.parametrize(
    ("last", "used", "fast"),
    [
        ("5,5,\n", 150, True),
        ("\n5,5,7\n", 151, False),
        ("east,5,7\n", 150, False),
        ("5,5,NA\n", 150, False),
    ],
)
def test_delimited_text(both_ways, last, used, fast, tmp_path):
    path = tmp_path / "points é.csv"
    np.savetxt(path, np.c_[X, Y, Z], "%.6f", ",", header="x,y,z", comments="")
    path.write_text(path.read_text() + last)
    layer = QgsVectorLayer(
        f"{path.as_uri()}?type=csv&xField=x&yField=y&crs={gis.UTM}", "points", "delimitedtext"
    )
    assert both_ways(layer) == (used, fast)


@pytest.mark.parametrize("kind", ["Point", "PointZ", "PointM"])
def test_a_plain_shapefile_is_read_without_gdal_and_any_other_is_not(both_ways, kind, tmp_path):
    places = [f"{kind}({x} {y}{' 1' * (kind != 'Point')})" for x, y in zip(X, Y)]
    source = gis.layer(kind, places, label=["a"] * 150, z=list(Z - 10))
    path = tmp_path / "points.shp"
    gis.run("native:savefeatures", INPUT=source, OUTPUT=path)
    assert_allclose(plain_shapefile(path, ["z"], silent), [range(150), X, Y, Z - 10], atol=1e-14)
    assert both_ways(str(path)) == (150, True)
    assert plain_shapefile(path, ["label"], silent) is None

    records = bytearray(path.with_suffix(".dbf").read_bytes())
    records[int.from_bytes(records[8:10], "little")] = ord("*")
    copy = tmp_path / "other.shp"
    for suffix in (".shp", ".shx"):
        copy.with_suffix(suffix).write_bytes(path.with_suffix(suffix).read_bytes())
    for damaged in (records, path.with_suffix(".dbf").read_bytes()[:-500]):
        copy.with_suffix(".dbf").write_bytes(damaged)
        assert plain_shapefile(copy, ["z"], silent) is None


@pytest.mark.parametrize("delimited", [False, True])
def test_a_large_table_that_is_sorted_by_its_unit(delimited, tmp_path):
    x, y, z = scattered(large_files.LEAST)
    z, late = np.round(z - z.min() + 1, 2), np.arange(len(z)) > 15_000
    values, units = np.where(late, z / 1000, z), np.where(late, "mg/L", "ug/L")
    path = tmp_path / "a.csv"
    np.savetxt(path, np.c_[x, y, values, units], "%s", ",", header="x,y,z,unit", comments="")
    source = f"delimitedtext://{path.as_uri()}?type=csv&xField=x&yField=y&crs={gis.UTM}"
    if not delimited:
        source = gis.run("native:savefeatures", INPUT=source, OUTPUT=tmp_path / "a.gpkg")["OUTPUT"]
    result = gis.run("bss", INPUT=source, FIELD="z", RESIDUALS="memory:", **gis.FEW)
    assert_allclose(gis.read_table(result["RESIDUALS"])["observed"], z)
