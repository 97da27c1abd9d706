"""A run that stops leaves every file as it was."""

import os
import resource
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from osgeo import gdal
from qgis.core import QgsProcessingException

import gis
from common import awkward_stations

FILES = {
    "OUTPUT": "map.tif",
    "STDERR": "error.nc",
    "RESIDUALS": "residuals.shp",
    "REPORT": "report.html",
}


def contents(folder):
    """QGIS saves the statistics of a raster that it has opened, once that is closed."""
    paths = (path for path in folder.iterdir() if path.name != "dem.tif.aux.xml")
    return {path.name: path.is_file() and path.read_bytes() for path in paths}


@pytest.fixture
def earlier(tmp_path):
    """The parameters of a run whose outputs exist already."""
    parameters = {
        "INPUT": gis.stations(),
        "FIELD": "z",
        **{key: tmp_path / name for key, name in FILES.items()},
    }
    gis.run("auto", PIXEL_SIZE=100, **parameters)
    return parameters


@pytest.mark.parametrize("at", [5, 30, 75, 89, 95])
def test_cancelling(earlier, at, tmp_path):
    before, log = contents(tmp_path), gis.Log()
    log.progressChanged.connect(lambda percent: percent > at and log.cancel())
    assert "OUTPUT" not in gis.run("auto", log, **earlier)
    assert log.progress() < 100
    assert contents(tmp_path) == before


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize(
    ("output", "name"),
    [*FILES.items(), ("OUTPUT", "new.asc"), ("RESIDUALS", "new.gpkg"), ("RESIDUALS", "new.csv")],
)
def test_a_full_disk(earlier, output, name, tmp_path):
    before, limits = contents(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (6000, limits[1]))
    try:
        with pytest.raises(QgsProcessingException) as refusal:
            gis.run("auto", INPUT=earlier["INPUT"], FIELD="z", **{output: tmp_path / name})
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "written" in str(refusal.value)
    assert "Traceback" not in str(refusal.value)
    assert contents(tmp_path) == before


def test_a_file_that_cannot_be_replaced_puts_the_others_back(earlier, tmp_path, monkeypatch):
    def replace(source, target, real=os.replace):
        if source == tmp_path / "residuals.dbf":
            raise PermissionError(13, "In use by another process")
        real(source, target)

    before = contents(tmp_path)
    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(QgsProcessingException, match=r"residuals\.dbf cannot be replaced"):
        gis.run("auto", **earlier)
    assert contents(tmp_path) == before


def test_success_takes_away_the_old_sidecars(earlier, tmp_path):
    for name in ("map.tif.aux.xml", "map.tif.ovr", "residuals.qix"):
        (tmp_path / name).write_text("old")
    gis.run("auto", **earlier)
    assert b"old" not in contents(tmp_path).values()


def test_bad_places_are_refused_first(earlier, dem, tmp_path):
    gdal.BuildVRT(str(tmp_path / "dem.vrt"), [dem]).FlushCache()
    # QGIS 3.44 would add them to the file.
    vrt = gdal.Open(str(tmp_path / "dem.vrt"))
    vrt.GetRasterBand(1).ComputeStatistics(False)
    del vrt
    (tmp_path / "link.tif").symlink_to(dem)
    (tmp_path / "folder.tif").mkdir()
    before, shapes = contents(tmp_path), tmp_path / "residuals.shp"
    for parameters, message in (
        ({"OUTPUT": tmp_path / "no" / "map.tif"}, "cannot be written.*No such"),
        ({"OUTPUT": tmp_path / "report.html" / "map.tif"}, "cannot be written"),
        ({"OUTPUT": tmp_path / "folder.tif"}, "is a folder"),
        ({"STDERR": tmp_path / "map.tif"}, "would overwrite the output"),
        ({"RESIDUALS": tmp_path / "out.unknown"}, "unknown extension"),
        ({"INPUT": shapes}, "would overwrite the input"),
        ({"COVARIATES": [dem], "OUTPUT": tmp_path / "link.tif"}, "would overwrite the input"),
        ({"COVARIATES": [str(tmp_path / "dem.vrt")], "OUTPUT": dem}, "would overwrite the input"),
    ):
        with pytest.raises(QgsProcessingException, match=message):
            gis.run("auto", **{**earlier, **parameters})
        assert contents(tmp_path) == before


def test_without_scipy_the_algorithms_say_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "scipy", None)
    with pytest.raises(QgsProcessingException, match="apt install python3-scipy"):
        gis.run("auto", INPUT=gis.stations(), FIELD="z")
    monkeypatch.setenv("FLATPAK_ID", "org.qgis.qgis")
    assert "flatpak run" in gis.algorithms()[0].provider().warningMessage()


@pytest.mark.parametrize(
    "name", ["auto", "bss", "bsse", "robustspline", "brokenlinemap", "tinerror"]
)
@given(
    stations=awkward_stations(),
    settings=st.fixed_dictionaries(
        {},
        optional={
            "TAU_X": st.sampled_from([0, 1e-9, 0.5, 0.99]),
            "TAU": st.sampled_from([1e-9, 0.99]),
            "MX_MIN": st.integers(1, 5),
            "LAMBDA": st.sampled_from([0, 1e-9, 1e9]),
            "EPSILON": st.sampled_from([0, 1e-9, 1e9]),
            "TRANSFORM": st.integers(0, 3),
            "ROBUST": st.booleans(),
            "WEIGHT_FIELD": st.just("t"),
            "MIN_VALUE": st.just(0),
            "SIGNAL_NUGGET": st.just(1),
        },
    ),
)
def test_anything_ends_in_a_finite_map_or_a_clear_refusal(name, stations, settings, tmp_path):
    x, y, z, t = stations
    pixel = max(np.ptp(x), np.ptp(y)) / 20
    if name == "bsse":
        grid = (x.min() - 5 * pixel, pixel or 1, 0, y.max() + 5 * pixel, 0, -pixel or -1)
        settings["DEM"] = gis.write_raster(tmp_path / "dem.tif", np.resize(t, (30, 30)), grid)
    outputs = {"OUTPUT": tmp_path / "map.tif", "RESIDUALS": "memory:", "PIXEL_SIZE": float(pixel)}
    try:
        result = gis.run(
            name,
            INPUT=gis.points(x, y, origin=(0, 0), z=z, t=t),
            FIELD="z",
            **gis.FEW,
            **outputs,
            **settings,
        )
    except QgsProcessingException as error:
        assert "Traceback" not in str(error)
        return
    finite = np.isfinite(gis.read_raster(result["OUTPUT"]).values)
    assert finite.any() if name == "tinerror" else finite.all()
