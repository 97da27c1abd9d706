"""Held-out accuracy with barriers and without.

Usage: python3 benchmarks/barriers.py FOLDER

The folder has a CSV (x, y, z and splits) and a GeoJSON for each case, and the horseshoe's files.
"""

from __future__ import annotations

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from support import core, print_table

#: The cases whose polygons are water. Other polygons are land.
WATER = ("aral_chl",)
#: The RMSE of mgcv's soap film, by the number of points.
SOAP_FILM = {60: 0.177, 300: 0.091}
HORSESHOE_NOISE = 0.3
Trial = tuple[list[np.ndarray], list[np.ndarray]]


def read(path: Path) -> np.ndarray:
    return np.genfromtxt(path, delimiter=",", names=True)


def shapes(path: Path) -> list[Any]:
    found = []
    for feature in json.loads(path.read_text())["features"]:
        kind, coordinates = feature["geometry"]["type"], feature["geometry"]["coordinates"]
        found += coordinates if kind.startswith("Multi") else [coordinates]
    return found


def cases(folder: Path) -> Iterator[tuple[str, dict[str, Any], list[Trial]]]:
    draws, truth, ring = (read(folder / f"horseshoe{end}.csv") for end in ("", "_truth", "_ring"))
    water = {"mask": [np.column_stack([ring["x"], ring["y"]])], "mask_is_barrier": True}
    for count, soap in SOAP_FILM.items():
        own = draws[draws["n"] == count]
        trials = [
            ([own[own["draw"] == k][c] for c in "xyz"], [truth[c] for c in "xyz"])
            for k in np.unique(own["draw"])
        ]
        yield f"horseshoe, {count} points (soap film {soap})", water, trials
    for path in sorted(folder.glob("*.geojson")):
        data, geometry = read(path.with_suffix(".csv")), shapes(path)
        options = {"barriers": geometry}
        if path.stem in WATER:
            options = {"mask": geometry, "mask_is_barrier": True}
        options["bounds"] = data["x"].min(), data["y"].min(), data["x"].max(), data["y"].max()
        splits = [data[name] for name in data.dtype.names if name.startswith("split")]
        yield (
            path.stem,
            options,
            [tuple([data[c][s == k] for c in "xyz"] for k in (1, 0)) for s in splits],
        )


def scores(trial: Trial, options: dict[str, Any], noise: float) -> list[float]:
    """The mean squared error without and with barriers, the coverage, and the share left out."""
    (x, y, z), fit = trial[1], core.fit_auto(*trial[0], **options)
    known = fit.reaches(x, y)
    x, y, z = x[known], y[known], z[known]
    _, _, lower, upper = fit.uncertainty(x, y)
    measured = z + noise * np.random.default_rng(0).normal(size=len(z))
    errors = [np.mean((each.predict(x, y) - z) ** 2) for each in (core.fit_auto(*trial[0]), fit)]
    return [*errors, np.mean((lower <= measured) & (measured <= upper)), 1 - known.mean()]


def main(folder: Path) -> None:
    rows = []
    for name, options, trials in cases(folder):
        noise = HORSESHOE_NOISE * name.startswith("horseshoe")
        plain, cut, covered, lost = np.mean(
            [scores(each, options, noise) for each in trials], axis=0
        )
        rows.append([name, f"{plain**0.5:.4g}", f"{cut**0.5:.4g}", f"{covered:.0%}", f"{lost:.1%}"])
    print_table(["Case", "Without", "With barriers", "Coverage", "Left out"], rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
