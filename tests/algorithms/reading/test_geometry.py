"""Stations where users have them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qgis.core import (
    QgsFeatureRequest,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProject,
    QgsWkbTypes,
)

from bss.algorithms.reading import records

import gis
from common import scattered, smooth

X, Y, Z = scattered(30)


def test_stations_at_one_place_are_both_used(surface):
    result = surface(
        gis.points(np.r_[X, X[0], X[1] + 0.001], np.r_[Y, Y[:2]], z=np.r_[Z, Z[:2] + 1])
    )
    assert result["rows"]["status"] == ["used"] * 32
    assert result["rows"]["fitted"][0] == pytest.approx(result["rows"]["fitted"][30])
    assert np.abs(result["map"].values - Z.mean()).max() < 4 * np.ptp(Z)


@pytest.mark.parametrize(
    ("kind", "pattern"),
    [
        ("MultiPoint", "MultiPoint(({} {}))"),
        ("PointZ", "PointZ({} {} 7)"),
        ("PointM", "PointM({} {} 7)"),
    ],
)
def test_kinds_of_point(surface, kind, pattern):
    source = gis.layer(
        kind, [pattern.format(gis.EAST + x, gis.NORTH + y) for x, y in zip(X, Y)], z=Z
    )
    plain, result = surface(gis.points(X, Y, z=Z)), surface(source)
    assert_allclose(result["map"].values, plain["map"].values)
    assert result["RESIDUALS"].wkbType() == QgsWkbTypes.singleType(source.wkbType())


def test_a_selection_a_filter_and_unsaved_edits_are_honoured(surface):
    source = gis.points(X, Y, z=np.r_[Z[:20], [1e6] * 10])
    QgsProject.instance().addMapLayer(source)
    expected = pytest.approx(surface(gis.points(X[:20], Y[:20], z=Z[:20]))["LOO_RMSE"], rel=1e-4)
    source.selectByExpression("z < 100")
    selected = surface(QgsProcessingFeatureSourceDefinition(source.id(), True))
    assert selected["LOO_RMSE"] == expected
    assert selected["rows"]["observed"] == selected["rows"]["z"]
    source.setSubsetString("z < 100")
    assert surface(source)["LOO_RMSE"] == expected
    source.setSubsetString("")
    source.startEditing()
    source.deleteFeatures(list(range(21, 31)))
    assert surface(source)["LOO_RMSE"] == expected


@pytest.mark.parametrize(
    ("x", "y", "fits"),
    [
        (X[:2], Y[:2], ["brokenlinemap"]),
        (X[:4], Y[:4], ["auto", "robustspline", "brokenlinemap"]),
        (X, X, ["auto", "robustspline", "brokenlinemap"]),
        (X, 0 * Y, ["auto", "brokenlinemap"]),
        (0 * X, 0 * Y, []),
    ],
)
def test_degenerate_layouts_are_fitted_or_refused(surface, x, y, fits):
    source = gis.points(x, y, z=Z[: len(x)])
    if surface.name in fits:
        assert np.isfinite(surface(source)["map"].values).all()
    else:
        with pytest.raises(
            QgsProcessingException, match=r"at least \d|one line|one place|same [xy]|constant"
        ):
            surface(source)


@pytest.mark.parametrize("name", ["auto", "bss", "robustspline"])
def test_a_bent_strip(name):
    along = np.linspace(0, 12_000, 80)
    x, y = along, 0.7 * np.abs(along - 6000) + 60 * np.random.default_rng(0).uniform(size=80)
    source = gis.points(x, y, z=10 + np.sin(along / 2000))
    result = gis.run(name, INPUT=source, FIELD="z", OUTPUT="TEMPORARY_OUTPUT", **gis.FEW)
    assert "empty area" in result["warnings"]
    assert np.abs(gis.read_raster(result["OUTPUT"]).values - 10).max() < 20


@pytest.mark.parametrize("name", ["auto", "bss", "robustspline", "tinerror"])
def test_a_stray_station_is_named(name):
    names = [f"gauge {k}" for k in range(30)] + ["Null Island"]
    source = gis.points(np.r_[X, -gis.EAST], np.r_[Y, -gis.NORTH], z=np.r_[Z, 10], name_=names)
    result = gis.run(
        name, INPUT=source, FIELD="z", EXTENT=gis.extent(), OUTPUT="TEMPORARY_OUTPUT", **gis.FEW
    )
    assert "stray station(s) lie far from the rest: Null Island (row 31)" in result["warnings"]
    made = gis.read_raster(result["OUTPUT"])
    error = np.nanmedian(np.abs(made.values - smooth(made.x - gis.EAST, made.y - gis.NORTH)))
    assert error < (0.3 if name == "auto" else 2)


@pytest.mark.parametrize("count", [20, 200])
def test_ordinary_stations_raise_no_warning(count):
    assert not gis.run("auto", INPUT=gis.stations(count), FIELD="z", OUTPUT="TEMPORARY_OUTPUT")[
        "warnings"
    ]


@pytest.mark.parametrize("name", ["auto", "bss", "robustspline", "brokenlinemap", "tinerror"])
def test_large_coordinates_change_nothing(name):
    maps = []
    for origin in ((1000, 0), (5e6, 5e6)):
        source = gis.points(X / 100, Y / 100, origin=origin, z=Z)
        result = gis.run(
            name, INPUT=source, FIELD="z", PIXEL_SIZE=0.5, OUTPUT="TEMPORARY_OUTPUT", **gis.FEW
        )
        maps.append(gis.read_raster(result["OUTPUT"]).values)
    assert_allclose(*maps, atol=1e-3)


def test_processings_setting_for_invalid_geometries_does_not_matter():
    context = gis.new_context()
    context.setInvalidGeometryCheck(QgsFeatureRequest.InvalidGeometryCheck.GeometryAbortOnInvalid)
    bow_tie = "Polygon((5e5 5e6,501000 5001000,501000 5e6,5e5 5001000,5e5 5e6))"
    mask = gis.layer("Polygon", [bow_tie])
    result = gis.run(
        "auto",
        context=context,
        INPUT=gis.stations(),
        FIELD="z",
        MASK=mask,
        OUTPUT="TEMPORARY_OUTPUT",
    )
    assert np.isnan(gis.read_raster(result["OUTPUT"]).values).mean() == pytest.approx(0.5, abs=0.01)


def test_wrong_layers_are_refused(monkeypatch):
    with pytest.raises(QgsProcessingException, match="needs points"):
        gis.run(
            "auto",
            INPUT=gis.layer("Polygon", [f"Polygon({gis.ring(0, 0, 1, 1)})"], z=[1.0]),
            FIELD="z",
        )
    with pytest.raises(QgsProcessingException, match="has no rows"):
        gis.run("auto", INPUT=gis.points([], [], z=[]), FIELD="z")
    monkeypatch.setattr(records, "MAX_POINTS", 50)
    with pytest.raises(QgsProcessingException, match="60 points; the limit is 50"):
        gis.run("auto", INPUT=gis.stations(), FIELD="z")
