"""Outputs to a real PostgreSQL with PostGIS, which listens on a private socket alone."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from qgis.core import (
    QgsProcessingException,
    QgsProcessingUtils,
    QgsProject,
    QgsProviderRegistry,
    QgsVectorLayer,
)

import gis


@pytest.fixture(scope="module")
def socket():
    programs = max(Path("/usr/lib/postgresql").glob("*/bin"))
    folder = Path(tempfile.mkdtemp(prefix="bss-pg-"))
    # The server refuses to run as root.
    user = {"user": "postgres"} if os.geteuid() == 0 else {}
    if user:
        shutil.chown(folder, "postgres")

    def call(program, *arguments):
        command = [programs / program, "-D", folder / "data", *arguments]
        subprocess.run(command, check=True, cwd=folder, stdout=subprocess.DEVNULL, **user)

    call("initdb", "-U", "tests", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync")
    call("pg_ctl", "-w", "-l", folder / "log", "-o", f"-F -h '' -k {folder}", "start")
    # Before QGIS connects: it remembers whether a database has PostGIS.
    psql = [programs / "psql", "-q", "-h", folder, "-U", "tests", "postgres"]
    subprocess.run([*psql, "-c", "CREATE EXTENSION postgis"], check=True)
    yield folder
    call("pg_ctl", "-m", "immediate", "stop")
    shutil.rmtree(folder)


class Database:
    def __init__(self, socket):
        self.address = f"dbname='postgres' host={socket} user='tests'"
        metadata = QgsProviderRegistry.instance().providerMetadata("postgres")
        self.sql = metadata.createConnection(self.address, {}).executeSql

    def table(self, name, key="id", schema='"public".'):
        return f"{self.address} key='{key}' table={schema}\"{name}\" (geom)"

    def layer(self, name):
        return QgsVectorLayer(self.table(name), name, "postgres")

    def count(self, name):
        return self.sql(f"SELECT count(*) FROM {name}")[0][0]


@pytest.fixture
def database(socket):
    database = Database(socket)
    database.sql("DROP TABLE IF EXISTS gauges, result CASCADE")
    source, target = gis.stations(code=[7] * 60), f"postgres://{database.table('gauges')}"
    gis.run("native:centroids", INPUT=source, OUTPUT=target)
    return database


def quick(source, **parameters):
    return gis.run("bss", INPUT=source, FIELD="z", **gis.FEW, **parameters)


def test_residuals_go_to_a_table_and_replace_the_last_ones(database):
    for count in (60, 40):
        result = quick(gis.stations(count), RESIDUALS=f"postgres://{database.table('result')}")
        made = QgsVectorLayer(result["RESIDUALS"].removeprefix("postgres://"), "made", "postgres")
        assert made.featureCount() == database.count("result") == count
    assert database.sql("SELECT * FROM pg_class WHERE relname LIKE 'bss_trial%'") == []


@pytest.mark.parametrize(
    "through", ["layer", "text", "other address", "view", "query", "filter", "ogr"]
)
def test_the_input_table_is_never_overwritten(database, socket, through):
    database.sql("CREATE VIEW wet AS SELECT * FROM gauges")
    query = database.table("(SELECT * FROM gauges)", schema="")
    database.sql("CREATE TABLE result AS SELECT * FROM gauges")
    filtered = database.table("result") + " sql=id IN (SELECT id FROM gauges)"
    source = {
        "filter": lambda: QgsVectorLayer(filtered, "filter", "postgres"),
        "text": lambda: f"postgres://{database.table('gauges')}",
        "view": lambda: database.layer("wet"),
        "query": lambda: QgsVectorLayer(query, "query", "postgres"),
        "ogr": lambda: QgsVectorLayer(f"PG:{database.address}|layername=gauges", "gauges", "ogr"),
    }.get(through, lambda: database.layer("gauges"))()
    target = database.table("gauges")
    if through == "other address":
        target = database.table("gauges", schema="").replace(str(socket), f"{socket}/. port=5432")
    for spelling in (
        QgsProcessingUtils.encodeProviderKeyAndUri("postgres", target),
        f"postgres:{target}",
        f"postgis:{target}",
        f"ogr://PG:{database.address}|layername=public.gauges",
    ):
        with pytest.raises(QgsProcessingException, match="would overwrite the input"):
            quick(source, RESIDUALS=spelling)
    assert database.count("gauges") == 60


def test_another_table_of_the_inputs_database_is_allowed(database):
    quick(database.layer("gauges"), RESIDUALS=f"postgis:{database.table('result')}")
    assert (database.count("gauges"), database.count("result")) == (60, 60)


def test_rejected_rows_are_an_error_and_cost_nothing(database, tmp_path):
    quick(gis.stations(40), RESIDUALS=f"postgres://{database.table('result')}")
    with pytest.raises(QgsProcessingException, match=r"(?s)cannot be written.*duplicate key"):
        quick(
            gis.stations(code=[7] * 60),
            RESIDUALS=f"postgres://{database.table('result', key='code')}",
            OUTPUT=tmp_path / "map.tif",
        )
    assert database.count("result") == 40
    assert list(tmp_path.iterdir()) == []


def test_an_append_is_whole_or_not_at_all(database):
    layer = QgsProject.instance().addMapLayer(database.layer("gauges"))
    quick(gis.stations(40), RESIDUALS=gis.appending(layer.id(), z="fitted"))
    assert database.count("gauges") == layer.featureCount() == 100
    with pytest.raises(QgsProcessingException, match="cannot be written"):
        quick(gis.stations(40), RESIDUALS=gis.appending(layer.id(), z="fitted", id="500"))
    assert database.count("gauges") == 100


def test_a_report_holds_no_password(database, tmp_path):
    layer = QgsVectorLayer(f"password='s3cret' {database.table('gauges')}", "gauges", "postgres")
    quick(layer, REPORT=tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "INPUT=postgres://" in text
    assert "s3cret" not in text


def test_a_loaded_table_shows_the_new_rows(database):
    target = f"postgres://{database.table('result')}"
    quick(gis.stations(40), RESIDUALS=target)
    layer = QgsProject.instance().addMapLayer(database.layer("result"))
    assert layer.featureCount() == 40
    quick(gis.stations(60), RESIDUALS=target)
    assert layer.featureCount() == len(list(layer.getFeatures())) == 60
