"""Running and measuring each program of the speed benchmark."""

from __future__ import annotations

import compileall
import json
import os
import shutil
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from osgeo import gdal
from scipy.interpolate import NearestNDInterpolator

from support import DATA, ROOT

gdal.UseExceptions()
#: A run longer than this many seconds is not repeated.
LONG = 60


class Result(NamedTuple):
    seconds: float
    #: User and system time, of all threads together.
    cpu: float
    megabytes: float
    error: float | None = None
    #: The shares of the true surface, and of new measurements, within 1.96 standard errors.
    covered: tuple[float, float] | None = None


class Bench:
    def __init__(self, folder: Path, repeats: int, heaton: str | None, series: str | None) -> None:
        self.folder, self.repeats, self.heaton, self.series = folder, repeats, heaton, series
        self.qgis = shutil.which("qgis_process.bin") or "qgis_process"
        # As a user has it after a first run: installed, and compiled.
        shutil.copytree(ROOT, folder / "plugins" / "bss", ignore=shutil.ignore_patterns(".*"))
        compileall.compile_dir(folder / "plugins", quiet=1)
        self._environment = {
            **os.environ,
            "PATH": "/usr/bin:" + os.environ["PATH"],
            "QT_QPA_PLATFORM": "offscreen",
            # Idle threads spin, which would count as CPU time.
            "OPENBLAS_NUM_THREADS": "1",
            "OMP_NUM_THREADS": "1",
            "QGIS_PLUGINPATH": str(folder / "plugins"),
            "QGIS_CUSTOM_CONFIG_PATH": str(folder / "profile"),
        }
        self._once([self.qgis, "plugins", "enable", "bss"])

    def _once(self, command: list[Any]) -> Result:
        # GNU time is a small parent: a child of this process would inherit its peak memory.
        usage = self.folder / "usage"
        words = [str(word) for word in ("/usr/bin/time", "-f", "%U %S %M", "-o", usage, *command)]
        start = time.perf_counter()
        done = subprocess.run(words, cwd=self.folder, env=self._environment, capture_output=True)
        if done.returncode:
            raise RuntimeError(f"{' '.join(words)}\n{done.stderr.decode()}")
        user, system, kilobytes = map(float, usage.read_text().split())
        return Result(time.perf_counter() - start, user + system, kilobytes / 1024)

    def measure(self, command: list[Any]) -> Result:
        runs = [self._once(command)]
        while len(runs) < self.repeats and runs[0].seconds < LONG:
            runs.append(self._once(command))
        return sorted(runs, key=lambda run: run.cpu)[len(runs) // 2]

    def process(self, algorithm: str, **parameters: Any) -> Result:
        pairs = [f"{name}={value}" for name, value in parameters.items()]
        return self.measure([self.qgis, "run", algorithm, "--", *pairs])

    def polygons(self, name: str, rings: list[np.ndarray], crs: str) -> Path:
        shapes = [{"type": "Polygon", "coordinates": [[*r.tolist(), r[0].tolist()]]} for r in rings]
        features = [{"type": "Feature", "properties": {}, "geometry": each} for each in shapes]
        text = json.dumps({"type": "FeatureCollection", "features": features})
        path = self.folder / f"{name}.gpkg"
        gdal.VectorTranslate(str(path), gdal.OpenEx(text), dstSRS=crs, reproject=False).FlushCache()
        return path

    def case(
        self,
        rows: np.ndarray,
        grid: tuple,
        truth: list | None,
        crs: str = "EPSG:3857",
        name: str = "points",
    ) -> Case:
        """Every program gets the points as a Shapefile, but GMT as text."""
        names = [key for key in rows.dtype.names if key in "xyzt"]
        text, table = self.folder / f"{name}.csv", np.column_stack([rows[key] for key in names])
        np.savetxt(text, table, "%.10g", ",", header=",".join(names), comments="")
        columns = ["X_POSSIBLE_NAMES=x", "Y_POSSIBLE_NAMES=y", "AUTODETECT_TYPE=YES"]
        source = gdal.OpenEx(
            str(text), gdal.OF_VECTOR, open_options=[*columns, "KEEP_GEOM_COLUMNS=NO"]
        )
        gdal.VectorTranslate(
            str(self.folder / f"{name}.shp"), source, dstSRS=crs, reproject=False
        ).FlushCache()
        return Case(self, *grid, truth, crs)


@dataclass
class Case:
    """Points, and the grid that every program is to fill."""

    bench: Bench
    left: float
    bottom: float
    cell: float
    width: int
    height: int
    #: x, y and the true value, at places that the programs have not seen.
    truth: list | None
    crs: str

    def _box(self, inset: float = 0) -> list[float]:
        """xmin, xmax, ymin and ymax; with an inset of 0.5, of the cells' centres."""
        across, up = np.array([inset, self.width - inset]), np.array([inset, self.height - inset])
        return [
            *(self.left + self.cell * across).tolist(),
            *(self.bottom + self.cell * up).tolist(),
        ]

    def _run(self, command: list[Any], output: str) -> Result:
        result = self.bench.measure(command)
        dataset = gdal.Open(str(self.bench.folder / output))
        if self.truth is None or dataset.RasterXSize > 2 * self.width:
            return result
        return result._replace(error=float(np.sqrt(np.mean(self._misses(output) ** 2))))

    def _at_truth(self, output: str, band: int = 1) -> np.ndarray:
        dataset, (x, y, _) = gdal.Open(str(self.bench.folder / output)), self.truth
        left, dx, _, top, _, dy = dataset.GetGeoTransform()
        cells = dataset.GetRasterBand(band).ReadAsArray()
        return cells[((y - top) / dy).astype(int), ((x - left) / dx).astype(int)]

    def _misses(self, output: str) -> np.ndarray:
        return self._at_truth(output) - self.truth[2]

    def _process(self, algorithm: str, **parameters: Any) -> Result:
        extent = ",".join(map(str, self._box())) + f" [{self.crs}]"
        parameters = {"EXTENT": extent, "PIXEL_SIZE": self.cell, "OUTPUT": "out.tif", **parameters}
        pairs = [f"{name}={value}" for name, value in parameters.items()]
        return self._run([self.bench.qgis, "run", algorithm, "--", *pairs], "out.tif")

    def bss(self, name: str, **parameters: Any) -> Result:
        return self._process(f"bss:{name}", INPUT="points.shp", FIELD="z", **parameters)

    def bss_with_errors(self, noise: float) -> Result:
        result, misses = self.bss("auto", STDERR="stderr.tif"), self._misses("out.tif")
        noisy = misses + noise * np.random.default_rng(1).normal(size=len(misses))
        surface, new = (
            float(np.mean(np.abs(each) <= 1.96 * self._at_truth("stderr.tif", band)))
            for band, each in enumerate((misses, noisy), 1)
        )
        return result._replace(covered=(surface, new))

    def constant(self) -> Result:
        """The least that any algorithm of QGIS can take for this grid."""
        return self._process("native:createconstantrasterlayer", TARGET_CRS=self.crs)

    def qgis_idw(self) -> Result:
        return self._process(
            "qgis:idwinterpolation", INTERPOLATION_DATA="points.shp::~::0::~::0::~::0"
        )

    def saga(self) -> Result:
        command = ["saga_cmd", "-f=q", "grid_spline", 4, "-SHAPES", "points.shp", "-FIELD", "z"]
        command += ["-TARGET_USER_SIZE", self.cell, "-TARGET_OUT_GRID", "out.sdat"]
        edges = zip(("XMIN", "XMAX", "YMIN", "YMAX"), self._box(0.5))
        return self._run(
            [*command, *(f"-TARGET_USER_{name}={at}" for name, at in edges)], "out.sdat"
        )

    def gmt(self) -> Result:
        region = "-R" + "/".join(f"{edge:.12g}" for edge in self._box(0.5))
        steps = f"-I{self.cell:.12g}"
        return self._run(
            ["gmt", "surface", "points.csv", "-h1", region, steps, "-T0.25", "-Gout.nc"], "out.nc"
        )

    def gdal_grid(self) -> Result:
        xmin, xmax, ymin, ymax = self._box()
        command = ["gdal_grid", "-q", "-a", "invdist", "-zfield", "z", "-ot", "Float32"]
        command += ["-txe", xmin, xmax, "-tye", ymin, ymax, "-outsize", self.width, self.height]
        return self._run([*command, "points.shp", "out.tif"], "out.tif")

    def dem_from_stations(self, side: int = 2000) -> Path:
        """A stand-in for a DEM: all 467 Swiss stations' heights, spread over ``side``² cells."""
        data = np.genfromtxt(DATA / "sic97.csv", delimiter=",", names=True)
        xmin, xmax, ymin, ymax = self._box()
        x, y = np.linspace(xmin, xmax, 1001)[:-1], np.linspace(ymax, ymin, 1001)[:-1, None]
        coarse = gdal.GetDriverByName("MEM").Create("", 1000, 1000, 1, gdal.GDT_Int16)
        coarse.SetGeoTransform((xmin, (xmax - xmin) / 1000, 0, ymax, 0, (ymin - ymax) / 1000))
        heights = NearestNDInterpolator(np.c_[data["x"], data["y"]], data["t"])(x, y)
        coarse.GetRasterBand(1).WriteArray(heights)
        path, options = self.bench.folder / "dem.tif", ["TILED=YES", "COMPRESS=DEFLATE"]
        sizes = {"width": side, "height": side, "resampleAlg": "bilinear"}
        gdal.Translate(
            str(path), coarse, outputSRS=self.crs, creationOptions=options, **sizes
        ).FlushCache()
        return path
