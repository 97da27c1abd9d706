import pytest
from qgis.core import QgsProject

import gis


@pytest.fixture(autouse=True)
def qgis():
    gis.start()
    yield
    QgsProject.instance().clear()


@pytest.fixture
def dem(tmp_path):
    return gis.write_raster(tmp_path / "dem.tif", gis.heights(), gis.DEM_GRID)


@pytest.fixture(params=["auto", "bss", "bsse", "robustspline", "brokenlinemap"])
def surface(request, dem, tmp_path):
    """Runs each surface algorithm, and reads its raster and its residuals."""

    def run(source, **parameters):
        outputs = {"OUTPUT": tmp_path / "map.tif", "RESIDUALS": "memory:"}
        given = {"INPUT": source, "FIELD": "z", "DEM": dem, "PIXEL_SIZE": 50, **gis.FEW, **outputs}
        results = gis.run(request.param, **{**given, **parameters})
        return {
            **results,
            "map": gis.read_raster(results["OUTPUT"]),
            "rows": gis.read_table(results["RESIDUALS"]),
        }

    run.name = request.param
    return run
