"""Whole-process time, peak memory and error, beside the tools that QGIS users have.

Usage: python3 benchmarks/speed.py [--heaton satellite.csv.gz] [--repeats N] [JOB ...]

It needs Debian's qgis, saga, gmt and gdal-bin, about 2 GB of disk, and an idle machine.
"""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from programs import Bench, Case, Result
from support import DATA, print_table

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


JOBS = {job.__name__: job for job in (stations, search, heaton, medium, million, dem)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"of {', '.join(JOBS)}; default: all")
    parser.add_argument("--heaton", help="the satellite data of Heaton et al. (2019)")
    parser.add_argument("--repeats", type=int, default=3, help="the median run is reported")
    options = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), options.repeats, options.heaton)
        for name in options.jobs or [name for name in JOBS if options.heaton or name != "heaton"]:
            for index, (program, result) in enumerate(JOBS[name](bench)):
                error = "" if result.error is None else f"{result.error:.4g}"
                title = "" if index else JOBS[name].__doc__
                rows.append(
                    [
                        title,
                        program,
                        f"{result.seconds:.1f} s",
                        f"{result.megabytes:,.0f} MB",
                        error,
                    ]
                )
                print(*rows[-1], sep="  ", flush=True)
    print()
    print_table(["Job", "Program", "Time", "Peak memory", "RMSE"], rows)


if __name__ == "__main__":
    main()
