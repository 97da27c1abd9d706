"""Classes, many covariates and a second variable. Prints the tables of docs/benchmarks.md.

Usage: python3 benchmarks/covariates.py [FOLDER ...]

Each FOLDER has a peers.csv, and a table for each case: x, y, z, numbers t_*, classes c_*, and
columns split* with 1 for training. Without one, the second variable and the noise are measured.
"""

from __future__ import annotations

import csv
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from support import core, print_table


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


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        against_peers(Path(argument))
