"""Every kind of source against every spelling of a destination: no input is ever changed."""

import gc
import os
import re
import shutil
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import pytest
from osgeo import gdal
from qgis.core import (
    QgsDataSourceUri,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingUtils,
    QgsProject,
    QgsProviderRegistry,
    QgsRasterDataProvider,
    QgsRasterLayer,
    QgsVectorLayer,
    QgsVectorLayerJoinInfo,
    QgsVirtualLayerDefinition,
)

import gis
from common import scattered

encode = QgsProcessingUtils.encodeProviderKeyAndUri
Z = scattered(40)[2]
QUICK = {"FIELD": "z", "MX_MAX": 2, "MY_MAX": 1, "PIXEL_SIZE": 200}
OGR_VRT = (
    '<OGRVRTDataSource><OGRVRTLayer name="gauges"><SrcDataSource relativeToVRT="1">{}'
    "</SrcDataSource></OGRVRTLayer></OGRVRTDataSource>"
)


def translate(target, source, **options):
    gdal.VectorTranslate(str(target), str(source), **options).FlushCache()


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    gis.start()
    folder, first = tmp_path_factory.mktemp("originals"), tmp_path_factory.mktemp("first")
    first = gis.run("native:savefeatures", INPUT=gis.stations(40), OUTPUT=first / "a.geojson")
    first, spatialite = first["OUTPUT"], {"datasetCreationOptions": ["SPATIALITE=YES"]}
    for name, driver, options in (("a.gpkg", "GPKG", {}), ("a.sqlite", "SQLite", spatialite)):
        translate(folder / name, first, format=driver, layerName="first", **options)
        translate(folder / name, first, accessMode="update", layerName="gauges")
    with closing(sqlite3.connect(folder / "a.gpkg")) as database:
        database.executescript(
            "CREATE VIEW inner_view AS SELECT * FROM gauges;"
            "CREATE VIEW wet AS SELECT * FROM inner_view;"
            "INSERT INTO gpkg_contents (table_name, data_type) VALUES ('wet', 'features');"
            "INSERT INTO gpkg_geometry_columns SELECT 'wet', column_name, geometry_type_name, "
            "srs_id, z, m FROM gpkg_geometry_columns WHERE table_name = 'gauges'"
        )
    for suffix in ("shp", "tab", "geojson"):
        translate(folder / f"gauges.{suffix}", first, layerName="gauges")
    for suffix in ("csv", "xlsx"):
        sql = "SELECT ST_X(geom) AS x, ST_Y(geom) AS y, z FROM gauges"
        translate(folder / f"gauges.{suffix}", folder / "a.gpkg", SQLStatement=sql)
    shutil.copy(folder / "gauges.csv", folder / "text.dat")
    shutil.copy(folder / "gauges.dbf", folder / "table.dbf")
    with zipfile.ZipFile(folder / "a.zip", "w") as archive:
        for suffix in ("shp", "shx", "dbf", "prj"):
            archive.write(folder / f"gauges.{suffix}", f"gauges.{suffix}")
    (folder / "gauges.vrt").write_text(OGR_VRT.format("a.gpkg"))
    (folder / "nested.vrt").write_text(OGR_VRT.format("gauges.vrt"))

    dem = gis.write_raster(folder / "dem.tif", gis.heights().astype("f4"), gis.DEM_GRID)
    two = gis.write_raster(folder / "two.tif", [gis.heights()] * 2, gis.DEM_GRID)
    for name, source in (("two.nc", two), ("dem.gpkg", dem), ("dem.bil", dem)):
        gdal.Translate(str(folder / name), source).FlushCache()
    for name, source in (
        ("dem.vrt", dem),
        ("outer.vrt", folder / "dem.vrt"),
        ("variable.vrt", f'NETCDF:"{folder}/two.nc":Band2'),
    ):
        gdal.Translate(str(folder / name), str(source), format="VRT").FlushCache()
    text = (folder / "variable.vrt").read_text().replace(f"{folder}/", "")
    (folder / "variable.vrt").write_text(text.replace('relativeToVRT="0"', 'relativeToVRT="1"'))
    with zipfile.ZipFile(folder / "dem.zip", "w") as archive:
        archive.write(dem, "dem.tif")
    return folder


@pytest.fixture
def folder(originals, tmp_path, monkeypatch):
    folder = Path(shutil.copytree(originals, tmp_path / "my data"))
    (tmp_path / "link").symlink_to(folder)
    monkeypatch.chdir(folder)
    return folder


def table_uri(path, table):
    uri = QgsDataSourceUri()
    uri.setDatabase(str(path))
    uri.setDataSource("", table, "geom" if str(path).endswith("gpkg") else "geometry")
    return uri.uri()


def ogr_uri(path, **parts):
    return QgsProviderRegistry.instance().encodeUri("ogr", {"path": str(path), **parts})


def loaded(source, provider="ogr", kind=QgsVectorLayer):
    layer = kind(str(source), "loaded", provider)
    assert layer.isValid(), source
    return QgsProject.instance().addMapLayer(layer)


def raster(source):
    return loaded(source, "gdal", QgsRasterLayer)


def text_uri(path):
    return f"{path.as_uri()}?xField=x&yField=y&crs={gis.UTM}"


def virtual(path, embedded):
    definition = QgsVirtualLayerDefinition()
    if embedded:
        definition.addSource("loaded", ogr_uri(path, layerName="gauges"), "ogr")
    else:
        loaded(ogr_uri(path, layerName="gauges"))
    definition.setQuery("SELECT * FROM loaded")
    return QgsVectorLayer(definition.toString(), "virtual", "virtual")


def joined(path):
    layer, join = gis.stations(40, fid=range(40)), QgsVectorLayerJoinInfo()
    join.setJoinLayer(loaded(ogr_uri(path, layerName="gauges")))
    join.setJoinFieldName("fid")
    join.setTargetFieldName("fid")
    assert layer.addJoin(join)
    return layer


def virtual_raster(path):
    inner, parts = QgsRasterLayer(str(path)), QgsRasterDataProvider.VirtualRasterParameters()
    source = QgsRasterDataProvider.VirtualRasterInputLayers()
    source.name, source.uri, source.provider = "dem", str(path), "gdal"
    parts.crs, parts.extent, parts.width, parts.height = inner.crs(), inner.extent(), 60, 60
    parts.formula, parts.rInputLayers = '"dem@1" * 2', [source]
    uri = QgsRasterDataProvider.encodeVirtualRasterProviderUri(parts)
    return loaded(uri, "virtualraster", QgsRasterLayer)


#: The file that holds each kind of source, its table there, and the source from the file's path.
VECTORS = {
    "GeoPackage": ("a.gpkg", "first", str),
    "GeoPackage by name": ("a.gpkg", "gauges", lambda p: ogr_uri(p, layerName="gauges")),
    "GeoPackage by number": ("a.gpkg", "gauges", lambda p: loaded(ogr_uri(p, layerId=1))),
    "GeoPackage view": ("a.gpkg", "gauges", lambda p: ogr_uri(p, layerName="wet")),
    "GeoPackage query": (
        "a.gpkg",
        "gauges",
        lambda p: loaded(ogr_uri(p, subset="SELECT * FROM gauges")),
    ),
    "SpatiaLite": ("a.sqlite", "gauges", lambda p: loaded(table_uri(p, "gauges"), "spatialite")),
    "SpatiaLite as text": (
        "a.sqlite",
        "gauges",
        lambda p: encode("spatialite", table_uri(p, "gauges")),
    ),
    "SpatiaLite query": (
        "a.sqlite",
        "gauges",
        lambda p: loaded(table_uri(p, "(SELECT * FROM gauges)"), "spatialite"),
    ),
    "SpatiaLite by GDAL": ("a.sqlite", "gauges", lambda p: ogr_uri(p, layerName="gauges")),
    "shapefile": ("gauges.shp", "gauges", loaded),
    "shapefile by its table": ("gauges.shp", "gauges", lambda p: str(p.with_suffix(".dbf"))),
    "shapefile by its folder": (
        "gauges.shp",
        "gauges",
        lambda p: loaded(ogr_uri(p.parent, layerName="gauges")),
    ),
    "MapInfo": ("gauges.tab", "gauges", str),
    "GeoJSON": ("gauges.geojson", "other", lambda p: ogr_uri(p, layerName="gauges")),
    "workbook": ("gauges.xlsx", "other", lambda p: ogr_uri(p, layerName="SELECT")),
    "CSV": ("gauges.csv", "gauges", lambda p: p.name),
    "delimited text": ("gauges.csv", "gauges", lambda p: loaded(text_uri(p), "delimitedtext")),
    "delimited text as text": (
        "gauges.csv",
        "gauges",
        lambda p: encode("delimitedtext", text_uri(p)),
    ),
    "VRT": ("a.gpkg", "gauges", lambda p: str(p.with_name("gauges.vrt"))),
    "VRT of a VRT": ("a.gpkg", "gauges", lambda p: str(p.with_name("nested.vrt"))),
    "virtual layer": ("a.gpkg", "gauges", lambda p: virtual(p, False)),
    "virtual layer with its source": ("a.gpkg", "gauges", lambda p: virtual(p, True)),
    "join": ("a.gpkg", "gauges", joined),
}
RASTERS = {
    "GeoTIFF": ("dem.tif", str),
    "GeoTIFF, loaded": ("dem.tif", raster),
    "GeoTIFF with options": ("dem.tif", lambda p: f"{p}|option:NUM_THREADS=1"),
    "GeoTIFF directory": ("dem.tif", lambda p: f"GTIFF_DIR:1:{p}"),
    "netCDF variable": ("two.nc", lambda p: f'NETCDF:"{p}":Band2'),
    "netCDF variable, relative": ("two.nc", lambda p: f"NETCDF:{p.name}:Band2"),
    "GeoPackage": ("dem.gpkg", str),
    "GeoPackage by name": ("dem.gpkg", lambda p: f"GPKG:{p}:dem"),
    "VRT": ("dem.tif", lambda p: str(p.with_name("dem.vrt"))),
    "VRT of a VRT": ("dem.tif", lambda p: str(p.with_name("outer.vrt"))),
    "VRT of a variable": ("two.nc", lambda p: str(p.with_name("variable.vrt"))),
    "VRT in a word": ("dem.tif", lambda p: f"vrt://{p}?bands=1"),
    "virtual raster": ("dem.tif", virtual_raster),
}


def file_spellings(path):
    return [
        str(path),
        path.name,
        f"{path.parent}/../{path.parent.name}/./{path.name}",
        str(path.parent.with_name("link") / path.name),
    ]


def table_spellings(path, table):
    """As the dialog's Save to GeoPackage and Save to Database Table write it, and as scripts do."""
    spellings = [ogr_uri(path, layerName=table), encode("ogr", ogr_uri(path, layerName=table))]
    for provider in ("ogr", "spatialite"):
        spellings += [
            encode(provider, table_uri(path, table)),
            f"{provider}:{table_uri(path, table)}",
            encode(provider, table_uri(path.name, table.upper())),
        ]
    return spellings


def contents(folder):
    """QGIS itself turns a database's journal on and off, and GDAL notes statistics."""
    found = {}
    for path in folder.iterdir():
        if path.suffix in (".gpkg", ".sqlite"):
            found[path.name] = [rows(path, name) for name in ("first", "gauges", "dem")]
        elif not path.name.endswith(("-wal", "-shm", ".aux.xml", ".stx")):
            found[path.name] = path.read_bytes()
    return found


def rows(path, table):
    dataset = gdal.OpenEx(str(path))
    known = dataset.ExecuteSQL(f"SELECT 1 FROM sqlite_master WHERE lower(name) = '{table}'")
    exists = len(known)
    dataset.ReleaseResultSet(known)
    if not exists:
        return None
    result = dataset.ExecuteSQL(f"SELECT * FROM {table}")
    found = [row.ExportToJson() for row in result]
    dataset.ReleaseResultSet(result)
    return found


def assert_refused(folder, inputs, output, spellings, algorithm="bss"):
    before, missed = contents(folder), []
    for spelling in spellings:
        try:
            gis.run(algorithm, **{**QUICK, **inputs, output: spelling})
            missed.append((spelling, "written"))
        except QgsProcessingException as error:
            if not re.search("would overwrite the input|also holds the layer", str(error)):
                missed.append((spelling, str(error)))
    assert missed == []
    gc.collect()
    assert contents(folder) == before


@pytest.mark.parametrize("kind", VECTORS)
def test_a_vector_source_is_never_overwritten(kind, folder):
    name, table, source = VECTORS[kind]
    path = folder / name
    spellings = [*file_spellings(path), encode("ogr", str(path)), *table_spellings(path, table)]
    assert_refused(folder, {"INPUT": source(path)}, "RESIDUALS", spellings)


@pytest.mark.parametrize("kind", RASTERS)
def test_a_raster_source_is_never_overwritten(kind, folder):
    name, source = RASTERS[kind]
    path = folder / name
    dem = source(path)
    # Older QGIS takes most of these only as layers.
    dem = dem if kind == "GeoTIFF" or not isinstance(dem, str) else raster(dem)
    inputs = {"INPUT": gis.stations(), "DEM": dem}
    assert_refused(folder, inputs, "OUTPUT", file_spellings(path), "bsse")
    if path.suffix == ".gpkg":
        assert_refused(folder, inputs, "RESIDUALS", table_spellings(path, "dem"), "bsse")


@pytest.mark.parametrize(
    ("parameter", "source", "output", "destination"),
    [
        ("INPUT", "text.dat", "RESIDUALS", "text.tab"),
        ("INPUT", "table.dbf", "RESIDUALS", "table.shp"),
        ("INPUT", "gauges.shp", "OUTPUT", "gauges.asc"),
        ("INPUT", "gauges.csv", "REPORT", "gauges.csv"),
        ("INPUT", "gauges.shp", "RESIDUALS", "ogr:dbname='{}' table=\"gauges\""),
        ("INPUT", "/vsizip/{}/a.zip/gauges.shp", "RESIDUALS", "/vsizip/{}/a.zip/gauges.shp"),
        ("INPUT", "a.zip", "RESIDUALS", "/vsizip/{{{}/a.zip}}/gauges.shp"),
        ("DEM", "/vsizip/{}/dem.zip/dem.tif", "OUTPUT", "/vsizip/{}/dem.zip/dem.tif"),
        ("DEM", "dem.bil", "OUTPUT", "dem.hdr"),
        ("TARGETS", "gauges.shp", "PREDICTIONS", "gauges.shp"),
        ("EXTENT", "two.tif", "OUTPUT", "two.tif"),
    ],
)
def test_side_files_archives_and_other_parameters(parameter, source, output, destination, folder):
    inputs = {"INPUT": gis.stations(), "DEM": "dem.tif", parameter: source.format(folder)}
    if source.startswith("/vsi"):
        inputs[parameter] = (raster if parameter == "DEM" else loaded)(inputs[parameter])
    assert_refused(folder, inputs, output, [destination.format(folder)], "bsse")


def test_a_side_file_that_shows_only_once_it_is_written(folder):
    os.rename("gauges.csv", "map.rdc")
    source = loaded(text_uri(folder / "map.rdc"), "delimitedtext")
    assert_refused(folder, {"INPUT": source}, "OUTPUT", ["map.rst"])


@pytest.mark.parametrize(
    "kind", ["GeoPackage", "GeoPackage by number", "GeoPackage view", "SpatiaLite"]
)
def test_another_table_of_the_inputs_database_is_written(kind, folder):
    name, _, source = VECTORS[kind]
    path, before = folder / name, contents(folder)
    layer, spellings = source(path), table_spellings(path, "out")
    layer = loaded(layer) if isinstance(layer, str) else layer
    # Each replaces the table of the one before, with one row less.
    for count, spelling in enumerate(spellings if kind == "SpatiaLite" else spellings[2:4]):
        given = QgsProcessingFeatureSourceDefinition(layer.id(), featureLimit=40 - count)
        gis.run("bss", INPUT=given, RESIDUALS=spelling, **QUICK)
        made = gis.read_table(ogr_uri(path, layerName="out"))
        assert made["observed"] == made["z"] == pytest.approx(Z[: 40 - count]), spelling
    assert contents(folder) == before


def test_a_table_joins_the_geopackage_of_a_raster(folder):
    before, target = contents(folder), f"{folder}/dem.gpkg|layername=out"
    gis.run("bsse", INPUT=gis.stations(), DEM="dem.gpkg", RESIDUALS=target, **QUICK)
    assert len(gis.read_table(target)["observed"]) == 60
    assert contents(folder) == before


@pytest.mark.parametrize("provider", ["ogr", "spatialite"])
def test_a_database_with_another_ending_keeps_its_tables(provider, folder):
    path = Path(shutil.copy("a.sqlite", folder / "a.db"))
    before, source = rows(path, "gauges"), loaded(table_uri(path, "gauges"), "spatialite")
    gis.run("bss", INPUT=source, RESIDUALS=encode(provider, table_uri(path, "out")), **QUICK)
    assert (rows(path, "gauges"), len(rows(path, "out"))) == (before, 40)


@pytest.mark.parametrize(("output", "name"), [("OUTPUT", "a.asc"), ("RESIDUALS", "a.shp")])
def test_a_csv_keeps_the_file_with_its_crs(output, name, originals, tmp_path):
    options = {"format": "CSV", "layerCreationOptions": ["GEOMETRY=AS_WKT", "CREATE_CSVT=YES"]}
    translate(tmp_path / "a.csv", originals / "a.gpkg", layers=["gauges"], **options)
    before = (tmp_path / "a.prj").read_bytes()
    given = {"INPUT": tmp_path / "a.csv", output: tmp_path / name, "TARGET_CRS": "EPSG:32632"}
    with pytest.raises(QgsProcessingException, match="would overwrite the input"):
        gis.run("bss", **QUICK, **given)
    assert (tmp_path / "a.prj").read_bytes() == before


def test_a_plain_table_may_be_mapped_twice_under_its_own_name(tmp_path):
    rows = (f"{x},{y},{z}\n" for x, y, z in zip(*scattered(40)))
    (tmp_path / "a.csv").write_text("x,y,z\n" + "".join(rows))
    for _ in range(2):
        gis.run("bss", **QUICK, INPUT=tmp_path / "a.csv", CRS=gis.UTM, OUTPUT=tmp_path / "a.asc")
    assert (tmp_path / "a.prj").exists()
