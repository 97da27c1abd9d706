"""No input stays open after a run, however it ends. On Windows, an open file is locked."""

import gc
import os
import shutil
from contextlib import suppress

import numpy as np
import pytest
from qgis.core import QgsProcessingException, QgsProcessingFeatureSourceDefinition

import gis
from common import ROOT, scattered


def open_files(folder):
    names = []
    for number in os.listdir("/proc/self/fd"):
        with suppress(OSError):
            names.append(os.readlink(f"/proc/self/fd/{number}"))
    return [name for name in names if name.startswith(str(folder))]


class Cancelling(gis.Log):
    def __init__(self):
        super().__init__()
        self.progressChanged.connect(lambda done: done >= 10 and self.cancel())


@pytest.mark.parametrize("end", ["finished", "refused", "cancelled"])
def test_no_input_stays_open(tmp_path, end):
    inputs = tmp_path / "inputs"
    inputs.mkdir()
    dem = gis.write_raster(inputs / "dem.tif", gis.heights(), gis.DEM_GRID)
    x, y, z = scattered(20)
    layers = {
        "stations.gpkg": gis.points(x, y, z=z, a=z + x / 99, b=z + y / 99, x=x),
        "zones.shp": gis.polygons(gis.box(0, 0, 900, 900), id=[1]),
        "lines.gpkg": gis.layer("LineStringZ", ["LineStringZ(0 0 1, 5 0 3, 9 0 2, 20 0 7)"]),
    }
    for name, layer in layers.items():
        gis.run("native:savefeatures", INPUT=layer, OUTPUT=inputs / name)
    stations, zones, lines = (str(inputs / name) for name in layers)
    given = {"INPUT": stations, "FIELD": "z", "DEM": dem, "COVARIATES": [dem], "MASK": zones}
    given |= {"ZONES": zones, "TARGETS": stations, "PIXEL_SIZE": 100, "COUNT": 2, **gis.FEW}
    many = {"FIELD": None, "FIELDS": ["z", "a", "b"]}
    own = {
        "manyfields": many,
        "fillgaps": many,
        "probability": {"THRESHOLD": 1},
        "compare": {"METHODS": [0]},
        "brokenline": {"X_FIELD": "x"},
        "lineerror": {"INPUT": lines, "FIELD": None},
        "resampleerror": {"INPUT": dem},
    }
    for algorithm in gis.algorithms():
        first = algorithm.destinationParameterDefinitions()[0]
        output = tmp_path / f"{algorithm.name()}.{first.defaultFileExtension()}"
        parameters = {**given, **own.get(algorithm.name(), {}), first.name(): output}
        log, kept = Cancelling() if end == "cancelled" else gis.Log(), None
        if end == "refused":
            # The last step fails, when everything has been read.
            log.progressChanged.connect(lambda done, p=output: done and p.mkdir(exist_ok=True))
            log.progressChanged.connect(
                lambda _, p=output: [*map(shutil.rmtree, p.parent.glob(".bss*"))]
            )
        context = gis.new_context()
        try:
            gis.run(algorithm.id(), log, context, **parameters)
        except QgsProcessingException as error:
            kept = error
        assert (algorithm.name(), open_files(inputs)) == (algorithm.name(), [])
        assert end == "cancelled" or (kept is None) == (end == "finished"), (algorithm.name(), kept)


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    """A folder of inputs of many kinds, which is the working directory."""
    folder = shutil.copytree(ROOT / "tests/data/grids", tmp_path / "inputs")
    monkeypatch.chdir(folder)
    shutil.copy(ROOT / "tests/data/tables/survey.las", folder)
    gis.write_raster("heights.tif", gis.heights(), gis.DEM_GRID)
    gis.write_raster("classes.tif", 1.0 * (gis.heights() > np.median(gis.heights())), gis.DEM_GRID)
    x, y, z = scattered(20)
    fault = f"LineString({gis.EAST + 500} {gis.NORTH}, {gis.EAST + 500} {gis.NORTH + 400})"
    for name, layer in {
        "stations.gpkg": gis.points(x, y, z=z),
        "second.fgb": gis.points(x + 9, y, a=z + x / 99),
        "table.xlsx": gis.table(x=x, y=y, z=z),
        "zones.shp": gis.polygons(gis.box(-50, -50, 1100, 1100), id=[1]),
        "fault.sqlite": gis.layer("LineString", [fault]),
    }.items():
        gis.run("native:savefeatures", INPUT=layer, OUTPUT=folder / name)
    (folder / "broken.csv").write_text("x,y,z\n" + "1,2,3\n" * 600 + "1,2,3,4\n")
    # A file that waits for the garbage collector is still locked.
    gc.disable()
    yield folder
    gc.enable()


DAYS = {"INPUT": "june_days.csv", "FIELD": "rain", "GROUP_FIELD": "date"}


@pytest.mark.parametrize(
    ("given", "refusal"),
    [
        ({"TEMPLATE": "heights.tif", "CLASS_RASTERS": ["classes.tif"], "ALL_BANDS": True}, ""),
        ({"CLASS_POLYGONS": "zones.shp", "CLASS_POLYGON_FIELD": "id"}, ""),
        ({"BARRIERS": "fault.sqlite", "SECOND_INPUT": "second.fgb", "SECOND_FIELDS": ["a"]}, ""),
        ({"INPUT": "table.xlsx", "COVARIATES": None}, ""),
        ({"INPUT": "survey.las", "COVARIATES": None}, ""),
        ({"INPUT": "stations.gpkg|layername=stations", "EXTENT": "heights.tif"}, ""),
        ({"EXTENT": "zones.shp", "MASK": "zones.shp", "TARGET_CRS": "heights.tif"}, ""),
        ({"INPUT": QgsProcessingFeatureSourceDefinition("stations.gpkg", False, 15)}, ""),
        ({"INPUT": "broken.csv"}, "Line 602"),
        ({"FIELD": "depth"}, "has no field"),
        ({"RESIDUALS": "a.foo"}, "unknown extension"),
        ({"MIN_VALUE": 5, "MAX_VALUE": 1}, "above the maximum"),
        ({"COVARIATES": ["heights.tif", "none.tif"]}, "cannot be opened"),
        ({"OUTPUT": "heights.tif"}, "would overwrite"),
        ({**DAYS, "COVARIATES": None, "SERIES_COVARIATE": "day_totals_grib1.vrt"}, ""),
        ({**DAYS, "COVARIATES": None, "SERIES_COVARIATE": "rain.mon.ltm.nc"}, ""),
        ({**DAYS, "SERIES_COVARIATE": "day_totals.grb"}, "no value at any point"),
    ],
)
def test_no_kind_of_input_stays_open(inputs, given, refusal):
    """Not even while the caller keeps the context and the error."""
    usual = {"INPUT": "stations.gpkg", "FIELD": "z", "COVARIATES": ["heights.tif"]}
    name, context, kept = "manyfields" if "GROUP_FIELD" in given else "auto", gis.new_context(), ""
    try:
        gis.run(name, None, context, **{**usual, "RESIDUALS": "memory:", **given})
    except QgsProcessingException as error:
        kept = error
    assert (refusal in str(kept), bool(kept)) == (True, bool(refusal)), kept
    assert open_files(inputs) == []
