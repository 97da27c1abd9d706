"""Classes, many covariates and a secondary variable. Prints the tables of docs/benchmarks.md.

Usage: python3 benchmarks/covariates.py [FOLDER ... | --speed]

Each FOLDER has a peers.csv, and a table for each case: x, y, z, numbers t_*, classes c_*, and
columns split* with 1 for training. Without one, secondary variables and noise are measured.
--speed runs qgis_process, on Linux.
"""

from __future__ import annotations

import csv
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from support import ROOT, core, print_table


def splits(path: Path) -> Iterator[tuple[np.ndarray, np.ndarray, list[int]]]:
    """Rows of x, y, z and the covariates, for training and for testing; and which are classes."""
    with path.open() as file:
        header, *rows = csv.reader(file)
    table = dict(zip(header, np.transpose(rows)))
    numbers = [table[name].astype(float) for name in header if name[:2] in ("x", "y", "z", "t_")]
    codes = [np.unique(table[name], return_inverse=True)[1] for name in header if name[:2] == "c_"]
    data, first = np.array([*numbers, *codes]), len(numbers) - 3
    for train in (table[name] == "1" for name in header if name.startswith("split")):
        yield data[:, train], data[:, ~train], list(range(first, first + len(codes)))


def scores(fit: core.Fit, z: np.ndarray, *place: np.ndarray) -> tuple[float, float]:
    """The mean squared error, and the share inside the 95% intervals."""
    lower, upper = fit.uncertainty(*place)[2:]
    return np.mean((fit.predict(*place) - z) ** 2), np.mean((lower <= z) & (z <= upper))


def against_peers(folder: Path) -> None:
    rows, results = [], []
    with (folder / "peers.csv").open() as file:
        for peers in csv.DictReader(file):
            case, found = peers.pop("case"), []
            for (x, y, z, *t), (east, north, truth, *there), classes in splits(
                folder / f"{case}.csv"
            ):
                fit = core.fit_auto(x, y, z, t, classes=classes)
                found.append(scores(fit, truth, east, north, *there))
            best, (square, held) = min(peers, key=lambda k: float(peers[k])), np.mean(found, axis=0)
            results.append([square**0.5 / float(peers[best]), held])
            rows.append([case, str(len(t)), best, f"{results[-1][0]:.3f}", f"{held:.0%}"])
    ratios, held = np.transpose(results)
    score = np.exp(np.log(ratios).mean())
    rows.append(["**Score**", "", "", f"**{score:.3f}**", f"**{held.mean():.1%}**"])
    print_table(["Task", "Covariates", "Best peer", "RMSE over its", "Coverage"], rows)


def second_variables() -> None:
    """The value is known at a third of the second variable's places, and tested at the others.
    Apart from those, a quarter of the places is kept back, where neither is known."""
    soil, air = (
        np.genfromtxt(ROOT / "samples" / name, delimiter=",", names=True)
        for name in ("soil/topsoil.csv", "stations.csv")
    )
    pairs = [(soil, *each) for each in (("cadmium", "zinc"), ("lead", "zinc"), ("copper", "lead"))]
    pairs += [(air, "tmax_mam", "tmin_mam"), (air, "ppt95_04", "ppt_mam")]
    rows, results = [], []
    for table, value, other in pairs:
        axes, found = ("x", "y") if table is soil else ("lon", "lat"), []
        data = np.array([table[name] for name in (*axes, value, other)])
        data, options = data[:, np.isfinite(data).all(axis=0)], {"geographic": table is air}
        for seed in range(5):
            x, y, z, t = np.random.default_rng(seed).permutation(data, axis=1)
            n = len(z) // 4
            known, tested, apart = slice(n), slice(n, 3 * n), slice(3 * n, None)
            survey = x[: 3 * n], y[: 3 * n], t[: 3 * n]
            fit, alone = (
                core.fit_auto(x[known], y[known], z[known], second=second, **options)
                for second in ({other: survey}, None)
            )
            held_out = np.arange(3 * n) >= n
            (rival,) = core.compare(
                *survey[:2],
                z[: 3 * n],
                survey[2],
                methods=["cokriging"],
                held_out=held_out,
                **options,
            )
            there, beyond = ((z[some], x[some], y[some]) for some in (tested, apart))
            rivals = rival.criteria["mse"], scores(alone, *there)[0]
            found.append([*scores(fit, *there), scores(fit, *beyond)[1], *rivals])
        square, held, elsewhere, cokriging, plain = np.mean(found, axis=0)
        results.append([(square / cokriging) ** 0.5, (square / plain) ** 0.5, held, elsewhere])
        rows.append([f"{value} with {other}", *results[-1]])
    rows.append(["**All**", *np.exp(np.log(results).mean(axis=0))])
    print_table(
        ["Case", "RMSE over cokriging's", "Over that without", "Coverage", "Coverage elsewhere"],
        [[name, f"{a:.3f}", f"{b:.3f}", f"{c:.0%}", f"{d:.0%}"] for name, a, b, c, d in rows],
    )


def waves(rng: np.random.Generator, x: np.ndarray, y: np.ndarray, reach: float) -> np.ndarray:
    """A random field of variance 1."""
    along = rng.standard_t(3, (100, 2)) / reach
    phases = rng.uniform(0, 2 * np.pi, 100)
    return sum(np.cos(a * x + b * y + p) for (a, b), p in zip(along, phases)) / 50**0.5


def noise() -> None:
    rows = []
    for count in (50, 200):
        for heights in (0, 1):
            squares = np.zeros(2)
            for seed in range(8):
                rng = np.random.default_rng(seed)
                x, y = rng.uniform(0, 1000, (2, count + 500))
                real, useless = [waves(rng, x, y, 60)] * heights, rng.normal(size=(50, len(x)))
                z = waves(rng, x, y, 250) + sum(real) + rng.normal(0, 0.3, len(x))
                for k, t in enumerate([real, [*real, *useless]]):
                    train, test = np.split(np.array([z, x, y, *t]), [count], axis=1)
                    fit = core.fit_auto(*train[1:3], train[0], train[3:], transform="none")
                    squares[k] += np.mean((fit.predict(*test[1:]) - test[0]) ** 2)
            rows.append([str(count), str(heights), f"{(squares[1] / squares[0]) ** 0.5 - 1:.1%}"])
    print_table(["Stations", "Real covariates", "Rise in RMSE with 50 of noise"], rows)


def write_stack(folder: Path, bands: int = 80, side: int = 1000) -> None:
    """A DEM, a stack whose first band it is, and tables of samples."""
    from osgeo import gdal

    rng, at = np.random.default_rng(0), np.arange(side) + 0.5
    files = [
        gdal.GetDriverByName("GTiff").Create(str(folder / name), side, side, n, gdal.GDT_Float32)
        for name, n in (("dem.tif", 1), ("stack.tif", bands))
    ]
    cube = np.empty((bands, side, side), np.float32)
    for band in cube:
        down, across = np.cos(rng.normal(0, 0.03, (2, 12, 1)) * at + rng.uniform(0, 7, (2, 12, 1)))
        band[:] = down.T @ across / 3**0.5
    for file in files:
        file.SetGeoTransform((0, 1, 0, side, 0, -1))
        file.WriteRaster(0, 0, side, side, cube[: file.RasterCount].tobytes())
        file.FlushCache()
    for count in (900, 5000):
        i, j = rng.integers(side, size=(2, count))
        t, x, y = cube[:5, j, i], at[i], side - at[j]
        z = 10 + t[0] + t[1] * t[2] / 2 + np.abs(t[3]) + np.sign(t[4]) / 2 + waves(rng, x, y, 200)
        table = np.column_stack([x, y, z + rng.normal(0, 0.4, count)])
        np.savetxt(folder / f"{count}.csv", table, delimiter=",", header="x,y,z", comments="")


def speed() -> None:
    with tempfile.TemporaryDirectory() as folder:
        # In a process of its own: a child's peak memory starts from its parent's.
        subprocess.run([sys.executable, __file__, "--write", folder], check=True)
        rows, errors = [], f"--STDERR={folder}/errors.tif"
        for count, name, *more in (
            (900, "dem"),
            (900, "stack"),
            (900, "dem", errors),
            (900, "stack", errors),
            (5000, "stack"),
        ):
            command = [ROOT / "scripts" / "qgis-process.sh", "run", "bss:auto", *more, "--FIELD=z"]
            command += [f"--INPUT={folder}/{count}.csv", f"--COVARIATES={folder}/{name}.tif"]
            command += ["--ALL_BANDS=true", "--EXTENT=0,1000,0,1000", f"--OUTPUT={folder}/map.tif"]
            run = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            _, failed, used = os.wait4(run.pid, 0)
            seconds = "failed" if failed else f"{used.ru_utime + used.ru_stime:.1f}"
            outputs = "map and errors" if more else "map"
            rows.append([str(count), name, outputs, seconds, f"{used.ru_maxrss / 1024:.0f}"])
        print_table(["Samples", "Covariates", "Outputs", "CPU seconds", "Peak MB"], rows)


if __name__ == "__main__":
    if sys.argv[1:] == ["--speed"]:
        speed()
    elif sys.argv[1:2] == ["--write"]:
        write_stack(Path(sys.argv[2]))
    elif sys.argv[1:]:
        for argument in sys.argv[1:]:
            against_peers(Path(argument))
    else:
        second_variables()
        noise()
