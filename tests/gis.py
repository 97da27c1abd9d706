"""Real QGIS for the plugin's tests: start it, make inputs, run algorithms, read outputs."""

import os
import shutil
import subprocess
import sys
from functools import lru_cache
from types import SimpleNamespace

import numpy as np
from osgeo import gdal, osr
from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsFeature,
    QgsGeometry,
    QgsPointXY,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsProperty,
    QgsRemappingSinkDefinition,
    QgsVectorLayer,
)

import bss
from bss.algorithms.support.compat import field, is_null

from common import SAMPLES, relief, scattered

UTM = "EPSG:32633"
#: Where the tests' square of side 1000 lies in UTM.
EAST, NORTH = 500_000, 5_000_000
STATIONS, DEM = str(SAMPLES / "stations.csv"), str(SAMPLES / "dem.tif")
#: Small searches, for tests that are not about the search.
FEW = {"MX_MAX": 4, "MY_MAX": 4, "M_MAX": 4, "ANGLE": 20, "MX": 3, "MY": 3}


@lru_cache
def start():
    application = QgsApplication([], False)
    application.initQgis()
    sys.path.append(os.path.join(QgsApplication.pkgDataPath(), "python", "plugins"))
    from processing.core.Processing import Processing

    Processing.initialize()
    plugin = bss.classFactory(None)
    plugin.initProcessing()
    return application, plugin


def algorithms():
    return QgsApplication.processingRegistry().providerById("bss").algorithms()


class Log(QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.lines, self.warnings = [], []

    def pushInfo(self, text):
        self.lines.append(text)

    def pushWarning(self, text):
        self.warnings.append(text)


def new_context():
    context = QgsProcessingContext()
    context.setProject(QgsProject.instance())
    return context


def run(name, log=None, context=None, **parameters):
    """Run through Processing. The results come with ``log`` and ``warnings`` as text."""
    import processing

    log = Log() if log is None else log
    algorithm = f"bss:{name}" if isinstance(name, str) and ":" not in name else name
    parameters = {k: str(v) if isinstance(v, os.PathLike) else v for k, v in parameters.items()}
    results = processing.run(algorithm, parameters, feedback=log, context=context or new_context())
    return {**results, "log": "\n".join(log.lines), "warnings": "\n".join(log.warnings)}


def appending(target, **expressions):
    """A destination that appends to a layer, with an expression for each of its fields."""
    remapping = QgsRemappingSinkDefinition()
    for name, expression in expressions.items():
        remapping.addMappedField(name, QgsProperty.fromExpression(expression))
    destination = QgsProcessingOutputLayerDefinition(str(target))
    destination.setRemappingDefinition(remapping)
    return destination


def layer(kind, geometries, crs=UTM, name="layer", **columns):
    """A memory layer. Geometries are WKT, and a column of floats is numeric."""
    result = QgsVectorLayer(kind, name, "memory")
    result.setCrs(QgsCoordinateReferenceSystem(crs))
    columns = {
        key: [getattr(v, "item", lambda v=v: v)() for v in values]
        for key, values in columns.items()
    }
    kinds = {"str": "String", "int": "Int", "QDate": "Date", "QDateTime": "DateTime"}
    first = {
        key: next((v for v in values if v is not None), 0.0) for key, values in columns.items()
    }
    result.dataProvider().addAttributes(
        [field(k, kinds.get(type(v).__name__, "Double")) for k, v in first.items()]
    )
    result.updateFields()
    features = []
    for index, wkt in enumerate(geometries):
        features.append(QgsFeature(result.fields()))
        features[-1].setAttributes([values[index] for values in columns.values()])
        if wkt:
            features[-1].setGeometry(QgsGeometry.fromWkt(wkt))
    assert result.dataProvider().addFeatures(features)[0]
    return result


def table(**columns):
    return layer("None", [None] * len(next(iter(columns.values()))), "", **columns)


def points(x, y, /, crs=UTM, name="stations", origin=(EAST, NORTH), **columns):
    places = [f"Point({origin[0] + a:.17g} {origin[1] + b:.17g})" for a, b in zip(x, y)]
    return layer("Point", places, crs, name, **columns)


def stations(count=60, **columns):
    """The usual stations, with the field z."""
    x, y, z = scattered(count)
    return points(x, y, **{"z": z, **columns})


def ring(left, bottom, right, top):
    corners = (left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)
    return "(" + ",".join(f"{EAST + x} {NORTH + y}" for x, y in corners) + ")"


def extent(left=0, right=1000, bottom=0, top=1000):
    return f"{EAST + left},{EAST + right},{NORTH + bottom},{NORTH + top} [{UTM}]"


def move(x, y, source, target):
    """Transform points one by one."""
    systems = map(QgsCoordinateReferenceSystem, (source, target))
    transform = QgsCoordinateTransform(*systems, QgsProject.instance())
    moved = [transform.transform(QgsPointXY(a, b)) for a, b in zip(np.ravel(x), np.ravel(y))]
    return np.reshape([[p.x() for p in moved], [p.y() for p in moved]], (2, *np.shape(x)))


def centres(transform, shape):
    row, column = np.indices(shape) + 0.5
    g = transform
    return g[0] + g[1] * column + g[2] * row, g[3] + g[4] * column + g[5] * row


def write_raster(path, values, transform, crs=UTM, nodata=None, scale=None, offset=None):
    bands = np.reshape(values, (-1, *np.shape(values)[-2:]))
    kind = gdal.GetDataTypeByName(bands.dtype.name.capitalize().replace("Uint8", "Byte"))
    dataset = gdal.GetDriverByName("GTiff").Create(str(path), *bands.shape[:0:-1], len(bands), kind)
    dataset.SetGeoTransform(transform)
    if crs:
        dataset.SetProjection(QgsCoordinateReferenceSystem(crs).toWkt())
    for number, cells in enumerate(bands, 1):
        band = dataset.GetRasterBand(number)
        band.WriteRaster(0, 0, *cells.shape[::-1], cells.tobytes())
        for setter, value in (
            (band.SetNoDataValue, nodata),
            (band.SetScale, scale),
            (band.SetOffset, offset),
        ):
            if value is not None:
                setter(value)
    dataset.FlushCache()
    return str(path)


DEM_GRID = (EAST - 100, 20, 0, NORTH + 1100, 0, -20)


def heights(transform=DEM_GRID, shape=(60, 60)):
    x, y = centres(transform, shape)
    return relief(x - EAST, y - NORTH)


def read_raster(path):
    """``bands`` and ``values`` (the first) have NaN for nodata; ``x`` and ``y`` are the centres."""
    dataset = gdal.Open(str(path))
    shape, first = (dataset.RasterYSize, dataset.RasterXSize), dataset.GetRasterBand(1)
    bands = np.frombuffer(dataset.ReadRaster(buf_type=gdal.GDT_Float64)).reshape(-1, *shape)
    nodata = first.GetNoDataValue()
    bands = np.where(np.isclose(bands, np.nan if nodata is None else nodata), np.nan, bands)
    x, y = centres(dataset.GetGeoTransform(), shape)
    return SimpleNamespace(
        bands=bands,
        values=bands[0],
        x=x,
        y=y,
        nodata=nodata,
        transform=dataset.GetGeoTransform(),
        names=[dataset.GetRasterBand(k + 1).GetDescription() for k in range(len(bands))],
        driver=dataset.GetDriver().ShortName,
        metadata={**dataset.GetMetadata(), **dataset.GetMetadata("IMAGE_STRUCTURE")},
        crs=dataset.GetProjection()
        and osr.SpatialReference(dataset.GetProjection()).GetAuthorityCode(None),
    )


def read_table(source):
    """Each field as a list, with None for NULL."""
    source = source if isinstance(source, QgsVectorLayer) else QgsVectorLayer(str(source))
    rows = [feature.attributes() for feature in source.getFeatures()]
    return {
        name: [None if is_null(row[k]) else row[k] for row in rows]
        for k, name in enumerate(source.fields().names())
    }


def floats(column):
    return np.array(column, float)


def qgis_process(*arguments, plugins, profile, check=True):
    """Run the real program in a private profile, with the plugins of one folder."""
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    environment.update(QGIS_PLUGINPATH=str(plugins), QGIS_CUSTOM_CONFIG_PATH=str(profile))
    program = shutil.which("qgis_process.bin") or "qgis_process"
    done = subprocess.run(
        [program, *map(str, arguments)],
        env=environment,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert not (check and done.returncode), done.stdout + done.stderr
    return done


def polygons(*rings, crs=UTM, **columns):
    """A polygon for each text of rings."""
    return layer(
        "MultiPolygon", [text and f"MultiPolygon({text})" for text in rings], crs, **columns
    )


def box(*bounds):
    return f"({ring(*bounds)})"
