"""The plugin as it is shipped: from its zip, in qgis_process and in desktop QGIS; and by pip."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from qgis.core import QgsProcessingModelAlgorithm
from qgis.PyQt.QtCore import QUrl

import gis
from common import ROOT, SAMPLES

POINTS = (
    f"delimitedtext://{(SAMPLES / 'stations.csv').as_uri()}?xField=lon&yField=lat&crs=EPSG:4326"
)
MODEL = "reproject-interpolate-contour.model3"
#: Beside INPUT, what each job needs, which its dialog must show as it opens.
NEEDED = {
    "auto": "FIELD COVARIATES",
    "bss": "FIELD",
    "bsse": "FIELD DEM",
    "robustspline": "FIELD",
    "brokenline": "X_FIELD FIELD",
    "brokenlinemap": "FIELD DEM",
    "compare": "FIELD DEM METHODS",
    "zones": "STATIONS FIELD ZONES ZONE_FIELD COVARIATES",
    "probability": "FIELD THRESHOLD COVARIATES",
    "simulate": "FIELD COUNT COVARIATES",
    "manyfields": "STATIONS FIELD COVARIATES PERIOD COMBINE",
    "fillgaps": "STATIONS FIELD COVARIATES",
    "design": "STATIONS FIELD COUNT COVARIATES MASK",
    "lineerror": "ERROR_VARIANCE",
    "tinerror": "FIELD ERROR_VARIANCE",
    "resampleerror": "ERROR_VARIANCE",
}


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """A repository whose one commit is the working tree."""
    path = tmp_path_factory.mktemp("clone") / "checkout"
    passing = shutil.ignore_patterns(".git", ".venv", ".hypothesis", ".*cache", "__pycache__")
    shutil.copytree(ROOT, path, ignore=passing)
    identity = ["-c", "user.name=tests", "-c", "user.email=", "-c", "commit.gpgsign=false"]
    for command in (["init"], ["add", "."], [*identity, "commit", "-m", "Test"]):
        subprocess.run(["git", *command], cwd=path, check=True, capture_output=True)
    return path


@pytest.fixture(scope="module")
def plugins(clone):
    archive = subprocess.check_output(["bash", clone / "scripts/build-zip.sh"], text=True).strip()
    with zipfile.ZipFile(archive) as file:
        file.extractall(clone.parent / "plugins")
    return clone.parent / "plugins"


@pytest.fixture(scope="module")
def process(plugins):
    places = {"plugins": plugins, "profile": plugins.parent / "profile"}
    gis.qgis_process("plugins", "enable", "bss", **places)

    def run(algorithm, check=True, **parameters):
        pairs = [
            f"{k}={v}"
            for k, given in parameters.items()
            for v in (given if isinstance(given, list) else [given])
        ]
        done = gis.qgis_process("run", algorithm, "--json", "--", *pairs, check=check, **places)
        return json.loads(done.stdout[done.stdout.index("{") :])["results"] if check else done

    return run


def test_the_zip_has_what_the_plugin_repository_wants(plugins):
    assert os.listdir(plugins) == ["bss"]
    names = set(os.listdir(plugins / "bss"))
    assert {"metadata.txt", "__init__.py", "LICENSE", "icons", "samples"} <= names
    assert not names & {"tests", "benchmarks", ".ci"}


def test_help_works_from_the_zip(plugins, process):
    places = {"plugins": plugins, "profile": plugins.parent / "profile"}
    text = gis.qgis_process("help", "bss:auto", "--json", **places).stdout
    url = json.loads(text[text.index("{") :])["algorithm_details"]["help_url"]
    page = Path(QUrl(url).toLocalFile()).with_name("tutorial.html").read_text(encoding="utf-8")
    assert (plugins / "bss/docs/images/map.png").resolve(strict=True).as_uri() in page


def test_colorados_temperature_follows_the_relief(process, tmp_path):
    options = {"INPUT": POINTS, "FIELD": "tmax_mam", "MX_MAX": 10, "MY_MAX": 10}
    bss = process("bss:bss", OUTPUT=tmp_path / "bss.tif", **options)
    bsse = process("bss:bsse", DEM=gis.DEM, OUTPUT=tmp_path / "bsse.tif", **options)
    auto = process(
        "bss:auto",
        INPUT=gis.STATIONS,
        FIELD="tmax_mam",
        COVARIATES=gis.DEM,
        OUTPUT=tmp_path / "auto.tif",
    )
    assert auto["LOO_RMSE"] < bsse["LOO_RMSE"] < 0.5 * bss["LOO_RMSE"]
    for result in (bsse, auto):
        temperature, height = (
            gis.read_raster(path).values.ravel() for path in (result["OUTPUT"], gis.DEM)
        )
        assert np.corrcoef(temperature, height)[0, 1] < -0.85


def test_the_other_algorithms_run_on_the_sample(process, tmp_path):
    stations, raster = (
        {"INPUT": gis.STATIONS, "FIELD": "tmax_mam"},
        {"OUTPUT": tmp_path / "out.tif"},
    )
    table = {"OUTPUT": tmp_path / "out.csv"}
    line = gis.layer("LineString", ["LineString(-108 39,-106 39.5,-104 39)"], "EPSG:4326")
    draped = gis.run(
        "native:setzfromraster", INPUT=line, RASTER=gis.DEM, BAND=1, OUTPUT=tmp_path / "line.gpkg"
    )
    for name, parameters, key, low, high in (
        ("robustspline", {**stations, **raster}, "EF", 0.6, 1),
        ("brokenlinemap", {**stations, "DEM": gis.DEM, "M_MAX": 5, **raster}, "EF", 0.85, 1),
        ("brokenline", {**stations, "X_FIELD": "elev", **table}, "EF", 0.7, 1),
        (
            "lineerror",
            {"INPUT": draped["OUTPUT"], "ERROR_VARIANCE": 3, **table},
            "MEAN_VARIANCE",
            1.999,
            2.001,
        ),
        ("tinerror", {**stations, "ERROR_VARIANCE": 4, **raster}, "MEAN_VARIANCE", 1.999, 2.001),
        (
            "resampleerror",
            {"INPUT": gis.DEM, "ERROR_VARIANCE": 9, **raster},
            "MEAN_VARIANCE",
            3.999,
            4.001,
        ),
        (
            "manyfields",
            {"INPUT": gis.STATIONS, "FIELDS": ["tmax_mam", "tmin_mam"], **raster},
            "N_BANDS",
            1,
            3,
        ),
    ):
        assert low < process(f"bss:{name}", **parameters)[key] < high, name
    assert process("bss:compare", **stations, METHODS="3,5", **table)["BEST"] == "Ordinary kriging"


def test_the_tutorials_commands_run(plugins, process, tmp_path, monkeypatch):
    text = (plugins / "bss/docs/tutorial.md").read_text(encoding="utf-8").replace("\\\n", "")
    commands = [
        shlex.split(line) for line in text.splitlines() if line.startswith("qgis_process run")
    ]
    shutil.copytree(plugins / "bss/samples", tmp_path, dirs_exist_ok=True)
    assert {"bss:zones", "bss:probability", "bss:simulate", "bss:fillgaps"} < {
        c[2] for c in commands
    }
    monkeypatch.chdir(tmp_path)
    for command in (each for each in commands if each[2] not in ("bss:compare", MODEL)):
        assert process(command[2], **dict(word.split("=", 1) for word in command[4:]))


def test_a_refusal_gives_exit_code_1(process):
    done = process("bss:auto", check=False, INPUT=gis.STATIONS, FIELD="tmax")
    assert done.returncode == 1
    assert "Did you mean 'tmax_mam'" in done.stdout + done.stderr


def test_the_example_model_runs(process, plugins, tmp_path):
    outputs = {
        "interpolate:Surface": tmp_path / "map.tif",
        "contour:Contours": tmp_path / "lines.gpkg",
    }
    process(
        plugins / "bss/samples" / MODEL,
        STATIONS=POINTS,
        CRS="EPSG:32613",
        FIELD="tmax_mam",
        DEM=gis.DEM,
        **outputs,
    )
    assert gis.read_raster(tmp_path / "map.tif").crs == "32613"
    assert {10, 20} <= set(gis.read_table(tmp_path / "lines.gpkg")["value"])


def test_a_model_with_the_automatic_surface_is_saved_and_reopened(tmp_path):
    text = (SAMPLES / MODEL).read_text().replace("bss:bsse", "bss:auto")
    (tmp_path / "first.model3").write_text(text)
    first, second = QgsProcessingModelAlgorithm(), QgsProcessingModelAlgorithm()
    assert first.fromFile(str(tmp_path / "first.model3"))
    step = first.childAlgorithm("interpolate")
    step.addParameterSources("COVARIATES", step.parameterSources()["DEM"])
    assert first.toFile(str(tmp_path / "second.model3"))
    assert second.fromFile(str(tmp_path / "second.model3"))
    outputs = {
        definition.name(): "TEMPORARY_OUTPUT"
        for definition in second.destinationParameterDefinitions()
    }
    result = gis.run(
        second, STATIONS=POINTS, CRS="EPSG:32613", FIELD="tmax_mam", DEM=gis.DEM, **outputs
    )
    (surface,) = (value for key, value in result.items() if key.lower().endswith("surface"))
    assert np.nanmin(gis.read_raster(surface).values) < 3


def test_a_tour_of_desktop_qgis(plugins, tmp_path):
    folder = os.environ.get("BSS_SCREENSHOTS", str(tmp_path))
    environment = {
        **os.environ,
        "QT_QPA_PLATFORM": "xcb",
        "QGIS_PLUGINPATH": str(plugins),
        "BSS_TOUR": folder,
    }
    del environment["PYTHONPATH"], environment["QGIS_CUSTOM_CONFIG_PATH"]
    # The news feed, the plugin manager and a missing font would otherwise go online.
    settings = tmp_path / "settings.ini"
    settings.write_text(
        "[core]\nNewsFeed\\httpsfeedqgisorg\\disabled=true\n[qgis]\ncheckVersion=false\n"
        "[fonts]\ndownloadMissingFonts=false\n"
    )
    program = [
        shutil.which("qgis.bin") or "qgis",
        "--nologo",
        "--noversioncheck",
        "--profiles-path",
        tmp_path,
    ]
    program += ["--globalsettingsfile", settings, "--code", ROOT / "tests/desktop_tour.py"]
    screen = ["xvfb-run", "-a", "-s", "-screen 0 1366x768x24"]
    subprocess.run([*screen, "timeout", "600", *program], env=environment, check=True)
    seen, ramp = json.loads(Path(folder, "seen.json").read_text()), "singlebandpseudocolor"
    assert seen.get("error") is None
    for name, shown in seen.pop("in view").items():
        assert {"INPUT", *NEEDED[name].split()} <= set(shown), name
    log = Path(folder, "auto-log.txt").read_text(encoding="utf-8").strip().splitlines()
    assert [line.split(":")[0] for line in log[-4:-1]] == ["Made", "Expected error", "To check"]
    assert Path(folder, "search.csv").is_file()
    # Newer QGIS lists a report that was made. None may be announced where it was skipped.
    for name in ("auto", "zones", "design"):
        seen[name] = [each for each in seen[name] if each != "HTML output"]
    seen["design"].sort()
    styled = [["tmax_mam residuals", "RuleRenderer"], ["tmax_mam", ramp]]
    assert seen == {
        "bsse": [
            ["tmax_mam residuals (BSSE)", "RuleRenderer"],
            ["search", None],
            ["tmax_mam (BSSE)", ramp],
        ],
        "order": [
            "tmax_mam residuals (robust spline)",
            "tmax_mam contours (robust spline)",
            "tmax_mam (robust spline)",
            "tmax_mam residuals (BSSE)",
            "search",
            "tmax_mam (BSSE)",
        ],
        "scrolled by": 0,
        "menu": ["tmax_mam residuals", "tmax_mam", "stations", "basins", "dem", "rain_by_month"],
        "legend shows": True,
        "starts on": [True, None, True],
        "unloaded": True,
        "algorithms": 16,
        "auto": [*styled, ["tmax_mam standard error", ramp]],
        "zones": [["ppt_mam zone means", "graduatedSymbol"]],
        "probability": [["ppt_mam probability", ramp]],
        "simulate": [["ppt_mam realisations", ramp]],
        "design": [
            ["ppt_mam new stations", "singleSymbol"],
            ["ppt_mam order of closing", "RuleRenderer"],
        ],
        "cancelled": ["Cancelled at your request"],
        "manyfields": [["rain_by_month summary", None], ["rain_by_month", ramp]],
        "annual": [
            ["rain_by_month contours (total of the normal year)", "singleSymbol"],
            ["rain_by_month summary (total of the normal year)", None],
            ["rain_by_month (total of the normal year)", ramp],
        ],
        "bands": [1, 2, 60],
        "workbook": [["lead residuals", "RuleRenderer"], ["lead", ramp]],
        "twice": [[False, 8, True], [True, 3, True]],
        "stale": 0,
        "help": True,
        "fits": True,
    }


def test_the_plugin_loads_without_scipy():
    code = """
import sys
sys.modules["scipy"] = None
from qgis.core import QgsApplication
application = QgsApplication([], False)
import bss
plugin = bss.classFactory(None)
plugin.initProcessing()
print(len(plugin.provider.algorithms()), plugin.provider.warningMessage(), flush=True)
import os
os._exit(0)
"""
    assert subprocess.check_output([sys.executable, "-c", code]).startswith(
        b"16 BSS needs the Python package scipy"
    )


def test_pip_installs_the_core(clone, tmp_path):
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--target", tmp_path]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", *offline, f"git+{clone.as_uri()}"],
        check=True,
    )
    code = "from bss.core import *; print(fit_auto([0, 1, 0], [0, 0, 1], [2, 2, 2]).predict(1, 1))"
    environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
    assert (
        subprocess.check_output([sys.executable, "-c", code], env=environment, cwd=tmp_path)
        == b"2.0\n"
    )
