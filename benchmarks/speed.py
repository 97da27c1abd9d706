"""Whole-process time, peak memory and error, beside the tools that QGIS users have.

Usage: python3 benchmarks/speed.py [--heaton FILE] [--series FOLDER] [--repeats N] [JOB ...]

It needs Debian's qgis, saga, gmt and gdal-bin, and about 3 GB of disk. Elapsed times need an idle
machine; CPU times, which are taken with one thread for BLAS and OpenMP, depend on it less.
"""

from __future__ import annotations

import argparse
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from osgeo import gdal

import surveys
from programs import Bench, Case, Result
from support import DATA, ROOT, core, print_table, read_series

Rows = Iterator[tuple[str, Result]]


def smooth(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Franke's test function on a square of 100 km."""
    u, v = 9e-5 * x, 9e-5 * y
    return (
        0.75 * np.exp(-((u - 2) ** 2 + (v - 2) ** 2) / 4)
        + 0.75 * np.exp(-((u + 1) ** 2) / 49 - (v + 1) / 10)
        + 0.5 * np.exp(-((u - 7) ** 2 + (v - 3) ** 2) / 4)
        - 0.2 * np.exp(-((u - 4) ** 2) - (v - 7) ** 2)
    )


def swiss(bench: Bench, training_only: bool) -> Case:
    data = np.genfromtxt(DATA / "sic97.csv", delimiter=",", names=True)
    rows = data[data["split1"] == 1] if training_only else data
    others = data[data["split1"] == 0]
    truth = [others[name] for name in "xyz"] if training_only else None
    return bench.case(rows, (-180_000, -180_000, 180, 2000, 2000), truth)


def noisy(bench: Bench, count: int, wild: bool = False) -> Case:
    rng = np.random.default_rng(0)
    x, y, u, v = *rng.uniform(0, 1e5, (2, count)), *rng.uniform(100, 99_900, (2, 100_000))
    noise = 0.1 * (rng.standard_cauchy(count) if wild else rng.normal(size=count))
    rows = np.rec.fromarrays([x, y, smooth(x, y) + noise], names="x,y,z")
    return bench.case(rows, (0, 0, 50, 2000, 2000), [u, v, smooth(u, v)])


def stations(bench: Bench) -> Rows:
    """467 stations to 2000 × 2000"""
    case = swiss(bench, False)
    yield from ((f"bss:{name}", case.bss(name)) for name in ("auto", "bss"))
    yield "SAGA multilevel B-spline", case.saga()
    yield "QGIS's constant raster", case.constant()
    yield "QGIS IDW", case.qgis_idw()
    yield "gdal_grid invdist", case.gdal_grid()


def search(bench: Bench) -> Rows:
    """100 stations to 2000 × 2000"""
    case = swiss(bench, True)
    yield "bss:auto", case.bss("auto")
    yield "bss:bss", case.bss("bss")
    yield "bss:bsse", case.bss("bsse", DEM=case.dem_from_stations(), DEM_FIELD="t")
    yield "SAGA multilevel B-spline", case.saga()


def heaton(bench: Bench) -> Rows:
    """Heaton's 105,569 cells to 500 × 300"""
    data = np.genfromtxt(bench.heaton, delimiter=",", names=True)
    lon, lat, z, train = (data[name] for name in ("x", "y", "z", "split1"))
    step, known = np.ptp(lon) / 499, np.isfinite(z)
    rows = np.rec.fromarrays([v[known & (train == 1)] for v in (lon, lat, z)], names="x,y,z")
    grid = lon.min() - step / 2, lat.min() - step / 2, step, 500, 300
    case = bench.case(rows, grid, [v[known & (train == 0)] for v in (lon, lat, z)], "EPSG:4326")
    yield "bss:auto", case.bss("auto")
    extras = {"STDERR": bench.folder / "stderr.tif", "RESIDUALS": bench.folder / "residuals.gpkg"}
    yield "bss:auto with STDERR and RESIDUALS", case.bss("auto", **extras)
    yield "GMT surface -T0.25", case.gmt()
    yield "SAGA multilevel B-spline", case.saga()


def medium(bench: Bench) -> Rows:
    """100,000 noisy points to 2000 × 2000"""
    case = noisy(bench, 100_000)
    yield from ((f"bss:{name}", case.bss(name)) for name in ("auto", "bss"))
    yield "bss:robustspline, Cauchy noise", noisy(bench, 100_000, True).bss("robustspline")


def million(bench: Bench) -> Rows:
    """1,000,000 noisy points to 2000 × 2000"""
    case = noisy(bench, 1_000_000)
    yield "bss:auto", case.bss("auto")
    yield "SAGA multilevel B-spline", case.saga()
    yield "GMT surface -T0.25", case.gmt()
    yield "bss:bss", case.bss("bss")
    yield "bss:robustspline, Cauchy noise", noisy(bench, 1_000_000, True).bss("robustspline")


def dem(bench: Bench) -> Rows:
    """100 stations on a large DEM's own cells"""
    case = swiss(bench, True)
    yield "idle qgis_process", bench.measure([bench.qgis, "list"])
    for side in (5000, 10_000, 20_000):
        result = case.bss("bsse", DEM=case.dem_from_stations(side), DEM_FIELD="t", PIXEL_SIZE=0)
        yield f"bss:bsse, {side:,} × {side:,}", result._replace(error=None)


def ripples(bench: Bench) -> Rows:
    """1,000,000 points of fine ripples to 2000 × 2000"""
    rng = np.random.default_rng(0)
    x, y, u, v = *rng.uniform(0, 2000, (2, 1_000_000)), *(rng.integers(0, 2000, (2, 100_000)) + 0.5)
    z, truth = (np.sin(a / 70 + b / 200) * np.cos(b / 110) for a, b in ((x, y), (u, v)))
    rows = np.rec.fromarrays([x, y, z + 0.2 * rng.normal(size=len(z))], names="x,y,z")
    case = bench.case(rows, (0, 0, 1, 2000, 2000), [u, v, truth])
    yield "bss:auto", case.bss("auto")
    yield "SAGA multilevel B-spline", case.saga()


def survey(bench: Bench, layout: str, count: int = 1_000_000, side: int = 2000) -> Case:
    points, truth = surveys.survey(layout, count, side)
    return bench.case(np.rec.fromarrays(points, names="x,y,z"), (0, 0, 1, side, side), truth)


def surveyed(bench: Bench, layout: str) -> Rows:
    case = survey(bench, layout)
    yield "bss:auto", case.bss("auto")
    yield "GMT surface -T0.25", case.gmt()
    yield "SAGA multilevel B-spline", case.saga()
    yield "bss:auto with STDERR", case.bss_with_errors(surveys.NOISE)


def terrain(bench: Bench) -> Rows:
    """1,000,000 points of rough terrain to 2000 × 2000"""
    return surveyed(bench, "even")


def tracks(bench: Bench) -> Rows:
    """The same terrain along tracks"""
    return surveyed(bench, "tracks")


def swaths(bench: Bench) -> Rows:
    """The same in swaths, with a third missing"""
    return surveyed(bench, "swaths")


def patch(bench: Bench) -> Rows:
    """The same with a dense patch in a sparse field"""
    return surveyed(bench, "patch")


def river(bench: Bench) -> Rows:
    """The same along a winding river"""
    return surveyed(bench, "river")


def tenfold(bench: Bench) -> Rows:
    """Rough terrain: ten times the points, the area and the cells"""
    for count, side in ((1_000_000, 2000), (10_000_000, 6325)):
        yield f"bss:auto, {count:,} points", survey(bench, "even", count, side).bss("auto")


def squares(box: tuple[float, ...], across: int, down: int) -> list[np.ndarray]:
    x, y = np.linspace(box[0], box[2], across + 1), np.linspace(box[1], box[3], down + 1)
    return [
        np.array([[x[i], y[j]], [x[i + 1], y[j]], [x[i + 1], y[j + 1]], [x[i], y[j + 1]]])
        for i in range(across)
        for j in range(down)
    ]


def catalonia(bench: Bench, years: int) -> tuple[list[np.ndarray], dict[str, object]]:
    """The days of 2016, and the parameters that map them ``years`` times over."""
    days = [day for day in read_series(bench.series, "catalonia_rain") if day["date"][0] < "2017"]
    with (bench.folder / "rain.csv").open("w") as file:
        print("id,lon,lat,date,z", file=file)
        for k, day in enumerate(days * years):
            for row in day[["id", "lon", "lat", "z"]].tolist():
                print(*row[:3], np.datetime64("2016-01-01") + k, row[3], sep=",", file=file)
    dem = Path(bench.series).resolve() / "catalonia_dem.tif"
    return days, {"INPUT": "rain.csv", "FIELD": "z", "GROUP_FIELD": "date", "COVARIATES": dem}


def year(bench: Bench) -> Rows:
    """Catalonia's rain of 2016: 366 maps of 411 × 301"""
    days, given = catalonia(bench, 1)
    dem = gdal.Open(str(given["COVARIATES"]))
    (left, dx, _, top, _, dy), size = dem.GetGeoTransform(), (dem.RasterXSize, dem.RasterYSize)
    right, bottom = left + dx * size[0], top + dy * size[1]
    extent = f"{left},{right},{bottom},{top}"
    yield (
        "bss:manyfields",
        bench.process("bss:manyfields", EXTENT=extent, OUTPUT="out.tif", **given),
    )
    for k, day in enumerate(days):
        rows = np.rec.fromarrays([day[name] for name in ("lon", "lat", "z")], names="x,y,z")
        bench.case(rows, (0, 0, 1, 1, 1), None, "EPSG:4326", f"day{k}")
    grid = f"-txe {left} {right} -tye {bottom} {top} -outsize {size[0]} {size[1]} -ot Float32"
    loop = f"for day in day*.shp; do gdal_grid -q -a invdist -zfield z {grid} $day $day.tif; done"
    yield "a loop of gdal_grid invdist", bench.measure(["sh", "-ec", loop])
    zones = bench.polygons("zones", squares((0.9, 41.4, 2.4, 42.3), 5, 4), "EPSG:4326")
    yield "bss:zones, 20 zones", bench.process("bss:zones", ZONES=zones, OUTPUT="out.csv", **given)


def decade(bench: Bench) -> Rows:
    """The same year once and ten times over, on cells of 0.03°"""
    for years in (1, 10):
        given = {**catalonia(bench, years)[1], "PIXEL_SIZE": 0.03, "OUTPUT": "out.tif"}
        yield f"bss:manyfields, {366 * years:,} days", bench.process("bss:manyfields", **given)


def decisions(bench: Bench) -> Rows:
    """500 stations, 1000 × 1000"""
    rng, turn = np.random.default_rng(0), np.linspace(0, 2 * np.pi, 100_000, endpoint=False)
    shore = 2e4 + sum(6e3 / k * np.sin(k * turn + k) for k in 3 ** np.arange(1, 9))
    x, y = rng.uniform(0, 1e5, (2, 1000))
    x, y = (v[np.hypot(x - 5e4, y - 5e4) > 2.3e4][:500] for v in (x, y))
    rows = np.rec.fromarrays([x, y, smooth(x, y) + 0.05 * rng.normal(size=500)], names="x,y,z")
    case = bench.case(rows, (0, 0, 100, 1000, 1000), None)
    yield "bss:auto", case.bss("auto")
    yield "bss:simulate, 20 realisations", case.bss("simulate", SEED=0)
    zones = bench.polygons("zones", squares((0, 0, 1e5, 1e5), 10, 10), case.crs)
    given = {"INPUT": "points.shp", "FIELD": "z", "ZONES": zones, "OUTPUT": "out.gpkg"}
    yield "bss:zones, 100 zones", bench.process("bss:zones", **given)
    island = 5e4 + np.column_stack([shore * np.cos(turn), shore * np.sin(turn)])
    coast = bench.polygons("coast", [island], case.crs)
    yield "bss:auto with a coast of 100,000 vertices", case.bss("auto", BARRIERS=coast)


def compare(bench: Bench) -> Rows:
    """The sample with its DEM"""
    given = {"INPUT": ROOT / "samples/stations.csv", "DEM": ROOT / "samples/dem.tif"}
    yield (
        "bss:compare, seven methods",
        bench.process("bss:compare", FIELD="tmax_mam", OUTPUT="out.csv", **given),
    )


def fit(bench: Bench) -> Rows:
    """The core's fit alone"""
    for count in (3000, 100_000):
        rng, times = np.random.default_rng(0), []
        x, y = rng.uniform(0, 1e5, (2, count))
        z = smooth(x, y) + 0.1 * rng.normal(size=count)
        for _ in range(bench.repeats):
            start = time.perf_counter(), time.process_time()
            core.fit_auto(x, y, z)
            times.append(np.subtract((time.perf_counter(), time.process_time()), start))
        yield f"fit_auto, {count:,} stations", Result(*np.median(times, axis=0), np.nan)


JOBS = {job.__name__: job for job in (stations, search, fit, decisions, compare, year, decade)}
JOBS |= {job.__name__: job for job in (heaton, medium, million, ripples, dem)}
JOBS |= {job.__name__: job for job in (terrain, tracks, swaths, patch, river, tenfold)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"of {', '.join(JOBS)}; default: all")
    parser.add_argument("--heaton", help="the satellite data of Heaton et al. (2019)")
    parser.add_argument("--series", help="the folder with Catalonia's rain and its DEM")
    parser.add_argument("--repeats", type=int, default=3, help="the median run is reported")
    options = parser.parse_args()
    rows, needs = [], {"heaton": options.heaton, "year": options.series, "decade": options.series}
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), options.repeats, options.heaton, options.series)
        for name in options.jobs or [name for name in JOBS if needs.get(name, True)]:
            for index, (program, result) in enumerate(JOBS[name](bench)):
                error = "" if result.error is None else f"{result.error:.4g}"
                title = "" if index else JOBS[name].__doc__
                rows.append(
                    [
                        title,
                        program,
                        f"{result.seconds:.1f} s",
                        f"{result.cpu:.1f} s",
                        "" if np.isnan(result.megabytes) else f"{result.megabytes:,.0f} MB",
                        error,
                        ", ".join(f"{share:.1%}" for share in result.covered or ()),
                    ]
                )
                print(*rows[-1], sep="  ", flush=True)
    print()
    print_table(["Job", "Program", "Elapsed", "CPU", "Peak memory", "RMSE", "Covered"], rows)


if __name__ == "__main__":
    main()
