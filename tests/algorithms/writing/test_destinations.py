"""Every way to name an output, and outputs that are open or locked."""

import os
import stat
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from osgeo import gdal
from qgis.core import (
    QgsApplication,
    QgsDataSourceUri,
    QgsProcessingAlgRunnerTask,
    QgsProcessingException,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QEventLoop

from bss.algorithms.toolbox import values
from bss.algorithms.writing import staging

import gis
from common import ROOT, scattered

X, Y, Z = scattered(60)


def quick(**parameters):
    return gis.run("bss", **{"INPUT": gis.stations(), "FIELD": "z", **gis.FEW, **parameters})


def in_background(**parameters):
    """As the dialog runs it. Returns the results and the log."""
    algorithm = QgsApplication.processingRegistry().createAlgorithmById("bss:bss")
    context, log, loop, outcome = gis.new_context(), gis.Log(), QEventLoop(), {}
    task = QgsProcessingAlgRunnerTask(
        algorithm, {"FIELD": "z", **gis.FEW, **parameters}, context, log
    )
    task.executed.connect(lambda _, results: (outcome.update(results), loop.quit()))
    QgsApplication.taskManager().addTask(task)
    loop.exec()
    return outcome


@pytest.fixture
def windows_locks(monkeypatch):
    """As on Windows, a file that this process has open can be neither moved nor replaced."""

    def guarded(real):
        def move(source, target):
            held = {os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()}
            if held & {os.path.realpath(source), os.path.realpath(target)}:
                raise PermissionError(13, "In use by another process")
            return real(source, target)

        return move

    monkeypatch.setattr(os, "replace", guarded(os.replace))
    monkeypatch.setattr(os, "rename", guarded(os.rename))
    monkeypatch.setattr(staging, "PATIENCE", 0.2)


@pytest.mark.parametrize("run", [quick, in_background])
@pytest.mark.parametrize("suffix", ["gpkg", "shp"])
def test_loaded_results_are_replaced_and_show_the_new_ones(run, suffix, windows_locks, tmp_path):
    files = {"OUTPUT": str(tmp_path / "map.tif"), "RESIDUALS": str(tmp_path / f"out.{suffix}")}
    quick(EXTENT=gis.extent(), PIXEL_SIZE=50, **files)
    raster, points = QgsProject.instance().addMapLayers(
        [QgsRasterLayer(files["OUTPUT"], "mine"), QgsVectorLayer(files["RESIDUALS"])]
    )
    raster.renderer().setOpacity(0.5)
    assert raster.dataProvider().block(1, raster.extent(), 20, 20).value(5, 5) < 20
    assert len(list(points.getFeatures())) == 60
    source = gis.points(X[:40], Y[:40], z=Z[:40] + 100)
    result = run(INPUT=source, EXTENT=gis.extent(0, 2000), PIXEL_SIZE=50, **files)
    assert result["OUTPUT"] == files["OUTPUT"]
    assert (raster.name(), raster.width(), raster.extent().width()) == ("mine", 40, 2000)
    assert raster.dataProvider().block(1, raster.extent(), 40, 20).value(5, 5) > 100
    assert raster.renderer().opacity() == 0.5
    assert points.featureCount() == len(list(points.getFeatures())) == 40


def test_another_programs_lock_is_found_before_the_work(windows_locks, tmp_path):
    quick(RESIDUALS=tmp_path / "out.shp")
    log = gis.Log()
    locked = pytest.raises(QgsProcessingException, match=r"out\.dbf is locked")
    with (tmp_path / "out.dbf").open("rb"), locked:
        quick(log=log, RESIDUALS=tmp_path / "out.shp")
    assert log.progress() == 0


def test_a_lock_behind_our_own_leaves_the_old_layer_and_names_no_output(windows_locks, tmp_path):
    path = quick(OUTPUT=tmp_path / "map.tif", PIXEL_SIZE=100)["OUTPUT"]
    layer = QgsProject.instance().addMapLayer(QgsRasterLayer(path))
    with open(path, "rb"):
        assert "OUTPUT" not in in_background(INPUT=gis.stations(), OUTPUT=path)
    assert (layer.isValid(), layer.width(), list(tmp_path.glob(".*"))) == (True, 10, [])


def test_open_layers_that_the_output_cannot_stand_in_for(tmp_path):
    path = quick(RESIDUALS=tmp_path / "all.gpkg")["RESIDUALS"]
    quick(RESIDUALS=f"{path}|layername=other")
    layer = QgsProject.instance().addMapLayer(QgsVectorLayer(f"{path}|layername=other", "other"))
    with pytest.raises(QgsProcessingException, match="also holds the layer 'other'"):
        quick(RESIDUALS=path)
    layer.startEditing()
    with pytest.raises(QgsProcessingException, match="being edited"):
        quick(RESIDUALS=f"{path}|layername=other")
    layer.rollBack()


def test_only_the_main_thread_touches_project_layers(dem, tmp_path, monkeypatch):
    strays = []

    def watched(name, real):
        def method(self, *arguments):
            # A run may open layers of its own, which have no parent.
            if self.parent() and threading.current_thread() is not threading.main_thread():
                strays.append(name)
            return real(self, *arguments)

        return method

    path = quick(OUTPUT=tmp_path / "map.tif")["OUTPUT"]
    mask = gis.layer("Polygon", [f"Polygon({gis.ring(0, 0, 500, 500)})"])
    source, *_ = QgsProject.instance().addMapLayers([gis.stations(), mask, QgsRasterLayer(path)])
    names = "source name crs fields extent dataProvider isModified getFeatures reload setDataSource"
    for kind in (QgsVectorLayer, QgsRasterLayer):
        for name in (name for name in names.split() if hasattr(kind, name)):
            monkeypatch.setattr(kind, name, watched(name, getattr(kind, name)), raising=False)
    given = {"INPUT": source.id(), "MASK": mask, "EXTENT": mask.id(), "RESIDUALS": "memory:"}
    assert in_background(OUTPUT=path, **given)["N_USED"] == 60
    assert strays == []


def test_results_have_ordinary_permissions_and_come_from_an_ordinary_folder(tmp_path):
    log, modes = gis.Log(), set()
    log.progressChanged.connect(
        lambda _: modes.update(p.stat().st_mode for p in tmp_path.glob(".*"))
    )
    quick(log=log, OUTPUT=tmp_path / "map.tif")
    (tmp_path / "folder").mkdir()
    (tmp_path / "file").touch()
    assert modes == {(tmp_path / "folder").stat().st_mode}
    assert (
        stat.S_IMODE((tmp_path / "map.tif").stat().st_mode ^ (tmp_path / "file").stat().st_mode)
        == 0
    )


def test_a_protected_folder_is_refused_at_the_first_attempt(tmp_path, monkeypatch):
    attempts = []

    def refuse(*arguments, **options):
        attempts.append(arguments)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(Path, "mkdir", refuse)
    with pytest.raises(QgsProcessingException, match=r"denied\. Choose another folder"):
        quick(OUTPUT=tmp_path / "map.tif")
    assert len(attempts) == 1


@pytest.mark.parametrize("suffix", ["sdat", "bil", "ers", "rst", "xyz"])
def test_nodata_and_the_crs_survive_or_the_format_is_refused(suffix, tmp_path):
    mask = gis.layer("Polygon", [f"Polygon({gis.ring(0, 0, 500, 500)})"])
    options = {"MASK": mask, "EXTENT": gis.extent(), "PIXEL_SIZE": 100}
    expected = gis.read_raster(quick(OUTPUT="TEMPORARY_OUTPUT", **options)["OUTPUT"]).values
    layer = QgsRasterLayer(quick(OUTPUT=tmp_path / f"map.{suffix}", **options)["OUTPUT"])
    block = layer.dataProvider().block(1, layer.extent(), 10, 10)
    shown = [np.nan if block.isNoData(k) else block.value(k) for k in range(100)]
    assert_allclose(shown, expected.ravel(), rtol=1e-6)
    assert layer.crs().toProj() == mask.crs().toProj()


@pytest.mark.parametrize("name", ["O'Brien/all.gpkg", "Val d'Aosta.gpkg"])
@pytest.mark.parametrize("by_hand", [False, True])
def test_apostrophes_in_save_to_geopackage(name, by_hand, tmp_path):
    path, uri = tmp_path / name, QgsDataSourceUri()
    path.parent.mkdir(exist_ok=True)
    uri.setDatabase(str(path))
    uri.setDataSource("", "l'eau", "geom")
    quick(
        RESIDUALS=f"ogr:dbname='{path}' table=\"l'eau\" (geom)" if by_hand else f"ogr:{uri.uri()}"
    )
    assert [file for file in tmp_path.rglob("*") if file.is_file()] == [path]
    assert QgsVectorLayer(f"{path}|layername=l'eau").featureCount() == 60


@pytest.mark.parametrize("form", ["{}|layername=a", "ogr:dbname='{}' table=\"a\" (geom)", "{}"])
def test_a_scripted_append_appends(form, tmp_path):
    path = quick(RESIDUALS=tmp_path / "a.gpkg")["RESIDUALS"]
    quick(INPUT=gis.stations(40), RESIDUALS=gis.appending(form.format(path), z="observed * 0 + 1"))
    assert gis.read_table(path)["z"] == [*Z, *[1.0] * 40]


def test_gdals_memory_takes_rasters_and_tables():
    result = quick(OUTPUT="/vsimem/bss/map.tif", RESIDUALS="/vsimem/bss/out.shp", PIXEL_SIZE=100)
    assert gis.read_raster(result["OUTPUT"]).values.shape == (10, 10)
    assert gis.read_table(result["RESIDUALS"])["observed"] == pytest.approx(Z)
    gdal.RmdirRecursive("/vsimem/bss")


def test_a_chosen_format_is_honoured(tmp_path, monkeypatch):
    """Only QGIS 4 has the choice, so here the one call that reads it is replaced."""
    monkeypatch.setattr(values, "chosen_raster_format", lambda _: "COG")
    path = quick(OUTPUT=QgsProcessingOutputLayerDefinition(str(tmp_path / "map.tif")))["OUTPUT"]
    assert gis.read_raster(path).metadata["LAYOUT"] == "COG"


def test_date_times_in_another_time_zone(tmp_path):
    command = [sys.executable, ROOT / "tests/summer_time.py", tmp_path]
    done = subprocess.run(command, env={**os.environ, "TZ": "Europe/Berlin"}, capture_output=True)
    assert done.stdout.split()[-1:] == [b"agreed"], done.stderr.decode()
