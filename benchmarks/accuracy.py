"""Held-out accuracy on real data, beside R's packages. Prints the table of docs/benchmarks.md.

Usage: python3 benchmarks/accuracy.py [--auto-only] [FOLDER ...]

Each further FOLDER holds another set of tasks, in the form of benchmarks/data.
"""

from __future__ import annotations

import csv
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from support import DATA, core, print_table

#: The share of stations that the robustness run spoils, and by how many standard deviations.
SPOILT, GROSS = 0.05, (5, 10)


class Split(NamedTuple):
    #: x, y, z and the covariate if the task has one.
    train: list[np.ndarray]
    test: list[np.ndarray]

    @property
    def place(self) -> list[np.ndarray]:
        return [*self.test[:2], *self.test[3:]]

    def mse(self, fit: core.Fit) -> float:
        return float(np.mean((fit.predict(*self.place) - self.test[2]) ** 2))


def tasks(folder: Path) -> Iterator[tuple[str, dict[str, float], list[Split]]]:
    """Each task's name, its peers' errors and its splits."""
    with (folder / "peers.csv").open() as file:
        for row in csv.DictReader(file):
            case, columns = row.pop("case"), "xyzt" if row.pop("covariate") == "1" else "xyz"
            data = np.genfromtxt(folder / f"{case}.csv", delimiter=",", names=True)
            splits = [
                Split(
                    *([data[column][data[name] == side] for column in columns] for side in (1, 0))
                )
                for name in data.dtype.names
                if name.startswith("split")
            ]
            peers = {peer: float(error) for peer, error in row.items() if error}
            yield case + (" + covariate" if "t" in columns else ""), peers, splits


def published(split: Split) -> core.Fit:
    x, y = (np.r_[split.train[k], split.test[k]] for k in (0, 1))
    fit = core.fit_bss if len(split.train) == 3 else core.fit_bsse
    return fit(*split.train, bounds=(x.min(), y.min(), x.max(), y.max()))


def spoilt(split: Split, seed: int) -> core.Fit:
    x, y, z, *t = split.train
    rng, z = np.random.default_rng(seed), z.copy()
    rows = rng.permutation(len(z))[: round(SPOILT * len(z))]
    z[rows] = z.mean() + z.std() * rng.uniform(*GROSS, len(rows)) * rng.choice([-1, 1], len(rows))
    return core.fit_auto(x, y, z, t, robust=True)


def intervals(split: Split, fit: core.Fit) -> list[float]:
    """The coverage overall, in the calm third and in the rough third, and the interval score."""
    z, (_, _, lower, upper) = split.test[2], fit.uncertainty(*split.place)
    near = cKDTree(np.column_stack(split.train[:2])).query(np.column_stack(split.test[:2]), 20)[1]
    roughness = np.mean((fit.observed - fit.loo)[near] ** 2, axis=1)
    calm, _, rough = np.array_split(np.argsort(roughness, kind="stable"), 3)
    outside = np.maximum(lower - z, 0) + np.maximum(z - upper, 0)
    held = outside == 0
    return [
        held.mean(),
        held[calm].mean(),
        held[rough].mean(),
        np.mean(upper - lower + 40 * outside),
    ]


def probabilities(split: Split, fit: core.Fit) -> np.ndarray:
    """For five classes of the probability of exceeding a quartile or the top tenth of the training
    values: how many fall in it, their sum, and how many came true. Tasks weigh alike."""
    limits = np.quantile(split.train[2], [0.25, 0.5, 0.75, 0.9])
    said = np.concatenate([fit.probability(limit, *split.place) for limit in limits])
    true = np.concatenate([split.test[2] > limit for limit in limits])
    classes = np.minimum(5 * said, 4).astype(int)
    return np.array([np.bincount(classes, w, 5) for w in (None, said, true)]) / len(said)


def geometric_mean(values: list[float]) -> float:
    return float(np.exp(np.mean(np.log(values))))


def score(folder: Path, auto_only: bool) -> tuple[list[np.ndarray], np.ndarray]:
    """Print one set's table. Return each task's :func:`intervals`, and the probabilities."""
    rows, ratios, checks, harm, counted = [], [], [], [], np.zeros((3, 5))
    for name, peers, splits in tasks(folder):
        fits = [core.fit_auto(*split.train[:3], split.train[3:]) for split in splits]
        errors = {"bss:auto": np.mean(list(map(Split.mse, splits, fits))) ** 0.5}
        if not auto_only:
            errors["BSS, BSSE"] = np.mean([split.mse(published(split)) for split in splits]) ** 0.5
            dirty = [split.mse(spoilt(split, seed)) for seed, split in enumerate(splits)]
            harm.append(np.mean(dirty) ** 0.5 / errors["bss:auto"])
        best = min(peers.values())
        ratios.append({method: error / best for method, error in {**errors, **peers}.items()})
        checks.append(np.mean(list(map(intervals, splits, fits)), axis=0) / [1, 1, 1, best])
        counted += np.mean(list(map(probabilities, splits, fits)), axis=0)
        rows.append([name, f"{best:.4g}", f"{checks[-1][0]:.0%}"])
    methods = list(max(ratios, key=len))
    by_method = [[row[method] for row in ratios if method in row] for method in methods]
    for row, ratio in zip(rows, ratios):
        row[2:2] = [f"{ratio[method]:.3f}" if method in ratio else "" for method in methods]
    scores = [f"**{geometric_mean(column):.3f}**" for column in by_method]
    rows.append(["**Score**", "", *scores, f"**{np.mean(checks, axis=0)[0]:.1%}**"])
    rows.append(["Worst task", "", *(f"{max(column):.3f}" for column in by_method), ""])
    print_table(["Task", "Best peer's RMSE", *methods, "Coverage"], rows)
    if harm:
        print(f"ROBUST with {SPOILT:.0%} gross errors, over the clean fit: ", end="")
        print(f"{np.mean(harm):.3f} on average, {max(harm):.3f} at worst.\n")
    return checks, counted


def censored_soils() -> None:
    """The lower half of each soil survey is hidden below a detection limit."""
    for name, _, splits in tasks(DATA):
        if name in ("jura_ni", "meuse_logzinc"):
            back, squares = np.exp if "log" in name else np.asarray, []
            for split in splits:
                x, y, z = *split.train[:2], back(split.train[2])
                fits = [core.fit_auto(x, y, z, detection_limit=v) for v in (None, np.median(z))]
                truth = back(split.test[2])
                squares.append([np.mean((f.predict(*split.place) - truth) ** 2) for f in fits])
            whole, half = np.mean(squares, axis=0) ** 0.5
            print(f"{name}, lower half censored: {half / whole:.3f} of the full data's RMSE.")


def main(folders: list[Path], auto_only: bool) -> None:
    results = [score(folder, auto_only) for folder in folders]
    _, calm, rough, widths = np.vstack([checks for checks, _ in results]).T
    print(f"Coverage: {calm.mean():.1%} in the calm third, {rough.mean():.1%} in the rough third.")
    print(f"Interval score: {geometric_mean(widths):.3f} times the best peer's RMSE.")
    count, said, true = sum(counted for _, counted in results)
    print(
        f"Probabilities said {np.round(said / count, 3)}, came true {np.round(true / count, 3)}: ",
        end="",
    )
    print(f"mean gap {np.mean(np.abs(said - true) / count):.3f}.")
    censored_soils()


if __name__ == "__main__":
    more = [Path(argument) for argument in sys.argv[1:] if argument != "--auto-only"]
    main([DATA, *more], "--auto-only" in sys.argv)
